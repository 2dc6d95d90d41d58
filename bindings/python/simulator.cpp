// Runs and searches of the built-in scenarios. Each call makes its own machines and returns plain
// results, so it works without the interpreter's lock. n1n2/sim.py has the types on both sides.
#include <algorithm>
#include <vector>

#include <n1n2/sim.h>

#include "values.h"

namespace n1n2::python {
namespace {

/// `names` are in the order of the enumeration's values.
template <class Enum>
Enum choice_of(PyObject* name, const std::vector<std::string_view>& names) {
  const std::string text = string_of(name);
  const auto found = std::ranges::find(names, text);
  if (found == names.end()) refuse_name("value", text, names);
  return static_cast<Enum>(found - names.begin());
}

void read(PyObject* value, bool& out) { out = truth_of(value); }
void read(PyObject* value, std::uint32_t& out) { out = number_of<std::uint32_t>(value); }
void read(PyObject* value, SessionSet& out) { out = sessions_of(value); }
void read(PyObject* value, fsm::Duration& out) { out = duration_of(value); }
void read(PyObject* value, sim::Trigger& out) {
  out = choice_of<sim::Trigger>(value, {"service", "registration"});
}
void read(PyObject* value, sim::OldGnb& out) {
  out = choice_of<sim::OldGnb>(value, {"answers", "silent", "drops", "omits_list", "names_unknown",
                                       "answers_twice", "requests_release"});
}
void read(PyObject* value, std::vector<SessionSet>& out) {
  out.clear();
  for (PyObject* ids : Items(value, "a list of sets")) out.push_back(sessions_of(ids));
}
void read(PyObject* value, std::set<sim::Medium>& out) {
  out.clear();
  for (PyObject* name : Items(value, "a list of media")) {
    out.insert(
        choice_of<sim::Medium>(name, {"n2", "n4", "radio", "service", "command", "s1", "gtp"}));
  }
}
template <class Enum>
  requires reflect::Reflected<Enum>
void read(PyObject* value, Enum& out) {
  out = static_cast<Enum>(build(reflect::type_of<Enum>(), value).value.number());
}

/// An attribute that is None leaves the default.
template <class T>
void read_attribute(PyObject* object, const char* name, T& out) {
  const Object value = attribute(object, name);
  if (value.get() != Py_None) inside(name, [&] { read(value.get(), out); });
}

sim::ScenarioOptions race_options_of(PyObject* settings) {
  sim::ScenarioOptions options;
  read_attribute(settings, "cipher", options.cipher);
  read_attribute(settings, "wanted", options.wanted);
  read_attribute(settings, "active", options.active);
  read_attribute(settings, "sessions", options.sessions);
  read_attribute(settings, "shared_upf", options.shared_upf);
  read_attribute(settings, "form", options.form);
  read_attribute(settings, "report", options.report);
  read_attribute(settings, "trigger", options.trigger);
  read_attribute(settings, "standard_smfs", options.standard_smfs);
  read_attribute(settings, "standard_amfs", options.standard_amfs);
  read_attribute(settings, "delay", options.delay);
  read_attribute(settings, "old_gnb", options.old_gnb);
  read_attribute(settings, "wanted_later", options.wanted_later);
  read_attribute(settings, "moves_on", options.moves_on);
  read_attribute(settings, "refused", options.refused);
  read_attribute(settings, "bad_integrity", options.bad_integrity);
  read_attribute(settings, "one_burst", options.one_burst);
  read_attribute(settings, "downlink_data", options.downlink_data);
  read_attribute(settings, "ues", options.ues);
  read_attribute(settings, "always_page", options.always_page);
  read_attribute(settings, "members", options.members);
  return options;
}

/// None stands for the experiment's own.
sim::Faults faults_of(PyObject* budgets, const sim::Experiment& experiment) {
  if (budgets == Py_None) return experiment.faults;
  sim::Faults faults = {.media = experiment.faults.media};
  read_attribute(budgets, "losses", faults.losses);
  read_attribute(budgets, "duplicates", faults.duplicates);
  read_attribute(budgets, "link_failures", faults.link_failures);
  read_attribute(budgets, "early_timers", faults.early_timers);
  read_attribute(budgets, "failed_calls", faults.failed_calls);
  read_attribute(budgets, "pfcp_failures", faults.pfcp_failures);
  read_attribute(budgets, "total", faults.total);
  read_attribute(budgets, "media", faults.media);
  return faults;
}

std::uint64_t seed_of(PyObject* seed) {
  return inside("seed", [&] { return number_of<std::uint64_t>(seed); });
}

std::string_view kind_name(sim::Entry::Kind kind) {
  using enum sim::Entry::Kind;
  switch (kind) {
    case delivered: return "delivered";
    case duplicated: return "duplicated";
    case lost: return "lost";
    case failed: return "failed";
    case timer: return "timer";
    case early_timer: return "early_timer";
    case link_failure: return "link_failure";
    case event: return "event";
  }
  return {};
}

Object entry_to_python(const sim::Entry& entry, const sim::Network& network) {
  const auto name = [&](sim::NodeId node) {
    return node != 0 ? to_python(network.node(node).name) : Object::none();
  };
  AnyValue record;
  if (entry.event) record = **entry.event;
  if (entry.input) record = **entry.input;
  // A copy of the entry shares its record.
  const Held held = {make_capsule<sim::Entry>(entry), reflect::ref(record)};
  return tuple(kind_name(entry.kind), to_python(entry.time.time_since_epoch()), name(entry.from),
               name(entry.to), to_string(entry.medium), entry.text, held);
}

Object named_addresses(const sim::Testbed& testbed) {
  return list_of(addresses_of(testbed), [&](const sim::Address& it) {
    return tuple(testbed.network.node(it.node).name,
                 it.own ? to_python(to_string(*it.own)) : Object::none());
  });
}

Object figures_of(const sim::Experiment& experiment, const sim::View& view) {
  return list_of(experiment.figures ? experiment.figures(view) : sim::Figures(),
                 [](const auto& it) { return tuple(it.first, it.second); });
}

Object scenarios(Arguments /*given*/) {
  return list_of(sim::scenarios(), [](const sim::ScenarioInfo& info) {
    return tuple(info.name, info.purpose, info.topic, info.is_race, info.is_baseline, info.is_crowd,
                 info.is_group);
  });
}

Object simulate(Arguments given) {
  const sim::Experiment experiment =
      value_of(sim::make_experiment(string_of(given[0]), race_options_of(given[1])));
  sim::RunOptions options = experiment.run;
  options.seed = seed_of(given[2]);
  options.order = truth_of(given[4]) ? sim::Order::any : sim::Order::timed;
  options.faults = faults_of(given[3], experiment);
  const bool replays = given[5] != Py_None;
  std::vector<std::string> steps;
  if (replays) {
    for (PyObject* step : Items(given[5], "a list of steps")) steps.push_back(string_of(step));
  }
  const sim::Simulation run = [&] {
    const Unlocked unlocked;
    sim::Simulation started = value_of(sim::Simulation::start(experiment.scenario, options));
    if (replays) {
      if (const auto replayed = started.replay(steps); !replayed) throw Fault::of(replayed.error());
    } else {
      started.run();
    }
    return started;
  }();
  const sim::Network& network = experiment.testbed.network;
  const Opt<fsm::Duration> time_to_goal = run.time_to_goal();
  return tuple(
      experiment.scenario.outcome(run.view()),
      to_python(active_sessions(run.view(), experiment.testbed)),
      list_of(run.violations(), [](const auto& it) { return tuple(it.invariant, it.reason); }),
      time_to_goal ? to_python(*time_to_goal) : Object::none(),
      list_of(run.flow(), [&](const sim::Entry& it) { return entry_to_python(it, network); }),
      run.flow().size() - run.flow_after_set_up().size(), list_of(run.steps(), std::identity()),
      to_text(run.flow_after_set_up(), network, {.origin = run.flow_origin()}),
      named_addresses(experiment.testbed), figures_of(experiment, run.view()));
}

Object explore(Arguments given) {
  const sim::Experiment experiment =
      value_of(sim::make_experiment(string_of(given[0]), race_options_of(given[1])));
  sim::SearchOptions options = {.seed = seed_of(given[2]),
                                .faults = faults_of(given[3], experiment),
                                .stop_at_first_violation = truth_of(given[4])};
  if (given[5] != Py_None) inside("max_states", [&] { read(given[5], options.max_states); });
  bool interrupted = false;
  auto searched = [&] {
    Unlocked unlocked;
    options.progress = [&](const sim::SearchCounts& /*counts*/) {
      interrupted = interrupted || unlocked.interrupted();
      return !interrupted;
    };
    return sim::explore(experiment.scenario, options);
  }();
  if (interrupted) throw Raised();
  const sim::SearchReport report = value_of(std::move(searched));
  const auto counterexample = [](const sim::Counterexample& it) {
    return tuple(it.violation.invariant, it.violation.reason, list_of(it.steps, std::identity()));
  };
  return tuple(report.complete, report.counts.states, list_of(report.outcomes, std::identity()),
               list_of(report.counterexamples, counterexample));
}

}  // namespace

PyMethodDef* simulator_functions() {
  static PyMethodDef all[] = {function<scenarios, 0>("scenarios"),
                              function<simulate, 6>("simulate"),
                              function<explore, 6>("explore"),
                              {}};
  return all;
}

}  // namespace n1n2::python
