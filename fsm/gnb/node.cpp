#include "node.h"

#include <algorithm>

namespace n1n2::gnb::detail {

bool Node::plmn_in_nas_order(fsm::LinkId link) const {
  return std::ranges::any_of(config.links, [&](const LinkOptions& options) {
    return options.link == link && options.plmn_in_nas_order;
  });
}

UeContext* Node::ue_of(fsm::PeerId peer) const {
  const auto entry = by_peer_.find(peer);
  return entry != by_peer_.end() ? ues.find(entry->second) : nullptr;
}

UeContext* Node::ue_on(fsm::LinkId link, std::uint32_t ran_id) const {
  UeContext* ue = ues.find(ran_id);
  return ue != nullptr && ue->link == link ? ue : nullptr;
}

std::vector<std::uint32_t> Node::ran_ids_of(fsm::LinkId link, std::uint64_t amf_id) const {
  std::vector<std::uint32_t> ids;
  const auto end = by_amf_id_.upper_bound({link, amf_id, UINT32_MAX});
  for (auto entry = by_amf_id_.lower_bound({link, amf_id, 0}); entry != end; ++entry)
    ids.push_back(std::get<2>(*entry));
  return ids;
}

// An ID comes from the UE and its connection, not from a counter. So it does not depend on what
// other UEs did first, and it is not used again at once (TS 38.413 §10.6).
UeContext& Node::admit(fsm::PeerId peer, radio::ConnectionNumber number, const LinkContext& link) {
  std::uint32_t id = peer << 8 | (number & 0xff);
  while (ues.find(id) != nullptr) ++id;
  UeContext& ue = ues.create(id);
  ue.link = link.id;
  ue.stream = static_cast<std::uint16_t>(1 + peer % (link.streams - 1));
  ue.peer = peer;
  ue.number = number;
  return ue;
}

void Node::settle(UeContext& ue) {
  const bool released = ue.connection == ConnectionState::released;
  if (ue.radio != RadioState::gone && !released) {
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
  ues.schedule(ue.id, earliest);
}

void Node::settle(LinkContext& link) {
  if (link.state == LinkState::down) return links.erase(link.id);
  Opt<fsm::Time> earliest;
  consider(earliest, link.retry);
  links.schedule(link.id, earliest);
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

Tunnel Node::open_tunnel(UeContext& ue, std::uint8_t session, const Endpoint& uplink) {
  std::uint32_t teid = ue.id << 8 | session;
  while (teid == 0 || !teids_.insert(teid).second) ++teid;
  const Tunnel tunnel = {.session = session,
                         .downlink = {.address = config.n3_address, .teid = teid},
                         .uplink = uplink};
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

ngap::UserLocationInformation UeStep::location() const {
  constexpr unsigned cell_identity_bits = 36;
  const Config& config = node.config;
  const std::uint64_t cell =
      std::uint64_t{config.id} << (cell_identity_bits - config.id_bits) | config.cell;
  return ngap::UserLocationInformation::user_location_information_nr(
      step.arena.keep(ngap::UserLocationInformationNr{
          .nr_cgi = {.plmn_identity = config.tai.plmn, .nr_cell_identity = cell},
          .tai = ngap::to_wire(config.tai)}));
}

namespace {

bool offer(UeStep& scope, AnyValue trigger) {
  bool taken = false;
  for (const fsm::Procedure* procedure : {&nas_transport, &context_setup, &context_release})
    taken |= fsm::dispatch(*procedure, scope.ue.connection, scope, trigger);
  return fsm::dispatch(rrc, scope.ue.radio, scope, trigger) || taken;
}

}  // namespace

bool run_procedures(UeStep scope, AnyValue trigger) {
  const bool taken = offer(scope, trigger);
  while (const AnyValue signal = scope.step.next_signal()) offer(scope, signal);
  // A UE that leaves before the AMF has answered can only be reported once it has.
  if (scope.ue.radio == RadioState::gone) {
    const RequestRelease lost = {.reason = ReleaseReason::radio_connection_lost};
    offer(scope, fsm::trigger(lost));
  }
  scope.node.settle(scope.ue);
  return taken;
}

}  // namespace n1n2::gnb::detail
