// PDU session establishment at the UE's request.
#include <algorithm>
#include <string>

#include "eps.h"
#include "extension.h"
#include "n1.h"
#include "n2.h"
#include "n4.h"
#include "store.h"

namespace n1n2::smf::detail {
namespace {

using State = EstablishmentState;
using enum EstablishmentState;
using nas5gs::SmCause;

State begin(SessionStep& scope, const nas5gs::PduSessionEstablishmentRequest& request);
void fetch_again(SessionStep& scope, const CallOverdue& signal);
State propose(SessionStep& scope, const services::SessionManagementData& data);
State refuse_denied(SessionStep& scope, const services::Problem& problem);
State refuse_without_udm(SessionStep& scope, const CallFailed& signal);
State obey(SessionStep& scope, const SessionDecision& decision);
State decide_alone(SessionStep& scope, const CallFailed& signal);
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);
State reject_without_upf(SessionStep& scope, const UpfSilent& signal);
void ask_again(SessionStep& scope, const CallOverdue& signal);
State accept_with_ebis(SessionStep& scope, const services::EbisAssigned& assigned);
State send_accept(SessionStep& scope, const CallFailed& signal);
void accept_again(SessionStep& scope, const CallOverdue& signal);
State await_gnb(SessionStep& scope, const services::NoContent& reply);
State await_ue(SessionStep& scope, const services::AttemptingToReachUe& reply);
State finish(SessionStep& scope, const Updated& signal);
State abandon(SessionStep& scope, const CallFailed& signal);
State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& notice);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {fetching_subscription, deciding, creating_user_plane, idle}),
    fsm::row<fetch_again>({fetching_subscription}),
    fsm::row<propose>({fetching_subscription}, {deciding, creating_user_plane, idle}),
    fsm::row<refuse_denied>({fetching_subscription, deciding}, {idle}),
    fsm::row<refuse_without_udm>({fetching_subscription}, {idle}),
    fsm::row<obey>({deciding}, {creating_user_plane, idle}),
    fsm::row<decide_alone>({deciding}, {creating_user_plane, idle}),
    fsm::row<accept>({creating_user_plane}, {assigning_ebis, delivering_accept, established, idle}),
    fsm::row<reject_without_upf>({creating_user_plane}, {idle}),
    fsm::row<ask_again>({assigning_ebis}),
    fsm::row<accept_with_ebis>({assigning_ebis}, {delivering_accept}),
    fsm::row<send_accept>({assigning_ebis}, {delivering_accept}),
    fsm::row<accept_again>({delivering_accept}),
    fsm::row<await_gnb>({delivering_accept}, {awaiting_gnb, established}),
    fsm::row<await_ue>({delivering_accept}, {awaiting_gnb, established}),
    fsm::row<finish>({delivering_accept, awaiting_gnb},
                     {delivering_accept, awaiting_gnb, established, idle}),
    fsm::row<abandon>({delivering_accept}, {idle}),
    fsm::row<lose_ue>({delivering_accept, awaiting_gnb}, {idle}),
};

constexpr std::uint8_t default_qfi = 1;
constexpr Rejection network_failure = {.cause = SmCause::network_failure};

/// While CreateSmContext is unanswered, its answer carries the Reject.
State refuse(SessionStep& scope, const Rejection& rejection,
             const Opt<ProblemCause>& problem = {}) {
  const FiveGsPart& five_gs = scope.five_gs();
  send_refusal(scope.step, five_gs.origin, scope.session.supi, five_gs.pdu_session_id, rejection,
               problem);
  scope.step.raise_first(
      ReleaseWanted{.session = scope.session.id, .reason = ReleaseReason::rejected});
  return idle;
}

/// After that, the release delivers it (TS 23.502 §4.3.2.2.1 step 11).
State reject(SessionStep& scope, SmCause cause) {
  if (is_being_imported(scope)) {
    fail_import(scope);
    scope.step.raise_first(
        ReleaseWanted{.session = scope.session.id, .reason = ReleaseReason::upf_failed});
    return idle;
  }
  scope.report(SessionRejected{.cause = cause});
  scope.step.raise_first(ReleaseWanted{.session = scope.session.id,
                                       .reason = ReleaseReason::rejected,
                                       .reject_cause = cause,
                                       .notify_amf = true});
  return idle;
}

// TS 23.502 §4.3.2.2.1 step 4, which an emergency session goes without.
State begin(SessionStep& scope, const nas5gs::PduSessionEstablishmentRequest& /*request*/) {
  if (scope.network().emergency) {
    const EmergencyQos& qos = scope.core.config.emergency_qos;
    return propose(scope, {.session_ambr = {qos.ambr_bits_per_second, qos.ambr_bits_per_second},
                           .five_qi = qos.five_qi,
                           .arp_priority_level = qos.arp_priority_level});
  }
  open_call(scope, scope.session.call);
  fetch_again(scope, {});
  return fetching_subscription;
}

void fetch_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  send_call(scope, scope.session.call, scope.core.config.udm,
            services::GetSessionManagementData{.supi = scope.session.supi,
                                               .s_nssai = scope.five_gs().s_nssai,
                                               .dnn = scope.network().dnn});
}

// Steps 5, 8 and 10.
State carry_out(SessionStep& scope, const SessionDecision& decision) {
  Core& core = scope.core;
  Session& session = scope.session;
  if (!adopt(scope, decision)) return refuse(scope, exhaustion(core.config, scope.network()));
  create_user_plane(scope, decision.upf);
  const Caller& caller = scope.five_gs().origin.caller;
  scope.step.reply(caller.peer, caller.token,
                   services::SmContextCreated{.sm_context_ref = session.id});
  request_establishment(scope);
  return creating_user_plane;
}

State follow_proposal(SessionStep& scope) {
  const SessionDecision proposal = propose_session(scope);
  if (proposal.rejection)
    return refuse(scope, *proposal.rejection, ProblemCause::upf_not_responding);
  return carry_out(scope, proposal);
}

State propose(SessionStep& scope, const services::SessionManagementData& data) {
  const QosFlow flows[] = {
      {.qfi = default_qfi,
       .five_qi = data.five_qi,
       .arp_priority_level = std::clamp<std::uint8_t>(data.arp_priority_level, 1, 15)}};
  store(scope.core.pool, scope.session.qos, {.session_ambr = data.session_ambr, .flows = flows},
        scope.step.arena);
  if (!scope.core.config.delegated.session) return follow_proposal(scope);

  const Opening& opening = scope.opening();
  DecideSession question = {.supi = scope.session.supi,
                            .pdu_session_id = scope.five_gs().pdu_session_id,
                            .dnn = scope.network().dnn,
                            .s_nssai = scope.five_gs().s_nssai,
                            .emergency = scope.network().emergency,
                            .unauthenticated = opening.unauthenticated,
                            .n1_sm_message = scope.bytes(opening.request),
                            .proposal = propose_session(scope)};
  const Bytes pei = scope.bytes(opening.pei);
  if (!pei.empty()) question.pei = scope.step.arena.copy_text(std::string(pei.begin(), pei.end()));
  ask_policy(scope, scope.session.call, question);
  return deciding;
}

State refuse_denied(SessionStep& scope, const services::Problem& problem) {
  if (scope.session.establishment == deciding) return refuse(scope, {});
  if (problem.status >= 500) return refuse(scope, network_failure);
  return refuse(scope, {.cause = SmCause::requested_service_option_not_subscribed});
}

State refuse_without_udm(SessionStep& scope, const CallFailed& /*signal*/) {
  return refuse(scope, network_failure);
}

State obey(SessionStep& scope, const SessionDecision& decision) {
  if (decision.rejection) return refuse(scope, *decision.rejection);
  if (is_usable(scope, decision)) return carry_out(scope, decision);
  scope.step.discard(scope.ue(), "the policy's decision on a session cannot be carried out");
  return decide_alone(scope, {});
}

// An emergency call does not fail for want of an answer.
State decide_alone(SessionStep& scope, const CallFailed& /*signal*/) {
  const bool goes_on = scope.core.config.policy.when_silent == fsm::WhenSilent::use_proposal ||
                       scope.network().emergency;
  return goes_on ? follow_proposal(scope) : refuse(scope, network_failure);
}

// Step 11.
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  if (!note_establishment(scope, response)) return reject(scope, SmCause::insufficient_resources);
  tell_features(&Extension::on_established, scope, response);
  if (is_being_imported(scope)) {
    finish_import(scope);
    return established;
  }
  FiveGsPart& five_gs = scope.five_gs();
  scope.plane().state = UpCnxState::activating;
  scope.plane().activated_by = five_gs.serving_amf;
  five_gs.activation_guard.start(scope.step.now, scope.core.config.activation_guard);
  const UeAddress address = addresses_of(scope.core.pool, scope.session);
  scope.report(SessionEstablished{.ipv4 = address.ipv4,
                                  .ipv6_prefix = address.ipv6_prefix,
                                  .type = scope.session.type,
                                  .emergency = scope.network().emergency});
  if (!scope.session.eps) return send_accept(scope, {});
  open_call(scope, scope.session.call);
  ask_again(scope, {});
  return assigning_ebis;
}

void ask_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  ask_for_ebis(scope, scope.session.call, scope.qos());
}

State accept_with_ebis(SessionStep& scope, const services::EbisAssigned& assigned) {
  take_ebis(scope, scope.qos(), assigned);
  return send_accept(scope, {});
}

// Without EBIs the session works, but cannot move to EPS.
State send_accept(SessionStep& scope, const CallFailed& /*signal*/) {
  if (scope.core.config.commits) commit(scope);
  open_call(scope, scope.session.call);
  accept_again(scope, {});
  return delivering_accept;
}

State reject_without_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  return reject(scope, SmCause::network_failure);
}

void accept_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const FiveGsPart& five_gs = scope.five_gs();
  const Bytes message = encode_accept(scope, five_gs.origin.pti, scope.opening());
  send_call(
      scope, scope.session.call, five_gs.serving_amf,
      transfer_of(scope, message, N2SmInfoType::pdu_res_setup_req, encode_setup_request(scope)));
}

State await_gnb(SessionStep& scope, const services::NoContent& /*reply*/) {
  scope.session.call = {};
  reflect::release(scope.five_gs().opening, scope.core.pool);
  return scope.plane().state == UpCnxState::activating ? awaiting_gnb : established;
}

State await_ue(SessionStep& scope, const services::AttemptingToReachUe& /*reply*/) {
  return await_gnb(scope, {});
}

// Steps 15 to 17. The gNB's answer may overtake the AMF's, and to send the Accept again would then
// ask the gNB for a session that it has.
State finish(SessionStep& scope, const Updated& signal) {
  const State state = scope.session.establishment;
  if (signal.setup_refused) return reject(scope, SmCause::insufficient_resources);
  if (signal.kind == UpdateKind::none ||
      (signal.kind == UpdateKind::deactivate && state == delivering_accept)) {
    return state;
  }
  await_gnb(scope, {});
  return established;
}

// Step 18.
State abandon(SessionStep& scope, const CallFailed& /*signal*/) {
  want_release(scope, ReleaseReason::accept_not_delivered);
  return idle;
}

State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& /*notice*/) {
  return abandon(scope, {});
}

}  // namespace

constexpr fsm::Procedure establishment_procedure =
    fsm::procedure<State>("PDU session establishment", "TS 23.502 §4.3.2.2.1", rows);

}  // namespace n1n2::smf::detail
