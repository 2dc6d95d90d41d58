// The interpreter and the straight-line code, on real traffic and on damaged input.
#include <algorithm>
#include <map>
#include <set>

#include "nas5gs/fixture.h"

namespace n1n2::nas5gs {
namespace {

using test::octets;
using test::Wire;

constexpr DecodeOptions everything = {.nested = true, .null_ciphering = true};

/// Canonical messages that between them have every kind of IE interior.
std::vector<Wire> samples() {
  return {
      octets("7e004179 000d 0100f110f0ff00002143658709 c1 1003 010080 2e04 f070c040 2f07 0101 "
             "0402000003"
             "5200f110000007 1707 f070c040000020 4002 0600 b1 77000b f200f110010041 00000007 180101"
             "740005 04 03616263 81 7b0004 2e0101d4 530101 710003 7e0043"),
      octets(
          "7e0042 0101 77000b f200f11001004100000007 4a03 130014 5418 0100f110000001000005"
          "2100f110000010 40130014000020 1509 08 01000002 03000004 1107 1001 4102000003 2102 0100"
          "5002 2000 720002 051c 79000d 04 03616263 07 0000f110000001 270b 6000f110 8000f110000001"
          "5e01a9 3404 031f19f1"),
      octets("7e0054 d1 4306 85e8329bfd06 4623 47 52211332958049 490101"),
      octets("7e02 01020304 05 7e005e 770009 4509512430325701f1 780007 0e010203040506"),
      octets("7e005d 22 00 02f070 e1 5711 360102"),
      octets("7e0056 00 020000 21 000102030405060708090a0b0c0d0e0f 2010 "
             "000102030405060708090a0b0c0d0e0f"),
      octets("7e004c 10 0007 f4004100000007 4002 2000"),
      octets(
          "7e0067 01 0025 2e0501c1 ffff 93 a1 280101 551000 7b0014 80 80210a 0100000a810600000000"
          "000d00 002300 1205 81 220101 2505 0161026263"),
      octets("2e0501c2 13 0031 01 0006 31310101ff01  02 001f 22 1210 100a000000ff000000 3011 "
             "5100010002"
             "2308 8a35 91 01 03 14 00 c8 0a42  03 0003 a20203  06 060001060001"
             "290d 03 0000000000000002 0a2d0002 5621 79000e 012043 010109 0203060001 070150"
             "7b000d 80 000d04 08080404 001002 0578"),
  };
}

std::vector<Wire> traffic() {
  std::vector<Wire> wires;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/nas5gs.tsv")) {
    wires.push_back(octets(row[0]));
  }
  return wires;
}

/// Whether a value, or a member of it, has a side record.
bool has_extras(reflect::Ref value) {
  if (!value || !value.type().has_extras) return false;
  return value.extras() || std::ranges::any_of(value.type().fields, [&](const auto& field) {
           return has_extras(value.member(field));
         });
}

TEST(Paths, SamplesAreCanonical) {
  for (const Wire& wire : samples()) {
    HeapArena arena;
    const auto pdu = decode(wire, arena, everything);
    ASSERT_OK(pdu) << to_hex(wire);
    for (const Finding& finding : pdu.findings()) ADD_FAILURE() << finding.message();
    test::check_paths(reflect::type_of<Pdu>(), wire, everything);
    EXPECT_EQ(test::goes_straight(pdu->type(), wire), tlv::root_of(pdu->type()).decode != nullptr)
        << to_hex(wire);
  }
}

TEST(Depth, MessagesOnlyOpensTheSessionMessageAndLeavesItsOptions) {
  const Wire wire = octets("7e0067 01 000d 2e0501c1 ffff 7b0004 80 000d00 1205");
  for (const bool messages_only : {false, true}) {
    HeapArena arena;
    const auto pdu = test::decode_both_ways(reflect::type_of<Pdu>(), wire, arena,
                                            {.nested = true, .messages_only = messages_only});
    ASSERT_OK(pdu);
    const auto& payload = pdu->as<UlNasTransport>()->payload_container;
    const auto* request = payload.as<PduSessionEstablishmentRequest>();
    ASSERT_NE(request, nullptr);
    EXPECT_EQ(request->extended_protocol_configuration_options->holds_bytes(), messages_only);
    EXPECT_EQ(encoded(*pdu), to_hex(wire));
  }
}

TEST(Paths, AgreeOnDamagedSamples) {
  EXPECT_GT(test::check_damaged(reflect::type_of<Pdu>(), samples(), 8000, 1), 4000);
}

TEST(Paths, EveryBufferThatIsTooSmallIsAnError) {
  for (const Wire& wire : samples()) {
    HeapArena arena;
    const auto pdu = decode(wire, arena, everything);
    ASSERT_OK(pdu);
    for (std::size_t size = 0; size < wire.size(); ++size) {
      Wire buffer(size);
      const Result<Bytes> result = encode(*pdu, buffer);
      ASSERT_FALSE(result);
      ASSERT_EQ(result.error().code(), ErrorCode::buffer_too_small);
    }
    Wire exact(wire.size());
    EXPECT_OK(encode(*pdu, exact));
    EXPECT_EQ(exact, wire);
  }
}

TEST(Paths, EveryArenaThatIsTooSmallIsAnError) {
  std::vector<Wire> wires = samples();
  wires.push_back(octets(registration_with("1801ff 5f01ff 2f0103 2e")));
  for (const Wire& wire : wires) {
    for (std::size_t size = 0;; size += Arena::alignment) {
      std::vector<std::byte> memory(size);
      Arena arena(memory);
      const auto pdu = decode(wire, arena, everything);
      if (pdu) {
        EXPECT_EQ(encoded(*pdu), to_hex(wire));
        break;
      }
      ASSERT_EQ(pdu.error().code(), ErrorCode::arena_exhausted) << pdu.error();
    }
  }
}

TEST(Traffic, EveryRowEncodesToItsBytesAndOnlyInvalidIesHaveFindings) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, std::set<std::size_t>> rows_by_finding;
  std::size_t row = 0;
  for (const Wire& wire : traffic()) {
    ++row;
    ASSERT_TRUE(test::check_paths(reflect::type_of<Pdu>(), wire, {})) << "row " << row;
    ASSERT_TRUE(test::check_paths(reflect::type_of<Pdu>(), wire, everything)) << "row " << row;
    HeapArena arena;
    for (const Finding& finding : decode(wire, arena, {.nested = true}).findings()) {
      const char* name = finding.field != nullptr ? finding.field->name : finding.within->name;
      rows_by_finding[std::string(to_string(finding.code)) + " " + name].insert(row);
    }
  }
  const decltype(rows_by_finding) expected = {
      // Row 42 carries row 43, which also has an empty EAP message.
      {"malformed_ie dnn", {42, 43, 171, 181}},
      {"malformed_ie eap_message", {42, 43}},
      {"malformed_ie imeisv", {170, 179}},
      {"malformed_ie QosRules", {924, 925}},
      // An empty list.
      {"malformed_ie allowed_nssai", {71, 78, 85, 92, 99, 106, 117, 125, 133, 141, 146, 152}},
      // An hour of C0, which is not BCD.
      {"malformed_ie universal_time_and_local_time_zone", {9}},
      // Fourteen digits, the end mark, and one more octet.
      {"longer_than_needed imeisv", {48, 54, 159, 187, 195}},
  };
  EXPECT_EQ(rows_by_finding, expected);
}

TEST(Traffic, EveryCanonicalHotMessageGoesStraight) {
  N1N2_NEEDS(traffic_dir);
  std::size_t straight = 0;
  for (const Wire& wire : traffic()) {
    HeapArena arena;
    const auto pdu = decode(wire, arena, {.tables_only = true});
    ASSERT_OK(pdu);
    if (tlv::root_of(pdu->type()).decode == nullptr || has_extras(reflect::ref(*pdu))) continue;
    ++straight;
    EXPECT_TRUE(test::goes_straight(pdu->type(), wire)) << to_hex(wire);
  }
  EXPECT_GT(straight, 800);
}

TEST(Traffic, PathsAgreeOnDamagedRows) {
  N1N2_NEEDS(traffic_dir);
  EXPECT_GT(test::check_damaged(reflect::type_of<Pdu>(), traffic(), 8000, 2), 4000);
}

}  // namespace
}  // namespace n1n2::nas5gs
