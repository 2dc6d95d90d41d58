// The side record: whatever arrived that a record's members cannot hold.
//
// Every record ends in `extras`, which is null for an ordinary message. Entries are keyed by
// identity on the wire, so they stay true when members are edited. They borrow like any member.
//
//   if (message.extras)
//     for (const WireIe& ie : message.extras->ies)
//       if (ie.role == IeRole::unknown) inspect(ie.id, ie.value);
#pragma once

#include <cstdint>

#include <n1n2/core/opt.h>
#include <n1n2/core/views.h>

namespace n1n2 {

/// What a receiver must do about an IE or a procedure that it does not comprehend.
enum class Criticality : std::uint8_t { reject, ignore, notify };

enum class IeRole : std::uint8_t {
  member,     ///< Its value is in a member; this entry keeps its place and its framing.
  unknown,    ///< The schema does not list it here.
  repeated,   ///< A later copy of an IE that may appear once.
  malformed,  ///< Its contents are invalid, so its member is absent.
};

struct WireIe {
  std::uint32_t id{};  ///< The ProtocolIE-ID, IEI or IE type.
  IeRole role{};
  Opt<Criticality> criticality{};
  Bytes value{};  ///< The contents, unless the role is `member`.
  /// What a TLV member's contents had besides its value, as in Extras.
  Bytes spare{};
  Bytes surplus{};
};

struct Extras {
  /// The IEs in the order of arrival, when the members alone would encode to something else.
  /// Encoding follows this list, and puts members that it lacks where the schema has them.
  List<WireIe> ies{};
  /// The ids of mandatory IEs that were absent. Each stays unsent while its member is zero.
  List<std::uint32_t> missing{};
  /// Extension additions of a later release, with their position as `id`.
  List<WireIe> additions{};
  /// How many additions the sender knew, present or not.
  std::uint32_t addition_count{};
  /// The criticality of a message's procedure, when it is not the specified one.
  Opt<Criticality> criticality{};
  /// TLV: an octet for each run of up to eight spare bits, in order, XOR what is normally sent.
  Bytes spare{};
  /// TLV: the octets after the last field or the last whole IE.
  Bytes surplus{};
};

namespace detail {
/// The side record of a record that an arena had no room for, so that encoding it fails.
/// Visible, so that a user who hides symbols shares its address with our shared libraries.
[[gnu::visibility("default")]] inline constexpr Extras overflow_extras{};
}  // namespace detail

}  // namespace n1n2
