// Detach, by the UE and by the network (TS 24.301 §5.5.2).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum DetachState;

DetachState take_request(UeStep& s, const nas::DetachRequestUeOriginating& request);
DetachState want(UeStep& s, const DetachWanted& signal);
DetachState request(UeStep& s, const Reached& /*signal*/);
DetachState take_accept(UeStep& s, const nas::DetachAccept& /*accept*/);
DetachState request_again(UeStep& s, const NasTimerExpired& /*signal*/);
DetachState give_up(UeStep& s, const Abort& /*signal*/);
DetachState end(UeStep& s, const Detached& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<take_request>({idle, wanted, requested}, {idle, wanted, requested}),
    fsm::row<want>({idle}, {wanted}),
    fsm::row<request>({wanted}, {requested}),
    fsm::row<take_accept>({requested}, {idle}),
    fsm::row<request_again>({requested}, {requested, idle}),
    fsm::row<give_up>({requested}, {idle}),
    fsm::row<end>({wanted, requested}, {idle}),
};

/// One that cannot be verified is answered, and ends no attach but that of its own connection
/// (§4.4.4.3). There is no CS domain, so an IMSI detach changes nothing.
DetachState take_request(UeStep& s, const nas::DetachRequestUeOriginating& request) {
  const nas::UeDetachType type = request.detach_type;
  if (!type.switch_off) send_nas(s, nas::DetachAccept{});
  if (type.value == nas::UeDetachKind::imsi && !type.switch_off) return s.ue.detach;
  detach_locally(s, type.switch_off ? DetachReason::switch_off : DetachReason::ue_request);
  return end(s, {});
}

DetachState want(UeStep& s, const DetachWanted& signal) {
  s.ue.detaching = signal.detaching;
  s.step.raise(Abort{});
  return wanted;
}

DetachState request(UeStep& s, const Reached& /*signal*/) {
  const Detaching& why = s.ue.detaching;
  nas::DetachRequestUeTerminated message = {.detach_type =
                                                nas::NetworkDetachType::reattach_required};
  if (!why.reattach_required)
    message = {.detach_type = nas::NetworkDetachType::reattach_not_required, .cause = why.cause};
  ask(s, message, s.config.t3422);
  return requested;
}

DetachState take_accept(UeStep& s, const nas::DetachAccept& /*accept*/) { return give_up(s, {}); }

DetachState request_again(UeStep& s, const NasTimerExpired& /*signal*/) {
  return retransmit(s, s.ue.pending) ? requested : give_up(s, {});
}

/// The UE is detached, whether it has heard so or not (§5.5.2.3.5 a and b).
DetachState give_up(UeStep& s, const Abort& /*signal*/) {
  detach_locally(s, s.ue.detaching.reason);
  return end(s, {});
}

DetachState end(UeStep& s, const Detached& /*signal*/) {
  // An attach that overrules it may have a message of its own under way by now.
  if (s.ue.detach == requested && s.ue.attach != AttachState::informing)
    stop_awaiting(s, s.ue.pending);
  s.ue.detaching = {};
  return idle;
}

}  // namespace

const fsm::Procedure detach = fsm::procedure<DetachState>("Detach", "TS 24.301 §5.5.2", rows);

void end_attachment(UeStep& s, DetachReason reason) {
  if (std::exchange(s.ue.attached, false)) s.step.emit(UeDetached{s.ue.imsi, reason});
  forget_m_tmsis(s);
  s.ue.tunnel.has_data = false;
  s.step.raise(Detached{});
}

void detach_locally(UeStep& s, DetachReason reason) {
  end_attachment(s, reason);
  s.step.raise(Abort{});
  release_serving(s, s1ap::CauseNas::detach);
}

}  // namespace n1n2::mme::detail
