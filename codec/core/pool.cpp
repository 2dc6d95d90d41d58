#include <algorithm>
#include <bit>
#include <cstdlib>

#include <n1n2/core/pool.h>

namespace n1n2 {
namespace {

/// Enough for one UE, of which a host may have thousands. The rest of its slots are never used.
constexpr std::size_t first_chunk_bytes = 4096;

}  // namespace

Pool::~Pool() {
  for (std::size_t i = 0; i < chunk_count_; ++i) delete[] chunks_[i];
  delete[] chunks_;
}

Pool::SizeClass Pool::large_class_of(std::size_t size) {
  // Going on would hand out memory that overlaps, so this holds in every build.
  if (size == 0 || size > max_block_bytes) std::abort();
  static_assert(size_classes ==
                exact_slots + 4 * std::countr_zero(slots_per_chunk / exact_slots) + 1);
  const std::size_t last_slot = (size - 1) / slot_bytes;
  const std::size_t doublings = std::bit_width(last_slot / exact_slots) - 1;
  const std::size_t step = exact_slots / 4 << doublings;
  const std::size_t steps = last_slot / step + 1;
  return {exact_slots + 4 * doublings + steps - 4, steps * step};
}

std::uint32_t Pool::extend(std::size_t slots) {
  const auto end = [this] {
    return chunk_count_ == 1 ? first_chunk_bytes / slot_bytes : chunk_count_ * slots_per_chunk;
  };
  while (next_slot_ + slots > end()) add_chunk();
  const auto slot = static_cast<std::uint32_t>(next_slot_);
  next_slot_ += slots;
  return slot;
}

std::uint32_t Pool::move(std::uint32_t slot, std::size_t old_size, std::size_t new_size) {
  if (class_of(old_size).index == class_of(new_size).index) return slot;
  const std::uint32_t new_slot = allocate(new_size);
  std::memcpy(address(new_slot), address(slot), std::min(old_size, new_size));
  deallocate(slot, old_size);
  return new_slot;
}

void Pool::add_chunk() {
  // Slots are 32 bits wide, which makes 32 GiB. Past that is out of memory, as for `new`.
  if ((chunk_count_ + 1) * slots_per_chunk > UINT32_MAX) std::abort();
  if (chunk_count_ == 0 || std::has_single_bit(chunk_count_)) {
    auto** longer = new std::byte*[std::max<std::size_t>(chunk_count_ * 2, 1)];
    std::copy_n(chunks_, chunk_count_, longer);
    delete[] chunks_;
    chunks_ = longer;
  }
  chunks_[chunk_count_] = new std::byte[chunk_count_ == 0 ? first_chunk_bytes : max_block_bytes];
  next_slot_ = std::max<std::size_t>(chunk_count_++ * slots_per_chunk, 1);
}

}  // namespace n1n2
