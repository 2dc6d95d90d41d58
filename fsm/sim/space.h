// The graph that a search walks. Its states are those of the model, except that each node of a leaf
// holds the number of its leaf's set, and only the hubs' share of the flights is there.
#pragma once

#include <functional>
#include <vector>

#include "leaves.h"

namespace n1n2::sim::detail {

/// One situation for each leaf, by its number. Place 0 is not used.
using Choice = std::vector<std::uint32_t>;

struct Transition {
  struct LeafEvent {
    std::uint32_t leaf{};
    std::uint32_t set_before{};
    Event event{};
  };

  State next;
  /// The fewest steps of the network that it stands for.
  std::uint32_t steps{};
  /// The step that starts it, unless that is the first of the events.
  Opt<Step> step{};
  std::vector<LeafEvent> events{};
  /// If time passes: the situations in which the leaves had come to rest, and the deliveries that
  /// had waited until then.
  Choice drained{};
  std::vector<Step> postponed{};
};

class Space {
 public:
  /// `whole` has the real states of all nodes.
  using VisitChoice =
      std::function<void(const State& whole, const Choice& choice, std::uint32_t extra_steps)>;
  using VisitTransition = std::function<void(const Transition& transition)>;

  Space(Model& model, Postponement& postponement, Leaves& leaves)
      : model_(model), postponement_(postponement), leaves_(leaves) {}

  /// From nowhere to the first state.
  const Transition& start();
  /// Visits each transition from a state, and each quiescent state that it stands for.
  void expand(const State& state, const VisitTransition& visit, const VisitChoice& at_rest);
  /// Visits each combination of the situations of those leaves that have one of these parts. The
  /// other leaves are in their nearest.
  void for_each_choice(const State& state, std::span<const std::size_t> parts,
                       const VisitChoice& visit) const;

  /// The network's steps for a transition that ends in `choice`, which becomes the choice before.
  std::vector<Step> steps_of(const Transition& transition, Choice& choice);
  /// The deliveries that are left where all that is in flight has waited.
  std::vector<Step> postponed_in(const State& state, const Choice& choice) const;

 private:
  using Members = std::vector<std::span<const Leaves::Member>>;

  const Leaves::Set& set_in(const State& state, std::uint32_t leaf) const {
    return leaves_.set(state.parts[leaves_.nodes_of(leaf).front()]);
  }
  void combine(const State& state, const Members& members, const VisitChoice& visit) const;

  void begin(const State& state);
  void happen(std::uint32_t leaf, const Event& event);
  void pass_on_flights();
  void split();
  void take_hub_move(const State& state, const Move& move);
  bool take_offer(const State& state, std::uint32_t leaf, const Event& offer);
  std::vector<std::uint32_t> waiting_at_hubs(const State& state);
  void let_time_pass(const State& state, std::span<const std::uint32_t> waiting,
                     const VisitTransition& visit, const VisitChoice& at_rest);

  Model& model_;
  Postponement& postponement_;
  Leaves& leaves_;
  Transition transition_;
  std::vector<Move> moves_;
};

}  // namespace n1n2::sim::detail
