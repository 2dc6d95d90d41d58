// A small network of our own machines, for 5GS, EPS or both, configured and joined, with the
// invariants that it keeps.
//
// A Testbed is plain data, which threads may read at once. Change any configuration before making
// the scenario, which copies it.
//
//   sim::Testbed testbed = sim::make_testbed({.gnbs = 2});
//   testbed.amfs[0].config.t3550 = fsm::seconds(2);
//   sim::Parsed<sim::Scenario> scenario = sim::make_scenario("mine", testbed);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include <n1n2/amf.h>
#include <n1n2/enb.h>
#include <n1n2/gnb.h>
#include <n1n2/mme.h>
#include <n1n2/sgw.h>
#include <n1n2/sim/policy.h>
#include <n1n2/sim/scenario.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

namespace n1n2::sim {

/// With both, each AMF has N26 to each MME, each gNB is a neighbour of each eNB, and the UEs and
/// the SMFs interwork.
enum class Systems : std::uint8_t { five_gs, eps, both };

struct TestbedOptions {
  /// Each count is brought to at least 1, and to at most 16 for all but the UEs. That of a role
  /// which the systems lack is ignored.
  std::size_t ues = 1;
  std::size_t gnbs = 1;
  /// The nth gNB is on the nth AMF, or on the last.
  std::size_t amfs = 1;
  /// Each serves a data network of its own.
  std::size_t smfs = 1;
  /// One UPF for all the SMFs, instead of one each.
  bool shared_upf = false;
  security::CipheringAlgorithm cipher = security::CipheringAlgorithm::nea0;
  Systems systems = Systems::five_gs;
  /// Each eNB is on every MME, and each S-GW on every MME, SMF and P-GW.
  std::size_t enbs = 1;
  std::size_t mmes = 1;
  std::size_t sgws = 1;
  /// P-GWs that are no SMFs, each with a data network of its own. With both systems there may be
  /// none, since each SMF is a P-GW too.
  std::size_t pgws = 0;
  /// Further UPFs of the first SMF, in 5GS alone.
  std::size_t spare_upfs = 0;
};

template <class Config>
struct Member {
  NodeId node{};
  Config config{};
};

/// Each AMF's gNBs are in one tracking area, and all eNBs in another. Every UE can reach every
/// cell.
struct Testbed {
  /// The nodes of the members below have no machines yet.
  Network network{};
  std::vector<Member<ue::Config>> ues{};
  std::vector<Member<gnb::Config>> gnbs{};
  std::vector<Member<amf::Config>> amfs{};
  /// The SMFs and then the P-GWs, and likewise their user planes.
  std::vector<Member<smf::Config>> smfs{};
  std::vector<Member<upf::Config>> upfs{};
  /// It is the HSS too.
  Member<udm::Config> udm{};
  std::vector<udm::Subscriber> subscribers{};
  std::vector<NodeId> policies{};
  std::vector<Member<enb::Config>> enbs{};
  std::vector<Member<mme::Config>> mmes{};
  std::vector<Member<sgw::Config>> sgws{};
};

Testbed make_testbed(const TestbedOptions& options = {});

/// Adds a Policy node with a link to each AMF and SMF. Their configurations say what they ask it.
NodeId add_policy(Testbed& testbed, Decide decide = {});

/// Lets the gNBs hand over to each other, by Xn or N2. Their cells must not be changed afterwards.
void make_neighbours(Testbed& testbed);

/// With the machines, `standard_invariants`, and a set-up that is `bring_up`. An AMF or an SMF runs
/// as `config.shard.count` shards. Fails if a machine refuses its configuration.
Parsed<Scenario> make_scenario(std::string name, const Testbed& testbed);

/// Provisions the subscribers, and runs NG Setup, S1 Setup, PFCP association and GTP Echo.
Parsed<void> bring_up(Simulation& simulation, const Testbed& testbed);

struct Address {
  NodeId node{};
  /// The one by which PFCP or GTPv2-C names it, which a capture must give it too.
  Opt<Ipv4Address> own{};
};

/// Of each node that sends bytes.
std::vector<Address> addresses_of(const Testbed& testbed);

/// The UE's SUPI, or its stand-in if an AMF has let it in for an emergency without proof.
Supi supi_in_network(const View& view, const Testbed& testbed, std::size_t ue = 0);

/// Where a session's downlink goes.
struct SessionPath {
  std::uint8_t id{};
  NodeId smf{};
  smf::SessionView at_smf{};
  upf::Route at_upf{};
  /// The gNB that has the UPF's tunnel open, for this UE and session.
  Opt<NodeId> gnb{};

  bool is_active() const { return gnb && at_smf.up_cnx_state == services::UpCnxState::activated; }
};

/// The sessions that the SMFs hold for a UE, by ID. `ue` counts in `testbed.ues` from 0.
std::vector<SessionPath> session_paths(const View& view, const Testbed& testbed,
                                       std::size_t ue = 0);
/// Those that are active with a tunnel to the gNB or the eNB in whose cell the UE is.
SessionSet active_sessions(const View& view, const Testbed& testbed, std::size_t ue = 0);
/// "{1,3} active at gNB2; {2,4} inactive"
std::string describe_sessions(const View& view, const Testbed& testbed, std::size_t ue = 0);

/// Where an EPS bearer's downlink goes from its S-GW.
struct BearerPath {
  NodeId sgw{};
  sgw::BearerView at_sgw{};
  /// The S-GW has kept it over the restart of its MME.
  bool kept = false;
  /// The eNB that has the S-GW's tunnel open, for this UE and bearer.
  Opt<NodeId> enb{};
};

/// The bearers that the S-GWs hold for a UE.
std::vector<BearerPath> bearer_paths(const View& view, const Testbed& testbed, std::size_t ue = 0);
/// "bearers {5,6} active at eNB2; S-GW1 keeps {5}"
std::string describe_bearers(const View& view, const Testbed& testbed, std::size_t ue = 0);

/// What a UE that interworks has, with each flow as PSI:QFI:
/// "EPS 5:15 5:17 on {5,7} at 10.45.0.2, unmapped on {6} at 10.46.0.2"
std::string describe_flows(const View& view, const Testbed& testbed, std::size_t ue = 0);

/// "registered, connected; AMF2 has it; {1} active at gNB2", or in EPS with its MME and bearers.
std::string describe_ue(const View& view, const Testbed& testbed, std::size_t ue = 0);

/// no-stale-tunnel, views-agree, no-leak, waits-have-timers, authenticated, fresh-counts and
/// unique-identifiers, and with both systems same-flows. docs/simulator.md states each.
std::vector<Invariant> standard_invariants(const Testbed& testbed);
/// wanted-active, for sessions that no SMF refuses. Under faults, the UE's data on them must be
/// continuous, or it has no reason to ask again for a bearer that it has had.
Invariant wanted_active(const Testbed& testbed, SessionSet wanted, std::size_t ue = 0);

}  // namespace n1n2::sim
