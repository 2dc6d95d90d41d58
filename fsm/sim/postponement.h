// Deliveries that a search may put off.
//
// A message is quiet in a state of its node if its lane keeps no order, and the node then sends
// nothing, adds nothing to the history and makes no timer due. Most acknowledgements are. Such a
// delivery can change places with any later step of another node. If it can also change places with
// whatever its own node may take next, then every run that has it now has a twin, of the same
// length and with the same end, that has it later. So it waits until the order matters, or until
// nothing else is left.
#pragma once

#include <span>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "model.h"

namespace n1n2::sim::detail {

class Postponement {
 public:
  /// Nothing waits in a state that has more than `max_in_flight` flights, so that a loop which
  /// leaves quiet messages behind still closes. With 0 nothing ever does.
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
