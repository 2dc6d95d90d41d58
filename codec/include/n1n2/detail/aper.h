// Aligned PER (X.691) with the containers of NGAP: the tables that generated code fills in, and the
// interpreter's entry points.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include <n1n2/core/codec.h>
#include <n1n2/core/identity.h>
#include <n1n2/detail/value_rules.h>

namespace n1n2::detail::aper {

/// A length from here on is sent in fragments (X.691 §11.9.3.8).
inline constexpr std::size_t fragment_units = 16384;
/// The most IEs that a schema may list for one container.
inline constexpr std::size_t max_listed_ies = 256;
/// The most elements of one list, which is also the largest bound that NGAP has.
inline constexpr std::size_t max_list_size = 65536;
/// The most extension additions of one SEQUENCE, known or not.
inline constexpr std::size_t max_additions = 64;

/// Type::form.
enum class Form : std::uint8_t {
  usual,
  fixed_string,  ///< An integer that travels as a BIT STRING or an OCTET STRING of fixed size.
  plmn,
  object_identifier,
  single_containers,  ///< A list that has each element in an IE of its own.
};

/// Which container a record or a choice has among its root members.
enum class Slot : std::uint8_t { none, ies, extensions, mandatory_extensions };

/// Straight-line code for the whole contents of an open type. It covers the common case only: it
/// gives up by returning false or null, and the interpreter starts again. So every error and
/// finding comes from the interpreter, and the two paths cannot disagree about them.
using StraightRead = bool (*)(Decoder& decoder, const std::uint8_t* p, const std::uint8_t* end,
                              void* value);
using StraightWrite = std::uint8_t* (*)(Encoder& encoder, const void* value, std::uint8_t* p);

/// Type::wire of a record and of a choice, and of a list or an integer that needs any of it.
///
/// Type::fields has the root's members, then the container's IEs, then the extension additions.
struct Layout {
  std::uint16_t root_count = 0;
  std::uint16_t ie_count = 0;
  Slot slot = Slot::none;
  /// How many root members come before the container.
  std::uint16_t slot_position = 0;
  /// The presence bits of a record: its optional root members, and `extensions`.
  std::uint8_t optional_count = 0;
  std::uint8_t mandatory_ie_count = 0;
  /// Of a message's procedure, or of the single containers of a list.
  Criticality criticality = Criticality::reject;
  /// Of a message's PDU.
  std::uint8_t first_octet = 0;
  std::uint8_t procedure_code = 0;
  std::uint16_t item_id = 0;
  StraightRead read = nullptr;
  StraightWrite write = nullptr;
  /// Of a message or a transfer: makes the value too, and falls back on `decode_by_tables`.
  bool (*decode)(Decoder& decoder, const reflect::Type& type, Bytes contents,
                 AnyValue& out) = nullptr;
  /// Those of an integer that has gaps between its bounds. The encoding does not see them.
  List<Range> values{};
};

/// A PDU is an initiating message, a successful outcome or an unsuccessful one.
inline constexpr std::size_t message_kinds = 3;

/// Which of the IEs with the lowest ids a message lists. Those that name a UE are all among them.
struct LowIes {
  static constexpr std::uint16_t id_limit = 128;

  std::uint64_t words[id_limit / 64] = {};

  constexpr bool contains(std::uint16_t id) const { return (words[id / 64] >> id % 64 & 1) != 0; }
};

/// Type::wire of the family of messages. A message's Type::id is its index here.
struct Procedures {
  /// By `procedure code * message_kinds + kind`; null where there is none.
  List<const reflect::Type*> messages{};
  /// As many, for reading a message's UE IDs without its table.
  const LowIes* low_ies = nullptr;
  /// A record with the shape of the PDU itself, for the rest.
  const reflect::Type* unknown = nullptr;
  /// The bits of padding after the kind, in the first octet.
  std::uint8_t kind_shift = 0;
};

bool decode(Decoder& decoder, const reflect::Type& type, Bytes wire, AnyValue& out);
std::uint8_t* encode(Encoder& encoder, const reflect::Type& type, const void* value,
                     std::uint8_t* out);

/// Makes a value in the arena from all of `contents`, which have no envelope.
bool decode_by_tables(Decoder& decoder, const reflect::Type& type, Bytes contents, AnyValue& out);

extern const ValueRules value_rules;

/// Puts the length before contents of 128 octets or more, for which one octet was left.
std::uint8_t* close_long_open_type(Encoder& encoder, std::uint8_t* contents, std::uint8_t* end);

/// Ends the open type whose contents lie between the two. Returns its new end, or null.
[[gnu::always_inline]] inline std::uint8_t* close_open_type(Encoder& encoder,
                                                            std::uint8_t* contents,
                                                            std::uint8_t* end) {
  if (end - contents >= 128) [[unlikely]] {
    return close_long_open_type(encoder, contents, end);
  }
  contents[-1] = static_cast<std::uint8_t>(end - contents);
  return end;
}

/// NGAP sends a three-digit MNC in its own order (TS 38.413 §9.3.3.5), and Plmn has that of NAS.
/// Octets with a filler among the three are left alone, which makes the two each other's inverse.
void rotate_mnc(std::uint8_t* octets, bool to_nas_order);

/// Copies a PLMN identity from the wire or to it.
[[gnu::always_inline]] inline void copy_plmn(std::uint8_t* to, const std::uint8_t* from,
                                             bool to_nas_order, const bool& peer_uses_nas_order) {
  const bool has_two_digits = from[1] >= 0xf0;
  std::memcpy(to, from, sizeof(Plmn));
  if (!has_two_digits && !peer_uses_nas_order) rotate_mnc(to, to_nas_order);
}

}  // namespace n1n2::detail::aper
