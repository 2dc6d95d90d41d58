// What must have happened in a timed run without faults, and how it must end. Invariants hold of
// every order; an expectation shows that one run did what its scenario is named after.
//
// An Expectation owns its text, and threads may share one.
//
//   const sim::Expectation served = {.in_order = {"UE>gNB ServiceRequest", ">UE ServiceAccept"}};
//   std::cout << sim::unmet(served, scenario, run);
#pragma once

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/sim/simulation.h>

namespace n1n2::sim {

/// A place, and then words that an entry of the flow has, in any order.
///
/// The place is "A>B", "A>" or ">B" for a message, and "A" for that node's event. The words are
/// those of the call flow, `lost` for a message that did not arrive, and `member=value` for any
/// member of an event, however deeply nested.
using Pattern = std::string;

struct Expectation {
  /// Each follows the one before it. Anything may come between them.
  std::vector<Pattern> in_order{};
  /// Pairs such as "UE> ServiceRequest" and "AMF> Paging". Each node sent its message before the
  /// other's reached it, over however many hops, and both did arrive.
  std::vector<std::pair<Pattern, Pattern>> crossings{};
  std::vector<Pattern> never{};
  /// What the scenario's `outcome` says at the end. Empty allows any.
  std::string outcome{};
  /// Each comes just so many times.
  std::vector<std::pair<Pattern, std::size_t>> counts{};
};

/// The first thing that a recorded run has not done since its set-up, or empty text.
std::string unmet(const Expectation& expectation, const Scenario& scenario, const Simulation& run);

}  // namespace n1n2::sim
