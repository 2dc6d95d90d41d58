// Between NGAP's wire shapes and the core's plain values.
//
// A plain value borrows nothing, so it may be stored; it leaves out any extension of the IE.
// A function that takes an arena returns something that borrows from it.
//
//   n1n2::Tai area = from_wire(location.tai);
//   complete.pdu_session_resource_list_cxt_rel_cpl =
//       session_list<PduSessionResourceItemCxtRelCpl>(active, arena);
#pragma once

#include <cstdint>

#include <n1n2/ngap/messages.h>

namespace n1n2::ngap {

n1n2::Tai from_wire(const Tai& tai);
n1n2::Guami from_wire(const Guami& guami);
Snssai from_wire(const SNssai& slice);

Tai to_wire(const n1n2::Tai& tai);
Guami to_wire(const n1n2::Guami& guami);
SNssai to_wire(const Snssai& slice);

/// The part of a GUTI by which a gNB pages a UE or routes it.
FiveGSTmsi s_tmsi_of(const Guti& guti);

/// Where a UE is. None for an access that has no tracking area.
Opt<n1n2::Tai> tai_of(const UserLocationInformation& location);

/// A value of a later release counts as the longest that we know.
unsigned to_seconds(TimeToWait wait);

/// The IDs in any list whose items have a `pdu_session_id`.
template <class Item>
SessionSet sessions_in(List<Item> items) {
  SessionSet set;
  for (const Item& item : items) set.insert(item.pdu_session_id);
  return set;
}
template <class Item>
SessionSet sessions_in(const Opt<List<Item>>& items) {
  return sessions_in(items.value_or({}));
}

/// An item for each ID. None for the empty set, since NGAP has no empty list.
template <class Item>
Opt<List<Item>> session_list(const SessionSet& set, Arena& arena) {
  if (set.empty()) return {};
  const std::span<Item> items = arena.make_list<Item>(set.size());
  auto id = set.begin();
  for (Item& item : items) item.pdu_session_id = *id++;
  return List<Item>(items);
}

/// The sessions that had a user plane at the gNB (TS 38.413 §8.3.2.2, §8.3.3.2).
inline SessionSet active_sessions(const UeContextReleaseRequest& request) {
  return sessions_in(request.pdu_session_resource_list_cxt_rel_req);
}
inline SessionSet active_sessions(const UeContextReleaseComplete& complete) {
  return sessions_in(complete.pdu_session_resource_list_cxt_rel_cpl);
}

}  // namespace n1n2::ngap
