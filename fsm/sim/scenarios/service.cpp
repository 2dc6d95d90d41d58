// Service request, paging, session status and NAS transport (TS 24.501 §5.4.5 and §5.6).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

using nas5gs::PayloadContainerType;

/// CP-DATA with an SMS-SUBMIT of "hi", and its CP-ACK (TS 24.011).
constexpr std::uint8_t sms_submit[] = {0x09, 0x01, 0x14, 0x00, 0x01, 0x00, 0x04, 0x91,
                                       0x21, 0x43, 0x65, 0x0b, 0x01, 0x00, 0x04, 0x81,
                                       0x21, 0x43, 0x00, 0x00, 0x02, 0xe8, 0x34};
constexpr std::uint8_t sms_acknowledgement[] = {0x89, 0x04};
/// RequestCapabilities and ProvideCapabilities (TS 37.355), and the LMF's routing ID.
constexpr std::uint8_t lpp_request[] = {0x90, 0x02, 0x00, 0x00};
constexpr std::uint8_t lpp_answer[] = {0x90, 0x03, 0x08, 0x00};
constexpr std::uint8_t lpp_route[] = {0x07};
/// A Manage UE Policy Command that deletes one section, and its Complete (TS 24.501 annex D).
constexpr std::uint8_t policy_command[] = {0x80, 0x01, 0x00, 0x09, 0x00, 0x07, 0x00,
                                           0xf1, 0x10, 0x00, 0x02, 0x00, 0x01};
constexpr std::uint8_t policy_complete[] = {0x80, 0x02};

constexpr Scripted scripts[] = {
    {"an-release", "The gNB asks for the release, and the UPF starts to buffer",
     [](Script& s) {
       s.start_in_service();
       s.give(s.gnb, gnb::RequestRelease{.ue = s.ue});
       s.expect({">AMF UEContextReleaseRequest {1}", ">UPF SessionModificationRequest buffer",
                 ">gNB UEContextReleaseCommand"});
       s.ends(outcome::idle);
     }},
    {"service-request", "An idle UE has data to send",
     [](Script& s) {
       s.start_idle();
       s.give(s.ue, ue::SendData{.sessions = {1}, .continuous = true});
       s.wanted = {1};
       s.expect({">AMF ServiceRequest wanted {1}", ">gNB InitialContextSetupRequest ServiceAccept",
                 ">UPF SessionModificationRequest forward"});
       s.ends(outcome::in_service);
     }},
    {"paging", "The UPF buffers a packet and reports it, and the UE is paged",
     [](Script& s) {
       s.start_idle();
       s.give(s.upf, s.packet());
       s.give_at_rest(s.upf, s.packet());
       s.expect({"UPF DownlinkDataRouted treatment=buffered", ">SMF SessionReportRequest",
                 ">gNB Paging", ">AMF ServiceRequest mobile_terminated_services",
                 "UPF DownlinkDataRouted treatment=forwarded"});
       s.ends(outcome::in_service);
     }},
    {"paging-unanswered", "The UE is out of reach, so the buffered data is dropped",
     [](Script& s) {
       s.start_idle();
       s.silence(s.gnb, s.ue);
       s.give(s.upf, s.packet());
       s.expect({">gNB Paging", ">gNB Paging", ">gNB Paging", ">SMF N1N2TransferFailed",
                 "SMF DownlinkDataDropped"});
       s.ends(outcome::idle);
     }},
    {"downlink-data-connected", "Data for an inactive session of a connected UE needs no paging",
     [](Script& s) {
       s.start_idle();
       s.perform(s.ue, ue::RequestService{});
       s.start_here();
       s.give(s.upf, s.packet());
       s.expect({">SMF SessionReportRequest", ">gNB PDUSessionResourceSetupRequest {1}"});
       s.never({">gNB Paging"});
       s.ends(outcome::in_service);
     }},
    {"session-status-from-network", "The Service Accept ends a session that went while idle",
     [](Script& s) {
       s.start_idle();
       s.give(s.smf,
              smf::ReleaseSession{.supi = s.supi, .pdu_session_id = 1, .skip_if_idle = true});
       s.give_at_rest(s.ue, ue::RequestService{});
       s.expect({"SMF SessionReleased confirmed_by_ue=false", ">UE ServiceAccept",
                 "UE SessionEnded id=1"});
       s.never({">UE PduSessionReleaseCommand"});
       s.ends(outcome::connected);
     }},
    {"session-status-from-ue", "A registration update ends a session that the UE gave up locally",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::ReleaseSession{.id = 1});
       // The last of five requests goes after 64 s, and T3582 has the UE give up after 80 s.
       s.silence_for(s.ue, s.gnb, seconds(70));
       s.expect({"UE SessionEnded id=1", ">AMF RegistrationRequest mobility_updating",
                 ">SMF ReleaseSmContext"});
       s.never({">AMF PduSessionReleaseRequest"});
       s.ends(outcome::connected);
     }},
    {"sms-relay", "An idle UE sends a short message to the AMF's host, which acknowledges it",
     [](Script& s) {
       s.bed.amfs[0].config.sms_over_nas = s.bed.ues[0].config.sms_requested = true;
       s.start_idle();
       s.give(s.ue, ue::SendPayload{PayloadContainerType::sms, sms_submit});
       s.give_at_rest(s.amf,
                      amf::SendPayload{s.supi, PayloadContainerType::sms, sms_acknowledgement});
       s.expect({">AMF ServiceRequest", "AMF PayloadReceived type=sms",
                 "UE PayloadReceived type=sms payload=8904"});
       s.ends(outcome::signalling);
     }},
    {"lpp-relay", "The host's positioning request pages the UE, whose answer names the route",
     [](Script& s) {
       constexpr auto lpp = PayloadContainerType::lpp_message;
       s.start_idle();
       s.give(s.amf, amf::SendPayload{s.supi, lpp, lpp_request, lpp_route});
       s.give_at_rest(s.ue, ue::SendPayload{lpp, lpp_answer, lpp_route});
       s.expect({">gNB Paging", "UE PayloadReceived payload=90020000 additional_information=07",
                 "AMF PayloadReceived type=lpp_message additional_information=07"});
       s.ends(outcome::signalling);
     }},
    {"ue-policy-relay", "A Manage UE Policy Command and its Complete",
     [](Script& s) {
       s.start_in_service();
       s.give(s.amf, amf::SendPayload{s.supi, PayloadContainerType::ue_policy, policy_command});
       s.give_at_rest(s.ue, ue::SendPayload{PayloadContainerType::ue_policy, policy_complete});
       s.expect({"AMF DeliveryEnded sent=true", "UE PayloadReceived type=ue_policy",
                 "AMF PayloadReceived type=ue_policy"});
       s.ends(outcome::in_service);
     }},
};

}  // namespace

std::span<const Scripted> service_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
