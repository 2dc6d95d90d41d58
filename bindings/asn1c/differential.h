// Holds our aligned PER against the asn1c runtime's, for tests, benchmarks and fuzz targets. Link
// n1n2_asn1c_differential.
//
// The PDU, each open type and each transfer is judged on its own. A disagreement is put down to the
// runtime only if, in the same one and no later than that place, our value has what sets off one of
// its defects. docs/asn1c.md describes them. Any thread may call this.
//
//   const auto ours = decode(type, wire, arena, differential::decode_options);
//   if (ours) assert(differential::compare(*ours, wire, *encode(*ours,
//   buffer)).difference.empty());
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>

namespace n1n2::asn1c::differential {

inline constexpr DecodeOptions decode_options = {.nested = true, .allow_missing = true};

enum class Defect {
  fragment,
  short_string,
  string_length,
  list_count,
  large_bound,
  octet_integer,
  extension,
  padding,
  lenient,
};

std::string_view to_string(Defect defect);

struct Verdict {
  /// Where and how the two disagree, beyond the defects. Empty if they do not.
  std::string difference;
  /// One for each PDU, open type or transfer in which the runtime went wrong.
  std::vector<Defect> defects;
  /// The numbers and strings that both read alike.
  std::size_t leaves = 0;
  /// What the runtime did not free. It has been freed since.
  std::size_t leaked_blocks = 0;
};

/// `ours` was decoded from `wire` with `decode_options`, and encodes to `our_wire`. The runtime
/// must read the same value from both, and write `our_wire`.
Verdict compare(AnyValue ours, ByteSpan wire, ByteSpan our_wire);

}  // namespace n1n2::asn1c::differential
