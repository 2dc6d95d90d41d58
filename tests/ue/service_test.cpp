#include <random>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using testing::ElementsAre;
using testing::IsEmpty;

class UeSessions : public UeTest {
 protected:
  PduSessionEstablishmentRequest expect_session_request() {
    return unpack<PduSessionEstablishmentRequest>(expect<UlNasTransport>().payload_container);
  }
  template <class Message>
  void send_sm(const Message& message, Opt<MmCause> cause = {}) {
    send(DlNasTransport{.payload_container_type = PayloadContainerType::n1_sm_information,
                        .payload_container = message,
                        .pdu_session_id = message.pdu_session_id,
                        .cause = cause});
  }
};

// TS 24.501 §6.4.1.2, §6.4.1.3.
TEST_F(UeSessions, FromIdleASessionFollowsAServiceRequestAndGetsBothAddresses) {
  rest_with({});
  const Dnn dnn = *Dnn::parse("internet");
  phone.give(ue::EstablishSession{5, dnn, Snssai{.sst = 1}, PduSessionType::ipv4v6});
  const auto service = expect_initial<ServiceRequest>();
  EXPECT_EQ(service.service_type, ServiceType::signalling);
  EXPECT_EQ(service.pdu_session_status, SessionSet());
  EXPECT_TRUE(silent());
  send(ServiceAccept{.pdu_session_status = SessionSet()});

  const auto transport = expect<UlNasTransport>();
  EXPECT_EQ(transport.request_type, RequestType::initial_request);
  EXPECT_EQ(transport.dnn, dnn);
  const auto request = unpack<PduSessionEstablishmentRequest>(transport.payload_container);
  EXPECT_EQ(request.pdu_session_type, PduSessionType::ipv4v6);
  send_wire(session_accept(5, request.pti));
  EXPECT_THAT(event<ue::SessionEstablished>().session.addresses,
              ElementsAre(ue::Address{.ipv4 = *Ipv4Address::parse("10.0.0.5")},
                          ue::Address{.ipv6_interface_id = Octets<8>{0, 0, 0, 0, 0, 0, 0, 5}}));
  send_wire(session_accept(5, request.pti));
  EXPECT_THAT(phone.take<ue::SessionEstablished>(), IsEmpty());
  EXPECT_TRUE(silent() && !phone->next_deadline());
}

// §6.4.1.6 a.
TEST_F(UeSessions, TheRequestIsSentFiveTimesUnderOnePti) {
  register_ue();
  phone.give(ue::EstablishSession{.id = 1});
  for (int i = 0; i < 5; ++i) {
    EXPECT_EQ(expect_session_request().pti, 1);
    phone.wait(seconds(16));
  }
  EXPECT_TRUE(silent());
  EXPECT_EQ(event<ue::SessionEnded>(), ue::SessionEnded{.id = 1});
}

// §6.4.1.4, §5.4.5.3.3, §7.3.1.
TEST_F(UeSessions, RejectsAndReturnedRequestsEndASessionAndStrayAnswersDoNot) {
  register_ue();
  for (const std::uint8_t id : SessionSet{1, 2}) phone.give(ue::EstablishSession{.id = id});
  const auto first = expect_session_request();
  const auto second = expect_session_request();
  EXPECT_NE(first.pti, second.pti);
  send_wire(session_accept(1, 99));
  EXPECT_EQ(unpack<SmStatus>(expect<UlNasTransport>().payload_container).cause,
            SmCause::pti_mismatch);
  send_sm(PduSessionEstablishmentReject{1, first.pti, SmCause::missing_or_unknown_dnn});
  EXPECT_EQ(event<ue::SessionEnded>().sm_cause, SmCause::missing_or_unknown_dnn);
  send_sm(second, MmCause::payload_was_not_forwarded);
  EXPECT_EQ(event<ue::SessionEnded>().mm_cause, MmCause::payload_was_not_forwarded);
  EXPECT_THAT(phone->sessions(), IsEmpty());
}

// §6.4.1.6, §6.4.1.7.
TEST_F(UeSessions, ARefusalOfTheRepeatedRequestEndsTheSessionThatWasAccepted) {
  register_ue();
  for (const bool returned : {false, true}) {
    phone.give(ue::EstablishSession{.id = 1});
    expect<UlNasTransport>();
    phone.wait(seconds(16));
    const auto request =
        unpack<PduSessionEstablishmentRequest>(expect<UlNasTransport>().payload_container);
    send_wire(session_accept(1, request.pti));
    ASSERT_EQ(summary().sessions, SessionSet{1});
    if (returned) {
      send_sm(request, MmCause::payload_was_not_forwarded);
    } else {
      send_sm(PduSessionEstablishmentReject{1, request.pti, SmCause::insufficient_resources});
    }
    EXPECT_EQ(event<ue::SessionEnded>().id, 1);
    EXPECT_THAT(phone->sessions(), IsEmpty());
  }
}

// §7.3.1 e and f.
TEST_F(UeSessions, AnAnswerWithAnUnassignedOrReservedPtiIsIgnored) {
  register_ue();
  phone.give(ue::EstablishSession{.id = 1});
  expect<UlNasTransport>();
  for (const std::uint8_t pti : {std::uint8_t{0}, std::uint8_t{255}}) {
    send_wire(session_accept(1, pti));
    send_sm(PduSessionEstablishmentReject{1, pti, SmCause::insufficient_resources});
  }
  EXPECT_TRUE(silent());
  EXPECT_EQ(phone->sessions().at(0).state, ue::SessionState::requested);
}

// §7.4.
TEST_F(UeSessions, AVerifiedMessageOfAnUndefinedTypeGetsAStatus) {
  register_ue();
  establish(1);
  const Wire mm = octets("7e00 01");
  const auto unknown = nas5gs::decode(mm, arena);
  ASSERT_OK(unknown);
  send_wire(mm);
  EXPECT_TRUE(silent());
  send(*unknown->as<UnknownMmMessage>());
  EXPECT_EQ(expect<MmStatus>().cause, MmCause::message_type_non_existent_or_not_implemented);

  const Wire sm = octets("2e 01 00 ff");
  send(DlNasTransport{.payload_container_type = PayloadContainerType::n1_sm_information,
                      .payload_container = Bytes(sm),
                      .pdu_session_id = 1});
  EXPECT_EQ(unpack<SmStatus>(expect<UlNasTransport>().payload_container).cause,
            SmCause::message_type_non_existent_or_not_implemented);
}

TEST_F(UeSessions, CommandsForImpossibleSessionsAreRefused) {
  register_ue();
  establish(1);
  for (const std::uint8_t id : SessionSet{0, 1, 16}) phone.give(ue::EstablishSession{.id = id});
  EXPECT_EQ(phone.take<fsm::Discarded>().size(), 3U);
  phone.give(ue::SendData{{1, 200}});
  EXPECT_EQ(event<ue::DataRefused>().id, 200);
  EXPECT_TRUE(silent() && summary().waiting_data.empty());
}

using UeService = UeTest;

// §4.4.6, §5.6.1.4.1.
TEST_F(UeService, FromIdleOnlyCleartextIesAreOutsideTheCipheredContainer) {
  rest_with({1, 5, 9, 10});
  phone.give(ue::SendData{{1, 5, 9}});
  const auto outer = expect<ServiceRequest>();
  EXPECT_EQ(header, HeaderType::integrity);
  EXPECT_EQ(initial->cause, radio::EstablishmentCause::mo_data);
  const std::string cleartext = "7e004c100007f4008300c0ffee";
  EXPECT_THAT(to_hex(initial->nas.from(7)), testing::StartsWith(cleartext + "710015"));
  Bytes container = outer.nas_message_container->bytes();
  ASSERT_OK(security::decipher_container(phone.crypto(), keys, count, container.edit(arena)));
  EXPECT_EQ(to_hex(container), cleartext + "40022202" + "50022206");
  EXPECT_FALSE(container == outer.nas_message_container->bytes());

  const ReactivationErrorCause causes[] = {{5, MmCause{92}}};
  radio(radio::Reconfiguration{.bearers = {1, 9}});
  send(ServiceAccept{.pdu_session_status = SessionSet{1, 5, 9},
                     .pdu_session_reactivation_result = SessionSet{5},
                     .pdu_session_reactivation_result_error_cause = causes});
  EXPECT_EQ(event<ue::BearersChanged>().bearers, SessionSet({1, 9}));
  EXPECT_EQ(event<ue::DataRefused>(), (ue::DataRefused{5, MmCause{92}}));
  EXPECT_EQ(event<ue::SessionEnded>().id, 10);
  EXPECT_TRUE(silent() && summary().waiting_data.empty() && !phone->next_deadline());
}

// §5.6.1.7 a.
TEST_F(UeService, WhileConnectedItAsksForTheRestAndKeepsTheConnectionOnATimeout) {
  rest_with({1, 2});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  phone.give(ue::SendData{{2}});
  EXPECT_TRUE(silent());
  radio(radio::Reconfiguration{.bearers = {1}});
  send(ServiceAccept{});
  for (int i = 0; i < 2; ++i) {
    const auto request = expect<ServiceRequest>();
    EXPECT_EQ(header, HeaderType::integrity_ciphered);
    EXPECT_EQ(request.uplink_data_status, SessionSet{2});
    EXPECT_FALSE(request.nas_message_container);
    phone.wait(seconds(15));
  }
}

TEST_F(UeService, OnlyContinuousDataIsAskedForAgainAfterARelease) {
  rest_with({1, 2});
  phone.give(ue::SendData{{1, 2}});
  phone.give(ue::SendData{.sessions = {2}, .continuous = true});
  EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet({1, 2}));
  radio(radio::Reconfiguration{.bearers = {1, 2}});
  send(ServiceAccept{});
  EXPECT_TRUE(silent());
  radio(radio::Release{});
  EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet{2});
}

TEST_F(UeService, DataIsAskedForFiveTimesAndThenAfterT3525) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  for (int attempt = 1; attempt <= 5; ++attempt) {
    EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet{1});
    if (attempt == 2) {
      radio(radio::Release{});
      continue;
    }
    radio(radio::Reconfiguration{.bearers = {1}});
    phone.wait(seconds(15));
    expect_radio<radio::Release>();
  }
  phone.wait(seconds(59));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet{1});
}

TEST_F(UeService, ABearerThatIsPromisedAndNeverComesIsAskedForAgain) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  for (int attempt = 1; attempt <= 5; ++attempt) {
    EXPECT_TRUE(expect<ServiceRequest>().service_type == ServiceType::data);
    send(ServiceAccept{.pdu_session_reactivation_result = SessionSet()});
    EXPECT_TRUE(silent());
    phone.wait(seconds(15));
  }
  EXPECT_TRUE(silent());
  EXPECT_EQ(summary().waiting_data, SessionSet{1});
}

// §5.6.1.5.
TEST_F(UeService, CongestionDelaysDataAndAnotherRejectRefusesIt) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  send(ServiceReject{.cause = MmCause::congestion, .t3346_value = *to_gprs_timer(60)});
  radio(radio::Release{});
  phone.wait(seconds(59));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  expect<ServiceRequest>();
  send(ServiceReject{.cause = MmCause::protocol_error_unspecified});
  radio(radio::Release{});
  EXPECT_EQ(event<ue::DataRefused>().cause, MmCause::protocol_error_unspecified);
  EXPECT_TRUE(silent() && !phone->next_deadline());
  EXPECT_EQ(summary().sessions, SessionSet{1});
}

TEST_F(UeService, AnImplicitlyDeregisteredUeRegistersAgainWithItsKeys) {
  rest_with({1});
  phone.give(ue::EstablishSession{.id = 2});
  expect<ServiceRequest>();
  send(ServiceReject{.cause = MmCause::implicitly_deregistered}, HeaderType::plain);
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  phone.wait(seconds(10));
  expect_radio<radio::Release>();
  EXPECT_EQ(expect_initial<RegistrationRequest>().registration_type.value,
            RegistrationKind::initial);
  accept_registration();
  EXPECT_EQ(expect<UlNasTransport>().pdu_session_id, 2);
}

/// Suspended at gNB 1, with bearers for 2, 4, 5 and 6 of six sessions (§5.3.1.4).
class UeInactive : public UeTest {
 protected:
  void SetUp() override {
    register_ue();
    for (std::uint8_t id = 1; id <= 6; ++id) establish(id);
    radio(radio::Reconfiguration{.bearers = {2, 4, 5, 6}});
    radio(radio::Release{.suspend = true});
    ASSERT_EQ(summary().connection, ue::ConnectionState::inactive);
  }
};

TEST_F(UeInactive, DataOnASuspendedBearerNeedsOnlyAResume) {
  phone.give(ue::SendData{{2}});
  EXPECT_EQ(expect_radio<radio::ResumeRequest>().connection, connection);
  EXPECT_EQ(summary().waiting_data, SessionSet{2});
  radio(radio::Resume{.bearers = {2, 4, 5, 6}});
  EXPECT_TRUE(silent() && summary().waiting_data.empty() && !phone->next_deadline());
}

TEST_F(UeInactive, OtherDataIsAskedForOnTheResumedConnection) {
  phone.give(ue::SendData{{1, 2}});
  expect_radio<radio::ResumeRequest>();
  radio(radio::Resume{.bearers = {2, 4, 5, 6}});
  EXPECT_EQ(expect<ServiceRequest>().uplink_data_status, SessionSet{1});
  EXPECT_FALSE(initial);
}

TEST_F(UeInactive, AfterAFailedResumeItAsksTheNewGnbForTheSessionsWithData) {
  phone.give(ue::Camp{.gnb = 2, .tai = area, .data = {1, 2, 3, 4}});
  expect_radio<radio::ResumeRequest>();
  EXPECT_EQ(gnb, 2U);
  radio(radio::ResumeFailed{});
  EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet({1, 2, 3, 4}));

  const radio::Release late = {connection - 1};
  phone.give(fsm::RadioReceived{.peer = 1, .message = late});
  phone.give(fsm::RadioReceived{.peer = 2, .message = late});
  EXPECT_EQ(summary().connection, ue::ConnectionState::connected);
}

TEST_F(UeInactive, AfterAFallbackItAlsoAsksForItsOldBearers) {
  phone.give(ue::Camp{.gnb = 2, .tai = other_area, .data = {1}});
  expect_radio<radio::ResumeRequest>();
  radio(radio::ResumeFailed{.fallback = true});
  EXPECT_EQ(expect_initial<RegistrationRequest>().uplink_data_status, SessionSet({1, 2, 4, 5, 6}));
}

TEST_F(UeInactive, WithNothingToSendAnUnansweredResumeLeadsToARegistration) {
  radio(radio::Paging{});
  expect_radio<radio::ResumeRequest>();
  phone.wait(seconds(2));
  expect_radio<radio::Release>();
  const auto request = expect_initial<RegistrationRequest>();
  EXPECT_EQ(request.registration_type.value, RegistrationKind::mobility_updating);
  EXPECT_FALSE(request.uplink_data_status);
}

/// Commands, radio events and genuine NAS in any order.
class UeAtRandom : public UeTest {
 protected:
  void step(std::mt19937& random) {
    const auto pick = [&](unsigned count) { return static_cast<std::uint8_t>(random() % count); };
    const SessionSet some = SessionSet::from_psi_bitmap(pick(16));
    const MmCause causes[] = {MmCause{10}, MmCause{22}, MmCause{28}, MmCause{62}, MmCause{111}};
    // clang-format off
    switch (pick(15)) {
      case 0: return phone.give(ue::Camp{1U + pick(2), {home, 1U + pick(2)}, some});
      case 1: return phone.give(ue::SendData{some});
      case 2: return phone.give(ue::EstablishSession{.id = pick(4)});
      case 3: return phone.wait(seconds(pick(40)));
      case 4: return radio(radio::Release{.suspend = pick(2) == 0});
      case 5: return radio(radio::Resume{.bearers = some});
      case 6: return radio(radio::ResumeFailed{.fallback = pick(2) == 0});
      case 7: return radio(radio::Reconfiguration{.bearers = some});
      case 8: return send(ServiceReject{.cause = causes[pick(5)]});
      case 9: return send(RegistrationReject{.cause = causes[pick(3)]});
      case 10: return send(ServiceAccept{.pdu_session_reactivation_result = some});
      case 11: return send_wire(session_accept(last_request_.first, last_request_.second));
      default: return send(registration_accept(arena));
    }
    // clang-format on
  }

  /// Verifies all that the UE has sent, which shows that it used no COUNT twice.
  void listen() {
    for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
      Bytes wire;
      if (const auto* transfer = sent.message.as<radio::InformationTransfer>())
        wire = transfer->nas;
      if (const auto* setup = sent.message.as<radio::Setup>()) {
        wire = setup->nas;
        connection = setup->connection;
      }
      if (wire.empty()) continue;
      const auto opened = security::unprotect(phone.crypto(), keys, wire, wire.edit(arena));
      ASSERT_OK(opened);
      // In a UL NAS transport, the 5GSM header begins at the seventh octet.
      if (opened->plain[2] == 0x67) last_request_ = {opened->plain[7], opened->plain[8]};
    }
    gnb = summary().cell->gnb;
    phone.forget_outputs();
  }

 private:
  std::pair<std::uint8_t, std::uint8_t> last_request_;
};

TEST_F(UeAtRandom, WhateverItStillWantsHasATimer) {
  constexpr unsigned seed = 24501;
  std::mt19937 random(seed);
  rest_with({1, 2});
  int waits = 0;
  for (int i = 0; i < 3000 && summary().guti; ++i) {
    SCOPED_TRACE(testing::Message() << "seed " << seed << ", step " << i);
    ASSERT_NO_FATAL_FAILURE(listen());
    step(random);
    const ue::Summary now = summary();
    if (now.registration == ue::RegistrationState::registered && now.waiting_data.empty() &&
        phone->sessions().size() == now.sessions.size()) {
      continue;
    }
    ++waits;
    ASSERT_TRUE(phone->next_deadline());
  }
  EXPECT_GE(waits, 1000);
}

}  // namespace
}  // namespace n1n2::test
