// The parts of a network that talk to each other only through its hubs.
//
// A leaf is a group of joined nodes that are not hubs, with all that is in flight to or from them.
// Between two events that the hubs see, each leaf moves by itself. So the search need not
// interleave leaves: for each it keeps the set of situations that the leaf can be in, given what
// the hubs have seen. Every combination of the leaves' situations is then a state of the network,
// and no other is.
#pragma once

#include <compare>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "graph.h"
#include "model.h"
#include "postponement.h"

namespace n1n2::sim::detail {

/// Something that happens to a leaf and that the hubs know of.
struct Event {
  enum class Kind : std::uint8_t {
    own_step,   ///< A step inside the leaf. It is silent unless it is a fault or adds to the
                ///< history.
    hand_over,  ///< The message `value`, to a hub, is delivered, duplicated or lost.
    receive,    ///< A hub sends the message `value`.
    fail,       ///< The link `value` fails.
    restart,    ///< The leaf is known to be in the situation `value`.
  };

  Kind kind{};
  Move::Kind move = Move::Kind::deliver;
  /// For its own step, the history of that step alone.
  std::uint32_t value{};

  bool is_step() const { return kind == Kind::own_step || kind == Kind::hand_over; }
  bool is_fault() const { return move != Move::Kind::deliver; }
  friend auto operator<=>(const Event&, const Event&) = default;
};

class Leaves {
 public:
  /// Leaves count from 1.
  static constexpr std::uint32_t hubs = 0;

  struct Member {
    std::uint32_t situation{};
    /// How many more steps it takes to get there than to the nearest of its set.
    std::uint32_t extra_steps{};
  };
  struct Set {
    std::vector<Member> members;
    std::uint32_t nearest{};
    /// Those with nothing in flight but what waits, or what a hub may let wait.
    std::vector<Member> drained{};
    /// The steps that some member can take, and that are neither silent nor faults.
    std::vector<Event> offers{};
    /// What a member can hand over, each as often as any one member can.
    std::vector<std::uint32_t> for_hubs{};
    std::optional<std::vector<Event>> faults{};
  };
  struct Outcome {
    std::uint32_t set{};
    std::uint32_t steps{};
  };
  struct Way {
    /// The situation before the event.
    std::uint32_t origin{};
    /// The event's own step if it is one, and then the silent ones.
    std::vector<Step> steps;
  };

  /// With no hubs given, all nodes are hubs and there are no leaves.
  Leaves(Model& model, Postponement& postponement, std::span<const NodeId> hub_nodes,
         std::size_t max_situations, std::size_t max_in_flight);

  std::uint32_t count() const { return static_cast<std::uint32_t>(nodes_.size() - 1); }
  const std::vector<NodeId>& nodes_of(std::uint32_t leaf) const { return nodes_[leaf]; }
  std::uint32_t owner_of(NodeId node) const { return owners_[node]; }
  std::uint32_t owner_of(const Lane& lane) const;

  /// A leaf's share of a state.
  std::uint32_t situation_in(const State& state, std::uint32_t leaf);
  /// Writes the states of the situation's nodes into `state`.
  void place(std::uint32_t situation, State& state) const;
  State share_of(std::uint32_t situation) const;

  const Set& set(std::uint32_t id) const { return sets_[id]; }
  /// The faults that can strike some member. Most sets are reached with none left in the budget.
  const std::vector<Event>& faults_of(std::uint32_t set);
  /// Where an event leads a set, with all the silent steps that may follow.
  Outcome after(std::uint32_t set, const Event& event);
  /// A shortest way to one member of that outcome.
  Way way_to(std::uint32_t target, std::uint32_t set, const Event& event);

  std::size_t situation_count() const { return situations_.size(); }
  bool is_cut_short() const { return cut_short_; }
  bool has_silent_loop() const { return !silent_.find_loop().empty(); }

 private:
  struct Edge {
    Event event;
    Step step;
    std::uint32_t next{};
  };
  struct Situation {
    std::uint32_t leaf{};
    bool is_drained = false;
    std::vector<Edge> edges{};
  };
  /// How a situation was reached: by a silent step from `from`, or by the event.
  struct Arrival {
    std::uint32_t steps{};
    std::uint32_t from{};
    Opt<Step> step{};
    bool is_silent = false;
  };
  using Arrivals = std::map<std::uint32_t, Arrival>;

  Edge take(const Move& move, const State& state, std::uint32_t leaf);
  const std::vector<Edge>& edges_of(std::uint32_t id);
  const std::vector<Edge>& fault_edges_of(std::uint32_t id);
  Arrivals seeds(std::uint32_t set, const Event& event);
  Arrivals reach(std::uint32_t set, const Event& event);
  Set make_set(std::vector<Member> members, std::uint32_t nearest) const;
  Event silence() const { return {.value = model_.empty_history()}; }

  Model& model_;
  Postponement& postponement_;
  std::size_t max_situations_;
  std::size_t max_in_flight_;
  bool cut_short_ = false;
  std::vector<std::uint32_t> owners_;
  std::vector<std::vector<NodeId>> nodes_;

  Interner situation_ids_;
  std::deque<Situation> situations_;
  std::map<std::uint32_t, std::vector<Edge>> fault_edges_;
  Graph silent_;
  Interner set_ids_;
  std::deque<Set> sets_;
  std::map<std::pair<std::uint32_t, Event>, Outcome> outcomes_;
};

}  // namespace n1n2::sim::detail
