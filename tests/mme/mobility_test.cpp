// S1 and EMM at the MME.
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::minutes;
using fsm::seconds;
using mme::DetachReason;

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

class Attach : public MmeTest {
 protected:
  /// The first copy has been taken. Four more follow, and then the connection is released.
  template <class Message>
  void stay_silent() {
    pass(seconds(30));
    for (int i = 0; i < 4; ++i) to_ue<Message>();
    released();
    EXPECT_FALSE(only<mme::AttachFailed>().cause);
  }
  void expect_reject(EmmCause cause) {
    EXPECT_EQ(to_ue<nas::AttachReject>().cause, cause);
    released();
    EXPECT_EQ(machine().counts().ues, 0U);
  }
  void begin_with_guti() {
    nas::AttachRequest request = attach_request();
    request.eps_mobile_identity = nas::EpsMobileIdentity::guti({plmn, 9, 9, 9});
    initial(wire(request));
  }
};

TEST_F(Attach, GivesKeysABearerAndAGuti) {
  const auto& request = begin_attach();
  EXPECT_EQ(*gtpv2::to_supi(*request.imsi), subscriber.supi);
  EXPECT_EQ(request.teid, 0U);
  EXPECT_EQ(to_string(request.apn), "internet.mnc001.mcc001.gprs");
  EXPECT_EQ(request.bearer_contexts_to_be_created[0].bearer_qos.qci, 9);
  const auto& setup = get_accept(request);
  EXPECT_EQ(setup.security_key, security::derive_kenb(crypto(), keys.key, 0));
  EXPECT_EQ(setup.e_rab_to_be_setup_list_ctxt_su_req[0].gtp_teid, 0x105U);
  EXPECT_EQ(setup.ue_aggregate_maximum_bitrate.ue_aggregate_maximum_bit_rate_dl, 1'000'000'000U);
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  EXPECT_TRUE(is_quiet(sgw)) << "the eNB has yet to answer";
  admit(setup);
  EXPECT_EQ(modified().teid, sgw_teid);
  EXPECT_EQ(only<mme::UeAttached>().guti, guti);
  EXPECT_EQ(to_string(*ue().pdns.at(0).ipv4), "10.45.0.5");
  EXPECT_TRUE(ue().attached && !ue().busy && hss->subscriber(subscriber.supi)->serving_mme);
}

// TS 24.301 §5.4.2.7 e.
TEST_F(Attach, IdentifiesAndResynchronisesOnce) {
  usim = security::sqn_state_at(1 << 20);
  begin_with_guti();
  identify();
  authenticate();
  authenticate();
  secure();
  to_sgw<gtpv2::CreateSessionRequest>();
  EXPECT_EQ(hss.take<udm::Resynchronised>().size(), 1U);
}

TEST_F(Attach, RejectsAWrongKeyOrResponse) {
  initial(wire(attach_request()));
  to_ue<nas::AuthenticationRequest>();
  uplink(wire(nas::AuthenticationResponse{arena.copy(octets("0011223344556677"))}));
  to_ue<nas::AuthenticationReject>();
  released();
  subscriber.credentials.k.fill(0x22);
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::AuthenticationReject>();
  released();
  EXPECT_EQ(machine().counts().ues, 0U);
}

TEST_F(Attach, RejectsWithTheCauseThatFits) {
  nas::AttachRequest request = attach_request();
  request.ue_network_capability.eps_integrity = 0x80;
  initial(wire(request));
  authenticate();
  expect_reject(EmmCause::ue_security_capabilities_mismatch);
  request = attach_request();
  request.esm_message_container = wire(nas::EsmInformationResponse{.pti = 1});
  initial(wire(request));
  authenticate();
  secure();
  expect_reject(EmmCause::invalid_mandatory_information);
  initial(arena.copy(octets("07 41 71 00")));
  expect_reject(EmmCause::invalid_mandatory_information);
  initial(wire(attach_request()));
  authenticate();
  hss.give(udm::Withdraw{subscriber.supi});
  secure();
  expect_reject(EmmCause::eps_services_and_non_eps_services_not_allowed);
  initial(wire(attach_request()));
  expect_reject(EmmCause::eps_services_and_non_eps_services_not_allowed);
}

TEST_F(Attach, GivesUpOnASilentHss) {
  for (const bool at_once : {true, false}) {
    hss_is_silent = at_once;
    initial(wire(attach_request()));
    if (!at_once) {
      authenticate();
      hss_is_silent = true;
      secure();
    }
    calls.clear();
    pass(seconds(12));
    EXPECT_EQ(calls.size(), 2U);
    expect_reject(EmmCause::network_failure);
  }
}

TEST_F(Attach, GivesUpOnASilentUe) {
  begin_with_guti();
  to_ue<nas::IdentityRequest>();
  stay_silent<nas::IdentityRequest>();
  initial(wire(attach_request()));
  to_ue<nas::AuthenticationRequest>();
  stay_silent<nas::AuthenticationRequest>();
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  stay_silent<nas::SecurityModeCommand>();
  admit(get_accept(begin_attach()));
  stay_silent<nas::AttachAccept>();
  EXPECT_EQ(deleted(), 5);
  EXPECT_EQ(machine().counts().ues, 0U);
  EXPECT_FALSE(hss->subscriber(subscriber.supi)->serving_mme);
}

// TS 24.301 §5.5.1.2.7 a.
TEST_F(Attach, EndsWithItsConnectionAtAnyPoint) {
  for (int steps = 0; steps < 5; ++steps) {
    hss_is_silent = false;
    begin_with_guti();
    if (steps > 0) identify();
    if (steps > 1) authenticate();
    hss_is_silent = steps == 3;
    if (steps > 2) secure();
    set_up(enb1);
    sent[enb1].clear();
    if (steps == 4) {
      create(to_sgw<gtpv2::CreateSessionRequest>());
      deleted();
    }
    EXPECT_EQ(machine().counts().ues, 0U) << steps;
  }
}

TEST_F(Attach, EndsAtASecurityModeReject) {
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  uplink(wire(nas::SecurityModeReject{EmmCause::security_mode_rejected_unspecified}));
  released();
  EXPECT_EQ(machine().counts().ues, 0U);
}

// TS 24.301 §5.4.3.4.
TEST_F(Attach, GoesByTheReplayedRequest) {
  const Bytes altered = wire(attach_request());
  initial(altered);
  authenticate();
  EXPECT_EQ(*to_ue<nas::SecurityModeCommand>().hash_mme,
            security::hash_initial_message(crypto(), altered));
  nas::PdnConnectivityRequest pdn = first_pdn;
  pdn.pdn_type = nas::PdnType::ipv6;
  uplink(protect(
      wire(nas::SecurityModeComplete{.replayed_nas_message_container = wire(attach_request(pdn))}),
      HeaderType::integrity_ciphered_new_context));
  EXPECT_EQ(to_sgw<gtpv2::CreateSessionRequest>().pdn_type, gtpv2::PdnType::ipv6);
}

TEST_F(Attach, AsksForEsmInformation) {
  nas::PdnConnectivityRequest pdn = first_pdn;
  pdn.esm_information_transfer_flag = true;
  const auto begin = [&] {
    initial(wire(attach_request(pdn)));
    authenticate();
    secure();
    EXPECT_EQ(to_ue<nas::EsmInformationRequest>().pti, 1);
  };
  begin();
  pass(seconds(12));
  for (int i = 0; i < 2; ++i) to_ue<nas::EsmInformationRequest>();
  const auto& reject = to_ue<nas::AttachReject>();
  EXPECT_EQ(reject.cause, EmmCause::esm_failure);
  EXPECT_EQ(must_be<nas::PdnConnectivityReject>(open(*reject.esm_message_container)).cause,
            EsmCause::esm_information_not_received);
  released();
  begin();
  const Bytes options = arena.copy(octets("80 000d00"));
  from_ue(nas::EsmInformationResponse{0, 1, *Dnn::parse("ims"), options});
  const auto& request = to_sgw<gtpv2::CreateSessionRequest>();
  EXPECT_EQ(to_string(request.apn), "ims.mnc001.mcc001.gprs");
  EXPECT_EQ(request.pco->bytes(), options);
}

// TS 24.301 §5.5.1.2.7 d and e.
TEST_F(Attach, TellsARepeatFromAnotherRequest) {
  nas::AttachRequest request = attach_request();
  request.drx_parameter.emplace();
  initial(wire(request));
  to_ue<nas::AuthenticationRequest>();
  uplink(wire(request));
  EXPECT_TRUE(is_quiet(enb1));
  uplink(wire(attach_request()));
  authenticate();
  secure();
  get_accept(to_sgw<gtpv2::CreateSessionRequest>());
  uplink(protect(wire(attach_request()), HeaderType::integrity));
  EXPECT_EQ(*to_ue<nas::AttachAccept>().guti, guti);
}

// TS 24.301 §5.5.1.2.7 f.
TEST_F(Attach, ReplacesAnOldOneOnlyOnceTheUeIsProven) {
  attach();
  const std::uint32_t old_teid = teid;
  link = enb2;
  initial(wire(attach_request()));
  authenticate();
  EXPECT_TRUE(ue().attached && is_quiet(sgw) && is_quiet(enb1));
  secure();
  EXPECT_EQ(deleted(), 5);
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_NE(teid, old_teid);
  EXPECT_EQ(only<mme::UeDetached>().reason, DetachReason::attached_again);
  EXPECT_EQ(machine().counts().ues, 1U);
  go_idle();

  nas::AttachRequest request = attach_request();
  request.eps_mobile_identity = nas::EpsMobileIdentity::guti(guti);
  initial(protect(wire(request), HeaderType::integrity));
  deleted();
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_EQ(take<mme::UeAuthenticated>().size(), 2U) << "a verified request needs none";
}

TEST_F(Attach, ALateProofDoesNotDisplaceALaterOne) {
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  const Bytes late =
      protect(wire(nas::SecurityModeComplete{}), HeaderType::integrity_ciphered_new_context);
  const std::pair old(mme_id, enb_id);
  link = enb2;
  attach();
  link = enb1;
  std::tie(mme_id, enb_id) = old;
  uplink(late);
  released();
  EXPECT_TRUE(ue().attached && ue().connected && is_quiet(sgw));
}

TEST_F(Attach, FailsWithItsContextSetup) {
  get_accept(begin_attach());
  from_enb(s1ap::InitialContextSetupFailure{.cause = s1ap::Cause::misc({})});
  released();
  deleted();
  get_accept(begin_attach());
  pass(seconds(3));
  released();
  deleted();
  EXPECT_EQ(machine().counts().ues, 0U);
}

TEST_F(Attach, ADefaultBearerThatTheEnbLeavesOutEndsEvenACompletedOne) {
  const auto& setup = get_accept(begin_attach());
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  const s1ap::ERabSetupItemCtxtSuRes unusable[] = {{5, Bits::of(0, 8), 1}};
  EXPECT_EQ(setup.e_rab_to_be_setup_list_ctxt_su_req.size(), 1U);
  from_enb(s1ap::InitialContextSetupResponse{.e_rab_setup_list_ctxt_su_res = unusable});
  EXPECT_EQ(deleted(), 5);
}

// TS 33.401 §7.2.5.2.2.
TEST_F(Attach, TheRadioKeyGoesByTheLastSecurityModeComplete) {
  const auto& request = begin_attach();
  EXPECT_TRUE(request.ue_time_zone);
  uplink(protect(wire(nas::SecurityModeComplete{}), HeaderType::integrity_ciphered_new_context));
  EXPECT_EQ(get_accept(request).security_key, security::derive_kenb(crypto(), keys.key, 1));
}

TEST_F(Attach, APeriodicUpdateHasTheGprsAlgorithmsReplayed) {
  nas::AttachRequest request = attach_request();
  request.ms_network_capability.emplace().gea1 = true;
  initial(wire(request));
  authenticate();
  secure();
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  go_idle();
  initial(wire(update_request(nas::UpdateKind::periodic)));
  identify();
  authenticate();
  EXPECT_EQ(to_ue<nas::SecurityModeCommand>().replayed_ue_security_capabilities.gprs_ciphering,
            0x40);
}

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
