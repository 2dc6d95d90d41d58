// Octets as hexadecimal digits and back.
//
// Nothing here borrows or keeps state.
//
//   std::string text = to_hex(bytes);  // "7e0043"
#pragma once

#include <string>
#include <string_view>

#include <n1n2/core/views.h>

namespace n1n2 {

/// Lower case, with no separators.
std::string to_hex(ByteSpan bytes);

/// Fills all of `out` from digits of either case. False unless there are exactly two an octet.
[[nodiscard]] bool from_hex(std::string_view digits, MutableBytes out);

}  // namespace n1n2
