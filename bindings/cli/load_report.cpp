#include "load_report.h"

#include <algorithm>
#include <cmath>

#include <absl/strings/str_format.h>
#include <nlohmann/json.hpp>
#include <sys/resource.h>

#include <n1n2/reflect/text.h>

namespace n1n2::cli {
namespace {

using absl::StrAppendFormat;
using absl::StrFormat;
using Json = nlohmann::ordered_json;

double seconds(fsm::Duration length) { return static_cast<double>(length.count()) / 1e6; }
double milliseconds(fsm::Duration length) { return static_cast<double>(length.count()) / 1e3; }
double rounded(double value) { return std::round(value * 100) / 100; }

double per_second(std::uint64_t count, fsm::Duration elapsed) {
  return elapsed > fsm::Duration() ? static_cast<double>(count) / seconds(elapsed) : 0;
}

double message_rate(const load::Report& report) {
  return per_second(report.messages_sent + report.messages_received, report.elapsed);
}

std::uint64_t peak_memory_bytes() {
  rusage usage = {};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<std::uint64_t>(usage.ru_maxrss) * 1024;
}

std::string name_of(load::Step step) { return std::string(to_string(step)); }
std::string place_of(const load::Failure& failure) {
  return failure.step ? name_of(*failure.step) : "rest";
}

fsm::Duration worst_p99(const load::Report& report) {
  fsm::Duration worst{};
  for (const load::StepReport& step : report.steps) worst = std::max(worst, step.latency.p99);
  return worst;
}

std::string steps_text(const load::Report& report) {
  std::string text =
      StrFormat("%-15s %10s %8s %8s %9s %9s %9s %9s %9s\n", "Step", "Completed", "Retried",
                "Failed", "p50 ms", "p90 ms", "p99 ms", "p99.9 ms", "max ms");
  for (const auto& [step, completed, retried, abandoned, failed, latency] : report.steps) {
    StrAppendFormat(&text, "%-15s %10d %8d %8d", name_of(step), completed, retried, failed);
    for (const fsm::Duration length :
         {latency.p50, latency.p90, latency.p99, latency.p999, latency.max})
      text += completed != 0 ? StrFormat(" %9.2f", milliseconds(length)) : StrFormat(" %9s", "-");
    text += '\n';
  }
  return text;
}

std::string failures_text(const load::Report& report) {
  std::string text;
  for (const load::Failure& failure : report.failures) {
    StrAppendFormat(&text, "%s%8d at %s: %s (first: %s)\n", text.empty() ? "\nFailures\n" : "",
                    failure.count, place_of(failure), failure.cause, to_string(failure.supi));
  }
  return text;
}

std::string remarks_text(const load::Report& report) {
  std::string text;
  for (const auto& [address, completed, losses] : report.amfs) {
    if (report.amfs.size() == 1 && losses == 0) continue;
    StrAppendFormat(&text, "AMF %s: %d steps completed, %d associations lost\n", to_string(address),
                    completed, losses);
  }
  for (const load::StepReport& step : report.steps) {
    if (step.abandoned == 0) continue;
    StrAppendFormat(&text, "Abandoned with an association: %d at %s\n", step.abandoned,
                    name_of(step.step));
  }
  for (const auto& [name, count] : {std::pair("Re-authentications", report.reauthentications),
                                    {"Sessions lost", report.sessions_lost},
                                    {"Addresses changed", report.addresses_changed},
                                    {"Addresses shared", report.addresses_shared}}) {
    if (count != 0) StrAppendFormat(&text, "%s: %d\n", name, count);
  }
  const auto [kept, dropped] = report.races;
  if (dropped != 0) {
    StrAppendFormat(&text, "Late release: the AMF dropped sessions in %d of %d races\n", dropped,
                    kept + dropped);
  } else if (kept != 0) {
    StrAppendFormat(&text, "Late release: the AMF kept the sessions in all %d races\n", kept);
  }
  const load::Saturation& own = report.generator;
  StrAppendFormat(&text, "Generator: %.0f%% busy, began 99%% of arrivals within %.2f ms, %d MB\n",
                  100 * own.busy, milliseconds(own.lag.p99), peak_memory_bytes() / 1'000'000);
  if (own.is_saturated())
    text += "The generator was saturated, so these latencies are partly its own.\n";
  if (own.held_back != 0)
    StrAppendFormat(&text, "%d arrivals waited for a free UE; see ues and concurrency.\n",
                    own.held_back);
  if (!report.cut_short.empty()) text += "Cut short: " + report.cut_short + '\n';
  return text;
}

Json json_of(const load::Latency& latency) {
  return {{"p50", milliseconds(latency.p50)},
          {"p90", milliseconds(latency.p90)},
          {"p99", milliseconds(latency.p99)},
          {"p999", milliseconds(latency.p999)},
          {"max", milliseconds(latency.max)}};
}

Json json_of(const load::Report& report) {
  Json steps = Json::object();
  for (const auto& [step, completed, retried, abandoned, failed, latency] : report.steps) {
    steps[name_of(step)] = {{"completed", completed},
                            {"retried", retried},
                            {"abandoned", abandoned},
                            {"failed", failed},
                            {"per_second", rounded(per_second(completed, report.elapsed))},
                            {"latency_ms", completed != 0 ? json_of(latency) : Json()}};
  }
  Json failures = Json::array();
  for (const load::Failure& failure : report.failures) {
    failures.push_back({{"step", place_of(failure)},
                        {"cause", failure.cause},
                        {"count", failure.count},
                        {"first_supi", to_string(failure.supi)}});
  }
  Json amfs = Json::array();
  for (const auto& [address, completed, losses] : report.amfs) {
    amfs.push_back(
        {{"address", to_string(address)}, {"completed", completed}, {"associations_lost", losses}});
  }
  const load::Saturation& own = report.generator;
  return {{"passed", report.passed()},
          {"cut_short", report.cut_short.empty() ? Json() : Json(report.cut_short)},
          {"transport", to_string(report.sctp)},
          {"seconds", seconds(report.elapsed)},
          {"arrivals", report.arrivals},
          {"completed", report.completed},
          {"failed_ues", report.failed_ues},
          {"offered_rate", report.offered_rate},
          {"achieved_rate", rounded(report.achieved_rate)},
          {"messages_sent", report.messages_sent},
          {"messages_received", report.messages_received},
          {"messages_per_second", rounded(message_rate(report))},
          {"steps", steps},
          {"failures", failures},
          {"amfs", amfs},
          {"reauthentications", report.reauthentications},
          {"sessions_lost", report.sessions_lost},
          {"addresses_changed", report.addresses_changed},
          {"addresses_shared", report.addresses_shared},
          {"races", {{"kept", report.races.kept}, {"dropped", report.races.dropped}}},
          {"generator",
           {{"saturated", own.is_saturated()},
            {"busy", rounded(own.busy)},
            {"lag_ms", json_of(own.lag)},
            {"held_back", own.held_back},
            {"peak_memory_bytes", peak_memory_bytes()}}}};
}

std::string line_of(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace

std::string progress_text(const load::Progress& progress) {
  return StrFormat("%.0f s: %d arrived, %d done, %d failed, %.0f messages/s",
                   seconds(progress.elapsed), progress.arrivals, progress.finished,
                   progress.failures, per_second(progress.messages, progress.elapsed));
}

std::string progress_json(const load::Progress& progress) {
  return Json{{"seconds", seconds(progress.elapsed)}, {"arrivals", progress.arrivals},
              {"finished", progress.finished},        {"failures", progress.failures},
              {"registered", progress.registered},    {"messages", progress.messages}}
      .dump();
}

std::string report_text(const load::Report& report) {
  return StrFormat(
             "%d of %d arrivals completed in %.2f s over %s; %d UEs failed\n"
             "Arrivals a second: %.0f offered, %.1f achieved\n"
             "NGAP messages: %d sent, %d received, %.0f a second\n\n",
             report.completed, report.arrivals, seconds(report.elapsed),
             std::string(to_string(report.sctp)), report.failed_ues, report.offered_rate,
             report.achieved_rate, report.messages_sent, report.messages_received,
             message_rate(report)) +
         steps_text(report) + failures_text(report) + '\n' + remarks_text(report);
}

std::string report_json(const load::Report& report) { return line_of(json_of(report)); }

std::string report_text(const load::Search& search) {
  std::string text = StrFormat("%9s %9s %11s %12s %10s %5s  %s\n", "Offered", "Achieved",
                               "Messages/s", "Worst p99 ms", "Failed UEs", "Busy", "Holds");
  for (const auto& [report, holds] : search.runs) {
    StrAppendFormat(&text, "%9.0f %9.0f %11.0f %12.2f %10d %4.0f%%  %s\n", report.offered_rate,
                    report.achieved_rate, message_rate(report), milliseconds(worst_p99(report)),
                    report.failed_ues, 100 * report.generator.busy, holds ? "yes" : "no");
  }
  const load::Report& last = search.runs.back().report;
  text += failures_text(last) + '\n';
  if (!last.cut_short.empty()) text += "Cut short: " + last.cut_short + '\n';
  if (search.max_rate == 0) return text + "No rate holds.\n";
  StrAppendFormat(&text, "The highest rate that holds is %d arrivals a second.\n", search.max_rate);
  if (search.limited_by_generator)
    text += "Above it the generator was saturated or short of UEs, so the AMF may take more.\n";
  return text;
}

std::string report_json(const load::Search& search) {
  Json runs = Json::array();
  for (const auto& [report, holds] : search.runs)
    runs.emplace_back(json_of(report))["holds"] = holds;
  return line_of({{"max_rate", search.max_rate},
                  {"limited_by_generator", search.limited_by_generator},
                  {"runs", runs}});
}

std::string report_text(const load::Verdict& verdict, const std::string& saved) {
  std::string text = StrFormat("%d mutants in %d trials\n", verdict.mutants, verdict.trials);
  if (verdict.unreached != 0)
    StrAppendFormat(&text, "In %d trials the UE did not reach the state.\n", verdict.unreached);
  if (!verdict.finding)
    return text + (verdict.is_interrupted ? "Interrupted.\n" : "The AMF served throughout.\n");
  const load::Case& found = **verdict.finding;
  text.append("Finding: ").append(found.finding.view()).append("\n");
  if (!found.trials.empty()) {
    text += "The last mutants:\n";
    for (const load::Mutant& mutant : found.trials[found.trials.size() - 1].mutants)
      text += "  " + escaped(mutant.note.view()) + '\n';
  }
  return saved.empty() ? text : text + "The case is in " + saved + ", for --replay.\n";
}

std::string report_json(const load::Verdict& verdict, const std::string& saved) {
  return line_of({{"mutants", verdict.mutants},
                  {"trials", verdict.trials},
                  {"unreached", verdict.unreached},
                  {"interrupted", verdict.is_interrupted},
                  {"finding", verdict.finding ? Json((*verdict.finding)->finding.view()) : Json()},
                  {"case", saved.empty() ? Json() : Json(saved)}});
}

}  // namespace n1n2::cli
