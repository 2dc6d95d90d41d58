// Small operations on fixed runs of octets.
#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include <n1n2/core/views.h>

namespace n1n2::security::detail {

inline constexpr std::size_t sqn_octets = 6;

template <std::size_t Size>
constexpr Octets<Size> big_endian(std::uint64_t value) {
  Octets<Size> octets{};
  for (std::size_t i = Size; i-- > 0; value >>= 8) octets[i] = static_cast<std::uint8_t>(value);
  return octets;
}

constexpr std::uint64_t number_of(ByteSpan big_endian_octets) {
  std::uint64_t value = 0;
  for (const std::uint8_t octet : big_endian_octets) value = value << 8 | octet;
  return value;
}

template <std::size_t Size>
constexpr Octets<Size> slice(ByteSpan octets, std::size_t offset) {
  assert(offset + Size <= octets.size());
  Octets<Size> part{};
  std::copy_n(octets.data() + offset, Size, part.data());
  return part;
}

template <std::size_t... Sizes>
constexpr Octets<(Sizes + ...)> join(const Octets<Sizes>&... parts) {
  Octets<(Sizes + ...)> whole{};
  std::uint8_t* at = whole.data();
  ((at = std::copy_n(parts.data(), Sizes, at)), ...);
  return whole;
}

template <std::size_t Size>
constexpr Octets<Size> exclusive_or(Octets<Size> left, const Octets<Size>& right) {
  for (std::size_t i = 0; i < Size; ++i) left[i] ^= right[i];
  return left;
}

inline ByteSpan octets_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

constexpr std::size_t octets_for(std::size_t length_bits) { return (length_bits + 7) / 8; }

/// The bits of the last octet that `length_bits` covers.
constexpr std::uint8_t last_octet_mask(std::size_t length_bits) {
  return static_cast<std::uint8_t>(0xff << (7 - (length_bits + 7) % 8));
}

}  // namespace n1n2::security::detail
