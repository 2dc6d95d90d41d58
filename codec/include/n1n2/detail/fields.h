// Reaching a member by its table entry, for the interpreters and for reflection.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include <n1n2/core/pool.h>
#include <n1n2/detail/choice.h>
#include <n1n2/reflect/type.h>

namespace n1n2::detail {

/// The layout of every List, of Bytes and of Text.
struct RawView {
  const void* data = nullptr;
  std::size_t size = 0;
};

/// Members are read and written by copying, since their real types are not known here.
template <class T>
T load(const void* base, std::size_t offset = 0) {
  T value;
  // NOLINTNEXTLINE(bugprone-sizeof-expression): a member may be a pointer.
  std::memcpy(static_cast<void*>(&value), static_cast<const std::byte*>(base) + offset, sizeof(T));
  return value;
}
template <class T>
void store(void* base, std::size_t offset, const T& value) {
  // NOLINTNEXTLINE(bugprone-sizeof-expression): a member may be a pointer.
  std::memcpy(static_cast<std::byte*>(base) + offset, static_cast<const void*>(&value), sizeof(T));
}

inline void* advance(void* base, std::size_t offset) {
  return static_cast<std::byte*>(base) + offset;
}
inline const void* advance(const void* base, std::size_t offset) {
  return static_cast<const std::byte*>(base) + offset;
}

/// An integer, enumeration or boolean. Every signed type is 64 bits wide.
inline std::uint64_t load_number(const reflect::Type& type, const void* value) {
  switch (type.size) {
    case 1: return load<std::uint8_t>(value);
    case 2: return load<std::uint16_t>(value);
    case 4: return load<std::uint32_t>(value);
    default: return load<std::uint64_t>(value);
  }
}
inline void store_number(const reflect::Type& type, void* value, std::uint64_t number) {
  switch (type.size) {
    case 1: return store(value, 0, static_cast<std::uint8_t>(number));
    case 2: return store(value, 0, static_cast<std::uint16_t>(number));
    case 4: return store(value, 0, static_cast<std::uint32_t>(number));
    default: return store(value, 0, number);
  }
}

inline void initialise(const reflect::Type& type, void* value) {
  if (type.initial != nullptr) {
    std::memcpy(value, type.initial, type.size);
  } else {
    std::memset(value, 0, type.size);
  }
}

/// A member that is not behind a handle, or null if it is absent.
inline const void* find_member(const reflect::Field& field, const void* record) {
  const void* member = advance(record, field.offset);
  switch (field.storage) {
    case reflect::Storage::optional: return load<bool>(member, field.type->size) ? member : nullptr;
    case reflect::Storage::borrowed: return load<const void*>(member);
    default: return member;
  }
}

/// The side record of a record or a choice, or null.
inline const Extras* extras_of(const reflect::Type& type, const void* value) {
  return type.has_extras ? load<const Extras*>(value, type.extras_offset) : nullptr;
}

/// Whether a mandatory member was missing from the input and has not been set since.
bool stays_unsent(const reflect::Field& field, const void* record, const Extras& extras);

/// Frees the blocks of `pool` that one member reaches.
void release_member(const reflect::Field& field, void* record, Pool& pool);

}  // namespace n1n2::detail
