#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>

#include <n1n2/capture/output_file.h>
#include <n1n2/reflect/text.h>

#include "command.h"
#include "console.h"
#include "sim_report.h"
#include "sim_settings.h"

namespace n1n2::cli {
namespace {

constexpr std::uint64_t default_seed = 1;
constexpr std::uint64_t max_faults = 100;
constexpr std::uint64_t max_state_limit = 2'000'000'000;
constexpr const char* default_crowd = "10000";

sim::Trace read_trace(const std::string& path) {
  const auto close = [](std::FILE* file) { (void)std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> opened(
      path == "-" ? nullptr : std::fopen(path.c_str(), "rb"), close);
  std::FILE* file = path == "-" ? stdin : opened.get();
  std::string text;
  char block[4096];
  while (file != nullptr && std::feof(file) == 0 && std::ferror(file) == 0 &&
         text.size() <= sim::max_trace_bytes) {
    text.append(block, std::fread(block, 1, sizeof block, file));
  }
  if (file == nullptr || std::ferror(file) != 0) {
    throw Unusable(escaped(path) + ": " + std::strerror(errno));
  }
  reflect::Parsed<sim::Trace> trace = sim::parse_trace(text);
  if (!trace) throw Unusable(escaped(path) + ": " + trace.error().message());
  return *std::move(trace);
}

capture::OutputFile create_file(const std::string& path) {
  Result<capture::OutputFile> file = capture::OutputFile::create(path);
  if (!file) throw Unusable(escaped(path) + ": " + file.error().message());
  return std::move(*file);
}

class Sim final : public Command {
 public:
  Usage usage() override {
    Usage usage = {
        .name = "sim",
        .purpose = "Run a scenario on the real machines, or search every order of delivery",
        .examples = {"n1n2 sim --list --purposes", "n1n2 sim activate-first --pcap race.pcap",
                     "n1n2 sim naive --explore --trace naive.trace",
                     "n1n2 sim --replay naive.trace",
                     "n1n2 sim release-first --wanted 1,2 --active 2,3 --explore --faults 1",
                     "n1n2 sim --compare", "n1n2 sim restart-many-ues --ues 100000"},
        .options = {
            {"SCENARIO", "", "What to run; see --list", &scenario_},
            {"--list", "", "Print the scenarios' names", &list_},
            {"--purposes", "", "With --list: by topic, and with what each shows", &purposes_},
            {"--compare", "", "Compare the strategies as gNB1's delay grows", &compare_},
            {"--explore", "", "Search every order of delivery", &explore_},
            {"--replay", "FILE", "Take the steps of a trace", &replay_},
            {"--seed", "N", "For random values, and the order of a run (default 1)", &seed_},
            {"--any-order", "", "Ignore delays, and let the seed pick any order", &any_order_},
            {"--trace", "FILE", "Save the steps of a violation, or of --any-order", &trace_},
            {"--pcap", "FILE", "Write NGAP, S1AP, PFCP, GTP and SIP to a capture", &pcap_},
            {"-f,--format", "", "How to print the result", &format_, false, {"text", "json"}},
            {"--set-up", "", "Also show the call flow of the set-up", &set_up_},
            {"--events", "", "Also show the machines' events", &events_},
            {"--faults", "N", "Any N losses, duplicates or link failures", &faults_},
            {"--losses", "N", "At most N messages are lost", &losses_},
            {"--duplicates", "N", "At most N messages come twice", &duplicates_},
            {"--link-failures", "N", "An association drops at most N times", &link_failures_},
            {"--failed-calls", "N", "At most N service calls get status 503", &failed_calls_},
            {"--pfcp-failures", "N", "UPFs refuse or ignore at most N requests", &pfcp_failures_},
            {"--early-timers", "N", "At most N timers overtake messages", &early_timers_},
            {"--unreliable",
             "",
             "Where messages are lost or repeated (default: the scenario's choice)",
             &unreliable_,
             false,
             {"n2", "n4", "service", "radio", "s1", "gtp"}},
            {"--max-states", "N", "Stop a search here (default 30000000)", &max_states_},
            {"--no-reduction", "", "Search every state of the network one by one", &no_reduction_},
            {"--first", "", "Stop a search at its first violation", &first_},
        }};
    settings_.add_to(usage.options);
    return usage;
  }

  Outcome run() override {
    refuse_contradictions();
    if (list_) {
      print(scenario_list(purposes_));
      return Outcome::success;
    }
    if (compare_) {
      print(comparison(read_settings(settings_.given(), find_scenario("naive")),
                       seed_.value_or(default_seed), format_ == "json"));
      return Outcome::success;
    }
    if (!replay_.empty()) return simulate(trace_to_replay());
    if (scenario_.empty()) throw Unusable("name a scenario; 'n1n2 sim --list' prints them");
    Settings settings = settings_.given();
    if (find_scenario(scenario_).is_crowd && !keeps_steps()) settings.emplace("ues", default_crowd);
    if (find_scenario(scenario_).is_group && explore_)
      settings.emplace("members", std::to_string(sim::searched_members));
    return simulate({scenario_, seed_.value_or(default_seed), settings});
  }

 private:
  bool has_faults() const {
    return faults_ || losses_ || duplicates_ || link_failures_ || early_timers_ || failed_calls_ ||
           pfcp_failures_;
  }

  bool keeps_steps() const {
    return explore_ || any_order_ || !replay_.empty() || !pcap_.empty() || set_up_ || events_;
  }

  void refuse_contradictions() const {
    const auto refuse_if = [](bool wrong, const char* reason) {
      if (wrong) throw Unusable(reason);
    };
    const bool replays = !replay_.empty();
    refuse_if(list_ + compare_ + explore_ + any_order_ + replays > 1,
              "give only one of --list, --compare, --explore, --any-order and --replay");
    refuse_if((list_ || compare_) && (!scenario_.empty() || !pcap_.empty() || has_faults()),
              "--list and --compare take no scenario, capture or faults");
    refuse_if(purposes_ && !list_, "--purposes needs --list");
    refuse_if(compare_ && settings_.given().contains("delay"), "--compare chooses the delays");
    refuse_if(replays && has_faults(), "a trace has its own faults");
    refuse_if(!trace_.empty() && !explore_ && !any_order_,
              "--trace needs --explore or --any-order; a timed run is repeated by its seed");
    refuse_if((max_states_ || first_ || no_reduction_) && !explore_,
              "--max-states, --first and --no-reduction need --explore");
    refuse_if(max_states_ && (*max_states_ == 0 || *max_states_ > max_state_limit),
              "--max-states takes 1 to 2000000000");
    refuse_if(pcap_ == "-" || trace_ == "-", "standard output is for the result; name a file");
  }

  /// Without a budget, a search has the experiment's own, and a run has none.
  sim::Faults faults(const sim::Experiment& experiment) const {
    sim::Faults faults = explore_ && !has_faults() ? experiment.faults : budgets();
    faults.media = experiment.faults.media;
    if (unreliable_.empty()) return faults;
    using enum sim::Medium;
    faults.media = {n2, n4, radio, service, s1, gtp};
    std::erase_if(faults.media, [&](sim::Medium medium) {
      return std::ranges::count(unreliable_, to_string(medium)) == 0;
    });
    return faults;
  }

  sim::Faults budgets() const {
    const auto count = [](std::optional<std::uint64_t> given, std::uint64_t otherwise) {
      if (given > max_faults) throw Unusable("a budget of faults is at most 100");
      return static_cast<std::uint8_t>(given.value_or(otherwise));
    };
    sim::Faults faults = {.total = count(faults_, UINT8_MAX)};
    faults.losses = count(losses_, faults_.value_or(0));
    faults.duplicates = count(duplicates_, faults_.value_or(0));
    faults.link_failures = count(link_failures_, faults_.value_or(0));
    faults.early_timers = count(early_timers_, 0);
    faults.failed_calls = count(failed_calls_, 0);
    faults.pfcp_failures = count(pfcp_failures_, 0);
    return faults;
  }

  sim::Trace trace_to_replay() const {
    sim::Trace trace = read_trace(replay_);
    const auto differs = [&](const std::string& what) {
      return Unusable(escaped(replay_) + ": the trace was made with " + escaped(what));
    };
    if (!scenario_.empty() && scenario_ != trace.scenario) {
      throw differs("the scenario " + trace.scenario);
    }
    if (seed_ && *seed_ != trace.seed) throw differs("--seed " + std::to_string(trace.seed));
    for (const auto& [name, value] : settings_.given()) {
      const auto kept = trace.options.find(name);
      if (kept == trace.options.end()) throw differs("no --" + name);
      if (kept->second != value) throw differs("--" + name + " " + kept->second);
    }
    return trace;
  }

  sim::SearchReport search(const sim::Experiment& experiment, std::uint64_t seed) const {
    Progress progress(true);
    sim::SearchOptions options = {.seed = seed,
                                  .faults = faults(experiment),
                                  .reduce = !no_reduction_,
                                  .stop_at_first_violation = first_};
    if (max_states_) options.max_states = static_cast<std::uint32_t>(*max_states_);
    options.progress = [&](const sim::SearchCounts& counts) {
      if (progress.is_due()) {
        progress.show(std::to_string(counts.states) + " states, " + std::to_string(counts.waiting) +
                      " waiting, depth " + std::to_string(counts.depth));
      }
      return true;
    };
    return value_of(sim::explore(experiment.scenario, options));
  }

  Outcome simulate(sim::Trace plan) {
    const sim::ScenarioInfo& info = find_scenario(plan.scenario);
    const sim::Experiment experiment =
        cli::make_experiment(plan.scenario, read_settings(plan.options, info));
    if (keeps_steps() && !experiment.run.record) {
      throw Unusable("the steps of so many UEs are not kept; give --ues " +
                     std::to_string(sim::max_recorded_crowd) + " or fewer");
    }
    // A path that cannot be written should not cost a long search.
    for (const std::string& path : {trace_, pcap_}) {
      if (explore_ && !path.empty()) create_file(path);
    }
    std::optional<sim::SearchReport> found;
    if (explore_) found = search(experiment, plan.seed);
    const bool has_counterexample = found && !found->counterexamples.empty();
    if (has_counterexample) plan.steps = found->counterexamples[0].steps;

    const bool replays = has_counterexample || !replay_.empty();
    sim::RunOptions options = experiment.run;
    options.seed = plan.seed;
    options.order = replays || any_order_ ? sim::Order::any : sim::Order::timed;
    if (!explore_) options.faults = faults(experiment);
    sim::Simulation run = value_of(sim::Simulation::start(experiment.scenario, options));
    if (!replays) {
      run.run();
      plan.steps = run.steps();
    } else if (const reflect::Parsed<void> replayed = run.replay(plan.steps); !replayed) {
      throw Unusable(escaped(replay_) + ": " + replayed.error().message());
    }

    if (!pcap_.empty()) write_capture(pcap_, run, experiment.testbed);
    if (!trace_.empty() && (has_counterexample || any_order_)) save(plan);
    const bool is_plain = options.order == sim::Order::timed && !has_faults();
    const SimReport report = {
        experiment,
        info.is_race,
        plan.seed,
        run,
        found ? &*found : nullptr,
        faults(experiment),
        options.order == sim::Order::timed,
        set_up_,
        events_,
        !info.is_crowd || set_up_ || events_ || options.order == sim::Order::any,
        is_plain ? unmet(experiment.expectation, experiment.scenario, run) : ""};
    print(format_ == "json" ? report_json(report) : report_text(report));
    if (has_counterexample && trace_.empty() && format_ == "text") {
      print_line("\nAdd --trace FILE to save these steps, and --replay FILE to take them again.");
    }
    if (found && !found->complete && !has_counterexample) {
      report_warning("", "the search is not complete; --max-states raises its limit");
    }
    const bool violated = found ? has_counterexample : !run.violations().empty();
    return violated || !report.unmet.empty() ? Outcome::failed : Outcome::success;
  }

  void save(const sim::Trace& trace) const {
    capture::OutputFile file = create_file(trace_);
    file.write(to_text(trace));
    if (const Status saved = file.commit(); !saved) {
      throw Unusable(escaped(trace_) + ": " + saved.error().message());
    }
  }

  std::string scenario_;
  bool list_ = false;
  bool purposes_ = false;
  bool compare_ = false;
  bool explore_ = false;
  bool any_order_ = false;
  std::string replay_;
  std::optional<std::uint64_t> seed_;
  std::string trace_;
  std::string pcap_;
  std::string format_ = "text";
  bool set_up_ = false;
  bool events_ = false;
  std::optional<std::uint64_t> faults_;
  std::optional<std::uint64_t> losses_;
  std::optional<std::uint64_t> duplicates_;
  std::optional<std::uint64_t> link_failures_;
  std::optional<std::uint64_t> early_timers_;
  std::optional<std::uint64_t> failed_calls_;
  std::optional<std::uint64_t> pfcp_failures_;
  std::vector<std::string> unreliable_;
  std::optional<std::uint64_t> max_states_;
  bool first_ = false;
  bool no_reduction_ = false;
  SettingOptions settings_;
};

const Registration<Sim> registration;

}  // namespace
}  // namespace n1n2::cli
