// The limits on strangers and on a gNB, and the AMF's side of a store.
#include "rig.h"

namespace n1n2::test {
namespace {

using amf::CommitKind;

constexpr fsm::PeerId store_peer = 5;
constexpr char rejected[] = "DownlinkNasTransport(RegistrationReject); UeContextReleaseCommand";

class Pressure : public AmfTest {
 protected:
  /// Returns what the AMF sends.
  std::string stranger(ngap::RrcEstablishmentCause cause = ngap::RrcEstablishmentCause::mo_data,
                       fsm::LinkId link = 1) {
    auto message = initial_message({.ran_id = ++last_ran_id}, wire(registration_request()));
    message.rrc_establishment_cause = cause;
    from_gnb(link, message);
    return said();
  }

  std::uint32_t last_ran_id = 100;
  const std::string challenged = "DownlinkNasTransport(AuthenticationRequest)";
};

// TS 24.501 §5.3.9.
TEST_F(Pressure, StrangersPastTheLimitGetABackOffAndCostNoMemory) {
  config.max_unproven_ues = 8;
  start_with();
  go_idle(ue);
  for (int i = 0; i < 8; ++i) EXPECT_EQ(stranger(), challenged);
  const amf::Counts full = amf->counts();
  EXPECT_EQ(full.unproven_ues, 8U);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(stranger(), rejected);
  EXPECT_EQ(latest<nas::RegistrationReject>().cause, nas::MmCause::congestion);
  EXPECT_EQ(nas::to_seconds(*latest<nas::RegistrationReject>().t3346_value), 60U);
  EXPECT_EQ(amf->counts(), full);

  EXPECT_EQ(stranger(ngap::RrcEstablishmentCause::emergency), challenged);
  EXPECT_EQ(stranger(ngap::RrcEstablishmentCause::emergency), "UeContextReleaseCommand");
  come_back();
  EXPECT_EQ(said(), "InitialContextSetupRequest(ServiceAccept)");
}

// TS 38.413 §8.7.7, §8.7.8.
TEST_F(Pressure, AGnbAtItsLimitIsToldToHoldBackUntilItHasRoom) {
  config.max_connections_per_gnb = 4;
  start_with();
  go_idle(ue);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(stranger(), challenged);
  EXPECT_EQ(stranger(), rejected) << "the last quarter is for registered UEs";
  come_back();
  EXPECT_EQ(said(), "InitialContextSetupRequest(ServiceAccept)");
  EXPECT_EQ(stranger(), "OverloadStart; UeContextReleaseCommand");
  EXPECT_EQ(stranger(), "UeContextReleaseCommand");
  EXPECT_EQ(stranger(ngap::RrcEstablishmentCause::mo_data, 2), challenged + "@2");
  expire();
  EXPECT_EQ(said(), "");
  release_complete(ue);
  expire();
  EXPECT_EQ(said(), "OverloadStop");
}

class Store : public AmfTest {
 protected:
  Store() { config.store = store_peer; }

  /// An idle UE's record, and another AMF of the set.
  amf::UeRecord fail_over() {
    start_with();
    go_idle(ue);
    const amf::UeRecord record = *last<amf::UeCommitted>().ue;
    config.guami.amf_pointer = 1;
    start();
    return record;
  }
  fsm::SendCall ask_for_service() {
    ue = {.ran_id = ue.ran_id + 1};
    initial(ue, protect_initial(service_request({})));
    return next_call();
  }
};

TEST_F(Store, GetsEachChangeAheadOfTheMessagesThatDependOnIt) {
  start_with();
  EXPECT_EQ(events<amf::UeCommitted>().front().kind, CommitKind::claim);
  go_idle(ue);
  fsm::Outbox outbox;
  const fsm::BytesReceived request = {
      1, 1, wire(initial_message({.ran_id = 2}, protect_initial(service_request({}))))};
  const fsm::Discarded earlier;
  ASSERT_OK(outbox.add(earlier));
  amf->handle(now, request, outbox);
  const auto& commit = must_be<amf::UeCommitted>(outbox[1]);
  EXPECT_EQ(commit.kind, CommitKind::update);
  EXPECT_EQ(commit.messages, 1U);
  EXPECT_EQ(commit.ue->security.next_uplink_count, keys.next_uplink_count);
  EXPECT_EQ(commit.ue->security.next_downlink_count, keys.next_downlink_count + 1);
  EXPECT_NE(outbox[2].as<fsm::SendBytes>(), nullptr);
}

TEST_F(Store, IsAskedForAGutiOfTheSetAndItsUeGetsOneOfOurs) {
  const amf::UeRecord record = fail_over();
  const fsm::SendCall search = ask_for_service();
  EXPECT_EQ(must_be<amf::FindUe>(search.request).guti, guti);
  give(amf::ImportUe{.ue = record, .from_store = true});
  answer(search, services::NoContent{});
  EXPECT_EQ(said(),
            "InitialContextSetupRequest(ServiceAccept); "
            "DownlinkNasTransport(ConfigurationUpdateCommand)");
  EXPECT_EQ(latest<nas::ConfigurationUpdateCommand>().guti->guami, config.guami);
  EXPECT_EQ(last<amf::UeCommitted>().kind, CommitKind::update);
}

// TS 24.501 §5.4.4.6 d.
TEST_F(Store, KeepsTheGutiOfACommandThatARegistrationHasCrossed) {
  start_with();
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  said();
  const Guti offered = *latest<nas::ConfigurationUpdateCommand>().guti;
  uplink(ue, protect(update_request()));
  said();
  EXPECT_EQ(last<amf::UeRegistered>().guti, offered);
  EXPECT_EQ(last<amf::UeCommitted>().ue->old_tmsi, guti.tmsi);
}

TEST_F(Store, CostsAUeNoRegistrationUnlessItSaysThatItHasNone) {
  fail_over();
  answer(ask_for_service(), services::Problem{});
  EXPECT_EQ(said(), "UeContextReleaseCommand");
  ask_for_service();
  expire();
  EXPECT_EQ(said(), "UeContextReleaseCommand");
  answer(ask_for_service(), services::NoContent{});
  EXPECT_EQ(said(), "DownlinkNasTransport(ServiceReject); UeContextReleaseCommand");
}

TEST_F(Store, HearsNoMoreOfAUeThatIsDroppedAndNorDoesTheSmf) {
  start_with({1});
  const std::size_t commits = events<amf::UeCommitted>().size();
  give(amf::DropUe{subscriber.supi});
  EXPECT_EQ(said(), "UeContextReleaseCommand");
  release_complete(ue);
  EXPECT_EQ(said(), "");
  EXPECT_EQ(amf->counts().ues, 0U);
  EXPECT_EQ(events<amf::UeCommitted>().size(), commits);
  EXPECT_EQ(events<amf::UeDropped>().size(), 1U);
}

}  // namespace
}  // namespace n1n2::test
