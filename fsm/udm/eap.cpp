// EAP-AKA' in the home network (TS 33.501 §6.1.3.1, TS 24.501 §5.4.1.2.2). Packets and keys are
// made again from the exchange's RAND and SQN, so a repeated call gets the same answer.
#include <n1n2/security/eap_aka.h>

#include "database.h"

namespace n1n2::udm::detail {
namespace {

namespace eap = security::eap;
using services::ContinueEap;
using services::ProblemCause;
using Kind = eap::Reply::Kind;
using enum ChallengeState;

ChallengeState start(ChallengeStep& scope, const services::Authenticate& request);
ChallengeState verify(ChallengeStep& scope, const ContinueEap& request);
ChallengeState end_after_notification(ChallengeStep& scope, const ContinueEap& request);
void repeat_success(ChallengeStep& scope, const ContinueEap& request);
void repeat_failure(ChallengeStep& scope, const ContinueEap& request);
ChallengeState expire(ChallengeStep& scope, const LifetimeExpiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<start>({closed}, {open, closed}),
    fsm::row<verify>({open}, {open, confirmed, notified, failed, closed}),
    fsm::row<end_after_notification>({notified}, {notified, failed}),
    fsm::row<repeat_success>({confirmed}),
    fsm::row<repeat_failure>({failed}),
    fsm::row<expire>({open, confirmed, notified, failed}, {closed}),
};

constexpr std::uint8_t max_resynchronisations = 2;

security::ServingNetworkName name_of(const EapExchange& exchange) {
  const auto& name = exchange.serving_network_name;
  return *security::ServingNetworkName::parse({name.data(), name.size()});
}

eap::Challenge challenge_of(const ChallengeStep& scope) {
  const Subscriber& subscriber = scope.context.subscriber;
  const EapExchange& exchange = *scope.challenge.eap;
  return eap::make_challenge(scope.step.crypto, subscriber.credentials, subscriber.supi,
                             exchange.sqn, exchange.rand, name_of(exchange), exchange.identifier,
                             subscriber.management_field);
}

void ask(const ChallengeStep& scope, const eap::Packet& request) {
  scope.call.answer(services::EapChallenge{scope.auth_ctx_id(), Bytes(request)});
}

// The identifier differs from one exchange to the next too, so that the UE takes none for a repeat.
ChallengeState issue(ChallengeStep& scope) {
  EapExchange& exchange = *scope.challenge.eap;
  if (!scope.draw(exchange.sqn, exchange.rand)) return closed;
  exchange.identifier = static_cast<std::uint8_t>(scope.context.challenges_issued);
  ask(scope, challenge_of(scope).request);
  return open;
}

ChallengeState succeed(ChallengeStep& scope, const eap::Challenge& challenge) {
  const EapExchange& exchange = *scope.challenge.eap;
  const eap::Packet success = eap::make_success(exchange.identifier);
  scope.note_success();
  scope.call.answer(services::AuthenticationConfirmed{
      .supi = scope.context.subscriber.supi,
      .kseaf = security::derive_kseaf(scope.step.crypto, challenge.kausf, name_of(exchange)),
      .eap_payload = Bytes(success)});
  return confirmed;
}

ChallengeState notify_failure(const ChallengeStep& scope) {
  ask(scope, eap::make_notification(scope.step.crypto, scope.challenge.eap->identifier,
                                    eap::general_failure));
  return notified;
}

ChallengeState fail(const ChallengeStep& scope) {
  const eap::Packet failure = eap::make_failure(scope.challenge.eap->identifier);
  scope.call.answer(services::Problem{.status = forbidden,
                                      .cause = ProblemCause::authentication_rejected,
                                      .eap_payload = Bytes(failure)});
  return failed;
}

ChallengeState start(ChallengeStep& scope, const services::Authenticate& request) {
  // The name has been parsed, so it fits.
  (void)scope.challenge.eap->serving_network_name.assign(request.serving_network_name.view());
  return issue(scope);
}

ChallengeState verify(ChallengeStep& scope, const ContinueEap& request) {
  if (!eap::read_header(request.eap_payload)) {
    scope.call.refuse(bad_request, ProblemCause::unspecified);
    return open;
  }
  EapExchange& exchange = *scope.challenge.eap;
  const eap::Challenge challenge = challenge_of(scope);
  const eap::Reply reply =
      eap::check_response(scope.step.crypto, challenge.expected, request.eap_payload);
  if (reply.kind == Kind::authenticated) return succeed(scope, challenge);
  if (reply.kind == Kind::discarded) {
    ask(scope, challenge.request);
    return open;
  }
  if (reply.kind == Kind::invalid) {
    exchange.identifier = static_cast<std::uint8_t>(++scope.context.challenges_issued);
    return notify_failure(scope);
  }
  if (reply.kind != Kind::synch_failure || exchange.resynchronisations == max_resynchronisations) {
    return fail(scope);
  }
  ++exchange.resynchronisations;
  take_auts(scope.step, scope.context, {exchange.rand, reply.auts});
  return issue(scope);
}

ChallengeState end_after_notification(ChallengeStep& scope, const ContinueEap& request) {
  const Result<eap::Header> header = eap::read_header(request.eap_payload);
  const bool is_late = header && header->identifier != scope.challenge.eap->identifier;
  return is_late ? notify_failure(scope) : fail(scope);
}

// The key goes only to a caller that has the right response.
void repeat_success(ChallengeStep& scope, const ContinueEap& request) {
  const eap::Challenge challenge = challenge_of(scope);
  if (eap::check_response(scope.step.crypto, challenge.expected, request.eap_payload).kind !=
      Kind::authenticated) {
    return scope.call.refuse(forbidden, ProblemCause::authentication_rejected);
  }
  succeed(scope, challenge);
}

void repeat_failure(ChallengeStep& scope, const ContinueEap& /*request*/) { fail(scope); }

ChallengeState expire(ChallengeStep& /*scope*/, const LifetimeExpiry& /*expiry*/) { return closed; }

}  // namespace

constexpr fsm::Procedure eap_authentication =
    fsm::procedure<ChallengeState>("EAP-AKA'", "TS 33.501 §6.1.3.1", rows);

}  // namespace n1n2::udm::detail
