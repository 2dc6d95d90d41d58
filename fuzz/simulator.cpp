// The targets that run a whole network in any order, with its invariants as the oracle.
//
// An input is a line with the scenario's name, and then an octet for each choice: how many faults
// there may be, a race's two sets, and each step.
#include <n1n2/sim.h>

#include "recording.h"
#include "target.h"

namespace n1n2::fuzz {
namespace {

class Choices final : public sim::Chooser {
 public:
  explicit Choices(ByteSpan octets) : octets_(octets) {}

  /// Zero once they are used up.
  std::uint8_t next() {
    return octets_.empty() ? 0 : std::exchange(octets_, octets_.subspan(1)).front();
  }
  /// The simulator strikes at a choice of 0, so that is not what the end of the input means.
  std::size_t choose(std::size_t count) override { return (next() + std::size_t{1}) % count; }

 private:
  ByteSpan octets_;
};

/// What the scenarios promise depends on how much goes wrong; see docs/scenarios.md.
sim::Faults allow_faults(unsigned level, const sim::ScenarioInfo& info,
                         std::vector<sim::Invariant>& invariants) {
  if (level == 0) return {};
  if (level == 1) {
    sim::Faults one = sim::Faults::any(1);
    if (info.is_race) return one;
    if (info.name == "restart-vs-data") one.link_failures = 0;
    one.media = {sim::Medium::n4, sim::Medium::service, sim::Medium::gtp};
    std::erase_if(invariants, [](const sim::Invariant& it) { return it.name == "views-agree"; });
    return one;
  }
  // Enough faults cost any session, or have an MME restart after it has learnt of a re-attach.
  std::erase_if(invariants, [](const sim::Invariant& it) {
    return it.when != sim::When::always || it.name == "address-kept" ||
           it.name == "new-connection-kept" || it.name == "no-needless-page";
  });
  return {.losses = 4, .duplicates = 3, .link_failures = 2, .early_timers = 4, .failed_calls = 3};
}

class Simulator final : public Target {
 public:
  /// With `only`, the input is the choices alone.
  explicit Simulator(std::string name, std::string_view only = {})
      : Target(std::move(name)), only_(only) {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Headed headed = only_.empty() ? Headed::split(input) : Headed{only_, input};
    const std::span<const sim::ScenarioInfo> all = sim::scenarios();
    const auto info = std::ranges::find(all, headed.head, &sim::ScenarioInfo::name);
    if (info == all.end() || (only_.empty() && info->is_baseline)) return false;
    Choices choices(headed.body);
    // A fault would hide the one that has been planted.
    const unsigned level = only_.empty() ? choices.next() % 3 : 0;
    const auto some_sessions = [&] {
      return SessionSet::from_bitmap(choices.next() % 8, SessionSet::FirstId::one);
    };
    reflect::Parsed<sim::Experiment> experiment = sim::make_experiment(
        info->name,
        {.wanted = some_sessions(), .active = some_sessions(), .sessions = {{1, 2}, {3}}});
    require_success(experiment, "every scenario can be made");

    sim::Scenario& scenario = experiment->scenario;
    scenario.goal = {};
    const std::shared_ptr<fsm::Hooks> borrowed(std::shared_ptr<void>(), &witness);
    for (sim::NodeId node = 1; node <= scenario.network.node_count(); ++node)
      scenario.network.add_hooks(node, borrowed);
    reflect::Parsed<sim::Simulation> run =
        sim::Simulation::start(scenario, {.order = sim::Order::any,
                                          .faults = allow_faults(level, *info, scenario.invariants),
                                          .fault_odds = 8,
                                          .record = witness.tells(),
                                          .check_every = witness.tells() ? 1U : 8U});
    require_success(run, "every scenario starts");
    const Witness::Story story(witness, [&] {
      return to_text(run->flow_after_set_up(), scenario.network, {.origin = run->flow_origin()});
    });
    run->run(choices);
    for (const sim::Violation& violation : run->violations())
      fail(violation.invariant, violation.reason);
    return true;
  }

  Seeds seeds(const Sources& sources) const override {
    std::vector<Blob> seeds;
    Dice dice(1);
    for (const sim::ScenarioInfo& info : sim::scenarios()) {
      if (only_.empty() && !info.is_baseline && (!sources.few || dice.one_in(50)))
        seeds.push_back(fresh(info.name, dice));
    }
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const override {
    if (!only_.empty()) return Target::mutate(input, donor, mutagen);
    const Headed headed = Headed::split(input);
    if (headed.body.empty() || mutagen.one_in(4))
      return fresh(mutagen.pick(sim::scenarios()).name, mutagen);
    const Blob choices = Target::mutate(headed.body, Headed::split(donor).body, mutagen);
    return Headed{headed.head, choices}.join();
  }

  Reach goal() const override {
    Reach goal;
    for (const catalog::Role& role : catalog::roles()) goal.add_rows_of(procedures_of(role));
    return goal;
  }

 private:
  static Blob fresh(std::string_view scenario, Dice& dice) {
    Blob choices(64);
    for (std::uint8_t& choice : choices) choice = static_cast<std::uint8_t>(dice.any());
    return Headed{scenario, choices}.join();
  }

  std::string_view only_;
};

}  // namespace

void add_simulator_targets(Targets& targets) {
  targets.push_back(std::make_unique<Simulator>("sim"));
  targets.push_back(std::make_unique<Simulator>(std::string(planted_target), "naive"));
}

}  // namespace n1n2::fuzz
