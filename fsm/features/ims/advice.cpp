// Finds the address that a directive or a hint is for, whether it comes before or after it.
#include <ranges>

#include "scope.h"

namespace n1n2::ims::detail {
namespace {

void merge(TransportAddress& into, const TransportAddress& later) {
  if (later.ipv4) into.ipv4 = later.ipv4;
  if (later.ipv6) into.ipv6 = later.ipv6;
}

void merge(Advice& into, const Advice& later) {
  if (later.smf_directive) into.smf_directive = later.smf_directive;
  if (later.other_directive) into.other_directive = later.other_directive;
  if (later.mode) into.mode = later.mode;
  if (later.anchor) into.anchor = later.anchor;
  into.marked = into.marked || later.marked;
  into.hinted = into.hinted || later.hinted;
  merge(into.p_cscf, later.p_cscf);
}

bool is_in(const AddressState& held, const Octets<8>& network) {
  return held.address.ipv6 && packets::network_of(*held.address.ipv6) == network;
}

/// The oldest gives way if there is no room.
void keep_early(Scope& scope, EarlyAdvice early, fsm::Duration patience) {
  auto& all = scope.state.early;
  for (std::size_t i = all.size(); i-- > 0;) {
    if (all[i].scope != early.scope || all[i].session != early.session) continue;
    merge(all[i].advice, early.advice);
    early.advice = all[i].advice;
    all.erase(i);
  }
  early.expiry.start(scope.now, patience);
  if (all.size() == all.capacity()) all.erase(0);
  (void)all.push_back(early);
}

void advise_scope(Scope& scope, const Octets<8>& network, const Advice& advice) {
  if (advice == Advice()) return;
  for (AddressState& held : scope.state.addresses) {
    if (is_in(held, network)) return merge(held.own, advice);
  }
  keep_early(scope, {.scope = network, .advice = advice}, scope.config.scope_patience);
}

void bind_hint(Scope& scope, const Opt<std::uint8_t>& session, const Advice& hint) {
  for (AddressState& held : std::views::reverse(scope.state.addresses)) {
    if (held.window.running && session.value_or(held.session) == held.session)
      return merge(held.own, hint);
  }
  keep_early(scope, {.session = session, .advice = hint}, scope.config.hint_window);
}

void take_steering(Opt<NetworkSteering>& held, const Block& block) {
  if (!block.primary && block.rules.empty()) return;
  if (!held) held.emplace();
  if (block.primary) held->primary = block.primary;
  if (!block.rules.empty()) held->rules = block.rules;
}

}  // namespace

Block read_policy(const Scope& scope, Bytes policy) {
  if (!scope.config.carriers.enabled) return {};
  const Result<Block> block = address_policy::read_block(policy);
  if (!block) scope.discard(block.error().reason());
  return block.value_or({});
}

void take_advice(Scope& scope, const Occasion& occasion, const Block& block, Advice hints) {
  State& state = scope.state;
  SessionState* session = occasion.session;
  take_steering(occasion.source == Source::ims ? state.from_ims : state.from_smf, block);

  merge(hints.p_cscf, {.ipv6 = block.p_cscf});
  hints.hinted = !occasion.at_establishment && (hints.hinted || hints.p_cscf != TransportAddress());
  if (session != nullptr) {
    // The session keeps its original P-CSCF, and takes this one only for a family that has none.
    TransportAddress known = hints.p_cscf;
    merge(known, session->p_cscf);
    session->p_cscf = known;
    // By this a repeat of the first advertisement is told from a hint.
    if (occasion.at_establishment) merge(session->standing.p_cscf, hints.p_cscf);
  }

  Advice advice = {.mode = block.mode, .anchor = block.anchor, .marked = block.marker};
  (occasion.source == Source::smf ? advice.smf_directive : advice.other_directive) =
      block.directive;
  if (const Opt<Octets<8>> network = block.scope ? block.scope : occasion.default_scope) {
    merge(advice, hints);
    return advise_scope(scope, *network, advice);
  }
  merge(session != nullptr ? session->standing : state.standing, advice);
  if (hints.hinted) bind_hint(scope, session != nullptr ? session->id : Opt<std::uint8_t>(), hints);
}

void inherit_advice(Scope& scope, const SessionState& session, AddressState& added) {
  State& state = scope.state;
  added.inherited = state.standing;
  // A further session in a slice is an addition to those that the slice has.
  for (const SessionState& other : state.sessions) {
    if (other.slice == session.slice) merge(added.inherited, other.standing);
  }
  merge(added.inherited, session.standing);
  const bool is_addition = !state.addresses.empty();
  const auto is_for_it = [&](const EarlyAdvice& early) {
    return early.scope ? is_in(added, *early.scope)
                       : is_addition && early.session.value_or(session.id) == session.id;
  };
  for (const EarlyAdvice& early : state.early) {
    if (is_for_it(early)) merge(added.own, early.advice);
  }
  erase_if(state.early, is_for_it);
  if (is_addition) added.window.start(scope.now, scope.config.hint_window);
}

Advice advice_of(const AddressState& held) {
  Advice advice = held.inherited;
  merge(advice, held.own);
  return advice;
}

}  // namespace n1n2::ims::detail
