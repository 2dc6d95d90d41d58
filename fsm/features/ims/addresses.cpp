// The UE's addresses as NAS sees them: how they come and go, and what each is reported to be for.
#include "scope.h"

namespace n1n2::ims::detail {
namespace {

using packets::PrefixInformation;

constexpr std::uint8_t network_bits = 64;

AddressState* add_address(Scope& scope, const SessionState& session,
                          const TransportAddress& address) {
  auto& all = scope.state.addresses;
  if (AddressState* known = find(all, &AddressState::address, address))
    return known->session == session.id ? known : nullptr;
  if (all.size() == all.capacity()) {
    scope.discard("the UE has as many IMS addresses as it may");
    return nullptr;
  }
  AddressState added = {.address = address, .session = session.id};
  inherit_advice(scope, session, added);
  (void)all.push_back(added);
  return &all[all.size() - 1];
}

template <class Predicate>
void lose_addresses(Scope& scope, const Predicate& goes) {
  for (const AddressState& held : scope.state.addresses) {
    if (goes(held) && held.decision) scope.emit(AddressLost{held.address});
  }
  erase_if(scope.state.addresses, goes);
}

// RFC 4862 §5.5.3.
bool is_usable(const PrefixInformation& option) {
  constexpr packets::Prefix link_local = {{.ipv6 = Ipv6Address{{0xfe, 0x80}}}, 10};
  const packets::Prefix& prefix = option.prefix;
  return option.autonomous && is_valid(prefix) && prefix.address.ipv6 &&
         prefix.length_bits == network_bits && !contains(link_local, prefix.address) &&
         option.preferred_seconds <= option.valid_seconds;
}

bool retires(const PrefixInformation& option) {
  return option.preferred_seconds == 0 && option.valid_seconds != packets::forever;
}

TransportAddress address_in(const SessionState& session, const PrefixInformation& option) {
  return {.ipv6 = packets::join(packets::network_of(*option.prefix.address.ipv6),
                                *session.interface_id)};
}

// The lifetime is taken however short: RFC 4862's floor of two hours does not apply (TS 23.502
// §4.3.5.3).
AddressState* take_prefix(Scope& scope, const SessionState& session,
                          const PrefixInformation& option) {
  const TransportAddress address = address_in(session, option);
  if (option.valid_seconds == 0) {
    lose_addresses(scope, [&](const AddressState& held) {
      return held.session == session.id && held.address == address;
    });
    return nullptr;
  }
  AddressState* held = add_address(scope, session, address);
  if (held == nullptr) return nullptr;
  held->retiring = retires(option);
  held->lifetime.stop();
  if (option.valid_seconds != packets::forever)
    held->lifetime.start(scope.now, fsm::seconds(option.valid_seconds));
  return held;
}

/// What a block without a scope concerns: the prefix that its advertisement adds or has added, or
/// the one that has taken over from a prefix that it retires.
Opt<Octets<8>> default_scope(const State& state, const SessionState& session,
                             List<PrefixInformation> options) {
  bool limits_one = false;
  const AddressState* repeated = nullptr;
  for (const PrefixInformation& option : options) {
    if (!is_usable(option)) continue;
    limits_one = limits_one || (retires(option) && option.valid_seconds != 0);
    const Octets<8> network = packets::network_of(*option.prefix.address.ipv6);
    if (retires(option) || network == session.first_network) continue;
    const AddressState* held =
        find(state.addresses, &AddressState::address, address_in(session, option));
    if (held == nullptr) return network;
    if (repeated == nullptr || held > repeated) repeated = held;
  }
  if (repeated != nullptr) return packets::network_of(*repeated->address.ipv6);
  Opt<Octets<8>> newest;
  for (const AddressState& held : state.addresses) {
    if (limits_one && held.session == session.id && held.address.ipv6)
      newest = packets::network_of(*held.address.ipv6);
  }
  const auto names_it = [&](const PrefixInformation& option) {
    return is_usable(option) && newest == packets::network_of(*option.prefix.address.ipv6);
  };
  return std::ranges::any_of(options, names_it) ? Opt<Octets<8>>() : newest;
}

void take_route(AddressState& held, const packets::RouteInformation& route) {
  if (route.lifetime_seconds == 0) {
    erase_if(held.routes, [&](const packets::Prefix& known) { return known == route.prefix; });
  } else if (std::ranges::count(held.routes, route.prefix) == 0) {
    (void)held.routes.push_back(route.prefix);
  }
}

/// A route that comes with no prefix, as in a withdrawal, stays with the address that has it. If
/// none has, it is the oldest one's.
AddressState* owner_of(State& state, const SessionState& session, const packets::Prefix& route) {
  AddressState* oldest = nullptr;
  for (AddressState& held : state.addresses) {
    if (held.session != session.id || !held.address.ipv6) continue;
    if (std::ranges::count(held.routes, route) != 0) return &held;
    if (oldest == nullptr) oldest = &held;
  }
  return oldest;
}

Opt<Snssai> slice_of(const State& state, const AddressState& held) {
  return find(state.sessions, &SessionState::id, held.session)->slice;
}

Evidence evidence_for(const Scope& scope, const AddressState& held) {
  const State& state = scope.state;
  const Advice advice = advice_of(held);
  Evidence evidence = {.scoped_smf_directive = held.own.smf_directive,
                       .smf_directive = held.inherited.smf_directive,
                       .other_directive = advice.other_directive,
                       .marked = advice.marked,
                       .other_slice = true,
                       .hinted = advice.hinted,
                       .registers_additions = scope.config.registers_additions};
  // One address takes over from a retiring one: the newest that could.
  bool could_take_over = !is_retiring(state, held);
  for (const AddressState& other : state.addresses) {
    const bool retiring = is_retiring(state, other);
    if (&other > &held && !retiring && !advice_of(other).marked) could_take_over = false;
    if (!is_for_registration(other)) continue;
    if (&other < &held && retiring) evidence.old_address_retiring = true;
    if (slice_of(state, other) == slice_of(state, held)) evidence.other_slice = false;
  }
  evidence.old_address_retiring = evidence.old_address_retiring && could_take_over;
  return evidence;
}

void report(Scope& scope, AddressState& held, const Decision& decision) {
  const bool is_news = !held.decision || held.decision->registers != decision.registers;
  held.decision = decision;
  if (is_news)
    scope.emit(AddressReported{held.address, held.session, uses_of(held), decision.reason});
}

/// Some address must be for registration, or the UE cannot be reached.
void keep_one_for_registration(Scope& scope) {
  State& state = scope.state;
  if (std::ranges::any_of(state.addresses, is_for_registration)) return;
  const bool has_lost_contact = !state.contacts.empty();
  AddressState* best = nullptr;
  for (AddressState& held : state.addresses) {
    if ((held.spent && state.retry.running) || !p_cscf_for(state, held)) continue;
    if (best == nullptr || (is_retiring(state, *best) && !is_retiring(state, held))) best = &held;
  }
  if (best == nullptr) return;
  best->spent = false;
  // An address that has come back is no contact: IMS may have dropped it along with its session.
  erase_if(state.contacts, [&](const ContactState& each) { return each.address == best->address; });
  report(scope, *best,
         {has_lost_contact && best->decision ? Reason::survivor : Reason::first_address, true});
}

}  // namespace

void open_session(Scope& scope, const SessionOpened& opened) {
  auto& sessions = scope.state.sessions;
  close_session(scope, opened.id);
  if (!sessions.push_back({opened.id, opened.slice, opened.interface_id, opened.p_cscf}))
    return scope.discard("the UE has as many IMS sessions as it may");
  SessionState& session = sessions[sessions.size() - 1];
  take_advice(scope, {.session = &session, .at_establishment = true},
              read_policy(scope, opened.policy));
  if (opened.ipv4) add_address(scope, session, {.ipv4 = opened.ipv4});
}

void change_session(Scope& scope, const SessionChanged& changed) {
  SessionState* session = find(scope.state.sessions, &SessionState::id, changed.id);
  if (session == nullptr) return;
  take_advice(scope, {.session = session}, read_policy(scope, changed.policy),
              {.hinted = changed.signalling_qos, .p_cscf = changed.p_cscf});
  if (!changed.retiring) return;
  session->retiring = true;
  if (changed.lifetime_seconds)
    session->lifetime.start(scope.now, fsm::seconds(*changed.lifetime_seconds));
}

void close_session(Scope& scope, std::uint8_t id) {
  State& state = scope.state;
  if (find(state.sessions, &SessionState::id, id) == nullptr) return;
  lose_addresses(scope, [&](const AddressState& held) { return held.session == id; });
  erase_if(state.sessions, [&](const SessionState& session) { return session.id == id; });
  erase_if(state.early, [&](const EarlyAdvice& early) { return early.session == id; });
  if (!state.sessions.empty()) return;
  state.early.clear();
  state.from_smf.reset();
}

void take_advertisement(Scope& scope, const AdvertisementReceived& received) {
  const packets::Advertisement& advertisement = received.advertisement;
  SessionState* session = find(scope.state.sessions, &SessionState::id, received.session);
  if (session == nullptr || !session->interface_id) return;
  const auto* first = std::ranges::find_if(advertisement.prefixes, is_usable);
  const bool is_first = !session->first_network && first != advertisement.prefixes.end();
  if (is_first) session->first_network = packets::network_of(*first->prefix.address.ipv6);

  const Opt<Octets<8>> added = default_scope(scope.state, *session, advertisement.prefixes);
  const Block block =
      read_policy(scope, find_block(advertisement, scope.config.carriers).value_or({}));
  const bool repeats_first = first != advertisement.prefixes.end() && !block.scope &&
                             block.p_cscf == session->standing.p_cscf.ipv6;
  take_advice(scope,
              {.session = session,
               .default_scope = added,
               .at_establishment = (is_first || repeats_first) && !added},
              block);

  Opt<TransportAddress> routed;
  for (const PrefixInformation& option : advertisement.prefixes) {
    const AddressState* held = is_usable(option) ? take_prefix(scope, *session, option) : nullptr;
    if (held != nullptr && !(routed && held->retiring)) routed = held->address;
  }
  for (const packets::RouteInformation& route : advertisement.routes) {
    AddressState* owner = routed ? find(scope.state.addresses, &AddressState::address, *routed)
                                 : owner_of(scope.state, *session, route.prefix);
    if (owner != nullptr) take_route(*owner, route);
  }
}

void expire_addresses(Scope& scope) {
  State& state = scope.state;
  const auto is_due = [&](fsm::Timer timer) { return timer.fire(scope.now); };
  for (std::size_t i = state.sessions.size(); i-- > 0;) {
    if (is_due(state.sessions[i].lifetime)) close_session(scope, state.sessions[i].id);
  }
  lose_addresses(scope, [&](const AddressState& held) { return is_due(held.lifetime); });
  erase_if(state.early, [&](const EarlyAdvice& early) { return is_due(early.expiry); });
  for (AddressState& held : state.addresses) {
    if (is_due(held.window)) held.window.stop();
  }
}

// Late input can bring a registration about, but never undoes one.
void classify(Scope& scope) {
  keep_one_for_registration(scope);
  for (AddressState& held : scope.state.addresses) {
    if (is_for_registration(held) || held.spent) continue;
    const bool has_p_cscf = p_cscf_for(scope.state, held).has_value();
    report(scope, held,
           has_p_cscf ? decide(evidence_for(scope, held)) : Decision{Reason::no_p_cscf});
  }
}

void demote(Scope& scope, const TransportAddress& address, Reason reason) {
  AddressState* held = find(scope.state.addresses, &AddressState::address, address);
  if (held == nullptr) return;
  held->spent = true;
  report(scope, *held, {reason, false});
}

Uses uses_of(const AddressState& held) {
  const bool registers = is_for_registration(held);
  return {.for_media = true,
          .media_only = !registers,
          .not_for_registration = !registers,
          .not_for_signalling = !registers,
          .for_registration = registers,
          .for_signalling = registers};
}

bool is_retiring(const State& state, const AddressState& held) {
  return held.retiring || find(state.sessions, &SessionState::id, held.session)->retiring;
}

Opt<TransportAddress> p_cscf_for(const State& state, const AddressState& held) {
  Opt<TransportAddress> found;
  const auto consider = [&](const TransportAddress& known) {
    if (found) return;
    if (held.address.ipv4 && known.ipv4) found = TransportAddress{.ipv4 = known.ipv4};
    if (held.address.ipv6 && known.ipv6) found = TransportAddress{.ipv6 = known.ipv6};
  };
  consider(held.own.p_cscf);
  consider(find(state.sessions, &SessionState::id, held.session)->p_cscf);
  for (const SessionState& session : state.sessions) consider(session.p_cscf);
  for (const ContactState& contact : state.contacts) consider(contact.p_cscf);
  return found;
}

}  // namespace n1n2::ims::detail
