#pragma once

#include <n1n2/security/provider.h>

namespace n1n2::sim::detail {

/// The base of a provider that changes or watches a few of another's calls.
class ForwardingProvider : public security::Provider {
 public:
  explicit ForwardingProvider(security::Provider& inner) : inner_(inner) {}

  bool supports(security::CipheringAlgorithm algorithm) const override {
    return inner_.supports(algorithm);
  }
  bool supports(security::IntegrityAlgorithm algorithm) const override {
    return inner_.supports(algorithm);
  }
  void aes_encrypt(const security::Key128& key, std::span<security::Block> blocks) override {
    inner_.aes_encrypt(key, blocks);
  }
  security::Digest sha256(std::initializer_list<ByteSpan> parts) override {
    return inner_.sha256(parts);
  }
  security::Digest hmac_sha256(const security::Key256& key, ByteSpan message) override {
    return inner_.hmac_sha256(key, message);
  }
  Status cipher(security::CipheringAlgorithm algorithm, const security::Key128& key,
                security::AlgorithmInput input, MutableBytes data,
                std::size_t length_bits) override {
    return inner_.cipher(algorithm, key, input, data, length_bits);
  }
  Result<security::Mac> mac(security::IntegrityAlgorithm algorithm, const security::Key128& key,
                            security::AlgorithmInput input, ByteSpan message,
                            std::size_t length_bits) override {
    return inner_.mac(algorithm, key, input, message, length_bits);
  }
  Result<security::PublicKey> public_key(security::Curve curve,
                                         const security::Key256& private_key) override {
    return inner_.public_key(curve, private_key);
  }
  Result<security::Key256> shared_secret(security::Curve curve, const security::Key256& private_key,
                                         ByteSpan peer_public_key) override {
    return inner_.shared_secret(curve, private_key, peer_public_key);
  }

 private:
  security::Provider& inner_;
};

}  // namespace n1n2::sim::detail
