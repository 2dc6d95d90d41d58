// AMFs, SMFs and a UDM as separate processes, with the gNBs, the UE and the UPF in this one.
#include <algorithm>
#include <array>
#include <sstream>

#include "mock_peer.h"
#include "process.h"
#include "rig.h"

namespace n1n2::serve {
namespace {

using nas5gs::MmCause;
using nas5gs::SmCause;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;

std::string peer(const std::string& type, const std::string& api_root, const std::string& more) {
  return "{type: " + type + ", api_root: \"" + api_root + "\", " + more + "}, ";
}

/// A line for each thread, which changes whenever that renews its figures. Empty until all have.
std::vector<std::string> stamps_of(const Process& process) {
  std::vector<std::string> stamps;
  std::size_t threads = 0;
  std::istringstream text(process.metrics());
  for (std::string line; std::getline(text, line);) {
    if (line.starts_with("n1n2_thread_cpu_seconds_total")) stamps.push_back(line);
    threads += line.starts_with("n1n2_queue_messages") ? 1 : 0;
  }
  if (stamps.size() != threads) stamps.clear();
  return stamps;
}

class Apart : public Rig {
 protected:
  /// What a test adds to a function's settings.
  struct More {
    std::string sbi = "timeout: 10m";
    std::string amf{};
    std::string smf{};
    std::string rest{};
    std::string call_guard = "10m";
  };

  // No timer runs out on a slow machine, unless a test sets it.
  static void launch(Process& process, const std::string& function, const std::string& peers,
                     const More& more) {
    process.start("{function: " + function + ", sbi: {address: \"" +
                  to_string(process.port.address()) + "\", peers: [" + peers + "], " + more.sbi +
                  "}, amf: {t3550: 10m, t3560: 10m, t3570: 10m, gnb_guard: 10m, call_guard: " +
                  more.call_guard + ", " + more.amf +
                  "}, smf: {pfcp: {timeout: 10m}, activation_guard: 10m, " + more.smf +
                  "}, udm: {challenge_lifetime: 10m}, " + more.rest + '}');
  }

  std::string peer_of(const std::string& type, const Process& process,
                      const std::string& more = "") const {
    return peer(type, process.port.api_root(), (are_ours ? "ours: true, " : "") + more);
  }

  void launch_smf(Process& smf, const std::string& peers,
                  const std::string& settings = "calls: {timeout: 10m}") {
    const std::size_t associations = upf->counts().associations;
    launch(smf, "smf", peers,
           {.smf = settings,
            .rest = "pfcp: {address: \"127.0.0." + std::to_string(11 + associations) +
                    ":0\", upfs: \"" + to_string(upf_address) + "\"}"});
    ASSERT_TRUE(until([&] { return smf.log().find("AssociationChanged") != std::string::npos; }));
  }

  [[nodiscard]] bool until_it_has(const Process& process, std::string_view prefix, double value) {
    const auto has_it = [&] {
      const std::string metrics = process.metrics();
      return metrics.find('\n' + std::string(prefix)) != std::string::npos &&
             sum_of(metrics, prefix) == value;
    };
    if (until(has_it)) return true;
    ADD_FAILURE() << prefix << " is not " << value << " in:\n" << process.metrics();
    return false;
  }

  /// So that a zero is not one from before.
  [[nodiscard]] bool until_fresh_metrics(const std::vector<Process*>& processes) {
    std::vector<std::string> old;
    for (const Process* process : processes)
      std::ranges::copy(stamps_of(*process), std::back_inserter(old));
    return until([&] {
      return std::ranges::all_of(processes, [&](const Process* process) {
        const std::vector<std::string> stamps = stamps_of(*process);
        return !stamps.empty() && std::ranges::find_first_of(stamps, old) == stamps.end();
      });
    });
  }

  [[nodiscard]] bool until_bearers(const Phone& phone, const SessionSet& bearers) {
    return until([&] {
      const ue::Summary state = phone.machine.summary();
      return state.connection == ue::ConnectionState::connected && state.bearers == bearers;
    });
  }

  [[nodiscard]] bool register_alone(Phone& phone) {
    tell(phone, ue::Register{});
    return until(
        [&] { return phone.machine.summary().registration == ue::RegistrationState::registered; });
  }

  /// No function holds a request, a session or an address. Each then stops with status 0, which
  /// under a sanitizer says that it has leaked no memory either.
  void TearDown() override {
    std::vector<Process*> running;
    for (Process* process : {&amfs[0], &amfs[1], &smfs[0], &smfs[1], &smfs[2], &udm}) {
      if (process->runs()) running.push_back(process);
    }
    EXPECT_TRUE(until_fresh_metrics(running));
    for (const Process* process : HasFailure() ? std::vector<Process*>() : running) {
      std::vector<std::string_view> held = {"n1n2_sbi_open_requests", "n1n2_sbi_remembered"};
      if (process == &amfs.front() || process == &amfs.back()) {
        held.insert(held.end(), {"n1n2_amf_unproven_ues", "n1n2_amf_connections"});
      } else if (process != &udm) {
        held.emplace_back("n1n2_smf_");
      }
      for (const std::string_view each : held) EXPECT_TRUE(until_it_has(*process, each, 0));
    }
    EXPECT_TRUE(HasFailure() || until([&] { return upf->counts().sessions == 0; }));
    std::ranges::for_each(running, &Process::ask_to_stop);
    for (Process* process : running) {
      EXPECT_TRUE(until([&] { return process->status().has_value(); }));
      EXPECT_EQ(process->status(), 0);
      if (HasFailure()) ADD_FAILURE() << process->log();
    }
  }

  bool are_ours = true;
  net::Address upf_address = add_upf();
  std::array<Process, 2> amfs;
  std::array<Process, 3> smfs;
  Process udm;
};

// The worked case of docs/session-race.md

class WorkedCase : public Apart {
 protected:
  static constexpr SessionSet active = {2, 4, 5, 6};
  static constexpr SessionSet wanted = {1, 2, 3, 4};

  static std::string dnn_of(std::size_t smf) { return "dnn" + std::to_string(smf % 3); }
  static std::string guami_of(std::size_t amf) {
    return "guami: {plmn: 001-01, amf_region_id: 1, amf_set_id: " + std::to_string(amf + 1) + '}';
  }

  void launch_all(const std::string& strategy, const std::string& smf_settings = "") {
    const std::string both_amfs = peer_of("amf", amfs[0]) + peer_of("amf", amfs[1]);
    std::string all_smfs;
    for (std::size_t i = 0; i < smfs.size(); ++i) {
      all_smfs += peer_of("smf", smfs[i], "dnn: " + dnn_of(i));
      launch_smf(smfs[i], both_amfs + peer_of("udm", udm),
                 smf_settings + "calls: {timeout: 10m, retries: 0}, data_networks: {dnn: " +
                     dnn_of(i) + ", first_address: 10." + std::to_string(i) + ".0.2}");
    }
    std::string callers = both_amfs;
    for (const Process& smf : smfs) callers += peer_of("smf", smf);
    launch(udm, "udm", callers,
           {.rest = "subscribers: {supi: imsi-001010000000001, dnns: [dnn0, dnn1, dnn2], "
                    "k: 465b5ce8b199b49faa5f0a2ee238a6bc, opc: e8ed289deba952e4283b54e88e6183ca}"});
    for (std::size_t i = 0; i < amfs.size(); ++i) {
      launch(amfs[i], "amf",
             all_smfs + peer_of("udm", udm) + peer_of("amf", amfs[1 - i], guami_of(1 - i)),
             {.amf = guami_of(i) + ", transfer_strategy: " + strategy});
    }
  }

  /// Up to the UE's request at gNB2. What gNB1 says from then on is late.
  void move() {
    gnb1 = &ready_cell(amfs[0].ngap(), 1);
    gnb2 = &ready_cell(amfs[1].ngap(), 2);
    phone = &add_phone(*gnb1);
    ASSERT_TRUE(register_alone(*phone));
    for (std::uint8_t id = 1; id <= 6; ++id)
      tell(*phone, ue::EstablishSession{.id = id, .dnn = *Dnn::parse(dnn_of(id))});
    ASSERT_TRUE(until_bearers(*phone, {1, 2, 3, 4, 5, 6}));
    ASSERT_TRUE(until([&] { return forwarded() == 6; }));
    ASSERT_TRUE(go_idle({phone}));
    ASSERT_TRUE(until([&] { return forwarded() == 0; }));
    tell(*phone, ue::SendData{.sessions = active});
    ASSERT_TRUE(until([&] { return served_by(*gnb1) == active; }));
    ASSERT_TRUE(until_bearers(*phone, active));
    tell(*gnb1, gnb::Suspend{phone->id});
    ASSERT_TRUE(until(
        [&] { return phone->machine.summary().connection == ue::ConnectionState::inactive; }));

    gnb1->is_late = true;
    phone->cell = gnb2;
    tell(*phone, ue::Camp{.gnb = gnb2->id, .tai = gnb2->tai, .data = wanted});
    ASSERT_TRUE(until([&] { return !gnb1->unsent.empty(); }));
  }

  /// Until the old AMF has done all that it will.
  void complete_the_release() {
    gnb1->is_late = false;
    for (const auto& send : gnb1->unsent) send();
    ASSERT_TRUE(until_it_has(amfs[0],
                             "n1n2_messages_total{node=\"amf\",direction=\"in\",protocol=\"ngap\","
                             "type=\"UEContextReleaseComplete\"}",
                             2));
    ASSERT_TRUE(until_it_has(amfs[0], "n1n2_amf_ues", 0));
    ASSERT_TRUE(until_fresh_metrics({amfs.data()}));
    ASSERT_TRUE(until_it_has(amfs[0], "n1n2_sbi_open_requests", 0));
  }

  void expect_success() {
    ASSERT_TRUE(until_bearers(*phone, wanted));
    ASSERT_TRUE(until([&] { return served_by(*gnb2) == wanted && forwarded() == 4; }));
    EXPECT_EQ(phone->machine.summary().sessions, (SessionSet{1, 2, 3, 4, 5, 6}));
    for (const Process& smf : smfs) EXPECT_TRUE(until_it_has(smf, "n1n2_smf_sessions", 2));
    EXPECT_THAT(amfs[0].log(), HasSubstr("event=UeTransferred"));
    ASSERT_TRUE(deregister({phone}));
  }

  std::ptrdiff_t forwarded() const {
    return std::ranges::count(upf->sessions(), upf::Treatment::forwarded,
                              [](const upf::SessionView& each) { return each.downlink.treatment; });
  }

  /// The sessions whose downlink the UPF sends to their tunnel at that gNB.
  SessionSet served_by(const Cell& cell) const {
    SessionSet served;
    const Opt<gnb::UeView> context = cell.machine.ue(phone->id);
    if (!context) return served;
    for (const gnb::Tunnel& tunnel : cell.machine.tunnels(context->ran_ue_ngap_id)) {
      const fsm::TunnelEndpoint end = {tunnel.downlink.address, tunnel.downlink.teid};
      for (const upf::SessionView& each : upf->sessions()) {
        if (each.downlink.treatment == upf::Treatment::forwarded && each.downlink.tunnel == end)
          served.insert(tunnel.session);
      }
    }
    return served;
  }

  Cell* gnb1 = nullptr;
  Cell* gnb2 = nullptr;
  Phone* phone = nullptr;
};

TEST_F(WorkedCase, KeepsTheOverlapAfterALateRelease) {
  launch_all("first");
  ASSERT_NO_FATAL_FAILURE(move());
  ASSERT_TRUE(until([&] { return served_by(*gnb2) == wanted; }));
  EXPECT_EQ(forwarded(), 6);
  ASSERT_NO_FATAL_FAILURE(complete_the_release());
  expect_success();
}

TEST_F(WorkedCase, LosesItWithTheNaiveStrategyAndNoGuard) {
  launch_all("naive", "guard: false, ");
  ASSERT_NO_FATAL_FAILURE(move());
  ASSERT_TRUE(until([&] { return served_by(*gnb2) == wanted; }));
  ASSERT_NO_FATAL_FAILURE(complete_the_release());
  EXPECT_TRUE(until([&] { return served_by(*gnb2) == SessionSet{1, 3}; }));
  ASSERT_TRUE(deregister({phone}));
}

TEST_F(WorkedCase, HoldsWithStandardCallsAlone) {
  are_ours = false;
  launch_all("first");
  ASSERT_NO_FATAL_FAILURE(move());
  ASSERT_NO_FATAL_FAILURE(complete_the_release());
  expect_success();
}

TEST_F(WorkedCase, GoesOnWithoutAnOldAmfThatDies) {
  launch_all("after_release");
  ASSERT_NO_FATAL_FAILURE(move());
  amfs[0].kill();
  ASSERT_TRUE(until_it_has(udm, "n1n2_events_total{node=\"udm\",type=\"Authenticated\"", 2));
  ASSERT_TRUE(until([&] { return phone->machine.summary().sessions.empty(); }));
  // A new session takes the place of one that its SMF still has.
  for (std::uint8_t id = 1; id <= 6; ++id)
    tell(*phone, ue::EstablishSession{.id = id, .dnn = *Dnn::parse(dnn_of(id))});
  ASSERT_TRUE(until([&] { return served_by(*gnb2).size() == 6 && upf->counts().sessions == 6; }));
  ASSERT_TRUE(deregister({phone}));
}

// Peers that fail

class Failing : public Apart {
 protected:
  /// Its UDM is the model, unless it has another among its peers.
  Phone& phone_at_amf(const std::string& peers, const More& more = {"timeout: 10m", "", "", ""}) {
    launch(amf, "amf", peers, more);
    return add_phone(ready_cell(amf.ngap()));
  }

  Opt<ue::SessionEnded> refusal_of_session(Phone& phone) {
    phone.ended = {};
    tell(phone, ue::EstablishSession{.id = 1});
    EXPECT_TRUE(until([&] { return phone.ended.has_value(); }));
    return phone.ended;
  }

  Opt<MmCause> refusal_of_registration(Phone& phone) {
    phone.failure = {};
    tell(phone, ue::Register{});
    EXPECT_TRUE(until([&] {
      return phone.failure && phone.machine.summary().connection == ue::ConnectionState::idle;
    }));
    return phone.failure ? phone.failure->cause : Opt<MmCause>();
  }

  /// TS 24.501 §5.4.5.2.5: the UE gets its request back.
  static constexpr ue::SessionEnded not_forwarded = {1, {}, MmCause::payload_was_not_forwarded};
  /// TS 24.501 §6.4.1.4.1.
  static constexpr ue::SessionEnded network_failure = {1, SmCause::network_failure, {}};
  const More impatient = {"timeout: 100ms", "call_attempts: 2", "", ""};
  Process& amf = amfs[0];
  Process& smf = smfs[0];
  MockPeer mock{*loop};
};

/// What a peer may say in place of a usable answer.
std::vector<sbi::Response> bad_responses() {
  const std::vector<sbi::Header> json = {{"content-type", "application/json"}};
  return {{500,
           {{"content-type", "application/problem+json"}},
           R"({"status":500,"cause":"SYSTEM_FAILURE"})"},
          {503, {{"content-type", "text/html"}}, "<h1>Busy</h1>"},
          {403},
          {404},
          {201, json, R"({"cut":)"},
          {201, json, std::string(sbi::max_body_bytes + 1, ' ')},
          {201, {{"filler", std::string(20'000, 'x')}}},
          {0}};
}

TEST_F(Failing, AnSmfThatIsSlow) {
  launch_smf(smf, peer_of("amf", amf));
  Phone& phone = phone_at_amf(peer_of("smf", smf), impatient);
  ASSERT_TRUE(register_alone(phone));
  smf.freeze();
  EXPECT_EQ(refusal_of_session(phone), not_forwarded);
  EXPECT_TRUE(until_it_has(amf, "n1n2_sbi_responses_total{direction=\"in\",status=\"504\"}", 2));
  // It makes the session after all, and learns from the AMF that nobody wants it.
  smf.thaw();
  EXPECT_TRUE(until([&] { return smf.log().find("SessionReleased") != std::string::npos; }));
  EXPECT_TRUE(phone.machine.summary().sessions.empty());
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, AStandardSmfThatIsSlowGetsNoRepeat) {
  are_ours = false;
  launch_smf(smf, peer_of("amf", amf));
  Phone& phone =
      phone_at_amf(peer_of("smf", smf), {.amf = "call_attempts: 200", .call_guard = "300ms"});
  ASSERT_TRUE(register_alone(phone));
  smf.freeze();
  tell(phone, ue::EstablishSession{.id = 1});
  const std::string creations =
      R"(n1n2_messages_total{node="amf",direction="out",protocol="service",type="CreateSmContext"})";
  ASSERT_TRUE(until([&] { return sum_of(amf.metrics(), creations) >= 2; }));
  smf.thaw();
  ASSERT_TRUE(until_bearers(phone, {1}));
  ASSERT_TRUE(deregister({&phone}));
  EXPECT_TRUE(until_fresh_metrics({&amf}));
  EXPECT_EQ(sum_of(amf.metrics(), R"(n1n2_sbi_responses_total{direction="in",status="201"})"), 1);
}

TEST_F(Failing, AnSmfThatDiesInACallAndComesBack) {
  launch(smf, "smf", peer_of("amf", amf), {});
  Phone& phone = phone_at_amf(peer_of("smf", smf));
  ASSERT_TRUE(register_alone(phone));
  smf.freeze();
  tell(phone, ue::EstablishSession{.id = 1});
  ASSERT_TRUE(until_it_has(amf, "n1n2_sbi_open_requests", 1));
  smf.kill();
  ASSERT_TRUE(until([&] { return phone.ended.has_value(); }));
  EXPECT_EQ(phone.ended, not_forwarded);
  EXPECT_THAT(amf.log(), HasSubstr("event=PeerUnreachable"));

  launch(smf, "smf", peer_of("amf", amf), {});
  tell(phone, ue::EstablishSession{.id = 1});
  ASSERT_TRUE(until_bearers(phone, {1}));
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, AnSmfThatHasDiedWithASession) {
  launch(smf, "smf", peer_of("amf", amf), {});
  Phone& phone = phone_at_amf(peer_of("smf", smf));
  ASSERT_TRUE(register_with_session({&phone}));
  smf.kill();
  ASSERT_TRUE(go_idle({&phone}));
  launch(smf, "smf", peer_of("amf", amf), {});
  tell(phone, ue::SendData{.sessions = {1}});
  ASSERT_TRUE(until([&] { return phone.machine.summary().sessions.empty(); }));
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, AnSmfThatAnswersBadly) {
  Phone& phone = phone_at_amf(peer("smf", mock.api_root(), ""));
  ASSERT_TRUE(register_alone(phone));
  for (const sbi::Response& response : bad_responses()) {
    mock.response = response;
    EXPECT_EQ(refusal_of_session(phone), not_forwarded) << response.status;
  }
  EXPECT_EQ(mock.connections(), 1);
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, AUdmThatIsSlowOrDead) {
  launch(udm, "udm", peer_of("amf", amf), {});
  Phone& phone = phone_at_amf(peer_of("udm", udm), impatient);
  udm.freeze();
  EXPECT_EQ(refusal_of_registration(phone), MmCause::protocol_error_unspecified);
  udm.kill();
  EXPECT_EQ(refusal_of_registration(phone), MmCause::protocol_error_unspecified);
  EXPECT_TRUE(until_fresh_metrics({&amf}) && until_it_has(amf, "n1n2_amf_ues", 0));
}

TEST_F(Failing, AUdmThatAnswersBadly) {
  Phone& phone = phone_at_amf(peer("udm", mock.api_root(), ""));
  for (const sbi::Response& response : bad_responses()) {
    mock.response = response;
    EXPECT_EQ(refusal_of_registration(phone), MmCause::protocol_error_unspecified)
        << response.status;
  }
  mock.response = {
      404, {{"content-type", "application/problem+json"}}, R"({"cause":"USER_NOT_FOUND"})"};
  EXPECT_EQ(refusal_of_registration(phone), MmCause::services_not_allowed);
  EXPECT_TRUE(until_fresh_metrics({&amf}) && until_it_has(amf, "n1n2_amf_ues", 0));
}

TEST_F(Failing, AnSmfsUdmThatIsSlowOrDead) {
  launch(udm, "udm", peer_of("smf", smf), {});
  launch_smf(smf, peer_of("amf", amf) + peer_of("udm", udm), "calls: {timeout: 100ms}");
  Phone& phone = phone_at_amf(peer_of("smf", smf));
  ASSERT_TRUE(register_alone(phone));
  udm.freeze();
  EXPECT_EQ(refusal_of_session(phone), network_failure);
  udm.kill();
  EXPECT_EQ(refusal_of_session(phone), network_failure);
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, NoMoreCallsWaitThanMay) {
  launch(smf, "smf", peer_of("amf", amf), {});
  Phone& phone = phone_at_amf(peer_of("smf", smf), {.sbi = "timeout: 10m, max_calls: 1"});
  ASSERT_TRUE(register_alone(phone));
  smf.freeze();
  tell(phone, ue::EstablishSession{.id = 2});
  EXPECT_EQ(refusal_of_session(phone), not_forwarded);
  smf.thaw();
  ASSERT_TRUE(until_bearers(phone, {2}));
  ASSERT_TRUE(deregister({&phone}));
}

TEST_F(Failing, NoMoreRequestsWaitThanMay) {
  launch(udm, "udm", peer_of("smf", smf), {});
  launch(smf, "smf", peer_of("amf", amf) + peer_of("udm", udm),
         {.sbi = "timeout: 10m, max_calls: 1", .smf = "calls: {timeout: 10m}"});
  Phone& phone = phone_at_amf(peer_of("smf", smf));
  ASSERT_TRUE(register_alone(phone));
  udm.freeze();
  tell(phone, ue::EstablishSession{.id = 2});
  EXPECT_EQ(refusal_of_session(phone), not_forwarded);
  EXPECT_THAT(smf.log(), HasSubstr("event=RequestRefused"));
  udm.thaw();
  ASSERT_TRUE(until_bearers(phone, {2}));
  ASSERT_TRUE(deregister({&phone}));
}

// Addresses that a peer supplies

TEST_F(Failing, ALocationElsewhereIsNotFollowed) {
  const MockPeer stranger(*loop);
  const std::string contexts = "/nsmf-pdusession/v1/sm-contexts";
  Phone& phone = phone_at_amf(peer("smf", mock.api_root(), ""));
  ASSERT_TRUE(register_alone(phone));
  mock.response = {307, {{"location", stranger.api_root() + contexts}}};
  EXPECT_EQ(refusal_of_session(phone), not_forwarded);
  EXPECT_THAT(mock.paths, Each(contexts));

  mock.paths.clear();
  mock.response = {201, {{"location", stranger.api_root() + contexts + "/abc"}}};
  tell(phone, ue::EstablishSession{.id = 1});
  ASSERT_TRUE(until_it_has(amf, "n1n2_sbi_remembered", 1));
  mock.response = {204};
  ASSERT_TRUE(deregister({&phone}));
  EXPECT_TRUE(until_it_has(amf, "n1n2_sbi_remembered", 0));
  EXPECT_THAT(mock.paths, ElementsAre(contexts, contexts + "/abc/release"));
  EXPECT_EQ(stranger.connections(), 0);
}

}  // namespace
}  // namespace n1n2::serve
