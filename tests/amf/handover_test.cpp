// Xn and N2 handover from the gNB on link 1 to that on link 2.
#include "rig.h"

namespace n1n2::test {
namespace {

using amf::HandoverOutcome;

class Handover : public AmfTest {
 protected:
  template <class Item>
  List<Item> items(const SessionSet& ids) {
    List<Item> list;
    for (const std::uint8_t id : ids) list.append(arena, {id, Bytes(opaque)});
    return list;
  }
  ngap::PathSwitchRequest switch_request(const SessionSet& ids) {
    const Bits none = Bits::of(0, 16);
    return {.ran_ue_ngap_id = target.ran_id,
            .source_amf_ue_ngap_id = ue.amf_id,
            .user_location_information = location(),
            .ue_security_capabilities = {none, none, none, none},
            .pdu_session_resource_to_be_switched_dl_list =
                items<ngap::PduSessionResourceToBeSwitchedDlItem>(ids)};
  }
  void require(const SessionSet& ids, std::uint32_t gnb_id = 2) {
    const ngap::TargetRanNodeId node = {
        .global_ran_node_id = setup_request(gnb_id).global_ran_node_id,
        .selected_tai = {config.guami.plmn, 1}};
    from_gnb(ue, ngap::HandoverRequired{.cause = ngap::Cause::misc({}),
                                        .target_id = ngap::TargetId::target_ran_node_id(node),
                                        .pdu_session_resource_list_ho_rqd =
                                            items<ngap::PduSessionResourceItemHoRqd>(ids),
                                        .source_to_target_transparent_container = opaque});
  }
  /// Until the target has the request.
  void prepare(const SessionSet& ids) {
    require(ids);
    oblige_all();
    EXPECT_EQ(said(), "HandoverRequest@2");
    target = {2, target.ran_id + 1, latest<ngap::HandoverRequest>().amf_ue_ngap_id};
  }
  void admit(const SessionSet& ids, const SessionSet& refused = {}) {
    ngap::HandoverRequestAcknowledge answer = {
        .pdu_session_resource_admitted_list = items<ngap::PduSessionResourceAdmittedItem>(ids),
        .target_to_source_transparent_container = opaque};
    if (!refused.empty()) {
      answer.pdu_session_resource_failed_to_setup_list_ho_ack =
          items<ngap::PduSessionResourceFailedToSetupItemHoAck>(refused);
    }
    from_gnb(target, answer);
  }
  HandoverOutcome outcome() const { return last<amf::HandoverEnded>().outcome; }
  /// The nth NH of a connection that began with a registration (TS 33.501 §6.9.2.1.1).
  security::Key256 nh(int n) {
    security::Key256 key = security::derive_kgnb(*crypto, keys.key, 0);
    while (n-- > 0) key = security::derive_nh(*crypto, keys.key, key);
    return key;
  }

  Link target = {.link = 2, .ran_id = 20};
};

// TS 23.502 §4.9.1.2.2; TS 33.501 §6.7.3.1, §6.9.2.3.2.
TEST_F(Handover, APathSwitchMovesWhatItNamesAndCorrectsCapabilitiesThatWereBidDown) {
  start_with({1, 2, 3});
  ngap::PathSwitchRequest request = switch_request({1});
  request.pdu_session_resource_failed_to_setup_list_ps_req =
      items<ngap::PduSessionResourceFailedToSetupItemPsReq>({2});
  from_gnb(2, request);
  from_gnb(2, request);
  EXPECT_EQ(said(),
            "UpdateSmContexts(1 path_switch_req); UpdateSmContexts(2 path_switch_setup_fail)");
  oblige(next_call());
  EXPECT_EQ(said(), "PathSwitchRequestAcknowledge@2; UpdateSmContexts(3 deactivated)");
  const auto& answer = latest<ngap::PathSwitchRequestAcknowledge>();
  EXPECT_EQ(answer.security_context.next_hop_chaining_count, 2);
  EXPECT_EQ(answer.security_context.next_hop_nh, nh(2));
  EXPECT_EQ(answer.ue_security_capabilities->nr_integrity_protection_algorithms,
            Bits::of(0xc000, 16));
  oblige_all();
  EXPECT_EQ(view().active, SessionSet({1}));
  ASSERT_EQ(view().connections.size(), 1U);
  EXPECT_EQ(view().connections[0].link, 2U);

  // There is no answer of this gNB's to repeat to an SMF that has lost the tunnel.
  transfer(1, false, services::N2SmInfoType::pdu_res_setup_req);
  EXPECT_EQ(said(), "UeContextReleaseCommand@2; UpdateSmContexts(1 deactivated)");
}

// TS 38.413 §8.4.4.3.
TEST_F(Handover, APathSwitchThatNoSmfTakesLeavesTheUeIdle) {
  start_with({1});
  from_gnb(2, switch_request({1}));
  answer(next_call(), services::Problem{.status = 403});
  EXPECT_EQ(said(),
            "PathSwitchRequestFailure@2; UeContextReleaseCommand; UpdateSmContexts(1 deactivated)");
  EXPECT_EQ(outcome(), HandoverOutcome::refused_by_smfs);
}

TEST_F(Handover, APathSwitchThatFitsNothingLeavesTheUeAlone) {
  start_with({1});
  from_gnb(2, switch_request({9}));
  ngap::PathSwitchRequest stranger = switch_request({1});
  ++stranger.source_amf_ue_ngap_id;
  from_gnb(2, stranger);
  EXPECT_EQ(said(), "PathSwitchRequestFailure@2; PathSwitchRequestFailure@2");
  EXPECT_EQ(view().active, SessionSet({1}));
}

TEST_F(Handover, APathSwitchEndsWithItsTarget) {
  start_with({1});
  from_gnb(2, switch_request({1}));
  give(fsm::LinkDown{2});
  oblige(next_call());
  EXPECT_EQ(said(), "UeContextReleaseCommand; UpdateSmContexts(1 deactivated)");
  EXPECT_EQ(outcome(), HandoverOutcome::connection_lost);
}

TEST_F(Handover, APathSwitchEndsWhenTheUeTurnsUpElsewhere) {
  start_with({1});
  from_gnb(2, switch_request({1}));
  said();
  initial({.ran_id = 5}, protect_initial(service_request({})));
  EXPECT_EQ(said(),
            "UeContextReleaseCommand; PathSwitchRequestFailure@2; "
            "InitialContextSetupRequest(ServiceAccept)");
}

TEST_F(Handover, APathSwitchDoesNotWaitForEverBehindOtherCalls) {
  start_with({1});
  const ngap::PduSessionResourceNotify notice = {
      .pdu_session_resource_notify_list = items<ngap::PduSessionResourceNotifyItem>({1})};
  for (int i = 0; i < 3; ++i) from_gnb(ue, notice);
  from_gnb(2, switch_request({1}));
  while (events<amf::HandoverEnded>().empty()) expire();
  EXPECT_EQ(outcome(), HandoverOutcome::timed_out);
}

// TS 23.502 §4.9.1.3; TS 33.501 §6.9.2.3.3.
TEST_F(Handover, OverN2TakesWhatTheTargetAdmitsAndHoldsNasUntilTheUeArrives) {
  start_with({1, 2});
  require({1, 2});
  require({1, 2});
  EXPECT_EQ(said(),
            "UpdateSmContexts(1 preparing handover_required, 2 preparing handover_required)");
  for (const auto& update : calls.back().request.as<services::UpdateSmContexts>()->updates) {
    ASSERT_TRUE(update.target_id);
    EXPECT_EQ(update.target_id->node_id, 2U);
    EXPECT_EQ(update.target_id->tai, (Tai{config.guami.plmn, 1}));
  }
  oblige_all();
  EXPECT_EQ(said(), "HandoverRequest@2");
  EXPECT_EQ(latest<ngap::HandoverRequest>().security_context.next_hop_nh, nh(2));
  target.amf_id = latest<ngap::HandoverRequest>().amf_ue_ngap_id;
  admit({1}, {2});
  EXPECT_EQ(said(),
            "UpdateSmContexts(1 prepared handover_req_ack, 2 prepared handover_res_alloc_fail)");
  oblige_all();
  EXPECT_EQ(said(), "HandoverCommand");
  EXPECT_EQ(ngap::sessions_in(
                latest<ngap::HandoverCommand>().pdu_session_resource_to_release_list_ho_cmd),
            SessionSet({2}));

  const ngap::DrbsSubjectToStatusTransferItem bearers[] = {
      {.drb_id = 1,
       .drb_status_ul = ngap::DrbStatusUl::drb_status_ul12(arena.keep(ngap::DrbStatusUl12{})),
       .drb_status_dl = ngap::DrbStatusDl::drb_status_dl12(arena.keep(ngap::DrbStatusDl12{}))}};
  from_gnb(ue,
           ngap::UplinkRanStatusTransfer{.ran_status_transfer_transparent_container = {bearers}});
  EXPECT_EQ(transfer(1, true), "AttemptingToReachUe");
  EXPECT_EQ(said(), "DownlinkRanStatusTransfer@2");
  from_gnb(target, ngap::HandoverNotify{.user_location_information = location()});
  EXPECT_EQ(said(),
            "UeContextReleaseCommand; DownlinkNasTransport(DlNasTransport)@2; UpdateSmContexts(1 "
            "completed)");
  from_gnb(ue, ngap::UeContextReleaseComplete{
                   .pdu_session_resource_list_cxt_rel_cpl =
                       ngap::session_list<ngap::PduSessionResourceItemCxtRelCpl>({1, 2}, arena)});
  EXPECT_EQ(said(), "UpdateSmContexts(2 deactivated)");
  oblige_all();
  EXPECT_EQ(view().active, SessionSet({1}));
  EXPECT_EQ(last<amf::HandoverEnded>().sessions, SessionSet({1}));
}

// TS 38.413 §8.4.1, §8.4.2, §8.4.5.
TEST_F(Handover, AfterACancelOrAFailureAnotherMayStartAndEachTargetIsReleasedOnce) {
  start_with({1});
  prepare({1});
  const Link first = target;
  from_gnb(ue, ngap::HandoverCancel{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(said(),
            "HandoverCancelAcknowledge; UeContextReleaseCommand@2; UpdateSmContexts(1 cancelled)");
  EXPECT_EQ(*latest<ngap::UeContextReleaseCommand>().ue_ngap_ids.as_amf_ue_ngap_id(), first.amf_id);
  admit({1});
  prepare({1});
  EXPECT_EQ(latest<ngap::HandoverRequest>().security_context.next_hop_nh, nh(3))
      << "the first target must not know the second one's key";
  from_gnb(target, ngap::HandoverFailure{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(said(), "HandoverPreparationFailure; UpdateSmContexts(1 cancelled)");
  from_gnb(ue, ngap::HandoverCancel{.cause = ngap::Cause::misc({})});
  release_complete(first);
  oblige_all();
  EXPECT_EQ(said(), "HandoverCancelAcknowledge");
  EXPECT_EQ(view().active, SessionSet({1}));
  EXPECT_EQ(view().connections.size(), 1U);
  EXPECT_FALSE(amf->next_deadline());
}

TEST_F(Handover, OverN2KeepsTheSourceWhateverBecomesOfTheTarget) {
  start_with({1});
  require({1}, 77);
  EXPECT_EQ(said(), "HandoverPreparationFailure");
  EXPECT_EQ(*latest<ngap::HandoverPreparationFailure>().cause.as_radio_network(),
            ngap::CauseRadioNetwork::unknown_target_id);
  prepare({1});
  expire();
  EXPECT_EQ(said(),
            "HandoverPreparationFailure; UeContextReleaseCommand@2; UpdateSmContexts(1 cancelled)");
  EXPECT_EQ(outcome(), HandoverOutcome::timed_out);
  prepare({1});
  give(fsm::LinkDown{2});
  EXPECT_EQ(said(), "HandoverPreparationFailure; UpdateSmContexts(1 cancelled)");
  EXPECT_EQ(view().active, SessionSet({1}));
}

TEST_F(Handover, OverN2EndsWithTheSource) {
  start_with({1});
  prepare({1});
  admit({1});
  oblige_all();
  said();
  give(fsm::LinkDown{1});
  EXPECT_EQ(said(), "UeContextReleaseCommand@2; UpdateSmContexts(1 cancelled)");
  oblige(next_call());
  EXPECT_EQ(said(), "UpdateSmContexts(1 deactivated)");
}

// TS 24.501 §5.4.4.6 e.
TEST_F(Handover, AMessageThatTheSourceCouldNotDeliverGoesAgainAtTheTarget) {
  start_with({1});
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  said();
  from_gnb(
      ue, ngap::NasNonDeliveryIndication{.nas_pdu = Bytes(opaque), .cause = ngap::Cause::misc({})});
  from_gnb(2, switch_request({1}));
  oblige_all();
  EXPECT_EQ(said(),
            "PathSwitchRequestAcknowledge@2; DownlinkNasTransport(ConfigurationUpdateCommand)@2");
}

}  // namespace
}  // namespace n1n2::test
