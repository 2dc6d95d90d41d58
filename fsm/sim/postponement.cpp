#include "postponement.h"

#include <bitset>

namespace n1n2::sim::detail {
namespace {

/// Among the messages that one node may take next.
using Places = std::bitset<64>;

/// Of one node, that quiet messages lead to. Past it, nothing waits.
constexpr std::size_t max_states = 256;

}  // namespace

// Whom a broadcast reaches depends on the state of a node that has a tuner.
bool Postponement::is_quiet(NodeId node, std::uint32_t state, std::uint32_t message) {
  const Network& network = model_.network();
  if (keeps_order(network, model_.flight_of(message).lane) || network.node(node).tuner)
    return false;
  const Model::Reaction& reaction = model_.reaction_to(node, state, message);
  return reaction.sent.empty() && reaction.history == model_.empty_history() &&
         (model_.has_timer_due(node, state) || !model_.has_timer_due(node, reaction.next_state));
}

bool Postponement::commutes(NodeId node, std::uint32_t state, std::uint32_t quiet,
                            std::uint32_t other) {
  const Model::Reaction& before = model_.reaction_to(node, state, other);
  const Model::Reaction& after =
      model_.reaction_to(node, model_.reaction_to(node, state, quiet).next_state, other);
  return before.sent == after.sent && before.history == after.history &&
         is_quiet(node, before.next_state, quiet) &&
         model_.reaction_to(node, before.next_state, quiet).next_state == after.next_state;
}

// Two quiet messages may matter together where neither does alone. So a message must commute with
// each of the rest after any of the quiet ones.
std::vector<std::uint32_t> Postponement::at(NodeId node, std::uint32_t first,
                                            std::span<const std::uint32_t> messages) {
  if (messages.size() > Places().size()) return {};
  Places stuck;
  std::vector<std::pair<std::uint32_t, Places>> reached = {{first, {}}};
  for (std::size_t i = 0; i < reached.size(); ++i) {
    const auto [state, taken] = reached[i];
    for (std::size_t place = 0; place < messages.size(); ++place) {
      if (taken[place]) continue;
      if (!is_quiet(node, state, messages[place])) {
        stuck.set(place);
        continue;
      }
      for (std::size_t other = 0; other < messages.size() && !stuck[place]; ++other) {
        if (other != place && !taken[other])
          stuck[place] = !commutes(node, state, messages[place], messages[other]);
      }
      const std::pair next(model_.reaction_to(node, state, messages[place]).next_state,
                           Places(taken).set(place));
      if (next.first != state && std::ranges::count(reached, next) == 0) reached.push_back(next);
    }
    if (stuck.count() == messages.size() || reached.size() > max_states) return {};
  }
  for (const auto& [state, taken] : std::span(reached).subspan(1)) {
    std::vector<std::uint32_t>& known = skipped_[{node, first}];
    if (!has(known, state)) known.push_back(state);
  }
  std::vector<std::uint32_t> waiting(messages.begin(), messages.end());
  for (std::size_t place = 0; place < messages.size(); ++place) {
    if (stuck[place]) std::erase(waiting, messages[place]);
  }
  return waiting;
}

std::vector<std::uint32_t> Postponement::among(std::vector<std::uint32_t> messages,
                                               const State& state) {
  std::vector<std::uint32_t> waiting;
  // What the leaves have for the hubs is not among the hubs' flights.
  if (std::max(state.flights.size(), messages.size()) > max_in_flight_) return waiting;
  const auto node_of = [&](std::uint32_t message) { return model_.flight_of(message).lane.to; };
  std::ranges::sort(messages, {}, node_of);
  for (auto first = messages.begin(); first != messages.end();) {
    const NodeId node = node_of(*first);
    const auto last = std::ranges::upper_bound(first, messages.end(), node, {}, node_of);
    std::ranges::copy(at(node, state.parts[node], {first, last}), std::back_inserter(waiting));
    first = last;
  }
  return waiting;
}

std::span<const std::uint32_t> Postponement::skipped(NodeId node, std::uint32_t state) const {
  const auto found = skipped_.find({node, state});
  if (found == skipped_.end()) return {};
  return found->second;
}

}  // namespace n1n2::sim::detail
