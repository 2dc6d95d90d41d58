// A fleet on the real machines, for the tests of groups.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include <n1n2/ngap.h>
#include <n1n2/sim.h>

#include "sim/played.h"
#include "support/rows.h"

namespace n1n2::test {

using sim::NodeId;

inline std::size_t count_in(const std::vector<std::string>& messages, std::string_view text) {
  return std::ranges::count_if(
      messages, [&](const std::string& each) { return each.find(text) != std::string::npos; });
}

/// A fleet whose run a test steers. At its end, every invariant must hold.
struct Rig {
  explicit Rig(const sim::TestbedOptions& options, const sim::FleetOptions& grouping = {})
      : bed(sim::make_testbed(options)), fleet(sim::add_fleet(bed, grouping)) {}
  Rig(const Rig&) = delete;
  Rig& operator=(const Rig&) = delete;
  ~Rig() {
    if (!run) return;
    run->run();
    for (const sim::Violation& violation : run->violations())
      ADD_FAILURE() << violation.invariant << ": " << violation.reason;
    if (testing::Test::HasFailure())
      ADD_FAILURE() << to_text(run->flow().subspan(seen), scenario.network, {.events = true});
  }

  /// With every UE in the first cell.
  void start(bool grouped = true) {
    scenario = value_of(sim::make_scenario("groups", bed));
    if (grouped) {
      ASSERT_TRUE(install(fleet, bed, scenario));
    }
    run.emplace(value_of(sim::Simulation::start(scenario)));
    for (const NodeId node : std::set{amf(), bed.udm.node, gnb(0), bed.gnbs.back().node}) {
      run->intervene(node, [](NodeId, fsm::Machine& machine, fsm::Time, fsm::Outbox&) {
        watch_feature_rows(machine);
      });
    }
    each(ue::Camp{gnb(0), bed.gnbs[0].config.tai});
  }
  void serve(bool grouped = true) {
    start(grouped);
    each(ue::Register{});
    each(session());
    forget();
  }

  template <class Command>
  void give(NodeId node, const Command& command) {
    run->command(node, command);
    run->settle();
  }
  template <class Command>
  void each(const Command& command) {
    for (const auto& member : bed.ues) run->command(member.node, command);
    run->settle();
  }
  void set_copies(NodeId from, NodeId to, unsigned copies) {
    run->set_copies(*bed.network.find_link(from, to), from, copies);
  }
  void delay(NodeId from, NodeId to, fsm::Duration length) {
    run->set_delay(*bed.network.find_link(from, to), from, length);
  }
  groups::SetGroupPolicy rate(std::uint64_t megabits) const {
    return {id(), {.group_ambr = {megabits * 1'000'000, megabits * 1'000'000}}};
  }
  ue::EstablishSession session() const { return {.id = 5, .dnn = *Dnn::parse("internet")}; }

  /// What has happened so far no longer counts.
  void forget() { seen = run->flow().size(); }
  /// Of messages such as "AMF>gNB PrivateMessage", and events such as "AMF GroupLeft".
  std::size_t count(std::string_view text) const {
    std::vector<std::string> lines;
    for (const sim::Entry& entry : run->flow().subspan(seen)) {
      if (!entry.is_message() && !entry.event) continue;
      const std::string& from = bed.network.node(entry.from).name;
      lines.push_back(from + (entry.event ? "" : ">" + bed.network.node(entry.to).name) + " " +
                      entry.text);
    }
    return count_in(lines, text);
  }
  template <class Event>
  std::vector<const Event*> events() const {
    std::vector<const Event*> all;
    for (const sim::Entry& entry : run->flow().subspan(seen)) {
      if (const auto* event = entry.as<Event>()) all.push_back(event);
    }
    return all;
  }
  /// The downlink rate of each UE Context Modification Request.
  std::vector<std::uint64_t> ue_ambrs() const {
    HeapArena arena;
    std::vector<std::uint64_t> rates;
    for (const sim::Entry& entry : run->flow().subspan(seen)) {
      if (!entry.is_message() || !entry.text.starts_with("UEContextModificationRequest")) continue;
      const auto pdu = decode<ngap::Pdu>(entry.as<fsm::BytesReceived>()->bytes, arena);
      const auto& ambr =
          pdu->as<ngap::UeContextModificationRequest>()->ue_aggregate_maximum_bit_rate;
      rates.push_back(ambr->ue_aggregate_maximum_bit_rate_dl);
    }
    return rates;
  }
  std::string outcome() const { return describe_fleet(run->view(), bed); }

  NodeId ue(std::size_t index) const { return bed.ues[index].node; }
  NodeId gnb(std::size_t index = 0) const { return bed.gnbs[index].node; }
  NodeId amf() const { return bed.amfs[0].node; }
  NodeId smf() const { return bed.smfs[0].node; }
  const groups::GroupId& id() const { return fleet.groups[0].id; }

  sim::Testbed bed;
  sim::Fleet fleet;
  sim::Scenario scenario;
  std::optional<sim::Simulation> run;
  std::size_t seen = 0;
};

/// The TEIDs of the tunnels that gNBs have opened, both ways.
inline std::size_t teids_in(std::span<const sim::Entry> flow) {
  std::set<std::pair<bool, std::uint32_t>> teids;
  for (const sim::Entry& entry : flow) {
    if (const auto* opened = entry.as<gnb::TunnelOpened>())
      teids.insert({{true, opened->tunnel.uplink.teid}, {false, opened->tunnel.downlink.teid}});
  }
  return teids.size();
}

}  // namespace n1n2::test
