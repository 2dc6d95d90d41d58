#include <utility>

#include <n1n2/security/eap_aka.h>
#include <n1n2/ue/detail/contexts.h>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using testing::IsEmpty;
namespace eap = security::eap;
using Kind = eap::Reply::Kind;

constexpr IdentityRequest ask_imeisv = {.identity_type = IdentityType::imeisv};

class UeSecurity : public UeTest {
 protected:
  void begin() {
    switch_on();
    expect<RegistrationRequest>();
  }
  AuthenticationRequest forged_challenge() {
    AuthenticationRequest request = challenge();
    request.autn->back() ^= 1;
    return request;
  }
};

// TS 24.501 §5.4.1.3.7 f.
TEST_F(UeSecurity, AStaleChallengeIsAnsweredWithAnAutsThatResynchronises) {
  sqn = 1000 << security::sqn_index_bits;
  register_ue();
  const security::Sqn accepted = sqn;
  sqn -= 33;
  send(challenge(1));
  const auto failure = expect<AuthenticationFailure>();
  EXPECT_EQ(failure.cause, MmCause::synch_failure);
  EXPECT_EQ(*security::resynchronise(phone.crypto(), phone.config.credentials, 0, vector.rand,
                                     *failure.authentication_failure_parameter),
            accepted);
  send(challenge(1));
  EXPECT_EQ(expect<AuthenticationResponse>().authentication_response_parameter, vector.xres_star);
}

// §5.4.1.3.7 c.
TEST_F(UeSecurity, AMacFailureStopsT3510UntilAGoodChallenge) {
  begin();
  phone.wait(seconds(10));
  send(forged_challenge(), HeaderType::plain);
  EXPECT_EQ(expect<AuthenticationFailure>().cause, MmCause::mac_failure);
  phone.wait(seconds(14));
  EXPECT_TRUE(silent());
  authenticate();
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(15));
}

// §5.4.1.3.7 g.
TEST_F(UeSecurity, ThreeBadChallengesOrT3520BarTheCell) {
  begin();
  for (int i = 0; i < 2; ++i) {
    send(forged_challenge(), HeaderType::plain);
    expect<AuthenticationFailure>();
  }
  send(forged_challenge(), HeaderType::plain);
  expect_radio<radio::Release>();
  phone.wait(seconds(299));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  expect<RegistrationRequest>();

  send(forged_challenge(), HeaderType::plain);
  expect<AuthenticationFailure>();
  phone.wait(seconds(15 + 60));
  expect_radio<radio::Release>();
  EXPECT_TRUE(silent());
  phone.give(ue::Camp{.gnb = 2, .tai = area});
  expect<RegistrationRequest>();
}

TEST_F(UeSecurity, ACellStaysBarredWhileTheUeIsElsewhere) {
  begin();
  for (const fsm::PeerId next : {2U, 1U}) {
    send(forged_challenge(), HeaderType::plain);
    expect<AuthenticationFailure>();
    phone.wait(seconds(15));
    expect_radio<radio::Release>();
    phone.give(ue::Camp{.gnb = next, .tai = area});
    phone.wait(seconds(10));
    if (next == 2) expect<RegistrationRequest>();
  }
  phone.wait(seconds(300 - 35 - 1));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  expect<RegistrationRequest>();
}

// §5.4.1.3.7 e.
TEST_F(UeSecurity, AChallengeWithTheNgksiInUseIsTakenUnderAnother) {
  register_ue();
  AuthenticationRequest request = challenge(0);
  send(request);
  EXPECT_EQ(expect<AuthenticationFailure>().cause, MmCause::ngksi_already_in_use);
  request.ngksi.value = fresh_keys.ksi = 1;
  send(request);
  EXPECT_EQ(expect<AuthenticationResponse>().authentication_response_parameter, vector.xres_star);
  secure();
  EXPECT_EQ(count, 0U);
}

// §5.4.1.3.3.
TEST_F(UeSecurity, ARepeatedChallengeGetsTheSameResponse) {
  begin();
  const AuthenticationRequest request = challenge();
  for (int i = 0; i < 2; ++i) {
    send(request, HeaderType::plain);
    EXPECT_EQ(expect<AuthenticationResponse>().authentication_response_parameter, vector.xres_star);
  }
  secure();
}

// §5.4.1.3.5, §5.4.1.3.7 m.
TEST_F(UeSecurity, AnUnprotectedAuthenticationRejectCountsOnlyAfterAChallenge) {
  begin();
  send(AuthenticationReject{}, HeaderType::plain);
  EXPECT_EQ(summary().registration, ue::RegistrationState::registering);
  authenticate();
  send(AuthenticationReject{}, HeaderType::plain);
  EXPECT_EQ(summary().registration, ue::RegistrationState::attempting);
  radio(radio::Release{});
  EXPECT_GE(*phone->next_deadline(), phone.now + fsm::minutes(30));
}

// §5.4.2.3, §5.4.2.5.
TEST_F(UeSecurity, CapabilitiesMustBeReplayedToTheOctet) {
  phone.config.security_capability = UeSecurityCapability{0xe0, 0xe0, 0, 0};
  begin();
  authenticate();
  SecurityModeCommand altered = command();
  for (const auto& replayed : {UeSecurityCapability{0xe0, 0xe0}, {0x80, 0xe0, 0, 0}}) {
    altered.replayed_ue_security_capabilities = replayed;
    send(altered, HeaderType::integrity_new_context);
    EXPECT_EQ(expect<SecurityModeReject>().cause, MmCause::ue_security_capabilities_mismatch);
    EXPECT_EQ(header, HeaderType::plain);
  }
  secure();
}

TEST_F(UeSecurity, NullIntegrityAnUnofferedAlgorithmAndABadMacAreRejected) {
  phone.config.security_capability = UeSecurityCapability{0x20, 0xa0};
  begin();
  authenticate();
  const auto expect_reject = [&](const Wire& wire) {
    send_wire(wire);
    EXPECT_EQ(expect<SecurityModeReject>().cause, MmCause::security_mode_rejected_unspecified);
  };
  expect_reject(octets("7e03 00000000 00 7e005d 20 00 02 20a0"));
  Wire wire = wire_of(command(), HeaderType::integrity_new_context);
  wire[2] ^= 1;
  expect_reject(wire);
  algorithms.ciphering = security::CipheringAlgorithm::nea0;
  expect_reject(wire_of(command(), HeaderType::integrity_new_context));
}

// §4.4.3.1, §5.4.2.7 b.
TEST_F(UeSecurity, ARetransmittedCommandIsCompletedAgainAndAReplayedOneIsNot) {
  begin();
  authenticate();
  const SecurityModeCommand message = command();
  const Wire first = wire_of(message, HeaderType::integrity_new_context);
  send_wire(first);
  expect<SecurityModeComplete>();
  send_wire(first);
  EXPECT_TRUE(silent());
  send(message, HeaderType::integrity_new_context);
  unpack<RegistrationRequest>(expect<SecurityModeComplete>().nas_message_container);
  EXPECT_EQ(count, 1U);
}

// §5.4.2.3.
TEST_F(UeSecurity, ANewAmfMayDeriveHorizontallyAndAskForTheRequestAgain) {
  rest_with({1});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area, .data = {1}});
  expect<RegistrationRequest>();
  fresh_keys.key =
      security::derive_kamf_prime(phone.crypto(), keys.key, security::Direction::uplink, count);
  SecurityModeCommand message = command();
  message.additional_5g_security_information = AdditionalSecurityInformation{true, true};
  for (int i = 0; i < 2; ++i) {
    send(message, HeaderType::integrity_new_context);
    const auto complete = expect<SecurityModeComplete>();
    EXPECT_EQ(unpack<RegistrationRequest>(complete.nas_message_container).uplink_data_status,
              SessionSet{1});
  }
}

// §4.4.3.
TEST_F(UeSecurity, CountsPassAnOverflowAndALossAndAreAcceptedOnce) {
  register_ue();
  keys.next_downlink_count = 255;
  const Wire last_before = wire_of(ask_imeisv);
  send_wire(last_before);
  expect<IdentityResponse>();
  const Wire lost = wire_of(ask_imeisv);
  const Wire after = wire_of(ask_imeisv);
  Wire forged = after;
  forged[6] = 100;
  send_wire(forged);
  EXPECT_TRUE(silent());
  send_wire(after);
  expect<IdentityResponse>();
  for (const Wire& old : {after, lost, last_before}) send_wire(old);
  EXPECT_TRUE(silent());

  while (count < 257) {
    const std::uint32_t before = count;
    send(ask_imeisv);
    expect<IdentityResponse>();
    ASSERT_EQ(count, before + 1);
  }
}

// §4.4.3.5.
TEST_F(UeSecurity, AfterItsLastCountTheUeDropsItsKeysInsteadOfWrapping) {
  register_ue();
  establish(1);
  keys.next_uplink_count = security::max_nas_count;
  phone->save([](reflect::Ref record) {
    auto* context = static_cast<ue::detail::UeContext*>(const_cast<void*>(record.address()));
    context->security.current->next_uplink_count = security::max_nas_count;
  });
  send(ask_imeisv);
  expect<IdentityResponse>();
  EXPECT_EQ(count, security::max_nas_count);
  send(ask_imeisv);
  expect_radio<radio::Release>();
  phone.give(ue::SendData{{1}});
  EXPECT_EQ(expect<RegistrationRequest>().ngksi.value, security::no_ksi);
  authenticate();
  send(command(), HeaderType::integrity_new_context);
  const auto whole =
      unpack<RegistrationRequest>(expect<SecurityModeComplete>().nas_message_container);
  EXPECT_EQ(whole.uplink_data_status, SessionSet{1});
}

// §4.4.4.2.
TEST_F(UeSecurity, BeforeSecureExchangeOnlyTheListedMessagesAreTaken) {
  rest_with({});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  expect<RegistrationRequest>();
  send(ask_imeisv, HeaderType::plain);
  send(registration_accept(arena), HeaderType::plain);
  send(registration_accept(arena), HeaderType::integrity);
  send(RegistrationReject{.cause = MmCause{76}}, HeaderType::plain);
  EXPECT_EQ(phone.take<fsm::Discarded>().size(), 4U);
  EXPECT_TRUE(silent());
  EXPECT_EQ(summary().registration, ue::RegistrationState::updating);
  send(IdentityRequest{.identity_type = IdentityType::suci}, HeaderType::plain);
  expect<IdentityResponse>();
  EXPECT_EQ(header, HeaderType::integrity);
}

// §4.4.4.2, §4.4.5.
TEST_F(UeSecurity, UnderNullCipheringMessagesAreStillMarkedCipheredBothWays) {
  algorithms.ciphering = security::CipheringAlgorithm::nea0;
  register_ue();
  const IdentityRequest ask_suci = {.identity_type = IdentityType::suci};
  for (const HeaderType type :
       {HeaderType::plain, HeaderType::integrity, HeaderType::integrity_new_context,
        HeaderType::integrity_ciphered_new_context}) {
    send(ask_suci, type);
    EXPECT_TRUE(silent());
  }
  send(IdentityRequest{.identity_type = IdentityType::imei});
  const auto response = expect<IdentityResponse>();
  EXPECT_EQ(Text(*response.mobile_identity.as_imei()).view(), "490154203237510");
  EXPECT_EQ(header, HeaderType::integrity_ciphered);
}

TEST_F(UeSecurity, AnAlteredHeaderTypeDoesNotUseUpTheCount) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  const Wire genuine = wire_of(ServiceAccept{.pdu_session_reactivation_result = SessionSet{1}});
  for (const int type : {1, 3, 4}) {
    Wire altered = genuine;
    altered[1] = static_cast<std::uint8_t>(type);
    send_wire(altered);
  }
  EXPECT_THAT(phone.take<ue::DataRefused>(), IsEmpty());
  send_wire(genuine);
  EXPECT_EQ(event<ue::DataRefused>().id, 1);
}

// TS 33.501 §6.4.3.1: the MAC is worked out here from the algorithm's inputs.
TEST_F(UeSecurity, UplinkMacsUseBearerOne) {
  register_ue();
  send(ask_imeisv);
  const Bytes wire = expect_radio<radio::InformationTransfer>().nas;
  const auto mac =
      phone.crypto().mac(algorithms.integrity, keys.integrity_key,
                         {2, 1, security::Direction::uplink}, wire.from(6), (wire.size() - 6) * 8);
  EXPECT_EQ(to_hex(*mac), to_hex(wire.from(2).first(4)));
}

// §7.4, §7.5, §7.7.
TEST_F(UeSecurity, AFaultyOrUnexpectedMessageGetsAStatusAndChangesNothing) {
  register_ue();
  const std::pair<const char*, int> cases[] = {
      {"7e005b05 0501ff", 96},           // An unknown IE that must be understood.
      {"7e005b", 96},                    // No identity type.
      {"7e0043", 97},                    // An uplink message.
      {"7e004e", 98},                    // A Service Accept that answers nothing.
      {"7e0044 03", 98},                 // So does this Registration Reject.
      {"7e0068 01 0004 2e0100d3", 100},  // 5GSM without a session ID.
      {"7e0064", 0}};                    // A faulty STATUS.
  for (const auto& [hex, cause] : cases) {
    SCOPED_TRACE(hex);
    const ue::Summary before = summary();
    const Wire plain = octets(hex);
    send_plain(plain);
    if (cause != 0) {
      EXPECT_EQ(static_cast<int>(expect<MmStatus>().cause), cause);
    }
    EXPECT_TRUE(silent() && summary() == before);
  }
  send(MmStatus{.cause = MmCause::protocol_error_unspecified});
  EXPECT_EQ(event<ue::StatusReceived>().mm_cause, MmCause::protocol_error_unspecified);
  EXPECT_TRUE(silent());
}

// §5.4.1.3.3.
TEST_F(UeSecurity, TheResponseIsForgottenAfterT3516OrWithTheConnection) {
  register_ue();
  for (const bool released : {false, true}) {
    const AuthenticationRequest request = challenge(1);
    send(request);
    expect<AuthenticationResponse>();
    if (released) {
      radio(radio::Release{});
      phone.give(ue::RequestService{});
      expect<ServiceRequest>();
    } else {
      phone.wait(seconds(30));
    }
    send(request);
    EXPECT_EQ(expect<AuthenticationFailure>().cause, MmCause::synch_failure);
  }
}

// TS 33.501 §6.8.1.2.2.
TEST_F(UeSecurity, KgnbComesFromTheMessageThatEndedIdleMode) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  const std::uint32_t first = count;
  send(ask_imeisv);
  expect<IdentityResponse>();
  start_as_security(first);
  EXPECT_TRUE(silent());
  start_as_security(count);
  expect_radio<radio::Release>();

  expect<ServiceRequest>();
  authenticate(1);
  secure();
  start_as_security(0);
  EXPECT_TRUE(silent());
}

class UeEap : public UeSecurity {
 protected:
  AuthenticationRequest eap_challenge() {
    sqn = *security::next_sqn(sqn);
    ++identifier;
    last = eap::make_challenge(phone.crypto(), phone.config.credentials, phone.config.supi, sqn,
                               {identifier}, security::ServingNetworkName(home), identifier);
    derive_keys(last.kausf, 0);
    return {.abba = security::initial_abba, .eap_message = Bytes(last.request)};
  }
  Kind exchange(const AuthenticationRequest& request) {
    send(request, HeaderType::plain);
    const Bytes response = *expect<AuthenticationResponse>().eap_message;
    return eap::check_response(phone.crypto(), last.expected, response).kind;
  }

  eap::Challenge last{};
  std::uint8_t identifier = 0;
};

// §5.4.1.2.2.3, §5.4.1.2.2.8, RFC 3748 §4.1.
TEST_F(UeEap, ARepeatedChallengeIsAnsweredAndTheSuccessComesInTheCommand) {
  begin();
  const AuthenticationRequest request = eap_challenge();
  EXPECT_EQ(exchange(request), Kind::authenticated);
  EXPECT_EQ(exchange(request), Kind::authenticated);
  const eap::Packet success = eap::make_success(identifier);
  SecurityModeCommand message = command();
  message.eap_message = Bytes(success);
  message.abba = Bytes(security::initial_abba);
  send(message, HeaderType::integrity_new_context);
  expect<SecurityModeComplete>();
  accept_registration();
}

// §5.4.1.2.2.4, §5.4.1.2.2.11.
TEST_F(UeEap, OnlyASuccessAfterAGoodChallengeLeavesKeys) {
  begin();
  const auto conclude = [&](const eap::Packet& packet) {
    send(AuthenticationResult{.eap_message = Bytes(packet), .abba = Bytes(security::initial_abba)},
         HeaderType::plain);
    send(command(), HeaderType::integrity_new_context);
  };
  const AuthenticationRequest forged = eap_challenge();
  last.request[last.request.size() - 1] ^= 1;
  EXPECT_EQ(exchange(forged), Kind::client_error);
  conclude(eap::make_success(identifier));
  expect<SecurityModeReject>();

  EXPECT_EQ(exchange(eap_challenge()), Kind::authenticated);
  conclude(eap::make_failure(identifier));
  expect<SecurityModeReject>();

  EXPECT_EQ(exchange(eap_challenge()), Kind::authenticated);
  conclude(eap::make_success(identifier));
  expect<SecurityModeComplete>();
}

// §5.4.1.2.2.4.
TEST_F(UeEap, AStaleChallengeAsksForResynchronisation) {
  begin();
  EXPECT_EQ(exchange(eap_challenge()), Kind::authenticated);
  sqn = 0;
  EXPECT_EQ(exchange(eap_challenge()), Kind::synch_failure);
  EXPECT_EQ(event<ue::NetworkRefused>().cause, MmCause::synch_failure);
}

}  // namespace
}  // namespace n1n2::test
