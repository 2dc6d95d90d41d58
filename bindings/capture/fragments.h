// Reassembly in any order, for both IP and SCTP.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string_view>
#include <vector>

#include <n1n2/capture/pdu.h>

#include "flow_table.h"

namespace n1n2::capture {

struct Fragment {
  /// The positions that it covers: offsets in IP, a single sequence number in SCTP.
  std::uint64_t begin = 0;
  std::uint64_t end = 0;
  bool first = false;
  bool last = false;
  /// Whether it may be signalling, so that losing it deserves a warning.
  bool wanted = true;
  ByteSpan bytes{};
  std::uint64_t frame = 0;
  Time time{};
};

class Reassembler {
 public:
  /// `whole` names what is reassembled, in warnings. It and the handler are borrowed.
  Reassembler(std::string_view whole, std::size_t limit_bytes, const ProblemHandler& on_problem)
      : whole_(whole), limit_bytes_(limit_bytes), on_problem_(on_problem) {}

  /// The whole, if this fragment completes it.
  std::optional<std::vector<std::uint8_t>> add(const FlowKey& key, const Fragment& fragment);

  /// Gives up on what has had no fragment since `time`.
  void abandon_before(Time time);
  void abandon_all();

 private:
  /// Joining copies a run, so this bounds the work as well.
  static constexpr std::size_t max_fragments = 8192;
  /// What a run costs besides its bytes, generously, as if each had a group to itself.
  static constexpr std::size_t run_overhead_bytes = 512;

  /// Adjacent fragments, joined.
  struct Run {
    std::uint64_t end = 0;
    bool first = false;
    bool last = false;
    std::size_t fragments = 1;
    std::vector<std::uint8_t> bytes;
  };
  /// By their first positions.
  using Runs = std::map<std::uint64_t, Run>;

  struct Group {
    Runs runs;
    std::uint64_t first_frame = 0;
    Time latest{};
    bool wanted = false;
  };

  static std::size_t cost_bytes(const Run& run) {
    return run_overhead_bytes + run.bytes.capacity();
  }
  bool join_next(Runs& runs, Runs::iterator left);
  void abandon(const FlowKey& key, std::string_view reason);

  std::string_view whole_;
  std::size_t limit_bytes_;
  const ProblemHandler& on_problem_;
  FlowTable<Group> groups_;
  std::size_t held_bytes_ = 0;
};

}  // namespace n1n2::capture
