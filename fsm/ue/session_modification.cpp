// PDU session modification, whichever side asks for it.
#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionProcedure;
using nas5gs::SmCause;
using Action = QosVerdict::Action;

SessionProcedure note_wish(SessionStep& scope, const ModifySession& command);
SessionProcedure request(SessionStep& scope, const TransactionDue& due);
SessionProcedure time_out(SessionStep& scope, const T3581Expiry& expiry);
SessionProcedure obey(SessionStep& scope, const nas5gs::PduSessionModificationCommand& command);
SessionProcedure obey_reject(SessionStep& scope,
                             const nas5gs::PduSessionModificationReject& reject);
SessionProcedure give_up(SessionStep& scope, const AbortTransaction& abort);

constexpr fsm::States running = {modification_wanted, modification_requested};

constexpr fsm::Row rows[] = {
    fsm::row<note_wish>({none}, {none, modification_wanted}),
    fsm::row<request>({modification_wanted}, {modification_requested}),
    fsm::row<time_out>({modification_requested}, {modification_wanted, none}),
    fsm::row<obey>({none, modification_wanted, modification_requested},
                   {none, modification_wanted, modification_requested, release_wanted}),
    fsm::row<obey_reject>(running, {none, release_wanted}),
    fsm::row<give_up>(running, {none}),
};

SessionProcedure note_wish(SessionStep& scope, const ModifySession& command) {
  // §6.4.2.2.
  if (scope.context.request.emergency) {
    scope.refuse(command, "a UE does not modify an emergency session");
    return none;
  }
  Transaction& transaction = scope.context.transaction;
  const Status stored = store_qos(scope.device.pool, command, transaction.rules, transaction.flows);
  if (stored) return modification_wanted;
  scope.refuse(command, stored.error().message());
  return none;
}

SessionProcedure request(SessionStep& scope, const TransactionDue& /*due*/) {
  const Pool& pool = scope.device.pool;
  Transaction& transaction = scope.context.transaction;
  if (transaction.pti == 0) transaction.pti = allocate_pti(scope);
  nas5gs::PduSessionModificationRequest message = {
      .pdu_session_id = scope.id(), .pti = transaction.pti, .cause = transaction.cause};
  if (!transaction.rules.empty())
    message.requested_qos_rules = Encoded<nas5gs::QosRules>(pool.get(transaction.rules));
  if (!transaction.flows.empty()) {
    message.requested_qos_flow_descriptions =
        Encoded<nas5gs::QosFlowDescriptions>(pool.get(transaction.flows));
  }
  send_sm(scope, message, {.request_type = nas5gs::RequestType::modification_request});
  transaction.timer.restart(scope.step.now, scope.config.t3581);
  return modification_requested;
}

// §6.4.2.5 a.
SessionProcedure time_out(SessionStep& scope, const T3581Expiry& /*expiry*/) {
  return scope.context.transaction.timer.expiries < max_expiries ? modification_wanted
                                                                 : give_up(scope, {});
}

void answer(SessionStep& scope, std::uint8_t pti, const Opt<SmCause>& rejection) {
  if (rejection) {
    send_sm(scope, nas5gs::PduSessionModificationCommandReject{
                       .pdu_session_id = scope.id(), .pti = pti, .cause = *rejection});
  } else {
    send_sm(scope,
            nas5gs::PduSessionModificationComplete{.pdu_session_id = scope.id(), .pti = pti});
  }
  if (pti == 0) return;
  scope.context.answered_pti = pti;
  scope.context.answered_cause = rejection;
}

// §6.3.2.3, §6.3.2.4.
SessionProcedure obey(SessionStep& scope, const nas5gs::PduSessionModificationCommand& command) {
  SessionContext& context = scope.context;
  if (command.pti != 0 && command.pti == context.answered_pti) {
    answer(scope, command.pti, Opt<SmCause>(context.answered_cause));  // §7.3.1 a
    return context.procedure;
  }
  // The network's own command aborts a request that has been sent (§6.3.2.6 b).
  if (context.transaction.pti != 0)
    context.procedure = command.pti == 0 ? give_up(scope, {}) : end_transaction(scope);
  end_congestion(scope, context.request);

  const bool awaits_mapping = context.grant.rules.empty();
  const QosVerdict verdict = take_qos(scope, command.authorized_qos_rules,
                                      command.authorized_qos_flow_descriptions, false);
  context.procedure = follow_verdict(scope, verdict);
  if (verdict.action == Action::reject) {
    answer(scope, command.pti, verdict.cause);
    scope.step.emit(
        ModificationFailed{.id = scope.id(), .sm_cause = verdict.cause, .rejected_by_ue = true});
  } else if (verdict.action != Action::release) {
    if (command.session_ambr) take_ambr(context.grant, *command.session_ambr);
    take_options(scope, command.extended_protocol_configuration_options);
    if (scope.config.interworking) {
      if (awaits_mapping) take_late_mapping(scope, command);
      take_mapped_bearers(scope, command.mapped_eps_bearer_contexts);
    }
    answer(scope, command.pti, {});
    scope.step.emit(
        SessionModified{describe(scope.device, context, scope.step.arena), command.cause});
  }
  return context.procedure;
}

// §6.4.2.4, §6.4.2.5 b, i.
SessionProcedure obey_reject(SessionStep& scope,
                             const nas5gs::PduSessionModificationReject& reject) {
  const bool was_repair = scope.context.transaction.cause.has_value();
  start_back_off(scope, scope.context.request,
                 {reject.cause, reject.back_off_timer_value,
                  reject.sm_congestion_re_attempt_indicator, BackOffTimer::modification});
  give_up(scope, {.sm_cause = reject.cause});
  if (reject.cause == SmCause::invalid_pdu_session_identity)
    scope.step.raise(EndSession{.id = scope.id(), .sm_cause = reject.cause});
  // The two sides would go on with different rules.
  if (was_repair && reject.cause == SmCause::request_rejected_unspecified)
    return want_release(scope, SmCause::regular_deactivation);
  return none;
}

// §6.4.2.5 f, g.
SessionProcedure give_up(SessionStep& scope, const AbortTransaction& abort) {
  scope.step.emit(ModificationFailed{scope.id(), abort.sm_cause, abort.mm_cause});
  return end_transaction(scope);
}

}  // namespace

constexpr fsm::Procedure session_modification =
    fsm::procedure<SessionProcedure>("PDU session modification", "TS 24.501 §6.3.2, §6.4.2", rows);

SessionProcedure follow_verdict(SessionStep& scope, const QosVerdict& verdict) {
  SessionContext& context = scope.context;
  if (verdict.action == Action::release) return want_release(scope, verdict.cause);
  if (verdict.action != Action::repair || is_being_released(context)) return context.procedure;
  if (context.procedure != none) context.procedure = give_up(scope, {});
  Transaction& transaction = context.transaction;
  if (!store_qos(scope.device.pool, verdict.deletions, transaction.rules, transaction.flows))
    return want_release(scope, verdict.cause);
  transaction.cause = verdict.cause;
  return modification_wanted;
}

}  // namespace n1n2::ue::detail
