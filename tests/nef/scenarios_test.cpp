// The counts of the acceptance cases, and snapshots at every step of the scenarios.
#include <algorithm>
#include <map>

#include <n1n2/snapshot.h>

#include "rig.h"
#include "support/process.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

sim::Experiment scenario(std::string_view name) {
  return watched(value_of(sim::make_experiment(name)));
}

struct Call {
  std::string from;
  std::string to;
  std::string name;
  fsm::Duration at;
};

/// In parts, each of which begins with a command.
std::vector<std::vector<Call>> calls_of(const Played& played) {
  const sim::Network& network = played.run.view().network();
  std::vector<std::vector<Call>> parts;
  for (const sim::Entry& entry : played.run.flow_after_set_up()) {
    const bool is_command = entry.kind == sim::Entry::Kind::delivered && entry.from == 0;
    const bool starts =
        entry.as<nef::ReportEvent>() == nullptr && entry.as<nef::FailStorage>() == nullptr;
    if (is_command && starts) parts.emplace_back();
    const auto* call = entry.as<fsm::CallReceived>();
    if (call == nullptr || parts.empty()) continue;
    parts.back().push_back({network.node(entry.from).name, network.node(entry.to).name,
                            std::string(call->request.name()),
                            entry.time - played.run.flow_origin()});
  }
  return parts;
}

std::map<std::string, int> tally(const std::vector<Call>& calls) {
  std::map<std::string, int> counts;
  for (const Call& call : calls) ++counts[call.name];
  return counts;
}

std::ptrdiff_t without_discovery_and_events(const std::vector<Call>& calls) {
  return std::ranges::count_if(calls, [](const Call& call) {
    return call.name != "DiscoverNefs" && !call.name.starts_with("Notify");
  });
}

template <class Event>
std::vector<Event> events_of(const Played& played) {
  std::vector<Event> all;
  for (const sim::Entry& entry : played.run.flow_after_set_up()) {
    if (entry.event && entry.as<Event>() != nullptr) all.push_back(*entry.as<Event>());
  }
  return all;
}

TEST(Acceptance, GroupProvisionBothWays) {
  const Played played(scenario("group-provision-both-ways"));
  std::vector<nef::Operation> notified;
  const sim::NodeId pcf = *played.run.view().network().find_node("PCF");
  for (const sim::Entry& entry : played.run.flow_after_set_up()) {
    const auto* call = entry.to == pcf ? entry.as<fsm::CallReceived>() : nullptr;
    const auto* notice = call != nullptr ? call->request.as<nef::GroupProvisioned>() : nullptr;
    if (notice != nullptr) notified.push_back(notice->operation);
  }
  using enum nef::Operation;
  EXPECT_THAT(notified, ElementsAre(create, create, remove));
  const auto left =
      nef::provisioned_groups(played.run.view().machine(played.experiment.testbed.udm.node));
  ASSERT_EQ(left.size(), 1U);
  EXPECT_EQ(nef::text_of(left[0].data.group), "0000000a-001-01-01");
  EXPECT_EQ(left[0].members.size(), 5U);
}

TEST(Acceptance, NefSelectByProfile) {
  const Played played(scenario("nef-select-by-profile"));
  std::vector<std::string> chosen;
  for (const auto& ended : events_of<nef::SelectionEnded>(played)) {
    chosen.push_back(played.run.view().network().node(ended.nef).name +
                     (ended.cause == nef::Cause::no_nef ? ", no-nef" : ""));
  }
  EXPECT_THAT(chosen, ElementsAre("NEF-C", "NEF-B", "NEF-B", "NEF-B", "NEF-B", "NEF-C, no-nef"));
}

TEST(Acceptance, AfReselectVariants) {
  const Played played(scenario("af-reselect-variants"));
  std::vector<std::ptrdiff_t> requests;
  for (const std::vector<Call>& part : calls_of(played)) {
    requests.push_back(
        std::ranges::count_if(part, [](const Call& call) { return call.from.ends_with("-AF"); }));
  }
  EXPECT_THAT(requests, ElementsAre(10, 6, 5, 6));
}

TEST(Acceptance, GroupNefRelocateTakesTwelveMessagesForAnySize) {
  for (const char* name : {"group-nef-relocate-ten", "group-nef-relocate"}) {
    const Played played(scenario(name));
    const std::vector<Call> calls = calls_of(played).at(0);
    EXPECT_EQ(without_discovery_and_events(calls), 6) << name;
    EXPECT_EQ(played.messages().size(), 2 * calls.size()) << name;
  }
}

TEST(Acceptance, CpRelocateScheduled) {
  const Played played(scenario("cp-relocate-scheduled"));
  const std::vector<Call> calls = calls_of(played).at(0);
  EXPECT_EQ(without_discovery_and_events(calls), 11);
  EXPECT_GE(std::ranges::find(calls, "CreateContext", &Call::name)->at, fsm::seconds(5));
  EXPECT_LT(played.place_of("AF>S-NEF NoContent"), played.place_of("SMF>S-NEF NotifyNef"));
  EXPECT_LT(played.place_of("SMF>S-NEF NotifyNef"), played.place_of("SMF>S-NEF NoContent"));
  EXPECT_EQ(events_of<nef::EventReceived>(played).size(), 1U);
}

TEST(Acceptance, SourceDownRecovery) {
  const Played played(scenario("source-down-recovery"));
  const auto parts = calls_of(played);
  ASSERT_EQ(parts.size(), 2U);
  EXPECT_EQ(without_discovery_and_events(parts[0]), 7);
  EXPECT_EQ(std::ranges::count(parts[0], "S-NEF", &Call::to), 0);
  const std::map<std::string, int> failing = {
      {"DiscoverNefs", 1}, {"FetchContexts", 1}, {"TakeOver", 1}};
  EXPECT_EQ(tally(parts[1]), failing);
  EXPECT_EQ(events_of<nef::RelocationEnded>(played).at(1).cause, nef::Cause::storage_error);
}

TEST(Acceptance, CapifFailoverTransparent) {
  const std::map<std::string, int> all = {
      {"ReportUnavailable", 1}, {"TakeOver", 1}, {"FetchContexts", 1},     {"SubscribeEvents", 3},
      {"AuthorizePolicy", 1},   {"NefEvent", 1}, {"UnsubscribeEvents", 3}, {"RevokePolicy", 1}};
  EXPECT_EQ(tally(calls_of(Played(scenario("capif-failover-transparent"))).at(0)), all);
}

bool is_ours(const sim::ScenarioInfo& info) {
  return info.topic.starts_with("NEF") || info.topic.starts_with("Provisioning");
}

TEST(Scenarios, GoOnAlikeFromASnapshotAfterEachStep) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!is_ours(info)) continue;
    const Played plain(scenario(info.name));
    EXPECT_THAT(plain.violated(), IsEmpty()) << info.name;
    if (plain.experiment.testbed.ues.size() > 3) continue;
    // Only the machine that has just run has anything new to save.
    const sim::Experiment experiment = scenario(info.name);
    sim::Simulation* run = nullptr;
    std::size_t restored = 0;
    const auto restore = [&](sim::NodeId node, fsm::Machine& machine, fsm::Time now,
                             fsm::Outbox& outbox) {
      if (run == nullptr || machine.features().empty()) return;
      const sim::Entry& last = run->flow().back();
      if (node != (last.event ? last.from : last.to)) return;
      const auto bytes = snapshot::save(machine, now);
      ASSERT_TRUE(bytes) << bytes.error().message();
      const Status back = snapshot::restore(machine, now, *bytes, {.latest = true}, outbox);
      ASSERT_TRUE(back) << info.name << ": " << back.error().message();
      ++restored;
    };
    auto started =
        value_of(sim::Simulation::start(experiment.scenario, {.between_steps = restore}));
    (run = &started)->run();
    EXPECT_GT(restored, 5U) << info.name;
    EXPECT_EQ(
        to_text(run->flow_after_set_up(), run->view().network(), {.origin = run->start_time()}),
        plain.flow());
  }
}

// An invariant that cannot fail would show nothing.
TEST(Scenarios, AnAfThatRemembersTooLittleGetsAnEventTwice) {
  sim::Experiment experiment = value_of(sim::make_experiment("same-af-reselect"));
  const sim::NodeId smf = experiment.testbed.smfs[0].node;
  const sim::NodeId af = *experiment.scenario.network.find_node("AF");
  const sim::NodeId nrf = *experiment.scenario.network.find_node("NRF");
  experiment.scenario.network.set_machine<nef::Af>(
      af, nef::AfConfig{.af_id = "af-1", .discovery = nrf, .remembered_events = 1});
  auto run = value_of(sim::Simulation::start(experiment.scenario));
  run.set_delay(
      *experiment.scenario.network.find_link(af, *experiment.scenario.network.find_node("S-NEF")),
      *experiment.scenario.network.find_node("S-NEF"), fsm::milliseconds(5));
  run.command(smf, nef::ReportEvent{experiment.testbed.ues[1].config.supi}, fsm::milliseconds(11));
  run.run();
  ASSERT_EQ(run.violations().size(), 1U);
  EXPECT_EQ(run.violations()[0].invariant, "event-once");
}

#ifdef N1N2_PROGRAM
TEST(Scenarios, TsharkReadsTheRouteThatMembersGet) {
  const ScratchDir folder;
  const std::string capture = folder / "run.pcap";
  ASSERT_EQ(run({N1N2_PROGRAM, "sim", "af-group-provision", "--pcap", capture}).status, 0);
  const auto frames =
      tshark::fields(capture, {"nas_5gs.mm.sst", "nas_5gs.cmn.dnn", "_ws.expert.message"},
                     {"-Y", "nas_5gs.updp.upsc"});
  ASSERT_EQ(frames.size(), 2U);
  EXPECT_THAT(frames[0], ElementsAre("100", "internet", ""));
}

TEST(SelectNefCommand, PrintsTheChoiceOrSaysWhyThereIsNone) {
  const auto select = [](std::vector<std::string> more, std::string_view input = {}) {
    more.insert(more.begin(), {N1N2_PROGRAM, "select-nef"});
    const Finished ran = run(more, input);
    return std::to_string(ran.status) + " " + ran.out + ran.err;
  };
  const std::string file = N1N2_EXAMPLES "/nef-profiles.json";
  EXPECT_THAT(select({file, "--query", R"({"application": "v2x"})"}),
              testing::EndsWith("nef-c.example.org\n"));
  EXPECT_THAT(select({file, "--query", R"({"application": "v2x", "slice": {"sst": 100}})"}),
              testing::EndsWith("nef-b.example.org\n"));
  EXPECT_EQ(select({file, "--permit", "another"}), "1 no-nef\n");
  EXPECT_THAT(select({"-"}, "[{}]"), testing::MatchesRegex("2 .*nfType: it is missing\n"));
  EXPECT_THAT(select({file, "--query", R"({"app": 1})"}), testing::StartsWith("2 n1n2: --query"));
  EXPECT_THAT(select({file, "--query", R"({"zone": "a",})"}), testing::HasSubstr("column 14"));
  const std::string deep =
      R"({"zone":)" + std::string(65'000, '[') + std::string(65'000, ']') + "}";
  EXPECT_THAT(select({file, "--query", deep}), testing::MatchesRegex("2 .* levels\n"));
}
#endif

}  // namespace
}  // namespace n1n2::test
