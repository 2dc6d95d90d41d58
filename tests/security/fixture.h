// What the security tests share.
#pragma once

#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/security.h>

#include "support/data.h"

namespace n1n2::security {

using test::octets;
using Buffer = std::vector<std::uint8_t>;
using Row = std::map<std::string, std::string>;

#ifdef N1N2_HAS_IPSEC_MB
inline constexpr bool has_ipsec_mb = true;
#else
inline constexpr bool has_ipsec_mb = false;
#endif

template <std::size_t Size>
Octets<Size> fixed(std::string_view hex) {
  Octets<Size> value{};
  if (!from_hex(hex, value)) throw std::invalid_argument("wrong size: " + std::string(hex));
  return value;
}

inline std::uint64_t number(const std::string& hex) { return std::stoull(hex, nullptr, 16); }

/// The hex of a result's octets, or else its error, so that one comparison shows either.
template <class T>
std::string hex_of(const Result<T>& result) {
  return result ? to_hex(*result) : result.error().message();
}

/// The name of a result's error code, or "ok".
template <class T>
std::string_view outcome(const Result<T>& result) {
  return result ? "ok" : to_string(result.error().code());
}

inline std::vector<Row> published(const std::string& name) {
  return test::read_table(test::standards_dir() / "vectors" / (name + ".tsv"));
}

class WithProvider : public testing::Test {
 protected:
  explicit WithProvider(ProviderOptions options = {})
      : owner(*make_provider(options)), provider(*owner) {}

  std::unique_ptr<Provider> owner;
  Provider& provider;
};

}  // namespace n1n2::security
