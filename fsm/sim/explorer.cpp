#include <n1n2/sim/explorer.h>

#include "checker.h"
#include "space.h"

namespace n1n2::sim {
namespace {

using detail::Choice;
using detail::Engine;
using detail::Model;
using detail::Move;
using detail::State;
using detail::Step;
using detail::Transition;

constexpr std::uint32_t states_between_reports = 1 << 10;
constexpr std::size_t max_postponed = 32;

/// From the most to the least. Each gives the same report, or finds that it cannot.
enum class Reduction : std::uint8_t { full, leaves, none };

/// Takes a step of the model on live machines. False if they cannot take it.
bool follow(const Step& step, const Model& model, Engine& live) {
  Opt<Move> best;
  for (const Move& candidate : live.all_moves()) {
    if (candidate.kind != step.kind) continue;
    if (!step.takes_flight()) {
      if (candidate.target == step.target) best = candidate;
      continue;
    }
    // A message that holds a time differs, since here the clock runs. Then its lane must do.
    const Engine::Flight& flight = live.flight_of(candidate);
    if (flight.lane != model.flight_of(step.target).lane) continue;
    const bool same =
        flight.input && detail::canonical_input(**flight.input) == model.input_of(step.target);
    if (same || !best) best = candidate;
    if (same) break;
  }
  if (best) live.take(*best, Order::any);
  return best.has_value();
}

/// Expands states in the order of their distance from the start, in steps of the network.
class Search {
 public:
  Search(const Scenario& scenario, const SearchOptions& options, Simulation& start,
         Reduction reduction)
      : scenario_(scenario),
        options_(options),
        model_(scenario, Engine::of(start), start.start_time(), options.seed, options.faults,
               reduction == Reduction::full),
        postponement_(model_, reduction == Reduction::full
                                  ? std::min(max_postponed, options.max_in_flight / 2)
                                  : 0),
        leaves_(model_, postponement_,
                reduction != Reduction::none ? std::span(scenario.hubs) : std::span<const NodeId>(),
                options.max_states, options.max_in_flight),
        space_(model_, postponement_, leaves_) {
    for (const Invariant& invariant : scenario.invariants)
      checkers_.emplace_back(model_, invariant);
    const State first = space_.start().next;
    arrive(first, 0, 0);
    for (const Violation& violation : start.violations()) {
      space_.for_each_choice(first, {}, [&](const State&, const Choice& choice, std::uint32_t) {
        found_.push_back({violation.invariant, 0, choice});
      });
    }
  }

  void run() {
    for (std::uint32_t distance = 0; distance < waiting_.size(); ++distance) {
      for (const std::uint32_t id : std::exchange(waiting_[distance], {})) {
        if (graph_.is_expanded(id)) continue;
        if (!goes_on(distance)) return;
        report_.counts.depth = distance;
        expand(id);
      }
    }
  }

  /// A loop among sets of situations shows that the network has one, but not which.
  bool has_loop_of_sets() const {
    return leaves_.count() != 0 && (leaves_.has_silent_loop() || !graph_.find_loop().empty());
  }

  /// Between two UEs' ledgers, or in a state that a postponed delivery would have led to.
  bool may_have_skipped_a_violation() {
    return model_.has_shared_counts() ||
           std::ranges::any_of(checkers_, [&](detail::Checker& checker) {
             return checker.invariant().when == When::always &&
                    !checker.holds_in_skipped(postponement_);
           });
  }

  Parsed<SearchReport> report() {
    if (!model_.status()) return model_.status().error();
    count();
    report_.complete = report_.counts.waiting == 0 && !cut_short_ && !leaves_.is_cut_short();
    // A run that never comes to rest is never checked at quiescence, so that is itself a violation.
    if (leaves_.count() == 0 && find(settles) == nullptr) {
      if (std::vector<std::uint32_t> loop = graph_.find_loop(); !loop.empty()) {
        const std::uint32_t entry = loop.front();
        found_.push_back(
            {std::string(settles), entry, Choice(1), distances_[entry], std::move(loop)});
      }
    }
    std::ranges::sort(found_, {}, [&](const Found& found) {
      const auto& all = scenario_.invariants;
      return std::pair(found.distance, std::ranges::find(all, found.invariant, &Invariant::name));
    });
    for (const Found& found : found_) {
      Parsed<Counterexample> confirmed = confirm(found);
      if (!confirmed) return confirmed.error();
      report_.counterexamples.push_back(*std::move(confirmed));
    }
    return std::move(report_);
  }

 private:
  struct Found {
    std::string invariant;
    std::uint32_t state{};
    Choice choice{};
    std::uint32_t distance{};
    /// For `settles`: the states of a loop that starts there.
    std::vector<std::uint32_t> loop{};
    bool is_at_rest = false;
  };

  void count() {
    report_.counts.states = states_.size();
    report_.counts.leaf_states = leaves_.situation_count();
    report_.counts.machine_steps = model_.machine_steps();
    report_.counts.waiting = states_.size() - expanded_;
  }

  bool goes_on(std::uint32_t distance) {
    if (options_.progress && expanded_ % states_between_reports == states_between_reports - 1) {
      count();
      if (!options_.progress(report_.counts)) return false;
    }
    const auto is_final = [&](const Found& found) { return found.distance <= distance; };
    return model_.status() && states_.size() < options_.max_states &&
           !(options_.stop_at_first_violation && std::ranges::any_of(found_, is_final));
  }

  std::uint32_t arrive(const State& state, std::uint32_t parent, std::uint32_t distance) {
    Model::pack(state, packed_);
    const auto [id, is_new] = states_.intern(packed_);
    if (is_new) {
      parents_.push_back(parent);
      distances_.push_back(distance);
    } else if (distance < distances_[id]) {
      parents_[id] = parent;
      distances_[id] = distance;
    } else {
      return id;
    }
    if (distance >= waiting_.size()) waiting_.resize(distance + std::size_t{1});
    waiting_[distance].push_back(id);
    return id;
  }

  void expand(std::uint32_t id) {
    model_.unpack(states_[id], state_);
    for (detail::Checker& checker : checkers_) {
      if (checker.invariant().when != When::always || is_beaten(checker, distances_[id])) continue;
      checker.find_violations(space_, state_,
                              [&](const State&, const Choice& choice, std::uint32_t extra_steps) {
                                note(checker, id, choice, extra_steps);
                              });
    }
    successors_.clear();
    if (state_.flights.size() > options_.max_in_flight) {
      cut_short_ = true;
    } else {
      space_.expand(
          state_,
          [&](const Transition& each) {
            successors_.push_back(arrive(each.next, id, distances_[id] + each.steps));
          },
          [&](const State& whole, const Choice& choice, std::uint32_t extra_steps) {
            check_at_rest(id, whole, choice, extra_steps);
          });
    }
    graph_.expand(id, successors_);
    report_.counts.transitions += successors_.size();
    ++expanded_;
  }

  void check_at_rest(std::uint32_t id, const State& whole, const Choice& choice,
                     std::uint32_t extra_steps) {
    for (detail::Checker& checker : checkers_) {
      if (checker.invariant().when == When::quiescent &&
          !is_beaten(checker, distances_[id] + extra_steps) && !checker.holds(whole)) {
        note(checker, id, choice, extra_steps);
      }
    }
    Model::pack(whole, packed_);
    if (!quiescent_.intern(packed_).second) return;
    ++report_.counts.quiescent_states;
    if (scenario_.outcome)
      report_.outcomes.insert(scenario_.outcome(detail::StateView(model_, whole)));
  }

  Found* find(std::string_view invariant) {
    const auto found = std::ranges::find(found_, invariant, &Found::invariant);
    return found != found_.end() ? &*found : nullptr;
  }

  bool is_beaten(const detail::Checker& checker, std::uint32_t distance) {
    const Found* best = find(checker.invariant().name);
    return best != nullptr && best->distance <= distance;
  }

  void note(const detail::Checker& checker, std::uint32_t id, const Choice& choice,
            std::uint32_t extra_steps) {
    const std::string& name = checker.invariant().name;
    if (is_beaten(checker, distances_[id] + extra_steps)) return;
    Found* best = find(name);
    (best != nullptr ? *best : found_.emplace_back()) = {
        .invariant = name,
        .state = id,
        .choice = choice,
        .distance = distances_[id] + extra_steps,
        .is_at_rest = checker.invariant().when == When::quiescent};
  }

  Transition shortest_between(std::uint32_t from, std::uint32_t to) {
    Transition best = {.next = {}, .steps = UINT32_MAX};
    model_.unpack(states_[from], state_);
    const auto consider = [&](const Transition& each) {
      Model::pack(each.next, packed_);
      if (packed_ == states_[to] && each.steps < best.steps) best = each;
    };
    space_.expand(state_, consider, [](const auto&...) {});
    return best;
  }

  std::vector<Step> steps_to(const Found& found) {
    std::vector<Step> steps;
    Choice choice = found.choice;
    model_.unpack(states_[found.state], state_);
    if (found.is_at_rest) steps = space_.postponed_in(state_, choice);
    const auto prepend = [&](const Transition& transition) {
      const std::vector<Step> earlier = space_.steps_of(transition, choice);
      steps.insert(steps.begin(), earlier.begin(), earlier.end());
    };
    for (std::size_t i = found.loop.size(); i > 0; --i) {
      prepend(shortest_between(found.loop[i - 1], found.loop[i % found.loop.size()]));
    }
    for (std::uint32_t id = found.state; id != 0; id = parents_[id]) {
      prepend(shortest_between(parents_[id], id));
    }
    prepend(space_.start());
    return steps;
  }

  /// Names the steps, and replays them on machines that are never saved or loaded.
  Parsed<Counterexample> confirm(const Found& found) {
    const RunOptions options = {.seed = options_.seed, .order = Order::any};
    Parsed<Simulation> named = Simulation::start(scenario_, options);
    if (!named) return named.error();
    for (const Step& step : steps_to(found)) {
      if (!follow(step, model_, Engine::of(*named))) break;
    }
    std::vector<std::string> steps = named->steps();
    if (!found.loop.empty()) steps.push_back("repeat " + std::to_string(found.loop.size()));

    Parsed<Simulation> again = Simulation::start(scenario_, options);
    if (!again) return again.error();
    if (again->replay(steps)) {
      for (const Violation& violation : again->violations()) {
        if (violation.invariant == found.invariant) return Counterexample{violation, steps};
      }
    }
    return ReadError{.code = ErrorCode::invalid_state,
                     .reason = "the search found '" + found.invariant +
                               "' violated, but a replay does not: a machine or a hook acts on "
                               "something that is not saved"};
  }

  const Scenario& scenario_;
  const SearchOptions& options_;
  Model model_;
  detail::Postponement postponement_;
  detail::Leaves leaves_;
  detail::Space space_;
  std::vector<detail::Checker> checkers_;

  detail::Interner states_;
  std::deque<std::uint32_t> parents_;
  std::deque<std::uint32_t> distances_;
  /// By distance. A state that was reached again by a shorter way is there twice.
  std::vector<std::vector<std::uint32_t>> waiting_;
  detail::Graph graph_;
  detail::Interner quiescent_;
  std::uint32_t expanded_ = 0;
  bool cut_short_ = false;
  std::vector<Found> found_;
  SearchReport report_;

  State state_;
  std::vector<std::uint32_t> successors_;
  std::string packed_;
};

}  // namespace

Parsed<SearchReport> explore(const Scenario& scenario, const SearchOptions& options) {
  Parsed<Simulation> start =
      Simulation::start(scenario, {.seed = options.seed, .order = Order::any, .record = false});
  // Once more with a record, whose last lines the error then shows.
  if (!start) return Simulation::start(scenario, {.seed = options.seed}).error();
  // An early timer ages its node, which no message commutes with.
  Reduction reduction = !options.reduce                    ? Reduction::none
                        : options.faults.early_timers != 0 ? Reduction::leaves
                                                           : Reduction::full;
  while (true) {
    Search search(scenario, options, *start, reduction);
    search.run();
    if (search.has_loop_of_sets()) {
      reduction = Reduction::none;
    } else if (search.may_have_skipped_a_violation()) {
      reduction = Reduction::leaves;
    } else {
      return search.report();
    }
  }
}

}  // namespace n1n2::sim
