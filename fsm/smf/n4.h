// The PFCP requests that the SMF makes of a user plane. Each takes the user plane for its session,
// which then gets the response or `UpfSilent`.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

/// Uplink goes to the data network, and downlink is buffered.
void request_establishment(SessionStep& scope);
/// Notes the UPF's SEID and tunnel. False unless the session can be used.
bool note_establishment(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);

/// Downlink goes to this tunnel; without one, the UPF buffers it and reports.
void request_downlink(SessionStep& scope, const Opt<fsm::TunnelEndpoint>& an_tunnel);

/// The UPF drops what it has buffered, and reports the next packet.
void request_drop(SessionStep& scope);
/// The rules go from the session's QoS to `wanted`.
void request_qos(SessionStep& scope, const Qos& wanted);

void request_deletion(SessionStep& scope, const Leg& leg);

/// Frees the user plane, and gives the trigger to the session that had it.
void end_exchange(fsm::Step& step, Core& core, fsm::detail::Owner user_plane, AnyValue trigger);

}  // namespace n1n2::smf::detail
