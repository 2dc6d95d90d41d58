// Time to Wait, which NGAP and S1AP define alike.
#pragma once

#include <algorithm>
#include <cstddef>
#include <iterator>

namespace n1n2::ran::detail {

template <class TimeToWait>
unsigned seconds_to_wait(TimeToWait wait) {
  constexpr unsigned seconds[] = {1, 2, 5, 10, 20, 60};
  static_assert(static_cast<std::size_t>(TimeToWait::v60s) == std::size(seconds) - 1);
  return seconds[std::min(static_cast<std::size_t>(wait), std::size(seconds) - 1)];
}

}  // namespace n1n2::ran::detail
