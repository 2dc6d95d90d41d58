// Two procedures meet on one PDU session. The clauses are those of TS 24.501.
#include "script.h"

namespace n1n2::sim::detail {
namespace {

constexpr const char* modification_request = "UE> PduSessionModificationRequest";
constexpr const char* modification_command = "SMF> PduSessionModificationCommand";
constexpr const char* release_request = "UE> PduSessionReleaseRequest";
constexpr const char* release_command = "SMF> PduSessionReleaseCommand";

constexpr ue::ReleaseSession ask_for_release = {.id = 1};

smf::ReleaseSession release(const Script& s) { return {.supi = s.supi, .pdu_session_id = 1}; }

/// The gNB is slow to pass the SMF's command on, so the UE's request reaches the SMF first.
void collide(Script& s, const Command& of_ue, const Command& of_smf) {
  s.start_in_service();
  s.delay(s.gnb, s.ue, ms(20));
  s.give(s.smf, of_smf);
  s.give(s.ue, of_ue, ms(2));
}

/// The UE asks for its user plane while the SMF's command is on its way.
void activate_during(Script& s, const Command& of_smf) {
  s.start_idle();
  s.perform(s.ue, ue::RequestService{});
  s.start_here();
  s.delay(s.gnb, s.ue, ms(20));
  s.give(s.smf, of_smf);
  s.give(s.ue, ue::SendData{.sessions = {1}}, ms(1));
}

/// The UE still waits for a session that the SMF holds to be established.
void lose_accept(Script& s) {
  s.start_registered();
  s.give(s.ue, s.session());
  s.silence_for(s.gnb, s.ue, seconds(1));
  s.expect({"gNB> PduSessionEstablishmentAccept lost"});
  s.ends(outcome::in_service);
}

/// The request crosses the release command, and is sent again when its timer expires.
void release_connection_during(Script& s, const Command& of_ue, const char* request) {
  s.start_in_service();
  s.delay(s.gnb, s.ue, ms(20));
  s.give(s.amf, amf::ReleaseConnection{s.supi});
  s.give(s.ue, of_ue, ms(1));
  s.expect({request, "UE ConnectionChanged state=idle", ">UE ServiceAccept", request});
}

constexpr Scripted scripts[] = {
    {"modification-vs-modification",
     "§6.3.2.5 d, §6.3.2.6 b, §6.4.2.5 e, §6.4.2.6 c: the SMF's wins",
     [](Script& s) {
       collide(s, Script::ask_for_flow(), s.add_voice_flow());
       s.cross(modification_request, modification_command);
       s.expect({"UE SessionModified five_qi=1", "SMF SessionModified origin=host"});
       s.never({"SMF SessionModified origin=ue"});
       s.ends(outcome::in_service);
     }},
    {"network-modification-vs-ue-release", "§6.3.2.5 c, §6.4.3.5 b: the release wins",
     [](Script& s) {
       collide(s, ask_for_release, s.add_voice_flow());
       s.cross(release_request, modification_command);
       s.expect(
           {"SMF ModificationFailed reason=released", "SMF SessionReleased reason=ue_requested"});
       s.never({"UE SessionModified"});
       s.ends(outcome::connected);
     }},
    {"network-release-vs-ue-modification", "§6.3.3.5 b, §6.4.2.5 c: the release wins",
     [](Script& s) {
       collide(s, Script::ask_for_flow(), release(s));
       s.cross(modification_request, release_command);
       s.expect({"SMF SessionReleased reason=host_requested confirmed_by_ue=true"});
       s.never({modification_command, "SMF> PduSessionModificationReject"});
       s.ends(outcome::connected);
     }},
    {"release-vs-release", "§6.3.3.5 c, §6.4.3.5 c: the SMF's wins",
     [](Script& s) {
       collide(s, ask_for_release, release(s));
       s.cross(release_request, release_command);
       s.expect({"SMF SessionReleased reason=host_requested confirmed_by_ue=true"});
       s.never({"SMF> PduSessionReleaseReject"});
       s.ends(outcome::connected);
     }},
    {"modification-vs-activation", "§6.3.2.5 g: the user plane comes first, and then the change",
     [](Script& s) {
       activate_during(s, s.add_voice_flow());

       s.expect({modification_command, ">SMF activate {1}", "gNB TunnelOpened",
                 modification_command, "gNB TunnelModified", "SMF SessionModified origin=host"});
       s.ends(outcome::in_service);
     }},
    {"release-vs-activation", "§6.3.3.5 d: the session gets no user plane",
     [](Script& s) {
       activate_during(s, release(s));
       s.expect({release_command, ">SMF activate {1}", ">UE PduSessionReleaseCommand",
                 "SMF SessionReleased reason=host_requested"});
       s.never({"gNB TunnelOpened"});
       s.ends(outcome::connected);
     }},
    {"modification-vs-handover", "§6.3.2.5 f: the command is sent again after the handover",
     [](Script& s) {
       s.use({.gnbs = 2});
       make_neighbours(s.bed);
       s.start_in_service();
       s.delay(s.gnb2, s.gnb, ms(20));
       s.give(s.gnb, gnb::HandOver{s.ue, s.gnb2, gnb::HandoverRoute::xn});
       s.give(s.smf, s.add_voice_flow());
       s.expect({"gNB1>AMF PDUSessionResourceModifyResponse failed {1}", ">AMF PathSwitchRequest",
                 "gNB2 TunnelModified", "SMF SessionModified origin=host"});
       s.ends(outcome::at_gnb2);
     }},
    {"establishment-vs-establishment",
     "§6.4.1.7 c: the UE asks again for a session that the SMF has",
     [](Script& s) {
       lose_accept(s);
       s.expect({">SMF PduSessionEstablishmentRequest", "UE SessionEstablished"});
     }},
    {"establishment-vs-modification", "§6.3.2.5 h, §6.4.1.6 i: the UE ignores the command",
     [](Script& s) {
       lose_accept(s);
       s.give(s.smf, s.add_voice_flow());
       s.expect({">UE PduSessionModificationCommand", "SMF ModificationFailed",
                 "UE SessionEstablished"});
       s.never({"UE SessionModified"});
     }},
    {"establishment-vs-release", "§6.4.1.6 c: the UE ignores the command",
     [](Script& s) {
       lose_accept(s);
       s.give(s.smf, release(s));
       s.expect({">UE PduSessionReleaseCommand", "UE SessionEstablished"});
       s.never({"UE> PduSessionReleaseComplete"});
     }},
    {"establishment-vs-connection-release", "§6.4.1.6 h: the UE asks again after T3580",
     [](Script& s) {
       release_connection_during(s, s.session(2), "UE> PduSessionEstablishmentRequest");
       s.ends("registered, connected; AMF has it; {2} active at gNB; {1} inactive");
     }},
    {"modification-vs-connection-release", "§6.4.2.5 h: the UE asks again after T3581",
     [](Script& s) {
       release_connection_during(s, Script::ask_for_flow(), modification_request);
       s.expect({"SMF SessionModified origin=ue"});
       s.ends(outcome::signalling);
     }},
    {"release-vs-connection-release", "§6.4.3.5 f: the UE asks again after T3582",
     [](Script& s) {
       release_connection_during(s, ask_for_release, release_request);
       s.ends(outcome::connected);
     }},
};

}  // namespace

std::span<const Scripted> session_collisions() { return scripts; }

}  // namespace n1n2::sim::detail
