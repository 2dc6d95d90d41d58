// A service request, paging or a configuration update meets another procedure. The clauses are
// those of TS 24.501.
#include "script.h"

namespace n1n2::sim::detail {
namespace {

constexpr ue::SendData call = {.sessions = {1}, .continuous = true};

/// The SMF is slow, so the AMF has yet to answer the request when the UE does something else.
void interrupt_service_request(Script& s, const Command& command) {
  s.start_idle();
  s.delay(s.smf, s.amf, ms(50));
  s.give(s.ue, call);
  s.give(s.ue, command, ms(10));
}

/// The AMF pages 2 ms after the packet has come, and the UE hears that 2 ms later.
void page_during(Script& s, const Command& command) {
  s.start_idle();
  s.give(s.upf, s.packet());
  s.give(s.ue, command, ms(2));
  s.never({"UE> mobile_terminated_services"});
}

constexpr Scripted scripts[] = {
    {"service-request-vs-update", "§5.6.1.7 d, §5.6.1.8 e: in a new area, the update takes over",
     [](Script& s) {
       s.use_two_areas();
       interrupt_service_request(s, s.cell(1));
       s.wanted = {1};
       s.expect({"gNB1>AMF ServiceRequest", "gNB2>AMF mobility_updating wanted {1}",
                 ">AMF RegistrationComplete"});
       s.never({"AMF> ServiceAccept"});
       s.ends(outcome::at_gnb2);
     }},
    {"service-request-vs-registration", "§5.6.1.8 d: an initial registration takes over",
     [](Script& s) {
       interrupt_service_request(s, ue::Register{});
       s.expect({">AMF ServiceRequest", ">AMF RegistrationRequest", ">SMF ReleaseSmContext"});
       s.never({"AMF> ServiceAccept"});
       s.ends(outcome::connected);
     }},
    {"service-request-vs-service-request", "§5.6.1.8 c: the UE asks again from another cell",
     [](Script& s) {
       s.use({.gnbs = 2});
       interrupt_service_request(s, s.cell(1));
       s.wanted = {1};
       s.expect({"gNB1>AMF ServiceRequest", "gNB2>AMF ServiceRequest", ">gNB2 ServiceAccept"});
       s.never({">gNB1 ServiceAccept"});
       s.ends(outcome::at_gnb2);
     }},
    {"paging-vs-service-request", "§5.6.2.2.3 b: the UE goes on with its own request",
     [](Script& s) {
       page_during(s, ue::RequestService{});
       s.expect({"UE> ServiceRequest", ">UE CorePaging", ">UE ServiceAccept"});
       s.ends(outcome::in_service);
     }},
    {"paging-vs-update", "§5.6.2.2.3 b: the update answers the paging too",
     [](Script& s) {
       page_during(s, ue::UpdateRegistration{});
       s.expect({"UE> mobility_updating", ">UE CorePaging", ">UE RegistrationAccept"});
       s.ends(outcome::in_service);
     }},
    {"paging-vs-deregistration", "§5.6.2.2.3 b: the UE leaves all the same",
     [](Script& s) {
       page_during(s, ue::Deregister{});
       s.expect({"UE> DeregistrationRequestUeOriginating", ">UE CorePaging",
                 ">UE DeregistrationAcceptUeOriginating"});
       s.ends(outcome::gone);
     }},
    {"configuration-update-vs-service-request", "§5.4.4.5 e, §5.4.4.6 e: both go on",
     [](Script& s) {
       s.start_idle();
       s.perform(s.ue, ue::RequestService{});
       s.start_here();
       s.give(s.amf, amf::UpdateUe{.supi = s.supi, .new_guti = true});
       s.give(s.ue, call);
       s.wanted = {1};
       s.cross("UE> ServiceRequest", "AMF> ConfigurationUpdateCommand");
       s.expect({"AMF UeUpdated acknowledged=true", ">UE ServiceAccept"});
       s.ends(outcome::in_service);
     }},
    {"configuration-update-vs-update", "§5.4.4.6 d: the registration update takes over",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::UpdateUe{.supi = s.supi, .new_guti = true});
       s.give(s.ue, ue::UpdateRegistration{});
       s.cross("UE> mobility_updating", "AMF> ConfigurationUpdateCommand");
       s.expect({">AMF RegistrationComplete"});
       s.never({"AMF UeUpdated"});
       s.ends(outcome::in_service);
     }},
};

}  // namespace

std::span<const Scripted> service_collisions() { return scripts; }

}  // namespace n1n2::sim::detail
