// 5G-AKA in the home network (TS 33.501 §6.1.3.2), with one state for each challenge.
#include <algorithm>

#include "database.h"

namespace n1n2::udm::detail {
namespace {

using services::ProblemCause;
using enum ChallengeState;

struct ChallengeStep {
  fsm::Step& step;
  const Config& config;
  SubscriberContext& context;
  Challenge& challenge;
  Call call;
};

ChallengeState issue(ChallengeStep& scope, const services::Authenticate& request);
ChallengeState verify(ChallengeStep& scope, const services::ConfirmAuthentication& request);
ChallengeState expire(ChallengeStep& scope, const LifetimeExpiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<issue>({closed}, {open, closed}),
    fsm::row<verify>({open, confirmed}, {confirmed, closed}),
    fsm::row<expire>({open, confirmed}, {closed}),
};

constexpr unsigned challenge_number_bits = 32;

ChallengeState issue(ChallengeStep& scope, const services::Authenticate& request) {
  fsm::Step& step = scope.step;
  SubscriberContext& context = scope.context;
  Subscriber& subscriber = context.subscriber;
  const Result<security::Sqn> sqn =
      context.sqn_used ? security::next_sqn(subscriber.sqn) : subscriber.sqn;
  if (!sqn) {
    scope.call.refuse(server_error, ProblemCause::unspecified);
    return closed;
  }
  subscriber.sqn = *sqn;
  context.sqn_used = true;

  Challenge& challenge = scope.challenge;
  challenge.number = ++context.challenges_issued;
  security::Rand rand{};
  step.random.fill({fsm::Draw::Purpose::challenge, subscriber.supi, challenge.number}, rand);
  const auto name = *security::ServingNetworkName::parse(request.serving_network_name.view());
  const security::HomeVector vector = security::make_vector(
      step.crypto, subscriber.credentials, *sqn, rand, name, subscriber.management_field);
  challenge.amf = scope.call.peer;
  challenge.xres_star = vector.xres_star;
  challenge.kseaf = security::derive_kseaf(step.crypto, vector.kausf, name);
  challenge.lifetime.start(step.now, scope.config.challenge_lifetime);
  scope.call.answer(services::AuthenticationChallenge{
      .auth_ctx_id = std::uint64_t{context.id} << challenge_number_bits | challenge.number,
      .rand = rand,
      .autn = vector.autn,
      .hxres_star = security::hash_res_star(step.crypto, rand, vector.xres_star)});
  return open;
}

// A challenge allows one wrong answer. The right one can be repeated, since its reply may be lost.
ChallengeState verify(ChallengeStep& scope, const services::ConfirmAuthentication& request) {
  if (!security::equal_in_constant_time(request.res_star, scope.challenge.xres_star)) {
    scope.call.refuse(forbidden, ProblemCause::authentication_rejected);
    return closed;
  }
  const Supi& supi = scope.context.subscriber.supi;
  if (scope.challenge.state == open) {
    ++scope.context.authentications;
    scope.step.emit(Authenticated{.supi = supi});
  }
  scope.call.answer(
      services::AuthenticationConfirmed{.supi = supi, .kseaf = scope.challenge.kseaf});
  return confirmed;
}

ChallengeState expire(ChallengeStep& /*scope*/, const LifetimeExpiry& /*expiry*/) { return closed; }

template <class Trigger>
void drive(const Database& database, const Call& call, SubscriberContext& context,
           Challenge& challenge, const Trigger& trigger) {
  ChallengeStep scope = {call.step, database.config, context, challenge, call};
  fsm::dispatch(authentication, challenge.state, scope, fsm::trigger(trigger));
}

bool may_serve(const Config& config, std::string_view name) {
  const auto parsed = security::ServingNetworkName::parse(name);
  return parsed && (config.serving_networks.empty() ||
                    std::ranges::any_of(config.serving_networks, [&](const Plmn& plmn) {
                      return security::ServingNetworkName(plmn) == *parsed;
                    }));
}

// An AUTS that does not verify leaves the SQN alone, and a challenge still follows
// (TS 33.102 §6.3.5).
void resynchronise(fsm::Step& step, SubscriberContext& context,
                   const services::ResynchronizationInfo& info) {
  Subscriber& subscriber = context.subscriber;
  const Result<security::Sqn> sqn = security::resynchronise(step.crypto, subscriber.credentials,
                                                            subscriber.sqn, info.rand, info.auts);
  if (!sqn) return step.discard({.supi = subscriber.supi}, "AUTS does not verify");
  subscriber.sqn = *sqn;
  context.sqn_used = true;
  step.emit(Resynchronised{.supi = subscriber.supi});
}

}  // namespace

constexpr fsm::Procedure authentication =
    fsm::procedure<ChallengeState>("Authentication", "TS 33.501 §6.1.3.2", rows);

void authenticate(Database& database, const Call& call, const services::Authenticate& request) {
  if (!request.supi && !request.suci) return call.refuse(bad_request, ProblemCause::unspecified);
  if (!may_serve(database.config, request.serving_network_name.view())) {
    return call.refuse(forbidden, ProblemCause::serving_network_not_authorized);
  }
  const Result<Supi> supi = request.supi ? *request.supi
                                         : security::deconceal(call.step.crypto, *request.suci,
                                                               database.config.home_network_keys);
  if (!supi) return call.refuse(forbidden, ProblemCause::authentication_rejected);
  SubscriberContext* context = database.find(*supi);
  if (context == nullptr) return call.refuse(not_found, ProblemCause::user_not_found);
  if (request.resynchronization_info) {
    resynchronise(call.step, *context, *request.resynchronization_info);
  }

  Challenge challenge;
  drive(database, call, *context, challenge, request);
  if (challenge.state == closed) return;
  while (!context->challenges.push_back(challenge)) context->challenges.erase(0);
  database.tidy(*context);
}

void confirm(Database& database, const Call& call, const services::ConfirmAuthentication& request) {
  const auto id = static_cast<std::uint32_t>(request.auth_ctx_id >> challenge_number_bits);
  const auto number = static_cast<std::uint32_t>(request.auth_ctx_id);
  if (SubscriberContext* context = database.subscribers.find(id)) {
    for (Challenge& challenge : context->challenges) {
      if (challenge.number != number || challenge.amf != call.peer) continue;
      drive(database, call, *context, challenge, request);
      return database.tidy(*context);
    }
  }
  call.refuse(not_found, ProblemCause::context_not_found);
}

void expire_challenges(fsm::Step& step, Database& database, SubscriberContext& context) {
  for (Challenge& challenge : context.challenges) {
    if (challenge.lifetime.fire(step.now)) {
      drive(database, Call{step}, context, challenge, LifetimeExpiry{});
    }
  }
  database.tidy(context);
}

void Database::tidy(SubscriberContext& context) {
  Opt<fsm::Time> earliest;
  for (std::size_t i = context.challenges.size(); i-- > 0;) {
    if (context.challenges[i].state == closed) {
      context.challenges.erase(i);
    } else {
      fsm::consider(earliest, context.challenges[i].lifetime);
    }
  }
  subscribers.schedule(context.id, earliest);
}

}  // namespace n1n2::udm::detail
