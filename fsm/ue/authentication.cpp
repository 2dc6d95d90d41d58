// 5G-AKA, and the UE's check of the network.
#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum AuthenticationState;
using nas5gs::MmCause;

/// Bad challenges in a row after which the network has failed the check (§5.4.1.3.7).
constexpr std::uint8_t max_refusals = 3;

AuthenticationState answer(UeStep& scope, const nas5gs::AuthenticationRequest& request);
AuthenticationState obey_reject(UeStep& scope, const nas5gs::AuthenticationReject& reject);
AuthenticationState distrust_network(UeStep& scope, const T3520Expiry& expiry);
template <class Trigger>
AuthenticationState finish(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<answer>({idle, answered, refused}, {idle, answered, refused}),
    fsm::row<obey_reject>({idle, answered, refused}, {idle}),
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
    scope.start(ue.registration.t3510, scope.config.t3510);
  }
  if (ue.service.state == ServiceState::requested && !ue.service.t3517.running)
    scope.start(ue.service.t3517, scope.config.t3517);
}

AuthenticationState refuse(UeStep& scope, const nas5gs::AuthenticationFailure& failure) {
  Authentication& challenge = scope.ue.authentication;
  scope.step.emit(NetworkRefused{failure.cause});
  if (challenge.refusals + 1 == max_refusals) return distrust_network(scope, {});
  send_nas(scope, failure);
  challenge = {.state = challenge.state,
               .usim = challenge.usim,
               .refusals = static_cast<std::uint8_t>(challenge.refusals + 1)};
  scope.start(challenge.t3520, scope.config.t3520);
  scope.ue.registration.t3510.stop();
  scope.ue.service.t3517.stop();
  return refused;
}

AuthenticationState respond(UeStep& scope) {
  send_nas(scope, nas5gs::AuthenticationResponse{.authentication_response_parameter =
                                                     scope.ue.authentication.res_star});
  return answered;
}

AuthenticationState answer(UeStep& scope, const nas5gs::AuthenticationRequest& request) {
  Authentication& challenge = scope.ue.authentication;
  Security& keys = scope.ue.security;
  const std::uint8_t ngksi = request.ngksi.value;
  if (!request.rand || !request.autn || ngksi == security::no_ngksi) {
    scope.step.discard(scope.party(), "the request is not a 5G-AKA challenge");
    return challenge.state;
  }
  if (keys.current && keys.current->ngksi == ngksi)
    return refuse(scope, {.cause = MmCause::ngksi_already_in_use});
  // The USIM would find a repeated challenge stale (§5.4.1.3.3).
  if (challenge.state == answered && challenge.rand == *request.rand && keys.partial) {
    keys.partial->ngksi = ngksi;
    return respond(scope);
  }

  security::Provider& crypto = scope.step.crypto;
  const security::ServingNetworkName name(scope.ue.connection.cell->tai.plmn);
  const security::ChallengeAnswer result = security::answer_challenge(
      crypto, scope.config.credentials, challenge.usim, *request.rand, *request.autn, name);
  if (result.verdict == security::Verdict::synch_failure) {
    return refuse(
        scope, {.cause = MmCause::synch_failure, .authentication_failure_parameter = result.auts});
  }
  if (result.verdict != security::Verdict::accepted)
    return refuse(scope, {.cause = static_cast<MmCause>(result.verdict)});

  const security::Key256 kseaf = security::derive_kseaf(crypto, result.kausf, name);
  keys.partial = security::make_nas_context(
      security::Side::ue, security::derive_kamf(crypto, kseaf, scope.config.supi, request.abba),
      ngksi);
  finish(scope, request);
  challenge.rand = *request.rand;
  challenge.res_star = result.res_star;
  scope.start(challenge.t3516, scope.config.t3516);
  return respond(scope);
}

// An unprotected one counts only as the answer to what the UE has just sent (§5.4.1.3.7 m).
AuthenticationState obey_reject(UeStep& scope, const nas5gs::AuthenticationReject& reject) {
  if (scope.ue.authentication.state == idle && !scope.verified) {
    scope.step.discard(scope.party(), "an unprotected Authentication Reject follows no challenge");
    return idle;
  }
  scope.step.raise(AuthenticationRejected{});
  return finish(scope, reject);
}

// §5.4.1.3.7 g.
AuthenticationState distrust_network(UeStep& scope, const T3520Expiry& expiry) {
  bar_cell(scope);
  scope.step.raise(ReleaseLocally{});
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

constexpr fsm::Procedure authentication =
    fsm::procedure<AuthenticationState>("Authentication", "TS 24.501 §5.4.1.3", rows);

}  // namespace n1n2::ue::detail
