// Service restoration after the MME's restart (TS 23.007 §25.2.3).
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::seconds;
using Acknowledge = gtpv2::DownlinkDataNotificationAcknowledge;
using FailureIndication = gtpv2::DownlinkDataNotificationFailureIndication;

class Restarted : public MmeTest {
 protected:
  void restart(bool keep_identities = false) {
    attach();
    go_idle();
    input(fsm::LinkUp{sgw});
    sent.clear();
    input(mme::Restart{keep_identities});
    const auto& echo = to_sgw<gtpv2::EchoRequest>();
    EXPECT_EQ(echo.recovery, 1);
    input(fsm::BytesReceived{sgw, 0, wire(gtpv2::EchoResponse{false, echo.sequence_number, 0})});
    for (const fsm::LinkId each : {enb2, enb1}) {
      link = each;
      to_enb<s1ap::Reset>();
      from_enb(s1ap::ResetAcknowledge{});
    }
    forget_outputs();
  }
  const Acknowledge& notify(gtpv2::DownlinkDataNotification notification = {}) {
    const fsm::LinkId serving = std::exchange(sgw, sgw1);
    const std::uint32_t live = std::exchange(teid, 0);
    if (!notification.imsi) notification.imsi = gtpv2::to_imsi(subscriber.supi);
    from_sgw(notification);
    const auto& answer = to_sgw<Acknowledge>();
    sgw = serving;
    teid = live;
    return answer;
  }
  void cancel_location() {
    const s6a::CancelLocation notice = {subscriber.supi, 1,
                                        s6a::CancellationType::initial_attach_procedure};
    input(fsm::CallReceived{hss_peer, 1, notice});
    EXPECT_TRUE(only<fsm::SendReply>().response.as<services::NoContent>());
  }
  void attach_again() {
    input(mme::SelectGateways{.sgw = sgw2});
    sgw = sgw2;
    attach();
  }
  std::size_t pages() { return take<mme::UePaged>().size(); }
};

TEST_F(Restarted, PagesByImsiEverywhereAndGivesUp) {
  restart();
  const Acknowledge& answer = notify();
  EXPECT_EQ(answer.cause.value, CauseValue::request_accepted);
  EXPECT_EQ(answer.teid, 0U);
  notify();
  for (const fsm::LinkId each : {enb1, enb2}) {
    EXPECT_EQ(to_hex(*must_be<s1ap::Paging>(next(each)).ue_paging_id.as_imsi()),
              "00010100002143f5");
    EXPECT_TRUE(is_quiet(each));
  }
  pass(seconds(12));
  EXPECT_EQ(pages(), 3U);
  const auto& failure = to_sgw<FailureIndication>();
  EXPECT_EQ(failure.cause.value, CauseValue::ue_not_responding);
  EXPECT_EQ(*gtpv2::to_supi(*failure.imsi), subscriber.supi);
  EXPECT_EQ(machine().counts().restoration_records, 0U);
}

TEST_F(Restarted, DoesNotPageAUeThatHasAttachedElsewhere) {
  config.sgws[0].ebi_enterprise_id = 32473;
  restart();
  cancel_location();
  EXPECT_FALSE(only<mme::ReattachLearnt>().here);
  const Acknowledge& plain = notify();
  EXPECT_EQ(plain.cause.value, CauseValue::ue_already_re_attached);
  EXPECT_EQ(*gtpv2::to_supi(*plain.imsi), subscriber.supi);
  EXPECT_TRUE(plain.private_extension.empty());
  const Acknowledge& named = notify({.eps_bearer_ids = arena.list<std::uint8_t>({5}),
                                     .sender_f_teid_for_control_plane = gtpv2::f_teid(
                                         InterfaceType::s11_s4_sgw_gtpc, anywhere, 77)});
  EXPECT_EQ(named.teid, 77U);
  EXPECT_EQ(to_hex(named.private_extension[0].value), "05");
  EXPECT_EQ(pages(), 0U);
  pass(config.restoration.memory);
  EXPECT_EQ(machine().counts().restoration_records, 0U);
}

TEST_F(Restarted, StopsPagingAtACancelLocation) {
  restart();
  notify();
  cancel_location();
  EXPECT_EQ(to_sgw<FailureIndication>().cause.value, CauseValue::ue_already_re_attached);
  pass(seconds(20));
  EXPECT_EQ(pages(), 1U);
  EXPECT_TRUE(is_quiet(sgw));
}

TEST_F(Restarted, TellsTheOldConnectionFromTheNewOne) {
  restart();
  notify();
  sent.clear();
  attach_again();
  EXPECT_TRUE(only<mme::ReattachLearnt>().here);
  go_idle();
  pass(seconds(20));
  EXPECT_EQ(notify().cause.value, CauseValue::ue_already_re_attached);
  EXPECT_EQ(pages(), 1U);
  from_sgw(gtpv2::DownlinkDataNotification{.imsi = gtpv2::to_imsi(subscriber.supi)});
  EXPECT_EQ(to_sgw<Acknowledge>().cause.value, CauseValue::request_accepted);
  EXPECT_FALSE(only<mme::UePaged>().by_imsi);
}

TEST_F(Restarted, PagesByARememberedIdentityAndThenForgetsIt) {
  restart(/*keep_identities=*/true);
  notify();
  EXPECT_EQ(to_enb<s1ap::Paging>().ue_paging_id.as_s_tmsi()->m_tmsi, guti.m_tmsi);
  EXPECT_TRUE(is_quiet(enb2));
  request_service();
  EXPECT_EQ(to_ue<nas::ServiceReject>().cause, EmmCause::implicitly_detached);
  released();
  attach_again();
  EXPECT_EQ(notify().cause.value, CauseValue::ue_already_re_attached);
  EXPECT_FALSE(machine().restoration(subscriber.supi).m_tmsi);
  input(mme::Recall{subscriber.supi, 1});
  only<fsm::CommandRefused>();
}

TEST_F(Restarted, PagesByImsiWhenTheRememberedIdentityIsNotAnswered) {
  restart(/*keep_identities=*/true);
  notify();
  pass(seconds(12));
  EXPECT_TRUE(is_quiet(sgw));
  EXPECT_TRUE(must_be<s1ap::Paging>(next(enb2)).ue_paging_id.as_imsi());
  pass(seconds(12));
  EXPECT_EQ(pages(), 6U);
  EXPECT_EQ(to_sgw<FailureIndication>().cause.value, CauseValue::ue_not_responding);
}

TEST_F(Restarted, AFullTableGivesUpPagingLast) {
  config.restoration.max_records = 2;
  restart();
  cancel_location();
  for (const char* imsi : {"001010000000001", "001010000000002"})
    notify({.imsi = gtpv2::to_imsi(*Supi::parse(imsi))});
  EXPECT_FALSE(machine().restoration(subscriber.supi).reattached);
  EXPECT_TRUE(is_quiet(sgw));
  cancel_location();
  EXPECT_EQ(to_sgw<FailureIndication>().cause.value, CauseValue::ue_not_responding);
}

TEST_F(Restarted, RejectsAUeThatReturnsFirstAndRemembersItsAttach) {
  restart();
  initial(protect(wire(update_request()), HeaderType::integrity));
  EXPECT_EQ(to_ue<nas::TrackingAreaUpdateReject>().cause,
            EmmCause::ue_identity_cannot_be_derived_by_the_network);
  released();
  attach_again();
  from_ue(
      nas::DetachRequestUeOriginating{.detach_type = {true, nas::UeDetachKind::eps},
                                      .eps_mobile_identity = nas::EpsMobileIdentity::guti(guti)});
  released();
  deleted();
  EXPECT_EQ(notify().cause.value, CauseValue::ue_already_re_attached);
  EXPECT_EQ(pages(), 0U);
}

TEST_F(Restarted, TheBaselinePagesForEachNotification) {
  config.restoration.strategy = mme::Restoration::always_page;
  restart();
  cancel_location();
  for (int i = 0; i < 3; ++i) EXPECT_EQ(notify().cause.value, CauseValue::request_accepted);
  EXPECT_EQ(pages(), 3U);
}

TEST_F(Restarted, KeepsNoMoreRecordsThanItsLimit) {
  config.restoration.max_records = 2;
  for (const char* imsi : {"001010000000001", "001010000000002", "001010000000003"}) {
    subscriber.supi = *Supi::parse(imsi);
    cancel_location();
    pass(seconds(1));
  }
  EXPECT_EQ(machine().counts().restoration_records, 2U);
  EXPECT_FALSE(machine().restoration(*Supi::parse("001010000000001")).reattached);
  EXPECT_TRUE(machine().restoration(subscriber.supi).reattached);
}

}  // namespace
}  // namespace n1n2::test
