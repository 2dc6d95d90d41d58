// Conversions between plain values and their shapes in EPS NAS, with those of <n1n2/nas_common.h>.
//
// A core value borrows nothing. A TaiList borrows from the arena that it was made in.
//
//   request.eps_mobile_identity = EpsMobileIdentity::imsi(to_imsi(supi));
//   accept.tai_list = *to_tai_list(areas, arena);
#pragma once

#include <cstdint>
#include <span>

#include <n1n2/core.h>
#include <n1n2/nas_common.h>
#include <n1n2/naseps/messages.h>

namespace n1n2::naseps {

using nas_common::algorithm_bit;
using nas_common::BearerBitRates;
using nas_common::BitRates;
using nas_common::max_tais;
using nas_common::Rounding;
using nas_common::to_apn_ambr;
using nas_common::to_bit_rates;
using nas_common::to_eps_guti;
using nas_common::to_eps_qos;
using nas_common::to_eps_tai;
using nas_common::to_gprs_timer;
using nas_common::to_gprs_timer_3;
using nas_common::to_guti;
using nas_common::to_imsi;
using nas_common::to_minutes;
using nas_common::to_network_name;
using nas_common::to_seconds;
using nas_common::to_security_capability;
using nas_common::to_supi;
using nas_common::to_tai;
using nas_common::to_time_zone;
using nas_common::to_utf8;

/// Each fails unless the identity is an IMSI.
Result<Supi> to_supi(const EpsMobileIdentity& identity);
Result<Supi> to_supi(const MobileIdentity& identity);

/// Every area that the partial lists name, in order. A UE ignores those past the sixteenth, and
/// so does this.
SmallList<Tai, max_tais> to_tais(TaiList list);
/// One partial list. Fails unless there are 1 to 16 areas, each with a TAC of 16 bits.
Result<TaiList> to_tai_list(std::span<const Tai> tais, Arena& arena);

/// One of a capability's bitmaps as S1AP has it: algorithms 1 to 3 in the highest bits.
constexpr std::uint16_t to_s1ap_algorithms(std::uint8_t bitmap) {
  return static_cast<std::uint16_t>((bitmap & 0x70) << 9);
}

}  // namespace n1n2::naseps
