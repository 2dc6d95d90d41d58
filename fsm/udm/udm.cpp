#include <algorithm>
#include <cassert>
#include <utility>

#include <n1n2/fsm/persistence.h>

#include "database.h"

namespace n1n2::udm {
namespace {

using detail::Database;
using detail::Notice;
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
  const Subscriber old = std::exchange(context->subscriber, subscriber);
  // A USIM refuses an SQN that it has seen.
  context->sqn_used = context->sqn_used && subscriber.sqn <= old.sqn;
  if (context->sqn_used) context->subscriber.sqn = old.sqn;
  if (subscriber.credentials != old.credentials ||
      subscriber.management_field != old.management_field) {
    context->challenges.clear();
    database.tidy(*context);
  }
  if (subscriber.slices != old.slices || subscriber.dnns != old.dnns ||
      subscriber.ue_ambr != old.ue_ambr) {
    update_registration(database, {step}, *context, fsm::trigger(detail::DataChanged{}));
  }
}

void withdraw(fsm::Step& step, Database& database, const Withdraw& command) {
  SubscriberContext* context = database.find(command.supi);
  if (context == nullptr) {
    return step.discard({.supi = command.supi}, "there is no such subscriber");
  }
  update_registration(database, {step}, *context, fsm::trigger(command));
  database.subscribers.erase(context->id);
  database.ids.erase(command.supi);
}

void answer_about(const Supi& supi, Database& database, const detail::Call& call,
                  AnyValue request) {
  SubscriberContext* context = database.find(supi);
  if (context == nullptr) {
    return call.refuse(detail::not_found, services::ProblemCause::user_not_found);
  }
  update_registration(database, call, *context, request);
}

void answer(fsm::Step& step, Database& database, const fsm::CallReceived& received) {
  const detail::Call call = {step, received.peer, received.token};
  const fsm::Request& request = received.request;
  if (const auto* start = request.as<services::Authenticate>()) {
    authenticate(database, call, *start);
  } else if (const auto* confirmation = request.as<services::ConfirmAuthentication>()) {
    continue_authentication(database, call, confirmation->auth_ctx_id, request);
  } else if (const auto* eap = request.as<services::ContinueEap>()) {
    continue_authentication(database, call, eap->auth_ctx_id, request);
  } else if (const auto* registration = request.as<services::RegisterAmf>()) {
    answer_about(registration->supi, database, call, request);
  } else if (const auto* deregistration = request.as<services::DeregisterAmf>()) {
    answer_about(deregistration->supi, database, call, request);
  } else if (const auto* mobility = request.as<services::GetAccessAndMobilityData>()) {
    get_data(database, call, *mobility);
  } else if (const auto* session = request.as<services::GetSessionManagementData>()) {
    get_data(database, call, *session);
  } else if (const auto* vector = request.as<s6a::AuthenticationInformation>()) {
    give_eps_vector(database, call, *vector);
  } else if (const auto* location = request.as<s6a::UpdateLocation>()) {
    answer_about(location->imsi, database, call, request);
  } else if (const auto* purge = request.as<s6a::PurgeUe>()) {
    answer_about(purge->imsi, database, call, request);
  } else if (request) {
    step.unclaimed({}, request);
  } else {
    call.refuse(detail::bad_request, services::ProblemCause::unspecified);
  }
}

void tick(fsm::Step& step, Database& database) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    if (SubscriberContext* context = database.subscribers.due(step.now)) {
      expire_challenges(step, database, *context);
    } else if (Notice* notice = database.notices.due(step.now)) {
      repeat_notice(step, database, *notice);
    } else {
      return;
    }
  }
}

}  // namespace

Status check(const Config& config) {
  if (config.challenge_lifetime <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "it must be positive").inside("challenge_lifetime");
  }
  if (config.notices.timeout <= fsm::Duration::zero() || config.notices.retries == UINT8_MAX) {
    return Error(ErrorCode::invalid_argument, "it needs a timeout, and at most 254 retries")
        .inside("notices");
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
  return fsm::check_bounds(reflect::ref(config));
}

Udm::Udm(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<Database>(config)) {
  assert(check(config));
}

Udm::~Udm() = default;

void Udm::run(fsm::Step& step, const fsm::Input& input) {
  if (const auto* call = input.as<fsm::CallReceived>()) {
    answer(step, *state_, *call);
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    take_reply(step, *state_, *reply);
  } else if (input.as<fsm::Tick>() != nullptr) {
    tick(step, *state_);
  } else if (const auto* added = input.as<Provision>()) {
    provision(step, *state_, added->subscriber);
  } else if (const auto* removed = input.as<Withdraw>()) {
    withdraw(step, *state_, *removed);
  } else {
    step.unclaimed({}, input);
  }
}

Opt<SubscriberView> Udm::subscriber(const Supi& supi) const {
  const SubscriberContext* context = state_->find(supi);
  if (context == nullptr) return {};
  SubscriberView view = {
      .sqn = context->subscriber.sqn,
      .authentications = context->authentications,
      .open_challenges = static_cast<std::size_t>(std::ranges::count(
          context->challenges, detail::ChallengeState::open, &detail::Challenge::state))};
  if (context->registration_state == detail::RegistrationState::registered) {
    view.serving_amf = ServingAmf{context->serving.amf, context->serving.ref, context->guami};
  }
  if (context->location_state == detail::RegistrationState::registered)
    view.serving_mme = context->mme.amf;
  return view;
}

Counts Udm::counts() const { return {.subscribers = state_->subscribers.size()}; }

Opt<fsm::Time> Udm::next_deadline() const {
  return with_features(
      fsm::earlier(state_->subscribers.next_deadline(), state_->notices.next_deadline()));
}

void Udm::save(const std::function<void(reflect::Ref)>& visit) const {
  state_->subscribers.save(visit);
  state_->notices.save(visit);
  save_features(visit);
}

Status Udm::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  if (fsm::Contexts<Notice>::holds(record)) {
    const Result<Notice*> notice = state_->notices.load(record);
    if (!notice) return notice.error();
    state_->notices.schedule(**notice, (*notice)->timer.deadline);
    return {};
  }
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
  static constexpr const fsm::Procedure* all[] = {
      &detail::authentication, &detail::eap_authentication, &detail::amf_registration,
      &detail::mme_registration, &detail::notification};
  return with_features(all);
}

}  // namespace n1n2::udm
