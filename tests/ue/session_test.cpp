#include <string>
#include <utility>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using testing::ElementsAre;
using testing::IsEmpty;
using UeSessions = UeTest;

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
    EXPECT_EQ(expect_sm<PduSessionEstablishmentRequest>().pti, 1);
    phone.wait(seconds(16));
  }
  EXPECT_TRUE(silent());
  EXPECT_EQ(event<ue::SessionEnded>(), ue::SessionEnded{.id = 1});
}

// §6.4.1.4, §5.4.5.3.3, §7.3.1.
TEST_F(UeSessions, RejectsAndReturnedRequestsEndASessionAndStrayAnswersDoNot) {
  register_ue();
  for (const std::uint8_t id : SessionSet{1, 2}) phone.give(ue::EstablishSession{.id = id});
  const auto first = expect_sm<PduSessionEstablishmentRequest>();
  const auto second = expect_sm<PduSessionEstablishmentRequest>();
  EXPECT_NE(first.pti, second.pti);
  send_wire(session_accept(1, 99));
  EXPECT_EQ(expect_sm<SmStatus>().cause, SmCause::pti_mismatch);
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
    const auto request = expect_sm<PduSessionEstablishmentRequest>();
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

  send_sm_bytes(octets("2e 01 00 ff"));
  EXPECT_EQ(expect_sm<SmStatus>().cause, SmCause::message_type_non_existent_or_not_implemented);
}

TEST_F(UeSessions, CommandsForImpossibleSessionsAreRefused) {
  register_ue();
  establish(1);
  for (const std::uint8_t id : SessionSet{0, 1, 16}) phone.give(ue::EstablishSession{.id = id});
  EXPECT_EQ(phone.take<fsm::CommandRefused>().size(), 3U);
  phone.give(ue::SendData{{1, 200}});
  EXPECT_EQ(event<ue::DataRefused>().id, 200);
  EXPECT_TRUE(silent() && summary().waiting_data.empty());
}

// §6.4.1.2, TS 24.008 §10.5.6.3.
TEST_F(UeSessions, EachTypeAsksForItsDnsServersAndTakesWhatItIsGiven) {
  struct Case {
    PduSessionType type;
    const char* options;
    const char* rules;
    const char* optional_ies;
    std::size_t addresses;
    std::size_t servers;
  };
  const char* const all = "0009 01 0006 31 310101 ff 09";
  const Case cases[] = {
      {PduSessionType::ipv4, "80000d00", all, "2905 01 0a000001 7b0008 80 000d04 c0000235", 1, 1},
      {PduSessionType::ipv6, "80000300", all,
       "2909 02 0000000000000001 7b0014 80 000310 20010db8000000000000000000000053", 1, 1},
      {PduSessionType::ipv4v6, "80000d00000300", all, "290d 03 0000000000000001 0a000001", 2, 0},
      {PduSessionType::unstructured, "", "0006 01 0003 30 ff 09", "", 0, 0},
      {PduSessionType::ethernet, "", all, "", 0, 0}};
  register_ue();
  for (const Case& given : cases) {
    const auto id = static_cast<std::uint8_t>(given.type);
    phone.give(ue::EstablishSession{.id = id, .type = given.type});
    const auto request = expect_sm<PduSessionEstablishmentRequest>();
    const auto& options = request.extended_protocol_configuration_options;
    EXPECT_EQ(options ? to_hex(options->bytes()) : "", given.options);
    Wire accept =
        octets(std::string("2e0000c2 10") + given.rules + "06 060064 060032" + given.optional_ies);
    accept[1] = id;
    accept[2] = request.pti;
    accept[4] |= id;
    send_sm_bytes(accept);
    const ue::Session session = event<ue::SessionEstablished>().session;
    EXPECT_EQ(session.type, given.type);
    EXPECT_EQ(session.ambr, (ue::BitRates{.uplink = 50'000'000, .downlink = 100'000'000}));
    EXPECT_EQ(session.addresses.size(), given.addresses);
    EXPECT_EQ(session.dns_servers.size(), given.servers);
  }
  EXPECT_EQ(phone->sessions()[0].dns_servers[0].ipv4, *Ipv4Address::parse("192.0.2.53"));
  EXPECT_TRUE(silent());
}

// §6.4.1.4.2, §6.2.7, §6.2.8.
TEST_F(UeSessions, EachBackOffTimerHoldsBackItsOwnKindOfRequest) {
  struct Case {
    SmCause cause;
    ue::BackOffTimer timer;
    /// Of 1, the same again; 2, with another DNN; and 3, in another slice.
    SessionSet held;
  };
  const Case cases[] = {
      {SmCause::insufficient_resources, ue::BackOffTimer::t3396, {1, 3}},
      {SmCause::insufficient_resources_for_specific_slice_and_dnn, ue::BackOffTimer::t3584, {1}},
      {SmCause::insufficient_resources_for_specific_slice, ue::BackOffTimer::t3585, {1, 2}},
      {SmCause::missing_or_unknown_dnn, ue::BackOffTimer::establishment, {1, 3}}};
  const ue::EstablishSession wishes[] = {{1, *Dnn::parse("a"), Snssai{.sst = 1}},
                                         {2, *Dnn::parse("b"), Snssai{.sst = 1}},
                                         {3, *Dnn::parse("a"), Snssai{.sst = 2}}};
  const auto reject_all = [&] {
    SessionSet ids;
    while (!silent()) {
      const auto request = expect_sm<PduSessionEstablishmentRequest>();
      ids.insert(request.pdu_session_id);
      send_sm(PduSessionEstablishmentReject{request.pdu_session_id, request.pti, SmCause{31}});
    }
    return ids;
  };
  register_ue();
  for (const Case& given : cases) {
    phone.give(wishes[0]);
    send_sm(PduSessionEstablishmentReject{1, expect_sm<PduSessionEstablishmentRequest>().pti,
                                          given.cause, *to_gprs_timer_3(60)});
    EXPECT_EQ(event<ue::BackOffStarted>(), (ue::BackOffStarted{1, given.timer, seconds(60)}));
    for (const auto& wish : wishes) phone.give(wish);
    phone.wait(seconds(1));
    EXPECT_EQ(reject_all(), SessionSet({1, 2, 3}) - given.held);
    phone.wait(seconds(58));
    EXPECT_TRUE(silent() && phone->sessions()[0].held_back);
    phone.wait(seconds(1));
    EXPECT_EQ(reject_all(), given.held);
  }
}

TEST_F(UeSessions, ADeactivatedBackOffLastsUntilTheNetworkTakesUpTheDnn) {
  register_ue();
  establish(1);
  phone.give(ue::EstablishSession{.id = 2});
  send_sm(PduSessionEstablishmentReject{2, expect_sm<PduSessionEstablishmentRequest>().pti,
                                        SmCause::insufficient_resources,
                                        GprsTimer3{GprsTimer3Unit::deactivated}});
  phone.give(ue::EstablishSession{.id = 2});
  phone.give(ue::EstablishSession{.id = 3});
  phone.give(ue::ReleaseSession{.id = 3});
  EXPECT_TRUE(silent() && !phone->next_deadline());
  EXPECT_EQ(phone.take<ue::SessionEnded>().back().id, 3);
  send_sm(PduSessionModificationCommand{1});
  expect_sm<PduSessionModificationComplete>();
  EXPECT_EQ(expect_sm<PduSessionEstablishmentRequest>().pdu_session_id, 2);
}

// §6.4.1.6 c, i.
TEST_F(UeSessions, CommandsThatCrossAnEstablishmentAreIgnored) {
  register_ue();
  phone.give(ue::EstablishSession{.id = 1});
  const std::uint8_t pti = expect_sm<PduSessionEstablishmentRequest>().pti;
  send_sm(PduSessionReleaseCommand{1, 0, SmCause::regular_deactivation});
  send_sm(PduSessionModificationCommand{1});
  EXPECT_TRUE(silent());
  send_wire(session_accept(1, pti));
  EXPECT_EQ(summary().sessions, SessionSet{1});
}

// §7.5.3, §6.3.3.6 a.
TEST_F(UeSessions, AFaultyAcceptOrReleaseCommandEndsTheSession) {
  register_ue();
  phone.give(ue::EstablishSession{.id = 1});
  send_sm_bytes({0x2e, 1, expect_sm<PduSessionEstablishmentRequest>().pti, 0xc2});
  EXPECT_EQ(expect_sm<PduSessionReleaseRequest>().cause, SmCause::invalid_mandatory_information);
  EXPECT_THAT(phone.take<ue::SessionEstablished>(), IsEmpty());
  send_sm_bytes(octets("2e0100cb 0501ff"));
  EXPECT_EQ(expect_sm<SmStatus>().cause, SmCause::invalid_mandatory_information);
  send_sm_bytes(octets("2e0100d3"));
  EXPECT_EQ(expect_sm<PduSessionReleaseComplete>().cause, SmCause::invalid_mandatory_information);
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  send_sm(PduSessionReleaseCommand{1, 0, SmCause::regular_deactivation});
  EXPECT_EQ(expect_sm<SmStatus>().cause, SmCause::invalid_pdu_session_identity);
}

/// Connected, with sessions 1 and 2 and their bearers.
class UeSessionChanges : public UeTest {
 protected:
  void SetUp() override {
    algorithms.ciphering = security::CipheringAlgorithm::nea0;
    register_ue();
    establish(1);
    establish(2);
    phone.forget_outputs();
  }
  std::uint8_t ask_to_modify() {
    phone.give(ue::ModifySession{.id = 1});
    return expect_sm<PduSessionModificationRequest>().pti;
  }
  std::uint8_t ask_to_release() {
    phone.give(ue::ReleaseSession{.id = 1});
    return expect_sm<PduSessionReleaseRequest>().pti;
  }
};

// TS 23.502 §4.3.4.2.
TEST_F(UeSessionChanges, TheBearerMayGoBeforeOrAfterTheReleaseCommand) {
  radio(radio::Reconfiguration{.bearers = {2}});
  for (const std::uint8_t id : SessionSet{1, 2}) {
    send_sm(PduSessionReleaseCommand{id, 0, SmCause::regular_deactivation});
    EXPECT_EQ(expect_sm<PduSessionReleaseComplete>().pdu_session_id, id);
    EXPECT_EQ(event<ue::SessionEnded>(), (ue::SessionEnded{id, SmCause::regular_deactivation}));
  }
  radio(radio::Reconfiguration{});
  EXPECT_TRUE(silent() && summary().bearers.empty() && phone->sessions().empty());
}

TEST_F(UeSessionChanges, ACommandHoldsAtMost128QosOperations) {
  Wire deletions;
  const auto send_with = [&](std::size_t operations) {
    while (deletions.size() < operations * 4) deletions.insert(deletions.end(), {9, 0, 1, 0x40});
    send_sm(PduSessionModificationCommand{.pdu_session_id = 1,
                                          .authorized_qos_rules = Encoded<QosRules>(deletions)});
  };
  send_with(128);
  expect_sm<PduSessionModificationComplete>();
  send_with(129);
  EXPECT_EQ(expect_sm<PduSessionModificationCommandReject>().cause,
            SmCause::insufficient_resources);
}

// §6.4.3.3, §6.4.3.5 b, §7.3.1 b.
TEST_F(UeSessionChanges, AReleaseIgnoresAModificationAndCompletesARepeatedCommand) {
  const std::uint8_t pti = ask_to_release();
  send_sm(PduSessionModificationCommand{1});
  EXPECT_TRUE(silent());
  for (int i = 0; i < 2; ++i) {
    send_sm(PduSessionReleaseCommand{1, pti, SmCause::regular_deactivation});
    EXPECT_EQ(expect_sm<PduSessionReleaseComplete>().pti, pti);
  }
  EXPECT_TRUE(event<ue::SessionEnded>().id == 1 && !phone->next_deadline());
}

// §6.4.2.5 c, §6.4.3.5 c, §6.3.3.3.
TEST_F(UeSessionChanges, TheNetworksReleaseOutranksEitherRequest) {
  ask_to_modify();
  send_sm(PduSessionReleaseCommand{1, 0, SmCause::reactivation_requested});
  expect_sm<PduSessionReleaseComplete>();
  send_wire(session_accept(1, expect_sm<PduSessionEstablishmentRequest>().pti));
  ask_to_release();
  send_sm(PduSessionReleaseCommand{1, 0, SmCause::reactivation_requested});
  EXPECT_EQ(expect_sm<PduSessionReleaseComplete>().pti, 0);
  EXPECT_TRUE(silent() && !phone->next_deadline() && summary().sessions == SessionSet{2});
}

// §6.4.3.5 a.
TEST_F(UeSessionChanges, AnUnansweredReleaseIsMadeLocallyAndReportedInAnUpdate) {
  phone.give(ue::ReleaseSession{.id = 1});
  for (int i = 0; i < 5; ++i) {
    EXPECT_EQ(expect_sm<PduSessionReleaseRequest>().pti, 3);
    phone.wait(seconds(16));
  }
  EXPECT_EQ(expect<RegistrationRequest>().pdu_session_status, SessionSet{2});
}

// §6.4.3.4, §6.4.3.5 d.
TEST_F(UeSessionChanges, ARejectedOrReturnedReleaseIsMadeLocally) {
  send_sm(PduSessionReleaseReject{1, ask_to_release(), SmCause::invalid_pdu_session_identity});
  EXPECT_EQ(event<ue::SessionEnded>().sm_cause, SmCause::invalid_pdu_session_identity);
  phone.give(ue::ReleaseSession{.id = 2});
  send_sm(expect_sm<PduSessionReleaseRequest>(), MmCause::payload_was_not_forwarded);
  EXPECT_EQ(event<ue::SessionEnded>().mm_cause, MmCause::payload_was_not_forwarded);
  EXPECT_EQ(expect<RegistrationRequest>().pdu_session_status, SessionSet());
}

// §6.4.2.2, §6.4.2.3, §7.3.1 a.
TEST_F(UeSessionChanges, AModificationCarriesTheHostsRulesAndIsAppliedOnce) {
  const Wire asked = octets("00 0008 21 31035013c4 0a 00");
  const Wire granted = octets("02 0008 21 31035013c4 0a 09");
  const auto wish = decode<QosRules>(asked, arena);
  ASSERT_OK(wish);
  phone.give(ue::ModifySession{1, wish->rules});
  const auto request = expect_sm<PduSessionModificationRequest>();
  EXPECT_EQ(to_hex(request.requested_qos_rules->bytes()), to_hex(asked));
  phone.give(ue::ModifySession{.id = 1});
  EXPECT_EQ(event<fsm::CommandRefused>().command, "ModifySession");
  for (int i = 0; i < 2; ++i) {
    send_sm(PduSessionModificationCommand{.pdu_session_id = 1,
                                          .pti = request.pti,
                                          .authorized_qos_rules = Encoded<QosRules>(granted)});
    EXPECT_EQ(expect_sm<PduSessionModificationComplete>().pti, request.pti);
  }
  EXPECT_EQ(event<ue::SessionModified>().session.qos_rules.size(), 2U);
  EXPECT_EQ(*phone->qos_rules(1, arena)[0].packet_filters[0].components[0].as_remote_port(), 5060);
  EXPECT_FALSE(phone->next_deadline());
}

// §6.4.2.5 a, e, g, §6.4.2.4, §6.5.2.
TEST_F(UeSessionChanges, AModificationThatFailsLeavesTheSessionAsItWas) {
  const ue::Session before = phone->sessions()[0];
  phone.give(ue::ModifySession{.id = 1});
  for (int i = 0; i < 5; ++i) {
    EXPECT_EQ(expect_sm<PduSessionModificationRequest>().pti, 3);
    phone.wait(seconds(16));
  }
  EXPECT_EQ(event<ue::ModificationFailed>(), ue::ModificationFailed{.id = 1});
  send_sm(PduSessionModificationReject{1, ask_to_modify(), SmCause{31}});
  EXPECT_EQ(event<ue::ModificationFailed>().sm_cause, SmCause{31});
  send_sm(PduSessionModificationRequest{1, ask_to_modify()}, MmCause::payload_was_not_forwarded);
  EXPECT_EQ(event<ue::ModificationFailed>().mm_cause, MmCause::payload_was_not_forwarded);
  send_sm(SmStatus{1, ask_to_modify(), SmCause::pti_mismatch});
  EXPECT_EQ(event<ue::ModificationFailed>().sm_cause, SmCause::pti_mismatch);
  ask_to_modify();
  send_sm(PduSessionModificationCommand{1});
  expect_sm<PduSessionModificationComplete>();
  EXPECT_EQ(event<ue::ModificationFailed>().id, 1);
  EXPECT_TRUE(silent() && !phone->next_deadline() && phone->sessions()[0] == before);
}

// §6.4.2.5 h, §6.4.3.5 f, §6.4.1.6 h.
TEST_F(UeSessionChanges, RequestsOutliveTheirConnection) {
  const std::uint8_t pti = ask_to_modify();
  phone.give(ue::ReleaseSession{.id = 2});
  phone.give(ue::EstablishSession{.id = 3});
  expect_sm<PduSessionReleaseRequest>();
  expect_sm<PduSessionEstablishmentRequest>();
  radio(radio::Release{});
  phone.wait(seconds(16));
  expect_initial<ServiceRequest>();
  send(ServiceAccept{});
  EXPECT_EQ(expect_sm<PduSessionModificationRequest>().pti, pti);
  expect_sm<PduSessionReleaseRequest>();
  expect_sm<PduSessionEstablishmentRequest>();
}

std::string outline(const ue::Session& session) {
  std::string text;
  for (const ue::QosRule& rule : session.qos_rules) {
    text += "r" + std::to_string(rule.id) + "/" + std::to_string(rule.packet_filter_ids.size()) +
            ">" + std::to_string(rule.qfi) + " ";
  }
  for (const ue::QosFlow& flow : session.qos_flows)
    text += "f" + std::to_string(flow.qfi) + "=" + std::to_string(flow.five_qi) + " ";
  return text;
}

// §6.3.2.3, §6.3.2.4. Each case starts from the result of the one before.
TEST_F(UeSessionChanges, EachQosOperationIsAppliedOrRejectedWithItsCause) {
  struct Case {
    const char* rules;
    const char* flows;
    int cause;
    const char* result;
  };
  const Case cases[] = {
      {"02 0008 21 31035013c4 0a 05", "05 20 45 010101 0203060001 0303060002 0403060003 0503060004",
       0, "r2/1>5 r1/1>9 f5=1 "},
      {"02 0008 61 32035013c5 0a 05", "", 0, "r2/2>5 r1/1>9 f5=1 "},
      {"02 0004 a1 01 0a 05", "05 60 01 010102", 0, "r2/1>5 r1/1>9 f5=2 "},
      {"02 000d 82 33035013c4 34035013c5 0a 05", "", 0, "r2/2>5 r1/1>9 f5=2 "},
      {"02 0003 c0 0a 09", "05 40 00", 0, "r2/2>9 r1/1>9 "},
      {"07 0003 c0 0b 09", "", 83, nullptr},                        // There is no such rule.
      {"03 0006 31 310101 0b 09", "", 83, nullptr},                 // A second default rule.
      {"", "06 60 41 010108", 83, nullptr},                         // There is no such flow.
      {"03 0003 20 0b 09", "", 84, nullptr},                        // No filter.
      {"03 0020 21", "", 84, nullptr},                              // It overruns.
      {"03 000a 21 3105 51 0002 0001 0b 09", "", 44, nullptr},      // An empty port range.
      {"03 000d 22 31035013c4 31035013c5 0b 09", "", 45, nullptr},  // One filter ID twice.
      {"02 0001 40", "", 0, "r1/1>9 "}};
  for (const Case& given : cases) {
    SCOPED_TRACE(std::string(given.rules) + given.flows);
    const std::string before = outline(phone->sessions()[0]);
    const Wire rules = octets(given.rules);
    const Wire flows = octets(given.flows);
    PduSessionModificationCommand command = {.pdu_session_id = 1};
    if (!rules.empty()) command.authorized_qos_rules = Encoded<QosRules>(rules);
    if (!flows.empty())
      command.authorized_qos_flow_descriptions = Encoded<QosFlowDescriptions>(flows);
    send_sm(command);
    if (given.cause == 0) {
      expect_sm<PduSessionModificationComplete>();
    } else {
      EXPECT_EQ(static_cast<int>(expect_sm<PduSessionModificationCommandReject>().cause),
                given.cause);
    }
    EXPECT_EQ(outline(phone->sessions()[0]), given.result != nullptr ? given.result : before);
  }
  EXPECT_EQ(phone.take<ue::SessionModified>().front().session.qos_flows[0].maximum,
            (ue::BitRates{3'000'000, 4'000'000}));
}

// §6.3.2.4, cases a 4 and 5.
TEST_F(UeSessionChanges, ADisplacedRuleIsDeletedAndALostDefaultRuleEndsTheSession) {
  const auto command_rules = [&](const char* hex) {
    const Wire rules = octets(hex);
    send_sm(PduSessionModificationCommand{.pdu_session_id = 1,
                                          .authorized_qos_rules = Encoded<QosRules>(rules)});
  };
  for (const char* hex : {"02 0008 21 31035013c4 0a 09", "03 0008 21 31035013c5 0a 09"}) {
    command_rules(hex);
    expect_sm<PduSessionModificationComplete>();
  }
  const auto repair = expect_sm<PduSessionModificationRequest>();
  EXPECT_EQ(to_hex(repair.requested_qos_rules->bytes()), "02000140");
  EXPECT_EQ(repair.cause, SmCause::semantic_error_in_the_qos_operation);
  command_rules("01 0001 50");
  EXPECT_EQ(expect_sm<PduSessionReleaseRequest>().cause,
            SmCause::semantic_error_in_the_qos_operation);

  phone.give(ue::Deregister{.switch_off = true});
  const tshark::Capture capture(all_sent());
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  const auto types = tshark::fields(capture.path(), {"nas_5gs.sm.message_type"});
  std::string read;
  for (const auto& row : types) read += row.empty() ? "" : row[0];
  EXPECT_EQ(read, "0xc10xc10xcc0xcc0xc90xd1");
}

}  // namespace
}  // namespace n1n2::test
