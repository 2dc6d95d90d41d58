#include "sim_report.h"

#include <algorithm>
#include <set>

#include <nlohmann/json.hpp>

#include <n1n2/capture/writer.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/reflect/text.h>
#include <n1n2/sim/records.h>

#include "sim_settings.h"

namespace n1n2::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr int compared_delays_ms[] = {0, 10, 100, 1000};

std::int64_t whole_milliseconds(fsm::Duration time) {
  return std::chrono::duration_cast<fsm::milliseconds>(time).count();
}

std::size_t message_count(const sim::Simulation& run) {
  return std::ranges::count_if(run.flow_after_set_up(), &sim::Entry::is_message);
}

Json time_to_service(const sim::Simulation& run) {
  return run.time_to_goal() ? Json(whole_milliseconds(*run.time_to_goal())) : Json();
}

std::vector<sim::Violation> violations_of(const SimReport& report) {
  std::vector<sim::Violation> all;
  if (report.search == nullptr) {
    all = report.run.violations();
  } else {
    for (const auto& found : report.search->counterexamples) all.push_back(found.violation);
  }
  if (!report.unmet.empty()) all.push_back({"as-expected", report.unmet});
  return all;
}

Json names_of(const std::vector<sim::Violation>& violations) {
  Json names = Json::array();
  for (const sim::Violation& violation : violations) names.push_back(violation.invariant);
  return names;
}

std::string bounds_text(const SimReport& report) {
  const sim::Faults& faults = report.faults;
  std::string text;
  std::uint64_t sum = 0;
  const auto add = [&](std::uint32_t count, const char* one, const char* many) {
    count = std::min(count, faults.total);
    sum += count;
    if (count == 0) return;
    text.append(text.empty() ? "at most " : ", ").append(std::to_string(count));
    text.append(" ").append(count == 1 ? one : many);
  };
  add(faults.losses, "loss", "losses");
  add(faults.duplicates, "duplicate", "duplicates");
  add(faults.link_failures, "link failure", "link failures");
  add(faults.early_timers, "early timer", "early timers");
  add(faults.failed_calls, "failed call", "failed calls");
  add(faults.pfcp_failures, "PFCP failure", "PFCP failures");
  if (sum == 0) return "no faults";
  if (faults.total < sum) text += ", and " + std::to_string(faults.total) + " in all";
  if (faults.losses + faults.duplicates == 0) return text;
  text += "; unreliable:";
  const sim::Network& network = report.experiment.scenario.network;
  std::set<sim::Medium> used;
  for (fsm::LinkId id = 1; id <= network.link_count(); ++id) used.insert(network.link(id).medium);
  for (const sim::Medium medium : faults.media) {
    if (used.contains(medium)) text.append(" ").append(to_string(medium));
  }
  return text;
}

std::string line(std::string label, const std::string& text) {
  constexpr std::size_t label_columns = 11;
  label.resize(label_columns, ' ');
  return label + text + "\n";
}

std::string search_text(const SimReport& report) {
  const sim::SearchReport& search = *report.search;
  const sim::SearchCounts& counts = search.counts;
  std::string text = line("Bounds:", "every order of delivery, with " + bounds_text(report));
  std::string states = std::to_string(counts.states);
  if (counts.leaf_states != 0) {
    states +=
        " of the hubs, over " + std::to_string(counts.leaf_states) + " of the nodes around them";
  }
  text += line("States:", states);
  text += line("Steps:", std::to_string(counts.transitions) + " transitions, " +
                             std::to_string(counts.machine_steps) + " machine steps, depth " +
                             std::to_string(counts.depth));
  std::string complete = search.complete ? "yes" : "no";
  if (!search.complete && counts.waiting != 0)
    complete += "; " + std::to_string(counts.waiting) + " states were left unexpanded";
  text += line("Complete:", complete);
  const char* label = "Outcomes:";
  for (const std::string& outcome : search.outcomes)
    text += line(std::exchange(label, ""), outcome);
  return text;
}

std::string outcome_of(const SimReport& report) {
  return report.experiment.scenario.outcome(report.run.view());
}

sim::Figures figures_of(const SimReport& report) {
  return report.experiment.figures ? report.experiment.figures(report.run.view()) : sim::Figures();
}

std::string figures_text(const SimReport& report) {
  std::string text;
  for (auto [name, count] : figures_of(report)) {
    std::ranges::replace(name, '_', ' ');
    text += line(text.empty() ? "Counts:" : "", name + ": " + std::to_string(count));
  }
  return text;
}

std::string run_text(const SimReport& report) {
  const sim::Simulation& run = report.run;
  const sim::Testbed& testbed = report.experiment.testbed;
  if (!report.with_flow) {
    return line("UEs:", outcome_of(report)) + figures_text(report) +
           line("Steps:", std::to_string(run.step_count()));
  }
  std::string text = to_text(report.with_set_up ? run.flow() : run.flow_after_set_up(),
                             testbed.network, {report.with_events, run.flow_origin()});
  text += "\n" + line(report.is_race ? "Sessions:" : "UE:", outcome_of(report));
  if (report.is_race) text += line("Why:", explain_race(run, testbed));
  text += figures_text(report);
  text += line("Messages:", std::to_string(message_count(run)));
  if (report.is_timed && run.time_to_goal()) {
    text += line("Service:", "after " + time_to_service(run).dump() + " ms");
  }
  return text;
}

std::string right_aligned(const std::string& text, std::size_t columns) {
  return std::string(columns - std::min(columns, text.size()), ' ') + text;
}

std::string comparison_text(const Json& strategies) {
  constexpr std::size_t name_columns = 26;
  constexpr std::size_t cell_columns = 14;
  std::string text =
      "Messages / time to service in ms, by gNB1's delay. Every link takes 1 ms.\n\n";
  text += std::string("strategy").append(name_columns - std::string_view("strategy").size(), ' ');
  for (const int delay_ms : compared_delays_ms) {
    text += right_aligned(std::to_string(delay_ms) + " ms", cell_columns);
  }
  bool any_violation = false;
  for (const Json& strategy : strategies) {
    std::string name = strategy["scenario"];
    name.resize(name_columns, ' ');
    text += "\n" + name;
    for (const Json& run : strategy["runs"]) {
      const Json& time = run["time_to_service_ms"];
      any_violation |= !run["violations"].empty();
      text +=
          right_aligned(run["messages"].dump() + " / " + (time.is_null() ? "never" : time.dump()) +
                            (run["violations"].empty() ? "" : "!"),
                        cell_columns);
    }
  }
  return text + (any_violation ? "\n\n! An invariant is violated.\n" : "\n");
}

}  // namespace

std::string scenario_list(bool with_purposes) {
  std::size_t columns = 0;
  for (const auto& info : sim::scenarios()) columns = std::max(columns, info.name.size());
  std::string text;
  std::string_view topic;
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!with_purposes) {
      text.append(info.name).append("\n");
      continue;
    }
    if (std::exchange(topic, info.topic) != info.topic) {
      text.append(text.empty() ? "" : "\n").append(topic).append("\n");
    }
    text.append("  ").append(info.name).append(columns + 2 - info.name.size(), ' ');
    text.append(info.purpose).append("\n");
  }
  return text;
}

std::string report_text(const SimReport& report) {
  const std::vector<sim::Violation> violations = violations_of(report);
  std::string text;
  if (report.search != nullptr && !report.search->counterexamples.empty()) {
    text += "A shortest way to violate " + violations[0].invariant + ", in " +
            std::to_string(report.search->counterexamples[0].steps.size()) + " steps:\n\n";
  }
  if (report.search == nullptr || !violations.empty()) text += run_text(report);
  if (report.search != nullptr) text += (text.empty() ? "" : "\n") + search_text(report);
  for (const sim::Violation& violation : violations) {
    text += line("Violated:", violation.invariant + ": " + violation.reason);
  }
  if (!violations.empty()) return text;
  const bool finished =
      report.search != nullptr ? report.search->complete : report.run.is_quiescent();
  return text + line("Result:", finished ? "all invariants hold" : "no violation so far");
}

std::string report_json(const SimReport& report) {
  const sim::Testbed& testbed = report.experiment.testbed;
  const sim::Simulation& run = report.run;
  const std::vector<sim::Violation> violations = violations_of(report);
  const SessionSet active = active_sessions(run.view(), testbed);
  Json json = {{"scenario", report.experiment.scenario.name},
               {"violations", names_of(violations)},
               {"active_sessions", std::vector<int>(active.begin(), active.end())},
               {"seed", report.seed},
               {"outcome", outcome_of(report)},
               {"reasons", Json::object()}};
  if (report.experiment.run.record) json["messages"] = message_count(run);
  for (const auto& [name, count] : figures_of(report)) json[name] = count;
  for (const auto& violation : violations) json["reasons"][violation.invariant] = violation.reason;
  if (report.is_timed) json["time_to_service_ms"] = time_to_service(run);
  if (report.is_race) json["why"] = explain_race(run, testbed);
  if (!run.steps().empty()) json["steps"] = run.steps();
  if (const sim::SearchReport* search = report.search) {
    json["states"] = search->counts.states;
    json["complete"] = search->complete;
    json["leaf_states"] = search->counts.leaf_states;
    json["transitions"] = search->counts.transitions;
    json["depth"] = search->counts.depth;
    json["bounds"] = bounds_text(report);
    json["outcomes"] = search->outcomes;
  }
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string comparison(const sim::ScenarioOptions& options, std::uint64_t seed, bool as_json) {
  Json strategies = Json::array();
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.is_race) continue;
    Json runs = Json::array();
    for (const int delay_ms : compared_delays_ms) {
      sim::ScenarioOptions delayed = options;
      delayed.delay = fsm::milliseconds(delay_ms);
      const sim::Experiment race = cli::make_experiment(info.name, delayed);
      sim::Simulation run = value_of(sim::Simulation::start(race.scenario, {.seed = seed}));
      run.run();
      runs.push_back({{"delay_ms", delay_ms},
                      {"messages", message_count(run)},
                      {"time_to_service_ms", time_to_service(run)},
                      {"violations", names_of(run.violations())}});
    }
    strategies.push_back({{"scenario", info.name}, {"runs", runs}});
  }
  return as_json ? Json{{"strategies", strategies}}.dump() + "\n" : comparison_text(strategies);
}

void write_capture(const std::string& path, const sim::Simulation& run,
                   const sim::Testbed& testbed) {
  const auto require = [&](const auto& result) {
    if (!result) throw Unusable(escaped(path) + ": " + result.error().message());
  };
  auto writer = capture::NetworkWriter::create(path);
  require(writer);
  std::map<sim::NodeId, Ipv4Address> addresses;
  for (const auto& [node, own] : addresses_of(testbed)) {
    addresses[node] = own ? *own : writer->add_node();
  }
  std::map<sim::NodeId, Ipv4Address> tunnels = addresses;
  for (const auto& [node, config] : testbed.upfs) tunnels[node] = config.n3_address;
  for (const auto& [node, config] : testbed.gnbs)
    tunnels[node] = config.n3_address.ipv4.value_or(addresses[node]);

  for (const sim::Entry& entry : run.flow()) {
    if (entry.kind == sim::Entry::Kind::link_failure) {
      writer->end_association(addresses.at(entry.from), addresses.at(entry.to));
    }
    if (!entry.is_message()) continue;
    const capture::Time time = entry.time - run.flow().front().time;
    if (const auto* datagram = entry.as<user_plane::GtpuReceived>()) {
      require(writer->write_gtpu({time, tunnels.at(entry.from), tunnels.at(entry.to)},
                                 datagram->bytes));
    }
    // Those of N6, and not those within the UE.
    const auto* plain = entry.as<user_plane::PacketReceived>();
    if (plain != nullptr && (tunnels.contains(entry.from) || tunnels.contains(entry.to)))
      require(writer->write_packet(time, plain->packet));
    const auto* failing = entry.as<sim::FailingRequest>();
    const auto* message = failing != nullptr ? failing->request.as<fsm::BytesReceived>()
                                             : entry.as<fsm::BytesReceived>();
    if (message == nullptr) continue;
    require(writer->write({.time = time,
                           .from = addresses.at(entry.from),
                           .to = addresses.at(entry.to),
                           .protocol = protocol_of(entry.medium),
                           .stream = message->stream},
                          message->bytes));
  }
  require(writer->commit());
}

}  // namespace n1n2::cli
