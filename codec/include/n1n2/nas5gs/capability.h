// The UE security capability, as algorithms and as the octets that the UE sent.
//
// A UeSecurityCapability borrows nothing and keeps its length, so one that is stored and sent
// again is the replay of TS 24.501 §5.4.2.2, and `==` is the UE's check of it.
//
//   if (supports(*request.ue_security_capability, TypeOfIntegrity::ia2)) choose_nia2();
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas_common/capability.h>

namespace n1n2::nas5gs {

using nas_common::algorithm_bit;

constexpr bool supports(const UeSecurityCapability& capability, TypeOfCiphering algorithm) {
  return (capability.ciphering & algorithm_bit(static_cast<unsigned>(algorithm))) != 0;
}
constexpr bool supports(const UeSecurityCapability& capability, TypeOfIntegrity algorithm) {
  return (capability.integrity & algorithm_bit(static_cast<unsigned>(algorithm))) != 0;
}

/// One of the bitmaps as NGAP has it, starting with algorithm 1 (TS 38.413 §9.3.1.86).
constexpr std::uint16_t to_ngap_algorithms(std::uint8_t bitmap) {
  return static_cast<std::uint16_t>(bitmap << 9);
}

/// Twice the most that a UE may send (TS 24.501 §9.11.3.54). More is kept as surplus.
inline constexpr std::size_t max_security_capability_octets = 16;

/// The contents of the IE. Fails if a member is set and one before it is not.
Result<SmallBytes<max_security_capability_octets>> to_octets(
    const UeSecurityCapability& capability);
Result<UeSecurityCapability> to_ue_security_capability(ByteSpan octets);

}  // namespace n1n2::nas5gs
