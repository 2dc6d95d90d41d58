// Decoding and encoding by both paths at once, in any protocol. A test fails wherever they differ.
#pragma once

#include <utility>

#include "support/comparison.h"
#include "support/data.h"

namespace n1n2::test {

inline Decoded<AnyValue> decode_both_ways(const reflect::Type& type, const Wire& wire, Arena& arena,
                                          const DecodeOptions& options) {
  const auto [decoded, difference] = compare_decoding(type, wire, arena, options);
  EXPECT_EQ(difference, "") << "the paths decode " << type.display_name() << " " << to_hex(wire)
                            << " differently";
  return decoded;
}

inline Result<Wire> encode_both_ways(AnyValue value, const EncodeOptions& options = {}) {
  auto [wire, difference] = compare_encoding(value, options);
  EXPECT_EQ(difference, "") << "the paths encode " << value.name() << " differently";
  return std::move(wire);
}

}  // namespace n1n2::test
