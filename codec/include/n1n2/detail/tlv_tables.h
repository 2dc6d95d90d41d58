// How the values of a TLV schema lie on the wire: what the generator writes, and the interpreter
// reads. docs/schemas-tlv.md gives the meaning of each line that these come from.
//
// Tables are constants with static storage. A named type's `wire` points at its Root.
//
//   for (const tlv::Ie& ie : tlv::root_of(type).shape->layout->ies) print(ie.id, ie.format);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core/arena.h>
#include <n1n2/core/codec.h>
#include <n1n2/core/family.h>
#include <n1n2/reflect/type.h>

namespace n1n2::tlv {

/// The most flags and counts, and the most IEs, that one record may declare.
inline constexpr std::size_t max_slots = 32;
inline constexpr std::size_t max_ies = 128;

struct Layout;

enum class Test : std::uint8_t { set, clear, equals, differs, null_ciphering };

struct Term {
  Test test{};
  bool ends_group = false;
  std::uint16_t field = 0;
  std::uint64_t value = 0;
};

/// Holds if all the terms of any one group do.
using Condition = List<Term>;

enum class Form : std::uint8_t {
  null,
  number,
  signed_number,
  swapped_decimal,
  octets,
  labels,
  digits,
  identity_digits,
  sessions,
  container,
  list,
  record,
  choice,
};

struct Tag {
  std::uint16_t value = 0;
  /// The other bits are spare, unless the tag is shared.
  std::uint16_t mask = 0;
  /// Zero if there is no tag.
  std::uint8_t bits = 0;
  /// Whether the value lays out the tag's octet itself.
  bool shared = false;
};

/// A length, a tag, spare bits, the value, and spare bits again. Only the value is needed.
struct Shape {
  Form form{};
  Tag tag{};
  std::uint8_t length_octets = 0;
  std::int8_t length_plus = 0;
  std::uint8_t spare_before = 0;
  std::uint8_t spare_after = 0;
  /// The octets at the end of the contents that a value which takes the rest leaves for others.
  std::uint8_t leave = 0;
  /// Of a container, one more than the place of the member that selects what it holds; else zero.
  std::uint8_t selected_by = 0;
  /// Of a container, the types of the messages that a sender puts in it; zero for any.
  std::uint8_t first_type = 0;
  std::uint8_t last_type = 0;
  /// What the wire adds to a number.
  std::int8_t plus = 0;
  bool has_containers = false;
  /// Whether the whole always takes `least_bits`.
  bool fixed = false;
  /// Whether a count gives the size of a list, which otherwise runs to the end.
  bool counted = false;
  /// Whether an element of a list may take the rest of the contents, and so must be the last.
  bool open_ended = false;
  /// The size of the value alone, or zero if that varies.
  std::uint32_t value_bits = 0;
  std::uint32_t least_bits = 0;
  /// Bounds of a number, or of a count of octets, digits or elements.
  std::uint64_t min = 0;
  std::uint64_t max = ~std::uint64_t{0};
  const Shape* element = nullptr;
  const Layout* layout = nullptr;
  /// When a container may be opened, by the other members of its record. Always, if empty.
  Condition open{};
};

enum class Op : std::uint8_t {
  member,
  spare,
  fixed,
  message_type,
  flag,
  count,
  length,
  extent,
  require,
};

enum class Presence : std::uint8_t {
  always,
  flagged,
  in_place,
  conditional,
  trailing,
  unless_empty
};

/// One line of a record before its IEs, or one alternative of a choice.
struct Step {
  static constexpr std::uint8_t no_slot = 0xff;

  Op op{};
  Presence presence{};
  std::uint8_t bits = 0;
  /// What the wire adds to a count or a length.
  std::int8_t plus = 0;
  /// A flag or a count has the same slot as the members that it is of.
  std::uint8_t flag_slot = 0;
  std::uint8_t count_slot = no_slot;
  /// A mandatory NAS IE, which `allow_missing` covers.
  bool is_ie = false;
  bool has_filler = false;
  std::uint16_t field = 0;
  /// Of an alternative. It comes before the shape.
  Tag tag{};
  /// Of spare or fixed bits, or a member's filler.
  std::uint64_t value = 0;
  const Shape* shape = nullptr;
  Condition when{};
};

/// What comes before the contents of an IE. A NAS IE of format T is a TV without a value.
enum class Format : std::uint8_t {
  half,
  tv,
  tlv,
  tlv_e,
  pfcp,
  gtpv2,
  gtpv2_shared,  ///< The contents start with the octet of the instance, whatever that is.
};

/// What the table says of an IE that the schema makes optional.
enum class Need : std::uint8_t { optional, conditional, when_accepted };

/// A GTPv2-C IE's id is its type, with its instance this many bits above it.
inline constexpr unsigned instance_shift = 24;

/// The reason of the error for an IE whose length passes the end of what holds it.
inline constexpr const char* ie_overrun = "the IE runs past the end";

struct Ie {
  std::uint32_t id = 0;
  std::uint16_t field = 0;
  Format format{};
  /// Whether the member is a list with an element for each occurrence.
  bool repeats = false;
  Need need{};
  const Shape* shape = nullptr;
};

enum class Framing : std::uint8_t { none, nas5gs, nas_type6, pfcp, gtpv2, naseps };

/// A member that is a container, or has one inside.
struct Holder {
  const Shape* shape = nullptr;
  std::uint16_t field = 0;
  /// As in Ie.
  bool repeats = false;
};

struct Layout {
  List<Step> steps{};
  List<Ie> ies{};
  Framing framing = Framing::none;
  /// Whether octets left over are malformed.
  bool exact = false;
  /// The tag and the length of an alternative that a choice does not list.
  const Step* unlisted = nullptr;
  /// What a sender keeps to, and the codec does not check.
  List<Step> expectations{};
  /// In the order of the steps, and then of the IEs.
  List<Holder> holders{};
};

/// An octet that is within these bounds in an uplink message, and never in its downlink twin.
struct Telltale {
  std::uint8_t octet = 0;
  std::uint8_t min = 0;
  std::uint8_t max = 0;
};

/// The messages whose first four octets match `value` under `mask`.
struct Route {
  static constexpr std::uint8_t untyped = 0xff;

  std::uint32_t mask = 0;
  std::uint32_t value = 0;
  std::uint8_t type_octet = untyped;
  /// Its octet is zero unless two messages start like this.
  Telltale telltale{};
  /// By message type, one more than the place in the family; 0 for none. If untyped, one entry, or
  /// that of the uplink message and then that of the downlink one.
  const std::uint16_t* members = nullptr;
};

/// A type as a whole PDU, or on its own.
struct Root {
  /// Null for a family.
  const Shape* shape = nullptr;
  List<Route> routes{};
  /// Of a family, by selector: one more than the place of the record; 0 for none.
  List<std::uint16_t> selected{};
  /// Whether the message stands for those of a type that the schema does not have.
  bool unknown = false;
  /// The value of a container's selecting member that stands for this type; zero for none.
  std::uint8_t selector = 0;
  /// Of a NAS message that travels one way only.
  NasDirection direction = NasDirection::unknown;
  /// Straight-line code for canonical values, which leaves any other to the interpreter: the first
  /// by calling `decode_by_tables`, and the second by returning null in place of the end.
  bool (*decode)(detail::Decoder& decoder, const reflect::Type& type, Bytes wire,
                 AnyValue& out) = nullptr;
  std::uint8_t* (*encode)(detail::Encoder& encoder, const void* value, std::uint8_t* out) = nullptr;
};

inline const Root& root_of(const reflect::Type& type) {
  return *static_cast<const Root*>(type.wire);
}

/// The message of a family that a PDU starts like, or null.
const reflect::Type* find_message(const reflect::Type& family, Bytes wire, NasDirection direction);
/// The record of a family that has this selector, or null.
inline const reflect::Type* find_selected(const reflect::Type& family, std::uint64_t selector) {
  const List<std::uint16_t> places = root_of(family).selected;
  const std::size_t place = selector < places.size() ? places[selector] : 0;
  return place != 0 ? family.members[place - 1] : nullptr;
}

/// Of the IEI of a NAS message (TS 24.007 §11.2.5).
constexpr bool is_comprehension_required(std::uint32_t iei) {
  return iei <= 0x0f || (iei >= 0x7c && iei <= 0x7f);
}

/// The entry points of every TLV protocol's reflect::Protocol.
bool decode(detail::Decoder& decoder, const reflect::Type& type, Bytes wire, AnyValue& out);
std::uint8_t* encode(detail::Encoder& encoder, const reflect::Type& type, const void* value,
                     std::uint8_t* out);

/// Makes a value in the arena from all of `wire`, and opens its containers as the options ask.
bool decode_by_tables(detail::Decoder& decoder, const reflect::Type& type, Bytes wire,
                      AnyValue& out);
/// Opens the containers of a value that either path has made. The options say `nested`.
bool open_containers(detail::Decoder& decoder, AnyValue value);

extern const detail::ValueRules value_rules;

}  // namespace n1n2::tlv
