#include "directory.h"

#include <string>

#include <n1n2/fsm/index.h>

namespace n1n2::serve {

Status Directory::add(const udm::Subscriber& first, std::uint32_t count) {
  const std::uint64_t from = fsm::key_of(first.supi);
  const std::uint64_t last = from + count - 1;
  const std::uint64_t highest =
      fsm::key_of(*Supi::parse(std::string(first.supi.digits().size(), '9')));
  if (last > highest) return Error(ErrorCode::out_of_range, "its SUPIs run out of digits");
  const auto next = ranges_.lower_bound(from);
  if (next != ranges_.end() && next->second.first <= last)
    return Error(ErrorCode::invalid_argument, "an earlier entry has one of its SUPIs");
  ranges_.emplace_hint(next, last, Range{from, first});
  size_ += count;
  return {};
}

std::optional<udm::Subscriber> Directory::find(const Supi& supi) const {
  const std::uint64_t number = fsm::key_of(supi);
  const auto range = ranges_.lower_bound(number);
  if (range == ranges_.end() || number < range->second.first) return {};
  udm::Subscriber subscriber = range->second.subscriber;
  subscriber.supi = supi;
  return subscriber;
}

}  // namespace n1n2::serve
