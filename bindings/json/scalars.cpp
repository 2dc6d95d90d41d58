#include "scalars.h"

#include <algorithm>
#include <charconv>

#include <n1n2/core.h>
#include <n1n2/detail/number_bounds.h>
#include <n1n2/reflect/names.h>

namespace n1n2::json::detail {
namespace {

using reflect::Kind;
using reflect::Mut;
using Bounds = n1n2::detail::NumberBounds;

/// From a number, or from a string in decimal or with "0x".
Fault read_number(const Node& node, const Bounds& bounds, std::uint64_t& number) {
  std::string_view digits = node.text;
  const bool negative = digits.starts_with('-');
  const bool is_hex = digits.starts_with("0x") || digits.starts_with("0X");
  digits.remove_prefix(is_hex ? 2 : negative ? 1 : 0);
  const auto parsed =
      std::from_chars(digits.data(), digits.data() + digits.size(), number, is_hex ? 16 : 10);
  // A TAC or an SD written "000010" is meant as hex by some and as decimal by others.
  if (!is_hex && digits.size() > 1 && digits[0] == '0' && node.is(Node::Kind::string)) {
    return expected("a number without leading zeros, or hex digits after \"0x\"", node);
  }
  if (negative) number = 0 - number;
  const bool sign_fits = bounds.is_signed ? negative == (number >> 63 != 0) : !negative;
  const bool is_whole = parsed.ec == std::errc() && parsed.ptr == digits.data() + digits.size();
  if (is_whole && sign_fits && bounds.hold(number)) return {};
  ReadError error = expected(bounds.describe(), node);
  if (node.is(Node::Kind::number)) error.code = ErrorCode::out_of_range;
  return error;
}

Fault read_integer(const Node& node, Mut value) {
  std::uint64_t number = 0;
  if (Fault fault = read_number(node, n1n2::detail::bounds_of(value.type()), number)) return fault;
  return fault_of(value.set_number(number));
}

Fault read_enumeration(const Node& node, Mut value) {
  if (node.is(Node::Kind::number)) return read_integer(node, value);
  if (!node.is(Node::Kind::string)) return expected("a name or a number", node);
  if (const auto* known = value.type().find_enumerator(node.text)) {
    return fault_of(value.set_number(known->value));
  }
  std::vector<std::string_view> names;
  for (const reflect::Enumerator& known : value.type().enumerators) names.emplace_back(known.name);
  return unknown("value", node.text, names);
}

Fault store_octets(ByteSpan octets, Mut value) {
  const Status stored = value.set_octets(octets);
  if (stored || stored.error().code() != ErrorCode::out_of_range) return fault_of(stored);
  const bool is_fixed = value.type().holding == reflect::Holding::fixed;
  return ReadError{.code = ErrorCode::out_of_range,
                   .reason = std::string(is_fixed ? "expected " : "expected at most ")
                                 .append(std::to_string(value.type().max))
                                 .append(" octets, not ")
                                 .append(std::to_string(octets.size()))};
}

Fault read_octets(const Node& node, Mut value) {
  if (value.type().notation != nullptr && !node.is(Node::Kind::object)) {
    return expected("a string or {\"hex\": ...}", node);
  }
  std::vector<std::uint8_t> octets;
  if (Fault fault = read_hex(node, octets)) return fault;
  return store_octets(octets, value);
}

Fault read_text(const Node& node, Mut value) {
  if (node.is(Node::Kind::object)) return read_octets(node, value);
  if (!node.is(Node::Kind::string)) return expected("a string", node);
  return store_octets({reinterpret_cast<const std::uint8_t*>(node.text.data()), node.text.size()},
                      value);
}

Fault read_bits_as_hex(const Node& hex, const Node* length, Mut value) {
  std::vector<std::uint8_t> octets;
  if (Fault fault = read_hex(hex, octets)) return fault;
  std::uint64_t size_bits = octets.size() * 8;
  if (length != nullptr) {
    const Bounds bounds = {.min = octets.empty() ? 0 : size_bits - 7, .max = size_bits};
    if (Fault fault = read_number(*length, bounds, size_bits)) return inside("bits", fault);
  }
  if (size_bits % 8 != 0 && (octets.back() & (0xff >> size_bits % 8)) != 0) {
    return ReadError{.reason = "a bit is set past the length; hex fills the string from the left"};
  }
  return fault_of(value.set_bits(Bits::leading(octets, size_bits)));
}

Fault read_bits(const Node& node, Mut value) {
  if (node.is(Node::Kind::string)) return read_bits_as_hex(node, nullptr, value);
  const Node* hex = node.find("hex");
  const Node* digits = node.find("number");
  const Node* length = node.find("bits");
  constexpr std::string_view keys[] = {"hex", "number", "bits"};
  if (node.is(Node::Kind::object)) {
    if (Fault fault = check_keys(node, keys)) return fault;
  }
  if (hex != nullptr && digits == nullptr) return read_bits_as_hex(*hex, length, value);
  if (hex != nullptr || digits == nullptr || length == nullptr) {
    return ReadError{.reason =
                         "expected \"bits\" with either \"number\" or \"hex\", such as "
                         "{\"number\": 1, \"bits\": 22}"};
  }
  std::uint64_t size_bits = 0;
  std::uint64_t number = 0;
  if (Fault fault = read_number(*length, {.max = Bits::max_number_bits}, size_bits)) {
    return inside("bits", fault);
  }
  const std::uint64_t most = size_bits == 0 ? 0 : ~std::uint64_t{0} >> (64 - size_bits);
  if (Fault fault = read_number(*digits, {.max = most}, number)) return inside("number", fault);
  return fault_of(value.set_bits(Bits::of(number, size_bits)));
}

Fault read_sessions(const Node& node, Mut value) {
  if (!node.is(Node::Kind::array)) return expected("an array of session IDs", node);
  SessionSet sessions;
  for (std::size_t i = 0; i < node.children.size(); ++i) {
    std::uint64_t id = 0;
    if (Fault fault = read_number(node.children[i], {.max = SessionSet::id_count - 1}, id)) {
      return inside_element(i, fault);
    }
    sessions.insert(static_cast<std::uint8_t>(id));
  }
  value.set_sessions(sessions);
  return {};
}

}  // namespace

Fault fault_of(const Status& status) {
  if (status) return {};
  return ReadError{.code = status.error().code(), .reason = std::string(status.error().reason())};
}

ReadError expected(std::string_view what, const Node& found) {
  return {.reason =
              std::string("expected ").append(what).append(", not ").append(found.describe())};
}

ReadError unknown(std::string_view what, std::string_view given, Names names) {
  return reflect::no_such(what, given, names);
}

Fault inside(std::string_view step, Fault fault) {
  if (fault) {
    if (!fault->path.empty() && !fault->path.starts_with('[')) fault->path.insert(0, 1, '.');
    fault->path.insert(0, step);
  }
  return fault;
}

Fault inside_element(std::size_t index, Fault fault) {
  if (!fault) return {};
  return inside(std::string("[").append(std::to_string(index)).append("]"), std::move(fault));
}

Fault check_keys(const Node& node, Names keys, std::string_view what) {
  if (!node.is(Node::Kind::object)) return expected("an object", node);
  for (const Node& child : node.children) {
    if (std::ranges::find(keys, child.key) == keys.end()) return unknown(what, child.key, keys);
    if (node.find(child.key) != &child) {
      return ReadError{.reason = quote(child.key).append(" is given twice")};
    }
  }
  return {};
}

bool is_hex_object(const Node& node) {
  return node.children.size() == 1 && node.find("hex") != nullptr;
}

Fault read_hex(const Node& node, std::vector<std::uint8_t>& octets) {
  const Node& string = is_hex_object(node) ? node.children[0] : node;
  if (!string.is(Node::Kind::string)) return expected("a string of hex digits", string);
  std::string digits = string.text.substr(string.text.starts_with("0x") ? 2 : 0);
  std::erase(digits, ' ');
  octets.resize(digits.size() / 2);
  if (!from_hex(digits, octets)) return expected("pairs of hex digits", string);
  return {};
}

Fault read_scalar(const Node& node, Mut value) {
  switch (value.kind()) {
    case Kind::null: return node.is(Node::Kind::null) ? Fault() : expected("null", node);
    case Kind::boolean:
      if (!node.is(Node::Kind::boolean)) return expected("true or false", node);
      return fault_of(value.set_number(node.text == "true" ? 1 : 0));
    case Kind::integer: return read_integer(node, value);
    case Kind::enumeration: return read_enumeration(node, value);
    case Kind::bits: return read_bits(node, value);
    case Kind::text: return read_text(node, value);
    case Kind::sessions: return read_sessions(node, value);
    default: return read_octets(node, value);
  }
}

}  // namespace n1n2::json::detail
