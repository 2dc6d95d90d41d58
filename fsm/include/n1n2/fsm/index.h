// A hash table from numbers to pointers or numbers, for what a machine has one of for each UE.
//
// It never stalls. It grows by splitting one small segment at a time (extendible hashing), and
// erasing leaves no tombstone to be swept up later. It keeps its memory, so a steady load allocates
// nothing. A lookup touches one cache line of the table. One thread uses an index at a time.
// This header is for those who write roles and features, and may change in any release.
//
//   by_tmsi.set(tmsi, &ue);
//   if (Ue* ue = by_tmsi.get(tmsi)) serve(*ue);
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include <absl/hash/hash.h>

#include <n1n2/core/identity.h>

namespace n1n2::fsm {

/// A number that no other SUPI has, below 2^51: its digits after a 1.
inline std::uint64_t key_of(const Supi& supi) {
  std::uint64_t key = 1;
  for (const char digit : supi.digits()) key = key * 10 + static_cast<unsigned>(digit - '0');
  return key;
}

/// A value of zero or null stands for none.
template <class Value>
class Index {
 public:
  Index() = default;
  Index(Index&& other) noexcept
      : segments_(std::move(other.segments_)),
        routes_(std::move(other.routes_)),
        depth_(std::exchange(other.depth_, 0)),
        size_(std::exchange(other.size_, 0)) {}

  std::size_t size() const { return size_; }
  bool contains(std::uint64_t key) const { return get(key) != Value{}; }

  Value get(std::uint64_t key) const {
    if (size_ == 0) return {};
    const std::uint64_t hash = hash_of(key);
    return probe(route_of(hash), hash, key).value;
  }

  void set(std::uint64_t key, Value value) {
    if (value == Value{}) return erase(key);
    if (routes_.empty()) routes_.push_back(add_segment(min_slots, 0));
    const std::uint64_t hash = hash_of(key);
    while (is_full(route_of(hash))) grow(hash);
    const Route& route = route_of(hash);
    Slot& slot = probe(route, hash, key);
    if (slot.value == Value{}) {
      ++segments_[route.segment].size;
      ++size_;
    }
    slot = {key, value};
  }

  void erase(std::uint64_t key) {
    if (size_ == 0) return;
    const std::uint64_t hash = hash_of(key);
    const Route route = route_of(hash);
    auto hole = static_cast<std::size_t>(&probe(route, hash, key) - route.slots);
    if (route.slots[hole].value == Value{}) return;
    --segments_[route.segment].size;
    --size_;
    // An entry moves back into the hole if a probe for it would otherwise stop there.
    for (std::size_t at = (hole + 1) & route.mask; route.slots[at].value != Value{};
         at = (at + 1) & route.mask) {
      if (((at - hash_of(route.slots[at].key)) & route.mask) < ((at - hole) & route.mask)) continue;
      route.slots[hole] = route.slots[at];
      hole = at;
    }
    route.slots[hole].value = {};
  }

  /// Calls `visit(key, value)` for each entry, in an order that must not reach an output.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (const Segment& segment : segments_) {
      for (const Slot& slot : segment.slots) {
        if (slot.value != Value{}) visit(slot.key, slot.value);
      }
    }
  }

 private:
  static constexpr std::size_t min_slots = 8;
  /// Bounds the work of one `set`.
  static constexpr std::size_t max_slots = 1024;

  struct Slot {
    std::uint64_t key{};
    Value value{};
  };
  /// Holds the keys whose hashes begin with the same `depth` bits, by linear probing.
  struct Segment {
    std::vector<Slot> slots;
    std::uint32_t size{};
    std::uint32_t depth{};
  };
  /// All that a lookup needs of a segment.
  struct Route {
    Slot* slots{};
    std::uint32_t mask{};
    std::uint32_t segment{};
  };

  // Abseil seeds it anew in each process, so a peer cannot choose identifiers that collide.
  static std::uint64_t hash_of(std::uint64_t key) { return absl::Hash<std::uint64_t>()(key); }

  std::size_t place_of(std::uint64_t hash) const { return hash >> 1 >> (63 - depth_); }
  const Route& route_of(std::uint64_t hash) const { return routes_[place_of(hash)]; }
  bool is_full(const Route& route) const {
    return segments_[route.segment].size > route.mask - route.mask / 4 - 1;
  }

  /// The key's slot, or the empty one where it belongs.
  static Slot& probe(const Route& route, std::uint64_t hash, std::uint64_t key) {
    std::size_t at = hash & route.mask;
    while (route.slots[at].key != key && route.slots[at].value != Value{})
      at = (at + 1) & route.mask;
    return route.slots[at];
  }

  Route add_segment(std::size_t slots, std::uint32_t depth) {
    Segment& segment = segments_.emplace_back(Segment{std::vector<Slot>(slots), 0, depth});
    return {segment.slots.data(), static_cast<std::uint32_t>(slots - 1),
            static_cast<std::uint32_t>(segments_.size() - 1)};
  }

  /// Splits the segment that `hash` leads to, or doubles one that is small.
  [[gnu::noinline]] void grow(std::uint64_t hash) {
    const std::uint32_t number = route_of(hash).segment;
    const Segment old = std::move(segments_[number]);
    // Hashes that no split tells apart must not double the routes for ever.
    const bool splits =
        old.slots.size() >= max_slots && (old.depth < depth_ || routes_.size() <= size_ / 16);
    if (splits && old.depth == depth_) double_routes();

    const std::size_t slots = splits ? old.slots.size() : 2 * old.slots.size();
    const std::uint32_t depth = old.depth + (splits ? 1 : 0);
    segments_[number] = {std::vector<Slot>(slots), 0, depth};
    const std::size_t count = std::size_t{1} << (depth_ - old.depth);
    Route* const first = &routes_[place_of(hash) & ~(count - 1)];
    std::fill_n(
        first, count,
        Route{segments_[number].slots.data(), static_cast<std::uint32_t>(slots - 1), number});
    if (splits) std::fill_n(first + count / 2, count / 2, add_segment(slots, depth));

    for (const Slot& slot : old.slots) {
      if (slot.value == Value{}) continue;
      const std::uint64_t its_hash = hash_of(slot.key);
      const Route& route = route_of(its_hash);
      probe(route, its_hash, slot.key) = slot;
      ++segments_[route.segment].size;
    }
  }

  void double_routes() {
    routes_.resize(2 * routes_.size());
    for (std::size_t place = routes_.size(); place-- > 0;) routes_[place] = routes_[place / 2];
    ++depth_;
  }

  std::vector<Segment> segments_;
  /// One for each value of a hash's first `depth_` bits.
  std::vector<Route> routes_;
  std::uint32_t depth_ = 0;
  std::size_t size_ = 0;
};

}  // namespace n1n2::fsm
