#include <array>
#include <cstdio>

#include <n1n2/nef.h>
#include <n1n2/sim/fleet.h>
#include <n1n2/sim/simulation.h>

#include "describe.h"
#include "features.h"
#include "invariants.h"

namespace n1n2::sim {
namespace {

using namespace detail;

constexpr Snssai slice = {.sst = 100};
constexpr std::uint64_t megabit = 1'000'000;
constexpr std::uint64_t group_rate = 10 * megabit;

groups::GroupId id_of(std::size_t number) {
  std::array<char, groups::GroupId::capacity() + 1> text{};
  std::snprintf(text.data(), text.size(), "0000000a-001-01-%0*zx", number > UINT8_MAX ? 8 : 2,
                number);
  return groups::parse_id(text.data()).value_or({});
}

std::string text_of_rate(std::uint64_t rate) {
  return rate % megabit == 0 ? std::to_string(rate / megabit) + " Mbit/s"
                             : std::to_string(rate / 1000) + " kbit/s";
}

/// By group and shared ID.
using Opinion = std::map<std::pair<std::string, groups::SharedId>, groups::SharedView>;

Opinion opinion_in(const std::vector<groups::GroupView>& held, NodeId smf) {
  Opinion opinion;
  for (const groups::GroupView& group : held) {
    for (const groups::SharedView& session : group.sessions) {
      if (session.smf == smf)
        opinion[{std::string(groups::text_of(group.id)), session.state.shared_id}] = session;
    }
  }
  return opinion;
}

std::string members_agree_at(const View& view, const Testbed& bed, NodeId smf) {
  const auto& manager = view.as<smf::Smf>(smf);
  std::map<NodeId, Opinion> opinions;
  for (const auto& member : bed.amfs)
    opinions[member.node] = opinion_in(groups::served(view.as<amf::Amf>(member.node)), smf);
  for (const auto& member : bed.gnbs)
    opinions[member.node] = opinion_in(groups::served(view.as<gnb::Gnb>(member.node)), smf);
  std::map<std::pair<NodeId, std::uint64_t>, Opt<services::Ambr>> enforced;
  for (const auto& member : bed.upfs) {
    for (const upf::SessionView& session : view.as<upf::Upf>(member.node).sessions()) {
      if (const auto& rate = session.aggregate_rate)
        enforced[{member.node, session.seid}] = services::Ambr{rate->uplink, rate->downlink};
    }
  }
  for (const groups::SharedSessionView& shared : groups::shared_sessions(manager)) {
    const std::string title = "shared session " + std::to_string(shared.state.shared_id);
    const groups::AnchorView anchor = shared.anchor.value_or({shared.upf, shared.up_seid});
    const NodeId upf = view.network().link(anchor.upf).other(smf);
    if (shared.busy || !shared.up_seid || !anchor.up_seid)
      return title + " is in the middle of a change";
    if (enforced[{upf, *anchor.up_seid}] != shared.state.group_ambr)
      return name(view, upf) + " enforces another group AMBR for " + title;
    for (const groups::SharingMember& member : shared.members) {
      const Opt<smf::SessionView> own = manager.session(member.supi, member.pdu_session_id);
      if (!own || own->up_seid != *shared.up_seid ||
          own->cn_tunnel != shared.uplink.value_or(own->cn_tunnel))
        return title + " has a member that is not in its PFCP session or its uplink";
      if (!shared.anchor || !own->ipv4) continue;
      const Opt<fsm::TunnelEndpoint> n9 = view.as<upf::Upf>(upf).route(*own->ipv4).tunnel;
      if (!n9 || n9 != anchor.downlink.value_or(*n9))
        return title + " has a member whose downlink does not enter N9";
    }
    for (auto& [node, opinion] : opinions) {
      const auto held =
          opinion.extract({std::string(groups::text_of(shared.group)), shared.state.shared_id});
      if (!held) continue;
      if (held.mapped().state != shared.state)
        return name(view, node) + " has another state of " + title + " than " + name(view, smf);
      if (held.mapped().members > shared.members.size())
        return name(view, node) + " has members in " + title + " that " + name(view, smf) +
               " has not";
    }
  }
  for (const auto& [node, opinion] : opinions) {
    if (!opinion.empty())
      return name(view, node) + " keeps a shared session that its SMF has freed";
  }
  return {};
}

std::string members_agree(const View& view, const Testbed& bed) {
  for (const auto& member : bed.smfs) {
    if (std::string reason = members_agree_at(view, bed, member.node); !reason.empty())
      return reason;
  }
  return {};
}

/// The UDM's record decides, whatever a UE says.
std::string only_members(const View& view, const Testbed& bed, const std::set<Supi>& members) {
  for (const auto& [node, config] : bed.ues) {
    if (members.contains(config.supi)) continue;
    const auto has_it = [&, &supi = config.supi](const auto& core) {
      return !groups::group_of(view.as<amf::Amf>(core.node), supi).empty();
    };
    if (!groups::group_of(view.as<ue::Ue>(node)).empty() || std::ranges::any_of(bed.amfs, has_it))
      return name(view, node) + " is in a group that it is no member of";
  }
  return {};
}

std::string keeps_unused(const std::vector<groups::GroupView>& held, const groups::Counts& counts,
                         std::size_t contexts) {
  if (counts.transactions != 0) return " keeps a group's transaction open";
  if (counts.members > contexts) return " keeps a member that has left";
  if (counts.members == 0 && counts.pool_bytes != 0)
    return " keeps something of a group with no member";
  for (const groups::GroupView& group : held) {
    if (group.members == 0) return " keeps a group with no member";
    if (std::ranges::count(group.sessions, std::size_t{0}, &groups::SharedView::members) != 0)
      return " keeps a shared session with no member";
  }
  return {};
}

std::string last_leaver_frees(const View& view, const Testbed& bed) {
  for (const auto& member : bed.amfs) {
    const auto& core = view.as<amf::Amf>(member.node);
    const std::string kept =
        keeps_unused(groups::served(core), groups::counts(core), core.counts().ues);
    if (!kept.empty()) return name(view, member.node) + kept;
  }
  for (const auto& member : bed.gnbs) {
    const auto& cell = view.as<gnb::Gnb>(member.node);
    const std::string kept =
        keeps_unused(groups::served(cell), groups::counts(cell), cell.counts().ues);
    if (!kept.empty()) return name(view, member.node) + kept;
  }
  for (const auto& member : bed.smfs) {
    const auto& manager = view.as<smf::Smf>(member.node);
    const groups::SharingCounts counts = groups::counts(manager);
    const auto is_unused = [](const groups::SharedSessionView& shared) {
      return shared.members.empty() && !shared.prepared;
    };
    if (counts.switches != 0 ||
        (counts.shared_sessions == 0 && counts.groups + counts.members != 0) ||
        std::ranges::any_of(groups::shared_sessions(manager), is_unused))
      return name(view, member.node) + " keeps something of a group with no member";
  }
  return {};
}

Parsed<void> attach_all(const Fleet& fleet, const Testbed& bed, Network& network) {
  Parsed<void> added = add_feature<ue::Ue>(network, bed.ues[0].node, groups::attach, fleet.ue);
  for (const auto& member : std::span(bed.ues).subspan(1))
    add_checked_feature<ue::Ue>(network, member.node, groups::attach, fleet.ue);
  for (const auto& [node, config] : fleet.gnbs)
    if (added) added = add_feature<gnb::Gnb>(network, node, groups::attach, config);
  for (const auto& member : bed.amfs)
    if (added) added = add_feature<amf::Amf>(network, member.node, groups::attach, fleet.amf);
  for (const auto& member : bed.smfs)
    if (added) added = add_feature<smf::Smf>(network, member.node, groups::attach, fleet.smf);
  for (const auto& member : bed.upfs)
    if (added) added = add_feature<upf::Upf>(network, member.node, groups::attach, fleet.upf);
  if (added) added = add_feature<udm::Udm>(network, bed.udm.node, groups::attach, groups::Repeat());
  return added;
}

}  // namespace

Fleet add_fleet(Testbed& testbed, const FleetOptions& options) {
  Network& network = testbed.network;
  constexpr groups::Peers all = {.all = true};
  Fleet fleet = {.pcf = network.add_node("PCF"),
                 .policy = {.group_ambr = {group_rate, group_rate}}};
  network.set_machine<nef::Pcf>(fleet.pcf, nef::CoreConfig());
  fleet.ue = {.device_class = Fleet::device_class, .group = id_of(1)};
  fleet.amf = {.gnbs = all, .smfs = all, .pcf = fleet.pcf};
  fleet.smf = {.all_upfs = true, .pcf = fleet.pcf};
  fleet.upf = {.all_peers = true};
  make_neighbours(testbed);
  for (auto& [node, config] : testbed.gnbs) {
    config.slices = {slice};
    fleet.gnbs[node] = {.amfs = all, .neighbours = all};
  }
  for (auto& [node, config] : testbed.amfs) {
    config.slices = {slice};
    network.connect(node, fleet.pcf, Medium::service);
  }
  for (const auto& member : testbed.smfs) network.connect(member.node, fleet.pcf, Medium::service);
  for (udm::Subscriber& subscriber : testbed.subscribers) subscriber.slices = {slice};
  for (std::size_t ue = 0; ue + options.outsiders < testbed.ues.size(); ++ue) {
    if (ue % std::max<std::size_t>(options.group_size, 1) == 0)
      fleet.groups.push_back({id_of(fleet.groups.size() + 1)});
    fleet.groups.back().members.push_back(testbed.ues[ue].config.supi);
  }
  return fleet;
}

void join_tunnels(Testbed& testbed) {
  const auto route = [&](NodeId from, const Ipv4Address& address, NodeId to) {
    constexpr std::uint8_t ipv4_bits = 32;
    if (from != to) testbed.network.add_route(from, {{.ipv4 = address}, ipv4_bits}, to);
  };
  for (const auto& [upf, config] : testbed.upfs) {
    for (const auto& other : testbed.upfs) route(other.node, config.n3_address, upf);
    for (const auto& gnb : testbed.gnbs) {
      route(gnb.node, config.n3_address, upf);
      if (const auto& own = gnb.config.n3_address.ipv4) route(upf, *own, gnb.node);
    }
  }
}

groups::DefineGroup definition_of(const FleetGroup& group) {
  return {{.id = group.id,
           .members = group.members,
           .device_class = Fleet::device_class,
           .application = "meter"}};
}

Parsed<void> install(const Fleet& fleet, const Testbed& testbed, Scenario& scenario) {
  if (Parsed<void> added = attach_all(fleet, testbed, scenario.network); !added) return added;
  std::set<Supi> members;
  for (const FleetGroup& group : fleet.groups)
    members.insert(group.members.begin(), group.members.end());
  Invariants invariants(testbed);
  invariants.at_rest("members-agree", members_agree);
  invariants.add("members-agree", When::quiescent,
                 [members = std::move(members)](const View& view, const Testbed& bed) {
                   return only_members(view, bed, members);
                 });
  invariants.at_rest("last-leaver-frees", last_leaver_frees);
  scenario.invariants.insert(scenario.invariants.end(), invariants.all.begin(),
                             invariants.all.end());
  scenario.hubs.push_back(fleet.pcf);
  scenario.outcome = [bed = std::make_shared<const Testbed>(testbed)](const View& view) {
    return describe_fleet(view, *bed);
  };
  scenario.set_up = [fleet, udm = testbed.udm.node,
                     rest = std::move(scenario.set_up)](Simulation& run) {
    for (const FleetGroup& group : fleet.groups) {
      run.command(udm, definition_of(group));
      run.command(fleet.pcf, groups::SetGroupPolicy{group.id, fleet.policy});
    }
    return rest ? rest(run) : Parsed<void>();
  };
  return {};
}

std::string describe_fleet(const View& view, const Testbed& testbed) {
  std::string text;
  const auto add = [&](const std::string& part) { text += (text.empty() ? "" : "; ") + part; };
  for (const auto& member : testbed.amfs) {
    const std::size_t members = groups::counts(view.as<amf::Amf>(member.node)).members;
    add(name(view, member.node) + " has " + std::to_string(members) +
        (members == 1 ? " member" : " members"));
  }
  for (const auto& member : testbed.smfs) {
    for (const auto& shared : groups::shared_sessions(view.as<smf::Smf>(member.node))) {
      add("shared session " + std::to_string(shared.state.shared_id) + " has " +
          std::to_string(shared.members.size()) + ", " + word(shared.state.mode) + ", " +
          text_of_rate(shared.state.group_ambr.downlink));
    }
  }
  std::map<NodeId, std::size_t> active;
  for (std::size_t ue = 0; ue < testbed.ues.size(); ++ue) {
    for (const SessionPath& path : session_paths(view, testbed, ue)) {
      if (path.is_active()) ++active[*path.gnb];
    }
  }
  for (const auto& [gnb, sessions] : active)
    add(std::to_string(sessions) + " active at " + name(view, gnb));
  return text;
}

}  // namespace n1n2::sim
