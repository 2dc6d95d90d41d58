// What is behind a Simulation: live machines, the messages between them, and the clock.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include <n1n2/sim/simulation.h>

#include "agenda.h"
#include "node_host.h"
#include "rules.h"

namespace n1n2::sim::detail {

class Engine final : public View {
 public:
  using Flight = Agenda::Flight;
  using Ticket = Agenda::Ticket;

  static Engine& of(Simulation& simulation) { return *simulation.engine_; }

  Engine(const Scenario& scenario, const RunOptions& options,
         std::unique_ptr<security::Provider> crypto);

  const Network& network() const override { return scenario_.network; }
  const History& history() const override { return history_; }
  const fsm::Machine& machine(NodeId node) const override { return *machines_[node - 1]; }

  void post(const Lane& lane, const fsm::Input& input, fsm::Duration after);
  void end_set_up();
  /// To quiescence, or in a timed run to `end` if there is one.
  void run(Chooser& chooser, Order order, bool with_faults, Opt<fsm::Time> end = {});

  /// Every move that a trace may name, faults included. They hold until the next step.
  std::vector<Move> all_moves();
  const Flight& flight_of(const Move& move) const { return agenda_[listed_[move.target]]; }
  std::string name_of(const Move& move) const;
  void take(const Move& move, Order order);

  bool is_quiescent() const;
  void check(When when);
  void violate(std::string_view invariant, std::string reason);

  const Agenda& agenda() const { return agenda_; }
  /// How much of the time that the scenario lets pass is still to come.
  fsm::Duration time_left() const { return std::max(passed_at_ - now_, fsm::Duration()); }
  const Copies& copies() const { return copies_; }
  security::Provider& crypto() const { return *crypto_; }

 private:
  friend Simulation;

  /// A cell, one of a UE's Channels, and that UE.
  using Listener = std::tuple<NodeId, Channel, NodeId>;

  fsm::Duration horizon() const { return std::max(scenario_.horizon, time_left()); }
  std::vector<fsm::Duration> waits(fsm::Duration horizon) const;
  std::vector<Move> moves_in_any_order();
  bool step_in_any_order(Chooser& chooser, bool with_faults);
  bool step_in_time(Chooser& chooser, bool with_faults, Opt<fsm::Time> end);
  bool strike_in_time(Chooser& chooser);
  void check_at_rest();
  void catch_up_on_checks();
  void take_flight(Move::Kind kind, Ticket ticket);
  void finish_step();
  void watch(NodeId node);
  void broadcast(const Broadcast& to, const fsm::Input& input);
  void deliver(const Flight& flight, Entry::Kind kind);
  void fire_timer(NodeId node, Entry::Kind kind);
  void fail(fsm::LinkId id);
  void handle(NodeId node, const fsm::Input& input);
  void intervene(NodeId node, const Intervention& intervention);
  void carry_out(NodeId node, const Effects& effects);
  void send(const Lane& lane, const fsm::Input& input);
  Flight make_flight(const Lane& lane, const fsm::Input& input, fsm::Duration after) const;
  void note(const Flight& flight, Entry::Kind kind);
  void watch_goal();

  const Scenario& scenario_;
  RunOptions options_;
  std::unique_ptr<security::Provider> crypto_;
  Plaintexts plaintexts_;
  NodeHost host_;
  std::vector<std::unique_ptr<fsm::Machine>> machines_;

  fsm::Time now_;
  /// How far each node's clock has jumped ahead, through early timers.
  std::vector<fsm::Duration> skews_;
  fsm::Time passed_at_;
  Agenda agenda_;
  /// How many commands have been given to wait for their turn.
  std::uint32_t turns_ = 0;
  /// The flights that the present moves refer to.
  std::vector<Ticket> listed_;
  /// Each node's next timer, on the run's clock.
  std::vector<Opt<fsm::Time>> deadlines_;
  Calendar<NodeId> timers_;
  std::vector<std::pair<NodeId, Channels>> tunings_;
  std::set<Listener> listeners_;
  /// The UEs that have no tuner.
  std::vector<NodeId> untuned_;
  std::map<Lane, fsm::Duration> delays_;
  Copies copies_;
  Budget budget_;
  History history_;

  std::size_t step_count_ = 0;
  std::size_t unchecked_steps_ = 0;
  bool setting_up_ = true;
  fsm::Time start_time_;
  std::size_t set_up_entries_ = 0;
  Opt<fsm::Time> shown_from_;
  Opt<fsm::Time> goal_time_;
  std::vector<Entry> flow_;
  std::vector<std::string> steps_;
  std::vector<Violation> violations_;
};

}  // namespace n1n2::sim::detail
