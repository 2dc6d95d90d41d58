// SNOW 3G, AES and ZUC on ipsec-mb, which picks its instructions at run time.
#include <algorithm>
#include <bit>

#define NO_COMPAT_IMB_API_053
#include <intel-ipsec-mb.h>

#include "engine.h"

namespace n1n2::security::detail {
namespace {

struct AesSchedule {
  alignas(16) std::uint32_t encryption[4 * 15];
  alignas(16) std::uint32_t decryption[4 * 15];
};

/// All that is derived from a key or a message, together so that it is wiped together.
struct Secrets {
  /// The library reads whole vectors, so it works on a copy that has room after it.
  static constexpr std::size_t slack_octets = 128;

  AesSchedule blocks;
  AesSchedule ciphering;
  AesSchedule integrity;
  alignas(16) Block cmac_subkey1;
  alignas(16) Block cmac_subkey2;
  snow3g_key_schedule_t snow3g;
  alignas(64) Octets<Provider::max_input_octets + slack_octets> work;
};

class IpsecMbEngine final : public Engine {
 public:
  explicit IpsecMbEngine(IMB_MGR* manager) : manager_(manager) {}
  IpsecMbEngine(const IpsecMbEngine&) = delete;
  IpsecMbEngine& operator=(const IpsecMbEngine&) = delete;
  ~IpsecMbEngine() override {
    imb_clear_mem(&secrets_, sizeof secrets_);
    free_mb_mgr(manager_);
  }

  bool has_snow3g_and_zuc() const override { return true; }

  void aes_encrypt(const Key128& key, std::span<Block> blocks) override {
    constexpr std::size_t blocks_per_job = Provider::max_input_octets / sizeof(Block);
    if (blocks_key_.change_to(key)) expand(key, secrets_.blocks);
    while (!blocks.empty()) {
      const std::span<Block> part = blocks.first(std::min(blocks.size(), blocks_per_job));
      run(cipher_job(IMB_CIPHER_ECB, secrets_.blocks,
                     {reinterpret_cast<std::uint8_t*>(part.data()), part.size_bytes()}));
      blocks = blocks.subspan(part.size());
    }
  }

  void cipher(CipheringAlgorithm algorithm, const Key128& key, AlgorithmInput input,
              MutableBytes data) override {
    if (algorithm == CipheringAlgorithm::nea2) return nea2(key, input, data);

    std::uint8_t* const work = secrets_.work.data();
    std::ranges::copy(data, work);
    const auto size = static_cast<std::uint32_t>(data.size());
    const auto direction = static_cast<std::uint8_t>(input.direction);
    alignas(16) Block iv{};
    if (algorithm == CipheringAlgorithm::nea1) {
      require(snow3g_f8_iv_gen(input.count, input.bearer, direction, iv.data()) == 0);
      IMB_SNOW3G_F8_1_BUFFER(manager_, snow3g_schedule(key), iv.data(), work, work, size);
    } else {
      require(zuc_eea3_iv_gen(input.count, input.bearer, direction, iv.data()) == 0);
      IMB_ZUC_EEA3_1_BUFFER(manager_, key.data(), iv.data(), work, work, size);
    }
    std::copy_n(work, size, data.data());
  }

  Mac mac(IntegrityAlgorithm algorithm, const Key128& key, AlgorithmInput input, ByteSpan message,
          std::size_t length_bits) override {
    if (algorithm == IntegrityAlgorithm::nia2) return nia2(key, input, message, length_bits);

    const std::uint8_t* const work = stage({}, message, length_bits);
    const auto direction = static_cast<std::uint8_t>(input.direction);
    alignas(16) Block iv{};
    std::uint32_t tag = 0;
    if (algorithm == IntegrityAlgorithm::nia1) {
      // BEARER takes the place of FRESH (TS 33.401 §B.2.2).
      const std::uint32_t fresh = std::uint32_t{input.bearer} << 27;
      require(snow3g_f9_iv_gen(input.count, fresh, direction, iv.data()) == 0);
      IMB_SNOW3G_F9_1_BUFFER(manager_, snow3g_schedule(key), iv.data(), work, length_bits, &tag);
    } else {
      require(zuc_eia3_iv_gen(input.count, input.bearer, direction, iv.data()) == 0);
      IMB_ZUC_EIA3_1_BUFFER(manager_, key.data(), iv.data(), work,
                            static_cast<std::uint32_t>(length_bits), &tag);
    }
    return std::bit_cast<Mac>(tag);
  }

 private:
  void nea2(const Key128& key, AlgorithmInput input, MutableBytes data) {
    if (ciphering_key_.change_to(key)) expand(key, secrets_.ciphering);
    const Block counter = join(aes_prefix(input), Octets<8>{});
    IMB_JOB& job = cipher_job(IMB_CIPHER_CNTR, secrets_.ciphering, data);
    job.iv = counter.data();
    job.iv_len_in_bytes = counter.size();
    run(job);
  }

  Mac nia2(const Key128& key, AlgorithmInput input, ByteSpan message, std::size_t length_bits) {
    if (integrity_key_.change_to(key)) {
      expand(key, secrets_.integrity);
      IMB_AES_CMAC_SUBKEY_GEN_128(manager_, secrets_.integrity.encryption,
                                  secrets_.cmac_subkey1.data(), secrets_.cmac_subkey2.data());
    }
    const Octets<8> prefix = aes_prefix(input);
    Mac tag{};
    IMB_JOB& job = new_job();
    job.hash_alg = IMB_AUTH_AES_CMAC_BITLEN;
    job.src = stage(prefix, message, length_bits);
    job.msg_len_to_hash_in_bits = 8 * prefix.size() + length_bits;
    job.u.CMAC._key_expanded = secrets_.integrity.encryption;
    job.u.CMAC._skey1 = secrets_.cmac_subkey1.data();
    job.u.CMAC._skey2 = secrets_.cmac_subkey2.data();
    job.auth_tag_output = tag.data();
    job.auth_tag_output_len_in_bytes = tag.size();
    run(job);
    return tag;
  }

  /// Copies what a MAC covers, without the bits past its length.
  const std::uint8_t* stage(ByteSpan prefix, ByteSpan message, std::size_t length_bits) {
    std::uint8_t* const start = secrets_.work.data();
    std::uint8_t* const end = std::ranges::copy(message, std::ranges::copy(prefix, start).out).out;
    end[-1] &= last_octet_mask(length_bits);
    return start;
  }

  void expand(const Key128& key, AesSchedule& schedule) {
    IMB_AES_KEYEXP_128(manager_, key.data(), schedule.encryption, schedule.decryption);
  }

  const snow3g_key_schedule_t* snow3g_schedule(const Key128& key) {
    require(IMB_SNOW3G_INIT_KEY_SCHED(manager_, key.data(), &secrets_.snow3g) == 0);
    return &secrets_.snow3g;
  }

  IMB_JOB& new_job() {
    IMB_JOB& job = *IMB_GET_NEXT_JOB(manager_);
    job = {};
    job.cipher_mode = IMB_CIPHER_NULL;
    job.cipher_direction = IMB_DIR_ENCRYPT;
    job.hash_alg = IMB_AUTH_NULL;
    job.chain_order = IMB_ORDER_CIPHER_HASH;
    return job;
  }

  IMB_JOB& cipher_job(IMB_CIPHER_MODE mode, const AesSchedule& schedule, MutableBytes data) {
    IMB_JOB& job = new_job();
    job.cipher_mode = mode;
    job.enc_keys = schedule.encryption;
    job.dec_keys = schedule.decryption;
    job.key_len_in_bytes = sizeof(Key128);
    job.src = data.data();
    job.dst = data.data();
    job.msg_len_to_cipher_in_bytes = data.size();
    return job;
  }

  /// The manager would hold a job back to fill its lanes, so it is told to finish. The provider has
  /// checked the arguments; version 1.3's own check holds a CMAC's bits to a limit meant for
  /// octets.
  void run(const IMB_JOB& job) {
    const IMB_JOB* finished = IMB_SUBMIT_JOB_NOCHECK(manager_);
    if (finished == nullptr) finished = IMB_FLUSH_JOB(manager_);
    require(finished == &job && job.status == IMB_STATUS_COMPLETED);
  }

  IMB_MGR* manager_;
  LastKey blocks_key_;
  LastKey ciphering_key_;
  LastKey integrity_key_;
  Secrets secrets_{};
};

}  // namespace

std::unique_ptr<Engine> make_ipsec_mb_engine() {
  IMB_MGR* const manager = alloc_mb_mgr(0);
  if (manager == nullptr) return nullptr;
  auto engine = std::make_unique<IpsecMbEngine>(manager);
  IMB_ARCH architecture = IMB_ARCH_NONE;
  init_mb_mgr_auto(manager, &architecture);
  if (architecture == IMB_ARCH_NONE) return nullptr;
  return engine;
}

}  // namespace n1n2::security::detail
