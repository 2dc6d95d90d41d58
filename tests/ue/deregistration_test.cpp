// Leaving the network, and the emergency service that is left to a UE outside it.
#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using testing::IsEmpty;
using State = ue::RegistrationState;
using Request = DeregistrationRequestUeOriginating;

DeregistrationRequestUeTerminated dismissal(Opt<MmCause> cause = {}, bool register_again = false) {
  return {.deregistration_type = {.reregistration_required = register_again,
                                  .access_type = AccessType::three_gpp},
          .cause = cause};
}

using UeDeregistration = UeTest;

// TS 24.501 §5.5.2.2.1, §5.5.2.2.2.
TEST_F(UeDeregistration, FromIdleItEndsTheSessionsAndKeepsTheGutiAndKeys) {
  rest_with({1});
  phone.give(ue::Deregister{});
  const auto request = expect<Request>();
  EXPECT_TRUE(initial && header == HeaderType::integrity);
  EXPECT_EQ(*request.mobile_identity.as_guti(), first_guti);
  send(DeregistrationAcceptUeOriginating{});
  EXPECT_EQ(event<ue::Deregistered>(), ue::Deregistered{.state = State::deregistered});
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  radio(radio::Release{});
  EXPECT_FALSE(phone->next_deadline());
  phone.give(ue::Deregister{});
  EXPECT_EQ(event<fsm::CommandRefused>().command, "Deregister");
  phone.give(ue::Register{});
  EXPECT_EQ(*expect_initial<RegistrationRequest>().mobile_identity.as_guti(), first_guti);
}

// §5.5.2.2.6 c.
TEST_F(UeDeregistration, TheRequestIsSentFiveTimes) {
  register_ue();
  phone.give(ue::Deregister{});
  for (int i = 0; i < 5; ++i) {
    expect<Request>();
    EXPECT_EQ(header, HeaderType::integrity_ciphered);
    phone.wait(seconds(15));
  }
  expect_radio<radio::Release>();
  EXPECT_EQ(event<ue::Deregistered>().state, State::deregistered);
}

// §5.5.2.2.6 a, b.
TEST_F(UeDeregistration, WithoutANetworkToAnswerItIsLocal) {
  register_ue();
  phone.give(ue::Deregister{});
  expect<Request>();
  radio(radio::Release{});
  EXPECT_EQ(event<ue::Deregistered>().state, State::deregistered);

  phone.give(ue::Register{});
  expect<RegistrationRequest>();
  radio(radio::Release{});
  phone.give(ue::Deregister{});
  EXPECT_EQ(event<ue::Deregistered>().state, State::deregistered);
  EXPECT_TRUE(silent() && !phone->next_deadline());
}

// §5.5.1.3.7 l, §5.5.2.2.6 d, e.
TEST_F(UeDeregistration, SwitchingOffInterruptsAnUpdateAndTakesNoMoreMessages) {
  register_ue();
  phone.give(ue::UpdateRegistration{});
  expect<RegistrationRequest>();
  const Wire sms = octets("0904");
  phone.give(ue::SendPayload{PayloadContainerType::sms, sms});
  phone.give(ue::Deregister{.switch_off = true});
  EXPECT_TRUE(expect<Request>().deregistration_type.switch_off);
  EXPECT_TRUE(summary().registration == State::deregistered && summary().waiting_messages == 0);
  send(dismissal());
  send(IdentityRequest{.identity_type = IdentityType::imei});
  EXPECT_TRUE(silent());
}

// §5.5.1.3.7 l, §5.6.1.7 e.
TEST_F(UeDeregistration, OtherwiseItWaitsForAnUpdateOrAServiceRequest) {
  rest_with({});
  phone.give(ue::RequestService{});
  expect<ServiceRequest>();
  phone.give(ue::Deregister{});
  EXPECT_TRUE(silent());
  send(ServiceAccept{});
  expect<Request>();

  // §5.5.2.2.6 f.
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  expect_radio<radio::Release>();
  expect<RegistrationRequest>();
  EXPECT_TRUE(silent());
  accept_registration();
  expect<Request>();
}

// §5.5.1.2.7 f.
TEST_F(UeDeregistration, ItCallsOffAnInitialRegistration) {
  switch_on();
  expect<RegistrationRequest>();
  authenticate();
  secure();
  phone.give(ue::Deregister{});
  EXPECT_NE(expect<Request>().mobile_identity.as_suci(), nullptr);
  send(registration_accept(arena));
  EXPECT_TRUE(silent() && summary().registration == State::deregistering && !summary().guti);
}

// §5.4.4.5 c, §5.5.2.2.6 d, e.
TEST_F(UeDeregistration, ItGoesOnThroughCommonProceduresAndTheNetworksOwnRequest) {
  register_ue();
  phone.give(ue::Deregister{});
  expect<Request>();
  send(ConfigurationUpdateCommand{.guti = second_guti});
  EXPECT_EQ(summary().guti, first_guti);
  send(challenge(1));
  expect<AuthenticationResponse>();
  secure();
  send(dismissal({}, true));
  expect<DeregistrationAcceptUeTerminated>();
  radio(radio::Release{});
  EXPECT_TRUE(silent() && summary().registration == State::deregistered);
}

// §5.5.2.3.2, §5.6.1.7 f.
TEST_F(UeDeregistration, TheNetworkAbortsAServiceRequestAndHasTheSessionsSetUpAgain) {
  rest_with({1});
  phone.give(ue::RequestService{});
  expect<ServiceRequest>();
  for (int i = 0; i < 2; ++i) {
    send(dismissal({}, true));
    expect<DeregistrationAcceptUeTerminated>();
  }
  EXPECT_EQ(event<ue::Deregistered>(), (ue::Deregistered{true, {}, State::attempting}));
  radio(radio::Release{});
  EXPECT_EQ(expect_initial<RegistrationRequest>().registration_type.value,
            RegistrationKind::initial);
  // §5.5.1.2.7 g.
  send(dismissal(MmCause::illegal_ue));
  accept_registration();
  EXPECT_EQ(expect_sm<PduSessionEstablishmentRequest>().pdu_session_id, 1);
}

// §5.5.1.3.7 g.
TEST_F(UeDeregistration, TheCauseDecidesACollisionWithAnUpdate) {
  register_ue();
  phone.give(ue::UpdateRegistration{});
  expect<RegistrationRequest>();
  send(dismissal(MmCause::tracking_area_not_allowed));
  EXPECT_TRUE(silent() && summary().registration == State::updating);
  send(dismissal(MmCause::illegal_ue));
  expect<DeregistrationAcceptUeTerminated>();
  EXPECT_EQ(event<ue::Deregistered>(),
            (ue::Deregistered{true, MmCause::illegal_ue, State::deregistered}));
}

// §5.5.2.3.4 b.
TEST_F(UeDeregistration, WithoutACauseTheUeForgetsItsIdentityAndWaitsForT3502) {
  register_ue();
  send(dismissal());
  expect<DeregistrationAcceptUeTerminated>();
  radio(radio::Release{});
  phone.wait(seconds(719));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  EXPECT_NE(expect<RegistrationRequest>().mobile_identity.as_suci(), nullptr);
}

class UeEmergency : public UeTest {
 protected:
  void secure_with_null_algorithms() {
    keys = security::make_emergency_context(security::Side::network, {});
    send(
        SecurityModeCommand{.replayed_ue_security_capabilities = *phone.config.security_capability},
        HeaderType::integrity_new_context);
  }
  void accept_emergency_session(std::uint8_t id) {
    const auto transport = expect<UlNasTransport>();
    EXPECT_EQ(transport.request_type, RequestType::initial_emergency_request);
    EXPECT_FALSE(transport.dnn || transport.s_nssai);
    send_wire(session_accept(
        id, unpack<PduSessionEstablishmentRequest>(transport.payload_container).pti));
  }
};

// §5.5.1.2.2, §5.4.2.3, §5.3.7, TS 33.501 §10.2.2.
TEST_F(UeEmergency, WithoutAUsimTheUeRegistersByItsImeiUnderNullAlgorithms) {
  phone.config.without_usim = true;
  switch_on();
  EXPECT_EQ(event<fsm::CommandRefused>().command, "Register");
  phone.give(ue::EstablishSession{.id = 1, .dnn = *Dnn::parse("sos"), .emergency = true});
  const auto request = expect<RegistrationRequest>();
  EXPECT_EQ(request.registration_type.value, RegistrationKind::emergency);
  EXPECT_EQ(initial->cause, radio::EstablishmentCause::emergency);
  EXPECT_NE(request.mobile_identity.as_imei(), nullptr);
  secure_with_null_algorithms();
  expect<SecurityModeComplete>();
  RegistrationAccept accept = registration_accept(arena);
  accept.t3512_value = *to_gprs_timer_3(60);
  send(accept);
  expect<RegistrationComplete>();
  accept_emergency_session(1);
  EXPECT_TRUE(summary().emergency && event<ue::SessionEstablished>().session.emergency);
  phone.give(ue::EstablishSession{.id = 2});
  EXPECT_EQ(event<fsm::CommandRefused>().command, "EstablishSession");

  radio(radio::Release{});
  phone.wait(seconds(60));
  EXPECT_TRUE(silent() && event<ue::Deregistered>().state == State::deregistered);
  EXPECT_FALSE(summary().guti);
}

// §5.4.2.3, TS 33.501 §5.5.2.
TEST_F(UeEmergency, NullIntegrityNeedsAnEmergencyAndEndsTheOtherSessions) {
  register_ue();
  establish(1);
  const security::NasContext genuine = keys;
  secure_with_null_algorithms();
  keys = genuine;
  EXPECT_EQ(expect<SecurityModeReject>().cause, MmCause::security_mode_rejected_unspecified);

  phone.give(ue::EstablishSession{.id = 2, .emergency = true});
  accept_emergency_session(2);
  EXPECT_FALSE(summary().emergency);
  secure_with_null_algorithms();
  expect<SecurityModeComplete>();
  EXPECT_EQ(expect_sm<PduSessionReleaseRequest>().pdu_session_id, 1);
  EXPECT_TRUE(summary().emergency);
}

// §5.4.4.3.
TEST_F(UeEmergency, AConfigurationUpdateCanLeaveOnlyTheEmergencySession) {
  register_ue();
  establish(1);
  phone.give(ue::EstablishSession{.id = 2, .emergency = true});
  accept_emergency_session(2);
  RegistrationResult result = {.value = RegisteredAccess::three_gpp};
  send(ConfigurationUpdateCommand{.registration_result = result});
  EXPECT_TRUE(!summary().emergency && summary().sessions == (SessionSet{1, 2}));

  result.emergency_registered = true;
  send(ConfigurationUpdateCommand{.registration_result = result});
  EXPECT_TRUE(summary().emergency);
  EXPECT_EQ(summary().sessions, SessionSet{2});
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  EXPECT_TRUE(silent());
}

// §5.5.1.2.6.
TEST_F(UeEmergency, AForbiddenAreaIsTriedOnceForAnEmergency) {
  switch_on();
  expect<RegistrationRequest>();
  send(RegistrationReject{.cause = MmCause::tracking_area_not_allowed}, HeaderType::plain);
  radio(radio::Release{});
  phone.give(ue::EstablishSession{.id = 1, .emergency = true});
  EXPECT_EQ(expect<RegistrationRequest>().registration_type.value, RegistrationKind::emergency);
  send(RegistrationReject{.cause = MmCause{5}}, HeaderType::plain);
  radio(radio::Release{});
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  EXPECT_TRUE(silent() && summary().registration == State::deregistered);
}

// §5.6.1.7 a.
TEST_F(UeEmergency, T3525DoesNotHoldItBack) {
  rest_with({});
  phone.give(ue::RequestService{});
  for (int attempt = 0; attempt < 5; ++attempt) {
    expect<ServiceRequest>();
    radio(radio::Release{});
  }
  EXPECT_TRUE(silent());
  phone.give(ue::EstablishSession{.id = 1, .emergency = true});
  EXPECT_EQ(expect<ServiceRequest>().service_type, ServiceType::emergency_services);
  EXPECT_THAT(phone.take<fsm::CommandRefused>(), IsEmpty());
}

}  // namespace
}  // namespace n1n2::test
