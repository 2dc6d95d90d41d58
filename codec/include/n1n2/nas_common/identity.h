// Conversions between the core's identities and those of EPS. Nothing here borrows.
//
//   request.additional_guti = to_guti(eps_guti);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas_common/types.h>

namespace n1n2::nas_common {

/// The most tracking areas of a TAI list (TS 24.301 §9.9.3.33, TS 24.501 §9.11.3.9).
inline constexpr std::size_t max_tais = 16;

inline Imsi to_imsi(const Supi& supi) {
  Imsi imsi;
  (void)imsi.assign(supi.digits());
  return imsi;
}
inline Result<Supi> to_supi(const Imsi& imsi) { return Supi::parse({imsi.data(), imsi.size()}); }

constexpr Tai to_tai(const EpsTai& tai) { return {tai.plmn, tai.tac}; }
/// Fails for a TAC of more than 16 bits.
inline Result<EpsTai> to_eps_tai(const Tai& tai) {
  if (tai.tac > 0xffff) return Error(ErrorCode::out_of_range, "a TAC in EPS has 16 bits");
  return EpsTai{tai.plmn, static_cast<std::uint16_t>(tai.tac)};
}

/// The mapped 5G-GUTI (TS 23.003 §2.10.2.2).
constexpr Guti to_guti(const EpsGuti& guti) {
  const auto set_id = (guti.mme_group_id & 0xff) << 2 | guti.mme_code >> 6;
  return {{guti.plmn, static_cast<std::uint8_t>(guti.mme_group_id >> 8),
           static_cast<std::uint16_t>(set_id), static_cast<std::uint8_t>(guti.mme_code & 0x3f)},
          guti.m_tmsi};
}
/// The mapped GUTI (TS 23.003 §2.10.2.1).
constexpr EpsGuti to_eps_guti(const Guti& guti) {
  const Guami& amf = guti.guami;
  return {amf.plmn, static_cast<std::uint16_t>(amf.amf_region_id << 8 | amf.amf_set_id >> 2),
          static_cast<std::uint8_t>(amf.amf_set_id << 6 | amf.amf_pointer), guti.tmsi};
}

}  // namespace n1n2::nas_common
