// SUCI under the null scheme and profiles A and B.
#include <openssl/err.h>

#include "fixture.h"

namespace n1n2::security {
namespace {

using enum ProtectionScheme;

void expect_published(Provider& provider, const Row& row) {
  const Curve curve = row.at("profile") == "A" ? Curve::x25519 : Curve::p256;
  const Key256 home_key = fixed<32>(row.at("hn_private"));
  const Key256 ephemeral_key = fixed<32>(row.at("eph_private"));
  const Buffer home_public = octets(row.at("hn_public"));
  const Buffer ephemeral_public = octets(row.at("eph_public"));
  EXPECT_EQ(hex_of(provider.public_key(curve, home_key)), row.at("hn_public"));
  EXPECT_EQ(hex_of(provider.public_key(curve, ephemeral_key)), row.at("eph_public"));
  EXPECT_EQ(hex_of(provider.shared_secret(curve, ephemeral_key, home_public)), row.at("shared"));
  EXPECT_EQ(hex_of(provider.shared_secret(curve, home_key, ephemeral_public)), row.at("shared"));

  const EciesKeys keys = derive_ecies_keys(provider, fixed<32>(row.at("shared")), ephemeral_public);
  EXPECT_EQ(to_hex(keys.encryption_key), row.at("enc_key"));
  EXPECT_EQ(to_hex(keys.mac_key), row.at("mac_key"));
  if (row.at("icb") != "-") {
    EXPECT_EQ(to_hex(keys.initial_counter), row.at("icb"));
  }

  const std::string output = row.at("eph_public") + row.at("ciphertext") + row.at("mac_tag");
  const Buffer plaintext = octets(row.at("plaintext"));
  Buffer out(100);
  EXPECT_EQ(hex_of(ecies_encrypt(provider, curve, home_public, ephemeral_key, plaintext, out)),
            output);
  EXPECT_EQ(hex_of(ecies_decrypt(provider, curve, home_key, octets(output), out)),
            row.at("plaintext"));
}

class Concealment : public WithProvider {
 protected:
  SuciSettings settings_for(ProtectionScheme scheme, std::string_view plmn = "274-012") {
    SuciSettings settings = {.home_plmn = *Plmn::parse(plmn), .scheme = scheme};
    for (const HomeNetworkKey& key : keys) {
      if (key.scheme != scheme) continue;
      settings.key_id = key.id;
      settings.public_key = *public_key_of(provider, key);
    }
    return settings;
  }

  Suci concealed(const SuciSettings& settings, const Key256& ephemeral_key = {1, 2, 3}) {
    const Result<Suci> suci = conceal(provider, supi, settings, ephemeral_key);
    EXPECT_OK(suci);
    return suci.value_or({});
  }

  /// The SUPI's digits, or else the error.
  std::string revealed(const Suci& suci) {
    const Result<Supi> result = deconceal(provider, suci, keys);
    return std::string(result ? result->digits() : outcome(result));
  }

  std::string revealed_from(ProtectionScheme scheme, std::string_view output) {
    Suci suci = concealed(settings_for(scheme));
    EXPECT_TRUE(suci.scheme_output.assign(octets(output)));
    return revealed(suci);
  }

  // TS 33.501 §C.4.3.1 and §C.4.4.1
  const HomeNetworkKey keys[2] = {
      {1, profile_a, fixed<32>("c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d")},
      {2, profile_b,
       fixed<32>("f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda")}};
  Supi supi = *Supi::parse("274012001002086");
};

// TS 33.501 §C.4.3.1
TEST_F(Concealment, ProfileAGivesThePublishedOutput) {
  const Suci suci =
      concealed(settings_for(profile_a),
                fixed<32>("c80949f13ebe61af4ebdbd293ea4f942696b9e815d7e8f0096bbf6ed7de62256"));
  EXPECT_EQ(to_hex(suci.scheme_output),
            "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457d"
            "cb02352410cddd9e730ef3fa87");
  EXPECT_EQ(suci.protection_scheme, 1);
  EXPECT_EQ(suci.home_network_key_id, 1);
  EXPECT_EQ(revealed(suci), "274012001002086");
}

// TS 33.501 §C.4.4.1
TEST_F(Concealment, ProfileBGivesThePublishedOutput) {
  const Suci suci =
      concealed(settings_for(profile_b),
                fixed<32>("99798858a1dc6a2c68637149a4b1dbfd1fdff5addd62a2142f06699ed7602529"));
  EXPECT_EQ(to_hex(suci.scheme_output),
            "039aab8376597021e855679a9778ea0b67396e68c66df32c0f41e9acca2da9b9d1"
            "46a33fc2716ac7dae96aa30a4d");
  EXPECT_EQ(suci.protection_scheme, 2);
  EXPECT_EQ(suci.home_network_key_id, 2);
  EXPECT_EQ(revealed(suci), "274012001002086");
}

// TS 33.501 §C.4.4.1
TEST_F(Concealment, ProfileBTakesAnUncompressedHomeKeyButNoHybridOne) {
  SuciSettings settings = settings_for(profile_b);
  const Suci expected = concealed(settings);
  ASSERT_TRUE(settings.public_key.assign(
      octets("0472da71976234ce833a6907425867b82e074d44ef907dfb4b3e21c1c2256ebcd1"
             "5a7ded52fcbb097a4ed250e036c7b9c8c7004c4eedc4f068cd7bf8d3f900e3b4")));
  EXPECT_EQ(concealed(settings), expected);
  settings.public_key[0] = 0x06;
  EXPECT_EQ(outcome(conceal(provider, supi, settings, {1})), "malformed");
}

TEST_F(Concealment, GivesEveryPublishedValueAndIntermediate) {
  N1N2_NEEDS(standards_dir);
  const auto rows = published("suci");
  ASSERT_GE(rows.size(), 4U);
  for (const bool use_ipsec_mb : {true, false}) {
    const auto each = *make_provider({.use_ipsec_mb = use_ipsec_mb});
    for (const Row& row : rows) {
      SCOPED_TRACE(row.at("source"));
      expect_published(*each, row);
    }
  }
}

// TS 24.501 §9.11.3.4
TEST_F(Concealment, AnMsinIsSwappedBcdWithAFillerWhenOdd) {
  const Suci odd = concealed(settings_for(null, "274-012"));
  const Suci even = concealed(settings_for(null, "274-01"));
  EXPECT_EQ(to_hex(odd.scheme_output), "00012080f6");
  EXPECT_EQ(to_hex(even.scheme_output), "0210000268");
}

// TS 33.501 §C.3.1
TEST_F(Concealment, EveryMsinLengthComesBackWithoutItsFiller) {
  const std::string digits = "310410987654321";
  for (const ProtectionScheme scheme : {null, profile_a, profile_b}) {
    for (const std::string_view plmn : {"31041", "310410"}) {
      const SuciSettings settings = settings_for(scheme, plmn);
      for (std::size_t size = plmn.size() + 1; size <= digits.size(); ++size) {
        supi = *Supi::parse(digits.substr(0, size));
        EXPECT_EQ(revealed(concealed(settings)), supi.digits());
      }
    }
  }
}

// TS 23.003 §2.2B
TEST_F(Concealment, KeepsAShortRoutingIndicatorAndDefaultsItToZero) {
  using Digits = SmallList<char, 4>;
  SuciSettings settings = settings_for(null);
  EXPECT_EQ(concealed(settings).routing_indicator, Digits::of({'0'}));
  settings.routing_indicator = Digits::of({'0', '7'});
  EXPECT_EQ(concealed(settings).routing_indicator, Digits::of({'0', '7'}));
  settings.routing_indicator = Digits::of({'f'});
  EXPECT_EQ(outcome(conceal(provider, supi, settings, {})), "invalid_argument");
}

// TS 23.003 §2.2B
TEST_F(Concealment, TheKeyIdentifierIsZeroUnderTheNullSchemeAlone) {
  SuciSettings settings = settings_for(null);
  settings.key_id = 9;
  EXPECT_EQ(concealed(settings).home_network_key_id, 0);
  settings = settings_for(profile_a);
  settings.key_id = 0;
  EXPECT_EQ(outcome(conceal(provider, supi, settings, {1})), "invalid_argument");
}

TEST_F(Concealment, RefusesASupiOfAnotherPlmnOrWithoutAnMsin) {
  EXPECT_EQ(outcome(conceal(provider, supi, settings_for(null, "274-12"), {})), "invalid_argument");
  EXPECT_EQ(outcome(conceal(provider, *Supi::parse("274012"), settings_for(null), {})),
            "invalid_argument");
}

TEST_F(Concealment, RefusesDigitsThatAreNoImsi) {
  EXPECT_EQ(revealed_from(null, ""), "truncated");
  EXPECT_EQ(revealed_from(null, "1a"), "malformed");
  EXPECT_EQ(revealed_from(null, "f1 32"), "malformed");
  EXPECT_EQ(revealed_from(null, "21 ff"), "malformed");
  EXPECT_EQ(revealed_from(null, "21 43 65 87 09"), "malformed");
  Suci suci = concealed(settings_for(null));
  suci.home_plmn.octets[0] = 0xaa;
  EXPECT_EQ(revealed(suci), "malformed");
}

// TS 33.501 §C.3.3
TEST_F(Concealment, NoChangedOctetOfTheOutputGoesUnnoticed) {
  for (const ProtectionScheme scheme : {profile_a, profile_b}) {
    const Suci suci = concealed(settings_for(scheme));
    const std::size_t key_octets = scheme == profile_a ? 32 : 33;
    for (std::size_t i = 0; i < suci.scheme_output.size(); ++i) {
      Suci changed = suci;
      changed.scheme_output[i] ^= 1;
      const std::string result = revealed(changed);
      EXPECT_TRUE(result == "integrity_failure" || (i < key_octets && result == "malformed"))
          << i << ": " << result;
    }
  }
}

TEST_F(Concealment, RefusesABadPointAndLeavesNoOpensslError) {
  const std::string zeros(62, '0');
  const std::string rest(26, '1');
  // Points of small order.
  EXPECT_EQ(revealed_from(profile_a, "00" + zeros + rest), "malformed");
  EXPECT_EQ(revealed_from(profile_a, "01" + zeros + rest), "malformed");
  // An x with no point, an x outside the field, and a wrong form.
  EXPECT_EQ(revealed_from(profile_b, "02" + zeros + "01" + rest), "malformed");
  EXPECT_EQ(revealed_from(profile_b, "02" + std::string(64, 'f') + rest), "malformed");
  EXPECT_EQ(revealed_from(profile_b, "00" + zeros + "00" + rest), "malformed");
  EXPECT_EQ(outcome(provider.shared_secret(Curve::p256, {1}, octets("00"))), "malformed");
  EXPECT_EQ(ERR_peek_error(), 0U);
}

TEST_F(Concealment, NamesAShortOutputAnUnknownKeyAndAnUnknownScheme) {
  EXPECT_EQ(revealed_from(profile_a, std::string(80, '1')), "truncated");
  EXPECT_EQ(revealed_from(profile_b, std::string(82, '1')), "truncated");
  Suci suci = concealed(settings_for(profile_a));
  suci.home_network_key_id = 2;
  EXPECT_EQ(revealed(suci), "not_found");
  suci.protection_scheme = 3;
  EXPECT_EQ(revealed(suci), "unsupported");
}

TEST_F(Concealment, RefusesAP256KeyOutsideTheGroup) {
  for (const Key256& key : {Key256{}, fixed<32>(std::string(64, 'f'))}) {
    EXPECT_EQ(outcome(conceal(provider, supi, settings_for(profile_b), key)), "invalid_argument");
  }
}

TEST_F(Concealment, TheSchemeRespectsItsBuffersAndItsLimit) {
  const PublicKey home = settings_for(profile_a).public_key;
  const auto encrypt = [&](std::size_t size, MutableBytes out) {
    return outcome(ecies_encrypt(provider, Curve::x25519, home, {1}, Buffer(size), out));
  };
  Buffer output(50);
  EXPECT_EQ(encrypt(11, output), "buffer_too_small");
  EXPECT_EQ(encrypt(max_scheme_output_octets, output), "out_of_range");
  ASSERT_EQ(encrypt(10, output), "ok");
  Buffer out(9);
  EXPECT_EQ(outcome(ecies_decrypt(provider, Curve::x25519, keys[0].private_key, output, out)),
            "buffer_too_small");
}

}  // namespace
}  // namespace n1n2::security
