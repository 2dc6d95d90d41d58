// The user's packets: the PDR that each matches, and what its QERs and its FAR do (TS 29.244
// §5.2.1).
#include <algorithm>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/reflect/algorithms.h>

#include "extension.h"
#include "filters.h"
#include "rules.h"

namespace n1n2::upf::detail {
namespace {

void drop(fsm::Step& step, const Session* session, DropReason reason) {
  step.emit(PacketDropped{.seid = session != nullptr ? session->id : Opt<std::uint64_t>(),
                          .reason = reason});
}

bool has_ue_address(const Pdr& pdr, const Headers& headers) {
  if (!pdr.ue_address && !pdr.ue_prefix) return true;
  if (!headers.flow) return false;
  const TransportAddress& ue = pdr.downlink ? headers.flow->destination : headers.flow->source;
  return ue.ipv4 ? ue.ipv4 == pdr.ue_address
                 : pdr.ue_prefix && key_of(*ue.ipv6) == key_of(*pdr.ue_prefix);
}

bool passes_filters(std::span<const Filter> filters, const Pdr& pdr, const Headers& headers) {
  bool has_any = pdr.filtered;
  for (const Filter& filter : filters) {
    if (filter.pdr != pdr.id) continue;
    if (matches(filter, headers, pdr.downlink)) return true;
    has_any = true;
  }
  return !has_any;
}

const Pdr* detect(const Pool& pool, const Session& session, const Arrival& arrival) {
  const Headers headers = read_headers(arrival.packet, session.payload);
  const Pdr* best = nullptr;
  for (const Pdr& pdr : pool.get(session.pdrs)) {
    if (arrival.pdr && arrival.pdr != pdr.id) continue;
    const bool has_source =
        pdr.tunnel ? arrival.teid == pdr.tunnel->teid : !arrival.teid && pdr.downlink;
    const bool has_flow = pdr.qfis == 0 || (arrival.qfi && (pdr.qfis >> *arrival.qfi & 1) != 0);
    if (has_source && has_flow && has_ue_address(pdr, headers) &&
        passes_filters(pool.get(session.filters), pdr, headers) &&
        (best == nullptr || pdr.precedence < best->precedence)) {
      best = &pdr;
    }
  }
  return best;
}

void tunnel(SessionStep& scope, const fsm::TunnelEndpoint& to, const Arrival& arrival,
            bool uplink) {
  packets::Gtpu message = {.teid = to.teid, .payload = arrival.packet};
  if (arrival.qfi) message.container = packets::SessionContainer{uplink, *arrival.qfi};
  const Result<Bytes> wire = packets::write_gtpu(message, scope.step.arena);
  if (!wire) return drop(scope.step, &scope.session, DropReason::malformed);
  scope.step.emit(user_plane::SendGtpu{.to = to.address, .bytes = *wire});
}

void hold(SessionStep& scope, const Pdr& pdr, const Arrival& arrival) {
  Session& session = scope.session;
  Pool& pool = scope.core.pool;
  if (session.buffered_packets >= max_buffered_packets)
    return drop(scope.step, &session, DropReason::buffer_full);
  HeldPacket held = {.pdr = pdr.id, .qfi = arrival.qfi};
  pool.assign(held.packet, arrival.packet);
  pool.push_back(session.held, held);
  note_buffered(scope, {.pdr = pdr.id, .qfi = arrival.qfi});
}

const Far* far_of(const Pool& pool, const Session& session, const Pdr* pdr) {
  return pdr != nullptr && pdr->far ? find(pool.get(session.fars), *pdr->far) : nullptr;
}

void treat(SessionStep& scope, const Pdr* pdr, Arrival arrival) {
  const Session& session = scope.session;
  const Far* far = far_of(scope.core.pool, session, pdr);
  if (far == nullptr) return drop(scope.step, &session, DropReason::no_rule);
  const bool uplink = !pdr->downlink && !pdr->from_smf;
  for (const std::uint32_t id : pdr->qers) {
    const Qer* qer = find(scope.core.pool.get(session.qers), id);
    if (qer == nullptr || (uplink ? qer->uplink_closed : !qer->downlink_open))
      return drop(scope.step, &session, DropReason::gate_closed);
    if (qer->qfi) arrival.qfi = qer->qfi;
  }
  if (far->buffer) return hold(scope, *pdr, arrival);
  if (!far->forward || (!far->tunnel && !uplink))
    return drop(scope.step, &session, DropReason::by_rule);
  const auto takes = [&](Extension& each) {
    return each.on_departure(scope, *pdr, arrival, far->tunnel);
  };
  if (fsm::any_feature<Extension>(scope.step, takes)) return;
  if (far->tunnel) return tunnel(scope, *far->tunnel, arrival, uplink);
  scope.step.emit(user_plane::SendPacket{.packet = arrival.packet});
}

}  // namespace

void forward(fsm::Step& step, Core& core, Session* session, const Arrival& arrival) {
  if (session == nullptr) return drop(step, nullptr, DropReason::no_session);
  SessionStep scope = {step, core, *session};
  treat(scope, detect(core.pool, *session, arrival), arrival);
}

void on_gtpu(fsm::Step& step, Core& core, Bytes datagram) {
  const Result<packets::Gtpu> message = packets::read_gtpu(datagram);
  if (!message) return drop(step, nullptr, DropReason::malformed);
  if (message->type != packets::GtpuType::g_pdu) {
    const auto takes = [&](Extension& each) { return each.on_tunnelled(step, core, *message); };
    if (!fsm::any_feature<Extension>(step, takes))
      step.unclaimed({}, fsm::trigger(*message), datagram);
    return;
  }
  Arrival arrival = {.packet = message->payload, .teid = message->teid};
  if (message->container) arrival.qfi = message->container->qfi;
  forward(step, core, core.newest_session_of(key_of(message->teid)), arrival);
}

void on_packet(fsm::Step& step, Core& core, Bytes packet) {
  const Opt<packets::Flow> flow = read_headers(packet, Payload::ip).flow;
  if (!flow || packet.size() > max_packet_octets) return drop(step, nullptr, DropReason::malformed);
  const TransportAddress& ue = flow->destination;
  forward(step, core, core.newest_session_of(ue.ipv4 ? key_of(*ue.ipv4) : key_of(*ue.ipv6)),
          {.packet = packet});
}

void drop_held(Pool& pool, Session& session) {
  for (HeldPacket& held : pool.get(session.held)) pool.free(held.packet);
  pool.free(session.held);
}

void send_held(SessionStep& scope) {
  Pool& pool = scope.core.pool;
  Pooled<HeldPacket> all = std::exchange(scope.session.held, {});
  for (HeldPacket& held : pool.get(all)) {
    const Pdr* pdr = find(pool.get(scope.session.pdrs), held.pdr);
    if (const Far* far = far_of(pool, scope.session, pdr); far != nullptr && far->buffer) {
      pool.push_back(scope.session.held, held);
      continue;
    }
    treat(scope, pdr, {.packet = scope.step.arena.copy(pool.get(held.packet)), .qfi = held.qfi});
    pool.free(held.packet);
  }
  pool.free(all);
}

}  // namespace n1n2::upf::detail
