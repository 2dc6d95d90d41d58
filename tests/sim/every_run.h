// The slow way to find every outcome, to judge the search by: each run from its start, on live
// machines, with no state ever saved or compared.
#pragma once

#include <set>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/sim/explorer.h>
#include <n1n2/sim/simulation.h>

namespace n1n2::test {

/// Counts through all sequences of choices, as an odometer does.
class Odometer final : public sim::Chooser {
 public:
  std::size_t choose(std::size_t count) override {
    if (place_ == wheels_.size()) wheels_.emplace_back(0, count);
    return wheels_[place_++].first;
  }

  /// False after the last sequence.
  bool advance() {
    place_ = 0;
    while (!wheels_.empty() && ++wheels_.back().first == wheels_.back().second) wheels_.pop_back();
    return !wheels_.empty();
  }

 private:
  std::vector<std::pair<std::size_t, std::size_t>> wheels_;
  std::size_t place_ = 0;
};

struct EveryRun {
  std::size_t runs = 0;
  std::set<std::string> outcomes;
  std::set<std::string> violated;
};

inline EveryRun every_run(const sim::Scenario& scenario, const sim::Faults& faults = {}) {
  EveryRun all;
  Odometer odometer;
  do {
    auto run = sim::Simulation::start(
        scenario, {.order = sim::Order::any, .faults = faults, .fault_odds = 2, .record = false});
    run->run(odometer);
    ++all.runs;
    all.outcomes.insert(scenario.outcome(run->view()));
    for (const sim::Violation& violation : run->violations()) {
      all.violated.insert(violation.invariant);
    }
  } while (odometer.advance());
  return all;
}

/// All that a complete search says about the network, and nothing about how it got there.
inline std::string findings(const sim::Scenario& scenario, const sim::SearchOptions& options) {
  const auto report = sim::explore(scenario, options);
  if (!report) throw std::runtime_error(report.error().message());
  if (!report->complete) throw std::runtime_error("the search is not complete");
  std::string text = std::to_string(report->counts.quiescent_states) + " quiescent states\n";
  for (const std::string& outcome : report->outcomes) text += outcome + "\n";
  for (const auto& [violation, steps] : report->counterexamples) {
    text += violation.invariant + " in " + std::to_string(steps.size()) + " steps\n";
  }
  return text;
}

}  // namespace n1n2::test
