#include <algorithm>
#include <bit>
#include <cstdlib>

#include <n1n2/core/pool.h>

namespace n1n2 {
namespace {

struct SizeClass {
  std::size_t index;
  std::size_t slots;
};

/// Small blocks fit exactly; larger ones round up to a power of two.
constexpr SizeClass class_of(std::size_t slots) {
  constexpr std::size_t exact_slots = 32;
  if (slots <= exact_slots) return {slots, slots};
  return {exact_slots + std::bit_width((slots - 1) / exact_slots), std::bit_ceil(slots)};
}

}  // namespace

Pool::~Pool() {
  for (std::size_t i = 0; i < chunk_count_; ++i) delete[] chunks_[i];
  delete[] chunks_;
}

std::uint32_t Pool::allocate(std::size_t size) {
  // Going on would hand out memory that overlaps, so this holds in every build.
  if (size == 0 || size > max_block_bytes) std::abort();
  const SizeClass size_class = class_of((size + slot_bytes - 1) / slot_bytes);
  bytes_in_use_ += size_class.slots * slot_bytes;
  std::uint32_t& free_list = free_lists_[size_class.index];
  if (const std::uint32_t slot = free_list; slot != 0) {
    std::memcpy(&free_list, address(slot), sizeof free_list);
    return slot;
  }
  while (next_slot_ + size_class.slots > chunk_count_ * slots_per_chunk) add_chunk();
  const auto slot = static_cast<std::uint32_t>(next_slot_);
  next_slot_ += size_class.slots;
  return slot;
}

std::uint32_t Pool::reallocate(std::uint32_t slot, std::size_t old_size, std::size_t new_size) {
  const SizeClass old_class = class_of((old_size + slot_bytes - 1) / slot_bytes);
  if (old_class.index == class_of((new_size + slot_bytes - 1) / slot_bytes).index) return slot;
  const std::uint32_t new_slot = new_size != 0 ? allocate(new_size) : 0;
  if (old_size == 0) return new_slot;
  if (new_size != 0) std::memcpy(address(new_slot), address(slot), std::min(old_size, new_size));
  std::memcpy(address(slot), &free_lists_[old_class.index], sizeof slot);
  free_lists_[old_class.index] = slot;
  bytes_in_use_ -= old_class.slots * slot_bytes;
  return new_slot;
}

void Pool::add_chunk() {
  static_assert(class_of(slots_per_chunk).index < size_classes);
  // Slots are 32 bits wide, which makes 32 GiB. Past that is out of memory, as for `new`.
  if ((chunk_count_ + 1) * slots_per_chunk > UINT32_MAX) std::abort();
  if (chunk_count_ == 0 || std::has_single_bit(chunk_count_)) {
    auto** longer = new std::byte*[std::max<std::size_t>(chunk_count_ * 2, 1)];
    std::copy_n(chunks_, chunk_count_, longer);
    delete[] chunks_;
    chunks_ = longer;
  }
  chunks_[chunk_count_] = new std::byte[max_block_bytes];
  next_slot_ = std::max<std::size_t>(chunk_count_++ * slots_per_chunk, 1);
}

}  // namespace n1n2
