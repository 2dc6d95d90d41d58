// EPS mobility management. Bare clauses are of TS 24.301.
#include "eps_network.h"

namespace n1n2::test {
namespace {

using namespace naseps;
using fsm::minutes;
using fsm::seconds;
using testing::IsEmpty;
using State = ue::RegistrationState;

using UeEmm = EpsTest;

int number(const Opt<nas5gs::MmCause>& cause) { return static_cast<int>(cause.value_or({})); }

TEST_F(UeEmm, AttachesByItsImsiWithADefaultBearer) {
  const AttachRequest request = begin_attach();
  EXPECT_TRUE(header == HeaderType::plain && request.ksi.value == 7 && !initial->guti);
  EXPECT_EQ(*to_supi(request.eps_mobile_identity), phone.config.supi);
  authenticate_in_eps();
  secure_in_eps();
  EXPECT_TRUE(header == HeaderType::integrity_ciphered_new_context && count == 0);
  start_as_security(0);
  send_with_bearers(attach_accept(activation(5)), {5});
  const auto* answer =
      expect<AttachComplete>().esm_message_container.as<ActivateDefaultEpsBearerContextAccept>();
  ASSERT_NE(answer, nullptr);
  EXPECT_TRUE(answer->eps_bearer_id == 5 && answer->pti == 0);
  EXPECT_EQ(event<ue::Registered>().guti, to_guti(eps_guti));
  const ue::Session session = event<ue::SessionEstablished>().session;
  EXPECT_TRUE(session.id == 1 && session.access == ue::Access::eps &&
              session.default_eps_bearer == 5 && to_string(session.dnn) == "internet");
  EXPECT_EQ(to_string(*session.addresses[0].ipv4), "10.45.0.5");
  EXPECT_EQ(session.ambr, (ue::BitRates{50'000'000, 100'000'000}));
  EXPECT_EQ(event<ue::BearersChanged>().bearers, SessionSet{1});
  EXPECT_TRUE(silent() && !phone->next_deadline());
}

// §5.5.1.2.7 c.
TEST_F(UeEmm, ARepeatedAttachAcceptIsAnsweredAndChangesNothing) {
  attach();
  dedicate(6, 5);
  send(attach_accept(activation(5)));
  expect<AttachComplete>();
  EXPECT_THAT(phone.take<ue::EpsBearerChanged>(), IsEmpty());
  EXPECT_EQ(summary().eps_bearers, (SessionSet{5, 6}));
}

// §6.5.1.2, §6.6.1.2.
TEST_F(UeEmm, AnApnIsSentOnlyUnderCiphering) {
  phone.give(ue::Register{});
  phone.give(ue::EstablishSession{.id = 3, .dnn = *Dnn::parse("ims")});
  camp_in_eps();
  const auto* request = expect_attach().esm_message_container.as<PdnConnectivityRequest>();
  EXPECT_TRUE(request->esm_information_transfer_flag == true && !request->access_point_name);
  send(EsmInformationRequest{.pti = pti}, HeaderType::plain);
  EXPECT_TRUE(silent());
  authenticate_in_eps();
  secure_in_eps();
  send(EsmInformationRequest{.pti = 77});
  EXPECT_EQ(expect<EsmStatus>().cause, EsmCause::invalid_pti_value);
  send(EsmInformationRequest{.pti = pti});
  EXPECT_EQ(expect<EsmInformationResponse>().access_point_name, *Dnn::parse("ims"));
  accept_attach();
  EXPECT_EQ(summary().sessions, SessionSet{3});
}

// §5.5.1.2.6.
TEST_F(UeEmm, AnUnansweredAttachIsRepeatedAfterT3411AndThenAfterT3402) {
  begin_attach();
  for (int attempt = 1; attempt <= 5; ++attempt) {
    phone.wait(seconds(15));
    expect_radio<radio::Release>();
    phone.wait((attempt < 5 ? seconds(10) : minutes(12)) - seconds(1));
    EXPECT_TRUE(silent());
    phone.wait(seconds(1));
    expect_attach();
  }
}

// §5.5.1.2.5.
TEST_F(UeEmm, EachAttachRejectHasItsEffect) {
  struct Case {
    std::uint8_t cause;
    State state;
    bool tries_again, tries_next_area;
  };
  attach();
  for (const Case& each : {Case{3, State::deregistered, false, false},
                           {8, State::deregistered, false, false},
                           {11, State::attempting, false, false},
                           {12, State::attempting, false, true},
                           {14, State::attempting, false, false},
                           {15, State::attempting, false, true},
                           {17, State::attempting, true, true},
                           {27, State::attempting, false, true},
                           {35, State::attempting, false, false}}) {
    SCOPED_TRACE(int{each.cause});
    phone.give(ue::Deregister{.switch_off = true});
    phone.wait(seconds(20));
    phone.forget_outputs();
    begin_attach();
    authenticate_in_eps(static_cast<std::uint8_t>((keys.ksi + 1) % 7));
    secure_in_eps();
    send(AttachReject{EmmCause{each.cause}});
    const auto failure = event<ue::RegistrationFailed>();
    EXPECT_TRUE(number(failure.cause) == each.cause && failure.state == each.state);
    rest();
    phone.wait(seconds(10));
    EXPECT_EQ(state() == State::registering, each.tries_again);
    camp_in_eps(other_area);
    EXPECT_EQ(state() == State::registering, each.tries_next_area);
  }
}

TEST_F(UeEmm, APlmnThatHasNoEpsForTheUeStillServesItIn5gs) {
  begin_attach();
  authenticate_in_eps();
  secure_in_eps();
  send(AttachReject{EmmCause::eps_services_not_allowed_in_this_plmn});
  rest();
  system = security::System::five_gs;
  phone.give(ue::Camp{.gnb = 1, .tai = area});
  expect<nas5gs::RegistrationRequest>();
}

TEST_F(UeEmm, AnEsmFailureBacksTheApnOffAndTheAttachWithIt) {
  begin_attach();
  authenticate_in_eps();
  secure_in_eps();
  const PdnConnectivityReject refusal = {.pti = pti,
                                         .cause = EsmCause::insufficient_resources,
                                         .back_off_timer_value = *to_gprs_timer_3(60)};
  send(AttachReject{EmmCause::esm_failure, Encoded<Pdu>(refusal)});
  EXPECT_EQ(event<ue::SessionEnded>().sm_cause, nas5gs::SmCause{26});
  rest();
  phone.wait(seconds(59));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  expect_attach();
}

// §5.5.1.2.6 f, j.
TEST_F(UeEmm, ItDetachesIfItCannotTakeTheDefaultBearer) {
  begin_attach();
  authenticate_in_eps();
  secure_in_eps();
  send(attach_accept(activation(3)));
  EXPECT_EQ(event<ue::EpsBearerRefused>().cause, nas5gs::SmCause{43});
  expect<DetachRequestUeOriginating>();
  send(attach_accept(activation(5)));
  send(GutiReallocationCommand{eps_guti});
  EXPECT_TRUE(silent());
  send(DetachAccept{});
  EXPECT_TRUE(state() == State::deregistered && phone->sessions().empty());
}

// §5.4.2.6, §5.4.2.7.
TEST_F(UeEmm, ABadChallengeIsRefusedAndStartsItsTimer) {
  begin_attach();
  const AuthenticationRequest good = eps_challenge();
  AuthenticationRequest forged = good;
  forged.autn[15] ^= 1;
  send(forged, HeaderType::plain);
  EXPECT_EQ(expect<AuthenticationFailure>().cause, EmmCause::mac_failure);
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(20));
  for (int repeat = 0; repeat < 2; ++repeat) {
    send(good, HeaderType::plain);
    EXPECT_EQ(to_hex(expect<AuthenticationResponse>().authentication_response_parameter),
              to_hex(eps_vector.xres));
  }
  secure_in_eps();
  send(good);
  const auto stale = expect<AuthenticationFailure>();
  ASSERT_TRUE(stale.cause == EmmCause::synch_failure && stale.authentication_failure_parameter);
  EXPECT_OK(security::resynchronise(phone.crypto(), phone.config.credentials, 0, good.rand,
                                    *stale.authentication_failure_parameter));
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(15));
  send(AuthenticationReject{});
  EXPECT_EQ(state(), State::deregistered);
}

// §5.4.3.3, §5.4.3.5.
TEST_F(UeEmm, ASecurityModeCommandMustMatchWhatTheUeSent) {
  begin_attach();
  authenticate_in_eps();
  SecurityModeCommand command = eps_command();
  command.replayed_ue_security_capabilities.eps_ciphering = 0x80;
  send(command, HeaderType::integrity_new_context);
  EXPECT_EQ(expect<SecurityModeReject>().cause, EmmCause::ue_security_capabilities_mismatch);
  command = eps_command();
  command.selected_nas_security_algorithms.integrity = 0;
  send(command, HeaderType::integrity_new_context);
  EXPECT_EQ(expect<SecurityModeReject>().cause, EmmCause::security_mode_rejected_unspecified);

  const Wire sent = all_sent()[0].bytes;
  command = eps_command();
  command.hash_mme = security::hash_initial_message(phone.crypto(), sent);
  command.imeisv_request = ImeisvRequest::requested;
  send(command, HeaderType::integrity_new_context);
  const auto complete = expect<SecurityModeComplete>();
  EXPECT_TRUE(complete.imeisv == phone.config.imeisv && !complete.replayed_nas_message_container);
  (*command.hash_mme)[0] ^= 1;
  send(command, HeaderType::integrity_new_context);
  EXPECT_NE(expect<SecurityModeComplete>().replayed_nas_message_container->as<AttachRequest>(),
            nullptr);
}

// §4.4.4.2, §5.4.4.
TEST_F(UeEmm, WithoutSecurityItGivesOnlyItsImsiAndTakesNoAccept) {
  begin_attach();
  send(IdentityRequest{IdentityType::imei}, HeaderType::plain);
  send(attach_accept(activation(5)), HeaderType::plain);
  send(AttachReject{EmmCause::not_authorized_for_this_csg}, HeaderType::plain);
  EXPECT_TRUE(silent() && state() == State::registering);
  send(IdentityRequest{IdentityType::imsi}, HeaderType::plain);
  EXPECT_EQ(*to_supi(expect<IdentityResponse>().mobile_identity), phone.config.supi);
  authenticate_in_eps();
  secure_in_eps();
  send(IdentityRequest{IdentityType::imeisv});
  EXPECT_EQ(*expect<IdentityResponse>().mobile_identity.as_imeisv(), phone.config.imeisv);
  send(AttachReject{EmmCause::illegal_ue}, HeaderType::plain);
  EXPECT_EQ(state(), State::registering);
}

// §5.6.1.4.1, §5.6.2.2.1.
TEST_F(UeEmm, APageOrDataBringsAServiceRequestThatTheBearersComplete) {
  attach();
  rest();
  page_in_eps({.mme_code = 8, .m_tmsi = eps_page.m_tmsi});
  EXPECT_TRUE(silent());
  page_in_eps(eps_page);
  expect<ServiceRequest>();
  EXPECT_TRUE(initial->cause == radio::EstablishmentCause::mt_access &&
              initial->guti == to_guti(eps_guti) && initial->in_registration_area);
  set_up_bearers({5});
  EXPECT_TRUE(silent() && !phone->next_deadline());
  rest();
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  EXPECT_EQ(initial->cause, radio::EstablishmentCause::mo_data);
  set_up_bearers({5});
  EXPECT_TRUE(summary().bearers == SessionSet{1} && summary().waiting_data.empty());
  EXPECT_FALSE(phone->next_deadline());
}

TEST_F(UeEmm, ItLeavesAnEnbThatHasAnotherKey) {
  attach();
  rest();
  phone.give(ue::RequestService{});
  expect<ServiceRequest>();
  start_as_security(count + 1);
  expect_radio<radio::Release>();
}

// TS 33.401 §7.2.6.2.
TEST_F(UeEmm, RadioBearersCountOnlyOnceTheEnbHasProvedItsKey) {
  attach();
  connect_pdn(2, 6);
  rest();
  page_in_eps(eps_page);
  expect<ServiceRequest>();
  radio(radio::Reconfiguration{.bearers = {5}});
  EXPECT_TRUE(summary().eps_bearers == (SessionSet{5, 6}) && summary().bearers.empty());
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(5));
}

// §4.4.5, §5.5.3.2.6 g, TS 33.401 §7.2.7.
TEST_F(UeEmm, AnUpdateOnASecureConnectionIsNotCipheredAndGivesTheCountForKenb) {
  attach();
  rest();
  for (int update = 0; update < 2; ++update) {
    phone.give(ue::UpdateRegistration{});
    expect<TrackingAreaUpdateRequest>();
    EXPECT_TRUE(header == HeaderType::integrity && initial.has_value() == (update == 0));
    send(GutiReallocationCommand{EpsGuti{home, 1, 2, 3}});
    send(TrackingAreaUpdateAccept{});
  }
  set_up_bearers({5});
  EXPECT_TRUE(silent() && summary().bearers == SessionSet{1} &&
              summary().guti == to_guti(eps_guti));
}

TEST_F(UeEmm, TheSessionThatAnAttachCarriesCannotBeWithdrawn) {
  begin_attach();
  phone.give(ue::EstablishSession{.id = 2});
  phone.give(ue::ReleaseSession{.id = 2});
  phone.give(ue::ReleaseSession{.id = 1});
  EXPECT_TRUE(phone.take<fsm::CommandRefused>().size() == 1 && phone->sessions().size() == 1);
}

// §5.6.1.6 c.
TEST_F(UeEmm, FiveUnansweredServiceRequestsStartT3325) {
  attach();
  rest();
  phone.give(ue::SendData{{1}});
  for (int attempt = 0; attempt < 5; ++attempt) {
    expect<ServiceRequest>();
    phone.wait(seconds(5));
    expect_radio<radio::Release>();
  }
  phone.wait(seconds(59));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  expect<ServiceRequest>();
}

// §5.6.2.2.2.
TEST_F(UeEmm, APageByImsiBringsANewAttachWithAllItsConnections) {
  attach();
  connect_pdn(2, 6);
  phone.give(ue::EstablishSession{.id = 3});
  send(PdnConnectivityReject{.pti = expect<PdnConnectivityRequest>().pti,
                             .cause = EsmCause::insufficient_resources,
                             .back_off_timer_value = *to_gprs_timer_3(600)});
  page_in_eps({.imsi = phone.config.supi});
  rest();
  page_in_eps({.imsi = *Supi::parse("001010000000043")});
  EXPECT_TRUE(silent() && summary().eps_bearers == (SessionSet{5, 6}));
  page_in_eps({.imsi = phone.config.supi});
  event<ue::PagedByImsi>();
  const AttachRequest request = expect_attach();
  EXPECT_TRUE(header == HeaderType::plain && request.ksi.value == 7 &&
              !request.last_visited_registered_tai && summary().eps_bearers.empty());
  EXPECT_EQ(*to_supi(request.eps_mobile_identity), phone.config.supi);
  EXPECT_FALSE(phone->sessions()[0].held_back);
  authenticate_in_eps();
  secure_in_eps();
  accept_attach();
  EXPECT_EQ(expect<PdnConnectivityRequest>().access_point_name, *Dnn::parse("ims"));
}

// §5.5.3.2.5, §5.6.1.5. An MME that has restarted has no keys to protect its reject with.
TEST_F(UeEmm, AfterCause9ItAttachesByItsImsiAndAfter10Or40ByItsGuti) {
  attach();
  for (const bool by_update : {false, true}) {
    for (const EmmCause cause : {EmmCause{9}, EmmCause{10}, EmmCause{40}}) {
      rest();
      if (by_update) {
        phone.give(ue::UpdateRegistration{});
        expect<TrackingAreaUpdateRequest>();
        send(TrackingAreaUpdateReject{cause}, HeaderType::plain);
      } else {
        page_in_eps(eps_page);
        expect<ServiceRequest>();
        send(ServiceReject{cause}, HeaderType::plain);
      }
      EXPECT_TRUE(silent() && summary().eps_bearers.empty());
      radio(radio::Release{});
      const bool by_guti = expect_attach().eps_mobile_identity.as_guti() != nullptr;
      EXPECT_EQ(by_guti, cause != EmmCause{9});
      EXPECT_EQ(header, by_guti ? HeaderType::integrity : HeaderType::plain);
      authenticate_in_eps();
      secure_in_eps();
      accept_attach();
    }
  }
}

// §5.5.3.2.2, §5.5.3.2.4.
TEST_F(UeEmm, OutsideItsAreasItUpdatesAndKeepsTheBearersThatTheMmeHas) {
  attach();
  dedicate(6, 5);
  rest();
  camp_in_eps(other_area);
  const auto request = expect<TrackingAreaUpdateRequest>();
  EXPECT_TRUE(header == HeaderType::integrity && request.old_guti == eps_guti &&
              request.eps_update_type == UpdateType{} && !initial->in_registration_area);
  EXPECT_EQ(request.eps_bearer_context_status, (SessionSet{5, 6}));
  EXPECT_EQ(to_tai(*request.last_visited_registered_tai), area);
  const TrackingAreaUpdateAccept accept = {.guti = EpsGuti{home, 1, 2, 3},
                                           .tai_list = *to_tai_list({&other_area, 1}, arena),
                                           .eps_bearer_context_status = SessionSet{5}};
  for (int repeat = 0; repeat < 2; ++repeat) {
    send(accept);
    expect<TrackingAreaUpdateComplete>();
  }
  EXPECT_TRUE(event<ue::Registered>().update && summary().guti->tmsi == 3);
  EXPECT_EQ(summary().eps_bearers, SessionSet{5});

  // That connection has no user plane, and only a new one can ask for it.
  phone.give(ue::SendData{{1}});
  expect_radio<radio::Release>();
  expect<ServiceRequest>();
}

// §5.3.5, §5.5.3.2.6.
TEST_F(UeEmm, T3412BringsAPeriodicUpdateWhichAsksForBearersIfDataWaits) {
  attach();
  rest();
  phone.give(ue::UpdateRegistration{});
  expect<TrackingAreaUpdateRequest>();
  send(TrackingAreaUpdateAccept{.t3412_value = *to_gprs_timer(120)});
  rest();
  phone.wait(seconds(119));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  const auto request = expect<TrackingAreaUpdateRequest>();
  EXPECT_TRUE(request.eps_update_type.value == UpdateKind::periodic &&
              !request.eps_update_type.active && !request.ue_network_capability);
  phone.wait(seconds(15));
  expect_radio<radio::Release>();
  phone.give(ue::SendData{{1}});
  EXPECT_TRUE(expect<TrackingAreaUpdateRequest>().eps_update_type.active);
  send(TrackingAreaUpdateAccept{});
  set_up_bearers({5});
  EXPECT_TRUE(silent() && summary().waiting_data.empty() && !phone->next_deadline());
}

// §5.4.1, §5.4.5.
TEST_F(UeEmm, ItTakesANewGutiAndTheNetworksName) {
  attach();
  send(GutiReallocationCommand{EpsGuti{home, 1, 2, 3}});
  expect<GutiReallocationComplete>();
  EXPECT_EQ(event<ue::ConfigurationUpdated>().guti->tmsi, 3U);
  send(EmmInformation{.full_name_for_network = *to_network_name("Example", arena)});
  EXPECT_EQ(event<ue::ConfigurationUpdated>().full_name.view(), "Example");
}

// §5.5.2.2.
TEST_F(UeEmm, ItsDetachIsRepeatedUntilItIsAccepted) {
  attach();
  rest();
  phone.give(ue::Deregister{});
  const auto request = expect<DetachRequestUeOriginating>();
  EXPECT_TRUE(initial && !request.detach_type.switch_off &&
              *request.eps_mobile_identity.as_guti() == eps_guti);
  phone.wait(seconds(15));
  expect<DetachRequestUeOriginating>();
  send(DetachAccept{});
  EXPECT_FALSE(event<ue::Deregistered>().by_network);
  EXPECT_TRUE(summary().eps_bearers.empty() && phone->sessions().empty());
}

// §5.5.2.3.2, §5.5.2.3.4.
TEST_F(UeEmm, TheNetworksDetachSaysWhenToAttachAgain) {
  attach();
  send(DetachRequestUeTerminated{NetworkDetachType::imsi});
  expect<DetachAccept>();
  EXPECT_EQ(state(), State::registered);
  for (int repeat = 0; repeat < 2; ++repeat) {
    send(DetachRequestUeTerminated{NetworkDetachType::reattach_required});
    expect<DetachAccept>();
  }
  EXPECT_TRUE(event<ue::Deregistered>().by_network);
  radio(radio::Release{});
  expect_attach();
  accept_attach();
  send(DetachRequestUeTerminated{NetworkDetachType::reattach_not_required});
  expect<DetachAccept>();
  rest();
  phone.wait(minutes(12) - seconds(1));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  EXPECT_NE(expect_attach().eps_mobile_identity.as_imsi(), nullptr);
}

// §7.4, §7.5.
TEST_F(UeEmm, AnUnforeseenOrFaultyMessageGetsAStatus) {
  attach();
  send(CsServiceNotification{});
  EXPECT_EQ(expect<EmmStatus>().cause, EmmCause{97});
  send(TrackingAreaUpdateReject{EmmCause::illegal_ue});
  EXPECT_EQ(expect<EmmStatus>().cause, EmmCause{98});
  const Wire cut_short = octets("0750");
  send_plain(cut_short);
  EXPECT_EQ(expect<EmmStatus>().cause, EmmCause{96});
  send(EmmStatus{EmmCause{111}});
  EXPECT_TRUE(silent() && number(event<ue::StatusReceived>().mm_cause) == 111);
}

TEST_F(UeEmm, WithoutInterworkingItStartsAnewInTheOtherSystem) {
  attach();
  phone.give(ue::Camp{.gnb = 1, .tai = area});
  expect_radio<radio::Release>();
  system = security::System::five_gs;
  const auto request = expect<nas5gs::RegistrationRequest>();
  EXPECT_TRUE(request.registration_type.value == nas5gs::RegistrationKind::initial &&
              request.mobile_identity.as_suci() != nullptr && summary().eps_bearers.empty());
  authenticate();
  secure();
  accept_registration();
  EXPECT_EQ(expect_sm<nas5gs::PduSessionEstablishmentRequest>().pdu_session_id, 1);
  camp_in_eps();
  expect_radio<radio::Release>();
  EXPECT_NE(expect_attach().eps_mobile_identity.as_imsi(), nullptr);
}

TEST_F(UeEmm, WhatOnly5gsHasIsRefused) {
  attach();
  const Wire payload = {9, 4};
  phone.give(ue::SendPayload{nas5gs::PayloadContainerType::sms, payload});
  phone.give(ue::ModifySession{.id = 1});
  phone.give(ue::EstablishSession{.id = 2, .emergency = true});
  EXPECT_TRUE(phone.take<fsm::CommandRefused>().size() == 3 && silent());
  ue::Config config = ue_config();
  config.eps.t3410 = {};
  EXPECT_FALSE(ue::check(config));
}

TEST_F(UeEmm, TsharkReadsAllThatItSends) {
  algorithms.ciphering = security::CipheringAlgorithm::nea0;
  attach();
  connect_pdn(2, 6);
  dedicate(7, 6);
  phone.give(ue::ReleaseSession{.id = 2});
  send(DeactivateEpsBearerContextRequest{6, expect<PdnDisconnectRequest>().pti, EsmCause{36}});
  rest();
  phone.give(ue::RequestService{});
  rest();
  camp_in_eps(other_area);
  phone.give(ue::Deregister{.switch_off = true});
  const tshark::Capture capture(all_sent());
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_GE(all_sent().size(), 12U);
}

}  // namespace
}  // namespace n1n2::test
