// Conversions between the core's identities, slices and areas and their shapes in NAS.
//
// A core value borrows nothing. A NAS value borrows from the argument or the arena that it was
// made from. A GUTI needs no conversion: it is a member, and an alternative of MobileIdentity.
//
//   request.mobile_identity = to_mobile_identity(suci);
//   accept.allowed_nssai = to_nssai(allowed, arena);
#pragma once

#include <cstddef>
#include <span>

#include <n1n2/core.h>
#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas_common/identity.h>

namespace n1n2::nas5gs {

/// Fails unless the identity is the SUCI of an IMSI, with a scheme output that a Suci can hold.
Result<Suci> to_suci(const MobileIdentity& identity);
MobileIdentity to_mobile_identity(Borrow<Suci> suci);

constexpr STmsi to_s_tmsi(const Guti& guti) {
  return {guti.guami.amf_set_id, guti.guami.amf_pointer, guti.tmsi};
}
/// The PLMN and the region are those of `serving`.
constexpr Guti to_guti(const STmsi& s_tmsi, const Guami& serving) {
  return {{serving.plmn, serving.amf_region_id, s_tmsi.amf_set_id, s_tmsi.amf_pointer},
          s_tmsi.tmsi};
}

/// The slice in the serving network.
constexpr Snssai to_snssai(const SNssai& slice) {
  return {slice.sst, slice.sd.value_or(Snssai::no_sd)};
}
/// The slice of the home network that it maps to, if it names one.
constexpr Opt<Snssai> to_mapped_snssai(const SNssai& slice) {
  if (!slice.mapped_sst) return {};
  return Snssai{*slice.mapped_sst, slice.mapped_sd.value_or(Snssai::no_sd)};
}
/// In the shortest form that says it (TS 24.501 §9.11.2.8).
SNssai to_s_nssai(const Snssai& slice, const Opt<Snssai>& mapped = {});
Nssai to_nssai(std::span<const Snssai> slices, Arena& arena);

using nas_common::max_tais;

/// Every area that the partial lists name, in order. A UE ignores those past the sixteenth, and
/// so does this.
SmallList<Tai, max_tais> to_tais(TaiList list);
/// One partial list. Fails unless there are 1 to 16 areas.
Result<TaiList> to_tai_list(std::span<const Tai> tais, Arena& arena);

}  // namespace n1n2::nas5gs
