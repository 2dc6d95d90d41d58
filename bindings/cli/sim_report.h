// What `n1n2 sim` prints and writes.
#pragma once

#include <cstdint>
#include <string>

#include <n1n2/sim.h>

namespace n1n2::cli {

struct SimReport {
  const sim::Experiment& experiment;
  bool is_race = false;
  std::uint64_t seed = 0;
  /// The run that is shown. After a search: its first counterexample, or else a plain run.
  const sim::Simulation& run;
  const sim::SearchReport* search = nullptr;
  sim::Faults faults{};
  bool is_timed = false;
  bool with_set_up = false;
  bool with_events = false;
  bool with_flow = true;
  /// What a timed run without faults should have done, and has not.
  std::string unmet{};
};

/// A name a line, or else a table for each topic.
std::string scenario_list(bool with_purposes);

std::string report_text(const SimReport& report);
std::string report_json(const SimReport& report);

/// Each race under the options, for a range of gNB1's delays.
std::string comparison(const sim::ScenarioOptions& options, std::uint64_t seed, bool as_json);

/// All the bytes that were delivered, set-up included.
void write_capture(const std::string& path, const sim::Simulation& run,
                   const sim::Testbed& testbed);

}  // namespace n1n2::cli
