// What a UE with `Config::interworking` adds, to take its sessions from one system to the other
// (TS 24.501 §4.8.2, §6.1.4.1).
#pragma once

#include <n1n2/interworking.h>

#include "eps.h"

namespace n1n2::ue::detail {

using interworking::Mapping;

inline interworking::EbiSet to_ebis(const SessionSet& bearers) {
  return bearers.to_psi_bitmap().value_or(0);
}

// mapping_store.cpp. A Mapping that is returned borrows from the arena alone.

/// What a PDN connection would be in 5GS. It is empty if the network has not said.
Mapping stored_mapping(const Pool& pool, const SessionContext& session, Arena& arena);
/// What a PDU session is.
Mapping present_mapping(const Device& device, const SessionContext& session, Arena& arena);
/// Keeps nothing of one without session data. If it fails, the old one stays.
Status store_mapping(UeStep& scope, SessionContext& session, const Mapping& mapping);
/// The ID that a PDN connection would have in 5GS.
std::uint8_t pdu_session_id_of(UeStep& scope, const SessionContext& session);
/// Appends what the UE says of 5GS when it asks for a PDN connection.
void add_wishes(UeStep& scope, const EstablishSession& wish, List<naseps::UplinkPcoItem>& items);
/// Applies the options of a bearer's activation or modification, and gives those of the accept.
Opt<Encoded<naseps::UplinkPco>> take_mapping(SessionStep& scope, const BearerContext& bearer,
                                             const Opt<Encoded<naseps::DownlinkPco>>& options);
/// Takes out the flows whose bearers are gone.
void trim_mapping(UeStep& scope, SessionContext& session);

// transfer.cpp

/// What the network says has moved to 5GS. What it does not say restricts nothing.
struct Survivors {
  Opt<SessionSet> bearers{};
  Opt<List<interworking::SessionFlows>> flows{};
  /// For a UE that has had no mapping.
  List<Bytes> contexts{};
};

/// Each turns the sessions of the other system into this one's, and ends what cannot move.
void transfer_to_5gs(UeStep& scope, const Survivors& survivors);
void transfer_to_eps(UeStep& scope);
/// In 5GS, ends the flows of the bearers that are not among these.
void keep_flows_of(UeStep& scope, const SessionSet& bearers);

// mapped_keys.cpp

/// The Tracking Area Update Request that proves the UE to its MME, or nothing if it has no keys.
Bytes proof_for_mme(UeStep& scope);
/// Sends an idle UE's first request in EPS under its 5G keys, and maps those.
void send_under_5g_keys(UeStep& scope, Bytes plain);

// system_change.cpp

/// Adds what a Tracking Area Update Request says of a move from 5GS.
void describe_move(UeStep& scope, naseps::TrackingAreaUpdateRequest& request);

}  // namespace n1n2::ue::detail
