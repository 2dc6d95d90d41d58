// A scenario's signalling as a list that a test can edit, and all that a follower makes of it.
#pragma once

#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/analysis.h>
#include <n1n2/reflect/text.h>
#include <n1n2/sim.h>

#include "sim/played.h"
#include "support/data.h"

namespace n1n2::analysis {

using Lines = std::vector<std::string>;

struct Frame {
  std::string_view protocol;
  std::vector<std::uint8_t> bytes;
  capture::Time time{};
  Ipv4Address from{};
  Ipv4Address to{};
  /// As the simulator describes it.
  std::string text{};
};

struct Trace {
  std::vector<Frame> frames;
  Keys keys{};
  std::vector<security::HomeNetworkKey> home_network{};

  /// The index of the last frame whose text has this in it.
  std::size_t last(std::string_view text) const {
    for (std::size_t i = frames.size(); i-- > 0;) {
      if (frames[i].text.find(text) != std::string::npos) return i;
    }
    throw std::invalid_argument("no frame has " + std::string(text));
  }
  void drop(std::size_t first, std::size_t count = 1) {
    const auto start = frames.begin() + static_cast<std::ptrdiff_t>(first);
    frames.erase(start,
                 start + static_cast<std::ptrdiff_t>(std::min(count, frames.size() - first)));
  }
  void move_to_end(std::size_t first, std::size_t count) {
    const capture::Time end = frames.back().time;
    const auto start = frames.begin() + static_cast<std::ptrdiff_t>(first);
    for (auto moved = std::rotate(start, start + static_cast<std::ptrdiff_t>(count), frames.end());
         moved != frames.end(); ++moved)
      moved->time = end;
  }
  /// Lets the capture run on for a minute, with a message that asks for nothing.
  void run_on() {
    frames.push_back({"pfcp", test::octets("2002000c 00000100 00600004 00000001"),
                      frames.back().time + std::chrono::minutes(1), Ipv4Address::of(90),
                      Ipv4Address::of(91)});
  }
};

inline Trace trace_of(std::string_view scenario, const sim::ScenarioOptions& options = {}) {
  const sim::Experiment experiment = test::value_of(sim::make_experiment(scenario, options));
  sim::Simulation run = test::value_of(sim::Simulation::start(experiment.scenario, experiment.run));
  run.run();
  // GTP names a node by its address, which must be the one that its messages come from.
  std::map<sim::NodeId, Ipv4Address> addresses;
  for (const auto& [node, own] : addresses_of(experiment.testbed))
    addresses[node] = own.value_or(Ipv4Address::of(node));
  Trace trace;
  for (const sim::Entry& entry : run.flow()) {
    if (const auto* received = entry.is_message() ? entry.as<fsm::BytesReceived>() : nullptr) {
      trace.frames.push_back({protocol_of(entry.medium),
                              {received->bytes.begin(), received->bytes.end()},
                              entry.time.time_since_epoch(),
                              addresses.at(entry.from),
                              addresses.at(entry.to),
                              entry.text});
    }
  }
  for (const udm::Subscriber& each : experiment.testbed.subscribers) {
    trace.keys.subscribers.push_back({each.supi, each.credentials.k, each.credentials.opc});
  }
  const auto& home = experiment.testbed.udm.config.home_network_keys;
  trace.home_network.assign(home.begin(), home.end());
  return trace;
}

struct Followed {
  Lines summaries;
  std::vector<Protection> protections;
  /// For each frame, by the UE's first number.
  std::vector<UeId> ues;
  std::set<std::string> identities;
  std::vector<Fault> faults;
  Lines kinds;
  Lines doubts;
  Lines warnings;
  /// "2 active at gNB1"
  Lines sessions;

  std::size_t ue_count() const {
    std::set<UeId> all(ues.begin(), ues.end());
    return all.size() - all.count(0);
  }
  std::size_t count(Protection protection) const {
    return std::ranges::count(protections, protection);
  }
};

inline Followed follow(const Trace& trace, FollowOptions options = {}) {
  Followed result;
  Report report;
  UeNumbers numbers;
  std::vector<SessionChange> changes;
  options.on_fault = report.collector();
  options.on_identity = [&](UeId, const Identity& identity) {
    result.identities.insert(to_string(identity));
  };
  options.on_merge = [&](UeId from, UeId into) { numbers.merge(from, into); };
  options.on_session = [&](const SessionChange& change) { changes.push_back(change); };
  options.on_problem = [&](const capture::Problem& problem) {
    result.warnings.push_back(problem.cause);
  };
  Result<Follower> follower = Follower::create(std::move(options));
  for (const Frame& frame : trace.frames) {
    const Message& message = follower->follow({.protocol = frame.protocol,
                                               .bytes = frame.bytes,
                                               .frame = result.ues.size() + 1,
                                               .time = frame.time,
                                               .source = {{frame.from}},
                                               .destination = {{frame.to}}});
    result.summaries.push_back(reflect::to_summary(reflect::ref(message.value)));
    result.protections.push_back(message.protection);
    result.ues.push_back(message.ue);
  }
  follower->finish();
  for (UeId& ue : result.ues) ue = numbers.first_of(ue);
  result.faults = report.faults();
  for (const Fault& fault : result.faults) result.kinds.emplace_back(to_string(fault.kind));
  for (const Doubt& doubt : follower->doubts()) result.doubts.emplace_back(to_string(doubt.kind));
  for (const SessionChange& change : changes) {
    const std::string at =
        change.radio_node ? " at " + follower->nodes()[*change.radio_node].name : "";
    result.sessions.push_back(std::to_string(change.id) + " " +
                              std::string(to_string(change.state)) + at);
  }
  return result;
}

inline void PrintTo(const Fault& fault, std::ostream* out) {
  *out << fault.frames[0] << ": " << fault.text;
}

}  // namespace n1n2::analysis
