// What was irregular about a message that decoded all the same.
//
// Findings live in the arena with their message. What follows from one is for the protocol's
// error rules to say.
//
//   for (const Finding& finding : pdu.findings()) std::puts(finding.message().c_str());
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/error.h>
#include <n1n2/core/extras.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

enum class FindingCode : std::uint8_t {
  unknown_message,
  unknown_ie,
  unknown_extension,  ///< An addition or an alternative of a later release that is not an IE.
  missing_ie,
  repeated_ie,
  misplaced_ie,
  malformed_ie,        ///< An IE or a container whose contents stay bytes.
  trailing_bytes,      ///< Octets after the end of a PDU or of a value. They are not encoded again.
  longer_than_needed,  ///< A valid encoding that is not the shortest.
};

std::string_view to_string(FindingCode code);

struct Finding {
  FindingCode code{};
  /// As received; for a missing IE, as specified. In NAS, `reject` is "comprehension required".
  Opt<Criticality> criticality{};
  /// The IE or the procedure.
  std::uint32_t id = reflect::Field::no_id;
  /// From the start of the input.
  std::size_t offset_bits{};
  /// The type that it was found in, and the member that it concerns. Either may be null.
  const reflect::Type* within{};
  const reflect::Field* field{};
  /// Why a malformed IE is so.
  const Error* cause{};

  std::string message() const;
};

}  // namespace n1n2
