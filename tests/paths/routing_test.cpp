// `routing_of` against the full decode. A router that disagreed would send a message to a shard
// that does not have its UE.
#include <n1n2/ngap.h>
#include <n1n2/random.h>
#include <n1n2/s1ap.h>

#include "support/paths.h"

namespace n1n2::test {
namespace {

template <class Number>
std::string shown(const Opt<Number>& id) {
  return id ? std::to_string(*id) + " " : "- ";
}

template <class Ids, class Source>
std::string shown(const Ids& ids, const Source& source) {
  const auto& [core, ran] = ids;
  return shown(core) + shown(ran) + shown(source);
}

template <class Request, class Number>
Opt<Number> member_of(AnyValue message, Number Request::* member) {
  const auto* request = message.as<Request>();
  return request != nullptr && has(*request, member) ? request->*member : Opt<Number>();
}

struct Ngap {
  static constexpr const reflect::Protocol& protocol = ngap::protocol;
  static constexpr auto routing_of = ngap::routing_of;
  static std::string ids_of(AnyValue message) {
    return shown(ngap::ue_ids_of(message),
                 member_of(message, &ngap::PathSwitchRequest::source_amf_ue_ngap_id));
  }
};

struct S1ap {
  static constexpr const reflect::Protocol& protocol = s1ap::protocol;
  static constexpr auto routing_of = s1ap::routing_of;
  static std::string ids_of(AnyValue message) {
    return shown(s1ap::ue_ids_of(message),
                 member_of(message, &s1ap::PathSwitchRequest::source_mme_ue_s1ap_id));
  }
};

template <class Protocol>
std::string routed(const Wire& wire) {
  // An exact allocation, so that a sanitizer sees a read past either end.
  const Wire exact(wire.begin(), wire.end());
  const auto routing = Protocol::routing_of(exact);
  if (!routing) return "none";
  const auto& [header, ids, source] = *routing;
  return shown(ids, source);
}

/// True if the PDU decodes.
template <class Protocol>
bool compare(const Wire& wire) {
  static HeapArena arena;
  arena.reset();
  const std::string ids = routed<Protocol>(wire);
  const auto pdu = decode(*Protocol::protocol.pdu, wire, arena, {.allow_missing = true});
  if (!pdu) return false;
  EXPECT_EQ(ids, Protocol::ids_of(*pdu)) << to_hex(wire);
  if (const auto routing = Protocol::routing_of(wire);
      routing && pdu->type().id != reflect::Field::no_id) {
    const auto& header = routing->header;
    EXPECT_EQ(header.procedure_code * 3U + static_cast<unsigned>(header.kind), pdu->type().id);
  }
  return true;
}

constexpr std::size_t fragment_octets = 16384;

Wire joined(Wire first, ByteSpan second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

/// X.691 §11.9.3.6 to 8, in the smallest fragments. With `padded`, no length is one octet.
Wire open_type(ByteSpan contents, bool padded = false) {
  Wire wire;
  for (; contents.size() >= fragment_octets; contents = contents.subspan(fragment_octets)) {
    wire.push_back(0xc1);
    wire = joined(wire, contents.first(fragment_octets));
  }
  if (padded || contents.size() >= 0x80)
    wire.push_back(static_cast<std::uint8_t>(0x80 | contents.size() >> 8));
  wire.push_back(static_cast<std::uint8_t>(contents.size()));
  return joined(wire, contents);
}

/// A message as its IEs, each with its id, criticality and length.
struct Framed {
  Wire header;
  std::vector<Wire> ies;

  /// Of a canonical PDU in one piece.
  static Framed of(const Wire& wire) {
    Framed framed = {{wire.begin(), wire.begin() + 3}, {}};
    for (auto at = wire.begin() + (wire[3] < 0x80 ? 7 : 8); at != wire.end();) {
      const auto end = at + (at[3] < 0x80 ? 4 + at[3] : 5 + ((at[3] & 0x3f) << 8 | at[4]));
      framed.ies.emplace_back(std::exchange(at, end), end);
    }
    return framed;
  }

  /// `uncounted` IEs at the end are trailing bytes.
  Wire wire(bool padded = false, std::size_t uncounted = 0) const {
    Wire contents = {0, 0, static_cast<std::uint8_t>(ies.size() - uncounted)};
    for (const Wire& ie : ies) contents = joined(contents, ie);
    return joined(header, open_type(contents, padded));
  }
};

template <class Protocol>
std::vector<Wire> generated() {
  std::vector<Wire> wires;
  RandomValues random(8);
  HeapArena arena;
  for (const reflect::Type* type : Protocol::protocol.pdu->members) {
    if (type->id == reflect::Field::no_id || type->display_name() == "PrivateMessage") continue;
    // These have one choice or optional ID that the others lack.
    const bool varies = type->display_name() == "UEContextReleaseCommand" ||
                        type->display_name() == "ErrorIndication";
    for (unsigned round = 0; round < (varies ? 24U : 2U); ++round, arena.reset()) {
      const auto value =
          random.make(*type, arena,
                      {.percent_present = round % 2 * 40, .longest_list = 2, .longest_string = 20});
      if (Wire wire = *encode_both_ways(*value); wire.size() < fragment_octets)
        wires.push_back(std::move(wire));
    }
  }
  return wires;
}

template <class Protocol>
class Routing : public testing::Test {
 protected:
  std::mt19937 random_{8};
};

using Protocols = testing::Types<Ngap, S1ap>;
TYPED_TEST_SUITE(Routing, Protocols, );

TYPED_TEST(Routing, AgreesOnRealAndDamagedMessages) {
  N1N2_NEEDS(traffic_dir);
  const std::filesystem::path file = traffic_dir() / "vectors" / TypeParam::protocol.name;
  std::size_t real = 0;
  std::size_t survivors = 0;
  for (const auto& row : read_rows(file.string() + ".tsv")) {
    const Wire wire = octets(row[0]);
    real += compare<TypeParam>(wire);
    for (int copy = 0; copy < 3; ++copy)
      survivors += compare<TypeParam>(damaged(wire, this->random_));
  }
  EXPECT_GT(real, 900U);
  EXPECT_GT(survivors, 300U);
}

TYPED_TEST(Routing, AgreesOnEveryMessageWithAnyBitOfItsStartChanged) {
  constexpr std::size_t start_bits = std::size_t{26} * 8;
  for (const Wire& wire : generated<TypeParam>()) {
    ASSERT_TRUE(compare<TypeParam>(wire));
    for (int round = 0; round < 24; ++round) {
      Wire changed = wire;
      const std::size_t bit = this->random_() % std::min(start_bits, wire.size() * 8);
      changed[bit / 8] ^= static_cast<std::uint8_t>(1U << bit % 8);
      compare<TypeParam>(changed);
    }
  }
}

TYPED_TEST(Routing, AMessageThatIsCutShortHasItsIdsOrNone) {
  for (Wire wire : generated<TypeParam>()) {
    const std::string whole = routed<TypeParam>(wire);
    for (wire.resize(std::min<std::size_t>(wire.size(), 30)); !wire.empty(); wire.pop_back()) {
      const std::string cut = routed<TypeParam>(wire);
      ASSERT_TRUE(cut == whole || cut == "none") << to_hex(wire) << ": " << cut;
    }
  }
  EXPECT_EQ(routed<TypeParam>({}), "none");
}

TYPED_TEST(Routing, AgreesOnIesThatAreMovedRepeatedForeignMissingOrUncounted) {
  const std::vector<Wire> wires = generated<TypeParam>();
  auto& random = this->random_;
  for (const Wire& wire : wires) {
    for (int round = 0; round < 8; ++round) {
      Framed framed = Framed::of(wire);
      // Another message's first IEs are mostly IDs, with other values.
      const Framed other = Framed::of(wires[random() % wires.size()]);
      const std::size_t taken = std::min<std::size_t>(random() % 3, other.ies.size());
      const auto place = framed.ies.begin() + static_cast<int>(random() % (framed.ies.size() + 1));
      framed.ies.insert(place, other.ies.begin(), other.ies.begin() + static_cast<int>(taken));
      if (round % 2 == 0) std::ranges::shuffle(framed.ies, random);
      const std::size_t uncounted = round < 6 ? 0 : random() % (framed.ies.size() + 1);
      ASSERT_TRUE(compare<TypeParam>(framed.wire(round % 4 == 3, uncounted))) << to_hex(wire);
    }
  }
}

TEST(NgapRouting, GivesEachKindOfId) {
  const std::pair<const char*, const char*> cases[] = {
      {"0004 40 14 000002 000a0006 80ffffffffff 00550003 400102", "1099511627775 258 - "},
      {"0029 00 0b 000001 00720004 0007 002a", "7 42 - "},
      {"0029 00 09 000001 00720002 4007", "7 - - "},
      {"0019 00 0f 000002 00550002002a 006400020007", "- 42 7 "},
      {"0004 40 15 000003 000a00020007 000a00020008 00550002002a", "7 42 - "},
      {"0018 40 09 000001 000a00020007", "- - - "},  // Paging has no such IE.
      {"00f0 40 09 000001 000a00020007", "- - - "},
      {"0004 40 0e 000001 000a0007 a0010203040506", "none"},
      {"6004 40 09 000001 000a00020007", "none"}};
  for (const auto& [hex, expected] : cases) {
    EXPECT_EQ(routed<Ngap>(octets(hex)), expected) << hex;
    EXPECT_EQ(compare<Ngap>(octets(hex)), expected != std::string_view("none")) << hex;
  }
}

TEST(NgapRouting, FindsIdsThatAFragmentsEndCutsAnywhere) {
  Framed framed = Framed::of(octets("0004 40 16 000002 000a0006 800102030405 00550005 c006070809"));
  const std::string ids = "4328719365 101124105 - ";
  framed.ies.emplace(framed.ies.begin());
  for (const std::size_t boundary : {fragment_octets, 2 * fragment_octets}) {
    for (std::size_t size = boundary - 32; size <= boundary + 1; ++size) {
      framed.ies[0] = joined({0x03, 0xe7, 0x40}, open_type(Wire(size, 0x0a)));
      const Wire wire = framed.wire();
      EXPECT_EQ(routed<Ngap>(wire), ids) << size;
      EXPECT_TRUE(compare<Ngap>(wire)) << size;
    }
  }
  // An ID may have trailing bytes, and so fragments of its own.
  framed.ies[0] =
      joined({0x00, 0x0a, 0x00}, open_type(joined({0x00, 0x07}, Wire(fragment_octets, 0))));
  EXPECT_EQ(routed<Ngap>(framed.wire()), "7 101124105 - ");
  EXPECT_TRUE(compare<Ngap>(framed.wire()));
}

}  // namespace
}  // namespace n1n2::test
