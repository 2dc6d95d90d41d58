// The SMF's part in an N2 handover. Until the UE has arrived, the UPF goes on sending to the
// source. Each step is an update, whose answer the handlers fill in.
#include "core.h"
#include "n2.h"

namespace n1n2::smf::detail {
namespace {

using State = HandoverState;
using enum HandoverState;
using services::HoState;

State prepare(SessionStep& scope, const HandoverRequired& signal);
State confirm(SessionStep& scope, const HandoverAcknowledged& signal);
State complete(SessionStep& scope, const HandoverNotified& signal);
State cancel(SessionStep& scope, const HandoverCancelled& signal);
State stop_waiting(SessionStep& scope, const TimerExpired& signal);
State follow(SessionStep& scope, const Updated& signal);

constexpr fsm::Row rows[] = {
    fsm::row<prepare>({none, preparing, prepared, overdue, completed}, {preparing, none}),
    fsm::row<confirm>({preparing, prepared}, {prepared, none}),
    fsm::row<complete>({prepared, overdue}, {completed}),
    fsm::row<cancel>({preparing, prepared, overdue}, {none}),
    fsm::row<stop_waiting>({preparing, prepared}, {none, overdue}),
    fsm::row<follow>({preparing, prepared, overdue, completed},
                     {none, preparing, prepared, overdue, completed}),
};

State end(SessionStep& scope) {
  if (is_moving(scope.five_gs())) scope.report(HandoverChanged{.state = HoState::cancelled});
  reflect::release(scope.five_gs().moving, scope.core.pool);
  return none;
}

void advance(SessionStep& scope, HoState state, N2SmInfoType transfer) {
  scope.outcome().answer.ho_state = state;
  scope.outcome().answer.transfer = transfer;
  scope.handover().guard.start(scope.step.now, scope.core.config.handover_guard);
  scope.report(HandoverChanged{.state = state});
}

// TS 29.502 §5.2.2.3.4.2 steps 1 and 2. A source that tries again replaces its earlier target.
State prepare(SessionStep& scope, const HandoverRequired& signal) {
  const bool barred = scope.five_gs().activation_barred;
  if (barred) scope.outcome().answer.problem = ProblemCause::insufficient_up_resources;
  if (barred || scope.plane().state != UpCnxState::activated || signal.gnb.value_or({}).malformed) {
    return end(scope);
  }
  reflect::release(scope.five_gs().moving, scope.core.pool);
  scope.core.pool.make(scope.five_gs().moving) = {
      .amf = signal.amf, .direct_forwarding = signal.gnb.value_or({}).direct_forwarding};
  advance(scope, HoState::preparing, N2SmInfoType::pdu_res_setup_req);
  return preparing;
}

// Steps 3 and 4.
State confirm(SessionStep& scope, const HandoverAcknowledged& signal) {
  if (!signal.gnb || !signal.gnb->tunnel || signal.gnb->type != N2SmInfoType::handover_req_ack) {
    scope.outcome().answer.problem = ProblemCause::handover_resource_allocation_failure;
    return end(scope);
  }
  Handover& handover = scope.handover();
  handover.target = signal.gnb->tunnel;
  handover.lost_flows = signal.gnb->lost_flows;
  scope.core.pool.assign(handover.command, encode_handover_command(scope, signal.transfer,
                                                                   handover.direct_forwarding));
  advance(scope, HoState::prepared, N2SmInfoType::handover_cmd);
  return prepared;
}

// §5.2.2.3.4.3. The UPF has switched. The state is kept so that a repeat gets the same answer.
State complete(SessionStep& scope, const HandoverNotified& /*signal*/) {
  reflect::release(scope.five_gs().moving, scope.core.pool);
  scope.report(HandoverChanged{.state = HoState::completed});
  return completed;
}

// §5.2.2.3.4.4.
State cancel(SessionStep& scope, const HandoverCancelled& /*signal*/) { return end(scope); }

State stop_waiting(SessionStep& scope, const TimerExpired& /*signal*/) {
  if (scope.five_gs().handover == preparing) return end(scope);
  scope.handover().guard.stop();
  scope.report(HandoverChanged{.state = HoState::cancelled});
  return overdue;
}

// The source may be released before the UE is heard of at the target, but no UE that asks for its
// user plane elsewhere will arrive there.
State follow(SessionStep& scope, const Updated& signal) {
  const State state = scope.five_gs().handover;
  const bool goes_on = signal.kind == UpdateKind::none || signal.kind == UpdateKind::handover ||
                       (signal.kind == UpdateKind::deactivate && state == prepared);
  return goes_on ? state : end(scope);
}

}  // namespace

constexpr fsm::Procedure handover_procedure =
    fsm::procedure<State>("N2 handover", "TS 29.502 §5.2.2.3.4", rows);

}  // namespace n1n2::smf::detail
