// A real eNB and a real gNB, between which the tests play the UE and both cores.
#include <n1n2/fsm/key_check.h>
#include <n1n2/gnb.h>
#include <n1n2/interworking.h>
#include <n1n2/ngap.h>
#include <n1n2/security/keys.h>

#include "peers.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using fsm::seconds;
using interworking::qfi_bit;
using Outcome = enb::HandoverOutcome;
using RadioCause = s1ap::CauseRadioNetwork;

constexpr fsm::PeerId enb_peer = 1;
constexpr fsm::PeerId gnb_peer = 2;
constexpr security::Key256 next_hop = {7, 7, 7};
const Wire nas_container = octets("0102030422 2b 0000");
const Wire sequence_number = octets("05");

class SystemHandover : public EnbTest {
 protected:
  SystemHandover() {
    station.config.pci = 17;
    station.config.neighbours = {gnb::as_neighbour(gnb_peer, nr.station.config)};
    nr.station.config.neighbours = {enb::as_neighbour(enb_peer, station.config)};
    EXPECT_TRUE(enb::check(station.config) && gnb::check(nr.station.config));
    serve({5, 7});
    nr.station.give(fsm::LinkUp{.link = 1});
    nr.expect<ngap::NgSetupRequest>();
    const ngap::SliceSupportItem slices[] = {{.s_nssai = {.sst = 1}}};
    const ngap::ServedGuamiItem guamis[] = {{{plmn}}};
    const ngap::PlmnSupportItem plmns[] = {{plmn, slices}};
    nr.send(ngap::NgSetupResponse{
        .amf_name = "amf", .served_guami_list = guamis, .plmn_support_list = plmns});
    nr.connection = connection;
  }

  s1ap::HandoverRequired require() {
    station.give(enb::HandOver{ue, gnb_peer});
    return expect<s1ap::HandoverRequired>();
  }
  /// Session 5 has the flows 15 and 17, the second with a 5QI of 5.
  ngap::HandoverRequest relay(const s1ap::HandoverRequired& required) {
    const auto flow = [&](std::uint8_t qfi, std::uint8_t five_qi) {
      const auto& descriptor = arena.keep(ngap::NonDynamic5qiDescriptor{.five_qi = five_qi});
      return ngap::QosFlowSetupRequestItem{
          qfi, {ngap::QosCharacteristics::non_dynamic_5qi(descriptor), {8}}, qfi - 10};
    };
    const auto& transfer = arena.keep(ngap::PduSessionResourceSetupRequestTransfer{
        .pdu_session_aggregate_maximum_bit_rate =
            arena.keep(ngap::PduSessionAggregateMaximumBitRate{1000, 1000}),
        .ul_ngu_up_tnl_information =
            ngap::UpTransportLayerInformation::gtp_tunnel(arena.keep(ngap::GtpTunnel{sgw(), 1})),
        .qos_flow_setup_request_list = arena.list({flow(15, 9), flow(17, 5)})});
    const Bits aes = Bits::of(0x4000, 16);
    return {
        .amf_ue_ngap_id = ++amf_id,
        .handover_type = ngap::HandoverType::eps_to_5gs,
        .cause = ngap::Cause::misc(ngap::CauseMisc::unspecified),
        .ue_security_capabilities = {aes, aes, aes, aes},
        .security_context = {0, next_hop},
        .new_security_context_ind = ngap::NewSecurityContextInd{},
        .nasc = ngap::NasPdu(nas_container),
        .pdu_session_resource_setup_list_ho_req =
            arena.list<ngap::PduSessionResourceSetupItemHoReq>({{5, {1}, transfer}}),
        .allowed_nssai = arena.list<ngap::AllowedNssaiItem>({{.s_nssai = {.sst = 1}}}),
        .source_to_target_transparent_container = required.source_to_target_transparent_container,
        .guami = {plmn}};
  }
  s1ap::HandoverCommand admit(const ngap::HandoverRequest& request) {
    nr.send(request);
    acknowledge = nr.expect<ngap::HandoverRequestAcknowledge>();
    return {.handover_type = s1ap::HandoverType::eps_to_5gs,
            .target_to_source_transparent_container =
                acknowledge.target_to_source_transparent_container};
  }
  radio::MobilityCommand send_to_gnb() {
    send_for_ue(admit(relay(require())));
    return expect_radio<radio::MobilityCommand>();
  }
  void arrive_at_gnb(const radio::MobilityCommand& command) {
    const auto key =
        security::derive_target_kgnb(station.crypto(), next_hop, command.pci, command.arfcn);
    nr.radio(radio::HandoverComplete{.key_check = radio::key_check(station.crypto(), key)});
    nr.expect<ngap::HandoverNotify>();
    send(release_command(s1ap::Cause::radio_network(RadioCause::successful_handover)));
    expect<s1ap::UeContextReleaseComplete>();
  }

  /// With the UE at the gNB, the MME's request for the way back.
  s1ap::HandoverRequest ask_back(const SessionSet& bearers = {5, 7}) {
    if (!nr.station->ue(ue)) arrive_at_gnb(send_to_gnb());
    station.forget_outputs();
    nr.station.give(gnb::HandOver{.ue = ue, .target = enb_peer, .for_voice = true});
    required_back = nr.expect<ngap::HandoverRequired>();
    s1ap::HandoverRequest request = {
        .mme_ue_s1ap_id = ++mme_id,
        .handover_type = s1ap::HandoverType::fivegs_to_eps,
        .cause = s1ap::Cause::misc(s1ap::CauseMisc::unspecified),
        .source_to_target_transparent_container =
            required_back.source_to_target_transparent_container,
        .ue_security_capabilities = context_request({}).ue_security_capabilities,
        .security_context = {2, next_hop}};
    for (const std::uint8_t id : bearers) {
      const std::uint8_t qci = id == 5 ? 9 : 1;
      request.e_rab_to_be_setup_list_ho_req.append(arena, {id, sgw(), id, {qci, {8}}});
    }
    return request;
  }
  s1ap::HandoverRequestAcknowledge admit_back(const s1ap::HandoverRequest& request) {
    send(request);
    const auto answer = expect<s1ap::HandoverRequestAcknowledge>();
    ran_id = answer.enb_ue_s1ap_id;
    return answer;
  }
  Outcome outcome() { return only<enb::HandoverEnded>().outcome; }

  StationScript<gnb::Gnb, gnb::Config, ngap::Pdu> nr{
      {.tai = {plmn, 0x10007}, .n3_address = *TransportAddress::parse("192.0.2.2"), .pci = 501},
      false};
  std::uint64_t amf_id = 0x20;
  ngap::HandoverRequestAcknowledge acknowledge;
  ngap::HandoverRequired required_back;
};

TEST_F(SystemHandover, AUeGoesToTheGnbAndBackAndTsharkReadsEveryContainer) {
  nr.station.config.unsupported_5qis = {std::uint8_t{5}};
  const radio::MobilityCommand there = send_to_gnb();
  EXPECT_TRUE(there.gnb == gnb_peer && there.pci == 501 && there.tai.tac == 0x10007 &&
              there.bearers == SessionSet{5} &&
              to_hex(there.nas_container) == to_hex(nas_container));
  EXPECT_EQ(interworking::read_items(there.items, arena)->flows[0],
            (interworking::SessionFlows{5, qfi_bit(15)}));
  const auto* transfer =
      acknowledge.pdu_session_resource_admitted_list[0].handover_request_acknowledge_transfer.as();
  EXPECT_TRUE(transfer->dl_forwarding_up_tnl_information &&
              transfer->qos_flow_failed_to_setup_list->front().qos_flow_identifier == 17);
  send_nas();
  EXPECT_EQ(radio_cause(expect<s1ap::NasNonDeliveryIndication>().cause),
            RadioCause::s1_inter_system_handover_triggered);
  arrive_at_gnb(there);
  EXPECT_TRUE(outcome() == Outcome::completed && is_empty());

  const s1ap::HandoverRequest request = ask_back();
  EXPECT_TRUE(required_back.handover_type == ngap::HandoverType::fivegs_to_eps &&
              required_back.target_id.as_target_enb_id()->selected_eps_tai.eps_tac == 7);
  const auto answer = admit_back(request);
  EXPECT_EQ(answer.e_rab_failed_to_setup_list_ho_req_ack->front().e_rab_id, 7);
  const ngap::HandoverCommand order = {
      .amf_ue_ngap_id = amf_id,
      .ran_ue_ngap_id = required_back.ran_ue_ngap_id,
      .handover_type = ngap::HandoverType::fivegs_to_eps,
      .nas_security_parameters_from_ngran = Bytes(sequence_number),
      .target_to_source_transparent_container = answer.target_to_source_transparent_container};
  nr.send(order);
  const auto back = nr.expect_radio<radio::MobilityCommand>();
  EXPECT_TRUE(back.gnb == enb_peer && back.ncc == 2 && back.bearers == SessionSet{5} &&
              to_hex(back.nas_container) == "05" && nr.quiet_to_core());
  const auto key = security::derive_target_kenb(station.crypto(), next_hop, 17, 1850);
  radio(radio::HandoverComplete{.key_check = radio::key_check(station.crypto(), key)});
  expect<s1ap::HandoverNotify>();
  EXPECT_TRUE(station->ue(ue)->bearers == SessionSet{5} && !station->next_deadline());

  // tshark opens a container only in a message that has the handover's type.
  std::vector<tshark::Message> messages = {{"s1ap", wire_of(request)},
                                           {"s1ap", wire_of(answer)},
                                           {"ngap", nr.wire_of(required_back)},
                                           {"ngap", nr.wire_of(order)}};
  send_for_ue(admit(relay(require())));
  for (const auto& [protocol, history] :
       {std::pair{"s1ap", &station.history()}, std::pair{"ngap", &nr.station.history()}}) {
    for (const fsm::Output& output : *history) {
      if (const auto* message = output.as<fsm::SendBytes>())
        messages.push_back({protocol, {message->bytes.begin(), message->bytes.end()}});
    }
  }
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path()), testing::IsEmpty());
  const std::string text = tshark::output(capture.path(), {"-V", "-c", "4"});
  EXPECT_NE(text.find("handoverPreparationInformation-r8"), std::string::npos);
  EXPECT_NE(text.find("rrcConnectionReconfiguration-r8"), std::string::npos);
}

TEST_F(SystemHandover, SessionContextsTakeEitherRouteButOnlyWithTheCarriers) {
  const interworking::Carriers carriers = {.enabled = true};
  const Wire context(300, 0x2e);
  const Bytes contexts[] = {context};
  const Bytes items = *interworking::write_items({.contexts = contexts}, arena);
  for (const bool enabled : {false, true}) {
    station.config.carriers.enabled = nr.station.config.carriers.enabled = enabled;
    ngap::HandoverRequest request = relay(require());
    EXPECT_OK(interworking::put_in_protocol_ie(request, items, carriers, arena));
    s1ap::HandoverCommand command = admit(request);
    command.mme_ue_s1ap_id = mme_id;
    command.enb_ue_s1ap_id = ran_id;
    EXPECT_OK(interworking::put_in_protocol_ie(command, items, carriers, arena));
    send(command);
    const auto order = expect_radio<radio::MobilityCommand>();
    EXPECT_EQ(interworking::read_items(order.items, arena)->contexts.size(), enabled ? 1U : 0U);
    EXPECT_EQ(order.alongside.size(), enabled ? items.size() : 0);
    serve({5});
    nr.connection = connection;
  }
}

TEST_F(SystemHandover, TheUeStaysIfThePreparationFailsOrIsCalledOff) {
  EXPECT_TRUE(refuses(enb::HandOver{ue, 99}) && refuses(enb::CancelHandover{ue}));
  ngap::HandoverRequest without_keys = relay(require());
  EXPECT_TRUE(refuses(enb::HandOver{ue, gnb_peer}));
  without_keys.nasc.reset();
  nr.send(without_keys);
  nr.expect<ngap::HandoverFailure>();
  send_for_ue(s1ap::HandoverPreparationFailure{
      .cause = s1ap::Cause::radio_network(RadioCause::unknown_target_id)});
  EXPECT_EQ(only<enb::HandoverEnded>().cause.view(), "unknown_target_id");

  const s1ap::HandoverCommand late = admit(relay(require()));
  station.give(enb::CancelHandover{ue});
  expect<s1ap::HandoverCancel>();
  send_for_ue(s1ap::HandoverCancelAcknowledge{});
  EXPECT_EQ(outcome(), Outcome::cancelled);

  require();
  send_for_ue(late);
  station.wait(seconds(10));
  EXPECT_EQ(radio_cause(expect<s1ap::HandoverCancel>().cause), RadioCause::ts1_reloc_prep_expiry);
  EXPECT_EQ(outcome(), Outcome::timed_out);

  require();
  send_for_ue(s1ap::HandoverCommand{.target_to_source_transparent_container = sequence_number});
  expect<s1ap::HandoverCancel>();
  EXPECT_TRUE(quiet_on_radio() && station->ue(ue)->bearers == (SessionSet{5, 7}));
}

TEST_F(SystemHandover, AnERabsSetupFailsDuringItAndAReleaseCancelsIt) {
  require();
  const s1ap::ERabToBeSetupItemBearerSuReq added[] = {item<s1ap::ERabToBeSetupItemBearerSuReq>(8)};
  send_for_ue(s1ap::ERabSetupRequest{.e_rab_to_be_setup_list_bearer_su_req = added});
  EXPECT_FALSE(expect<s1ap::ERabSetupResponse>().e_rab_setup_list_bearer_su_res);
  const s1ap::ERabItem released[] = {{7, release_command().cause}};
  send_for_ue(s1ap::ERabReleaseCommand{.e_rab_to_be_released_list = released});
  expect<s1ap::HandoverCancel>();
  expect<s1ap::ERabReleaseResponse>();
  send_for_ue(s1ap::HandoverCancelAcknowledge{});
  require();
  radio(radio::Release{});
  expect<s1ap::HandoverCancel>();
  expect<s1ap::UeContextReleaseRequest>();
  send(release_command());
  EXPECT_TRUE(is_empty());
}

TEST_F(SystemHandover, ASourceThatIsNotReleasedAsksForIt) {
  send_to_gnb();
  station.wait(seconds(10));
  EXPECT_EQ(radio_cause(expect<s1ap::UeContextReleaseRequest>().cause),
            RadioCause::ts1_reloc_overall_expiry);
}

TEST_F(SystemHandover, ATargetRefusesWhatItCannotServeAndGivesUpAUeThatDoesNotComeWithItsKey) {
  s1ap::HandoverRequest request = ask_back({7});
  send(request);
  EXPECT_EQ(radio_cause(expect<s1ap::HandoverFailure>().cause),
            RadioCause::invalid_qos_combination);
  request.e_rab_to_be_setup_list_ho_req.edit(arena)[0].e_rab_level_qos_parameters.qci = 9;
  request.handover_type = s1ap::HandoverType::intralte;
  send(request);
  expect<s1ap::HandoverFailure>();
  EXPECT_TRUE(is_empty());

  request.handover_type = s1ap::HandoverType::fivegs_to_eps;
  admit_back(request);
  station.wait(seconds(15));
  expect<s1ap::UeContextReleaseRequest>();
  send(release_command());
  expect<s1ap::UeContextReleaseComplete>();
  admit_back(request);
  radio(radio::HandoverComplete{});
  expect_radio<radio::Release>();
  expect<s1ap::UeContextReleaseRequest>();
}

}  // namespace
}  // namespace n1n2::test
