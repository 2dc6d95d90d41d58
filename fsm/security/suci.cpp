#include <algorithm>
#include <string>
#include <string_view>

#include <n1n2/security/suci.h>

#include "octets.h"

namespace n1n2::security {
namespace {

using detail::big_endian;
using detail::slice;

constexpr std::size_t tag_octets = 8;
constexpr unsigned filler = 0xf;

using Msin = SmallBytes<(Supi::max_digits + 1) / 2>;

Result<Curve> curve_of(ProtectionScheme scheme) {
  if (scheme == ProtectionScheme::profile_a) return Curve::x25519;
  if (scheme == ProtectionScheme::profile_b) return Curve::p256;
  return Error(ErrorCode::unsupported, "the protection scheme is neither profile A nor B");
}

std::size_t ephemeral_key_octets(Curve curve) { return curve == Curve::x25519 ? 32 : 33; }

/// AES-CTR in which only the last 32 bits count up (TS 33.501 §C.3.4.0), unlike the libraries'.
void apply_keystream(Provider& provider, const EciesKeys& keys, ByteSpan in, MutableBytes out) {
  const Octets<12> fixed = slice<12>(keys.initial_counter, 0);
  std::uint64_t counter = detail::number_of(slice<4>(keys.initial_counter, fixed.size()));
  Block stream{};
  for (std::size_t i = 0; i < in.size(); ++i) {
    if (i % stream.size() == 0) {
      stream = detail::join(fixed, big_endian<4>(counter++));
      provider.aes_encrypt(keys.encryption_key, {&stream, 1});
    }
    out[i] = in[i] ^ stream[i % stream.size()];
  }
}

Octets<tag_octets> tag_of(Provider& provider, const EciesKeys& keys, ByteSpan ciphertext) {
  return slice<tag_octets>(provider.hmac_sha256(keys.mac_key, ciphertext), 0);
}

/// Swapped BCD, with a filler after an odd digit (TS 33.501 §C.3.1).
Result<Msin> msin_of(const Supi& supi, const Plmn& home_plmn) {
  const std::string prefix = to_string(home_plmn);
  if (!supi.digits().starts_with(prefix) || supi.digits() == prefix) {
    return Error(ErrorCode::invalid_argument, "the SUPI is not the home PLMN and then an MSIN");
  }
  const std::string_view digits = supi.digits().substr(prefix.size());
  Msin msin;
  for (std::size_t i = 0; i < digits.size(); i += 2) {
    const unsigned high = i + 1 < digits.size() ? digits[i + 1] - '0' : filler;
    (void)msin.push_back(static_cast<std::uint8_t>(high << 4 | (digits[i] - '0')));
  }
  return msin;
}

Result<Supi> supi_of(const Plmn& home_plmn, ByteSpan msin) {
  if (!home_plmn.is_valid()) return Error(ErrorCode::malformed, "the SUCI's PLMN is not digits");
  if (msin.empty()) return Error(ErrorCode::truncated, "the SUCI has no MSIN");

  SmallList<char, Supi::max_digits> digits;
  (void)digits.assign(to_string(home_plmn));
  const std::size_t count = 2 * msin.size() - (msin.back() >> 4 == filler ? 1 : 0);
  for (std::size_t i = 0; i < count; ++i) {
    const int digit = msin[i / 2] >> 4 * (i % 2) & 0xf;
    if (digit > 9 || !digits.push_back(static_cast<char>('0' + digit))) {
      return Error(ErrorCode::malformed, "the SUCI does not hold an IMSI of at most 15 digits");
    }
  }
  return Supi::parse({digits.data(), digits.size()});
}

}  // namespace

// The ANSI X9.63 function, with the ephemeral public key as SharedInfo1 (TS 33.501 §C.3.4).
EciesKeys derive_ecies_keys(Provider& provider, const Key256& shared_secret,
                            ByteSpan ephemeral_public_key) {
  const auto digest = [&](std::uint32_t counter) {
    return provider.sha256({shared_secret, big_endian<4>(counter), ephemeral_public_key});
  };
  const Digest first = digest(1);
  return {.encryption_key = slice<16>(first, 0),
          .initial_counter = slice<16>(first, 16),
          .mac_key = digest(2)};
}

Result<Bytes> ecies_encrypt(Provider& provider, Curve curve, ByteSpan home_public_key,
                            const Key256& ephemeral_key, ByteSpan plaintext, MutableBytes out) {
  const Result<PublicKey> ephemeral = provider.public_key(curve, ephemeral_key);
  if (!ephemeral) return ephemeral.error();
  const std::size_t size = ephemeral->size() + plaintext.size() + tag_octets;
  if (plaintext.empty() || size > max_scheme_output_octets) {
    return Error(ErrorCode::out_of_range, "the identifier is empty or too long");
  }
  if (out.size() < size) return Error(ErrorCode::buffer_too_small);
  const Result<Key256> secret = provider.shared_secret(curve, ephemeral_key, home_public_key);
  if (!secret) return secret.error();

  const EciesKeys keys = derive_ecies_keys(provider, *secret, *ephemeral);
  const MutableBytes ciphertext = out.subspan(ephemeral->size(), plaintext.size());
  std::ranges::copy(*ephemeral, out.data());
  apply_keystream(provider, keys, plaintext, ciphertext);
  std::ranges::copy(tag_of(provider, keys, ciphertext), out.data() + size - tag_octets);
  return Bytes(out.data(), size);
}

Result<Bytes> ecies_decrypt(Provider& provider, Curve curve, const Key256& home_private_key,
                            ByteSpan scheme_output, MutableBytes out) {
  const std::size_t key_octets = ephemeral_key_octets(curve);
  if (scheme_output.size() <= key_octets + tag_octets) {
    return Error(ErrorCode::truncated, "a scheme output holds a key, a ciphertext and a tag");
  }
  if (scheme_output.size() > max_scheme_output_octets) {
    return Error(ErrorCode::out_of_range, "the scheme output is too long");
  }
  const ByteSpan ephemeral = scheme_output.first(key_octets);
  const ByteSpan ciphertext =
      scheme_output.subspan(key_octets, scheme_output.size() - key_octets - tag_octets);
  if (out.size() < ciphertext.size()) return Error(ErrorCode::buffer_too_small);
  const Result<Key256> secret = provider.shared_secret(curve, home_private_key, ephemeral);
  if (!secret) return secret.error();

  const EciesKeys keys = derive_ecies_keys(provider, *secret, ephemeral);
  if (!equal_in_constant_time(tag_of(provider, keys, ciphertext), scheme_output.last(tag_octets))) {
    return Error(ErrorCode::integrity_failure, "the SUCI's tag does not verify");
  }
  apply_keystream(provider, keys, ciphertext, out);
  return Bytes(out.data(), ciphertext.size());
}

Result<PublicKey> public_key_of(Provider& provider, const HomeNetworkKey& key) {
  const Result<Curve> curve = curve_of(key.scheme);
  if (!curve) return curve.error();
  return provider.public_key(*curve, key.private_key);
}

Result<Suci> conceal(Provider& provider, const Supi& supi, const SuciSettings& settings,
                     const Key256& ephemeral_key) {
  const Result<Msin> msin = msin_of(supi, settings.home_plmn);
  if (!msin) return msin.error();
  if (!std::ranges::all_of(settings.routing_indicator,
                           [](char c) { return c >= '0' && c <= '9'; })) {
    return Error(ErrorCode::invalid_argument, "a routing indicator is made of digits");
  }

  Suci suci = {.home_plmn = settings.home_plmn,
               .routing_indicator = settings.routing_indicator,
               .protection_scheme = static_cast<std::uint8_t>(settings.scheme)};
  // Without a routing indicator it is 0, as is the null scheme's key identifier (TS 23.003 §2.2B).
  if (suci.routing_indicator.empty()) (void)suci.routing_indicator.push_back('0');
  if (settings.scheme == ProtectionScheme::null) {
    (void)suci.scheme_output.assign(*msin);
    return suci;
  }

  const Result<Curve> curve = curve_of(settings.scheme);
  if (!curve) return curve.error();
  if (settings.key_id == 0) {
    return Error(ErrorCode::invalid_argument, "key identifier 0 is only for the null scheme");
  }
  Octets<Suci::max_output_octets> buffer{};
  const Result<Bytes> output =
      ecies_encrypt(provider, *curve, settings.public_key, ephemeral_key, *msin, buffer);
  if (!output) return output.error();
  suci.home_network_key_id = settings.key_id;
  (void)suci.scheme_output.assign(*output);
  return suci;
}

Result<Supi> deconceal(Provider& provider, const Suci& suci, std::span<const HomeNetworkKey> keys) {
  const ProtectionScheme scheme{suci.protection_scheme};
  if (scheme == ProtectionScheme::null) return supi_of(suci.home_plmn, suci.scheme_output);

  const Result<Curve> curve = curve_of(scheme);
  if (!curve) return curve.error();
  const auto key = std::ranges::find_if(keys, [&](const HomeNetworkKey& candidate) {
    return candidate.id == suci.home_network_key_id && candidate.scheme == scheme;
  });
  if (key == keys.end()) {
    return Error(ErrorCode::not_found, "no home network key has the SUCI's identifier and scheme");
  }
  Octets<Suci::max_output_octets> buffer{};
  const Result<Bytes> msin =
      ecies_decrypt(provider, *curve, key->private_key, suci.scheme_output, buffer);
  if (!msin) return msin.error();
  return supi_of(suci.home_plmn, *msin);
}

}  // namespace n1n2::security
