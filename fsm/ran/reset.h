// The handlers of a reset, from the core and from the station (§8.7.4).
#pragma once

#include "station.h"

namespace n1n2::ran::detail {

/// `Wire` gives the messages of the node's protocol their common names.
template <class Node, class Wire>
struct ResetSteps {
  using P = typename Node::Protocol;
  using Scope = LinkScope<Node>;
  using State = decltype(Node::Link::reset);
  using Item = typename Wire::Item;

  // The answer names every item, known or not, and also when two resets cross (§8.7.4.2.1,
  // §8.7.4.4).
  static void obey(Scope& scope, const typename Wire::Reset& reset) {
    typename Wire::Acknowledge acknowledge = {.criticality_diagnostics = scope.diagnostics};
    if (const List<Item>* items = Wire::items_of(reset)) {
      for (const Item& item : *items)
        release_named(scope, Wire::ids_of(item), ReleaseOrigin::reset);
      acknowledge.*Wire::acknowledged = *items;
    } else if (Wire::is_whole(reset)) {
      release_all(scope, ReleaseOrigin::reset);
    } else {
      return scope.send(
          P::indication({}, P::Cause::protocol(P::CauseProtocol::abstract_syntax_error_reject)));
    }
    scope.send(acknowledge);
  }

  static State start(Scope& scope, const gnb::Reset& command) {
    Node& node = scope.node;
    if (const char* reason = bar_to_reset(scope, command)) {
      scope.step.refuse({}, fsm::trigger(command), reason);
      return scope.link.reset;
    }
    if (command.ues.empty()) {
      release_all(scope, ReleaseOrigin::reset);
      node.pool.free(scope.link.reset_items);
      return begin(scope, State::whole);
    }
    const std::size_t first_new = scope.link.reset_items.size;
    for (const fsm::PeerId peer : command.ues) {
      const auto* ue = node.ue_of(peer);
      if (ue == nullptr) continue;  // It was named twice.
      node.pool.push_back(scope.link.reset_items, {ue->*P::core_id, ue->id});
      release_named(scope, {.ran = ue->id}, ReleaseOrigin::reset);
    }
    return begin(scope, State::partial, first_new);
  }

  // It may answer an earlier reset, so it counts only for what it names.
  static State finish(Scope& scope, const typename Wire::Acknowledge& acknowledge) {
    const Opt<List<Item>>& items = acknowledge.*Wire::acknowledged;
    if (scope.link.reset == State::whole) return items ? State::whole : end(scope, true);
    Pool& pool = scope.node.pool;
    for (const Item& item : items.value_or({})) {
      const auto pending = pool.get(scope.link.reset_items);
      const auto found = std::ranges::find_if(
          pending, [&](const auto& each) { return Wire::ids_of(item).ran == each.ran_id; });
      if (found != pending.end()) pool.erase(scope.link.reset_items, found - pending.begin());
    }
    return scope.link.reset_items.empty() ? end(scope, true) : State::partial;
  }

  static State repeat(Scope& scope, const ResetExpiry& /*expiry*/) {
    if (scope.link.reset_timer.expiries > scope.node.config.repeat.retries)
      return end(scope, false);
    return send(scope, scope.link.reset);
  }

  template <class Trigger>
  static State abandon(Scope& scope, const Trigger& /*trigger*/) {
    return end(scope, false);
  }

  /// Sends only what is new. A reset that is pending takes it in, and counts its repeats anew.
  static State begin(Scope& scope, State extent, std::size_t first_new = 0) {
    scope.link.reset_timer.stop();
    return send(scope, extent, first_new);
  }

 private:
  /// A partial reset names the pending items from `first` on.
  static State send(Scope& scope, State extent, std::size_t first = 0) {
    const auto pending = scope.node.pool.get(scope.link.reset_items).subspan(first);
    const std::span<Item> items = scope.step.arena.template make_list<Item>(pending.size());
    for (std::size_t i = 0; i < items.size(); ++i) items[i] = Wire::to_wire(pending[i]);
    scope.send(Wire::reset(items));
    scope.link.reset_timer.restart(scope.step.now, scope.node.config.repeat.timeout);
    return extent;
  }

  static const char* bar_to_reset(const Scope& scope, const gnb::Reset& command) {
    if (scope.link.state != LinkState::ready) return "the link's setup has not succeeded";
    if (!command.ues.empty() && command.ues.size() + scope.link.reset_items.size > Wire::max_items)
      return "a partial reset cannot name so many UEs";
    for (const fsm::PeerId peer : command.ues) {
      const auto* ue = scope.node.ue_of(peer);
      if (ue == nullptr || ue->link != scope.link.id) return "a UE has no connection on this link";
    }
    return nullptr;
  }

  static State end(Scope& scope, bool acknowledged) {
    scope.node.pool.free(scope.link.reset_items);
    scope.link.reset_timer.stop();
    scope.step.emit(gnb::ResetEnded{scope.link.id, acknowledged});
    return State::idle;
  }
};

}  // namespace n1n2::ran::detail
