// The PFCP requests that the SMF makes of a user plane. Each takes the user plane for its session,
// which then gets the response or `UpfSilent`.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

// All PDRs of one direction share a FAR. QoS rule n has the PDRs 2n - 1 and 2n, and flow n has the
// QER n + 1.
inline constexpr std::uint16_t uplink_rule = 1;
inline constexpr std::uint16_t downlink_rule = 2;
inline constexpr std::uint32_t session_qer = 1;
inline constexpr pfcp::ApplyAction forward = {.forw = true};
inline constexpr pfcp::ApplyAction buffer_and_notify = {.nocp = true, .buff = true};

struct UpfRules {
  List<pfcp::CreatePdr> pdrs{};
  List<pfcp::CreateFar> fars{};
  List<pfcp::CreateQer> qers{};
};

pfcp::PdnType pdn_type_of(nas5gs::PduSessionType type);
/// Of those rules whose bits are set, for N3.
List<pfcp::CreatePdr> detection_rules(const SessionStep& scope, const Qos& qos, std::uint64_t ids);
pfcp::CreateQer enforcement_rule(const QosFlow& flow);
/// The FAR of the uplink, and the QER of the session's AMBR.
UpfRules common_rules(const SessionStep& scope, const Qos& qos);
/// For a UPF that allocates none. `number` comes from `Node::last_user_plane`.
fsm::TunnelEndpoint own_tunnel(const SessionStep& scope, std::uint64_t number);
/// None unless the UPF has allocated one.
Opt<fsm::TunnelEndpoint> tunnel_of(const pfcp::CreatedPdr& pdr);

pfcp::SessionEstablishmentRequest establishment_of(const SessionStep& scope, const UpfRules& rules);
void request_session(SessionStep& scope, const UpfRules& rules);
void request_modification(SessionStep& scope, pfcp::SessionModificationRequest request);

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
