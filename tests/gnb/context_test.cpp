// A UE's context and sessions, from setup to release. Bare clauses are of TS 38.413.
#include <set>
#include <vector>

#include "peers.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using RadioCause = CauseRadioNetwork;
using SessionItem = PduSessionResourceSetupItemSuReq;

using GnbContexts = GnbTest;

// §8.6.
TEST_F(GnbContexts, NasTravelsBothWaysOnOneStreamThatIsNotZero) {
  set_up();
  const auto initial = connect(Guti{guami, 77});
  EXPECT_EQ(initial.five_g_s_tmsi->five_g_tmsi, 77U);
  const std::uint16_t stream = sent.stream;
  EXPECT_TRUE(stream >= 1 && stream < 4);
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_TRUE(quiet_to_core());
  send_nas();
  EXPECT_TRUE(expect_radio<radio::InformationTransfer>().nas == Bytes(downlink_nas));
  radio(radio::InformationTransfer{.nas = uplink_nas});
  const auto transport = expect<UplinkNasTransport>();
  EXPECT_EQ(transport.amf_ue_ngap_id, amf_id);
  EXPECT_TRUE(transport.nas_pdu.bytes() == Bytes(uplink_nas));
  EXPECT_EQ(sent.stream, stream);
  EXPECT_FALSE(station->next_deadline());
}

// §8.3.1.2.
TEST_F(GnbContexts, InitialContextSetupStartsSecurityAndOpensTunnels) {
  set_up();
  connect();
  send_for_ue(context_request({1, 2}));
  // The SHA-256 of 32 zero octets.
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "66687aad");
  const auto reconfiguration = expect_radio<radio::Reconfiguration>();
  EXPECT_EQ(reconfiguration.bearers, SessionSet({1, 2}));
  EXPECT_EQ(reconfiguration.nas.size(), 3U);

  const auto items = *expect<InitialContextSetupResponse>().pdu_session_resource_setup_list_cxt_res;
  const std::vector<gnb::Tunnel> tunnels = station->tunnels(ran_id);
  ASSERT_EQ(tunnels.size(), 2U);
  EXPECT_NE(tunnels[0].downlink.teid, tunnels[1].downlink.teid);
  for (std::size_t i = 0; i < 2; ++i) {
    const auto& downlink =
        items[i].pdu_session_resource_setup_response_transfer.as()->dl_qos_flow_per_tnl_information;
    EXPECT_EQ(downlink.up_transport_layer_information.as_gtp_tunnel()->gtp_teid,
              tunnels[i].downlink.teid);
    EXPECT_EQ(downlink.associated_qos_flow_list[0].qos_flow_identifier, 5U);
    EXPECT_EQ(tunnels[i].uplink, (fsm::TunnelEndpoint{*TransportAddress::parse("198.51.100.1"),
                                                      0x100U + tunnels[i].session}));
  }
}

TEST_F(GnbContexts, IdsAndTeidsStayUniqueWherePeersWouldCollide) {
  set_up();
  std::set<std::uint32_t> teids = {0};
  for (const fsm::PeerId peer : {0x1U, 0x1'0001U, 0x100'0001U, 0x100'0000U}) {
    const radio::Setup setup = {.connection = 256, .nas = uplink_nas};
    station.give(fsm::RadioReceived{.peer = peer, .message = setup});
    ran_id = expect<InitialUeMessage>().ran_ue_ngap_id;
    send_for_ue(context_request({0, 1}));
    expect<InitialContextSetupResponse>();
    for (const gnb::Tunnel& tunnel : station->tunnels(ran_id)) teids.insert(tunnel.downlink.teid);
  }
  EXPECT_EQ(station->counts().ues, 4U);
  EXPECT_EQ(teids.size(), 9U);
}

// §8.2.1.4.
TEST_F(GnbContexts, SessionsThatAreActiveRepeatedOrMalformedFailAndTheirNasIsWithheld) {
  serve({1});
  const gnb::Tunnel before = station->tunnels(ran_id)[0];
  const Wire garbage = octets("ff");
  PduSessionResourceSetupRequestTransfer without_ambr = transfer(5);
  without_ambr.pdu_session_aggregate_maximum_bit_rate.reset();
  const SessionItem items[] = {item<SessionItem>(1), item<SessionItem>(2),
                               item<SessionItem>(3), item<SessionItem>(3),
                               {4, {}, {}, garbage}, {5, {}, {1}, without_ambr}};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto response = expect<PduSessionResourceSetupResponse>();
  EXPECT_EQ(sessions_in(response.pdu_session_resource_setup_list_su_res), SessionSet{2});
  const auto failed = *response.pdu_session_resource_failed_to_setup_list_su_res;
  EXPECT_EQ(sessions_in(failed), SessionSet({1, 3, 4, 5}));
  EXPECT_EQ(
      *failed[0].pdu_session_resource_setup_unsuccessful_transfer.as()->cause.as_radio_network(),
      RadioCause::multiple_pdu_session_id_instances);
  const auto reconfiguration = expect_radio<radio::Reconfiguration>();
  EXPECT_EQ(reconfiguration.bearers, SessionSet({1, 2}));
  EXPECT_EQ(reconfiguration.nas.size(), 1U);
  EXPECT_EQ(station->tunnels(ran_id)[0], before);
}

// §8.2.2.2.
TEST_F(GnbContexts, ReleasingASessionRemovesItsBearer) {
  serve({1, 2});
  release_session(1);
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{2});
  const auto response = expect<PduSessionResourceReleaseResponse>();
  EXPECT_EQ(sessions_in(response.pdu_session_resource_released_list_rel_res), SessionSet{1});
}

// §8.2.1.2, §8.2.1.4.
TEST_F(GnbContexts, SessionsOfEveryTypeAreAdmittedWithinTheLimitsAndWithTheirSoundFlows) {
  station.config.max_sessions_per_ue = 5;
  serve({});
  const NonDynamic5qiDescriptor voice = {.five_qi = 1};
  const QosFlowSetupRequestItem sound = transfer(1).qos_flow_setup_request_list[0];
  const QosFlowSetupRequestItem twice = {7, sound.qos_flow_level_qos_parameters};
  const QosFlowSetupRequestItem flows[] = {
      sound, twice, twice, {2, {QosCharacteristics::non_dynamic_5qi(voice), {8}}}};
  List<SessionItem> items = arena.list<SessionItem>({item<SessionItem>(9)});
  items.edit(arena)[0].s_nssai.sst = 2;
  for (std::uint8_t id = 0; id < 6; ++id) {
    PduSessionResourceSetupRequestTransfer wanted = transfer(id);
    wanted.pdu_session_type = static_cast<PduSessionType>(id % 5);
    wanted.qos_flow_setup_request_list = flows;
    items.append(arena, {id, {}, {1}, arena.keep(wanted)});
  }
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto response = expect<PduSessionResourceSetupResponse>();
  std::vector<RadioCause> causes;
  for (const auto& failed : *response.pdu_session_resource_failed_to_setup_list_su_res)
    causes.push_back(
        radio_cause(failed.pdu_session_resource_setup_unsuccessful_transfer.as()->cause));
  const auto& first = response.pdu_session_resource_setup_list_su_res->front();
  for (const auto& flow :
       *first.pdu_session_resource_setup_response_transfer.as()->qos_flow_failed_to_setup_list)
    causes.push_back(radio_cause(flow.cause));
  EXPECT_EQ(causes,
            (std::vector{RadioCause::slice_not_supported, RadioCause::radio_resources_not_available,
                         RadioCause::multiple_qos_flow_id_instances,
                         RadioCause::multiple_qos_flow_id_instances,
                         RadioCause::invalid_qos_combination}));
  const std::vector<gnb::Tunnel> tunnels = station->tunnels(ran_id);
  ASSERT_EQ(tunnels.size(), 5U);
  EXPECT_TRUE(tunnels[1].type == gnb::SessionType::ipv6 &&
              tunnels[3].type == gnb::SessionType::ethernet);
  EXPECT_THAT(tunnels[4].qfis, testing::ElementsAre(5));
}

// §8.2.3.
TEST_F(GnbContexts, FlowsAreAddedChangedAndReleasedAndOnlySuccessPassesTheNasOn) {
  using Change = QosFlowAddOrModifyRequestItem;
  serve({1});
  const QosFlowLevelQosParameters qos =
      transfer(1).qos_flow_setup_request_list[0].qos_flow_level_qos_parameters;
  const auto change = [&](std::initializer_list<Change> changes, int released = 0) {
    PduSessionResourceModifyRequestTransfer request;
    if (changes.size() != 0) request.qos_flow_add_or_modify_request_list = arena.list(changes);
    if (released != 0) {
      request.qos_flow_to_release_list = arena.list<QosFlowWithCauseItem>(
          {{static_cast<QosFlowIdentifier>(released), release_command().cause}});
    }
    return modify(1, request);
  };
  const auto response = change({{9, qos}, {2, qos}, {5, qos}, {3}});
  const auto& result = *response.pdu_session_resource_modify_list_mod_res->front()
                            .pdu_session_resource_modify_response_transfer.as();
  EXPECT_EQ(result.qos_flow_add_or_modify_response_list->size(), 3U);
  EXPECT_EQ(result.qos_flow_failed_to_add_or_modify_list->front().qos_flow_identifier, 3U);
  EXPECT_THAT(only<gnb::TunnelModified>().tunnel.qfis, testing::ElementsAre(2, 5, 9));
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().nas.size(), 1U);

  EXPECT_EQ(radio_cause(change({{9, qos}}, 9)), RadioCause::multiple_qos_flow_id_instances);
  EXPECT_EQ(radio_cause(modify(2, {})), RadioCause::unknown_pdu_session_id);
  EXPECT_TRUE(quiet_on_radio());
  change({}, 5);
  change({}, 2);
  EXPECT_EQ(radio_cause(change({}, 9)), RadioCause::invalid_qos_combination);
  EXPECT_THAT(station->tunnels(ran_id)[0].qfis, testing::ElementsAre(9));

  const GtpTunnel downlink = {Bits::of(0xc0000201, 32), station->tunnels(ran_id)[0].downlink.teid};
  const UlNguUpTnlModifyItem moves[] = {
      {transfer(7).ul_ngu_up_tnl_information, UpTransportLayerInformation::gtp_tunnel(downlink)}};
  modify(1, {.ul_ngu_up_tnl_modify_list = moves});
  EXPECT_EQ(station->tunnels(ran_id)[0].uplink.teid, 0x107U);
}

// §8.2.4.
TEST_F(GnbContexts, ADroppedSessionIsNotified) {
  serve({1, 2});
  station.give(gnb::DropSession{ue, 1});
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{2});
  EXPECT_EQ(sessions_in(expect<PduSessionResourceNotify>().pdu_session_resource_released_list_not),
            SessionSet{1});
  EXPECT_TRUE(refuses(gnb::DropSession{ue, 1}) && refuses(gnb::DropSession{ue + 1, 2}));
}

TEST_F(GnbContexts, OnlyAnActiveFlowsQosIsNotified) {
  serve({1});
  const std::uint8_t qfi = station->tunnels(ran_id)[0].qfis[0];
  station.give(gnb::NotifyQos{ue, 1, qfi});
  EXPECT_EQ(sessions_in(expect<PduSessionResourceNotify>().pdu_session_resource_notify_list),
            SessionSet{1});
  EXPECT_TRUE(refuses(gnb::NotifyQos{ue, 2, qfi}) && refuses(gnb::NotifyQos{ue, 1, 63}));
}

// §8.3.4.
TEST_F(GnbContexts, AContextTakesANewKeyAndANewIdOrRefusesBoth) {
  serve({1});
  SecurityKey key;
  key.fill(1);
  send_for_ue(UeContextModificationRequest{.security_key = key, .new_amf_ue_ngap_id = 4});
  EXPECT_EQ(expect<UeContextModificationResponse>().amf_ue_ngap_id, 4U);
  // The SHA-256 of 32 octets of 1.
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "72cd6e84");
  send(ErrorIndication{.amf_ue_ngap_id = amf_id,
                       .cause = because(RadioCause::unknown_local_ue_ngap_id)});
  amf_id = 4;
  station.give(gnb::Suspend{ue});
  send_for_ue(UeContextModificationRequest{.security_key = key, .new_amf_ue_ngap_id = 5});
  expect<UeContextModificationFailure>();
  EXPECT_EQ(station->ue(ue)->amf_ue_ngap_id, 4U);
}

// §8.3.1.2, §8.3.1.4.
TEST_F(GnbContexts, AnUnauthenticatedEmergencyNeedsNia0AndGetsNoIntegrity) {
  set_up();
  radio(radio::Setup{.cause = radio::EstablishmentCause::emergency, .nas = uplink_nas});
  const auto initial = expect<InitialUeMessage>();
  EXPECT_EQ(initial.rrc_establishment_cause, RrcEstablishmentCause::emergency);
  ran_id = initial.ran_ue_ngap_id;
  InitialContextSetupRequest request = context_request({1});
  const Bits none = Bits::of(0, 16);
  request.ue_security_capabilities = {none, none, none, none};
  station.config.integrity = {security::IntegrityAlgorithm::nia2};
  send_for_ue(request);
  EXPECT_EQ(radio_cause(expect<InitialContextSetupFailure>().cause),
            RadioCause::encryption_and_or_integrity_protection_algorithms_not_supported);
  station.config.integrity = {security::IntegrityAlgorithm::nia0};
  send_for_ue(context_request({1}));
  expect<InitialContextSetupFailure>();
  send_for_ue(request);
  EXPECT_TRUE(expect<InitialContextSetupResponse>().pdu_session_resource_setup_list_cxt_res);
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "00000000");

  const SecurityIndication indications[] = {
      {IntegrityProtectionIndication::required, ConfidentialityProtectionIndication::not_needed},
      {IntegrityProtectionIndication::preferred, ConfidentialityProtectionIndication::preferred}};
  PduSessionResourceSetupRequestTransfer wanted[] = {transfer(2), transfer(3)};
  for (std::size_t i = 0; i < 2; ++i) wanted[i].security_indication = indications[i];
  const SessionItem items[] = {{2, {}, {1}, wanted[0]}, {3, {}, {1}, wanted[1]}};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto done =
      *expect<PduSessionResourceSetupResponse>().pdu_session_resource_setup_list_su_res;
  ASSERT_EQ(sessions_in(done), SessionSet{3});
  EXPECT_EQ(done[0]
                .pdu_session_resource_setup_response_transfer.as()
                ->security_result->integrity_protection_result,
            IntegrityProtectionResult::not_performed);
}

using GnbRelease = GnbTest;

// §8.3.2, §8.3.3.
TEST_F(GnbRelease, TheRequestAndTheCompleteNameTheActiveSessions) {
  serve({2, 4});
  station.give(gnb::RequestRelease{ue});
  const auto request = expect<UeContextReleaseRequest>();
  EXPECT_EQ(active_sessions(request), SessionSet({2, 4}));
  EXPECT_EQ(*request.cause.as_radio_network(), RadioCause::user_inactivity);
  const std::size_t first = station.history().size();
  send(release_command());
  EXPECT_NE(station.history()[first].as<fsm::SendRadio>(), nullptr);
  EXPECT_FALSE(expect_radio<radio::Release>().suspend);
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet({2, 4}));
  EXPECT_TRUE(station->counts().ues == 0 && !station->next_deadline());
}

TEST_F(GnbRelease, AnInactiveUeIsReleasedAtOnceAndIsNotTold) {
  serve({2, 4, 5, 6});
  station.give(gnb::Suspend{ue});
  EXPECT_TRUE(expect_radio<radio::Release>().suspend);
  send(UeContextReleaseCommand{UeNgapIds::amf_ue_ngap_id(amf_id), release_command().cause});
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet({2, 4, 5, 6}));
  EXPECT_TRUE(quiet_on_radio());
  radio(radio::ResumeRequest{});
  EXPECT_FALSE(expect_radio<radio::ResumeFailed>().fallback);
}

TEST_F(GnbRelease, NoContextWaitsForEver) {
  serve({1});
  station.give(gnb::RequestRelease{ue});
  expect<UeContextReleaseRequest>();
  station.wait(seconds(10));
  expect_radio<radio::Release>();
  EXPECT_EQ(station->counts().ues, 0U);
  connect();
  station.wait(seconds(20));
  expect_radio<radio::Release>();
  EXPECT_EQ(station->counts().ues, 0U);
}

TEST_F(GnbRelease, AUeThatComesBackLeavesItsOldContextToBeReleased) {
  serve({1});
  const UeContextReleaseCommand old = release_command();
  ++connection;
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_EQ(*expect<UeContextReleaseRequest>().cause.as_radio_network(),
            RadioCause::radio_connection_with_ue_lost);
  const std::uint32_t newer = expect<InitialUeMessage>().ran_ue_ngap_id;
  send(old);
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet{1});
  EXPECT_TRUE(quiet_on_radio());
  EXPECT_EQ(station->ue(ue)->ran_ue_ngap_id, newer);
}

// §8.3.1.3, §8.6.4.
TEST_F(GnbRelease, AUeThatLeavesBeforeTheAmfAnswersIsReportedThen) {
  set_up();
  connect();
  radio(radio::Release{});
  EXPECT_TRUE(quiet_to_core());
  send_for_ue(context_request({1}));
  const auto failure = expect<InitialContextSetupFailure>();
  EXPECT_EQ(sessions_in(failure.pdu_session_resource_failed_to_setup_list_cxt_fail), SessionSet{1});
  expect<UeContextReleaseRequest>();
  send_for_ue(context_request({}));
  expect<InitialContextSetupFailure>();
  send_nas();
  expect<NasNonDeliveryIndication>();
  EXPECT_TRUE(quiet_on_radio() && quiet_to_core());
}

using GnbInactive = GnbTest;

// TS 23.502 §4.8.2.
TEST_F(GnbInactive, DownlinkNasWaitsForThePagedUeOrIsReturned) {
  serve({1});
  station.give(gnb::Suspend{ue});
  expect_radio<radio::Release>();
  send_nas();
  send_nas();
  expect_radio<radio::Paging>();
  radio(radio::ResumeRequest{});
  EXPECT_EQ(expect_radio<radio::Resume>().bearers, SessionSet{1});
  for (int i = 0; i < 2; ++i)
    EXPECT_TRUE(expect_radio<radio::InformationTransfer>().nas == Bytes(downlink_nas));
  EXPECT_TRUE(quiet_to_core() && !station->next_deadline());

  station.give(gnb::Suspend{ue});
  send_nas();
  station.wait(seconds(4));
  expect<NasNonDeliveryIndication>();
  EXPECT_EQ(*expect<UeContextReleaseRequest>().cause.as_radio_network(),
            RadioCause::ue_in_rrc_inactive_state_not_reachable);
}

TEST_F(GnbInactive, AUeWithoutAsSecurityIsNeitherSuspendedNorGivenBearers) {
  set_up();
  connect();
  const SessionItem items[] = {item<SessionItem>(1)};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  EXPECT_FALSE(expect<PduSessionResourceSetupResponse>().pdu_session_resource_setup_list_su_res);
  station.give(gnb::Suspend{ue});
  EXPECT_TRUE(quiet_on_radio());
}

}  // namespace
}  // namespace n1n2::test
