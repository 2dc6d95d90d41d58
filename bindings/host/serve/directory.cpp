#include "directory.h"

#include <string>

namespace n1n2::serve {
namespace {

/// The digits with a 1 before them, so that leading zeros count.
std::uint64_t number_of(const Supi& supi) {
  std::uint64_t number = 1;
  for (const char digit : supi.digits()) number = number * 10 + static_cast<unsigned>(digit - '0');
  return number;
}

}  // namespace

Status Directory::add(const udm::Subscriber& first, std::uint32_t count) {
  const std::uint64_t from = number_of(first.supi);
  const std::uint64_t last = from + count - 1;
  const std::uint64_t highest =
      number_of(*Supi::parse(std::string(first.supi.digits().size(), '9')));
  if (last > highest) return Error(ErrorCode::out_of_range, "its SUPIs run out of digits");
  const auto next = ranges_.lower_bound(from);
  if (next != ranges_.end() && next->second.first <= last)
    return Error(ErrorCode::invalid_argument, "an earlier entry has one of its SUPIs");
  ranges_.emplace_hint(next, last, Range{from, first});
  size_ += count;
  return {};
}

std::optional<udm::Subscriber> Directory::find(const Supi& supi) const {
  const std::uint64_t number = number_of(supi);
  const auto range = ranges_.lower_bound(number);
  if (range == ranges_.end() || number < range->second.first) return {};
  udm::Subscriber subscriber = range->second.subscriber;
  subscriber.supi = supi;
  return subscriber;
}

}  // namespace n1n2::serve
