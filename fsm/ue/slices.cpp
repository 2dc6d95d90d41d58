// The configured, allowed and rejected NSSAI, and what the UE requests (TS 24.501 §4.6.2.2).
#include <algorithm>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

template <class T, std::size_t Capacity, class Predicate>
void erase_where(SmallList<T, Capacity>& list, const Predicate& holds) {
  for (std::size_t i = list.size(); i-- > 0;) {
    if (holds(list[i])) list.erase(i);
  }
}

/// A UE ignores the slices past those that it must store (§9.11.3.37).
template <std::size_t Capacity>
void replace(SmallList<Snssai, Capacity>& list, nas5gs::Nssai nssai) {
  list = {};
  for (const nas5gs::SNssai& slice : nssai) {
    if (!list.push_back(nas5gs::to_snssai(slice))) break;
  }
}

template <class Slices>
bool contains(const Slices& list, const Snssai& slice) {
  return std::ranges::count(list, slice) != 0;
}

}  // namespace

// §5.5.1.2.2.
SmallList<Snssai, 8> requested_slices(const Device& device) {
  const Slices& slices = device.context.slices;
  std::span<const Snssai> candidates = slices.wanted;
  if (candidates.empty()) candidates = device.config.requested_nssai;
  if (candidates.empty()) candidates = slices.allowed;
  if (candidates.empty()) candidates = slices.configured;
  SmallList<Snssai, 8> requested;
  for (const Snssai& slice : candidates) {
    const bool known = slices.configured.empty() || contains(slices.configured, slice) ||
                       contains(slices.allowed, slice);
    if (known && !is_rejected(slices, slice) && !requested.push_back(slice)) break;
  }
  return requested;
}

void take_slices(Slices& slices, const Opt<nas5gs::Nssai>& configured,
                 const Opt<nas5gs::Nssai>& allowed, const Opt<nas5gs::RejectedNssai>& rejected) {
  if (configured) {
    replace(slices.configured, *configured);
    slices.rejected = {};
  }
  if (allowed) {
    replace(slices.allowed, *allowed);
    erase_where(slices.rejected,
                [&](const RejectedSlice& old) { return contains(slices.allowed, old.slice); });
  }
  for (const nas5gs::RejectedSNssai& entry : rejected.value_or({})) {
    const Snssai slice = {entry.sst, entry.sd.value_or(Snssai::no_sd)};
    erase_where(slices.allowed, [&](const Snssai& old) { return old == slice; });
    erase_where(slices.rejected, [&](const RejectedSlice& old) { return old.slice == slice; });
    while (!slices.rejected.push_back({slice, entry.cause})) slices.rejected.erase(0);
  }
}

void leave_slices(Slices& slices) {
  erase_where(slices.rejected, [](const RejectedSlice& entry) {
    return entry.cause == nas5gs::SliceRejectionCause::not_available_in_registration_area;
  });
}

bool is_rejected(const Slices& slices, const Snssai& slice) {
  return std::ranges::count(slices.rejected, slice, &RejectedSlice::slice) != 0;
}

}  // namespace n1n2::ue::detail
