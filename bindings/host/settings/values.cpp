#include "values.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include <absl/strings/ascii.h>

#include <n1n2/core.h>
#include <n1n2/fsm/io.h>
#include <n1n2/settings.h>

#include "../../capture/table.h"
#include "../../json/scalars.h"

namespace n1n2::settings {
namespace detail {
namespace {

using capture::detail::heading_of;
using json::detail::Fault;
using json::detail::fault_of;
using json::detail::Node;
using reflect::Kind;
using reflect::Mut;

// Each schema has its own table for a Duration, and they have the bounds in common.
bool is_duration(const reflect::Type& type) {
  const reflect::Type& model = *reflect::type_of<fsm::Retransmission>().find_field("timeout")->type;
  return type.kind == model.kind && type.min == model.min && type.max == model.max;
}

Fault read_duration(const Node& node, Mut value) {
  const Result<fsm::Duration> duration = parse_duration(node.text);
  if (!duration) return fault_of(duration.error());
  return fault_of(value.set_number(duration->count()));
}

/// 1_000, 5.0 and 1.5e9 are whole numbers. 1.000 may mean a thousand, and 1.23E+11 is what a
/// spreadsheet leaves of a longer one, so those stay as they are, to be refused.
std::string in_digits(std::string text) {
  std::erase(text, '_');
  if (text.ends_with(".0")) return text.substr(0, text.size() - 2);
  double number = 0;
  const char* end = text.data() + text.size();
  if (text.find_first_of("eE") > 3 || text.starts_with('0') ||
      std::from_chars(text.data(), end, number).ptr != end || std::trunc(number) != number ||
      number < 1 || number >= 0x1p53)
    return text;
  return std::to_string(static_cast<std::uint64_t>(number));
}

/// Gives a scalar the kind and the spelling that it would have in JSON.
Node as_json(Node node, const reflect::Type& type) {
  if (!node.is(Node::Kind::string)) return node;
  const std::string word = heading_of(node.text);
  if (type.kind == Kind::boolean) {
    const bool is_true = word == "true" || word == "yes" || word == "on";
    if (is_true || word == "false" || word == "no" || word == "off")
      return {.kind = Node::Kind::boolean, .text = is_true ? "true" : "false"};
  } else if (type.kind == Kind::integer) {
    node.text = in_digits(std::move(node.text));
  }
  for (const reflect::Enumerator& known : type.enumerators) {
    if (heading_of(known.name) == word) node.text = known.name;
  }
  return node;
}

/// "1", or "1-0a0b0c" with an SD (TS 29.571 §5.4.4.2).
Fault read_slice(const Node& node, Snssai& slice) {
  const char* end = node.text.data() + node.text.size();
  slice = {};
  auto parsed = std::from_chars(node.text.data(), end, slice.sst);
  if (parsed.ec == std::errc() && end - parsed.ptr == 7 && *parsed.ptr == '-')
    parsed = std::from_chars(parsed.ptr + 1, end, slice.sd, 16);
  if (parsed.ec == std::errc() && parsed.ptr == end) return {};
  return json::detail::expected("a slice such as 1 or 1-0a0b0c", node);
}

Fault quoting(const Node& node, Fault fault) {
  if (fault) fault->reason.append(", not ").append(node.describe());
  return fault;
}

Fault read(const Node& node, Mut value) {
  if (is_duration(value.type())) return quoting(node, read_duration(node, value));
  if (is_slice(value.type())) return read_slice(node, *static_cast<Snssai*>(value.address()));
  if (node.is(Node::Kind::string) && value.type().notation != nullptr)
    return quoting(node, fault_of(value.parse(node.text)));
  if (value.kind() == Kind::record || value.kind() == Kind::choice)
    return json::detail::expected("settings, each as \"name: value\"", node);
  if (value.kind() > Kind::sessions) return ReadError{.reason = "this cannot be set in a file"};
  return json::detail::read_scalar(as_json(node, value.type()), value);
}

bool holds_key(const Node& node) {
  return may_hold_key(node.key) || may_hold_key(node.text) ||
         std::ranges::any_of(node.children, holds_key);
}

struct Unit {
  std::string_view name;
  double microseconds;
};

constexpr Unit units[] = {{"us", 1},      {"µs", 1},       {"microsecond", 1},
                          {"ms", 1e3},    {"msec", 1e3},   {"millisecond", 1e3},
                          {"s", 1e6},     {"sec", 1e6},    {"second", 1e6},
                          {"m", 60e6},    {"min", 60e6},   {"minute", 60e6},
                          {"h", 3600e6},  {"hr", 3600e6},  {"hour", 3600e6},
                          {"d", 86400e6}, {"day", 86400e6}};

const Unit* find_unit(std::string name) {
  absl::StripAsciiWhitespace(&name);
  if (name.size() > 2 && name != "µs" && name.ends_with('s')) name.pop_back();
  const Unit* found = std::ranges::find(units, name, &Unit::name);
  return found != std::end(units) ? found : nullptr;
}

}  // namespace

std::string read_value(const Node& node, Mut value, bool is_secret) {
  const reflect::Type& type = value.type();
  if (is_secret && type.kind == Kind::octets && type.holding == reflect::Holding::fixed) {
    return capture::detail::take_key("this", node.text,
                                     {static_cast<std::uint8_t*>(value.address()), type.size});
  }
  const Fault fault = read(node, value);
  if (!fault) return {};
  if (is_secret) return "this is not a valid value for the secret";
  return holds_key(node) ? "this is not a valid value, and it looks like a key" : fault->message();
}

bool is_slice(const reflect::Type& type) { return &type == &reflect::type_of<Snssai>(); }

bool may_hold_key(std::string_view text) {
  const auto digits = std::ranges::count_if(text, absl::ascii_isxdigit);
  return digits >= 20 && 3 * digits >= 2 * std::ranges::count_if(text, absl::ascii_isalnum);
}

}  // namespace detail

Result<fsm::Duration> parse_duration(std::string_view text) {
  constexpr double max_microseconds = 100 * 365 * 86400e6;
  const Error malformed(ErrorCode::malformed,
                        "expected a time with its unit, such as 500ms, 6s or 1h30m");
  std::string lower = absl::AsciiStrToLower(std::string(text));
  absl::StripAsciiWhitespace(&lower);
  if (lower == "0") return fsm::Duration();
  double total = 0;
  std::string_view rest = lower;
  do {
    double count = 0;
    const auto parsed =
        std::from_chars(rest.data(), rest.data() + rest.size(), count, std::chars_format::fixed);
    if (parsed.ec != std::errc() || !absl::ascii_isdigit(parsed.ptr[-1]) || count < 0)
      return malformed;
    rest.remove_prefix(parsed.ptr - rest.data());
    const std::string_view name = rest.substr(0, rest.find_first_of("0123456789."));
    const detail::Unit* unit = detail::find_unit(std::string(name));
    if (unit == nullptr) return malformed;
    rest.remove_prefix(name.size());
    total += count * unit->microseconds;
  } while (!rest.empty());
  if (total > max_microseconds) return Error(ErrorCode::out_of_range, "expected at most 100 years");
  return fsm::Duration(std::llround(total));
}

}  // namespace n1n2::settings
