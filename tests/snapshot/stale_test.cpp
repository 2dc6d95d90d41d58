// A network runs on past a snapshot, and a machine is then put back to it. Nothing is used twice.
#include <set>

#include <n1n2/fsm/radio.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/security.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;
using testing::IsSupersetOf;

/// Reads from the wire each thing that is given out, or is to be used once.
class Repeats {
 public:
  explicit Repeats(const Rig& rig) {
    for (const sim::Entry& entry : rig.run.flow()) read(entry);
    if (!rig.run.view().history().reused_count.empty()) kinds.insert("COUNT");
  }

  std::set<std::string> kinds;

 private:
  void note(const std::string& kind, const std::string& value) {
    if (!seen_.emplace(kind, value).second) kinds.insert(kind);
  }
  void note(const std::string& kind, std::uint64_t value) { note(kind, std::to_string(value)); }

  void read(const sim::Entry& entry) {
    if (const auto* event = entry.as<amf::UeRegistered>()) note("TMSI", event->guti.tmsi);
    if (const auto* bytes = entry.as<fsm::BytesReceived>())
      entry.medium == sim::Medium::n2 ? read_ngap(bytes->bytes) : read_pfcp(bytes->bytes);
    if (const auto* call = entry.as<fsm::CallReceived>(); call != nullptr && call->token != 0) {
      note("token", std::to_string(entry.from) + " " + std::to_string(call->token));
      if (const auto* registration = call->request.as<services::RegisterAmf>())
        note("registration", registration->registration_ref);
    }
    if (const auto* reply = entry.as<fsm::ReplyReceived>()) read_reply(reply->response);
    if (const auto* radio = entry.as<fsm::RadioReceived>()) {
      if (const auto* command = radio->message.as<radio::SecurityModeCommand>())
        note("KgNB", to_hex(command->key_check));
      if (const auto* setup = radio->message.as<radio::Setup>()) read_nas(setup->nas);
      if (const auto* nas = radio->message.as<radio::InformationTransfer>()) read_nas(nas->nas);
    }
  }

  /// The same message under the same COUNT, which the simulator's own check lets pass.
  void read_nas(Bytes wire) {
    if (must(security::read_envelope(wire)).type != security::HeaderType::plain)
      note("COUNT", to_hex(wire));
  }

  void read_ngap(Bytes wire) {
    const auto pdu = ngap::decode(wire, arena_);
    if (const auto* setup = pdu->as<ngap::InitialContextSetupRequest>()) {
      note("AMF UE NGAP ID", setup->amf_ue_ngap_id);
      note("RAN UE NGAP ID", setup->ran_ue_ngap_id);
    }
  }

  void read_pfcp(Bytes wire) {
    const auto pdu = pfcp::decode(wire, arena_);
    if (const auto* request = pdu->as<pfcp::SessionEstablishmentRequest>()) {
      note("SMF's SEID", request->cp_f_seid.seid);
      note("sequence number", request->sequence_number);
      note("address", request->create_pdr[0].pdi.ue_ip_address[0].ipv4->number());
    }
    const auto* response = pdu->as<pfcp::SessionEstablishmentResponse>();
    if (response == nullptr || !response->up_f_seid) return;
    note("UPF's SEID", response->up_f_seid->seid);
    note("TEID", response->created_pdr[0].local_f_teid[0].as_assigned()->teid);
  }

  void read_reply(const fsm::Response& response) {
    if (const auto* created = response.as<services::SmContextCreated>())
      note("SM context", created->sm_context_ref);
    const auto* challenge = response.as<services::AuthenticationChallenge>();
    if (challenge == nullptr) return;
    note("RAND", to_hex(challenge->rand));
    note("authentication", challenge->auth_ctx_id);
  }

  HeapArena arena_;
  std::set<std::pair<std::string, std::string>> seen_;
};

/// What a user does who wants data: tries, and asks again for whatever turns out to be lost.
void use(Rig& rig, std::size_t ue) {
  rig.camp(ue);
  if (rig.phone(ue).guti) rig.perform(rig.ue(ue), ue::UpdateRegistration{});
  for (int tries = 0; tries < 2; ++tries) {
    if (rig.phone(ue).registration == ue::RegistrationState::deregistered)
      rig.perform(rig.ue(ue), ue::Register{});
    if (!rig.phone(ue).sessions.contains(1)) rig.perform(rig.ue(ue), rig.session(1));
    rig.go_idle(ue);
    rig.perform(rig.ue(ue), ue::SendData{{1}});
  }
  EXPECT_TRUE(rig.active(ue).contains(1)) << "UE " << ue << "\n" << rig.flow();
}

/// Between restores, both UEs get service and the first also registers afresh.
std::set<std::string> repeats_after(const std::string& role, bool latest, std::uint8_t shards = 1) {
  sim::Testbed bed = sim::make_testbed({.ues = 2, .cipher = security::CipheringAlgorithm::nea2});
  bed.amfs[0].config.shard.count = bed.smfs[0].config.shard.count = shards;
  Rig rig(bed);
  const auto roles = rig.roles();
  const NodeId node =
      std::ranges::find(roles, role, &std::pair<std::string, NodeId>::first)->second;
  rig.put_in_service();
  rig.go_idle();
  const std::vector<Blob> saved = rig.save_shards(node);
  for (std::uint16_t epoch = 0; epoch < 3; ++epoch) {
    if (epoch != 0) {
      EXPECT_EQ(rig.restore_shards(node, saved, {.latest = latest, .epoch = epoch}), "");
    }
    rig.run.settle();
    if (latest && epoch != 0) {
      // Service is not to be expected.
      rig.perform(rig.ue(), ue::SendData{{1}});
      rig.perform(rig.ue(), ue::Deregister{});
      for (const std::size_t ue : {1U, 0U}) rig.put_in_service(ue);
      continue;
    }
    use(rig, 0);
    use(rig, 1);
    rig.perform(rig.ue(), ue::Deregister{});
    rig.put_in_service(0);
    rig.go_idle(0);
  }
  return Repeats(rig).kinds;
}

TEST(Stale, NoRoleUsesAnythingTwiceThoughItsSnapshotIsRestoredTwice) {
  for (const char* role : {"ue", "gnb", "amf", "smf", "upf", "udm"})
    EXPECT_THAT(repeats_after(role, false), IsEmpty()) << role;
}

TEST(Stale, NorDoShards) {
  for (const char* role : {"amf", "smf"})
    EXPECT_THAT(repeats_after(role, false, 2), IsEmpty()) << role;
}

TEST(Stale, AHostThatWronglyCallsItTheLatestGetsAllThoseRepeats) {
  EXPECT_THAT(repeats_after("ue", true), IsSupersetOf({"COUNT", "RAN UE NGAP ID"}));
  EXPECT_THAT(repeats_after("amf", true),
              IsSupersetOf({"AMF UE NGAP ID", "token", "registration", "TMSI"}));
  EXPECT_THAT(repeats_after("smf", true),
              IsSupersetOf({"SM context", "SMF's SEID", "address", "sequence number"}));
  EXPECT_THAT(repeats_after("upf", true), IsSupersetOf({"UPF's SEID", "TEID"}));
  EXPECT_THAT(repeats_after("udm", true), IsSupersetOf({"RAND", "authentication"}));
}

/// The first input of `to` from here on with this text.
const sim::Entry& find(const Rig& rig, std::size_t from, NodeId to, std::string_view text) {
  for (const sim::Entry& entry : rig.run.flow().subspan(from)) {
    if (entry.to == to && entry.text.find(text) != std::string::npos) return entry;
  }
  throw std::runtime_error("no " + std::string(text) + " in\n" + rig.flow());
}

// TS 24.501 §4.4.3.2.
TEST(Stale, AnAmfDoesNotAcceptAgainWhatItAcceptedAfterTheSnapshot) {
  for (const bool wrongly_latest : {false, true}) {
    Rig rig;
    rig.put_in_service();
    rig.go_idle();
    const Blob saved = rig.save(rig.amf);
    rig.perform(rig.ue(), ue::SendData{{1}});
    rig.go_idle();
    const auto request = find(rig, 0, rig.amf, "ServiceRequest").input;
    ASSERT_EQ(rig.restore(rig.amf, saved, {.latest = wrongly_latest, .epoch = 1}), "");
    rig.run.settle();
    rig.perform(rig.amf, **request);
    EXPECT_EQ(rig.count("[ServiceReject", rig.amf), wrongly_latest ? 0U : 1U);
    EXPECT_EQ(rig.count("[ServiceAccept", rig.amf), wrongly_latest ? 2U : 1U);
  }
}

TEST(Stale, AnAmfLeavesAUeItsSessionsIfItUpdatesItsRegistration) {
  Rig rig;
  rig.put_in_service();
  ASSERT_EQ(rig.restore(rig.amf, rig.save(rig.amf), {.epoch = 1}), "");
  rig.run.run();
  EXPECT_EQ(rig.phone().connection, ue::ConnectionState::idle);
  rig.perform(rig.ue(), ue::UpdateRegistration{});
  rig.run.command(rig.ue(), ue::SendData{{1}});
  rig.run.run();
  EXPECT_EQ(rig.active(), SessionSet({1}));
  EXPECT_EQ(rig.count("CreateSmContext", rig.amf), 1U);
  EXPECT_EQ(rig.phone().guti->tmsi >> 28, 1U);
  EXPECT_TRUE(rig.run.violations().empty()) << rig.run.violations()[0].reason;
}

// It would bring back the same keys, with their COUNTs at zero.
TEST(Stale, AUeDoesNotAcceptAgainAChallengeThatItAcceptedAfterTheSnapshot) {
  Rig rig;
  rig.put_in_service();
  const Blob saved = rig.save(rig.ue());
  const std::size_t since = rig.run.flow().size();
  rig.perform(rig.ue(), ue::Deregister{});
  rig.perform(rig.ue(), ue::Register{});
  const auto challenge = find(rig, since, rig.ue(), "AuthenticationRequest").input;

  const std::size_t restored = rig.run.flow().size();
  ASSERT_EQ(rig.restore(rig.ue(), saved, {.epoch = 1}), "");
  rig.run_until("RegistrationRequest", rig.ue());
  const auto* setup =
      find(rig, restored, rig.gnb, "Setup").as<fsm::RadioReceived>()->message.as<radio::Setup>();
  const radio::InformationTransfer replay = {
      setup->connection,
      (*challenge)->as<fsm::RadioReceived>()->message.as<radio::InformationTransfer>()->nas};
  const std::size_t answers = rig.count("AuthenticationResponse", rig.ue());
  rig.run.command(rig.ue(), fsm::RadioReceived{rig.gnb, replay});
  rig.run_until("AuthenticationFailure", rig.ue());
  EXPECT_EQ(rig.count("AuthenticationResponse", rig.ue()), answers);
}

TEST(Stale, AUdmGoesOnAboveEachSqnThatItHasUsed) {
  Rig rig;
  rig.camp();
  const Blob saved = rig.save(rig.udm);
  security::Sqn last = 0;
  for (std::uint16_t epoch = 1; epoch < 4; ++epoch) {
    rig.perform(rig.ue(), ue::Register{});
    const security::Sqn used = rig.run.view().as<udm::Udm>(rig.udm).subscriber(rig.supi())->sqn;
    EXPECT_GT(used, last);
    last = used;
    rig.perform(rig.ue(), ue::Deregister{});
    ASSERT_EQ(rig.restore(rig.udm, saved, {.epoch = epoch}), "");
  }
  EXPECT_EQ(rig.count("AuthenticationResponse", rig.ue()), 3U);
  EXPECT_EQ(rig.count("AuthenticationFailure", rig.ue()), 0U);
}

TEST(Stale, AnSmfLeavesNoSessionThatItHasForgottenAtTheUpf) {
  Rig rig(sim::make_testbed({.ues = 2}));
  rig.put_in_service(0);
  const Blob saved = rig.save(rig.smf);
  rig.put_in_service(1);
  ASSERT_EQ(rig.restore(rig.smf, saved, {.epoch = 1}), "");
  rig.run.settle();
  // The first UE is asked to establish its session again, and does.
  EXPECT_EQ(rig.active(0), SessionSet({1}));
  EXPECT_EQ(rig.run.view().as<upf::Upf>(rig.upf).counts().sessions, 1U);
}

TEST(Stale, EachRestoreNeedsANewEpoch) {
  Rig rig;
  const Blob first = rig.save(rig.amf);
  const std::string needed = "epoch: a snapshot that may be stale needs one above";
  EXPECT_THAT(rig.restore(rig.amf, first, {}), HasSubstr(needed));
  EXPECT_THAT(rig.restore(rig.amf, first, {.epoch = 256}), HasSubstr("more than 255"));
  EXPECT_EQ(rig.restore(rig.amf, first, {.epoch = 7}), "");
  EXPECT_THAT(rig.restore(rig.amf, first, {.epoch = 7}), HasSubstr(needed));
  EXPECT_THAT(rig.restore(rig.amf, first, {.latest = true}), HasSubstr("has had a later epoch"));
  const Blob second = rig.save(rig.amf);
  EXPECT_EQ(must(snapshot::inspect(second)).epoch, 7);
  Rig other;
  EXPECT_THAT(other.restore(other.amf, second, {.epoch = 7}), HasSubstr(needed));
}

// Whatever a machine is in the middle of, it can be given up, and leaves a state that is sound.
TEST(Stale, AnyMomentOfAnyScenarioWillDo) {
  const std::uint64_t first = setting("N1N2_FIRST_SEED", 1);
  for (std::uint64_t seed = first; seed < first + setting("N1N2_SEEDS", is_sanitized ? 10 : 200);
       ++seed) {
    const std::string_view name = sim::scenarios()[seed % sim::scenarios().size()].name;
    SCOPED_TRACE(std::string(name) + ", seed " + std::to_string(seed));
    const sim::Experiment experiment = must(sim::make_experiment(name));
    sim::Simulation run = must(sim::Simulation::start(experiment.scenario, {.record = false}));
    const auto node = static_cast<NodeId>(seed / 3 % run.view().network().node_count() + 1);
    std::vector<Blob> saved;
    run.advance(fsm::milliseconds(seed * 7 % 19));
    run.intervene(node, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox&) {
      if (machine.persistence() != nullptr) saved.push_back(must(snapshot::save(machine, now)));
    });
    run.advance(fsm::milliseconds(seed % 11));
    auto next = saved.begin();
    run.intervene(node, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
      if (machine.persistence() == nullptr) return;
      EXPECT_OK(snapshot::restore(machine, now, *next++, {.epoch = 1}, outbox));
      const Blob after = must(snapshot::save(machine, now));
      EXPECT_OK(snapshot::restore(machine, now, after, {.latest = true}, outbox));
    });
    run.run();
    EXPECT_EQ(run.view().history().reused_count, "");
    EXPECT_TRUE(run.is_quiescent());
  }
}

}  // namespace
}  // namespace n1n2::test
