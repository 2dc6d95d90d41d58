#include <charconv>

#include <n1n2/reflect/text.h>

#include "engine.h"

namespace n1n2::sim {
namespace {

using detail::Engine;
using detail::Move;

struct FirstChooser final : Chooser {
  std::size_t choose(std::size_t /*count*/) override { return 0; }
};

struct SeededChooser final : Chooser {
  explicit SeededChooser(std::uint64_t seed) : generator(seed) {}
  std::size_t choose(std::size_t count) override { return generator.next() % count; }

  detail::Generator generator;
};

Parsed<void> check(const Network& network) {
  if (network.node_count() == 0)
    return ReadError{.code = ErrorCode::invalid_argument, .reason = "the network has no node"};
  std::set<std::string_view> names;
  for (NodeId id = 1; id <= network.node_count(); ++id) {
    const Node& node = network.node(id);
    if (node.name.empty() || escaped(node.name) != node.name || !names.insert(node.name).second) {
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = "node " + std::to_string(id) + " needs a plain name of its own"};
    }
    if (!node.factory)
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = node.name + " has no machine"};
  }
  return {};
}

ReadError with_last_entries(ReadError failure, const Simulation& simulation) {
  constexpr std::size_t shown_entries = 20;
  const std::span<const Entry> flow = simulation.flow();
  if (flow.empty()) return failure;
  std::string text = to_text(flow.last(std::min(flow.size(), shown_entries)),
                             simulation.view().network(), {true, simulation.start_time()});
  text.pop_back();
  failure.reason += ". It ended with:\n" + text;
  return failure;
}

Parsed<void> take_named(Engine& engine, const std::string& name, std::size_t number) {
  std::string possible;
  for (const Move& move : engine.all_moves()) {
    const std::string candidate = engine.name_of(move);
    if (candidate == name) {
      engine.take(move, Order::any);
      return {};
    }
    if (!move.is_fault()) possible += "\n  " + candidate;
  }
  return ReadError{
      .code = ErrorCode::invalid_state,
      .reason =
          "step " + std::to_string(number) + " cannot be taken: " + escaped(name) +
          (possible.empty() ? "\nThe run is already at rest." : "\nThese could be:" + possible)};
}

/// For "repeat N", which says that the last N steps can be taken again and again.
Opt<std::size_t> loop_length(std::string_view step) {
  constexpr std::string_view word = "repeat ";
  if (!step.starts_with(word)) return {};
  std::size_t length = 0;
  const char* end = step.data() + step.size();
  return std::from_chars(step.data() + word.size(), end, length).ptr == end ? length : 0;
}

}  // namespace

Parsed<Simulation> Simulation::start(const Scenario& scenario, const RunOptions& options) {
  if (Parsed<void> valid = check(scenario.network); !valid) return valid.error();
  Result<std::unique_ptr<security::Provider>> crypto = security::make_provider();
  if (!crypto)
    return ReadError{.code = ErrorCode::invalid_state, .reason = crypto.error().message()};
  Simulation simulation(std::make_unique<Engine>(scenario, options, std::move(*crypto)));
  if (scenario.set_up) {
    const Parsed<void> ready = scenario.set_up(simulation);
    if (!ready) return with_last_entries(ready.error(), simulation);
  }
  simulation.engine_->check(When::always);
  simulation.engine_->end_set_up();
  return simulation;
}

Simulation::Simulation(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}
Simulation::Simulation(Simulation&& other) noexcept = default;
Simulation& Simulation::operator=(Simulation&& other) noexcept = default;
Simulation::~Simulation() = default;

void Simulation::command(NodeId node, const fsm::Input& input, fsm::Duration after) {
  assert(node - 1 < engine_->network().node_count() && input);
  engine_->post({.to = node}, input, after);
}

void Simulation::command_at_rest(NodeId node, const fsm::Input& input) {
  assert(node - 1 < engine_->network().node_count() && input);
  engine_->post({.to = node, .slot = detail::Lane::turns + engine_->turns_++}, input, {});
}

void Simulation::fail_link(fsm::LinkId link, fsm::Duration after) {
  assert(is_sctp(engine_->network().link(link).medium));
  engine_->post({.slot = link}, {}, after);
}

void Simulation::set_delay(fsm::LinkId link, NodeId from, fsm::Duration delay) {
  engine_->delays_[{engine_->network().link(link).other(from), link}] = delay;
}

void Simulation::set_copies(fsm::LinkId link, NodeId from, unsigned copies) {
  engine_->copies_[{engine_->network().link(link).other(from), link}] = copies;
}

void Simulation::let_pass(fsm::Duration length) { engine_->passed_at_ = engine_->now_ + length; }

void Simulation::settle() {
  FirstChooser chooser;
  engine_->run(chooser, Order::timed, false);
}

void Simulation::advance(fsm::Duration length) {
  FirstChooser chooser;
  engine_->run(chooser, Order::timed, false, engine_->now_ + length);
}

void Simulation::show_from_here() {
  engine_->shown_from_ = engine_->now_;
  engine_->set_up_entries_ = engine_->flow_.size();
}

void Simulation::intervene(NodeId node, const Intervention& intervention) {
  assert(node - 1 < engine_->network().node_count());
  engine_->intervene(node, intervention);
}

void Simulation::run_for(fsm::Duration length, Chooser& chooser) {
  engine_->run(chooser, Order::timed, true, engine_->now_ + length);
}

void Simulation::run() {
  SeededChooser chooser(engine_->options_.seed);
  run(chooser);
}

void Simulation::run(Chooser& chooser) { engine_->run(chooser, engine_->options_.order, true); }

Parsed<void> Simulation::replay(std::span<const std::string> steps) {
  if (engine_->options_.order != Order::any || !engine_->options_.record) {
    return ReadError{.code = ErrorCode::invalid_state,
                     .reason = "a replay needs a recorded run in any order"};
  }
  for (std::size_t i = 0;; ++i) {
    if (is_quiescent()) engine_->check(When::quiescent);
    if (i == steps.size()) return {};
    const Opt<std::size_t> length = loop_length(steps[i]);
    if (length && (*length == 0 || *length > i)) {
      return ReadError{
          .code = ErrorCode::invalid_argument,
          .reason = "step " + std::to_string(i + 1) + " must repeat some of the steps before it"};
    }
    for (const std::string& step : steps.subspan(i - length.value_or(0), length.value_or(1))) {
      if (Parsed<void> taken = take_named(*engine_, step, i + 1); !taken) return taken;
    }
    if (length) {
      engine_->violate(settles, "the last " + std::to_string(*length) + " steps come round again");
    }
  }
}

const View& Simulation::view() const { return *engine_; }
bool Simulation::is_quiescent() const { return engine_->is_quiescent(); }
std::size_t Simulation::step_count() const { return engine_->step_count_; }
const std::vector<Violation>& Simulation::violations() const { return engine_->violations_; }
std::span<const Entry> Simulation::flow() const { return engine_->flow_; }
fsm::Time Simulation::flow_origin() const { return engine_->shown_from_.value_or(start_time()); }
fsm::Time Simulation::start_time() const { return engine_->start_time_; }
const std::vector<std::string>& Simulation::steps() const { return engine_->steps_; }

std::span<const Entry> Simulation::flow_after_set_up() const {
  return flow().subspan(engine_->set_up_entries_);
}

Opt<fsm::Duration> Simulation::time_to_goal() const {
  if (!engine_->goal_time_) return {};
  return *engine_->goal_time_ - engine_->start_time_;
}

}  // namespace n1n2::sim
