// What the load generator has measured, as plain values. docs/load.md says what each means.
//
//   for (const load::StepReport& step : report.steps) plot(to_string(step.step), step.latency.p99);
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/load/records.h>
#include <n1n2/net/sctp.h>

namespace n1n2::load {

std::string_view to_string(Step step);

/// A percentile is up to 2% too high, and never too low.
struct Latency {
  fsm::Duration p50{};
  fsm::Duration p90{};
  fsm::Duration p99{};
  fsm::Duration p999{};
  fsm::Duration max{};
};

struct StepReport {
  Step step{};
  std::uint64_t completed{};
  /// Of those completed: a connection was lost or refused on the way.
  std::uint64_t retried{};
  /// Ended without an answer, by the loss of the association. The UE goes on.
  std::uint64_t abandoned{};
  std::uint64_t failed{};
  /// Of those completed, from when each was due.
  Latency latency{};
};

struct Failure {
  /// None for a UE that was at rest.
  std::optional<Step> step{};
  std::string cause{};
  std::uint64_t count{};
  /// The first to which it happened.
  Supi supi{};
};

struct AmfReport {
  net::Address address{};
  /// The steps that one of its messages completed.
  std::uint64_t completed{};
  std::uint64_t associations_lost{};
};

/// Whether the generator kept up with its own schedule.
struct Saturation {
  /// The share of the time in which its thread was not waiting.
  double busy{};
  /// From when an arrival was due until it began.
  Latency lag{};
  /// The arrivals that had to wait for a free UE, or for `Settings::concurrency`.
  std::uint64_t held_back{};

  bool is_saturated() const { return busy > 0.9; }
};

/// What became of the sessions of the UEs that played the race.
struct Races {
  std::uint64_t kept{};
  std::uint64_t dropped{};
};

struct Report {
  net::SctpKind sctp{};
  /// Why it ended early, or empty.
  std::string cut_short{};
  fsm::Duration elapsed{};
  std::uint64_t arrivals{};
  /// Arrivals that completed each step of their script.
  std::uint64_t completed{};
  std::uint64_t failed_ues{};
  /// Arrivals a second: as set, and as their scripts ended well.
  double offered_rate{};
  double achieved_rate{};
  /// NGAP.
  std::uint64_t messages_sent{};
  std::uint64_t messages_received{};
  /// Those that were taken, in the order of `Step`.
  std::vector<StepReport> steps{};
  /// The commonest first.
  std::vector<Failure> failures{};
  std::vector<AmfReport> amfs{};
  /// Challenges to a UE that was registered.
  std::uint64_t reauthentications{};
  /// Sessions that ended although their UE had not asked for it.
  std::uint64_t sessions_lost{};
  /// Lost sessions that came back with another IPv4 address.
  std::uint64_t addresses_changed{};
  /// Sessions that were given the IPv4 address of another live one.
  std::uint64_t addresses_shared{};
  Races races{};
  Saturation generator{};

  bool passed() const { return failed_ues == 0 && cut_short.empty(); }
};

struct Search {
  struct Run {
    Report report{};
    bool holds{};
  };

  /// The highest rate that held, within 5%; or 0.
  std::uint32_t max_rate{};
  /// At the next higher rate the generator was saturated or held arrivals back, so the AMF may
  /// take more.
  bool limited_by_generator{};
  /// In the order in which they ran.
  std::vector<Run> runs{};
};

}  // namespace n1n2::load
