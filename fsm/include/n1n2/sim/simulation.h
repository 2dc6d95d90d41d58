// One run of a scenario: real machines, joined by encoded bytes and virtual time.
//
// It owns its machines and borrows the scenario. The same scenario, options and choices give the
// same run, byte for byte. One thread uses it at a time.
//
//   auto simulation = sim::Simulation::start(scenario, {.seed = 7});
//   if (!simulation) return simulation.error();
//   simulation->run();
//   for (const sim::Violation& violation : simulation->violations()) report(violation);
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <n1n2/sim/flow.h>
#include <n1n2/sim/scenario.h>

namespace n1n2::sim {

namespace detail {
class Engine;
}

/// Decides all that a run leaves open.
class Chooser {
 public:
  virtual ~Chooser() = default;
  /// A number below `count`, which is at least 2.
  virtual std::size_t choose(std::size_t count) = 0;
};

enum class Order : std::uint8_t {
  /// A message takes its link's delay. Only what falls due together comes in a chosen order.
  timed,
  /// As in a search: any message may come next, and time passes only when none is in flight.
  any,
};

/// What a host does to a machine between two inputs, such as to save or restore it. It is given
/// each shard of a node in turn, and what it leaves in the outbox is sent.
using Intervention =
    std::function<void(NodeId node, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox)>;

struct RunOptions {
  /// For the machines' random values, and for the choices of `run()`.
  std::uint64_t seed = 1;
  Order order = Order::timed;
  Faults faults{};
  /// One step in so many is a fault, while the budget lasts.
  std::size_t fault_odds = 16;
  /// In a timed run, how long a failed link stays down.
  fsm::Duration outage = fsm::milliseconds(500);
  /// A run that takes more violates `settles`.
  std::size_t max_steps = 20'000;
  /// Keeps the flow and the steps' names.
  bool record = true;
  /// The invariants that always hold are checked after one step in so many, and whenever the run
  /// stops. Most look at every UE, so a run with many needs about as many steps between checks.
  std::size_t check_every = 1;
  /// Is given every machine after every step, those of the set-up too.
  Intervention between_steps{};
};

class Simulation {
 public:
  /// Makes the machines and runs the scenario's set-up.
  static Parsed<Simulation> start(const Scenario& scenario, const RunOptions& options = {});
  static Parsed<Simulation> start(const Scenario&& temporary,
                                  const RunOptions& options = {}) = delete;

  Simulation(Simulation&& other) noexcept;
  Simulation& operator=(Simulation&& other) noexcept;
  ~Simulation();

  // What a scenario may do. A search ignores the times, and tries each at every moment.

  /// Copies the input. Commands to one node keep their order.
  void command(NodeId node, const fsm::Input& input, fsm::Duration after = {});
  template <MemberOf<fsm::Input> T>
  void command(NodeId node, const T& input, fsm::Duration after = {}) {
    command(node, fsm::Input(input), after);
  }
  /// Waits, in a search too, until nothing else can happen. Several wait their turns.
  void command_at_rest(NodeId node, const fsm::Input& input);
  template <MemberOf<fsm::Input> T>
  void command_at_rest(NodeId node, const T& input) {
    command_at_rest(node, fsm::Input(input));
  }
  /// An SCTP link fails, outside the budget of faults.
  void fail_link(fsm::LinkId link, fsm::Duration after = {});
  /// Each applies to what `from` sends on the link from now on. No copies is silence.
  void set_delay(fsm::LinkId link, NodeId from, fsm::Duration delay);
  void set_copies(fsm::LinkId link, NodeId from, unsigned copies);
  /// Every timer that falls due within so long from now fires before the run is at rest, even one
  /// beyond the horizon. A search lets as much time pass.
  void let_pass(fsm::Duration length);
  /// Runs to quiescence in time order, with no choices and no faults.
  void settle();
  /// The same, but for just so long, which may be hours. What is then in flight stays in flight.
  void advance(fsm::Duration length);
  /// The rest of the set-up belongs to `flow_after_set_up`, though it still does not branch.
  void show_from_here();

  /// At once. A search or a trace knows nothing of it, unless it is in the set-up.
  void intervene(NodeId node, const Intervention& intervention);

  // Each of these runs the scenario and checks its invariants.

  void run();
  void run(Chooser& chooser);
  /// A timed run, for just so long. The scenario can then look, give more commands and go on.
  void run_for(fsm::Duration length, Chooser& chooser);
  /// Takes these steps and no others. The order must be `any`; the budgets do not apply.
  Parsed<void> replay(std::span<const std::string> steps);

  const View& view() const;
  bool is_quiescent() const;
  /// With those of the set-up.
  std::size_t step_count() const;
  /// The first of each name, in the order in which they were found.
  const std::vector<Violation>& violations() const;

  std::span<const Entry> flow() const;
  /// The part of the flow that follows the set-up.
  std::span<const Entry> flow_after_set_up() const;
  /// When that part began.
  fsm::Time flow_origin() const;
  /// When the set-up ended.
  fsm::Time start_time() const;
  /// From then until the scenario's goal was met for good. None if it is not met.
  Opt<fsm::Duration> time_to_goal() const;
  /// The names of the steps since the set-up, if the order is `any`.
  const std::vector<std::string>& steps() const;

 private:
  friend detail::Engine;
  explicit Simulation(std::unique_ptr<detail::Engine> engine);

  std::unique_ptr<detail::Engine> engine_;
};

}  // namespace n1n2::sim
