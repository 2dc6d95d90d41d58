// Percentiles of any number of durations, in 16 KiB.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

#include <n1n2/load/report.h>

namespace n1n2::load {

/// Each doubling is split into 64 equal buckets, up to 38 hours.
class Histogram {
 public:
  void add(fsm::Duration length) {
    const auto value = static_cast<std::uint64_t>(std::max<std::int64_t>(length.count(), 0));
    const auto shift = static_cast<unsigned>(std::bit_width(value >> (precision_bits + 1)));
    ++counts_[std::min<std::size_t>((shift << precision_bits) + (value >> shift), last)];
    ++size_;
    max_ = std::max(max_, length);
  }

  std::uint64_t size() const { return size_; }
  Latency latency() const { return {at(500), at(900), at(990), at(999), max_}; }

 private:
  static constexpr unsigned precision_bits = 6;
  static constexpr std::size_t last = 2047;

  fsm::Duration at(std::uint64_t per_mille) const {
    std::size_t bucket = 0;
    for (std::uint64_t seen = counts_[0]; seen * 1000 < size_ * per_mille;)
      seen += counts_[++bucket];
    const std::size_t shift = std::max<std::size_t>(bucket >> precision_bits, 1) - 1;
    const fsm::Duration highest(((bucket - (shift << precision_bits) + 1) << shift) - 1);
    return bucket == last ? max_ : std::min(highest, max_);
  }

  std::array<std::uint64_t, last + 1> counts_{};
  std::uint64_t size_ = 0;
  fsm::Duration max_{};
};

}  // namespace n1n2::load
