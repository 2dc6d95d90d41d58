// What is behind a Simulation: live machines, the messages between them, and the clock.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/sim/simulation.h>

#include "node_host.h"
#include "rules.h"

namespace n1n2::sim::detail {

class Engine final : public View {
 public:
  struct Flight {
    Lane lane;
    fsm::Time sent{};
    fsm::Time due{};
    std::shared_ptr<const Owned<fsm::Input>> input{};
    std::string text{};
  };

  static Engine& of(Simulation& simulation) { return *simulation.engine_; }

  Engine(const Scenario& scenario, const RunOptions& options,
         std::unique_ptr<security::Provider> crypto);

  const Network& network() const override { return scenario_.network; }
  const History& history() const override { return history_; }
  const fsm::Machine& machine(NodeId node) const override { return *machines_[node - 1]; }

  void post(const Lane& lane, const fsm::Input& input, fsm::Duration after);
  void end_set_up();
  void advance(fsm::Duration length);
  void run(Chooser& chooser, Order order, bool with_faults);

  /// Every move that a trace may name, faults included.
  std::vector<Move> all_moves();
  std::string name_of(const Move& move) const;
  void take(const Move& move, Order order);

  bool is_quiescent() const;
  void check(When when);
  void violate(std::string_view invariant, std::string reason);

  const std::vector<Flight>& flights() const { return flights_; }
  const Copies& copies() const { return copies_; }
  security::Provider& crypto() const { return *crypto_; }

 private:
  friend Simulation;

  std::vector<fsm::Duration> waits(fsm::Duration horizon) const;
  fsm::Duration pause() const;
  std::vector<Move> next_moves(Order order);
  void deliver(const Flight& flight, Entry::Kind kind);
  void fire_timer(NodeId node, Entry::Kind kind);
  void fail(fsm::LinkId id);
  void handle(NodeId node, const fsm::Input& input);
  void send(const Sent& sent);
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
  std::vector<Flight> flights_;
  std::map<Lane, fsm::Duration> delays_;
  Copies copies_;
  Budget budget_;
  History history_;

  bool setting_up_ = true;
  fsm::Time start_time_;
  std::size_t set_up_entries_ = 0;
  Opt<fsm::Time> goal_time_;
  std::vector<Entry> flow_;
  std::vector<std::string> steps_;
  std::vector<Violation> violations_;
};

}  // namespace n1n2::sim::detail
