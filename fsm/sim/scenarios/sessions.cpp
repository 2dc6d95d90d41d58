// PDU sessions and their QoS (TS 24.501 §6.3 and §6.4).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

using nas5gs::PduSessionType;

smf::DataNetwork& data_network(Script& s) { return s.bed.smfs[0].config.data_networks[0]; }

void establish(Script& s, PduSessionType asked, PduSessionType offered) {
  data_network(s).session_types = {offered};
  s.start_registered();
  s.give(s.ue, ue::EstablishSession{.id = 1, .dnn = s.session().dnn, .type = asked});
  s.expect({">AMF PduSessionEstablishmentRequest", ">UPF SessionEstablishmentRequest",
            ">gNB PDUSessionResourceSetupRequest PduSessionEstablishmentAccept"});
  s.ends(outcome::in_service);
}

void establish(Script& s, PduSessionType type) { establish(s, type, type); }

smf::ReleaseSession release(const Script& s, nas5gs::SmCause cause) {
  return {.supi = s.supi, .pdu_session_id = 1, .cause = cause};
}

constexpr Scripted scripts[] = {
    {"ipv4-session", "A session with an address from the pool",
     [](Script& s) {
       establish(s, PduSessionType::ipv4);
       s.expect({"UE SessionEstablished type=ipv4 ipv4=10.45.0.2"});
     }},
    {"ipv6-session", "A session with a prefix and an interface identifier",
     [](Script& s) {
       establish(s, PduSessionType::ipv6);
       s.expect({"UE SessionEstablished type=ipv6 ipv6_interface_id"});
       s.never({"UE SessionEstablished ipv4"});
     }},
    {"ipv4v6-session", "A session with both",
     [](Script& s) {
       establish(s, PduSessionType::ipv4v6);
       s.expect({"UE SessionEstablished type=ipv4v6 ipv4=10.45.0.2 ipv6_interface_id"});
     }},
    {"ipv4-only-session", "The UE asks for both, and the data network has only IPv4",
     [](Script& s) {
       establish(s, PduSessionType::ipv4v6, PduSessionType::ipv4);
       s.expect({">UE pdu_session_type_ipv4_only_allowed", "UE SessionEstablished type=ipv4"});
     }},
    {"ethernet-session", "A session for Ethernet frames",
     [](Script& s) {
       establish(s, PduSessionType::ethernet);
       s.expect({"gNB TunnelOpened type=ethernet", "UE SessionEstablished type=ethernet"});
     }},
    {"unstructured-session", "A session for data of any form",
     [](Script& s) {
       establish(s, PduSessionType::unstructured);
       s.expect({"gNB TunnelOpened type=unstructured", "UE SessionEstablished type=unstructured"});
     }},
    {"dns-by-pco", "The UE asks for DNS servers of both families",
     [](Script& s) {
       data_network(s).dns_servers = {*Ipv4Address::parse("192.0.2.53")};
       data_network(s).ipv6_dns_servers = {*Ipv6Address::parse("2001:db8:ffff::53")};
       establish(s, PduSessionType::ipv4v6);
       s.expect({"UE SessionEstablished dns_servers 192.0.2.53 2001:db8:ffff::53"});
     }},
    {"unknown-dnn", "The AMF has no SMF for the data network, and returns the request",
     [](Script& s) {
       s.start_registered();
       s.give(s.ue, ue::EstablishSession{.id = 1, .dnn = *Dnn::parse("nowhere")});
       s.expect({"AMF SessionMessageReturned", "UE SessionEnded id=1 mm_cause"});
       s.never({">SMF"});
       s.ends(outcome::connected);
     }},
    {"address-pool-exhausted",
     "The only address is taken; the next request gets it once it is free",
     [](Script& s) {
       data_network(s).address_count = 1;
       s.start_in_service();
       s.give(s.ue, s.session(2));
       s.give_at_rest(s.ue, ue::ReleaseSession{.id = 1});
       s.give_at_rest(s.ue, s.session(3));
       s.expect({">UE PduSessionEstablishmentReject insufficient_resources",
                 "SMF SessionReleased pdu_session_id=1",
                 "UE SessionEstablished id=3 ipv4=10.45.0.2"});
       s.ends("registered, connected; AMF has it; {3} active at gNB");
     }},
    {"session-back-off", "A release with T3396 holds the UE's next request back for a minute",
     [](Script& s) {
       smf::ReleaseSession command = release(s, nas5gs::SmCause::insufficient_resources);
       command.back_off = fsm::Duration(minutes(1));
       s.start_in_service();
       s.give(s.smf, command);
       s.wait(seconds(1));
       s.give(s.ue, s.session(2));
       // A request that went out before T3396 is over would be lost.
       s.silence_for(s.ue, s.gnb, seconds(58));
       s.expect({"UE BackOffStarted timer=t3396", "UE SessionEstablished id=2"});
       s.never({"UE> lost"});
       s.ends("registered, connected; AMF has it; {2} active at gNB");
     }},
    {"ue-session-modification", "The UE asks for a QoS rule and a flow, and the SMF numbers them",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, Script::ask_for_flow());
       s.expect({">SMF PduSessionModificationRequest", ">gNB PDUSessionResourceModifyRequest",
                 "UE SessionModified precedence=20 qfi=2 five_qi=5",
                 ">UPF SessionModificationRequest", "SMF SessionModified origin=ue"});
       s.ends(outcome::in_service);
     }},
    {"ue-session-modification-rejected", "The UE asks to delete the default QoS rule",
     [](Script& s) {
       const nas5gs::QosRule rule = {.id = 1, .operation = nas5gs::QosRuleOperation::delete_rule};
       s.start_in_service();
       s.give(s.ue, ue::ModifySession{.id = 1, .rules = std::span(&rule, 1)});
       s.expect({">UE PduSessionModificationReject semantic_error_in_the_qos_operation",
                 "UE ModificationFailed"});
       s.ends(outcome::in_service);
     }},
    {"network-session-modification", "The SMF adds a GBR flow and its rule",
     [](Script& s) {
       s.start_in_service();
       s.give(s.smf, s.add_voice_flow());
       s.expect({"gNB TunnelModified", "UE SessionModified precedence=10 five_qi=1 uplink=64000",
                 ">UPF SessionModificationRequest", "SMF SessionModified origin=host"});
       s.ends(outcome::in_service);
     }},
    {"idle-session-modification", "The same for an idle UE, which is paged",
     [](Script& s) {
       s.start_idle();
       s.give(s.smf, s.add_voice_flow());
       s.expect({">gNB Paging", "UE SessionModified five_qi=1", "SMF SessionModified origin=host"});
       s.ends(outcome::signalling);
     }},
    {"qos-flow-deletion", "The SMF deletes a flow, and its rule goes with it",
     [](Script& s) {
       const std::uint8_t flows[] = {2};
       s.start_in_service();
       s.perform(s.smf, s.add_voice_flow());
       s.start_here();
       s.give(s.smf, smf::ModifySession{s.supi, 1, {.deleted_flows = flows}});
       s.expect({"gNB TunnelModified", "UE SessionModified", "SMF SessionModified origin=host"});
       s.never({"UE SessionModified qfi=2"});
       s.ends(outcome::in_service);
     }},
    {"ue-session-release", "The UE asks for the release",
     [](Script& s) {
       s.start_in_service();
       s.give(s.ue, ue::ReleaseSession{.id = 1});
       s.expect({">SMF PduSessionReleaseRequest",
                 ">gNB PDUSessionResourceReleaseCommand PduSessionReleaseCommand",
                 "SMF SessionReleased reason=ue_requested confirmed_by_ue=true"});
       s.ends(outcome::connected);
     }},
    {"network-session-release", "The SMF releases a session of an idle UE, which is paged",
     [](Script& s) {
       s.start_idle();
       s.give(s.smf, release(s, nas5gs::SmCause::regular_deactivation));
       s.expect({">gNB Paging", ">UE PduSessionReleaseCommand",
                 "SMF SessionReleased reason=host_requested confirmed_by_ue=true"});
       s.ends(outcome::connected);
     }},
    {"session-reactivation", "A release with #39 has the UE establish the session again",
     [](Script& s) {
       s.start_in_service();
       s.give(s.smf, release(s, nas5gs::SmCause::reactivation_requested));
       s.expect(
           {">UE PduSessionReleaseCommand reactivation_requested", "UE SessionEstablished id=1"});
       s.ends(outcome::in_service);
     }},
    {"session-dropped-by-gnb", "The gNB gives up a session's resources, and the session stays",
     [](Script& s) {
       s.start_in_service();
       s.give(s.gnb, gnb::DropSession{s.ue, 1});
       s.expect({">AMF PDUSessionResourceNotify {1}", ">UPF SessionModificationRequest buffer"});
       s.ends(outcome::signalling);
     }},
};

}  // namespace

std::span<const Scripted> session_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
