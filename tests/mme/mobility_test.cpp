// Paging, service requests, tracking area updates and the detach at the MME.
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::minutes;
using fsm::seconds;
using mme::DetachReason;

class Attached : public MmeTest {
 protected:
  void SetUp() override {
    start();
    attach();
    go_idle();
    forget_outputs();
  }
  void begin_update(const nas::TrackingAreaUpdateRequest& request) {
    initial(protect(wire(request), HeaderType::integrity));
  }
  std::uint32_t paged() { return to_enb<s1ap::Paging>().ue_paging_id.as_s_tmsi()->m_tmsi; }
  CauseValue notify() {
    from_sgw(gtpv2::DownlinkDataNotification{});
    return to_sgw<gtpv2::DownlinkDataNotificationAcknowledge>().cause.value;
  }
  void expect_gone(DetachReason reason) {
    EXPECT_EQ(deleted(), 5);
    EXPECT_EQ(only<mme::UeDetached>().reason, reason);
    EXPECT_EQ(machine().counts().ues, 0U);
  }
};

TEST_F(Attached, IsPagedAndServed) {
  EXPECT_EQ(notify(), CauseValue::request_accepted);
  EXPECT_EQ(to_enb<s1ap::Paging>().ue_identity_index_value, 1010000012345 % 1024);
  EXPECT_TRUE(is_quiet(enb2));
  const std::uint32_t count = keys.next_uplink_count;
  request_service();
  const auto& setup = to_enb<s1ap::InitialContextSetupRequest>();
  EXPECT_EQ(setup.security_key, security::derive_kenb(crypto(), keys.key, count));
  admit(setup);
  modified();
  notify();
  go_idle();
  pass(seconds(20));
  EXPECT_TRUE(is_quiet(enb1)) << "the second notification was late";
}

TEST_F(Attached, UnansweredPagingEndsInAFailureIndication) {
  notify();
  pass(seconds(12));
  for (int i = 0; i < 3; ++i) EXPECT_EQ(paged(), guti.m_tmsi);
  EXPECT_EQ(to_sgw<gtpv2::DownlinkDataNotificationFailureIndication>().cause.value,
            CauseValue::ue_not_responding);
  EXPECT_TRUE(is_quiet(enb1) && !ue().busy);
}

// TS 24.301 §4.4.4.3.
TEST_F(Attached, ARequestThatCannotBeVerifiedChangesNothing) {
  const security::NasContext before = keys;
  connect();
  const std::pair serving(mme_id, enb_id);
  keys = before;
  request_service();
  EXPECT_EQ(to_ue<nas::ServiceReject>().cause,
            EmmCause::ue_identity_cannot_be_derived_by_the_network);
  released();
  const nas::DetachRequestUeOriginating detach = {
      .detach_type = {.value = nas::UeDetachKind::eps},
      .eps_mobile_identity = nas::EpsMobileIdentity::guti(guti)};
  initial(wire(detach));
  to_ue<nas::DetachAccept>();
  released();
  std::tie(mme_id, enb_id) = serving;
  uplink(wire(detach));
  uplink(protect(wire(detach), HeaderType::integrity));
  EXPECT_EQ(take<fsm::Discarded>().size(), 2U);
  EXPECT_TRUE(ue().attached && ue().connected && is_quiet(sgw));
}

TEST_F(Attached, AnExtendedServiceRequestGetsNoCsFallback) {
  nas::ExtendedServiceRequest request = {.m_tmsi = guti.m_tmsi};
  initial(protect(wire(request), HeaderType::integrity));
  EXPECT_EQ(to_ue<nas::ServiceReject>().cause, EmmCause::cs_domain_not_available);
  released();
  request.service_type = nas::ServiceType::packet_services;
  initial(protect(wire(request), HeaderType::integrity));
  to_enb<s1ap::InitialContextSetupRequest>();
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  EXPECT_EQ(to_ue<nas::EmmStatus>().cause,
            EmmCause::message_type_not_compatible_with_the_protocol_state);
}

TEST_F(Attached, UpdatesItsTrackingArea) {
  link = enb2;
  const nas::TrackingAreaUpdateRequest request = update_request();
  begin_update(request);
  const auto& accept = to_ue<nas::TrackingAreaUpdateAccept>();
  EXPECT_EQ(nas::to_tais(*accept.tai_list)[0].tac, 2U);
  EXPECT_EQ(*accept.eps_bearer_context_status, SessionSet{5});
  EXPECT_NE(*accept.guti, guti);
  uplink(protect(wire(request), HeaderType::integrity));
  guti = *to_ue<nas::TrackingAreaUpdateAccept>().guti;
  from_ue(nas::TrackingAreaUpdateComplete{});
  released();
  notify();
  EXPECT_EQ(paged(), guti.m_tmsi);
  begin_update(update_request(nas::UpdateKind::periodic));
  EXPECT_FALSE(to_ue<nas::TrackingAreaUpdateAccept>().guti);
  to_enb<s1ap::InitialContextSetupRequest>();
}

// TS 24.301 §5.5.3.2.7 a and c.
TEST_F(Attached, KeepsBothGutisUntilTheUpdateIsComplete) {
  begin_update(update_request());
  pass(seconds(30));
  for (int i = 0; i < 5; ++i) to_ue<nas::TrackingAreaUpdateAccept>();
  released();
  begin_update(update_request());
  const std::uint32_t offered = to_ue<nas::TrackingAreaUpdateAccept>().guti->m_tmsi;
  input(mme::ReleaseConnection{subscriber.supi});
  released();
  notify();
  pass(seconds(4));
  EXPECT_EQ(paged(), guti.m_tmsi);
  EXPECT_EQ(paged(), offered);
  connect();
  EXPECT_EQ(*ue().guti, guti);
}

TEST_F(Attached, AnUpdateThatCannotBeVerifiedIsAuthenticated) {
  initial(wire(update_request()));
  to_ue<nas::IdentityRequest>();
  uplink(wire(nas::IdentityResponse{nas::MobileIdentity::tmsi(1)}));
  EXPECT_EQ(to_ue<nas::TrackingAreaUpdateReject>().cause, EmmCause::invalid_mandatory_information);
  released();
  initial(wire(update_request()));
  identify();
  authenticate();
  secure();
  EXPECT_EQ(*to_ue<nas::TrackingAreaUpdateAccept>().eps_bearer_context_status, SessionSet{5});
  EXPECT_EQ(machine().counts().ues, 1U);
  EXPECT_TRUE(is_quiet(sgw));
}

TEST_F(Attached, AnUpdateWithoutBearersIsRejected) {
  nas::TrackingAreaUpdateRequest request = update_request();
  request.eps_bearer_context_status = SessionSet{};
  begin_update(request);
  EXPECT_EQ(to_ue<nas::TrackingAreaUpdateReject>().cause,
            EmmCause::no_eps_bearer_context_activated);
  released();
  expect_gone(DetachReason::last_pdn_connection_lost);
}

TEST_F(Attached, IsDetachedImplicitly) {
  pass(minutes(58));
  EXPECT_EQ(only<mme::UeUnreachable>().reason, mme::Absence::periodic_update_missed);
  EXPECT_EQ(notify(), CauseValue::unable_to_page_ue);
  pass(minutes(58));
  expect_gone(DetachReason::implicit);
}

TEST_F(Attached, Detaches) {
  nas::DetachRequestUeOriginating request = {
      .detach_type = {.value = nas::UeDetachKind::eps},
      .eps_mobile_identity = nas::EpsMobileIdentity::guti(guti)};
  initial(protect(wire(request), HeaderType::integrity));
  to_ue<nas::DetachAccept>();
  released();
  expect_gone(DetachReason::ue_request);
  attach();
  request.detach_type.switch_off = true;
  from_ue(request);
  released();
  expect_gone(DetachReason::switch_off);
}

TEST_F(Attached, IsPagedToBeDetached) {
  input(mme::Detach{.imsi = subscriber.supi, .cause = EmmCause::illegal_ue});
  paged();
  request_service();
  EXPECT_EQ(to_ue<nas::DetachRequestUeTerminated>().cause, EmmCause::illegal_ue);
  from_ue(nas::DetachAccept{});
  released();
  expect_gone(DetachReason::host_request);
  input(mme::Detach{subscriber.supi});
  only<fsm::CommandRefused>();
}

// TS 24.301 §5.5.2.3.5.
TEST_F(Attached, IsDetachedWithoutAnAnswer) {
  const mme::Detach command = {.imsi = subscriber.supi, .reattach_required = true};
  input(command);
  pass(seconds(12));
  expect_gone(DetachReason::host_request);
  sent.clear();
  attach();
  input(command);
  pass(seconds(30));
  for (int i = 0; i < 5; ++i) to_ue<nas::DetachRequestUeTerminated>();
  released();
  expect_gone(DetachReason::host_request);
  attach();
  input(command);
  input(fsm::LinkDown{enb1});
  expect_gone(DetachReason::host_request);
}

TEST_F(Attached, IsNotDetachedWithACauseOfTheCsDomain) {
  input(mme::Detach{.imsi = subscriber.supi, .cause = EmmCause::imsi_unknown_in_hss});
  only<fsm::CommandRefused>();
}

TEST_F(Attached, ALateCancelLocationSparesANewAttach) {
  hss.give(fsm::CallReceived{2, 1, arena.keep(s6a::UpdateLocation{subscriber.supi, 1, true})});
  hss.take<fsm::SendReply>();
  const auto late = hss.take<fsm::SendCall>().at(0);
  initial(wire(attach_request()));
  authenticate();
  secure();
  input(fsm::CallReceived{hss_peer, late.token, late.request});
  EXPECT_EQ(deleted(), 5);
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_TRUE(ue().attached);
}

TEST_F(Attached, FollowsTheHss) {
  const auto relay = [&] {
    const auto call = hss.take<fsm::SendCall>().at(0);
    input(fsm::CallReceived{hss_peer, call.token, call.request});
    EXPECT_EQ(only<fsm::SendReply>().token, call.token);
  };
  input(fsm::CallReceived{hss_peer, 1, arena.keep(s6a::CancelLocation{subscriber.supi, 999})});
  only<fsm::SendReply>();
  EXPECT_TRUE(ue().attached) << "it was for another registration";
  hss.give(fsm::CallReceived{2, 1, arena.keep(s6a::UpdateLocation{subscriber.supi, 1, true})});
  hss.take<fsm::SendReply>();
  relay();
  expect_gone(DetachReason::attached_elsewhere);
  attach();
  hss.take<fsm::SendCall>();
  hss.give(udm::Withdraw{subscriber.supi});
  relay();
  EXPECT_EQ(to_ue<nas::DetachRequestUeTerminated>().cause, EmmCause::eps_services_not_allowed);
}

}  // namespace
}  // namespace n1n2::test
