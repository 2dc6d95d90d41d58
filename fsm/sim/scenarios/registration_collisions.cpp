// A registration, or a common procedure within it, meets another registration or a move. The
// clauses are those of TS 24.501.
#include "script.h"

namespace n1n2::sim::detail {
namespace {

// With a SUCI, the AMF sends its challenge 4 ms after the UE's command, the Security Mode Command
// after 10 ms and the Accept after 18 ms. An unknown GUTI gets its Identity Request after 2 ms, and
// an update its Accept. Each of the UE's acts below comes 1 ms later, while that is on its way.

void register_and_move(Script& s, fsm::Duration after) {
  s.use_two_areas();
  s.start_camped();
  s.give(s.ue, ue::Register{});
  s.give(s.ue, s.cell(1), after);
  s.ends(outcome::connected);
}

void register_twice(Script& s, fsm::Duration after) {
  s.start_camped();
  s.give(s.ue, ue::Register{});
  s.give(s.ue, ue::Register{}, after);
  s.ends(outcome::connected);
}

constexpr Scripted scripts[] = {
    {"identification-vs-registration",
     "§5.4.3.6 d: the UE starts again while it is asked who it is",
     [](Script& s) {
       s.bed.ues[0].config.guti = Guti{s.bed.amfs[0].config.guami, 0xc0ffee};
       register_twice(s, ms(3));
       s.expect({">gNB IdentityRequest", ">AMF InitialUEMessage RegistrationRequest",
                 ">AMF IdentityResponse", ">AMF RegistrationComplete"});
     }},
    {"identification-vs-update", "§5.4.3.6 e: the UE moves on while a new AMF asks who it is",
     [](Script& s) {
       s.use({.gnbs = 3, .amfs = 2});
       s.bed.amfs[1].config.amfs = {};
       ++s.bed.gnbs[2].config.tai.tac;
       s.start_idle();
       s.give(s.ue, s.cell(1));
       s.give(s.ue, s.cell(2), ms(3));
       s.expect({">gNB2 IdentityRequest", "gNB3>AMF2 mobility_updating",
                 "gNB3>AMF2 IdentityResponse", ">AMF2 RegistrationComplete"});
       s.ends("registered, connected; AMF2 has it; no sessions");
     }},
    {"authentication-vs-move", "§5.4.1.3.7 l, §5.5.1.2.7 h, §5.5.1.2.8 e: a new area during 5G-AKA",
     [](Script& s) {
       register_and_move(s, ms(5));
       s.expect({">gNB1 AuthenticationRequest", "gNB2>AMF RegistrationRequest",
                 "gNB2>AMF RegistrationComplete"});
       s.never({"gNB1>AMF AuthenticationResponse"});
     }},
    {"eap-vs-move", "§5.4.1.2.4.5 f: a new area during EAP-AKA'",
     [](Script& s) {
       register_and_move(s, ms(5));
       s.bed.subscribers[0].authentication_method = udm::AuthenticationMethod::eap_aka_prime;
       s.expect({">gNB1 AuthenticationRequest", "gNB2>AMF RegistrationRequest", ">UDM ContinueEap",
                 "gNB2>AMF RegistrationComplete"});
       s.never({"gNB1>AMF AuthenticationResponse"});
     }},
    {"security-mode-vs-registration",
     "§5.4.2.7 c: a new registration ends the security mode control",
     [](Script& s) {
       register_twice(s, ms(11));
       s.expect({">gNB SecurityModeCommand", ">AMF InitialUEMessage RegistrationRequest",
                 ">AMF SecurityModeComplete", ">AMF RegistrationComplete"});
     }},
    {"registration-accept-vs-registration",
     "§5.5.1.2.8 d: a new request comes instead of the Complete",
     [](Script& s) {
       register_twice(s, ms(19));
       s.expect({"AMF UeRegistered", ">AMF InitialUEMessage RegistrationRequest",
                 "AMF UeRegistered", ">AMF RegistrationComplete"});
     }},
    {"registration-accept-vs-update", "§5.5.1.2.8 g: an update overtakes the Complete",
     [](Script& s) {
       register_and_move(s, ms(30));
       s.wait(ms(19));
       s.delay(s.gnb, s.amf, ms(100));
       s.expect({"UE Registered", "gNB2>AMF mobility_updating", "gNB2>AMF RegistrationComplete",
                 "gNB1>AMF RegistrationComplete"});
       s.never({">gNB2 IdentityRequest"});
     }},
    {"registered-vs-registration",
     "§5.5.1.2.8 f: a registered UE starts anew, and its session goes",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::Register{});
       s.expect({">AMF InitialUEMessage RegistrationRequest", ">SMF ReleaseSmContext",
                 ">AMF RegistrationComplete"});
       s.ends(outcome::connected);
     }},
    {"update-vs-move", "§5.5.1.3.7 f, §5.5.1.3.8 e: a new area before the AMF has answered",
     [](Script& s) {
       s.use_two_areas();
       s.delay(s.use_policy(), s.amf, ms(50));
       s.bed.amfs[0].config.delegated.registrations = true;
       s.start_idle();
       s.give(s.ue, ue::UpdateRegistration{});
       s.give(s.ue, s.cell(1), ms(10));
       s.expect({"gNB1>AMF mobility_updating", "gNB2>AMF mobility_updating",
                 "gNB2>AMF RegistrationComplete"});
       s.never({">gNB1 RegistrationAccept"});
       s.ends(outcome::signalling);
     }},
    {"update-accept-vs-update", "§5.5.1.3.8 d: the UE moves on, and misses its Accept and new GUTI",
     [](Script& s) {
       s.use_two_areas();
       s.start_idle();
       s.give(s.ue, ue::UpdateRegistration{});
       s.give(s.ue, s.cell(1), ms(3));
       s.expect({">gNB1 RegistrationAccept", "gNB2>AMF mobility_updating",
                 "gNB2>AMF RegistrationComplete"});
       s.never({"gNB1>AMF RegistrationComplete", ">UDM Authenticate"});
       s.ends(outcome::signalling);
     }},
    {"update-accept-vs-handover", "§5.5.1.3.8 f: the source cannot deliver the Accept",
     [](Script& s) {
       s.use({.gnbs = 2});
       make_neighbours(s.bed);
       s.start_in_service();
       s.delay(s.amf, s.gnb, ms(2));
       s.give(s.ue, ue::UpdateRegistration{});
       s.give(s.gnb, gnb::HandOver{s.ue, s.gnb2, gnb::HandoverRoute::xn}, ms(1));
       s.expect({">AMF NASNonDeliveryIndication", ">gNB2 RegistrationAccept",
                 "gNB2>AMF RegistrationComplete"});
       s.ends(outcome::at_gnb2);
     }},
};

}  // namespace

std::span<const Scripted> registration_collisions() { return scripts; }

}  // namespace n1n2::sim::detail
