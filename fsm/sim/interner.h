#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <memory>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_set.h>

namespace n1n2::sim::detail {

/// Numbers byte strings from 0, in the order in which they are first seen, and keeps one copy.
class Interner {
 public:
  Interner() = default;
  Interner(const Interner&) = delete;
  Interner& operator=(const Interner&) = delete;

  /// The number, and whether it is new.
  std::pair<std::uint32_t, bool> intern(std::string_view bytes) {
    const Probe probe = {bytes, static_cast<std::uint32_t>(std::hash<std::string_view>()(bytes))};
    const std::uint32_t next = size();
    const Slot found = *slots_.lazy_emplace(probe, [&](const auto& make) {
      make(Slot{next, probe.hash});
      strings_.push_back(store(bytes));
    });
    return {found.id, found.id == next};
  }

  std::string_view operator[](std::uint32_t id) const { return strings_[id]; }
  std::uint32_t size() const { return static_cast<std::uint32_t>(strings_.size()); }

 private:
  static constexpr std::size_t block_bytes = std::size_t{1} << 16;

  /// With the hash at hand, growing the table need not visit the strings.
  struct Slot {
    std::uint32_t id;
    std::uint32_t hash;
  };
  struct Probe {
    std::string_view bytes;
    std::uint32_t hash;
  };
  struct Hash {
    using is_transparent = void;
    std::size_t operator()(const auto& key) const {
      const std::uint64_t spread = key.hash * 0x9e3779b97f4a7c15;
      return spread ^ spread >> 32;
    }
  };
  struct Equal {
    using is_transparent = void;
    bool operator()(const Slot& left, const Slot& right) const { return left.id == right.id; }
    bool operator()(const Slot& slot, const Probe& probe) const {
      return slot.hash == probe.hash && (*owner)[slot.id] == probe.bytes;
    }
    const Interner* owner = nullptr;
  };

  std::string_view store(std::string_view bytes) {
    if (bytes.size() > room_) {
      room_ = std::max(bytes.size(), block_bytes);
      next_ = blocks_.emplace_back(std::make_unique<char[]>(room_)).get();
    }
    const std::string_view kept(next_, bytes.size());
    next_ = std::ranges::copy(bytes, next_).out;
    room_ -= bytes.size();
    return kept;
  }

  std::vector<std::unique_ptr<char[]>> blocks_;
  char* next_ = nullptr;
  std::size_t room_ = 0;
  std::deque<std::string_view> strings_;
  absl::flat_hash_set<Slot, Hash, Equal> slots_{0, Hash(), Equal{this}};
};

}  // namespace n1n2::sim::detail
