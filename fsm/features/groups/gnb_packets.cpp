// The members' packets at the gNB: whose each is, the group AMBR, labels, tags and locations.
#include "gnb.h"
#include "policer.h"

namespace n1n2::groups::detail {
namespace {

constexpr std::uint8_t max_qfi = 63;

/// Where a session's packets meet the radio.
struct Bearer {
  const cell::UeContext* ue = nullptr;
  const gnb::Tunnel* tunnel = nullptr;
  /// These three are null unless the session is a shared one.
  const CellGroup* group = nullptr;
  const CellPart* part = nullptr;
  CellSession* session = nullptr;
};

/// None unless the UE is connected, and the session has a tunnel.
Opt<Bearer> bearer_of(GnbGroups& feature, const cell::UeContext* ue, std::uint8_t id) {
  if (ue == nullptr || ue->radio != gnb::RadioState::connected) return {};
  Bearer bearer = {ue, feature.gnb().tunnel_of(*ue, id)};
  if (bearer.tunnel == nullptr || bearer.tunnel->qfis.empty()) return {};
  const CellMember* member = feature.member(ue->id);
  if (member == nullptr) return bearer;
  for (const CellPart& part : feature.pool().get(member->parts)) {
    if (part.pdu_session_id != id) continue;
    const CellGroup* group = feature.group(member->group);
    for (CellSession& session : feature.pool().get(group->sessions)) {
      if (is_in(part, member->link, session))
        return Bearer{ue, bearer.tunnel, group, &part, &session};
    }
  }
  return bearer;
}

bool is_for(const MemberTag& tag, const packets::Packet& packet) {
  const TransportAddress& to = packet.flow.destination;
  if (to.ipv4) return to.ipv4 == tag.ipv4;
  return tag.ipv6_prefix == packets::network_of(*to.ipv6) &&
         (tag.flow_label == 0 || tag.flow_label == packet.flow_label);
}

/// A tag says whose a packet in a shared tunnel is. Without one, its address and label do.
Opt<Bearer> addressee_of(GnbGroups& feature, std::uint32_t teid, const Carried& item) {
  const CellGroup* group = feature.state().by_teid.get(teid);
  if (group == nullptr) {
    const cell::UeContext* owner = feature.gnb().owner_of(teid);
    if (owner == nullptr) return {};
    const auto is_it = [&](const gnb::Tunnel& each) { return each.downlink.teid == teid; };
    return bearer_of(feature, owner,
                     find_where(feature.gnb().pool.get(owner->tunnels), is_it)->session);
  }
  const Result<packets::Packet> packet = packets::read_packet(item.packet);
  for (const std::uint32_t id : feature.pool().get(group->members)) {
    for (const CellPart& part : feature.pool().get(feature.member(id)->parts)) {
      if (item.member ? item.member != part.tag.number : !packet || !is_for(part.tag, *packet))
        continue;
      const Opt<Bearer> bearer =
          bearer_of(feature, feature.gnb().ues.find(id), part.pdu_session_id);
      if (bearer && bearer->tunnel->downlink.teid == teid) return bearer;
    }
  }
  return {};
}

bool keeps_to_rate(fsm::Step& step, const Bearer& bearer, bool uplink, Bytes packet) {
  return bearer.session == nullptr ||
         police(step, bearer.group->name, bearer.session->state.shared_id, bearer.session->meters,
                bearer.session->state.group_ambr, uplink, packet.size());
}

void deliver(fsm::Step& step, GnbGroups& feature, std::uint32_t teid, const Carried& item) {
  const Opt<Bearer> bearer = addressee_of(feature, teid, item);
  if (!bearer || item.packet.empty())
    return step.discard({}, "the packet is for no connected UE of its tunnel");
  if (!keeps_to_rate(step, *bearer, false, item.packet)) return;
  const gnb::Tunnel& tunnel = *bearer->tunnel;
  step.transmit(bearer->ue->peer,
                user_plane::RadioPacket{bearer->ue->number, tunnel.session,
                                        item.qfi.value_or(tunnel.qfis[0]), item.packet});
}

void send_up(const Bundler& bundler, const Bearer& bearer, Carried item) {
  const SharedState& shared = bearer.session->state;
  const gnb::Tunnel& tunnel = *bearer.tunnel;
  const bool is_shared = shared.mode != TunnelMode::dedicated;
  if (shared.locates_in_band)
    item.location = fsm::TunnelEndpoint{tunnel.downlink.address, tunnel.downlink.teid};
  if (item.location || (is_shared && shared.tags)) item.member = bearer.part->tag.number;
  bundler.send({tunnel.uplink.address, tunnel.uplink.teid}, true, item,
               is_shared && shared.aggregates);
}

}  // namespace

Bundler GnbGroups::bundler(fsm::Step& step) {
  return {step, pool(), state().table<OpenBundle>(), config.bundling, config.carriers};
}

bool GnbGroups::carry_downlink(fsm::Step& step, Bytes datagram) {
  const Result<packets::Gtpu> message = packets::read_gtpu(datagram);
  if (!message) return false;
  if (message->type == packets::GtpuType::g_pdu) {
    Carried item = {message->payload};
    if (message->container) item.qfi = message->container->qfi;
    return deliver(step, *this, message->teid, item), true;
  }
  if (!is_bundle(*message, config.carriers)) return false;
  const group_gtpu::Bundle* bundle = read_bundle(step, *message);
  if (bundle == nullptr) return true;
  if (bundle->uplink) return step.discard({}, "a bundle of the uplink has come down"), true;
  for (const group_gtpu::Item& item : bundle->items)
    deliver(step, *this, message->teid, from_wire(item));
  return true;
}

bool GnbGroups::carry_uplink(fsm::Step& step, fsm::PeerId ue,
                             const user_plane::RadioPacket& carried) {
  const Opt<Bearer> bearer = bearer_of(*this, gnb().ue_of(ue), carried.session);
  if (!bearer || bearer->session == nullptr || bearer->ue->number != carried.connection)
    return false;
  if (carried.packet.empty()) return step.discard({}, "the packet is empty"), true;
  // No bundle could be written with it, so the others' packets would be lost too.
  if (carried.qfi > max_qfi) return step.discard({}, "a QFI has 6 bits"), true;
  if (!keeps_to_rate(step, *bearer, true, carried.packet)) return true;
  Carried item = {carried.packet, carried.qfi};
  // The bearer says who has sent it, so no member can pass for another that has its address.
  if (const std::uint32_t label = bearer->part->tag.flow_label; label != 0)
    item.packet = packets::with_flow_label(item.packet, label, step.arena).value_or(item.packet);
  send_up(bundler(step), *bearer, item);
  return true;
}

void GnbGroups::report_arrivals(fsm::Step& step, CellMember& bound, const cell::UeContext& ue) {
  const SessionSet reported = std::exchange(bound.located, {});
  if (ue.connection == gnb::ConnectionState::released) return;
  for (const CellPart& part : pool().get(bound.parts)) {
    const Opt<Bearer> bearer = bearer_of(*this, &ue, part.pdu_session_id);
    if (!bearer || bearer->session == nullptr || !bearer->session->state.locates_in_band) continue;
    bound.located.insert(part.pdu_session_id);
    if (!reported.contains(part.pdu_session_id)) send_up(bundler(step), *bearer, {});
  }
}

}  // namespace n1n2::groups::detail
