// A scenario as a graph of small numbered states, for the search.
//
// Machines' states, messages and histories are interned, and what a machine does with a message in
// a state is remembered. Every machine runs at one frozen time. When a timer fires, time passes by
// moving all deadlines closer, so states that differ only in how late it is are the same state.
#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "canonical.h"
#include "engine.h"
#include "interner.h"

namespace n1n2::sim::detail {

struct Flight {
  Lane lane;
  std::uint32_t message{};
};

struct State {
  /// The number of the history, and then that of each node's state, so a NodeId is an index.
  std::vector<std::uint32_t> parts;
  Budget budget{};
  /// Within a lane that keeps no order, sorted by number.
  std::vector<Flight> flights{};
  /// Of the time that the scenario lets pass.
  fsm::Duration time_left{};
};

/// A move that names its message by number, not by place, and so means the same in any state.
using Step = Move;

inline Step step_of(const Move& move, const State& state) {
  return {move.kind, move.takes_flight() ? state.flights[move.target].message : move.target};
}

class Model {
 public:
  static constexpr std::size_t history_part = 0;

  /// Starts where `run`, which it borrows, has got to.
  Model(const Scenario& scenario, const Engine& run, fsm::Time now, std::uint64_t seed,
        const Faults& faults);

  const State& initial() const { return initial_; }
  /// The moves, faults included, in which no time passes. Only the timers of `nodes` count.
  void moves_of(const State& state, std::span<const NodeId> nodes, std::vector<Move>& moves);
  /// The ordinary moves of a state with nothing in flight. There are none if it is quiescent.
  void moves_when_drained(const State& state, std::vector<Move>& moves);
  void apply(const Move& move, State& state);

  // What moves are made of.
  void post(const Flight& flight, State& state) const;
  void deliver(NodeId node, std::uint32_t message, State& state);
  void fail(fsm::LinkId link, State& state);
  void add_history(std::uint32_t later, State& state);

  static void pack(const State& state, std::string& bytes);
  void unpack(std::string_view bytes, State& state) const;

  const Network& network() const { return scenario_.network; }
  const History& history(std::uint32_t id) const { return *histories_[id]; }
  /// Valid until this node is next asked for in another state.
  const fsm::Machine& machine(NodeId node, std::uint32_t state);
  std::uint32_t empty_history() const { return empty_history_; }
  Flight flight_of(std::uint32_t message) const { return {lanes_[message], message}; }
  std::string_view input_of(std::uint32_t message) const;

  std::uint64_t machine_steps() const { return reactions_.size(); }
  /// An error once a machine has failed to load a state that it saved.
  const Parsed<void>& status() const { return status_; }

 private:
  struct NodeStates {
    Interner states;
    std::vector<fsm::Duration> waits;
    /// Empty if the node has no tuner.
    std::vector<Tuning> tunings;
    std::uint32_t tick{};
    std::map<std::pair<std::uint32_t, fsm::Duration>, std::uint32_t> aged;
    std::unique_ptr<fsm::Machine> loaded;
    std::uint32_t loaded_state{};
  };
  struct Departure {
    Flight flight;
    /// It leaves only if this reaches the UE.
    Opt<Broadcast> broadcast{};
  };
  struct Reaction {
    std::uint32_t next_state{};
    std::vector<Departure> sent;
    /// Of this step alone.
    std::uint32_t history{};
  };

  std::uint32_t intern_state(NodeId node, const fsm::Machine& machine, fsm::Duration elapsed = {});
  Flight intern_message(const Lane& lane, const fsm::Input& input);
  std::uint32_t intern_history(const History& history);

  fsm::Duration wait_of(NodeId node, const State& state, fsm::Duration horizon) const;
  Reaction& reaction_to(NodeId node, std::uint32_t state, std::uint32_t message);
  void age(NodeId node, fsm::Duration elapsed, State& state);
  void fail_call(const Flight& call, State& state);
  void doom(const Flight& request, bool silent, State& state);
  void fire_timer(NodeId node, bool early, State& state);
  /// The first reason stands.
  void give_up(std::string reason);

  const Scenario& scenario_;
  const Copies& copies_;
  fsm::Time now_;
  /// None if the scenario lets time pass, since any timer may then come to matter.
  Opt<fsm::Time> horizon_;
  std::set<Medium> faulty_media_;
  NodeHost host_;
  Parsed<void> status_;

  std::deque<NodeStates> nodes_;
  Interner messages_;
  std::vector<Lane> lanes_;
  std::map<History, std::uint32_t> history_ids_;
  std::vector<const History*> histories_;
  absl::flat_hash_map<std::pair<std::uint32_t, std::uint32_t>, std::uint32_t> joined_histories_;
  std::uint32_t empty_history_{};
  std::map<Lane, std::pair<Flight, Flight>> downs_and_ups_;
  /// By a node's state and a message, which implies the node.
  absl::flat_hash_map<std::uint64_t, Reaction*> reactions_by_cause_;
  std::deque<Reaction> reactions_;

  State initial_;
  std::vector<fsm::Duration> waits_;
};

}  // namespace n1n2::sim::detail
