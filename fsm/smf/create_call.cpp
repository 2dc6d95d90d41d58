// CreateSmContext: what is refused at once, what is a repeat, and what a new session replaces.
#include <algorithm>
#include <string_view>

#include "eps.h"
#include "extension.h"
#include "n1.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::SmCause;
using Request = nas5gs::PduSessionEstablishmentRequest;

constexpr std::uint8_t max_pdu_session_id = 15;
constexpr std::size_t max_pei_digits = 16;
/// The network reads 4, 5 and 6 as modes 1, 2 and 3 (TS 24.501 §9.11.4.16).
constexpr nas5gs::SscMode unused_ssc_mode_1{4};

/// As the AMF hears it (TS 29.502 §6.1.7.3).
services::Problem problem_for(SmCause cause) {
  switch (cause) {
    case SmCause::insufficient_resources:
    case SmCause::insufficient_resources_for_specific_slice:
    case SmCause::insufficient_resources_for_specific_slice_and_dnn:
      return {.status = 500, .cause = ProblemCause::insufficient_resources};
    case SmCause::network_failure: return {.status = 504};
    case SmCause::missing_or_unknown_dnn:
    case SmCause::missing_or_unknown_dnn_in_a_slice:
    case SmCause::requested_service_option_not_subscribed:
      return {.status = 403, .cause = ProblemCause::dnn_denied};
    default: return {.status = 403, .cause = ProblemCause::n1_sm_error};
  }
}

void refuse_unreadable(fsm::Step& step, const Caller& caller, const Supi& supi,
                       const Opt<Reply>& reply) {
  if (reply && reply->kind == ReplyKind::establishment_reject) {
    return send_refusal(step, {caller, reply->pti}, supi, reply->pdu_session_id, reply->rejection);
  }
  services::Problem problem = {.status = 403, .cause = ProblemCause::n1_sm_error};
  const Bytes status = reply ? encode_reply(step, supi, *reply) : Bytes();
  if (!status.empty()) problem.n1_sm_message = status;
  step.reply(caller.peer, caller.token, problem);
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
  const bool releasing = scope.session.release != ReleaseState::idle;
  if (!scope.session.user_plane && !releasing && caller != successor) {
    scope.step.reply(
        caller.peer, caller.token,
        services::Problem{.status = 403, .cause = ProblemCause::late_overlapping_request});
  }
  const ReleaseWanted release = {.reason = ReleaseReason::replaced,
                                 .notify_amf = is_live(scope.session)};
  tell(scope, Part::release, release);
}

// TS 24.501 §6.4.1.7: a UE has one emergency session.
void replace_emergency_session(fsm::Step& step, Core& core, const Supi& supi,
                               const Caller& caller) {
  for (std::uint8_t id = 1; id <= max_pdu_session_id; ++id) {
    Session* session = core.find(supi, id);
    if (session != nullptr && core.config.data_networks[session->data_network].emergency) {
      replace({step, core, *session}, caller);
    }
  }
}

Verdict<std::uint8_t> find_network(const Config& config, const services::CreateSmContext& call) {
  SmCause cause =
      call.emergency ? SmCause::service_option_not_supported : SmCause::missing_or_unknown_dnn;
  for (std::size_t i = 0; i < config.data_networks.size(); ++i) {
    const DataNetwork& network = config.data_networks[i];
    if (network.emergency != call.emergency || (!call.emergency && network.dnn != call.dnn))
      continue;
    if (call.emergency || network.s_nssai.value_or(call.s_nssai) == call.s_nssai) {
      return {.value = static_cast<std::uint8_t>(i)};
    }
    cause = SmCause::missing_or_unknown_dnn_in_a_slice;
  }
  return {.cause = cause};
}

// TS 24.501 §6.4.1.4.1.
Opt<Rejection> objection_to(const Core& core, const services::CreateSmContext& call,
                            const Request& request, const UeWishes& wishes) {
  if (call.unauthenticated && !call.emergency) {
    return Rejection{.cause = SmCause::user_authentication_or_authorization_failed};
  }
  const Verdict<std::uint8_t> found = find_network(core.config, call);
  if (found.cause) return Rejection{.cause = *found.cause};
  const DataNetwork& network = core.config.data_networks[found.value];
  if (const Opt<SmCause> cause = select_type(network, wishes.type).cause) {
    return Rejection{.cause = *cause};
  }
  const nas5gs::SscMode mode = request.ssc_mode.value_or(nas5gs::SscMode::mode_1);
  if (mode != nas5gs::SscMode::mode_1 && mode != unused_ssc_mode_1) {
    return Rejection{.cause = SmCause::not_supported_ssc_mode};
  }
  if (core.sessions.size() >= core.pfcp.owner_limit() ||
      (core.sessions.size() >= core.config.max_sessions && !call.emergency)) {
    return exhaustion(core.config, network);
  }
  return {};
}

void open(const SessionStep& scope, const services::CreateSmContext& call, const UeWishes& wishes) {
  Pool& pool = scope.core.pool;
  scope.session.type = select_type(scope.network(), wishes.type).value;
  Opening& opening = pool.make(scope.five_gs().opening);
  opening = {.wishes = wishes, .unauthenticated = call.unauthenticated};
  if (!scope.core.config.delegated.session) return;
  pool.assign(opening.request, call.n1_sm_message);
  if (!call.pei) return;
  for (const char digit :
       std::string_view(call.pei->data(), std::min(call.pei->size(), max_pei_digits))) {
    pool.push_back(opening.pei, static_cast<std::uint8_t>(digit));
  }
}

}  // namespace

Rejection exhaustion(const Config& config, const DataNetwork& network) {
  Rejection rejection = {.cause = SmCause::insufficient_resources};
  if (!network.emergency && config.back_off > fsm::Duration::zero())
    rejection.back_off = config.back_off;
  return rejection;
}

void send_refusal(fsm::Step& step, const Origin& origin, const Supi& supi,
                  std::uint8_t pdu_session_id, const Rejection& rejection,
                  const Opt<ProblemCause>& problem) {
  services::Problem answer = problem_for(rejection.cause);
  if (problem) answer.cause = *problem;
  const Bytes reject = encode_reply(
      step, supi, {ReplyKind::establishment_reject, pdu_session_id, origin.pti, rejection});
  if (!reject.empty()) answer.n1_sm_message = reject;
  step.reply(origin.caller.peer, origin.caller.token, answer);
  step.emit(SessionRejected{.supi = supi,
                            .pdu_session_id = pdu_session_id,
                            .cause = rejection.cause,
                            .back_off = rejection.back_off});
}

void on_create(fsm::Step& step, Core& core, const Caller& caller,
               const services::CreateSmContext& call) {
  const Uplink uplink = read_uplink(step, call.supi, call.n1_sm_message);
  const auto* request = uplink.message.as<Request>();
  if (request == nullptr) return refuse_unreadable(step, caller, call.supi, uplink.reply);
  const Origin origin = {.caller = caller, .pti = request->pti};
  const std::uint8_t id = request->pdu_session_id;
  if (id != call.pdu_session_id || id == 0 || id > max_pdu_session_id) {
    return send_refusal(step, origin, call.supi, id,
                        {.cause = SmCause::invalid_pdu_session_identity});
  }

  Opt<Origin> replaced_origin;
  if (Session* existing = core.find(call.supi, id)) {
    const SessionStep scope = {step, core, *existing};
    if (answer_repeat(scope, origin)) return;
    replaced_origin = scope.five_gs().origin;
    replace(scope, caller);
  }
  const UeWishes wishes = wishes_in(*request, step.arena);
  if (const Opt<Rejection> rejection = objection_to(core, call, *request, wishes)) {
    return send_refusal(step, origin, call.supi, id, *rejection);
  }
  if (call.emergency) replace_emergency_session(step, core, call.supi, caller);

  Session& session = create_next(core.sessions, core.node.last_session, call.supi);
  session.supi = call.supi;
  session.data_network = find_network(core.config, call).value;
  core.pool.make(session.five_gs) = {
      .pdu_session_id = id,
      .s_nssai = call.s_nssai,
      .serving_amf = caller.peer,
      .origin = origin,
      .replaced_origin = replaced_origin,
      .max_packet_filters =
          std::max(request->maximum_number_of_supported_packet_filters.value_or(0),
                   default_max_packet_filters)};
  core.by_pdu_session.set(key_of(call.supi, id), session.id);
  const SessionStep scope = {step, core, session};
  open(scope, call, wishes);
  if (call.eps_interworking && core.config.interworking.enabled)
    allow_move_to_eps(scope, call.guami.plmn);
  tell_features(&Extension::on_request, scope, *request);
  tell(scope, Part::establishment, *request);
}

}  // namespace n1n2::smf::detail
