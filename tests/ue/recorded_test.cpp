// The UE against what other networks sent.
#include "support/recorded.h"

#include <iostream>
#include <map>
#include <string_view>

#include "eps_network.h"

namespace n1n2::test {
namespace {

/// These AMFs replay other capabilities than the UE sent.
bool alters_capabilities(const RecordedAuthentication& recorded) {
  const std::string& name = recorded.capture;
  return name == "oai-gnbsim" || name == "oai-gnbsim-vpp" || name == "oai-my5grantester" ||
         (name == "oai-slicing" && recorded.pdus[recorded.command].frame == 212);
}

class Replay {
 public:
  explicit Replay(const RecordedAuthentication& recorded)
      : recorded_(recorded), phone(configuration()) {
    phone.give(ue::Camp{.gnb = 1, .tai = {recorded.serving_network, recorded.tai.tac}});
    phone.give(ue::Register{});
  }

  /// Delivers a recorded downlink message, and returns the UE's answer, if any.
  Bytes play(std::size_t index) {
    phone.forget_outputs();
    const radio::InformationTransfer transfer = {1, recorded_.pdus.at(index).bytes};
    phone.give(fsm::RadioReceived{.peer = 1, .message = transfer});
    for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
      if (const auto* answer = sent.message.as<radio::InformationTransfer>()) return answer->nas;
    }
    return {};
  }

  template <class Message>
  Message read(Bytes wire) {
    const auto envelope = security::read_envelope(wire);
    const auto message = decode<Message>(envelope ? envelope->payload : Bytes(), arena_);
    if (!message) throw std::runtime_error(recorded_.name() + ": " + message.error().message());
    return *message;
  }

 private:
  ue::Config configuration() {
    const Supi supi = recorded_.supi.value_or(ue_config().supi);
    const auto request = read<nas5gs::RegistrationRequest>(recorded_.pdus.front().bytes);
    return {.supi = supi,
            .credentials = recorded_.credentials,
            .suci = {.home_plmn = *Plmn::parse(supi.digits().substr(0, 5))},
            .security_capability = request.ue_security_capability,
            .imeisv = ue_config().imeisv};
  }

  const RecordedAuthentication& recorded_;
  HeapArena arena_;

 public:
  Driver<ue::Ue, ue::Config> phone;
};

enum class Reached { response_only, mismatch, registration };

Reached replay(const RecordedAuthentication& recorded) {
  Replay run(recorded);
  // An earlier challenge is left out: its failure came from a USIM state that we do not have.
  for (std::size_t i = 1; i < recorded.challenge; ++i) {
    if (recorded.pdus[i].bytes == octets("7e005b01")) {
      EXPECT_NE(run.read<nas5gs::IdentityResponse>(run.play(i)).mobile_identity.as_suci(), nullptr);
    }
  }
  const Bytes response = run.play(recorded.challenge);
  EXPECT_EQ(run.read<nas5gs::AuthenticationResponse>(response).authentication_response_parameter,
            recorded.res_star);

  const auto selected = run.read<nas5gs::SecurityModeCommand>(recorded.pdus[recorded.command].bytes)
                            .selected_nas_security_algorithms;
  if (!recorded.supi ||
      !run.phone.crypto().supports(security::IntegrityAlgorithm(selected.integrity)))
    return Reached::response_only;
  const Bytes answer = run.play(recorded.command);
  if (alters_capabilities(recorded)) {
    EXPECT_EQ(run.read<nas5gs::SecurityModeReject>(answer).cause,
              nas5gs::MmCause::ue_security_capabilities_mismatch);
    return Reached::mismatch;
  }
  EXPECT_THAT(run.phone.take<ue::NetworkRefused>(), testing::IsEmpty());
  EXPECT_TRUE(answer.size() > 1 && answer[1] == 4);

  const Bytes complete = run.play(recorded.complete + 1);
  EXPECT_EQ(run.phone->summary().registration, ue::RegistrationState::registered);
  EXPECT_TRUE(run.phone->summary().guti);
  // With the same keys, COUNT and contents, the two UEs' Registration Completes are the same but
  // for the header type, which some got wrong.
  if (recorded.complete + 2 < recorded.pdus.size()) {
    const Bytes theirs = recorded.pdus[recorded.complete + 2].bytes;
    EXPECT_EQ(complete.size() > 2 ? to_hex(complete.from(2)) : "", to_hex(theirs.from(2)));
  }
  return Reached::registration;
}

TEST(RecordedNetworks, AuthenticateAndRegisterOurUe) {
  N1N2_NEEDS(traffic_dir);
  std::map<Reached, std::size_t> counts;
  std::size_t recovered = 0;
  const std::vector<RecordedAuthentication> all = recorded_authentications();
  for (const RecordedAuthentication& recorded : all) {
    SCOPED_TRACE(recorded.name());
    ++counts[replay(recorded)];
    recovered += recorded.supi_recovered ? 1 : 0;
  }
  std::cout << all.size() << " answered with the recorded RES*: " << counts[Reached::registration]
            << " registered, " << counts[Reached::mismatch] << " rejected with #23, "
            << counts[Reached::response_only] << " have no SUPI or need an algorithm that is not "
            << "built in. " << recovered << " SUPIs were recovered.\n";
  const bool has_snow_3g =
      (*security::make_provider())->supports(security::IntegrityAlgorithm::nia1);
  EXPECT_GE(all.size(), 111U);
  EXPECT_GE(counts[Reached::registration], has_snow_3g ? 107U : 78U);
  EXPECT_EQ(counts[Reached::mismatch], 4U);
}

/// Gives the UE all that the recorded MME sent from the challenge on, and returns its answers.
std::vector<Wire> replay_attach(Driver<ue::Ue, ue::Config>& phone,
                                const RecordedAuthentication& recorded, std::uint8_t pti) {
  // Each attach that is called off takes a PTI, until the UE's is the recorded one.
  phone.give(ue::Camp{.gnb = 1, .tai = recorded.tai, .system = security::System::eps});
  for (unsigned turn = 1; turn < pti; ++turn) {
    phone.give(ue::Register{});
    phone.give(ue::Deregister{.switch_off = true});
  }
  phone.give(ue::Register{});
  const auto connection =
      phone.take<fsm::SendRadio>().back().message.as<radio::Setup>()->connection;
  for (std::size_t i = recorded.challenge; i < recorded.pdus.size(); ++i) {
    if (recorded.pdus[i].uplink || phone->summary().guti) continue;
    const radio::InformationTransfer transfer = {connection, recorded.pdus[i].bytes};
    phone.give(fsm::RadioReceived{.peer = 1, .message = transfer});
  }
  std::vector<Wire> answers;
  for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
    if (const auto* answer = sent.message.as<radio::InformationTransfer>())
      answers.emplace_back(answer->nas.begin(), answer->nas.end());
  }
  return answers;
}

TEST(RecordedNetworks, AuthenticateAndAttachOurUe) {
  N1N2_NEEDS(traffic_dir);
  HeapArena arena;
  std::size_t secured = 0;
  std::size_t attached = 0;
  const std::vector<RecordedAuthentication> all = recorded_attaches();
  for (const RecordedAuthentication& recorded : all) {
    SCOPED_TRACE(recorded.name());
    const Bytes first =
        security::read_envelope(recorded.pdus[0].bytes, security::System::eps)->payload;
    const auto request = decode<naseps::AttachRequest>(first, arena);
    ASSERT_OK(request);
    ue::Config config = ue_config();
    config.credentials = recorded.credentials;
    config.eps.network_capability = request->ue_network_capability;
    Driver<ue::Ue, ue::Config> phone(config);
    const auto answers = replay_attach(phone, recorded, request->esm_message_container.bytes()[1]);
    ASSERT_GE(answers.size(), 2U);
    EXPECT_EQ(to_hex(answers[0]), "075308" + to_hex(recorded.res));
    if (answers[1][0] == 0x47) ++secured;
    if (!phone->summary().eps_bearers.empty()) ++attached;
  }
  std::cout << all.size() << " answered with the recorded RES: " << secured
            << " reached Security Mode Complete, and " << attached << " attached.\n";
  const bool has_snow_3g =
      (*security::make_provider())->supports(security::IntegrityAlgorithm::nia1);
  EXPECT_GE(all.size(), 40U);
  EXPECT_GE(attached, has_snow_3g ? all.size() : 4U);
  EXPECT_EQ(secured, attached);
}

/// The messages are sent again under the keys of the scripted network.
class RecordedAccepts : public UeTest {
 protected:
  /// By their lines in the file.
  static std::map<std::size_t, Wire> named(std::string_view name) {
    std::map<std::size_t, Wire> found;
    std::size_t line = 0;
    for (const auto& row : read_rows(traffic_dir() / "vectors/nas5gs.tsv")) {
      ++line;
      if (row.at(1) == name) found[line] = octets(row[0]);
    }
    return found;
  }
};

TEST_F(RecordedAccepts, EachRegistersTheUe) {
  N1N2_NEEDS(traffic_dir);
  const auto accepts = named("Registration accept");
  register_ue();
  for (const auto& [line, wire] : accepts) {
    SCOPED_TRACE(line);
    const Opt<Guti> before = summary().guti;
    phone.give(ue::Register{});
    expect_radio<radio::Release>();
    expect<nas5gs::RegistrationRequest>();
    send_plain(wire);
    const Opt<Guti> guti = decode<nas5gs::RegistrationAccept>(wire, arena)->guti;
    if (guti) expect<nas5gs::RegistrationComplete>();
    EXPECT_EQ(event<ue::Registered>().guti, guti ? guti : before);
    EXPECT_TRUE(silent());
  }
  EXPECT_GE(accepts.size(), 95U);
}

TEST_F(RecordedAccepts, EachEndsAServiceRequest) {
  N1N2_NEEDS(traffic_dir);
  const auto accepts = named("Service accept");
  rest_with({});
  for (const auto& [line, wire] : accepts) {
    SCOPED_TRACE(line);
    phone.give(ue::RequestService{});
    expect<nas5gs::ServiceRequest>();
    send_plain(wire);
    EXPECT_TRUE(silent() && !phone->next_deadline());
    radio(radio::Release{});
  }
  EXPECT_GE(accepts.size(), 5U);
}

TEST_F(RecordedAccepts, EachValidOneEstablishesASession) {
  N1N2_NEEDS(traffic_dir);
  const auto accepts = named("PDU session establishment accept");
  std::map<std::size_t, int> faults;
  register_ue();
  for (auto [line, wire] : accepts) {
    SCOPED_TRACE(line);
    phone.give(ue::EstablishSession{.id = wire[1]});
    wire[2] = expect_sm<nas5gs::PduSessionEstablishmentRequest>().pti;
    send_sm_bytes(wire);
    if (silent()) {
      const ue::Session session = event<ue::SessionEstablished>().session;
      EXPECT_FALSE(session.addresses.empty() || session.qos_rules.empty());
    } else {
      faults[line] = static_cast<int>(*expect_sm<nas5gs::PduSessionReleaseRequest>().cause);
    }
    send_sm(nas5gs::PduSessionReleaseCommand{wire[1], 0, nas5gs::SmCause::regular_deactivation});
    expect_sm<nas5gs::PduSessionReleaseComplete>();
  }
  EXPECT_GE(accepts.size(), 101U);
  // Both are from another stack's unit tests. In the first a QoS rule overruns its IE, and in the
  // second an IPv4 session's default rule has no packet filter (TS 24.501 §6.4.1.3, case b 1).
  EXPECT_EQ(faults, (std::map<std::size_t, int>{{925, 84}, {931, 84}}));
}

}  // namespace
}  // namespace n1n2::test
