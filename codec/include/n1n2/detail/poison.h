// Tells AddressSanitizer which parts of an arena or a pool are not in use.
//
// Inline code on both sides of a library's boundary must agree on this, so it is done only where
// all is built with N1N2_POISON, as for fuzzing.
#pragma once

#include <cstddef>

#ifdef N1N2_POISON
#include <sanitizer/asan_interface.h>
#endif

namespace n1n2::detail {

#ifdef N1N2_POISON
inline constexpr bool poisons = true;
inline void poison(const void* memory, std::size_t size) {
  ASAN_POISON_MEMORY_REGION(memory, size);
}
inline void unpoison(const void* memory, std::size_t size) {
  ASAN_UNPOISON_MEMORY_REGION(memory, size);
}
#else
inline constexpr bool poisons = false;
inline void poison(const void* /*memory*/, std::size_t /*size*/) {}
inline void unpoison(const void* /*memory*/, std::size_t /*size*/) {}
#endif

}  // namespace n1n2::detail
