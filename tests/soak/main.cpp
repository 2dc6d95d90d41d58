// Runs a crowd under one seed or several, and fails if an invariant breaks or anything leaks.
#include <algorithm>
#include <charconv>
#include <cstdio>
#include <string_view>
#include <utility>

#include "crowd.h"

namespace {

constexpr const char* usage =
    R"(Usage: n1n2-soak [--ues N] [--steps N] [--seed N] [--runs N] [--fault-odds N] [--flow]

Runs 1,000 UEs on two AMF shards through a million random steps, of which one in 100 is a fault.
--runs takes that many seeds in turn. --flow prints every message, which suits a few UEs.
)";

bool read_number(std::string_view text, std::uint64_t& number) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size();
}

}  // namespace

int main(int argc, char** argv) {
  n1n2::soak::Options options;
  std::uint64_t runs = 1;
  const std::pair<std::string_view, std::uint64_t*> numbers[] = {
      {"--ues", &options.ues},
      {"--steps", &options.steps},
      {"--seed", &options.seed},
      {"--runs", &runs},
      {"--fault-odds", &options.fault_odds}};
  for (int i = 1; i < argc; ++i) {
    const std::string_view word = argv[i];
    const auto* flag =
        std::ranges::find(numbers, word, [](const auto& each) { return each.first; });
    if (word == "--flow") {
      options.keeps_flow = true;
      continue;
    }
    ++i;
    const std::string_view value = i < argc ? argv[i] : "";
    if (flag == std::end(numbers) || !read_number(value, *flag->second) || options.ues == 0 ||
        options.fault_odds == 1) {
      (void)std::fputs(usage, word == "--help" ? stdout : stderr);
      return word == "--help" ? 0 : 2;
    }
  }
  bool failed = false;
  for (; runs > 0; --runs, ++options.seed) {
    const n1n2::soak::Report report = n1n2::soak::run_crowd(options);
    (void)std::fputs(report.flow.c_str(), stdout);
    std::printf("%s seed %llu: %zu steps, %zu commands, %zu of %zu rows reached\n",
                report.complaints.empty() ? "ok  " : "FAIL",
                static_cast<unsigned long long>(options.seed), report.steps, report.commands,
                report.rows_reached, report.rows);
    for (const std::string& complaint : report.complaints) std::printf("  %s\n", complaint.c_str());
    failed |= !report.complaints.empty();
  }
  return failed ? 1 : 0;
}
