#include <algorithm>
#include <cstdlib>
#include <memory>
#include <utility>

#include <n1n2/core/arena.h>

namespace n1n2 {
namespace {

constexpr std::size_t round_down(std::size_t size) { return size & ~(Arena::alignment - 1); }

/// Somewhere for an arena with no memory to point, so that an allocation of nothing is not null.
std::byte* nowhere() {
  alignas(Arena::alignment) static constexpr std::byte place[1] = {};
  return const_cast<std::byte*>(place);
}

}  // namespace

Arena::Arena(std::span<std::byte> memory) : Arena(nowhere(), 0, nullptr) {
  void* start = memory.data();
  std::size_t size = memory.size();
  if (std::align(alignment, alignment, start, size) == nullptr) return;
  begin_ = next_ = static_cast<std::byte*>(start);
  end_ = begin_ + round_down(size);
}

void* Arena::allocate_elsewhere(std::size_t size) {
  const std::span<std::byte> block = grow_ != nullptr ? grow_(*this, size) : std::span<std::byte>();
  if (block.empty()) {
    exhausted_ = true;
    return nullptr;
  }
  begin_ = block.data();
  next_ = begin_ + round_down(size + alignment - 1);
  end_ = begin_ + block.size();
  if constexpr (detail::poisons) {
    detail::poison(block.data(), block.size());
    guard(begin_, size);
  }
  return begin_;
}

void Arena::guard(std::byte* memory, std::size_t size) {
  if (grow_ == nullptr) return;
  detail::unpoison(memory, size);
  // A poisoned gap, so that an overrun does not land in the next allocation.
  if (next_ != end_) next_ += alignment;
}

void Arena::poison_from(std::byte* first) {
  if (grow_ != nullptr && first < next_) detail::poison(first, next_ - first);
}

struct HeapArena::Block {
  Block* older;
  std::size_t size;
};

HeapArena::HeapArena(std::size_t cap_bytes) : Arena(nowhere(), 0, grow), cap_bytes_(cap_bytes) {}

HeapArena::~HeapArena() {
  free_older_blocks();
  std::free(newest_);
}

void HeapArena::free_older_blocks() {
  if (newest_ == nullptr) return;
  for (Block* block = std::exchange(newest_->older, nullptr); block != nullptr;) {
    std::free(std::exchange(block, block->older));
  }
  held_bytes_ = newest_->size;
  has_older_blocks_ = false;
}

std::span<std::byte> HeapArena::grow(Arena& arena, std::size_t size) {
  constexpr std::size_t first_block_bytes = 1024;
  auto& self = static_cast<HeapArena&>(arena);
  const std::size_t room = round_down(self.cap_bytes_ - self.held_bytes_);
  if (size > room) return {};
  const std::size_t doubled =
      std::clamp(self.held_bytes_ * 2, std::min(first_block_bytes, room), room);
  const std::size_t block_size = std::max(doubled, round_down(size + alignment - 1));
  void* memory = std::malloc(sizeof(Block) + block_size);
  if (memory == nullptr) return {};
  self.has_older_blocks_ = self.newest_ != nullptr;
  self.newest_ = new (memory) Block{.older = self.newest_, .size = block_size};
  self.held_bytes_ += block_size;
  return {static_cast<std::byte*>(memory) + sizeof(Block), block_size};
}

}  // namespace n1n2
