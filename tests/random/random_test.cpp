// Random values are valid, reach all that a schema has, and depend on the seed alone.
#include <set>

#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/random.h>
#include <n1n2/reflect.h>
#include <n1n2/s1ap.h>

#include "support/data.h"

namespace n1n2::test {
namespace {

using reflect::Field;
using reflect::Protocol;
using reflect::Type;

constexpr const Protocol* protocols[] = {&ngap::protocol,   &s1ap::protocol,  &nas5gs::protocol,
                                         &naseps::protocol, &gtpv2::protocol, &pfcp::protocol};
constexpr Registry registry = {.protocols = protocols};

Bytes wire_of(AnyValue value) {
  static std::vector<std::uint8_t> buffer(std::size_t{8} << 20);
  const Result<Bytes> wire = encode(value, buffer);
  EXPECT_OK(wire);
  return wire.value_or({});
}

void expect_valid(const Type& type, AnyValue value, Arena& arena) {
  const Bytes wire = wire_of(value);
  const auto again =
      decode(type, wire, arena, {.nested = true, .null_ciphering = true, .registry = &registry});
  ASSERT_OK(again) << to_hex(wire);
  EXPECT_TRUE(again.findings().empty()) << again.findings()[0].message();
  EXPECT_TRUE(reflect::equal(reflect::ref(*again), reflect::ref(value))) << to_hex(wire);
}

/// Makes values of each type until all its members have been used. Returns the types that have no
/// value and the members that were not reached, but for unknown messages and the sizes of flag IEs.
std::vector<std::string> unreached_in(const Protocol& protocol) {
  constexpr int most_values = 300;
  RandomValues random(5);
  const auto is_reached = [&](const Field& field) {
    return random.has_used(field) || std::string_view(field.name) == "size_octets";
  };
  std::vector<std::string> unreached;
  HeapArena arena;
  for (const Type* type : protocol.types) {
    if (std::string_view(type->name).starts_with("Unknown") && type->family != nullptr) continue;
    const bool is_message = type->family != nullptr && type->family == protocol.pdu;
    bool exists = true;
    for (int i = 0; i < most_values && exists; ++i, arena.reset()) {
      if ((i > 0 || !is_message) && std::ranges::all_of(type->fields, is_reached)) break;
      const auto value = random.make(*type, arena, {.longest_string = 300, .registry = &registry});
      exists = static_cast<bool>(value);
      if (exists) expect_valid(is_message ? *protocol.pdu : *type, *value, arena);
    }
    if (!exists) unreached.emplace_back(type->name);
    for (const Field& field : exists ? type->fields : List<Field>()) {
      if (!is_reached(field)) unreached.push_back(type->name + std::string(".") + field.name);
    }
  }
  return unreached;
}

// Erlang's tests hold NGAP and S1AP to the same.
TEST(Random, ReachesEveryMemberOfTheTlvProtocols) {
  for (const Protocol* protocol : {&nas_common::protocol, &nas5gs::protocol, &naseps::protocol,
                                   &gtpv2::protocol, &pfcp::protocol}) {
    EXPECT_THAT(unreached_in(*protocol), testing::IsEmpty()) << protocol->name;
  }
}

TEST(Random, AnyMessageIsValidWithThoseOfOtherProtocolsInIt) {
  RandomValues random(1);
  HeapArena arena;
  for (const Protocol* protocol : protocols) {
    for (int i = 0; i < 40; ++i, arena.reset()) {
      const auto value = random.make(*protocol->pdu, arena, {.registry = &registry});
      ASSERT_OK(value) << protocol->name;
      expect_valid(*protocol->pdu, *value, arena);
    }
  }
  const auto transport =
      random.make(reflect::type_of<ngap::UplinkNasTransport>(), arena, {.registry = &registry});
  EXPECT_FALSE(transport->as<ngap::UplinkNasTransport>()->nas_pdu.holds_bytes());
}

// A clone skips what the tables call flat, where a copy goes through every member.
TEST(Random, ACloneOfAnyMessageBorrowsNothingFromIt) {
  RandomValues random(2);
  std::vector<std::byte> memory(std::size_t{4} << 20);
  for (const Protocol* protocol : protocols) {
    for (int i = 0; i < 20; ++i) {
      Arena original(memory);
      HeapArena arena;
      const auto value = random.make(*protocol->pdu, original, {.registry = &registry});
      ASSERT_OK(value) << protocol->name;
      const reflect::Mut copy = *reflect::Mut::make(value->type(), arena);
      ASSERT_OK(reflect::copy(reflect::ref(*value), copy));
      AnyValue clone = *value;
      ASSERT_OK(reflect::detach(*protocol->pdu, &clone, arena));
      std::fill(memory.data(), original.mark().next, std::byte{0xff});
      EXPECT_TRUE(reflect::equal(reflect::ref(clone), copy)) << value->name();
    }
  }
}

TEST(Random, ReachesTheBoundsOfNumbersAndSizesAndNoGapBetweenThem) {
  RandomValues random(2);
  HeapArena arena;
  const auto values_of = [&](const char* name) {
    std::set<std::uint64_t> seen;
    for (int i = 0; i < 300; ++i, arena.reset()) {
      const reflect::Ref value = reflect::ref(*random.make(*ngap::protocol.find_type(name), arena));
      seen.insert(value.kind() == reflect::Kind::integer ? value.number() : value.size());
    }
    return seen;
  };
  const std::tuple<const char*, std::uint64_t, std::uint64_t> cases[] = {
      {"AmfUeNgapId", 0, (std::uint64_t{1} << 40) - 1},
      {"AmfName", 1, 150},
      {"PduSessionResourceListCxtRelCpl", 1, 256},
      {"ExpectedIdlePeriod", 1, 181}};
  for (const auto& [name, least, most] : cases) {
    const std::set<std::uint64_t> seen = values_of(name);
    EXPECT_EQ(std::pair(*seen.begin(), *seen.rbegin()), std::pair(least, most)) << name;
  }
  const std::set<std::uint64_t> periods = values_of("ExpectedIdlePeriod");
  EXPECT_EQ(std::vector(periods.upper_bound(30), periods.end()),
            (std::vector<std::uint64_t>{40, 50, 60, 80, 100, 120, 150, 180, 181}));
}

// The two builds have different compilers, and both must give these.
TEST(Random, ASeedGivesTheSameValuesEverywhere) {
  EXPECT_EQ(RandomValues(0).up_to(UINT64_MAX), 0xe220a8397b1dcdafU);
  RandomValues random(7);
  HeapArena arena;
  const auto paging = random.make(reflect::type_of<s1ap::Paging>(), arena, {.percent_present = 20});
  EXPECT_EQ(to_hex(wire_of(*paging)),
            "000a403d000004005040028080002b400860fe6169eb2c4e30006d400100002e401f02002f40060093f305"
            "545f002f400600252018a275002f4006003185200002");
}

TEST(Random, FailsClearlyWithoutRoomOrWithoutAValidValue) {
  RandomValues random(3);
  InlineArena<1024> small;
  const Type& large = reflect::type_of<ngap::HandoverRequest>();
  EXPECT_EQ(random.make(large, small, {.percent_present = 100}).error().code(),
            ErrorCode::arena_exhausted);
  HeapArena arena;
  EXPECT_EQ(random.make(reflect::type_of<pfcp::UnknownMessage>(), arena).error().message(),
            "UnknownMessage: no valid value was found");
}

}  // namespace
}  // namespace n1n2::test
