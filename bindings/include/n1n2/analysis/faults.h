// What went wrong in a capture, and what could not be judged. All of it is owned text.
//
//   Report report;
//   auto follower = Follower::create({.on_fault = report.collector()});
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include <n1n2/analysis/identity.h>

namespace n1n2::analysis {

struct Fault {
  enum class Kind : std::uint8_t {
    late_release,
    stale_tunnel,
    reused_count,
    bad_mac,
    altered_capabilities,
    unanswered,
    rejected,
    missing_ie,
    malformed,
    needless_paging,
  };

  Kind kind{};
  /// Where it shows, then the frames that lead up to it or repeat it.
  std::vector<std::uint64_t> frames{};
  UeId ue{};
  /// The best of the identities that were known then; empty without a UE.
  std::string ue_name{};
  std::string text{};
  /// "TS 23.502 §4.2.6"
  std::string clause{};
  /// More than one only in a Report.
  std::uint64_t times = 1;
};

/// Something that could not be judged, with all the places where that is so.
struct Doubt {
  enum class Kind : std::uint8_t {
    starts_late,
    ends_early,
    no_user_plane,
    ciphered,
    unverified,
    wrong_keys,
    forgotten,
  };
  static constexpr std::size_t max_frames = 8;

  Kind kind{};
  std::uint64_t times{};
  /// The earliest.
  std::vector<std::uint64_t> frames{};
};

std::span<const Fault::Kind> fault_kinds();

/// "late-release"
std::string_view to_string(Fault::Kind kind);
std::string_view to_string(Doubt::Kind kind);
/// A sentence that says what is not known, and why.
std::string_view explanation_of(Doubt::Kind kind);

using FaultHandler = std::function<void(Fault fault)>;

/// Collects faults. Those that read alike become one, with more frames.
class Report {
 public:
  static constexpr std::size_t max_faults = 10'000;
  static constexpr std::size_t max_frames = 16;

  void add(Fault fault);
  /// It borrows the report.
  FaultHandler collector();

  /// In the order of the frames in which they show.
  std::vector<Fault> faults() const;
  /// How many came after the report was full.
  std::uint64_t left_out() const { return left_out_; }

 private:
  std::map<std::tuple<Fault::Kind, UeId, std::string>, Fault> faults_;
  std::uint64_t left_out_ = 0;
};

}  // namespace n1n2::analysis
