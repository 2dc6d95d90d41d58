// Primary authentication at the serving network (TS 24.501 §5.4.1, TS 33.501 §6.1.3). The home
// network chooses the method: we check 5G-AKA's response, and relay EAP without reading it.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum AuthenticationState;

AuthenticationState begin(UeStep& s, const Authenticate& signal);
AuthenticationState challenge(UeStep& s, const services::AuthenticationChallenge& vector);
AuthenticationState relay_challenge(UeStep& s, const services::EapChallenge& request);
AuthenticationState check_response(UeStep& s, const nas::AuthenticationResponse& response);
AuthenticationState take_failure(UeStep& s, const nas::AuthenticationFailure& failure);
AuthenticationState challenge_again(UeStep& s, const NasTimerExpired& /*t3560*/);
AuthenticationState finish(UeStep& s, const services::AuthenticationConfirmed& result);
AuthenticationState take_problem(UeStep& s, const services::Problem& problem);
AuthenticationState call_again(UeStep& s, const CallExpired& /*signal*/);
AuthenticationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {fetching_challenge}),
    fsm::row<challenge>({fetching_challenge}, {challenged}),
    fsm::row<relay_challenge>({fetching_challenge, confirming}, {challenged, idle}),
    fsm::row<check_response>({challenged}, {confirming, idle}),
    fsm::row<take_failure>({challenged}, {fetching_challenge, challenged, idle}),
    fsm::row<challenge_again>({challenged}, {challenged, idle}),
    fsm::row<finish>({confirming}, {idle}),
    fsm::row<take_problem>({fetching_challenge, confirming}, {idle}),
    fsm::row<call_again>({fetching_challenge, confirming}, {fetching_challenge, confirming, idle}),
    fsm::row<abort>({fetching_challenge, challenged, confirming}, {idle}),
};

/// A UE holds at most two native contexts, so the third identifier that we try is free.
constexpr unsigned max_ngksi_changes = 2;
/// EAP-AKA' takes four with a resynchronisation, an identity request and a notification.
constexpr unsigned max_eap_rounds = 8;
/// TS 24.501 §9.11.2.2.
constexpr std::size_t max_eap_octets = 1500;

Authentication& data(UeStep& s) { return *s.pool.get(s.ue.authenticating); }

std::uint8_t next_ngksi(unsigned ngksi) {
  return static_cast<std::uint8_t>(ngksi + 1 < security::no_ksi ? ngksi + 1 : 0);
}

AuthenticationState fetch(UeStep& s) {
  const security::ServingNetworkName name(s.config.guami.plmn);
  services::Authenticate request = {.suci = data(s).suci, .serving_network_name = name.text()};
  // The AUTS is good only with the RAND that it answered (TS 33.501 §6.1.3.3.2).
  if (data(s).auts)
    request.resynchronization_info = services::ResynchronizationInfo{data(s).rand, *data(s).auts};
  s.step.call(s.config.ausf, start_call(s), request);
  return fetching_challenge;
}

bool uses_eap(UeStep& s) { return data(s).eap_rounds != 0; }

bool is_eap_packet(Bytes packet) { return !packet.empty() && packet.size() <= max_eap_octets; }

AuthenticationState send_challenge(UeStep& s) {
  nas::AuthenticationRequest request = {.ngksi = {.value = data(s).ngksi},
                                        .abba = security::initial_abba};
  if (uses_eap(s)) {
    request.eap_message = s.bytes(data(s).eap);
  } else {
    request.rand = data(s).rand;
    request.autn = data(s).autn;
  }
  const Bytes plain = encode_nas(s, request);
  send_nas(s, plain);
  await_answer(s, plain, s.config.t3560);
  return challenged;
}

AuthenticationState confirm(UeStep& s) {
  const Authentication& kept = data(s);
  if (uses_eap(s)) {
    s.step.call(s.config.ausf, start_call(s),
                services::ContinueEap{kept.auth_ctx_id, s.bytes(kept.eap)});
  } else {
    s.step.call(s.config.ausf, start_call(s),
                services::ConfirmAuthentication{kept.auth_ctx_id, kept.res_star});
  }
  return confirming;
}

AuthenticationState reject(UeStep& s, Text reason, const Opt<Bytes>& eap_failure = {}) {
  if (!data(s).may_fail)
    send_nas(s, encode_nas(s, nas::AuthenticationReject{.eap_message = eap_failure}));
  s.step.raise(Failed{.reason = reason});
  return idle;
}

AuthenticationState begin(UeStep& s, const Authenticate& signal) {
  reflect::release(s.ue.authenticating, s.pool);
  s.pool.make(s.ue.authenticating) = {
      .suci = signal.suci, .ngksi = next_ngksi(signal.ngksi), .may_fail = signal.may_fail};
  return fetch(s);
}

AuthenticationState challenge(UeStep& s, const services::AuthenticationChallenge& vector) {
  Authentication& kept = data(s);
  kept.auth_ctx_id = vector.auth_ctx_id;
  kept.rand = vector.rand;
  kept.autn = vector.autn;
  kept.hxres_star = vector.hxres_star;
  return send_challenge(s);
}

AuthenticationState relay_challenge(UeStep& s, const services::EapChallenge& request) {
  Authentication& kept = data(s);
  if (!is_eap_packet(request.eap_payload) || kept.eap_rounds++ == max_eap_rounds)
    return take_problem(s, {});
  kept.auth_ctx_id = request.auth_ctx_id;
  s.pool.assign(kept.eap, request.eap_payload);
  return send_challenge(s);
}

AuthenticationState check_response(UeStep& s, const nas::AuthenticationResponse& response) {
  stop_awaiting(s);
  if (uses_eap(s)) {
    const Bytes packet = response.eap_message.value_or({});
    if (!is_eap_packet(packet)) return reject(s, "the UE's response has no EAP packet");
    s.pool.assign(data(s).eap, packet);
    return confirm(s);
  }
  const auto& res_star = response.authentication_response_parameter;
  if (!res_star ||
      !security::matches_hxres_star(s.step.crypto, data(s).rand, *res_star, data(s).hxres_star)) {
    // The home network is told all the same (TS 33.501 §6.1.3.2.2).
    s.step.call(s.config.ausf, 0,
                services::ConfirmAuthentication{.auth_ctx_id = data(s).auth_ctx_id,
                                                .res_star = res_star.value_or({})});
    return reject(s, "the UE's RES* is wrong");
  }
  data(s).res_star = *res_star;
  return confirm(s);
}

/// TS 24.501 §5.4.1.3.7, with our bounds on the retries.
AuthenticationState take_failure(UeStep& s, const nas::AuthenticationFailure& failure) {
  Authentication& kept = data(s);
  // The answer to a retransmission of the challenge before this one.
  if (kept.auts && kept.auts == failure.authentication_failure_parameter) return challenged;
  stop_awaiting(s);
  if (failure.cause == nas::MmCause::synch_failure && !uses_eap(s)) {
    if (kept.auts || !failure.authentication_failure_parameter) {
      return reject(s, "the UE's sequence number could not be resynchronised");
    }
    kept.auts = failure.authentication_failure_parameter;
    return fetch(s);
  }
  if (failure.cause == nas::MmCause::ngksi_already_in_use &&
      kept.ngksi_changes++ < max_ngksi_changes) {
    kept.ngksi = next_ngksi(kept.ngksi);
    return send_challenge(s);
  }
  return reject(s, "the UE does not accept the challenge");
}

AuthenticationState challenge_again(UeStep& s, const NasTimerExpired& /*t3560*/) {
  if (retransmit(s)) return challenged;
  s.step.raise(Failed{.reason = "the UE did not answer the Authentication Request"});
  return idle;
}

AuthenticationState finish(UeStep& s, const services::AuthenticationConfirmed& result) {
  if (result.supi.empty() || (uses_eap(s) && !is_eap_packet(result.eap_payload.value_or({}))))
    return take_problem(s, {});
  const auto kamf =
      security::derive_kamf(s.step.crypto, result.kseaf, result.supi, security::initial_abba);
  s.step.emit(UeAuthenticated{result.supi});
  s.step.raise(Authenticated{
      result.supi, security::make_nas_context(security::Side::network, kamf, data(s).ngksi),
      uses_eap(s) ? *result.eap_payload : Bytes()});
  return idle;
}

AuthenticationState take_problem(UeStep& s, const services::Problem& problem) {
  switch (problem.cause) {
    case services::ProblemCause::authentication_rejected:
      return reject(s, "the AUSF rejects the UE", problem.eap_payload);
    case services::ProblemCause::user_not_found:
      s.step.raise(Failed{nas::MmCause::services_not_allowed, "there is no such subscriber"});
      break;
    case services::ProblemCause::serving_network_not_authorized:
      s.step.raise(
          Failed{nas::MmCause::serving_network_not_authorized, "the AUSF refuses this network"});
      break;
    default: s.step.raise(Failed{nas::MmCause::protocol_error_unspecified, "the AUSF has failed"});
  }
  return idle;
}

AuthenticationState call_again(UeStep& s, const CallExpired& /*signal*/) {
  if (may_call_again(s, *s.pool.get(s.ue.call))) {
    return s.ue.authentication == confirming ? confirm(s) : fetch(s);
  }
  end_call(s);
  s.step.raise(Failed{nas::MmCause::protocol_error_unspecified, "the AUSF does not answer"});
  return idle;
}

AuthenticationState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  end_call(s);
  return idle;
}

}  // namespace

const fsm::Procedure authentication =
    fsm::procedure<AuthenticationState>("Authentication", "TS 24.501 §5.4.1", rows);

}  // namespace n1n2::amf::detail
