// Arenas, pools, session sets, identities and errors.
#include <random>

#include <n1n2/core.h>
#include <n1n2/specimen/messages.h>

#include "support/data.h"
#include "support/heap.h"

namespace n1n2::test {
namespace {

template <class Range>
auto as_vector(const Range& range) {
  return std::vector(range.begin(), range.end());
}

TEST(Arena, AlignsWithinMemoryThatIsNot) {
  alignas(8) std::byte memory[32];
  Arena arena({memory + 1, 30});
  EXPECT_EQ(arena.allocate(1), memory + 8);
  EXPECT_EQ(arena.allocate(8), memory + 16);
  EXPECT_FALSE(arena.exhausted());
  EXPECT_EQ(arena.allocate(1), nullptr);
  EXPECT_TRUE(arena.exhausted());
  arena.reset();
  EXPECT_FALSE(arena.exhausted());
  EXPECT_EQ(arena.allocate(16), memory + 8);
}

TEST(Arena, RewindsToAMark) {
  InlineArena<64> arena;
  const Text kept = arena.copy_text("kept");
  const Arena::Mark mark = arena.mark();
  void* first = arena.allocate(40);
  arena.rewind(mark);
  EXPECT_EQ(arena.allocate(40), first);
  EXPECT_EQ(kept, "kept");
}

TEST(Arena, RefusesACountThatWouldWrap) {
  InlineArena<64> arena;
  EXPECT_TRUE(arena.make_list<std::uint64_t>(SIZE_MAX / 8 + 2).empty());
  EXPECT_EQ(arena.allocate(SIZE_MAX), nullptr);
  EXPECT_EQ(HeapArena().allocate(SIZE_MAX), nullptr);
}

TEST(Arena, AListThatHadNoRoomStaysMarked) {
  InlineArena<8> small;
  InlineArena<256> roomy;
  EXPECT_FALSE(small.list<int>({}).overflowed());
  List<int> lost = small.list({1, 2, 3});
  EXPECT_TRUE(lost.overflowed());
  EXPECT_TRUE(lost.empty());
  lost.append(roomy, 4);
  EXPECT_TRUE(lost.overflowed());
  EXPECT_TRUE(lost.edit(roomy).empty());
  EXPECT_TRUE(lost.overflowed());

  List<int> pair = small.list({1, 2});
  pair.append(small, 3);
  EXPECT_TRUE(pair.overflowed());
}

TEST(Arena, OnTheHeapGrowsToItsCapAndKeepsWhatItHandedOut) {
  HeapArena arena(10000);
  std::vector<Bytes> copies;
  for (std::uint8_t i = 0; !arena.exhausted(); ++i) {
    copies.push_back(arena.copy(std::vector<std::uint8_t>(96, i)));
  }
  copies.pop_back();
  EXPECT_LE(copies.size() * 96, 10000U);
  EXPECT_GT(copies.size() * 96, 9000U);
  for (std::size_t i = 0; i < copies.size(); ++i) {
    EXPECT_EQ(as_vector(copies[i]), std::vector<std::uint8_t>(96, static_cast<std::uint8_t>(i)));
  }
}

TEST(Arena, OnTheHeapStopsAllocatingWhenItIsReused) {
  HeapArena arena;
  const auto use = [&] {
    arena.reset();
    const std::size_t before = heap_allocations();
    for (int i = 0; i < 100; ++i) arena.allocate(500);
    return heap_allocations() - before;
  };
  EXPECT_GT(use(), 0U);
  use();
  EXPECT_EQ(use(), 0U);
}

TEST(Pool, ReusesAFreedBlockAndMakesItEmpty) {
  Pool pool;
  Handle<Tai> handle;
  EXPECT_EQ(pool.get(handle), nullptr);
  Tai* first = &pool.make(handle);
  first->tac = 7;
  EXPECT_EQ(pool.make(handle).tac, 7U);
  pool.free(handle);
  EXPECT_FALSE(handle);
  EXPECT_EQ(pool.bytes_in_use(), 0U);
  EXPECT_EQ(&pool.make(handle), first);
  EXPECT_EQ(*first, Tai{});
}

TEST(Pool, HoldsItsLargestBlockWithoutMovingOthers) {
  Pool pool;
  Handle<Tai> handle;
  const Tai* address = &pool.make(handle);
  const std::vector<std::uint8_t> largest(Pool::max_block_bytes, 0x5a);
  PooledBytes lists[5];
  for (PooledBytes& list : lists) pool.assign(list, largest);
  for (const PooledBytes list : lists) EXPECT_TRUE(as_vector(pool.get(list)) == largest);
  EXPECT_EQ(pool.get(handle), address);
}

TEST(Pool, GivesEverySizeABlockOfItsOwnThatWastesLittle) {
  Pool pool;
  for (std::size_t size = 1; size <= Pool::max_block_bytes; size += size < 2100 ? 1 : 509) {
    const std::uint32_t first = pool.allocate(size);
    ASSERT_GE(pool.bytes_in_use(), size);
    ASSERT_LE(pool.bytes_in_use(), size <= 1024 ? size + 7 : size + size / 4);
    const std::uint32_t second = pool.allocate(size);
    const auto [low, high] = std::minmax(first, second);
    ASSERT_GE(8 * std::size_t{high - low}, size);
    pool.deallocate(first, size);
    pool.deallocate(second, size);
  }
}

TEST(Pool, AssignsAListAPartOfItself) {
  Pool pool;
  Pooled<int> list;
  pool.assign(list, std::vector{1, 2, 3, 4, 5, 6});
  pool.assign(list, pool.get(list).first(2));
  EXPECT_EQ(as_vector(pool.get(list)), (std::vector{1, 2}));
}

TEST(Pool, ListsBehaveAsVectorsDo) {
  std::mt19937 random(5);
  Pool pool;
  Pooled<std::uint32_t> lists[8];
  std::vector<std::uint32_t> models[8];
  for (std::uint32_t step = 0; step < 5000; ++step) {
    const std::size_t which = random() % std::size(lists);
    std::vector<std::uint32_t>& model = models[which];
    if (random() % 50 == 0) {
      model.assign(random() % 300, step);
      pool.assign(lists[which], model);
    } else if (!model.empty() && random() % 2 == 0) {
      const std::size_t index = random() % model.size();
      model.erase(model.begin() + static_cast<std::ptrdiff_t>(index));
      pool.erase(lists[which], index);
    } else {
      model.push_back(pool.push_back(lists[which], step));
    }
    ASSERT_EQ(as_vector(pool.get(lists[which])), model) << "at step " << step;
  }
  for (auto& list : lists) pool.free(list);
  EXPECT_EQ(pool.bytes_in_use(), 0U);
}

TEST(SessionSet, ABitmapCountsFromZeroOrOne) {
  using First = SessionSet::FirstId;
  constexpr std::uint64_t bitmap = 0b1001000000101101;
  const SessionSet from_zero = {0, 2, 3, 5, 12, 15};
  const SessionSet from_one = {1, 3, 4, 6, 13, 16};
  EXPECT_EQ(SessionSet::from_bitmap(bitmap), from_zero);
  EXPECT_EQ(SessionSet::from_bitmap(bitmap, First::one), from_one);
  EXPECT_EQ(*from_zero.to_bitmap(16), bitmap);
  EXPECT_EQ(*from_one.to_bitmap(16, First::one), bitmap);
  EXPECT_EQ(SessionSet::from_bitmap(1ULL << 63, First::one), SessionSet{64});
  EXPECT_EQ(*SessionSet{64}.to_bitmap(64, First::one), 1ULL << 63);
}

// TS 24.501 §9.11.3.44.
TEST(SessionSet, AnIdThatACarrierCannotHoldIsAnError) {
  EXPECT_EQ(SessionSet{16}.to_bitmap(16).error().code(), ErrorCode::out_of_range);
  EXPECT_FALSE(SessionSet{0}.to_bitmap(16, SessionSet::FirstId::one));
  EXPECT_FALSE(SessionSet{}.to_bitmap(65));
  EXPECT_EQ(*(SessionSet{1, 15}).to_psi_bitmap(), 0x8002);
  for (const std::uint8_t id : SessionSet{0, 16, 64, 255})
    EXPECT_FALSE(SessionSet{id}.to_psi_bitmap());
  EXPECT_EQ(SessionSet::from_psi_bitmap(0x0003), SessionSet{1});
  EXPECT_FALSE(SessionSet::from_ids(std::vector{1, 256}));
  EXPECT_FALSE(SessionSet::from_ids(std::vector{-1}));
}

TEST(SessionSet, CombinesAndIteratesInOrder) {
  const SessionSet wanted = {1, 2, 3, 4};
  const SessionSet active = {255, 2, 4, 63, 64};
  EXPECT_EQ(to_string(wanted | active), "{1,2,3,4,63,64,255}");
  EXPECT_EQ(to_string(wanted & active), "{2,4}");
  EXPECT_EQ(to_string(active - wanted), "{63,64,255}");
  EXPECT_EQ(active.size(), 5U);
  EXPECT_TRUE((wanted - wanted).empty());
}

TEST(SessionSet, ParsesWhatPeopleType) {
  EXPECT_EQ(*SessionSet::parse("5, 1,2"), (SessionSet{1, 2, 5}));
  EXPECT_EQ(*SessionSet::parse("{255}"), SessionSet{255});
  EXPECT_TRUE(SessionSet::parse("")->empty());
  for (const char* text : {"256", "-1", "1-3", "1;2", "{"}) EXPECT_FALSE(SessionSet::parse(text));
}

// TS 24.008 §10.5.1.3.
TEST(Identity, APlmnHasTheOctetsOfNas) {
  EXPECT_EQ(to_hex(Plmn::parse("310-410")->octets), "130014");
  EXPECT_EQ(to_hex(Plmn::parse("00101")->octets), "00f110");
  EXPECT_NE(*Plmn::parse("001-01"), *Plmn::parse("001-001"));
  EXPECT_EQ(Plmn::parse("310/410")->mnc(), "410");
  for (const char* text : {"", "31", "3104", "310-4100", "31a-41"}) EXPECT_FALSE(Plmn::parse(text));
  const Plmn nonsense = {{0x1a, 0xf0, 0x14}};
  EXPECT_FALSE(nonsense.is_valid());
  EXPECT_EQ(to_string(nonsense), "a1041");
}

TEST(Identity, ASupiKeepsItsLeadingZeros) {
  EXPECT_EQ(to_string(*Supi::parse("001010000000001")), "imsi-001010000000001");
  EXPECT_EQ(*Supi::parse("imsi-001011"), *Supi::parse("001011"));
  EXPECT_LT(*Supi::parse("001011"), *Supi::parse("001012"));
  for (const char* text : {"00101", "0010100000000001", "00101x"}) EXPECT_FALSE(Supi::parse(text));
}

// TS 23.003 §9.1.
TEST(Identity, ADnnIsLabelsAfterTheirLengths) {
  EXPECT_EQ(to_hex(Dnn::parse("a.bc")->labels()), "0161026263");
  EXPECT_EQ(to_string(*Dnn::from_labels(octets("0161026263"))), "a.bc");
  EXPECT_EQ(*Dnn::parse("Internet"), *Dnn::parse("internet"));
  EXPECT_EQ(to_string(Dnn()), "");
  const std::string label(63, 'a');
  EXPECT_OK(Dnn::parse(label + "." + std::string(35, 'b')));
  EXPECT_FALSE(Dnn::parse(label + "." + std::string(36, 'b')));
  EXPECT_FALSE(Dnn::parse(label + "a"));
  for (const char* text : {"", ".a", "a.", "a..b"}) EXPECT_FALSE(Dnn::parse(text));
  EXPECT_FALSE(Dnn::from_labels(octets("0261")));
}

TEST(Identity, ATransportAddressHasEitherFamilyOrBoth) {
  InlineArena<64> arena;
  EXPECT_EQ(TransportAddress::parse("192.0.2.1")->to_bits(arena), Bits::of(0xc0000201, 32));
  EXPECT_EQ(TransportAddress::parse("2001:db8::1")->to_bits(arena).size_bits(), 128U);
  EXPECT_EQ(to_string(*TransportAddress::parse("192.0.2.1,2001:DB8:0::1")),
            "192.0.2.1,2001:db8::1");
  EXPECT_FALSE(TransportAddress::parse("2001:db8::1,192.0.2.1"));
  EXPECT_FALSE(TransportAddress::from_bits(Bits::of(1, 33)));
}

TEST(Bits, IgnoreWhatLiesPastTheirEnd) {
  const auto ones = octets("ffffffffffffffffff");
  const auto fewer = octets("fffffffffffffffffc");
  EXPECT_EQ(Bits::leading(ones, 10), Bits::of(0x3ff, 10));
  EXPECT_EQ(Bits::leading(ones, 70), Bits::leading(fewer, 70));
  EXPECT_NE(Bits::leading(ones, 71), Bits::leading(fewer, 71));
  EXPECT_NE(Bits::of(1, 22), Bits::of(1, 24));
  EXPECT_TRUE(Bits::of(1, 22)[21]);
}

TEST(SmallList, RefusesMoreThanItsCapacity) {
  auto list = SmallList<int, 2>::of({1});
  EXPECT_TRUE(list.push_back(2));
  EXPECT_FALSE(list.push_back(3));
  EXPECT_FALSE(list.assign(std::vector{7, 8, 9}));
  list.erase(0);
  EXPECT_EQ(list, (SmallList<int, 2>::of({2})));
}

TEST(Error, BuildsItsPathOutwards) {
  Error error(ErrorCode::truncated, nullptr, 208);
  error.inside("tac").inside_element(3).inside("areas").inside("Paging");
  EXPECT_EQ(error.message(), "Paging.areas[3].tac: the input ends early, at bit 208");
  EXPECT_EQ(Error(ErrorCode::not_found, "no such UE").message(), "no such UE");
}

TEST(Error, ATooDeepPathLosesItsOutermostSteps) {
  Error error(ErrorCode::malformed);
  std::string kept;
  for (std::size_t i = 0; i < Error::max_path_steps; ++i) {
    error.inside("a");
    kept += ".a";
  }
  EXPECT_EQ(error.inside_element(1).inside("lost").path(), ".." + kept);
}

TEST(Result, OwnsEitherSideThroughCopiesAndAssignments) {
  const std::string text(100, 'x');
  Result<std::string> result = text;
  const Result<std::string> copy = result;
  result = Error(ErrorCode::replayed);
  EXPECT_EQ(result.error().code(), ErrorCode::replayed);
  EXPECT_EQ(result.value_or("none"), "none");
  result = copy;
  EXPECT_EQ(*result, text);
}

TEST(Codec, ATypeWithNoEncodingSaysSo) {
  InlineArena<64> arena;
  Octets<8> buffer{};
  EXPECT_EQ(encode(specimen::Note{}, buffer).error().code(), ErrorCode::unsupported);
  EXPECT_EQ(decode<specimen::Note>(buffer, arena).error().code(), ErrorCode::unsupported);
}

}  // namespace
}  // namespace n1n2::test
