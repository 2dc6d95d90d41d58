// A breadth-first search of every order in which a scenario's messages can arrive.
//
// It needs machines whose `save` is complete. It borrows the scenario for the length of the call,
// runs on the caller's thread alone, and takes a few hundred bytes for each state.
//
//   auto report = sim::explore(scenario, {.faults = sim::Faults::any(1)});
//   if (report && report->complete && report->counterexamples.empty()) celebrate();
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <vector>

#include <n1n2/sim/scenario.h>

namespace n1n2::sim {

struct SearchCounts {
  /// With the reduction, each stands for many states of the network.
  std::uint64_t states = 0;
  /// With the reduction, the states of the groups of nodes around the hubs.
  std::uint64_t leaf_states = 0;
  std::uint64_t transitions = 0;
  /// How often a machine really ran. Every other transition was remembered.
  std::uint64_t machine_steps = 0;
  std::uint64_t quiescent_states = 0;
  /// The states that were found and are not yet expanded.
  std::uint64_t waiting = 0;
  /// The steps from the start to the furthest state that was expanded.
  std::uint64_t depth = 0;
};

struct SearchOptions {
  /// For the machines' random values.
  std::uint64_t seed = 1;
  Faults faults{};
  /// A search that reaches either limit is not complete.
  std::uint32_t max_states = 30'000'000;
  std::size_t max_in_flight = 256;
  /// Makes use of the scenario's hubs, and puts off deliveries whose order makes no difference. It
  /// changes the counts, and no result. A view's `protected_messages` may then lack the UEs'.
  bool reduce = true;
  bool stop_at_first_violation = false;
  /// Called now and then. False stops the search.
  std::function<bool(const SearchCounts& counts)> progress{};
};

struct Counterexample {
  Violation violation;
  /// A shortest way there, for `Simulation::replay`.
  std::vector<std::string> steps;
};

struct SearchReport {
  SearchCounts counts{};
  /// Every state within the budgets was visited.
  bool complete = false;
  /// One for each invariant that is violated, shortest first.
  std::vector<Counterexample> counterexamples{};
  /// What the scenario's `outcome` says of the quiescent states.
  std::set<std::string> outcomes{};
};

/// Fails if the set-up does, or if a machine acts on something that it does not save.
Parsed<SearchReport> explore(const Scenario& scenario, const SearchOptions& options = {});

}  // namespace n1n2::sim
