#include "admission.h"

#include <n1n2/fsm/qos.h>

namespace n1n2::enb::detail {

Security from_wire(const s1ap::UeSecurityCapabilities& capabilities) {
  return {bitmap_of(capabilities.encryption_algorithms),
          bitmap_of(capabilities.integrity_protection_algorithms)};
}

Opt<s1ap::Cause> judge_algorithms(const Config& config, const Security& security) {
  if (allows_algorithms(config, security.ciphering, security.integrity)) return {};
  return to_cause(RadioCause::encryption_and_or_integrity_protection_algorithms_not_supported);
}

Opt<s1ap::Cause> obstacle(const UeContext& ue) {
  if (ue.radio == RadioState::gone) return to_cause(RadioCause::radio_connection_with_ue_lost);
  if (ue.connection == ConnectionState::releasing)
    return to_cause(RadioCause::interaction_with_other_procedure);
  if (ue.handover != HandoverState::none && ue.handover != HandoverState::cancelling)
    return to_cause(RadioCause::s1_inter_system_handover_triggered);
  return {};
}

Opt<fsm::TunnelEndpoint> from_wire(const Bits& address, std::uint32_t teid) {
  const Result<TransportAddress> parsed = TransportAddress::from_bits(address);
  return parsed ? fsm::TunnelEndpoint{*parsed, teid} : Opt<fsm::TunnelEndpoint>();
}

// The standardised QCIs are the 5QIs with their numbers.
Opt<s1ap::Cause> judge_qos(const s1ap::ERabLevelQosParameters& qos) {
  if (!fsm::is_gbr(qos.qci) || qos.gbr_qos_information) return {};
  return to_cause(RadioCause::invalid_qos_combination);
}

Opt<s1ap::Cause> open_bearer(UeStep& scope, std::uint8_t id,
                             const s1ap::ERabLevelQosParameters& qos,
                             const Opt<fsm::TunnelEndpoint>& uplink) {
  Node& node = scope.node;
  if (node.tunnel_of(scope.ue, id) != nullptr)
    return to_cause(RadioCause::multiple_e_rab_id_instances);
  if (!uplink) return s1ap::Cause::transport(s1ap::CauseTransport::unspecified);
  if (const Opt<s1ap::Cause> cause = judge_qos(qos)) return cause;
  if (scope.ue.tunnels.size >= node.config.max_bearers_per_ue)
    return to_cause(RadioCause::radio_resources_not_available);
  const Tunnel tunnel =
      node.open_tunnel(scope.ue, {.bearer = id, .uplink = *uplink, .qci = qos.qci});
  scope.step.emit(TunnelOpened{scope.ue.peer, tunnel});
  return {};
}

void close_bearer(UeStep& scope, std::uint8_t id) {
  if (const Opt<Tunnel> tunnel = scope.node.close_tunnel(scope.ue, id))
    scope.step.emit(TunnelClosed{scope.ue.peer, *tunnel});
}

Opt<s1ap::Cause> judge_context(UeStep& scope, const Opt<s1ap::ERabList>& failed) {
  if (!std::ranges::all_of(scope.node.pool.get(scope.ue.tunnels), fsm::is_gbr, &Tunnel::qci))
    return {};
  for (const std::uint8_t id : scope.node.tunnel_ids(scope.ue)) close_bearer(scope, id);
  return failed ? failed->front().cause : to_cause(RadioCause::invalid_qos_combination);
}

}  // namespace n1n2::enb::detail
