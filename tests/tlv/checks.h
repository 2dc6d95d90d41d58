// What the tests of the TLV protocols share.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <random>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/core.h>
#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/tlv_tables.h>
#include <n1n2/reflect/algorithms.h>

#include "support/paths.h"

namespace n1n2::test {

inline std::string hex(std::string_view spaced) { return to_hex(octets(spaced)); }

/// Each as "code id", with the id in hex.
inline std::vector<std::string> briefly(List<Finding> findings) {
  std::vector<std::string> lines;
  for (const Finding& finding : findings) {
    lines.emplace_back(to_string(finding.code));
    if (finding.id == reflect::Field::no_id) continue;
    char id[12];
    std::snprintf(id, sizeof id, " %x", finding.id);
    lines.back() += id;
  }
  return lines;
}

/// The hex that both paths give, or the error that both give.
template <class T>
std::string encoded(const T& value) {
  const Result<Wire> wire = [&] {
    if constexpr (std::is_base_of_v<AnyValue, T>) {
      return encode_both_ways(value);
    } else {
      return encode_both_ways(AnyValue(reflect::type_of<T>(), &value));
    }
  }();
  return wire ? to_hex(*wire) : wire.error().message();
}

/// Fails unless both paths give the same value and findings, or the same error, and a value
/// encodes to the input again. True if the input decodes.
inline bool check_paths(const reflect::Type& type, const Wire& wire, DecodeOptions options) {
  static HeapArena arena;
  arena.reset();
  const Decoded<AnyValue> decoded = decode_both_ways(type, wire, arena, options);
  if (!decoded) return false;
  std::size_t size = wire.size();
  for (const Finding& finding : decoded.findings()) {
    if (finding.code == FindingCode::trailing_bytes) size = finding.offset_bits / 8;
  }
  EXPECT_EQ(encoded(*decoded), to_hex(ByteSpan(wire).first(size)));
  return true;
}

/// Checks damaged copies of the samples under each of the options, and returns how many decode.
inline unsigned check_damaged(const reflect::Type& type, const std::vector<Wire>& samples,
                              unsigned rounds, unsigned seed) {
  SCOPED_TRACE(testing::Message() << "seed " << seed);
  std::mt19937 random(seed);
  unsigned decoded = 0;
  for (unsigned round = 0; round < rounds && !testing::Test::HasFailure(); ++round) {
    const Wire wire = damaged(samples[random() % samples.size()], random);
    const DecodeOptions options = {.nested = round % 4 != 0,
                                   .allow_missing = round % 3 == 0,
                                   .null_ciphering = round % 5 != 0};
    decoded += check_paths(type, wire, options) ? 1 : 0;
  }
  return decoded;
}

/// Whether the straight-line code alone takes a message both ways.
inline bool goes_straight(const reflect::Type& type, const Wire& wire) {
  const tlv::Root& root = tlv::root_of(type);
  HeapArena arena;
  detail::Decoder decoder(wire, arena, detail::default_decode_options);
  // Without its table, the interpreter cannot take over.
  reflect::Type bare = type;
  bare.wire = nullptr;
  AnyValue value;
  if (root.decode == nullptr || !root.decode(decoder, bare, wire, value)) return false;
  Wire buffer(wire.size() + 16);
  detail::Encoder encoder(buffer, detail::default_encode_options);
  return root.encode(encoder, value.address(), buffer.data()) == buffer.data() + wire.size();
}

/// Keeps the input and the arena of each message that a test decodes.
class CodecTest : public testing::Test {
 protected:
  template <class T>
  Decoded<T> read(std::string_view text, const DecodeOptions& options = {}) {
    inputs_.push_back(octets(text));
    check_paths(reflect::type_of<T>(), inputs_.back(), options);
    return decode<T>(inputs_.back(), arena_, options);
  }
  template <class T>
  std::string error_of(std::string_view text, const DecodeOptions& options = {}) {
    const Decoded<T> decoded = read<T>(text, options);
    return decoded ? "it decodes" : decoded.error().message();
  }
  Bytes bytes(std::string_view text) { return arena_.copy(octets(text)); }

  HeapArena arena_;

 private:
  std::deque<Wire> inputs_;
};

}  // namespace n1n2::test
