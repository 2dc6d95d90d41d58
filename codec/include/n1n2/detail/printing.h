// What the text and JSON forms of a value have in common.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail {

/// What stands in the place of key material.
inline constexpr std::string_view hidden_secret = "(secret)";

struct Character {
  char32_t code = 0;
  std::size_t size = 0;  ///< In octets; 0 if they are not UTF-8.

  /// Whether a terminal would act on it: move, change colour or reverse the text.
  bool is_control() const;
};

/// The first character of a text that is not empty.
Character first_character(std::string_view text);
bool is_utf8(std::string_view text);

/// Writes `\u` and four digits.
void append_escape(char32_t code, std::string& out);
void append_integer(reflect::Ref integer, std::string& out);
void append_hex(Bits bits, std::string& out);

/// Whether a bit string is best read as a number: an identifier whose length varies.
bool reads_as_number(reflect::Ref bits);

/// Whether a plain member is left out while it is zero: an implied one, or one of a side record.
bool goes_without_saying(const reflect::Type& owner, const reflect::Field& field);

/// Whether a record's side record holds another copy of one of its secret members.
bool extras_hold_secret(reflect::Ref record);

/// The IEs of a record that a registry has keys for, and that encode to their bytes again.
struct PrivateValues {
  struct Named {
    const AnyPrivateIe* key = nullptr;
    reflect::Ref value{};
  };
  std::vector<Named> values{};
  /// Whether setting them in this order gives all that the side record has.
  bool replace_extras = false;
};
PrivateValues private_values(reflect::Ref record, const Registry* registry, Arena& arena);

}  // namespace n1n2::detail
