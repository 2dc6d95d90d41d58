// How one function both writes a record as a body and reads it back.
//
// It names places in the JSON and ties each to a member. When writing, the member fills the place;
// when reading, the place fills the member and is marked as taken. What is left is unknown.
//
//   map(json["supi"], call.supi);
//   optional(json["guami"], call.guami);
//   fixed(json["anType"], "3GPP_ACCESS");
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <initializer_list>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include <n1n2/core/arena.h>
#include <n1n2/reflect/ref.h>

#include "body.h"

namespace n1n2::sbi::detail {

class Form;

/// An attribute or an element, which need not exist. It is valid as long as its form.
class Place {
 public:
  Place operator[](std::string_view key) const;
  Place element(std::size_t index) const;

  Form& form() const { return *form_; }
  bool writing() const;

  /// Null when writing, and for an attribute that is absent or null.
  const Node* node() const;
  explicit operator bool() const { return node() != nullptr; }
  bool is(std::string_view word) const;
  /// How many elements or attributes it has. Past `max_elements` the form fails.
  std::size_t size() const;

  /// Fails the form unless there is a value of that kind.
  const std::string* take(Node::Kind kind) const;
  /// Takes whatever is there.
  void skip() const;
  void put(Node::Kind kind, std::string text = {}) const;
  void fail(std::string_view reason, ErrorCode code = ErrorCode::malformed) const;

 private:
  friend Form;
  struct Slot;
  Place(Form& form, const Slot& slot) : form_(&form), slot_(&slot) {}

  Form* form_;
  const Slot* slot_;
};

struct Place::Slot {
  const Slot* parent{};
  std::string key{};
  std::optional<std::size_t> index{};
  /// When writing, only a root has it.
  Node* node{};
};

class Form {
 public:
  Form(bool is_writing, Arena& memory) : writing(is_writing), arena(memory) {}
  Form(const Form&) = delete;
  Form& operator=(const Form&) = delete;

  /// `name` starts the paths of its errors. The node must outlive the form.
  Place root(Node& node, std::string_view name);
  /// The first failure stands.
  void fail(ReadError failure);

  /// After reading: the body without what was taken.
  Body leftovers() const;
  /// After writing: adds those of a body that was read.
  void restore(Body unknown);

  const bool writing;
  Arena& arena;
  Body body;
  std::optional<ReadError> error;

 private:
  friend Place;
  friend void binary(Place at, Bytes& bytes, std::string_view type);

  std::deque<Place::Slot> slots_;
  std::vector<const void*> taken_;
};

inline bool Place::writing() const { return form_->writing; }

/// A string. `parse` says whether it could use the text, which `expected` describes.
template <class Print, class Parse>
void spelled(Place at, std::string_view expected, Print print, Parse parse) {
  if (at.writing()) return at.put(Node::Kind::string, print());
  const std::string* text = at.take(Node::Kind::string);
  if (text != nullptr && !parse(std::string_view(*text)))
    at.fail(std::string("is not ").append(expected));
}

void map(Place at, bool& value);
/// ASCII, as all the identifiers are.
void map(Place at, Text& text);
std::uint64_t number(Place at, std::uint64_t value, std::uint64_t min, std::uint64_t max);
void map(Place at, std::uint8_t& value);
/// A number in a string: decimal, or so many hexadecimal digits.
std::uint64_t decimal(Place at, std::uint64_t value, std::uint64_t max = UINT64_MAX);
std::uint64_t hex(Place at, std::uint64_t value, std::size_t digits);
void hex(Place at, MutableBytes octets);
void base64(Place at, Bytes& bytes);
/// A RefToBinaryData, and the part that it names.
void binary(Place at, Bytes& bytes, std::string_view type);

template <std::size_t Size>
void map(Place at, Octets<Size>& octets) {
  hex(at, octets);
}

/// An enumerator, as its name in capitals. False if the text is none of ours, which stays unknown.
bool enumerator(Place at, const reflect::Type& type, void* value);

template <class Enum>
  requires std::is_enum_v<Enum>
bool enumerator(Place at, Enum& value) {
  return enumerator(at, reflect::type_of<Enum>(), &value);
}

template <class Enum>
  requires std::is_enum_v<Enum>
void map(Place at, Enum& value) {
  if (!enumerator(at, value) && at.take(Node::Kind::string) != nullptr)
    at.fail("is not a value that we know");
}

/// What we always say. Anything else that a peer says stays unknown.
void fixed(Place at, std::string_view word);
void fixed_json(Place at, std::string_view json);
/// What the sender says of itself, and the receiver knows.
void ignored(Place at, std::string text);
/// A flag that is one word, and otherwise absent.
void flag(Place at, bool& value, std::string_view word);

/// The `map` of a member's type, where no other function is named.
inline constexpr auto by_type = [](Place at, auto& value) { map(at, value); };

template <class T, class Map = decltype(by_type)>
void optional(Place at, Opt<T>& value, Map map_value = by_type) {
  if (at.writing() ? !value : !at) return;
  if (!value) value.emplace();
  if constexpr (std::is_enum_v<T>) {
    if (!enumerator(at, *value)) value.reset();
  } else {
    map_value(at, *value);
  }
}

/// A plain member that is left out when it is zero or empty.
template <class T, class Map = decltype(by_type)>
void omissible(Place at, T& value, Map map_value = by_type) {
  if (at.writing() ? !(value == T{}) : static_cast<bool>(at)) map_value(at, value);
}

/// An empty list is left out, since the standard's arrays have at least one element.
template <class T, class Map = decltype(by_type)>
void list(Place at, List<T>& values, Map map_value = by_type) {
  Arena& arena = at.form().arena;
  if (at && !at.node()->is(Node::Kind::array)) return at.fail("is not an array");
  const std::span<T> elements = at.writing() ? values.edit(arena) : arena.make_list<T>(at.size());
  for (std::size_t i = 0; i < elements.size(); ++i) map_value(at.element(i), elements[i]);
  values = elements;
}

/// Members in the form of <n1n2/json.h>, under their own names. Those that are zero are left out.
void reflected(Place at, reflect::Mut record, std::initializer_list<std::string_view> members);

}  // namespace n1n2::sbi::detail
