// Brings the contacts that IMS holds into line with the addresses' uses, a REGISTER at a time
// (RFC 3261 §10.2).
#include "scope.h"

namespace n1n2::ims::detail {
namespace {

const ContactState* contact_at(const State& state, const TransportAddress& address) {
  return find(state.contacts, &ContactState::address, address);
}

bool has_live_contact(const State& state) {
  return std::ranges::any_of(state.contacts,
                             [&](const ContactState& each) { return is_live(state, each); });
}

const ContactState* first_stale_contact(const State& state) {
  const auto* found = std::ranges::find_if(
      state.contacts, [&](const ContactState& each) { return !is_live(state, each); });
  return found != state.contacts.end() ? found : nullptr;
}

void erase_contact(State& state, const TransportAddress& address) {
  erase_if(state.contacts, [&](const ContactState& each) { return each.address == address; });
}

/// Without room a stale contact is forgotten, and IMS keeps it until it expires.
void add_contact(State& state, const RegisterDue& request) {
  const ContactState* stale = first_stale_contact(state);
  if (state.contacts.size() == state.contacts.capacity() && stale != nullptr)
    state.contacts.erase(static_cast<std::size_t>(stale - state.contacts.begin()));
  (void)state.contacts.push_back({request.source, request.registration, request.p_cscf});
}

Mode mode_of(const Scope& scope, const AddressState& held) {
  return advice_of(held).mode.value_or(held.decision->mode.value_or(scope.config.mode));
}

/// The next address to register. One that replaces others spares them their own REGISTER.
const AddressState* next_candidate(const Scope& scope) {
  const AddressState* next = nullptr;
  for (const AddressState& held : scope.state.addresses) {
    if (!is_for_registration(held) || contact_at(scope.state, held.address) != nullptr ||
        !p_cscf_for(scope.state, held)) {
      continue;
    }
    if (next == nullptr || mode_of(scope, held) == Mode::replace) next = &held;
  }
  return next;
}

/// The retiring addresses, or if there are none, all that came or were registered before it.
SmallList<TransportAddress, 8> displaced_by(const State& state, const AddressState& successor) {
  SmallList<TransportAddress, 8> retiring;
  SmallList<TransportAddress, 8> earlier;
  for (const AddressState& held : state.addresses) {
    if (&held == &successor || !is_for_registration(held)) continue;
    if (is_retiring(state, held)) (void)retiring.push_back(held.address);
    if (&held < &successor || contact_at(state, held.address) != nullptr)
      (void)earlier.push_back(held.address);
  }
  return retiring.empty() ? earlier : retiring;
}

RegistrationState& registration_of(State& state, const ContactState& contact) {
  return *find(state.registrations, &RegistrationState::id, contact.registration);
}

/// Each of the others has a contact, so there is room for one more.
RegistrationState& open_registration(State& state, bool parallel) {
  (void)state.registrations.push_back({.id = ++state.last_registration, .parallel = parallel});
  return state.registrations[state.registrations.size() - 1];
}

RegistrationState& registration_for(State& state, Mode mode, const Attempt& attempt) {
  if (state.contacts.empty()) return open_registration(state, false);
  for (const TransportAddress& address : attempt.displaced) {
    if (const ContactState* old = contact_at(state, address)) return registration_of(state, *old);
  }
  if (!has_live_contact(state)) return registration_of(state, state.contacts[0]);
  // One with a reg-id has a single contact (RFC 5626 §4.2.1).
  RegistrationState* plain = find(state.registrations, &RegistrationState::parallel, false);
  return mode != Mode::parallel && plain != nullptr ? *plain : open_registration(state, true);
}

/// The request names every contact of the registration, to keep it or to remove it.
void send(Scope& scope, RegistrationState& registration, const AddressState& source,
          const TransportAddress& p_cscf, Attempt attempt) {
  State& state = scope.state;
  RegisterDue& request = attempt.request;
  request = {.registration = registration.id,
             .cseq = ++registration.cseq,
             .source = source.address,
             .session = source.session,
             .p_cscf = p_cscf};
  if (registration.parallel) request.reg_id = registration.id;
  for (const ContactState& contact : state.contacts) {
    if (contact.registration != registration.id) continue;
    ContactField field = {
        contact.address,
        !is_live(state, contact) || std::ranges::count(attempt.displaced, contact.address) != 0};
    if (!field.removed)
      field.anchor =
          advice_of(*find(state.addresses, &AddressState::address, contact.address)).anchor;
    (void)request.contacts.push_back(field);
  }
  if (attempt.adds)
    (void)request.contacts.push_back({source.address, false, advice_of(source).anchor});
  state.attempt = attempt;
  scope.emit(request);
}

bool register_address(Scope& scope, const AddressState& held) {
  State& state = scope.state;
  const bool is_initial =
      !has_live_contact(state) &&
      (state.contacts.empty() || held.decision->reason == Reason::first_address);
  if (is_initial && !passes(scope.config.gate, state.conditions.value_or(scope.config.conditions),
                            {.voice_over_ps = state.voice_over_ps, .session = true})) {
    return false;
  }
  const Mode mode = mode_of(scope, held);
  Attempt attempt = {.adds = true};
  if (mode == Mode::replace) attempt.displaced = displaced_by(state, held);
  send(scope, registration_for(state, mode, attempt), held, *p_cscf_for(state, held), attempt);
  return true;
}

/// From one of its own contacts, or else from any other, and through that one's P-CSCF.
void update(Scope& scope, RegistrationState& registration) {
  State& state = scope.state;
  const ContactState* source = nullptr;
  for (const ContactState& contact : state.contacts) {
    if (!is_live(state, contact)) continue;
    if (source == nullptr ||
        (source->registration != registration.id && contact.registration == registration.id)) {
      source = &contact;
    }
  }
  if (source == nullptr) return;
  send(scope, registration, *find(state.addresses, &AddressState::address, source->address),
       source->p_cscf, {});
}

// TS 24.229 §5.1.1.4.1.
fsm::Duration refresh_time(std::uint32_t expires_seconds) {
  constexpr std::uint32_t margin_seconds = 600;
  return fsm::seconds(expires_seconds > 2 * margin_seconds ? expires_seconds - margin_seconds
                                                           : std::max(expires_seconds / 2, 1U));
}

void accept(Scope& scope, const Attempt& attempt, const RegisterAnswered& answer) {
  State& state = scope.state;
  for (const ContactField& field : attempt.request.contacts) {
    if (field.removed) erase_contact(state, field.address);
  }
  if (attempt.adds) add_contact(state, attempt.request);
  for (const TransportAddress& address : attempt.displaced)
    demote(scope, address, Reason::replaced);
  RegistrationState& registration =
      *find(state.registrations, &RegistrationState::id, answer.registration);
  registration.refresh.start(scope.now, refresh_time(answer.expires_seconds));
  registration.refresh_due = false;
  state.retry.stop();
  take_advice(scope, {.source = Source::ims}, read_policy(scope, answer.policy));
}

// A registrar applies all of a request or none of it (RFC 3261 §10.3).
void take_rejection(Scope& scope, const Attempt& attempt) {
  State& state = scope.state;
  if (attempt.adds) {
    demote(scope, attempt.request.source, Reason::rejected);
    if (!has_live_contact(state) && !state.retry.running)
      state.retry.start(scope.now, scope.config.retry);
    return;
  }
  // What could not be removed will expire. What could not be refreshed is registered anew.
  const bool was_refresh =
      find(state.registrations, &RegistrationState::id, attempt.request.registration)->refresh_due;
  for (const ContactField& field : attempt.request.contacts) {
    if (field.removed || was_refresh) erase_contact(state, field.address);
  }
}

}  // namespace

bool is_live(const State& state, const ContactState& contact) {
  const AddressState* held = find(state.addresses, &AddressState::address, contact.address);
  return held != nullptr && is_for_registration(*held);
}

void take_answer(Scope& scope, const RegisterAnswered& answer) {
  State& state = scope.state;
  if (!state.attempt || state.attempt->request.registration != answer.registration ||
      state.attempt->request.cseq != answer.cseq || answer.status < 200) {
    return;
  }
  const Attempt attempt = *state.attempt;
  state.attempt.reset();
  if (answer.status < 300) return accept(scope, attempt, answer);
  take_rejection(scope, attempt);
}

void expire_registrations(Scope& scope) {
  if (scope.state.retry.fire(scope.now)) scope.state.retry.stop();
  for (RegistrationState& registration : scope.state.registrations) {
    if (registration.refresh.fire(scope.now)) registration.refresh_due = true;
  }
}

// IMS may or may not have obeyed it. So what it added has to be removed, and what it removed has to
// be registered again.
void drop_hopeless_attempt(Scope& scope) {
  State& state = scope.state;
  if (!state.attempt ||
      find(state.addresses, &AddressState::address, state.attempt->request.source) != nullptr) {
    return;
  }
  for (const ContactField& field : state.attempt->request.contacts) {
    if (field.removed && is_live(state, {field.address})) erase_contact(state, field.address);
  }
  if (state.attempt->adds) add_contact(state, state.attempt->request);
  state.attempt.reset();
}

void pursue_registration(Scope& scope) {
  State& state = scope.state;
  if (state.attempt) return;
  erase_if(state.registrations, [&](const RegistrationState& each) {
    return find(state.contacts, &ContactState::registration, each.id) == nullptr;
  });
  const AddressState* candidate = next_candidate(scope);
  if (candidate != nullptr && register_address(scope, *candidate)) return;
  if (const ContactState* stale = first_stale_contact(state))
    return update(scope, registration_of(state, *stale));
  if (RegistrationState* due = find(state.registrations, &RegistrationState::refresh_due, true))
    update(scope, *due);
}

}  // namespace n1n2::ims::detail
