// What the generated straight-line code of every encoding is made of.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include <n1n2/core/arena.h>
#include <n1n2/detail/fields.h>

#ifdef __OPTIMIZE__
#define N1N2_STRAIGHT_INLINE [[gnu::always_inline]] inline
#else
#define N1N2_STRAIGHT_INLINE inline
#endif

namespace n1n2::detail {

/// Makes an empty T, sixteen bytes at a time: for more than a few of those, g++ would otherwise
/// use a string instruction that is slow to start.
template <class T>
N1N2_STRAIGHT_INLINE T* make_empty(void* memory) {
  static constexpr T empty{};
  constexpr std::size_t step = 16;
#pragma GCC unroll 96
  for (std::size_t at = 0; at < sizeof(T); at += step) {
    std::memcpy(static_cast<std::byte*>(memory) + at,
                reinterpret_cast<const std::byte*>(&empty) + at,
                sizeof(T) - at < step ? sizeof(T) - at : step);
  }
  return static_cast<T*>(memory);
}

/// An empty T in the arena, or null.
template <class T>
N1N2_STRAIGHT_INLINE T* make_whole(Arena& arena, const reflect::Type& type) {
  // Past this size the library's wider stores make up for the call.
  constexpr std::size_t max_inline_bytes = 1536;
  void* memory = arena.allocate(sizeof(T));
  if (memory == nullptr) return nullptr;
  if constexpr (sizeof(T) <= max_inline_bytes) return make_empty<T>(memory);
  initialise(type, memory);
  return static_cast<T*>(memory);
}

template <class T>
N1N2_STRAIGHT_INLINE std::uintptr_t address_in(const Opt<T>& member) {
  if constexpr (Record<T>) return reinterpret_cast<std::uintptr_t>(member.get());
  return 0;
}

/// Tests many optional members with one branch.
template <class... T>
N1N2_STRAIGHT_INLINE bool any_present(const Opt<T>&... members) {
  const auto flags = (0U | ... | static_cast<unsigned>(!Record<T> && members.has_value()));
  return (flags | ... | address_in(members)) != 0;
}

}  // namespace n1n2::detail
