// Digits and labels, for the interpreter and for generated code.
//
// Nothing is kept or allocated: each call works in the memory that it is given.
//
//   char digits[4];
//   const std::size_t count = unpack_digits(octets, Filler::any, digits);
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include <n1n2/core/views.h>

namespace n1n2::tlv {

/// What unpacking gives for invalid digits, or for more than there is room for.
inline constexpr std::size_t bad_digits = ~std::size_t{0};

/// How many halves at the end may be F: one in digits of any length, any in a fixed field.
enum class Filler : std::uint8_t { one, any };

/// Swapped BCD, with `*#abc` for the values past nine (TS 24.008 table 10.5.118). A filler
/// that a digit follows is `f`.
std::size_t unpack_digits(ByteSpan octets, Filler filler, std::span<char> digits);
/// Fills all of `octets`, which has room for the digits. False if one is not a digit.
bool pack_digits(std::string_view digits, MutableBytes octets);

/// The first digit shares its octet with a parity bit and a type (TS 24.501 §9.11.3.4). The
/// digits take `count / 2 + 1` octets; after an even count, the last half is the end mark.
std::size_t unpack_identity_digits(ByteSpan octets, std::span<char> digits);
/// Writes `digits.size() / 2 + 1` octets, with the type zero. There is at least one digit.
bool pack_identity_digits(std::string_view digits, std::uint8_t* octets);

/// Whether length-prefixed labels of 1 to 63 letters fill the octets (TS 23.003 §9.1).
inline bool are_labels(ByteSpan octets) {
  constexpr unsigned max_label_octets = 63;
  std::size_t at = 0;
  while (at < octets.size() && octets[at] - 1u < max_label_octets) at += 1 + octets[at];
  return at == octets.size();
}

}  // namespace n1n2::tlv
