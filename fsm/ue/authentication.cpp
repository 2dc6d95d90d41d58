// 5G-AKA, EAP-AKA' and EPS-AKA, and the UE's check of the network.
#include <algorithm>

#include <n1n2/security/eap_aka.h>

#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum AuthenticationState;
using nas5gs::MmCause;
namespace eap = security::eap;

/// Bad challenges in a row after which the network has failed the check (§5.4.1.3.7).
constexpr std::uint8_t max_refusals = 3;

AuthenticationState answer(UeStep& scope, const nas5gs::AuthenticationRequest& request);
AuthenticationState answer_eps_aka(UeStep& scope, const naseps::AuthenticationRequest& request);
AuthenticationState take_result(UeStep& scope, const nas5gs::AuthenticationResult& result);
template <class Reject>
AuthenticationState obey_reject(UeStep& scope, const Reject& reject);
AuthenticationState distrust_network(UeStep& scope, const T3520Expiry& expiry);
template <class Trigger>
AuthenticationState finish(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<answer>({idle, answered, refused}, {idle, answered, refused}),
    fsm::row<answer_eps_aka>({idle, answered, refused}, {idle, answered, refused}),
    fsm::row<take_result>({answered, refused}, {idle, answered, refused}),
    fsm::row<obey_reject<nas5gs::AuthenticationReject>>({idle, answered, refused}, {idle}),
    fsm::row<obey_reject<naseps::AuthenticationReject>>({idle, answered, refused}, {idle}),
    fsm::row<distrust_network>({refused}, {idle}),
    fsm::row<finish<T3516Expiry>>({answered}, {idle}),
    fsm::row<finish<ChallengeSettled>>({answered, refused}, {idle}),
    fsm::row<finish<ConnectionEnded>>({answered, refused}, {idle}),
};

/// Starts the timers that a refusal stopped, if their procedures still run (§5.4.1.3.7).
void resume_timers(UeStep& scope) {
  UeContext& ue = scope.ue;
  const RegistrationState state = ue.registration.state;
  if ((state == RegistrationState::registering || state == RegistrationState::updating) &&
      !ue.registration.t3510.running) {
    scope.start(ue.registration.t3510, attempt_guard(scope));
  }
  if (ue.service.state == ServiceState::requested && !ue.service.t3517.running)
    scope.start(ue.service.t3517, scope.either(scope.config.t3517, scope.config.eps.t3417));
  if (ue.deregistration.state == DeregistrationState::requested && !ue.deregistration.t3521.running)
    scope.start(ue.deregistration.t3521, scope.either(scope.config.t3521, scope.config.eps.t3421));
}

template <Record Message>
AuthenticationState refuse(UeStep& scope, MmCause cause, const Message& message) {
  Authentication& challenge = scope.ue.authentication;
  scope.step.emit(NetworkRefused{cause});
  if (challenge.refusals + 1 == max_refusals) return distrust_network(scope, {});
  send_nas(scope, message);
  challenge = {.state = challenge.state,
               .usim = challenge.usim,
               .refusals = static_cast<std::uint8_t>(challenge.refusals + 1)};
  const EpsConfig& eps = scope.config.eps;
  scope.start(
      challenge.t3520,
      scope.either(scope.config.t3520, cause == MmCause::synch_failure ? eps.t3420 : eps.t3418));
  scope.ue.registration.t3510.stop();
  scope.ue.service.t3517.stop();
  if (scope.ue.deregistration.state == DeregistrationState::requested)
    scope.ue.deregistration.t3521.stop();
  return refused;
}

AuthenticationState refuse(UeStep& scope, const nas5gs::AuthenticationFailure& failure) {
  return refuse(scope, failure.cause, failure);
}

security::ServingNetworkName network_name(const UeStep& scope) {
  return security::ServingNetworkName(scope.ue.connection.cell->tai.plmn);
}

security::NasContext partial_context(UeStep& scope, const security::Key256& kausf, Bytes abba,
                                     std::uint8_t ngksi) {
  security::Provider& crypto = scope.step.crypto;
  const security::Key256 kseaf = security::derive_kseaf(crypto, kausf, network_name(scope));
  return security::make_nas_context(
      security::Side::ue, security::derive_kamf(crypto, kseaf, scope.config.supi, abba), ngksi);
}

/// The network has passed the check.
void take_keys(UeStep& scope, const nas5gs::AuthenticationRequest& request,
               const security::Key256& kausf) {
  finish(scope, request);
  scope.ue.security.partial = partial_context(scope, kausf, request.abba, request.ngksi.value);
  scope.start(scope.ue.authentication.t3516, scope.config.t3516);
}

AuthenticationState answer_5g_aka(UeStep& scope, const nas5gs::AuthenticationRequest& request) {
  Authentication& challenge = scope.ue.authentication;
  Opt<security::NasContext>& partial = scope.ue.security.partial;
  // The USIM would find a repeated challenge stale (§5.4.1.3.3).
  if (challenge.state == answered && !challenge.eap && challenge.rand == *request.rand && partial) {
    partial->ksi = request.ngksi.value;
  } else {
    const security::ChallengeAnswer result =
        security::answer_challenge(scope.step.crypto, scope.config.credentials, challenge.usim,
                                   *request.rand, *request.autn, network_name(scope));
    if (result.verdict == security::Verdict::synch_failure) {
      return refuse(scope, {.cause = MmCause::synch_failure,
                            .authentication_failure_parameter = result.auts});
    }
    if (result.verdict != security::Verdict::accepted)
      return refuse(scope, {.cause = static_cast<MmCause>(result.verdict)});
    take_keys(scope, request, result.kausf);
    challenge.rand = *request.rand;
    challenge.res_star = result.res_star;
  }
  send_nas(scope,
           nas5gs::AuthenticationResponse{.authentication_response_parameter = challenge.res_star});
  return answered;
}

eap::Answer run_eap_peer(UeStep& scope, Bytes request) {
  Authentication& challenge = scope.ue.authentication;
  eap::Peer peer = {scope.config.credentials, scope.config.supi, network_name(scope)};
  if (challenge.eap && challenge.eap->keys) peer.k_aut = challenge.eap->keys->k_aut;
  const eap::Answer result = eap::answer_request(scope.step.crypto, peer, challenge.usim, request);
  if (!is_one_of(result.kind, {eap::Answer::Kind::identity, eap::Answer::Kind::client_error}))
    return result;
  // A SUCI is costly and starts T3519, so one is made only for a request that may need it.
  peer.suci = own_suci(scope);
  return eap::answer_request(scope.step.crypto, peer, challenge.usim, request);
}

// §5.4.1.2.2.
AuthenticationState answer_eap(UeStep& scope, const nas5gs::AuthenticationRequest& request) {
  using Kind = eap::Answer::Kind;
  Authentication& challenge = scope.ue.authentication;
  const security::Digest digest = scope.step.crypto.sha256({*request.eap_message});
  // A retransmission gets the same response (RFC 3748 §4.1).
  if (!challenge.eap || challenge.eap->request_digest != digest) {
    const eap::Answer result = run_eap_peer(scope, *request.eap_message);
    if (result.kind == Kind::discarded) {
      scope.discard("the EAP message is not a request");
      return challenge.state;
    }
    if (is_one_of(result.kind, {Kind::synch_failure, Kind::rejected, Kind::client_error})) {
      return refuse(
          scope, result.kind == Kind::synch_failure ? MmCause::synch_failure : MmCause::mac_failure,
          nas5gs::AuthenticationResponse{.eap_message = Bytes(result.response)});
    }
    Opt<EapKeys> keys = challenge.eap ? challenge.eap->keys : Opt<EapKeys>();
    if (result.kind == Kind::accepted) {
      take_keys(scope, request, result.kausf);
      keys = EapKeys{result.kausf, result.k_aut};
    }
    challenge.eap = EapExchange{digest, result.response, keys};
  }
  send_nas(scope, nas5gs::AuthenticationResponse{.eap_message = Bytes(challenge.eap->response)});
  // Only a good challenge ends the doubt that a bad one has raised.
  if (challenge.t3520.running) return refused;
  if (!challenge.t3516.running) scope.start(challenge.t3516, scope.config.t3516);
  return answered;
}

AuthenticationState answer(UeStep& scope, const nas5gs::AuthenticationRequest& request) {
  const Opt<security::NasContext>& current = scope.ue.security.current;
  const std::uint8_t ngksi = request.ngksi.value;
  if (!scope.device.has_usim()) {
    scope.discard("there is no USIM to answer a challenge");
    return scope.ue.authentication.state;
  }
  if (ngksi == security::no_ksi || !(request.eap_message || (request.rand && request.autn))) {
    scope.discard("the request holds no challenge");
    return scope.ue.authentication.state;
  }
  if (current && current->ksi == ngksi && !scope.ue.security.mapped)
    return refuse(scope, {.cause = MmCause::ngksi_already_in_use});
  return request.eap_message ? answer_eap(scope, request) : answer_5g_aka(scope, request);
}

// TS 24.301 §5.4.2.3, §5.4.2.6.
AuthenticationState answer_eps_aka(UeStep& scope, const naseps::AuthenticationRequest& request) {
  Authentication& challenge = scope.ue.authentication;
  Opt<security::NasContext>& partial = scope.ue.security.partial;
  if (!scope.device.has_usim() || request.ksi.value == security::no_ksi) {
    scope.discard("there is no USIM to answer a challenge, or the request names no key set");
    return challenge.state;
  }
  if (challenge.state == answered && challenge.rand == request.rand && partial) {
    partial->ksi = request.ksi.value;
  } else {
    const security::EpsChallengeAnswer result = security::answer_eps_challenge(
        scope.step.crypto, scope.config.credentials, challenge.usim, request.rand, request.autn,
        scope.ue.connection.cell->tai.plmn);
    if (result.verdict != security::Verdict::accepted) {
      naseps::AuthenticationFailure failure = {static_cast<naseps::EmmCause>(result.verdict)};
      if (result.verdict == security::Verdict::synch_failure)
        failure.authentication_failure_parameter = result.auts;
      return refuse(scope, by_number(failure.cause), failure);
    }
    finish(scope, request);
    partial = security::make_eps_context(security::Side::ue, result.kasme, request.ksi.value);
    challenge.rand = request.rand;
    std::ranges::copy(result.res, challenge.res_star.begin());
    scope.start(challenge.t3516, scope.config.eps.t3416);
  }
  send_nas(scope,
           naseps::AuthenticationResponse{Bytes(challenge.res_star).first(sizeof(security::Res))});
  return answered;
}

bool has_code(Bytes eap_message, eap::Code code) {
  const Result<eap::Header> header = eap::read_header(eap_message);
  return header && header->code == code;
}

// §5.4.1.2.2.8, §5.4.1.2.2.11.
AuthenticationState take_result(UeStep& scope, const nas5gs::AuthenticationResult& result) {
  const Authentication& challenge = scope.ue.authentication;
  if (has_code(result.eap_message, eap::Code::failure)) {
    scope.ue.security.partial.reset();
    return finish(scope, result);
  }
  if (!challenge.eap || !challenge.eap->keys || !has_code(result.eap_message, eap::Code::success)) {
    scope.discard("an EAP-Success must follow a challenge that the UE has accepted");
    return challenge.state;
  }
  const Opt<security::NasContext> context =
      context_from_eap(scope, result.eap_message, result.abba.value_or({}), result.ngksi.value);
  if (context) scope.ue.security.partial = context;
  return finish(scope, result);
}

// An unprotected one counts only as the answer to what the UE has just sent (§5.4.1.3.7 m).
template <class Reject>
AuthenticationState obey_reject(UeStep& scope, const Reject& reject) {
  if (scope.ue.authentication.state == idle && !scope.verified) {
    scope.step.discard(scope.party(), "an unprotected Authentication Reject follows no challenge");
    return idle;
  }
  scope.step.raise(AuthenticationRejected{});
  return finish(scope, reject);
}

// §5.4.1.3.7 g. An emergency goes on with a network that has failed the check.
AuthenticationState distrust_network(UeStep& scope, const T3520Expiry& expiry) {
  if (scope.device.in_emergency()) {
    scope.step.raise(EmergencyOnly{});
  } else {
    bar_cell(scope);
    scope.step.raise(ReleaseLocally{});
  }
  return finish(scope, expiry);
}

template <class Trigger>
AuthenticationState finish(UeStep& scope, const Trigger& /*trigger*/) {
  Authentication& challenge = scope.ue.authentication;
  if (challenge.state == refused) resume_timers(scope);
  challenge = {.state = challenge.state, .usim = challenge.usim};
  return idle;
}

}  // namespace

constexpr fsm::Procedure authentication = fsm::procedure<AuthenticationState>(
    "Authentication", "TS 24.501 §5.4.1, TS 24.301 §5.4.2", rows);

// §5.4.1.2.2.8.
Opt<security::NasContext> context_from_eap(UeStep& scope, Bytes eap_message, Bytes abba,
                                           std::uint8_t ngksi) {
  const Opt<EapExchange>& exchange = scope.ue.authentication.eap;
  if (!exchange || !exchange->keys || abba.empty() || ngksi == security::no_ksi ||
      !has_code(eap_message, eap::Code::success)) {
    return {};
  }
  return partial_context(scope, exchange->keys->kausf, abba, ngksi);
}

}  // namespace n1n2::ue::detail
