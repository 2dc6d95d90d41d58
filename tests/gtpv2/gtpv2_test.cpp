#include <array>
#include <map>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/reflect/text.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::gtpv2 {
namespace {

namespace tshark = test::tshark;
using test::octets;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::Pair;
using Wire = std::vector<std::uint8_t>;

constexpr Ipv4Address ipv4 = Ipv4Address::of(0xc0000201);

std::string hex_of(const Result<Bytes>& wire) {
  return wire ? to_hex(*wire) : wire.error().message();
}

template <class Message>
std::string encoded(const Message& message, const EncodeOptions& options = {}) {
  std::array<std::uint8_t, 4096> buffer{};
  return hex_of(encode(message, buffer, options));
}

std::string plain(std::string_view hex) { return to_hex(octets(hex)); }

/// An IE with its length worked out. `instance` is the whole fourth octet.
std::string ie(std::uint8_t type, std::uint8_t instance, std::string_view contents) {
  const std::size_t size = octets(contents).size();
  const Wire header = {type, static_cast<std::uint8_t>(size >> 8), static_cast<std::uint8_t>(size),
                       instance};
  return to_hex(header) + plain(contents);
}

/// A message with sequence number 7.
std::string message(std::uint8_t type, const std::string& ies, std::string_view teid = "00000009") {
  const std::size_t size = octets(ies).size() + 8;
  const Wire header = {0x48, type, static_cast<std::uint8_t>(size >> 8),
                       static_cast<std::uint8_t>(size)};
  return to_hex(header).append(teid).append("00000700").append(plain(ies));
}

std::string repeated(std::string_view hex, std::size_t count) {
  std::string text;
  for (std::size_t i = 0; i < count; ++i) text += hex;
  return text;
}

std::string json_of(const Wire& wire) {
  HeapArena arena;
  const auto pdu = decode(wire, arena, {.nested = true, .allow_missing = true});
  if (!pdu) return pdu.error().message();
  return json::write_message({.value = *pdu, .findings = pdu.findings(), .wire = wire},
                             {.secrets = true});
}

std::string from_json(std::string_view text) {
  HeapArena arena;
  const auto value = json::read_message(text, arena, {.protocol = &protocol});
  return value ? encoded(*value) : value.error().message();
}

TEST(Gtpv2, EveryRecordedMessagePassesThroughJson) {
  N1N2_NEEDS(traffic_dir);
  const auto rows = test::read_rows(test::traffic_dir() / "vectors/gtpv2.tsv");
  ASSERT_GE(rows.size(), 558);
  std::map<std::string, int> irregular;
  for (const auto& row : rows) {
    const Wire wire = octets(row[0]);
    EXPECT_EQ(from_json(json_of(wire)), row[0]) << row.at(2);
    HeapArena arena;
    const auto pdu = decode(wire, arena, {.nested = true, .allow_missing = true});
    ASSERT_OK(pdu) << row[2];
    EXPECT_EQ(pdu->name(), row[1]);
    for (const Finding& finding : pdu.findings()) {
      const std::string name =
          finding.field != nullptr
              ? finding.field->name
              : std::to_string(finding.id & 0xffff) + "/" + std::to_string(finding.id >> 24);
      ++irregular[std::string(to_string(finding.code)) + " " + name + " in " +
                  finding.within->name];
    }
  }
  // The faults of their senders. tshark reads the same IE types in each; see tests/judges.
  EXPECT_THAT(
      irregular,
      ElementsAre(Pair("malformed_ie charging_gateway_name in CreateSessionResponse", 1),
                  Pair("missing_ie apn in CreateSessionRequest", 1),
                  Pair("missing_ie apn_ambr in UpdateBearerRequest", 4),
                  Pair("missing_ie bearer_contexts_to_be_created in CreateSessionRequest", 1),
                  Pair("missing_ie cause in BearerContextCreated", 32),
                  Pair("missing_ie cause in ForwardingBearerResult", 3),
                  Pair("missing_ie rat_type in CreateSessionRequest", 1),
                  Pair("missing_ie recovery in EchoRequest", 1),
                  Pair("missing_ie sender_f_teid_for_control_plane in CreateSessionRequest", 1),
                  Pair("unknown_ie 2/0 in EchoResponse", 1),
                  Pair("unknown_ie 254/0 in EchoRequest", 1),
                  Pair("unknown_ie 72/0 in ModifyBearerResponse", 3),
                  Pair("unknown_ie 84/0 in BearerContextCreated", 1),
                  Pair("unknown_ie 93/1 in CreateIndirectDataForwardingTunnelRequest", 3),
                  Pair("unknown_ie 93/1 in CreateIndirectDataForwardingTunnelResponse", 3)));
}

TEST(Gtpv2, EveryMalformedMessageHasAFinding) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, int> reasons;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/malformed.tsv")) {
    if (row.at(3) != "gtpv2") continue;
    const Wire wire = octets(row[0]);
    HeapArena arena;
    const Verdict verdict = check(wire, arena);
    ASSERT_TRUE(!verdict.findings.empty() && verdict.findings.front().cause != nullptr) << row[2];
    ++reasons[verdict.findings.front().cause->path()];
    EXPECT_EQ(from_json(json_of(wire)), row[0]) << row[2];
  }
  // An IE that runs past the end, and IMSIs of sixteen digits.
  EXPECT_THAT(reasons, ElementsAre(Pair("bearer_contexts_created", 1), Pair("imsi", 6)));
}

// TS 29.274 §8.2.1, §8.2.1A, §8.67 and §8.120.
TEST(Gtpv2, AnIeIsKnownByItsTypeAndInstance) {
  const Wire wire = octets(
      message(129, ie(2, 0xa0, "1000") +          // A cause with its header's spare bits set.
                       ie(2, 0x51, "4000") +      // Instance 1 is not in this message.
                       ie(254, 3, "0101 beef") +  // Type 257, instance 3.
                       ie(254, 0, "00") + ie(189, 0x90, "00000001 0161 0002 0000000000000003") +
                       ie(255, 6, "7ed9 aa") + ie(255, 0, "7ed9")));
  HeapArena arena;
  const auto response = decode<IdentificationResponse>(wire, arena);
  ASSERT_OK(response);
  EXPECT_EQ(response->cause.value, CauseValue::request_accepted);
  std::vector<std::pair<std::uint32_t, std::string>> unknown;
  for (const WireIe& entry : response->extras->ies) {
    if (entry.role == IeRole::unknown) unknown.emplace_back(entry.id, to_hex(entry.value));
  }
  EXPECT_THAT(unknown,
              ElementsAre(Pair(0x01000002, "4000"), Pair(0x03000101, "beef"), Pair(254, "00")));
  EXPECT_THAT(json_of(wire),
              HasSubstr(R"([{"nsur": true, "scef_reference_id": 1, "scef_id": "a", )"
                        R"("remaining_number_of_reports": 2, "scef_reference_id_ext": 3}])"));
  ASSERT_EQ(response->private_extension.size(), 2);
  EXPECT_EQ(response->private_extension[0].instance, 6);
  EXPECT_EQ(response->private_extension[0].enterprise_id, 32473);
  EXPECT_EQ(from_json(json_of(wire)), to_hex(wire));
}

// TS 29.274 figure 8.38-5.
TEST(Gtpv2, AnEpsMmContextOfAnEarlierReleaseKeepsItsLengthUntilItNeedsMore) {
  const std::string start =
      "92 00 21 000005 000006" + repeated("11", 32) + repeated("22", 32) + "03 02e0e0 00 00 01";
  const Wire wire = octets(message(131, ie(2, 0, "1000") + ie(107, 0, start)));
  HeapArena arena;
  const auto response = decode<ContextResponse>(wire, arena);
  ASSERT_OK(response);
  EXPECT_THAT(response.findings(), IsEmpty());
  EpsMmContext context = *response->eps_mm_context;
  EXPECT_EQ(context.used_nas_integrity, 2);
  EXPECT_EQ(context.used_nas_cipher, 1);
  EXPECT_EQ(context.nas_uplink_count, 6);
  EXPECT_EQ(context.next_hop->ncc, 3);
  EXPECT_FALSE(context.mei);
  EXPECT_EQ(encoded(context), plain(start));
  EXPECT_THAT(to_text(*response), Not(testing::ContainsRegex("1111|2222")));

  context.extended_access_restriction_data = ExtendedAccessRestrictionData{.nrna = true};
  EXPECT_EQ(encoded(context), plain(start + "00 0000 0104"));
  context.extras = nullptr;
  EXPECT_EQ(encoded(context), plain(start + "00 0000 0104 00 00 0000 00 00"));
}

TEST(Gtpv2, JsonNeedsNoFlagThatIsClear) {
  EXPECT_EQ(from_json(R"({"message": "Delete Session Request", "value": {"teid": 9,
                "sequence_number": 7, "linked_eps_bearer_id": 5,
                "indication_flags": {"oi": true}}})"),
            message(36, ie(73, 0, "05") + ie(77, 0, "0800")));
}

// TS 29.274 §8.50 and §8.87.
TEST(Gtpv2, ValuesConvert) {
  for (const auto& [name, id] : {std::pair("310-412", "134021"), std::pair("001-02", "00f120")}) {
    EXPECT_EQ(to_hex(to_plmn_id(*Plmn::parse(name))), id);
    EXPECT_EQ(to_plmn(to_plmn_id(*Plmn::parse(name))), *Plmn::parse(name));
  }
  EXPECT_EQ(*to_epc_timer(62), (EpcTimer{TimerUnit::seconds_2, 31}));
  EXPECT_EQ(*to_epc_timer(7200), (EpcTimer{TimerUnit::minutes_10, 12}));
  EXPECT_FALSE(to_epc_timer(64));
  EXPECT_EQ(to_seconds({TimerUnit::hours_10, 2}), 72000U);
  EXPECT_EQ(to_seconds({static_cast<TimerUnit>(5), 2}), 120U);
  EXPECT_FALSE(to_seconds({TimerUnit::infinite, 0}));
  EXPECT_EQ(encoded(packet_count(255)) + encoded(packet_count(256)), "ff0100");
  EXPECT_EQ(value_of(packet_count(256)), 256);
}

// TS 29.274 table 6.1-1.
TEST(Gtpv2, EachResponseIsPairedWithItsRequest) {
  std::map<std::uint32_t, std::string> names;
  for (const reflect::Type* type : protocol.pdu->members) names[type->id] = type->display_name();
  const auto answers = testing::ContainsRegex(" (Response|Acknowledge|Failure Indication)$");
  for (int number = 0; number < 256; ++number) {
    const auto type = static_cast<std::uint8_t>(number);
    // No message triggers a Downlink Data Notification Failure Indication.
    const bool expected = type == 3 || (type != 70 && testing::Value(names[type], answers));
    EXPECT_EQ(is_response(type), expected) << number;
    const bool is_answered =
        type != 2 && type != 131 && is_response(static_cast<std::uint8_t>(type + 1));
    EXPECT_EQ(response_type(type).has_value(), is_answered) << number;
  }
}

const std::string sender = ie(87, 0, "8a 0000002a c0000201");
const std::string apn = ie(71, 0, "0161");
const std::string ebi = ie(73, 0, "05");
const std::string qos = ie(80, 0, repeated("00", 22));
const std::string accepted = ie(2, 0, "1000");
const std::string create_session = ie(82, 0, "06") + sender + apn;

std::string rejection(std::uint8_t type, std::string_view cause, std::string_view teid = "00000000",
                      const std::string& more = "") {
  return message(type, ie(2, 0, cause) + more, teid);
}

struct Case {
  const char* what;
  std::string wire;
  Action action;
  std::string answer{};
};

// TS 29.274 §7.7. The answers are worked out from §5.5.2, §6.1.1 and §8.4.
std::vector<Case> cases() {
  const std::string bearer = ie(93, 0, ebi + qos);
  const std::string pdn = apn + ebi + sender + ie(72, 0, repeated("00", 8));
  const std::string mm = ie(103, 0, repeated("00", 15));
  const std::string sender_teid = "0000002a";
  return {
      {"sound", message(32, create_session + bearer), Action::proceed},
      {"§7.7.2, GTPv3", "6001000400000700", Action::answer, "4003000400000700"},
      {"§7.7.2, GTPv1", "320100040000000000070000", Action::discard},
      {"§7.7.2, a response of GTPv3", "6003000400000700", Action::discard},
      {"§7.7.3, no header", "4820000800000009000007", Action::discard},
      {"§7.7.3, cut", message(36, ebi).substr(0, 32), Action::answer, rejection(37, "4300")},
      {"§7.7.3, padded", message(36, ebi) + "00", Action::answer, rejection(37, "4300")},
      {"§7.7.3, a padded response", message(37, accepted) + "00", Action::fail_request},
      {"§7.7.3, a padded echo", "4001000900000700" + ie(3, 0, "01") + "00", Action::proceed},
      {"§7.7.4", message(63, ""), Action::discard},
      {"§7.7.4, no TEID", "4024000400000700", Action::discard},
      {"§7.7.6", message(32, create_session), Action::answer,
       rejection(33, "4600 5d000000", sender_teid)},
      {"§7.7.6, in a group", message(32, create_session + ie(93, 0, ebi)), Action::answer,
       rejection(33, "4602 50000000", sender_teid)},
      {"§7.7.6, an instance", message(179, ie(74, 0, "c0000201")), Action::answer,
       rejection(180, "4600 4a000001")},
      {"§7.7.6, in a conditional group", message(34, ie(93, 0, "")), Action::answer,
       rejection(35, "6702 49000000")},
      {"§7.7.6, in an optional group", message(34, ie(180, 0, "")), Action::proceed},
      {"§7.7.6, in a PDN connection",
       message(133, sender + mm + ie(109, 0, pdn + ie(93, 0, ebi + qos))), Action::answer,
       rejection(134, "6706 57000000", sender_teid)},
      {"§7.7.6, one MM context", message(133, sender + mm), Action::proceed},
      {"§7.7.6, no MM context", message(133, sender), Action::answer,
       rejection(134, "4600 6b000000", sender_teid)},
      {"§7.7.6, an echo", "4001000400000700", Action::proceed},
      {"§7.7.6, nothing answers it", message(72, ""), Action::discard},
      {"§7.7.6, an acceptance", message(33, accepted), Action::fail_request},
      {"§7.7.6, a rejection", message(33, ie(2, 0, "4000")), Action::proceed},
      {"§6.1.1, a bearer that rejects", message(35, accepted + ie(93, 0, ie(2, 0, "4000"))),
       Action::proceed},
      {"§6.1.1, one that accepts after it",
       message(35, accepted + ie(93, 0, ie(2, 0, "4000")) + ie(93, 0, accepted)),
       Action::fail_request},
      {"§7.7.8, a bearer's reserved cause",
       message(35, accepted + ie(93, 0, ebi + ie(2, 0, "0000"))), Action::fail_request},
      {"§7.7.6, no cause", message(37, ""), Action::fail_request},
      {"§7.7.6, a command", message(68, ebi + ie(100, 0, "03")), Action::answer,
       rejection(69, "4600 55000000", "00000000", ebi + ie(100, 0, "03"))},
      {"§7.7.6, a command without its subject", message(68, ebi), Action::answer,
       rejection(69, "4600 64000000", "00000000", ebi)},
      {"§7.7.7, past the end", message(32, "4b00090001" + create_session.substr(0, 8)),
       Action::answer, rejection(33, "4300 4b000000")},
      {"§7.7.7, a command", message(66, ie(93, 0, ebi) + "5600ff00"), Action::answer,
       rejection(67, "4300 56000000", "00000000", ie(93, 0, ebi + ie(2, 0, "4300")))},
      {"§7.7.7, too short", message(32, create_session + ie(93, 0, ebi + ie(80, 0, "00"))),
       Action::answer, rejection(33, "4302 50000000", sender_teid)},
      {"§7.7.7, a short MM context", message(133, sender + ie(107, 0, "80")), Action::answer,
       rejection(134, "4300 6b000000", sender_teid)},
      {"§7.7.7, optional and too short", message(36, ie(114, 0, "00")), Action::proceed},
      {"§7.7.7, too long", message(36, ie(73, 0, "0500")), Action::proceed},
      {"§7.7.8", message(32, ie(82, 0, "06") + sender + ie(71, 0, "0961") + bearer), Action::answer,
       rejection(33, "4500 47000000", sender_teid)},
      {"§7.7.8, reserved", message(38, ie(82, 0, "00")), Action::answer,
       rejection(39, "4500 52000000")},
      {"§7.7.8, a reserved cause", message(37, ie(2, 0, "0000")), Action::fail_request},
      {"§7.7.8, spare", message(38, ie(82, 0, "fe")), Action::proceed},
      {"§7.7.1, missing before incorrect", message(32, ie(82, 0, "00") + sender + apn),
       Action::answer, rejection(33, "4600 5d000000", sender_teid)},
      {"§7.7.9 and §7.7.10", message(36, ebi + ebi + ie(73, 1, "06") + ie(250, 0, "")),
       Action::proceed},
  };
}

TEST(Gtpv2, EachFaultGetsTheSpecifiedAnswer) {
  std::vector<tshark::Message> answers;
  for (const Case& one : cases()) {
    SCOPED_TRACE(one.what);
    const Wire wire = octets(one.wire);
    HeapArena arena;
    const auto decoded = decode(wire, arena, {.allow_missing = true});
    for (const Verdict& verdict :
         {check(wire, arena), check(wire, decoded ? *decoded : Pdu(), decoded.findings())}) {
      EXPECT_EQ(verdict.action, one.action) << verdict.reason;
      EXPECT_EQ(verdict.reason.empty(), one.action == Action::proceed);
      const Result<Pdu> response = answer(verdict, {}, arena);
      EXPECT_EQ(response ? encoded(*response) : "", one.answer);
    }
    if (!one.answer.empty()) answers.push_back({"gtpv2", octets(one.answer)});
  }
  EXPECT_THAT(tshark::complaints(tshark::Capture(answers).path()), IsEmpty());
}

TEST(Gtpv2, EveryRequestCanBeRefused) {
  for (int number = 2; number < 256; ++number) {
    const auto type = static_cast<std::uint8_t>(number);
    const Wire wire = octets(message(type, ""));
    HeapArena arena;
    Verdict verdict = check(wire, arena);
    verdict.cause = Cause{.value = CauseValue::context_not_found};
    const Result<Pdu> response = answer(verdict, {.recovery = 4, .peer_teid = 8}, arena);
    ASSERT_EQ(static_cast<bool>(response), response_type(type).has_value()) << number;
    if (!response) continue;
    const std::string hex = encoded(*response);
    const std::string recovery = hex.size() > 36 ? ie(3, 0, "04") : "";
    EXPECT_EQ(hex, rejection(*response_type(type), "4000", "00000008", recovery));
    const Wire sent = octets(hex);
    EXPECT_EQ(check(sent, arena).action, Action::proceed) << number;
  }
}

// TS 29.274 §5.5.2.
TEST(Gtpv2, AnUnknownTunnelIsRefusedWithTeidZero) {
  const auto refused = [](const std::string& request) {
    const Wire wire = octets(request);
    HeapArena arena;
    Verdict verdict = check(wire, arena);
    verdict.cause = Cause{.value = CauseValue::context_not_found};
    return encoded(*answer(verdict, {}, arena));
  };
  EXPECT_EQ(refused(message(34, sender)), rejection(35, "4000"));
  EXPECT_EQ(refused(message(130, sender, "00000000")), rejection(131, "4000", "0000002a"));
}

TEST(Gtpv2, AnOlderPeerGetsOnlyWhatItsReleaseHas) {
  constexpr auto leave_out = UnknownToPeer::leave_out;
  const ModifyBearerRequest request = {
      .teid = 9,
      .sequence_number = 7,
      .indication_flags = Indication{.hi = true, .upipsi = true},
      .pscell_id = PscellId{.plmn = *Plmn::parse("001-01"), .nr_cell_identity = 5}};
  EXPECT_EQ(encoded(request, {.peer_release = 17}),
            message(34, ie(77, 0, "2000 00000000000000 01") + ie(217, 0, "00f110 0000000005")));
  EXPECT_THAT(encoded(request, {.peer_release = 16}), HasSubstr("indication_flags.upipsi"));
  EXPECT_EQ(encoded(request, {.peer_release = 16, .unknown_to_peer = leave_out}),
            message(34, ie(77, 0, "2000")));
  EXPECT_THAT(encoded(request, {.peer_release = 15}), HasSubstr("this old"));
  EXPECT_THAT(encoded(ModifyBearerRequest{.rat_type = RatType::lte_m_geo},
                      {.peer_release = 16, .unknown_to_peer = leave_out}),
              HasSubstr("rat_type"));
}

TEST(Gtpv2, AFullArenaIsNotThePeersFault) {
  const Wire wire = octets(message(36, ebi));
  InlineArena<16> small;
  const Verdict verdict = check(wire, small);
  ASSERT_EQ(verdict.action, Action::answer);
  EXPECT_EQ(verdict.cause->value, CauseValue::no_resources_available);
  EXPECT_FALSE(answer(verdict, {}, small));
}

// TS 29.274 §5.5.1, §7.7.0 and §7.7.3.
TEST(Gtpv2, ARequestRidesOnAResponse) {
  const CreateBearerResult results[] = {{5, {.value = CauseValue::request_accepted}}};
  const CreateBearerResponse response = {.teid = 9,
                                         .sequence_number = 1,
                                         .cause = {.value = CauseValue::request_accepted},
                                         .bearer_contexts = results};
  const ModifyBearerRequest request = {
      .teid = 9,
      .sequence_number = 7,
      .priority = 3,
      .sender_f_teid_for_control_plane = f_teid(InterfaceType::s11_mme_gtpc, {.ipv4 = ipv4}, 42)};
  std::array<std::uint8_t, 256> buffer{};
  const Result<Bytes> datagram = encode_piggybacked(response, request, buffer);
  ASSERT_OK(datagram);
  const tshark::Capture capture({{"gtpv2", Wire(datagram->begin(), datagram->end())}});
  EXPECT_THAT(tshark::fields(capture.path(), {"gtpv2.message_type", "gtpv2.p", "gtpv2.seq"}).at(0),
              ElementsAre("96,34", "1,0", "0x000001,0x000007"));

  HeapArena arena;
  const Verdict first = check(*datagram, arena);
  EXPECT_EQ(first.action, Action::proceed);
  EXPECT_TRUE(first.header.piggybacking);
  EXPECT_EQ(first.header.teid, 9U);
  EXPECT_EQ(to_hex(first.rest), encoded(request));
  EXPECT_EQ(check_piggybacked(first.rest, arena).action, Action::proceed);

  const Verdict cut = check(datagram->first(datagram->size() - 1), arena);
  EXPECT_EQ(cut.action, Action::proceed);
  EXPECT_EQ(encoded(*answer(check_piggybacked(cut.rest, arena), {}, arena)), rejection(35, "6900"));
  EXPECT_FALSE(encode_piggybacked(response, request, MutableBytes(buffer).first(40)));
}

}  // namespace
}  // namespace n1n2::gtpv2
