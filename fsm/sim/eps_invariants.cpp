// The standard invariants for what is in EPS, judged by the machines' public queries alone.
#include <map>

#include "invariants.h"

namespace n1n2::sim::detail {
namespace {

using security::System;

/// A bearer as its P-GW has it.
struct Anchored {
  NodeId pgw{};
  smf::BearerView bearer{};
  /// Of a default bearer: where the PGW-U sends what matches no filter.
  Opt<upf::Route> route{};
};

std::vector<Anchored> anchored_bearers(const View& view, const Testbed& bed, const Supi& supi) {
  std::vector<Anchored> all;
  for (const auto& member : bed.smfs) {
    for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
      for (const smf::PdnView& connection : shard->connections(supi)) {
        const NodeId upf = view.network().link(connection.upf).other(member.node);
        for (const smf::BearerView& bearer : connection.bearers) {
          all.push_back({member.node, bearer});
          if (bearer.ebi != connection.linked_ebi) continue;
          all.back().route = view.as<upf::Upf>(upf).route_of({.seid = connection.up_seid});
        }
      }
    }
  }
  return all;
}

const BearerPath* path_into(const std::vector<BearerPath>& paths, const fsm::TunnelEndpoint& end) {
  const auto ends_there = [&](const BearerPath& path) { return path.at_sgw.s5_u == end; };
  const auto found = std::ranges::find_if(paths, ends_there);
  return found != paths.end() ? &*found : nullptr;
}

std::string no_stale_tunnel(const View& view, const Testbed& bed, std::size_t ue) {
  const std::vector<BearerPath> paths = bearer_paths(view, bed, ue);
  const auto stale = [](std::uint8_t ebi, const char* role) {
    return "the downlink of bearer " + std::to_string(ebi) + " goes into a tunnel that no " + role +
           " has open";
  };
  for (const BearerPath& path : paths) {
    if (path.at_sgw.enb && !path.enb) return stale(path.at_sgw.ebi, "eNB");
  }
  for (const Anchored& each : anchored_bearers(view, bed, bed.ues[ue].config.supi)) {
    if (!each.route || !each.route->tunnel) continue;
    if (path_into(paths, *each.route->tunnel) == nullptr) return stale(each.bearer.ebi, "S-GW");
  }
  return {};
}

bool any_mme_has_restarted(const View& view, const Testbed& bed) {
  return std::ranges::any_of(bed.mmes, [&](const Member<mme::Config>& member) {
    return view.as<mme::Mme>(member.node).restart_counter() != member.config.gtp.restart_counter;
  });
}

/// What the gateways hold of a UE, apart from what an S-GW has kept.
struct AtGateways {
  SessionSet at_sgws;
  SessionSet forwarded;
  SessionSet at_pgws;
  std::string complaint;
};

AtGateways ask_gateways(const View& view, const Testbed& bed, std::size_t ue) {
  AtGateways held;
  const std::vector<BearerPath> paths = bearer_paths(view, bed, ue);
  SessionSet kept;
  SessionSet kept_at_pgws;
  for (const BearerPath& path : paths) {
    if (path.kept) {
      kept.insert(path.at_sgw.ebi);
      continue;
    }
    if (held.at_sgws.contains(path.at_sgw.ebi)) held.complaint = "two S-GWs hold one bearer";
    held.at_sgws.insert(path.at_sgw.ebi);
    if (path.at_sgw.enb) held.forwarded.insert(path.at_sgw.ebi);
  }
  for (const auto& [pgw, bearer, route] : anchored_bearers(view, bed, bed.ues[ue].config.supi)) {
    const BearerPath* path = path_into(paths, bearer.sgw_tunnel);
    if (path == nullptr || path->at_sgw.pgw != bearer.pgw_tunnel ||
        (route && route->tunnel != bearer.sgw_tunnel)) {
      held.complaint = name(view, pgw) +
                       ", its user plane and the S-GWs differ on the tunnel of bearer " +
                       std::to_string(bearer.ebi);
    }
    if (path != nullptr) (path->kept ? kept_at_pgws : held.at_pgws).insert(bearer.ebi);
  }
  if (held.complaint.empty()) {
    held.complaint =
        disagreement("the bearers that are kept", {{"S-GW", kept}, {"P-GW", kept_at_pgws}});
  }
  return held;
}

std::string views_agree(const View& view, const Testbed& bed, std::size_t ue) {
  ue::Summary phone = summary_of(view, bed, ue);
  mme::UeView at_mme;
  for (const auto& member : bed.mmes) {
    const Opt<mme::UeView> known = view.as<mme::Mme>(member.node).ue(bed.ues[ue].config.supi);
    if (!known || !known->attached) continue;
    if (at_mme.attached) return "two MMEs have the UE attached";
    at_mme = *known;
  }
  if (phone.registration == ue::RegistrationState::registered && !at_mme.attached) {
    // An idle UE learns of a restart when it next connects.
    if (phone.connection != ue::ConnectionState::idle || !any_mme_has_restarted(view, bed)) {
      return "the UE is attached, but no MME knows that";
    }
    phone.eps_bearers = {};
  }
  SessionSet at_enbs;
  for (const auto& member : bed.enbs) {
    const Opt<enb::UeView> context = view.as<enb::Enb>(member.node).ue(bed.ues[ue].node);
    if (context) at_enbs |= context->bearers;
  }
  const AtGateways held = ask_gateways(view, bed, ue);
  if (!held.complaint.empty()) return held.complaint;
  std::string existing = disagreement("the bearers that exist", {{"UE", phone.eps_bearers},
                                                                 {"MME", at_mme.bearers},
                                                                 {"S-GW", held.at_sgws},
                                                                 {"P-GW", held.at_pgws}});
  if (!existing.empty()) return existing;
  return disagreement("the bearers that are active", {{"UE", phone.eps_radio_bearers},
                                                      {"eNB", at_enbs},
                                                      {"MME", at_mme.active},
                                                      {"S-GW", held.forwarded}});
}

std::string no_leak_in_s1(const View& view, const Testbed& bed) {
  using Connection = std::tuple<fsm::LinkId, std::uint32_t, std::uint32_t>;
  std::map<Connection, NodeId> at_enbs;
  std::set<NodeId> ours;
  for (const auto& member : bed.ues) ours.insert(member.node);
  for (const auto& member : bed.enbs) {
    for (const enb::UeView& context : view.as<enb::Enb>(member.node).ues()) {
      if (context.radio == enb::RadioState::gone ||
          (ours.contains(context.ue) && !is_at(view, context.ue, member.node))) {
        return name(view, member.node) + " keeps a context for a UE that has left";
      }
      at_enbs[{context.link, context.enb_ue_s1ap_id, context.mme_ue_s1ap_id.value_or(0)}] =
          member.node;
    }
  }
  for (const auto& member : bed.mmes) {
    const auto& core = view.as<mme::Mme>(member.node);
    std::size_t connections = 0;
    for (const mme::UeView& known : core.ues()) {
      for (const mme::ConnectionView& each : known.connections) {
        ++connections;
        if (at_enbs.erase({each.link, each.enb_ue_s1ap_id, each.mme_ue_s1ap_id}) == 0 ||
            !each.serving) {
          return name(view, member.node) + " keeps an S1 connection that is over";
        }
      }
      if (!known.attached && known.connections.empty()) {
        return name(view, member.node) + " keeps a UE that is neither attached nor connected";
      }
    }
    if (connections != core.counts().connections) {
      return name(view, member.node) + " keeps an S1 connection that belongs to no UE";
    }
  }
  if (at_enbs.empty()) return {};
  return name(view, at_enbs.begin()->second) + " keeps an S1 connection that no MME has";
}

std::string no_leak_in_gtp(const View& view, const Testbed& bed) {
  for (const auto& member : bed.mmes) {
    if (view.as<mme::Mme>(member.node).counts().transactions == 0) continue;
    return name(view, member.node) + " keeps a GTP transaction open";
  }
  for (const auto& member : bed.sgws) {
    const auto& gateway = view.as<sgw::Sgw>(member.node);
    const sgw::Counts held = gateway.counts();
    if (held.transactions != 0) return name(view, member.node) + " keeps a GTP transaction open";
    const std::vector<sgw::PdnView> connections = gateway.connections();
    std::size_t bearers = 0;
    for (const sgw::PdnView& each : connections) bearers += each.bearers.size();
    if (held.connections != connections.size() || held.bearers != bearers ||
        held.ues > connections.size() || held.forwarding_tunnels != 0) {
      return name(view, member.node) + " keeps part of a PDN connection that is not established";
    }
  }
  return {};
}

std::string network_has_timers(const View& view, const Testbed& bed) {
  const auto stuck = [&](NodeId node) {
    return name(view, node) + " is in the middle of a procedure with no timer";
  };
  for (const auto& member : bed.enbs) {
    for (const enb::UeView& context : view.as<enb::Enb>(member.node).ues()) {
      if (context.connection == enb::ConnectionState::opening ||
          context.connection == enb::ConnectionState::releasing) {
        return stuck(member.node);
      }
    }
  }
  for (const auto& [node, config] : bed.mmes) {
    if (std::ranges::any_of(view.as<mme::Mme>(node).ues(), &mme::UeView::busy)) return stuck(node);
  }
  for (const auto& [node, config] : bed.sgws) {
    if (std::ranges::any_of(view.as<sgw::Sgw>(node).connections(), &sgw::PdnView::busy)) {
      return stuck(node);
    }
  }
  for (const auto& [node, config] : bed.smfs) {
    if (std::ranges::any_of(gather(view, node, &smf::Smf::connections), &smf::PdnView::busy)) {
      return stuck(node);
    }
  }
  return {};
}

std::string authenticated(const View& view, const Testbed& bed, NodeId core) {
  for (const mme::UeView& known : view.as<mme::Mme>(core).ues()) {
    if (!known.attached || is_authenticated(view, bed, known.imsi.value_or({}))) continue;
    return name(view, core) + " has attached a UE that its home network never challenged";
  }
  return {};
}

void collect(const enb::Enb& station, Identifiers& ids) {
  for (const enb::UeView& context : station.ues()) {
    ids.add("eNB UE S1AP ID", context.enb_ue_s1ap_id);
    for (const enb::Tunnel& tunnel : station.tunnels(context.enb_ue_s1ap_id)) {
      ids.add("TEID", tunnel.downlink.teid);
    }
  }
}

void collect(const mme::Mme& core, Identifiers& ids) {
  for (const mme::UeView& known : core.ues()) {
    if (known.guti) ids.add("M-TMSI", known.guti->m_tmsi);
    if (known.sgw != 0) ids.add("TEID", known.teid);
    if (known.attached && known.imsi) ids.add("IMSI's attach", 0, known.imsi->digits());
    for (const mme::ConnectionView& each : known.connections) {
      ids.add("MME UE S1AP ID", each.mme_ue_s1ap_id);
    }
  }
}

void collect(const sgw::Sgw& gateway, Identifiers& ids) {
  for (const sgw::PdnView& connection : gateway.connections()) {
    ids.add("TEID on S5", connection.s5_teid);
    for (const sgw::BearerView& bearer : connection.bearers) {
      ids.add("TEID for user data", bearer.s1_u.teid);
      ids.add("TEID for user data", bearer.s5_u.teid);
    }
  }
}

}  // namespace

void add_eps_invariants(const Testbed& bed, Invariants& invariants) {
  invariants.at_rest("no-stale-tunnel", for_each_ue<System::eps, no_stale_tunnel>);
  invariants.at_rest("views-agree", for_each_ue<System::eps, views_agree>);
  invariants.at_rest("no-leak", no_leak_in_s1);
  invariants.at_rest("no-leak", no_leak_in_gtp);
  invariants.at_rest("waits-have-timers", network_has_timers);
  for (const auto& member : bed.mmes) {
    invariants.add("authenticated", When::always,
                   [core = member.node](const View& view, const Testbed& testbed) {
                     return authenticated(view, testbed, core);
                   });
  }
  invariants.add_uniqueness<enb::Enb>(bed.enbs, collect);
  invariants.add_uniqueness<mme::Mme>(bed.mmes, collect);
  invariants.add_uniqueness<sgw::Sgw>(bed.sgws, collect);
}

}  // namespace n1n2::sim::detail
