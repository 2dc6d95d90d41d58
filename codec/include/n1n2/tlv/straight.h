// What generated straight-line code is made of. The interpreter shares it, so that the two paths
// build the same values. Not for users.
//
// Values borrow the input and the arena. The caller has checked that the octets are there.
//
//   value.tmsi = static_cast<std::uint32_t>(load_big_endian<4>(in + 2));
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/tlv/strings.h>
#include <n1n2/tlv/tables.h>

namespace n1n2::tlv {

template <unsigned Size>
[[gnu::always_inline]] inline std::uint64_t load_big_endian(const std::uint8_t* in) {
  if constexpr (Size == 1) {
    return *in;
  } else {
    constexpr unsigned high = std::bit_ceil(Size) / 2;
    return load_big_endian<high>(in) << 8 * (Size - high) | load_big_endian<Size - high>(in + high);
  }
}

template <unsigned Size>
[[gnu::always_inline]] inline void store_big_endian(std::uint8_t* out, std::uint64_t number) {
  if constexpr (Size > 1) store_big_endian<Size - 1>(out, number >> 8);
  out[Size - 1] = static_cast<std::uint8_t>(number);
}

/// Eight adjacent `bool` members and their octet, whose highest bit is the first of them.
inline void unpack_flags(void* record, std::size_t offset, std::uint8_t octet) {
  constexpr bool little = std::endian::native == std::endian::little;
  const std::uint64_t spread = (octet * 0x8040201008040201u & 0x8080808080808080u) >> 7;
  detail::store(record, offset, little ? spread : __builtin_bswap64(spread));
}
inline std::uint8_t pack_flags(const void* record, std::size_t offset) {
  constexpr bool little = std::endian::native == std::endian::little;
  const auto spread = detail::load<std::uint64_t>(record, offset);
  return static_cast<std::uint8_t>(
      (little ? spread : __builtin_bswap64(spread)) * 0x8040201008040201u >> 56);
}

/// Past 99 if a half is not a digit.
constexpr std::uint64_t from_swapped_decimal(std::uint64_t octet) {
  return octet >> 4 > 9 ? 100 : (octet & 0xf) * 10 + (octet >> 4);
}
constexpr std::uint64_t to_swapped_decimal(std::uint64_t number) {
  return number % 10 << 4 | number / 10;
}

/// These set and get members whose types keep their parts private.
inline void set_view(void* value, const void* data, std::size_t size) {
  detail::store(value, 0, detail::RawView{data, size});
}
inline void set_container(void* value, Bytes bytes) {
  detail::store(value, 0, detail::RawEncoded{bytes.data(), bytes.size(), nullptr});
}
inline void* small_elements(void* value) { return detail::advance(value, 1); }
inline void set_small_size(void* value, std::size_t size) {
  detail::store(value, 0, static_cast<std::uint8_t>(size));
}
inline void set_small(void* value, Bytes bytes) {
  set_small_size(value, bytes.size());
  if (!bytes.empty()) std::memcpy(small_elements(value), bytes.data(), bytes.size());
}
inline Bytes small_bytes(const void* value) {
  const auto* octets = static_cast<const std::uint8_t*>(value);
  return Bytes(octets + 1, octets[0]);
}
inline std::string_view as_text(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// Makes an empty Opt present without clearing its value again.
template <class T>
T& make_present(Opt<T>& member) {
  detail::store(&member, sizeof(T), true);
  return *member;
}

/// Makes an empty choice hold an empty T: the alternative, or a pointer to it.
template <class T>
T& choose(void* choice, std::uint16_t which) {
  detail::store(choice, offsetof(detail::ChoiceHead, which), which);
  return *new (detail::advance(choice, detail::choice_payload_offset)) T{};
}

/// The elements to allocate at first for a list that runs to the end of its contents.
constexpr std::size_t first_capacity(std::size_t most_that_fit, std::uint64_t max, bool fixed) {
  constexpr std::uint64_t usual = 4;
  return std::min<std::uint64_t>(most_that_fit, fixed ? max : std::min(max, usual));
}

/// Moves a full list to a larger place.
[[gnu::noinline]] inline bool grow(Arena& arena, void*& data, std::size_t& capacity,
                                   std::size_t element_size) {
  const std::size_t larger = std::max<std::size_t>(2 * capacity, 1);
  void* moved = arena.allocate(larger * element_size);
  if (moved == nullptr) return false;
  if (capacity != 0) std::memcpy(moved, data, capacity * element_size);
  data = moved;
  capacity = larger;
  return true;
}

}  // namespace n1n2::tlv
