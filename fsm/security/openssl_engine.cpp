// AES, NEA2 and NIA2 on OpenSSL, for any processor.
#include <openssl/evp.h>

#include "engine.h"
#include "openssl.h"

namespace n1n2::security::detail {
namespace {

/// One AES mode, whose context is set up once and keyed again only when the key changes.
class AesMode {
 public:
  bool open(const EVP_CIPHER* mode) {
    return context_ && EVP_EncryptInit_ex2(context_.get(), mode, nullptr, nullptr, nullptr) == 1;
  }

  void start(const Key128& key, const std::uint8_t* counter = nullptr) {
    const std::uint8_t* new_key = last_key_.change_to(key) ? key.data() : nullptr;
    if (new_key == nullptr && counter == nullptr) return;
    require(EVP_EncryptInit_ex2(context_.get(), nullptr, new_key, counter, nullptr) == 1);
  }

  void encrypt(MutableBytes data) {
    const int size = static_cast<int>(data.size());
    int written = 0;
    require(EVP_EncryptUpdate(context_.get(), data.data(), &written, data.data(), size) == 1 &&
            written == size);
  }

 private:
  Handle<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> context_{EVP_CIPHER_CTX_new()};
  LastKey last_key_;
};

/// CMAC's step from one subkey to the next (NIST SP 800-38B §6.1), with no branch on the secret.
Block next_subkey(const Block& key) {
  Block next{};
  for (std::size_t i = 0; i + 1 < key.size(); ++i) {
    next[i] = static_cast<std::uint8_t>(key[i] << 1 | key[i + 1] >> 7);
  }
  next.back() = static_cast<std::uint8_t>(key.back() << 1 ^ (-(key[0] >> 7) & 0x87));
  return next;
}

class OpensslEngine final : public Engine {
 public:
  bool open() {
    const ErrorScope errors;
    return blocks_.open(EVP_aes_128_ecb()) && integrity_.open(EVP_aes_128_ecb()) &&
           counter_.open(EVP_aes_128_ctr());
  }

  bool has_snow3g_and_zuc() const override { return false; }

  void aes_encrypt(const Key128& key, std::span<Block> blocks) override {
    blocks_.start(key);
    blocks_.encrypt({reinterpret_cast<std::uint8_t*>(blocks.data()), blocks.size_bytes()});
  }

  void cipher(CipheringAlgorithm, const Key128& key, AlgorithmInput input,
              MutableBytes data) override {
    counter_.start(key, join(aes_prefix(input), Octets<8>{}).data());
    counter_.encrypt(data);
  }

  // OpenSSL's CMAC takes only whole octets and NIA2 takes bits, so the chaining is done here.
  Mac mac(IntegrityAlgorithm, const Key128& key, AlgorithmInput input, ByteSpan message,
          std::size_t length_bits) override {
    integrity_.start(key);
    const Octets<8> prefix = aes_prefix(input);
    Block state = join(prefix, Octets<8>{});
    std::size_t filled = prefix.size();
    for (std::size_t i = 0; i < message.size(); ++i) {
      if (filled == state.size()) {
        integrity_.encrypt(state);
        filled = 0;
      }
      const std::uint8_t covered = i + 1 < message.size() ? 0xff : last_octet_mask(length_bits);
      state[filled++] ^= static_cast<std::uint8_t>(message[i] & covered);
    }

    Block subkey{};
    integrity_.encrypt(subkey);
    subkey = next_subkey(subkey);
    const std::size_t last_block_bits = (8 * prefix.size() + length_bits) % (8 * state.size());
    if (last_block_bits != 0) {
      state[last_block_bits / 8] ^= static_cast<std::uint8_t>(0x80 >> last_block_bits % 8);
      subkey = next_subkey(subkey);
    }
    state = exclusive_or(state, subkey);
    integrity_.encrypt(state);
    return slice<4>(state, 0);
  }

 private:
  AesMode blocks_;
  AesMode integrity_;
  AesMode counter_;
};

}  // namespace

std::unique_ptr<Engine> make_openssl_engine() {
  auto engine = std::make_unique<OpensslEngine>();
  if (!engine->open()) return nullptr;
  return engine;
}

}  // namespace n1n2::security::detail
