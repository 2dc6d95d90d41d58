// A load generator: gNB and UE machines against an AMF on SCTP. docs/load.md describes it.
//
// Each function runs on the caller's thread until it is done, and keeps nothing that it borrows.
// An error with the code `not_found` says that no AMF answers; any other is in the settings.
//
//   load::Settings settings = load::default_settings();
//   settings.ues = 1000;
//   auto report = load::run(settings);
//   if (!report) return complain(report.error().message());
//   return report->passed() ? 0 : 1;
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include <n1n2/load/records.h>
#include <n1n2/load/report.h>
#include <n1n2/settings.h>
#include <n1n2/udm/records.h>

namespace n1n2::load {

using reflect::Parsed;
using reflect::ReadError;

/// They suit the test network of <n1n2/settings/test_network.h>, on 127.0.0.1.
Settings default_settings();

struct Progress {
  fsm::Duration elapsed{};
  std::uint64_t arrivals{};
  /// Arrivals whose script has ended, well or not.
  std::uint64_t finished{};
  std::uint64_t failures{};
  /// The UEs that are registered now.
  std::uint64_t registered{};
  std::uint64_t messages{};
};

struct Options {
  /// Where the settings came from, for the lines in errors.
  settings::File file{};
  /// Called ten times a second. False ends the run at once, with what it has measured.
  std::function<bool(const Progress&)> on_progress{};
};

Parsed<Report> run(const Settings& settings, const Options& options = {});

/// Runs again and again for `settings.duration`, or else five seconds, starting at `settings.rate`.
/// A rate holds if nothing fails and no step's 99th percentile is over `bound`.
Parsed<Search> find_max(const Settings& settings, fsm::Duration bound, const Options& options = {});

/// Shows `visit` what the core must know of each UE, keys included, and returns their number.
Parsed<std::uint32_t> for_each_subscriber(const Settings& settings,
                                          const std::function<void(const udm::Subscriber&)>& visit,
                                          const settings::File& file = {});

}  // namespace n1n2::load
