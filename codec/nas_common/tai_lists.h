// The TAI lists of EPS and 5GS, which differ only in the size of a TAC.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include <n1n2/nas_common/identity.h>

namespace n1n2::nas_common::detail {

template <class PartialList>
SmallList<Tai, max_tais> to_tais(List<PartialList> list, std::uint32_t max_tac) {
  SmallList<Tai, max_tais> tais;
  const auto add = [&](const Plmn& plmn, std::uint32_t tac) { (void)tais.push_back({plmn, tac}); };
  for (const PartialList& part : list) {
    if (const auto* tacs = part.as_tac_list()) {
      for (const std::uint32_t tac : tacs->tacs) add(tacs->plmn, tac);
    } else if (const auto* range = part.as_tac_range()) {
      for (std::uint32_t i = 0; i < range->count; ++i) {
        add(range->plmn, (range->first_tac + i) & max_tac);
      }
    } else if (const auto* mixed = part.as_tais()) {
      for (const auto& tai : mixed->tais) add(tai.plmn, tai.tac);
    }
  }
  return tais;
}

template <class PartialList, class WireTai>
Result<List<PartialList>> to_tai_list(std::span<const Tai> tais, std::uint32_t max_tac,
                                      Arena& arena) {
  using Tac = decltype(WireTai::tac);
  if (tais.empty() || tais.size() > max_tais) {
    return Error(ErrorCode::out_of_range, "a TAI list has 1 to 16 areas");
  }
  if (std::ranges::any_of(tais, [&](const Tai& tai) { return tai.tac > max_tac; })) {
    return Error(ErrorCode::out_of_range, "a TAC has 16 bits in EPS, and 24 in 5GS");
  }
  PartialList part;
  const Plmn plmn = tais.front().plmn;
  if (std::ranges::all_of(tais, [&](const Tai& tai) { return tai.plmn == plmn; })) {
    const std::span<Tac> tacs = arena.make_list<Tac>(tais.size());
    if (tacs.empty()) return Error(ErrorCode::arena_exhausted);
    for (std::size_t i = 0; i < tacs.size(); ++i) tacs[i] = static_cast<Tac>(tais[i].tac);
    part = PartialList::tac_list({plmn, tacs});
  } else {
    const std::span<WireTai> mixed = arena.make_list<WireTai>(tais.size());
    if (mixed.empty()) return Error(ErrorCode::arena_exhausted);
    for (std::size_t i = 0; i < mixed.size(); ++i) {
      mixed[i] = {tais[i].plmn, static_cast<Tac>(tais[i].tac)};
    }
    part = PartialList::tais({mixed});
  }
  const List<PartialList> list = arena.list({part});
  if (list.overflowed()) return Error(ErrorCode::arena_exhausted);
  return list;
}

}  // namespace n1n2::nas_common::detail
