// n1n2 load: gNBs and UEs against an AMF, to measure it or to try it with mutants.
#include <algorithm>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <ranges>
#include <string>
#include <utility>

#include <n1n2/capture/output_file.h>
#include <n1n2/json.h>
#include <n1n2/load/mutate.h>
#include <n1n2/net/limits.h>
#include <n1n2/reflect/names.h>
#include <n1n2/settings/subscribers.h>

#include "command.h"
#include "console.h"
#include "load_report.h"

namespace n1n2::cli {
namespace {

volatile std::sig_atomic_t is_interrupted = 0;

void interrupt(int /*signal*/) { is_interrupted = 1; }

template <class Enumeration>
std::vector<std::string> names_of() {
  std::vector<std::string> names;
  for (const auto& one : reflect::type_of<Enumeration>().enumerators) names.emplace_back(one.name);
  return names;
}

template <class Enumeration>
Enumeration named(const std::string& option, std::string_view what, std::string_view name) {
  if (const auto* found = reflect::type_of<Enumeration>().find_enumerator(name))
    return static_cast<Enumeration>(found->value);
  const std::vector<std::string> names = names_of<Enumeration>();
  const std::vector<std::string_view> views(names.begin(), names.end());
  throw Unusable(option + ": " + reflect::no_such(what, name, views, '\'').message());
}

fsm::Duration duration_of(const std::string& option, const std::string& text) {
  const Result<fsm::Duration> length = settings::parse_duration(text);
  if (!length) throw Unusable(option + ": " + length.error().message());
  return *length;
}

template <class Number>
void take_count(const std::string& option, const std::optional<std::uint64_t>& given,
                std::uint64_t most, Number& setting) {
  if (!given) return;
  if (*given == 0 || *given > most)
    throw Unusable(option + " takes a number from 1 to " + std::to_string(most));
  setting = static_cast<Number>(*given);
}

capture::OutputFile create(const std::string& path, capture::Readers readers) {
  auto file = capture::OutputFile::create(path, readers);
  if (!file) throw Unusable(path + ": " + file.error().message());
  return *std::move(file);
}

void commit(capture::OutputFile& file, const std::string& path) {
  if (const Status done = file.commit(); !done)
    throw Unusable(path + ": " + done.error().message());
}

std::string unused_case_name() {
  std::error_code unknown;
  for (unsigned number = 1;; ++number) {
    std::string name = "case-" + std::to_string(number) + ".json";
    if (!std::filesystem::exists(name, unknown)) return name;
  }
}

class Load final : public Command {
 public:
  Usage usage() override {
    return {
        .name = "load",
        .purpose = "Run gNBs and UEs against an AMF, and measure it",
        .examples = {"n1n2 load --ues 1000",
                     "n1n2 load --config lab.yaml --amf 192.0.2.1 --ues 50000 --find-max",
                     "n1n2 load --mix race", "n1n2 load --mutate session --count 10000"},
        .options = {
            {"-c,--config", "FILE", "Settings in YAML (default: those of the test network)",
             &config_},
            {"--amf", "ADDRESS", "The AMF, or again for each of a set (default: 127.0.0.1:38412)",
             &amfs_},
            {"--ues", "N", "How many UEs (default: 100)", &ues_},
            {"--gnbs", "N", "How many gNBs (default: 4)", &gnbs_},
            {"--mix", "STEPS",
             "With commas, of registration, session, idle, service, handover, xn_handover, race, "
             "release and deregistration",
             &mix_},
            {"--rate", "N", "UEs that arrive in a second (default: 1000)", &rate_},
            {"--rounds", "N", "How often each UE arrives (default: 1)", &rounds_},
            {"--duration", "TIME", "How long they arrive, in place of --rounds", &duration_},
            {"--pause", "TIME", "Between a UE's steps (default: 0)", &pause_},
            {"--timeout", "TIME", "For one step (default: 30s)", &timeout_},
            {"--seed", "N", "For Poisson arrivals and mutants (default: 1)", &seed_},
            {"-f,--format", "", "Of the report", &format_, false, {"text", "json"}},
            {"--progress",
             "",
             "On standard error; json is ten lines a second",
             &progress_,
             false,
             {"text", "json", "off"}},
            {"--export", "FILE", "Only write the subscribers as CSV, with their keys", &export_},
            {"--find-max", "", "Search for the highest rate within --bound", &finds_max_},
            {"--bound", "TIME", "On each step's 99th percentile (default: 100ms)", &bound_},
            {"--mutate", "", "Send mutants from UEs in this state, to an AMF of your own", &mutate_,
             false, names_of<load::State>()},
            {"--count", "N", "How many mutants (default: 1000)", &count_},
            {"--mutations", "NAMES", "As for n1n2 mutate (default: all)", &mutations_},
            {"--save", "FILE", "For the case of a finding (default: case-N.json)", &save_},
            {"--replay", "FILE", "Send the mutants of a saved case again", &replay_},
        }};
  }

  Outcome run() override {
    check_modes();
    read_settings();
    if (!export_.empty()) return export_subscribers();
    net::allow_all_descriptors();
    std::signal(SIGINT, interrupt);
    std::signal(SIGTERM, interrupt);
    options_.on_progress = [this](const load::Progress& progress) { return show(progress); };
    if (!mutate_.empty()) return mutate();
    if (!replay_.empty()) return replay();
    if (finds_max_) {
      const auto search = load::find_max(
          settings_, bound_.empty() ? fsm::milliseconds(100) : duration_of("--bound", bound_),
          options_);
      if (!search) return complain(search.error());
      return conclude(search->max_rate != 0 && search->runs.back().report.cut_short.empty(),
                      *search);
    }
    const auto report = load::run(settings_, options_);
    return report ? conclude(report->passed(), *report) : complain(report.error());
  }

 private:
  void check_modes() const {
    const bool modes[] = {!export_.empty(), finds_max_, !mutate_.empty(), !replay_.empty()};
    if (std::ranges::count(modes, true) > 1)
      throw Unusable("choose one of --export, --find-max, --mutate and --replay");
    if (!finds_max_ && !bound_.empty()) throw Unusable("--bound needs --find-max");
    if (mutate_.empty() && (count_ || !mutations_.empty() || !save_.empty()))
      throw Unusable("--count, --mutations and --save need --mutate");
    if (rounds_ && !duration_.empty()) throw Unusable("choose --rounds or --duration");
  }

  void read_settings() {
    if (!config_.empty()) {
      auto file = settings::File::read(config_, settings_, arena_);
      if (!file) throw Unusable(file.error().message());
      options_.file = *std::move(file);
    }
    if (!amfs_.empty()) settings_.amfs = {};
    for (const std::string& amf : amfs_) {
      if (const auto parsed = net::Address::parse(amf); !parsed)
        throw Unusable("--amf: " + parsed.error().message());
      settings_.amfs.append(arena_, amf);
    }
    take_count("--ues", ues_, 1'000'000, settings_.ues);
    take_count("--gnbs", gnbs_, 4096, settings_.gnbs);
    take_count("--rate", rate_, 1'000'000, settings_.rate);
    take_count("--rounds", rounds_, 1'000'000'000, settings_.rounds);
    if (rounds_) settings_.duration = {};
    if (!duration_.empty()) settings_.duration = duration_of("--duration", duration_);
    if (!pause_.empty()) settings_.pause = duration_of("--pause", pause_);
    if (!timeout_.empty()) settings_.timeout = duration_of("--timeout", timeout_);
    settings_.seed = seed_.value_or(settings_.seed);
    if (mix_.empty()) return;
    load::Script script;
    std::ranges::replace(mix_, ' ', ',');
    for (const auto name : std::views::split(mix_, ',')) {
      if (name.empty()) continue;
      script.steps.append(arena_, named<load::Step>("--mix", "step", {name.begin(), name.end()}));
    }
    settings_.mix = arena_.list({script});
  }

  Outcome export_subscribers() const {
    capture::OutputFile file = create(export_, capture::Readers::owner);
    std::string heading = settings::subscriber_heading();
    const auto write = [&](const udm::Subscriber& subscriber) {
      file.write(std::exchange(heading, {}) + settings::subscriber_row(subscriber));
    };
    const auto count = load::for_each_subscriber(settings_, write, options_.file);
    if (!count) throw Unusable(count.error().message());
    commit(file, export_);
    return Outcome::success;
  }

  Outcome mutate() {
    const auto mutations = Mutations::parse(mutations_.empty() ? "all" : mutations_);
    if (!mutations) throw Unusable("--mutations: " + mutations.error().message());
    load::Campaign campaign = {.state = named<load::State>("--mutate", "state", mutate_),
                               .mutations = *mutations};
    take_count("--count", count_, UINT32_MAX, campaign.count);
    // Now, so that a finding has somewhere to go.
    const std::string path = save_.empty() ? unused_case_name() : save_;
    capture::OutputFile file = create(path, capture::Readers::usual);
    const auto verdict = load::mutate(settings_, campaign, options_);
    if (!verdict) return complain(verdict.error());
    if (!verdict->finding) return conclude(is_clean(*verdict), *verdict, std::string());
    file.write(json::write(**verdict->finding) + '\n');
    commit(file, path);
    return conclude(false, *verdict, path);
  }

  Outcome replay() {
    load::Case saved;
    const auto file = settings::File::read(replay_, saved, arena_);
    if (!file) throw Unusable(file.error().message());
    const auto verdict = load::replay(settings_, saved, options_);
    return verdict ? conclude(is_clean(*verdict), *verdict, std::string())
                   : complain(verdict.error());
  }

  static bool is_clean(const load::Verdict& verdict) {
    return !verdict.finding && !verdict.is_interrupted && verdict.mutants != 0;
  }

  bool show(const load::Progress& progress) {
    if (progress_ == "json") {
      (void)std::fputs((progress_json(progress) + '\n').c_str(), stderr);
    } else if (progress_ == "text" && line_.is_due()) {
      const bool has_mutants = !mutate_.empty() || !replay_.empty();
      line_.show(has_mutants ? std::to_string(progress.finished) + " mutants"
                             : progress_text(progress));
    }
    return is_interrupted == 0;
  }

  template <class... Results>
  Outcome conclude(bool passed, const Results&... results) const {
    print(format_ == "json" ? report_json(results...) : report_text(results...));
    return passed ? Outcome::success : Outcome::failed;
  }

  Outcome complain(const load::ReadError& error) const {
    if (error.code != ErrorCode::not_found || !error.path.empty()) throw Unusable(error.message());
    const bool is_default = amfs_.empty() && !options_.file.gives("amfs");
    report_error("", error.message());
    if (is_default && error.reason.starts_with("no AMF"))
      report_error("", "start one with 'n1n2 serve', or name another with --amf");
    return Outcome::failed;
  }

  std::string config_;
  std::vector<std::string> amfs_;
  std::optional<std::uint64_t> ues_;
  std::optional<std::uint64_t> gnbs_;
  std::string mix_;
  std::optional<std::uint64_t> rate_;
  std::optional<std::uint64_t> rounds_;
  std::string duration_;
  std::string pause_;
  std::string timeout_;
  std::optional<std::uint64_t> seed_;
  std::string format_ = "text";
  std::string progress_ = "text";
  std::string export_;
  bool finds_max_ = false;
  std::string bound_;
  std::string mutate_;
  std::optional<std::uint64_t> count_;
  std::string mutations_;
  std::string save_;
  std::string replay_;
  HeapArena arena_;
  load::Settings settings_ = load::default_settings();
  load::Options options_;
  Progress line_{/*also_logs=*/true};
};

const Registration<Load> registration;

}  // namespace
}  // namespace n1n2::cli
