// Sorts the inputs. After each, the addresses are classified again and the registrations follow.
#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>

#include "scope.h"

namespace n1n2::ims {

using n1n2::detail::invalid;
using namespace detail;

namespace {

bool take(Scope& scope, const fsm::Input& input) {
  if (const auto* support = input.as<VoiceSupport>()) {
    scope.state.voice_over_ps = support->indicated;
  } else if (const auto* opened = input.as<SessionOpened>()) {
    open_session(scope, *opened);
  } else if (const auto* changed = input.as<SessionChanged>()) {
    change_session(scope, *changed);
  } else if (const auto* closed = input.as<SessionClosed>()) {
    close_session(scope, closed->id);
  } else if (const auto* received = input.as<AdvertisementReceived>()) {
    take_advertisement(scope, *received);
  } else if (const auto* command = input.as<SetConditions>()) {
    scope.state.conditions = command->conditions;
  } else if (const auto* policy = input.as<ApplyPolicy>()) {
    take_advice(scope, {.source = Source::policy}, policy->block);
  } else if (const auto* answer = input.as<RegisterAnswered>()) {
    take_answer(scope, *answer);
  } else if (input.as<fsm::Tick>() != nullptr) {
    expire_addresses(scope);
    expire_registrations(scope);
  } else {
    return false;
  }
  return true;
}

template <class Elements, class Member>
bool are_distinct(const Elements& elements, Member member) {
  return std::ranges::all_of(elements, [&](const auto& each) {
    return std::ranges::count(elements, each.*member, member) == 1;
  });
}

}  // namespace

Status check(const Config& config) {
  if (const Status carriers = check(config.carriers); !carriers)
    return Error(carriers.error()).inside("carriers");
  for (const address_policy::Rule& rule : config.rules) {
    if (!is_valid(rule))
      return invalid("rules", "each needs a prefix to use, and words without ';'");
  }
  if (std::min({config.hint_window, config.scope_patience, config.retry}) <= fsm::Duration::zero())
    return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
  return fsm::check_bounds(reflect::ref(config));
}

Status check(const State& state) {
  const auto is_whole = [&](const AddressState& held) {
    return is_valid(packets::Prefix{held.address}) &&
           find(state.sessions, &SessionState::id, held.session) != nullptr;
  };
  const auto is_open = [&](std::uint32_t id) {
    return find(state.registrations, &RegistrationState::id, id) != nullptr;
  };
  const auto was_given_out = [&](std::uint32_t id) { return id <= state.last_registration; };
  return fsm::require(
      "State", {{are_distinct(state.sessions, &SessionState::id) &&
                     are_distinct(state.addresses, &AddressState::address) &&
                     are_distinct(state.registrations, &RegistrationState::id),
                 "a session, an address or a registration is there twice"},
                {std::ranges::all_of(state.addresses, is_whole),
                 "an address needs one family, and a session"},
                {std::ranges::all_of(state.contacts, is_open, &ContactState::registration) &&
                     (!state.attempt || is_open(state.attempt->request.registration)),
                 "a contact or a request has no registration"},
                {std::ranges::all_of(state.registrations, was_given_out, &RegistrationState::id),
                 "a registration's number has yet to be given out"}});
}

bool handle(const Config& config, State& state, fsm::Time now, const fsm::Input& input,
            fsm::Outbox& outbox) {
  Scope scope = {config, state, now, outbox};
  const Steering before = steering_of(config, state);
  if (!take(scope, input)) return false;
  drop_hopeless_attempt(scope);
  classify(scope);
  if (const Steering after = steering_of(config, state); after != before)
    scope.emit(SteeringChanged{after});
  pursue_registration(scope);
  return true;
}

Opt<fsm::Time> next_deadline(const State& state) {
  Opt<fsm::Time> earliest;
  for (const SessionState& session : state.sessions) consider(earliest, session.lifetime);
  for (const AddressState& held : state.addresses) {
    consider(earliest, held.lifetime);
    consider(earliest, held.window);
  }
  for (const EarlyAdvice& early : state.early) consider(earliest, early.expiry);
  for (const RegistrationState& each : state.registrations) consider(earliest, each.refresh);
  consider(earliest, state.retry);
  return earliest;
}

}  // namespace n1n2::ims
