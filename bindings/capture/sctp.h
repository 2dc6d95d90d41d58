// SCTP as an onlooker sees it: each user message once, whole, and tied to its association.
#pragma once

#include <bitset>
#include <cstdint>
#include <optional>

#include "flow_table.h"
#include "fragments.h"
#include "harvest.h"

namespace n1n2::capture {

/// The TSNs lately seen in one direction.
class TsnWindow {
 public:
  /// The TSN counted without wrapping, or nothing if it has been seen.
  /// One from before the window counts as new: a repeat does less harm than a loss.
  std::optional<std::uint64_t> admit(std::uint32_t tsn);
  bool empty() const { return highest_ == 0; }

 private:
  static constexpr std::size_t size = 4096;

  std::bitset<size> seen_;
  std::uint64_t highest_ = 0;
};

class SctpReader {
 public:
  /// Borrows the harvest and the handler.
  SctpReader(Harvest& harvest, const CaptureLimits& limits, const ProblemHandler& on_problem)
      : harvest_(harvest),
        max_directions_(limits.sctp_directions),
        fragments_("an SCTP message", limits.fragment_bytes, on_problem) {}

  /// `origin` has the frame and the addresses.
  void read(Pdu origin, ByteSpan packet);
  void finish() { fragments_.abandon_all(); }

 private:
  struct Direction {
    std::uint64_t serial = 0;
    std::uint32_t association = 0;
    bool paired = false;  ///< Whether the opposite direction is known.
    TsnWindow tsns;
  };

  Direction& direction_of(const Pdu& origin, std::uint32_t tag);
  void read_init_ack(const Pdu& origin, std::uint32_t tag, ByteSpan chunk);
  void read_data(Pdu origin, std::uint32_t tag, ByteSpan chunk);
  const Protocol* protocol_of(const Pdu& origin, std::uint32_t ppid) const;

  Harvest& harvest_;
  std::size_t max_directions_;
  FlowTable<Direction> directions_;
  /// The paths that unpaired directions have used, each with its direction's key.
  FlowTable<FlowKey> unanswered_paths_;
  Reassembler fragments_;
  std::uint64_t serials_ = 0;
  std::uint32_t associations_ = 0;
};

}  // namespace n1n2::capture
