// What the instances of a set do for a UE when one of them, or the store, fails.
#include <cstdlib>

#include "cluster.h"

namespace n1n2::store {
namespace {

class Failover : public testing::Test, public Cluster {
 protected:
  /// A phone with a session at the first instance, and a second instance.
  void SetUp() override {
    first = &start(0);
    run();
    second = &start(1);
    attach(*phone);
    ASSERT_EQ(phone->machine->summary().bearers, SessionSet({1}));
    ASSERT_EQ(first->ues(), 1U);
  }
  void TearDown() override {
    EXPECT_THAT(first->warnings, testing::IsEmpty());
    EXPECT_THAT(second->warnings, testing::IsEmpty());
  }

  void expect_undisturbed() const {
    EXPECT_EQ(phone->challenges_since_accept, 0U);
    EXPECT_EQ(phone->sessions_ended, 0U);
  }
  /// Whether the store has no UE.
  bool is_empty() { return store->join(15, 16).names.empty(); }

  Phone* phone = &add_phone();
  Instance* first = nullptr;
  Instance* second = nullptr;
};

TEST_F(Failover, AnotherInstanceServesTheUeWithItsSessionAndGivesItAGutiOfItsOwn) {
  kill(*first);
  run();
  EXPECT_EQ(second->ues(), 0U) << "it takes a UE on demand";
  EXPECT_TRUE(get_service(*phone));
  expect_undisturbed();
  EXPECT_EQ(phone->machine->summary().guti->guami.amf_pointer, 1);
  const auto& upf = static_cast<const upf::Upf&>(*second->machines[Instance::upf_at]);
  EXPECT_TRUE(upf.route(address_of(*phone)).tunnel) << "its address leads to the gNB";

  tell(*phone, ue::Deregister{});
  run();
  EXPECT_EQ(second->upf_sessions(), 0U);
  EXPECT_TRUE(is_empty());
}

TEST_F(Failover, ARegistrationUpdateOrADeregistrationTakesTheUeToo) {
  kill(*first);
  tell(*phone, ue::UpdateRegistration{});
  run(fsm::seconds(20));
  EXPECT_EQ(second->ues(), 1U);
  Instance& third = start(0);
  kill(*second);
  run();
  expect_undisturbed();
  tell(*phone, ue::Deregister{});
  run();
  EXPECT_EQ(third.keeper->counts().taken, 1U);
  EXPECT_TRUE(is_empty());
}

TEST_F(Failover, ARestartedInstanceSkipsTheTmsisAndAddressesInTheStore) {
  kill(*first);
  cut(*second);
  const Instance& again = start(0);
  run();
  while (phones.size() < 6) attach(add_phone());
  EXPECT_EQ(again.upf_sessions(), 5U);
  EXPECT_EQ(again.keeper->counts().lost, 0U) << "the store has had to refuse one";
  EXPECT_TRUE(get_service(*phone));
  expect_undisturbed();
}

TEST_F(Failover, ARestartedInstanceGivesOutNoAddressThatTheStoreHasUntilItIsFree) {
  kill(*first);
  run();
  ASSERT_TRUE(get_service(*phone));
  // Each of its shards has one address now, and the phone holds one of them.
  pool_size = 2;
  start(0);
  run();
  cut(*second);
  const auto sessions = [&] {
    return std::ranges::count_if(
        phones, [](const Phone& each) { return !each.machine->summary().sessions.empty(); });
  };
  for (int i = 0; i < 5; ++i) attach(add_phone());
  EXPECT_EQ(sessions(), 2);

  tell(*phone, ue::Deregister{});
  run(fsm::minutes(2));
  for (Phone& each : phones) {
    if (&each != phone) tell(each, ue::EstablishSession{.id = 1});
  }
  run();
  EXPECT_EQ(sessions(), 2) << "another has its address";
}

TEST_F(Failover, AnInstanceThatOnlySeemsDeadDropsTheUeAndSendsItNothingMore) {
  go_idle(*phone);
  cut(*first);
  ASSERT_TRUE(get_service(*phone, {}));
  // Before it has heard: the request verifies there too, since its context has the old COUNT.
  ASSERT_EQ(first->ues(), 1U);
  replay(*phone, *first);
  run(fsm::seconds(10));
  EXPECT_EQ(first->keeper->counts().lost, 1U);
  EXPECT_THAT(first->losses, testing::ElementsAre(*Supi::parse("001010000000001")));
  EXPECT_EQ(first->ues(), 0U);
  EXPECT_EQ(first->upf_sessions(), 0U);
  go_idle(*phone);
  EXPECT_TRUE(get_service(*phone));
  expect_undisturbed();
}

TEST_F(Failover, AReplayedOrDamagedRequestTakesNoUe) {
  go_idle(*phone);
  ASSERT_TRUE(get_service(*phone));
  replay(*phone, *second);
  ++phone->initial_nas[6];
  replay(*phone, *second);
  run();
  EXPECT_EQ(second->keeper->counts().taken, 0U);
  EXPECT_EQ(first->keeper->counts().lost, 0U);
  EXPECT_EQ(phone->machine->summary().bearers, SessionSet({1}));
}

TEST_F(Failover, AUeThatAuthenticatesAtAnotherInstanceLeavesTheFirst) {
  cut(*first);
  // The same USIM in a phone that has no GUTI.
  ue::Config config;
  config.supi = *Supi::parse("001010000000001");
  config.credentials = {.k = {1}, .opc = {2}};
  config.suci.home_plmn = *Plmn::parse("00101");
  const auto crypto = *security::make_provider();
  fsm::SystemRandom random;
  run();
  phone->machine = std::make_unique<ue::Ue>(config, fsm::Host{*crypto, random});
  tell(*phone, ue::Camp{.gnb = 1, .tai = {config.suci.home_plmn, 1}});
  attach(*phone);
  run(fsm::seconds(10));
  EXPECT_EQ(phone->machine->summary().bearers, SessionSet({1}));
  EXPECT_EQ(first->ues(), 0U);
  EXPECT_EQ(first->upf_sessions(), 0U);
  EXPECT_THAT(store->join(15, 16).names, testing::SizeIs(2));
}

TEST_F(Failover, NothingIsAcceptedWhileTheStoreIsAway) {
  go_idle(*phone);
  store_is_up = false;
  Phone& newcomer = add_phone();
  EXPECT_FALSE(get_service(*phone, {}));
  attach(newcomer);
  run(fsm::seconds(30));
  EXPECT_FALSE(newcomer.was_accepted);
  EXPECT_TRUE(phone->machine->summary().bearers.empty());

  store_is_up = true;
  run(fsm::minutes(2));
  EXPECT_EQ(newcomer.machine->summary().sessions, SessionSet({1}));
  EXPECT_TRUE(get_service(*phone));
  expect_undisturbed();
}

TEST_F(Failover, AUeThatWouldOverfillTheJournalIsDroppedAndTakenBackLater) {
  go_idle(*phone);
  cut(*second);
  store_is_up = false;
  first->send_batch(true);
  const Supi supi = *Supi::parse("001010000000001");
  const auto take_address = [&](std::uint32_t number) {
    const smf::SessionRecord session = {.pdu_session_id = 2, .ipv4 = Ipv4Address::of(number)};
    const smf::SessionCommitted commit = {.supi = supi, .pdu_session_id = 2, .session = session};
    first->keeper->take(fsm::Output(commit));
  };
  for (std::uint32_t i = 0; i <= Keeper::max_superseded_writes; ++i) take_address(i);
  run();
  ASSERT_EQ(first->ues(), 1U);

  take_address(UINT32_MAX);
  run();
  EXPECT_THAT(first->losses, testing::ElementsAre(supi));
  EXPECT_EQ(first->ues(), 0U);
  EXPECT_EQ(first->upf_sessions(), 0U);

  store_is_up = true;
  run();
  EXPECT_TRUE(get_service(*phone));
  EXPECT_EQ(first->keeper->counts().taken, 1U);
  expect_undisturbed();
}

TEST_F(Failover, TheUeKeepsItsSessionWhileTheUpfDoesNotAnswer) {
  kill(*first);
  second->reaches_upf = false;
  EXPECT_FALSE(get_service(*phone, fsm::seconds(20)));
  second->reaches_upf = true;
  EXPECT_TRUE(get_service(*phone, fsm::minutes(2)));
  expect_undisturbed();
  EXPECT_EQ(second->upf_sessions(), 1U);
}

TEST_F(Failover, AnAddressIsProbedOnceHoweverOftenItsUeLeaves) {
  const smf::AddressReserved event = {.ipv4 = address_of(*phone)};
  for (int i = 0; i < 3; ++i) ASSERT_TRUE(first->keeper->take(fsm::Output(event)));
  const Batch* batch = first->keeper->next_batch(true);
  ASSERT_NE(batch, nullptr);
  EXPECT_THAT(batch->probes, testing::SizeIs(1));
}

TEST(TightPool, CostsALoneInstanceNoUe) {
  for (unsigned seed = 1; seed <= 5; ++seed) {
    Cluster cluster(seed);
    cluster.pool_size = 4;
    const Instance& instance = cluster.start(0);
    cluster.run();
    for (int i = 0; i < 6; ++i) cluster.attach(cluster.add_phone());
    for (int i = 0; i < 150; ++i) {
      Phone& phone = cluster.phones[cluster.dice() % cluster.phones.size()];
      phone.machine->summary().sessions.empty() ? cluster.tell(phone, ue::EstablishSession{.id = 1})
                                                : cluster.tell(phone, ue::ReleaseSession{1});
      for (std::size_t steps = cluster.dice() % 30; steps > 0 && cluster.step();) --steps;
    }
    cluster.run();
    EXPECT_THAT(instance.losses, testing::IsEmpty()) << "seed " << seed;
  }
}

void disturb(Cluster& cluster, Instance* (&instances)[2]) {
  const auto pick = [&](std::size_t count) { return cluster.dice() % count; };
  Phone& phone = cluster.phones[pick(cluster.phones.size())];
  const auto number = static_cast<std::uint8_t>(pick(2));
  Instance& instance = *instances[number];
  switch (pick(16)) {
    case 0:
      cluster.kill(instance);
      instances[number] = &cluster.start(number);
      break;
    case 1:
      if (instances[1 - number]->reaches_gnb) cluster.cut(instance);
      break;
    case 2: cluster.loses_answers = true; break;
    case 3: cluster.store_is_up = !cluster.store_is_up; break;
    case 4:
      if (!cluster.phones[0].initial_nas.empty()) cluster.replay(cluster.phones[0], instance);
      break;
    case 5: cluster.tell(phone, ue::EstablishSession{.id = 2}); break;
    case 6: cluster.tell(phone, ue::UpdateRegistration{}); break;
    case 7:
      cluster.store_is_up = true;
      cluster.run(fsm::seconds(3));
      break;
    case 8:
    case 9:
    case 10: cluster.release(phone); break;
    default: cluster.tell(phone, ue::SendData{.sessions = phone.machine->summary().sessions});
  }
  for (std::size_t steps = pick(60); steps > 0 && cluster.step();) --steps;
}

unsigned number_in(const char* variable, unsigned otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? static_cast<unsigned>(std::stoul(text)) : otherwise;
}

TEST(RandomFailures, CostNoAcceptedUeItsKeysOrItsSessions) {
  std::uint64_t taken = 0;
  const unsigned first = number_in("N1N2_FIRST_SEED", 1);
  for (unsigned seed = first; seed < first + number_in("N1N2_SEEDS", 20) && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    Cluster cluster(seed);
    Instance* instances[] = {&cluster.start(0), &cluster.start(1)};
    cluster.run();
    for (int i = 0; i < 3; ++i) {
      Phone& phone = cluster.add_phone();
      cluster.tell(phone, ue::Register{});
      cluster.tell(phone, ue::EstablishSession{.id = 1});
    }
    for (int i = 0; i < 80; ++i) disturb(cluster, instances);
    cluster.store_is_up = true;
    for (Instance* instance : instances) {
      taken += instance->keeper->counts().taken;
      cluster.kill(*instance);
    }
    Instance& last = cluster.start(0);
    cluster.run(fsm::minutes(2));
    std::size_t sessions = 0;
    for (Phone& phone : cluster.phones) {
      if (!phone.was_accepted || phone.machine->summary().sessions.empty()) continue;
      cluster.go_idle(phone);
      EXPECT_TRUE(cluster.get_service(phone)) << phone.id;
      // A copy of the first phone's request may have come ahead of it, and used up its COUNT.
      if (phone.id != 1) {
        EXPECT_EQ(phone.challenges_since_accept, 0U) << phone.id;
        EXPECT_EQ(phone.sessions_ended, 0U) << phone.id;
      }
      EXPECT_EQ(phone.resynchronisations, 0U) << phone.id;
      for (const ue::Session& session : phone.machine->sessions()) {
        const auto& upf = static_cast<const upf::Upf&>(*last.machines[Instance::upf_at]);
        EXPECT_TRUE(upf.route(*session.addresses[0].ipv4).tunnel) << phone.id;
        ++sessions;
      }
    }
    EXPECT_GT(sessions, 0U);
    EXPECT_EQ(last.upf_sessions(), sessions);
  }
  EXPECT_GT(taken, 0U);
}

}  // namespace
}  // namespace n1n2::store
