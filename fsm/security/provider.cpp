#include <utility>

#include <openssl/crypto.h>

#include <n1n2/security/provider.h>

#include "curves.h"
#include "engine.h"
#include "hash.h"
#include "octets.h"

namespace n1n2::security {
namespace {

using detail::Engine;

constexpr std::uint8_t max_bearer = 31;
/// Past this, ipsec-mb returns without doing anything.
constexpr std::size_t max_zuc_input_octets = 8188;

template <class Algorithm>
constexpr unsigned identifier(Algorithm algorithm) {
  return static_cast<unsigned>(algorithm);
}

// NEA and NIA share their numbering.
constexpr unsigned null_identifier = identifier(CipheringAlgorithm::nea0);
constexpr unsigned snow3g_identifier = identifier(CipheringAlgorithm::nea1);
constexpr unsigned aes_identifier = identifier(CipheringAlgorithm::nea2);
constexpr unsigned zuc_identifier = identifier(CipheringAlgorithm::nea3);

class DefaultProvider final : public Provider {
 public:
  explicit DefaultProvider(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}

  bool supports(CipheringAlgorithm algorithm) const override { return has(identifier(algorithm)); }
  bool supports(IntegrityAlgorithm algorithm) const override { return has(identifier(algorithm)); }

  void aes_encrypt(const Key128& key, std::span<Block> blocks) override {
    if (!blocks.empty()) engine_->aes_encrypt(key, blocks);
  }
  Digest sha256(std::initializer_list<ByteSpan> parts) override { return detail::sha256(parts); }
  Digest hmac_sha256(const Key256& key, ByteSpan message) override {
    return detail::hmac_sha256(key, message);
  }

  Status cipher(CipheringAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                MutableBytes data, std::size_t length_bits) override {
    if (Status usable = check(identifier(algorithm), input, data, length_bits); !usable) {
      return usable;
    }
    if (algorithm == CipheringAlgorithm::nea0 || length_bits == 0) return {};

    data = data.first(detail::octets_for(length_bits));
    const std::uint8_t last = data.back();
    const std::uint8_t covered = detail::last_octet_mask(length_bits);
    engine_->cipher(algorithm, key, input, data);
    data.back() = static_cast<std::uint8_t>((data.back() & covered) | (last & ~covered));
    return {};
  }

  Result<Mac> mac(IntegrityAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                  ByteSpan message, std::size_t length_bits) override {
    if (Status usable = check(identifier(algorithm), input, message, length_bits); !usable) {
      return usable.error();
    }
    if (algorithm == IntegrityAlgorithm::nia0) return Mac{};  // TS 33.501 §D.1
    if (length_bits == 0)
      return Error(ErrorCode::invalid_argument, "a MAC covers at least one bit");
    return engine_->mac(algorithm, key, input, message.first(detail::octets_for(length_bits)),
                        length_bits);
  }

  Result<PublicKey> public_key(Curve curve, const Key256& private_key) override {
    return curve == Curve::x25519 ? detail::x25519_public_key(private_key)
                                  : p256_.public_key(private_key);
  }
  Result<Key256> shared_secret(Curve curve, const Key256& private_key,
                               ByteSpan peer_public_key) override {
    return curve == Curve::x25519 ? detail::x25519_shared_secret(private_key, peer_public_key)
                                  : p256_.shared_secret(private_key, peer_public_key);
  }

 private:
  bool has(unsigned algorithm) const {
    if (algorithm == null_identifier || algorithm == aes_identifier) return true;
    return (algorithm == snow3g_identifier || algorithm == zuc_identifier) &&
           engine_->has_snow3g_and_zuc();
  }

  Status check(unsigned algorithm, AlgorithmInput input, ByteSpan data,
               std::size_t length_bits) const {
    if (!has(algorithm)) return Error(ErrorCode::unsupported, "this algorithm is not built in");
    if (input.bearer > max_bearer || input.direction > Direction::downlink) {
      return Error(ErrorCode::invalid_argument, "BEARER has five bits and DIRECTION has one");
    }
    if (length_bits > 8 * data.size()) {
      return Error(ErrorCode::invalid_argument, "the length exceeds the data");
    }
    if (length_bits > 8 * (algorithm == zuc_identifier ? max_zuc_input_octets : max_input_octets)) {
      return Error(ErrorCode::out_of_range, "the message is too long for this algorithm");
    }
    return {};
  }

  std::unique_ptr<Engine> engine_;
  detail::P256 p256_;
};

}  // namespace

Result<std::unique_ptr<Provider>> make_provider([[maybe_unused]] ProviderOptions options) {
  std::unique_ptr<Engine> engine;
#ifdef N1N2_HAS_IPSEC_MB
  if (options.use_ipsec_mb) engine = detail::make_ipsec_mb_engine();
#endif
  if (!engine) engine = detail::make_openssl_engine();
  if (!engine) return Error(ErrorCode::unsupported, "OpenSSL offers no AES");
  return std::unique_ptr<Provider>(std::make_unique<DefaultProvider>(std::move(engine)));
}

bool equal_in_constant_time(ByteSpan left, ByteSpan right) {
  return left.size() == right.size() && CRYPTO_memcmp(left.data(), right.data(), left.size()) == 0;
}

detail::LastKey::~LastKey() { OPENSSL_cleanse(key_.data(), key_.size()); }

bool detail::LastKey::change_to(const Key128& key) {
  if (known_ && equal_in_constant_time(key, key_)) return false;
  key_ = key;
  known_ = true;
  return true;
}

}  // namespace n1n2::security
