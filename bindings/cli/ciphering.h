// Follows a capture's NGAP and S1AP to learn which UEs use null ciphering (TS 24.501 §4.4.5).
//
// A Security Mode Command says so for its connection, and a GUTI that is assigned there carries
// that to the UE's next one. Wherever this is in doubt, as after a handover, the answer is no.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string_view>
#include <tuple>

#include <n1n2/capture/pdu.h>
#include <n1n2/core/family.h>
#include <n1n2/core/opt.h>

namespace n1n2::cli {

class NullCiphering {
 public:
  /// Past this many connections or identities, all of them are forgotten.
  static constexpr std::size_t max_entries = std::size_t{1} << 20;

  /// Whether the NAS in a message is known to be plain although it is marked ciphered.
  /// Call it once for each message, in order, with the containers opened.
  bool applies_to(const capture::Pdu& pdu, AnyValue message);
  /// Call it next, with the message decoded accordingly.
  void learn_from(const capture::Pdu& pdu, AnyValue message);

 private:
  /// The SCTP association, the protocol and the radio node's ID for the UE.
  using Connection = std::tuple<std::uint32_t, std::string_view, std::uint64_t>;

  /// With the core's ID, once that is known.
  std::map<Connection, Opt<std::uint64_t>> connections_;
  std::set<std::uint64_t> s_tmsis_;
};

/// Whether a message holds NAS that was left as bytes because it is marked ciphered.
bool holds_ciphered_nas(AnyValue message);

}  // namespace n1n2::cli
