// The user's packets, between N3 and the radio. None is buffered or forwarded to another cell.
#include <n1n2/packets.h>

#include "node.h"

namespace n1n2::gnb::detail {
namespace {

/// Null unless the UE is connected.
const UeContext* reachable(const UeContext* ue) {
  return ue != nullptr && ue->radio == RadioState::connected ? ue : nullptr;
}

}  // namespace

void carry_downlink(fsm::Step& step, Node& node, Bytes datagram) {
  const Result<packets::Gtpu> message = packets::read_gtpu(datagram);
  if (!message) return step.discard({}, message.error().reason());
  if (message->type != packets::GtpuType::g_pdu) return;
  const UeContext* ue = reachable(node.owner_of(message->teid));
  if (ue == nullptr) return step.discard({}, "the packet's tunnel leads to no connected UE");
  for (const Tunnel& tunnel : node.pool.get(ue->tunnels)) {
    if (tunnel.downlink.teid != message->teid || tunnel.qfis.empty()) continue;
    const std::uint8_t qfi = message->container ? message->container->qfi : tunnel.qfis[0];
    return step.transmit(
        ue->peer, user_plane::RadioPacket{ue->number, tunnel.session, qfi, message->payload});
  }
}

void carry_uplink(fsm::Step& step, Node& node, fsm::PeerId peer,
                  const user_plane::RadioPacket& carried) {
  const UeContext* ue = reachable(node.ue_of(peer));
  const Tunnel* tunnel = ue != nullptr && ue->number == carried.connection
                             ? node.tunnel_of(*ue, carried.session)
                             : nullptr;
  if (tunnel == nullptr) return step.discard({}, "the packet's session has no bearer");
  const Result<Bytes> datagram = packets::write_gtpu(
      {.teid = tunnel->uplink.teid,
       .container = packets::SessionContainer{.uplink = true, .qfi = carried.qfi},
       .payload = carried.packet},
      step.arena);
  if (!datagram) return step.discard({}, datagram.error().reason());
  step.emit(user_plane::SendGtpu{tunnel->uplink.address, *datagram});
}

}  // namespace n1n2::gnb::detail
