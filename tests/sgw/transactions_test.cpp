// The GTPv2-C transactions, through the S-GW, and its settings.
#include "rig.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::SizeIs;

// TS 29.274 §7.6.
TEST_F(Gateway, ARequestIsRepeatedUnchangedAndItsRepeatGetsTheStoredResponse) {
  const Bytes request = peers.give(mme, creation(5));
  peers.give_bytes(mme, request);
  wait(fsm::seconds(3));
  EXPECT_EQ(peers.waiting(mme), 0);
  ASSERT_EQ(peers.waiting(pgw), 2);
  EXPECT_EQ(peers.all()[0].bytes, peers.all()[1].bytes);
  const auto onward = peers.got<CreateSessionRequest>(pgw);
  EXPECT_LT(onward.sequence_number, 1U << 23);
  peers.give_bytes(pgw, peers.answer(pgw, onward, created(5)));
  ASSERT_EQ(peers.waiting(mme), 1);
  peers.give_bytes(mme, request);
  const Bytes first = peers.got_bytes(mme);
  EXPECT_EQ(peers.got_bytes(mme), first);
  EXPECT_THAT(sgw.take<sgw::ConnectionCreated>(), SizeIs(1));
}

TEST_F(Gateway, AnotherRequestWithTheSameSequenceNumberIsNoRepeat) {
  connect(5);
  peers.give(mme, ReleaseAccessBearersRequest{.teid = s11, .sequence_number = 7});
  peers.got<ReleaseAccessBearersResponse>(mme);
  ModifyBearerRequest request = modification(5);
  request.sequence_number = 7;
  peers.give(mme, request);
  EXPECT_EQ(peers.got<ModifyBearerResponse>(mme).sequence_number, 7);
}

TEST_F(Gateway, TheOldestResponseGoesWhenTheStoreIsFull) {
  sgw.config.gtp.max_stored_responses = 1;
  connect(5);
  const Bytes release = peers.give(mme, ReleaseAccessBearersRequest{.teid = s11});
  peers.lose(mme);
  activate(5);
  peers.give_bytes(mme, release);
  EXPECT_FALSE(connection().bearers[0].enb);
}

// TS 23.007 §18.
TEST_F(Gateway, OnlyAHigherRestartCounterIsARestartAndItRollsOver) {
  std::vector<int> restarts;
  for (const std::uint8_t counter : octets("fe fe fd ff 00 ff 02")) {
    peers.give(mme, EchoRequest{.recovery = counter});
    for (const auto& event : sgw.take<fsm::GtpPeerRestarted>())
      restarts.push_back(event.restart_counter);
  }
  EXPECT_THAT(restarts, ElementsAre(255, 0, 2));
}

// TS 23.007 §20.2.1.
TEST_F(Gateway, EchoFindsThatAPathHasFailedAndThatItIsBack) {
  sgw.config.gtp.echo_interval = fsm::seconds(60);
  give(fsm::LinkUp{.link = pgw});
  time_out();
  EXPECT_TRUE(sgw.take<fsm::GtpPathChanged>().at(0).failed);
  wait(fsm::seconds(60));
  peers.answer(pgw, peers.got<EchoRequest>(pgw), EchoResponse{.recovery = 4});
  EXPECT_FALSE(sgw.take<fsm::GtpPathChanged>().at(0).failed);
  give(fsm::LinkDown{.link = pgw});
  expect_nothing_left();
}

TEST_F(Gateway, ItsOwnRestartIsAnnouncedAndItsContextsAreGone) {
  sgw.config.gtp.restart_counter = 255;
  connect(5);
  give(sgw::Restart{});
  EXPECT_EQ(peers.got<EchoRequest>(mme).recovery, 0);
  EXPECT_EQ(peers.got<EchoRequest>(pgw).recovery, 0);
  peers.give(mme, modification(5));
  const auto response = peers.got<ModifyBearerResponse>(mme);
  EXPECT_EQ(response.cause.value, context_not_found);
  EXPECT_EQ(response.teid, 0);
  expect_nothing_left();
}

// TS 29.274 §7.7.
TEST_F(Gateway, FaultyAndUnservedMessagesGetTheirAnswers) {
  const auto without_ies = octets("48200008 00000000 00000100");
  peers.give_bytes(mme, without_ies);
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause.value, mandatory_ie_missing);
  const auto version_3 = octets("60010004 00000100");
  peers.give_bytes(mme, version_3);
  EXPECT_EQ(peers.got_bytes(mme)[1], 3);
  peers.give(mme, ModifyAccessBearersRequest{});
  EXPECT_EQ(peers.got<ModifyAccessBearersResponse>(mme).cause.value, service_not_supported);
  EXPECT_THAT(sgw.take<fsm::Unclaimed>(), SizeIs(1));

  // A response that accepts, but lacks its bearers, ends the request at once.
  peers.give(mme, creation(5));
  const std::uint32_t number = peers.got<CreateSessionRequest>(pgw).sequence_number;
  auto bare = octets("4821000e 00000000 00000000 02000200 1000");
  for (int i = 0; i < 3; ++i) bare[10 - i] = static_cast<std::uint8_t>(number >> (8 * i));
  peers.give_bytes(pgw, bare);
  EXPECT_FALSE(is_acceptance(peers.got<CreateSessionResponse>(mme).cause));
  expect_nothing_left();
}

TEST_F(Gateway, ABearerRequestThatRidesOnTheResponseIsRelayedToo) {
  peers.give(mme, creation(5));
  const auto onward = peers.got<CreateSessionRequest>(pgw);
  CreateSessionResponse response = created(5);
  response.sequence_number = onward.sequence_number;
  const CreateBearerContext contexts[] = {
      {.tft = tft, .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, 77)}};
  const CreateBearerRequest rider = {.teid = onward.sender_f_teid_for_control_plane.teid,
                                     .sequence_number = 9,
                                     .linked_eps_bearer_id = 5,
                                     .bearer_contexts = contexts};
  // Alone and too early it gets no answer, and does not count as having come.
  peers.give(pgw, rider);
  peers.give_bytes(pgw, *encode_piggybacked(response, rider, arena.make_list<std::uint8_t>(512)));
  EXPECT_FALSE(peers.got<CreateSessionResponse>(mme).piggybacking);
  EXPECT_EQ(peers.got<CreateBearerRequest>(mme).teid, mme_teid);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

TEST(GatewayConfig, NamesTheFirstWrongSetting) {
  sgw::Config config = configuration();
  EXPECT_OK(sgw::check(config));
  config.gtp.peers[1].address = config.gtp.peers[0].address;
  EXPECT_THAT(sgw::check(config).error().message(), testing::HasSubstr("gtp.peers"));
  EXPECT_FALSE(sgw::check({}));
  config = configuration();
  config.gtp.echo_interval = fsm::seconds(59);
  EXPECT_FALSE(sgw::check(config));
}

}  // namespace
}  // namespace n1n2::test
