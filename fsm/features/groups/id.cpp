#include <algorithm>

#include <n1n2/groups/id.h>

#include "digest.h"

namespace n1n2::groups {
namespace {

struct Part {
  std::size_t shortest;
  std::size_t longest;
  bool is_hexadecimal;
};

/// The service identifier, the MCC, the MNC and the local identifier (TS 23.003 §28.9).
constexpr Part parts[] = {{8, 8, true}, {3, 3, false}, {2, 3, false}, {2, 20, true}};

char to_lower(char letter) {
  return letter >= 'A' && letter <= 'F' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

bool fits(std::string_view digits, const Part& part) {
  const auto is_digit = [&](char letter) {
    return (letter >= '0' && letter <= '9') ||
           (part.is_hexadecimal && letter >= 'a' && letter <= 'f');
  };
  return digits.size() >= part.shortest && digits.size() <= part.longest &&
         (!part.is_hexadecimal || digits.size() % 2 == 0) && std::ranges::all_of(digits, is_digit);
}

}  // namespace

Opt<GroupId> parse_id(std::string_view text) {
  GroupId id;
  for (const char letter : text) {
    if (!id.push_back(to_lower(letter))) return {};
  }
  return is_group_id(id) ? id : Opt<GroupId>();
}

bool is_group_id(const GroupId& id) {
  std::string_view rest = text_of(id);
  for (const Part& part : parts) {
    const std::size_t end = &part == std::end(parts) - 1 ? rest.size() : rest.find('-');
    if (end == std::string_view::npos || !fits(rest.substr(0, end), part)) return false;
    rest.remove_prefix(std::min(end + 1, rest.size()));
  }
  return true;
}

std::uint64_t key_of(const GroupId& id) {
  return std::max<std::uint64_t>(detail::digest(text_of(id)), 1);
}

}  // namespace n1n2::groups
