#include <bitset>

#include <n1n2/fsm/shards.h>

namespace n1n2::fsm {

Slot slot_of(const Supi& supi) {
  std::uint64_t number = 0;
  for (const char digit : supi.digits()) number = number * 10 + static_cast<unsigned>(digit - '0');
  // Fibonacci hashing spreads a run of IMSIs evenly, whatever its stride.
  return static_cast<Slot>(number * 0x9e3779b97f4a7c15 >> 57);
}

Status check(const Shard& shard) {
  const auto wrong = [](const char* setting, const char* reason) -> Status {
    return Error(ErrorCode::invalid_argument, reason).inside(setting).inside("shard");
  };
  if (shard.index >= shard.count) return wrong("index", "it must be below the count");
  if (shard.count > slot_count) return wrong("count", "there are only 128 slots");
  if (shard.owners.empty()) return {};
  if (shard.owners.size() != slot_count) return wrong("owners", "it needs all 128 slots, or none");
  std::bitset<slot_count> owning;
  for (const std::uint8_t owner : shard.owners) {
    if (owner >= shard.count) return wrong("owners", "each must be below the count");
    owning.set(owner);
  }
  return owning.count() == shard.count ? Status() : wrong("owners", "each shard needs a slot");
}

}  // namespace n1n2::fsm
