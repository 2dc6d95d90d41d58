#include <gmock/gmock.h>

#include <n1n2/fsm/step.h>
#include <n1n2/sim/explorer.h>
#include <n1n2/sim/simulation.h>
#include <n1n2/sim/trace.h>
#include <n1n2/toy.h>

#include "every_run.h"

namespace n1n2::sim {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr NodeId writer = 1;
constexpr NodeId store = 2;
constexpr fsm::LinkId link = 1;

template <class State>
class Toy : public fsm::Machine {
 public:
  explicit Toy(const fsm::Host& host) : Machine(host) {}

  Opt<fsm::Time> next_deadline() const override { return {}; }
  void save(const std::function<void(reflect::Ref)>& visit) const override {
    visit(reflect::ref(state, &pool));
  }
  Status load(reflect::Ref record) override {
    return reflect::copy(record, reflect::mut(state, nullptr, &pool));
  }
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }

  Pool pool;
  State state;
};

struct Writer final : Toy<toy::WriterState> {
  Writer(bool bounded, const fsm::Host& host) : Toy(host), gives_up(bounded) {}

  Opt<fsm::Time> next_deadline() const override {
    Opt<fsm::Time> deadline;
    fsm::consider(deadline, state.retry);
    return deadline;
  }

  void run(fsm::Step& step, const fsm::Input& input) override {
    if (const auto* write = input.as<toy::Write>()) {
      for (const std::uint8_t value : write->values) {
        if (write->stream) step.send_bytes(link, *write->stream, Bytes(&value, 1));
      }
      if (!write->stream) call(step, write->values);
    } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
      state.unanswered.erase(static_cast<std::uint8_t>(reply->token));
      if (state.unanswered.empty()) state.retry.stop();
    } else if (input.as<fsm::Tick>() != nullptr && state.retry.fire(step.now)) {
      if (!gives_up) state.retry.stop();
      if (state.retry.expiries < 2) call(step, state.unanswered);
    }
  }

  void call(fsm::Step& step, SessionSet values) {
    for (const std::uint8_t value : values) step.call(store, value, toy::Put{value});
    state.unanswered |= values;
    state.retry.restart(step.now, fsm::seconds(2));
  }

  bool gives_up;
};

struct Store : Toy<toy::StoreState> {
  using Toy::Toy;

  void run(fsm::Step& step, const fsm::Input& input) override {
    if (const auto* call = input.as<fsm::CallReceived>()) {
      pool.push_back(state.values, call->request.as<toy::Put>()->value);
      step.reply(call->peer, call->token, toy::Stored{});
    } else if (const auto* bytes = input.as<fsm::BytesReceived>()) {
      pool.push_back(state.values, bytes->bytes[0]);
    } else if (input.as<fsm::LinkDown>() != nullptr) {
      ++state.links_down;
    }
  }
};

std::string stored(const View& view) {
  const auto& machine = view.as<Store>(store);
  std::string text(machine.state.links_down, '!');
  for (const std::uint8_t value : machine.pool.get(machine.state.values)) {
    text += std::to_string(value);
  }
  return text;
}

Scenario toy_scenario(Medium medium, const std::vector<toy::Write>& writes) {
  Scenario scenario = {.name = "toy", .outcome = stored};
  scenario.network.set_machine<Writer>(scenario.network.add_node("writer"), true);
  scenario.network.set_machine(scenario.network.add_node("store"),
                               [](const fsm::Host& host) { return std::make_unique<Store>(host); });
  scenario.network.connect(writer, store, medium, fsm::milliseconds(3));
  scenario.set_up = [writes](Simulation& run) {
    run.settle();
    for (const toy::Write& write : writes) run.command(writer, write);
    return Parsed<void>();
  };
  return scenario;
}

Scenario calls(SessionSet values) { return toy_scenario(Medium::service, {{values}}); }

Invariant never(When when, const std::string& outcome) {
  return {"never-" + outcome, when,
          [outcome](const View& view) { return stored(view) == outcome ? "it happened" : ""; }};
}

std::set<std::string> outcomes(const Scenario& scenario, const Faults& faults = {}) {
  const auto report = explore(scenario, {.faults = faults});
  EXPECT_TRUE(report->complete);
  return report->outcomes;
}

TEST(Order, OnlyAStreamKeepsIt) {
  EXPECT_THAT(outcomes(calls({1, 2, 3})), ElementsAre("123", "132", "213", "231", "312", "321"));
  EXPECT_THAT(outcomes(toy_scenario(Medium::n4, {{{1, 2}, 0}})), ElementsAre("12", "21"));
  EXPECT_THAT(outcomes(toy_scenario(Medium::n2, {{{1, 2}, 1}, {{3}, 2}})),
              ElementsAre("123", "132", "312"));
}

TEST(Faults, EachBudgetAllowsJustItsOwn) {
  const Scenario bytes = toy_scenario(Medium::n2, {{{1, 2}, 1}});
  EXPECT_THAT(outcomes(bytes, {.losses = 1}), ElementsAre("1", "12", "2"));
  EXPECT_THAT(outcomes(bytes, {.duplicates = 1}), ElementsAre("112", "12", "122"));
  EXPECT_THAT(outcomes(bytes, {.link_failures = 1}), ElementsAre("!", "!1", "!12", "12"));
  EXPECT_THAT(outcomes(bytes, {.losses = 2, .total = 1}), ElementsAre("1", "12", "2"));
  EXPECT_THAT(outcomes(bytes, {.losses = 1, .media = {Medium::n4}}), ElementsAre("12"));
}

TEST(Faults, AFailedCallNeverArrives) {
  EXPECT_THAT(outcomes(calls({1, 2}), {.failed_calls = 1}), ElementsAre("1", "12", "2", "21"));
}

TEST(Timers, FireWhenNothingIsInFlightOrAsAFault) {
  EXPECT_THAT(outcomes(calls({1})), ElementsAre("1"));
  EXPECT_THAT(outcomes(calls({1}), {.losses = 1}), ElementsAre("1", "11"));
  EXPECT_THAT(outcomes(calls({1}), {.losses = 2}), ElementsAre("", "1", "11"));
  EXPECT_THAT(outcomes(calls({1}), {.early_timers = 1}), ElementsAre("1", "11"));
}

TEST(Search, MergingStatesLosesNoOutcome) {
  for (Scenario scenario : {calls({1, 2}), toy_scenario(Medium::n2, {{{1, 2}, 1}, {{3}, 2}})}) {
    scenario.invariants.push_back(never(When::always, "21"));
    const Faults faults = {.losses = 1,
                           .duplicates = 1,
                           .link_failures = 1,
                           .early_timers = 1,
                           .failed_calls = 1,
                           .total = 1};
    const auto merged = explore(scenario, {.faults = faults});
    const test::EveryRun plain = test::every_run(scenario, faults);
    EXPECT_EQ(merged->outcomes, plain.outcomes);
    EXPECT_EQ(merged->counterexamples.size(), plain.violated.size());
    EXPECT_LT(merged->counts.quiescent_states, plain.runs);
    EXPECT_LT(merged->counts.machine_steps, merged->counts.transitions);
  }
}

TEST(Search, TheReductionChangesNoFindingWhicheverNodeIsTheHub) {
  for (Scenario scenario : {calls({1, 2}), toy_scenario(Medium::n2, {{{1, 2}, 1}, {{3}, 2}})}) {
    const auto both_ends = [](const View& view) {
      const bool answered = view.as<Writer>(writer).state.unanswered == SessionSet{1};
      return answered && stored(view) == "122" ? "it happened" : "";
    };
    scenario.invariants = {never(When::always, "2"),
                           never(When::quiescent, "!3"),
                           {"both-ends", When::always, both_ends}};
    const Faults faults = {
        .losses = 1, .duplicates = 1, .link_failures = 1, .early_timers = 1, .failed_calls = 2};
    const std::string plain = test::findings(scenario, {.faults = faults});
    EXPECT_THAT(plain, HasSubstr("never-2 in"));
    for (const NodeId hub : {writer, store}) {
      scenario.hubs = {hub};
      EXPECT_EQ(test::findings(scenario, {.faults = faults}), plain) << "hub " << hub;
    }
  }
}

/// A store that answers only a 9, so the other calls are quiet. It keeps them as a set. Of a 9 it
/// notes only whether exactly `together` others have come before it.
Scenario quiet_store(SessionSet values, std::size_t together) {
  struct Tally final : Store {
    Tally(std::size_t count, const fsm::Host& host) : Store(host), together(count) {}
    void run(fsm::Step& step, const fsm::Input& input) override {
      const auto* call = input.as<fsm::CallReceived>();
      if (call == nullptr) return;
      const std::uint8_t value = call->request.as<toy::Put>()->value;
      if (value == 9) {
        state.links_down = state.values.size == together ? 1 : 0;
        return step.reply(call->peer, call->token, toy::Stored{});
      }
      if (std::ranges::count(pool.get(state.values), value) == 0)
        pool.push_back(state.values, value);
      std::ranges::sort(pool.get(state.values));
    }
    std::size_t together;
  };
  Scenario scenario = calls(values);
  scenario.network.set_machine(
      store, [together](const fsm::Host& host) { return std::make_unique<Tally>(together, host); });
  return scenario;
}

TEST(Search, PutsOffQuietMessagesOnlyWhereNoFindingChanges) {
  Scenario together = quiet_store({1, 2, 9}, 2);
  together.network.set_machine(writer, [](const fsm::Host& host) {
    struct Once final : Toy<toy::WriterState> {
      using Toy::Toy;
      void run(fsm::Step& step, const fsm::Input& input) override {
        if (const auto* write = input.as<toy::Write>()) {
          for (const std::uint8_t value : write->values) step.call(store, value, toy::Put{value});
        }
      }
    };
    return std::make_unique<Once>(host);
  });
  together.invariants = {never(When::quiescent, "!12")};
  Scenario between = quiet_store({1, 2, 3}, 0);
  between.invariants = {never(When::always, "13")};
  Scenario at_the_end = quiet_store({1, 2, 3}, 0);
  at_the_end.invariants = {never(When::quiescent, "123")};
  for (Scenario scenario : {together, between, at_the_end}) {
    for (const Faults& faults : {Faults{}, Faults::any(1)}) {
      scenario.hubs = {};
      const std::string plain = test::findings(scenario, {.faults = faults});
      EXPECT_THAT(plain, HasSubstr("never-"));
      for (const NodeId hub : {writer, store}) {
        scenario.hubs = {hub};
        EXPECT_EQ(test::findings(scenario, {.faults = faults}), plain) << "hub " << hub;
      }
    }
  }
  // Without the reduction, each subset of the calls is a state.
  Scenario many = quiet_store({1, 2, 3, 4, 5, 6}, 0);
  many.hubs = {store};
  EXPECT_LT(explore(many)->counts.states, 10U);
  EXPECT_GT(explore(many, {.reduce = false})->counts.states, 64U);
}

TEST(Search, FindsAShortestTraceThatReplays) {
  Scenario scenario = calls({1, 2, 3});
  scenario.invariants = {never(When::quiescent, "312"), never(When::always, "2")};
  const auto report = explore(scenario);
  ASSERT_EQ(report->counterexamples.size(), 2U);
  EXPECT_THAT(report->counterexamples[0].steps, ElementsAre("command writer: Write values {1,2,3}",
                                                            "deliver writer -> store: Put #2"));
  EXPECT_EQ(report->counterexamples[1].steps.size(), 7U);

  const Trace trace = {
      "toy", 1, {{"values", "1,2,3"}, {"flag", ""}}, report->counterexamples[1].steps};
  ASSERT_EQ(*parse_trace(to_text(trace)), trace);
  auto replay = Simulation::start(scenario, {.order = Order::any});
  ASSERT_TRUE(replay->replay(trace.steps));
  ASSERT_EQ(replay->violations().size(), 1U);
  EXPECT_EQ(replay->violations()[0].invariant, "never-312");
}

TEST(Search, SaysWhenItIsCutShort) {
  EXPECT_FALSE(explore(calls({1, 2, 3}), {.max_states = 5})->complete);
  EXPECT_FALSE(explore(calls({1, 2, 3}), {.max_in_flight = 2})->complete);
  std::uint64_t seen = 0;
  const auto stopped = explore(calls({1, 2, 3, 4, 5, 6, 7}), {.progress = [&](const auto& counts) {
                                 seen = counts.states;
                                 return false;
                               }});
  EXPECT_FALSE(stopped->complete);
  EXPECT_EQ(stopped->counts.states, seen);
}

TEST(Search, CatchesARetryWithNoBound) {
  Scenario scenario = calls({1});
  scenario.network.set_machine<Writer>(writer, false);
  scenario.set_up = [](Simulation& run) {
    run.set_copies(link, writer, 0);
    run.command(writer, toy::Write{{1}});
    return Parsed<void>();
  };
  scenario.hubs = {store};
  const auto report = explore(scenario);
  ASSERT_EQ(report->counterexamples.size(), 1U);
  EXPECT_EQ(report->counterexamples[0].violation.invariant, settles);
  EXPECT_THAT(report->counterexamples[0].steps,
              ElementsAre(testing::_, "timer writer", "repeat 1"));

  auto run = Simulation::start(scenario, {.max_steps = 50});
  run->run();
  ASSERT_EQ(run->violations().size(), 1U);
  EXPECT_EQ(run->violations()[0].invariant, settles);
}

TEST(Search, CatchesTwoNodesThatAnswerEachOtherForEver) {
  struct Echo final : Store {
    using Store::Store;
    void run(fsm::Step& step, const fsm::Input& input) override {
      const std::uint8_t ping = 0;
      if (input.as<fsm::LinkUp>() == nullptr) step.send_bytes(link, 0, Bytes(&ping, 1));
    }
  };
  Scenario scenario = toy_scenario(Medium::n2, {{}});
  scenario.hubs = {scenario.network.add_node("bystander")};
  for (NodeId node = 1; node <= scenario.network.node_count(); ++node) {
    scenario.network.set_machine(
        node, [](const fsm::Host& host) { return std::make_unique<Echo>(host); });
  }
  const auto report = explore(scenario);
  ASSERT_EQ(report->counterexamples.size(), 1U);
  EXPECT_EQ(report->counterexamples[0].steps.back(), "repeat 2");
}

TEST(Search, RefusesAViolationThatComesOfAnIncompleteSave) {
  struct Forgetful final : Store {
    using Store::Store;
    Status load(reflect::Ref /*record*/) override { return {}; }
  };
  Scenario scenario = calls({1, 2});
  scenario.network.set_machine(
      store, [](const fsm::Host& host) { return std::make_unique<Forgetful>(host); });
  scenario.invariants = {never(When::quiescent, "")};
  EXPECT_THAT(explore(scenario).error().message(), HasSubstr("not saved"));
}

TEST(Run, TakesTheLinksDelaysAndRecordsTheFlow) {
  Scenario scenario = calls({1});
  scenario.goal = [](const View& view) { return stored(view) == "1"; };
  auto run = Simulation::start(scenario);
  run->set_delay(link, store, fsm::milliseconds(40));
  run->run();
  EXPECT_EQ(run->time_to_goal(), Opt<fsm::Duration>(fsm::milliseconds(3)));
  EXPECT_EQ(to_text(run->flow_after_set_up(), scenario.network, {.origin = run->start_time()}),
            "        ms  from      to      message\n"
            "       0.0            writer  (Write values {1})\n"
            "       3.0  writer -> store   Put\n"
            "      43.0  store  -> writer  Stored\n");
}

TEST(Run, DependsOnItsSeedAlone) {
  const Scenario scenario = calls({1, 2, 3});
  const auto outcome = [&](std::uint64_t seed) {
    auto run = Simulation::start(scenario, {.seed = seed});
    run->run();
    return stored(run->view());
  };
  std::set<std::string> seen;
  for (std::uint64_t seed = 1; seed <= 60; ++seed) {
    EXPECT_EQ(outcome(seed), outcome(seed)) << "seed " << seed;
    seen.insert(outcome(seed));
  }
  EXPECT_EQ(seen.size(), 6U);
}

TEST(Run, ReportsANetworkThatIsWronglyPlanned) {
  Scenario scenario = toy_scenario(Medium::radio, {{{1}}});
  auto run = Simulation::start(scenario);
  run->run();
  EXPECT_THAT(stored(run->view()), IsEmpty());
  EXPECT_THAT(to_text(run->flow(), scenario.network), HasSubstr("no such link or peer"));

  const NodeId third = scenario.network.add_node("third");
  EXPECT_EQ(Simulation::start(scenario).error().message(), "third has no machine");
  scenario.network.set_machine<Writer>(third, true);
  scenario.network.add_node("store");
  EXPECT_EQ(Simulation::start(scenario).error().message(), "node 4 needs a plain name of its own");
}

TEST(Trace, ABadOneGetsAClearError) {
  const auto error = [](std::string_view text) { return parse_trace(text).error().message(); };
  EXPECT_THAT(error(""), HasSubstr("empty"));
  EXPECT_THAT(error("{}"), HasSubstr("line 1: this is not a trace"));
  EXPECT_THAT(error("n1n2-trace 2\n"), HasSubstr("has version 2"));
  EXPECT_THAT(error("n1n2-trace 1\nscenario a\nstep timer A\n"), HasSubstr("cut short"));
  EXPECT_THAT(error("n1n2-trace 1\n# note\nseed -1\n"), HasSubstr("line 3: '-1' is not a seed"));
  EXPECT_THAT(error("n1n2-trace 1\nsteps\x1b 4\n"), HasSubstr("not 'steps\\u001b'"));
  EXPECT_THAT(error("n1n2-trace 1\nend\n"), HasSubstr("no scenario"));
  EXPECT_THAT(error("n1n2-trace 1\nend\nstep timer A\n"), HasSubstr("line 3: nothing may follow"));
  EXPECT_TRUE(parse_trace("n1n2-trace 1\r\nscenario a\r\nend\r\n"));

  const Scenario scenario = calls({1});
  auto run = Simulation::start(scenario, {.order = Order::any});
  const std::string impossible[] = {"timer writer"};
  EXPECT_EQ(run->replay(impossible).error().message(),
            "step 1 cannot be taken: timer writer\nThese could be:\n"
            "  command writer: Write values {1}");
  const std::string loop[] = {"repeat 3"};
  EXPECT_FALSE(run->replay(loop));
}

}  // namespace
}  // namespace n1n2::sim
