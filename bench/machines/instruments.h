// What the measurements look through: the heap, callgrind, and a provider that records its calls.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include <n1n2/core/opt.h>
#include <n1n2/security/provider.h>

#if __has_include(<valgrind/callgrind.h>)
#include <valgrind/callgrind.h>
#else
#define CALLGRIND_START_INSTRUMENTATION
#define CALLGRIND_TOGGLE_COLLECT
#endif

namespace n1n2::bench {

/// With the allocator's own overhead. Both are none under a sanitizer, and without glibc.
Opt<std::size_t> heap_bytes();
/// How often this thread has asked for memory.
Opt<std::size_t> allocations();

/// Runs this program under callgrind, and gives the instructions that it collects. None without
/// valgrind or its header. The profile is kept if it is given a name.
Opt<std::uint64_t> count_instructions(const std::vector<std::string>& arguments,
                                      const std::string& profile);

/// While it lives callgrind counts if it did not, and does not if it did.
struct Toggle {
  Toggle() { CALLGRIND_TOGGLE_COLLECT; }
  ~Toggle() { CALLGRIND_TOGGLE_COLLECT; }
};

/// Passes each call on under a Toggle, and can record it.
class Tap final : public security::Provider {
 public:
  explicit Tap(security::Provider& inner) : inner_(inner) {}

  /// Makes the recorded calls again, with the same keys and sizes.
  void replay(security::Provider& provider);
  std::size_t recorded_calls() const { return calls_.size(); }

  bool supports(security::CipheringAlgorithm algorithm) const override;
  bool supports(security::IntegrityAlgorithm algorithm) const override;
  void aes_encrypt(const security::Key128& key, std::span<security::Block> blocks) override;
  security::Digest sha256(std::initializer_list<ByteSpan> parts) override;
  security::Digest hmac_sha256(const security::Key256& key, ByteSpan message) override;
  Status cipher(security::CipheringAlgorithm algorithm, const security::Key128& key,
                security::AlgorithmInput input, MutableBytes data,
                std::size_t length_bits) override;
  Result<security::Mac> mac(security::IntegrityAlgorithm algorithm, const security::Key128& key,
                            security::AlgorithmInput input, ByteSpan message,
                            std::size_t length_bits) override;
  Result<security::PublicKey> public_key(security::Curve curve,
                                         const security::Key256& private_key) override;
  Result<security::Key256> shared_secret(security::Curve curve, const security::Key256& private_key,
                                         ByteSpan peer_public_key) override;

  bool recording = false;

 private:
  /// Those that an AMF makes.
  enum class Primitive : std::uint8_t { sha256, hmac_sha256, cipher, mac };

  struct Call {
    Primitive primitive{};
    security::CipheringAlgorithm ciphering{};
    security::IntegrityAlgorithm integrity{};
    security::AlgorithmInput input{};
    std::size_t length_bits = 0;
    security::Key128 key{};
    security::Key256 long_key{};
  };

  void note(const Call& call);

  security::Provider& inner_;
  std::vector<Call> calls_;
};

}  // namespace n1n2::bench
