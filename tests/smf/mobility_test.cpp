// Path switch, N2 handover, paging, and the timers of an activation.
#include <iterator>
#include <random>
#include <vector>

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "network.h"

namespace n1n2::test {
namespace {

using services::HoState;
using services::N1N2MessageTransfer;
using services::N2SmInfoType;
using services::SmContextUpdated;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

constexpr services::AttemptingToReachUe attempting;

class Mobility : public Network {
 protected:
  void SetUp() override {
    start();
    establish(1);
  }

  ngap::UpTransportLayerInformation target(std::uint32_t teid = gnb2.teid) {
    return ngap::UpTransportLayerInformation::gtp_tunnel(arena.keep(
        ngap::GtpTunnel{.transport_layer_address = gnb2.address.to_bits(arena), .gtp_teid = teid}));
  }
  SmContextUpdated switch_path(std::uint8_t qfi = 1) {
    const ngap::QosFlowAcceptedItem flows[] = {{.qos_flow_identifier = qfi}};
    return update(from_gnb(N2SmInfoType::path_switch_req,
                           ngap::PathSwitchRequestTransfer{.dl_ngu_up_tnl_information = target(),
                                                           .qos_flow_accepted_list = flows}));
  }
  SmContextUpdate required() {
    SmContextUpdate one =
        from_gnb(N2SmInfoType::handover_required,
                 ngap::HandoverRequiredTransfer{
                     .direct_forwarding_path_availability =
                         ngap::DirectForwardingPathAvailability::direct_path_available});
    one.ho_state = HoState::preparing;
    return one;
  }
  SmContextUpdate admitted() {
    const ngap::QosFlowItemWithDataForwarding flows[] = {
        {.qos_flow_identifier = 1,
         .data_forwarding_accepted = ngap::DataForwardingAccepted::data_forwarding_accepted}};
    const ngap::UpTransportLayerInformation forwarding = target(77);
    SmContextUpdate one = from_gnb(
        N2SmInfoType::handover_req_ack,
        ngap::HandoverRequestAcknowledgeTransfer{.dl_ngu_up_tnl_information = target(),
                                                 .dl_forwarding_up_tnl_information = forwarding,
                                                 .qos_flow_setup_response_list = flows});
    one.ho_state = HoState::prepared;
    return one;
  }
  SmContextUpdated step(HoState state, fsm::PeerId amf = amf1) {
    SmContextUpdate one = update_of(1);
    one.ho_state = state;
    return update(one, amf);
  }
  std::vector<HoState> steps() const {
    std::vector<HoState> states;
    for (const auto& change : outputs<smf::HandoverChanged>()) states.push_back(change.state);
    return states;
  }

  /// A packet for the deactivated session, whose transfer the test answers.
  void data_arrives() {
    amf_answers = false;
    tell_upf(upf::DownlinkData{.ue_address = *session(1).ipv4});
    flow();
  }
  std::size_t buffered() const { return upf->sessions().at(0).buffered_packets; }
  std::size_t transfers() const { return calls<N1N2MessageTransfer>().size() - 1; }
};

// TS 23.502 §4.9.1.2.2.
TEST_F(Mobility, APathSwitchMovesTheDownlinkAndMarksTheEndOfTheOldPath) {
  const SmContextUpdated result = switch_path();
  EXPECT_EQ(downlink(1), "gnb2");
  EXPECT_EQ(last<upf::EndMarkerSent>().tunnel, gnb1);
  ASSERT_EQ(result.n2_sm_info->type, N2SmInfoType::path_switch_req_ack);
  const auto ack = read<ngap::PathSwitchRequestAcknowledgeTransfer>(result.n2_sm_info->bytes);
  EXPECT_EQ(ack.ul_ngu_up_tnl_information->as_gtp_tunnel()->gtp_teid, session(1).cn_tunnel.teid);
}

TEST_F(Mobility, APathSwitchThatFailsLeavesNoTunnelAtTheSource) {
  EXPECT_EQ(switch_path(5).n2_sm_info->type, N2SmInfoType::path_switch_req_fail);
  EXPECT_EQ(downlink(1), "buffered");

  update(setup_response(1, gnb1));
  update(from_gnb(N2SmInfoType::path_switch_setup_fail,
                  ngap::PathSwitchRequestSetupFailedTransfer{
                      .cause = ngap::Cause::misc(ngap::CauseMisc::unspecified)}));
  EXPECT_EQ(downlink(1), "buffered");

  update(setup_response(1, gnb1));
  tell_smf(smf::BarActivation{supi, 1});
  EXPECT_EQ(update(required()).n2_sm_info->type, N2SmInfoType::handover_prep_fail);
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_EQ(switch_path().problem, ProblemCause::insufficient_up_resources);
  EXPECT_EQ(downlink(1), "buffered");
}

// TS 29.502 §5.2.2.3.4.
TEST_F(Mobility, AHandoverSwitchesTheDownlinkAndTheAmfOnlyWhenTheUeHasArrived) {
  SmContextUpdate first = required();
  first.guami = Guami{.amf_pointer = 2};
  EXPECT_EQ(update(first, amf2).n2_sm_info->type, N2SmInfoType::pdu_res_setup_req);
  const auto command =
      read<ngap::HandoverCommandTransfer>(update(admitted(), amf2).n2_sm_info->bytes);
  EXPECT_EQ(command.dl_forwarding_up_tnl_information->as_gtp_tunnel()->gtp_teid, 77);
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_EQ(session(1).serving_amf, amf1);

  for (int copies = 0; copies < 2; ++copies) {
    EXPECT_EQ(step(HoState::completed, amf2).ho_state, HoState::completed);
  }
  EXPECT_EQ(update(deactivation(1)).problem, ProblemCause::not_serving_amf);
  EXPECT_EQ(downlink(1), "gnb2");
  EXPECT_EQ(session(1).serving_amf, amf2);
  EXPECT_THAT(steps(), ElementsAre(HoState::preparing, HoState::prepared, HoState::completed));
  EXPECT_FALSE(smf->next_deadline());
}

TEST_F(Mobility, AHandoverThatFailsIsCancelledOrTimesOutKeepsTheSource) {
  update(required());
  const SmContextUpdated result =
      update(from_gnb(N2SmInfoType::handover_res_alloc_fail,
                      ngap::HandoverResourceAllocationUnsuccessfulTransfer{
                          .cause = ngap::Cause::misc(ngap::CauseMisc::unspecified)}));
  EXPECT_EQ(result.problem, ProblemCause::handover_resource_allocation_failure);
  EXPECT_EQ(result.n2_sm_info->type, N2SmInfoType::handover_prep_fail);

  update(required());
  update(admitted());
  EXPECT_EQ(step(HoState::cancelled).ho_state, HoState::cancelled);
  EXPECT_TRUE(step(HoState::completed).problem);

  update(required());
  wait(smf_config.handover_guard);
  EXPECT_TRUE(update(admitted()).problem);
  EXPECT_THAT(steps(), testing::Contains(HoState::cancelled).Times(3));
  EXPECT_EQ(downlink(1), "gnb1");
}

TEST_F(Mobility, AUeMayArriveLateUnlessItHasTurnedUpElsewhere) {
  update(required());
  update(admitted());
  wait(smf_config.handover_guard);
  step(HoState::completed);
  EXPECT_EQ(downlink(1), "gnb2");

  update(required());
  update(admitted());
  update(activation(1));
  update(setup_response(1, gnb1));
  EXPECT_TRUE(step(HoState::completed).problem);
  EXPECT_EQ(downlink(1), "gnb1");
}

TEST_F(Mobility, AModificationWaitsForAHandover) {
  update(required());
  tell_smf(smf::ModifySession{
      .supi = supi, .pdu_session_id = 1, .change = {.session_ambr = services::Ambr{1000, 1000}}});
  update(admitted());
  EXPECT_EQ(transfers(), 0);
  step(HoState::completed);
  EXPECT_EQ(last<N1N2MessageTransfer>().n2_sm_info->type, N2SmInfoType::pdu_res_mod_req);
}

// TS 23.502 §4.2.3.3.
TEST_F(Mobility, DataIsKeptWhileTheUeIsPaged) {
  update(deactivation(1));
  data_arrives();
  answer(attempting);
  data_arrives();
  wait(smf_config.paging_guard - fsm::seconds(1));
  EXPECT_EQ(transfers(), 1);
  EXPECT_EQ(buffered(), 2);
  update(activation(1));
  update(setup_response(1, gnb2));
  EXPECT_EQ(buffered(), 0);
  EXPECT_THAT(outputs<smf::DownlinkDataDropped>(), IsEmpty());
  EXPECT_FALSE(smf->next_deadline());
}

// Step 3c.
TEST_F(Mobility, WhenPagingFailsTheDataIsDroppedAndTheNextPacketIsReported) {
  update(deactivation(1));
  data_arrives();
  answer(attempting);
  lose_ue(1);
  flow();
  EXPECT_EQ(buffered(), 0);

  data_arrives();
  answer(attempting);
  wait(smf_config.paging_guard);
  EXPECT_EQ(buffered(), 0);

  data_arrives();
  const services::Problem unreachable = {.status = 504, .cause = ProblemCause::ue_not_reachable};
  answer(unreachable);
  EXPECT_EQ(transfers(), 3);
  EXPECT_THAT(outputs<smf::DownlinkDataDropped>(), SizeIs(3));
  time_out();
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::upf_failed);
}

// Step 3b.
TEST_F(Mobility, ATransferThatIsHeldUpOrPagedForFollowsTheUeToItsNewAmf) {
  update(deactivation(1));
  data_arrives();
  const services::Problem busy = {.status = 409,
                                  .cause = ProblemCause::temporary_reject_registration_ongoing};
  answer(busy);
  wait(smf_config.temporary_reject_guard - fsm::seconds(1));
  EXPECT_EQ(transfers(), 1);
  SmContextUpdate announcement = update_of(1);
  announcement.guami = Guami{.amf_pointer = 2};
  for (const fsm::PeerId amf : {amf2, amf1}) {
    update(announcement, amf);
    EXPECT_EQ(last<fsm::SendCall>().peer, amf);
    answer(attempting);
  }
  EXPECT_EQ(transfers(), 3);
}

TEST_F(Mobility, AnActivationThatNoGnbAnswersEndsAndLetsDataBeReported) {
  form = services::ActivationForm::activate_delete;
  update(activation(1));
  wait(smf_config.activation_guard);
  EXPECT_EQ(session(1).up_cnx_state, UpCnxState::deactivated);
  data_arrives();
  EXPECT_EQ(transfers(), 1);
  update(setup_response(1, gnb2));
  EXPECT_EQ(downlink(1), "gnb2");
}

// TS 23.502 §4.3.2.2.1 steps 15 to 18.
TEST_F(Mobility, AnAcceptThatTheGnbOrTheAmfDoesNotPassOnEndsTheSession) {
  create(2);
  flow();
  update(setup_failure(2, true));
  EXPECT_EQ(
      read<nas5gs::PduSessionEstablishmentReject>(*last<N1N2MessageTransfer>().n1_sm_message).cause,
      nas5gs::SmCause::insufficient_resources);

  amf_answers = false;
  create(3);
  flow();
  answer(attempting);
  amf_answers = true;
  lose_ue(3);
  flow();
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::accept_not_delivered);
  EXPECT_EQ(smf->counts(), (smf::Counts{.sessions = 1, .user_planes = 1, .addresses = 1}));
}

TEST_F(Mobility, AnyOrderOfProceduresAndFaultsEndsWithTheUpfAgreeingAndNothingLeaked) {
  const char* const messages[] = {
      "2e0100cc", "2e0109cc",   "2e0100cd1a",   "2e0109c9",
      "2e0100d4", "2e0100d661", "2e0109c1ffff", "2e0109c9 790006 002041 010105"};
  const services::NoContent done;
  const services::Problem busy = {.cause = ProblemCause::temporary_reject_handover_ongoing};
  const fsm::Response responses[] = {done, done, attempting, busy};
  std::mt19937 dice(1);
  for (int round = 0; round < 30; ++round) {
    SCOPED_TRACE(round);
    for (int steps = 0; steps < 60; ++steps) {
      SmContextUpdate one = update_of(1);
      const smf::QosFlow flows[] = {{.qfi = static_cast<std::uint8_t>(2 + dice() % 2)}};
      switch (dice() % 24) {
        case 0: send({activation(1)}); break;
        case 1: send({deactivation(1)}); break;
        case 2:
        case 3: send({setup_response(1, gnb1)}); break;
        case 4: send({required()}); break;
        case 5: send({admitted()}); break;
        case 6:
          one.ho_state = dice() % 2 == 0 ? HoState::completed : HoState::cancelled;
          one.release = dice() % 6 == 0;
          send({one});
          break;
        case 7:
        case 8:
        case 9: send({from_ue(messages[dice() % std::size(messages)])}); break;
        case 10:
          send({from_gnb(N2SmInfoType::pdu_res_mod_rsp,
                         ngap::PduSessionResourceModifyResponseTransfer{})});
          break;
        case 11:
          tell_smf(
              smf::ModifySession{.supi = supi, .pdu_session_id = 1, .change = {.flows = flows}});
          break;
        case 12:
          tell_upf(upf::DownlinkData{.seid = smf->session(supi, 1).value_or({}).up_seid});
          break;
        case 13:
        case 14: answer(responses[dice() % std::size(responses)]); break;
        case 15:
          if (smf->next_deadline()) tick();
          break;
        default:
          if (!for_smf.empty()) pass_to_smf();
          if (!for_upf.empty()) pass_to_upf();
      }
    }
    wait(fsm::minutes(20));
    ASSERT_FALSE(smf->next_deadline());
    if (const Opt<smf::SessionView> info = smf->session(supi, 1)) {
      ASSERT_FALSE(info->busy);
      ASSERT_EQ(upf->route(*info->ipv4).tunnel, info->an_tunnel);
      ASSERT_THAT(info->qfis, testing::ElementsAreArray(upf->sessions().at(0).qfis));
      release(info->sm_context_ref);
      flow();
    }
    ASSERT_EQ(smf->counts(), smf::Counts());
    ASSERT_THAT(upf->sessions(), IsEmpty());
    log.clear();
    establish(1);
  }
}

}  // namespace
}  // namespace n1n2::test
