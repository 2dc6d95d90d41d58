// What the gNB admits, whichever procedure asks: algorithms, sessions and QoS flows.
#pragma once

#include <cstdint>

#include "node.h"

namespace n1n2::gnb::detail {

xn::SecurityCapabilities from_wire(const ngap::UeSecurityCapabilities& capabilities);
ngap::UeSecurityCapabilities to_wire(const xn::SecurityCapabilities& capabilities);
/// Whether the UE has only NIA0, so that its keys are ignored (TS 38.413 §8.3.1.2).
inline bool has_null_integrity(const xn::SecurityCapabilities& capabilities) {
  return capabilities.nr_integrity == 0;
}
/// A cause if the cell allows none of the UE's algorithms (TS 38.413 §8.3.1.4).
Opt<ngap::Cause> judge_algorithms(const Config& config,
                                  const xn::SecurityCapabilities& capabilities);

/// Why a context's resources cannot be set up or changed just now, if they cannot.
Opt<ngap::Cause> obstacle(const UeContext& ue);

/// The session IDs that a list has more than once.
template <class Item>
SessionSet repeated_in(List<Item> items) {
  SessionSet named;
  SessionSet repeated;
  for (const Item& item : items) {
    if (named.contains(item.pdu_session_id)) repeated.insert(item.pdu_session_id);
    named.insert(item.pdu_session_id);
  }
  return repeated;
}

using FailedFlows = Opt<List<ngap::QosFlowWithCauseItem>>;

/// Why a flow cannot be set up or changed, if it cannot (TS 38.413 §8.2.1.4, §8.2.3.4).
/// `mentions` is how often its request names it, and `parameters` may be null.
Opt<RadioCause> judge_flow(std::uint64_t qfi, std::size_t mentions,
                           const ngap::QosFlowLevelQosParameters* parameters);
/// A cause if the cell does not serve its 5QI.
Opt<RadioCause> judge_5qi(const Config& config, const ngap::QosFlowLevelQosParameters* parameters);
/// The flow must have passed `judge_flow`.
void add_flow(Tunnel& tunnel, std::uint64_t qfi);

/// An item for each of a tunnel's flows.
template <class Item>
List<Item> flow_list(const Tunnel& tunnel, Arena& arena) {
  const std::span<Item> items = arena.make_list<Item>(tunnel.qfis.size());
  for (std::size_t i = 0; i < items.size(); ++i) items[i].qos_flow_identifier = tunnel.qfis[i];
  return items;
}

Opt<fsm::TunnelEndpoint> from_wire(const ngap::UpTransportLayerInformation& information);
ngap::UpTransportLayerInformation to_wire(const fsm::TunnelEndpoint& endpoint, Arena& arena);

/// Why the UE can have no further session in this slice, if it cannot.
Opt<RadioCause> judge_room(const UeStep& scope, const Snssai& slice);

struct Admission {
  /// If it is set, the rest is empty.
  Opt<ngap::Cause> refusal{};
  Tunnel tunnel{};
  FailedFlows failed_flows{};
  Opt<ngap::SecurityResult> security{};
};

/// Opens the tunnel that a PDU Session Resource Setup Request Transfer asks for.
Admission admit_session(UeStep& scope, std::uint8_t id, const ngap::SNssai& slice, Bytes transfer);

/// These two tell the host. Closing a session that the UE does not have does nothing.
Tunnel open_session(UeStep& scope, const Tunnel& wanted);
void close_session(UeStep& scope, std::uint8_t id);

/// The PDU Session Resource Setup Response Transfer, or the Unsuccessful Transfer.
Bytes setup_transfer(UeStep& scope, const Admission& admission);

/// Sets up or fails each item, and gives the UE its bearers with the NAS of those that succeed.
/// With a `refusal`, all fail.
template <class Item, class Done, class Failed>
void set_up_each(UeStep& scope, List<Item> items, Opt<ngap::NasPdu> Item::* session_nas,
                 const Opt<ngap::NasPdu>& first_nas, const Opt<ngap::Cause>& refusal,
                 Opt<List<Done>>& done, Opt<List<Failed>>& failed) {
  Arena& arena = scope.step.arena;
  // An ID that is active, or is named twice, fails (TS 38.413 §8.2.1.4).
  const SessionSet clashing = scope.node.tunnel_ids(scope.ue) | repeated_in(items);
  List<Bytes> nas;
  if (first_nas) nas.append(arena, first_nas->bytes());
  for (const Item& item : items) {
    const std::uint8_t id = item.pdu_session_id;
    const Admission admission =
        refusal || clashing.contains(id)
            ? Admission{refusal.value_or(to_cause(RadioCause::multiple_pdu_session_id_instances))}
            : admit_session(scope, id, item.s_nssai,
                            item.pdu_session_resource_setup_request_transfer.bytes());
    const Bytes transfer = setup_transfer(scope, admission);
    if (admission.refusal) {
      append(failed, Failed{id, transfer}, arena);
    } else {
      append(done, Done{id, transfer}, arena);
      if (item.*session_nas) nas.append(arena, (item.*session_nas)->bytes());
    }
  }
  if (done) return reconfigure(scope, nas);
  for (const Bytes message : nas) deliver(scope, message);
}

}  // namespace n1n2::gnb::detail
