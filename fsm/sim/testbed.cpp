#include <algorithm>
#include <memory>

#include <n1n2/shared_sessions.h>
#include <n1n2/sim/shards.h>
#include <n1n2/sim/simulation.h>
#include <n1n2/sim/testbed.h>

#include "describe.h"
#include "eps_testbed.h"

namespace n1n2::sim {
namespace {

using detail::append;

constexpr std::size_t max_of_a_role = 16;

// The test PLMN, and addresses from the ranges that RFC 5737 keeps for documentation.
constexpr Plmn test_plmn = {{0x00, 0xf1, 0x10}};
constexpr Snssai slice = {.sst = 1};
constexpr std::uint32_t first_smf_address = 0xc0000215;
constexpr std::uint32_t first_upf_address = 0xc0000229;
constexpr std::uint32_t first_gnb_tunnel_address = 0xc6336401;
constexpr std::uint32_t first_upf_tunnel_address = 0xc6336429;
constexpr std::uint32_t first_pool_address = 0x0a2d0002;
constexpr std::uint32_t pool_stride = 0x10000;

constexpr security::HomeNetworkKey home_key = {
    .id = 1, .scheme = security::ProtectionScheme::profile_a, .private_key = {0x48, 1, 2, 3}};

template <class Config>
void add_nodes(Network& network, std::string_view role, std::size_t count,
               std::vector<Member<Config>>& members) {
  for (std::size_t number = 1; number <= count; ++number) {
    members.push_back(
        {network.add_node(std::string(role) + (count > 1 ? std::to_string(number) : ""))});
  }
}

Guami guami_of(std::size_t amf) { return {test_plmn, 1, static_cast<std::uint16_t>(amf + 1), 0}; }

Dnn dnn_of(std::size_t smf) {
  constexpr std::string_view names[] = {"internet", "ims", "iot"};
  return *Dnn::parse(smf < std::size(names) ? std::string(names[smf])
                                            : "network" + std::to_string(smf + 1));
}

void add_subscribers(Testbed& bed) {
  append(bed.udm.config.home_network_keys, home_key);
  security::SuciSettings suci = {.home_plmn = test_plmn};
  if (const auto crypto = security::make_provider()) {
    suci.scheme = home_key.scheme;
    suci.key_id = home_key.id;
    suci.public_key = public_key_of(**crypto, home_key).value_or({});
  }
  std::vector<NodeId> stations;
  stations.reserve(bed.gnbs.size() + bed.enbs.size());
  for (const auto& member : bed.gnbs) stations.push_back(member.node);
  for (const auto& member : bed.enbs) stations.push_back(member.node);
  for (std::size_t i = 0; i < bed.ues.size(); ++i) {
    const std::string msin = std::to_string(i + 1);
    ue::Config& config = bed.ues[i].config;
    config.supi = *Supi::parse("00101" + std::string(10 - msin.size(), '0') + msin);
    std::ranges::copy(config.supi.digits(), config.credentials.k.begin());
    config.credentials.opc.fill(0x5a);
    config.suci = suci;
    bed.subscribers.push_back({.supi = config.supi, .credentials = config.credentials});
    for (const NodeId station : stations)
      bed.network.connect(bed.ues[i].node, station, Medium::radio);
  }
}

void add_gnbs(Testbed& bed) {
  for (std::uint32_t i = 0; i < bed.gnbs.size(); ++i) {
    const auto core = std::min(i, static_cast<std::uint32_t>(bed.amfs.size() - 1));
    gnb::Config& config = bed.gnbs[i].config;
    config.tai = {test_plmn, core + 1};
    config.id = i + 1;
    config.n3_address.ipv4 = Ipv4Address::of(first_gnb_tunnel_address + i);
    for (const char letter : bed.network.node(bed.gnbs[i].node).name) append(config.name, letter);
    bed.network.connect(bed.gnbs[i].node, bed.amfs[core].node, Medium::n2);
  }
}

void add_amfs(Testbed& bed, std::size_t smfs, security::CipheringAlgorithm cipher) {
  for (std::size_t i = 0; i < bed.amfs.size(); ++i) {
    const NodeId node = bed.amfs[i].node;
    amf::Config& config = bed.amfs[i].config;
    for (const char letter : bed.network.node(node).name) append(config.name, letter);
    config.guami = guami_of(i);
    append(config.slices, slice);
    append(config.ciphering, cipher);
    append(config.integrity, security::IntegrityAlgorithm::nia2);
    config.ausf = config.udm = bed.udm.node;
    bed.network.connect(node, bed.udm.node, Medium::service);
    for (std::size_t smf = 0; smf < smfs; ++smf) {
      append(config.smfs,
             amf::SmfRoute{.peer = bed.smfs[smf].node, .dnn = dnn_of(smf), .extended = true});
      bed.network.connect(node, bed.smfs[smf].node, Medium::service);
    }
    for (std::size_t other = 0; other < bed.amfs.size(); ++other) {
      if (other != i)
        append(config.amfs, amf::AmfPeer{bed.amfs[other].node, guami_of(other), true});
      if (other > i) bed.network.connect(node, bed.amfs[other].node, Medium::service);
    }
  }
}

/// The members past the first `smfs` are P-GWs, which have the last UPFs.
void add_smfs_and_upfs(Testbed& bed, std::size_t smfs, std::size_t spares) {
  const std::size_t upfs = bed.upfs.size() - (bed.smfs.size() - smfs) - spares;
  for (std::uint32_t i = 0; i < bed.upfs.size(); ++i) {
    bed.upfs[i].config.address = Ipv4Address::of(first_upf_address + i);
    bed.upfs[i].config.n3_address = Ipv4Address::of(first_upf_tunnel_address + i);
  }
  for (std::uint32_t i = 0; i < bed.smfs.size(); ++i) {
    smf::Config& config = bed.smfs[i].config;
    config.address = Ipv4Address::of(first_smf_address + i);
    config.udm = bed.udm.node;
    // With heartbeats the network would never be quiet, and no search would end.
    config.heartbeat_interval = {};
    append(
        config.data_networks,
        smf::DataNetwork{.dnn = dnn_of(i),
                         .first_address = Ipv4Address::of(first_pool_address + i * pool_stride)});
    if (i < smfs) bed.network.connect(bed.smfs[i].node, bed.udm.node, Medium::service);
    bed.network.connect(bed.smfs[i].node, bed.upfs[i < smfs ? i % upfs : upfs + i - smfs].node,
                        Medium::n4);
  }
  for (const auto& spare : std::span(bed.upfs).last(spares))
    bed.network.connect(bed.smfs[0].node, spare.node, Medium::n4);
}

template <class Machine, class Config>
Parsed<void> install(Network& network, std::span<const Member<Config>> members) {
  for (const Member<Config>& member : members) {
    if (const Status valid = check(member.config); !valid) {
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = network.node(member.node).name + ": " + valid.error().message()};
    }
    network.set_machine<Machine>(member.node, member.config);
  }
  return {};
}

template <class Machine, class Router, class Config>
Parsed<void> install_shards(Network& network, std::span<const Member<Config>> members) {
  if (Parsed<void> valid = install<Machine>(network, members); !valid) return valid;
  for (const auto& [node, config] : members) {
    if (config.shard.count == 1) continue;
    network.set_machine(node, sharded<Machine, Router>(config, config.shard.count));
  }
  return {};
}

Tuning tuning_of(const fsm::Machine& machine, const Supi& supi) {
  const auto* phone = dynamic_cast<const ue::Ue*>(&machine);
  if (phone == nullptr) return {};
  const ue::Summary summary = phone->summary();
  if (!summary.cell) return {};
  const auto tmsi = summary.guti ? Opt<std::uint32_t>(summary.guti->tmsi) : Opt<std::uint32_t>();
  if (detail::is_in_eps(summary)) return {.cell = summary.cell->gnb, .m_tmsi = tmsi, .imsi = supi};
  return {.cell = summary.cell->gnb, .tmsi = tmsi};
}

/// The members of a shared session have one SEID, and an address or a filter of their own.
upf::DownlinkData packet_for(const smf::Smf& smf, const Supi& supi,
                             const smf::SessionView& session) {
  const auto member = groups::sharing_member(smf, supi, session.pdu_session_id);
  if (!member) return {.seid = session.up_seid};
  if (member->precedence) return {.seid = session.up_seid, .precedence = member->precedence};
  if (session.ipv4) return {*session.ipv4};
  return {.ue_ipv6_address = session.ipv6_prefix};
}

Opt<NodeId> gnb_with(const View& view, const Testbed& bed, NodeId ue, std::uint8_t session,
                     const fsm::TunnelEndpoint& end) {
  for (const auto& member : bed.gnbs) {
    if (member.config.n3_address != end.address) continue;
    const auto& station = view.as<gnb::Gnb>(member.node);
    const Opt<gnb::UeView> context = station.ue(ue);
    if (!context) continue;
    for (const gnb::Tunnel& tunnel : station.tunnels(context->ran_ue_ngap_id)) {
      if (tunnel.session == session && tunnel.downlink.teid == end.teid) return member.node;
    }
  }
  return {};
}

}  // namespace

Testbed make_testbed(const TestbedOptions& options) {
  const auto few = [](std::size_t count) {
    return std::clamp<std::size_t>(count, 1, max_of_a_role);
  };
  const std::size_t spares =
      options.systems == Systems::five_gs ? std::min(options.spare_upfs, max_of_a_role) : 0;
  Testbed bed;
  Network& network = bed.network;
  add_nodes(network, "UE", std::max<std::size_t>(options.ues, 1), bed.ues);
  if (options.systems != Systems::eps) {
    add_nodes(network, "gNB", few(options.gnbs), bed.gnbs);
    add_nodes(network, "AMF", few(options.amfs), bed.amfs);
    add_nodes(network, "SMF", few(options.smfs), bed.smfs);
    add_nodes(network, "UPF", (options.shared_upf ? 1 : bed.smfs.size()) + spares, bed.upfs);
  }
  const std::size_t smfs = bed.smfs.size();
  if (options.systems != Systems::five_gs) {
    const std::size_t pgws =
        std::min(smfs == 0 ? few(options.pgws) : options.pgws, max_of_a_role - smfs);
    add_nodes(network, "eNB", few(options.enbs), bed.enbs);
    add_nodes(network, "MME", few(options.mmes), bed.mmes);
    add_nodes(network, "S-GW", few(options.sgws), bed.sgws);
    add_nodes(network, "P-GW", pgws, bed.smfs);
    add_nodes(network, "PGW-U", pgws, bed.upfs);
  }
  bed.udm.node = network.add_node(smfs != 0 ? "UDM" : "HSS");
  add_gnbs(bed);
  add_amfs(bed, smfs, options.cipher);
  add_smfs_and_upfs(bed, smfs, spares);
  detail::join_eps(bed, test_plmn, smfs, options.cipher);
  add_subscribers(bed);
  return bed;
}

NodeId add_policy(Testbed& testbed, Decide decide) {
  Network& network = testbed.network;
  const std::size_t earlier = testbed.policies.size();
  const NodeId node = network.add_node("Policy" + (earlier > 0 ? std::to_string(earlier + 1) : ""));
  network.set_machine(node, [decide = std::move(decide)](const fsm::Host& host) {
    return std::make_unique<Policy>(decide, host);
  });
  for (const auto& member : testbed.amfs) network.connect(member.node, node, Medium::service);
  for (const auto& member : testbed.smfs) network.connect(member.node, node, Medium::service);
  testbed.policies.push_back(node);
  return node;
}

void make_neighbours(Testbed& testbed) {
  std::uint16_t pci = 0;
  for (auto& [node, config] : testbed.gnbs) {
    config.pci = ++pci;
    for (auto& older : testbed.enbs) {
      const auto known = std::ranges::find(older.config.neighbours, node, &gnb::Neighbour::peer);
      if (known != older.config.neighbours.end()) known->pci = pci;
    }
  }
  for (auto& [node, config] : testbed.gnbs) {
    for (const auto& other : testbed.gnbs) {
      if (other.node != node) append(config.neighbours, as_neighbour(other.node, other.config));
      if (other.node > node) testbed.network.connect(node, other.node, Medium::service);
    }
  }
}

Parsed<Scenario> make_scenario(std::string name, const Testbed& testbed) {
  Scenario scenario = {.name = std::move(name),
                       .network = testbed.network,
                       .invariants = standard_invariants(testbed)};
  Network& network = scenario.network;
  Parsed<void> installed = install<ue::Ue>(network, std::span(testbed.ues));
  if (installed) installed = install<gnb::Gnb>(network, std::span(testbed.gnbs));
  if (installed)
    installed = install_shards<amf::Amf, amf::Router>(network, std::span(testbed.amfs));
  if (installed)
    installed = install_shards<smf::Smf, smf::Router>(network, std::span(testbed.smfs));
  if (installed) installed = install<upf::Upf>(network, std::span(testbed.upfs));
  if (installed) installed = install<udm::Udm, udm::Config>(network, {&testbed.udm, 1});
  if (installed) installed = install<enb::Enb>(network, std::span(testbed.enbs));
  if (installed) installed = install<mme::Mme>(network, std::span(testbed.mmes));
  if (installed) installed = install<sgw::Sgw>(network, std::span(testbed.sgws));
  if (!installed) return installed.error();
  for (const auto& member : testbed.ues) {
    network.set_tuner(member.node, [supi = member.config.supi](const fsm::Machine& machine) {
      return tuning_of(machine, supi);
    });
  }
  detail::watch_eps(testbed, network);
  scenario.hubs = testbed.policies;
  for (const auto& member : testbed.amfs) scenario.hubs.push_back(member.node);
  for (const auto& member : testbed.mmes) scenario.hubs.push_back(member.node);
  for (const auto& member : testbed.sgws) scenario.hubs.push_back(member.node);
  scenario.hubs.push_back(testbed.udm.node);
  if (testbed.upfs.size() < testbed.smfs.size()) scenario.hubs.push_back(testbed.upfs[0].node);
  const auto bed = std::make_shared<const Testbed>(testbed);
  scenario.set_up = [bed](Simulation& simulation) { return bring_up(simulation, *bed); };
  scenario.outcome = [bed](const View& view) {
    const bool in_eps = detail::is_in_eps(view.as<ue::Ue>(bed->ues[0].node).summary());
    return in_eps ? describe_bearers(view, *bed) : describe_sessions(view, *bed);
  };
  return scenario;
}

Parsed<void> bring_up(Simulation& simulation, const Testbed& testbed) {
  for (const udm::Subscriber& subscriber : testbed.subscribers) {
    simulation.command(testbed.udm.node, udm::Provision{subscriber});
    simulation.settle();
  }
  simulation.settle();
  const View& view = simulation.view();
  const Network& network = view.network();
  const auto is_among = [](const auto& members, NodeId node) {
    return std::ranges::any_of(members, [&](const auto& member) { return member.node == node; });
  };
  for (fsm::LinkId id = 1; id <= network.link_count(); ++id) {
    const Link& link = network.link(id);
    if ((link.medium == Medium::n2 && is_among(testbed.gnbs, link.first) &&
         view.as<gnb::Gnb>(link.first).link_state(id) != gnb::LinkState::ready) ||
        (link.medium == Medium::s1 && is_among(testbed.enbs, link.first) &&
         view.as<enb::Enb>(link.first).link_state(id) != enb::LinkState::ready) ||
        (link.medium == Medium::n4 && is_among(testbed.smfs, link.first) &&
         !std::ranges::all_of(shards_of<smf::Smf>(view, link.first),
                              [&](const smf::Smf* shard) { return shard->is_associated(id); }))) {
      return ReadError{.code = ErrorCode::invalid_state,
                       .reason = "the link from " + network.node(link.first).name + " to " +
                                 network.node(link.second).name + " was not set up"};
    }
  }
  return {};
}

std::vector<Address> addresses_of(const Testbed& testbed) {
  std::vector<Address> all;
  const auto add_if_on_gtp = [&](NodeId node, const fsm::GtpConfig& gtp) {
    all.push_back({node, gtp.peers.empty() ? Opt<Ipv4Address>() : gtp.address});
  };
  for (const auto& member : testbed.smfs) all.push_back({member.node, member.config.address});
  for (const auto& member : testbed.upfs) all.push_back({member.node, member.config.address});
  for (const auto& member : testbed.gnbs) all.push_back({member.node});
  for (const auto& member : testbed.amfs) add_if_on_gtp(member.node, member.config.gtp);
  for (const auto& member : testbed.enbs) all.push_back({member.node});
  for (const auto& member : testbed.mmes) add_if_on_gtp(member.node, member.config.gtp);
  for (const auto& member : testbed.sgws) add_if_on_gtp(member.node, member.config.gtp);
  return all;
}

Supi supi_in_network(const View& view, const Testbed& testbed, std::size_t ue) {
  const Member<ue::Config>& phone = testbed.ues[ue];
  const ue::Summary summary = view.as<ue::Ue>(phone.node).summary();
  if (!summary.emergency || !summary.guti) return phone.config.supi;
  for (const auto& member : testbed.amfs) {
    for (const amf::Amf* shard : shards_of<amf::Amf>(view, member.node)) {
      for (const amf::UeView& known : shard->ues()) {
        if (known.unauthenticated && known.supi && known.guti == summary.guti) return *known.supi;
      }
    }
  }
  return phone.config.supi;
}

std::vector<SessionPath> session_paths(const View& view, const Testbed& testbed, std::size_t ue) {
  constexpr std::uint8_t last_session_id = 15;
  const Member<ue::Config>& phone = testbed.ues[ue];
  const Supi supi = supi_in_network(view, testbed, ue);
  std::vector<SessionPath> paths;
  for (std::uint8_t id = 1; id <= last_session_id; ++id) {
    for (const auto& member : testbed.smfs) {
      for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
        const Opt<smf::SessionView> session = shard->session(supi, id);
        if (!session) continue;
        SessionPath path = {.id = id, .smf = member.node, .at_smf = *session};
        const NodeId upf = view.network().link(session->upf).other(member.node);
        path.at_upf = view.as<upf::Upf>(upf).route_of(packet_for(*shard, supi, *session));
        if (path.at_upf.tunnel)
          path.gnb = gnb_with(view, testbed, phone.node, id, *path.at_upf.tunnel);
        paths.push_back(path);
      }
    }
  }
  return paths;
}

SessionSet active_sessions(const View& view, const Testbed& testbed, std::size_t ue) {
  const ue::Summary phone = view.as<ue::Ue>(testbed.ues[ue].node).summary();
  if (detail::is_in_eps(phone)) return detail::active_connections(view, testbed, ue);
  const Opt<ue::Cell>& cell = phone.cell;
  SessionSet active;
  for (const SessionPath& path : session_paths(view, testbed, ue)) {
    if (cell && path.is_active() && *path.gnb == cell->gnb) active.insert(path.id);
  }
  return active;
}

std::string describe_sessions(const View& view, const Testbed& testbed, std::size_t ue) {
  std::map<std::string, SessionSet> groups;
  for (const SessionPath& path : session_paths(view, testbed, ue)) {
    groups[path.is_active()     ? "active at " + view.network().node(*path.gnb).name
           : path.at_upf.tunnel ? "sent into a stale tunnel"
                                : "inactive"]
        .insert(path.id);
  }
  std::string text;
  for (const auto& [state, ids] : groups) {
    text.append(text.empty() ? "" : "; ").append(to_string(ids)).append(" ").append(state);
  }
  return text.empty() ? "no sessions" : text;
}

std::string describe_ue(const View& view, const Testbed& testbed, std::size_t ue) {
  const ue::Summary phone = view.as<ue::Ue>(testbed.ues[ue].node).summary();
  const Supi supi = supi_in_network(view, testbed, ue);
  std::string holders;
  for (const auto& member : testbed.amfs) {
    for (const amf::Amf* shard : shards_of<amf::Amf>(view, member.node)) {
      const Opt<amf::UeView> known = shard->ue(supi);
      if (known && known->registered)
        holders += view.network().node(member.node).name + " has it; ";
    }
  }
  for (const auto& member : testbed.mmes) {
    const Opt<mme::UeView> known = view.as<mme::Mme>(member.node).ue(supi);
    if (known && known->attached) holders += view.network().node(member.node).name + " has it; ";
  }
  const bool in_eps = detail::is_in_eps(phone);
  if (holders.empty()) holders = in_eps ? "no MME has it; " : "no AMF has it; ";
  return detail::word(phone.registration) + (phone.emergency ? " for emergency, " : ", ") +
         detail::word(phone.connection) + "; " + holders +
         (in_eps ? describe_bearers(view, testbed, ue) : describe_sessions(view, testbed, ue));
}

}  // namespace n1n2::sim
