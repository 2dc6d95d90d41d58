// The worst inputs cost a decoder no more than their size times a constant, and never more than
// its arena. Work is counted in the interpreters' basic blocks, and memory in octets asked for.
#include <algorithm>
#include <iostream>
#include <memory>
#include <set>

#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/s1ap.h>

#include "shapes.h"
#include "support/data.h"
#include "support/heap.h"

namespace {
std::int64_t blocks_run = 0;
}

// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming): the compiler's name.
extern "C" void __sanitizer_cov_trace_pc() { ++blocks_run; }

namespace n1n2::test {
namespace {

using reflect::Protocol;

/// docs/codec.md states these.
constexpr std::int64_t most_memory_per_octet = 1000;
constexpr std::int64_t most_blocks_per_octet = 1000;

constexpr const Protocol* protocols[] = {&ngap::protocol,   &nas5gs::protocol, &s1ap::protocol,
                                         &naseps::protocol, &gtpv2::protocol,  &pfcp::protocol};
constexpr Registry registry = {.protocols = protocols};
constexpr DecodeOptions everything = {
    .nested = true, .allow_missing = true, .null_ciphering = true, .registry = &registry};

/// Gives each allocation a block of its own, so that those which are taken back count too. That
/// bounds what is cleared and copied, which no count of blocks sees.
class CountingArena : public Arena {
 public:
  CountingArena() : Arena(memory(), 0, grow) {}
  std::size_t asked() const { return asked_; }

 private:
  static constexpr std::size_t capacity = 1024 * megabyte;

  static std::byte* memory() {
    static const auto untouched = std::make_unique_for_overwrite<std::byte[]>(capacity);
    return untouched.get();
  }

  static std::span<std::byte> grow(Arena& arena, std::size_t size) {
    std::size_t& asked = static_cast<CountingArena&>(arena).asked_;
    size = (size + alignment - 1) / alignment * alignment;
    asked += size;
    return asked <= capacity ? std::span(memory() + asked - size, size) : std::span<std::byte>();
  }

  std::size_t asked_ = 0;
};

struct Cost {
  std::int64_t octets = 0;
  std::int64_t blocks = 0;
  std::int64_t memory = 0;
};

void add_cost(const Protocol& protocol, const Wire& wire, Cost& cost) {
  CountingArena arena;
  const std::int64_t before = blocks_run;
  static_cast<void>(decode(*protocol.pdu, wire, arena, everything));
  cost.octets += std::ssize(wire);
  cost.blocks += blocks_run - before;
  cost.memory += static_cast<std::int64_t>(arena.asked());
}

/// Of messages of this size, until they add up to `total` octets.
Cost cost_of(const Protocol& protocol, const Shape& shape, std::size_t size,
             std::size_t total = 1) {
  const Wire wire = shape.make(size);
  Cost cost;
  while (cost.octets < static_cast<std::int64_t>(total)) add_cost(protocol, wire, cost);
  return cost;
}

/// By trying each at small sizes: the one with the most work, the one with the most memory, and
/// the one whose work bends upward most.
std::set<const Shape*> worst_of(const Protocol& protocol, const ShapeFamily& family) {
  constexpr std::size_t step = 128;
  std::pair<std::int64_t, const Shape*> worst[3] = {};
  for (const Shape& shape : family.shapes) {
    const Cost small = cost_of(protocol, shape, step);
    const Cost middle = cost_of(protocol, shape, 2 * step);
    const Cost large = cost_of(protocol, shape, 4 * step);
    const std::int64_t bend = large.blocks - 3 * middle.blocks + 2 * small.blocks;
    const std::int64_t scores[] = {large.blocks, large.memory, bend};
    for (std::size_t i = 0; i < std::size(scores); ++i) {
      if (scores[i] > worst[i].first) worst[i] = {scores[i], &shape};
    }
  }
  std::set<const Shape*> shapes = {worst[0].second, worst[1].second, worst[2].second};
  shapes.erase(nullptr);
  return shapes;
}

void expect_a_small_arena_to_stop_it(const Protocol& protocol, const Wire& wire,
                                     const Cost& whole) {
  InlineArena<4096> arena;
  const std::size_t allocations = heap_allocations();
  const Decoded<AnyValue> decoded = decode(*protocol.pdu, wire, arena, everything);
  EXPECT_EQ(heap_allocations(), allocations);
  if (whole.memory < whole.octets) return;
  ASSERT_FALSE(decoded);
  EXPECT_EQ(decoded.error().code(), ErrorCode::arena_exhausted) << decoded.error();
}

/// Returns the blocks that a megabyte took.
std::int64_t expect_linear_cost(const Protocol& protocol, const Shape& shape) {
  const Cost part = cost_of(protocol, shape, shape.largest_size / 16);
  const Cost whole = cost_of(protocol, shape, shape.largest_size, megabyte);
  const Cost small = cost_of(protocol, shape, 512, megabyte / 16);
  std::cout << shape.name << ": " << whole.blocks / whole.octets << " blocks and "
            << whole.memory / whole.octets << " octets of memory an octet; in short messages "
            << small.blocks / small.octets << " and " << small.memory / small.octets << "\n";
  // Sixteen times the size, with a margin for an array that has just doubled and for fragments.
  EXPECT_LE(whole.blocks / whole.octets, part.blocks / part.octets * 5 / 4 + 1);
  EXPECT_LE(whole.memory / whole.octets, part.memory / part.octets * 2 + 4);
  for (const Cost& cost : {small, part, whole}) {
    EXPECT_LE(cost.blocks, most_blocks_per_octet * cost.octets);
    EXPECT_LE(cost.memory, most_memory_per_octet * cost.octets);
  }
  expect_a_small_arena_to_stop_it(protocol, shape.make(shape.largest_size), whole);
  return whole.blocks;
}

void expect_limits(const Protocol& protocol) {
  std::int64_t most_blocks = 0;
  for (const ShapeFamily& family : shapes_of(protocol)) {
    const std::set<const Shape*> worst = worst_of(protocol, family);
    EXPECT_FALSE(worst.empty()) << family.name;
    for (const Shape* shape : worst) {
      SCOPED_TRACE(family.name + ", " + shape->name);
      std::cout << family.name << ", ";
      most_blocks = std::max(most_blocks, expect_linear_cost(protocol, *shape));
    }
  }
  // Or nothing was counted, or every input failed at its start.
  EXPECT_GT(most_blocks, static_cast<std::int64_t>(5 * megabyte));
}

TEST(WorstInput, Ngap) { expect_limits(ngap::protocol); }
TEST(WorstInput, S1ap) { expect_limits(s1ap::protocol); }
TEST(WorstInput, Nas5gs) { expect_limits(nas5gs::protocol); }
TEST(WorstInput, NasEps) { expect_limits(naseps::protocol); }
TEST(WorstInput, Gtpv2) { expect_limits(gtpv2::protocol); }
TEST(WorstInput, Pfcp) { expect_limits(pfcp::protocol); }

}  // namespace
}  // namespace n1n2::test
