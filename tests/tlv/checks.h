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
#include <n1n2/reflect/algorithms.h>
#include <n1n2/tlv/tables.h>

#include "support/data.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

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
  std::string results[2];
  for (const bool tables_only : {false, true}) {
    static std::uint8_t buffer[1 << 17];
    const Result<Bytes> wire = encode(value, buffer, {.tables_only = tables_only});
    results[tables_only] = wire ? to_hex(*wire) : wire.error().message();
  }
  EXPECT_EQ(results[0], results[1]) << "the paths differ";
  return results[0];
}

/// Fails unless both paths give the same value and findings, or the same error, and a value
/// encodes to the input again. True if the input decodes.
inline bool check_paths(const reflect::Type& type, const Wire& wire, DecodeOptions options) {
  static HeapArena arena;
  arena.reset();
  const Decoded<AnyValue> straight = decode(type, wire, arena, options);
  options.tables_only = true;
  const Decoded<AnyValue> tables = decode(type, wire, arena, options);
  const auto outcome = [](const Decoded<AnyValue>& decoded) {
    std::string text = decoded ? "" : decoded.error().message();
    for (const Finding& finding : decoded.findings()) text += "\n" + finding.message();
    return text;
  };
  EXPECT_EQ(outcome(straight), outcome(tables)) << to_hex(wire);
  if (!straight || !tables) return false;
  EXPECT_TRUE(reflect::equal(reflect::ref(*straight), reflect::ref(*tables))) << to_hex(wire);
  std::size_t size = wire.size();
  for (const Finding& finding : tables.findings()) {
    if (finding.code == FindingCode::trailing_bytes) size = finding.offset_bits / 8;
  }
  EXPECT_EQ(encoded(*straight), to_hex(ByteSpan(wire).first(size)));
  return true;
}

/// With one to three octets changed, added or removed, a stretch repeated, or the end cut off.
inline Wire damaged(Wire wire, std::mt19937& random) {
  for (std::size_t edits = 1 + random() % 3; edits > 0 && !wire.empty(); --edits) {
    const auto at = wire.begin() + static_cast<int>(random() % wire.size());
    const auto octet = static_cast<std::uint8_t>(random());
    switch (random() % 8) {
      case 0: *at = octet; break;
      case 1: *at = static_cast<std::uint8_t>(*at + octet % 5 - 2); break;
      case 2: wire.insert(at, octet); break;
      case 3: wire.erase(at); break;
      case 4: wire.erase(at, wire.end()); break;
      case 5: {
        const Wire stretch(at, at + std::min<std::ptrdiff_t>(wire.end() - at, octet % 16));
        wire.insert(wire.end(), stretch.begin(), stretch.end());
        break;
      }
      default: *at ^= static_cast<std::uint8_t>(1 << octet % 8);
    }
  }
  // An exact allocation, so that a sanitizer sees a read past the end.
  return {wire.begin(), wire.end()};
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
  void* value = reflect::Mut::make(type, arena)->address();
  const std::uint8_t* end = wire.data() + wire.size();
  if (root.decode == nullptr || root.decode(arena, wire.data(), end, value) != end) return false;
  Wire buffer(wire.size() + 16);
  detail::Encoder encoder(buffer, detail::default_encode_options);
  return root.encode(encoder, value, buffer.data()) == buffer.data() + wire.size();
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
