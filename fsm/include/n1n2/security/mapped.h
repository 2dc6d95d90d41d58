// NAS security contexts that are mapped between 5GS and EPS (TS 33.501 clause 8), for the UE and
// the AMF alike. Each function keeps nothing, and a mapped context has its source's `side` and
// `ksi`.
//
//   auto request = unprotect_in_eps(provider, native, tracking_area_update, scratch);
//   NasContext mapped = map_to_eps(provider, native, Direction::uplink, request->count);
//   Status keyed = set_algorithms(provider, mapped, eps_algorithms);
#pragma once

#include <cstdint>

#include <n1n2/security/keys.h>
#include <n1n2/security/nas.h>

namespace n1n2::security {

/// No message has this COUNT. A handover between the systems derives its first KgNB or KeNB from
/// it.
inline constexpr std::uint32_t handover_count = 0xffff'ffff;

/// A partial context that goes on with the COUNTs of `five_gs` (§8.6.1), so take `count` from that
/// first: the uplink COUNT of the Tracking Area Update Request, or in a handover a downlink one.
inline NasContext map_to_eps(Provider& provider, const NasContext& five_gs, Direction direction,
                             std::uint32_t count) {
  NasContext mapped = make_eps_context(
      five_gs.side, derive_mapped_kasme(provider, five_gs.key, direction, count), five_gs.ksi);
  mapped.next_uplink_count = five_gs.next_uplink_count;
  mapped.next_downlink_count = five_gs.next_downlink_count;
  return mapped;
}

/// A partial context with both COUNTs at zero (§8.6.2). In idle mode it comes from the COUNT of the
/// EPS message inside the Registration Request, and in a handover from an NH.
inline NasContext map_to_5gs(Provider& provider, const NasContext& eps,
                             std::uint32_t uplink_count) {
  return make_nas_context(eps.side, derive_mapped_kamf(provider, eps.key, uplink_count), eps.ksi);
}
inline NasContext map_to_5gs(Provider& provider, const NasContext& eps, const Key256& nh) {
  return make_nas_context(eps.side, derive_mapped_kamf(provider, eps.key, nh), eps.ksi);
}

/// An idle UE's first message in EPS has the header of EPS, and the key, the COUNT and the BEARER
/// of its 5G context (§8.5.2). Otherwise these are `protect` and `unprotect`.
inline Result<Bytes> protect_in_eps(Provider& provider, NasContext& five_gs, ByteSpan plain,
                                    MutableBytes out) {
  five_gs.system = System::eps;
  const Result<Bytes> wire = protect(provider, five_gs, HeaderType::integrity, plain, out);
  five_gs.system = System::five_gs;
  return wire;
}
inline Result<Unprotected> unprotect_in_eps(Provider& provider, NasContext& five_gs, ByteSpan wire,
                                            MutableBytes out) {
  five_gs.system = System::eps;
  const Result<Unprotected> opened = unprotect(provider, five_gs, wire, out);
  five_gs.system = System::five_gs;
  return opened;
}

/// The MAC of a handover's NAS container (§6.9.2.3.3), under the full mapped context. `value` is
/// the container's, whose first four octets are the place of the MAC and are left out.
inline Result<Mac> container_mac(Provider& provider, const NasContext& mapped, ByteSpan value) {
  if (!mapped.full || value.size() <= sizeof(Mac)) return Error(ErrorCode::invalid_argument);
  const ByteSpan covered = value.subspan(sizeof(Mac));
  return provider.mac(mapped.integrity, mapped.integrity_key,
                      {handover_count, mapped.bearer, Direction::downlink}, covered,
                      8 * covered.size());
}

}  // namespace n1n2::security
