// The identifiers of XER. A schema has the specification's name for each type, but not for members
// and enumerators, so these follow its commonest habits.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>

#include <n1n2/reflect/type.h>

namespace n1n2::asn1c::detail {

inline char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }
inline char upper(char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; }

/// Without case or punctuation.
inline std::string plain(std::string_view name) {
  std::string letters;
  for (const char c : name) {
    if (c != '-' && c != '_') letters += lower(c);
  }
  return letters;
}

/// `pDUSessionID` for a member that is named after its type, and otherwise `timeStamp`.
inline std::string member_name(const reflect::Field& field) {
  std::string name(field.type->display_name());
  if (plain(name) == plain(field.name)) {
    name[0] = lower(name[0]);
    return name;
  }
  name.clear();
  bool starts_word = false;
  for (const char c : std::string_view(field.name)) {
    if (c != '_') name += starts_word ? upper(c) : c;
    starts_word = c == '_';
  }
  return name;
}

/// `user-inactivity`.
inline std::string enumerator_name(const reflect::Enumerator& enumerator) {
  std::string name = enumerator.name;
  std::ranges::replace(name, '_', '-');
  return name;
}

/// `NGAP-PDU`.
inline std::string pdu_name(const reflect::Protocol& protocol) {
  std::string name = protocol.name;
  std::ranges::transform(name, name.begin(), upper);
  return name + "-PDU";
}

}  // namespace n1n2::asn1c::detail
