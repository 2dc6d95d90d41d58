// What an encoding asks of a value that its type does not say, for code that makes values.
//
// The same type may have other bounds in another member, so the rules speak of places: a walk
// starts at `alone`, and asks for each member and element on its way down.
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/reflect/type.h>

namespace n1n2::detail {

struct Range {
  std::uint64_t min = 0;
  std::uint64_t max = 0;
};

/// What octets or text must be made of.
enum class Spelling : std::uint8_t { any, digits, labels, object_identifier };

/// Whether a member is there, given the members before it.
enum class Attendance : std::uint8_t {
  by_storage,   ///< An optional one may be, and a plain one is.
  optional_ie,  ///< It may be, whatever the other members are. These come last.
  needed,
  barred,  ///< It stays absent, or zero.
};

struct Place {
  /// Bounds of a number (two's complement, if signed), or of a size.
  std::uint64_t min = 0;
  std::uint64_t max = 0;
  /// If there are any, the only numbers between the bounds that are valid.
  List<Range> values{};
  Spelling spelling = Spelling::any;
  Attendance attendance = Attendance::by_storage;
  /// Whether the type has no valid value, as that of an unknown message has not.
  bool has_no_values = false;
  /// Of a container: whether its bytes are not those of a type, or else which type they must be
  /// of, if that is not left to its own table.
  bool is_opaque = false;
  const reflect::Type* content = nullptr;
  /// The ids of the messages that belong in it.
  Range message_ids = {0, UINT64_MAX};
  /// For the encoding: its table for this place, and whether the value is a list of such.
  const void* table = nullptr;
  bool repeats = false;
};

struct ValueRules {
  Place (*alone)(const reflect::Type& type) = nullptr;
  /// A member or an alternative. `value` has the members before it.
  Place (*member)(const Place& place, const reflect::Type& owner, const reflect::Field& field,
                  const void* value) = nullptr;
  Place (*element)(const Place& place, const reflect::Type& list) = nullptr;
  /// Whether a record can carry an IE that its schema does not list, of so many octets.
  bool (*admits_ie)(const reflect::Type& record, std::uint32_t id, std::size_t size) = nullptr;
  /// Whether a record's members go together as a sender must have them. Null if any do.
  bool (*is_coherent)(const reflect::Type& record, const void* value) = nullptr;
  /// Whether values that keep to their places may still be invalid together, so that only
  /// encoding and decoding a record tells.
  bool needs_trial = false;
};

}  // namespace n1n2::detail
