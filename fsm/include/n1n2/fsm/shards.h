// Several machines of one role that are one network function to their peers.
//
// Each identifier that a shard gives out ends in a slot that the shard owns, and each SUPI has a
// slot too, so a role's router finds the shard for an input from the input alone. What concerns no
// UE goes to all shards, and only the first answers it. Shards talk to each other by `Forward`.
//
//   const fsm::Destination to = router.route(input);
//   for (std::uint8_t shard = 0; shard < count; ++shard)
//     if (to.includes(shard)) queues[shard].push(input);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/fsm/io.h>

namespace n1n2::fsm {

using Slot = std::uint8_t;
inline constexpr std::size_t slot_count = 128;

constexpr Slot slot_of(std::uint64_t id) { return static_cast<Slot>(id % slot_count); }
/// The same in every release and on every processor.
Slot slot_of(const Supi& supi);

inline std::uint8_t owner_of(const Shard& shard, Slot slot) {
  return shard.owners.empty() ? static_cast<std::uint8_t>(slot % shard.count) : shard.owners[slot];
}
inline bool owns(const Shard& shard, Slot slot) { return owner_of(shard, slot) == shard.index; }
/// Whether it is the one that answers, and reports, what all shards are given.
inline bool is_first(const Shard& shard) { return shard.index == 0; }

/// Fails unless the index and each owner is one of the shards, and every shard owns a slot.
Status check(const Shard& shard);

struct Destination {
  /// None for all of them.
  Opt<std::uint8_t> shard{};

  bool includes(std::uint8_t index) const { return shard.value_or(index) == index; }

  friend bool operator==(const Destination&, const Destination&) = default;
};

}  // namespace n1n2::fsm
