// The key hierarchy and NAS protection, judged by authentications between other people's stacks.
#include <sstream>

#include "fixture.h"
#include "support/process.h"

namespace n1n2::security {
namespace {

using Recorded = WithProvider;

// Values that Open5GS and UERANSIM exchanged, under a published test key.
TEST_F(Recorded, OneAuthenticationGivesItsResStarMacKgnbAndNh) {
  const Credentials credentials = {fixed<16>("465b5ce8b199b49faa5f0a2ee238a6bc"),
                                   fixed<16>("2e001f1df0a0bb769940a2c6342cf795")};
  const ServingNetworkName name(*Plmn::parse("001-01"));
  SqnState usim;
  const ChallengeAnswer answer =
      answer_challenge(provider, credentials, usim, fixed<16>("bd123aef65d8bc9885b31c64b91e0c90"),
                       fixed<16>("ebf6a734d1ce8000f19b05efaf84473a"), name);
  EXPECT_EQ(to_hex(answer.res_star), "9456d8e6433bcf33d6a612d4a22dc6bc");

  const Key256 kamf = derive_kamf(provider, derive_kseaf(provider, answer.kausf, name),
                                  *Supi::parse("001010000000001"), initial_abba);
  NasContext ue = make_nas_context(Side::ue, kamf, 0);
  ASSERT_OK(set_algorithms(provider, ue, {CipheringAlgorithm::nea0, IntegrityAlgorithm::nia2}));
  ue.next_uplink_count = 1;
  Buffer wire(10);
  ASSERT_OK(protect(provider, ue, HeaderType::integrity_ciphered, octets("7e0043"), wire));
  EXPECT_EQ(to_hex(read_envelope(wire)->mac), "58edf6db");

  const Key256 kgnb = derive_kgnb(provider, kamf, 0);
  EXPECT_EQ(to_hex(kgnb), "953b9d06f20c4d26e9cc25335a16508f43ce093ebc981879d1ebcebccad989c6");
  EXPECT_EQ(to_hex(derive_nh(provider, kamf, derive_nh(provider, kamf, kgnb))),
            "1d9eda3ff9517f441d7ef99a1c5a4ab7cfdc2a39524f4879f1d78b92ddafcd35");
}

// The same between Open5GS and a phone on srsENB.
TEST_F(Recorded, OneAttachGivesItsResMacsAndKenb) {
  const Credentials credentials = {fixed<16>("c9a5be8ba4db8266c35aa6857d742dc7"),
                                   fixed<16>("660653553493d9f892fd5430bddca9b4")};
  SqnState usim;
  const EpsChallengeAnswer answer = answer_eps_challenge(
      provider, credentials, usim, fixed<16>("1eec0cc1e7eca97fc4bb25fc38d4b0ad"),
      fixed<16>("720502c6883280008742353b971d3f35"), *Plmn::parse("901-70"));
  EXPECT_EQ(to_hex(answer.res), "6f22d3513c23c26c");
  EXPECT_EQ(to_hex(derive_kenb(provider, answer.kasme, 0)),
            "7a6ce7d03161db85ac54dd568ce0fb93f121c9cf69c0808332f376233f736fde");

  NasContext ue = make_eps_context(Side::ue, answer.kasme, 0);
  ASSERT_OK(set_algorithms(provider, ue, {CipheringAlgorithm::nea0, IntegrityAlgorithm::nia2}));
  NasContext mme = ue;
  mme.side = Side::network;
  ue.next_uplink_count = 4;
  Buffer wire(4);
  EXPECT_EQ(hex_of(protect_service_request(provider, ue, wire)), "c7045d7c");
  Buffer plain(4);
  EXPECT_EQ(unprotect(provider, mme, wire, plain)->count, 4);
  EXPECT_EQ(outcome(unprotect(provider, mme, wire, plain)), "replayed");
  EXPECT_EQ(outcome(unprotect(provider, mme, octets("c7055d7c"), plain)), "integrity_failure");
  EXPECT_EQ(outcome(read_envelope(octets("c7045d"), System::eps)), "truncated");
  EXPECT_EQ(outcome(read_envelope(octets("67 01020304 05 0743"), System::eps)), "malformed");
}

/// Plays both ends of a capture with one UE, and notes each thing that it could confirm.
class Replay {
 public:
  Replay(Provider& provider, const Row& keys)
      : provider_(provider),
        credentials_{fixed<16>(keys.at("K")), fixed<16>(keys.at("OPc"))},
        supi_(*Supi::parse(keys.at("SUPI").substr(keys.at("SUPI").size() - Supi::max_digits))),
        name_(*ServingNetworkName::parse(keys.at("serving_network"))) {}

  /// One frame, as tshark prints the fields below.
  void take(const Row& frame) {
    if (!frame.at(rand_field).empty()) challenge(frame);
    if (!frame.at(auts_field).empty()) synch_failure(fixed<14>(frame.at(auts_field)));
    if (!frame.at(res_field).empty()) {
      EXPECT_EQ(to_hex(answer_.res_star), frame.at(res_field));
      confirmed += "res* ";
    }
    std::istringstream pdus(frame.at(pdu_field));
    for (std::string pdu; std::getline(pdus, pdu, ',');) message(octets(pdu));
    if (!frame.at(kgnb_field).empty()) {
      EXPECT_EQ(to_hex(derive_kgnb(provider_, kamf_, 0)), frame.at(kgnb_field));
      confirmed += "kgnb ";
    }
  }

  static constexpr const char* rand_field = "gsm_a.dtap.rand";
  static constexpr const char* autn_field = "gsm_a.dtap.autn";
  static constexpr const char* auts_field = "gsm_a.dtap.auts";
  static constexpr const char* res_field = "nas_eps.emm.res";
  static constexpr const char* pdu_field = "ngap.NAS_PDU";
  static constexpr const char* kgnb_field = "ngap.SecurityKey";

  std::string confirmed;

 private:
  void challenge(const Row& frame) {
    rand_ = fixed<16>(frame.at(rand_field));
    autn_ = fixed<16>(frame.at(autn_field));
    SqnState usim;
    answer_ = answer_challenge(provider_, credentials_, usim, rand_, autn_, name_);
    ASSERT_EQ(answer_.verdict, Verdict::accepted);
    kamf_ =
        derive_kamf(provider_, derive_kseaf(provider_, answer_.kausf, name_), supi_, initial_abba);

    const auto field = static_cast<std::uint16_t>(autn_[6] << 8 | autn_[7]);
    const HomeVector vector =
        make_vector(provider_, credentials_, usim.highest, rand_, name_, field);
    EXPECT_EQ(vector.autn, autn_);
    EXPECT_EQ(vector.xres_star, answer_.res_star);
    EXPECT_EQ(vector.kausf, answer_.kausf);
    confirmed += "autn ";
  }

  void synch_failure(const Auts& auts) {
    const Result<Sqn> highest = resynchronise(provider_, credentials_, max_sqn, rand_, auts);
    ASSERT_OK(highest);
    SqnState usim = sqn_state_at(*highest);
    EXPECT_EQ(answer_challenge(provider_, credentials_, usim, rand_, autn_, name_).auts, auts);
    confirmed += "auts ";
  }

  void security_mode_command(ByteSpan plain) {
    const Algorithms algorithms = {CipheringAlgorithm{static_cast<std::uint8_t>(plain[3] >> 4)},
                                   IntegrityAlgorithm{static_cast<std::uint8_t>(plain[3] & 0xf)}};
    ue_ = make_nas_context(Side::ue, kamf_, 0);
    network_ = make_nas_context(Side::network, kamf_, 0);
    ASSERT_OK(set_algorithms(provider_, ue_, algorithms));
    ASSERT_OK(set_algorithms(provider_, network_, algorithms));
  }

  /// Notes the message type, once the receiver has accepted it and the sender has made it again.
  void message(const Buffer& wire) {
    const Result<Envelope> envelope = read_envelope(wire);
    ASSERT_OK(envelope);
    if (envelope->type == HeaderType::plain) return;
    if (envelope->type == HeaderType::integrity_new_context)
      security_mode_command(envelope->payload);

    Buffer plain(wire.size());
    const Result<Unprotected> downlink = unprotect(provider_, ue_, wire, plain);
    const Result<Unprotected> opened =
        downlink ? downlink : unprotect(provider_, network_, wire, plain);
    ASSERT_OK(opened) << to_hex(wire);

    NasContext& sender = downlink ? network_ : ue_;
    (downlink ? sender.next_downlink_count : sender.next_uplink_count) = opened->count;
    Buffer again(wire.size());
    EXPECT_EQ(hex_of(protect(provider_, sender, opened->type, opened->plain, again)), to_hex(wire));
    confirmed += to_hex(opened->plain.from(2).first(1)) + " ";
  }

  Provider& provider_;
  Credentials credentials_;
  Supi supi_;
  ServingNetworkName name_;
  Rand rand_{};
  Autn autn_{};
  ChallengeAnswer answer_;
  Key256 kamf_{};
  NasContext ue_;
  NasContext network_;
};

std::string replay(Provider& provider, const std::string& capture) {
  const std::string file = "captures/" + capture;
  std::vector<std::string> command = {"tshark", "-n",      "-r", test::traffic_dir() / file,
                                      "-Y",     "ngap",    "-T", "fields",
                                      "-E",     "header=y"};
  for (const char* field : {Replay::rand_field, Replay::autn_field, Replay::auts_field,
                            Replay::res_field, Replay::pdu_field, Replay::kgnb_field}) {
    command.insert(command.end(), {"-e", field});
  }
  const test::Finished tshark = test::run(command);
  EXPECT_EQ(tshark.status, 0) << tshark.err;
  const test::ScratchDir scratch;
  test::write_file(scratch / "frames.tsv", tshark.out);

  for (const Row& keys : test::read_table(test::traffic_dir() / "KEYS.tsv")) {
    if (keys.at("file") != file) continue;
    Replay player(provider, keys);
    for (const Row& frame : test::read_table(scratch / "frames.tsv")) player.take(frame);
    return player.confirmed;
  }
  return "no keys for " + file;
}

TEST_F(Recorded, AnAesSessionIsAcceptedAndMadeAgain) {
  N1N2_NEEDS(traffic_dir);
  EXPECT_EQ(replay(provider, "ueransim-service-request.pcapng"),
            "autn res* 5d 5e 42 kgnb 43 67 54 4c ");
}

TEST_F(Recorded, ASessionCipheredWithSnow3gIsAcceptedAndMadeAgain) {
  N1N2_NEEDS(traffic_dir);
  if (!has_ipsec_mb) GTEST_SKIP() << "built without ipsec-mb";
  EXPECT_EQ(replay(provider, "oai-ueransim.pcap"), "autn res* 5d 5e 42 kgnb 43 67 ");
}

TEST_F(Recorded, AResynchronisationIsAcceptedAndMadeAgain) {
  N1N2_NEEDS(traffic_dir);
  if (!has_ipsec_mb) GTEST_SKIP() << "built without ipsec-mb";
  EXPECT_EQ(replay(provider, "oai-dstest-fqdn.pcapng"),
            "autn auts autn res* 5d 5e 42 kgnb 43 67 67 68 67 45 ");
}

}  // namespace
}  // namespace n1n2::security
