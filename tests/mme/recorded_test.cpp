// Other stacks' UEs and eNBs against our MME: their recorded messages must take it through Security
// Mode Complete, under the challenges that their own networks gave.
#include "support/recorded.h"

#include <iostream>

#include "rig.h"

namespace n1n2::test {
namespace {

class Replay : public MmeRig {
 public:
  explicit Replay(const RecordedAuthentication& recorded) : recorded_(recorded) {
    const auto chosen =
        must_be<nas::SecurityModeCommand>(plain(recorded.command)).selected_nas_security_algorithms;
    config.gummei.plmn = recorded.serving_network;
    config.ciphering = {security::CipheringAlgorithm{chosen.ciphering}};
    config.integrity = {security::IntegrityAlgorithm{chosen.integrity}};
    subscriber.supi = recorded.supi.value_or(subscriber.supi);
    start();
  }

  /// Up to the Security Mode Command, which must be good under the UE's own keys.
  void answer_challenge() {
    initial(recorded_.pdus[0].bytes);
    AnyValue ours = downlink();
    if (ours.as<nas::IdentityRequest>() != nullptr) {
      uplink(identity_response());
      ours = downlink();
    }
    EXPECT_EQ(must_be<nas::AuthenticationRequest>(ours).autn, recorded_.autn);
    uplink(recorded_.pdus[recorded_.response].bytes);
    const auto& command = to_ue<nas::SecurityModeCommand>();
    EXPECT_EQ(command.replayed_ue_security_capabilities.eps_integrity,
              must_be<nas::SecurityModeCommand>(plain(recorded_.command))
                  .replayed_ue_security_capabilities.eps_integrity);
  }

  /// And on to the request for the UE's PDN connection.
  void complete() {
    uplink(recorded_.pdus[recorded_.complete].bytes);
    EXPECT_TRUE(machine().ue(subscriber.supi));
    if (!is_quiet(enb1)) {
      to_ue<nas::EsmInformationRequest>();
      for (std::size_t i = recorded_.complete; i < recorded_.pdus.size(); ++i) {
        if (plain(i).as<nas::EsmInformationResponse>() == nullptr) continue;
        uplink(recorded_.pdus[i].bytes);
        break;
      }
    }
    EXPECT_THAT(take<fsm::Discarded>(), testing::IsEmpty());
    to_sgw<gtpv2::CreateSessionRequest>();
  }

 private:
  AnyValue decoded(Bytes nas) {
    const auto pdu =
        nas::decode(security::read_envelope(nas, security::System::eps)->payload, arena);
    return pdu ? AnyValue(*pdu) : AnyValue();
  }
  AnyValue plain(std::size_t index) { return decoded(recorded_.pdus[index].bytes); }
  AnyValue downlink() { return decoded(to_enb<s1ap::DownlinkNasTransport>().nas_pdu.bytes()); }

  /// The recorded one, unless that network knew the UE's GUTI.
  Bytes identity_response() {
    for (std::size_t i = 0; i < recorded_.challenge; ++i) {
      if (plain(i).as<nas::IdentityResponse>() != nullptr) return recorded_.pdus[i].bytes;
    }
    return wire(nas::IdentityResponse{nas::MobileIdentity::imsi(nas::to_imsi(subscriber.supi))});
  }

  /// The HSS is one that draws the recorded RAND, at the recorded SQN.
  void call_hss(const fsm::SendCall& call) override {
    if (call.request.as<s6a::AuthenticationInformation>() == nullptr) return MmeRig::call_hss(call);
    struct : fsm::Random {
      void fill(const fsm::Draw& /*draw*/, MutableBytes out) override {
        std::ranges::copy(rand, out.begin());
      }
      security::Rand rand{};
    } random;
    random.rand = recorded_.rand;
    const auto answer = security::answer_eps_challenge(
        crypto(), recorded_.credentials, usim, recorded_.rand, recorded_.autn, config.gummei.plmn);
    keys = security::make_eps_context(security::Side::ue, answer.kasme, 0);
    udm::Udm home({}, {crypto(), random});
    fsm::Outbox outputs;
    const auto field = static_cast<std::uint16_t>(recorded_.autn[6] << 8 | recorded_.autn[7]);
    home.handle(now, udm::Provision{{subscriber.supi, recorded_.credentials, usim.highest, field}},
                outputs);
    home.handle(now, fsm::CallReceived{1, call.token, call.request}, outputs);
    input(fsm::ReplyReceived{hss_peer, call.token, outputs.find<fsm::SendReply>()->response});
  }

  const RecordedAuthentication& recorded_;
};

TEST(RecordedUes, ReachSecurityModeCompleteAtOurMme) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, int> completed;
  int total = 0;
  for (const RecordedAuthentication& recorded : recorded_attaches()) {
    SCOPED_TRACE(recorded.name());
    Replay replay(recorded);
    EXPECT_NO_THROW(replay.answer_challenge());
    ++total;
    // Its Security Mode Complete has the wrong header type, so it counts as far as RES.
    if (recorded.capture == "open5gs-testattach") continue;
    EXPECT_NO_THROW(replay.complete());
    ++completed[recorded.capture];
  }
  std::cout << total << " attaches; completed: " << testing::PrintToString(completed) << '\n';
  EXPECT_GE(total, 40);
}

TEST(RecordedEnbs, AreAnsweredInS1Setup) {
  N1N2_NEEDS(traffic_dir);
  int answered = 0;
  for (const std::vector<std::string>& row : read_rows(traffic_dir() / "vectors/s1ap.tsv")) {
    if (!row[0].starts_with("0011")) continue;
    SCOPED_TRACE(row[0]);
    const std::vector<std::uint8_t> wire = octets(row[0]);
    MmeRig rig;
    const auto request = decode<s1ap::S1SetupRequest>(wire, rig.arena, {.allow_missing = true});
    ASSERT_OK(request);
    rig.config.gummei.plmn = request->supported_tas[0].broadcast_plmns[0];
    rig.input(fsm::LinkUp{MmeRig::enb1});
    rig.input(fsm::BytesReceived{.link = MmeRig::enb1, .bytes = wire});
    const AnyValue answer = rig.next(MmeRig::enb1);
    // One has an IE that does not belong in it, of criticality reject.
    if (const auto* failure = answer.as<s1ap::S1SetupFailure>()) {
      EXPECT_TRUE(failure->criticality_diagnostics);
    } else {
      answered += answer.as<s1ap::S1SetupResponse>() != nullptr ? 1 : 0;
    }
  }
  std::cout << answered << " S1 Setup Requests\n";
  EXPECT_GE(answered, 20);
}

}  // namespace
}  // namespace n1n2::test
