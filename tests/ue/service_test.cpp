#include <utility>

#include <n1n2/fsm/key_check.h>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;

using UeService = UeTest;

// TS 24.501 §4.4.6, §5.6.1.4.1.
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

// §5.6.2.2.1.
TEST_F(UeService, PagingIsAnsweredEvenUnderT3346AndOnlyWhenIdle) {
  rest_with({});
  phone.give(ue::RequestService{});
  EXPECT_EQ(expect<ServiceRequest>().service_type, ServiceType::signalling);
  page(first_page);
  send(ServiceReject{.cause = MmCause::congestion, .t3346_value = *to_gprs_timer(60)});
  radio(radio::Release{});
  EXPECT_TRUE(silent());
  page(first_page);
  EXPECT_EQ(expect<ServiceRequest>().service_type, ServiceType::mobile_terminated_services);
  EXPECT_EQ(initial->cause, radio::EstablishmentCause::mt_access);
  send(ServiceAccept{});
  EXPECT_TRUE(silent() && !phone->next_deadline());
}

// §5.6.1.7 ba.
TEST_F(UeService, AnOverloadedCellIsLeftAloneForItsWaitTime) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  radio(radio::Reject{.wait = seconds(8)});
  phone.wait(seconds(7));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  EXPECT_EQ(expect_initial<ServiceRequest>().uplink_data_status, SessionSet{1});
}

TEST_F(UeService, ARequestThatASuspensionCutsShortIsRepeatedAfterAResume) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  send(ServiceAccept{});
  radio(radio::Release{.suspend = true});
  expect_radio<radio::ResumeRequest>();
  radio(radio::Resume{});
  EXPECT_EQ(expect<ServiceRequest>().uplink_data_status, SessionSet{1});
}

// §5.4.5.2.2, §5.4.5.3.3.
TEST_F(UeService, PayloadsWaitForAConnectionAndGoBothWays) {
  rest_with({});
  const Wire payload = octets("0904");
  const Wire routing = octets("abcd");
  const auto types = {PayloadContainerType::sms, PayloadContainerType::lpp_message,
                      PayloadContainerType::ue_policy};
  for (const auto type : types) phone.give(ue::SendPayload{type, payload, routing});
  expect<ServiceRequest>();
  EXPECT_EQ(initial->cause, radio::EstablishmentCause::mo_sms);
  EXPECT_EQ(summary().waiting_messages, 3);
  send(ServiceAccept{});
  for (const auto type : types) {
    const auto sent = expect<UlNasTransport>();
    EXPECT_EQ(sent.payload_container_type, type);
    EXPECT_EQ(to_hex(sent.payload_container.bytes()) + to_hex(*sent.additional_information),
              "0904abcd");
    send(DlNasTransport{.payload_container_type = type,
                        .payload_container = Bytes(payload),
                        .additional_information = Bytes(routing)});
    EXPECT_EQ(event<ue::PayloadReceived>(), (ue::PayloadReceived{type, payload, routing}));
  }
}

TEST_F(UeService, TheHostSendsItsOwnMessagesAndTheirQueueIsBounded) {
  register_ue();
  const Wire status = octets("7e0064 6f");
  phone.give(ue::SendNas{status});
  EXPECT_EQ(expect<MmStatus>().cause, MmCause::protocol_error_unspecified);
  EXPECT_EQ(header, HeaderType::integrity_ciphered);
  phone.give(ue::SendNas{Bytes(status).from(1)});
  phone.give(ue::SendPayload{PayloadContainerType::n1_sm_information, status});
  EXPECT_EQ(phone.take<fsm::CommandRefused>().size(), 2U);

  radio(radio::Release{});
  for (int i = 0; i < 17; ++i) phone.give(ue::SendNas{status});
  EXPECT_EQ(phone.take<fsm::CommandRefused>().size(), 1U);
  expect<ServiceRequest>();
  send(ServiceReject{.cause = MmCause::protocol_error_unspecified});
  EXPECT_EQ(phone.take<fsm::Discarded>().size(), 16U);
  EXPECT_EQ(summary().waiting_messages, 0);
}

using UeHandover = UeTest;

// TS 33.501 §6.9.2.3.4.
TEST_F(UeHandover, TheTargetsKeyComesFromTheOldKeyOrFromTheNextHop) {
  security::Provider& crypto = phone.crypto();
  register_ue();
  establish(1);
  const security::Key256 first = start_as_security(0);
  const security::Key256 second_hop =
      security::derive_nh(crypto, keys.key, security::derive_nh(crypto, keys.key, first));
  const std::pair<std::uint8_t, security::Key256> moves[] = {{0, first}, {2, second_hop}};
  for (const auto& [ncc, source] : moves) {
    const fsm::PeerId target = gnb + 1;
    radio(radio::HandoverCommand{
        .gnb = target, .tai = area, .pci = 7, .arfcn = 632628, .ncc = ncc, .bearers = {1}});
    EXPECT_EQ(expect_radio<radio::HandoverComplete>().key_check,
              radio::key_check(crypto, security::derive_target_kgnb(crypto, source, 7, 632628)));
    EXPECT_TRUE(gnb == target && event<ue::HandedOver>().cell.gnb == target);
  }
  EXPECT_TRUE(silent() && summary().bearers == SessionSet{1});
}

// §5.6.1.7 d.
TEST_F(UeHandover, OutOfTheAreaAnUpdateTakesOverFromAServiceRequest) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  start_as_security(count);
  send(ServiceAccept{});
  radio(radio::HandoverCommand{.gnb = 2, .tai = other_area});
  expect_radio<radio::HandoverComplete>();
  EXPECT_EQ(expect<RegistrationRequest>().uplink_data_status, SessionSet{1});
  EXPECT_FALSE(initial);
}

TEST_F(UeHandover, WithoutAsSecurityTheUeStaysInItsCell) {
  register_ue();
  radio(radio::HandoverCommand{.gnb = 2, .tai = area});
  expect_radio<radio::Release>();
  expect_initial<RegistrationRequest>();
  EXPECT_EQ(gnb, 1U);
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

}  // namespace
}  // namespace n1n2::test
