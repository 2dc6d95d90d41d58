#include "allocator.h"

#include <cstdlib>

#include <private_names.h>

namespace n1n2::asn1c::detail {
namespace {

constinit thread_local std::unordered_set<void*>* tracked = nullptr;

void* track(void* block) {
  if (tracked != nullptr && block != nullptr) tracked->insert(block);
  return block;
}

void* untrack(void* block) {
  if (tracked != nullptr) tracked->erase(block);
  return block;
}

}  // namespace

// What the runtime asks of talloc. It never gives a block a parent, so there is no tree to keep.
// NOLINTBEGIN(bugprone-reserved-identifier): the names are talloc's.
extern "C" {

void* talloc_asn1_ctx = nullptr;

void* talloc_named_const(const void*, std::size_t size, const char*) {
  return track(std::malloc(size));
}
void* _talloc_zero(const void*, std::size_t size, const char*) {
  return track(std::calloc(1, size));
}
void* _talloc_realloc(const void*, void* block, std::size_t size, const char*) {
  return track(std::realloc(untrack(block), size));
}
int _talloc_free(void* block, const char*) {
  std::free(untrack(block));
  return 0;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)

void* allocate(std::size_t size) {
  void* block = std::calloc(1, size);
  if (block == nullptr) std::abort();
  return track(block);
}

Sweeper::Sweeper() { tracked = &blocks_; }

Sweeper::~Sweeper() {
  tracked = nullptr;
  for (void* block : blocks_) std::free(block);
}

}  // namespace n1n2::asn1c::detail
