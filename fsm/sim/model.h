// A scenario as a graph of small numbered states, for the search.
//
// Machines' states, messages and histories are interned, and what a machine does with a message in
// a state is remembered. Every machine runs at one frozen time. When a timer fires, time passes by
// moving all deadlines closer, so states that differ only in how late it is are the same state.
#pragma once

#include <deque>
#include <map>
#include <span>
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

  friend bool operator==(const Flight&, const Flight&) = default;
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

  struct Departure {
    Flight flight;
    /// It leaves only if this reaches the UE.
    Opt<Broadcast> broadcast{};

    friend bool operator==(const Departure&, const Departure&) = default;
  };
  struct Reaction {
    std::uint32_t next_state{};
    std::vector<Departure> sent;
    /// Of this step alone.
    std::uint32_t history{};
  };

  /// Starts where `run`, which it borrows, has got to. With `keeps_ledgers`, what a UE has
  /// protected is part of that UE's state and not of the history, so no other node sees it change.
  Model(const Scenario& scenario, const Engine& run, fsm::Time now, std::uint64_t seed,
        const Faults& faults, bool keeps_ledgers);

  const State& initial() const { return initial_; }
  /// The moves, faults included, in which no time passes. Only the timers of `nodes` count.
  void moves_of(const State& state, std::span<const NodeId> nodes, std::vector<Move>& moves);
  /// The ordinary moves of a state with nothing in flight. There are none if it is quiescent.
  void moves_when_drained(const State& state, std::vector<Move>& moves);
  void apply(const Move& move, State& state);
  /// The messages and ticks that the ordinary ones among `moves` give to nodes.
  std::vector<std::uint32_t> inputs_of(std::span<const Move> moves, const State& state) const;

  // What moves are made of.
  const Reaction& reaction_to(NodeId node, std::uint32_t state, std::uint32_t message);
  bool has_timer_due(NodeId node, std::uint32_t state) const {
    return nodes_[node - 1].waits[state] <= fsm::Duration();
  }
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
  /// Two UEs have used one key and COUNT, which their own ledgers cannot judge.
  bool has_shared_counts() const { return has_shared_counts_; }
  /// An error once a machine has failed to load a state that it saved.
  const Parsed<void>& status() const { return status_; }

 private:
  struct NodeStates {
    /// Each is the number of its ledger, and those of its records, which many states share.
    Interner states;
    Interner records;
    /// Each record as a machine loads it, once that has been needed.
    std::vector<reflect::Ref> read;
    std::vector<fsm::Duration> waits;
    /// Empty if the node has no tuner.
    std::vector<Tuning> tunings;
    std::uint32_t tick{};
    std::map<std::pair<std::uint32_t, fsm::Duration>, std::uint32_t> aged;
    std::unique_ptr<fsm::Machine> loaded;
    std::uint32_t loaded_state{};
  };

  std::uint32_t intern_state(NodeId node, const fsm::Machine& machine, std::uint32_t ledger,
                             fsm::Duration elapsed = {});
  std::uint32_t ledger_of(NodeId node, std::uint32_t state) const;
  /// Moves what a step has protected into the ledger, and returns the new one.
  std::uint32_t enter(NodeId node, std::uint32_t ledger, History& step);
  Status load(NodeStates& known, std::uint32_t state);
  Flight intern_message(const Lane& lane, const fsm::Input& input);
  std::uint32_t intern_history(const History& history);

  fsm::Duration wait_of(NodeId node, const State& state, fsm::Duration horizon) const;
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
  bool keeps_ledgers_;
  bool has_shared_counts_ = false;
  std::map<std::string, NodeId> users_of_counts_;
  NodeHost host_;
  Parsed<void> status_;

  /// For the records that have been read.
  HeapArena arena_{SIZE_MAX};
  Pool pool_;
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
