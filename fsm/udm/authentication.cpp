// 5G-AKA in the home network (TS 33.501 §6.1.3.2), with one state for each challenge, and the
// keeping of challenges that EAP-AKA' shares. EPS-AKA draws on the same sequence numbers.
#include <algorithm>

#include "database.h"

namespace n1n2::udm::detail {
namespace {

using services::ProblemCause;
using enum ChallengeState;

ChallengeState issue(ChallengeStep& scope, const services::Authenticate& request);
ChallengeState verify(ChallengeStep& scope, const services::ConfirmAuthentication& request);
ChallengeState expire(ChallengeStep& scope, const LifetimeExpiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<issue>({closed}, {open, closed}),
    fsm::row<verify>({open, confirmed}, {confirmed, closed}),
    fsm::row<expire>({open, confirmed}, {closed}),
};

ChallengeState issue(ChallengeStep& scope, const services::Authenticate& request) {
  fsm::Step& step = scope.step;
  const Subscriber& subscriber = scope.context.subscriber;
  Challenge& challenge = scope.challenge;
  security::Sqn sqn{};
  security::Rand rand{};
  if (!scope.draw(sqn, rand)) return closed;
  const auto name = *security::ServingNetworkName::parse(request.serving_network_name.view());
  const security::HomeVector vector = security::make_vector(
      step.crypto, subscriber.credentials, sqn, rand, name, subscriber.management_field);
  challenge.xres_star = vector.xres_star;
  challenge.kseaf = security::derive_kseaf(step.crypto, vector.kausf, name);
  scope.call.answer(services::AuthenticationChallenge{
      .auth_ctx_id = scope.auth_ctx_id(),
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
  scope.note_success();
  scope.call.answer(services::AuthenticationConfirmed{.supi = scope.context.subscriber.supi,
                                                      .kseaf = scope.challenge.kseaf});
  return confirmed;
}

ChallengeState expire(ChallengeStep& /*scope*/, const LifetimeExpiry& /*expiry*/) { return closed; }

bool drive(const Database& database, const Call& call, SubscriberContext& context,
           Challenge& challenge, AnyValue trigger) {
  ChallengeStep scope = {call.step, database.config, context, challenge, call};
  return fsm::dispatch(challenge.eap ? eap_authentication : authentication, challenge.state, scope,
                       trigger);
}

bool may_serve(const Config& config, std::string_view name) {
  const auto parsed = security::ServingNetworkName::parse(name);
  return parsed && (config.serving_networks.empty() ||
                    std::ranges::any_of(config.serving_networks, [&](const Plmn& plmn) {
                      return security::ServingNetworkName(plmn) == *parsed;
                    }));
}

Result<security::Sqn> next_sqn(const Config& config, const SubscriberContext& context) {
  const security::Sqn last = context.subscriber.sqn;
  Result<security::Sqn> next = context.sqn_used ? security::next_sqn(last) : last;
  if (!next || !config.sqn_share) return next;
  const std::uint64_t ahead = context.sqn_used ? 0 : config.sqn_share->head_start;
  const std::uint64_t seq = (*next >> security::sqn_index_bits) + ahead;
  return std::min(seq, security::max_sqn >> security::sqn_index_bits) << security::sqn_index_bits |
         config.sqn_share->index;
}

}  // namespace

constexpr fsm::Procedure authentication =
    fsm::procedure<ChallengeState>("5G-AKA", "TS 33.501 §6.1.3.2", rows);

bool draw_challenge(const Config& config, const Call& call, SubscriberContext& context,
                    security::Sqn& sqn, security::Rand& rand) {
  Subscriber& subscriber = context.subscriber;
  const Result<security::Sqn> next = next_sqn(config, context);
  if (!next) {
    call.refuse(server_error, ProblemCause::unspecified);
    return false;
  }
  sqn = subscriber.sqn = *next;
  context.sqn_used = true;
  call.step.random.fill(
      {fsm::Draw::Purpose::challenge, subscriber.supi, ++context.challenges_issued}, rand);
  return true;
}

bool ChallengeStep::draw(security::Sqn& sqn, security::Rand& rand) {
  if (!draw_challenge(config, call, context, sqn, rand)) return false;
  challenge.lifetime.start(step.now, config.challenge_lifetime);
  return true;
}

// An AUTS that does not verify leaves the SQN alone, and a challenge still follows
// (TS 33.102 §6.3.5).
void take_auts(fsm::Step& step, SubscriberContext& context,
               const services::ResynchronizationInfo& info) {
  Subscriber& subscriber = context.subscriber;
  const Result<security::Sqn> sqn = security::resynchronise(step.crypto, subscriber.credentials,
                                                            subscriber.sqn, info.rand, info.auts);
  if (!sqn) return step.discard({.supi = subscriber.supi}, "AUTS does not verify");
  subscriber.sqn = *sqn;
  context.sqn_used = true;
  step.emit(Resynchronised{.supi = subscriber.supi});
}

// The MME checks RES itself, so nothing is kept of the challenge (TS 33.401 §6.1.1).
void give_eps_vector(Database& database, const Call& call,
                     const s6a::AuthenticationInformation& request) {
  const auto& networks = database.config.serving_networks;
  if (!networks.empty() && std::ranges::count(networks, request.visited_plmn) == 0)
    return call.refuse(forbidden, ProblemCause::serving_network_not_authorized);
  SubscriberContext* context = database.find(request.imsi);
  if (context == nullptr) return call.refuse(not_found, ProblemCause::user_not_found);
  if (request.resynchronization_info)
    take_auts(call.step, *context, *request.resynchronization_info);
  security::Sqn sqn{};
  security::Rand rand{};
  if (!draw_challenge(database.config, call, *context, sqn, rand)) return;
  const Subscriber& subscriber = context->subscriber;
  const security::EpsVector vector =
      security::make_eps_vector(call.step.crypto, subscriber.credentials, sqn, rand,
                                request.visited_plmn, subscriber.management_field);
  s6a::AuthenticationVector answer = {.rand = rand, .autn = vector.autn, .kasme = vector.kasme};
  (void)answer.xres.assign(vector.xres);
  call.answer(answer);
}

void ChallengeStep::note_success() {
  if (challenge.state == confirmed) return;
  ++context.authentications;
  step.emit(Authenticated{.supi = context.subscriber.supi});
}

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

  Challenge challenge = {.number = context->challenges_issued + 1, .amf = call.peer};
  if (context->subscriber.authentication_method == AuthenticationMethod::eap_aka_prime) {
    challenge.eap = EapExchange{};
  }
  if (request.resynchronization_info) {
    take_auts(call.step, *context, *request.resynchronization_info);
  }
  drive(database, call, *context, challenge, fsm::trigger(request));
  if (challenge.state == closed) return;
  while (!context->challenges.push_back(challenge)) context->challenges.erase(0);
  database.tidy(*context);
}

void continue_authentication(Database& database, const Call& call, std::uint64_t auth_ctx_id,
                             AnyValue request) {
  const auto id = static_cast<std::uint32_t>(auth_ctx_id >> number_bits);
  const auto number = static_cast<std::uint32_t>(auth_ctx_id);
  if (SubscriberContext* context = database.subscribers.find(id)) {
    for (Challenge& challenge : context->challenges) {
      if (challenge.number != number || challenge.amf != call.peer) continue;
      if (drive(database, call, *context, challenge, request)) return database.tidy(*context);
    }
  }
  call.refuse(not_found, ProblemCause::context_not_found);
}

void expire_challenges(fsm::Step& step, Database& database, SubscriberContext& context) {
  for (Challenge& challenge : context.challenges) {
    if (challenge.lifetime.fire(step.now)) {
      drive(database, Call{step}, context, challenge, fsm::trigger(LifetimeExpiry{}));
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
  subscribers.schedule(context, earliest);
}

}  // namespace n1n2::udm::detail
