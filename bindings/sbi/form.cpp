#include "form.h"

#include <algorithm>

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <n1n2/core/hex.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

#include "uri.h"

namespace n1n2::sbi::detail {
namespace {

using Kind = Node::Kind;

Node* child_of(Node* node, std::string_view key) {
  return node != nullptr ? const_cast<Node*>(node->find(key)) : nullptr;
}

template <class Slot>
Node& make_node(const Slot& slot) {
  if (slot.parent == nullptr) return *slot.node;
  Node& parent = make_node(*slot.parent);
  parent.kind = slot.index ? Kind::array : Kind::object;
  if (slot.index) {
    parent.children.resize(std::max(parent.children.size(), *slot.index + 1));
    return parent.children[*slot.index];
  }
  Node* child = child_of(&parent, slot.key);
  return child != nullptr ? *child : parent.children.emplace_back(Node{.key = slot.key});
}

/// As a JSON Pointer.
template <class Slot>
std::string path_of(const Slot& slot) {
  if (slot.parent == nullptr) return slot.key;
  return path_of(*slot.parent) + '/' + (slot.index ? std::to_string(*slot.index) : slot.key);
}

/// An object from which something was taken starts with "":null, since the rest of it makes no
/// sense alone.
bool is_gap(const Node& node) { return node.key.empty() && node.is(Kind::null); }

bool is_partial(const Node& node) {
  return node.is(Kind::object) ? !node.children.empty() && is_gap(node.children.front())
                               : std::ranges::any_of(node.children, is_partial);
}

/// None if all of it was taken. An array keeps the places of its elements.
std::optional<Node> left_of(const Node& node, const std::vector<const void*>& taken) {
  if (std::ranges::binary_search(taken, static_cast<const void*>(&node))) return {};
  Node left = {.kind = node.kind, .key = node.key, .text = node.text};
  bool any = node.children.empty();
  bool whole = true;
  for (const Node& child : node.children) {
    std::optional<Node> rest = left_of(child, taken);
    any |= rest.has_value();
    whole &= rest && !is_partial(*rest);
    if (rest) {
      left.children.push_back(std::move(*rest));
    } else if (node.is(Kind::array)) {
      left.children.push_back({.kind = Kind::object, .children = {Node{}}});
    }
  }
  if (!whole && node.is(Kind::object)) left.children.insert(left.children.begin(), Node{});
  return any ? std::optional(std::move(left)) : std::nullopt;
}

void merge(Node& ours, Node unknown) {
  if (ours.is(Kind::object) && unknown.is(Kind::object)) {
    const std::size_t written = ours.children.size();
    for (Node& child : unknown.children) {
      const std::span<Node> known(ours.children.data(), written);
      if (const auto same = std::ranges::find(known, child.key, &Node::key); same != known.end()) {
        merge(*same, std::move(child));
      } else if (!is_gap(child) && !is_partial(child)) {
        ours.children.push_back(std::move(child));
      }
    }
  } else if (ours.is(Kind::array)) {
    // Otherwise we cannot tell whose they were.
    if (!unknown.is(Kind::array) || ours.children.size() != unknown.children.size()) return;
    for (std::size_t i = 0; i < ours.children.size(); ++i)
      merge(ours.children[i], std::move(unknown.children[i]));
  } else if (!ours.is(Kind::object) && !unknown.is(Kind::null) && !is_partial(unknown)) {
    ours = std::move(unknown);
  }
}

std::string capitals(const reflect::Enumerator& enumerator) {
  constexpr std::string_view five = "FIVE_";
  std::string name = absl::AsciiStrToUpper(enumerator.name);
  return name.starts_with(five) ? name.replace(0, five.size(), "5") : name;
}

bool is_ascii(std::string_view text) { return std::ranges::all_of(text, absl::ascii_isascii); }

std::string string_of(ByteSpan bytes) { return {bytes.begin(), bytes.end()}; }

Bytes keep(Arena& arena, std::string_view bytes) {
  return arena.copy({reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
}

}  // namespace

Place Place::operator[](std::string_view key) const {
  if (*this && !node()->is(Kind::object)) fail("is not an object");
  Node* child = writing() ? nullptr : child_of(slot_->node, key);
  return {*form_, form_->slots_.emplace_back(Slot{slot_, std::string(key), {}, child})};
}

Place Place::element(std::size_t index) const {
  const bool found = *this && node()->is(Kind::array) && index < node()->children.size();
  Node* child = found ? &slot_->node->children[index] : nullptr;
  return {*form_, form_->slots_.emplace_back(Slot{slot_, {}, index, child})};
}

const Node* Place::node() const {
  return writing() || slot_->node == nullptr || slot_->node->is(Kind::null) ? nullptr : slot_->node;
}

bool Place::is(std::string_view word) const {
  return *this && node()->is(Kind::string) && node()->text == word;
}

std::size_t Place::size() const {
  const std::size_t count = *this ? node()->children.size() : 0;
  if (count <= max_elements) return count;
  fail("has too many elements");
  return 0;
}

const std::string* Place::take(Kind kind) const {
  if (!*this) {
    fail("is missing", ErrorCode::missing);
  } else if (!node()->is(kind)) {
    fail(kind == Kind::string   ? "is not a string"
         : kind == Kind::number ? "is not a number"
                                : "is not true or false");
  } else {
    skip();
    return &node()->text;
  }
  return nullptr;
}

void Place::skip() const {
  if (!writing() && slot_->node != nullptr) form_->taken_.push_back(slot_->node);
}

void Place::put(Kind kind, std::string text) const {
  if (kind == Kind::string && !is_ascii(text)) return fail("is not ASCII");
  Node& node = make_node(*slot_);
  node.kind = kind;
  node.text = std::move(text);
}

void Place::fail(std::string_view reason, ErrorCode code) const {
  form_->fail({.code = code, .path = escaped(path_of(*slot_)), .reason = std::string(reason)});
}

Place Form::root(Node& node, std::string_view name) {
  return {*this, slots_.emplace_back(Place::Slot{.key = std::string(name), .node = &node})};
}

void Form::fail(ReadError failure) {
  if (!error) error = std::move(failure);
}

Body Form::leftovers() const {
  std::vector<const void*> taken = taken_;
  std::ranges::sort(taken);
  Body left = {.json = left_of(body.json, taken).value_or(Node{})};
  // A part is reached only through an attribute.
  if (left.json.children.empty()) return {};
  for (const Part& part : body.parts) {
    if (!std::ranges::binary_search(taken, static_cast<const void*>(&part)))
      left.parts.push_back(part);
  }
  return left;
}

void Form::restore(Body unknown) {
  merge(body.json, std::move(unknown.json));
  for (Part& part : unknown.parts) body.parts.push_back(std::move(part));
}

void map(Place at, bool& value) {
  if (at.writing()) return at.put(Kind::boolean, value ? "true" : "false");
  if (const std::string* text = at.take(Kind::boolean)) value = *text == "true";
}

void map(Place at, Text& text) {
  spelled(
      at, "ASCII", [&] { return std::string(text.view()); },
      [&](std::string_view given) {
        text = at.form().arena.copy_text(given);
        return is_ascii(given);
      });
}

std::uint64_t number(Place at, std::uint64_t value, std::uint64_t min, std::uint64_t max) {
  std::optional<std::uint64_t> given = value;
  if (at.writing()) {
    at.put(Kind::number, std::to_string(value));
  } else if (const std::string* digits = at.take(Kind::number)) {
    given = number_in(*digits);
  }
  if (given && *given >= min && *given <= max) return *given;
  at.fail("is not a whole number from " + std::to_string(min) + " to " + std::to_string(max));
  return min;
}

void map(Place at, std::uint8_t& value) {
  value = static_cast<std::uint8_t>(number(at, value, 0, UINT8_MAX));
}

std::uint64_t decimal(Place at, std::uint64_t value, std::uint64_t max) {
  spelled(
      at, "a number", [&] { return std::to_string(value); },
      [&](std::string_view digits) {
        const std::optional<std::uint64_t> given = number_in(digits);
        value = given.value_or(0);
        return given && value <= max;
      });
  return value;
}

std::uint64_t hex(Place at, std::uint64_t value, std::size_t digits) {
  const auto print = [&] {
    std::string text;
    for (std::size_t i = digits; i-- > 0;) text += "0123456789abcdef"[value >> (4 * i) & 15];
    return text;
  };
  spelled(at, std::to_string(digits) + " hexadecimal digits", print, [&](std::string_view text) {
    const std::optional<std::uint64_t> given = number_in(text, 16);
    value = given.value_or(0);
    return given && text.size() == digits;
  });
  return value;
}

void hex(Place at, MutableBytes octets) {
  spelled(
      at, std::to_string(2 * octets.size()) + " hexadecimal digits", [&] { return to_hex(octets); },
      [&](std::string_view digits) { return from_hex(digits, octets); });
}

void base64(Place at, Bytes& bytes) {
  spelled(
      at, "base64", [&] { return absl::Base64Escape(string_of(bytes)); },
      [&](std::string_view text) {
        std::string decoded;
        if (!absl::Base64Unescape({text.data(), text.size()}, &decoded)) return false;
        bytes = keep(at.form().arena, decoded);
        return true;
      });
}

void binary(Place at, Bytes& bytes, std::string_view type) {
  Form& form = at.form();
  const auto add_part = [&] {
    // A body has one part of each type: "n1n2-5gnas" and "n1n2-ngap".
    const std::string id = std::string("n1n2-").append(type.substr(type.rfind('.') + 1));
    form.body.parts.push_back({std::string(type), id, string_of(bytes)});
    return id;
  };
  spelled(at["contentId"], "the Content-Id of a part", add_part, [&](std::string_view id) {
    const auto part = std::ranges::find_if(form.body.parts, [&](const Part& each) {
      return each.id == id || '<' + each.id + '>' == id;
    });
    if (part == form.body.parts.end()) return false;
    form.taken_.push_back(&*part);
    bytes = keep(form.arena, part->bytes);
    return true;
  });
}

bool enumerator(Place at, const reflect::Type& type, void* value) {
  const reflect::Mut member(type, value, nullptr);
  if (at.writing()) {
    const reflect::Enumerator* found = type.find_enumerator(reflect::Ref(member).number());
    found != nullptr ? at.put(Kind::string, capitals(*found)) : at.fail("has no name");
    return true;
  }
  const auto* found = std::ranges::find_if(
      type.enumerators, [&](const reflect::Enumerator& each) { return at.is(capitals(each)); });
  if (found == type.enumerators.end()) return false;
  at.skip();
  return static_cast<bool>(member.set_number(found->value));
}

void fixed(Place at, std::string_view word) {
  if (at.writing()) at.put(Kind::string, std::string(word));
  if (at.is(word)) at.skip();
}

void fixed_json(Place at, std::string_view json) {
  if (at.writing()) at.put(Kind::number, std::string(json));
  if (at && print(*at.node()) == json) at.skip();
}

void ignored(Place at, std::string text) {
  at.writing() ? at.put(Kind::string, std::move(text)) : at.skip();
}

void flag(Place at, bool& value, std::string_view word) {
  if (!at.writing()) value = at.is(word);
  if (value) fixed(at, word);
}

void reflected(Place at, reflect::Mut record, std::initializer_list<std::string_view> members) {
  for (const std::string_view name : members) {
    const reflect::Field& field = *record.type().find_field(name);
    const Place place = at[name];
    if (at.writing()) {
      const reflect::Ref value = reflect::Ref(record).member(field);
      if (!value || (field.storage == reflect::Storage::plain && is_zero(value))) continue;
      std::string text;
      json::append(value, text);
      place.put(Kind::number, std::move(text));
    } else if (place) {
      place.skip();
      record.clear(field);
      const Result<reflect::Mut> value = record.member(field);
      if (!value || !json::read_into(print(*place.node()), *value, at.form().arena))
        place.fail("does not fit its member");
    }
  }
}

}  // namespace n1n2::sbi::detail
