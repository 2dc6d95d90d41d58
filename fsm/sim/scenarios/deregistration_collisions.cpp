// A deregistration from either side meets another procedure. The clauses are those of TS 24.501.
#include "script.h"

namespace n1n2::sim::detail {
namespace {

constexpr const char* by_ue = "UE> DeregistrationRequestUeOriginating";
constexpr const char* by_amf = "AMF> DeregistrationRequestUeTerminated";
constexpr const char* accepted = ">UE DeregistrationAcceptUeOriginating";

constexpr ue::Deregister leave = {};
constexpr ue::Deregister switch_off = {.switch_off = true};

/// `after` is 1 ms after the AMF has sent `crossed`, which the UE then has yet to see.
void call_registration_off(Script& s, const ue::Deregister& how, fsm::Duration after,
                           const char* crossed) {
  s.start_camped();
  s.give(s.ue, ue::Register{});
  s.give(s.ue, how, after);
  s.cross(by_ue, crossed);
  s.never({">AMF RegistrationComplete"});
  s.ends(outcome::gone);
}

void call_identification_off(Script& s, const ue::Deregister& how) {
  s.bed.ues[0].config.guti = Guti{s.bed.amfs[0].config.guami, 0xc0ffee};
  call_registration_off(s, how, ms(3), "AMF> IdentityRequest");
}

void expel_during(Script& s, const Command& command,
                  nas5gs::MmCause cause = nas5gs::MmCause::illegal_ue) {
  s.give(s.amf, amf::Deregister{.supi = s.supi, .cause = cause});
  s.give(s.ue, command);
}

void leave_during_configuration_update(Script& s, const ue::Deregister& how) {
  s.start_in_service();
  s.give(s.amf, amf::UpdateUe{.supi = s.supi, .new_guti = true});
  s.give(s.ue, how);
  s.cross(by_ue, "AMF> ConfigurationUpdateCommand");
  s.never({"UE> ConfigurationUpdateComplete"});
  s.ends(outcome::gone);
}

constexpr Scripted scripts[] = {
    {"identification-vs-deregistration", "§5.4.3.6 f, §5.5.2.2.6 e: the UE answers, and is let go",
     [](Script& s) {
       call_identification_off(s, leave);
       s.expect({"UE> IdentityResponse", accepted});
     }},
    {"identification-vs-switch-off", "§5.4.3.6 f, §5.5.2.2.6 e: the identification is given up",
     [](Script& s) {
       call_identification_off(s, switch_off);
       s.never({"UE> IdentityResponse", accepted});
     }},
    {"authentication-vs-deregistration",
     "§5.5.1.2.7 f, §5.5.2.2.6 e: the registration is called off",
     [](Script& s) {
       call_registration_off(s, leave, ms(5), "AMF> AuthenticationRequest");
       s.expect({"UE> AuthenticationResponse", accepted});
       s.never({"AMF> SecurityModeCommand"});
     }},
    {"security-mode-vs-deregistration", "§5.4.2.7 c: the security mode control is given up",
     [](Script& s) {
       call_registration_off(s, leave, ms(11), "AMF> SecurityModeCommand");
       s.never({">UDM RegisterAmf"});
     }},
    {"security-mode-vs-switch-off", "§5.4.2.7 d, §5.5.2.2.6 e: the UE ignores the command",
     [](Script& s) {
       call_registration_off(s, switch_off, ms(11), "AMF> SecurityModeCommand");
       s.never({"UE> SecurityModeComplete", accepted});
     }},
    {"registration-accept-vs-deregistration",
     "§5.5.1.2.8 h: the request comes instead of the Complete",
     [](Script& s) {
       call_registration_off(s, leave, ms(19), "AMF> RegistrationAccept");
       s.expect({"AMF UeDeregistered reason=ue_request", accepted});
     }},
    {"update-vs-deregistration", "§5.5.1.3.7 l: the UE finishes its update first",
     [](Script& s) {
       s.start_idle();
       s.give(s.ue, ue::UpdateRegistration{});
       s.give(s.ue, leave, ms(1));
       s.expect({"UE> RegistrationComplete", by_ue, accepted});
       s.ends(outcome::gone);
     }},
    {"update-accept-vs-deregistration", "§5.5.1.3.8 g: the Complete is lost, and the request comes",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::UpdateRegistration{});
       s.wait(ms(3));
       s.silence_for(s.gnb, s.amf, ms(10));
       s.give(s.ue, leave);
       s.expect({"gNB> RegistrationComplete lost", by_ue, accepted});
       s.ends(outcome::gone);
     }},
    {"update-vs-switch-off", "§5.5.1.3.7 l, §5.5.1.3.8 g: the update is given up",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::UpdateRegistration{});
       s.give(s.ue, switch_off, ms(3));
       s.cross(by_ue, "AMF> RegistrationAccept");
       s.never({"UE> RegistrationComplete", accepted});
       s.ends(outcome::gone);
     }},
    {"service-request-vs-switch-off", "§5.6.1.7 e: the service request is given up",
     [](Script& s) {
       s.start_idle();
       s.give(s.ue, ue::SendData{.sessions = {1}});
       s.give(s.ue, switch_off, ms(3));
       s.expect({">AMF ServiceRequest", "UE> switch_off", "AMF UeDeregistered reason=switch_off"});
       s.ends(outcome::gone);
     }},
    {"configuration-update-vs-deregistration", "§5.4.4.5 c, §5.4.4.6 c: the command is ignored",
     [](Script& s) {
       leave_during_configuration_update(s, leave);
       s.expect({accepted});
     }},
    {"configuration-update-vs-switch-off", "§5.4.4.6 c, §5.5.2.2.6 e: the command is ignored",
     [](Script& s) { leave_during_configuration_update(s, switch_off); }},
    {"deregistration-vs-move", "§5.5.2.2.6 f: in a new area, the UE updates before it leaves",
     [](Script& s) {
       s.use_two_areas();
       s.start_in_service();
       s.delay(s.gnb, s.amf, ms(100));
       s.give(s.ue, leave);
       s.give(s.ue, s.cell(1), ms(3));
       s.expect({"UE>gNB1 DeregistrationRequestUeOriginating", "gNB2>AMF mobility_updating",
                 "gNB2>AMF RegistrationComplete", "gNB2>UE DeregistrationAcceptUeOriginating"});
       s.ends(outcome::gone);
     }},
    {"deregistration-vs-registration",
     "§5.5.2.2.7 e: the UE registers again before it has its Accept",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, leave);
       s.give(s.ue, ue::Register{}, ms(1));
       s.expect({by_ue, "UE> RegistrationRequest", ">gNB DeregistrationAcceptUeOriginating",
                 ">AMF RegistrationComplete"});
       s.ends(outcome::connected);
     }},
    {"deregistration-vs-deregistration",
     "§5.5.2.2.6 d, §5.5.2.3.5 c: each side accepts the other's",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::Deregister{.supi = s.supi, .reregistration_required = true});
       s.give(s.ue, leave);
       s.cross(by_ue, by_amf);
       s.expect({"UE> DeregistrationAcceptUeTerminated", accepted});
       s.never({"UE> RegistrationRequest"});
       s.ends(outcome::gone);
     }},
    {"network-deregistration-vs-switch-off", "§5.5.2.2.6 d, §5.5.2.3.5 c: neither side answers",
     [](Script& s) {
       s.start_in_service();
       expel_during(s, switch_off);
       s.cross(by_ue, by_amf);
       s.never({"UE> DeregistrationAcceptUeTerminated", accepted});
       s.ends(outcome::gone);
     }},
    {"network-deregistration-vs-registration",
     "§5.5.2.3.5 d: the AMF gives way to a registration in another cell",
     [](Script& s) {
       s.use({.gnbs = 2});
       s.start_in_service();
       s.delay(s.gnb, s.amf, ms(100));
       expel_during(s, s.cell(1));
       s.give(s.ue, ue::Register{});
       s.expect({by_amf, "gNB2>AMF RegistrationRequest", ">SMF ReleaseSmContext",
                 ">AMF RegistrationComplete"});
       s.never({"AMF UeDeregistered"});
       s.ends(outcome::connected);
     }},
    {"registration-vs-network-deregistration",
     "§5.5.1.2.7 g: the UE ignores the request, and registers in the end",
     [](Script& s) {
       s.start_idle();
       s.give(s.ue, ue::Register{});
       s.give(s.amf, amf::Deregister{.supi = s.supi, .cause = nas5gs::MmCause::illegal_ue}, ms(3));
       s.expect({">AMF RegistrationRequest", ">UE DeregistrationRequestUeTerminated",
                 ">AMF RegistrationComplete"});
       s.never({"UE> DeregistrationAcceptUeTerminated"});
       s.ends(outcome::connected);
     }},
    {"network-deregistration-vs-update", "§5.5.1.3.7 g, §5.5.2.3.5 e: the deregistration wins",
     [](Script& s) {
       s.start_in_service();
       expel_during(s, ue::UpdateRegistration{});
       s.cross("UE> mobility_updating", by_amf);
       s.expect({">AMF DeregistrationAcceptUeTerminated"});
       s.never({"AMF> RegistrationAccept"});
       s.ends(outcome::gone);
     }},
    {"local-deregistration-cause-vs-update",
     "§5.5.1.3.7 g, §5.5.2.3.5 e: with #12, the update wins",
     [](Script& s) {
       s.start_in_service();
       expel_during(s, ue::UpdateRegistration{}, nas5gs::MmCause::tracking_area_not_allowed);
       s.cross("UE> mobility_updating", by_amf);
       s.expect({">AMF RegistrationComplete"});
       s.never({"UE> DeregistrationAcceptUeTerminated"});
       s.ends(outcome::in_service);
     }},
    {"network-deregistration-vs-service-request",
     "§5.5.2.3.5 f, §5.6.1.7 f: the deregistration wins",
     [](Script& s) {
       s.start_idle();
       s.perform(s.ue, ue::RequestService{});
       s.start_here();
       expel_during(s, ue::SendData{.sessions = {1}});
       s.cross("UE> ServiceRequest", by_amf);
       s.expect({">AMF DeregistrationAcceptUeTerminated"});
       s.never({"AMF> ServiceAccept"});
       s.ends(outcome::gone);
     }},
};

}  // namespace

std::span<const Scripted> deregistration_collisions() { return scripts; }

}  // namespace n1n2::sim::detail
