// EPS NAS: headers, framing, conversions and real traffic. The bytes are worked out from TS 24.301.
#include <map>
#include <set>

#include <n1n2/naseps.h>

#include "tlv/checks.h"

namespace n1n2::naseps {
namespace {

using test::briefly;
using test::encoded;
using test::hex;
using test::octets;
using test::Wire;
using testing::ElementsAre;
using Messages = test::CodecTest;

constexpr Plmn test_plmn = {{0x00, 0xf1, 0x10}};
constexpr DecodeOptions everything = {.nested = true, .null_ciphering = true};
constexpr std::uint64_t kbps = 1000;
constexpr std::uint64_t mbps = 1000 * kbps;
constexpr std::uint64_t gbps = 1000 * mbps;

constexpr std::string_view attach_request = "0741 71 08 0910100000000010 02 e060 0004 0201d011";

TEST_F(Messages, AnAttachRequestHoldsItsEsmMessage) {
  const PdnConnectivityRequest pdn = {
      .pti = 1, .pdn_type = PdnType::ipv4, .request_type = RequestType::initial_request};
  const Supi supi = *Supi::parse("001010000000001");
  const AttachRequest request = {.ksi = {.value = 7},
                                 .eps_attach_type = AttachType::eps,
                                 .eps_mobile_identity = EpsMobileIdentity::imsi(to_imsi(supi)),
                                 .ue_network_capability = {0xe0, 0x60},
                                 .esm_message_container = pdn};
  EXPECT_EQ(encoded(request), hex(attach_request));
  const auto again = read<AttachRequest>(attach_request, everything);
  ASSERT_OK(again);
  EXPECT_EQ(*to_supi(again->eps_mobile_identity), supi);
  EXPECT_EQ(again->esm_message_container.as<PdnConnectivityRequest>()->pti, 1);
}

// §9.3.1 and §8.2.11.
TEST_F(Messages, TheFirstOctetsTellTheMessage) {
  using enum NasDirection;
  const std::tuple<std::string_view, NasDirection, std::string_view> cases[] = {
      {"17 01020304 05 0746", unknown, "SecurityProtectedMessage"},
      {"57 01020304 05 074d00", unknown, "SecurityProtectedMessage"},
      {"b7 01020304 05", unknown, "EmmTransport"},
      {"c7 25 1234", unknown, "ServiceRequest"},
      {"f7 25 1234", unknown, "ServiceRequest"},
      {"0747", unknown, "UnknownEmmMessage"},
      {"5200ff", unknown, "UnknownEsmMessage"},
      {"0745 09 08 0910100000000010", unknown, "DetachRequestUeOriginating"},
      {"0745 02", unknown, "DetachRequestUeTerminated"},
      {"0745 02 5303", unknown, "DetachRequestUeTerminated"},
      {"0745 09 08 0910100000000010", uplink, "DetachRequestUeOriginating"},
      {"0745 09 08 0910100000000010", downlink, "DetachRequestUeTerminated"},
      {"67 01020304 05 0746", unknown, "none"},
      {"0745 02 5303", uplink, "none"},
  };
  for (const auto& [text, direction, name] : cases) {
    const auto pdu = read<Pdu>(text, {.nas_direction = direction});
    EXPECT_EQ(pdu ? pdu->type().name : "none", name) << text;
  }
  const auto request = read<ServiceRequest>("c7 25 1234");
  EXPECT_EQ(std::pair(+request->ksi, +request->sequence_number), std::pair(1, 5));
}

TEST_F(Messages, WhatIsCipheredIsOpenedOnlyUnderNullCiphering) {
  const auto opens = [&](const std::string& type, const DecodeOptions& options) {
    return !read<SecurityProtectedMessage>(type + "01020304 05 0746", options)
                ->message.holds_bytes();
  };
  for (const char* type : {"17", "37", "57"}) EXPECT_TRUE(opens(type, {.nested = true}));
  for (const char* type : {"27", "47"}) {
    EXPECT_FALSE(opens(type, {.nested = true}));
    EXPECT_TRUE(opens(type, everything));
  }
  const std::string_view request = "074d 00 780006 5200eb0001aa";
  EXPECT_TRUE(read<ControlPlaneServiceRequest>(request, {.nested = true})
                  ->esm_message_container->holds_bytes());
  EXPECT_FALSE(
      read<ControlPlaneServiceRequest>(request, everything)->esm_message_container->holds_bytes());
  const auto transport = read<EmmTransport>("b7 01020304 05 0a aabb", everything);
  EXPECT_EQ(transport->data_container->as()->as_user_data()->eps_bearer_id, 6);
}

// TS 24.007 §11.2.4 and §11.2.5: unlike in 5GS, an IEI of 0x70 to 0x77 has a length of one octet.
TEST_F(Messages, UnknownIesAreSkippedByTheirIei) {
  const auto pdu = read<Pdu>("0761 7001aa 7701aa 780001aa 0f00 7c0000 490101 e5");
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu->as<EmmInformation>()->network_daylight_saving_time, DaylightSavingTime::one_hour);
  ASSERT_THAT(briefly(pdu.findings()),
              ElementsAre("unknown_ie 70", "unknown_ie 77", "unknown_ie 78", "unknown_ie f",
                          "unknown_ie 7c", "unknown_ie e5"));
  for (const Finding& finding : pdu.findings()) {
    EXPECT_EQ(finding.criticality == Criticality::reject, finding.id == 0x0f || finding.id == 0x7c);
  }
}

// §9.9.4.3 and §9.9.4.30. Each rate is the maximum for the uplink, and the others are zero.
TEST(Conversions, BearerRatesTakeTheirOctetsInTurn) {
  const std::pair<std::uint64_t, std::string_view> cases[] = {
      {0, "01 ffffffff"},
      {63 * kbps, "01 3fffffff"},
      {568 * kbps, "01 7fffffff"},
      {8640 * kbps, "01 feffffff"},
      {8700 * kbps, "01 feffffff 01000000"},
      {17 * mbps, "01 feffffff 4b000000"},
      {256 * mbps, "01 feffffff fa000000"},
      {260 * mbps, "01 feffffff fa000000 01000000"},
      {1500 * mbps, "01 feffffff fa000000 a1000000"},
      {10 * gbps, "01 feffffff fa000000 f6000000"},
      {20 * gbps, "01 feffffff fa000000 f6000000  02 4e20 0000 01 0000 0000"},
  };
  for (const auto& [rate, text] : cases) {
    const BearerBitRates rates = {.maximum = {.uplink = rate}};
    const auto qos = to_eps_qos(1, rates);
    ASSERT_OK(qos) << rate;
    EXPECT_EQ(encoded(qos->value) + (qos->extended ? encoded(*qos->extended) : ""), hex(text));
    EXPECT_EQ(*to_bit_rates(qos->value, qos->extended), rates);
  }
}

// §9.9.4.2 and §9.9.4.29. Each rate is for the downlink, with 1 kbit/s for the uplink.
TEST(Conversions, TheThirdOctetOfAnAmbrAddsToTheOthers) {
  const std::pair<std::uint64_t, std::string_view> cases[] = {
      {64 * kbps, "4001"},
      {256 * mbps, "fe01 fa00"},
      {264'640 * kbps, "fe01 0000 0100"},
      {gbps, "fe01 ee00 0300"},
      {65'280 * mbps, "fe01 fa00 fe00"},
      {100 * gbps, "fe01 fa00 fe00  03 61a8 03 0000"},
  };
  for (const auto& [rate, text] : cases) {
    const BitRates rates = {.uplink = kbps, .downlink = rate};
    const auto ambr = to_apn_ambr(rates);
    ASSERT_OK(ambr) << rate;
    EXPECT_EQ(encoded(ambr->value) + (ambr->extended ? encoded(*ambr->extended) : ""), hex(text));
    EXPECT_EQ(*to_bit_rates(ambr->value, ambr->extended), rates);
  }
}

TEST(Conversions, ARateBetweenStepsIsRoundedOnlyWhenAsked) {
  const auto rounded = [](std::uint64_t rate, Rounding rounding) -> std::uint64_t {
    const auto ambr = to_apn_ambr({.downlink = rate}, rounding);
    return ambr ? to_bit_rates(ambr->value, ambr->extended)->downlink : 0;
  };
  for (const auto& [rate, below, above] : {std::tuple(mbps, 960 * kbps, 1024 * kbps),
                                           {8650 * kbps, 8640 * kbps, 8700 * kbps},
                                           {100 * gbps + 1, 100 * gbps, 100 * gbps + 4 * mbps}}) {
    EXPECT_EQ(rounded(rate, Rounding::exact), 0);
    EXPECT_EQ(rounded(rate, Rounding::down), below);
    EXPECT_EQ(rounded(rate, Rounding::up), above);
  }
}

TEST_F(Messages, IdentitiesAreasAndCapabilitiesConvert) {
  // TS 23.003 §2.10.2.
  const EpsGuti guti = {test_plmn, 0x1234, 0xc5, 7};
  EXPECT_EQ(to_guti(guti), (Guti{{test_plmn, 0x12, 0xd3, 0x05}, 7}));
  EXPECT_EQ(to_eps_guti(to_guti(guti)), guti);

  const Tai areas[] = {{test_plmn, 1}, {test_plmn, 0xfffe}, {test_plmn, 0x10000}};
  const TaiList list = *to_tai_list(std::span(areas).first(2), arena_);
  EXPECT_EQ(encoded(list[0]), hex("01 00f110 0001 fffe"));
  EXPECT_FALSE(to_tai_list(areas, arena_));
  const auto command =
      read<GutiReallocationCommand>("0750 0bf600f110123405 00000007 5406 2100f1100009");
  EXPECT_THAT(to_tais(*command->tai_list), ElementsAre(Tai{test_plmn, 9}, Tai{test_plmn, 10}));

  // §9.9.3.36.
  EXPECT_EQ(encoded(to_security_capability({.eps_ciphering = 0xe0, .eps_integrity = 0x60})),
            "e060");
  const MsNetworkCapability ms = {.extended_gea = 0x30};
  EXPECT_EQ(encoded(to_security_capability({.eps_ciphering = 0xe0, .ucs2 = true}, ms)),
            "e000000030");
  EXPECT_EQ(to_s1ap_algorithms(0xe1), 0xc000);
}

std::vector<Wire> traffic() {
  std::vector<Wire> wires;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/naseps.tsv")) {
    wires.push_back(octets(row[0]));
  }
  return wires;
}

TEST(Traffic, EveryRowEncodesToItsBytesAndOnlyIrregularIesHaveFindings) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, std::set<std::size_t>> rows_by_finding;
  std::size_t number = 0;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/naseps.tsv")) {
    SCOPED_TRACE(++number);
    const Wire wire = octets(row[0]);
    ASSERT_TRUE(test::check_paths(reflect::type_of<Pdu>(), wire, everything));
    HeapArena arena;
    const auto pdu = decode(wire, arena, everything);
    // This also fails if the message that its octets suggest travels the other way.
    const Receiver receiver = row[3] == "UL" ? Receiver::network : Receiver::ue;
    EXPECT_EQ(check(wire, pdu, receiver, arena)->action, Action::proceed);
    for (const Finding& finding : pdu.findings()) {
      const char* name = finding.field != nullptr ? finding.field->name : finding.within->name;
      rows_by_finding[std::string(to_string(finding.code)) + " " + name].insert(number);
    }
  }
  EXPECT_EQ(number, 400);
  const decltype(rows_by_finding) expected = {{"misplaced_ie old_guti_type", {57, 59}}};
  EXPECT_EQ(rows_by_finding, expected);
}

TEST(Traffic, PathsAgreeOnDamagedRows) {
  N1N2_NEEDS(traffic_dir);
  EXPECT_GT(test::check_damaged(reflect::type_of<Pdu>(), traffic(), 6000, 1), 2000);
}

}  // namespace
}  // namespace n1n2::naseps
