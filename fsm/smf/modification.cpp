// PDU session modification, whoever asks for it. The UE and the gNB are told first and the UPF
// last, and only then is the new QoS the session's. Whoever has had a change that fails is in
// doubt, and a further modification brings it back.
#include <utility>

#include "eps.h"
#include "n1.h"
#include "n2.h"
#include "n4.h"
#include "store.h"

namespace n1n2::smf::detail {
namespace {

using State = ModificationState;
using enum ModificationState;
using Failure = ModificationFailure;
using nas5gs::SmCause;

State take_command(SessionStep& scope, const ModifySession& command);
State take_request(SessionStep& scope, const UeRequest& request);
void ignore_request(SessionStep& scope, const UeRequest& request);
State synchronise(SessionStep& scope, const SynchronisationDue& signal);
State obey(SessionStep& scope, const ModificationDecision& decision);
State refuse_denied(SessionStep& scope, const services::Problem& problem);
State decide_alone(SessionStep& scope, const CallFailed& signal);
State proceed(SessionStep& scope, const UserPlaneSettled& signal);
void ask_again(SessionStep& scope, const CallOverdue& signal);
State go_on_with_ebis(SessionStep& scope, const services::EbisAssigned& assigned);
State go_on_without_ebis(SessionStep& scope, const CallFailed& signal);
void command_again(SessionStep& scope, const CallOverdue& signal);
void on_sent(SessionStep& scope, const services::NoContent& reply);
void on_paged(SessionStep& scope, const services::AttemptingToReachUe& reply);
State on_ue_answer(SessionStep& scope, const UeAnswer& answer);
State on_ue_gone(SessionStep& scope, const UeGaveUp& signal);
State on_gnb_answer(SessionStep& scope, const GnbReport& gnb);
State follow(SessionStep& scope, const Updated& signal);
void stop_holding(SessionStep& scope, const TimerExpired& signal);
State on_t3591(SessionStep& scope, const TimerExpired& signal);
State lose_amf(SessionStep& scope, const CallFailed& signal);
State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& notice);
State check_upf(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State abandon_upf(SessionStep& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<take_command>({idle}, {waiting, idle}),
    fsm::row<take_request>({idle}, {deciding, waiting, idle}),
    fsm::row<ignore_request>({deciding, waiting, assigning_ebis, commanding}),
    fsm::row<synchronise>({idle}, {waiting, idle}),
    fsm::row<obey>({deciding}, {waiting, idle}),
    fsm::row<refuse_denied>({deciding}, {idle}),
    fsm::row<decide_alone>({deciding}, {waiting, idle}),
    fsm::row<proceed>({waiting}, {assigning_ebis, commanding, installing, idle}),
    fsm::row<ask_again>({assigning_ebis}),
    fsm::row<go_on_with_ebis>({assigning_ebis}, {waiting}),
    fsm::row<go_on_without_ebis>({assigning_ebis}, {waiting}),
    fsm::row<command_again>({commanding}),
    fsm::row<on_sent>({commanding}),
    fsm::row<on_paged>({commanding}),
    fsm::row<on_ue_answer>({commanding, waiting}, {commanding, waiting, idle}),
    fsm::row<on_ue_gone>({deciding, waiting, assigning_ebis, commanding}, {idle}),
    fsm::row<on_gnb_answer>({commanding}, {commanding, waiting, idle}),
    fsm::row<follow>({commanding, waiting}, {commanding, waiting, idle}),
    fsm::row<stop_holding>({waiting}),
    fsm::row<on_t3591>({commanding}, {commanding, idle}),
    fsm::row<lose_amf>({commanding}, {commanding, idle}),
    fsm::row<lose_ue>({commanding}, {idle}),
    fsm::row<check_upf>({installing}, {idle}),
    fsm::row<abandon_upf>({installing}, {idle}),
};

/// How often one modification is begun, if activations and handovers keep interrupting it.
constexpr std::uint8_t max_attempts = 4;

Qos wanted_qos(const SessionStep& scope) {
  return load(scope.core.pool, scope.modification().wanted, scope.step.arena);
}

QosParts changed_parts(const SessionStep& scope) {
  return difference(scope.qos(), wanted_qos(scope));
}

QosParts parts_for_ue(const SessionStep& scope) {
  return both(changed_parts(scope), scope.five_gs().ue_doubt.parts);
}

QosParts parts_for_gnb(const SessionStep& scope) {
  const QosParts parts = both(changed_parts(scope), scope.five_gs().gnb_doubt.parts);
  return {.flows = parts.flows & ~scope.modification().lost_flows,
          .session_ambr = parts.session_ambr};
}

Modification& open(SessionStep& scope, ModificationOrigin origin, const Qos& wanted) {
  Modification& modification = scope.core.pool.make(scope.five_gs().modifying);
  modification.origin = origin;
  store(scope.core.pool, modification.wanted, wanted, scope.step.arena);
  return modification;
}

State close(const SessionStep& scope) {
  if (!scope.session.releasing) forget_unused_bearers(scope);
  reflect::release(scope.five_gs().modifying, scope.core.pool);
  return idle;
}

// The call is made once, since the UE asks again if it hears nothing (TS 24.501 §6.4.2.5).
void send_reject(SessionStep& scope, const Rejection& rejection) {
  const Reply reject = {ReplyKind::modification_reject, scope.five_gs().pdu_session_id,
                        scope.modification().pti, rejection};
  OpenCall call;
  open_call(scope, call);
  send_call(scope, call, scope.five_gs().serving_amf,
            transfer_of(scope, encode_reply(scope.step, scope.session.supi, reject)));
}

State fail(SessionStep& scope, Failure reason, const Opt<SmCause>& cause = {}) {
  FiveGsPart& five_gs = scope.five_gs();
  const Modification& modification = scope.modification();
  const QosParts parts = changed_parts(scope);
  // A repair that fails is not tried again at once, or it would never end.
  const bool repairs = modification.origin == ModificationOrigin::ue ||
                       modification.origin == ModificationOrigin::host;
  if (modification.ue_touched) {
    five_gs.ue_doubt = {both(five_gs.ue_doubt.parts, parts), repairs && modification.ue_answered};
  }
  if ((modification.gnb_touched || modification.lost_flows != 0) &&
      scope.plane().state == UpCnxState::activated) {
    five_gs.gnb_doubt = {both(five_gs.gnb_doubt.parts, {parts.flows, 0, parts.session_ambr}),
                         repairs};
  }
  scope.report(ModificationFailed{.origin = modification.origin, .reason = reason, .cause = cause});
  return close(scope);
}

State reject(SessionStep& scope, const Rejection& rejection) {
  send_reject(scope, rejection);
  return fail(scope, Failure::rejected, rejection.cause);
}

State take_command(SessionStep& scope, const ModifySession& command) {
  const Verdict<Qos> wanted =
      apply_change(scope.qos(), command.change, scope.limits(), scope.step.arena);
  open(scope, ModificationOrigin::host, wanted.cause ? scope.qos() : wanted.value);
  return wanted.cause ? fail(scope, Failure::rejected, wanted.cause) : waiting;
}

// TS 24.501 §6.4.2.3. Our own refusal goes back in the answer to the update.
State take_request(SessionStep& scope, const UeRequest& request) {
  const Qos qos = scope.qos();
  const ModificationDecision& proposal = request.proposal;
  const Verdict<Qos> wanted = apply_change(qos, proposal.change, scope.limits(), scope.step.arena);
  Modification& modification =
      open(scope, ModificationOrigin::ue, wanted.cause ? qos : wanted.value);
  modification.pti = request.pti;
  if (!scope.core.config.delegated.modification) {
    return proposal.rejection ? fail(scope, Failure::rejected, proposal.rejection->cause) : waiting;
  }
  modification.rejection = proposal.rejection;
  const DecideModification question = {.supi = scope.session.supi,
                                       .pdu_session_id = scope.five_gs().pdu_session_id,
                                       .n1_sm_message = request.n1_sm_message,
                                       .qos = qos,
                                       .host_data = scope.bytes(scope.session.host_data),
                                       .proposal = proposal};
  ask_policy(scope, modification.call, question);
  return deciding;
}

// §6.3.2.5 d, or the UE's retransmission.
void ignore_request(SessionStep& /*scope*/, const UeRequest& /*request*/) {}

// TS 23.502 §4.3.3.2 step 1e.
State synchronise(SessionStep& scope, const SynchronisationDue& /*signal*/) {
  FiveGsPart& five_gs = scope.five_gs();
  const Qos qos = scope.qos();
  QosChange change;
  std::uint64_t lost = 0;
  for (const QosFlow& flow : qos.flows) {
    if (&flow == qos.flows.begin() || (five_gs.lost_flows & bit(flow.qfi)) == 0) continue;
    change.deleted_flows.append(scope.step.arena, flow.qfi);
    lost |= bit(flow.qfi);
  }
  const bool in_doubt = (five_gs.ue_doubt.due && any(five_gs.ue_doubt.parts)) ||
                        (five_gs.gnb_doubt.due && any(five_gs.gnb_doubt.parts));
  five_gs.lost_flows = 0;
  five_gs.ue_doubt.due = five_gs.gnb_doubt.due = false;
  const Verdict<Qos> wanted = apply_change(qos, change, scope.limits(), scope.step.arena);
  if (wanted.cause || (lost == 0 && !in_doubt)) return idle;
  open(scope, lost != 0 ? ModificationOrigin::gnb : ModificationOrigin::synchronisation,
       wanted.value)
      .lost_flows = lost;
  return waiting;
}

State obey(SessionStep& scope, const ModificationDecision& decision) {
  if (decision.rejection) return reject(scope, *decision.rejection);
  const Verdict<Qos> wanted =
      apply_change(scope.qos(), decision.change, scope.limits(), scope.step.arena);
  if (wanted.cause) {
    scope.step.discard(scope.ue(), "the policy's decision on a modification cannot be carried out");
    return decide_alone(scope, {});
  }
  scope.modification().rejection.reset();
  store(scope.core.pool, scope.modification().wanted, wanted.value, scope.step.arena);
  return waiting;
}

State refuse_denied(SessionStep& scope, const services::Problem& /*problem*/) {
  return reject(scope, {});
}

State decide_alone(SessionStep& scope, const CallFailed& /*signal*/) {
  if (scope.core.config.policy.when_silent == fsm::WhenSilent::refuse) return reject(scope, {});
  const Opt<Rejection> rejection = scope.modification().rejection;
  return rejection ? reject(scope, *rejection) : waiting;
}

State finish(SessionStep& scope) {
  FiveGsPart& five_gs = scope.five_gs();
  store(scope.core.pool, scope.session.qos, wanted_qos(scope), scope.step.arena);
  if (scope.session.eps) note_installed_qos(scope);
  five_gs.ue_doubt = five_gs.gnb_doubt = {};
  if (five_gs.in_store) commit(scope);
  scope.report(SessionModified{.origin = scope.modification().origin});
  return close(scope);
}

// TS 23.502 §4.3.3.2 steps 3b and 12.
State proceed(SessionStep& scope, const UserPlaneSettled& /*signal*/) {
  Modification& modification = scope.modification();
  if (scope.session.eps && !std::exchange(modification.has_asked_for_ebis, true) &&
      lacks_ebis(scope, wanted_qos(scope))) {
    open_call(scope, modification.call);
    ask_again(scope, {});
    return assigning_ebis;
  }
  modification.awaits_ue =
      !modification.ue_answered &&
      (modification.pti != 0 || any(parts_for_ue(scope)) || !command_options(scope).empty());
  modification.awaits_gnb = !modification.gnb_confirmed && any(parts_for_gnb(scope)) &&
                            scope.plane().state == UpCnxState::activated;
  if (modification.awaits_ue || modification.awaits_gnb) {
    if (++modification.attempts > max_attempts) return fail(scope, Failure::interrupted);
    modification.ue_touched |= modification.awaits_ue;
    modification.gnb_touched |= modification.awaits_gnb;
    scope.five_gs().past_accept = true;
    modification.timer.start(scope.step.now, scope.core.config.t3591);
    open_call(scope, modification.call);
    command_again(scope, {});
    return commanding;
  }
  if (!any(changed_parts(scope))) return finish(scope);
  request_qos(scope, wanted_qos(scope));
  return installing;
}

void ask_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  ask_for_ebis(scope, scope.modification().call, wanted_qos(scope));
}

State go_on_with_ebis(SessionStep& scope, const services::EbisAssigned& assigned) {
  take_ebis(scope, wanted_qos(scope), assigned);
  return waiting;
}

// The new flows then stay behind if the UE moves to EPS.
State go_on_without_ebis(SessionStep& /*scope*/, const CallFailed& /*signal*/) { return waiting; }

void command_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  Modification& modification = scope.modification();
  const Qos wanted = wanted_qos(scope);
  Bytes n1;
  Bytes n2;
  if (modification.awaits_ue)
    n1 = encode_modification_command(scope, wanted, parts_for_ue(scope), modification.pti);
  if (modification.awaits_gnb) n2 = encode_modify_request(scope, wanted, parts_for_gnb(scope));
  send_call(scope, modification.call, scope.five_gs().serving_amf,
            transfer_of(scope, n1, N2SmInfoType::pdu_res_mod_req, n2));
}

void on_sent(SessionStep& /*scope*/, const services::NoContent& /*reply*/) {}

void on_paged(SessionStep& /*scope*/, const services::AttemptingToReachUe& /*reply*/) {}

State pause(SessionStep& scope) {
  Modification& modification = scope.modification();
  if (modification.failure) return fail(scope, *modification.failure, modification.cause);
  modification.awaits_ue = modification.awaits_gnb = false;
  modification.call = {};
  modification.timer.stop();
  return waiting;
}

/// The UE and the gNB answer in either order.
State check_answers(SessionStep& scope) {
  const Modification& modification = scope.modification();
  return modification.awaits_ue || modification.awaits_gnb ? commanding : pause(scope);
}

/// Whether the command has been sent just once, so that what did not get through was never seen.
bool is_first_try(const Modification& modification) {
  return modification.attempts == 1 && modification.timer.expiries == 0;
}

// TS 24.501 §6.3.2.3 and §6.3.2.4.
State on_ue_answer(SessionStep& scope, const UeAnswer& answer) {
  Modification& modification = scope.modification();
  if (modification.ue_answered) return scope.five_gs().modification;
  modification.awaits_ue = false;
  modification.call = {};
  if (answer.cause) {
    modification.ue_touched = false;
    modification.failure = Failure::ue_refused;
    modification.cause = answer.cause;
  } else {
    modification.ue_answered = true;
  }
  return check_answers(scope);
}

// §6.5.3 and §6.3.2.5 h.
State on_ue_gone(SessionStep& scope, const UeGaveUp& signal) {
  // The Accept that follows has all of the session's QoS.
  if (!signal.cause) scope.modification().ue_touched = false;
  return fail(scope, signal.cause ? Failure::ue_refused : Failure::interrupted, signal.cause);
}

State on_gnb_answer(SessionStep& scope, const GnbReport& gnb) {
  Modification& modification = scope.modification();
  if (!modification.awaits_gnb) return commanding;
  modification.awaits_gnb = false;
  modification.call = {};
  if (gnb.type == N2SmInfoType::pdu_res_mod_rsp) {
    modification.gnb_confirmed = true;
    if ((gnb.malformed || gnb.lost_flows != 0) && !modification.failure) {
      modification.failure = Failure::gnb_refused;
    }
    return check_answers(scope);
  }
  // It has done nothing, and has not passed the command on (§6.3.2.5 e and f, §6.4.2.6 g).
  if (is_first_try(modification) && !modification.ue_answered) {
    modification.ue_touched = modification.gnb_touched = false;
  }
  if (gnb.handover_under_way && !modification.failure) {
    pause(scope);
    modification.timer.start(scope.step.now, scope.core.config.temporary_reject_guard);
    return waiting;
  }
  if (modification.pti != 0 && modification.awaits_ue) {
    send_reject(scope, {.cause = SmCause::insufficient_resources});
  }
  return fail(scope, Failure::gnb_refused);
}

// §6.3.2.5 g. A gNB that gets the session now gets its old QoS, so it has yet to be told.
State follow(SessionStep& scope, const Updated& signal) {
  const State state = scope.five_gs().modification;
  const bool is_down = scope.plane().state == UpCnxState::deactivated;
  Modification& modification = scope.modification();
  if (signal.kind == UpdateKind::none && !is_down) return state;
  // After a move from EPS the user plane comes up while the UE is told its flows, which no gNB
  // lacks.
  if (scope.session.eps && state == commanding && !modification.awaits_gnb &&
      !any(parts_for_gnb(scope)))
    return state;
  modification.gnb_confirmed = false;
  if (scope.plane().state != UpCnxState::activated) modification.gnb_touched = false;
  if (!is_down || state == waiting) return pause(scope);
  modification.awaits_gnb = false;
  return check_answers(scope);
}

void stop_holding(SessionStep& scope, const TimerExpired& /*signal*/) {
  scope.modification().timer.stop();
}

// §6.3.2.5 a.
State on_t3591(SessionStep& scope, const TimerExpired& /*signal*/) {
  Modification& modification = scope.modification();
  if (modification.timer.expiries > max_nas_retransmissions) {
    return fail(scope, modification.failure.value_or(Failure::unanswered), modification.cause);
  }
  modification.timer.restart(scope.step.now, scope.core.config.t3591);
  open_call(scope, modification.call);
  command_again(scope, {});
  return commanding;
}

State lose_amf(SessionStep& scope, const CallFailed& /*signal*/) {
  // After a move from EPS nothing else would tell the UE its flows, so T3591 tries again.
  const ModificationOrigin origin = scope.modification().origin;
  if (scope.session.eps && origin != ModificationOrigin::ue && origin != ModificationOrigin::host) {
    scope.modification().call = {};
    return commanding;
  }
  return fail(scope, Failure::ue_not_reachable);
}

State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& /*notice*/) {
  Modification& modification = scope.modification();
  if (is_first_try(modification) && modification.awaits_ue) modification.ue_touched = false;
  return fail(scope, Failure::ue_not_reachable);
}

State check_upf(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  if (response.cause == pfcp::Cause::session_context_not_found) return abandon_upf(scope, {});
  return pfcp::is_acceptance(response.cause) ? finish(scope) : fail(scope, Failure::upf_refused);
}

State abandon_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  give_up_on_upf(scope);
  return fail(scope, Failure::upf_refused);
}

}  // namespace

constexpr fsm::Procedure modification_procedure =
    fsm::procedure<State>("PDU session modification", "TS 23.502 §4.3.3.2", rows);

void abandon_modification(const SessionStep& scope) {
  if (!scope.five_gs().modifying) return;
  scope.report(
      ModificationFailed{.origin = scope.modification().origin, .reason = Failure::released});
  scope.five_gs().modification = close(scope);
}

}  // namespace n1n2::smf::detail
