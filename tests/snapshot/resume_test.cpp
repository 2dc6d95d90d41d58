// A machine or a UE goes on from its latest snapshot as if nothing had happened.
#include <map>

#include <n1n2/ngap.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using testing::HasSubstr;

/// All that happened, with each message's bytes, and how it ended.
std::string story_of(const sim::Experiment& experiment, const sim::RunOptions& options) {
  sim::Simulation run = must(sim::Simulation::start(experiment.scenario, options));
  run.run();
  std::string story = to_text(run.flow(), run.view().network(), {.events = true});
  for (const sim::Entry& entry : run.flow()) {
    if (const auto* message = entry.as<fsm::BytesReceived>())
      story += to_hex(message->bytes) + "\n";
  }
  for (const sim::Violation& violation : run.violations()) story += violation.reason + "\n";
  return story + experiment.scenario.outcome(run.view());
}

void expect_same_story(std::string_view name, sim::RunOptions options) {
  SCOPED_TRACE(std::string(name) + ", seed " + std::to_string(options.seed));
  const sim::Experiment experiment = must(
      sim::make_experiment(name, {.cipher = security::CipheringAlgorithm::nea2, .members = 2}));
  const std::string undisturbed = story_of(experiment, options);
  std::size_t restores = 0;
  std::string error;
  options.between_steps = [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
    if (machine.persistence() == nullptr || !error.empty()) return;  // A policy has no state.
    const Blob saved = must(snapshot::save(machine, now));
    error = text_of(snapshot::restore(machine, now, saved, {.latest = true}, outbox));
    ++restores;
  };
  EXPECT_EQ(story_of(experiment, options), undisturbed);
  EXPECT_EQ(error, "");
  EXPECT_GT(restores, 0U);
}

TEST(Scenarios, EachIsTheSameWithEveryMachineRestoredAtEveryStep) {
  // The sanitizers have time for a sample.
  const std::size_t stride = is_sanitized ? 23 : 1;
  for (std::size_t i = 0; i < sim::scenarios().size(); i += stride)
    expect_same_story(sim::scenarios()[i].name, {});
}

// No state that a machine can reach may be refused as inconsistent.
TEST(Scenarios, SoAreRunsInAnyOrderWithFaults) {
  const std::uint64_t first = setting("N1N2_FIRST_SEED", 1);
  for (std::uint64_t seed = first; seed < first + setting("N1N2_SEEDS", is_sanitized ? 2 : 20);
       ++seed) {
    sim::Faults faults = sim::Faults::any(4);
    faults.early_timers = faults.failed_calls = 2;
    expect_same_story(sim::scenarios()[seed * 37 % sim::scenarios().size()].name,
                      {.seed = seed,
                       .order = sim::Order::any,
                       .faults = faults,
                       .fault_odds = 6,
                       .max_steps = 400});
  }
}

// RAN associations, ID maps, COUNTs and timers come back together, and overdue timers fire once.
TEST(IncompleteSnapshot, ARegistrationGoesOnUnderAnotherClockAfterAnHour) {
  Rig rig;
  rig.camp();
  rig.run.command(rig.ue(), ue::Register{});
  rig.run_until("RegistrationAccept", rig.amf);
  const fsm::LinkId radio = *rig.bed.network.find_link(rig.ue(), rig.gnb);
  rig.run.set_copies(radio, rig.ue(), 0);
  rig.run.advance(fsm::seconds(1));
  rig.run.set_copies(radio, rig.ue(), 1);
  const amf::UeView before = *rig.run.view().as<amf::Amf>(rig.amf).ue(rig.supi());

  Lender lender;
  amf::Amf successor(rig.bed.amfs[0].config, lender.host());
  const fsm::Time now{fsm::seconds(5)};
  fsm::Outbox outbox;
  const Blob saved = rig.save(rig.amf);
  EXPECT_THAT(text_of(snapshot::restore(successor, now, saved, {.latest = true}, outbox)),
              HasSubstr("say how much time has elapsed"));
  ASSERT_OK(snapshot::restore(successor, now, saved, {.latest = true, .elapsed = fsm::minutes(60)},
                              outbox));
  EXPECT_TRUE(outbox.empty());
  ASSERT_LT(*successor.next_deadline(), now - fsm::minutes(59));

  ASSERT_EQ(rig.restore(rig.amf, must(snapshot::save(successor, now)), latest_after_no_time), "");
  successor.handle(now, fsm::Tick{}, outbox);
  ASSERT_EQ(outbox.size(), 1U);
  HeapArena arena;
  const auto pdu = ngap::decode(outbox.find<fsm::SendBytes>()->bytes, arena);
  const auto* again = pdu->as<ngap::DownlinkNasTransport>();
  ASSERT_NE(again, nullptr);
  EXPECT_EQ(again->amf_ue_ngap_id, before.connections[0].amf_ue_ngap_id);
  EXPECT_EQ(again->ran_ue_ngap_id, before.connections[0].ran_ue_ngap_id);
  // Security Mode Command had the COUNT 0, and the first Accept 1.
  EXPECT_EQ(must(security::read_envelope(again->nas_pdu.bytes())).sequence_number, 2);
  EXPECT_EQ(successor.next_deadline(), now + rig.bed.amfs[0].config.t3550);

  rig.run.settle();
  EXPECT_EQ(rig.count("RegistrationAccept", rig.amf), 2U);
  EXPECT_FALSE(rig.run.view().as<amf::Amf>(rig.amf).ue(rig.supi())->busy);
  rig.perform(rig.ue(), rig.session(1));
  rig.go_idle();
  rig.perform(rig.ue(), ue::SendData{{1}});
  EXPECT_EQ(rig.active(), SessionSet({1}));
  EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 1U);
  EXPECT_EQ(rig.run.view().history().reused_count, "");
}

TEST(Links, ThoseThatWereLostTakeTheirConnectionsButNotTheKeys) {
  Rig rig;
  rig.put_in_service();
  ASSERT_EQ(rig.restore(rig.amf, rig.save(rig.amf), {.latest = true, .links_lost = true}), "");
  const amf::Counts counts = rig.run.view().as<amf::Amf>(rig.amf).counts();
  EXPECT_EQ(counts.gnbs + counts.connections, 0U);
  rig.run.fail_link(*rig.bed.network.find_link(rig.gnb, rig.amf));
  rig.run.settle();
  EXPECT_EQ(rig.active(), SessionSet());
  rig.perform(rig.ue(), ue::SendData{{1}});
  EXPECT_EQ(rig.active(), SessionSet({1}));
  EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 1U);
}

TEST(Settings, ThoseThatGiveTheStateItsMeaningMustBeTheSame) {
  Rig rig;
  rig.put_in_service();
  Lender lender;
  const auto restored = [&](fsm::Machine&& machine, NodeId node) {
    fsm::Outbox outbox;
    return text_of(snapshot::restore(machine, {}, rig.save(node), latest_after_no_time, outbox));
  };
  const auto amf_with = [&](void (*change)(amf::Config&)) {
    amf::Config config = rig.bed.amfs[0].config;
    change(config);
    return restored(amf::Amf(config, lender.host()), rig.amf);
  };
  const auto smf_with = [&](void (*change)(smf::Config&)) {
    smf::Config config = rig.bed.smfs[0].config;
    change(config);
    return restored(smf::Smf(config, lender.host()), rig.smf);
  };
  const std::string other = ": the snapshot was saved under another setting";
  EXPECT_EQ(amf_with([](amf::Config& c) { c.t3550 *= 2; }), "");
  EXPECT_EQ(amf_with([](amf::Config& c) { ++c.guami.amf_pointer; }), "guami" + other);
  EXPECT_EQ(amf_with([](amf::Config& c) { c.shard.count = 2; }), "shard" + other);
  EXPECT_EQ(smf_with([](smf::Config& c) { c.data_networks[0].address_count = 1; }), "");
  EXPECT_EQ(smf_with([](smf::Config& c) { c.data_networks[0].dnn = *Dnn::parse("x"); }),
            "data_networks" + other);
  EXPECT_EQ(smf_with([](smf::Config& c) { ++c.recovery_time_stamp; }),
            "recovery_time_stamp" + other);
  ue::Config stranger = rig.bed.ues[0].config;
  stranger.supi = *Supi::parse("001019999999999");
  EXPECT_EQ(restored(ue::Ue(stranger, lender.host()), rig.ue()), "supi" + other);
}

/// The first UE is in the middle of a second session's establishment. Its AMF and SMF are then
/// replaced by two that know only the second UE.
struct OneUe : testing::Test {
  OneUe() {
    rig.put_in_service(1);
    for (const NodeId node : {rig.amf, rig.smf}) without[node] = rig.save(node);
    rig.put_in_service(0);
    rig.run.command(rig.ue(), rig.session(2));
    rig.run_until("SmContextCreated", rig.smf);
    for (const NodeId node : {rig.amf, rig.smf}) alone[node] = rig.save(node, rig.supi());
    for (const NodeId node : {rig.amf, rig.smf}) EXPECT_EQ(rig.restore(node, without[node]), "");
  }
  void expect_service_without_authentication() {
    for (const std::size_t index : {0U, 1U}) {
      const SessionSet sessions = index == 0 ? SessionSet({1, 2}) : SessionSet({1});
      rig.go_idle(index);
      rig.perform(rig.ue(index), ue::SendData{sessions});
      EXPECT_EQ(rig.active(index), sessions) << rig.flow();
    }
    EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 2U);
    EXPECT_EQ(rig.run.view().history().reused_count, "");
  }

  Rig rig{sim::make_testbed({.ues = 3})};
  std::map<NodeId, Blob> without;
  std::map<NodeId, Blob> alone;
};

TEST_F(OneUe, JoinsARunningAmfAndSmfInMidProcedure) {
  EXPECT_EQ(must(snapshot::inspect(alone[rig.amf])).ue, rig.supi());
  for (const NodeId node : {rig.amf, rig.smf}) ASSERT_EQ(rig.restore(node, alone[node]), "");
  rig.run.run();
  EXPECT_EQ(rig.active(0), SessionSet({1, 2}));
  rig.put_in_service(2);
  rig.run.run();
  EXPECT_TRUE(rig.run.violations().empty()) << rig.run.violations()[0].reason;
  EXPECT_EQ(rig.active(2), SessionSet({1}));
}

TEST_F(OneUe, LeavesItsConnectionBehindWhereItsNumbersAreTaken) {
  // This AMF gives the third UE the numbers that the first has.
  ASSERT_EQ(rig.restore(rig.smf, alone[rig.smf]), "");
  rig.run.command(rig.ue(2), ue::Camp{rig.gnb, rig.bed.gnbs[0].config.tai});
  rig.run.set_copies(*rig.bed.network.find_link(rig.amf, rig.gnb), rig.amf, 0);
  rig.run.command(rig.ue(2), ue::Register{});
  rig.run_until("InitialUEMessage", rig.gnb);
  const Blob before = rig.save(rig.amf);
  EXPECT_EQ(rig.restore(rig.amf, alone[rig.amf]), "Ue: an NGAP ID is in use");
  EXPECT_EQ(rig.save(rig.amf), before);
  ASSERT_EQ(rig.restore(rig.amf, alone[rig.amf], {.latest = true, .links_lost = true}), "");
  const amf::UeView view = *rig.run.view().as<amf::Amf>(rig.amf).ue(rig.supi());
  EXPECT_TRUE(view.connections.empty());
  EXPECT_EQ(rig.run.view().as<amf::Amf>(rig.amf).counts().ues, 3U);
  EXPECT_EQ(rig.run.view().as<amf::Amf>(rig.amf).counts().connections, 2U);

  rig.run.advance(fsm::milliseconds(100));
  rig.run.set_copies(*rig.bed.network.find_link(rig.amf, rig.gnb), rig.amf, 1);
  rig.run.fail_link(*rig.bed.network.find_link(rig.amf, rig.gnb));
  rig.run.settle();
  const std::size_t challenges = rig.count("AuthenticationRequest", rig.amf);
  rig.perform(rig.ue(), ue::SendData{{1}});
  EXPECT_TRUE(rig.active(0).contains(1)) << rig.flow();
  EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), challenges);
  EXPECT_EQ(rig.run.view().history().reused_count, "");
}

TEST_F(OneUe, KeepsItsKeysAndIsNotTakenTwice) {
  for (const NodeId node : {rig.amf, rig.smf}) ASSERT_EQ(rig.restore(node, alone[node]), "");
  EXPECT_EQ(rig.restore(rig.amf, alone[rig.amf]), "Ue: the AMF has a context with its SUPI");
  EXPECT_EQ(rig.restore(rig.smf, alone[rig.smf]), "Session: the UE has a session with its ID");
  rig.run.settle();
  expect_service_without_authentication();
}

TEST_F(OneUe, AuthenticatesAgainUnlessItIsTheLatest) {
  EXPECT_THAT(rig.restore(rig.smf, alone[rig.smf], {.epoch = 1}),
              HasSubstr("only from its latest"));
  ASSERT_EQ(rig.restore(rig.smf, alone[rig.smf]), "");
  EXPECT_THAT(rig.restore(rig.amf, alone[rig.amf], {}), HasSubstr("epoch: "));
  ASSERT_EQ(rig.restore(rig.amf, alone[rig.amf], {.epoch = 1}), "");
  rig.run.fail_link(*rig.bed.network.find_link(rig.amf, rig.gnb));
  rig.run.advance(fsm::seconds(1));
  rig.perform(rig.ue(), ue::UpdateRegistration{});
  rig.perform(rig.ue(), ue::SendData{{1}});
  EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 3U);
  EXPECT_TRUE(rig.active(0).contains(1)) << rig.flow();
  EXPECT_EQ(rig.run.view().history().reused_count, "");
}

TEST_F(OneUe, EachEpochHasSequenceNumbersOfItsOwn) {
  std::set<std::uint64_t> sequences;
  for (const std::uint16_t epoch : {std::uint16_t{1}, std::uint16_t{2}}) {
    Lender lender;
    amf::Amf other(rig.bed.amfs[0].config, lender.host());
    fsm::Outbox outbox;
    ASSERT_OK(snapshot::restore(other, {}, alone[rig.amf],
                                {.epoch = epoch, .elapsed = fsm::Duration()}, outbox));
    for (const fsm::Output& output : outbox) {
      const auto* call = output.as<fsm::SendCall>();
      const auto* update = call ? call->request.as<services::UpdateSmContexts>() : nullptr;
      if (update != nullptr) sequences.insert(update->updates[0].sequence.value_or(0));
    }
  }
  EXPECT_EQ(sequences.size(), 2U);
}

TEST(OneUeOfALaterEpoch, LeavesAMachineInItsOwnRange) {
  const auto connection_of = [](Rig& rig, std::size_t index) {
    return rig.run.view()
        .as<amf::Amf>(rig.amf)
        .ue(rig.supi(index))
        ->connections.at(0)
        .amf_ue_ngap_id;
  };
  Rig later(sim::make_testbed({.ues = 2}));
  for (const NodeId node : {later.amf, later.smf})
    ASSERT_EQ(later.restore(node, later.save(node), {.epoch = 1}), "");
  later.run.settle();
  later.put_in_service(0);
  ASSERT_GT(connection_of(later, 0), UINT32_MAX);

  Rig rig(sim::make_testbed({.ues = 2}));
  const snapshot::Options latest = {.latest = true, .elapsed = fsm::Duration()};
  for (const NodeId node : {rig.amf, rig.smf})
    ASSERT_EQ(rig.restore(node, later.save(node, later.supi(0)), latest), "");
  rig.camp(1);
  rig.perform(rig.ue(1), ue::Register{});
  EXPECT_LT(connection_of(rig, 1), UINT32_MAX);
  // What it now holds is sound, though its counters have not reached it.
  for (const NodeId node : {rig.amf, rig.smf}) EXPECT_EQ(rig.restore(node, rig.save(node)), "");
}

TEST(Subscriber, MovesToAnotherUdmWithItsSqn) {
  Rig rig;
  rig.put_in_service();
  const Blob saved = rig.save(rig.udm, rig.supi());
  Lender lender;
  udm::Udm other(rig.bed.udm.config, lender.host());
  fsm::Outbox outbox;
  ASSERT_OK(snapshot::restore(other, {}, saved, latest_after_no_time, outbox));
  EXPECT_EQ(other.subscriber(rig.supi())->sqn,
            rig.run.view().as<udm::Udm>(rig.udm).subscriber(rig.supi())->sqn);
  EXPECT_EQ(other.subscriber(rig.supi())->authentications, 1U);
  EXPECT_FALSE(snapshot::restore(other, {}, saved, latest_after_no_time, outbox));
  EXPECT_EQ(snapshot::save_ue(other, {}, *Supi::parse("001019999999999")).error().code(),
            ErrorCode::not_found);
  EXPECT_EQ(snapshot::save_ue(rig.run.view().machine(rig.gnb), {}, rig.supi()).error().code(),
            ErrorCode::unsupported);
}

TEST(ManyUes, AreWrittenInSmallPiecesAndAllComeBack) {
  const std::uint64_t count = setting("N1N2_UES", 1000);
  Rig rig;
  rig.put_in_service();
  rig.go_idle();
  rig.perform(rig.amf, amf::ExportUe{rig.supi()});
  const auto exported = std::ranges::find_if(
      rig.run.flow(), [](const sim::Entry& entry) { return entry.as<amf::UeExported>(); });
  amf::ImportUe import = {exported->as<amf::UeExported>()->ue};
  Lender lender;
  amf::Config config = rig.bed.amfs[0].config;
  config.max_ues = static_cast<std::uint32_t>(count);
  amf::Amf first(config, lender.host());
  fsm::Outbox outbox;
  for (std::uint32_t i = 0; i < count; ++i) {
    import.ue.supi = *Supi::parse("00101" + std::to_string(1'000'000'000 + i));
    import.ue.guti.tmsi = i;
    first.handle({}, import, outbox);
  }
  ASSERT_EQ(first.counts().ues, count);

  Blob saved;
  ASSERT_OK(snapshot::save(first, {}, [&](ByteSpan piece) {
    EXPECT_LT(piece.size(), 70'000U);
    saved.insert(saved.end(), piece.begin(), piece.end());
    return true;
  }));
  RecordProperty("octets", std::to_string(saved.size()));
  amf::Amf second(config, lender.host());
  ASSERT_OK(snapshot::restore(second, {}, saved, {.latest = true}, outbox));
  EXPECT_EQ(second.counts(), first.counts());
  ASSERT_OK(snapshot::restore(second, {}, saved, {.epoch = 1}, outbox));
  EXPECT_EQ(second.counts().tmsis, count);

  int pieces = 0;
  EXPECT_FALSE(snapshot::save(first, {}, [&](ByteSpan) { return ++pieces < 2; }));
  EXPECT_EQ(pieces, 2);
}

}  // namespace
}  // namespace n1n2::test
