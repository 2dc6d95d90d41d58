// Proof of a UE's identity: identification, EPS-AKA and security mode control, each of which starts
// the next (TS 24.301 §5.4.4, §5.4.2, §5.4.3).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

/// Each of the three has at most the UE's one message and its one call under way.
template <class State>
State abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s, s.ue.pending);
  s.ue.call = {};
  return State::idle;
}

template <class State>
State fail(UeStep& s, const Failed& failure) {
  s.step.raise(failure);
  return abort<State>(s, {});
}

template <auto waiting>
decltype(waiting) ask_again(UeStep& s, const NasTimerExpired& /*signal*/) {
  if (retransmit(s, s.ue.pending)) return waiting;
  return fail<decltype(waiting)>(s, {.reason = "the UE does not answer"});
}

namespace identifying {

using enum IdentificationState;

IdentificationState begin(UeStep& s, const Identify& /*signal*/);
IdentificationState take_identity(UeStep& s, const nas::IdentityResponse& response);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {asked}),
    fsm::row<take_identity>({asked}, {idle}),
    fsm::row<ask_again<asked>>({asked}, {asked, idle}),
    fsm::row<abort<IdentificationState>>({asked}, {idle}),
};

IdentificationState begin(UeStep& s, const Identify& /*signal*/) {
  ask(s, nas::IdentityRequest{.identity_type = nas::IdentityType::imsi}, s.config.t3470);
  return asked;
}

IdentificationState take_identity(UeStep& s, const nas::IdentityResponse& response) {
  const Result<Supi> imsi = nas::to_supi(response.mobile_identity);
  if (!imsi) {
    return fail<IdentificationState>(
        s, {nas::EmmCause::invalid_mandatory_information, "the UE gives no IMSI"});
  }
  stop_awaiting(s, s.ue.pending);
  s.request().imsi = *imsi;
  s.step.raise(Authenticate{});
  return idle;
}

}  // namespace identifying

namespace authenticating {

using State = AuthenticationState;
using enum AuthenticationState;

State begin(UeStep& s, const Authenticate& /*signal*/);
State challenge(UeStep& s, const s6a::AuthenticationVector& vector);
State take_problem(UeStep& s, const services::Problem& problem);
State call_again(UeStep& s, const CallExpired& /*signal*/);
State check_response(UeStep& s, const nas::AuthenticationResponse& response);
State take_failure(UeStep& s, const nas::AuthenticationFailure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {fetching_vector}),
    fsm::row<challenge>({fetching_vector}, {challenged, idle}),
    fsm::row<take_problem>({fetching_vector}, {idle}),
    fsm::row<call_again>({fetching_vector}, {fetching_vector, idle}),
    fsm::row<check_response>({challenged}, {idle}),
    fsm::row<take_failure>({challenged}, {fetching_vector, idle}),
    fsm::row<ask_again<challenged>>({challenged}, {challenged, idle}),
    fsm::row<abort<State>>({fetching_vector, challenged}, {idle}),
};

/// TS 24.301 §9.9.3.4.
constexpr std::size_t min_res_octets = 4;

State begin(UeStep& s, const Authenticate& /*signal*/) {
  const Request& request = s.request();
  s6a::AuthenticationInformation question = {request.imsi, s.config.gummei.plmn};
  if (request.auts) question.resynchronization_info = {{request.rand, *request.auts}};
  call_hss(s, question);
  return fetching_vector;
}

State challenge(UeStep& s, const s6a::AuthenticationVector& vector) {
  if (vector.xres.size() < min_res_octets) return take_problem(s, {});
  s.ue.call = {};
  Request& request = s.request();
  request.rand = vector.rand;
  request.xres = vector.xres;
  // It differs from the one that the UE holds (§5.4.2.2).
  const auto ksi = static_cast<std::uint8_t>(request.ksi < 6 ? request.ksi + 1 : 0);
  s.ue.security = security::make_eps_context(security::Side::network, vector.kasme, ksi);
  ask(s,
      nas::AuthenticationRequest{.ksi = {.value = ksi}, .rand = vector.rand, .autn = vector.autn},
      s.config.t3460);
  return challenged;
}

State take_problem(UeStep& s, const services::Problem& problem) {
  return fail<State>(s, failure_for(problem));
}

State call_again(UeStep& s, const CallExpired& /*signal*/) {
  return may_call_again(s) ? begin(s, {}) : take_problem(s, {});
}

State reject(UeStep& s, Text reason) {
  send_nas(s, nas::AuthenticationReject{});
  s.step.raise(Failed{.reason = reason});
  release_serving(s, s1ap::CauseNas::authentication_failure);
  return abort<State>(s, {});
}

State check_response(UeStep& s, const nas::AuthenticationResponse& response) {
  const Request& request = s.request();
  if (!security::equal_in_constant_time(response.authentication_response_parameter, request.xres))
    return reject(s, "RES is wrong");
  stop_awaiting(s, s.ue.pending);
  s.step.emit(UeAuthenticated{request.imsi});
  s.step.raise(Secure{});
  return idle;
}

/// The IMSI came from the UE itself, so only a first synch failure can be mended (§5.4.2.7).
State take_failure(UeStep& s, const nas::AuthenticationFailure& failure) {
  Request& request = s.request();
  if (failure.cause != nas::EmmCause::synch_failure || request.auts ||
      !failure.authentication_failure_parameter)
    return reject(s, "the UE refuses the challenge");
  stop_awaiting(s, s.ue.pending);
  request.auts = failure.authentication_failure_parameter;
  return begin(s, {});
}

}  // namespace authenticating

namespace securing {

using State = SecurityModeState;
using enum SecurityModeState;

State begin(UeStep& s, const Secure& /*signal*/);
State take_complete(UeStep& s, const nas::SecurityModeComplete& complete);
State take_reject(UeStep& s, const nas::SecurityModeReject& /*reject*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {commanded, idle}),
    fsm::row<take_complete>({commanded}, {idle}),
    fsm::row<take_reject>({commanded}, {idle}),
    fsm::row<ask_again<commanded>>({commanded}, {commanded, idle}),
    fsm::row<abort<State>>({commanded}, {idle}),
};

State begin(UeStep& s, const Secure& /*signal*/) {
  const Request& request = s.request();
  const auto chosen = security::select_algorithms(
      s.step.crypto, s.config.ciphering, s.config.integrity,
      {request.capability.eps_ciphering, request.capability.eps_integrity});
  if (!chosen || !security::set_algorithms(s.step.crypto, s.ue.security, *chosen)) {
    return fail<State>(
        s, {nas::EmmCause::ue_security_capabilities_mismatch, "the UE has none of our algorithms"});
  }
  nas::SecurityModeCommand command = {
      .selected_nas_security_algorithms = {static_cast<std::uint8_t>(chosen->ciphering),
                                           static_cast<std::uint8_t>(chosen->integrity)},
      .ksi = {.value = s.ue.security.ksi},
      .replayed_ue_security_capabilities = request.capability,
      .hash_mme = request.hash,
      .replayed_ue_additional_security_capability = request.additional_capability};
  if (s.config.request_imeisv) command.imeisv_request = nas::ImeisvRequest::requested;
  ask(s, command, s.config.t3460);
  return commanded;
}

/// A UE whose request was altered on its way sends it again, and that copy counts (§5.4.3.4).
State take_complete(UeStep& s, const nas::SecurityModeComplete& complete) {
  stop_awaiting(s, s.ue.pending);
  if (Connection* connection = s.serving()) connection->secure = true;
  s.ue.imeisv = complete.imeisv.value_or({});
  if (complete.replayed_nas_message_container) {
    const AnyValue first = reread<nas::Pdu>(s, s.request().message);
    const fsm::Received again =
        s.step.receive<nas::Pdu>({}, complete.replayed_nas_message_container->bytes());
    if (!first || !again || &first.type() != &again.message.type() ||
        nas::has_invalid_mandatory_information(again.findings) || !keep_request(s, again.message)) {
      return fail<State>(
          s, {nas::EmmCause::invalid_mandatory_information, "the replayed request cannot be used"});
    }
  }
  s.request().proven = true;
  return idle;
}

State take_reject(UeStep& s, const nas::SecurityModeReject& /*reject*/) {
  return fail<State>(s, {.reason = "the UE rejects the Security Mode Command"});
}

}  // namespace securing
}  // namespace

const fsm::Procedure identification =
    fsm::procedure<IdentificationState>("Identification", "TS 24.301 §5.4.4", identifying::rows);
const fsm::Procedure authentication =
    fsm::procedure<AuthenticationState>("Authentication", "TS 24.301 §5.4.2", authenticating::rows);
const fsm::Procedure security_mode =
    fsm::procedure<SecurityModeState>("Security mode control", "TS 24.301 §5.4.3", securing::rows);

}  // namespace n1n2::mme::detail
