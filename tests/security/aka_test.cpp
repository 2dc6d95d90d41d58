// 5G-AKA between its three parties, and the key hierarchy.
#include <algorithm>
#include <type_traits>

#include "fixture.h"

namespace n1n2::security {
namespace {

static_assert(std::is_trivially_copyable_v<Credentials> && std::is_aggregate_v<Credentials>);
static_assert(std::is_trivially_copyable_v<SqnState> && std::is_aggregate_v<SqnState>);

constexpr Sqn sqn_of(std::uint64_t seq, unsigned index) { return seq << sqn_index_bits | index; }

class Aka : public WithProvider {
 protected:
  HomeVector vector_for(Sqn sqn) { return make_vector(provider, credentials, sqn, rand, name); }
  ChallengeAnswer answer(const Autn& autn) {
    return answer_challenge(provider, credentials, usim, rand, autn, name);
  }
  ChallengeAnswer challenge(Sqn sqn) { return answer(vector_for(sqn).autn); }

  // TS 35.208 §4.3.1
  const Credentials credentials = {fixed<16>("465b5ce8b199b49faa5f0a2ee238a6bc"),
                                   fixed<16>("cd63cb71954a9f4e48a5994e37a02baf")};
  const Rand rand = fixed<16>("23553cbe9637a89d218ae64dae47bf35");
  const ServingNetworkName name{*Plmn::parse("001-01")};
  SqnState usim;
};

// TS 33.501 §6.1.3.2.0
TEST_F(Aka, AllThreePartiesAgree) {
  const HomeVector vector = make_vector(provider, credentials, 0xff9bb4d0b607, rand, name, 0xb9b9);
  EXPECT_EQ(to_hex(vector.autn), "55f328b43577b9b94a9ffac354dfafb3");
  const ResStar hxres_star = hash_res_star(provider, rand, vector.xres_star);

  const ChallengeAnswer reply = answer(vector.autn);
  ASSERT_EQ(reply.verdict, Verdict::accepted);
  EXPECT_TRUE(matches_hxres_star(provider, rand, reply.res_star, hxres_star));
  EXPECT_EQ(reply.res_star, vector.xres_star);
  EXPECT_EQ(reply.kausf, vector.kausf);
}

// TS 33.501 §A.5. The digest is that of 32 zero octets.
TEST_F(Aka, HxresStarIsTheLowHalfOfTheDigestOfRandAndXresStar) {
  EXPECT_EQ(to_hex(hash_res_star(provider, {}, {})), "089714856ee233b3902a591d0d5f2925");
  const Digest digest = provider.sha256({rand, ResStar{1}});
  EXPECT_EQ(to_hex(hash_res_star(provider, rand, {1})), to_hex(digest).substr(32));
}

TEST_F(Aka, TheServingNetworkRefusesAWrongShortOrForeignResStar) {
  const HomeVector vector = vector_for(32);
  const ResStar hxres_star = hash_res_star(provider, rand, vector.xres_star);
  ResStar wrong = vector.xres_star;
  wrong.back() ^= 1;
  EXPECT_FALSE(matches_hxres_star(provider, rand, wrong, hxres_star));
  EXPECT_FALSE(matches_hxres_star(provider, rand, ByteSpan(vector.xres_star).first(8), hxres_star));

  const ServingNetworkName elsewhere(*Plmn::parse("001-02"));
  const auto reply = answer_challenge(provider, credentials, usim, rand, vector.autn, elsewhere);
  EXPECT_FALSE(matches_hxres_star(provider, rand, reply.res_star, hxres_star));
  EXPECT_NE(reply.kausf, vector.kausf);
}

// TS 24.501 §5.4.1.3.6
TEST_F(Aka, AnyChangedBitOfAutnIsAMacFailureThatRevealsAndChangesNothing) {
  for (std::size_t bit = 0; bit < 128; ++bit) {
    Autn autn = vector_for(32).autn;
    autn[bit / 8] ^= static_cast<std::uint8_t>(1 << bit % 8);
    const ChallengeAnswer reply = answer(autn);
    ASSERT_EQ(reply.verdict, Verdict::mac_failure) << bit;
    ASSERT_EQ(reply.res_star, ResStar{});
    ASSERT_EQ(reply.auts, Auts{});
    ASSERT_EQ(usim, SqnState{});
  }
}

// TS 24.501 §5.4.1.3.6
TEST_F(Aka, AVectorWithoutTheSeparationBitIsNeverMadeAndNeverAccepted) {
  Autn autn = make_vector(provider, credentials, 32, rand, name, 0x0001).autn;
  EXPECT_EQ(to_hex(autn).substr(12, 4), "8001");

  autn[6] = 0;
  const Octets<8> mac = Milenage(provider, credentials, rand).mac_a(32, 0x0001);
  std::ranges::copy(mac, autn.begin() + 8);
  EXPECT_EQ(answer(autn).verdict, Verdict::no_separation_bit);
  EXPECT_EQ(usim, SqnState{});
}

// TS 33.102 §C.2.2
TEST_F(Aka, EachSqnIsAcceptedOnceAndOutOfOrderOnlyInAnotherSlot) {
  EXPECT_EQ(challenge(sqn_of(10, 3)).verdict, Verdict::accepted);
  EXPECT_EQ(challenge(sqn_of(10, 3)).verdict, Verdict::synch_failure);
  EXPECT_EQ(challenge(sqn_of(9, 3)).verdict, Verdict::synch_failure);
  EXPECT_EQ(challenge(sqn_of(9, 31)).verdict, Verdict::accepted);
  EXPECT_EQ(challenge(sqn_of(9, 31)).verdict, Verdict::synch_failure);
  EXPECT_EQ(usim.highest, sqn_of(10, 3));
  EXPECT_EQ(challenge(sqn_of(11, 3)).verdict, Verdict::accepted);
}

TEST_F(Aka, SqnZeroIsAcceptedOnlyOnce) {
  EXPECT_EQ(challenge(0).verdict, Verdict::accepted);
  EXPECT_EQ(challenge(0).verdict, Verdict::synch_failure);
}

// TS 33.102 §C.2.1
TEST_F(Aka, TooLongAJumpIsASynchFailure) {
  usim = sqn_state_at(sqn_of(5, 0));
  EXPECT_EQ(challenge(sqn_of(6 + max_seq_step, 0)).verdict, Verdict::synch_failure);
  EXPECT_EQ(challenge(sqn_of(5 + max_seq_step, 0)).verdict, Verdict::accepted);
}

// TS 33.501 §6.1.3.3.2
TEST_F(Aka, ResynchronisesFromAutsWhetherTheHomeNetworkIsBehindOrFarAhead) {
  const Sqn highest = sqn_of(1000, 7);
  for (const Sqn last : {sqn_of(3, 3), sqn_of(999, 1), sqn_of(1000 + 2 * max_seq_step, 0)}) {
    usim = sqn_state_at(highest);
    const ChallengeAnswer failure = challenge(last);
    ASSERT_EQ(failure.verdict, Verdict::synch_failure);
    ASSERT_EQ(usim, sqn_state_at(highest));

    const Result<Sqn> stored = resynchronise(provider, credentials, last, rand, failure.auts);
    ASSERT_OK(stored);
    EXPECT_EQ(*stored, highest);
    EXPECT_EQ(challenge(*next_sqn(*stored)).verdict, Verdict::accepted);
  }
}

// TS 33.501 §6.1.3.3.2
TEST_F(Aka, AutsVerifiesOnlyUnchangedAndWithThePreviousRand) {
  usim = sqn_state_at(sqn_of(1000, 0));
  const Auts auts = challenge(32).auts;
  EXPECT_EQ(outcome(resynchronise(provider, credentials, 32, Rand{1}, auts)), "integrity_failure");
  for (std::size_t i = 0; i < auts.size(); ++i) {
    Auts changed = auts;
    changed[i] ^= 1;
    EXPECT_EQ(outcome(resynchronise(provider, credentials, 32, rand, changed)),
              "integrity_failure");
  }
}

// TS 33.102 §6.3.5
TEST_F(Aka, AReplayedAutsDoesNotWindTheCounterBack) {
  usim = sqn_state_at(sqn_of(1000, 0));
  const Auts auts = challenge(32).auts;
  EXPECT_EQ(*resynchronise(provider, credentials, sqn_of(1005, 5), rand, auts), sqn_of(1005, 5));
}

TEST(NextSqn, StepsBothPartsAndNeverWraps) {
  EXPECT_EQ(*next_sqn(sqn_of(0, 0)), sqn_of(1, 1));
  EXPECT_EQ(*next_sqn(sqn_of(7, 31)), sqn_of(8, 0));
  EXPECT_EQ(*next_sqn(max_sqn - sqn_slots - 1), max_sqn);
  EXPECT_EQ(outcome(next_sqn(max_sqn - sqn_slots + 1)), "limit_exceeded");
}

// TS 24.501 §9.12.1
TEST(NetworkName, PadsATwoDigitMncWithZero) {
  EXPECT_EQ(ServingNetworkName(*Plmn::parse("234-15")).text(), "5G:mnc015.mcc234.3gppnetwork.org");
  EXPECT_EQ(ServingNetworkName(*Plmn::parse("310-410")).text(), "5G:mnc410.mcc310.3gppnetwork.org");
}

TEST(NetworkName, ParsesOnlyA5gNameThatFits) {
  constexpr std::string_view with_nid = "5G:mnc015.mcc234.3gppnetwork.org:123456ABCDE";
  EXPECT_EQ(ServingNetworkName::parse(with_nid)->text(), with_nid);
  EXPECT_FALSE(ServingNetworkName::parse("mnc015.mcc234.3gppnetwork.org"));
  EXPECT_FALSE(ServingNetworkName::parse("5G:"));
  EXPECT_FALSE(ServingNetworkName::parse("5G:" + std::string(62, 'a')));
}

using Keys = WithProvider;

// No value is published or recorded for these, so the input is spelled out from TS 33.501 §A.7,
// §A.9 and §A.13.
TEST_F(Keys, DerivationsLayOutTheirInputAsSpecified) {
  const Key256 key = {1, 2, 3};
  const auto over = [&](std::string_view hex) { return provider.hmac_sha256(key, octets(hex)); };
  EXPECT_EQ(derive_kamf_prime(provider, key, Direction::downlink, 0x010203),
            over("72 01 0001 00010203 0004"));
  EXPECT_EQ(derive_kamf_prime(provider, key, Direction::uplink, 5),
            over("72 00 0001 00000005 0004"));
  EXPECT_EQ(derive_kgnb(provider, key, 0x010203, Access::non_three_gpp),
            over("6e 00010203 0004 02 0001"));
  EXPECT_EQ(derive_kamf(provider, key, *Supi::parse("imsi-001012"), octets("aabbcc")),
            over("6d 303031303132 0006 aabbcc 0003"));
}

TEST_F(Keys, ThoseOfEpsThatNoRecordingHasTakeTheirSpecifiedInputs) {
  const Key256 key = {1, 2, 3};
  const auto over = [&](const std::string& hex) { return provider.hmac_sha256(key, octets(hex)); };
  // TS 33.401 §A.4, §A.5
  EXPECT_EQ(derive_nh(provider, key, key, System::eps), over("12" + to_hex(key) + "0020"));
  EXPECT_EQ(derive_target_kenb(provider, key, 0x102, 0xffff), over("13 0102 0002 ffff 0002"));
  EXPECT_EQ(derive_target_kenb(provider, key, 0x102, 0x10000), over("13 0102 0002 010000 0003"));
  // TS 33.501 §A.14, §A.15
  EXPECT_EQ(derive_mapped_kasme(provider, key, Direction::uplink, 5), over("73 00000005 0004"));
  EXPECT_EQ(derive_mapped_kasme(provider, key, Direction::downlink, 5), over("74 00000005 0004"));
  EXPECT_EQ(derive_mapped_kamf(provider, key, 5), over("75 00000005 0004"));
  EXPECT_EQ(derive_mapped_kamf(provider, key, key), over("76" + to_hex(key) + "0020"));
}

TEST_F(Keys, TheGenericFunctionTakesInputUpToItsLimit) {
  const Buffer longest(max_kdf_input_octets - 3);
  EXPECT_EQ(*kdf(provider, {}, 0x10, {longest}),
            provider.hmac_sha256({}, octets("10" + to_hex(longest) + "01fd")));
  EXPECT_EQ(outcome(kdf(provider, {}, 0x10, {longest, ByteSpan()})), "limit_exceeded");
}

}  // namespace
}  // namespace n1n2::security
