// A loop that a test turns itself.
#pragma once

#include <functional>
#include <memory>

#include <n1n2/net/loop.h>

namespace n1n2::net {

struct Turning {
  /// False if it has not come true within a time that no machine should need.
  bool until(const std::function<bool()>& condition) const {
    const Time limit = clock_now() + fsm::seconds(60);
    while (!condition()) {
      if (clock_now() > limit) return false;
      loop->turn(fsm::milliseconds(10));
    }
    return true;
  }

  std::unique_ptr<Loop> loop = *Loop::create();
};

}  // namespace n1n2::net
