// Digits in text, for the written forms of identities.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

namespace n1n2::detail {

/// Whether it is one decimal digit or more.
inline bool is_digits(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

/// Between digits and the hex of their swapped BCD, either way.
inline void swap_pairs(std::string& digits) {
  for (std::size_t i = 0; i + 1 < digits.size(); i += 2) std::swap(digits[i], digits[i + 1]);
}

}  // namespace n1n2::detail
