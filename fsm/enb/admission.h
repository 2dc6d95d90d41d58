// What the eNB admits, whichever procedure asks: algorithms and E-RABs.
#pragma once

#include <algorithm>
#include <cstdint>

#include "node.h"

namespace n1n2::enb::detail {

/// Without a key.
Security from_wire(const s1ap::UeSecurityCapabilities& capabilities);
/// A cause if the cell allows none of the UE's algorithms.
Opt<s1ap::Cause> judge_algorithms(const Config& config, const Security& security);

/// Why a context's resources cannot be set up or changed just now, if they cannot.
Opt<s1ap::Cause> obstacle(const UeContext& ue);

Opt<fsm::TunnelEndpoint> from_wire(const Bits& address, std::uint32_t teid);
/// A cause if a QCI with a guaranteed rate comes without its rates.
Opt<s1ap::Cause> judge_qos(const s1ap::ERabLevelQosParameters& qos);

/// A cause if an item's E-RAB ID is past 15, or is in its list more than once.
template <class Item>
Opt<s1ap::Cause> judge_id(const Item& item, List<Item> items) {
  constexpr std::uint64_t max_e_rab_id = 15;
  if (item.e_rab_id < 0 || static_cast<std::uint64_t>(item.e_rab_id) > max_e_rab_id)
    return to_cause(RadioCause::unknown_e_rab_id);
  if (std::ranges::count(items, item.e_rab_id, &Item::e_rab_id) > 1)
    return to_cause(RadioCause::multiple_e_rab_id_instances);
  return {};
}

/// Opens an E-RAB and tells the host, or else says why it cannot.
Opt<s1ap::Cause> open_bearer(UeStep& scope, std::uint8_t id,
                             const s1ap::ERabLevelQosParameters& qos,
                             const Opt<fsm::TunnelEndpoint>& uplink);
/// Does nothing for one that the UE does not have.
void close_bearer(UeStep& scope, std::uint8_t id);

/// A new context needs a bearer without a guaranteed rate, as a default bearer is. If it has none,
/// this closes the others and gives the cause.
Opt<s1ap::Cause> judge_context(UeStep& scope, const Opt<s1ap::ERabList>& failed);

/// What came of a list of E-RABs to set up. It borrows from the request and the arena.
template <class Done>
struct Admitted {
  List<Done> done{};
  Opt<s1ap::ERabList> failed{};
  /// Of those that succeeded. The others' is withheld.
  List<Bytes> nas{};
};

/// With a `refusal`, all fail.
template <class Done, class Item>
Admitted<Done> set_up_each(UeStep& scope, List<Item> items, const Opt<s1ap::Cause>& refusal = {}) {
  Arena& arena = scope.step.arena;
  Admitted<Done> result;
  for (const Item& item : items) {
    const auto id = static_cast<std::uint8_t>(item.e_rab_id);
    Opt<s1ap::Cause> cause = refusal ? refusal : judge_id(item, items);
    if (!cause) {
      cause = open_bearer(scope, id, item.e_rab_level_qos_parameters,
                          from_wire(item.transport_layer_address, item.gtp_teid));
    }
    if (cause) {
      append(result.failed, {item.e_rab_id, *cause}, arena);
      continue;
    }
    const fsm::TunnelEndpoint& downlink = scope.node.tunnel_of(scope.ue, id)->downlink;
    result.done.append(arena, {id, downlink.address.to_bits(arena), downlink.teid});
    if constexpr (requires { item.nas_pdu; }) {
      if (const Opt<s1ap::NasPdu> nas = item.nas_pdu) result.nas.append(arena, nas->bytes());
    }
  }
  return result;
}

}  // namespace n1n2::enb::detail
