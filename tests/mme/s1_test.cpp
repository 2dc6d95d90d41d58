// S1 setup, reset and release at the MME, and its settings.
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::seconds;

class S1 : public MmeTest {};

TEST_F(S1, SetupNeedsOurPlmnAndEndsOldConnections) {
  attach();
  set_up(enb1, *Plmn::parse("99999"));
  EXPECT_EQ(*to_enb<s1ap::S1SetupFailure>().cause.as_misc(), s1ap::CauseMisc::unknown_plmn);
  access_released();
  EXPECT_TRUE(ue().attached && !ue().connected);
  request_service();
  EXPECT_TRUE(to_enb<s1ap::ErrorIndication>().cause->as_protocol());
  set_up(enb1);
  const auto& served = to_enb<s1ap::S1SetupResponse>().served_gummeis[0];
  EXPECT_EQ(served.served_group_ids[0], 0x8001);
  EXPECT_EQ(served.served_mmecs[0], 3);
}

TEST_F(S1, AConfigurationUpdateMovesPaging) {
  attach();
  go_idle();
  link = enb2;
  const s1ap::SupportedTasItem areas[] = {{1, arena.list({plmn})}};
  from_enb(s1ap::EnbConfigurationUpdate{.supported_tas = areas});
  to_enb<s1ap::EnbConfigurationUpdateAcknowledge>();
  from_sgw(gtpv2::DownlinkDataNotification{});
  EXPECT_EQ(to_enb<s1ap::Paging>().tai_list[0].tai.tac, 1);
}

TEST_F(S1, ResetsAndLinkLossLeaveUesIdle) {
  attach();
  const s1ap::UeAssociatedLogicalS1ConnectionItem part[] = {{.mme_ue_s1ap_id = mme_id}};
  from_enb(s1ap::Reset{s1ap::Cause::misc({}), s1ap::ResetType::part_of_s1_interface(part)});
  EXPECT_EQ(
      to_enb<s1ap::ResetAcknowledge>().ue_associated_logical_s1_connection_list_res_ack->size(),
      1U);
  access_released();
  connect();
  input(mme::ResetEnb{enb1});
  access_released();
  pass(seconds(9));
  for (int i = 0; i < 3; ++i) to_enb<s1ap::Reset>();
  EXPECT_EQ(take<mme::EnbChanged>().back().change, mme::EnbChange::reset_unanswered);
  connect();
  input(fsm::LinkDown{enb1});
  access_released();
  EXPECT_TRUE(ue().attached && !ue().connected && !ue().busy);
}

TEST_F(S1, WrongIdsEndOnlyTheSendersConnection) {
  attach();
  link = enb2;
  uplink(wire(nas::DetachAccept{}));
  EXPECT_EQ(*to_enb<s1ap::ErrorIndication>().cause->as_radio_network(),
            s1ap::CauseRadioNetwork::unknown_mme_ue_s1ap_id);
  EXPECT_TRUE(ue().connected);
  link = enb1;
  ++enb_id;
  uplink(wire(nas::DetachAccept{}));
  EXPECT_EQ(*to_enb<s1ap::ErrorIndication>().cause->as_radio_network(),
            s1ap::CauseRadioNetwork::unknown_pair_ue_s1ap_id);
  EXPECT_FALSE(ue().connected);
  input(fsm::BytesReceived{enb1, 0, arena.copy(octets("000c40"))});
  EXPECT_EQ(*to_enb<s1ap::ErrorIndication>().cause->as_protocol(),
            s1ap::CauseProtocol::transfer_syntax_error);
}

TEST_F(S1, AReleaseEndsThoughNobodyAnswers) {
  attach();
  from_enb(s1ap::UeContextReleaseRequest{.cause = s1ap::Cause::nas({})});
  pass(seconds(13));
  to_enb<s1ap::UeContextReleaseCommand>();
  to_enb<s1ap::UeContextReleaseCommand>();
  EXPECT_EQ(sent[sgw].size(), 4U);
  EXPECT_TRUE(ue().connections.empty() && !ue().busy);
}

TEST_F(S1, TheLateReleaseOfAnOldConnectionLeavesTheNewOneAlone) {
  attach();
  const std::pair old(mme_id, enb_id);
  link = enb2;
  request_service();
  admit(to_enb<s1ap::InitialContextSetupRequest>());
  access_released();
  EXPECT_EQ(modified().bearer_contexts_to_be_modified[0].s1_u_enodeb_f_teid->teid, enb_id << 8 | 5);
  link = enb1;
  std::tie(mme_id, enb_id) = old;
  released();
  EXPECT_TRUE(is_quiet(sgw));
  EXPECT_EQ(ue().active, SessionSet{5});
}

TEST_F(S1, PastTheLimitAUeIsTurnedAway) {
  config.max_ues = 1;
  attach();
  initial(wire(attach_request()));
  EXPECT_TRUE(to_enb<s1ap::UeContextReleaseCommand>().cause.as_misc());
  EXPECT_TRUE(ue().connected);
}

TEST_F(S1, TheCheckNamesAWrongSetting) {
  const auto complaint = [&](auto change) {
    mme::Config changed = config;
    change(changed);
    const Status status = mme::check(changed);
    return status ? std::string() : std::string(status.error().message());
  };
  using testing::HasSubstr;
  EXPECT_THAT(complaint([](auto& it) { it.t3412 = seconds(63); }), HasSubstr("t3412"));
  EXPECT_THAT(complaint([](auto& it) { it.sgws[0].link = 99; }), HasSubstr("sgws"));
  EXPECT_THAT(complaint([](auto& it) { it.t3485 = {}; }), HasSubstr("t3485"));
  EXPECT_THAT(complaint([](auto& it) { it.name = "a_b"; }), HasSubstr("name"));
  EXPECT_THAT(complaint([](auto& it) { it.call_attempts = 0; }), HasSubstr("call_attempts"));
}

}  // namespace
}  // namespace n1n2::test
