// The searches behind what docs/session-race.md claims, and those of every other scenario.
#pragma once

#include <set>
#include <string>
#include <vector>

#include <n1n2/sim.h>

namespace n1n2::verify {

struct Case {
  std::string group{};
  std::string scenario{};
  /// What it varies, in a few words.
  std::string variant;
  sim::ScenarioOptions options{};
  sim::Faults faults{};
  /// Exactly the invariants that the search must find violated.
  std::set<std::string> violated{};
  /// Whether the tests run it too.
  bool quick = false;
};

std::vector<Case> all_cases();

}  // namespace n1n2::verify
