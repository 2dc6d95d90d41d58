// What must hold after an MME's restart, in a testbed whose first MME, S-GW and P-GW had the UEs
// before it, and whose second S-GW and P-GW get their new connections.
#pragma once

#include <n1n2/sim/scenarios.h>

namespace n1n2::sim::detail {

/// Adds no-needless-page and new-connection-kept, and the watchers that they need.
void watch_restoration(Experiment& experiment);
/// At rest, each UE has a new connection and nothing is left of its old one.
Invariant restored(const Testbed& testbed);
/// For a crowd that is watched: its figures, its outcome and one-page-each.
void count_pages(Experiment& experiment);

}  // namespace n1n2::sim::detail
