#include <algorithm>

#include <n1n2/nas5gs/identity.h>

namespace n1n2::nas5gs {
namespace {

constexpr std::uint32_t tac_mask = 0xffffff;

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
  SmallList<Tai, max_tais> tais;
  const auto add = [&](const Tai& tai) { (void)tais.push_back(tai); };
  for (const PartialTaiList& part : list) {
    if (const TacList* tacs = part.as_tac_list()) {
      for (const std::uint32_t tac : tacs->tacs) add({tacs->plmn, tac});
    } else if (const TacRange* range = part.as_tac_range()) {
      for (std::uint32_t i = 0; i < range->count; ++i) {
        add({range->plmn, (range->first_tac + i) & tac_mask});
      }
    } else if (const Tais* mixed = part.as_tais()) {
      std::ranges::for_each(mixed->tais, add);
    }
  }
  return tais;
}

Result<TaiList> to_tai_list(std::span<const Tai> tais, Arena& arena) {
  if (tais.empty() || tais.size() > max_tais) {
    return Error(ErrorCode::out_of_range, "a TAI list has 1 to 16 areas");
  }
  PartialTaiList part;
  const Plmn plmn = tais.front().plmn;
  bool has_room = false;
  if (std::ranges::all_of(tais, [&](const Tai& tai) { return tai.plmn == plmn; })) {
    const std::span<std::uint32_t> tacs = arena.make_list<std::uint32_t>(tais.size());
    for (std::size_t i = 0; i < tacs.size(); ++i) tacs[i] = tais[i].tac;
    part = PartialTaiList::tac_list({plmn, tacs});
    has_room = !tacs.empty();
  } else {
    part = PartialTaiList::tais({arena.list(tais)});
    has_room = !part.as_tais()->tais.overflowed();
  }
  const TaiList list = arena.list({part});
  if (!has_room || list.overflowed()) return Error(ErrorCode::arena_exhausted);
  return list;
}

}  // namespace n1n2::nas5gs
