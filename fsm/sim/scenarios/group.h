// What the scenarios of groups have in common.
#pragma once

#include <n1n2/sim/fleet.h>

#include "script.h"

namespace n1n2::sim::detail {

inline constexpr std::uint8_t session_id = 5;

/// A script with a fleet, which it installs as it then is.
struct Group {
  explicit Group(Script& script, std::size_t gnbs = 1, std::size_t outsiders = 0,
                 std::size_t spare_upfs = 0)
      : s(script), size(script.options.members) {
    s.use({.ues = size + outsiders, .gnbs = gnbs, .spare_upfs = spare_upfs});
    fleet = add_fleet(s.bed, {.outsiders = outsiders});
    id = fleet.groups[0].id;
    // SCTP neither loses nor repeats a message while its association stands.
    s.faults = Faults::any(1);
    s.faults.failed_calls = s.faults.pfcp_failures = 1;
    s.faults.media = {Medium::n4, Medium::service};
  }
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;
  ~Group() {
    s.finally([plan = fleet](Experiment& it) {
      constexpr std::size_t most_steps_a_ue = 500;
      it.run.max_steps += it.testbed.ues.size() * most_steps_a_ue;
      Parsed<void> installed = install(plan, it.testbed, it.scenario);
      if (!installed) it.scenario.set_up = [installed](Simulation&) { return installed; };
    });
  }

  void perform_each(const Command& command) const {
    for (const auto& member : s.bed.ues) s.perform(member.node, command);
    s.start_here();
  }
  /// The first so many UEs at once, and each of the others when all is at rest.
  void give_each(const Command& command, std::size_t at_once) const {
    for (std::size_t ue = 0; ue < s.bed.ues.size(); ++ue) {
      const NodeId node = s.bed.ues[ue].node;
      ue < at_once ? s.give(node, command) : s.give_at_rest(node, command);
    }
  }
  void start_registered() const {
    perform_each(s.cell(0));
    perform_each(ue::Register{});
  }
  void start_in_service() const {
    start_registered();
    perform_each(s.session(session_id));
  }

  std::string registered() const {
    return "AMF has " + std::to_string(size) + (size == 1 ? " member" : " members");
  }
  void ends_in_service(const std::string& shared, const char* state, const char* gnb) const {
    const std::string all = std::to_string(size);
    s.ends((registered() + "; shared session " + shared + " has " + all + ", " + state + "; " +
            all + " active at " + gnb)
               .c_str());
  }

  Script& s;
  const std::size_t size;
  Fleet fleet;
  groups::GroupId id;
};

}  // namespace n1n2::sim::detail
