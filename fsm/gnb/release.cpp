// The end of a UE's context: on the AMF's command, on the gNB's request, or locally.
#include "admission.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;

ConnectionState request_release(UeStep& scope, const RequestRelease& command);
ConnectionState complete_release(UeStep& scope, const ngap::UeContextReleaseCommand& command);
ConnectionState give_up(UeStep& scope, const GuardExpiry& expiry);
ConnectionState release_locally(UeStep& scope, const ReleaseLocally& release);

constexpr fsm::Row rows[] = {
    fsm::row<request_release>({open, established}, {releasing}),
    fsm::row<complete_release>({open, established, releasing, unassociated}, {released}),
    fsm::row<give_up>({opening, releasing}, {released}),
    fsm::row<release_locally>({opening, open, established, releasing, unassociated}, {released}),
};

RadioCause to_wire(ReleaseReason reason) {
  switch (reason) {
    case ReleaseReason::user_inactivity: return RadioCause::user_inactivity;
    case ReleaseReason::radio_connection_lost: return RadioCause::radio_connection_with_ue_lost;
    case ReleaseReason::unreachable: return RadioCause::ue_in_rrc_inactive_state_not_reachable;
    case ReleaseReason::tng_reloc_overall_expiry: return RadioCause::tngrelocoverall_expiry;
    case ReleaseReason::txn_reloc_overall_expiry: return RadioCause::txnrelocoverall_expiry;
    case ReleaseReason::handover_failure:
      return RadioCause::ho_failure_in_target_5gc_ngran_node_or_target_system;
    default: return RadioCause::release_due_to_ngran_generated_reason;
  }
}

ConnectionState request_release(UeStep& scope, const RequestRelease& command) {
  scope.send_with_ids(
      ngap::UeContextReleaseRequest{.pdu_session_resource_list_cxt_rel_req =
                                        ngap::session_list<ngap::PduSessionResourceItemCxtRelReq>(
                                            scope.node.tunnel_ids(scope.ue), scope.step.arena),
                                    .cause = ngap::Cause::radio_network(to_wire(command.reason))});
  scope.ue.guard.start(scope.step.now, scope.node.config.release_guard);
  return releasing;
}

// The RRC connection goes first, and the Complete does not wait for the UE (TS 23.502 §4.2.6).
ConnectionState complete_release(UeStep& scope, const ngap::UeContextReleaseCommand& command) {
  // It may be the first message to bring the ID, if a path switch was not acknowledged.
  if (!scope.ue.amf_id)
    scope.node.set_core_id(scope.ue, *ngap::ue_ids_of(fsm::trigger(command)).amf);
  const SessionSet active = scope.node.tunnel_ids(scope.ue);
  release_locally(scope, {ReleaseOrigin::command});
  scope.send_with_ids(ngap::UeContextReleaseComplete{
      .user_location_information = scope.location(),
      .pdu_session_resource_list_cxt_rel_cpl =
          ngap::session_list<ngap::PduSessionResourceItemCxtRelCpl>(active, scope.step.arena),
      .criticality_diagnostics = scope.diagnostics});
  return released;
}

ConnectionState give_up(UeStep& scope, const GuardExpiry& /*expiry*/) {
  return release_locally(scope, {ReleaseOrigin::guard_timer});
}

// A UE in RRC_INACTIVE is not told: it learns when its resume fails.
ConnectionState release_locally(UeStep& scope, const ReleaseLocally& release) {
  UeContext& ue = scope.ue;
  if (ue.radio == RadioState::connected) scope.step.transmit(ue.peer, radio::Release{ue.number});
  const SessionSet active = scope.node.tunnel_ids(ue);
  for (const std::uint8_t id : active) close_session(scope, id);
  scope.step.emit(UeReleased{.ue = ue.peer, .ran_ue_ngap_id = ue.id, .origin = release.origin});
  scope.step.raise(ContextEnded{});
  return released;
}

}  // namespace

constexpr fsm::Procedure context_release =
    fsm::procedure<ConnectionState>("UE context release", "TS 38.413 §8.3.2, §8.3.3", rows);

}  // namespace n1n2::gnb::detail
