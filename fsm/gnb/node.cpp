#include "node.h"

#include <algorithm>

namespace n1n2::gnb::detail {

const Neighbour* Node::neighbour(fsm::PeerId peer) const {
  const auto* found = std::ranges::find(config.neighbours, peer, &Neighbour::peer);
  return found != config.neighbours.end() ? found : nullptr;
}

bool Node::plmn_in_nas_order(fsm::LinkId link) const {
  return std::ranges::any_of(config.links, [&](const LinkOptions& options) {
    return options.link == link && options.plmn_in_nas_order;
  });
}

UeContext* Node::ue_of(fsm::PeerId peer) const {
  const auto entry = by_peer_.find(peer);
  return entry != by_peer_.end() ? ues.find(entry->second) : nullptr;
}

std::vector<std::uint32_t> Node::contexts_of(fsm::PeerId peer) const {
  std::vector<std::uint32_t> ids;
  if (const UeContext* present = ue_of(peer)) ids.push_back(present->id);
  const auto end = in_transit_.upper_bound({peer, UINT32_MAX});
  for (auto entry = in_transit_.lower_bound({peer, 0}); entry != end; ++entry)
    ids.push_back(entry->second);
  return ids;
}

UeContext* Node::ue_on(fsm::LinkId link, std::uint32_t ran_id) const {
  UeContext* ue = ues.find(ran_id);
  if (ue == nullptr || ue->link != link) return nullptr;
  // No AMF hears of a handover over Xn before the UE has arrived.
  return ue->amf_id || ue->handover != HandoverState::expecting ? ue : nullptr;
}

std::vector<std::uint32_t> Node::ran_ids_of(fsm::LinkId link, std::uint64_t amf_id) const {
  std::vector<std::uint32_t> ids;
  const auto end = by_amf_id_.upper_bound({link, amf_id, UINT32_MAX});
  for (auto entry = by_amf_id_.lower_bound({link, amf_id, 0}); entry != end; ++entry)
    ids.push_back(std::get<2>(*entry));
  return ids;
}

std::vector<std::uint32_t> Node::named_by(fsm::LinkId link, const ngap::UeIds& ids) const {
  std::vector<std::uint32_t> named;
  if (ids.amf) named = ran_ids_of(link, *ids.amf);
  if (ids.ran && ue_on(link, *ids.ran) != nullptr && std::ranges::count(named, *ids.ran) == 0)
    named.push_back(*ids.ran);
  return named;
}

// An ID comes from the UE, its connection and its handovers, not from a counter. So it does not
// depend on what other UEs did first, and it is not used again at once (TS 38.413 §10.6).
UeContext& Node::admit(const xn::HandoverId& origin, const LinkContext& link) {
  const fsm::PeerId peer = origin.ue;
  std::uint32_t id = peer << 8 | ((origin.connection + origin.attempt * 17) & 0xff);
  while (ues.find(id) != nullptr) ++id;
  UeContext& ue = ues.create(id);
  ue.link = link.id;
  ue.stream = static_cast<std::uint16_t>(1 + peer % (link.streams - 1));
  ue.peer = peer;
  ue.number = origin.connection;
  ue.attempt = origin.attempt;
  return ue;
}

void Node::set_amf_id(UeContext& ue, std::uint64_t amf_id) {
  if (ue.amf_id) by_amf_id_.erase({ue.link, *ue.amf_id, ue.id});
  ue.amf_id = amf_id;
}

void Node::settle(UeContext& ue) {
  const bool released = ue.connection == ConnectionState::released;
  const bool moving = ue.radio == RadioState::expected || ue.radio == RadioState::departed;
  if (moving && !released) {
    in_transit_.insert({ue.peer, ue.id});
  } else {
    in_transit_.erase({ue.peer, ue.id});
  }
  if (ue.radio != RadioState::gone && !moving && !released) {
    by_peer_[ue.peer] = ue.id;
  } else if (ue_of(ue.peer) == &ue) {
    by_peer_.erase(ue.peer);
  }
  if (released) {
    if (ue.amf_id) by_amf_id_.erase({ue.link, *ue.amf_id, ue.id});
    return ues.erase(ue.id);
  }
  if (ue.amf_id) by_amf_id_.insert({ue.link, *ue.amf_id, ue.id});
  Opt<fsm::Time> earliest;
  consider(earliest, ue.guard);
  consider(earliest, ue.paging_guard);
  consider(earliest, ue.handover_timer);
  ues.schedule(ue, earliest);
}

void Node::settle(LinkContext& link) {
  if (link.state == LinkState::down) return links.erase(link.id);
  Opt<fsm::Time> earliest;
  consider(earliest, link.retry);
  consider(earliest, link.reset_timer);
  consider(earliest, link.update_timer);
  links.schedule(link, earliest);
}

void Node::adopt(UeContext& ue) {
  for (const Tunnel& tunnel : pool.get(ue.tunnels)) teids_.insert(tunnel.downlink.teid);
  settle(ue);
}

SessionSet Node::sessions_of(const UeContext& ue) const {
  SessionSet sessions;
  for (const Tunnel& tunnel : pool.get(ue.tunnels)) sessions.insert(tunnel.session);
  return sessions;
}

Tunnel* Node::tunnel_of(const UeContext& ue, std::uint8_t session) {
  const std::span<Tunnel> tunnels = pool.get(ue.tunnels);
  const auto found = std::ranges::find(tunnels, session, &Tunnel::session);
  return found != tunnels.end() ? &*found : nullptr;
}

Tunnel Node::open_tunnel(UeContext& ue, Tunnel tunnel) {
  std::uint32_t teid = ue.id << 8 | tunnel.session;
  while (teid == 0 || !teids_.insert(teid).second) ++teid;
  tunnel.downlink = {.address = config.n3_address, .teid = teid};
  pool.push_back(ue.tunnels, tunnel);
  std::ranges::sort(pool.get(ue.tunnels), {}, &Tunnel::session);
  return tunnel;
}

Opt<Tunnel> Node::close_tunnel(UeContext& ue, std::uint8_t session) {
  const std::span<Tunnel> tunnels = pool.get(ue.tunnels);
  const auto found = std::ranges::find(tunnels, session, &Tunnel::session);
  if (found == tunnels.end()) return {};
  const Tunnel tunnel = *found;
  teids_.erase(tunnel.downlink.teid);
  pool.erase(ue.tunnels, found - tunnels.begin());
  return tunnel;
}

ngap::GlobalRanNodeId node_id_of(const Neighbour& gnb, Arena& arena) {
  return ngap::GlobalRanNodeId::global_gnb_id(
      arena.keep(ngap::GlobalGnbId{.plmn_identity = gnb.tai.plmn,
                                   .gnb_id = ngap::GnbId::gnb_id(Bits::of(gnb.id, gnb.id_bits))}));
}

ngap::NrCgi cell_of(const Neighbour& gnb) {
  constexpr unsigned cell_identity_bits = 36;
  return {
      .plmn_identity = gnb.tai.plmn,
      .nr_cell_identity = std::uint64_t{gnb.id} << (cell_identity_bits - gnb.id_bits) | gnb.cell};
}

Neighbour self(const Node& node) {
  Neighbour gnb = as_neighbour(0, node.config);
  gnb.tai = node.served.tai;
  return gnb;
}

ngap::UserLocationInformation UeStep::location() const {
  return ngap::UserLocationInformation::user_location_information_nr(
      step.arena.keep(ngap::UserLocationInformationNr{.nr_cgi = cell_of(self(node)),
                                                      .tai = ngap::to_wire(node.served.tai)}));
}

namespace {

// A handover comes first, so that it is cancelled before whatever interrupts it is carried out.
bool offer(UeStep& scope, AnyValue trigger) {
  UeContext& ue = scope.ue;
  bool taken = fsm::dispatch(ue.route == HandoverRoute::xn ? xn_handover : n2_handover, ue.handover,
                             scope, trigger);
  for (const fsm::Procedure* procedure :
       {&nas_transport, &context_setup, &session_management, &context_release}) {
    taken |= fsm::dispatch(*procedure, ue.connection, scope, trigger);
  }
  return fsm::dispatch(rrc, ue.radio, scope, trigger) || taken;
}

bool offer_with_signals(UeStep& scope, AnyValue trigger) {
  const bool taken = offer(scope, trigger);
  while (const AnyValue signal = scope.step.next_signal()) offer(scope, signal);
  return taken;
}

void release(LinkStep& scope, UeContext& ue, ReleaseOrigin origin) {
  run_procedures(UeStep{scope.step, scope.node, ue}, fsm::trigger(ReleaseLocally{origin}));
}

}  // namespace

bool run_procedures(UeStep scope, AnyValue trigger) {
  const bool taken = offer_with_signals(scope, trigger);
  // A UE that leaves before the AMF has answered can only be reported once it has.
  if (scope.ue.radio == RadioState::gone) {
    const RequestRelease lost = {.reason = ReleaseReason::radio_connection_lost};
    offer_with_signals(scope, fsm::trigger(lost));
  }
  scope.node.settle(scope.ue);
  return taken;
}

bool run_procedures(LinkStep scope, AnyValue trigger) {
  LinkContext& link = scope.link;
  bool taken = fsm::dispatch(ng_setup, link.state, scope, trigger);
  taken |= fsm::dispatch(amf_status, link.state, scope, trigger);
  taken |= fsm::dispatch(ng_reset, link.reset, scope, trigger);
  taken |= fsm::dispatch(ran_update, link.update, scope, trigger);
  scope.node.settle(link);
  return taken;
}

void release_all(LinkStep& scope, ReleaseOrigin origin) {
  for (const std::uint32_t id : scope.node.ues.ids()) {
    UeContext& ue = *scope.node.ues.find(id);
    if (ue.link == scope.link.id) release(scope, ue, origin);
  }
}

void release_named(LinkStep& scope, const ngap::UeIds& ids, ReleaseOrigin origin) {
  for (const std::uint32_t id : scope.node.named_by(scope.link.id, ids))
    release(scope, *scope.node.ues.find(id), origin);
}

}  // namespace n1n2::gnb::detail
