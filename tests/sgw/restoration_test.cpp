// The restart of an MME (TS 23.007 §25.2).
#include "rig.h"

namespace n1n2::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;
using Acknowledge = DownlinkDataNotificationAcknowledge;
using FailureIndication = DownlinkDataNotificationFailureIndication;

TEST_F(Gateway, DataOnAKeptBearerIsNotifiedByImsiUntilTheUeHasAttachedAgain) {
  connect(5);
  connect(6, 5);
  restart(mme);
  EXPECT_TRUE(connection().kept);
  EXPECT_EQ(send_packet(), Treatment::dropped);
  const auto first = peers.got<DownlinkDataNotification>(mme);
  EXPECT_EQ(first.teid, 0);
  EXPECT_EQ(first.imsi, to_imsi(supi));
  EXPECT_THAT(first.eps_bearer_ids, ElementsAre(5));
  send_packet();
  EXPECT_EQ(peers.waiting(mme), 0);
  peers.answer(mme, first, Acknowledge{.cause = accepted, .imsi = first.imsi});
  peers.give(mme, FailureIndication{.cause = {ue_not_responding}, .imsi = first.imsi});
  send_packet();
  time_out();
  send_packet();
  peers.answer(mme, peers.got<DownlinkDataNotification>(mme),
               Acknowledge{.cause = {ue_already_re_attached}, .imsi = first.imsi});
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).linked_eps_bearer_id, 5);
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).linked_eps_bearer_id, 6);
  EXPECT_THAT(deletions(), Each(DeletionReason::reattached));
  expect_nothing_left();
}

TEST_F(Gateway, AFailureIndicationByImsiReleasesOnlyWhatIsKept) {
  const FailureIndication reattached = {.cause = {ue_already_re_attached}, .imsi = to_imsi(supi)};
  connect(5);
  restart(mme);
  peers.give(mme2, reattached);
  EXPECT_THAT(deletions(), IsEmpty());
  peers.give(mme, reattached);
  peers.got<DeleteSessionRequest>(pgw);
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::reattached));
  s11 = 0;
  connect(5);
  peers.give(mme, reattached);
  EXPECT_THAT(deletions(), IsEmpty());
}

TEST_F(Gateway, ThePolicySelectsBearersAndTheDefaultOneStaysSilentlyForTheirSake) {
  (void)sgw.config.restoration.keep.push_back({.qci = 1, .arp_priority_level = 3});
  (void)sgw.config.restoration.keep.push_back({.apn = *Dnn::parse("sos")});
  connect(5);
  add_bearer(7, 1, /*priority=*/2);
  add_bearer(8, 1, /*priority=*/4);
  connect(6, 5);
  restart(mme);
  EXPECT_EQ(peers.got<DeleteBearerCommand>(pgw).bearer_contexts[0].eps_bearer_id, 8);
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).linked_eps_bearer_id, 6);
  EXPECT_THAT(connection().bearers, SizeIs(2));
  EXPECT_EQ(send_packet(0), Treatment::dropped);
  EXPECT_EQ(peers.waiting(mme), 0);
  send_packet(1);
  EXPECT_THAT(peers.got<DownlinkDataNotification>(mme).eps_bearer_ids, ElementsAre(7));
}

TEST_F(Gateway, ThePgwsSignallingOnAKeptConnectionNotifiesOrDeletes) {
  connect(5);
  restart(mme);
  peers.give(pgw, bearer_creation(1));
  EXPECT_FALSE(is_acceptance(peers.got<CreateBearerResponse>(pgw).cause));
  EXPECT_TRUE(peers.got<DownlinkDataNotification>(mme).imsi);
  peers.give(pgw, bearer_deletion(5));
  EXPECT_EQ(peers.got<DeleteBearerResponse>(pgw).cause, accepted);
  EXPECT_EQ(peers.waiting(mme), 0);
  expect_nothing_left();
}

TEST_F(Gateway, TheKeepTimerOrANewAttachHereEndsWhatIsKept) {
  connect(5);
  restart(mme);
  wait(sgw.config.restoration.keep_timer);
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::keep_timer));
  peers.answer(pgw, peers.got<DeleteSessionRequest>(pgw), DeleteSessionResponse{.cause = accepted});

  // The restart shows only in the request, and the MME has given out the same TEID again.
  s11 = 0;
  connect(5);
  connect(6, 5);
  ++mme_counter;
  s11 = 0;
  peers.give(mme, creation(5));
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).linked_eps_bearer_id, 6);
  peers.answer(pgw, peers.got<CreateSessionRequest>(pgw), created(5));
  wait(fsm::minutes(60));
  EXPECT_FALSE(connection().kept);
  EXPECT_EQ(sgw->counts(), (sgw::Counts{.ues = 1, .connections = 1, .bearers = 1}));
}

TEST_F(Gateway, WhatWasUnderWayAtTheRestartIsGivenUp) {
  connect(5);
  peers.give(pgw, bearer_creation(1));
  peers.give(mme, creation(6, 5));
  const auto unwanted = peers.got<CreateSessionRequest>(pgw);
  peers.lose(mme);
  restart(mme);
  EXPECT_FALSE(is_acceptance(peers.got<CreateBearerResponse>(pgw).cause));
  peers.answer(pgw, unwanted, created(6));
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).teid, 0x506);
  wait(fsm::seconds(20));
  EXPECT_EQ(peers.waiting(mme), 0);
  EXPECT_EQ(sgw->counts(), (sgw::Counts{.ues = 1, .connections = 1, .bearers = 1}));
}

TEST_F(Gateway, AnAbandonedRequestIsNotRepeatedOnceANewOneHasItsEbi) {
  connect(5);
  peers.give(mme, creation(6, 5));
  peers.lose(pgw);
  restart(mme);
  s11 = 0;
  peers.give(mme, creation(6, 5));
  peers.answer(pgw, peers.got<DeleteSessionRequest>(pgw), DeleteSessionResponse{.cause = accepted});
  peers.answer(pgw, peers.got<CreateSessionRequest>(pgw), created(6));
  wait(fsm::seconds(20));
  EXPECT_EQ(peers.waiting(pgw), 0);
  EXPECT_EQ(sgw->counts().connections, 1);
}

TEST_F(Gateway, ALateRepeatFromBeforeTheRestartIsStillARepeat) {
  const Bytes request = peers.give(mme, creation(5));
  peers.answer(pgw, peers.got<CreateSessionRequest>(pgw), created(5));
  peers.lose(mme);
  restart(mme);
  peers.give_bytes(mme, request);
  EXPECT_TRUE(connection().kept);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

TEST_F(Gateway, ADeletionThatTheRestartInterruptsIsCarriedOut) {
  connect(5);
  peers.give(pgw, bearer_deletion(5));
  peers.lose(mme);
  restart(mme);
  EXPECT_EQ(peers.got<DeleteBearerResponse>(pgw).cause, accepted);
  expect_nothing_left();
}

// TS 29.274 §8.6.
TEST_F(Gateway, ThePolicyIgnoresTheOperatorIdentifierOfAnApn) {
  (void)sgw.config.restoration.keep.push_back({.apn = *Dnn::parse("ims")});
  CreateSessionRequest request = creation(5);
  request.apn = *Dnn::parse("IMS.mnc001.mcc001.GPRS");
  peers.give(mme, request);
  const auto onward = peers.got<CreateSessionRequest>(pgw);
  EXPECT_EQ(onward.apn, request.apn);
  peers.answer(pgw, onward, created(5));
  peers.lose(mme);
  restart(mme);
  EXPECT_TRUE(connection().kept);
}

TEST(GatewayAtScale, ARestartIsSpreadOverTicks) {
  constexpr std::uint32_t ues = 600;
  const auto crypto = *security::make_provider();
  CountingRandom random;
  sgw::Config config = configuration();
  config.restoration.enabled = false;
  sgw::Sgw sgw(config, {*crypto, random});
  fsm::Outbox outbox;
  GtpPeers peers([&](const fsm::BytesReceived& input) { sgw.handle({}, input, outbox); });
  const BearerContextToBeCreated bearers[] = {
      {.eps_bearer_id = 5, .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, 1)}};
  for (std::uint32_t i = 1; i <= ues; ++i) {
    peers.give(mme,
               CreateSessionRequest{
                   .imsi = to_imsi(*Supi::parse(std::to_string(100'000'000 + i))),
                   .rat_type = RatType::eutran,
                   .sender_f_teid_for_control_plane = at(mme, InterfaceType::s11_mme_gtpc, i),
                   .pgw_s5_s8_f_teid_for_control_plane = at(pgw, InterfaceType::s5_s8_pgw_gtpc, i),
                   .apn = *Dnn::parse("internet"),
                   .bearer_contexts_to_be_created = bearers,
                   .recovery = std::uint8_t{1}});
  }
  peers.give(mme, EchoRequest{.recovery = 2});
  std::vector<std::size_t> left;
  while (sgw.next_deadline() == fsm::Time()) {
    sgw.handle({}, fsm::Tick{}, outbox);
    left.push_back(sgw.counts().ues);
  }
  EXPECT_THAT(left, ElementsAre(ues - 256, ues - 512, 0));
}

}  // namespace
}  // namespace n1n2::test
