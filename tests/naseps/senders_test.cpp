// What both NAS protocols send: to an older peer, and as random messages.
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/random.h>

#include "tlv/checks.h"

namespace n1n2 {
namespace {

using testing::HasSubstr;

struct Case {
  std::string_view wire;
  /// The member that is refused.
  std::string_view name;
  /// Empty if it cannot be left out.
  std::string_view without{};
};

/// The hex, or the error.
std::string for_peer(AnyValue message, std::uint8_t release, UnknownToPeer unknown) {
  std::uint8_t buffer[256];
  const auto wire = encode(message, buffer, {.peer_release = release, .unknown_to_peer = unknown});
  return wire ? to_hex(*wire) : wire.error().message();
}

void check(const reflect::Protocol& protocol, std::initializer_list<Case> cases) {
  using enum UnknownToPeer;
  for (const Case& one : cases) {
    SCOPED_TRACE(one.wire);
    const test::Wire wire = test::octets(one.wire);
    HeapArena arena;
    const auto message = decode(*protocol.pdu, wire, arena, {.nested = true});
    ASSERT_OK(message);
    EXPECT_EQ(for_peer(*message, 19, refuse), to_hex(wire));
    const std::string refusal = for_peer(*message, 17, refuse);
    EXPECT_THAT(refusal, HasSubstr(std::string(one.name)));
    EXPECT_THAT(refusal, HasSubstr("not known to have this"));
    EXPECT_EQ(for_peer(*message, 17, leave_out),
              one.without.empty() ? refusal : test::hex(one.without));
    EXPECT_THAT(for_peer(*message, 16, leave_out), HasSubstr("a release this old"));
  }
}

TEST(Releases, FiveGs) {
  check(nas5gs::protocol,
        {
            {"7e0044 0f 3a0121 620101", "extended_mm_cause", "7e0044 0f 3a0121"},
            // The octet goes with its only flag.
            {"7e0042 0101 2104 01000001", "naps", "7e0042 0101 2101 01"},
            {"7e0068 01 0007 2e0500cb 380101 1205", "ecn_marking", "7e0068 01 0004 2e0500cb 1205"},
            {"7e0044 24", "cause"},
            {"2e0500cb 7a000a 01 0007 21 31 028a2a ff 09", "extended_c_tag_pcp_dei"},
        });
}

TEST(Releases, Eps) {
  check(naseps::protocol,
        {
            {"0744 0f 1c0121 2000", "access_technology_utilization_control", "0744 0f 1c0121"},
            {"0749 00 6403 010041", "ohr_cp_ciot", "0749 00 6403 010001"},
            {"0744 53", "cause"},
            {"b7 01020304 05", "EMM transport"},
        });
}

/// Calls `check_one` with each of some random values.
template <class T, class Check>
void for_random(Check check_one) {
  RandomValues random(3);
  HeapArena arena;
  for (int i = 0; i < 40; ++i, arena.reset()) {
    const auto value = random.make(reflect::type_of<T>(), arena, {.longest_string = 40});
    ASSERT_OK(value);
    check_one(*value->template as<T>());
  }
}

// TS 24.301 §9.9.3.15.
TEST(RandomMessages, AnEsmContainerHoldsAnEsmMessage) {
  for_random<naseps::AttachComplete>([](const naseps::AttachComplete& complete) {
    EXPECT_EQ(test::encoded(complete.esm_message_container.value())[1], '2');
  });
}

// TS 24.008 §10.5.6.12.
TEST(RandomMessages, ATftHasFiltersOnlyForAnOperationThatTakesThemThoughAnyDecodes) {
  using enum naseps::TftOperation;
  for_random<naseps::Tft>([](const naseps::Tft& tft) {
    const bool takes_filters =
        tft.operation == create || tft.operation == add_filters || tft.operation == replace_filters;
    EXPECT_EQ(!tft.packet_filters.empty(), takes_filters);
  });
  const test::Wire empty_creation = test::octets("20");
  HeapArena arena;
  EXPECT_OK(decode<naseps::Tft>(empty_creation, arena));
}

// TS 24.301 §9.9.3.36 and TS 24.008 §10.5.6.5.
TEST(OptionalOctets, PartOfAGroupIsNotTakenForWhatFollowsIt) {
  const test::Wire capability = test::octets("e060c0");
  const test::Wire qos = test::octets("1b931f73");
  HeapArena arena;
  EXPECT_FALSE(decode<naseps::UeSecurityCapability>(capability, arena));
  EXPECT_FALSE(decode<naseps::GprsQos>(qos, arena));
}

}  // namespace
}  // namespace n1n2
