#include <cstdint>

#include <n1n2/nas5gs/identity.h>

#include "../nas_common/tai_lists.h"

namespace n1n2::nas5gs {
namespace {

constexpr std::uint32_t max_tac = 0xffffff;

}  // namespace

Result<Suci> to_suci(const MobileIdentity& identity) {
  const ImsiSuci* wire = identity.as_suci();
  if (wire == nullptr) return Error(ErrorCode::invalid_argument, "this is not the SUCI of an IMSI");
  Suci suci = {wire->home_plmn, wire->routing_indicator, wire->protection_scheme,
               wire->home_network_key_id};
  if (!suci.scheme_output.assign(wire->scheme_output)) {
    return Error(ErrorCode::limit_exceeded, "the scheme output is longer than 64 octets");
  }
  return suci;
}

MobileIdentity to_mobile_identity(Borrow<Suci> suci) {
  const Suci& from = *suci.get();
  return MobileIdentity::suci({from.home_plmn, from.routing_indicator, from.protection_scheme,
                               from.home_network_key_id, from.scheme_output});
}

SNssai to_s_nssai(const Snssai& slice, const Opt<Snssai>& mapped) {
  SNssai wire = {.sst = slice.sst};
  if (mapped) wire.mapped_sst = mapped->sst;
  if (mapped && mapped->has_sd()) wire.mapped_sd = mapped->sd;
  if (slice.has_sd() || wire.mapped_sd) wire.sd = slice.sd;
  return wire;
}

Nssai to_nssai(std::span<const Snssai> slices, Arena& arena) {
  const std::span<SNssai> list = arena.make_list<SNssai>(slices.size());
  for (std::size_t i = 0; i < list.size(); ++i) list[i] = to_s_nssai(slices[i]);
  return list;
}

SmallList<Tai, max_tais> to_tais(TaiList list) {
  return nas_common::detail::to_tais(list, max_tac);
}

Result<TaiList> to_tai_list(std::span<const Tai> tais, Arena& arena) {
  return nas_common::detail::to_tai_list<PartialTaiList, Tai>(tais, max_tac, arena);
}

}  // namespace n1n2::nas5gs
