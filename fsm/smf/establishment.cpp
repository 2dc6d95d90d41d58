// PDU session establishment at the UE's request.
#include <algorithm>

#include "core.h"
#include "n1.h"
#include "n2.h"
#include "n4.h"

namespace n1n2::smf::detail {
namespace {

using State = EstablishmentState;
using enum EstablishmentState;
using nas5gs::SmCause;

State fetch_subscription(SessionStep& scope, const nas5gs::PduSessionEstablishmentRequest& request);
void fetch_again(SessionStep& scope, const CallOverdue& signal);
State create_user_plane(SessionStep& scope, const services::SessionManagementData& data);
State refuse_unsubscribed(SessionStep& scope, const services::Problem& problem);
State refuse_without_udm(SessionStep& scope, const CallFailed& signal);
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);
State reject_without_upf(SessionStep& scope, const UpfSilent& signal);
void accept_again(SessionStep& scope, const CallOverdue& signal);
State finish(SessionStep& scope, const services::NoContent& reply);
State finish_early(SessionStep& scope, const SetupUnderWay& signal);
State abandon(SessionStep& scope, const CallFailed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<fetch_subscription>({idle}, {fetching_subscription}),
    fsm::row<fetch_again>({fetching_subscription}),
    fsm::row<create_user_plane>({fetching_subscription}, {creating_user_plane, idle}),
    fsm::row<refuse_unsubscribed>({fetching_subscription}, {idle}),
    fsm::row<refuse_without_udm>({fetching_subscription}, {idle}),
    fsm::row<accept>({creating_user_plane}, {delivering_accept, idle}),
    fsm::row<reject_without_upf>({creating_user_plane}, {idle}),
    fsm::row<accept_again>({delivering_accept}),
    fsm::row<finish>({delivering_accept}, {established}),
    fsm::row<finish_early>({delivering_accept}, {established}),
    fsm::row<abandon>({delivering_accept}, {idle}),
};

constexpr std::uint8_t unassigned_pti = 0;
constexpr std::uint8_t reserved_pti = 255;
constexpr std::uint8_t max_pdu_session_id = 15;

/// As the AMF hears it (TS 29.502 §6.1.7.3), and as the UE does.
struct Refusal {
  std::uint16_t status{};
  ProblemCause problem{};
  SmCause cause{};
};

constexpr Refusal no_resources = {500, ProblemCause::insufficient_resources,
                                  SmCause::insufficient_resources};
constexpr Refusal network_failure = {504, ProblemCause::unspecified, SmCause::network_failure};

void send_refusal(fsm::Step& step, const Origin& origin, const Supi& supi,
                  std::uint8_t pdu_session_id, const Refusal& refusal) {
  services::Problem problem = {.status = refusal.status, .cause = refusal.problem};
  const Bytes reject = encode_reject(step, supi, pdu_session_id, origin.pti, refusal.cause);
  if (!reject.empty()) problem.n1_sm_message = reject;
  step.reply(origin.caller.peer, origin.caller.token, problem);
  step.emit(SessionRejected{.supi = supi,
                            .pdu_session_id = pdu_session_id,
                            .cause = static_cast<std::uint8_t>(refusal.cause)});
}

/// While CreateSmContext is unanswered, its answer carries the Reject.
State refuse(SessionStep& scope, const Refusal& refusal) {
  const FiveGsPart& five_gs = scope.five_gs();
  send_refusal(scope.step, five_gs.origin, scope.session.supi, five_gs.pdu_session_id, refusal);
  scope.step.raise(ReleaseWanted{.session = scope.session.id, .reason = ReleaseReason::rejected});
  return idle;
}

/// After that, the release delivers it (TS 23.502 §4.3.2.2.1 step 11).
State reject(SessionStep& scope, SmCause cause) {
  const auto number = static_cast<std::uint8_t>(cause);
  scope.step.emit(SessionRejected{.supi = scope.session.supi,
                                  .pdu_session_id = scope.five_gs().pdu_session_id,
                                  .cause = number});
  scope.step.raise(ReleaseWanted{.session = scope.session.id,
                                 .reason = ReleaseReason::rejected,
                                 .reject_cause = number,
                                 .notify_amf = true});
  return idle;
}

void fetch_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  send_call(scope, scope.core.config.udm,
            services::GetSessionManagementData{.supi = scope.session.supi,
                                               .s_nssai = scope.five_gs().s_nssai,
                                               .dnn = scope.network().dnn});
}

// TS 23.502 §4.3.2.2.1 step 4.
State fetch_subscription(SessionStep& scope,
                         const nas5gs::PduSessionEstablishmentRequest& request) {
  scope.five_gs().wishes = wishes_in(request, scope.step.arena);
  open_call(scope);
  fetch_again(scope, {});
  return fetching_subscription;
}

// Steps 5, 8 and 10.
State create_user_plane(SessionStep& scope, const services::SessionManagementData& data) {
  Core& core = scope.core;
  Session& session = scope.session;
  const Opt<fsm::LinkId> upf = select_upf(scope.step, core, scope.network());
  if (!upf) return refuse(scope, {504, ProblemCause::upf_not_responding, SmCause::network_failure});
  const Opt<Ipv4Address> address = core.addresses.allocate(session.data_network);
  if (!address) return refuse(scope, no_resources);

  core.pool.push_back(session.addresses, {.ipv4 = address});
  session.ambr = {.uplink = expressible_rate(data.session_ambr.uplink),
                  .downlink = expressible_rate(data.session_ambr.downlink)};
  session.five_qi = data.five_qi;
  session.arp_priority_level = std::clamp<std::uint8_t>(data.arp_priority_level, 1, 15);
  UserPlane& plane = core.user_planes.create(++core.node.last_user_plane);
  core.pool.push_back(plane.legs, {.link = *upf});
  core.pool.push_back(plane.sessions, session.id);
  session.user_plane = plane.id;

  const Caller& caller = scope.five_gs().origin.caller;
  scope.step.reply(caller.peer, caller.token,
                   services::SmContextCreated{.sm_context_ref = session.id});
  request_establishment(scope);
  return creating_user_plane;
}

State refuse_unsubscribed(SessionStep& scope, const services::Problem& problem) {
  if (problem.status >= 500) return refuse(scope, network_failure);
  return refuse(scope,
                {403, ProblemCause::dnn_denied, SmCause::requested_service_option_not_subscribed});
}

State refuse_without_udm(SessionStep& scope, const CallFailed& /*signal*/) {
  return refuse(scope, network_failure);
}

void accept_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const FiveGsPart& five_gs = scope.five_gs();
  send_call(scope, five_gs.serving_amf,
            services::N1N2MessageTransfer{
                .supi = scope.session.supi,
                .pdu_session_id = five_gs.pdu_session_id,
                .sm_context_ref = scope.session.id,
                .n1_sm_message = encode_accept(scope),
                .n2_sm_info = services::N2SmInfo{.type = services::N2SmInfoType::pdu_res_setup_req,
                                                 .bytes = encode_setup_request(scope)}});
}

// Step 11.
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  if (!note_establishment(scope, response)) return reject(scope, SmCause::insufficient_resources);
  const FiveGsPart& five_gs = scope.five_gs();
  scope.plane().state = UpCnxState::activating;
  scope.plane().activated_by = five_gs.serving_amf;
  scope.step.emit(SessionEstablished{.supi = scope.session.supi,
                                     .pdu_session_id = five_gs.pdu_session_id,
                                     .ipv4 = ipv4_of(scope.core.pool, scope.session)});
  open_call(scope);
  accept_again(scope, {});
  return delivering_accept;
}

State reject_without_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  return reject(scope, SmCause::network_failure);
}

State finish(SessionStep& scope, const services::NoContent& /*reply*/) {
  scope.five_gs().wishes = {};
  return established;
}

// The AMF's reply is lost or late. Sending again would ask the gNB for a session that it has.
State finish_early(SessionStep& scope, const SetupUnderWay& /*signal*/) {
  scope.session.call = {};
  return finish(scope, {});
}

// Step 18.
State abandon(SessionStep& scope, const CallFailed& /*signal*/) {
  scope.step.raise(ReleaseWanted{.session = scope.session.id,
                                 .reason = ReleaseReason::accept_not_delivered,
                                 .notify_amf = true});
  return idle;
}

/// Answers a call that cannot be given a Reject (TS 24.501 §7.3.1).
bool refuse_unreadable(fsm::Step& step, const Caller& caller, const Supi& supi,
                       const nas5gs::PduSessionEstablishmentRequest* request) {
  if (request != nullptr && request->pti != unassigned_pti && request->pti != reserved_pti)
    return false;
  services::Problem problem = {.status = 403, .cause = ProblemCause::n1_sm_error};
  if (request != nullptr && request->pti == unassigned_pti) {
    problem.n1_sm_message =
        step.encode({.supi = supi}, nas5gs::SmStatus{.pdu_session_id = request->pdu_session_id,
                                                     .cause = SmCause::invalid_pti_value});
  }
  step.reply(caller.peer, caller.token, problem);
  return true;
}

/// Answers a call that has been here before.
bool answer_repeat(SessionStep scope, const Origin& origin) {
  const Caller& caller = origin.caller;
  if (scope.five_gs().replaced_origin == origin) {
    scope.step.reply(
        caller.peer, caller.token,
        services::Problem{.status = 403, .cause = ProblemCause::late_overlapping_request});
    return true;
  }
  if (scope.five_gs().origin != origin) return false;
  if (is_live(scope.session)) {
    scope.step.reply(caller.peer, caller.token,
                     services::SmContextCreated{.sm_context_ref = scope.session.id});
  }
  return true;
}

// TS 24.501 §6.4.1.7: the UE no longer has the session whose ID it uses again. The AMF is told
// even if it is the caller: the call may be a late one, and the AMF still hold the old reference.
void replace(SessionStep scope, const Caller& successor) {
  const FiveGsPart& five_gs = scope.five_gs();
  const Caller& caller = five_gs.origin.caller;
  if (!is_live(scope.session) && caller != successor) {
    scope.step.reply(
        caller.peer, caller.token,
        services::Problem{.status = 403, .cause = ProblemCause::late_overlapping_request});
  }
  const ReleaseWanted release = {.reason = ReleaseReason::replaced,
                                 .notify_amf = is_live(scope.session)};
  deliver(scope, fsm::trigger(release));
}

Opt<std::uint8_t> find_network(const Config& config, const Dnn& dnn, const Opt<Snssai>& slice) {
  for (std::size_t i = 0; i < config.data_networks.size(); ++i) {
    const DataNetwork& network = config.data_networks[i];
    if (network.dnn == dnn && (!slice || !network.s_nssai || network.s_nssai == slice)) {
      return static_cast<std::uint8_t>(i);
    }
  }
  return {};
}

Opt<Refusal> refusal_of(const Core& core, const services::CreateSmContext& call,
                        const nas5gs::PduSessionEstablishmentRequest& request,
                        List<Finding> findings) {
  if (const Opt<SmCause> cause = objection_to(request, findings)) {
    return Refusal{403, ProblemCause::n1_sm_error, *cause};
  }
  if (!find_network(core.config, call.dnn, call.s_nssai)) {
    return Refusal{403, ProblemCause::dnn_denied,
                   find_network(core.config, call.dnn, {})
                       ? SmCause::missing_or_unknown_dnn_in_a_slice
                       : SmCause::missing_or_unknown_dnn};
  }
  if (core.sessions.size() >= core.config.max_sessions) return no_resources;
  return {};
}

}  // namespace

constexpr fsm::Procedure establishment_procedure =
    fsm::procedure<State>("PDU session establishment", "TS 23.502 §4.3.2.2.1", rows);

void on_create(fsm::Step& step, Core& core, const Caller& caller,
               const services::CreateSmContext& call) {
  const fsm::Received received = step.receive<nas5gs::Pdu>({.supi = call.supi}, call.n1_sm_message);
  const auto* request = received.message.as<nas5gs::PduSessionEstablishmentRequest>();
  if (refuse_unreadable(step, caller, call.supi, request)) return;
  const Origin origin = {.caller = caller, .pti = request->pti};
  const std::uint8_t id = request->pdu_session_id;
  if (id != call.pdu_session_id || id == 0 || id > max_pdu_session_id) {
    return send_refusal(step, origin, call.supi, id,
                        {403, ProblemCause::n1_sm_error, SmCause::invalid_pdu_session_identity});
  }

  Opt<Origin> replaced_origin;
  if (Session* existing = core.find(call.supi, id)) {
    const SessionStep scope = {step, core, *existing};
    if (answer_repeat(scope, origin)) return;
    replaced_origin = scope.five_gs().origin;
    replace(scope, caller);
  }
  if (const Opt<Refusal> refusal = refusal_of(core, call, *request, received.findings)) {
    return send_refusal(step, origin, call.supi, id, *refusal);
  }

  Session& session = core.sessions.create(++core.node.last_session);
  session.supi = call.supi;
  session.data_network = *find_network(core.config, call.dnn, call.s_nssai);
  core.pool.make(session.five_gs) = {.pdu_session_id = id,
                                     .s_nssai = call.s_nssai,
                                     .serving_amf = caller.peer,
                                     .origin = origin,
                                     .replaced_origin = replaced_origin};
  core.by_pdu_session[{call.supi, id}] = session.id;
  deliver({step, core, session}, fsm::trigger(*request));
}

}  // namespace n1n2::smf::detail
