#include <n1n2/sim/explorer.h>

#include "checker.h"
#include "model.h"

namespace n1n2::sim {
namespace {

using detail::Engine;
using detail::Model;
using detail::Move;
using detail::State;

constexpr std::uint32_t states_between_reports = 1 << 14;

/// States by number, each one step from the last.
using Path = std::vector<std::uint32_t>;

class Search {
 public:
  Search(const Scenario& scenario, const SearchOptions& options, Simulation& start)
      : scenario_(scenario),
        options_(options),
        model_(scenario, Engine::of(start), start.start_time(), options.seed, options.faults) {
    for (const Invariant& invariant : scenario.invariants) checkers_.emplace_back(model_, invariant);
    for (const Violation& violation : start.violations()) found_.push_back({violation, {0}});
  }

  absl::StatusOr<SearchReport> run() {
    add(model_.initial(), 0);
    check(When::always, 0, model_.initial(), nullptr);
    std::uint32_t expanded = 0;
    for (std::uint32_t level_end = 1; expanded < states_.size() && goes_on(expanded); ++expanded) {
      if (expanded == level_end) {
        level_end = states_.size();
        ++report_.counts.depth;
      }
      expand(expanded);
    }
    if (!model_.status().ok()) return model_.status();
    count(expanded);
    report_.complete = expanded == states_.size() && !cut_short_;
    find_loop();
    std::ranges::stable_sort(found_, {}, [](const Found& found) { return found.path.size(); });
    for (const Found& found : found_) {
      absl::StatusOr<Counterexample> confirmed = confirm(found);
      if (!confirmed.ok()) return confirmed.status();
      report_.counterexamples.push_back(*std::move(confirmed));
    }
    return std::move(report_);
  }

 private:
  struct Found {
    Violation violation;
    Path path;
    /// How many of the last steps lead back to where they began.
    std::size_t loop_steps = 0;
  };

  void count(std::uint32_t expanded) {
    report_.counts.states = states_.size();
    report_.counts.transitions = successors_.size();
    report_.counts.machine_steps = model_.machine_steps();
    report_.counts.waiting = states_.size() - expanded;
  }

  bool goes_on(std::uint32_t expanded) {
    if (options_.progress && expanded % states_between_reports == states_between_reports - 1) {
      count(expanded);
      if (!options_.progress(report_.counts)) return false;
    }
    return model_.status().ok() && states_.size() < options_.max_states &&
           !(options_.stop_at_first_violation && !found_.empty());
  }

  std::pair<std::uint32_t, bool> add(const State& state, std::uint32_t parent) {
    Model::pack(state, packed_);
    const auto added = states_.intern(packed_);
    if (added.second) parents_.push_back(parent);
    return added;
  }

  void expand(std::uint32_t id) {
    model_.unpack(states_[id], state_);
    if (model_.moves_of(state_, moves_) == 0) {
      ++report_.counts.quiescent_states;
      check(When::quiescent, id, state_, nullptr);
      if (scenario_.outcome) {
        report_.outcomes.insert(scenario_.outcome(detail::StateView(model_, state_)));
      }
    }
    if (state_.flights.size() > options_.max_in_flight) {
      cut_short_ = true;
      moves_.clear();
    }
    for (const Move& move : moves_) {
      next_ = state_;
      model_.apply(move, next_);
      const auto [next_id, is_new] = add(next_, id);
      successors_.push_back(next_id);
      if (is_new) check(When::always, next_id, next_, &state_);
    }
    successor_ends_.push_back(successors_.size());
  }

  bool is_found(std::string_view name) const {
    return std::ranges::any_of(
        found_, [&](const Found& found) { return found.violation.invariant == name; });
  }

  void check(When when, std::uint32_t id, const State& state, const State* parent) {
    for (detail::Checker& checker : checkers_) {
      const Invariant& invariant = checker.invariant();
      if (invariant.when != when || is_found(invariant.name)) continue;
      std::string reason = checker.check(state, parent);
      if (!reason.empty()) found_.push_back({{invariant.name, std::move(reason)}, path_to(id)});
    }
  }

  Path path_to(std::uint32_t id) const {
    Path path = {id};
    while (path.back() != 0) path.push_back(parents_[path.back()]);
    std::ranges::reverse(path);
    return path;
  }

  // A run that never comes to rest is never checked at quiescence, so a loop is itself a violation.
  // No loop holds a fault, since budgets only fall.
  void find_loop() {
    if (is_found(settles)) return;
    enum class Mark : std::uint8_t { unseen, on_path, done };
    std::vector<Mark> marks(successor_ends_.size());
    Path path;
    std::vector<std::size_t> next_edges;
    const auto enter = [&](std::uint32_t id) {
      if (id >= marks.size() || marks[id] != Mark::unseen) return;
      marks[id] = Mark::on_path;
      path.push_back(id);
      next_edges.push_back(id == 0 ? 0 : successor_ends_[id - 1]);
    };
    for (enter(0); !path.empty();) {
      if (next_edges.back() == successor_ends_[path.back()]) {
        marks[path.back()] = Mark::done;
        path.pop_back();
        next_edges.pop_back();
        continue;
      }
      const std::uint32_t next = successors_[next_edges.back()++];
      if (next < marks.size() && marks[next] == Mark::on_path) {
        const Path loop(std::ranges::find(path, next) + 1, path.end());
        Path whole = path_to(next);
        whole.insert(whole.end(), loop.begin(), loop.end());
        whole.push_back(next);
        return found_.push_back({{std::string(settles), ""}, whole, loop.size() + 1});
      }
      enter(next);
    }
  }

  /// Takes, on live machines, the step that leads from one state to another.
  bool follow(std::uint32_t from, std::uint32_t to, Engine& live) {
    model_.unpack(states_[from], state_);
    model_.moves_of(state_, moves_);
    const Move move = *std::ranges::find_if(moves_, [&](const Move& candidate) {
      next_ = state_;
      model_.apply(candidate, next_);
      Model::pack(next_, packed_);
      return packed_ == states_[to];
    });
    // A message that holds a time differs, since here the clock runs. Then its lane must do.
    Opt<Move> best;
    for (const Move& candidate : live.all_moves()) {
      if (candidate.kind != move.kind) continue;
      if (!move.takes_flight()) {
        if (candidate.target == move.target) best = candidate;
        continue;
      }
      const Engine::Flight& flight = live.flights()[candidate.target];
      const detail::Flight& wanted = state_.flights[move.target];
      if (flight.lane != wanted.lane) continue;
      const bool same = flight.input &&
                        detail::canonical_input(**flight.input) == model_.input_of(wanted.message);
      if (same || !best) best = candidate;
      if (same) break;
    }
    if (best) live.take(*best, Order::any);
    return best.has_value();
  }

  /// Names the steps, and replays them on machines that are never saved or loaded.
  absl::StatusOr<Counterexample> confirm(const Found& found) {
    const RunOptions options = {.seed = options_.seed, .order = Order::any};
    absl::StatusOr<Simulation> named = Simulation::start(scenario_, options);
    if (!named.ok()) return named.status();
    for (std::size_t i = 1; i < found.path.size(); ++i) {
      if (!follow(found.path[i - 1], found.path[i], Engine::of(*named))) break;
    }
    std::vector<std::string> steps = named->steps();
    if (found.loop_steps != 0) steps.push_back("repeat " + std::to_string(found.loop_steps));

    absl::StatusOr<Simulation> again = Simulation::start(scenario_, options);
    if (!again.ok()) return again.status();
    if (again->replay(steps).ok()) {
      for (const Violation& violation : again->violations()) {
        if (violation.invariant == found.violation.invariant) return Counterexample{violation, steps};
      }
    }
    return absl::InternalError("the search found '" + found.violation.invariant +
                               "' violated, but a replay does not: a machine or a hook acts on "
                               "something that is not saved. " +
                               found.violation.reason);
  }

  const Scenario& scenario_;
  const SearchOptions& options_;
  Model model_;
  std::vector<detail::Checker> checkers_;

  detail::Interner states_;
  std::deque<std::uint32_t> parents_;
  /// The successors of all expanded states, end to end, and where each state's stop.
  std::deque<std::uint32_t> successors_;
  std::deque<std::size_t> successor_ends_;
  bool cut_short_ = false;
  std::vector<Found> found_;
  SearchReport report_;

  State state_;
  State next_;
  std::vector<Move> moves_;
  std::string packed_;
};

}  // namespace

absl::StatusOr<SearchReport> explore(const Scenario& scenario, const SearchOptions& options) {
  absl::StatusOr<Simulation> start =
      Simulation::start(scenario, {.seed = options.seed, .order = Order::any, .record = false});
  if (!start.ok()) return start.status();
  return Search(scenario, options, *start).run();
}

}  // namespace n1n2::sim
