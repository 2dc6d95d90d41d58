// Clause 7 of TS 24.301 and of TS 24.501, which one piece of code applies.
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>

#include "tlv/checks.h"

namespace n1n2 {
namespace {

using error_rules::Action;
using nas_common::Receiver;
using enum Action;
using enum Receiver;

struct Case {
  std::string_view wire;
  Receiver receiver;
  Action action;
  std::string_view reply{};
};

/// The verdict must not depend on how the message was decoded.
template <class Pdu>
void expect_verdicts(std::initializer_list<Case> cases) {
  for (const Case& one : cases) {
    for (const bool lenient : {false, true}) {
      SCOPED_TRACE(testing::Message() << one.wire << (lenient ? ", with allow_missing" : ""));
      const test::Wire wire = test::octets(one.wire);
      const NasDirection direction =
          one.receiver == ue ? NasDirection::downlink : NasDirection::uplink;
      HeapArena arena;
      const auto pdu = decode<Pdu>(
          wire, arena, {.nested = lenient, .allow_missing = lenient, .nas_direction = direction});
      const auto verdict = check(wire, pdu, one.receiver, arena);
      ASSERT_OK(verdict);
      EXPECT_EQ(verdict->action, one.action);
      EXPECT_EQ(verdict->reply ? test::encoded(verdict->reply) : "", test::hex(one.reply));
    }
  }
}

// §7.5.1.
TEST(ErrorRules, MandatoryInformationIsInvalidIfItIsMissingOrMalformed) {
  const auto is_invalid = [](std::string_view hex) {
    const test::Wire wire = test::octets(hex);
    HeapArena arena;
    const auto pdu = nas5gs::decode(wire, arena, {.allow_missing = true});
    EXPECT_OK(pdu);
    return nas5gs::has_invalid_mandatory_information(pdu.findings());
  };
  // Registration Requests: with a 5G-GUTI and a faulty optional IE, no identity, and a cut SUCI.
  EXPECT_FALSE(is_invalid("7e004179 000b f200f110020040c0000001 2e00"));
  EXPECT_TRUE(is_invalid("7e004179"));
  EXPECT_TRUE(is_invalid("7e004179 0002 0102"));
}

TEST(ErrorRules, Eps) {
  expect_verdicts<naseps::Pdu>({
      {"0755 01", ue, proceed},
      // §7.2, and a security header type that is reserved.
      {"", ue, discard},
      {"07", ue, discard},
      {"5201", network, discard},
      {"27 0102", network, discard},
      {"67 01020304 05 0746", ue, discard},
      // §7.4.
      {"0747", ue, answer, "0760 61"},
      {"5203ff", network, answer, "5203e8 61"},
      {"0755 01", network, answer, "0760 61"},
      // §7.5.1: missing, malformed, unknown and out of sequence.
      {"0755", ue, answer, "0760 60"},
      {"0753 02aabb", network, answer, "0760 60"},
      {"0745 09", network, answer, "0760 60"},
      {"0755 01 0100", ue, answer, "0760 60"},
      {"0749 00 350100 7c001f 0001 000102030405060708090a0b0c0d0e0f 00 80000000 5210100000 0001 00",
       ue, answer, "0760 60"},
      {"0760", ue, discard},
      // §7.5.2.
      {"0743 0003 5200c3", network, proceed},
      // §7.5.3.
      {"5201c1 0109", ue, answer, "5200c3 60"},
      {"6200c5 05", ue, answer, "6200c7 60"},
      {"6200c9 0100", ue, answer, "6200cb 60"},
      {"6200cd", ue, release, "6200ce"},
      {"0207d0", network, answer, "0207d1 60"},
      {"0207d2", network, answer, "0207d3 60"},
      {"0207d4 05", network, answer, "0207d5 60"},
      {"0207d6 05", network, answer, "0207d7 60"},
      {"5200c3", network, answer, "5200e8 60"},
      // §7.6 and §7.7.1.
      {"0761 490101 490102 4623 1100 4700", ue, proceed},
      // §7.7.2.
      {"074e 27 5b21", ue, proceed},
      {"074e 27", ue, answer, "0760 64"},
      {"074e 09 5b", ue, answer, "0760 64"},
      {"074c 01 05f400000007 b1", network, proceed},
      {"074c 08 05f400000007 b1", network, answer, "0760 64"},
  });
}

TEST(ErrorRules, FiveGs) {
  expect_verdicts<nas5gs::Pdu>({
      {"7e005b 01", ue, proceed},
      {"7e02 01020304 05 ffff", ue, proceed},
      // §7.2.
      {"7e00", ue, discard},
      {"2e0501", network, discard},
      // §7.4.
      {"7e00ff", ue, answer, "7e0064 61"},
      {"2e0501ff", ue, answer, "2e0501d6 61"},
      {"7e0043", ue, answer, "7e0064 61"},
      // §7.5.1.
      {"7e005b", ue, answer, "7e0064 60"},
      {"7e005c 0001 02", network, answer, "7e0064 60"},
      {"7e0043 7c0000", network, answer, "7e0064 60"},
      {"2e0501d6", ue, discard},
      // §7.5.3. The 5GSM message's fault is not that of the transport around it.
      {"7e0067 01 0004 2e0501c1 1205", network, proceed},
      {"2e0501c1", network, answer, "2e0501c3 60"},
      {"2e0501c9 0100", network, answer, "2e0501ca 60"},
      {"2e0501d1 0100", network, answer, "2e0501d2 60"},
      {"2e0501c2 11", ue, release, "2e0500d1 5960"},
      {"2e0501d3", ue, release, "2e0501d4 5960"},
      // §7.7.2.
      {"7e0067 01 0004 2e0501d4", network, answer, "7e0064 64"},
      {"7e0068 08 0001 aa", ue, answer, "7e0064 64"},
      {"7e0068 02 0002 aabb", ue, proceed},
  });
}

TEST(ErrorRules, AStatusIsMadeForAnyCauseAndNeedsRoom) {
  const test::Wire wire = test::octets("5203d9");
  HeapArena arena;
  EXPECT_EQ(test::encoded(*naseps::make_status(wire, 98, arena)), "5203e862");
  Arena full({});
  EXPECT_FALSE(naseps::make_status(wire, 98, full));
  const auto verdict = check(wire, naseps::decode(wire, full), ue, arena);
  ASSERT_FALSE(verdict);
  EXPECT_EQ(verdict.error().code(), ErrorCode::arena_exhausted);
}

}  // namespace
}  // namespace n1n2
