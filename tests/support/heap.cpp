#include "heap.h"

#include <atomic>

#if defined(__SANITIZE_ADDRESS__)
#define N1N2_SANITIZED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define N1N2_SANITIZED
#endif
#endif

namespace {
std::atomic<std::size_t> allocations;
}

// NOLINTBEGIN(bugprone-reserved-identifier): the names are those of the allocators.
extern "C" {
#ifdef N1N2_SANITIZED
void __sanitizer_malloc_hook(const volatile void*, std::size_t) { ++allocations; }
#else
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void* __libc_realloc(void* memory, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept { return ++allocations, __libc_malloc(size); }
void* calloc(std::size_t nmemb, std::size_t size) noexcept {
  return ++allocations, __libc_calloc(nmemb, size);
}
void* realloc(void* ptr, std::size_t size) noexcept {
  return ++allocations, __libc_realloc(ptr, size);
}
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return ++allocations, __libc_memalign(alignment, size);
}
#endif
}
// NOLINTEND(bugprone-reserved-identifier)

std::size_t n1n2::test::heap_allocations() { return allocations; }
