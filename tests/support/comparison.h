// Holds the straight-line code against the tables, in any protocol, for tests and fuzz targets.
#pragma once

#include <algorithm>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/core/hex.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

inline std::string spelled(const Error& error) {
  return std::string(to_string(error.code())).append(": ").append(error.message());
}

/// All that a decode reports besides its value.
inline std::string outcome_of(const Decoded<AnyValue>& decoded) {
  std::string text = decoded ? "" : spelled(decoded.error());
  for (const Finding& finding : decoded.findings()) {
    text.append("\n").append(finding.message()).append(" id ").append(std::to_string(finding.id));
    if (finding.criticality)
      text.append(" ").append(1, "rin"[static_cast<int>(*finding.criticality)]);
  }
  return text;
}

template <class T>
struct Compared {
  /// Of the plain call.
  T result;
  /// How that of the tables alone differs. Empty if it does not.
  std::string difference{};
};

inline Compared<Decoded<AnyValue>> compare_decoding(const reflect::Type& type, Bytes wire,
                                                    Arena& arena, DecodeOptions options) {
  const Decoded<AnyValue> plain = decode(type, wire, arena, options);
  options.tables_only = true;
  const Decoded<AnyValue> by_tables = decode(type, wire, arena, options);
  if (outcome_of(plain) != outcome_of(by_tables)) {
    return {plain, outcome_of(plain) + "\nbut by the tables:\n" + outcome_of(by_tables)};
  }
  const bool is_same = !plain || reflect::equal(reflect::ref(*plain), reflect::ref(*by_tables));
  return {plain, is_same ? "" : "the values differ"};
}

inline Compared<Result<Wire>> compare_encoding(AnyValue value, EncodeOptions options = {}) {
  static Wire buffer(std::size_t{8} << 20);
  const auto attempt = [&](bool tables_only) -> Result<Wire> {
    options.tables_only = tables_only;
    const Result<Bytes> written = encode(value, buffer, options);
    if (!written) return written.error();
    Wire wire(written->begin(), written->end());
    // So that the next call cannot pass by leaving these octets alone.
    for (std::size_t i = 0; i < wire.size(); ++i) buffer[i] ^= 0xff;
    return wire;
  };
  const auto shown = [](const Result<Wire>& it) { return it ? to_hex(*it) : spelled(it.error()); };
  const Result<Wire> plain = attempt(false);
  const Result<Wire> by_tables = attempt(true);
  if (plain && by_tables ? *plain == *by_tables : shown(plain) == shown(by_tables)) return {plain};
  return {plain, shown(plain) + "\nbut by the tables:\n" + shown(by_tables)};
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

}  // namespace n1n2::test
