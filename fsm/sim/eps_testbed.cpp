#include "eps_testbed.h"

#include <map>

namespace n1n2::sim {
namespace {

using detail::append;

// From the ranges that RFC 5737 keeps for documentation, past those of the 5GS nodes.
constexpr std::uint32_t first_amf_address = 0xc000023d;
constexpr std::uint32_t first_mme_address = 0xc0000251;
constexpr std::uint32_t first_sgw_address = 0xc0000265;
constexpr std::uint32_t first_enb_tunnel_address = 0xc6336451;
constexpr std::uint32_t first_sgw_tunnel_address = 0xc6336465;
constexpr std::uint32_t eps_tac = 101;
/// Its top bit tells an MME's group from a location area (TS 23.003 §2.8.2.2.2).
constexpr std::uint16_t mme_group = 0x8001;

/// With Echo Requests at intervals the network would never be quiet, and no search would end.
fsm::GtpConfig quiet_gtp(Ipv4Address address) { return {.address = address, .echo_interval = {}}; }

template <class One, class Other>
fsm::LinkId connect_gtp(Network& network, Member<One>& one, Member<Other>& other) {
  const fsm::LinkId link = network.connect(one.node, other.node, Medium::gtp);
  append(one.config.gtp.peers, fsm::GtpPeer{link, other.config.gtp.address});
  append(other.config.gtp.peers, fsm::GtpPeer{link, one.config.gtp.address});
  return link;
}

void add_sgws(Testbed& bed) {
  for (auto& [node, config] : bed.smfs) config.gtp = quiet_gtp(config.address);
  for (std::uint32_t i = 0; i < bed.sgws.size(); ++i) {
    Member<sgw::Config>& gateway = bed.sgws[i];
    gateway.config.gtp = quiet_gtp(Ipv4Address::of(first_sgw_address + i));
    gateway.config.user_plane_address = Ipv4Address::of(first_sgw_tunnel_address + i);
    for (auto& anchor : bed.smfs) connect_gtp(bed.network, gateway, anchor);
    for (const auto& plane : bed.upfs) bed.network.connect(plane.node, gateway.node, Medium::user);
  }
}

void add_mmes(Testbed& bed, const Plmn& plmn, std::size_t smfs,
              security::CipheringAlgorithm cipher) {
  for (std::uint32_t i = 0; i < bed.mmes.size(); ++i) {
    auto& [node, config] = bed.mmes[i];
    for (const char letter : bed.network.node(node).name) append(config.name, letter);
    config.gummei = {plmn, mme_group, static_cast<std::uint8_t>(i + 1)};
    config.gtp = quiet_gtp(Ipv4Address::of(first_mme_address + i));
    append(config.ciphering, cipher);
    append(config.integrity, security::IntegrityAlgorithm::nia2);
    config.hss = bed.udm.node;
    bed.network.connect(node, bed.udm.node, Medium::service);
    for (auto& gateway : bed.sgws) {
      append(config.sgws, mme::SgwPeer{.link = connect_gtp(bed.network, bed.mmes[i], gateway)});
    }
    for (std::size_t place = 0; place < bed.smfs.size(); ++place) {
      const smf::Config& anchor = bed.smfs[place].config;
      const std::string fqdn = "pgw" + std::to_string(place + 1) + ".example";
      append(config.pgws, mme::PgwRoute{.address = anchor.address,
                                        .apn = anchor.data_networks[0].dnn,
                                        .combined = place < smfs,
                                        .node_name = Dnn::parse(fqdn).value_or({})});
    }
  }
}

void add_enbs(Testbed& bed, const Plmn& plmn) {
  for (std::uint32_t i = 0; i < bed.enbs.size(); ++i) {
    auto& [node, config] = bed.enbs[i];
    config.tai = {plmn, eps_tac};
    config.id = i + 1;
    config.s1u_address.ipv4 = Ipv4Address::of(first_enb_tunnel_address + i);
    for (const char letter : bed.network.node(node).name) append(config.name, letter);
    for (const auto& core : bed.mmes) bed.network.connect(node, core.node, Medium::s1);
  }
}

void add_n26(Testbed& bed, std::size_t smfs) {
  for (std::uint32_t i = 0; i < bed.amfs.size(); ++i) {
    amf::Config& config = bed.amfs[i].config;
    config.gtp = quiet_gtp(Ipv4Address::of(first_amf_address + i));
    for (auto& peer : bed.mmes) {
      const fsm::LinkId link = connect_gtp(bed.network, peer, bed.amfs[i]);
      const mme::Gummei& gummei = peer.config.gummei;
      append(config.n26.mmes, amf::MmePeer{link, gummei.mme_group_id, gummei.mme_code});
      // The nth AMF has the nth tracking area.
      append(peer.config.n26.amfs, mme::AmfPeer{link, config.guami, {i + 1}});
    }
    for (const auto& anchor : std::span(bed.smfs).first(smfs)) {
      append(config.n26.gateways, amf::CombinedGateway{anchor.config.address, anchor.node});
    }
  }
  for (auto& anchor : std::span(bed.smfs).first(smfs)) anchor.config.interworking.enabled = true;
  for (auto& phone : bed.ues) phone.config.interworking.emplace();
  for (auto& newer : bed.gnbs) {
    for (auto& older : bed.enbs) {
      append(newer.config.neighbours, enb::as_neighbour(older.node, older.config));
      append(older.config.neighbours, gnb::as_neighbour(newer.node, newer.config));
    }
  }
}

Opt<NodeId> enb_with(const View& view, const Testbed& bed, NodeId ue,
                     const sgw::BearerView& bearer) {
  for (const auto& member : bed.enbs) {
    if (!bearer.enb || member.config.s1u_address != bearer.enb->address) continue;
    const auto& station = view.as<enb::Enb>(member.node);
    const Opt<enb::UeView> context = station.ue(ue);
    if (!context) continue;
    for (const enb::Tunnel& tunnel : station.tunnels(context->enb_ue_s1ap_id)) {
      if (tunnel.bearer == bearer.ebi && tunnel.downlink.teid == bearer.enb->teid &&
          tunnel.uplink.teid == bearer.s1_u.teid) {
        return member.node;
      }
    }
  }
  return {};
}

// An HSS never learns how EPS-AKA has ended, so it keeps no trace of it.
void note_vectors(const fsm::Input& input, const fsm::Outbox& outbox, Watch& watch) {
  const auto* call = input.as<fsm::CallReceived>();
  const auto* asked =
      call != nullptr ? call->request.as<s6a::AuthenticationInformation>() : nullptr;
  const auto* reply = asked != nullptr ? outbox.find<fsm::SendReply>() : nullptr;
  if (reply == nullptr || reply->response.as<s6a::AuthenticationVector>() == nullptr) return;
  watch.note(detail::vectors_of(asked->imsi), 'v');
}

}  // namespace

void detail::join_eps(Testbed& bed, const Plmn& plmn, std::size_t smfs,
                      security::CipheringAlgorithm cipher) {
  if (bed.mmes.empty()) return;
  add_sgws(bed);
  add_mmes(bed, plmn, smfs, cipher);
  add_enbs(bed, plmn);
  if (!bed.amfs.empty()) add_n26(bed, smfs);
}

void detail::watch_eps(const Testbed& bed, Network& network) {
  if (bed.mmes.empty()) return;
  network.add_watcher(bed.udm.node, note_vectors);
  std::map<std::uint32_t, NodeId> by_address;
  for (const auto& [node, config] : bed.sgws) {
    by_address[config.user_plane_address.value_or(config.gtp.address).number()] = node;
  }
  const auto carry = [by_address](const fsm::Input&, const fsm::Outbox& outbox, Watch& watch) {
    const auto* routed = outbox.find<upf::DownlinkDataRouted>();
    if (routed == nullptr || !routed->route.tunnel) return;
    const fsm::TunnelEndpoint& end = *routed->route.tunnel;
    const auto gateway = by_address.find(end.address.ipv4.value_or({}).number());
    const sgw::DownlinkData packet = {.teid = end.teid};
    if (gateway != by_address.end()) watch.pass_on(gateway->second, packet);
  };
  for (const auto& member : bed.upfs) network.add_watcher(member.node, carry);
}

std::vector<BearerPath> bearer_paths(const View& view, const Testbed& testbed, std::size_t ue) {
  const Member<ue::Config>& phone = testbed.ues[ue];
  std::vector<BearerPath> paths;
  for (const auto& member : testbed.sgws) {
    for (const auto& connection : view.as<sgw::Sgw>(member.node).connections(phone.config.supi)) {
      for (const sgw::BearerView& bearer : connection.bearers) {
        paths.push_back(
            {member.node, bearer, connection.kept, enb_with(view, testbed, phone.node, bearer)});
      }
    }
  }
  return paths;
}

SessionSet detail::active_connections(const View& view, const Testbed& bed, std::size_t ue) {
  const auto& phone = view.as<ue::Ue>(bed.ues[ue].node);
  const NodeId cell = phone.summary().cell->gnb;
  SessionSet bearers;
  for (const BearerPath& path : bearer_paths(view, bed, ue)) {
    if (path.enb == cell) bearers.insert(path.at_sgw.ebi);
  }
  SessionSet active;
  for (const ue::EpsBearer& bearer : phone.eps_bearers()) {
    if (bearer.is_default && bearers.contains(bearer.id)) active.insert(bearer.session);
  }
  return active;
}

std::string describe_bearers(const View& view, const Testbed& testbed, std::size_t ue) {
  const auto name = [&](NodeId node) { return view.network().node(node).name; };
  std::map<std::string, SessionSet> groups;
  std::map<NodeId, SessionSet> kept;
  for (const BearerPath& path : bearer_paths(view, testbed, ue)) {
    SessionSet& group = path.kept         ? kept[path.sgw]
                        : path.enb        ? groups["active at " + name(*path.enb)]
                        : path.at_sgw.enb ? groups["sent into a stale tunnel"]
                                          : groups["inactive"];
    group.insert(path.at_sgw.ebi);
  }
  std::string text;
  for (const auto& [state, ids] : groups) {
    text.append(text.empty() ? "bearers " : "; ").append(to_string(ids)).append(" ").append(state);
  }
  if (text.empty()) text = "no bearers";
  for (const auto& [node, ids] : kept) text += "; " + name(node) + " keeps " + to_string(ids);
  return text;
}

}  // namespace n1n2::sim
