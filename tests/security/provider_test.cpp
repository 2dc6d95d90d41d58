// The primitives and Milenage, judged by published values on both AES libraries.
#include <cstdlib>
#include <random>

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "fixture.h"

namespace n1n2::security {
namespace {

using enum CipheringAlgorithm;
using enum IntegrityAlgorithm;

// OpenSSL takes an allocator only before its first allocation, so this runs ahead of main.
std::size_t openssl_allocations = 0;
void* allocate(std::size_t size, const char*, int) {
  ++openssl_allocations;
  return std::malloc(size);
}
void* reallocate(void* old, std::size_t size, const char*, int) {
  ++openssl_allocations;
  return std::realloc(old, size);
}
void release(void* old, const char*, int) { std::free(old); }
const bool counting_allocations = CRYPTO_set_mem_functions(allocate, reallocate, release) == 1;

Buffer random_octets(std::mt19937& random, std::size_t size) {
  Buffer buffer(size);
  for (std::uint8_t& octet : buffer) octet = static_cast<std::uint8_t>(random());
  return buffer;
}

AlgorithmInput input_of(const Row& row) {
  return {.count = static_cast<std::uint32_t>(number(row.at("count"))),
          .bearer = static_cast<std::uint8_t>(number(row.at("bearer_hex"))),
          .direction = row.at("direction") == "0" ? Direction::uplink : Direction::downlink};
}

std::string first_bits(Buffer data, std::size_t length_bits) {
  data.resize((length_bits + 7) / 8);
  if (length_bits % 8 != 0) data.back() &= static_cast<std::uint8_t>(0xff00 >> length_bits % 8);
  return to_hex(data);
}

/// The parameter says whether ipsec-mb is used.
class EachLibrary : public WithProvider, public testing::WithParamInterface<bool> {
 protected:
  EachLibrary() : WithProvider({.use_ipsec_mb = GetParam()}) {}

  void SetUp() override {
    if (GetParam() && !has_ipsec_mb) GTEST_SKIP() << "built without ipsec-mb";
  }

  static std::vector<std::uint8_t> identifiers() {
    return GetParam() ? std::vector<std::uint8_t>{1, 2, 3} : std::vector<std::uint8_t>{2};
  }

  std::string ciphered(CipheringAlgorithm algorithm, std::string_view key, AlgorithmInput input,
                       std::string_view text, std::size_t length_bits) {
    Buffer data = octets(text);
    const Status done = provider.cipher(algorithm, fixed<16>(key), input, data, length_bits);
    return done ? first_bits(data, length_bits) : done.error().message();
  }

  std::string mac(IntegrityAlgorithm algorithm, std::string_view key, AlgorithmInput input,
                  std::string_view message, std::size_t length_bits) {
    return hex_of(provider.mac(algorithm, fixed<16>(key), input, octets(message), length_bits));
  }

  void expect_milenage(const Row& row) {
    const Key128 k = fixed<16>(row.at("K"));
    const Key128 opc = derive_opc(provider, k, fixed<16>(row.at("OP")));
    const Milenage milenage(provider, {k, opc}, fixed<16>(row.at("RAND")));
    const Sqn sqn = number(row.at("SQN"));
    const auto field = static_cast<std::uint16_t>(number(row.at("AMF")));
    EXPECT_EQ(to_hex(opc), row.at("OPC"));
    EXPECT_EQ(to_hex(milenage.mac_a(sqn, field)), row.at("f1"));
    EXPECT_EQ(to_hex(milenage.mac_s(sqn, field)), row.at("f1*"));
    EXPECT_EQ(to_hex(milenage.res()), row.at("f2"));
    EXPECT_EQ(to_hex(milenage.ck()), row.at("f3"));
    EXPECT_EQ(to_hex(milenage.ik()), row.at("f4"));
    EXPECT_EQ(milenage.ak(), number(row.at("f5")));
    EXPECT_EQ(milenage.ak_star(), number(row.at("f5*")));
  }
};

INSTANTIATE_TEST_SUITE_P(On, EachLibrary, testing::Bool(),
                         [](const auto& test) { return test.param ? "IpsecMb" : "Openssl"; });

// TS 35.208 §4.3.1
TEST_P(EachLibrary, MilenageGivesTheFirstPublishedSet) {
  expect_milenage({{"K", "465b5ce8b199b49faa5f0a2ee238a6bc"},
                   {"RAND", "23553cbe9637a89d218ae64dae47bf35"},
                   {"SQN", "ff9bb4d0b607"},
                   {"AMF", "b9b9"},
                   {"OP", "cdc202d5123e20f62b6d676ac72cb318"},
                   {"OPC", "cd63cb71954a9f4e48a5994e37a02baf"},
                   {"f1", "4a9ffac354dfafb3"},
                   {"f1*", "01cfaf9ec4e871e9"},
                   {"f2", "a54211d5e3ba50bf"},
                   {"f3", "b40ba9a3c58b2a05bbf0d987b21bf8cb"},
                   {"f4", "f769bcd751044604127672711c6d3441"},
                   {"f5", "aa689c648370"},
                   {"f5*", "451e8beca43b"}});
}

TEST_P(EachLibrary, MilenageGivesEveryPublishedSet) {
  N1N2_NEEDS(standards_dir);
  const auto rows = published("milenage");
  ASSERT_GE(rows.size(), 20U);
  for (const Row& row : rows) {
    SCOPED_TRACE(row.at("source"));
    expect_milenage(row);
  }
}

// TS 33.401 §C.1.1, §C.2.1 and §C.2.2
TEST_P(EachLibrary, AesGivesPublishedValues) {
  EXPECT_EQ(
      ciphered(nea2, "d3c5d592327fb11c4035c6680af8c6d1", {0x398a59b4, 0x15, Direction::downlink},
               "981ba6824c1bfb1ab485472029b71d808ce33e2cc3c0b5fc1f3de8a6dc66b1f0", 253),
      "e9fed8a63d155304d71df20bf3e82214b20ed7dad2f233dc3c22d7bdeeed8e78");
  EXPECT_EQ(mac(nia2, "2bd6459f82c5b300952c49104881ff48", {0x38a6f056, 0x18, Direction::uplink},
                "3332346263393840", 58),
            "118c6eb8");
  EXPECT_EQ(mac(nia2, "d3c5d592327fb11c4035c6680af8c6d1", {0x398a59b4, 0x1a, Direction::downlink},
                "484583d5afe082ae", 64),
            "b93787e6");
}

// TS 35.217, TS 33.401 §C.4.1 and TS 35.223
TEST_P(EachLibrary, Snow3gAndZucGivePublishedValuesOrAreUnsupported) {
  const auto expected = [](const char* value) {
    return GetParam() ? value : "this algorithm is not built in";
  };
  EXPECT_EQ(
      ciphered(nea1, "5acb1d644c0d51204ea5f1451010d852", {0xfa556b26, 0x03, Direction::downlink},
               "ad9c441f890b38c457a49d421407e8", 120),
      expected("ba0f31300334c56b52a7497cbac046"));
  EXPECT_EQ(mac(nia1, "2bd6459f82c5b300952c49104881ff48", {0x38a6f056, 0x1f, Direction::uplink},
                "3332346263393861373479", 88),
            expected("731f1165"));
  EXPECT_EQ(
      ciphered(nea3, "173d14ba5003731d7a60049470f00a29", {0x66035492, 0x0f, Direction::uplink},
               "6cf65340735552ab0c9752fa6f9025fe0bd675d9005875b200", 193),
      expected("a6c85fc66afb8533aafc2518dfe784940ee1e4b030238cc800"));
  EXPECT_EQ(mac(nia3, "47054125561eb2dda94059da05097850", {0x561eb2dd, 0x14, Direction::uplink},
                "000000000000000000000000", 90),
            expected("6719a088"));
  const std::uint8_t bitmap = GetParam() ? 0xf0 : 0xa0;
  EXPECT_EQ(capability_of(provider), (Capability{bitmap, bitmap}));
}

TEST_P(EachLibrary, CipheringGivesEveryPublishedValue) {
  N1N2_NEEDS(standards_dir);
  for (const std::uint8_t identifier : identifiers()) {
    const CipheringAlgorithm algorithm{identifier};
    const auto rows = published(std::string(to_string(algorithm)));
    ASSERT_GE(rows.size(), 5U);
    for (const Row& row : rows) {
      const std::size_t bits = std::stoul(row.at("length_bits"));
      EXPECT_EQ(ciphered(algorithm, row.at("key"), input_of(row), row.at("plaintext"), bits),
                first_bits(octets(row.at("ciphertext")), bits))
          << to_string(algorithm) << " set " << row.at("set");
    }
  }
}

TEST_P(EachLibrary, IntegrityGivesEveryPublishedValue) {
  N1N2_NEEDS(standards_dir);
  for (const std::uint8_t identifier : identifiers()) {
    const IntegrityAlgorithm algorithm{identifier};
    const auto rows = published(std::string(to_string(algorithm)));
    ASSERT_GE(rows.size(), 5U);
    for (const Row& row : rows) {
      const std::size_t bits = std::stoul(row.at("length_bits"));
      EXPECT_EQ(mac(algorithm, row.at("key"), input_of(row), row.at("message"), bits),
                row.at("mac"))
          << to_string(algorithm) << " set " << row.at("set");
    }
  }
}

// A keystream does not depend on the length (TS 33.501 §D.2.1.1), so each shorter one is a prefix.
TEST_P(EachLibrary, CipheringCoversTheLastWordAndNoBitMore) {
  constexpr std::size_t size = 140;
  for (const std::uint8_t identifier : identifiers()) {
    const CipheringAlgorithm algorithm{identifier};
    Buffer keystream(2 * size);
    ASSERT_OK(provider.cipher(algorithm, {1}, {7, 1}, keystream, 8 * keystream.size()));
    for (std::size_t bits = 0; bits <= 8 * size; ++bits) {
      Buffer data(size);
      ASSERT_OK(provider.cipher(algorithm, {1}, {7, 1}, data, bits));
      Buffer expected = octets(first_bits(keystream, bits));
      expected.resize(size);
      ASSERT_EQ(data, expected) << to_string(algorithm) << " on " << bits << " bits";
    }
  }
}

TEST_P(EachLibrary, AMacCoversTheLastBitAndNoBitMore) {
  for (const std::uint8_t identifier : identifiers()) {
    const IntegrityAlgorithm algorithm{identifier};
    for (std::size_t bits = 1; bits <= 600; ++bits) {
      const auto with_ones_from = [&](std::size_t first) {
        Buffer data(100);
        for (std::size_t bit = first; bit < 8 * data.size(); ++bit) {
          data[bit / 8] |= static_cast<std::uint8_t>(0x80 >> bit % 8);
        }
        return hex_of(provider.mac(algorithm, {1}, {7, 1}, data, bits));
      };
      const std::string of_zeros = with_ones_from(800);
      ASSERT_EQ(with_ones_from(bits), of_zeros) << to_string(algorithm) << ", " << bits;
      ASSERT_NE(with_ones_from(bits - 1), of_zeros) << to_string(algorithm) << ", " << bits;
    }
  }
}

TEST_P(EachLibrary, TakesInputUpToItsLimitAndRefusesMore) {
  for (const std::uint8_t identifier : identifiers()) {
    SCOPED_TRACE(int{identifier});
    const std::size_t limit = identifier == 3 ? 8188 : Provider::max_input_octets;
    Buffer data(limit + 1);
    const auto mac_over = [&](std::size_t bits) {
      return provider.mac(IntegrityAlgorithm{identifier}, {}, {}, data, bits);
    };
    const std::string of_zeros = hex_of(mac_over(8 * limit));
    data[limit - 1] = 1;
    EXPECT_NE(hex_of(mac_over(8 * limit)), of_zeros);
    EXPECT_EQ(outcome(mac_over(8 * limit + 1)), "out_of_range");

    const CipheringAlgorithm algorithm{identifier};
    ASSERT_OK(provider.cipher(algorithm, {}, {}, data, 8 * limit));
    EXPECT_NE(to_hex(ByteSpan(data).subspan(limit - 4, 4)), "00000001");
    EXPECT_EQ(outcome(provider.cipher(algorithm, {}, {}, data, 8 * limit + 1)), "out_of_range");
  }
}

TEST_P(EachLibrary, RefusesInputsThatMakeNoSense) {
  Buffer data(4);
  EXPECT_EQ(outcome(provider.cipher(nea2, {}, {}, data, 33)), "invalid_argument");
  EXPECT_EQ(outcome(provider.cipher(nea2, {}, {.bearer = 32}, data, 32)), "invalid_argument");
  EXPECT_EQ(outcome(provider.cipher(CipheringAlgorithm{4}, {}, {}, data, 32)), "unsupported");
  EXPECT_EQ(outcome(provider.mac(nia2, {}, {}, data, 0)), "invalid_argument");
  EXPECT_EQ(outcome(provider.mac(IntegrityAlgorithm{7}, {}, {}, data, 32)), "unsupported");
  EXPECT_EQ(data, Buffer(4));
}

TEST_P(EachLibrary, AsksOpensslForNoMemoryOnceWarm) {
  ASSERT_TRUE(counting_allocations);
  Buffer data(100);
  const auto work = [&](std::uint8_t key) {
    Block block{};
    provider.aes_encrypt({key}, {&block, 1});
    provider.hmac_sha256({key}, provider.sha256({data}));
    EXPECT_OK(provider.cipher(nea2, {key}, {}, data, 800));
    EXPECT_OK(provider.mac(nia2, {key}, {}, data, 800));
  };
  work(1);
  const std::size_t warm = openssl_allocations;
  work(2);
  EXPECT_EQ(openssl_allocations, warm);
}

using DefaultProvider = WithProvider;

TEST_F(DefaultProvider, BothAesLibrariesAgreeAtShortAndLongLengthsWhileKeysChange) {
  if (!has_ipsec_mb) GTEST_SKIP() << "built without ipsec-mb";
  const auto other = *make_provider({.use_ipsec_mb = false});
  std::mt19937 random(1);
  constexpr std::size_t max_bits = 8 * Provider::max_input_octets;
  std::vector<std::size_t> lengths = {65'470, 65'471, 65'536, 262'147, max_bits - 1, max_bits};
  for (std::size_t bits = 1; bits <= 1100; ++bits) lengths.push_back(bits);
  for (const std::size_t bits : lengths) {
    const Key128 key = {static_cast<std::uint8_t>(random() % 3)};
    const AlgorithmInput input = {static_cast<std::uint32_t>(random()),
                                  static_cast<std::uint8_t>(random() % 32),
                                  Direction{static_cast<std::uint8_t>(random() % 2)}};
    Buffer ours = random_octets(random, (bits + 7) / 8);
    Buffer theirs = ours;
    ASSERT_OK(provider.cipher(nea2, key, input, ours, bits));
    ASSERT_OK(other->cipher(nea2, key, input, theirs, bits));
    ASSERT_EQ(ours, theirs) << bits << " bits";
    ASSERT_EQ(*provider.mac(nia2, key, input, ours, bits),
              *other->mac(nia2, key, input, ours, bits))
        << bits << " bits";
  }
}

TEST_F(DefaultProvider, HmacAgreesWithOpenssls) {
  std::mt19937 random(2);
  for (std::size_t size = 0; size <= 200; ++size) {
    const Key256 key = fixed<32>(to_hex(random_octets(random, 32)));
    const Buffer message = random_octets(random, size);
    Digest expected{};
    HMAC(EVP_sha256(), key.data(), sizeof key, message.data(), size, expected.data(), nullptr);
    ASSERT_EQ(provider.hmac_sha256(key, message), expected) << size << " octets";
  }
}

TEST(ConstantTimeComparison, SeesEveryOctetAndTheLength) {
  const Buffer value(16, 0x5a);
  EXPECT_TRUE(equal_in_constant_time(value, Buffer(16, 0x5a)));
  EXPECT_FALSE(equal_in_constant_time(value, ByteSpan(value).first(15)));
  for (std::size_t i = 0; i < value.size(); ++i) {
    Buffer other = value;
    other[i] ^= 1;
    EXPECT_FALSE(equal_in_constant_time(value, other)) << i;
  }
}

using Selection = WithProvider;

// TS 33.501 §6.7.1.1
TEST_F(Selection, FollowsTheNetworksOrderAmongWhatTheUeHas) {
  const CipheringAlgorithm ciphering[] = {nea2, nea0};
  const IntegrityAlgorithm integrity[] = {nia1, nia2};
  EXPECT_EQ(*select_algorithms(provider, ciphering, integrity, {0xf0, 0x20}),
            (Algorithms{nea2, nia2}));
  EXPECT_EQ(*select_algorithms(provider, ciphering, integrity, {0xc0, 0x70}),
            (Algorithms{nea0, has_ipsec_mb ? nia1 : nia2}));
}

TEST_F(Selection, PassesOverWhatTheProviderLacks) {
  const CipheringAlgorithm ciphering[] = {CipheringAlgorithm{200}, nea3, nea1, nea2};
  const IntegrityAlgorithm integrity[] = {IntegrityAlgorithm{4}, nia3, nia1, nia2};
  const auto aes_only = *make_provider({.use_ipsec_mb = false});
  EXPECT_EQ(*select_algorithms(*aes_only, ciphering, integrity, {0xff, 0xff}),
            (Algorithms{nea2, nia2}));
}

// TS 33.501 §5.5.2
TEST_F(Selection, FailsRatherThanFallBackToANullAlgorithm) {
  const CipheringAlgorithm ciphering[] = {nea2};
  const IntegrityAlgorithm integrity[] = {nia0, nia2};
  EXPECT_EQ(outcome(select_algorithms(provider, ciphering, integrity, {0xf0, 0xc0})), "not_found");
  EXPECT_EQ(outcome(select_algorithms(provider, ciphering, integrity, {0xc0, 0xf0})), "not_found");
  EXPECT_EQ(select_algorithms(provider, ciphering, integrity, {0xf0, 0xf0})->integrity, nia2);
}

}  // namespace
}  // namespace n1n2::security
