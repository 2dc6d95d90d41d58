// Registration, configuration update and deregistration (TS 24.501 §5.4 and §5.5).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

constexpr Snssai broadband = {.sst = 1};
constexpr Snssai low_latency = {.sst = 2};
constexpr Snssai massive_iot = {.sst = 3};

void serve_two_slices(Script& s) {
  s.bed.gnbs[0].config.slices = s.bed.amfs[0].config.slices = {broadband, low_latency};
  s.bed.subscribers[0].slices = {broadband, low_latency};
  s.bed.ues[0].config.requested_nssai = {broadband, low_latency};
}

void serve_emergencies(Script& s, bool unauthenticated) {
  const Dnn sos = *Dnn::parse("sos");
  amf::Config& core = s.bed.amfs[0].config;
  core.emergency = amf::EmergencyConfig{sos, broadband, unauthenticated};
  core.smfs[0].dnn.reset();
  (void)s.bed.smfs[0].config.data_networks.push_back(
      {.dnn = sos, .first_address = *Ipv4Address::parse("10.112.0.2"), .emergency = true});
  (void)s.bed.ues[0].config.imeisv.assign(std::string_view("4901542032375101"));
}

void call_for_help_unproven(Script& s) {
  serve_emergencies(s, true);
  s.start_camped();
  s.give(s.ue, ue::EstablishSession{.id = 1, .emergency = true});
  s.never({"UDM Authenticated"});
  s.ends("registered for emergency, connected; AMF has it; {1} active at gNB");
}

constexpr Scripted scripts[] = {
    {"registration", "A registration with identification and resynchronisation, and a session",
     [](Script& s) {
       // The AMF never gave out this GUTI, and the USIM is ahead of its home network.
       s.bed.ues[0].config.guti = Guti{s.bed.amfs[0].config.guami, 0xc0ffee};
       s.bed.ues[0].config.sqn = security::Sqn{0x10000};
       s.give(s.ue, s.cell(0));
       s.give(s.ue, ue::Register{});
       s.give(s.ue, s.session());
       s.give(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
       s.wanted = {1};
       s.expect({">AMF IdentityResponse", ">AMF AuthenticationFailure synch_failure",
                 "UDM Resynchronised", ">AMF RegistrationComplete"});
       s.ends(outcome::in_service);
     }},
    {"initial-registration", "5G-AKA, security mode, UDM registration and a first GUTI",
     [](Script& s) {
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect({">AMF RegistrationRequest", ">UDM ConfirmAuthentication",
                 ">AMF SecurityModeComplete", ">UDM RegisterAmf", ">UDM GetAccessAndMobilityData",
                 ">gNB InitialContextSetupRequest RegistrationAccept",
                 ">AMF RegistrationComplete"});
       s.ends(outcome::connected);
     }},
    {"eap-aka-prime", "A registration with EAP-AKA'",
     [](Script& s) {
       s.bed.subscribers[0].authentication_method = udm::AuthenticationMethod::eap_aka_prime;
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect({">AMF EapChallenge", ">AMF AuthenticationResponse", ">UDM ContinueEap",
                 "UDM Authenticated", ">AMF SecurityModeComplete", ">AMF RegistrationComplete"});
       s.ends(outcome::connected);
     }},
    {"authentication-rejected", "The USIM and its home network have different keys",
     [](Script& s) {
       s.bed.subscribers[0].credentials.k.fill(0);
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect({">AMF AuthenticationFailure mac_failure", ">UE AuthenticationReject"});
       s.never({"AMF> SecurityModeCommand"});
       s.ends(outcome::held_off);
     }},
    {"registration-rejected", "The home network does not know the subscriber",
     [](Script& s) {
       s.bed.subscribers.clear();
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect({"UDM>AMF Problem user_not_found", ">UE RegistrationReject"});
       s.ends(outcome::held_off);
     }},
    {"mobility-registration", "An idle UE leaves its registration area, and keeps its session",
     [](Script& s) {
       s.use_two_areas();
       s.start_idle();
       s.give(s.ue, s.cell(1));
       s.give(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
       s.wanted = {1};
       s.expect({"gNB2>AMF RegistrationRequest mobility_updating", ">AMF RegistrationComplete"});
       s.never({">UDM Authenticate"});
       s.ends(outcome::at_gnb2);
     }},
    {"mobility-registration-new-amf", "The new AMF fetches the context, and tells the SMF and UDM",
     [](Script& s) {
       s.use_two_amfs(true);
       s.start_idle();
       s.give(s.ue, s.cell(1));
       s.expect({"AMF2>AMF1 TransferUeContext", "AMF2>UDM RegisterAmf", "AMF2>SMF UpdateSmContexts",
                 ">AMF2 RegistrationComplete"});
       s.never({">UDM Authenticate"});
       s.ends("registered, connected; AMF2 has it; {1} inactive");
     }},
    {"periodic-registration", "T3512 expires in idle mode",
     [](Script& s) {
       s.start_idle();
       s.let_pass(minutes(61));
       s.expect({">AMF RegistrationRequest periodic_updating", ">AMF RegistrationComplete"});
       s.never({"AMF UeUnreachable"});
       s.ends(outcome::signalling);
     }},
    {"emergency-registration", "An authenticated emergency registration, and its session",
     [](Script& s) {
       serve_emergencies(s, false);
       s.start_camped();
       s.give(s.ue, ue::EstablishSession{.id = 1, .emergency = true});
       s.expect({">AMF RegistrationRequest emergency", "UDM Authenticated",
                 "SMF SessionEstablished emergency=true"});
       s.never({">UDM GetSessionManagementData"});
       s.ends("registered for emergency, connected; AMF has it; {1} active at gNB");
     }},
    {"emergency-without-usim", "An emergency registration by the IMEI, under NIA0",
     [](Script& s) {
       s.bed.ues[0].config.without_usim = true;
       call_for_help_unproven(s);
       s.expect({">AMF RegistrationRequest emergency", ">AMF SecurityModeComplete",
                 "SMF SessionEstablished emergency=true"});
     }},
    {"emergency-unauthenticated", "The same for a UE that fails authentication",
     [](Script& s) {
       s.bed.subscribers[0].credentials.k.fill(0);
       call_for_help_unproven(s);
       s.expect({">AMF AuthenticationFailure mac_failure", ">AMF SecurityModeComplete",
                 "SMF SessionEstablished emergency=true"});
     }},
    {"emergency-session", "An idle UE with normal service adds an emergency session",
     [](Script& s) {
       serve_emergencies(s, false);
       s.start_idle();
       s.give(s.ue, ue::EstablishSession{.id = 2, .emergency = true});
       s.expect(
           {">AMF ServiceRequest emergency_services", "SMF SessionEstablished emergency=true"});
       s.ends("registered, connected; AMF has it; {2} active at gNB; {1} inactive");
     }},
    {"slice-selection", "Of two requested slices one is allowed, and the session goes to its SMF",
     [](Script& s) {
       s.use({.smfs = 2});
       serve_two_slices(s);
       s.bed.ues[0].config.requested_nssai = {low_latency, massive_iot};
       s.bed.smfs[1].config.data_networks[0].dnn = s.session().dnn;
       s.bed.amfs[0].config.smfs = {amf::SmfRoute{s.smf, broadband},
                                    amf::SmfRoute{s.bed.smfs[1].node, low_latency}};
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.give(s.ue, ue::EstablishSession{.id = 1, .dnn = s.session().dnn, .slice = low_latency});
       s.give(s.ue, ue::EstablishSession{.id = 2, .dnn = s.session().dnn, .slice = massive_iot});
       s.expect({"UE SessionEnded id=2", "AMF>SMF2 CreateSmContext {1}"});
       s.never({">SMF1", ">AMF PduSessionEstablishmentRequest {2}"});
       s.ends(outcome::in_service);
     }},
    {"no-slice-available", "The AMF serves none of the subscriber's slices",
     [](Script& s) {
       s.bed.subscribers[0].slices = {massive_iot};
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect(
           {">AMF SecurityModeComplete", ">UE RegistrationReject no_network_slices_available"});
       s.ends(outcome::held_off);
     }},
    {"subscription-changed", "The UDM takes a slice away, and its session goes with it",
     [](Script& s) {
       serve_two_slices(s);
       s.start_in_service();
       s.perform(s.ue, ue::EstablishSession{.id = 2, .dnn = s.session().dnn, .slice = low_latency});
       s.start_here();
       udm::Subscriber changed = s.bed.subscribers[0];
       changed.slices = {broadband};
       s.give(s.udm, udm::Provision{changed});
       s.expect({">AMF SubscriptionChanged", ">AMF ConfigurationUpdateComplete",
                 "SMF SessionReleased pdu_session_id=2 reason=amf_requested confirmed_by_ue=true"});
       s.ends(outcome::in_service);
     }},
    {"subscription-withdrawn", "The UDM has the AMF deregister the UE",
     [](Script& s) {
       s.start_in_service();
       s.give(s.udm, udm::Withdraw{s.supi});
       s.expect({">AMF DeregistrationNotice subscription_withdrawn",
                 ">UE DeregistrationRequestUeTerminated services_not_allowed",
                 ">AMF DeregistrationAcceptUeTerminated"});
       s.ends(outcome::gone);
     }},
    {"registered-elsewhere", "The UDM tells the old AMF, which the new one does not know",
     [](Script& s) {
       s.use_two_amfs(false);
       s.start_idle();
       s.give(s.ue, s.cell(1));
       s.expect({"AMF2>UDM RegisterAmf", "UDM>AMF1 DeregistrationNotice",
                 "AMF1 UeDeregistered reason=registered_elsewhere", "AMF1>SMF ReleaseSmContext"});
       s.ends("registered, connected; AMF2 has it; no sessions");
     }},
    {"registration-on-another-shard",
     "A UE without its GUTI registers again, and leaves one context",
     [](Script& s) {
       s.bed.amfs[0].config.shard.count = 2;
       s.start_idle();
       // Five failed attempts cost the UE its GUTI (§5.5.1.2.7).
       s.give(s.ue, ue::Register{});
       s.silence_for(s.ue, s.gnb, minutes(3));
       s.start_here();
       s.give(s.ue, ue::Register{});
       s.expect({"UDM Authenticated", "AMF>AMF YieldSupi", "AMF>AMF SupiYielded",
                 "AMF UeRegistered", "SMF SessionReleased"});
       s.ends(outcome::connected);
     }},
    {"guti-reallocation", "An idle UE is paged for a new GUTI",
     [](Script& s) {
       s.start_idle();
       s.give(s.amf, amf::UpdateUe{.supi = s.supi, .new_guti = true});
       s.expect({">gNB Paging", ">AMF ServiceRequest", "UE ConfigurationUpdated guti",
                 "AMF UeUpdated acknowledged=true"});
       s.ends(outcome::signalling);
     }},
    {"configuration-update", "The AMF changes the allowed slices, and asks for a registration",
     [](Script& s) {
       serve_two_slices(s);
       s.start_in_service();
       s.give(s.amf,
              amf::UpdateUe{
                  .supi = s.supi, .allowed_nssai = {broadband}, .registration_requested = true});
       s.expect({"UE ConfigurationUpdated registration_requested=true",
                 ">gNB UEContextReleaseCommand", ">AMF InitialUEMessage mobility_updating",
                 ">AMF RegistrationComplete"});
       s.ends(outcome::signalling);
     }},
    {"ue-deregistration", "The UE leaves, and its session is released",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::Deregister{});
       s.expect({">AMF DeregistrationRequestUeOriginating", ">UE DeregistrationAcceptUeOriginating",
                 "SMF SessionReleased", ">UDM DeregisterAmf"});
       s.ends(outcome::gone);
     }},
    {"switch-off", "An idle UE is switched off, and gets no answer",
     [](Script& s) {
       s.start_idle();
       s.give(s.ue, ue::Deregister{.switch_off = true});
       s.expect({">AMF InitialUEMessage switch_off", "AMF UeDeregistered reason=switch_off"});
       s.never({"AMF> DeregistrationAcceptUeOriginating"});
       s.ends(outcome::gone);
     }},
    {"network-deregistration", "The AMF pages an idle UE to deregister it",
     [](Script& s) {
       s.start_idle();
       s.give(s.amf, amf::Deregister{.supi = s.supi, .cause = nas5gs::MmCause::illegal_ue});
       s.expect({">gNB Paging", ">UE DeregistrationRequestUeTerminated illegal_ue",
                 ">AMF DeregistrationAcceptUeTerminated"});
       s.ends(outcome::gone);
     }},
    {"reregistration", "The AMF requires a new registration, and the UE restores its session",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::Deregister{.supi = s.supi, .reregistration_required = true});
       s.expect({">UE reregistration_required", "AMF UeDeregistered",
                 "AMF UeRegistered kind=initial", "UE SessionEstablished"});
       s.ends(outcome::in_service);
     }},
    {"implicit-deregistration", "A UE is not heard for over two hours, and must then start anew",
     [](Script& s) {
       s.start_idle();
       s.silence_for(s.ue, s.gnb, minutes(130));
       s.let_pass(minutes(15));
       s.expect({"AMF UeUnreachable reason=periodic_update_missed",
                 "AMF UeDeregistered reason=implicit", "SMF SessionReleased", "AMF UeRegistered"});
       s.ends(outcome::connected);
     }},
};

}  // namespace

std::span<const Scripted> registration_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
