#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "network.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using nas5gs::SmCause;
using services::N1N2MessageTransfer;
using services::Problem;
using services::SmContextCreated;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

class Establishment : public Network {
 protected:
  void begin() {
    start();
    flow();
  }
  /// The cause of the Reject in the answer to this call.
  SmCause rejection(fsm::Token token) {
    flow();
    const auto* problem = reply_to<Problem>(token);
    if (problem == nullptr || !problem->n1_sm_message) return {};
    const auto reject = read<nas5gs::PduSessionEstablishmentReject>(*problem->n1_sm_message);
    EXPECT_EQ(reject.pti, 7);
    return reject.cause;
  }
  nas5gs::PduSessionEstablishmentAccept last_accept() {
    return read<nas5gs::PduSessionEstablishmentAccept>(
        *calls<N1N2MessageTransfer>().at(calls<N1N2MessageTransfer>().size() - 1).n1_sm_message);
  }
};

// TS 23.502 §4.3.2.2.1.
TEST_F(Establishment, GoesFromTheRequestToATunnel) {
  begin();
  const fsm::Token token = create(5);
  ASSERT_THAT(calls<services::GetSessionManagementData>(), SizeIs(1));
  flow();
  ASSERT_NE(reply_to<SmContextCreated>(token), nullptr);
  EXPECT_EQ(reply_to<SmContextCreated>(token)->sm_context_ref, session(5).sm_context_ref);
  EXPECT_EQ(session(5).up_cnx_state, UpCnxState::activating);
  EXPECT_EQ(downlink(5), "buffered");
  EXPECT_FALSE(last_accept().cause);
  EXPECT_FALSE(last_accept().extended_protocol_configuration_options);

  EXPECT_EQ(update(setup_response(5, gnb1)).up_cnx_state, UpCnxState::activated);
  EXPECT_EQ(downlink(5), "gnb1");
  EXPECT_EQ(session(5).cn_tunnel, upf->sessions().at(0).uplink);
  EXPECT_FALSE(smf->next_deadline() || upf->next_deadline());
  EXPECT_THAT(outputs<fsm::Discarded>(), IsEmpty());
}

// TS 24.501 §9.11.4.13, and §6.4.1.3 for the cause.
TEST_F(Establishment, N1N2AndN4AgreeOnQfiRatesAndAddressesAsTsharkReadsThem) {
  begin();
  create(5, "93 7b0004 80 000d00");
  flow();
  const N1N2MessageTransfer transfer = calls<N1N2MessageTransfer>().at(0);
  const ngap::PduSessionResourceSetupItemSuReq items[] = {
      {.pdu_session_id = 5,
       .pdu_session_nas_pdu = *transfer.n1_sm_message,
       .pdu_session_resource_setup_request_transfer = transfer.n2_sm_info->bytes}};
  const tshark::Capture capture({{"ngap", wire_of(ngap::PduSessionResourceSetupRequest{
                                              .pdu_session_resource_setup_list_su_req = items})},
                                 {"pfcp", pfcp_sent.at(2)},
                                 {"pfcp", pfcp_sent.at(3)}});
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(
      tshark::fields(capture.path(), {"nas_5gs.sm.5gsm_cause", "nas_5gs.sm.pdu_addr_inf_ipv4",
                                      "nas_5gs.sm.qfi", "nas_5gs.sm.5qi", "nas_5gs.sm.dqr",
                                      "gsm_a.gm.sm.pco.dns.ipv4", "ngap.qosFlowIdentifier",
                                      "ngap.fiveQI", "ngap.pDUSessionAggregateMaximumBitRateDL",
                                      "ngap.TransportLayerAddressIPv4", "ngap.gTP_TEID"})[0],
      ElementsAre("50", "10.45.0.2", "1,1", "8", "1", "192.0.2.53,192.0.2.54", "1", "8",
                  "200000000", "198.51.100.30", "00000001"));
  const auto n4_fields =
      tshark::fields(capture.path(), {"pfcp.qfi_value", "pfcp.ue_ip_addr_ipv4", "pfcp.dl_mbr",
                                      "pfcp.f_teid.ipv4_addr", "pfcp.f_teid.teid"});
  EXPECT_THAT(n4_fields[1], ElementsAre("0x01,0x01", "10.45.0.2,10.45.0.2", "200000", "", ""));
  EXPECT_THAT(n4_fields[2], ElementsAre("", "", "", "198.51.100.30", "0x00000001"));
  EXPECT_EQ(*nas5gs::to_bits_per_second(last_accept().session_ambr.downlink), 200'000'000);
  EXPECT_EQ(nas5gs::to_snssai(*last_accept().s_nssai), slice);
  EXPECT_EQ(last_accept().dnn, dnn);
}

// TS 24.501 §9.11.4.14.
TEST_F(Establishment, ARateThatNasCannotStateIsLoweredOnEveryInterface) {
  subscription.session_ambr.downlink = 65'537'000;
  begin();
  create(1);
  flow();
  EXPECT_EQ(*nas5gs::to_bits_per_second(last_accept().session_ambr.downlink), 65'536'000);
  const auto n2 = read<ngap::PduSessionResourceSetupRequestTransfer>(
      calls<N1N2MessageTransfer>().at(0).n2_sm_info->bytes);
  EXPECT_EQ(n2.pdu_session_aggregate_maximum_bit_rate->pdu_session_aggregate_maximum_bit_rate_dl,
            65'536'000);
  const auto n4_request = read<pfcp::SessionEstablishmentRequest>(pfcp_sent.at(2));
  EXPECT_EQ(n4_request.create_qer[0].maximum_bitrate->downlink_kbps, 65'536);
}

// RFC 1877.
TEST_F(Establishment, DnsServersAreGivenByIpcpToo) {
  begin();
  create(1, "91 7b0014 80 8021 10 012a0010 810600000000 830600000000");
  flow();
  EXPECT_THAT(last_accept().extended_protocol_configuration_options->bytes(),
              testing::ElementsAreArray(octets("80 8021 10 032a0010 8106c0000235 8306c0000236")));
}

// TS 24.501 §6.4.1.4.1.
TEST_F(Establishment, ARequestThatCannotBeMetIsRejectedWithItsCause) {
  smf_config.data_networks[0].s_nssai = slice;
  begin();
  EXPECT_EQ(rejection(create(1, "92")), SmCause::pdu_session_type_ipv4_only_allowed);
  EXPECT_EQ(rejection(create(1, "95")), SmCause::unknown_pdu_session_type);
  EXPECT_EQ(rejection(create(1, "91 a3")), SmCause::not_supported_ssc_mode);
  EXPECT_EQ(rejection(create(16)), SmCause::invalid_pdu_session_identity);
  EXPECT_EQ(rejection(create_with(2, octets("2e0107c1ffff"))),
            SmCause::invalid_pdu_session_identity);
  EXPECT_EQ(rejection(create_with(1, octets("2e0107c1"))), SmCause::invalid_mandatory_information);
  slice.sst = 2;
  EXPECT_EQ(rejection(create(1)), SmCause::missing_or_unknown_dnn_in_a_slice);
  dnn = *Dnn::parse("other");
  EXPECT_EQ(rejection(create(1)), SmCause::missing_or_unknown_dnn);
  expect_nothing_left();
}

// TS 24.501 §7.5.3, TS 24.007 §11.2.5.
TEST_F(Establishment, AnUnknownIeIsRejectedOnlyIfItMustBeComprehended) {
  begin();
  EXPECT_EQ(rejection(create(1, "91 0501aa")), SmCause::invalid_mandatory_information);
  create(1, "91 4501aa");
  flow();
  EXPECT_THAT(smf->sessions(), SizeIs(1));
}

// TS 24.501 §9.11.4.16.
TEST_F(Establishment, TheUnusedSscModesStandForTheFirstThree) {
  begin();
  EXPECT_EQ(rejection(create(1, "91 a5")), SmCause::not_supported_ssc_mode);
  EXPECT_EQ(rejection(create(1, "91 a6")), SmCause::not_supported_ssc_mode);
  create(1, "91 a4");
  flow();
  EXPECT_EQ(last_accept().selected_ssc_mode, nas5gs::SscMode::mode_1);
}

// TS 24.501 §7.3.1.
TEST_F(Establishment, AnUnreadableRequestOrABadPtiGetsNoReject) {
  begin();
  for (const char* n1 : {"", "2e", "2e0107d1", "7e0043", "2e01ffc1ffff"}) {
    const auto* problem = reply_to<Problem>(create_with(1, octets(n1)));
    ASSERT_NE(problem, nullptr) << n1;
    EXPECT_EQ(problem->cause, ProblemCause::n1_sm_error);
    EXPECT_FALSE(problem->n1_sm_message);
  }
  const auto* problem = reply_to<Problem>(create_with(1, octets("2e0100c1ffff")));
  EXPECT_EQ(read<nas5gs::SmStatus>(*problem->n1_sm_message).cause, SmCause::invalid_pti_value);
  expect_nothing_left();
}

TEST_F(Establishment, TheUdmMayRefuseOrStaySilent) {
  begin();
  fsm::Token token = create(1);
  const Problem unknown = {.status = 404, .cause = ProblemCause::user_not_found};
  tell_smf(fsm::ReplyReceived{udm, open_calls.at(0).token, unknown});
  EXPECT_EQ(rejection(token), SmCause::requested_service_option_not_subscribed);

  token = create(1);
  time_out();
  EXPECT_EQ(rejection(token), SmCause::network_failure);
  EXPECT_THAT(calls<services::GetSessionManagementData>(), SizeIs(1 + 4));
  expect_nothing_left();
}

TEST_F(Establishment, AnExhaustedPoolRejectsUntilAnAddressIsReturned) {
  smf_config.data_networks[0].address_count = 2;
  begin();
  establish(1);
  establish(2);
  EXPECT_EQ(rejection(create(3)), SmCause::insufficient_resources);

  const smf::SessionView second = session(2);
  const fsm::Token token = release(second.sm_context_ref);
  EXPECT_EQ(reply_to<services::NoContent>(token), nullptr);
  flow();
  EXPECT_NE(reply_to<services::NoContent>(token), nullptr);
  EXPECT_EQ(upf->route(*second.ipv4).treatment, upf::Treatment::dropped);
  EXPECT_THAT(calls<services::SmContextReleased>(), IsEmpty());
  EXPECT_EQ(reply_to<Problem>(release(second.sm_context_ref))->cause,
            ProblemCause::context_not_found);
  establish(3);
  EXPECT_EQ(session(3).ipv4, second.ipv4);
}

TEST_F(Establishment, ARefusalByTheUpfReachesTheUeBeforeTheAmfIsToldOfTheRelease) {
  upf_config.max_sessions = 0;
  begin();
  amf_answers = false;
  create(1);
  flow();
  const N1N2MessageTransfer transfer = calls<N1N2MessageTransfer>().at(0);
  EXPECT_FALSE(transfer.n2_sm_info);
  EXPECT_EQ(read<nas5gs::PduSessionEstablishmentReject>(*transfer.n1_sm_message).cause,
            SmCause::insufficient_resources);
  EXPECT_THAT(calls<services::SmContextReleased>(), IsEmpty());
  amf_answers = true;
  expect_nothing_left();
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(1));
}

TEST_F(Establishment, ASilentUpfIsANetworkFailure) {
  begin();
  create(1);
  tell_smf(fsm::ReplyReceived{udm, open_calls.at(0).token, subscription});
  expect_nothing_left();
  EXPECT_EQ(
      read<nas5gs::PduSessionEstablishmentReject>(*calls<N1N2MessageTransfer>().at(0).n1_sm_message)
          .cause,
      SmCause::network_failure);
}

TEST_F(Establishment, AnAcceptThatNoAmfTakesEndsTheSession) {
  begin();
  amf_answers = false;
  create(1);
  wait(fsm::minutes(1));
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(4));
  EXPECT_EQ(outputs<smf::SessionReleased>().at(0).reason, smf::ReleaseReason::accept_not_delivered);
  expect_nothing_left();
}

TEST_F(Establishment, TheGnbsAnswerShowsThatTheAcceptArrived) {
  begin();
  amf_answers = false;
  establish(1);
  EXPECT_FALSE(smf->next_deadline());
}

TEST_F(Establishment, ARepeatedCallMakesOneSession) {
  begin();
  const fsm::Token token = create(1);
  create(1, "91", token);
  flow();
  create(1, "91", token);
  flow();
  EXPECT_THAT(outputs<fsm::SendReply>(), SizeIs(2));
  EXPECT_EQ(reply_to<SmContextCreated>(token)->sm_context_ref, session(1).sm_context_ref);
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(1));
  EXPECT_EQ(smf->counts(), (smf::Counts{.sessions = 1, .user_planes = 1, .addresses = 1}));
}

// TS 24.501 §6.4.1.7.
TEST_F(Establishment, AReusedSessionIdReleasesTheOldSessionAtWhateverStepItIs) {
  begin();
  for (int steps = 0; steps < 4; ++steps) {
    SCOPED_TRACE(steps);
    const fsm::Token first = create(1);
    if (steps > 0) tell_smf(fsm::ReplyReceived{udm, open_calls.back().token, subscription});
    if (steps > 1) pass_to_upf();
    if (steps > 2) flow();
    const fsm::Token second = create(1);
    flow();
    create(1, "91", first);
    flow();
    EXPECT_EQ(reply_to<Problem>(first)->cause, ProblemCause::late_overlapping_request);
    EXPECT_EQ(reply_to<SmContextCreated>(second)->sm_context_ref, session(1).sm_context_ref);
    EXPECT_EQ(smf->counts(), (smf::Counts{.sessions = 1, .user_planes = 1, .addresses = 1}));
    EXPECT_EQ(upf->counts().sessions, 1);
    release(session(1).sm_context_ref);
    flow();
    expect_nothing_left();
  }
}

TEST_F(Establishment, TheAmfIsToldOfASessionThatItsOwnLateCallReplaces) {
  begin();
  establish(1);
  const services::SmContextRef replaced = session(1).sm_context_ref;
  create(1);
  flow();
  const auto notices = calls<services::SmContextReleased>();
  ASSERT_THAT(notices, SizeIs(1));
  EXPECT_EQ(notices[0].sm_context_ref, replaced);
}

TEST_F(Establishment, AReleaseEndsEvenIfTheUpfIsSilent) {
  start();
  establish(1);
  const fsm::Token token = release(session(1).sm_context_ref);
  time_out();
  EXPECT_NE(reply_to<services::NoContent>(token), nullptr);
  EXPECT_EQ(smf->counts(), smf::Counts());
}

// TS 24.501 §7.4.
TEST_F(Establishment, AnotherN1MessageGoesToTheHostAndGetsAStatus) {
  start();
  establish(1);
  const Wire request = octets("2e0109da");
  SmContextUpdate forward = update_of(1);
  forward.n1_sm_message = request;
  const auto status = read<nas5gs::SmStatus>(update(forward).n1_sm_message.value_or({}));
  EXPECT_EQ(status.pti, 9);
  EXPECT_EQ(status.cause, SmCause::message_type_non_existent_or_not_implemented);
  EXPECT_THAT(outputs<fsm::Unclaimed>(), SizeIs(1));
  EXPECT_EQ(downlink(1), "gnb1");
}

TEST_F(Establishment, ABadConfigurationIsNamed) {
  EXPECT_EQ(smf::check({}).error().path(), "udm");
  ASSERT_TRUE(smf_config.data_networks.push_back({.dnn = *Dnn::parse("ims")}));
  EXPECT_EQ(smf::check(smf_config).error().path(), "data_networks[1].first_address");
  smf_config.data_networks[1].first_address = Ipv4Address::of(0xffffff00);
  EXPECT_EQ(smf::check(smf_config).error().path(), "data_networks[1].address_count");
  smf_config.data_networks[1].address_count = 256;
  EXPECT_OK(smf::check(smf_config));
  smf_config.pfcp.timeout = {};
  EXPECT_EQ(smf::check(smf_config).error().path(), "pfcp.timeout");
}

}  // namespace
}  // namespace n1n2::test
