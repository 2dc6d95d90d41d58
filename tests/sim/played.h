// A built-in scenario, run to its end.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

#include <n1n2/sim.h>

namespace n1n2::test {

template <class T>
T value_of(reflect::Parsed<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  return *std::move(result);
}

inline std::vector<std::string> violated(const sim::SearchReport& report) {
  std::vector<std::string> names;
  names.reserve(report.counterexamples.size());
  for (const auto& found : report.counterexamples) names.push_back(found.violation.invariant);
  return names;
}

struct Played {
  explicit Played(sim::Experiment plan, const sim::RunOptions& options = {})
      : experiment(std::move(plan)),
        run(value_of(sim::Simulation::start(experiment.scenario, options))) {
    run.run();
  }
  explicit Played(std::string_view name, const sim::ScenarioOptions& race = {},
                  const sim::RunOptions& options = {})
      : Played(value_of(sim::make_experiment(name, race)), options) {}
  Played(const Played&) = delete;
  Played& operator=(const Played&) = delete;

  std::vector<std::string> violated() const {
    std::vector<std::string> names;
    for (const sim::Violation& violation : run.violations()) names.push_back(violation.invariant);
    return names;
  }
  std::string sessions() const { return describe_sessions(run.view(), experiment.testbed); }
  std::string flow() const {
    return to_text(run.flow_after_set_up(), run.view().network(), {.origin = run.start_time()});
  }

  /// "gNB1>AMF UEContextReleaseComplete {2,4}" for each message after the set-up.
  std::vector<std::string> messages() const {
    const sim::Network& network = run.view().network();
    std::vector<std::string> all;
    for (const sim::Entry& entry : run.flow_after_set_up()) {
      if (!entry.is_message()) continue;
      all.push_back(network.node(entry.from).name + ">" + network.node(entry.to).name + " " +
                    entry.text);
    }
    return all;
  }
  /// The place of the first message that holds this text. Throws if there is none.
  std::size_t place_of(std::string_view text) const {
    const std::vector<std::string> all = messages();
    for (std::size_t place = 0; place < all.size(); ++place) {
      if (all[place].find(text) != std::string::npos) return place;
    }
    throw std::runtime_error("no message holds '" + std::string(text) + "' in\n" + flow());
  }

  /// Those of this type that were delivered after the set-up. They borrow from the arena.
  template <class Pdu, class Message>
  std::vector<Message> delivered(sim::Medium medium, Arena& arena) const {
    std::vector<Message> all;
    for (const sim::Entry& entry : run.flow_after_set_up()) {
      if (!entry.is_message() || entry.medium != medium) continue;
      const auto pdu = decode<Pdu>(entry.as<fsm::BytesReceived>()->bytes, arena);
      if (!pdu) throw std::runtime_error(entry.text + ": " + pdu.error().message());
      if (const auto* message = pdu->template as<Message>()) all.push_back(*message);
    }
    return all;
  }

  sim::Experiment experiment;
  sim::Simulation run;
};

}  // namespace n1n2::test
