// EAP-AKA' between its server and its peer.
#include <algorithm>

#include <n1n2/security/eap_aka.h>

#include "fixture.h"
#include "support/tshark.h"

namespace n1n2::security::eap {
namespace {

namespace tshark = test::tshark;
using Answered = Answer::Kind;
using Replied = Reply::Kind;

class EapAka : public WithProvider {
 protected:
  Answer answer(ByteSpan request) { return answer_request(provider, peer, usim, request); }
  Reply check(ByteSpan response) { return check_response(provider, challenge.expected, response); }

  /// The challenge with some hex replaced, and with its length and its MAC made right again.
  Buffer edited(const std::string& from, const std::string& to) {
    std::string hex = to_hex(challenge.request);
    Buffer packet = octets(hex.replace(hex.find(from), from.size(), to));
    packet[3] = static_cast<std::uint8_t>(packet.size());
    std::fill(packet.end() - 16, packet.end(), 0);
    const Digest mac = provider.hmac_sha256(challenge.expected.k_aut, packet);
    std::copy_n(mac.begin(), 16, packet.end() - 16);
    return packet;
  }

  // TS 35.208 §4.3.1
  const Rand rand = fixed<16>("23553cbe9637a89d218ae64dae47bf35");
  const Plmn plmn = *Plmn::parse("001-01");
  Peer peer = {.credentials = {fixed<16>("465b5ce8b199b49faa5f0a2ee238a6bc"),
                               fixed<16>("cd63cb71954a9f4e48a5994e37a02baf")},
               .supi = *Supi::parse("001010000000001"),
               .name = ServingNetworkName(plmn)};
  SqnState usim;
  const Challenge challenge = make_challenge(provider, peer.credentials, peer.supi, 0xff9bb4d0b607,
                                             rand, peer.name, 7, 0xb9b9);
};

// The values are those of RFC 5448 Appendix C, cases 1 and 2.
TEST_F(EapAka, DerivesThePublishedKeys) {
  const auto keys_at = [&](std::string_view network) {
    return derive_keys(provider, fixed<16>("5349fbe098649f948f5d2e973a81c00f"),
                       fixed<16>("9744871ad32bf9bbd1dd5ce54e3e2e5a"), network, 0xbb52e91c747a,
                       "0555444333222111");
  };
  const Keys keys = *keys_at("WLAN");
  const std::vector<std::string> derived = {
      to_hex(keys.ck_prime), to_hex(keys.ik_prime),
      to_hex(keys.k_encr),   to_hex(keys.k_aut),
      to_hex(keys.k_re),     to_hex(keys.msk),
      to_hex(keys.emsk),     to_hex(keys_at("HRPD")->ck_prime)};
  const std::string msk =
      "67c42d9aa56c1b79e295e3459fc3d187d42be0bf818d3070e362c5e967a4d544"
      "e8ecfe19358ab3039aff03b7c930588c055babee58a02650b067ec4e9347c75a";
  const std::string emsk =
      "f861703cd775590e16c7679ea3874ada866311de290764d760cf76df647ea01c"
      "313f69924bdd7650ca9bac141ea075c4ef9e8029c0e290cdbad5638b63bc23fb";
  const std::vector<std::string> expected = {
      "0093962d0dd84aa5684b045c9edffa04",
      "ccfc230ca74fcc96c0a5d61164f5a76c",
      "766fa0a6c317174b812d52fbcd11a179",
      "0842ea722ff6835bfa2032499fc3ec23c2f0e388b4f07543ffc677f1696d71ea",
      "cf83aa8bc7e0aced892acc98e76a9b2095b558c7795c7094715cb3393aa7d17a",
      msk,
      emsk,
      "3820f0277fa5f77732b1fb1d90c1a0da"};
  EXPECT_EQ(derived, expected);
  EXPECT_EQ(to_hex(kausf_of(keys)), emsk.substr(0, 64));
  EXPECT_EQ(outcome(keys_at(std::string(256, 'x'))), "limit_exceeded");
}

// TS 33.501 §6.1.3.1, §F.3. CK, IK and SQN xor AK are those of TS 35.208 §4.3.1.
TEST_F(EapAka, BothEndsBindKausfToTheImsiAndTheNetwork) {
  const Answer accepted = answer(challenge.request);
  EXPECT_EQ(check(accepted.response).kind, Replied::authenticated);
  EXPECT_EQ(accepted.kausf, challenge.kausf);
  EXPECT_EQ(accepted.kausf,
            kausf_of(*derive_keys(provider, fixed<16>("b40ba9a3c58b2a05bbf0d987b21bf8cb"),
                                  fixed<16>("f769bcd751044604127672711c6d3441"),
                                  "5G:mnc001.mcc001.3gppnetwork.org", 0x55f328b43577,
                                  "001010000000001")));

  const Reply replayed = check(answer(challenge.request).response);
  EXPECT_EQ(replayed.kind, Replied::synch_failure);
  EXPECT_EQ(*resynchronise(provider, peer.credentials, 32, rand, replayed.auts), usim.highest);
}

// RFC 9048 §3.1, §3.2; TS 24.501 §5.4.1.2.2.4
TEST_F(EapAka, ThePeerChecksEachAttribute) {
  const std::string kdf = "18010001";
  const struct {
    std::string from, to;
    Answered answered;
    Replied replied;
  } cases[] = {
      {kdf, kdf + "87010000", Answered::accepted, Replied::authenticated},
      {kdf, kdf + "18010002" + kdf, Answered::accepted, Replied::authenticated},
      {kdf, "18010002" + kdf, Answered::negotiating, Replied::invalid},
      {kdf, "18010002", Answered::rejected, Replied::rejected},
      {kdf, "", Answered::rejected, Replied::rejected},
      {kdf, kdf + "1801000218010002", Answered::client_error, Replied::client_error},
      {kdf, kdf + "7f010000", Answered::client_error, Replied::client_error},
      {kdf, kdf + "87000000", Answered::client_error, Replied::client_error},
      {"6d6e63303031", "6d6e63303032", Answered::rejected, Replied::rejected},
      {"17090020", "17090021", Answered::rejected, Replied::rejected},
      {"4a9ffac3", "4a9ffac4", Answered::rejected, Replied::rejected},
      {"01050000", "81050000", Answered::client_error, Replied::client_error},
      {"3201", "1701", Answered::negotiating, Replied::client_error},
      {"0107", "0307", Answered::discarded, Replied::discarded},
  };
  for (const auto& each : cases) {
    usim = {};
    const Answer given = answer(edited(each.from, each.to));
    EXPECT_TRUE(given.kind == each.answered && check(given.response).kind == each.replied &&
                (usim == SqnState{}) == (given.kind != Answered::accepted))
        << each.from << " as " << each.to;
  }
}

TEST_F(EapAka, NoDamagedPacketAuthenticates) {
  const auto accepted_damage = [](const Packet& packet, const auto& accepts) {
    std::size_t count = 0;
    for (std::size_t bit = 0; bit < packet.size() * 8; ++bit) {
      Buffer damaged(packet.begin(), packet.end());
      damaged[bit / 8] ^= static_cast<std::uint8_t>(1U << bit % 8);
      if (accepts(damaged) || accepts(Buffer(packet.begin(), packet.begin() + bit / 8))) ++count;
    }
    return count;
  };
  EXPECT_EQ(accepted_damage(challenge.request,
                            [&](const Buffer& b) { return answer(b).kind == Answered::accepted; }),
            0U);
  const Packet response = answer(challenge.request).response;
  EXPECT_EQ(accepted_damage(
                response, [&](const Buffer& b) { return check(b).kind == Replied::authenticated; }),
            0U);
  Expected other = challenge.expected;
  other.xres[7] ^= 1;
  EXPECT_EQ(check_response(provider, other, response).kind, Replied::invalid);
}

// RFC 4187 §6.1
TEST_F(EapAka, ANotificationAfterTheChallengeNeedsItsKey) {
  const Packet success = make_notification(provider, 7, 0x8000, challenge.expected.k_aut);
  EXPECT_EQ(answer(success).kind, Answered::client_error);
  peer.k_aut = answer(challenge.request).k_aut;
  EXPECT_EQ(check(answer(success).response).kind, Replied::notified);
  EXPECT_EQ(answer(make_notification(provider, 7, 0x8000)).kind, Answered::client_error);
  EXPECT_EQ(answer(make_notification(provider, 7, 0xc000)).kind, Answered::client_error);
}

// TS 33.501 §F.2, with the subscriber of TS 23.003 §28.7.3.
TEST_F(EapAka, ThePeerGivesItsSuciAndNeverItsSupi) {
  SuciSettings settings = {.home_plmn = *Plmn::parse("234-15"), .routing_indicator = "678"};
  peer.supi = *Supi::parse("234150999999999");
  peer.suci = *conceal(provider, peer.supi, settings, {});
  const Packet request = make_identity_request(7, IdentityKind::any);
  EXPECT_EQ(check(answer(request).response).identity,
            "type0.rid678.schid0.userid0999999999@5gc.mnc015.mcc234.3gppnetwork.org");
  EXPECT_EQ(answer(make_identity_request(7, IdentityKind::permanent)).kind, Answered::client_error);

  peer.suci->protection_scheme = 1;
  peer.suci->home_network_key_id = 27;
  const std::string key(64, '1');
  const std::string tag(16, '3');
  ASSERT_TRUE(peer.suci->scheme_output.assign(octets(key + "2222222222" + tag)));
  EXPECT_EQ(check(answer(request).response).identity, "type0.rid678.schid1.hnkey27.ecckey" + key +
                                                          ".cip2222222222.mac" + tag +
                                                          "@5gc.mnc015.mcc234.3gppnetwork.org");
}

TEST_F(EapAka, TsharkReadsEveryPacket) {
  peer.suci = *conceal(provider, peer.supi, {.home_plmn = plmn, .routing_indicator = "0"}, {});
  const Packet notification = make_notification(provider, 8, general_failure);
  const Packet identity = make_identity_request(9, IdentityKind::full_authentication);
  // The code, the subtype and the attributes' types.
  const std::pair<Packet, std::string> packets[] = {
      {challenge.request, "1 1 1,2,24,23,11"},
      {answer(challenge.request).response, "2 1 3,11"},
      {answer(challenge.request).response, "2 4 4,24"},
      {answer(edited("18010001", "")).response, "2 2 "},
      {answer(edited("18010001", "7f010000")).response, "2 14 22"},
      {notification, "1 12 12"},
      {answer(notification).response, "2 12 "},
      {identity, "1 5 17"},
      {answer(identity).response, "2 5 14"},
      {make_success(7), "3  "},
      {make_failure(7), "4  "},
  };
  std::vector<tshark::Message> messages;
  for (const auto& [packet, text] : packets) {
    // In an Authentication Result, whose EAP message is mandatory.
    Buffer nas = {0x7e, 0x00, 0x5a, 0x00, 0x00, static_cast<std::uint8_t>(packet.size())};
    for (const std::uint8_t octet : packet) nas.push_back(octet);
    messages.push_back({"nas5gs", nas});
  }
  const tshark::Capture capture(messages);
  for (const auto& complaint : tshark::complaints(capture.path())) ADD_FAILURE() << complaint;
  const auto read = tshark::fields(
      capture.path(),
      {"eap.code", "eap.aka.subtype", "eap.aka.subtype.type", "eap.aka.subtype.value"});
  ASSERT_EQ(read.size(), std::size(packets));
  for (std::size_t i = 0; i < read.size(); ++i) {
    EXPECT_EQ(read[i][0] + " " + read[i][1] + " " + read[i][2], packets[i].second);
  }
  // RES of TS 35.208 §4.3.1, after its length in bits.
  EXPECT_EQ(read[1][3].substr(0, 21), "0040a54211d5e3ba50bf,");
}

}  // namespace
}  // namespace n1n2::security::eap
