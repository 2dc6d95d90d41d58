// The procedures of EPS (TS 24.301, TS 29.274 and S1AP).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

constexpr const char* in_service = "registered, connected; MME has it; bearers {5} active at eNB";
constexpr const char* with_two = "registered, connected; MME has it; bearers {5,6} active at eNB";
constexpr const char* idle = "registered, idle; MME has it; bearers {5} inactive";
constexpr const char* gone = "deregistered, idle; no MME has it; no bearers";
constexpr const char* held_off = "attempting, idle; no MME has it; no bearers";

void use_eps(Script& s) { s.use({.systems = Systems::eps}); }

void attach(Script& s) {
  s.perform(s.ue, s.eps_cell(0));
  s.start_here();
  s.give(s.ue, ue::Register{});
}

void start_attached(Script& s) {
  use_eps(s);
  s.start_attached();
}

void go_idle(Script& s) {
  s.perform(s.enb, enb::RequestRelease{.ue = s.ue});
  s.start_here();
}

void start_idle(Script& s) {
  start_attached(s);
  go_idle(s);
}

void start_with_voice(Script& s) {
  start_attached(s);
  s.perform(s.smf, s.voice_bearer());
  s.start_here();
}

void start_with_ims(Script& s) {
  use_eps(s);
  s.add_ims_network();
  s.start_attached();
}

/// The UE has a call going, so it comes back by itself whenever it loses its bearer.
void start_in_call(Script& s) {
  start_attached(s);
  s.perform(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
  s.start_here();
  s.wanted = {1};
  s.ends(in_service);
}

constexpr Scripted mobility[] = {
    {"attach", "EPS-AKA, security mode, Update Location and a default bearer",
     [](Script& s) {
       use_eps(s);
       attach(s);
       s.expect({">MME AttachRequest IMSI PdnConnectivityRequest", ">HSS AuthenticationInformation",
                 ">MME SecurityModeComplete", ">HSS UpdateLocation", ">P-GW CreateSessionRequest",
                 ">eNB InitialContextSetupRequest AttachAccept", ">S-GW ModifyBearerRequest {5}"});
       s.count(">MME AttachComplete ActivateDefaultEpsBearerContextAccept", 1);
       s.ends(in_service);
     }},
    {"attach-identification", "The MME does not know the GUTI, and asks for the IMSI",
     [](Script& s) {
       use_eps(s);
       s.start_attached();
       s.perform(s.ue, ue::Deregister{});
       s.perform(s.mme, mme::Restart{});
       s.start_here();
       s.give(s.ue, ue::Register{});
       s.expect({">UE IdentityRequest", ">MME AuthenticationResponse", "MME UeAttached"});
       s.ends(in_service);
     }},
    {"attach-resynchronisation", "The USIM is ahead of the HSS",
     [](Script& s) {
       use_eps(s);
       s.bed.ues[0].config.sqn = security::Sqn{0x10000};
       attach(s);
       s.expect(
           {">MME AuthenticationFailure synch_failure", "HSS Resynchronised", "MME UeAttached"});
       s.ends(in_service);
     }},
    {"attach-wrong-key", "The USIM and the HSS have different keys",
     [](Script& s) {
       use_eps(s);
       s.bed.subscribers[0].credentials.k.fill(0);
       attach(s);
       s.expect({">MME AuthenticationFailure mac_failure", ">UE AuthenticationReject"});
       s.never({"MME> SecurityModeCommand"});
       s.ends(held_off);
     }},
    {"attach-rejected", "The HSS does not know the subscriber",
     [](Script& s) {
       use_eps(s);
       s.bed.subscribers.clear();
       attach(s);
       s.expect({"HSS>MME Problem user_not_found", ">UE AttachReject"});
       s.ends(held_off);
     }},
    {"s1-release", "The eNB asks for the release, and the S-GW lets its tunnel go",
     [](Script& s) {
       start_attached(s);
       s.give(s.enb, enb::RequestRelease{.ue = s.ue});
       s.expect({">MME UEContextReleaseRequest", ">S-GW ReleaseAccessBearersRequest"});
       s.count(">MME UEContextReleaseComplete", 1);
       s.ends(idle);
     }},
    {"eps-service-request", "An idle UE has data to send",
     [](Script& s) {
       start_idle(s);
       s.give(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
       s.wanted = {1};
       s.expect({">MME ServiceRequest", ">eNB InitialContextSetupRequest {5}",
                 ">S-GW ModifyBearerRequest {5}"});
       s.ends(in_service);
     }},
    {"eps-paging", "The S-GW buffers a packet and notifies the MME, and the UE is paged",
     [](Script& s) {
       start_idle(s);
       s.give(s.upf, s.packet());
       s.expect({"PGW-U>S-GW DownlinkData", ">MME DownlinkDataNotification {5}", ">eNB Paging",
                 ">MME ServiceRequest", "S-GW BufferEmptied packets=1 tunnel"});
       s.never({"> Paging IMSI"});
       s.ends(in_service);
     }},
    {"eps-paging-unanswered", "The UE is out of reach, so the buffered data is dropped",
     [](Script& s) {
       start_idle(s);
       s.silence(s.enb, s.ue);
       s.give(s.upf, s.packet());
       s.expect({">S-GW DownlinkDataNotificationFailureIndication ue_not_responding",
                 "S-GW BufferEmptied packets=1"});
       s.count(">eNB Paging", s.bed.mmes[0].config.paging_attempts);
       s.never({"S-GW BufferEmptied tunnel"});
       s.ends(idle);
     }},
    {"tracking-area-update", "An idle UE with data leaves its tracking areas",
     [](Script& s) {
       s.use({.systems = Systems::eps, .enbs = 2});
       ++s.bed.enbs[1].config.tai.tac;
       s.start_attached();
       go_idle(s);
       ue::Camp move = s.eps_cell(1);
       move.data = {1};
       move.continuous = true;
       s.give(s.ue, move);
       s.wanted = {1};
       s.expect({"eNB2>MME TrackingAreaUpdateRequest", ">UE TrackingAreaUpdateAccept"});
       s.never({">HSS", "> ServiceRequest"});
       s.ends("registered, connected; MME has it; bearers {5} active at eNB2");
     }},
    {"periodic-tracking-area-update", "T3412 expires in idle mode",
     [](Script& s) {
       start_idle(s);
       s.let_pass(minutes(55));
       s.expect({">MME TrackingAreaUpdateRequest periodic", ">UE TrackingAreaUpdateAccept"});
       s.never({"MME UeUnreachable"});
       s.ends(idle);
     }},
    {"detach", "The UE detaches, and its PDN connection is deleted",
     [](Script& s) {
       start_attached(s);
       s.give(s.ue, ue::Deregister{});
       s.expect({">MME DetachRequestUeOriginating", ">P-GW DeleteSessionRequest {5}"});
       s.count(">UE DetachAccept", 1);
       s.ends(gone);
     }},
    {"eps-switch-off", "An idle UE switches off, and waits for no answer",
     [](Script& s) {
       start_idle(s);
       s.give(s.ue, ue::Deregister{.switch_off = true});
       s.expect({">MME DetachRequestUeOriginating switch_off", ">P-GW DeleteSessionRequest {5}"});
       s.never({"> DetachAccept"});
       s.ends(gone);
     }},
    {"network-detach", "The MME pages the UE, and has it attach again",
     [](Script& s) {
       start_idle(s);
       s.give(s.mme, mme::Detach{.imsi = s.supi, .reattach_required = true});
       s.expect(
           {">eNB Paging", ">UE DetachRequestUeTerminated", ">MME DetachAccept", "MME UeAttached"});
       s.ends(in_service);
     }},
};

constexpr Scripted bearers[] = {
    {"pdn-connectivity", "A second PDN connection, with a default bearer of its own",
     [](Script& s) {
       start_with_ims(s);
       s.give(s.ue, s.ims_session());
       s.expect({">MME PdnConnectivityRequest", ">P-GW CreateSessionRequest {6}",
                 ">eNB E-RABSetupRequest ActivateDefaultEpsBearerContextRequest {6}",
                 ">S-GW ModifyBearerRequest {6}"});
       s.ends(with_two);
     }},
    {"pdn-connectivity-rejected", "No P-GW serves the APN",
     [](Script& s) {
       start_attached(s);
       s.give(s.ue, s.ims_session());
       s.expect({">UE PdnConnectivityReject missing_or_unknown_apn", "UE SessionEnded id=2"});
       s.ends(in_service);
     }},
    {"pdn-disconnect", "The UE ends one of its two PDN connections",
     [](Script& s) {
       start_with_ims(s);
       s.perform(s.ue, s.ims_session());
       s.start_here();
       s.give(s.ue, ue::ReleaseSession{.id = 2});
       s.expect({">MME PdnDisconnectRequest {6}", ">P-GW DeleteSessionRequest {6}"});
       s.count(">eNB E-RABReleaseCommand DeactivateEpsBearerContextRequest {6}", 1);
       s.ends(in_service);
     }},
    {"dedicated-bearer", "The P-GW creates a GBR bearer for a call",
     [](Script& s) {
       start_attached(s);
       s.give(s.smf, s.voice_bearer());
       s.expect({">MME CreateBearerRequest",
                 ">eNB E-RABSetupRequest ActivateDedicatedEpsBearerContextRequest",
                 ">P-GW CreateBearerResponse {6}"});
       s.ends(with_two);
     }},
    {"dedicated-bearer-idle", "The same for an idle UE, which is paged first",
     [](Script& s) {
       start_idle(s);
       s.give(s.smf, s.voice_bearer());
       s.expect({">MME CreateBearerRequest", ">eNB Paging", ">MME ServiceRequest",
                 ">P-GW CreateBearerResponse {6}"});
       s.ends(with_two);
     }},
    {"bearer-modification", "The P-GW raises a bearer's guaranteed rate",
     [](Script& s) {
       start_with_voice(s);
       s.give(s.smf, s.faster_voice_bearer(6));
       s.expect({">MME UpdateBearerRequest {6}",
                 ">eNB E-RABModifyRequest ModifyEpsBearerContextRequest {6}",
                 "UE EpsBearerChanged change=modified uplink=96000",
                 ">P-GW UpdateBearerResponse {6}"});
       s.ends(with_two);
     }},
    {"bearer-deletion", "The P-GW deletes a dedicated bearer",
     [](Script& s) {
       start_with_voice(s);
       s.give(s.smf, smf::DeleteBearer{.supi = s.supi, .ebi = 6});
       s.expect({">MME DeleteBearerRequest {6}",
                 ">eNB E-RABReleaseCommand DeactivateEpsBearerContextRequest {6}",
                 ">P-GW DeleteBearerResponse {6}"});
       s.ends(in_service);
     }},
    {"bearer-dropped-by-enb", "The eNB gives up a dedicated bearer, and the MME has it deleted",
     [](Script& s) {
       start_with_voice(s);
       s.give(s.enb, enb::DropBearer{.ue = s.ue, .bearer = 6});
       s.expect({">MME E-RABReleaseIndication {6}", ">P-GW DeleteBearerCommand {6}",
                 ">P-GW DeleteBearerResponse {6}"});
       s.ends(in_service);
     }},
};

constexpr Scripted nodes[] = {
    {"s1-association-loss", "S1 Setup runs again, and the UE comes back",
     [](Script& s) {
       start_in_call(s);
       s.fail_link(s.enb, s.mme);
       s.expect({">S-GW ReleaseAccessBearersRequest", ">MME S1SetupRequest", ">eNB S1SetupResponse",
                 ">S-GW ModifyBearerRequest"});
     }},
    {"s1-reset", "The eNB resets all its connections, and the UE comes back",
     [](Script& s) {
       start_in_call(s);
       s.give(s.enb, enb::Reset{.link = s.link(s.enb, s.mme)});
       s.expect({"eNB>MME Reset", "eNB ResetEnded acknowledged=true", ">S-GW ModifyBearerRequest"});
     }},
    {"gtp-retransmission", "A response is lost, and the repeated request gets the stored one",
     [](Script& s) {
       use_eps(s);
       attach(s);
       s.silence_for(s.sgw, s.mme, seconds(1));
       s.expect({"S-GW>MME CreateSessionResponse lost", "MME>S-GW CreateSessionRequest",
                 "S-GW>MME CreateSessionResponse"});
       s.count(">P-GW CreateSessionRequest", 1);
       s.ends(in_service);
     }},
    {"sgw-restart", "The MME and the P-GW see the S-GW's new counter, and the UE attaches again",
     [](Script& s) {
       start_attached(s);
       s.give(s.sgw, sgw::Restart{});
       s.expect({"S-GW>MME EchoRequest", "MME GtpPeerRestarted", "MME UeAttached"});
       s.count("P-GW GtpPeerRestarted", 1);
       s.ends(in_service);
     }},
};

}  // namespace

std::span<const Scripted> eps_mobility_scenarios() { return mobility; }
std::span<const Scripted> eps_bearer_scenarios() { return bearers; }
std::span<const Scripted> eps_node_scenarios() { return nodes; }

}  // namespace n1n2::sim::detail
