// An MME's restart, and the paging for the connections that an S-GW keeps (TS 23.007 §25).
//
// The UE attaches at MME1 through S-GW1 and P-GW1. Each later attach goes through S-GW2 and P-GW2,
// since either of the first two would replace the old connection by itself (TS 29.274 §7.2.1).
#include "../restoration.h"
#include "script.h"

namespace n1n2::sim::detail {
namespace {

/// Which MME the eNB gives an attach by IMSI to, after the restart.
enum class At : std::uint8_t { same_mme, other_mme };

/// Between two UEs of a crowd, so that some hundred procedures are under way at a time.
constexpr fsm::Duration spacing = std::chrono::microseconds(100);

constexpr const char* at_mme1 = "registered, idle; MME1 has it; bearers {5} inactive";
constexpr const char* at_mme2 = "registered, idle; MME2 has it; bearers {5} inactive";

mme::RestorationConfig& restoration(Script& s) { return s.bed.mmes[0].config.restoration; }

void build(Script& s, std::size_t ues = 1) {
  s.use({.ues = ues, .systems = Systems::eps, .mmes = 2, .sgws = 2, .pgws = 2});
  s.bed.smfs[1].config.data_networks[0].dnn = s.bed.smfs[0].config.data_networks[0].dnn;
  for (auto& member : s.bed.mmes) member.config.pgws[1].apn = member.config.pgws[0].apn;
  s.perform(s.enb, enb::PreferMme{s.link(s.enb, s.mme)});
  s.faults = {.losses = 1, .duplicates = 1, .media = {Medium::gtp}};
  s.finally(watch_restoration);
}

/// MME1 never hears from a UE that answers at MME2, so it would also repeat each page.
void always_page(Script& s) {
  restoration(s).strategy = mme::Restoration::always_page;
  restoration(s).paging_attempts = 1;
}

/// Where the next attach goes. The set-up ends here.
void steer(Script& s, At where) {
  const NodeId next = s.bed.mmes[where == At::same_mme ? 0 : 1].node;
  s.perform(s.enb, enb::PreferMme{s.link(s.enb, next)});
  for (const auto& [node, config] : s.bed.mmes) {
    s.perform(node,
              mme::SelectGateways{s.link(node, s.bed.sgws[1].node), s.bed.smfs[1].config.address});
  }
  s.start_here();
}

void restart(Script& s, At where, const mme::Restart& how = {}) {
  steer(s, where);
  s.perform(s.mme, how);
  s.expect({"MME1>S-GW1 EchoRequest", "S-GW1 GtpPeerRestarted", "S-GW1 ConnectionKept"});
}

void start_restarted(Script& s, At where, const mme::Restart& how = {}) {
  s.start_attached();
  s.perform(s.enb, enb::RequestRelease{.ue = s.ue});
  restart(s, where, how);
}

void idle_and_packet(Script& s) {
  s.give_at_rest(s.enb, enb::RequestRelease{.ue = s.ue});
  s.give_at_rest(s.upf, s.packet());
}

/// The old connection ends in one exchange, and a last packet for it causes nothing.
void expect_suppression(Script& s, At where, std::size_t pages, std::size_t notifications) {
  idle_and_packet(s);
  s.finally([](Experiment& it) { it.scenario.invariants.push_back(restored(it.testbed)); });
  s.expect({"MME1>S-GW1 IMSI ue_already_re_attached", "S-GW1>P-GW1 DeleteSessionRequest {5}",
            "P-GW1>S-GW1 DeleteSessionResponse", "PGW-U1 DownlinkDataRouted treatment=dropped"});
  s.count("MME1>eNB Paging", pages);
  s.count("S-GW1>MME1 DownlinkDataNotification IMSI", notifications);
  s.count("> DeleteSessionRequest", 1);
  s.count("UE> AttachRequest", 1);
  s.never({"S-GW2 ConnectionDeleted"});
  s.ends(where == At::same_mme ? at_mme1 : at_mme2);
}

void page_and_suppress(Script& s, At where) {
  s.give(s.upf, s.packet());
  s.give(s.upf, s.packet(), seconds(1));
  expect_suppression(s, where, 1, 2);
}

void return_first(Script& s, At where, const Command& command) {
  s.give(s.ue, command);
  s.give(s.upf, s.packet(), seconds(1));
  expect_suppression(s, where, 0, 1);
}

Script::Order release_of(const Testbed& bed, std::size_t ue) {
  return {bed.enbs[0].node, enb::RequestRelease{.ue = bed.ues[ue].node}};
}

/// The UEs have the first addresses of the pool.
Script::Order packet_for(const Testbed& bed, std::size_t ue) {
  const Ipv4Address first = bed.smfs[0].config.data_networks[0].first_address;
  return {bed.upfs[0].node,
          upf::DownlinkData{Ipv4Address::of(first.number() + static_cast<std::uint32_t>(ue))}};
}

void crowd(Script& s) {
  const std::size_t count = s.options.ues;
  build(s, count);
  s.make_room_for_crowd();
  // So that each UE takes the longer way, by a second notification.
  restoration(s).failure_indication = false;
  if (s.options.always_page) always_page(s);
  for (const Command& command : {Command(s.eps_cell(0)), Command(ue::Register{})}) {
    s.perform_each(spacing, [command](const Testbed& bed, std::size_t ue) {
      return Script::Order{bed.ues[ue].node, command};
    });
  }
  s.perform_each(spacing, release_of);
  restart(s, At::other_mme);
  s.perform_each(spacing, packet_for);
  s.perform_each(spacing, release_of);
  s.give_each(spacing, {}, packet_for);
  s.give_each(spacing, static_cast<fsm::Duration::rep>(count) * spacing + seconds(10), packet_for);
  s.finally(count_pages);
  if (s.options.always_page) return;
  s.finally([](Experiment& it) { it.scenario.invariants.push_back(restored(it.testbed)); });
  const std::string all = std::to_string(count);
  s.ends((all + " of " + all + " attached again; 0 old connections left").c_str());
  s.expect({"MME1> Paging IMSI", "MME1>S-GW1 ue_already_re_attached"});
  s.count("MME1>eNB Paging", count);
}

constexpr Scripted scripts[] = {
    {.name = "restart-always-page",
     .purpose = "The fault: each packet on the old connection costs a page and the new connection",
     .write =
         [](Script& s) {
           build(s);
           always_page(s);
           start_restarted(s, At::other_mme);
           s.give(s.upf, s.packet());
           s.expect({">eNB Paging IMSI", "MME2 UeAttached"});
           for (int packet = 0; packet < 3; ++packet) {
             idle_and_packet(s);
             s.expect({">eNB Paging IMSI", "UE PagedByImsi", "S-GW2 ConnectionDeleted"});
           }
           s.count("MME1>eNB Paging", 4);
           s.never({"MME1> ue_already_re_attached"});
           s.ends("registered, connected; MME2 has it; bearers {5} active at eNB; S-GW1 keeps {5}");
         },
     .is_baseline = true},
    {"restart-reattach-other-mme", "Cancel Location tells MME1, which pages no more",
     [](Script& s) {
       build(s);
       restoration(s).failure_indication = false;
       start_restarted(s, At::other_mme);
       s.expect({">MME1 DownlinkDataNotification {5} IMSI", ">eNB Paging IMSI",
                 ">MME2 AttachRequest IMSI", "HSS>MME1 CancelLocation", "MME2 UeAttached",
                 ">MME1 DownlinkDataNotification {5} IMSI"});
       page_and_suppress(s, At::other_mme);
       s.count("MME1> DownlinkDataNotificationAcknowledge ue_already_re_attached", 1);
     }},
    {"restart-reattach-same-mme", "MME1 handles the attach itself, and pages no more",
     [](Script& s) {
       build(s);
       start_restarted(s, At::same_mme);
       s.expect({">eNB Paging IMSI", ">MME1 AttachRequest IMSI", "MME1>S-GW2 CreateSessionRequest",
                 "MME1 UeAttached", ">MME1 DownlinkDataNotification {5} IMSI"});
       page_and_suppress(s, At::same_mme);
       s.count("MME1> DownlinkDataNotificationAcknowledge ue_already_re_attached", 1);
       s.never({"HSS> CancelLocation"});
     }},
    {"restart-page-by-s-tmsi", "MME1 still knows the S-TMSI, pages with it and then forgets it",
     [](Script& s) {
       build(s);
       start_restarted(s, At::same_mme, {.keep_identities = true});
       s.expect({">eNB Paging", ">MME1 ServiceRequest", ">UE ServiceReject implicitly_detached",
                 ">MME1 AttachRequest", "MME1 UeAttached"});
       page_and_suppress(s, At::same_mme);
       s.never({"MME1> Paging IMSI"});
     }},
    {"restart-tau-first", "The UE's update is rejected and it attaches, so nothing is paged",
     [](Script& s) {
       build(s);
       start_restarted(s, At::other_mme);
       s.expect({">MME1 TrackingAreaUpdateRequest",
                 ">UE TrackingAreaUpdateReject ue_identity_cannot_be_derived_by_the_network",
                 ">MME2 AttachRequest IMSI", "HSS>MME1 CancelLocation"});
       return_first(s, At::other_mme, ue::UpdateRegistration{});
     }},
    {"restart-service-request-first", "The same after a service request, at the same MME",
     [](Script& s) {
       build(s);
       start_restarted(s, At::same_mme);
       s.expect({">MME1 ServiceRequest",
                 ">UE ServiceReject ue_identity_cannot_be_derived_by_the_network",
                 ">MME1 AttachRequest IMSI", "MME1 UeAttached"});
       return_first(s, At::same_mme, ue::SendData{.sessions = {1}});
     }},
    {"restart-failure-indication", "Cancel Location follows the Acknowledge, and ends the paging",
     [](Script& s) {
       build(s);
       start_restarted(s, At::other_mme);
       s.give(s.upf, s.packet());
       s.expect({"MME1>S-GW1 DownlinkDataNotificationAcknowledge", "HSS>MME1 CancelLocation"});
       expect_suppression(s, At::other_mme, 1, 1);
       s.count("MME1> DownlinkDataNotificationFailureIndication ue_already_re_attached", 1);
     }},
    {"restart-vs-data", "A packet comes before the S-GW knows, and the next ones find the UE",
     [](Script& s) {
       build(s);
       s.start_attached();
       s.perform(s.enb, enb::RequestRelease{.ue = s.ue});
       steer(s, At::other_mme);
       s.give(s.upf, s.packet());
       s.give(s.mme, mme::Restart{}, std::chrono::microseconds(1500));
       s.give_at_rest(s.upf, s.packet());
       s.cross("S-GW1> DownlinkDataNotification", "MME1>S-GW1 EchoRequest");
       s.expect({"S-GW1 ConnectionKept", ">eNB Paging IMSI"});
       idle_and_packet(s);
       s.finally([](Experiment& it) { it.scenario.invariants.push_back(restored(it.testbed)); });
       s.ends(at_mme2);
     }},
    {"restart-vs-bearer-deletion", "The MME restarts before it has answered the P-GW's deletion",
     [](Script& s) {
       build(s);
       s.start_attached();
       s.perform(s.smf, s.voice_bearer());
       steer(s, At::other_mme);
       s.give(s.smf, smf::DeleteBearer{.supi = s.supi, .ebi = 6});
       s.give(s.mme, mme::Restart{}, std::chrono::microseconds(2500));
       s.expect({">MME1 DeleteBearerRequest {6}", "S-GW1 GtpPeerRestarted"});
       s.ends("registered, idle; no MME has it; no bearers; S-GW1 keeps {5}");
     }},
    {"restart-page-unanswered", "The UE is out of reach, so paging ends in cause 87",
     [](Script& s) {
       build(s);
       start_restarted(s, At::other_mme);
       s.silence(s.enb, s.ue);
       s.give(s.upf, s.packet());
       s.expect({"MME1> DownlinkDataNotificationFailureIndication ue_not_responding"});
       s.count("MME1>eNB Paging IMSI", restoration(s).paging_attempts);
       s.ends("registered, idle; no MME has it; no bearers; S-GW1 keeps {5}");
     }},
    {"restart-bearer-policy", "The S-GW keeps the connection of QCI 5, and deletes that of QCI 9",
     [](Script& s) {
       build(s);
       constexpr std::uint8_t qci = 5;
       s.add_ims_network();
       s.bed.sgws[0].config.restoration.keep = {{.qci = qci}};
       s.start_attached();
       s.perform(s.ue, s.ims_session());
       s.perform(s.smf, smf::ModifyBearer{.supi = s.supi, .ebi = 6, .qos = smf::BearerQos{qci}});
       s.perform(s.enb, enb::RequestRelease{.ue = s.ue});
       s.start_here();
       s.give(s.mme, mme::Restart{});
       s.expect({"S-GW1 GtpPeerRestarted", "S-GW1>P-GW1 DeleteSessionRequest {5}",
                 "P-GW1>S-GW1 DeleteSessionResponse"});
       s.count("S-GW1 ConnectionKept linked_ebi=6", 1);
       s.count("> DeleteSessionRequest", 1);
       s.ends("registered, idle; no MME has it; no bearers; S-GW1 keeps {6}");
     }},
    {"restart-keep-timer", "With no data and no attach, all is released when the timer ends",
     [](Script& s) {
       build(s);
       // Shorter than T3412, after which the UE would come by itself.
       s.bed.sgws[0].config.restoration.keep_timer = minutes(10);
       start_restarted(s, At::other_mme);
       s.let_pass(minutes(11));
       s.expect(
           {"S-GW1 ConnectionDeleted reason=keep_timer", "P-GW1>PGW-U1 SessionDeletionRequest"});
       s.count("S-GW1>P-GW1 DeleteSessionRequest {5}", 1);
       s.never({"> Paging", "> DownlinkDataNotification"});
       s.ends("registered, idle; no MME has it; no bearers");
     }},
    {.name = "restart-many-ues",
     .purpose = "Three packets for each of many UEs cost one page each, not three",
     .write = crowd,
     .is_crowd = true},
};

}  // namespace

std::span<const Scripted> restart_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
