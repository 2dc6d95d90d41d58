#include <set>

#include "peers.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using gnb::ReleaseOrigin;
using testing::HasSubstr;
using testing::IsEmpty;
using RadioCause = CauseRadioNetwork;
using SessionItem = PduSessionResourceSetupItemSuReq;

using GnbLinks = GnbTest;

// TS 38.413 §8.7.1.3.
TEST_F(GnbLinks, SetupIsRetriedAfterTimeToWaitAndThenGivenUp) {
  station.config.max_setup_attempts = 3;
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  EXPECT_EQ(sent.stream, 0);
  station.wait(seconds(5));
  expect<NgSetupRequest>();
  send(NgSetupFailure{Cause::misc(CauseMisc::unspecified), TimeToWait::v20s});
  radio(radio::Setup{.nas = uplink_nas});
  expect_radio<radio::Release>();
  station.wait(seconds(19));
  EXPECT_TRUE(quiet_on_n2());
  station.wait(seconds(100));
  expect<NgSetupRequest>();
  EXPECT_TRUE(quiet_on_n2() && !station->next_deadline());
  EXPECT_EQ(station->link_state(1), gnb::LinkState::failed);
  set_up();
  EXPECT_EQ(station->link_state(1), gnb::LinkState::ready);
}

TEST_F(GnbLinks, TheAmfIsChosenByGuamiThenBySetThenByCapacity) {
  const n1n2::Guami others[] = {{plmn, 1, 2, 4}, {plmn, 9, 9, 9}};
  set_up(guami, 10);
  link = 2;
  set_up(others[0], 20);
  link = 3;
  set_up(others[1], 30);
  const auto chosen = [&](const Opt<Guti>& guti) { return connect(guti), sent.link; };
  EXPECT_EQ(chosen(Guti{guami, 1}), 1U);
  EXPECT_EQ(chosen(Guti{{plmn, 1, 2, 60}, 1}), 2U);
  EXPECT_EQ(chosen(Guti{{plmn, 5, 5, 5}, 1}), 3U);
  EXPECT_EQ(chosen({}), 3U);
}

// §9.3.3.5.
TEST_F(GnbLinks, OnlyTheListedPeerGetsPlmnsInNasOrder) {
  station.config.links = SmallList<gnb::LinkOptions, 16>::of({{2, true}});
  set_up({plmn, 9, 9, 9}, 255);
  EXPECT_THAT(to_hex(sent.bytes), HasSubstr("134001"));
  link = 2;
  nas_order = true;
  set_up();
  EXPECT_THAT(to_hex(sent.bytes), testing::AllOf(HasSubstr("130014"), Not(HasSubstr("134001"))));
  // Its GUAMI was read in that order too, or the first AMF's capacity would win.
  EXPECT_EQ(tai_of(connect(Guti{guami, 1}).user_location_information)->plmn, plmn);
  EXPECT_EQ(sent.link, 2U);
}

TEST_F(GnbLinks, LosingALinkReleasesOnlyItsUes) {
  serve({1});
  link = 2;
  set_up({plmn, 9, 9, 9}, 255);
  const radio::Setup other = {.connection = 1, .nas = uplink_nas};
  station.give(fsm::RadioReceived{.peer = ue + 1, .message = other});
  expect<InitialUeMessage>();
  station.give(fsm::LinkDown{1});
  expect_radio<radio::Release>();
  EXPECT_EQ(station.take<gnb::UeReleased>().at(0).origin, ReleaseOrigin::link_loss);
  EXPECT_EQ(station.take<gnb::TunnelClosed>().size(), 1U);
  EXPECT_TRUE(quiet_on_n2() && quiet_on_radio() && !station->ue(ue) && station->ue(ue + 1));
}

using GnbContexts = GnbTest;

// §8.6.
TEST_F(GnbContexts, NasTravelsBothWaysOnOneStreamThatIsNotZero) {
  set_up();
  const auto initial = connect(Guti{guami, 77});
  EXPECT_EQ(initial.five_g_s_tmsi->five_g_tmsi, 77U);
  const std::uint16_t stream = sent.stream;
  EXPECT_TRUE(stream >= 1 && stream < 4);
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_TRUE(quiet_on_n2());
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
    EXPECT_EQ(tunnels[i].uplink, (gnb::Endpoint{*TransportAddress::parse("198.51.100.1"),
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
  EXPECT_EQ(station->ue_count(), 4U);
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
                               {4, {}, {}, garbage}, {5, {}, {}, without_ambr}};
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
  const PduSessionResourceReleaseCommandTransfer why = {Cause::nas(CauseNas::normal_release)};
  const PduSessionResourceToReleaseItemRelCmd items[] = {{1, why}};
  send_for_ue(
      PduSessionResourceReleaseCommand{.pdu_session_resource_to_release_list_rel_cmd = items});
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{2});
  const auto response = expect<PduSessionResourceReleaseResponse>();
  EXPECT_EQ(sessions_in(response.pdu_session_resource_released_list_rel_res), SessionSet{1});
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
  EXPECT_TRUE(station->ue_count() == 0 && !station->next_deadline());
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
  EXPECT_EQ(station->ue_count(), 0U);
  connect();
  station.wait(seconds(20));
  expect_radio<radio::Release>();
  EXPECT_EQ(station->ue_count(), 0U);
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
  EXPECT_TRUE(quiet_on_n2());
  send_for_ue(context_request({1}));
  const auto failure = expect<InitialContextSetupFailure>();
  EXPECT_EQ(sessions_in(failure.pdu_session_resource_failed_to_setup_list_cxt_fail), SessionSet{1});
  expect<UeContextReleaseRequest>();
  send_nas();
  expect<NasNonDeliveryIndication>();
  EXPECT_TRUE(quiet_on_radio() && quiet_on_n2());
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
  EXPECT_TRUE(quiet_on_n2() && !station->next_deadline());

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

using GnbErrors = GnbTest;

// TS 38.413 §10.6.
TEST_F(GnbErrors, AnInconsistentOrUnknownIdIsIndicatedAndReleased) {
  serve({1});
  send(
      DownlinkNasTransport{.amf_ue_ngap_id = 5, .ran_ue_ngap_id = ran_id, .nas_pdu = downlink_nas});
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_radio_network(), RadioCause::inconsistent_remote_ue_ngap_id);
  EXPECT_TRUE(error.amf_ue_ngap_id == 5U && error.ran_ue_ngap_id == ran_id && sent.stream != 0);
  expect_radio<radio::Release>();
  send(release_command());
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_radio_network(),
            RadioCause::unknown_local_ue_ngap_id);
  EXPECT_EQ(station->ue_count(), 0U);
}

TEST_F(GnbErrors, AMalformedErrorIndicationIsNotAnsweredWithAnother) {
  serve({1});
  station.forget_outputs();
  send_wire(octets("000940ff"));  // TS 38.413 §10.5
  EXPECT_THAT(station.take<fsm::SendBytes>(), testing::IsEmpty());
  for (const char* other : {"000440ff", "200940ff", "00"}) {
    send_wire(octets(other));
    EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
              CauseProtocol::transfer_syntax_error);
  }
}

TEST_F(GnbErrors, OnlyItsOwnAmfsIndicationAboutIdsReleasesAUe) {
  serve({1});
  const ErrorIndication unknown = {
      .amf_ue_ngap_id = amf_id,
      .cause = Cause::radio_network(RadioCause::unknown_local_ue_ngap_id)};
  send_for_ue(ErrorIndication{.cause = Cause::protocol(CauseProtocol::semantic_error)});
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 1U);
  link = 2;
  set_up();
  send_for_ue(unknown);
  send(release_command());
  expect<ErrorIndication>();
  EXPECT_EQ(station->ue_count(), 1U);
  link = 1;
  send(unknown);
  EXPECT_EQ(station.take<gnb::UeReleased>().at(0).origin, ReleaseOrigin::erroneous_id);
  EXPECT_TRUE(quiet_on_n2());
}

// §10.3.4.2, §10.3.5, §10.3.6.
TEST_F(GnbErrors, UnknownMissingAndRepeatedIesAreHandledByCriticality) {
  serve({});
  // Appends an IE to a message of under 128 octets.
  const auto with_ie = [](Wire wire, const std::string& hex) {
    for (const std::uint8_t octet : octets(hex)) wire.push_back(octet);
    wire[3] = static_cast<std::uint8_t>(wire.size() - 4);
    ++wire[6];
    return wire;
  };
  const Wire transport = wire_of(for_ue(DownlinkNasTransport{.nas_pdu = downlink_nas}));
  send_wire(with_ie(transport, "7000 40 01 00"));
  expect_radio<radio::InformationTransfer>();
  EXPECT_TRUE(quiet_on_n2());
  send_wire(with_ie(transport, "7000 80 01 00"));
  expect_radio<radio::InformationTransfer>();
  const auto notice = expect<ErrorIndication>();
  EXPECT_EQ(notice.criticality_diagnostics->procedure_code, 4);
  EXPECT_EQ(notice.criticality_diagnostics->ies_criticality_diagnostics->front().ie_id, 0x7000);

  send_wire(with_ie(wire_of(for_ue(context_request({}))), "7000 00 01 00"));
  EXPECT_EQ(*expect<InitialContextSetupFailure>().cause.as_protocol(),
            CauseProtocol::abstract_syntax_error_reject);
  send_wire(with_ie(transport, "0026 00 02 01 00"));
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
            CauseProtocol::abstract_syntax_error_falsely_constructed_message);
  send_wire(octets("00 04 40 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->ies_criticality_diagnostics->size(),
            3U);
  send_wire(octets("00 f0 00 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->procedure_code, 0xf0);
  EXPECT_TRUE(quiet_on_radio() && station->ue(ue));
}

TEST_F(GnbErrors, NoDamagedMessageLeavesAContextThatCannotBeReleased) {
  set_up();
  std::size_t answered = 0;
  const std::size_t size = wire_of(for_ue(context_request({1}))).size();
  for (std::size_t i = 0; i < size; ++i) {
    connect();
    Wire wire = wire_of(for_ue(context_request({1})));
    wire[i] ^= 0x91;
    send_wire(wire);
    answered += station.take<fsm::SendBytes>().size();
    radio(radio::Release{});
    station.wait(seconds(20));
    ASSERT_EQ(station->ue_count(), 0U) << "octet " << i;
    station.forget_outputs();
  }
  EXPECT_GT(answered, size / 2);
}

TEST_F(GnbContexts, TsharkReadsAllThatTheGnbSends) {
  serve({1});
  const std::uint32_t teid = station->tunnels(ran_id)[0].downlink.teid;
  const SessionItem items[] = {item<SessionItem>(1), item<SessionItem>(2)};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  radio(radio::InformationTransfer{.nas = uplink_nas});
  radio(radio::Release{});
  send_nas();
  send_for_ue(context_request({3}));
  send(release_command());
  send_nas();
  std::vector<tshark::Message> messages;
  for (const fsm::Output& output : station.history()) {
    if (const auto* bytes = output.as<fsm::SendBytes>())
      messages.push_back({"ngap", {bytes->bytes.begin(), bytes->bytes.end()}});
  }
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  const auto frames = tshark::fields(capture.path(), {"ngap.procedureCode", "ngap.NRCellIdentity",
                                                      "ngap.gTP_TEID", "e212.5gstai.mnc"});
  std::string procedures;
  for (const auto& frame : frames) procedures += frame[0] + " ";
  ASSERT_EQ(procedures, "21 15 14 29 46 42 19 14 41 9 ");
  EXPECT_EQ(std::stoull(frames[1][1], nullptr, 0), 0x1234U << 14 | 5);
  EXPECT_EQ(frames[1][3], "410");
  EXPECT_EQ(std::stoul(frames[2][2], nullptr, 16), teid);
}

TEST(GnbConfig, CheckNamesWhatIsWrong) {
  EXPECT_OK(gnb::check(gnb_config()));
  const auto fault = [](void (*spoil)(gnb::Config&)) {
    gnb::Config config = gnb_config();
    spoil(config);
    const Status status = gnb::check(config);
    return status ? "" : status.error().path();
  };
  EXPECT_EQ(fault([](gnb::Config& c) { c.id = 1 << 22; }), "id");
  EXPECT_EQ(fault([](gnb::Config& c) { c.id_bits = 40; }), "id_bits");
  EXPECT_EQ(fault([](gnb::Config& c) { c.cell = 1 << 14; }), "cell");
  EXPECT_EQ(fault([](gnb::Config& c) { c.name[0] = '_'; }), "name");
  EXPECT_EQ(fault([](gnb::Config& c) { c.n3_address = {}; }), "n3_address");
}

}  // namespace
}  // namespace n1n2::test
