// A testbed for IMS on a multi-homed session: three UPFs that carry packets, an IMS stub, and a SIP
// side for the UE. docs/multihoming.md has its addresses and its invariants.
//
// A Multihoming is plain data, which threads may read at once. Change its configurations before
// `install`, which copies them.
//
//   sim::Testbed bed = sim::make_testbed({.spare_upfs = 2});
//   sim::Parsed<sim::Multihoming> plan = sim::add_multihoming(bed);
//   sim::Parsed<sim::Scenario> scenario = sim::make_scenario("mine", bed);
//   sim::Parsed<void> installed = sim::install(*plan, bed, *scenario);
#pragma once

#include <array>
#include <string>
#include <vector>

#include <n1n2/anchors.h>
#include <n1n2/sim/records.h>
#include <n1n2/sim/testbed.h>
#include <n1n2/ue_ims.h>

namespace n1n2::sim {

struct Multihoming {
  /// "SIP" and "IMS".
  NodeId phone{};
  NodeId stub{};
  /// The SMF's links to UPF1, which faces the gNB, to UPF2, the first anchor, and to UPF3.
  std::array<fsm::LinkId, 3> upfs{};
  ims::Config ue{};
  anchors::Config smf{};
};

/// Whether the simulator was built with libre, which reads its SIP and SDP.
bool has_sip();

/// For a testbed of 5GS with one UE, one SMF and three UPFs. That SMF then serves "ims" alone.
Parsed<Multihoming> add_multihoming(Testbed& testbed);

/// Gives a scenario of that testbed the features, the two nodes' machines, the invariants
/// no-needless-register, reachable and no-leak, and `describe_ims` as its outcome.
Parsed<void> install(const Multihoming& plan, const Testbed& testbed, Scenario& scenario);

/// What the stub holds, in the order of registration.
std::vector<Binding> bindings_of(const View& view, const Multihoming& plan);
/// "1 registration of 2001:db8:1::1; media-only 2001:db8:2::1; {1} on UPF2 UPF3 behind UPF1"
std::string describe_ims(const View& view, const Multihoming& plan, const Testbed& testbed);

}  // namespace n1n2::sim
