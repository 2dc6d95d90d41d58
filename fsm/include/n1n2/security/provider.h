// The cryptographic primitives under everything else. A vendor may supply their own.
//
// A provider serves one thread at a time: make one for each shard. It keeps no argument's address
// and draws no key. Keys come with each call, so contexts stay plain data; a provider may remember
// a key's expanded form, as long as its results depend on the arguments alone.
//
//   Result<std::unique_ptr<Provider>> provider = make_provider();
//   if (!provider) return provider.error();
//   Digest digest = (*provider)->sha256({bytes});
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <span>

#include <n1n2/core/result.h>
#include <n1n2/core/small.h>
#include <n1n2/core/views.h>
#include <n1n2/security/algorithms.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

using Block = Octets<16>;
using Digest = Octets<32>;
using Mac = Octets<4>;

/// What NEA and NIA take beside the key and the data (TS 33.501 §D.2.1.1, §D.3.1.1).
struct AlgorithmInput {
  std::uint32_t count{};
  std::uint8_t bearer{};  ///< 5 bits.
  Direction direction{};
};

enum class Curve : std::uint8_t { x25519, p256 };

/// 32 octets for X25519. For P-256, 33 compressed or 65 uncompressed.
using PublicKey = SmallBytes<65>;

class Provider {
 public:
  /// The longest input that `cipher` and `mac` are asked to take.
  static constexpr std::size_t max_input_octets = 65'520;

  Provider() = default;
  Provider(const Provider&) = delete;
  Provider& operator=(const Provider&) = delete;
  virtual ~Provider() = default;

  virtual bool supports(CipheringAlgorithm algorithm) const = 0;
  virtual bool supports(IntegrityAlgorithm algorithm) const = 0;

  /// AES-128 on each block by itself, in place.
  virtual void aes_encrypt(const Key128& key, std::span<Block> blocks) = 0;
  /// SHA-256 of the parts laid end to end.
  virtual Digest sha256(std::initializer_list<ByteSpan> parts) = 0;
  virtual Digest hmac_sha256(const Key256& key, ByteSpan message) = 0;

  /// NEA on the first `length_bits` of `data`, in place. Later bits stay as they are.
  virtual Status cipher(CipheringAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                        MutableBytes data, std::size_t length_bits) = 0;
  /// NIA on the first `length_bits` of `message`.
  virtual Result<Mac> mac(IntegrityAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                          ByteSpan message, std::size_t length_bits) = 0;

  /// A P-256 point comes compressed.
  virtual Result<PublicKey> public_key(Curve curve, const Key256& private_key) = 0;
  /// Diffie-Hellman. Fails with `malformed` for a point off the curve or of small order.
  virtual Result<Key256> shared_secret(Curve curve, const Key256& private_key,
                                       ByteSpan peer_public_key) = 0;
};

struct ProviderOptions {
  /// Off, or in a build without ipsec-mb, AES comes from OpenSSL and algorithms 1 and 3 are
  /// unsupported.
  bool use_ipsec_mb = true;
};

/// The default provider, on OpenSSL and ipsec-mb. Only its curve operations allocate.
Result<std::unique_ptr<Provider>> make_provider(ProviderOptions options = {});

}  // namespace n1n2::security
