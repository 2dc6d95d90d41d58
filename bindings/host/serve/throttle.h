// Decides, from how full the queues are, when gNBs are read and when the AMF is in overload.
//
// A pause loses nothing: SCTP makes the gNBs wait. Overload is for pressure that lasts.
#pragma once

#include <cstddef>

#include <n1n2/serve/records.h>

namespace n1n2::serve {

class Throttle {
 public:
  /// Pressure is over when no queue has been full for so long.
  static constexpr fsm::Duration calm = fsm::seconds(1);

  explicit Throttle(const Limits& limits) : limits_(limits) {}

  void update(fsm::Time now, std::size_t longest_queue) {
    paused_ = longest_queue >= limits_.queue;
    if (!paused_) {
      if (now - last_full_ >= calm) first_full_ = {};
      return;
    }
    last_full_ = now;
    if (!first_full_) first_full_ = now;
  }

  bool is_paused() const { return paused_; }
  bool is_overloaded() const {
    return first_full_ && limits_.overload_after != fsm::Duration::zero() &&
           last_full_ - *first_full_ >= limits_.overload_after;
  }
  /// When to look again, even if nothing has come in.
  Opt<fsm::Time> next_look(fsm::Time now) const {
    if (paused_) return now + fsm::milliseconds(1);
    return first_full_ ? last_full_ + calm : Opt<fsm::Time>();
  }

 private:
  Limits limits_;
  bool paused_ = false;
  Opt<fsm::Time> first_full_;
  fsm::Time last_full_;
};

}  // namespace n1n2::serve
