// The part of the default provider that differs between libraries: the ciphers.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <span>

#include <n1n2/security/provider.h>

#include "octets.h"

namespace n1n2::security::detail {

/// The provider has checked every argument. No input is empty, and no algorithm is null.
class Engine {
 public:
  virtual ~Engine() = default;

  virtual bool has_snow3g_and_zuc() const = 0;
  virtual void aes_encrypt(const Key128& key, std::span<Block> blocks) = 0;
  /// Ciphers every bit of `data`.
  virtual void cipher(CipheringAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                      MutableBytes data) = 0;
  /// `message` has just enough octets for `length_bits`.
  virtual Mac mac(IntegrityAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                  ByteSpan message, std::size_t length_bits) = 0;
};

/// Each is null if its library cannot run here.
std::unique_ptr<Engine> make_openssl_engine();
std::unique_ptr<Engine> make_ipsec_mb_engine();

/// For library calls that only a bug of ours can make fail. Unlike an assertion it stays in every
/// build, because carrying on would send plaintext.
inline void require(bool succeeded) {
  if (!succeeded) std::abort();
}

/// COUNT, BEARER, DIRECTION and 26 zeros, with which NEA2's counter and NIA2's message begin
/// (TS 33.401 §B.1.3, §B.2.3).
inline Octets<8> aes_prefix(AlgorithmInput input) {
  return big_endian<8>(std::uint64_t{input.count} << 32 | std::uint64_t{input.bearer} << 27 |
                       static_cast<std::uint64_t>(input.direction) << 26);
}

/// Remembers which key an expanded form belongs to.
class LastKey {
 public:
  LastKey() = default;
  LastKey(const LastKey&) = delete;
  LastKey& operator=(const LastKey&) = delete;
  ~LastKey();

  /// Whether `key` differs from that of the call before, and so must be expanded.
  bool change_to(const Key128& key);

 private:
  Key128 key_{};
  bool known_ = false;
};

}  // namespace n1n2::security::detail
