#include <algorithm>
#include <cctype>
#include <numeric>
#include <vector>

#include <n1n2/json.h>

namespace n1n2::json {
namespace {

/// No name is longer, so a longer text is no slip.
constexpr std::size_t max_name_bytes = 128;
/// A shorter text is part of too many names to point at one.
constexpr std::size_t min_part_bytes = 3;

std::string letters_and_digits(std::string_view name) {
  std::string folded;
  for (const unsigned char c : name) {
    if (std::isalnum(c) != 0) folded += static_cast<char>(std::tolower(c));
  }
  return folded;
}

std::size_t edit_distance(std::string_view left, std::string_view right) {
  std::vector<std::size_t> row(right.size() + 1);
  std::iota(row.begin(), row.end(), std::size_t{0});
  for (const char c : left) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t replaced = diagonal + (c == right[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string_view nearest_name(std::string_view given, std::span<const std::string_view> names) {
  if (given.size() > max_name_bytes) return {};
  const std::string wanted = letters_and_digits(given);
  std::string_view nearest;
  std::size_t least = SIZE_MAX;
  for (const std::string_view name : names) {
    const std::string known = letters_and_digits(name);
    const std::size_t distance = edit_distance(wanted, known);
    const bool is_part = wanted.size() >= min_part_bytes && known.find(wanted) != std::string::npos;
    if (distance < least && (distance <= (wanted.size() + 2) / 3 || is_part)) {
      nearest = name;
      least = distance;
    }
  }
  return nearest;
}

}  // namespace n1n2::json
