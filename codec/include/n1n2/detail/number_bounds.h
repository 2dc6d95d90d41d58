// What a binding lets a user put into an integer or an enumeration.
#pragma once

#include <cstdint>
#include <string>

#include <n1n2/reflect/type.h>

namespace n1n2::detail {

/// In two's complement, if signed.
struct NumberBounds {
  std::uint64_t min = 0;
  std::uint64_t max = ~std::uint64_t{0};
  bool is_signed = false;

  bool hold(std::uint64_t number) const { return number - min <= max - min; }
  std::string print(std::uint64_t number) const {
    return is_signed ? std::to_string(static_cast<std::int64_t>(number)) : std::to_string(number);
  }
  std::string describe() const {
    return std::string("a whole number from ").append(print(min)).append(" to ").append(print(max));
  }
};

/// An extensible type takes whatever its member can hold.
inline NumberBounds bounds_of(const reflect::Type& type) {
  if (type.kind == reflect::Kind::boolean) return {.max = 1};
  if (!type.extensible) return {type.min, type.max, type.is_signed};
  if (type.is_signed) return {std::uint64_t{1} << 63, (std::uint64_t{1} << 63) - 1, true};
  return {.max = ~std::uint64_t{0} >> (64 - 8 * type.size)};
}

}  // namespace n1n2::detail
