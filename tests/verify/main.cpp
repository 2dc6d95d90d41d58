// Runs the searches of cases.cpp, and fails unless each is complete and finds what it should.
#include <algorithm>
#include <atomic>
#include <cstdio>
#include <map>
#include <mutex>
#include <thread>

#include "cases.h"

namespace n1n2::verify {
namespace {

constexpr const char* usage = R"(Usage: n1n2-verify [--quick] [--list] [WORDS...]

Searches every order of delivery for each case whose name holds all the WORDS.
--quick keeps to those that the tests run. Example: n1n2-verify worked transfer-first
)";

std::string name_of(const Case& each) {
  return each.group + ": " + each.scenario + ", " + each.variant;
}

struct Verdict {
  std::uint64_t states = 0;
  /// Empty if all is as it should be.
  std::string complaint{};
};

Verdict search(const Case& each) {
  const auto experiment = sim::make_experiment(each.scenario, each.options);
  if (!experiment) return {.complaint = experiment.error().message()};
  const auto report = sim::explore(experiment->scenario, {.faults = each.faults});
  if (!report) return {.complaint = report.error().message()};
  Verdict verdict = {.states = report->counts.states};
  if (!report->complete) verdict.complaint = "\n  the search was cut short";
  std::set<std::string> unseen = each.violated;
  for (const auto& [violation, steps] : report->counterexamples) {
    if (unseen.erase(violation.invariant) == 0)
      verdict.complaint += "\n  " + violation.invariant + ": " + violation.reason;
  }
  for (const std::string& invariant : unseen)
    verdict.complaint += "\n  " + invariant + " should fail, and holds";
  return verdict;
}

int run(const std::vector<Case>& cases) {
  struct Total {
    std::size_t searches = 0;
    unsigned long long states = 0;
  };
  std::map<std::string, Total> totals;
  std::size_t failed = 0;
  std::atomic<std::size_t> next = 0;
  std::mutex reporting;
  const auto work = [&] {
    for (std::size_t i = next++; i < cases.size(); i = next++) {
      const Verdict verdict = search(cases[i]);
      const std::scoped_lock lock(reporting);
      ++totals[cases[i].group].searches;
      totals[cases[i].group].states += verdict.states;
      failed += verdict.complaint.empty() ? 0 : 1;
      std::printf("%s %9llu states  %s %s\n", verdict.complaint.empty() ? "ok  " : "FAIL",
                  static_cast<unsigned long long>(verdict.states), name_of(cases[i]).c_str(),
                  verdict.complaint.c_str());
      (void)std::fflush(stdout);
    }
  };
  {
    std::vector<std::jthread> workers(std::max(std::thread::hardware_concurrency(), 1U));
    for (std::jthread& worker : workers) worker = std::jthread(work);
  }
  for (const auto& [group, total] : totals) {
    std::printf("%-14s %4zu searches, %10llu states\n", group.c_str(), total.searches,
                total.states);
  }
  std::printf("verify: %zu passed, %zu failed\n", cases.size() - failed, failed);
  return failed == 0 ? 0 : 1;
}

}  // namespace
}  // namespace n1n2::verify

int main(int argc, char** argv) {
  using n1n2::verify::Case;
  std::vector<Case> cases = n1n2::verify::all_cases();
  bool lists = false;
  for (const std::string_view word : std::span(argv + 1, argc - 1)) {
    if (word == "--list") {
      lists = true;
    } else if (word == "--quick") {
      std::erase_if(cases, [](const Case& each) { return !each.quick; });
    } else if (word.starts_with('-')) {
      (void)std::fputs(n1n2::verify::usage, word == "--help" ? stdout : stderr);
      return word == "--help" ? 0 : 2;
    } else {
      std::erase_if(cases, [&](const Case& each) {
        return n1n2::verify::name_of(each).find(word) == std::string::npos;
      });
    }
  }
  if (cases.empty()) {
    (void)std::fputs("n1n2-verify: no case matches; --list names them\n", stderr);
    return 2;
  }
  if (!lists) return n1n2::verify::run(cases);
  for (const Case& each : cases) std::puts(n1n2::verify::name_of(each).c_str());
}
