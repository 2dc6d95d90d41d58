// The highest rate that holds: it doubles until one does not, and then bisects.
#include <algorithm>

#include <n1n2/load.h>

namespace n1n2::load {
namespace {

constexpr std::uint32_t highest_rate = 1'000'000;
constexpr fsm::Duration usual_duration = fsm::seconds(5);

bool holds(const Report& report, fsm::Duration bound) {
  return report.passed() && report.generator.lag.p99 <= bound &&
         std::ranges::all_of(report.steps,
                             [bound](const StepReport& step) { return step.latency.p99 <= bound; });
}

}  // namespace

Parsed<Search> find_max(const Settings& settings, fsm::Duration bound, const Options& options) {
  Settings trial = settings;
  trial.duration = settings.duration.value_or(usual_duration);
  Search search;
  std::uint32_t too_high = highest_rate + 1;
  for (;;) {
    Parsed<Report> report = run(trial, options);
    if (!report && search.runs.empty()) return report.error();
    const Search::Run& last =
        search.runs.emplace_back(report ? Search::Run{*report, holds(*report, bound)}
                                        : Search::Run{{.cut_short = report.error().message(),
                                                       .offered_rate = 1.0 * trial.rate}});
    if (!last.report.cut_short.empty()) return search;
    if (last.holds) {
      search.max_rate = trial.rate;
    } else {
      too_high = trial.rate;
      const Saturation& generator = last.report.generator;
      search.limited_by_generator = generator.is_saturated() || generator.held_back != 0;
    }
    const std::uint32_t gap = too_high - search.max_rate;
    if (gap <= std::max(search.max_rate / 20, 1U)) return search;
    // If no UE gets through, a lower rate will not help.
    if (last.report.completed == 0 && search.max_rate == 0) return search;
    trial.rate = too_high > highest_rate ? std::min(2 * trial.rate, highest_rate)
                                         : search.max_rate + gap / 2;
  }
}

}  // namespace n1n2::load
