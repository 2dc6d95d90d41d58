// The procedures between nodes, on N2 (TS 38.413 §8.7) and N4 (TS 29.244 §6.2).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

/// Further apart than the horizon, so that the network comes to rest between two.
constexpr fsm::Duration heartbeat_interval = minutes(5);

/// The UE has a call going, so it comes back by itself whenever it loses its bearer.
void start_in_call(Script& s) {
  s.start_in_service();
  s.perform(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
  s.start_here();
  s.wanted = {1};
  s.ends(outcome::in_service);
}

constexpr Scripted scripts[] = {
    {"ng-reset-by-gnb", "The gNB resets all its connections, and the UE comes back",
     [](Script& s) {
       start_in_call(s);
       s.give(s.gnb, gnb::Reset{.link = s.n2});
       s.expect({"gNB>AMF NGReset", "gNB ResetEnded acknowledged=true", ">UE ServiceAccept"});
     }},
    {"ng-reset-partial", "The gNB resets one of two connections",
     [](Script& s) {
       s.use({.ues = 2});
       const NodeId other[] = {s.bed.ues[1].node};
       s.perform(other[0], s.cell(0));
       s.perform(other[0], ue::Register{});
       s.start_in_service();
       s.give(s.gnb, gnb::Reset{.link = s.n2, .ues = other});
       s.expect({"UE2 ConnectionChanged state=idle", "gNB ResetEnded acknowledged=true"});
       s.never({">UE1", ">SMF"});
       s.ends(outcome::in_service);
     }},
    {"ng-reset-by-amf", "The AMF resets the gNB, and the UE comes back",
     [](Script& s) {
       start_in_call(s);
       s.give(s.amf, amf::ResetGnb{s.n2});
       s.expect(
           {"AMF>gNB NGReset", "AMF GnbChanged change=reset_acknowledged", ">UE ServiceAccept"});
     }},
    {"ran-configuration-update", "A gNB joins the UE's tracking area, and so gets its paging",
     [](Script& s) {
       s.use_two_areas();
       s.start_idle();
       s.give(s.gnb2, gnb::UpdateConfiguration{.tac = s.cell(0).tai.tac});
       s.give_at_rest(s.upf, s.packet());
       s.expect(
           {">AMF RANConfigurationUpdate", "gNB2 UpdateEnded acknowledged=true", ">gNB2 Paging"});
       s.ends(outcome::at_gnb1);
     }},
    {"amf-configuration-update", "The AMF announces another capacity",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::UpdateConfiguration{.relative_capacity = std::uint8_t{10}});
       s.expect({">gNB AMFConfigurationUpdate", "gNB AmfChanged relative_capacity=10",
                 "AMF GnbChanged change=update_acknowledged"});
       s.ends(outcome::in_service);
     }},
    {"overload", "The gNB turns the UE away until the AMF's overload is over",
     [](Script& s) {
       s.start_idle();
       s.give(s.amf, amf::StartOverload{amf::OverloadAction::reject_signalling});
       s.wait(seconds(1));
       s.give(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
       s.give(s.amf, amf::StopOverload{}, seconds(5));
       s.wanted = {1};
       s.expect(
           {">gNB OverloadStart", "gNB UeTurnedAway", ">gNB OverloadStop", ">AMF ServiceRequest"});
       s.ends(outcome::in_service);
     }},
    {"overload-back-off", "The AMF rejects what the gNB lets through, and T3346 holds the UE back",
     [](Script& s) {
       s.start_idle();
       s.give(s.amf,
              amf::StartOverload{.action = amf::OverloadAction::reject_mobile_originated_data,
                                 .back_off = fsm::Duration(minutes(1))});
       s.wait(seconds(1));
       s.give(s.ue, ue::RequestService{});
       s.give(s.amf, amf::StopOverload{}, seconds(30));
       s.expect({">UE ServiceReject congestion", ">gNB OverloadStop", ">UE ServiceAccept"});
       s.ends(outcome::signalling);
     }},
    {"error-indication-by-amf", "The gNB uses a connection whose release it has missed",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::ReleaseConnection{s.supi});
       s.silence_for(s.amf, s.gnb, seconds(30));
       s.give(s.ue, ue::UpdateRegistration{});
       s.expect({"AMF>gNB ErrorIndication unknown_local_ue_ngap_id",
                 "gNB UeReleased origin=erroneous_id", ">AMF RegistrationComplete"});
       s.ends(outcome::signalling);
     }},
    {"error-indication-by-gnb", "The AMF uses a connection that the gNB has given up unheard",
     [](Script& s) {
       s.start_in_service();
       s.give(s.gnb, gnb::RequestRelease{.ue = s.ue});
       s.silence_for(s.gnb, s.amf, seconds(30));
       s.give(s.amf, amf::UpdateUe{.supi = s.supi, .new_guti = true});
       s.expect({"gNB>AMF ErrorIndication unknown_local_ue_ngap_id",
                 ">UPF SessionModificationRequest buffer"});
       s.ends(outcome::idle);
     }},
    {"association-loss", "The SCTP association drops, NG Setup runs again, and the UE comes back",
     [](Script& s) {
       start_in_call(s);
       s.fail_link(s.gnb, s.amf);
       s.expect({"AMF GnbChanged change", ">UPF SessionModificationRequest buffer",
                 ">AMF NGSetupRequest", ">gNB NGSetupResponse", ">UE ServiceAccept"});
     }},
    {"pfcp-heartbeat", "The SMF checks its path to the UPF",
     [](Script& s) {
       s.bed.smfs[0].config.heartbeat_interval = heartbeat_interval;
       s.start_in_service();
       s.let_pass(heartbeat_interval * 2);
       s.expect({">UPF HeartbeatRequest", ">SMF HeartbeatResponse", ">UPF HeartbeatRequest"});
       s.never({"SMF AssociationChanged"});
       s.ends(outcome::in_service);
     }},
    {"pfcp-path-failure", "Heartbeats go unanswered, and the SMF releases the UPF's sessions",
     [](Script& s) {
       s.bed.smfs[0].config.heartbeat_interval = heartbeat_interval;
       s.start_in_service();
       s.silence_for(s.upf, s.smf, heartbeat_interval + minutes(2));
       s.let_pass(heartbeat_interval);
       s.expect({"UPF> HeartbeatResponse lost", "SMF AssociationChanged reason=path_failure",
                 "SMF SessionReleased reason=path_failure",
                 "SMF AssociationChanged associated=true"});
       s.ends(outcome::connected);
     }},
    {"upf-restart", "The UPF announces a restart, and its session is set up anew",
     [](Script& s) {
       s.start_in_service();
       s.give(s.upf, upf::Restart{});
       s.expect({"SMF AssociationChanged reason=upf_restarted", ">UPF AssociationSetupRequest",
                 "SMF SessionReleased reason=upf_restarted", "UE SessionEstablished"});
       s.ends(outcome::in_service);
     }},
    {"upf-restart-unannounced", "The SMF learns of the restart from its next heartbeat",
     [](Script& s) {
       s.bed.smfs[0].config.heartbeat_interval = heartbeat_interval;
       s.start_in_service();
       s.give(s.upf, upf::Restart{.announce = false});
       s.let_pass(heartbeat_interval);
       s.expect({">SMF HeartbeatResponse", "SMF AssociationChanged reason=upf_restarted",
                 "SMF SessionReleased reason=upf_restarted", "UE SessionEstablished"});
       s.ends(outcome::in_service);
     }},
};

}  // namespace

std::span<const Scripted> node_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
