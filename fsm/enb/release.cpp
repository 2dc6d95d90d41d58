// The end of a UE's context: on the MME's command, on the eNB's request, or locally.
#include "admission.h"

namespace n1n2::enb::detail {
namespace {

using enum ConnectionState;

ConnectionState request_release(UeStep& scope, const RequestRelease& command);
ConnectionState complete_release(UeStep& scope, const s1ap::UeContextReleaseCommand& command);
ConnectionState give_up(UeStep& scope, const GuardExpiry& expiry);
ConnectionState release_locally(UeStep& scope, const ReleaseLocally& release);

constexpr fsm::Row rows[] = {
    fsm::row<request_release>({open, established}, {releasing}),
    fsm::row<complete_release>({open, established, releasing}, {released}),
    fsm::row<give_up>({opening, releasing}, {released}),
    fsm::row<release_locally>({opening, open, established, releasing}, {released}),
};

RadioCause to_wire(ReleaseReason reason) {
  switch (reason) {
    case ReleaseReason::user_inactivity: return RadioCause::user_inactivity;
    case ReleaseReason::radio_connection_lost:
    case ReleaseReason::unreachable: return RadioCause::radio_connection_with_ue_lost;
    case ReleaseReason::tng_reloc_overall_expiry: return RadioCause::ts1_reloc_overall_expiry;
    case ReleaseReason::handover_failure:
      return RadioCause::ho_failure_in_target_epc_enb_or_target_system;
    default: return RadioCause::release_due_to_eutran_generated_reason;
  }
}

ConnectionState request_release(UeStep& scope, const RequestRelease& command) {
  scope.send_with_ids(s1ap::UeContextReleaseRequest{.cause = to_cause(to_wire(command.reason))});
  scope.ue.guard.start(scope.step.now, scope.node.config.release_guard);
  return releasing;
}

// The RRC connection goes first, and the Complete does not wait for the UE.
ConnectionState complete_release(UeStep& scope, const s1ap::UeContextReleaseCommand& /*command*/) {
  release_locally(scope, {ReleaseOrigin::command});
  scope.send_with_ids(s1ap::UeContextReleaseComplete{.criticality_diagnostics = scope.diagnostics});
  return released;
}

ConnectionState give_up(UeStep& scope, const GuardExpiry& /*expiry*/) {
  return release_locally(scope, {ReleaseOrigin::guard_timer});
}

ConnectionState release_locally(UeStep& scope, const ReleaseLocally& release) {
  UeContext& ue = scope.ue;
  if (ue.radio == RadioState::connected) scope.step.transmit(ue.peer, radio::Release{ue.number});
  for (const std::uint8_t id : scope.node.tunnel_ids(ue)) close_bearer(scope, id);
  scope.step.emit(UeReleased{ue.peer, ue.id, release.origin});
  scope.step.raise(ContextEnded{});
  return released;
}

}  // namespace

constexpr fsm::Procedure context_release =
    fsm::procedure<ConnectionState>("UE context release", "TS 36.413 §8.3.2, §8.3.3", rows);

}  // namespace n1n2::enb::detail
