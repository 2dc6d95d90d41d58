#include "node.h"

#include "../ran/uplink.h"

namespace n1n2::enb::detail {

// A handover comes first, so that it is cancelled before whatever interrupts it is carried out.
bool offer(UeStep& scope, AnyValue trigger) {
  UeContext& ue = scope.ue;
  bool taken = fsm::dispatch(handover, ue.handover, scope, trigger);
  for (const fsm::Procedure* procedure :
       {&nas_transport, &context_setup, &bearer_management, &context_release}) {
    taken |= fsm::dispatch(*procedure, ue.connection, scope, trigger);
  }
  return fsm::dispatch(rrc, ue.radio, scope, trigger) || taken;
}

bool offer(LinkStep& scope, AnyValue trigger) {
  LinkContext& link = scope.link;
  bool taken = fsm::dispatch(s1_setup, link.state, scope, trigger);
  taken |= fsm::dispatch(mme_status, link.state, scope, trigger);
  return fsm::dispatch(s1_reset, link.reset, scope, trigger) || taken;
}

Opt<fsm::Time> earliest_timer(const UeContext& ue) {
  Opt<fsm::Time> earliest;
  consider(earliest, ue.guard);
  consider(earliest, ue.handover_timer);
  return earliest;
}

Opt<fsm::Time> earliest_timer(const LinkContext& link) {
  Opt<fsm::Time> earliest;
  consider(earliest, link.retry);
  consider(earliest, link.reset_timer);
  return earliest;
}

AnyValue fire(UeContext& ue, fsm::Time now) {
  static constexpr GuardExpiry guard;
  static constexpr HandoverExpiry expiry;
  if (ue.guard.fire(now)) return fsm::trigger(guard);
  ue.handover_timer.fire(now);
  return fsm::trigger(expiry);
}

AnyValue fire(LinkContext& link, fsm::Time now) {
  static constexpr RetryExpiry retry;
  static constexpr ResetExpiry reset;
  if (link.retry.fire(now)) return fsm::trigger(retry);
  link.reset_timer.fire(now);
  return fsm::trigger(reset);
}

bool S1::concerns_ue(AnyValue message) {
  return is_any<s1ap::DownlinkNasTransport, s1ap::InitialContextSetupRequest,
                s1ap::UeContextModificationRequest, s1ap::UeContextReleaseCommand,
                s1ap::ERabSetupRequest, s1ap::ERabModifyRequest, s1ap::ERabReleaseCommand,
                s1ap::HandoverCommand, s1ap::HandoverPreparationFailure,
                s1ap::HandoverCancelAcknowledge>(message);
}

bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input) {
  return Uplink<Node>(step, node, input.peer)
      .take_any<radio::InformationTransfer, radio::Setup, radio::Release, radio::HandoverComplete>(
          input.message);
}

}  // namespace n1n2::enb::detail
