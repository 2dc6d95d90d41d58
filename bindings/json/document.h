// JSON text as a tree that keeps the order of keys, and any that repeat.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/json.h>

namespace n1n2::json::detail {

struct Node {
  enum class Kind : std::uint8_t { null, boolean, number, string, array, object };

  Kind kind = Kind::null;
  /// Only YAML's parser sets it.
  std::uint32_t line = 0;
  /// Its key, inside an object.
  std::string key{};
  /// A string's contents, "true" or "false", or a number in digits.
  std::string text{};
  std::vector<Node> children{};

  bool is(Kind other) const { return kind == other; }
  /// An object's first child with that key, or null.
  const Node* find(std::string_view name) const;
  /// What it is, for an error: `an array`, or `"abc"`.
  std::string describe() const;
};

/// Checks the syntax and the limits of <n1n2/json.h>.
std::optional<ReadError> parse(std::string_view text, std::uint64_t first_line, Node& root);

/// A user's text in quotes, escaped and cut short.
std::string quote(std::string_view text);

}  // namespace n1n2::json::detail
