// A testbed whose UEs are in groups, with a PCF and the invariants that groups keep.
//
// A Fleet is plain data, which threads may read at once. Change any configuration before installing
// it, which copies it.
//
//   sim::Testbed bed = sim::make_testbed({.ues = 10});
//   const sim::Fleet fleet = sim::add_fleet(bed);
//   sim::Parsed<sim::Scenario> scenario = sim::make_scenario("mine", bed);
//   sim::Parsed<void> installed = sim::install(fleet, bed, *scenario);
#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <vector>

#include <n1n2/groups.h>
#include <n1n2/shared_sessions.h>
#include <n1n2/sim/testbed.h>

namespace n1n2::sim {

struct FleetOptions {
  /// The UEs fill groups of this size in turn.
  std::size_t group_size = groups::max_members;
  /// The last so many UEs are in none, though they name the first.
  std::size_t outsiders = 0;
};

struct FleetGroup {
  groups::GroupId id{};
  std::vector<Supi> members{};
};

/// The groups have one class, one application and one policy. Each node takes the private carriers.
struct Fleet {
  static constexpr groups::DeviceClass device_class = 7;

  NodeId pcf{};
  /// The first is "0000000a-001-01-01".
  std::vector<FleetGroup> groups{};
  groups::GroupPolicy policy{};
  groups::UeConfig ue{};
  /// A gNB that is not here has no groups.
  std::map<NodeId, groups::GnbConfig> gnbs{};
  groups::AmfConfig amf{};
  groups::SmfConfig smf{};
  groups::UpfConfig upf{};
};

/// Adds the PCF, makes the gNBs neighbours, and puts all in the slice with SST 100.
Fleet add_fleet(Testbed& testbed, const FleetOptions& options = {});

/// Routes GTP-U between all gNBs and UPFs. A packet that leaves the network is an event.
void join_tunnels(Testbed& testbed);

/// The command that gives the UDM a group. It borrows the members.
groups::DefineGroup definition_of(const FleetGroup& group);

/// Attaches the features, and adds members-agree, last-leaver-frees and an outcome. The set-up then
/// begins by provisioning the groups and their policy.
Parsed<void> install(const Fleet& fleet, const Testbed& testbed, Scenario& scenario);

/// "AMF has 10 members; shared session 1 has 10, shared, 10 Mbit/s; 10 active at gNB1"
std::string describe_fleet(const View& view, const Testbed& testbed);

}  // namespace n1n2::sim
