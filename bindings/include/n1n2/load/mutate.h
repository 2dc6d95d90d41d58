// Tests one's own AMF with mutated messages that have a live UE's IDs and keys.
//
// The first UE of the settings is a bystander, which must be served after each trial. The others
// take turns to send the mutants. `Progress::finished` counts those, and errors are as in
// <n1n2/load.h>.
//
//   auto verdict = load::mutate(settings, {.state = load::State::session, .count = 1000});
//   if (verdict && verdict->finding) save(json::write(**verdict->finding));
#pragma once

#include <cstdint>
#include <optional>

#include <n1n2/load.h>
#include <n1n2/mutator.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::load {

inline constexpr std::uint8_t case_version = 1;

struct Campaign {
  State state{};
  std::uint64_t count = 1000;
  Mutations mutations = Mutations::all();
};

struct Verdict {
  std::uint64_t trials{};
  std::uint64_t mutants{};
  /// Trials whose UE did not reach the state, and sent nothing, while the bystander was served.
  std::uint64_t unreached{};
  bool is_interrupted{};
  /// With the last 16 trials. None if the AMF served the bystander throughout.
  std::optional<Owned<Case>> finding{};
};

/// It first takes one UE through every step, and mutates what that sent. It fails with `not_found`
/// too if the AMF does not serve the bystander before any mutant.
Parsed<Verdict> mutate(const Settings& settings, const Campaign& campaign,
                       const Options& options = {});
Parsed<Verdict> replay(const Settings& settings, const Case& saved, const Options& options = {});

}  // namespace n1n2::load
