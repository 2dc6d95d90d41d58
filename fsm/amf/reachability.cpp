// The mobile reachable timer and implicit deregistration (TS 24.501 §5.3.7).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ReachabilityState;

ReachabilityState supervise(UeStep& s, const WentIdle& /*signal*/);
ReachabilityState stop(UeStep& s, const LeftIdle& /*signal*/);
ReachabilityState stop_paging(UeStep& s, const GuardExpired& /*mobile reachable timer*/);
ReachabilityState deregister(UeStep& s, const GuardExpired& /*implicit deregistration timer*/);

constexpr fsm::Row rows[] = {
    fsm::row<supervise>({stopped}, {reachable}),
    fsm::row<stop>({reachable, unreachable}, {stopped}),
    fsm::row<stop_paging>({reachable}, {unreachable, stopped}),
    fsm::row<deregister>({unreachable}, {stopped}),
};

fsm::Duration t3512_of(const UeStep& s) {
  return s.ue.t3512 > fsm::Duration() ? s.ue.t3512 : s.config.t3512;
}

ReachabilityState supervise(UeStep& s, const WentIdle& /*signal*/) {
  const fsm::Duration t3512 = t3512_of(s);
  s.ue.supervision.start(s.step.now, s.ue.emergency ? t3512 : t3512 + s.config.reachable_margin);
  return reachable;
}

ReachabilityState stop(UeStep& s, const LeftIdle& /*signal*/) {
  s.ue.supervision.stop();
  return stopped;
}

ReachabilityState stop_paging(UeStep& s, const GuardExpired& signal) {
  if (s.ue.emergency) return deregister(s, signal);
  s.step.emit(UeUnreachable{s.ue.supi, Absence::periodic_update_missed});
  s.ue.supervision.start(s.step.now, s.config.implicit_deregistration);
  return unreachable;
}

ReachabilityState deregister(UeStep& s, const GuardExpired& /*signal*/) {
  deregister_locally(s, DeregistrationReason::implicit);
  return stop(s, {});
}

}  // namespace

const fsm::Procedure reachability =
    fsm::procedure<ReachabilityState>("Reachability", "TS 24.501 §5.3.7", rows);

// TS 24.501 §5.3.7.
void allow_for_back_off(UeStep& s, fsm::Duration back_off) {
  s.ue.t3512 = std::max(t3512_of(s), back_off);
}

}  // namespace n1n2::amf::detail
