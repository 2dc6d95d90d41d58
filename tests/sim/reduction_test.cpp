// The reductions against the plain search, on protocols that are made to catch them out.
#include <gmock/gmock.h>

#include <n1n2/fsm/radio.h>
#include <n1n2/fsm/step.h>
#include <n1n2/toy.h>

#include "every_run.h"
#include "sim/node_host.h"

namespace n1n2::sim {
namespace {

using testing::HasSubstr;

constexpr NodeId a = 1;
constexpr NodeId b = 2;
constexpr NodeId c = 3;

/// Every message is a small number. These two stand for a timer and for a broadcast.
constexpr std::uint8_t alarm = 0;
constexpr std::uint8_t paged = 100;

class Puppet;
using Rule = std::function<void(Puppet& node, std::uint8_t value)>;

class Puppet final : public fsm::Machine {
 public:
  Puppet(NodeId self, std::vector<Link> links, Rule rule, const fsm::Host& host)
      : Machine(host), id(self), links_(std::move(links)), rule_(std::move(rule)) {}

  Opt<fsm::Time> next_deadline() const override {
    Opt<fsm::Time> deadline;
    fsm::consider(deadline, state.alarm);
    return deadline;
  }
  void save(const std::function<void(reflect::Ref)>& visit) const override {
    visit(reflect::ref(state));
  }
  Status load(reflect::Ref record) override {
    return reflect::copy(record, reflect::mut(state, nullptr));
  }
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }

  void run(fsm::Step& step, const fsm::Input& input) override {
    step_ = &step;
    if (const auto* command = input.as<toy::Log>()) rule_(*this, command->value);
    if (const auto* bytes = input.as<fsm::BytesReceived>()) rule_(*this, bytes->bytes[0]);
    if (const auto* call = input.as<fsm::CallReceived>())
      rule_(*this, call->request.as<toy::Put>()->value);
    if (input.as<fsm::RadioReceived>() != nullptr) rule_(*this, paged);
    if (input.as<fsm::LinkDown>() != nullptr || input.as<fsm::ReplyReceived>() != nullptr)
      state.marks ^= 1;
    if (input.as<fsm::Tick>() != nullptr && state.alarm.fire(step.now)) {
      state.alarm = {};
      rule_(*this, alarm);
    }
  }

  void send(NodeId peer, std::uint8_t value) {
    for (fsm::LinkId link = 1; link <= links_.size(); ++link) {
      const auto& [first, second, medium, delay] = links_[link - 1];
      if (std::minmax(first, second) != std::minmax(id, peer)) continue;
      if (medium == Medium::service) return step_->call(peer, 0, toy::Put{value});
      return step_->send_bytes(link, 0, Bytes(&value, 1));
    }
  }
  void page() { step_->transmit(0, radio::CorePaging{}); }
  void set_alarm(int seconds) { state.alarm.restart(step_->now, fsm::seconds(seconds)); }
  /// Adds the node's letter to the history.
  void note() { step_->emit(toy::Dropped{}); }
  /// Always under the same key and uplink COUNT.
  void protect(std::uint8_t value) {
    EXPECT_TRUE(step_->crypto.mac(security::IntegrityAlgorithm::nia2, {},
                                  {.direction = security::Direction::uplink}, {&value, 1}, 8));
  }

  NodeId id;
  toy::PuppetState state;

 private:
  std::vector<Link> links_;
  Rule rule_;
  fsm::Step* step_ = nullptr;
};

unsigned marks(const View& view, NodeId node) { return view.as<Puppet>(node).state.marks; }

/// Three puppets. An outcome is their marks, and then the history's letters.
Scenario puppets(const std::vector<Link>& links, const Rule& rule,
                 const std::vector<std::pair<NodeId, std::uint8_t>>& commands) {
  Scenario scenario = {.name = "puppets"};
  for (const char letter : {'a', 'b', 'c'}) {
    const NodeId node = scenario.network.add_node({letter});
    scenario.network.set_machine(node, [=](const fsm::Host& host) {
      return std::make_unique<Puppet>(node, links, rule, host);
    });
    scenario.network.add_watcher(node, [=](const auto&, const fsm::Outbox& outbox, Watch& watch) {
      for (const fsm::Output& output : outbox) {
        if (output.as<toy::Dropped>() != nullptr) watch.note("", letter);
      }
    });
  }
  for (const Link& link : links) scenario.network.connect(link.first, link.second, link.medium);
  scenario.set_up = [=](Simulation& run) {
    run.settle();
    for (const auto& [node, value] : commands) run.command(node, toy::Log{.value = value});
    return Parsed<void>();
  };
  scenario.outcome = [](const View& view) {
    std::string text = "=";
    for (const NodeId node : {a, b, c}) text += std::to_string(marks(view, node)) + ",";
    for (const auto& [subject, letters] : view.history().stories) text += letters;
    return text;
  };
  return scenario;
}

/// `a` sends the values to `b` at once, and `b` follows the rule.
Scenario burst(const std::vector<std::uint8_t>& values, const Rule& rule,
               Medium medium = Medium::n4) {
  const auto both = [=](Puppet& node, std::uint8_t value) {
    if (node.id == b) return rule(node, value);
    if (node.id == c) node.state.marks = value;
    for (const std::uint8_t each : values) node.send(node.id == a ? b : c, each);
  };
  return puppets({{a, b, medium}, {b, c, Medium::service}}, both, {{a, 1}});
}

std::vector<NodeId> hubs_of(unsigned bits) {
  std::vector<NodeId> hubs;
  for (const NodeId node : {a, b, c}) {
    if ((bits >> (node - 1) & 1) != 0) hubs.push_back(node);
  }
  return hubs;
}

/// The plain search finds this, and every choice of hubs finds all that it does.
void expect_found(const std::string& finding, Scenario scenario, const Faults& faults = {}) {
  const std::string plain = test::findings(scenario, {.faults = faults, .reduce = false});
  EXPECT_THAT(plain, HasSubstr(finding));
  for (unsigned bits = 0; bits < 8; ++bits) {
    scenario.hubs = hubs_of(bits);
    EXPECT_EQ(test::findings(scenario, {.faults = faults}), plain) << "hubs " << bits;
  }
}

void mark(Puppet& node, std::uint8_t value) { node.state.marks |= value; }

TEST(Reduction, KeepsBothOrdersOfTwoQuietMessagesThatOverwriteEachOther) {
  expect_found("=0,1,0,",
               burst({1, 2}, [](Puppet& node, auto value) { node.state.marks = value; }));
}

TEST(Reduction, KeepsAnAnswerThatNeedsTwoQuietMessagesBeforeIt) {
  expect_found("=0,3,7,", burst({1, 2, 4}, [](Puppet& node, auto value) {
                 if (value != 4) return mark(node, value);
                 node.send(c, node.state.marks == 3 ? 7 : 6);
               }));
}

TEST(Reduction, KeepsAMessageThatIsQuietOnlyIfItComesFirst) {
  expect_found("=0,3,0,", burst({1, 2}, [](Puppet& node, auto value) {
                 if (value == 1 && node.state.marks == 2) node.send(c, 7);
                 if (value == 2) node.note();
                 mark(node, value);
               }));
}

TEST(Reduction, KeepsWhatAQuietMessageChangesInTheHistory) {
  expect_found("=0,1,0,b", burst({1, 2}, [](Puppet& node, auto value) {
                 if (value == 1) return mark(node, value);
                 if (node.state.marks == 1) node.note();
               }));
  const auto note = [](Puppet& node, auto value) {
    if (node.id != a) return node.note();
    for (const NodeId peer : {b, c}) node.send(peer, value);
  };
  expect_found("cb", puppets({{a, b, Medium::n4}, {a, c, Medium::n4}}, note, {{a, 1}}));
}

TEST(Reduction, LetsNothingWaitAtTheHeadOfAStream) {
  const auto rule = [](Puppet& node, auto value) {
    if (value == 2) node.send(c, 7);
    mark(node, value);
  };
  expect_found("=0,3,7,", burst({1, 2}, rule, Medium::n2), {.link_failures = 1});
}

TEST(Reduction, KeepsATimerThatAQuietMessageMakesDueOrStops) {
  // The alarm of `b` races with a message that does not pass through `b`.
  const auto due = [](Puppet& node, auto value) {
    if (node.id == a) {
      for (const NodeId peer : {b, c}) node.send(peer, 1);
    } else if (node.id == b) {
      value == alarm ? node.send(c, 2) : node.set_alarm(0);
    } else {
      node.state.marks = value;
      node.note();
    }
  };
  const std::vector<Link> links = {{a, b, Medium::n4}, {a, c, Medium::n4}, {b, c, Medium::n4}};
  expect_found("=0,0,1,", puppets(links, due, {{a, 1}}));
  expect_found("=0,0,0,", burst({1, 2}, [](Puppet& node, auto value) {
                 if (value == alarm) node.send(c, 7);
                 if (value == 1) node.set_alarm(0);
                 if (value == 2) node.state.alarm = {};
               }));
}

TEST(Reduction, KeepsAQuietMessageAheadOfATimerThatIsDue) {
  const auto rule = [](Puppet& node, auto value) {
    if (node.id == a) {
      for (const NodeId peer : {b, c}) node.send(peer, 1);
    } else if (node.id == c) {
      node.state.marks = value;
      node.note();
    } else if (value != alarm) {
      value == 1 ? mark(node, value) : node.set_alarm(0);
    } else if (node.state.marks != 0) {
      node.send(c, 2);
    }
  };
  const std::vector<Link> links = {{a, b, Medium::n4}, {a, c, Medium::n4}, {b, c, Medium::n4}};
  expect_found("=0,1,1,cc", puppets(links, rule, {{a, 1}, {b, 2}}));
}

TEST(Reduction, KeepsTheOrderOfAQuietMessageAndAnEarlyTimer) {
  const auto rule = [](Puppet& node, auto value) {
    if (node.id == a) return node.send(b, 1);
    if (value == 1) return node.set_alarm(1);
    value == alarm ? mark(node, node.state.marks == 0 ? 4 : 0) : mark(node, 2);
  };
  expect_found("=0,6,0,", puppets({{a, b, Medium::n4}}, rule, {{a, 1}, {b, 2}}),
               {.early_timers = 1});
}

TEST(Reduction, LetsFaultsStrikeAMessageThatWaits) {
  const Scenario sum =
      burst({2, 8}, [](Puppet& node, auto value) { node.state.marks += value; }, Medium::service);
  expect_found("=0,8,0,", sum, {.losses = 1});
  expect_found("=0,12,0,", sum, {.duplicates = 1});
  expect_found("=1,2,0,", sum, {.failed_calls = 1});
}

TEST(Reduction, KeepsAPagingThatAQuietMessageLetsThrough) {
  const auto rule = [](Puppet& node, auto value) {
    if (node.id == a) return node.send(b, 1);
    if (node.id == c) return node.page();
    mark(node, value == paged ? 2 : 1);
  };
  Scenario scenario = puppets({{a, b, Medium::n4}, {b, c, Medium::radio}}, rule, {{a, 1}, {c, 1}});
  scenario.network.set_tuner(b, [](const fsm::Machine& machine) {
    const bool listens = static_cast<const Puppet&>(machine).state.marks != 0;
    return Tuning{.cell = listens ? c : 0, .tmsi = 0U};
  });
  expect_found("=0,3,0,", scenario);
}

TEST(Reduction, FindsAViolationThatTwoNodesPassThroughTogether) {
  const auto rule = [](Puppet& node, auto value) {
    if (node.id != a) return mark(node, value);
    for (const NodeId peer : {b, c}) {
      node.send(peer, 1);
      node.send(peer, 2);
    }
  };
  Scenario scenario = puppets({{a, b, Medium::n4}, {a, c, Medium::n4}}, rule, {{a, 1}});
  scenario.invariants = {{"apart", When::always, [](const View& view) {
                            return marks(view, b) * marks(view, c) == 4 ? "together" : "";
                          }}};
  expect_found("apart in 3", scenario);
  // This one reads `c` only in a state that is skipped.
  scenario.invariants[0].check = [](const View& view) {
    return marks(view, b) == 2 && marks(view, c) == 2 ? "together" : "";
  };
  expect_found("apart in 3", scenario);
}

TEST(Reduction, FindsALoopThatLeavesQuietMessagesBehind) {
  const auto rule = [](Puppet& node, auto value) {
    if (value != 1) return;
    node.send(node.id == a ? b : a, 1);
    if (node.id == a) node.send(b, 2);
  };
  Scenario scenario = puppets({{a, b, Medium::n4}}, rule, {{a, 1}});
  for (unsigned bits = 0; bits < 8; ++bits) {
    scenario.hubs = hubs_of(bits);
    const auto report = explore(scenario, {.max_in_flight = 16});
    ASSERT_EQ(report->counterexamples.size(), 1U) << "hubs " << bits;
    EXPECT_EQ(report->counterexamples[0].violation.invariant, settles);
  }
}

TEST(Reduction, FindsACountThatOneUeOrTwoUseAgain) {
  const auto protect = [](Puppet& node, auto value) {
    if (value == 1) node.set_alarm(1);
    node.protect(value);
  };
  const auto twice = [&](const std::vector<std::pair<NodeId, std::uint8_t>>& commands) {
    Scenario scenario = puppets({{a, c, Medium::radio}, {b, c, Medium::radio}}, protect, commands);
    scenario.invariants = {
        {"fresh", When::always, [](const View& view) { return view.history().reused_count; }}};
    return scenario;
  };
  expect_found("fresh in 2", twice({{a, 2}, {a, 3}}));
  expect_found("fresh in 2", twice({{a, 2}, {b, 3}}));
  expect_found("fresh in 2", twice({{a, 1}}));

  Scenario after_set_up = twice({{b, 3}});
  after_set_up.set_up = [rest = after_set_up.set_up](Simulation& run) {
    run.command(a, toy::Log{.value = 2});
    return rest(run);
  };
  expect_found("fresh in 1", after_set_up);
}

class Dice {
 public:
  explicit Dice(std::uint64_t seed) : generator_(seed) {}
  std::uint8_t below(unsigned limit) {
    return static_cast<std::uint8_t>(generator_.next() % limit);
  }

 private:
  detail::Generator generator_;
};

/// What a node does is drawn for each value, in part also for what its marks are. A value leads
/// only to higher ones, and the highest sets no alarm, so every run ends.
void act_at_random(std::uint64_t seed, Puppet& node, std::uint8_t value) {
  constexpr std::uint8_t highest = 7;
  const std::uint64_t cause = seed << 16 | node.id << 8 | value;
  Dice fixed(cause);
  const unsigned guard = fixed.below(3) == 0 ? fixed.below(8) : 0;
  const bool is_met = (node.state.marks & guard) == guard;
  Dice dice(~cause * 2 + (is_met ? 1 : 0));
  const auto bit = static_cast<std::uint8_t>(1 << dice.below(3));
  switch (dice.below(12)) {
    case 0: node.state.marks &= static_cast<std::uint8_t>(~bit); break;
    case 1: node.state.marks ^= bit; break;
    case 2: node.state.alarm = {}; break;
    case 3: node.note(); break;
    case 4:
    case 5:
      if (value != alarm && value != highest) node.set_alarm(dice.below(3));
      break;
    case 6: break;
    default: node.state.marks |= bit;
  }
  const bool answers = value != highest && (value == alarm || dice.below(3) == 0);
  for (int sends = value == 1 ? 3 : static_cast<int>(answers); sends > 0; --sends) {
    const NodeId peer = (node.id + dice.below(2)) % 3 + 1;
    node.send(peer, value == alarm ? highest : highest - dice.below(highest - value));
  }
}

Scenario random_protocol(std::uint64_t seed, Dice& dice) {
  constexpr Medium media[] = {Medium::service, Medium::service, Medium::gtp, Medium::n2};
  std::vector<Link> links = {{a, b, media[dice.below(4)]}, {b, c, media[dice.below(4)]}};
  if (dice.below(2) == 0) links.push_back({a, c, media[dice.below(4)]});
  Scenario scenario = puppets(links, std::bind_front(act_at_random, seed),
                              {{dice.below(3) + 1, 1}, {dice.below(3) + 1, dice.below(4) + 1}});
  if (dice.below(4) == 0) {
    scenario.set_up = [before = scenario.set_up](Simulation& run) {
      Parsed<void> ready = before(run);
      run.command_at_rest(b, toy::Log{.value = 2});
      return ready;
    };
  }
  for (const When when : {When::always, When::quiescent}) {
    const NodeId one = dice.below(3) + 1;
    const NodeId other = dice.below(3) + 1;
    const unsigned first = dice.below(8);
    const unsigned second = 1U << dice.below(3);
    scenario.invariants.push_back(
        {when == When::always ? "always" : "at-rest", when, [=](const View& view) {
           return marks(view, one) == first && (marks(view, other) & second) != 0 ? "met" : "";
         }});
  }
  return scenario;
}

TEST(Reduction, ChangesNoFindingOfARandomProtocol) {
  const Faults budgets[] = {{}, {}, Faults::any(1), {.duplicates = 1}, {.failed_calls = 1}};
  // An early timer that may never strike only keeps the search from putting anything off.
  const SearchOptions at_once = {.faults = {.early_timers = 1, .total = 0}};
  const auto size = [](const Parsed<SearchReport>& report) {
    return report->counts.states + report->counts.leaf_states;
  };
  constexpr std::uint64_t protocols = 300;
  std::uint64_t smaller = 0;
  for (std::uint64_t seed = 1; seed <= protocols; ++seed) {
    Dice dice(seed);
    Scenario scenario = random_protocol(seed, dice);
    const Faults& faults = budgets[seed % std::size(budgets)];
    const std::string plain = test::findings(scenario, {.faults = faults, .reduce = false});
    for (const unsigned bits : {1U << dice.below(3), 7U ^ 1U << dice.below(3)}) {
      scenario.hubs = hubs_of(bits);
      ASSERT_EQ(test::findings(scenario, {.faults = faults}), plain)
          << "seed " << seed << ", hubs " << bits;
    }
    if (size(explore(scenario)) < size(explore(scenario, at_once))) ++smaller;
  }
  EXPECT_GT(smaller, protocols / 3);
}

}  // namespace
}  // namespace n1n2::sim
