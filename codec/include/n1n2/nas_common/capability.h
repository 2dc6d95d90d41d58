// The security algorithms that a UE supports. Nothing here borrows.
//
//   const auto replayed = to_security_capability(request.ue_network_capability);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas_common/types.h>

namespace n1n2::nas_common {

/// The bit of algorithm 0 to 7 in each of a capability's bitmaps; none for another number.
constexpr std::uint8_t algorithm_bit(unsigned algorithm) {
  return static_cast<std::uint8_t>(algorithm < 8 ? 0x80 >> algorithm : 0);
}

/// What the network replays of a UE's capabilities for EPS (TS 24.301 §9.9.3.36).
inline S1UeSecurityCapability to_security_capability(const S1UeNetworkCapability& ue,
                                                     const Opt<MsNetworkCapability>& ms = {}) {
  S1UeSecurityCapability replay = {ue.eps_ciphering, ue.eps_integrity};
  const auto gea = static_cast<std::uint8_t>(ms ? (ms->gea1 ? 0x40 : 0) | ms->extended_gea : 0);
  if (gea != 0) replay.gprs_ciphering = gea;
  if (gea != 0 || ue.umts_ciphering != 0 || ue.umts_integrity != 0) {
    replay.umts = UmtsAlgorithms{ue.umts_ciphering, ue.umts_integrity};
  }
  return replay;
}

}  // namespace n1n2::nas_common
