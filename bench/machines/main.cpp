// Measures the AMF over register, session, idle, service request and deregister.
#include <algorithm>
#include <charconv>
#include <cstdio>
#include <stdexcept>
#include <string_view>

#include "measures.h"

namespace n1n2::bench {
namespace {

constexpr const char* usage = R"(Usage: n1n2-bench-machines [OPTION]... [MEASURE]...

Measures, all of them by default:
  count    instructions an NGAP message, cryptography apart, and allocations (needs valgrind)
  crypto   the cycle's time against that of its bare cryptography
  memory   heap bytes an idle UE in the AMF, and a session in the SMF
  scale    the time a message with many UEs against that with few
  shards   two shards on two threads against one

Options:
  --json          print one object
  --ues N         the UEs that go through the cycle, from 4 to 30000 (10000)
  --population N  all the UEs in the larger run of scale, up to 10000000 (1000000)
  --repeats N     how often a timed replay is made, of which the fastest counts (5)
  --profile FILE  keep callgrind's profile
  --tiny          only show that all of it runs
)";

struct Measure {
  std::string_view name;
  Figures (*run)(const Settings& settings);
};

constexpr Measure all_measures[] = {
    {"count", count}, {"crypto", crypto}, {"memory", memory}, {"scale", scale}, {"shards", shards}};

struct Options {
  Settings settings;
  std::vector<Measure> measures;
  bool json = false;
  bool help = false;
  bool counted = false;
};

unsigned number_in(std::string_view text, unsigned least, unsigned most) {
  unsigned number = 0;
  const auto [end, failure] = std::from_chars(text.begin(), text.end(), number);
  if (failure != std::errc() || end != text.end() || number < least || number > most) {
    throw std::invalid_argument("'" + std::string(text) + "' is not a number from " +
                                std::to_string(least) + " to " + std::to_string(most));
  }
  return number;
}

Options parse(const std::vector<std::string_view>& words) {
  Options options;
  Settings& settings = options.settings;
  for (auto word = words.begin(); word != words.end(); ++word) {
    const auto value = [&] {
      if (word + 1 == words.end())
        throw std::invalid_argument(std::string(*word) + " needs a value");
      return *++word;
    };
    if (const Measure* named = std::ranges::find(all_measures, *word, &Measure::name);
        named != std::end(all_measures)) {
      options.measures.push_back(*named);
    } else if (*word == "--json") {
      options.json = true;
    } else if (*word == "--ues") {
      settings.ues = number_in(value(), 4, 30'000);
    } else if (*word == "--population") {
      settings.population = number_in(value(), 4, 10'000'000);
    } else if (*word == "--repeats") {
      settings.repeats = number_in(value(), 1, 1000);
    } else if (*word == "--profile") {
      settings.profile = value();
    } else if (*word == "--tiny") {
      settings = {.ues = 4, .population = 12, .repeats = 1, .callgrind = false};
    } else if (*word == "--counted") {
      options.counted = true;
    } else if (*word == "--help") {
      options.help = true;
    } else {
      throw std::invalid_argument("'" + std::string(*word) + "' is no option or measure");
    }
  }
  if (settings.population < settings.ues)
    throw std::invalid_argument("--population is below --ues");
  if (options.measures.empty())
    options.measures.assign(std::begin(all_measures), std::end(all_measures));
  return options;
}

bool meets_target(const Figure& figure) {
  return *figure.value <= figure.at_most.value_or(*figure.value) &&
         *figure.value >= figure.at_least.value_or(*figure.value);
}

void print_text(std::string_view measure, const Figures& figures) {
  std::printf("%s\n", std::string(measure).c_str());
  for (const Figure& figure : figures) {
    std::printf("  %-30s", figure.name.c_str());
    if (!figure.value) {
      std::printf("not measurable here\n");
      continue;
    }
    std::printf("%10.*f", *figure.value < 10 ? 2 : 0, *figure.value);
    if (figure.at_most) std::printf("  at most %g", *figure.at_most);
    if (figure.at_least) std::printf("  at least %g", *figure.at_least);
    if (figure.at_most || figure.at_least) std::printf(meets_target(figure) ? ": met" : ": MISSED");
    std::printf("\n");
  }
  std::fflush(stdout);
}

std::string to_json(std::string_view measure, const Figure& figure) {
  std::string text = "  \"" + std::string(measure) + "." + figure.name + R"(": {"value": )";
  text += figure.value ? std::to_string(*figure.value) : "null";
  if (figure.at_most) text += R"(, "at_most": )" + std::to_string(*figure.at_most);
  if (figure.at_least) text += R"(, "at_least": )" + std::to_string(*figure.at_least);
  return text + "}";
}

void run(const Options& options) {
  if (options.help) return (void)std::fputs(usage, stdout);
  if (options.counted) return replay_for_callgrind(options.settings);
  std::string members;
  for (const Measure& measure : options.measures) {
    const Figures figures = measure.run(options.settings);
    if (!options.json) print_text(measure.name, figures);
    for (const Figure& figure : figures)
      members += (members.empty() ? "" : ",\n") + to_json(measure.name, figure);
  }
  if (options.json) std::printf("{\n%s\n}\n", members.c_str());
}

}  // namespace
}  // namespace n1n2::bench

int main(int argc, char** argv) try {
  n1n2::bench::run(n1n2::bench::parse({argv + 1, argv + argc}));
  return 0;
} catch (const std::invalid_argument& mistake) {
  std::fprintf(stderr, "%s. See --help.\n", mistake.what());
  return 2;
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s\n", failure.what());
  return 1;
}
