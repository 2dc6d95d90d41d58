// Other stacks' UEs against our AMF: their recorded messages must take it through Security Mode
// Complete, under the challenges that their own networks gave.
#include "support/recorded.h"

#include <iostream>
#include <map>

#include "rig.h"

namespace n1n2::test {
namespace {

class Replay : public AmfRig {
 public:
  explicit Replay(const RecordedAuthentication& recorded) : recorded_(recorded) {
    const auto& command =
        must_be<nas::SecurityModeCommand>(plain(recorded.pdus[recorded.command].bytes));
    const nas::SecurityAlgorithms chosen = command.selected_nas_security_algorithms;
    config.guami.plmn = recorded.serving_network;
    config.ciphering = decltype(config.ciphering)::of(
        {static_cast<security::CipheringAlgorithm>(chosen.ciphering)});
    config.integrity = decltype(config.integrity)::of(
        {static_cast<security::IntegrityAlgorithm>(chosen.integrity)});
    subscriber.supi = *recorded.supi;
    subscriber.credentials = recorded.credentials;
    start();
  }

  /// Plays the UE's side, and expects of ours the message that the recorded network sent.
  void run() {
    Link on;
    for (std::size_t i = 0; i <= recorded_.complete; ++i) {
      const RecordedNas& pdu = recorded_.pdus[i];
      if (!pdu.uplink) {
        compare(plain(next_nas(on)), plain(pdu.bytes));
        continue;
      }
      next_ = i + 1;
      i == 0 ? initial(on, pdu.bytes) : uplink(on, pdu.bytes);
    }
    EXPECT_THAT(events<fsm::Discarded>(), testing::IsEmpty());
    const auto& accept = expect_ngap<ngap::InitialContextSetupRequest>();
    EXPECT_EQ(security::read_envelope(accept.nas_pdu->bytes())->type,
              security::HeaderType::integrity_ciphered);
    EXPECT_TRUE(amf->ue(subscriber.supi)->registered);
  }

  std::map<std::string, int> seen;

 private:
  AnyValue plain(Bytes nas) { return *nas::decode(security::read_envelope(nas)->payload, arena); }

  /// Has the subscriber database issue the recorded challenge. It checks a recorded AUTS first, but
  /// the SQN that follows one is each network's own choice.
  void call_udm(const fsm::CallReceived& call) override {
    const auto* asked = call.request.as<services::Authenticate>();
    if (asked == nullptr) return AmfRig::call_udm(call);
    if (asked->resynchronization_info) {
      fsm::Outbox outputs;
      udm->handle(now, call, outputs);
      EXPECT_NE(outputs.find<udm::Resynchronised>(), nullptr);
    }
    provision(must_be<nas::AuthenticationRequest>(plain(recorded_.pdus[next_].bytes)));
    services::Authenticate request = *asked;
    request.resynchronization_info.reset();
    AmfRig::call_udm({call.peer, call.token, request});
  }

  void provision(const nas::AuthenticationRequest& challenge) {
    security::SqnState usim;
    (void)security::answer_challenge(*crypto, recorded_.credentials, usim, *challenge.rand,
                                     *challenge.autn,
                                     security::ServingNetworkName(recorded_.serving_network));
    subscriber.sqn = usim.highest;
    subscriber.management_field =
        static_cast<std::uint16_t>((*challenge.autn)[6] << 8 | (*challenge.autn)[7]);
    fsm::Outbox ignored;
    // Only a new subscriber can start from a lower SQN.
    udm->handle(now, udm::Withdraw{subscriber.supi}, ignored);
    udm->handle(now, udm::Provision{subscriber}, ignored);
    random.challenges = {*challenge.rand};
  }

  void compare(AnyValue ours, AnyValue theirs) {
    ASSERT_EQ(ours.name(), theirs.name());
    ++seen[std::string(ours.name())];
    if (const auto* challenge = theirs.as<nas::AuthenticationRequest>()) {
      EXPECT_EQ(ours.as<nas::AuthenticationRequest>()->autn, challenge->autn);
    }
  }

  const RecordedAuthentication& recorded_;
  std::size_t next_ = 0;
};

TEST(RecordedUes, ReachSecurityModeCompleteAtOurAmf) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, int> seen;
  int replayed = 0;
  for (const RecordedAuthentication& recorded : recorded_authentications()) {
    SCOPED_TRACE(recorded.name());
    ASSERT_TRUE(recorded.supi);
    Replay replay(recorded);
    EXPECT_NO_THROW(replay.run());
    for (const auto& [name, count] : replay.seen) seen[name] += count;
    ++replayed;
  }
  std::cout << replayed << " authentications: " << testing::PrintToString(seen) << '\n';
  EXPECT_GE(replayed, 111);
  EXPECT_GE(seen["Identity request"], 5);
  EXPECT_GT(seen["Authentication request"], replayed) << "some resynchronise";
}

// Each goes to an AMF of the first PLMN that the gNB broadcasts, and to one of another.
TEST(RecordedGnbs, AreAnsweredInNgSetup) {
  N1N2_NEEDS(traffic_dir);
  int answered = 0;
  for (const std::vector<std::string>& row : read_rows(traffic_dir() / "vectors/ngap.tsv")) {
    if (!row[0].starts_with("0015")) continue;
    SCOPED_TRACE(row[0]);
    const std::vector<std::uint8_t> wire = octets(row[0]);
    for (const bool is_ours : {true, false}) {
      AmfRig rig;
      const auto request = decode<ngap::NgSetupRequest>(wire, rig.arena, {.allow_missing = true});
      ASSERT_OK(request);
      rig.config.guami.plmn =
          is_ours ? request->supported_ta_list[0].broadcast_plmn_list[0].plmn_identity
                  : *Plmn::parse("123456");
      rig.start();
      rig.give(fsm::BytesReceived{.link = 1, .bytes = wire});
      if (is_ours) {
        EXPECT_EQ(rig.expect_ngap<ngap::NgSetupResponse>().plmn_support_list[0].plmn_identity,
                  rig.config.guami.plmn);
      } else {
        EXPECT_EQ(*rig.expect_ngap<ngap::NgSetupFailure>().cause.as_misc(),
                  ngap::CauseMisc::unknown_plmn_or_snpn);
      }
    }
    ++answered;
  }
  std::cout << answered << " NG Setup Requests\n";
  EXPECT_GE(answered, 20);
}

}  // namespace
}  // namespace n1n2::test
