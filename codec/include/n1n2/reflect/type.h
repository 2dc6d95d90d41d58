// The tables that describe every generated type. Text, JSON, equality and the codecs' table path
// are each written once over them.
//
// Tables are constants with static storage, which any thread may read.
// A Type's `form`, `flat`, `bucket`, `indirect_fields` and `wire`, and a Protocol's `decode`,
// `encode` and `rules`, are for the codecs and may change in any release.
//
//   for (const reflect::Field& field : reflect::type_of<ngap::Paging>().fields) puts(field.name);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/extras.h>
#include <n1n2/core/result.h>
#include <n1n2/core/views.h>

namespace n1n2 {
class AnyValue;
namespace detail {
class Decoder;
class Encoder;
struct ValueRules;
}  // namespace detail
}  // namespace n1n2

namespace n1n2::reflect {

struct Type;
struct Protocol;

/// What a value is.
enum class Kind : std::uint8_t {
  null,
  boolean,
  integer,
  enumeration,
  octets,
  bits,
  text,
  sessions,  ///< A SessionSet.
  record,    ///< A struct with named members.
  choice,
  list,
  encoded,  ///< An Encoded<T>.
  family,   ///< A reference to one of several records, such as a protocol's Pdu.
};

/// Where the elements of octets, text or a list are.
enum class Holding : std::uint8_t {
  view,    ///< Borrowed: Bytes, Text or List.
  fixed,   ///< By value, always `max` of them.
  small,   ///< By value, in a SmallList.
  pooled,  ///< In a Pool.
};

/// How a record or a choice holds one member.
enum class Storage : std::uint8_t {
  plain,     ///< By value, always there.
  optional,  ///< By value, in an Opt.
  borrowed,  ///< By a pointer that may be null.
  handle,    ///< By a Handle.
};

struct Field {
  static constexpr std::uint32_t no_id = ~std::uint32_t{0};

  const char* name = nullptr;
  const Type* type = nullptr;
  std::uint32_t offset = 0;
  Storage storage = Storage::plain;
  Criticality criticality = Criticality::reject;
  /// Key material, which must not be printed for a log.
  bool secret = false;
  /// A plain member that need not be on the wire, and is then zero or empty.
  bool implied = false;
  /// The ProtocolIE-ID, IEI or IE type, by which the side record knows this member.
  std::uint32_t id = no_id;
  /// The earliest release that is known to have it; 0 for the protocol's first.
  std::uint8_t release = 0;
  /// A plain member that a later release made optional. `has` says whether it is there.
  bool omissible = false;
};

struct Enumerator {
  const char* name = nullptr;
  std::uint32_t value = 0;
  /// As in Field.
  std::uint8_t release = 0;
};

/// How people write a value, where that differs from its kind: a PLMN as digits, for one.
struct Notation {
  /// False if the value has no such form.
  bool (*print)(const void* value, std::string& text) = nullptr;
  Status (*parse)(std::string_view text, void* value, Arena& arena) = nullptr;
};

struct Type {
  static constexpr std::size_t bucket_count = 64;

  /// As in C++. Null for a type that is written in place, such as `octets(16)`.
  const char* name = nullptr;
  /// As in the specification, or null where that is the same.
  const char* standard_name = nullptr;
  Kind kind = Kind::null;
  Holding holding = Holding::view;
  bool is_signed = false;
  /// Whether a later release may pass the bounds, or add members, alternatives or enumerators.
  bool extensible = false;
  /// Which of its encoding's rules applies, where the kind leaves a choice.
  std::uint8_t form = 0;
  std::uint8_t alignment = 1;
  /// Of a message, as in Field.
  std::uint8_t release = 0;
  std::uint32_t size = 0;
  /// Whether a record or a choice has a side record, and where the pointer to it is.
  bool has_extras = false;
  /// Whether a value is all in its own bytes, with no pointer and no handle.
  bool flat = false;
  /// Spreads the named types, for constant tables that are keyed by type. Many share each.
  std::uint8_t bucket = 0;
  std::uint32_t extras_offset = 0;
  /// A message's identity on the wire.
  std::uint32_t id = Field::no_id;
  /// Bounds of a number (two's complement, if signed), or of a size in elements.
  std::uint64_t min = 0;
  std::uint64_t max = ~std::uint64_t{0};
  /// A record's members, or a choice's alternatives.
  List<Field> fields{};
  /// Bit n says that a record's field n is not flat. The last bit stands for all further ones too.
  std::uint64_t indirect_fields = 0;
  List<Enumerator> enumerators{};
  /// The records of a family.
  List<const Type*> members{};
  /// A list's element, or what an Encoded holds. Null if `foreign` names another protocol.
  const Type* element = nullptr;
  const char* foreign = nullptr;
  /// The family that a record belongs to.
  const Type* family = nullptr;
  const Notation* notation = nullptr;
  /// A default-constructed value, or null where that is all zeros.
  const void* initial = nullptr;
  /// The protocol that can encode this type, and its own table for it.
  const Protocol* protocol = nullptr;
  const void* wire = nullptr;

  /// The name that people know: the specification's, else ours, else empty.
  std::string_view display_name() const;
  const Field* find_field(std::string_view field_name) const;
  const Enumerator* find_enumerator(std::uint64_t value) const;
  const Enumerator* find_enumerator(std::string_view enumerator_name) const;
  /// A family's record, by either of its names. Case and punctuation do not matter.
  const Type* find_member(std::string_view member_name) const;
};

struct Protocol {
  /// As the command line spells it: "ngap".
  const char* name = nullptr;
  const char* title = nullptr;
  /// The family of its messages.
  const Type* pdu = nullptr;
  /// Every type that has a name.
  List<const Type*> types{};
  /// The encoding's entry points; see <n1n2/detail/codec_state.h>.
  bool (*decode)(detail::Decoder& decoder, const Type& type, Bytes wire, AnyValue& out) = nullptr;
  std::uint8_t* (*encode)(detail::Encoder& encoder, const Type& type, const void* value,
                          std::uint8_t* out) = nullptr;
  /// The oldest release that the tables tell from later ones; 0 if they tell all apart.
  std::uint8_t oldest_release = 0;
  /// What the encoding asks of a value besides its type's bounds. Null if nothing.
  const detail::ValueRules* rules = nullptr;

  /// By either of a type's names. Case and punctuation do not matter.
  const Type* find_type(std::string_view type_name) const;
};

/// Specialised by generated headers, with `type`, its `bucket`, and a record's `Family` if it has
/// one.
template <class T>
struct Described;

template <class T>
concept Reflected = requires { Described<T>::type; };

template <Reflected T>
constexpr const Type& type_of() {
  return Described<T>::type;
}

}  // namespace n1n2::reflect
