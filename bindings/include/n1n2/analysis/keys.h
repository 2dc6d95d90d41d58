// The secrets with which a capture's NAS is verified and deciphered. Plain values.
//
// No error ever quotes a key.
//
//   auto keys = read_keys(input);
//   if (!keys) return report(keys.error().message());
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

#include <n1n2/capture/input.h>
#include <n1n2/core/identity.h>
#include <n1n2/core/opt.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/security/suci.h>
#include <n1n2/security/types.h>

namespace n1n2::analysis {

struct SubscriberKeys {
  /// If it is empty the keys may be anyone's. KAMF depends on it, so it is needed where a capture
  /// shows only a concealed identity.
  Supi supi{};
  /// K, with OPc or else OP, opens what follows an authentication.
  Opt<security::Key128> k{};
  Opt<security::Key128> opc{};
  Opt<security::Key128> op{};
  /// The key of a context that began before the capture.
  Opt<security::Key256> kamf{};
  Opt<security::Key256> kasme{};
};

struct Keys {
  std::vector<SubscriberKeys> subscribers{};
  /// For revealing SUCIs. Each is tried for any SUCI, whatever its `id` and `scheme`.
  std::vector<security::HomeNetworkKey> home_network{};

  bool empty() const { return subscribers.empty() && home_network.empty(); }
};

inline constexpr std::size_t max_key_rows = 1'000'000;

/// Reads a table of subscribers, as docs/analysis.md describes it. An error's path is its line.
reflect::Parsed<Keys> read_keys(capture::Input& input);

/// Reads a key as people paste it: in either case, with "0x", spaces, colons or dashes.
[[nodiscard]] bool read_key(std::string_view text, MutableBytes key);

}  // namespace n1n2::analysis
