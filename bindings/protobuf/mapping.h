// How a schema's types map to Protobuf: the rules that writing, reading and the .proto files share.
// Other programs and stored data depend on every one of them, so none may change.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>

namespace n1n2::protobuf::detail {

/// What stands for a type in Protobuf. All but the first two are messages.
enum class Form : std::uint8_t {
  number,    ///< A boolean, an integer or an enumeration.
  bytes,     ///< Octets with no notation.
  readable,  ///< Text, or a string with a notation: as people write it, or else raw.
  bits,
  sessions,
  null,
  record,
  choice,
  list,
  container,
  family,
};

Form form_of(const reflect::Type& type);
inline bool is_message(Form form) { return form != Form::number && form != Form::bytes; }

/// The field numbers that no schema decides.
namespace number {
inline constexpr std::uint32_t extras = 10000;
inline constexpr std::uint32_t secrets_left_out = 10001;
/// Of a list or a session set, and of a number or bytes that is a message by itself.
inline constexpr std::uint32_t items = 1;
inline constexpr std::uint32_t readable_text = 1, readable_raw = 2;
inline constexpr std::uint32_t bits_size = 1, bits_number = 2, bits_octets = 3;
inline constexpr std::uint32_t container_octets = 1, container_value = 2;
}  // namespace number

/// The members of a record or a choice, numbered from 1 in the order of their declaration.
class NumberedMembers {
 public:
  explicit NumberedMembers(const reflect::Type& owner);

  std::uint32_t last() const { return static_cast<std::uint32_t>(fields_.size()); }
  const reflect::Field& operator[](std::uint32_t number) const {
    return reordered_.empty() ? fields_[number - 1] : *reordered_[number - 1];
  }

 private:
  List<reflect::Field> fields_;
  std::vector<const reflect::Field*> reordered_;
};

/// The field number of a record in any family. It follows from the record's name and its schema's,
/// since places and wire identities are not unique or not stable among several schemas.
std::uint32_t family_number(std::string_view schema, const reflect::Type& record);

/// The record, choice or family that a container holds. Null if the registry lacks its protocol.
const reflect::Type* content_type(const reflect::Type& container, const Registry* registry);

/// Whether a family or a container may refer to a value of this type.
bool can_hold(const reflect::Type& holder, const reflect::Type& type);

/// Whether the empty record has something other than zero in this plain member.
bool has_default(const reflect::Type& owner, const reflect::Field& field);
/// Whether this is an IE that the side record can list as missing.
bool is_mandatory_ie(const reflect::Type& owner, const reflect::Field& field);
/// Whether a list is a repeated field of its owner. Any other has a message around it.
bool is_repeated(const reflect::Type& owner, const reflect::Field& field);
/// Whether a field that is not there differs from one that is zero or empty.
bool has_presence(const reflect::Type& owner, const reflect::Field& field);

bool has_secrets(const reflect::Type& owner);

enum class WireType : std::uint8_t { varint = 0, fixed64 = 1, delimited = 2, fixed32 = 5 };
inline constexpr unsigned wire_type_bits = 3;

}  // namespace n1n2::protobuf::detail
