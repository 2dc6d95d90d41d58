#include <algorithm>

#include "database.h"

namespace n1n2::udm {
namespace {

using detail::Database;
using detail::SubscriberContext;

// The number follows from the SUPI, so it does not depend on the order of provisioning.
std::uint32_t free_id(const Database& database, const Supi& supi) {
  std::uint32_t id = 0;
  for (const char digit : supi.digits()) id = id * 10 + static_cast<std::uint32_t>(digit - '0');
  while (database.subscribers.find(id) != nullptr) ++id;
  return id;
}

void provision(fsm::Step& step, Database& database, const Subscriber& subscriber) {
  if (subscriber.supi.empty()) return step.discard({}, "a subscriber needs a SUPI");
  const fsm::Party party = {.supi = subscriber.supi};
  if (subscriber.sqn > security::max_sqn) return step.discard(party, "an SQN has 48 bits");
  SubscriberContext* context = database.find(subscriber.supi);
  if (context == nullptr) {
    if (database.ids.size() >= database.config.max_subscribers) {
      return step.discard(party, "the subscriber database is full");
    }
    context = &database.subscribers.create(free_id(database, subscriber.supi));
    database.ids[subscriber.supi] = context->id;
  }
  context->subscriber = subscriber;
  context->sqn_used = false;
  context->challenges.clear();
  database.tidy(*context);
}

void withdraw(fsm::Step& step, Database& database, const Supi& supi) {
  const SubscriberContext* context = database.find(supi);
  if (context == nullptr) return step.discard({.supi = supi}, "there is no such subscriber");
  database.subscribers.erase(context->id);
  database.ids.erase(supi);
}

void answer(fsm::Step& step, Database& database, const fsm::CallReceived& received) {
  const detail::Call call = {step, received.peer, received.token};
  const fsm::Request& request = received.request;
  if (const auto* start = request.as<services::Authenticate>()) {
    authenticate(database, call, *start);
  } else if (const auto* confirmation = request.as<services::ConfirmAuthentication>()) {
    confirm(database, call, *confirmation);
  } else if (const auto* mobility = request.as<services::GetAccessAndMobilityData>()) {
    get_data(database, call, *mobility);
  } else if (const auto* session = request.as<services::GetSessionManagementData>()) {
    get_data(database, call, *session);
  } else if (request) {
    step.unclaimed({}, request);
  } else {
    call.refuse(detail::bad_request, services::ProblemCause::unspecified);
  }
}

void tick(fsm::Step& step, Database& database) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    SubscriberContext* context = database.subscribers.due(step.now);
    if (context == nullptr) return;
    expire_challenges(step, database, *context);
  }
}

}  // namespace

Status check(const Config& config) {
  if (config.challenge_lifetime <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "it must be positive").inside("challenge_lifetime");
  }
  for (const security::HomeNetworkKey& key : config.home_network_keys) {
    if (key.id == 0 || key.scheme == security::ProtectionScheme::null) {
      return Error(ErrorCode::invalid_argument, "a key needs an identifier from 1, and a profile")
          .inside("home_network_keys");
    }
  }
  if (!std::ranges::all_of(config.serving_networks, &Plmn::is_valid)) {
    return Error(ErrorCode::invalid_argument, "a PLMN is not digits").inside("serving_networks");
  }
  return {};
}

struct Udm::State : Database {
  using Database::Database;
};

Udm::Udm(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<State>(config)) {}

Udm::~Udm() = default;

void Udm::run(fsm::Step& step, const fsm::Input& input) {
  if (const auto* call = input.as<fsm::CallReceived>()) {
    answer(step, *state_, *call);
  } else if (input.as<fsm::Tick>() != nullptr) {
    tick(step, *state_);
  } else if (const auto* added = input.as<Provision>()) {
    provision(step, *state_, added->subscriber);
  } else if (const auto* removed = input.as<Withdraw>()) {
    withdraw(step, *state_, removed->supi);
  } else {
    step.unclaimed({}, input);
  }
}

Opt<SubscriberView> Udm::subscriber(const Supi& supi) const {
  const SubscriberContext* context = state_->find(supi);
  if (context == nullptr) return {};
  return SubscriberView{
      .sqn = context->subscriber.sqn,
      .authentications = context->authentications,
      .open_challenges = static_cast<std::size_t>(std::ranges::count(
          context->challenges, detail::ChallengeState::open, &detail::Challenge::state))};
}

std::size_t Udm::subscriber_count() const { return state_->subscribers.size(); }

Opt<fsm::Time> Udm::next_deadline() const { return state_->subscribers.next_deadline(); }

void Udm::save(const std::function<void(reflect::Ref)>& visit) const {
  state_->subscribers.save(visit);
}

Status Udm::load(reflect::Ref record) {
  if (!fsm::Contexts<SubscriberContext>::holds(record)) {
    return Error(ErrorCode::invalid_argument, "this is not a subscriber's record");
  }
  const Result<SubscriberContext*> context = state_->subscribers.load(record);
  if (!context) return context.error();
  if (!state_->ids.emplace((*context)->subscriber.supi, (*context)->id).second) {
    state_->subscribers.erase((*context)->id);
    return Error(ErrorCode::invalid_state, "this subscriber is there already");
  }
  state_->tidy(**context);
  return {};
}

std::span<const fsm::Procedure* const> Udm::procedures() const {
  static constexpr const fsm::Procedure* all[] = {&detail::authentication};
  return all;
}

}  // namespace n1n2::udm
