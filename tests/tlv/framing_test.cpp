// PFCP's framing (TS 29.244 §7.2.2 and §8.1.1), on a sample schema.
#include <n1n2/tlv_sample/messages.h>

#include "tlv/checks.h"

namespace n1n2::tlv_sample {
namespace {

using test::briefly;
using test::encoded;
using test::hex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

using Framing = test::CodecTest;

constexpr std::string_view node = "003c 0005 00 0a000001";
constexpr std::string_view rule_1 = "0001 0006 0038 0002 0001";
constexpr std::string_view rule_2 = "0001 0006 0038 0002 0002";
constexpr std::string_view full =
    "23 32 005d 0000000000000007 000009 50  003c 0005 02 03757066"
    "0001 001b 0038 0002 0001  002c 0002 4001  0015 0002 0d05  0054 0005 40 00000009"
    "0001 0013 0038 0002 0002  0015 0009 01 00000003 0a000002"
    "001a 0005 0100000000  8002 0005 48f9 616263";

std::string establishment(std::initializer_list<std::string_view> ies) {
  std::string body = "0000000000000007 000009 00";
  for (const std::string_view ie : ies) body += ie;
  const Octets<2> length = {0, static_cast<std::uint8_t>(test::octets(body).size())};
  return hex("21 32" + to_hex(length) + body);
}

TEST_F(Framing, HeaderWithoutSeid) {
  constexpr std::string_view wire = "20 01 000c 000002 00 0060 0004 e0000001";
  EXPECT_EQ(encoded(Heartbeat{.sequence_number = 2, .started = 0xe0000001}), hex(wire));
  const auto pdu = read<Pdu>(wire);
  ASSERT_OK(pdu);
  ASSERT_NE(pdu->as<Heartbeat>(), nullptr);
  EXPECT_EQ(pdu->as<Heartbeat>()->started, 0xe0000001);
}

TEST_F(Framing, FlagsAndLengthsFollowFromTheMembers) {
  const Rule rules[] = {
      {.id = 1,
       .action = Action{.forward = true, .notify = true},
       .tunnel = Tunnel::choose({.ipv4 = true, .id = 5}),
       .outer = Outer{.gtp = true, .teid = 9}},
      {.id = 2, .tunnel = Tunnel::assigned({.teid = 3, .ipv4 = Ipv4Address::of(0x0a000002)})}};
  const Establishment message = {.seid = 7,
                                 .sequence_number = 9,
                                 .priority = 5,
                                 .node = Node::name(bytes("03757066")),
                                 .rules = rules,
                                 .rate = 0x0100000000,
                                 .label = "abc"};
  const std::string wire = hex(full);
  EXPECT_EQ(encoded(message), wire);
  const auto again = read<Establishment>(wire);
  ASSERT_OK(again);
  EXPECT_TRUE(equal(*again, message));
  EXPECT_TRUE(test::goes_straight(reflect::type_of<Establishment>(), test::octets(wire)));
}

TEST_F(Framing, FlagOctetsKeepTheLengthTheyCameWith) {
  EXPECT_EQ(encoded(Action{.drop = true}), "20");
  const auto longer = read<Action>("2000");
  ASSERT_OK(longer);
  EXPECT_EQ(*longer, (Action{.drop = true, .size_octets = 2}));

  const auto later_release = read<Rule>("0038 0002 0001 002c 0003 2001ff");
  ASSERT_OK(later_release);
  Rule rule = *later_release;
  rule.action->drop = false;
  EXPECT_EQ(encoded(rule), hex("0038 0002 0001 002c 0003 0001ff"));
}

TEST_F(Framing, MemberThatDisagreesWithItsConditionIsRefused) {
  EXPECT_THAT(encoded(Outer{.gtp = true}), HasSubstr("Outer.teid: the other members call for"));
  EXPECT_THAT(encoded(Outer{.port = 1}), HasSubstr("Outer.port: the other members leave no"));
}

TEST_F(Framing, AnyOrderIsKeptWithoutAFinding) {
  const auto decoded = read<Establishment>(establishment({rule_1, node, rule_2}));
  ASSERT_OK(decoded);
  EXPECT_THAT(briefly(decoded.findings()), IsEmpty());
  Establishment message = *decoded;
  message.rules.append(arena_, {.id = 3});
  EXPECT_EQ(encoded(message), establishment({rule_1, node, rule_2, "0001 0006 0038 0002 0003"}));
  message.rules = message.rules.first(1);
  EXPECT_EQ(encoded(message), establishment({rule_1, node}));
}

TEST_F(Framing, VendorIeIsKnownByTypeAndEnterprise) {
  const auto decoded = read<Establishment>(establishment({node, rule_1, "8002 0003 28af 61"}));
  ASSERT_OK(decoded);
  EXPECT_FALSE(decoded->label);
  EXPECT_THAT(briefly(decoded.findings()), ElementsAre("unknown_ie 28af8002"));
}

TEST_F(Framing, OccurrencesPastTheBoundAreRepeats) {
  const auto decoded = read<Establishment>(establishment({node, rule_1, rule_2, rule_1, rule_2}));
  ASSERT_OK(decoded);
  EXPECT_EQ(decoded->rules.size(), 3);
  EXPECT_THAT(briefly(decoded.findings()), ElementsAre("repeated_ie 1"));
}

TEST_F(Framing, MissingIeInsideAGroupHasItsPath) {
  const std::string wire = establishment({node, rule_1, "0001 0005 002c 0001 20"});
  EXPECT_THAT(error_of<Pdu>(wire), testing::StartsWith("Establishment.rules[1].id: "));
  const auto tolerated = read<Establishment>(wire, {.allow_missing = true});
  ASSERT_OK(tolerated);
  EXPECT_THAT(briefly(tolerated.findings()), ElementsAre("missing_ie 38"));
  EXPECT_FALSE(has(tolerated->rules[1], &Rule::id));
}

TEST_F(Framing, UnknownAlternativeKeepsItsBytes) {
  const auto decoded = read<Establishment>(establishment({"003c 0003 07 abcd", rule_1}));
  ASSERT_OK(decoded);
  EXPECT_EQ(decoded->node.which(), Node::Which::unlisted);
  EXPECT_EQ(to_hex(decoded->node.extras()->ies[0].value), "abcd");
}

TEST_F(Framing, OctetsAfterTheLengthAreTheNextMessage) {
  const auto pdu = read<Pdu>("20 01 000c 000002 00 0060 0004 e0000001  2001");
  ASSERT_OK(pdu);
  ASSERT_THAT(briefly(pdu.findings()), ElementsAre("trailing_bytes"));
  EXPECT_EQ(pdu.findings()[0].offset_bits, 16 * 8);
}

TEST(FramingPaths, AgreeOnDamagedInput) {
  const std::vector<test::Wire> samples = {test::octets(full),
                                           test::octets(establishment({node, rule_1, rule_2}))};
  EXPECT_GT(test::check_damaged(reflect::type_of<Pdu>(), samples, 6000, 1), 1000);
}

}  // namespace
}  // namespace n1n2::tlv_sample
