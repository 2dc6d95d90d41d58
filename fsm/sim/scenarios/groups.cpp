// Groups of UEs. Each scenario has ten members, or as many as the options say.
#include <set>

#include <n1n2/groups/ngap.h>
#include <n1n2/ngap.h>

#include "group.h"

namespace n1n2::sim::detail {
namespace {

// The counts of tunnel-modes-ten. A story's subject is a session's ID, or 0 for what is
// preconfigured, and then a tunnel's end.

std::string subject_of(std::uint8_t session, char direction, std::uint32_t teid) {
  return "tunnel " + std::to_string(session) + " " + direction + std::to_string(teid);
}

void note_tunnels(const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
  for (const fsm::Output& output : outbox) {
    if (const auto* opened = output.as<gnb::TunnelOpened>()) {
      const gnb::Tunnel& tunnel = opened->tunnel;
      watch.note(subject_of(tunnel.session, 'u', tunnel.uplink.teid), 'o');
      watch.note(subject_of(tunnel.session, 'd', tunnel.downlink.teid), 'o');
    }
    const auto* sent = output.as<fsm::SendBytes>();
    if (sent == nullptr) continue;
    HeapArena arena;
    const auto pdu = decode<ngap::Pdu>(sent->bytes, arena);
    const auto* response = pdu ? pdu->as<ngap::InitialContextSetupResponse>() : nullptr;
    if (response == nullptr) continue;
    const auto answer = get(*response, group_ngap::binding_answer, arena);
    if (answer && *answer != nullptr && (*answer)->standing_tunnel)
      watch.note(subject_of(0, 'd', (*answer)->standing_tunnel->teid), 'o');
  }
}

std::uint64_t new_teids(const View& view, NodeId smf, std::uint8_t session) {
  const auto& stories = view.history().stories;
  const std::string own = "tunnel " + std::to_string(session) + " ";
  std::set<std::string> ends;
  for (const auto& [subject, story] : stories) {
    if (subject.starts_with(own) && !stories.contains("tunnel 0 " + subject.substr(own.size())))
      ends.insert(subject);
  }
  for (const groups::SharedSessionView& shared : groups::shared_sessions(view.as<smf::Smf>(smf))) {
    if (shared.prepared && shared.uplink) ends.erase(subject_of(session, 'u', shared.uplink->teid));
  }
  return ends.size();
}

void try_tunnel_modes(Script& s) {
  constexpr std::uint8_t hybrid = 5;
  constexpr std::uint8_t dedicated = 6;
  constexpr std::uint8_t hop_on = 7;
  Group group(s);
  const groups::GroupPolicy usual = group.fleet.policy;
  group.fleet.policy.independently_mobile = true;
  group.fleet.gnbs[s.gnb].standing_tunnels = {group.id};
  s.bed.network.add_watcher(s.gnb, note_tunnels);
  group.start_registered();

  group.give_each(s.session(hybrid), 1);
  group.give_each(ue::ReleaseSession{hybrid}, 0);
  groups::GroupPolicy intercepted = usual;
  intercepted.intercepted = true;
  s.give_at_rest(group.fleet.pcf, groups::SetGroupPolicy{group.id, intercepted});
  group.give_each(s.session(dedicated), 0);
  group.give_each(ue::ReleaseSession{dedicated}, 0);
  s.give_at_rest(group.fleet.pcf, groups::SetGroupPolicy{group.id, usual});
  s.give_at_rest(s.smf, groups::PrepareSharedSession{group.id, s.session().dnn,
                                                     s.bed.amfs[0].config.slices[0]});
  group.give_each(s.session(hop_on), 0);

  s.expect({"SMF SharedSessionOpened mode=hybrid", "SMF SharedSessionClosed",
            "SMF SharedSessionOpened mode=dedicated", "SMF SharedSessionClosed",
            "SMF SharedSessionOpened mode=hop_on"});
  s.count("AMF>SMF UpdateSmContexts tunnel {5}", group.size);
  s.count("AMF>SMF UpdateSmContexts tunnel {6}", group.size);
  s.never({"AMF>SMF UpdateSmContexts {7}"});
  group.ends_in_service("3", "hop_on, 10 Mbit/s", "gNB");
  s.finally([smf = s.smf](Experiment& it) {
    it.figures = [smf](const View& view) -> Figures {
      return {{"new_teids_hybrid", new_teids(view, smf, hybrid)},
              {"new_teids_hop_on", new_teids(view, smf, hop_on)},
              {"new_teids_dedicated", new_teids(view, smf, dedicated)}};
    };
  });
}

groups::SetGroupPolicy doubling(const Group& group) {
  groups::SetGroupPolicy command = {group.id, group.fleet.policy};
  command.policy.group_ambr.uplink *= 2;
  command.policy.group_ambr.downlink *= 2;
  return command;
}

constexpr Scripted all[] = {
    {"group-register-ten", "One subscription and one policy serve all; an outsider stays outside",
     [](Script& s) {
       const Group group(s, 1, 1);
       group.perform_each(s.cell(0));
       group.give_each(ue::Register{}, 2);
       s.expect({"AMF>UDM RegisterMember", "AMF>UDM GetGroupSubscription", "AMF>PCF GetGroupPolicy",
                 "AMF GroupServed", "UE1 GroupAssigned"});
       s.count("AMF>UDM GetGroupSubscription", 1);
       s.count("AMF>PCF GetGroupPolicy", 1);
       s.count("AMF>UDM GetAccessAndMobilityData", 1);
       s.count("UDM Authenticated", group.size + 1);
       s.ends(group.registered().c_str());
     }},
    {"shared-session-ten", "All ask for session 5, and get one PFCP session and two TEIDs",
     [](Script& s) {
       const Group group(s);
       group.start_registered();
       group.give_each(s.session(session_id), group.size);
       // Three members that all connect anew take minutes to search, which n1n2-verify does.
       s.faults.link_failures = 0;
       s.expect({"AMF>SMF CreateMemberContext", "SMF>UPF SessionEstablishmentRequest",
                 "AMF>SMF UpdateSmContexts tunnel"});
       s.count("SMF>UPF SessionEstablishmentRequest", 1);
       s.count("SMF>UPF SessionModificationRequest", group.size);
       s.count("AMF>SMF UpdateSmContexts", 1);
       s.count("gNB> PduSessionEstablishmentAccept", group.size);
       s.count("SMF>UDM", 1);
       s.count("SMF>PCF", 1);
       group.ends_in_service("1", "shared, 10 Mbit/s", "gNB");
     }},
    {"tunnel-modes-ten", "The same as hybrid, dedicated and hop-on, in turn", try_tunnel_modes},
    {"group-modify-once", "One request doubles the group's rate; a member's own is refused",
     [](Script& s) {
       Group group(s);
       group.fleet.smf.silent_classes = {Fleet::device_class};
       group.start_in_service();
       s.give(group.fleet.pcf, doubling(group));
       ue::ModifySession more = Script::ask_for_flow();
       more.id = session_id;
       s.give_at_rest(s.ue, more);
       s.expect({"SMF>AMF ModifySharedSession", "AMF>gNB PrivateMessage", "gNB>AMF PrivateMessage",
                 "SMF>UPF SessionModificationRequest",
                 "gNB> PduSessionModificationReject request_rejected_unspecified"});
       s.count("AMF>gNB PrivateMessage", 1);
       s.count("SMF>UPF", 1);
       s.never({"> PduSessionModificationCommand", "> PDUSessionResourceModifyRequest"});
       group.ends_in_service("1", "shared, 20 Mbit/s", "gNB");
     }},
    {"group-handover-ten", "All move in one handover, and then to a gNB without the extensions",
     [](Script& s) {
       Group group(s, 3);
       const NodeId plain = s.bed.gnbs[2].node;
       group.fleet.gnbs.erase(plain);
       group.fleet.gnbs[s.gnb2].neighbours = {.some = {s.gnb}};
       group.fleet.amf.gnbs = {.some = {s.n2, s.link(s.gnb2, s.amf)}};
       group.start_in_service();
       s.give(s.gnb, groups::HandOverGroup{group.id, s.gnb2});
       for (const auto& member : s.bed.ues)
         s.give_at_rest(s.gnb2, gnb::HandOver{.ue = member.node, .target = plain});
       s.expect({"gNB1>gNB2 GroupHandoverRequest", "gNB2>gNB3 HandoverRequest"});
       if (group.size > 1) {
         s.count("gNB2>AMF PrivateMessage", 1);
         s.count("AMF>SMF SwitchGroupPaths", 1);
         s.never({"gNB2>AMF PathSwitchRequest", "gNB1>gNB2 HandoverRequest"});
       }
       s.count("gNB1>gNB2 GroupHandoverRequest", 1);
       s.count("gNB3>AMF PathSwitchRequest", group.size);
       s.count("SMF>UPF", 1 + group.size);
       group.ends_in_service("1", "shared, 10 Mbit/s", "gNB3");
     }},
    {"shared-session-leave", "All leave, and the last frees the session and the group",
     [](Script& s) {
       const Group group(s);
       group.start_in_service();
       s.give(s.ue, ue::ReleaseSession{session_id});
       for (const auto& member : s.bed.ues) {
         const Command leave = ue::Deregister{};
         &member == &s.bed.ues.back() && group.size > 1 ? s.give(member.node, leave)
                                                        : s.give_at_rest(member.node, leave);
       }
       // A UE that loses its connection deregisters alone (TS 24.501 §5.5.2.2.6 a).
       s.faults.link_failures = 0;
       s.expect({"SMF>UPF SessionDeletionRequest", "SMF SharedSessionClosed"});
       s.count("SMF>UPF SessionDeletionRequest", 1);
       s.count("AMF GroupLeft", 1);
       s.ends("AMF has 0 members");
     }},
    {"group-modify-vs-handover", "The group's rate changes while it moves",
     [](Script& s) {
       Group group(s, 2);
       group.fleet.smf.silent_classes = {Fleet::device_class};
       group.start_in_service();
       s.give(s.gnb, groups::HandOverGroup{group.id, s.gnb2});
       s.give(group.fleet.pcf, doubling(group));
       s.faults.duplicates = s.faults.link_failures = s.faults.pfcp_failures = 0;
       s.expect({"gNB1>gNB2 GroupHandoverRequest", "gNB2 SharedSessionChanged downlink=20000000"});
       group.ends_in_service("1", "shared, 20 Mbit/s", "gNB2");
     }},
};

}  // namespace

std::span<const Scripted> group_scenarios() { return all; }

}  // namespace n1n2::sim::detail
