// The subscribers that the settings name. A range of any length costs as much as one subscriber.
#pragma once

#include <cstdint>
#include <map>
#include <optional>

#include <n1n2/udm/records.h>

namespace n1n2::serve {

class Directory {
 public:
  /// Fails if one of the SUPIs is there already, or would need another digit.
  Status add(const udm::Subscriber& first, std::uint32_t count);
  std::optional<udm::Subscriber> find(const Supi& supi) const;
  std::uint64_t size() const { return size_; }

 private:
  struct Range {
    std::uint64_t first{};
    udm::Subscriber subscriber{};
  };

  /// By the number of the last SUPI.
  std::map<std::uint64_t, Range> ranges_;
  std::uint64_t size_ = 0;
};

}  // namespace n1n2::serve
