#include "names.h"

#include <algorithm>
#include <vector>

namespace n1n2::protobuf::detail {
namespace {

bool is_upper(char c) { return c >= 'A' && c <= 'Z'; }
char upper(char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; }

std::string without_underscores(std::string name) {
  std::erase(name, '_');
  return name;
}

/// The first of wanted, wanted_2, wanted_3... that has none of its `claims` taken.
template <class Claims>
std::string take_first(std::set<std::string>& taken, const std::string& wanted, Claims claims) {
  for (unsigned attempt = 1;; ++attempt) {
    std::string name = attempt == 1 ? wanted : wanted + "_" + std::to_string(attempt);
    const std::vector<std::string> claimed = claims(name);
    if (std::ranges::any_of(claimed, [&](const auto& one) { return taken.contains(one); }))
      continue;
    taken.insert(claimed.begin(), claimed.end());
    return name;
  }
}

}  // namespace

std::string snake_case(std::string_view name) {
  std::string snake;
  for (const char c : name) {
    if (is_upper(c) && !snake.empty()) snake += '_';
    snake += is_upper(c) ? static_cast<char>(c - 'A' + 'a') : c;
  }
  return snake;
}

std::string upper_case(std::string name) {
  std::ranges::transform(name, name.begin(), upper);
  return name;
}

std::string camel_case(std::string_view name) {
  std::string camel;
  bool starts_word = true;
  for (const char c : name) {
    if (c != '_') camel += starts_word ? upper(c) : c;
    starts_word = c == '_';
  }
  return camel;
}

std::string PackageNames::take(const std::string& wanted) {
  return take_first(taken_, wanted, [](const std::string& name) { return std::vector{name}; });
}

std::string PackageNames::take_enumerator(const std::string& enumeration,
                                          const std::string& wanted) {
  return take_first(taken_, wanted, [&](const std::string& name) {
    return std::vector{name, enumeration + " " + without_underscores(name)};
  });
}

std::string FieldNames::take(std::string wanted, Shape shape) {
  // Macros, newer keywords and members of every message, which protoc does not avoid by itself.
  static constexpr std::string_view reserved[] = {
      "assert", "concept", "default_instance", "descriptor", "errno", "linux", "requires",
      "stderr", "stdin",   "stdout",           "unix"};
  if (std::ranges::find(reserved, wanted) != std::end(reserved)) wanted += '_';
  return take_first(taken_, wanted, [&](const std::string& name) {
    // Its name in JSON, and those of its accessors that another field's getter would clash with.
    std::vector<std::string> claims = {" " + without_underscores(name), name, "clear_" + name};
    claims.push_back(shape == Shape::repeated ? name + "_size" : "has_" + name);
    if (shape == Shape::repeated) claims.push_back("add_" + name);
    if (shape != Shape::number) claims.push_back("mutable_" + name);
    if (shape == Shape::string_or_message) claims.push_back("release_" + name);
    return claims;
  });
}

}  // namespace n1n2::protobuf::detail
