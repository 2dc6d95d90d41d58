// What must hold of a testbed, judged by its machines' public queries alone.
#include "invariants.h"

#include <n1n2/anchors.h>
#include <n1n2/groups.h>
#include <n1n2/reflect/text.h>
#include <n1n2/shared_sessions.h>

#include "describe.h"

namespace n1n2::sim {
namespace {

using namespace detail;
using security::System;

std::string no_stale_tunnel(const View& view, const Testbed& bed, std::size_t ue) {
  SessionSet stale;
  for (const SessionPath& path : session_paths(view, bed, ue)) {
    if (path.at_upf.tunnel && !path.gnb) stale.insert(path.id);
  }
  if (stale.empty()) return {};
  return "the downlink of " + to_string(stale) + " goes into a tunnel that no gNB has open";
}

std::string views_agree(const View& view, const Testbed& bed, std::size_t ue) {
  const ue::Summary phone = summary_of(view, bed, ue);
  const Supi supi = supi_in_network(view, bed, ue);
  amf::UeView at_amf;
  for (const auto& member : bed.amfs) {
    for (const amf::Amf* shard : shards_of<amf::Amf>(view, member.node)) {
      const Opt<amf::UeView> known = shard->ue(supi);
      if (!known || !known->registered) continue;
      if (at_amf.registered) return "two AMFs have the UE registered";
      at_amf = *known;
    }
  }
  if (phone.registration == ue::RegistrationState::registered && !at_amf.registered) {
    return "the UE is registered, but no AMF knows that";
  }
  SessionSet at_gnbs;
  for (const auto& member : bed.gnbs) {
    const Opt<gnb::UeView> context = view.as<gnb::Gnb>(member.node).ue(bed.ues[ue].node);
    if (context) at_gnbs |= context->sessions;
  }
  SessionSet at_smfs;
  SessionSet activated;
  SessionSet forwarded;
  for (const SessionPath& path : session_paths(view, bed, ue)) {
    const std::string session = "session " + std::to_string(path.id);
    if (at_smfs.contains(path.id)) return "two SMFs hold " + session;
    if (path.at_smf.an_tunnel != path.at_upf.tunnel) {
      return name(view, path.smf) + " and its UPF have different tunnels for " + session;
    }
    at_smfs.insert(path.id);
    if (path.at_smf.up_cnx_state == services::UpCnxState::activated) activated.insert(path.id);
    if (path.at_upf.tunnel) forwarded.insert(path.id);
  }
  std::string existing =
      disagreement("the sessions that exist",
                   {{"UE", phone.sessions}, {"AMF", at_amf.sessions}, {"SMF", at_smfs}});
  if (!existing.empty()) return existing;
  return disagreement("the sessions that are active", {{"UE", phone.bearers},
                                                       {"gNB", at_gnbs},
                                                       {"AMF", at_amf.active},
                                                       {"SMF", activated},
                                                       {"UPF", forwarded}});
}

std::string no_leak_in_n2(const View& view, const Testbed& bed) {
  using Connection = std::tuple<fsm::LinkId, std::uint32_t, std::uint64_t>;
  std::map<Connection, NodeId> at_gnbs;
  std::set<NodeId> ours;
  for (const auto& member : bed.ues) ours.insert(member.node);
  for (const auto& member : bed.gnbs) {
    for (const gnb::UeView& context : view.as<gnb::Gnb>(member.node).ues()) {
      if (context.radio == gnb::RadioState::gone ||
          (ours.contains(context.ue) && !is_at(view, context.ue, member.node))) {
        return name(view, member.node) + " keeps a context for a UE that has left";
      }
      at_gnbs[{context.link, context.ran_ue_ngap_id, context.amf_ue_ngap_id.value_or(0)}] =
          member.node;
    }
  }
  for (const auto& member : bed.amfs) {
    std::size_t held = 0;
    for (const amf::Amf* shard : shards_of<amf::Amf>(view, member.node)) {
      held += shard->counts().connections;
    }
    std::size_t connections = 0;
    for (const amf::UeView& known : gather(view, member.node, &amf::Amf::ues)) {
      if (!known.registered && known.connections.empty()) {
        return name(view, member.node) + " keeps a UE that is neither registered nor connected";
      }
      for (const amf::ConnectionView& each : known.connections) {
        ++connections;
        if (at_gnbs.erase({each.link, each.ran_ue_ngap_id, each.amf_ue_ngap_id}) == 0 ||
            !each.serving) {
          return name(view, member.node) + " keeps an N2 connection that is over";
        }
      }
    }
    if (connections != held) {
      return name(view, member.node) + " keeps an N2 connection that belongs to no UE";
    }
  }
  if (at_gnbs.empty()) return {};
  return name(view, at_gnbs.begin()->second) + " keeps an N2 connection that no AMF has";
}

std::string no_leak_in_sessions(const View& view, const Testbed& bed) {
  std::size_t user_planes = 0;
  for (const auto& member : bed.smfs) {
    for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
      const smf::Counts held = shard->counts();
      const std::size_t sessions = shard->sessions().size() + shard->connections().size();
      if (held.open_calls + held.transactions != 0) {
        return name(view, member.node) + " keeps a call or a transaction open";
      }
      if (held.sessions != sessions || held.user_planes > sessions || held.addresses > sessions) {
        return name(view, member.node) + " keeps part of a session that is not established";
      }
      const anchors::Counts further = anchors::counts(*shard);
      const groups::SharingCounts shared = groups::counts(*shard);
      user_planes += (shared.shared_sessions != 0 ? shared.pfcp_sessions : held.user_planes) +
                     further.pfcp_sessions - further.sessions;
    }
  }
  std::size_t at_upfs = 0;
  for (const auto& member : bed.upfs) {
    const upf::Counts held = view.as<upf::Upf>(member.node).counts();
    if (held.transactions != 0) return name(view, member.node) + " keeps a PFCP transaction open";
    at_upfs += held.sessions;
  }
  return at_upfs > user_planes ? "a UPF keeps a session that no SMF has" : "";
}

std::string ue_has_timers(const View& view, const Testbed& bed, std::size_t ue) {
  const auto& machine = view.as<ue::Ue>(bed.ues[ue].node);
  const ue::Summary phone = machine.summary();
  if (phone.registration == ue::RegistrationState::registering ||
      phone.registration == ue::RegistrationState::updating) {
    return "the UE is " + word(phone.registration) + " with no timer";
  }
  if (phone.connection == ue::ConnectionState::resuming ||
      phone.connection == ue::ConnectionState::closing) {
    return "the UE is " + word(phone.connection) + " with no timer";
  }
  for (const ue::Session& session : machine.sessions()) {
    if (session.state == ue::SessionState::requested) {
      return "the UE waits for session " + std::to_string(session.id) + " with no timer";
    }
  }
  return {};
}

std::string network_has_timers(const View& view, const Testbed& bed) {
  for (const auto& member : bed.gnbs) {
    for (const gnb::UeView& context : view.as<gnb::Gnb>(member.node).ues()) {
      if (context.connection == gnb::ConnectionState::opening ||
          context.connection == gnb::ConnectionState::releasing ||
          context.radio == gnb::RadioState::paging) {
        return name(view, member.node) + " waits on a UE's context with no timer";
      }
    }
  }
  for (const auto& member : bed.amfs) {
    if (std::ranges::any_of(gather(view, member.node, &amf::Amf::ues), &amf::UeView::busy)) {
      return name(view, member.node) + " is in the middle of a procedure with no timer";
    }
  }
  for (const auto& member : bed.smfs) {
    for (const smf::SessionView& session : gather(view, member.node, &smf::Smf::sessions)) {
      if (session.up_cnx_state != services::UpCnxState::activating) continue;
      return name(view, member.node) + " waits for the tunnel of session " +
             std::to_string(session.pdu_session_id) + " with no timer";
    }
  }
  return {};
}

std::string authenticated(const View& view, const Testbed& bed, NodeId core) {
  for (const amf::UeView& known : gather(view, core, &amf::Amf::ues)) {
    if (!known.registered || (known.unauthenticated && known.emergency)) continue;
    if (!is_authenticated(view, bed, known.supi.value_or({}))) {
      return name(view, core) + " has registered a UE that its home network never authenticated";
    }
  }
  return {};
}

void collect(const gnb::Gnb& station, Identifiers& ids) {
  std::set<std::uint32_t> shared;
  for (const groups::GroupView& group : groups::served(station)) {
    for (const groups::SharedView& session : group.sessions) {
      if (!session.teid) continue;
      ids.add("TEID", *session.teid);
      shared.insert(*session.teid);
    }
  }
  for (const gnb::UeView& context : station.ues()) {
    ids.add("RAN UE NGAP ID", context.ran_ue_ngap_id);
    for (const gnb::Tunnel& tunnel : station.tunnels(context.ran_ue_ngap_id)) {
      if (!shared.contains(tunnel.downlink.teid)) ids.add("TEID", tunnel.downlink.teid);
    }
  }
}

void collect(const amf::Amf& core, Identifiers& ids) {
  for (const amf::UeView& known : core.ues()) {
    if (known.guti) ids.add("5G-TMSI", known.guti->tmsi);
    if (known.registered && known.supi) ids.add("SUPI's registration", 0, known.supi->digits());
    for (const amf::ConnectionView& each : known.connections) {
      ids.add("AMF UE NGAP ID", each.amf_ue_ngap_id);
    }
  }
}

void collect(const smf::Smf& manager, Identifiers& ids) {
  for (const smf::SessionView& session : manager.sessions()) {
    ids.add("SM context reference", session.sm_context_ref);
    if (session.ipv4) ids.add("address", session.ipv4->number(), to_string(session.dnn));
  }
  for (const smf::PdnView& connection : manager.connections()) {
    ids.add("TEID", connection.teid);
    if (connection.ipv4) ids.add("address", connection.ipv4->number(), to_string(connection.apn));
  }
}

void collect(const upf::Upf& function, Identifiers& ids) {
  for (const upf::SessionView& session : function.sessions()) {
    ids.add("SEID", session.seid);
    if (session.uplink) ids.add("TEID", session.uplink->teid);
  }
}

std::string unique_across_nodes(const View& view, const Testbed& bed) {
  Identifiers ids;
  for (const auto& member : bed.smfs) {
    for (const smf::SessionView& session : gather(view, member.node, &smf::Smf::sessions)) {
      if (!session.ipv4) continue;
      const NodeId upf = view.network().link(session.upf).other(member.node);
      ids.add("address on one UPF", session.ipv4->number(), name(view, upf));
    }
    for (const smf::PdnView& each : gather(view, member.node, &smf::Smf::connections)) {
      if (each.ipv4) ids.add("address in one APN", each.ipv4->number(), to_string(each.apn));
    }
  }
  return ids.verdict("the SMFs");
}

}  // namespace

bool detail::is_authenticated(const View& view, const Testbed& bed, const Supi& supi) {
  if (view.history().stories.contains(vectors_of(supi))) return true;
  const Opt<udm::SubscriberView> subscriber = view.as<udm::Udm>(bed.udm.node).subscriber(supi);
  return subscriber ? subscriber->authentications != 0
                    : std::ranges::count(bed.subscribers, supi, &udm::Subscriber::supi) != 0;
}

bool detail::is_at(const View& view, NodeId ue, NodeId station) {
  const ue::Summary phone = view.as<ue::Ue>(ue).summary();
  // A UE in RRC_INACTIVE may have moved to another cell without a word.
  return phone.connection == ue::ConnectionState::inactive ||
         (phone.connection == ue::ConnectionState::connected && phone.cell &&
          phone.cell->gnb == station);
}

std::vector<Invariant> standard_invariants(const Testbed& testbed) {
  Invariants invariants(testbed);
  invariants.at_rest("no-stale-tunnel", for_each_ue<System::five_gs, no_stale_tunnel>);
  invariants.at_rest("views-agree", for_each_ue<System::five_gs, views_agree>);
  invariants.at_rest("no-leak", no_leak_in_n2);
  invariants.at_rest("no-leak", no_leak_in_sessions);
  invariants.at_rest("waits-have-timers", for_each_ue<System::five_gs, ue_has_timers>);
  invariants.at_rest("waits-have-timers", for_each_ue<System::eps, ue_has_timers>);
  invariants.at_rest("waits-have-timers", network_has_timers);
  invariants.at_rest("unique-identifiers", unique_across_nodes);

  for (const auto& member : testbed.amfs) {
    invariants.add("authenticated", When::always,
                   [core = member.node](const View& view, const Testbed& bed) {
                     return authenticated(view, bed, core);
                   });
  }
  invariants.all.push_back(
      {"fresh-counts", When::always, [](const View& view) { return view.history().reused_count; }});
  invariants.add_uniqueness<gnb::Gnb>(testbed.gnbs, collect);
  invariants.add_uniqueness<amf::Amf>(testbed.amfs, collect);
  invariants.add_uniqueness<smf::Smf>(testbed.smfs, collect);
  invariants.add_uniqueness<upf::Upf>(testbed.upfs, collect);
  if (!testbed.mmes.empty()) add_eps_invariants(testbed, invariants);
  if (!testbed.mmes.empty() && !testbed.amfs.empty()) add_interworking_invariants(invariants);
  return std::move(invariants.all);
}

Invariant wanted_active(const Testbed& testbed, SessionSet wanted, std::size_t ue) {
  const auto check = [testbed, wanted, ue](const View& view) -> std::string {
    const ue::Summary phone = summary_of(view, testbed, ue);
    if (!phone.cell) return wanted.empty() ? "" : "the UE is in no cell";
    const SessionSet missing = wanted - active_sessions(view, testbed, ue);
    if (missing.empty()) return {};
    return "the UE wanted " + to_string(wanted) + ", but " + to_string(missing) +
           (missing.size() == 1 ? " has" : " have") + " no tunnel to " +
           name(view, phone.cell->gnb);
  };
  return {"wanted-active", When::quiescent, check};
}

}  // namespace n1n2::sim
