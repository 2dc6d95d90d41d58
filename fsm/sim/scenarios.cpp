#include <utility>
#include <vector>

#include <n1n2/groups/id.h>
#include <n1n2/reflect/text.h>

#include "race.h"
#include "scenarios/script.h"

namespace n1n2::sim {
namespace {

using amf::Strategy;
using amf::TransferStrategy;

struct Race {
  std::string_view name;
  std::string_view purpose;
  detail::RaceStrategy strategy{};
};

constexpr Race races[] = {
    {"naive",
     "The fault: the late release deactivates all that it names",
     {.strategy = Strategy::naive}},
    {"activate-first",
     "Activates at once; the release spares what has moved",
     {.strategy = Strategy::activate_first}},
    {"deactivate-first",
     "Waits for the release, deactivates the overlap and activates it",
     {.strategy = Strategy::deactivate_first}},
    {"release-first",
     "Waits for the release, and moves the overlap in one request",
     {.strategy = Strategy::release_first}},
    {"transfer-naive",
     "The fault across two AMFs: the old one deactivates all, late",
     {.transfer = TransferStrategy::naive}},
    {"transfer-after-deactivate",
     "The old AMF answers once all is deactivated",
     {.transfer = TransferStrategy::after_deactivate}},
    {"transfer-after-release",
     "The old AMF waits for the release, and reports the overlap",
     {.transfer = TransferStrategy::after_release}},
    {"transfer-first",
     "The old AMF answers at once; its release spares what is wanted",
     {.transfer = TransferStrategy::first}},
};

struct Topic {
  std::string_view name;
  std::span<const detail::Scripted> (*scripts)();
  bool is_group = false;
};

constexpr Topic topics[] = {
    {"Registration", detail::registration_scenarios},
    {"Service and relay", detail::service_scenarios},
    {"PDU sessions", detail::session_scenarios},
    {"Handover", detail::handover_scenarios},
    {"N2 and N4", detail::node_scenarios},
    {"Host policy", detail::policy_scenarios},
    {"Collisions with a registration", detail::registration_collisions},
    {"Collisions with a deregistration", detail::deregistration_collisions},
    {"Collisions with a service request, paging or a configuration update",
     detail::service_collisions},
    {"Collisions of session procedures", detail::session_collisions},
    {"EPS mobility and connections", detail::eps_mobility_scenarios},
    {"EPS bearers", detail::eps_bearer_scenarios},
    {"S1 and GTPv2-C", detail::eps_node_scenarios},
    {"The restart of an MME", detail::restart_scenarios},
    {"Bearers mapped to QoS flows", detail::mapping_scenarios},
    {"Moves between EPS and 5GS", detail::move_scenarios},
    {"Provisioning of groups, and their events", detail::provisioning_scenarios},
    {"NEF selection", detail::nef_selection_scenarios},
    {"NEF relocation", detail::nef_relocation_scenarios},
    {"NEF triggers and traffic influence", detail::nef_service_scenarios},
    {"IMS on a multi-homed session", detail::multihoming_scenarios},
    {"Groups of UEs", detail::group_scenarios, true},
    {"Shared sessions on N9 and N6", detail::shared_path_scenarios, true},
    {"The packets of a group", detail::group_packet_scenarios, true},
};

std::vector<ScenarioInfo> list_scenarios() {
  std::vector<ScenarioInfo> all;
  for (const Race& race : races) {
    all.push_back(
        {race.name, race.purpose, true, "The session race", race.name.ends_with("naive")});
  }
  for (const Topic& topic : topics) {
    for (const detail::Scripted& each : topic.scripts()) {
      all.push_back({each.name, each.purpose, false, topic.name, each.is_baseline, each.is_crowd,
                     topic.is_group});
    }
  }
  return all;
}

}  // namespace

std::span<const ScenarioInfo> scenarios() {
  static const std::vector<ScenarioInfo> all = list_scenarios();
  return all;
}

Parsed<Experiment> make_experiment(std::string_view name, const ScenarioOptions& options,
                                   const std::function<void(Testbed&)>& adjust) {
  const auto crypto = security::make_provider();
  if (crypto && !(*crypto)->supports(options.cipher)) {
    return ReadError{.code = ErrorCode::unsupported,
                     .reason = std::string(to_string(options.cipher)) + " is not built in"};
  }
  for (const Race& race : races) {
    if (race.name == name) return detail::make_race(name, race.strategy, options, adjust);
  }
  for (const Topic& topic : topics) {
    for (const detail::Scripted& each : topic.scripts()) {
      if (each.name != name) continue;
      if (each.is_crowd && (options.ues == 0 || options.ues > max_crowd)) {
        return ReadError{.code = ErrorCode::invalid_argument,
                         .reason = "a crowd has 1 to " + std::to_string(max_crowd) + " UEs"};
      }
      if (topic.is_group && (options.members == 0 || options.members > groups::max_members))
        return ReadError{.code = ErrorCode::invalid_argument,
                         .reason = "a group has 1 to 256 members"};
      detail::Script script(options);
      each.write(script);
      return std::move(script).finish(name, adjust);
    }
  }
  return ReadError{.code = ErrorCode::not_found,
                   .reason = "there is no scenario '" + escaped(name) + "'"};
}

}  // namespace n1n2::sim
