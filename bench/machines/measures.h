// The measurements. Each records its traffic, checks that a replay gives the same outputs, and
// then measures replays: `handle` and the clearing of the outbox, and nothing of the peers.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include <n1n2/core/opt.h>

namespace n1n2::bench {

struct Figure {
  /// Its key in JSON, which ends in its unit.
  std::string name;
  /// None if this build or this machine cannot measure it.
  Opt<double> value{};
  Opt<double> at_most{};
  Opt<double> at_least{};
};

using Figures = std::vector<Figure>;

struct Settings {
  /// Those that go through the cycle.
  std::size_t ues = 10'000;
  /// All that the AMF holds in the larger run of `scale`.
  std::size_t population = 1'000'000;
  /// A timed replay is made this often, and the fastest counts.
  unsigned repeats = 5;
  bool callgrind = true;
  /// Where callgrind's profile is kept, if anywhere.
  std::string profile{};
};

Figures count(const Settings& settings);
Figures crypto(const Settings& settings);
Figures memory(const Settings& settings);
Figures scale(const Settings& settings);
Figures shards(const Settings& settings);

/// What `count` has callgrind run.
void replay_for_callgrind(const Settings& settings);

}  // namespace n1n2::bench
