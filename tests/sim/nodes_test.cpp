// Broadcasts, shards, policy nodes, long times and large runs, and the counters and diagrams of any
// machine.
#include <gmock/gmock.h>

#include <n1n2/fsm/counters.h>
#include <n1n2/fsm/diagram.h>
#include <n1n2/fsm/radio.h>
#include <n1n2/toy.h>

#include "every_run.h"
#include "played.h"

namespace n1n2::sim {
namespace {

using testing::ElementsAre;
using testing::IsSupersetOf;
using Outcomes = std::set<std::string>;

struct RelayConfig {
  fsm::Shard shard{};
  /// An answer is the minutes for the alarm, and is not logged.
  bool sets_alarm = false;
};

struct Relay final : fsm::Machine {
  Relay(const RelayConfig& given, const fsm::Host& host) : Machine(host), config(given) {}

  Opt<fsm::Time> next_deadline() const override {
    return state.alarm.running ? state.alarm.deadline : Opt<fsm::Time>();
  }
  void save(const std::function<void(reflect::Ref)>& visit) const override {
    visit(reflect::ref(state, &pool));
  }
  Status load(reflect::Ref record) override {
    return reflect::copy(record, reflect::mut(state, nullptr, &pool));
  }
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }

  void run(fsm::Step& step, const fsm::Input& input) override {
    if (const auto* entry = input.as<toy::Log>()) {
      log(entry->value);
    } else if (const auto* pass = input.as<toy::Pass>()) {
      for (const std::uint8_t value : pass->values) step.forward(1, toy::Log{.value = value});
    } else if (const auto* tune = input.as<toy::Tune>()) {
      state.cell = tune->cell;
      state.tmsi = tune->tmsi;
    } else if (const auto* announce = input.as<toy::Announce>()) {
      if (!announce->tmsi) return step.transmit(0, radio::Reject{});
      step.transmit(0, radio::CorePaging{.tmsi = *announce->tmsi});
    } else if (const auto* heard = input.as<fsm::RadioReceived>()) {
      log(heard->message.as<radio::CorePaging>() != nullptr ? 2 : 1);
    } else if (const auto* alarm = input.as<toy::SetAlarm>()) {
      state.alarm.start(step.now, fsm::minutes(alarm->minutes));
    } else if (const auto* ask = input.as<toy::Ask>()) {
      step.call(ask->peer, 1, toy::DecideValue{.proposal = {.value = ask->value}});
    } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
      const std::uint8_t value = reply->response.as<toy::ValueDecision>()->value;
      config.sets_alarm ? state.alarm.start(step.now, fsm::minutes(value)) : log(value);
    } else if (state.alarm.fire(step.now)) {
      log(9);
      state.alarm.start(step.now, fsm::minutes(60));
    }
  }
  void log(std::uint8_t value) { pool.push_back(state.log, value); }

  RelayConfig config;
  Pool pool;
  toy::RelayState state;
};

struct RelayRouter {
  explicit RelayRouter(const fsm::Shard& /*shard*/) {}

  static fsm::Destination route(const fsm::Input& input) {
    if (const auto* entry = input.as<toy::Log>()) return {entry->shard};
    return {static_cast<std::uint8_t>(input.as<toy::SetAlarm>() != nullptr ? 1 : 0)};
  }
};

/// Its outcome is the log of each shard of each of these relays.
Scenario relays(NodeId count, const std::function<void(Simulation&)>& set_up) {
  Scenario scenario = {.name = "relays"};
  for (NodeId node = 1; node <= count; ++node) {
    scenario.network.set_machine<Relay>(scenario.network.add_node("R" + std::to_string(node)),
                                        RelayConfig{});
  }
  scenario.set_up = [set_up](Simulation& run) {
    set_up(run);
    return Parsed<void>();
  };
  scenario.outcome = [count](const View& view) {
    std::string text;
    for (NodeId node = 1; node <= count; ++node) {
      for (const Relay* relay : shards_of<Relay>(view, node)) {
        for (const unsigned value : relay->pool.get(relay->state.log))
          text += std::to_string(value);
        text += ";";
      }
    }
    return text;
  };
  return scenario;
}

/// The search with each choice of hub, every run on live machines and a timed run must agree.
void expect_outcomes(Scenario scenario, const Outcomes& expected) {
  EXPECT_EQ(test::every_run(scenario).outcomes, expected);
  for (NodeId hub = 0; hub <= scenario.network.node_count(); ++hub) {
    if (hub != 0) scenario.hubs = {hub};
    EXPECT_EQ(test::value_of(explore(scenario)).outcomes, expected) << "hub " << hub;
  }
  Simulation run = test::value_of(Simulation::start(scenario));
  run.run();
  EXPECT_TRUE(expected.contains(scenario.outcome(run.view())));
}

TEST(Broadcast, ReachesTheCellAndAPagingOnlyItsOccasion) {
  Scenario scenario = relays(5, [](Simulation& run) {
    run.command(2, toy::Tune{1, 7});
    run.command(3, toy::Tune{1, 8});
    run.settle();
    run.command(1, toy::Announce{1031});
    run.settle();
    run.command(1, toy::Announce{});
    run.command(4, toy::Tune{1});
  });
  for (NodeId ue = 2; ue <= 5; ++ue) {
    scenario.network.connect(ue, 1, Medium::radio);
    if (ue == 5) break;
    scenario.network.set_tuner(ue, [](const fsm::Machine& machine) {
      const toy::RelayState& state = static_cast<const Relay&>(machine).state;
      return Tuning{state.cell, state.tmsi};
    });
  }
  expect_outcomes(scenario, {";21;1;;21;", ";21;1;1;21;"});

  scenario.set_up = [](Simulation& run) {
    run.command(2, toy::Tune{1, 7});
    run.command(3, toy::Tune{1, 8});
    run.command_at_rest(1, toy::Announce{1031});
    return Parsed<void>();
  };
  expect_outcomes(scenario, {";2;;;2;"});
}

TEST(Shards, ForwardsKeepTheirOrderAndOtherInputsComeBetween) {
  Scenario scenario = relays(1, [](Simulation& run) {
    run.command(1, toy::Pass{{1, 2}});
    run.command(1, toy::Log{.value = 3});
    run.command(1, toy::SetAlarm{1});
  });
  scenario.network.set_machine(1, sharded<Relay, RelayRouter>(RelayConfig{}, 2));
  expect_outcomes(scenario, {"3;1239;", "3;1329;", "3;3129;"});

  scenario.invariants = {{"between", When::quiescent, [outcome = scenario.outcome](const View& at) {
                            return outcome(at) == "3;1329;" ? "it came between" : "";
                          }}};
  EXPECT_THAT(test::value_of(explore(scenario)).counterexamples.at(0).steps,
              testing::Contains(testing::MatchesRegex("forward R1: Log.* from shard 0 to 1")));
}

TEST(Policy, AnswersWithTheProposalOrWhatItsFunctionMakesOfIt) {
  const Decide doubles = [](const fsm::Request&, const fsm::Response& proposal, Arena& arena) {
    auto* decision = arena.make<toy::ValueDecision>();
    decision->value = static_cast<std::uint8_t>(proposal.as<toy::ValueDecision>()->value * 2);
    return decision->value == 0 ? fsm::Response() : fsm::Response(*decision);
  };
  for (const Decide& decide : {Decide(), doubles}) {
    Scenario scenario = relays(1, [](Simulation& run) {
      run.command(1, toy::Ask{2, 3});
      run.command_at_rest(1, toy::Ask{2, 0});
    });
    scenario.network.set_machine<Policy>(scenario.network.add_node("policy"), decide);
    scenario.network.connect(1, 2, Medium::service);
    expect_outcomes(scenario, {decide ? "6;" : "30;"});
  }

  Testbed bed = make_testbed({.smfs = 2});
  const NodeId policy = add_policy(bed);
  EXPECT_TRUE(bed.network.find_link(policy, bed.amfs[0].node) &&
              bed.network.find_link(policy, bed.smfs[1].node));
  EXPECT_THAT(test::value_of(make_scenario("policy", bed)).hubs, testing::Contains(policy));
}

TEST(Hours, PassInASetUpOrInTheScenario) {
  expect_outcomes(relays(2,
                         [](Simulation& run) {
                           run.command(1, toy::SetAlarm{50});
                           run.advance(fsm::minutes(120));
                           run.command(2, toy::SetAlarm{10});
                           run.let_pass(fsm::minutes(100));
                           run.command_at_rest(2, toy::Log{.value = 1});
                         }),
                  {"999;991;"});
}

TEST(Hours, ATimerBeyondTheHorizonSplitsNoState) {
  // The two orders of the answers set the alarm for different times, which are both far off.
  Scenario scenario = relays(1, [](Simulation& run) {
    run.command(1, toy::Ask{2, 30});
    run.command(1, toy::Ask{2, 40});
  });
  scenario.network.set_machine<Relay>(1, RelayConfig{.sets_alarm = true});
  scenario.network.set_machine<Policy>(scenario.network.add_node("policy"), Decide());
  scenario.network.connect(1, 2, Medium::service);
  EXPECT_EQ(test::value_of(explore(scenario)).counts.quiescent_states, 1U);
}

TEST(LargeRun, TakesMoreThan255FaultsAndChecksAsOftenAsItIsTold) {
  const Testbed bed = make_testbed({.ues = 40, .gnbs = 2});
  Scenario scenario = test::value_of(make_scenario("crowd", bed));
  std::size_t checks = 0;
  scenario.invariants.push_back({"counted", When::always, [&](const View&) {
                                   ++checks;
                                   return "";
                                 }});
  Simulation run = test::value_of(
      Simulation::start(scenario, {.faults = {.duplicates = 260, .media = {Medium::service}},
                                   .fault_odds = 2,
                                   .check_every = 100}));
  for (std::size_t i = 0; i < bed.ues.size(); ++i) {
    run.command(bed.ues[i].node, ue::Camp{bed.gnbs[i % 2].node, bed.gnbs[i % 2].config.tai});
    run.command(bed.ues[i].node, ue::Register{});
    run.command(bed.ues[i].node, ue::EstablishSession{.id = 1, .dnn = *Dnn::parse("internet")},
                fsm::seconds(40));
  }
  run.run();
  EXPECT_EQ(std::ranges::count(run.flow(), Entry::Kind::duplicated, &Entry::kind), 260);
  for (const Violation& violation : run.violations()) ADD_FAILURE() << violation.reason;
  EXPECT_NEAR(static_cast<double>(checks), static_cast<double>(run.step_count()) / 100, 3);
}

std::vector<std::string> lines_of(const fsm::Counters& counters) {
  constexpr const char* metrics[] = {"event", "in", "out"};
  std::vector<std::string> lines;
  for (const auto& [metric, protocol, type, cause, reason, count] : counters.samples()) {
    std::string& line = lines.emplace_back(metrics[static_cast<std::size_t>(metric)]);
    for (const std::string& part : {protocol, type, cause, reason, std::to_string(count)}) {
      if (!part.empty()) line.append(" ").append(part);
    }
  }
  return lines;
}

TEST(Counters, CountEventsByCauseAndMessagesByType) {
  const toy::Dropped events[] = {
      {.reason = toy::Why::tired}, {.mm_cause = 22}, {.reason = toy::Why::tired}, {.mm_cause = 3}};
  const toy::Stored stored;
  const radio::Reject reject;
  const fsm::SendReply reply = {.response = stored};
  const fsm::RadioReceived heard = {.message = reject};
  fsm::Outbox outbox;
  ASSERT_TRUE(outbox.add(reply));
  for (const toy::Dropped& event : events) ASSERT_TRUE(outbox.add(event));
  fsm::Counters counters(4);
  counters.count(heard);
  counters.count(outbox);
  EXPECT_THAT(lines_of(counters), ElementsAre("event Dropped tired 2", "event Dropped 22 bored 1",
                                              "in radio Reject 1", "out service Stored 1"));
  EXPECT_EQ(counters.overflow(), 1U);

  const Testbed bed = make_testbed({.gnbs = 2});
  Scenario scenario = test::value_of(make_scenario("counted", bed));
  const auto hooks = std::make_shared<fsm::Counters>();
  scenario.network.add_hooks(bed.amfs[0].node, hooks);
  test::value_of(Simulation::start(scenario));
  EXPECT_THAT(lines_of(*hooks),
              IsSupersetOf({"in ngap NGSetupRequest 2", "out ngap NGSetupResponse 2"}));
}

TEST(Diagram, MergesArrowsAndGroupsWhatEveryStateTakes) {
  const fsm::Row rows[] = {{&reflect::type_of<toy::Write>(), 0b0001, 0b0011},
                           {&reflect::type_of<toy::Put>(), 0b0001, 0b0010},
                           {&reflect::type_of<toy::Stored>(), 0b0110, 0b1000},
                           {&reflect::type_of<toy::Log>(), 0b1110, 0b0001},
                           {&reflect::type_of<toy::Tune>(), 0b1111, 0}};
  EXPECT_EQ(fsm::to_mermaid(fsm::procedure<toy::Why>("Moods", "", rows)), R"(stateDiagram-v2
  state "bored" as bored_
  bored_ : Write
  state "tired" as tired_
  state "busy" as busy_
  state "done" as done_
  state "any state but bored" as any1
  state "any state" as any2
  any2 : Tune
  [*] --> bored_
  bored_ --> tired_ : Write, Put
  tired_ --> done_ : Stored
  busy_ --> done_ : Stored
  any1 --> bored_ : Log
  classDef several stroke-dasharray:4
  class any1 several
  class any2 several
)");
}

}  // namespace
}  // namespace n1n2::sim
