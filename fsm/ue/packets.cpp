// The user's packets, between the host's IP stack and the radio. None is buffered.
#include <algorithm>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

bool has_bearer(const UeStep& scope, std::uint8_t session) {
  const Connection& connection = scope.ue.connection;
  return connection.state == ConnectionState::connected && connection.bearers.contains(session);
}

}  // namespace

// Each takes the flow of the default QoS rule.
void carry_uplink(UeStep& scope, const user_plane::PacketReceived& command) {
  const std::uint8_t id = command.session.value_or(0);
  const SessionContext* context = find_session(scope.device, id);
  if (context == nullptr || context->state != SessionState::active || scope.in_eps())
    return scope.refuse(command, "a packet needs a PDU session that is established");
  if (!has_bearer(scope, id)) {
    scope.discard("the packet's session has no bearer, so the UE asks for one");
    if (!scope.ue.service.waiting.contains(id))
      run_procedures(scope, fsm::trigger(SendData{{id}, scope.ue.service.continuous.contains(id)}));
    return;
  }
  const Session session = describe(scope.device, *context, scope.step.arena);
  const QosRule* rule = std::ranges::find(session.qos_rules, true, &QosRule::is_default);
  if (rule == session.qos_rules.end()) return scope.discard("the session has no default QoS rule");
  const Connection& connection = scope.ue.connection;
  scope.step.transmit(connection.cell->gnb,
                      user_plane::RadioPacket{connection.number, id, rule->qfi, command.packet});
}

void carry_downlink(UeStep& scope, fsm::PeerId gnb, const user_plane::RadioPacket& carried) {
  const Connection& connection = scope.ue.connection;
  if (!has_bearer(scope, carried.session) || connection.cell->gnb != gnb ||
      connection.number != carried.connection) {
    return scope.discard("the packet is for none of the present bearers");
  }
  scope.step.emit(user_plane::SendPacket{carried.packet, carried.session});
}

}  // namespace n1n2::ue::detail
