#include <array>
#include <map>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/json.h>
#include <n1n2/pfcp.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::pfcp {
namespace {

namespace tshark = test::tshark;
using test::octets;
using testing::ElementsAre;
using testing::IsEmpty;
using Wire = std::vector<std::uint8_t>;

constexpr Ipv4Address ipv4 = Ipv4Address::of(0xc0000201);
constexpr Ipv6Address ipv6 = {{0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};

template <class Message>
Wire wire_of(const Message& message, const EncodeOptions& options = {}) {
  std::array<std::uint8_t, 4096> buffer{};
  const Result<Bytes> wire = encode(message, buffer, options);
  EXPECT_OK(wire);
  return wire ? Wire(wire->begin(), wire->end()) : Wire();
}

using Values = std::map<std::string, std::string>;

/// tshark must read the message cleanly, and find these values in it.
void expect_reading(const Wire& wire, const Values& expected) {
  const tshark::Capture capture({{"pfcp", wire}});
  const auto frames = tshark::dissect(capture.path());
  EXPECT_THAT(tshark::complaints(frames), IsEmpty());
  Values found;
  for (const tshark::Field& field : frames.at(0)) {
    std::string& value = found[field.name];
    value += (value.empty() ? "" : ",") + field.show;
  }
  for (const auto& [name, value] : expected) EXPECT_EQ(found["pfcp." + name], value) << name;
}

TEST(Pfcp, EveryRecordedMessageDecodesAndEncodesToTheSameBytes) {
  N1N2_NEEDS(traffic_dir);
  const auto rows = test::read_rows(test::traffic_dir() / "vectors/pfcp.tsv");
  ASSERT_GT(rows.size(), 1000);
  std::map<std::uint32_t, int> unknown;
  for (const auto& row : rows) {
    SCOPED_TRACE(row.at(2));
    const Wire wire = octets(row[0]);
    HeapArena arena;
    const auto pdu = decode(wire, arena);
    ASSERT_OK(pdu);
    EXPECT_EQ(pdu->name(), row[1]);
    EXPECT_EQ(wire_of(*pdu), wire);
    for (const Finding& finding : pdu.findings()) {
      EXPECT_EQ(finding.code, FindingCode::unknown_ie) << finding.message();
      if (finding.id <= 0xffff) ++unknown[finding.id];
    }
  }
  // Besides vendors' IEs: User Plane IP Resource Information, which Release 16 withdrew.
  EXPECT_THAT(unknown, ElementsAre(testing::Key(116)));
}

TEST(Pfcp, TsharkReadsTheRulesThatWeWrite) {
  const UeIpAddress addresses[] = {{.is_destination = true, .ipv4 = ipv4, .ipv6 = ipv6}};
  const SdfFilter filters[] = {{.flow_description = "permit out ip from any to assigned",
                                .security_parameter_index = 7,
                                .sdf_filter_id = 3}};
  const CreatePdr pdrs[] = {{.pdr_id = 513,
                             .precedence = 70000,
                             .pdi = {.source_interface = SourceInterface::core,
                                     .local_f_teid = FTeid::choose({.ipv4 = true, .choose_id = 9}),
                                     .ue_ip_address = addresses,
                                     .sdf_filter = filters}}};
  const ForwardingParameters forwarding = {
      .destination_interface = DestinationInterface::access,
      .outer_header_creation = gtpu_header({.ipv6 = ipv6}, 0x1234)};
  const CreateFar fars[] = {{.far_id = 2,
                             .apply_action = {.forw = true, .bdpn = true},
                             .forwarding_parameters = forwarding}};
  const CreateUrr urrs[] = {{.urr_id = 4,
                             .measurement_method = {.volume = true},
                             .reporting_triggers = {.volth = true, .volqu = true},
                             .volume_threshold = Volumes{.downlink = 1000}}};
  const CreateQer qers[] = {{.qer_id = 5,
                             .gate_status = {.uplink = Gate::closed},
                             .maximum_bitrate = BitRates{std::uint64_t{1} << 33, 2}}};
  const SessionEstablishmentRequest request = {.sequence_number = 0xabcdef,
                                               .priority = 5,
                                               .node_id = NodeId::ipv4(ipv4),
                                               .cp_f_seid = {.seid = 77, .ipv6 = ipv6},
                                               .create_pdr = pdrs,
                                               .create_far = fars,
                                               .create_urr = urrs,
                                               .create_qer = qers,
                                               .user_id = UserId{.imsi = "001010123456789"},
                                               .apn_dnn = *Dnn::parse("a.bc")};
  expect_reading(wire_of(request), {{"seqno", "11259375"},
                                    {"mp", "5"},
                                    {"f_seid.ipv6", "2001:db8::1"},
                                    {"pdr_id", "513"},
                                    {"precedence", "70000"},
                                    {"f_teid_flags.ch", "1"},
                                    {"f_teid.choose_id", "09"},
                                    {"ue_ip_address_flag.sd", "1"},
                                    {"ue_ip_addr_ipv4", "192.0.2.1"},
                                    {"ue_ip_addr_ipv6", "2001:db8::1"},
                                    {"flow_desc", "permit out ip from any to assigned"},
                                    {"sdf_filter_id", "3"},
                                    {"apply_action.forw", "1"},
                                    {"apply_action.bdpn", "1"},
                                    {"outer_hdr_creation.teid", "0x00001234"},
                                    {"outer_hdr_creation.ipv6", "2001:db8::1"},
                                    {"reporting_triggers_flags.volth", "1"},
                                    {"reporting_triggers_flags.volqu", "1"},
                                    {"volume_threshold.dlvol", "1000"},
                                    {"gate_status.ulgate", "1"},
                                    {"gate_status.dlgate", "0"},
                                    {"ul_mbr", "8589934592"},
                                    {"apn_dnn", "a.bc"}});
}

TEST(Pfcp, TsharkReadsAnAssociationUpdateAndAUsageReport) {
  const Dnn name = *Dnn::parse("upf.example");
  expect_reading(
      wire_of(AssociationUpdateRequest{
          .node_id = NodeId::fqdn(name.labels()),
          .up_function_features =
              UpFunctionFeatures{.ftup = true, .empu = true, .ueip = true, .mptcp = true},
          .pfcp_association_release_request = AssociationReleaseFlags{.sarr = true}}),
      {{"node_id_fqdn", "upf.example"},
       {"up_function_features.ftup", "1"},
       {"up_function_features.empu", "1"},
       {"up_function_features.ueip", "1"},
       {"up_function_features.bucp", "0"},
       {"assoc_rel_req.sarr", "1"}});

  const UsageReport reports[] = {
      {.urr_id = 1,
       .ur_seqn = 8,
       .usage_report_trigger = {.perio = true, .termr = true},
       .volume_measurement = VolumeMeasurement{.uplink_octets = 11, .downlink_packets = 12},
       .duration_measurement_seconds = 13}};
  expect_reading(
      wire_of(SessionReportRequest{.report_type = {.usar = true}, .usage_report = reports}),
      {{"report_type.usar", "1"},
       {"ur_seqn", "8"},
       {"usage_report_trigger_flags.perio", "1"},
       {"usage_report_trigger.term", "1"},
       {"volume_measurement.ulvol", "11"},
       {"volume_measurement.dlnop", "12"},
       {"duration_measurement", "13"}});
}

// TS 29.244 §7.6.9.
TEST(Pfcp, AnUnknownIeKeepsItsPlaceThroughAnEdit) {
  const Wire wire = octets("2001 0012 00000100  03e7 0002 abcd  0060 0004 00000001");
  InlineArena<1024> arena;
  const auto decoded = decode<HeartbeatRequest>(wire, arena);
  ASSERT_OK(decoded);
  HeartbeatRequest edited = *decoded;
  edited.recovery_time_stamp = 2;
  EXPECT_EQ(wire_of(edited), octets("2001 0012 00000100  03e7 0002 abcd  0060 0004 00000002"));
}

// TS 29.244 §7.6.6.
TEST(Pfcp, AMissingMandatoryIeIsNamed) {
  const Wire wire = octets("2001 0004 00000100");
  InlineArena<1024> arena;
  const auto pdu = decode(wire, arena);
  ASSERT_FALSE(pdu);
  EXPECT_EQ(pdu.error().code(), ErrorCode::missing);
  EXPECT_THAT(pdu.error().path(), testing::EndsWith("recovery_time_stamp"));
}

// TS 29.244 §7.2.2.
TEST(Pfcp, AHeaderIsReadWithoutItsMessage) {
  const Wire wire = octets("2536 000c 0102030405060708 0a0b0c 00");
  const Result<Header> header = read_header(wire);
  ASSERT_OK(header);
  EXPECT_EQ(header->version, 1);
  EXPECT_TRUE(header->follow_on);
  EXPECT_EQ(header->message_type, 54);
  EXPECT_EQ(header->size_octets, 16);
  EXPECT_EQ(header->seid, 0x0102030405060708U);
  EXPECT_EQ(header->sequence_number, 0x0a0b0c);
  for (std::size_t size = 0; size < wire.size(); ++size) {
    EXPECT_FALSE(read_header(ByteSpan(wire).first(size)));
  }
}

// TS 29.244 table 7.3-1.
TEST(Pfcp, ResponsesAreKnownByTheirType) {
  std::vector<int> responses;
  for (int type = 0; type < 256; ++type) {
    if (is_response(static_cast<std::uint8_t>(type))) responses.push_back(type);
  }
  EXPECT_THAT(responses, ElementsAre(2, 4, 6, 8, 10, 11, 13, 15, 17, 51, 53, 55, 57));
}

std::string ie(std::uint16_t type, std::string_view contents) {
  const auto size = static_cast<std::uint8_t>(octets(contents).size());
  const Wire header = {static_cast<std::uint8_t>(type >> 8), static_cast<std::uint8_t>(type), 0,
                       size};
  return to_hex(header) + to_hex(octets(contents));
}

/// A message with sequence number 7. It is of a session if it has an SEID.
std::string message(std::uint8_t type, const std::string& ies, std::string_view seid = "") {
  const std::string rest = std::string(seid).append("00000700").append(ies);
  const Wire header = {seid.empty() ? std::uint8_t{0x20} : std::uint8_t{0x21}, type, 0,
                       static_cast<std::uint8_t>(octets(rest).size())};
  return to_hex(header) + to_hex(octets(rest));
}

constexpr std::string_view no_seid = "0000000000000000";
constexpr std::string_view seid = "0000000000000009";

struct Case {
  const char* what;
  std::string wire;
  Action action;
  std::string answer{};
};

// TS 29.244 §7.6. The answers are worked out from §7.2.2.4.2 and §7.2.3.2.
std::vector<Case> cases() {
  const std::string node = ie(60, "00 c0000201");
  const std::string started = ie(96, "00000005");
  const std::string session = node + ie(57, "02" + std::string(seid) + "c0000201");
  const std::string pdr = ie(1, ie(56, "0001") + ie(2, ie(20, "00")));
  const std::string far = ie(3, ie(108, "00000001") + ie(44, "02"));
  const auto refused = [](std::string_view cause, std::string_view offending_ie) {
    return ie(19, cause) + (offending_ie.empty() ? "" : ie(40, offending_ie));
  };
  const auto not_established = [&](std::string_view cause, std::string_view offending_ie) {
    return message(51, node + refused(cause, offending_ie), seid);
  };
  return {
      {"sound", message(50, session + pdr + far, no_seid), Action::proceed},
      {"§7.6.2", "4001000400000700", Action::answer, message(11, "")},
      {"§7.6.2, a lower version", "0001000400000700", Action::answer, message(11, "")},
      {"§7.6.2, a response", "400b000400000700", Action::discard},
      {"§7.6.3, no header", "2136000c0000000000000009", Action::discard},
      {"§7.6.3, padded", message(54, "", seid) + "00", Action::answer,
       message(55, refused("44", ""), no_seid)},
      {"§7.6.3, cut", message(5, node + started).substr(0, 30), Action::answer,
       message(6, node + refused("44", "") + started)},
      {"§7.6.3, a length inside the header", "2536000400000000000000090000070000", Action::answer,
       message(55, refused("44", ""), no_seid)},
      {"§7.6.3, a response", message(2, started) + "00", Action::fail_request},
      {"§7.6.4", message(18, ""), Action::discard},
      {"§7.6.4, no SEID", message(54, ""), Action::discard},
      {"§7.6.6", message(50, session + pdr, no_seid), Action::answer,
       not_established("42", "0003")},
      {"§7.6.6, in a group",
       message(50, session + ie(1, ie(56, "0001") + ie(2, "")) + far, no_seid), Action::answer,
       not_established("42", "0014")},
      {"§7.6.6, in a conditional group", message(52, ie(15, ""), seid), Action::answer,
       message(53, refused("43", "0038"), no_seid)},
      {"§7.6.6, in an optional group", message(5, node + started + ie(233, "")), Action::proceed},
      {"§7.6.6, a heartbeat", message(1, ""), Action::proceed},
      {"§7.6.6, an acceptance", message(6, node + ie(19, "01")), Action::fail_request},
      {"§7.6.6, a rejection", message(6, ie(19, "40")), Action::proceed},
      {"§7.6.7, past the end", message(50, session + pdr + far + "00710002 01", no_seid),
       Action::answer, not_established("44", "0071")},
      {"§7.6.7, too short", message(12, node + ie(101, "")), Action::answer,
       message(13, node + refused("44", "0065"))},
      {"§7.6.8", message(14, ie(60, "02 0961")), Action::answer,
       message(15, node + refused("45", "003c"))},
      {"§7.6.8, a reserved cause", message(55, ie(19, "00"), seid), Action::fail_request},
      {"§7.6.8, optional", message(54, ie(60, "02 0961"), seid), Action::proceed},
      {"§7.6.9 and §7.6.10", message(9, node + node + started + ie(32800, "7ed9 01")),
       Action::proceed},
  };
}

TEST(Pfcp, EachFaultGetsTheSpecifiedAnswer) {
  const Responder self = {.node_id = NodeId::ipv4(ipv4), .recovery_time_stamp = 5};
  std::vector<tshark::Message> answers;
  for (const Case& one : cases()) {
    SCOPED_TRACE(one.what);
    const Wire wire = octets(one.wire);
    HeapArena arena;
    const auto decoded = decode(wire, arena, {.allow_missing = true});
    for (const Verdict& verdict :
         {check(wire, arena), check(wire, decoded ? *decoded : Pdu(), decoded.findings())}) {
      EXPECT_EQ(verdict.action, one.action) << verdict.reason;
      const Result<Pdu> response = answer(verdict, self, arena);
      EXPECT_EQ(response ? to_hex(wire_of(*response)) : "", one.answer);
    }
    if (!one.answer.empty()) answers.push_back({"pfcp", octets(one.answer)});
  }
  EXPECT_THAT(tshark::complaints(tshark::Capture(answers).path()), IsEmpty());
}

TEST(Pfcp, EveryRequestButAHeartbeatCanBeRefused) {
  std::vector<int> answered;
  for (int number = 0; number < 256; ++number) {
    const Wire wire =
        octets(message(static_cast<std::uint8_t>(number), "", number < 50 ? "" : seid));
    HeapArena arena;
    Verdict verdict = check(wire, arena);
    verdict.cause = Cause::system_failure;
    const auto response = answer(verdict, {.node_id = NodeId::ipv4(ipv4), .peer_seid = 8}, arena);
    if (!response) continue;
    const Wire sent = wire_of(*response);
    EXPECT_OK(decode(sent, arena));
    EXPECT_EQ(read_header(sent)->seid.value_or(8), 8);
    answered.push_back(sent.at(1));
  }
  EXPECT_THAT(answered, ElementsAre(4, 6, 8, 10, 13, 15, 17, 51, 53, 55, 57));
}

TEST(Pfcp, JsonNeedsNoFlagThatIsClearAndSpellsNames) {
  const std::string value = R"({"seid": 9, "sequence_number": 7, "update_pdr": [{"pdr_id": 1, )"
                            R"("activate_predefined_rules": ["web", {"hex": "00ff"}]}], )"
                            R"("update_far": [{"far_id": 2, "apply_action": {"forw": true}}]})";
  HeapArena arena;
  const auto read = json::read_message(
      R"({"message": "PFCP Session Modification Request", "value": )" + value + "}", arena,
      {.protocol = &protocol});
  ASSERT_OK(read);
  EXPECT_EQ(to_hex(wire_of(*read)),
            message(52,
                    ie(9, ie(56, "0001") + ie(106, "776562") + ie(106, "00ff")) +
                        ie(10, ie(108, "00000002") + ie(44, "02")),
                    seid));
  EXPECT_THAT(json::write_message({.value = *read}), testing::HasSubstr(value));
}

TEST(Pfcp, AnOlderPeerGetsOnlyWhatItsReleaseHas) {
  const AssociationUpdateRequest request = {
      .sequence_number = 7,
      .node_id = NodeId::ipv4(ipv4),
      .up_function_features = UpFunctionFeatures{.ftup = true, .redsm = true, .moq = true},
      .packet_inspection_functionality = PacketInspectionFunctionality{.ipbd = true}};
  const auto sent_to = [&](std::uint8_t release) {
    return to_hex(
        wire_of(request, {.peer_release = release, .unknown_to_peer = UnknownToPeer::leave_out}));
  };
  const std::string node = ie(60, "00 c0000201");
  EXPECT_EQ(sent_to(17), message(7, node + ie(43, "1000")));
  EXPECT_EQ(sent_to(18), message(7, node + ie(43, "1000 0000000000 01")));
  EXPECT_EQ(sent_to(19), message(7, node + ie(43, "1000 0000000000 01 0000 02") + ie(360, "01")));
  std::array<std::uint8_t, 64> buffer{};
  const Result<Bytes> refused = encode(request, buffer, {.peer_release = 18});
  ASSERT_FALSE(refused);
  EXPECT_THAT(refused.error().path(), testing::EndsWith("up_function_features.moq"));
}

// TS 29.244 §6.5 and §7.2.1A.
TEST(Pfcp, SessionMessagesAreBundled) {
  const SessionDeletionRequest first = {.seid = 1, .sequence_number = 4};
  const SessionReportResponse second = {
      .seid = 2, .sequence_number = 5, .cause = Cause::request_accepted};
  const SessionDeletionRequest third = {.follow_on = true, .seid = 3, .sequence_number = 6};
  std::array<std::uint8_t, 256> buffer{};
  const Result<Bytes> datagram = encode_bundle(std::array<Pdu, 3>{first, second, third}, buffer);
  ASSERT_OK(datagram);
  expect_reading(Wire(datagram->begin(), datagram->end()),
                 {{"msg_type", "54,57,54"}, {"fo_flag", "1,1,0"}, {"seqno", "4,5,6"}});
  std::vector<std::uint32_t> processed;
  HeapArena arena;
  for (Bytes rest = *datagram; !rest.empty();) {
    const Verdict verdict = check(rest, arena);
    if (verdict.action == Action::proceed) processed.push_back(verdict.header.sequence_number);
    EXPECT_THAT(verdict.findings, IsEmpty());
    rest = verdict.rest;
  }
  EXPECT_THAT(processed, ElementsAre(4, 5, 6));
  const HeartbeatRequest heartbeat;
  EXPECT_FALSE(encode_bundle(std::array<Pdu, 2>{first, heartbeat}, buffer));
}

// Its FO flag promises a second message that is not there, and the one that is there is whole.
TEST(Pfcp, TheOneRecordedMessageThatTsharkRefusesIsValid) {
  N1N2_NEEDS(traffic_dir);
  int count = 0;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/malformed.tsv")) {
    if (row.at(3) != "pfcp") continue;
    const Wire wire = octets(row[0]);
    HeapArena arena;
    const Verdict verdict = check(wire, arena);
    EXPECT_TRUE(verdict.action == Action::proceed && verdict.header.follow_on &&
                verdict.rest.empty());
    ++count;
  }
  EXPECT_EQ(count, 1);
}

// TS 29.244 §5.6.3.
TEST(Pfcp, ANullLengthRemovesAnIe) {
  HeapArena arena;
  const std::uint32_t urrs[] = {4};
  UpdatePdr pdrs[] = {{.pdr_id = 3, .urr_id = urrs}};
  UpdateFar fars[] = {{.far_id = 2}};
  constexpr auto redundancy = &UpdateFar::redundant_transmission_forwarding_parameters;
  EXPECT_FALSE(is_removed(pdrs[0], &UpdatePdr::urr_id));
  EXPECT_FALSE(mark_removed(pdrs[0], &UpdatePdr::pdr_id, arena));
  ASSERT_OK(mark_removed(pdrs[0], &UpdatePdr::urr_id, arena));
  ASSERT_OK(mark_removed(pdrs[0], &UpdatePdr::urr_id, arena));
  ASSERT_OK(mark_removed(fars[0], redundancy, arena));
  const Wire wire = wire_of(SessionModificationRequest{
      .seid = 9, .sequence_number = 1, .update_pdr = pdrs, .update_far = fars});
  EXPECT_EQ(wire, octets("2134002a 0000000000000009 00000100 0009000a 003800020003 00510000"
                         "000a000c 006c000400000002 010e0000"));

  const Verdict verdict = check(wire, arena);
  ASSERT_EQ(verdict.action, Action::proceed) << verdict.reason;
  const auto strict = decode(wire, arena);
  ASSERT_OK(strict);
  for (const Pdu& pdu : {verdict.message, *strict}) {
    const auto& request = *pdu.as<SessionModificationRequest>();
    EXPECT_TRUE(is_removed(request.update_pdr[0], &UpdatePdr::urr_id));
    EXPECT_FALSE(is_removed(request.update_pdr[0], &UpdatePdr::qer_id));
    EXPECT_TRUE(is_removed(request.update_far[0], redundancy));
    EXPECT_FALSE(is_removed(request, &SessionModificationRequest::update_far));
  }
}

// TS 29.244 table 7.4.4.3-1 and §7.6.6.
TEST(Pfcp, AnEmptyGroupIsAFaultUnlessItRemoves) {
  const auto action_for = [](std::string_view hex) {
    const Wire wire = octets(hex);
    HeapArena arena;
    return check(wire, arena).action;
  };
  // Clock Drift Control Information: empty, and with nothing but an optional IE.
  EXPECT_EQ(action_for("20070011 00000100 003c0005007f000001 00cb0000"), Action::proceed);
  EXPECT_EQ(action_for("20070016 00000100 003c0005007f000001 00cb0005 00ce000101"), Action::answer);
  // An empty Remove PDR, and an empty PDI in an Update PDR.
  EXPECT_EQ(action_for("21340010 0000000000000009 00000100 000f0000"), Action::answer);
  EXPECT_EQ(action_for("2134001a 0000000000000009 00000100 0009000a 003800020003 00020000"),
            Action::answer);
}

// TS 29.244 §8.2.84, §8.2.94 and §8.2.35.
TEST(Pfcp, ValuesConvert) {
  const Wire wire = octets("fffffffffffffffe 80000000");
  InlineArena<256> arena;
  EXPECT_EQ(*decode<Multiplier>(wire, arena), (Multiplier{-2, INT32_MIN}));
  EXPECT_EQ(wire_of(Multiplier{-2, INT32_MIN}), wire);
  std::array<std::uint8_t, 16> buffer{};
  EXPECT_FALSE(encode(Multiplier{0, std::int64_t{INT32_MAX} + 1}, buffer));
  EXPECT_FALSE(encode(Multiplier{0, std::int64_t{INT32_MIN} - 1}, buffer));
  EXPECT_EQ(wire_of(vlan_tag(0xabc)), octets("04a0bc"));
  EXPECT_EQ(vlan_id(vlan_tag(0xabc)), std::uint16_t{0xabc});
  EXPECT_EQ(wire_of(*to_scaled_timer(120)), octets("22"));
  EXPECT_EQ(to_seconds({TimerUnit::hours_1, 2}), 7200U);
  EXPECT_EQ(wire_of(packet_count(256)), octets("0100"));
  EXPECT_EQ(value_of(packet_count(9)), 9);
}

}  // namespace
}  // namespace n1n2::pfcp
