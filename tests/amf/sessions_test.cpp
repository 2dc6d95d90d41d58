// Sessions: what the AMF relays between a UE, its gNB and an SMF, and when it pages for it.
#include "rig.h"

namespace n1n2::test {
namespace {

using enum services::N2SmInfoType;

class Sessions : public AmfTest {
 protected:
  void send_up(std::uint8_t id) {
    uplink(ue, protect(nas::UlNasTransport{
                   .payload_container_type = nas::PayloadContainerType::n1_sm_information,
                   .payload_container = Bytes(opaque),
                   .pdu_session_id = id}));
  }
  void resources_released(std::uint8_t id) {
    const ngap::PduSessionResourceReleasedItemRelRes items[] = {{id, Bytes(opaque)}};
    from_gnb(ue, ngap::PduSessionResourceReleaseResponse{
                     .pdu_session_resource_released_list_rel_res = items});
  }
  void smf_releases(std::uint8_t id) {
    call(smf_peer, services::SmContextReleased{subscriber.supi, id, id});
  }
  void answer_with(const fsm::SendCall& to, const services::SmContextUpdated& result) {
    answer(to, services::SmContextsUpdated{arena.list({result})});
  }
};

// TS 23.502 §4.3.4.2.
TEST_F(Sessions, AReleaseEndsWhicheverOfTheUeAndTheGnbAnswersFirst) {
  start_with({1, 2});
  EXPECT_EQ(transfer(1, true, pdu_res_rel_cmd), "NoContent");
  EXPECT_EQ(said(), "PduSessionResourceReleaseCommand(DlNasTransport)");
  resources_released(1);
  send_up(1);
  EXPECT_EQ(said(), "UpdateSmContexts(1 pdu_res_rel_rsp)");
  oblige(next_call());
  EXPECT_EQ(said(), "UpdateSmContexts(1 n1)");
  oblige_all();
  smf_releases(1);

  send_up(2);
  answer_with(next_call(), {.pdu_session_id = 2,
                            .n1_sm_message = Bytes(opaque),
                            .n2_sm_info = services::N2SmInfo{pdu_res_rel_cmd, opaque}});
  EXPECT_EQ(said(), "PduSessionResourceReleaseCommand(DlNasTransport)");
  send_up(2);
  oblige(next_call());
  resources_released(2);
  EXPECT_EQ(said(), "UpdateSmContexts(2 pdu_res_rel_rsp)");
  oblige_all();
  smf_releases(2);
  EXPECT_EQ(said(), "");
  EXPECT_TRUE(view().sessions.empty());
  EXPECT_FALSE(amf->next_deadline());
}

TEST_F(Sessions, WithoutResourcesTheReleaseIsNasAlone) {
  start_with({1});
  go_idle(ue);
  come_back();
  said();
  transfer(1, true, pdu_res_rel_cmd);
  EXPECT_EQ(said(), "DownlinkNasTransport(DlNasTransport)");
}

// TS 24.501 §5.4.5.2.5 a 12.
TEST_F(Sessions, AnIdThatIsUsedAgainReleasesTheOldSessionFirst) {
  start_with({1});
  ask_for_session(ue, 1);
  EXPECT_EQ(said(), "PduSessionResourceReleaseCommand; ReleaseSmContext; CreateSmContext");
  ask_for_session(ue, 1);
  EXPECT_EQ(said(), "") << "that was a retransmission";
  EXPECT_EQ(transfer(1, true, pdu_res_setup_req), "context_not_found") << "it names the old one";
  smf_releases(1);
  resources_released(1);
  const services::N1N2MessageTransfer accept = {subscriber.supi, 1, 50, Bytes(opaque),
                                                services::N2SmInfo{pdu_res_setup_req, opaque}};
  call(smf_peer, accept);
  EXPECT_EQ(said(), "PduSessionResourceSetupRequest(DlNasTransport)");
  EXPECT_EQ(view().sessions, SessionSet({1}));
}

TEST_F(Sessions, ModificationsAndTheGnbsNoticesAreRelayed) {
  start_with({1, 2});
  transfer(1, true, pdu_res_mod_req);
  EXPECT_EQ(said(), "PduSessionResourceModifyRequest(DlNasTransport)");
  const ngap::PduSessionResourceModifyItemModRes done[] = {{1, Bytes(opaque)}};
  const ngap::PduSessionResourceFailedToModifyItemModRes failed[] = {{2, Bytes(opaque)}};
  from_gnb(ue, ngap::PduSessionResourceModifyResponse{
                   .pdu_session_resource_modify_list_mod_res = done,
                   .pdu_session_resource_failed_to_modify_list_mod_res = failed});
  EXPECT_EQ(said(), "UpdateSmContexts(1 pdu_res_mod_rsp, 2 pdu_res_mod_fail)");
  oblige_all();
  const ngap::PduSessionResourceNotifyItem changed[] = {{1, Bytes(opaque)}};
  const ngap::PduSessionResourceReleasedItemNot dropped[] = {{2, Bytes(opaque)}};
  from_gnb(ue, ngap::PduSessionResourceNotify{.pdu_session_resource_notify_list = changed,
                                              .pdu_session_resource_released_list_not = dropped});
  EXPECT_EQ(said(), "UpdateSmContexts(1 pdu_res_nty); UpdateSmContexts(2 pdu_res_nty_rel)");
  oblige_all();
  EXPECT_EQ(view().active, SessionSet({1}));
}

TEST_F(Sessions, AnSmfsRefusalReachesTheUeAndItsSilenceLeavesNothing) {
  start_with();
  ask_for_session(ue, 1);
  answer(next_call(), services::Problem{.status = 403,
                                        .cause = services::ProblemCause::dnn_denied,
                                        .n1_sm_message = Bytes(opaque)});
  EXPECT_EQ(said(), "DownlinkNasTransport(DlNasTransport)");
  EXPECT_EQ(last<amf::SessionRefused>().cause, services::ProblemCause::dnn_denied);

  ask_for_session(ue, 2);
  answer(next_call(), services::SmContextCreated{2});
  expire();
  EXPECT_EQ(said(), "ReleaseSmContext");
  oblige_all();
  EXPECT_FALSE(view().busy);
}

// TS 24.501 §5.4.5.2.5.
TEST_F(Sessions, ARequestThatTheSmfFailsWithoutAWordForTheUeGoesBack) {
  start_with();
  ask_for_session(ue, 1);
  answer(next_call(), services::Problem{.status = 403});
  EXPECT_EQ(said(), "DownlinkNasTransport(DlNasTransport)");
  EXPECT_EQ(last<amf::SessionMessageReturned>().cause, nas5gs::MmCause::payload_was_not_forwarded);
  EXPECT_FALSE(view().busy);
}

// TS 23.502 §4.2.3.3; TS 24.501 §5.3.3, §5.6.2.
TEST_F(Sessions, DownlinkDataPagesTheUeWhichThenGetsTheUserPlaneAndANewGuti) {
  start_with({1, 2});
  go_idle(ue);
  EXPECT_EQ(transfer(2, false, pdu_res_setup_req), "AttemptingToReachUe");
  EXPECT_EQ(said(), "Paging; Paging@2");
  EXPECT_EQ(transfer(1, true), "AttemptingToReachUe");
  expire();
  EXPECT_EQ(said(), "Paging; Paging@2");
  come_back();
  EXPECT_EQ(said(), "UpdateSmContexts(2 activating)");
  oblige_all();
  EXPECT_EQ(said(),
            "InitialContextSetupRequest(ServiceAccept); DownlinkNasTransport(DlNasTransport); "
            "DownlinkNasTransport(ConfigurationUpdateCommand)");
  EXPECT_NE(latest<nas::ConfigurationUpdateCommand>().guti, guti);
}

TEST_F(Sessions, PagingThatIsNotAnsweredIsReportedToTheSmf) {
  start_with({1});
  go_idle(ue);
  services::N1N2MessageTransfer optional = {subscriber.supi, 1, 1, Bytes(opaque)};
  optional.skip_if_idle = true;
  EXPECT_EQ(call(smf_peer, optional).type().name, std::string("N1MessageNotTransferred"));
  EXPECT_EQ(said(), "");
  transfer(1, false, pdu_res_setup_req);
  for (int i = 0; i < 3; ++i) expire();
  EXPECT_EQ(said(), "Paging; Paging@2; Paging; Paging@2; Paging; Paging@2; N1N2TransferFailed");
  EXPECT_EQ(last<amf::UeUnreachable>().reason, amf::Absence::paging_unanswered);
  EXPECT_FALSE(view().busy);
}

// The gNB would refuse a second setup (TS 38.413 §8.2.1.4).
TEST_F(Sessions, AnSmfThatHasLostTheTunnelIsToldOfItAgain) {
  config.smfs[0].extended = false;
  start_with({1});
  transfer(1, false, pdu_res_setup_req);
  EXPECT_EQ(said(), "UpdateSmContexts(1 pdu_res_setup_rsp)");
  const fsm::SendCall earlier = next_call();
  oblige(earlier);
  answer_with(earlier, {.pdu_session_id = 1, .up_cnx_state = services::UpCnxState::deactivated});
  EXPECT_EQ(said(), "UpdateSmContexts(1 pdu_res_setup_rsp)");
  oblige_all();
  go_idle(ue);
  oblige(earlier);
  EXPECT_EQ(said(), "UpdateSmContexts(1 deactivated)") << "a late call has revived it";
}

TEST_F(Sessions, OnlyItsOwnSmfSpeaksForASession) {
  start_with({1});
  const services::SmContextReleased news = {subscriber.supi, 1, 1};
  EXPECT_EQ(must_be<services::Problem>(call(policy_peer, news)).status, 404);
  EXPECT_EQ(transfer(1, false, path_switch_req), "unspecified");
  EXPECT_EQ(view().active, SessionSet({1}));
}

// TS 23.502 §4.2.3.2 step 4.
TEST_F(Sessions, AStrategyThatWaitsActivatesWhenTheOldConnectionEnds) {
  config.strategy = amf::Strategy::release_first;
  start_with({1});
  initial({.link = 2}, protect_initial(service_request(SessionSet{1})));
  EXPECT_EQ(said(), "UeContextReleaseCommand");
  release_complete(ue);
  EXPECT_EQ(said(), "UpdateSmContexts(1 activating)");
  give(fsm::LinkDown{2});
  oblige(next_call());
  EXPECT_EQ(said(), "UpdateSmContexts(1 deactivated)");
}

// TS 24.501 §5.4.5.2.3, §5.4.5.3.
TEST_F(Sessions, OtherPayloadsGoToTheHostAndComeFromIt) {
  start_with();
  nas::UlNasTransport transport = {.payload_container_type = nas::PayloadContainerType::sms,
                                   .payload_container = Bytes(opaque)};
  uplink(ue, protect(transport));
  EXPECT_TRUE(events<amf::PayloadReceived>().empty()) << "the UE has not registered for SMS";
  transport.payload_container_type = nas::PayloadContainerType::lpp_message;
  transport.additional_information = Bytes(opaque);
  uplink(ue, protect(transport));
  EXPECT_EQ(last<amf::PayloadReceived>().additional_information, Bytes(opaque));

  const amf::SendPayload answer = {subscriber.supi, transport.payload_container_type, opaque,
                                   opaque, 5};
  give(answer);
  EXPECT_EQ(said(), "DownlinkNasTransport(DlNasTransport)");
  EXPECT_TRUE(last<amf::DeliveryEnded>().sent);
  go_idle(ue);
  for (int i = 0; i < 17; ++i) give(answer);
  EXPECT_EQ(last<fsm::CommandRefused>().reason.view(), "16 messages are waiting");
  while (view().busy) expire();
  EXPECT_EQ(events<amf::DeliveryEnded>().size(), 17U);
  EXPECT_FALSE(last<amf::DeliveryEnded>().sent);
}

}  // namespace
}  // namespace n1n2::test
