// Messages pass through JSON to the same bytes, and an edit shows in them.
#include <algorithm>
#include <random>

#include <gmock/gmock.h>

#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>

#include "support/data.h"

namespace n1n2 {
namespace {

using reflect::Protocol;
using testing::HasSubstr;
using testing::Not;

constexpr const Protocol* protocols[] = {&ngap::protocol, &nas5gs::protocol, &pfcp::protocol,
                                         &s1ap::protocol, &naseps::protocol};
constexpr Registry registry = {.protocols = protocols};
constexpr DecodeOptions everything = {
    .nested = true, .allow_missing = true, .null_ciphering = true, .registry = &registry};

std::string json_of(const Protocol& protocol, std::string_view hex) {
  const auto wire = test::octets(hex);
  HeapArena arena;
  const auto value = decode(*protocol.pdu, wire, arena, everything);
  if (!value) return value.error().message();
  return json::write_message({.value = *value, .findings = value.findings(), .wire = wire},
                             {.secrets = true});
}

/// Or why there is none.
std::string hex_of(std::string_view text) {
  HeapArena arena;
  const json::Parsed<AnyValue> value = json::read_message(text, arena, {.registry = &registry});
  if (!value) return value.error().message();
  std::vector<std::uint8_t> buffer(text.size() + 256);
  const Result<Bytes> bytes = encode(*value, buffer);
  return bytes ? to_hex(*bytes) : bytes.error().message();
}

std::string plain(std::string_view hex) { return to_hex(test::octets(hex)); }

std::string edited(std::string text, std::string_view before, std::string_view after) {
  return text.replace(text.find(before), before.size(), after);
}

/// The hex of an NGAP or S1AP PDU without what follows it, by its length determinant (X.691
/// §11.9.3).
std::string without_surplus(const std::string& hex) {
  const auto wire = test::octets(hex);
  const std::size_t size = wire[3] < 0x80 ? 4 + wire[3] : 5 + ((wire[3] & 0x3f) << 8 | wire[4]);
  return hex.substr(0, 2 * size);
}

bool has_closed_container(const std::string& text) {
  constexpr std::string_view endings[] = {"pdu",   "message",      "transfer", "container",
                                          "rules", "descriptions", "options"};
  return std::ranges::any_of(endings, [&](std::string_view ending) {
    return text.find(std::string(ending).append(R"(": {"hex")")) != std::string::npos;
  });
}

/// The hex of a PDU as the codec alone encodes it again. Erlang judges that, in ../ngap.
std::string canonical_form(const Protocol& protocol, std::string_view hex) {
  const auto wire = test::octets(hex);
  HeapArena arena;
  std::vector<std::uint8_t> buffer(wire.size());
  const auto value = decode(*protocol.pdu, wire, arena, {.allow_missing = true});
  return to_hex(encode(*value, buffer).value_or({}));
}

/// Returns the rows in which a container stayed bytes.
std::vector<std::size_t> expect_rows_survive(const Protocol& protocol, std::size_t least_rows) {
  const auto rows =
      test::read_rows(test::traffic_dir() / "vectors" / (protocol.name + std::string(".tsv")));
  EXPECT_GE(rows.size(), least_rows);
  std::vector<std::size_t> unopened;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const std::string& hex = rows[i][0];
    const bool trailing = rows[i].back() == "trailing";
    const std::string text = json_of(protocol, hex);
    std::string expected = trailing ? without_surplus(hex) : hex;
    if (rows[i].back() == "noncanonical") {
      expected = canonical_form(protocol, hex);
      EXPECT_LT(expected.size(), hex.size()) << "row " << i + 1;
      EXPECT_THAT(text, testing::ContainsRegex("longer_than_needed|trailing_bytes"))
          << "row " << i + 1;
    }
    EXPECT_EQ(hex_of(text), expected) << "row " << i + 1 << ": " << text;
    if (trailing) {
      EXPECT_THAT(text, HasSubstr("trailing_bytes")) << "row " << i + 1;
    }
    if (has_closed_container(text)) unopened.push_back(i + 1);
  }
  return unopened;
}

TEST(Vectors, NgapPassesThroughJsonWithItsContainersOpen) {
  N1N2_NEEDS(traffic_dir);
  // Their NAS is really ciphered.
  EXPECT_THAT(expect_rows_survive(ngap::protocol, 1935),
              testing::ElementsAre(227, 228, 230, 231, 232, 281, 282, 283, 284, 285, 1908, 1911));
}

TEST(Vectors, S1apPassesThroughJson) {
  N1N2_NEEDS(traffic_dir);
  expect_rows_survive(s1ap::protocol, 922);
}

TEST(Json, AnIeInThePlaceOfAListsItemComesBackToTheSameBytes) {
  // An E-RAB Release Indication whose list holds an IE 999.
  const std::string hex =
      plain("0008401a 000003 000000020007 00080002002a 006e4007 00 03e74002beef");
  EXPECT_EQ(hex_of(json_of(s1ap::protocol, hex)), hex);
}

TEST(Vectors, NasPassesThroughJsonWithItsContainersOpen) {
  N1N2_NEEDS(traffic_dir);
  // A ciphered container, and two with QoS rules that overrun.
  EXPECT_THAT(expect_rows_survive(nas5gs::protocol, 933), testing::ElementsAre(889, 924, 925));
}

TEST(Vectors, EpsNasPassesThroughJsonWithItsContainersOpen) {
  N1N2_NEEDS(traffic_dir);
  EXPECT_THAT(expect_rows_survive(naseps::protocol, 400), testing::IsEmpty());
}

TEST(Vectors, PfcpPassesThroughJson) {
  N1N2_NEEDS(traffic_dir);
  EXPECT_THAT(expect_rows_survive(pfcp::protocol, 1462), testing::IsEmpty());
}

// TS 29.244 §8.2.38.
TEST(Json, ANodesNameHasDots) {
  const std::string hex = plain("2009000e 00000100 003c0006 02 0161026263");
  const std::string text = json_of(pfcp::protocol, hex);
  EXPECT_THAT(text, HasSubstr(R"("node_id": {"fqdn": "a.bc"})"));
  EXPECT_EQ(hex_of(edited(text, "a.bc", "upf")), plain("2009000d 00000100 003c0005 02 03757066"));
}

// A DownlinkNASTransport around a protected DL NAS transport around a PDU session modification
// command, whose one QoS rule has a packet filter for remote port 80.
constexpr std::string_view deep_hex =
    "00044038 000003 000a00020007 00550002002a 00260025 24 7e02 11223344 05 7e0068 01 0012"
    "2e0500cb 7a000b 01 0008 21 31 03 500050 ff 09 1205 3701 21";

TEST(Edits, ShowInTheBytesAtAnyDepth) {
  const std::string text = json_of(ngap::protocol, deep_hex);
  const std::string original = plain(deep_hex);
  ASSERT_EQ(hex_of(text), original);
  EXPECT_EQ(hex_of(edited(text, R"("ran_ue_ngap_id": 42)", R"("ran_ue_ngap_id": 43)")),
            edited(original, "0002002a", "0002002b"));
  EXPECT_EQ(hex_of(edited(text, R"("sequence_number": 5)", R"("sequence_number": 6)")),
            edited(original, "4405", "4406"));
  EXPECT_EQ(hex_of(edited(text, R"("remote_port": 80)", R"("remote_port": 443)")),
            edited(original, "500050", "5001bb"));
  // A shorter component changes all seven lengths around it.
  EXPECT_EQ(
      hex_of(edited(text, R"("remote_port": 80)", R"("protocol": 6)")),
      plain("00044037 000003 000a00020007 00550002002a 00260024 23 7e02 11223344 05 7e0068 01 0011"
            "2e0500cb 7a000a 01 0007 21 31 02 3006 ff 09 1205 3701 21"));
}

TEST(Summary, NamesNestedMessagesAndWhoTheyAreAbout) {
  const auto wire = test::octets(deep_hex);
  HeapArena arena;
  EXPECT_EQ(to_summary(*ngap::decode(wire, arena, everything)),
            "DownlinkNASTransport [DL NAS transport [PDU session modification command]] "
            "amf_ue_ngap_id=7 ran_ue_ngap_id=42 pdu_session_id=5");
}

// TS 38.413 §10.3.4.2.
TEST(Json, UnknownIesAndExtensionsComeBackToTheSameBytes) {
  const std::string_view messages[] = {
      // An IE 999 between the IDs, which are swapped.
      "20290015 000003 00554002002a 03e78002beef 000a40020007",
      // An IE 999 in the iE-Extensions of a list item.
      "2029001e 000003 000a40020007 00554002002a 003c000b 00 4005 0000 03e74002beef",
      // An extension addition in a list item.
      "2029001a 000003 000a40020007 00554002002a 003c0007 00 8005 01 02beef",
      // A radio network cause of a later release.
      "002a4015 000003 000a00020007 00550002002a 000f4002 13e0",
      // A procedure of a later release.
      "00f04003 000000",
  };
  for (const std::string_view hex : messages) {
    EXPECT_EQ(hex_of(json_of(ngap::protocol, hex)), plain(hex));
  }
  // TS 24.501 §7.6.1: an unknown IE and spare bits that are set.
  EXPECT_EQ(hex_of(json_of(nas5gs::protocol, "7ef043 5f02beef")), "7ef0435f02beef");
}

// TS 24.501 §9.11.3.4.
TEST(Json, ASuciShowsItsMsinAsDigits) {
  const std::pair<std::string_view, std::string_view> cases[] = {
      {"7e005c000d 01 130014 21ff 00 00 21436587f9", R"("suci-0-310-410-12-0-0-123456789")"},
      {"7e005c000b 01 00f110 f0ff 01 07 c0ffee", R"("suci-0-001-01-0-1-7-c0ffee")"},
      {"7e005c000a 01 00f110 f0ff 00 00 ab12", R"("scheme_output": "ab12")"},
  };
  for (const auto& [hex, shown] : cases) {
    const std::string text = json_of(nas5gs::protocol, hex);
    EXPECT_THAT(text, HasSubstr(shown));
    EXPECT_EQ(hex_of(text), plain(hex));
  }
  const std::string text = json_of(nas5gs::protocol, cases[0].first);
  EXPECT_EQ(hex_of(edited(text, "123456789", "0000000042")),
            plain("7e005c000d 01 130014 21ff 00 00 0000000024"));
  EXPECT_THAT(hex_of(edited(text, "-12-0-0-", "-")), HasSubstr("suci: expected suci-0-MCC"));
  EXPECT_THAT(hex_of(edited(text, "-12-0-0-123456789", "-12-f1-0-ed")),
              HasSubstr("suci: expected"));
}

// TS 24.008 §10.5.3.5a.
TEST(Json, ANetworkNameIsTextUnlessThatWouldChangeIt) {
  EXPECT_THAT(json_of(nas5gs::protocol, "7e0054 4303 82c834"),
              HasSubstr(R"("full_name_for_network": "Hi")"));
  const std::string with_initials = json_of(nas5gs::protocol, "7e0054 4303 8ac834");
  EXPECT_THAT(with_initials, HasSubstr(R"("add_country_initials": true)"));
  EXPECT_EQ(hex_of(with_initials), "7e005443038ac834");
}

TEST(Json, WhateverNasDecodesComesBackToTheSameBytes) {
  constexpr unsigned seed = 5;
  std::mt19937 random(seed);
  const std::string_view samples[] = {
      "7e004179000d0100f110f0ff00001032547698 1001 07 2e02f070 2f050401aabbcc 40020200",
      "7e0054 77000bf200f110020040c0000001 5407 00 00f110 000001 4303 82c834 4623",
      "2e0501c2 11 0009 01000631310101ff09 06060016060014 2905 01c0000201 7b0008 80 000d0408080808 "
      "250403696d73",
  };
  std::size_t decoded = 0;
  for (int i = 0; i < 3000; ++i) {
    auto wire = test::octets(samples[i % std::size(samples)]);
    wire[random() % wire.size()] = static_cast<std::uint8_t>(random());
    const std::string text = json_of(nas5gs::protocol, to_hex(wire));
    if (!text.starts_with('{')) continue;
    ++decoded;
    ASSERT_EQ(hex_of(text), to_hex(wire)) << "seed " << seed << ": " << text;
  }
  EXPECT_GT(decoded, 2500U);
}

TEST(Json, AMissingIeStaysMissingUntilItIsTypedIn) {
  const std::string text = json_of(ngap::protocol, "20290009 000001 000a40020007");
  EXPECT_THAT(text, HasSubstr(R"("value": {"amf_ue_ngap_id": 7, "extras": {"missing": [85]}})"));
  EXPECT_EQ(hex_of(text), "20290009000001000a40020007");
  EXPECT_EQ(hex_of(edited(text, R"("extras")", R"("ran_ue_ngap_id": 0, "extras")")),
            plain("2029000f 000002 000a40020007 005540020000"));
  EXPECT_EQ(hex_of(edited(text, "[85]", "[]")), R"(value: "ran_ue_ngap_id" is missing)");
}

TEST(Json, AContainerThatWouldEncodeDifferentlyKeepsItsBytesUntilItIsEdited) {
  // A PDUSessionResourceReleaseCommand whose transfer is padded with two octets.
  const std::string hex =
      plain("001c001a 000003 000a00020007 00550002002a 004f0007 000005 03 10beef");
  const std::string text = json_of(ngap::protocol, hex);
  EXPECT_THAT(text, HasSubstr(R"({"cause": {"nas": "normal_release"}, "received": "10beef"})"));
  EXPECT_EQ(hex_of(text), hex);
  const std::string changed = hex_of(edited(text, "normal_release", "deregister"));
  EXPECT_EQ(changed, plain("001c0018 000003 000a00020007 00550002002a 004f0005 000005 01 12"));
  EXPECT_THAT(json_of(ngap::protocol, changed), Not(HasSubstr("received")));
}

TEST(Json, FlagsOfLaterOctetsMayBeLeftOutButNotThoseOfTheFirst) {
  const std::string request =
      R"({"protocol": "nas5gs", "message": "PDU session establishment request", "value": {
          "pdu_session_id": 5, "pti": 1,
          "integrity_protection_maximum_data_rate": {"uplink": "full", "downlink": "full"},
          "sm_capability": {"tpmic": false, "atsss_st": 0, "ept_s1": false, "mh6_pdu": false,
                            "rqos": true, "apmqf": true}}})";
  EXPECT_EQ(hex_of(request), "2e0501c1ffff28020101");
  EXPECT_EQ(hex_of(edited(request, R"("rqos": true,)", "")),
            R"(value.sm_capability: "rqos" is missing)");
}

}  // namespace
}  // namespace n1n2
