// Deliveries that a search may put off.
//
// A message is quiet in a state of its node if its lane keeps no order, the node has no tuner, and
// the node then sends nothing, adds nothing to the history and makes no timer due. Most
// acknowledgements are. Such a delivery enables nothing, and can change places with any later step
// of another node and with the failure of a link, since only links that keep order fail.
//
// It waits if it can also change places with each message and tick that its own node may take next,
// now and after any other quiet ones. Then the first step of a run that does not wait can be moved
// to its front, which leaves the run's length and its end as they were. So the search has a twin of
// every run, an endless one included, up to some last deliveries that all wait. Those are made
// before time passes or the state is judged at rest, and `skipped` has the states on their way.
//
// The caller must still let faults strike a message that waits, and must allow no early timer.
#pragma once

#include <span>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "model.h"

namespace n1n2::sim::detail {

class Postponement {
 public:
  /// Nothing waits among more than `max_in_flight` flights or messages, so that a loop which leaves
  /// quiet messages behind still closes. With 0 nothing ever does.
  Postponement(Model& model, std::size_t max_in_flight)
      : model_(model), max_in_flight_(max_in_flight) {}

  /// Those that can wait, of all the `messages` that some nodes may take next, copies and ticks
  /// included.
  std::vector<std::uint32_t> among(std::vector<std::uint32_t> messages, const State& state);
  /// The other states in which a node could have been, while the search had it in this one.
  std::span<const std::uint32_t> skipped(NodeId node, std::uint32_t state) const;

 private:
  bool is_quiet(NodeId node, std::uint32_t state, std::uint32_t message);
  bool commutes(NodeId node, std::uint32_t state, std::uint32_t quiet, std::uint32_t other);
  std::vector<std::uint32_t> at(NodeId node, std::uint32_t first,
                                std::span<const std::uint32_t> messages);

  Model& model_;
  std::size_t max_in_flight_;
  absl::flat_hash_map<std::pair<NodeId, std::uint32_t>, std::vector<std::uint32_t>> skipped_;
};

inline bool has(std::span<const std::uint32_t> numbers, std::uint32_t number) {
  return std::ranges::find(numbers, number) != numbers.end();
}

}  // namespace n1n2::sim::detail
