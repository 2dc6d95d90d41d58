// The tables and the straight-line code on real, random and damaged input. `Reading` and `hex_of`
// hold the two paths equal in every test here.
#include <algorithm>
#include <set>

#include <n1n2/detail/aper.h>
#include <n1n2/ngap.h>
#include <n1n2/random.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/s1ap.h>
#include <n1n2/sample/messages.h>

#include "agreement.h"
#include "support/heap.h"

namespace n1n2::test {
namespace {

using detail::aper::Form;
using reflect::Kind;
using reflect::Type;

constexpr DecodeOptions complete = {.nested = true, .allow_missing = true};

struct Specimen {
  const Type* type;
  Wire wire;
};

bool has_straight_line(const Type& type) {
  const bool has_layout = type.kind != Kind::family && type.wire != nullptr;
  return has_layout && static_cast<const detail::aper::Layout*>(type.wire)->read != nullptr;
}

/// NGAP's messages, S1AP's lists of single containers, every type with straight-line code, and all
/// that the sample has.
std::vector<const Type*> subjects() {
  std::vector<const Type*> types;
  for (const Type* type : ngap::protocol.types) {
    if (type->id != reflect::Field::no_id || has_straight_line(*type)) types.push_back(type);
  }
  for (const Type* type : s1ap::protocol.types) {
    const bool has_items = static_cast<Form>(type->form) == Form::single_containers;
    if (has_items || has_straight_line(*type)) types.push_back(type);
  }
  for (const char* name : {"Numbers", "Strings", "Sparse", "Brief", "Shapes", "New", "Holder"}) {
    types.push_back(sample::protocol.find_type(name));
  }
  return types;
}

/// Straight-line code takes only values with few optional members.
AnyValue some_value(RandomValues& random, const Type& type, Arena& arena) {
  constexpr unsigned percentages[] = {0, 5, 15, 40, 80};
  const unsigned percent = percentages[random.up_to(std::size(percentages) - 1)];
  return random.make(type, arena, {.percent_present = percent, .beyond_bounds = true}).value_or({});
}

/// Short encodings: random ones, our workload, and a real message of each name and length if
/// there is traffic.
std::vector<Specimen> specimens(int rounds, std::size_t longest) {
  std::vector<Specimen> all;
  RandomValues random(38413);
  HeapArena arena;
  for (const Type* type : subjects()) {
    for (int round = 0; round < (has_straight_line(*type) ? 3 * rounds : rounds); ++round) {
      arena.reset();
      all.push_back({type, octets(hex_of(some_value(random, *type, arena)))});
    }
  }
  for (const auto& row : read_table(N1N2_SOURCE_DIR "/bench/workload.tsv")) {
    if (row.at("protocol") != "ngap") continue;
    all.insert(all.end(), 4 * rounds, {ngap::protocol.pdu, octets(row.at("hex"))});
  }
  std::set<std::pair<std::string, std::size_t>> seen;
  if (!traffic_dir().empty()) {
    for (const auto& row : read_rows(traffic_dir() / "vectors/ngap.tsv")) {
      if (row[3] == "canonical" && seen.emplace(row[1], row[0].size() / 32).second) {
        all.push_back({ngap::protocol.pdu, octets(row[0])});
      }
    }
  }
  std::erase_if(all, [&](const Specimen& each) { return each.wire.size() > longest; });
  return all;
}

TEST(Traffic, EveryMessageDecodesAndEncodesToItsBytes) {
  N1N2_NEEDS(traffic_dir);
  const auto rows = read_rows(traffic_dir() / "vectors/ngap.tsv");
  ASSERT_GT(rows.size(), 1900U);
  for (const auto& row : rows) {
    for (const bool nested : {false, true}) {
      const Reading pdu(*ngap::protocol.pdu, octets(row[0]),
                        {.nested = nested, .allow_missing = true});
      ASSERT_OK(pdu) << row[2];
      EXPECT_EQ(pdu.value().name(), row[1]) << row[2];
      const bool surplus = !pdu.findings().empty() && pdu.findings().back().within == nullptr &&
                           pdu.findings().back().code == FindingCode::trailing_bytes;
      ASSERT_EQ(surplus, row[3] == "trailing") << row[2];
      const std::size_t digits = surplus ? pdu.findings().back().offset_bits / 4 : row[0].size();
      EXPECT_EQ(pdu.encoded_again(), row[0].substr(0, digits)) << row[2] << ": " << pdu.summary();
    }
  }
}

TEST(Paths, RandomValuesComeBackEqual) {
  RandomValues random(1);
  HeapArena arena;
  for (const Type* type : subjects()) {
    for (int round = 0; round < (has_straight_line(*type) ? 60 : 4) && !HasFailure(); ++round) {
      arena.reset();
      const AnyValue value = some_value(random, *type, arena);
      const std::string hex = hex_of(value);
      ASSERT_EQ(hex.find(':'), std::string::npos) << hex;
      const Reading back(*type, octets(hex), {.nested = true});
      ASSERT_OK(back) << hex;
      EXPECT_EQ(back.summary(), "") << hex;
      EXPECT_TRUE(reflect::equal(reflect::ref(back.value()), reflect::ref(value))) << hex;
    }
  }
}

Wire damaged(Wire wire, RandomValues& random) {
  for (std::uint64_t left = 1 + random.up_to(2) / 2; left > 0 && !wire.empty(); --left) {
    const auto at = wire.begin() + static_cast<std::ptrdiff_t>(random.up_to(wire.size() - 1));
    switch (random.up_to(7)) {
      case 0: wire.erase(at); break;
      case 1: wire.insert(at, static_cast<std::uint8_t>(random.up_to(0xff))); break;
      case 2: *at = static_cast<std::uint8_t>(random.up_to(0xff)); break;
      case 3: *at = static_cast<std::uint8_t>(*at + random.up_to(2) - 1); break;
      default: *at ^= static_cast<std::uint8_t>(1U << random.up_to(7));
    }
  }
  return wire;
}

TEST(Paths, DamagedInputFailsOrSurvivesEncoding) {
  RandomValues random(2);
  std::size_t failed = 0;
  std::set<FindingCode> found;
  for (const Specimen& specimen : specimens(2, 300)) {
    for (int round = 0; round < 40 && !HasFailure(); ++round) {
      const Wire wire = damaged(specimen.wire, random);
      const Reading first(*specimen.type, wire, complete);
      if (!first) {
        ++failed;
        EXPECT_LE(first.error().offset_bits(), wire.size() * 8) << to_hex(wire);
        continue;
      }
      for (const Finding& finding : first.findings()) found.insert(finding.code);
      const std::string hex = first.encoded_again();
      ASSERT_EQ(hex.find(':'), std::string::npos) << hex << " from " << to_hex(wire);
      const Reading second(*specimen.type, octets(hex), complete);
      ASSERT_OK(second) << to_hex(wire);
      EXPECT_TRUE(reflect::equal(reflect::ref(first.value()), reflect::ref(second.value())))
          << specimen.type->name << " " << to_hex(wire);
    }
  }
  // The damage must have reached every kind of irregularity.
  EXPECT_GT(failed, 1000U);
  EXPECT_EQ(found.size(), static_cast<std::size_t>(FindingCode::longer_than_needed) + 1);
}

TEST(Limits, EveryTruncationIsAnErrorWithAPathAndAnOffset) {
  for (const Specimen& specimen : specimens(1, 200)) {
    Wire wire = specimen.wire;
    while (!wire.empty() && !HasFailure()) {
      wire.pop_back();
      const Reading cut(*specimen.type, wire, complete);
      ASSERT_FALSE(cut) << to_hex(wire);
      EXPECT_EQ(cut.error().code(), ErrorCode::truncated) << to_hex(wire);
      EXPECT_NE(cut.error().path(), "");
      EXPECT_LE(cut.error().offset_bits(), wire.size() * 8) << to_hex(wire);
    }
  }
}

TEST(Limits, ABufferMustHoldTheEncodingAndNoMore) {
  constexpr std::size_t most_spare_octets = 64;
  for (const Specimen& specimen : specimens(1, 200)) {
    const Reading whole(*specimen.type, specimen.wire, complete);
    for (std::size_t size = 0; size < specimen.wire.size() + most_spare_octets; ++size) {
      constexpr std::uint8_t fence = 0xa5;
      Wire memory(size + most_spare_octets, fence);
      const Result<Bytes> wire = encode(whole.value(), MutableBytes(memory).first(size));
      ASSERT_TRUE(size < specimen.wire.size()
                      ? !wire && wire.error().code() == ErrorCode::buffer_too_small
                      : wire && *wire == Bytes(specimen.wire))
          << size << " octets for " << to_hex(specimen.wire);
      ASSERT_EQ(Wire(memory.end() - most_spare_octets, memory.end()),
                Wire(most_spare_octets, fence));
    }
  }
}

TEST(Limits, AFragmentedMessageFitsItsOwnSizeExactly) {
  const Wire capability(40000, 0x5a);
  const ngap::UeRadioCapabilityInfoIndication message = {.ue_radio_capability = capability};
  const Wire expected = octets(hex_of(message));
  for (std::size_t size = expected.size() - 40; size <= expected.size(); ++size) {
    Wire buffer(size);
    const Result<Bytes> wire = encode(message, buffer);
    EXPECT_EQ(wire && *wire == Bytes(expected), size == expected.size()) << size;
  }
}

TEST(Limits, ATooSmallArenaIsAnErrorAndNeverAPartialValue) {
  RandomValues random(3);
  for (Specimen specimen : specimens(1, 120)) {
    // Side records and findings need room too.
    if (random.up_to(1) == 0) specimen.wire = damaged(specimen.wire, random);
    const Reading whole(*specimen.type, specimen.wire, complete);
    for (std::size_t size = 0; whole; size += Arena::alignment) {
      std::vector<std::byte> memory(size);
      Arena arena(memory);
      const auto value = decode(*specimen.type, specimen.wire, arena, complete);
      if (value) {
        ASSERT_TRUE(reflect::equal(reflect::ref(*value), reflect::ref(whole.value())));
        ASSERT_EQ(value.findings().size(), whole.findings().size());
        break;
      }
      ASSERT_EQ(value.error().code(), ErrorCode::arena_exhausted) << to_hex(specimen.wire);
    }
  }
}

TEST(Heap, IsNotTouchedByDecodingOrEncoding) {
  RandomValues random(4);
  std::vector<Specimen> all = specimens(1, 50000);
  for (std::size_t i = all.size(); i-- > 0;) {
    all.push_back({all[i].type, damaged(all[i].wire, random)});
  }
  const std::size_t at_first = heap_allocations();
  std::vector<std::byte> memory(std::size_t{4} << 20);
  Wire buffer(std::size_t{1} << 20);
  const std::size_t before = heap_allocations();
  ASSERT_EQ(before, at_first + 2) << "allocations are not being counted";

  std::size_t encoded = 0;
  for (const Specimen& specimen : all) {
    for (const bool tables_only : {false, true}) {
      Arena arena(memory);
      const auto value = decode(*specimen.type, specimen.wire, arena,
                                {.nested = true, .tables_only = tables_only});
      if (value && encode(*value, buffer, {.tables_only = tables_only})) ++encoded;
    }
  }
  EXPECT_EQ(heap_allocations(), before);
  EXPECT_GT(encoded, all.size());
}

}  // namespace
}  // namespace n1n2::test
