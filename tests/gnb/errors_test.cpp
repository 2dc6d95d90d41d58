// Faulty and unexpected input. Bare clauses are of TS 38.413.
#include <string>

#include "peers.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using gnb::ReleaseOrigin;
using RadioCause = CauseRadioNetwork;

using GnbErrors = GnbTest;

// TS 38.413 §10.6.
TEST_F(GnbErrors, AnInconsistentOrUnknownIdIsIndicatedAndReleased) {
  serve({1});
  send(
      DownlinkNasTransport{.amf_ue_ngap_id = 5, .ran_ue_ngap_id = ran_id, .nas_pdu = downlink_nas});
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_radio_network(), RadioCause::inconsistent_remote_ue_ngap_id);
  EXPECT_TRUE(error.amf_ue_ngap_id == 5U && error.ran_ue_ngap_id == ran_id && sent.stream != 0);
  expect_radio<radio::Release>();
  send(release_command());
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_radio_network(),
            RadioCause::unknown_local_ue_ngap_id);
  EXPECT_EQ(station->counts().ues, 0U);
}

TEST_F(GnbErrors, NoUeHasThePeerNumberOfTheWholeCell) {
  set_up();
  const radio::InformationTransfer stray = {1, uplink_nas};
  const radio::Setup setup = {.connection = 1, .nas = uplink_nas};
  station.give(fsm::RadioReceived{0, stray});
  station.give(fsm::RadioReceived{0, setup});
  EXPECT_EQ(station.take<fsm::Discarded>().size(), 2U);
  EXPECT_TRUE(quiet_on_radio() && quiet_to_core() && is_empty());
}

// §10.4.
TEST_F(GnbErrors, AnUnexpectedRequestIsRefusedAndAnUnexpectedResponseIsNot) {
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  send(AmfConfigurationUpdate{});
  EXPECT_EQ(*expect<AmfConfigurationUpdateFailure>().cause.as_protocol(),
            CauseProtocol::message_not_compatible_with_receiver_state);
  serve({1});
  send_for_ue(HandoverCancelAcknowledge{});
  send(NgResetAcknowledge{});
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 2U);
  EXPECT_TRUE(quiet_to_core() && quiet_on_radio() && station->ue(ue)->sessions == SessionSet{1});
}

// §10.3.2, §10.3.4.1.
TEST_F(GnbErrors, AnUnsupportedProcedureIsHandledByItsCriticality) {
  serve({1});
  Wire wire = wire_of(for_ue(UeRadioCapabilityCheckRequest{}));
  const auto send_marked = [&](Criticality criticality) {
    wire[2] = static_cast<std::uint8_t>(static_cast<unsigned>(criticality) << 6);
    send_wire(wire);
  };
  send_marked(Criticality::reject);
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_protocol(), CauseProtocol::abstract_syntax_error_reject);
  EXPECT_TRUE(error.criticality_diagnostics->procedure_code == 43 &&
              error.ran_ue_ngap_id == ran_id);
  send_marked(Criticality::notify);
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
            CauseProtocol::abstract_syntax_error_ignore_and_notify);
  send_marked(Criticality::ignore);
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 3U);
  EXPECT_TRUE(quiet_to_core() && quiet_on_radio() && station->ue(ue)->sessions == SessionSet{1});
}

TEST_F(GnbErrors, AMalformedErrorIndicationIsNotAnsweredWithAnother) {
  serve({1});
  station.forget_outputs();
  send_wire(octets("000940ff"));  // TS 38.413 §10.5
  EXPECT_THAT(station.take<fsm::SendBytes>(), testing::IsEmpty());
  for (const char* other : {"000440ff", "200940ff", "00"}) {
    send_wire(octets(other));
    EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
              CauseProtocol::transfer_syntax_error);
  }
}

TEST_F(GnbErrors, OnlyItsOwnAmfsIndicationAboutIdsReleasesAUe) {
  serve({1});
  const ErrorIndication unknown = {
      .amf_ue_ngap_id = amf_id,
      .cause = Cause::radio_network(RadioCause::unknown_local_ue_ngap_id)};
  send_for_ue(ErrorIndication{.cause = Cause::protocol(CauseProtocol::semantic_error)});
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 1U);
  link = 2;
  set_up();
  send_for_ue(unknown);
  send(release_command());
  expect<ErrorIndication>();
  EXPECT_EQ(station->counts().ues, 1U);
  link = 1;
  send(unknown);
  EXPECT_EQ(station.take<gnb::UeReleased>().at(0).origin, ReleaseOrigin::erroneous_id);
  EXPECT_TRUE(quiet_to_core());
}

// §10.3.4.2, §10.3.5, §10.3.6.
TEST_F(GnbErrors, UnknownMissingAndRepeatedIesAreHandledByCriticality) {
  serve({});
  // Appends an IE to a message of under 128 octets.
  const auto with_ie = [](Wire wire, const std::string& hex) {
    for (const std::uint8_t octet : octets(hex)) wire.push_back(octet);
    wire[3] = static_cast<std::uint8_t>(wire.size() - 4);
    ++wire[6];
    return wire;
  };
  const Wire transport = wire_of(for_ue(DownlinkNasTransport{.nas_pdu = downlink_nas}));
  send_wire(with_ie(transport, "7000 40 01 00"));
  expect_radio<radio::InformationTransfer>();
  EXPECT_TRUE(quiet_to_core());
  send_wire(with_ie(transport, "7000 80 01 00"));
  expect_radio<radio::InformationTransfer>();
  const auto notice = expect<ErrorIndication>();
  EXPECT_EQ(notice.criticality_diagnostics->procedure_code, 4);
  EXPECT_EQ(notice.criticality_diagnostics->ies_criticality_diagnostics->front().ie_id, 0x7000);

  send_wire(with_ie(wire_of(for_ue(context_request({}))), "7000 00 01 00"));
  EXPECT_EQ(*expect<InitialContextSetupFailure>().cause.as_protocol(),
            CauseProtocol::abstract_syntax_error_reject);
  send_wire(with_ie(transport, "0026 00 02 01 00"));
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
            CauseProtocol::abstract_syntax_error_falsely_constructed_message);
  send_wire(octets("00 04 40 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->ies_criticality_diagnostics->size(),
            3U);
  send_wire(octets("00 f0 00 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->procedure_code, 0xf0);
  EXPECT_TRUE(quiet_on_radio() && station->ue(ue));
}

TEST_F(GnbErrors, NoDamagedMessageLeavesAContextThatCannotBeReleased) {
  set_up();
  std::size_t answered = 0;
  const std::size_t size = wire_of(for_ue(context_request({1}))).size();
  for (std::size_t i = 0; i < size; ++i) {
    connect();
    Wire wire = wire_of(for_ue(context_request({1})));
    wire[i] ^= 0x91;
    send_wire(wire);
    answered += station.take<fsm::SendBytes>().size();
    radio(radio::Release{});
    station.wait(seconds(20));
    ASSERT_EQ(station->counts().ues, 0U) << "octet " << i;
    station.forget_outputs();
  }
  EXPECT_GT(answered, size / 2);
}

}  // namespace
}  // namespace n1n2::test
