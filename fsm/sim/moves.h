// What must hold of a session that moves between EPS and 5GS.
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/sim/scenarios.h>

namespace n1n2::sim::detail {

struct Mover {
  /// Its places among the testbed's UEs and SMFs.
  std::size_t ue{};
  std::size_t smf{};
  std::uint8_t session{};
  Ipv4Address address{};
  /// All that the UE has in EPS, if that is where it starts.
  SessionSet bearers{};
  /// Those with a guaranteed rate, which the loss of S1 may end, move or no move.
  SessionSet guaranteed{};
};

/// Adds address-kept and, for a UE that starts in EPS, eps-state-whole.
void watch_move(Experiment& experiment, const Mover& mover);

}  // namespace n1n2::sim::detail
