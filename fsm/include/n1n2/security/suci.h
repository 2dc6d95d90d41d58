// Concealing a SUPI, and revealing it in the home network (TS 33.501 §6.12, Annex C).
//
// All types are plain values. The caller draws the ephemeral key, afresh for each SUCI.
//
//   const SuciSettings settings = {.home_plmn = plmn, .scheme = ProtectionScheme::profile_a,
//                                  .key_id = 1, .public_key = *public_key_of(provider, key)};
//   Result<Suci> suci = conceal(provider, supi, settings, random_octets);
//   Result<Supi> same = deconceal(provider, *suci, {&key, 1});
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include <n1n2/core/identity.h>
#include <n1n2/core/result.h>
#include <n1n2/core/small.h>
#include <n1n2/security/provider.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

enum class ProtectionScheme : std::uint8_t { null = 0, profile_a = 1, profile_b = 2 };

/// What a USIM is provisioned with.
struct SuciSettings {
  Plmn home_plmn{};                        ///< It tells how many of the SUPI's digits are the MNC.
  SmallList<char, 4> routing_indicator{};  ///< Up to four digits. None is sent as "0".
  ProtectionScheme scheme{};
  std::uint8_t key_id{};   ///< 1 to 255. Unused by the null scheme.
  PublicKey public_key{};  ///< Unused by the null scheme.

  friend bool operator==(const SuciSettings&, const SuciSettings&) = default;
};

struct HomeNetworkKey {
  std::uint8_t id{};
  ProtectionScheme scheme{};
  Key256 private_key{};
};

Result<PublicKey> public_key_of(Provider& provider, const HomeNetworkKey& key);

/// `ephemeral_key` is 32 random octets, unused by the null scheme. Profile B refuses zero and one
/// value in 2^32 with `invalid_argument`: draw again.
Result<Suci> conceal(Provider& provider, const Supi& supi, const SuciSettings& settings,
                     const Key256& ephemeral_key);

/// Uses the key with the SUCI's identifier and scheme; the null scheme needs none. Fails with
/// `unsupported` (scheme), `not_found` (key), `integrity_failure` (tag), `truncated` or
/// `malformed`.
Result<Supi> deconceal(Provider& provider, const Suci& suci, std::span<const HomeNetworkKey> keys);

// The scheme itself, on any octets, such as the user name of an NAI.

/// Our limit, far above what an NAI needs.
inline constexpr std::size_t max_scheme_output_octets = 3000;

struct EciesKeys {
  Key128 encryption_key{};
  Block initial_counter{};
  Key256 mac_key{};
};

EciesKeys derive_ecies_keys(Provider& provider, const Key256& shared_secret,
                            ByteSpan ephemeral_public_key);

/// Writes the ephemeral public key, the ciphertext and the tag. `out` does not overlap the input.
Result<Bytes> ecies_encrypt(Provider& provider, Curve curve, ByteSpan home_public_key,
                            const Key256& ephemeral_key, ByteSpan plaintext, MutableBytes out);
/// Writes the plaintext, and only if the tag verifies. `out` does not overlap the input.
Result<Bytes> ecies_decrypt(Provider& provider, Curve curve, const Key256& home_private_key,
                            ByteSpan scheme_output, MutableBytes out);

}  // namespace n1n2::security
