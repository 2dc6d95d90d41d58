// The S-GW, and through it the GTPv2-C transactions. The test plays the MMEs and the P-GWs.
#include <gmock/gmock.h>

#include <n1n2/sgw.h>

#include "support/driver.h"
#include "support/gtp_peers.h"

namespace n1n2::test {
namespace {

using namespace gtpv2;
using enum CauseValue;
using sgw::DeletionReason;
using sgw::Treatment;
using testing::Each;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;
using Acknowledge = DownlinkDataNotificationAcknowledge;
using FailureIndication = DownlinkDataNotificationFailureIndication;

constexpr fsm::LinkId mme = 1;
constexpr fsm::LinkId pgw = 2;
constexpr fsm::LinkId mme2 = 3;
constexpr fsm::LinkId pgw2 = 4;
constexpr std::uint32_t mme_teid = 0x1100;
constexpr Cause accepted = {request_accepted};
constexpr std::uint8_t tft[] = {0x21, 0x32, 0x0a, 0x02, 0x30, 0x11};

Ipv4Address address_of(fsm::LinkId link) { return Ipv4Address::of(0xc0000200 + link); }
FTeid at(fsm::LinkId link, InterfaceType type, std::uint32_t teid) {
  return f_teid(type, {.ipv4 = address_of(link)}, teid);
}
FTeid at_enb(std::uint32_t teid) { return at(9, InterfaceType::s1_u_enodeb, teid); }
BearerQos qos(std::uint8_t qci, std::uint8_t priority = 8) {
  return {.arp = {.priority_level = priority}, .qci = qci};
}

sgw::Config configuration() {
  sgw::Config config = {.gtp = {.address = address_of(100), .echo_interval = {}}};
  for (const fsm::LinkId link : {mme, pgw, mme2, pgw2})
    (void)config.gtp.peers.push_back({link, address_of(link)});
  return config;
}

class Gateway : public testing::Test {
 protected:
  template <class Input>
  void give(const Input& input) {
    sgw.give(input);
    collect();
  }
  void wait(fsm::Duration length) {
    sgw.wait(length);
    collect();
  }
  /// Until every request has had its last try.
  void time_out() {
    wait(fsm::seconds(12) - fsm::Duration(1));
    for (const fsm::LinkId link : {mme, pgw}) peers.lose(link);
    wait(fsm::Duration(1));
  }
  void collect() {
    for (const fsm::SendBytes& sent : sgw.take<fsm::SendBytes>()) peers.note(sent);
    CountingRandom random;
    sgw::Sgw blank(sgw.config, {sgw.crypto(), random});
    expect_restorable(*sgw.operator->(), blank, sgw.now);
  }

  CreateSessionRequest creation(std::uint8_t ebi, std::uint8_t qci = 9) {
    return {.teid = s11,
            .imsi = to_imsi(supi),
            .rat_type = RatType::eutran,
            .sender_f_teid_for_control_plane = at(mme, InterfaceType::s11_mme_gtpc, mme_teid),
            .pgw_s5_s8_f_teid_for_control_plane = at(pgw, InterfaceType::s5_s8_pgw_gtpc, 0),
            .apn = *Dnn::parse(qci == 5 ? "ims" : "internet"),
            .bearer_contexts_to_be_created = arena.list(
                {BearerContextToBeCreated{.eps_bearer_id = ebi, .bearer_qos = qos(qci)}}),
            .recovery = mme_counter};
  }
  /// As a handover from 5GS or from another S-GW has it.
  CreateSessionRequest relocation(bool tells_pgw) {
    CreateSessionRequest request = creation(5);
    request.pgw_s5_s8_f_teid_for_control_plane->teid = 0x505;
    request.indication_flags = Indication{.oi = tells_pgw};
    request.bearer_contexts_to_be_created.append(arena, {.eps_bearer_id = 7, .bearer_qos = qos(1)});
    for (auto& bearer : request.bearer_contexts_to_be_created.edit(arena))
      bearer.s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, bearer.eps_bearer_id);
    return request;
  }
  CreateSessionResponse created(std::uint8_t ebi) {
    return {
        .cause = accepted,
        .pgw_s5_s8_f_teid_for_control_plane = at(pgw, InterfaceType::s5_s8_pgw_gtpc, 0x500U + ebi),
        .bearer_contexts_created = arena.list({BearerContextCreated{
            .eps_bearer_id = ebi,
            .cause = accepted,
            .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, ebi)}}),
        .recovery = std::uint8_t{0}};
  }
  ModifyBearerRequest modification(std::uint8_t ebi) {
    return {.teid = s11,
            .bearer_contexts_to_be_modified = arena.list({BearerContextToBeModified{
                .eps_bearer_id = ebi, .s1_u_enodeb_f_teid = at_enb(ebi)}})};
  }
  CreateBearerRequest bearer_creation(std::uint8_t qci, std::uint8_t priority = 8) {
    return {.teid = connection().s5_teid,
            .linked_eps_bearer_id = 5,
            .bearer_contexts = arena.list({CreateBearerContext{
                .tft = tft,
                .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, 77),
                .bearer_qos = qos(qci, priority)}})};
  }
  UpdateBearerRequest bearer_update() {
    return {.teid = connection().s5_teid,
            .bearer_contexts =
                arena.list({UpdateBearerContext{.eps_bearer_id = 5, .bearer_qos = qos(6)}})};
  }
  DeleteBearerRequest bearer_deletion(std::uint8_t ebi) {
    DeleteBearerRequest request = {.teid = connection().s5_teid};
    (ebi == 5 ? request.linked_eps_bearer_ids : request.eps_bearer_ids) = arena.list({ebi});
    return request;
  }
  DeleteSessionRequest deletion(std::uint8_t ebi) const {
    return {.teid = s11, .linked_eps_bearer_id = ebi, .indication_flags = Indication{.oi = true}};
  }

  void connect(std::uint8_t ebi, std::uint8_t qci = 9) {
    peers.give(mme, creation(ebi, qci));
    peers.answer(pgw, peers.got<CreateSessionRequest>(pgw), created(ebi));
    s11 = peers.got<CreateSessionResponse>(mme).sender_f_teid_for_control_plane->teid;
    activate(ebi);
  }
  void activate(std::uint8_t ebi) {
    peers.give(mme, modification(ebi));
    EXPECT_EQ(peers.got<ModifyBearerResponse>(mme).cause, accepted);
  }
  CreateBearerResponse add_bearer(std::uint8_t ebi, std::uint8_t qci, std::uint8_t priority = 8) {
    peers.give(pgw, bearer_creation(qci, priority));
    const auto request = peers.got<CreateBearerRequest>(mme);
    const CreateBearerResult results[] = {
        {.eps_bearer_id = ebi,
         .cause = accepted,
         .s1_u_enodeb_f_teid = at_enb(ebi),
         .s1_u_sgw_f_teid = request.bearer_contexts[0].s1_u_sgw_f_teid}};
    peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
    return peers.got<CreateBearerResponse>(pgw);
  }
  void go_idle() {
    peers.give(mme, ReleaseAccessBearersRequest{.teid = s11});
    EXPECT_EQ(peers.got<ReleaseAccessBearersResponse>(mme).teid, mme_teid);
  }
  void restart(fsm::LinkId link) {
    peers.give(link, EchoRequest{.recovery = link == mme ? ++mme_counter : std::uint8_t{1}});
    peers.got<EchoResponse>(link);
    wait({});
  }

  sgw::PdnView connection(std::size_t index = 0) { return sgw->connections(supi).at(index); }
  Treatment send_packet(std::size_t bearer = 0, std::size_t of_connection = 0) {
    give(sgw::DownlinkData{connection(of_connection).bearers.at(bearer).s5_u.teid});
    return sgw.take<sgw::DownlinkDataRouted>().at(0).treatment;
  }
  std::vector<DeletionReason> deletions() {
    std::vector<DeletionReason> reasons;
    for (const auto& event : sgw.take<sgw::ConnectionDeleted>()) reasons.push_back(event.reason);
    return reasons;
  }
  void expect_nothing_left() {
    wait(fsm::minutes(1));
    EXPECT_EQ(sgw->counts(), sgw::Counts());
    EXPECT_FALSE(sgw->next_deadline());
  }

  Driver<sgw::Sgw, sgw::Config> sgw{configuration()};
  GtpPeers peers{[this](const fsm::BytesReceived& input) { give(input); }};
  HeapArena arena;
  Supi supi = *Supi::parse("001010000000001");
  std::uint32_t s11 = 0;
  std::uint8_t mme_counter = 1;
};

// Transactions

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

// Connections and bearers

TEST_F(Gateway, AConnectionAndItsBearersComeAndGoAndTsharkReadsIt) {
  const auto uplink = octets("80000d00");
  CreateSessionRequest request = creation(5);
  request.pco = Bytes(uplink);
  peers.give(mme, request);
  const auto onward = peers.got<CreateSessionRequest>(pgw);
  EXPECT_EQ(onward.teid, 0);
  EXPECT_EQ(onward.pco->bytes(), Bytes(uplink));
  EXPECT_FALSE(onward.pgw_s5_s8_f_teid_for_control_plane);
  peers.answer(pgw, onward, created(5));
  const auto response = peers.got<CreateSessionResponse>(mme);
  EXPECT_EQ(response.teid, mme_teid);
  EXPECT_EQ(response.bearer_contexts_created[0].s1_u_sgw_f_teid->teid,
            connection().bearers[0].s1_u.teid);
  s11 = response.sender_f_teid_for_control_plane->teid;
  activate(5);
  EXPECT_EQ(send_packet(), Treatment::forwarded);

  const CreateBearerResult result = add_bearer(7, 1).bearer_contexts[0];
  EXPECT_EQ(result.s5_s8_u_sgw_f_teid->teid, connection().bearers.at(1).s5_u.teid);
  EXPECT_EQ(result.s5_s8_u_pgw_f_teid->teid, 77);
  peers.give(pgw, bearer_update());
  const UpdateBearerResult updated[] = {{.eps_bearer_id = 5, .cause = accepted}};
  peers.answer(mme, peers.got<UpdateBearerRequest>(mme),
               UpdateBearerResponse{.cause = accepted, .bearer_contexts = updated});
  EXPECT_EQ(peers.got<UpdateBearerResponse>(pgw).teid, 0x505);
  EXPECT_EQ(connection().bearers[0].qci, 6);
  peers.give(pgw, bearer_deletion(7));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), DeleteBearerResponse{.cause = accepted});
  peers.got<DeleteBearerResponse>(pgw);
  EXPECT_THAT(connection().bearers, SizeIs(1));

  peers.give(mme, deletion(5));
  peers.answer(pgw, peers.got<DeleteSessionRequest>(pgw), DeleteSessionResponse{.cause = accepted});
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).teid, mme_teid);
  expect_nothing_left();

  const tshark::Capture capture(peers.all());
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  std::vector<std::string> lines;
  for (const auto& frame :
       tshark::fields(capture.path(), {"gtpv2.message_type", "gtpv2.f_teid_interface_type"}))
    lines.push_back(frame[0] + "|" + frame[1]);
  EXPECT_THAT(lines, ElementsAre("32|6,4", "33|11,7,1,5", "35|1", "95|1,5", "96|4,5", "97|", "98|",
                                 "99|", "100|", "36|6", "37|"));
}

TEST_F(Gateway, ARejectionOrSilenceOfThePgwReachesTheMme) {
  peers.give(mme, creation(5));
  peers.answer(pgw, peers.got<CreateSessionRequest>(pgw),
               CreateSessionResponse{.cause = {missing_or_unknown_apn}});
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause,
            (Cause{.value = missing_or_unknown_apn, .cs = true}));
  peers.give(mme, creation(5));
  time_out();
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause.value, remote_peer_not_responding);
  connect(5);
  peers.give(mme, deletion(5));
  time_out();
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).cause.value, remote_peer_not_responding);
  expect_nothing_left();
}

TEST_F(Gateway, WhatItCannotServeIsRefusedAtOnce) {
  const auto cause_for = [&](const CreateSessionRequest& request) {
    peers.give(mme, request);
    return peers.got<CreateSessionResponse>(mme).cause.value;
  };
  CreateSessionRequest request = creation(5);
  request.imsi.reset();
  EXPECT_EQ(cause_for(request), conditional_ie_missing);
  request = creation(5);
  request.pgw_s5_s8_f_teid_for_control_plane->ipv4 = address_of(50);
  EXPECT_EQ(cause_for(request), remote_peer_not_responding);
  request = creation(5);
  request.teid = 99;
  EXPECT_EQ(cause_for(request), context_not_found);
  sgw.config.max_ues = 0;
  EXPECT_EQ(cause_for(creation(5)), no_resources_available);
  expect_nothing_left();
}

// TS 29.274 §7.2.1.
TEST_F(Gateway, ANewConnectionReplacesOneWithItsEbiAndAnotherPgwIsTold) {
  connect(5);
  connect(6, 5);
  connect(5);
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::replaced));
  CreateSessionRequest request = creation(5);
  request.pgw_s5_s8_f_teid_for_control_plane->ipv4 = address_of(pgw2);
  peers.give(mme, request);
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).teid, 0x505);
  const auto unwanted = peers.got<CreateSessionRequest>(pgw2);

  // That one is replaced before its P-GW has answered, and is deleted when it does.
  peers.give(mme, creation(5));
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause.value, late_overlapping_request);
  peers.answer(pgw2, unwanted, created(5));
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw2).linked_eps_bearer_id, 5);
  EXPECT_EQ(connection().linked_ebi, 6);
}

TEST_F(Gateway, WithoutTheOperationIndicationThePgwKeepsTheConnections) {
  connect(5);
  connect(6, 5);
  peers.give(mme, DeleteSessionRequest{.teid = s11});
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).cause, accepted);
  EXPECT_EQ(peers.waiting(pgw), 0);
  expect_nothing_left();
}

TEST_F(Gateway, AUeThatArrivesIdleIsAnnouncedToThePgwAtOnce) {
  peers.give(mme, relocation(/*tells_pgw=*/true));
  const auto announcement = peers.got<ModifyBearerRequest>(pgw);
  EXPECT_EQ(announcement.teid, 0x505);
  EXPECT_THAT(announcement.bearer_contexts_to_be_modified, SizeIs(2));
  const BearerContextModified results[] = {{5, accepted}, {7, {context_not_found}}};
  peers.answer(pgw, announcement,
               ModifyBearerResponse{.cause = {request_accepted_partially},
                                    .bearer_contexts_modified = results});
  EXPECT_THAT(peers.got<CreateSessionResponse>(mme).bearer_contexts_created, SizeIs(1));
  EXPECT_EQ(announcement.bearer_contexts_to_be_modified[0].s5_s8_u_sgw_f_teid->teid,
            connection().bearers[0].s5_u.teid);
}

TEST_F(Gateway, AUeThatIsHandedOverIsAnnouncedWhenItHasArrived) {
  peers.give(mme, relocation(/*tells_pgw=*/false));
  s11 = peers.got<CreateSessionResponse>(mme).sender_f_teid_for_control_plane->teid;
  EXPECT_EQ(peers.waiting(pgw), 0);
  peers.give(mme, modification(5));
  time_out();
  EXPECT_EQ(peers.got<ModifyBearerResponse>(mme).cause.value, remote_peer_not_responding);
  peers.give(mme, modification(5));
  peers.answer(pgw, peers.got<ModifyBearerRequest>(pgw), ModifyBearerResponse{.cause = accepted});
  EXPECT_THAT(peers.got<ModifyBearerResponse>(mme).bearer_contexts_modified, SizeIs(1));
  activate(5);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

TEST_F(Gateway, OnlyAnMmeThatNamesItselfTakesAUeOver) {
  connect(5);
  ModifyBearerRequest request = modification(5);
  peers.give(mme2, request);
  EXPECT_EQ(peers.got<ModifyBearerResponse>(mme2).cause.value, context_not_found);
  request.sender_f_teid_for_control_plane = at(mme2, InterfaceType::s11_mme_gtpc, 0x2200);
  request.bearer_contexts_to_be_modified.append(arena, {.eps_bearer_id = 9});
  peers.give(mme2, request);
  const auto response = peers.got<ModifyBearerResponse>(mme2);
  EXPECT_EQ(response.teid, 0x2200);
  EXPECT_EQ(response.cause.value, request_accepted_partially);
  EXPECT_EQ(connection().mme, mme2);
}

// TS 29.274 §7.6: all that a command triggers has its sequence number, with the high bit set.
TEST_F(Gateway, ACommandIsAnsweredByTheRequestThatItTriggersOrByAFailure) {
  connect(5);
  add_bearer(7, 1);
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  peers.give(mme, DeleteBearerCommand{
                      .teid = s11, .sequence_number = 0x800001, .bearer_contexts = contexts});
  time_out();
  EXPECT_EQ(peers.got<DeleteBearerFailureIndication>(mme).sequence_number, 0x800001);

  peers.give(mme, DeleteBearerCommand{
                      .teid = s11, .sequence_number = 0x800002, .bearer_contexts = contexts});
  const auto command = peers.got<DeleteBearerCommand>(pgw);
  EXPECT_GE(command.sequence_number, 0x800000);
  peers.answer(pgw, command, bearer_deletion(7));
  const auto request = peers.got<DeleteBearerRequest>(mme);
  EXPECT_EQ(request.sequence_number, 0x800002);
  peers.answer(mme, request, DeleteBearerResponse{.cause = accepted});
  EXPECT_EQ(peers.got<DeleteBearerResponse>(pgw).sequence_number, command.sequence_number);
  EXPECT_THAT(connection().bearers, SizeIs(1));
  EXPECT_FALSE(connection().busy);
}

TEST_F(Gateway, ACommandThatMayHaveOvertakenItsBearersCreationIsToComeAgain) {
  connect(5);
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  const auto refusal = [&](std::uint32_t number) {
    peers.give(mme, DeleteBearerCommand{
                        .teid = s11, .sequence_number = number, .bearer_contexts = contexts});
    return peers.got<DeleteBearerFailureIndication>(mme).cause.value;
  };
  EXPECT_EQ(refusal(0x800001), context_not_found);
  peers.give(pgw, bearer_creation(1));
  peers.got<CreateBearerRequest>(mme);
  EXPECT_EQ(refusal(0x800002), temporarily_rejected_due_to_mobility);
}

TEST_F(Gateway, OneBearerRequestAtATimeAndADeletionGoesFirst) {
  connect(5);
  peers.give(pgw, bearer_creation(1));
  time_out();
  EXPECT_EQ(peers.got<CreateBearerResponse>(pgw).cause.value, remote_peer_not_responding);
  EXPECT_EQ(sgw->counts().bearers, 1);
  peers.give(pgw, bearer_creation(1));
  peers.give(pgw, bearer_update());
  EXPECT_EQ(peers.got<UpdateBearerResponse>(pgw).cause.value, temporarily_rejected_due_to_mobility);
  peers.give(pgw, bearer_deletion(5));
  EXPECT_FALSE(is_acceptance(peers.got<CreateBearerResponse>(pgw).cause));
  time_out();
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::deleted_by_pgw));
  expect_nothing_left();
}

// TS 29.274 §14.3.2.
TEST_F(Gateway, ANewBearersTunnelCountsUnlessTheUeHasGoneIdleSinceTheRequest) {
  connect(5);
  go_idle();
  add_bearer(7, 1);
  EXPECT_TRUE(connection().bearers.at(1).enb);
  peers.give(pgw, bearer_creation(2));
  const auto request = peers.got<CreateBearerRequest>(mme);
  go_idle();
  const CreateBearerResult results[] = {
      {8, accepted, at_enb(8), request.bearer_contexts[0].s1_u_sgw_f_teid}};
  peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
  EXPECT_FALSE(connection().bearers.at(2).enb);
}

TEST_F(Gateway, AModifyBearerRequestMayNameABearerThatIsBeingCreated) {
  connect(5);
  peers.give(pgw, bearer_creation(1));
  const auto request = peers.got<CreateBearerRequest>(mme);
  go_idle();
  activate(7);
  const CreateBearerResult results[] = {
      {7, accepted, at_enb(99), request.bearer_contexts[0].s1_u_sgw_f_teid}};
  peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
  EXPECT_EQ(connection().bearers.at(1).enb->teid, 7);
}

TEST_F(Gateway, ASecondDeletionWaitsAndOnlyADedicatedBearerOutlastsCause110) {
  const DeleteBearerResponse later = {.cause = {temporarily_rejected_due_to_mobility}};
  connect(5);
  add_bearer(6, 1);
  add_bearer(7, 1);
  peers.give(pgw, bearer_deletion(6));
  const Bytes second = peers.give(pgw, bearer_deletion(7));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), DeleteBearerResponse{.cause = accepted});
  peers.give_bytes(pgw, second);
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), later);
  EXPECT_EQ(connection().bearers.at(1).ebi, 7);

  UpdateBearerRequest update = bearer_update();
  update.bearer_contexts.edit(arena)[0].eps_bearer_id = 7;
  peers.give(pgw, update);
  const UpdateBearerResult lost[] = {{7, {context_not_found}}};
  peers.answer(mme, peers.got<UpdateBearerRequest>(mme),
               UpdateBearerResponse{.cause = {context_not_found}, .bearer_contexts = lost});
  EXPECT_THAT(connection().bearers, SizeIs(1));
  peers.give(pgw, bearer_deletion(5));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), later);
  expect_nothing_left();
}

TEST_F(Gateway, ANewRatTypeIsPassedOnUntilThePgwHasIt) {
  connect(5);
  ModifyBearerRequest request = modification(5);
  request.rat_type = RatType::lte_m;
  for (const Cause cause : {Cause{system_failure}, accepted}) {
    peers.give(mme, request);
    peers.answer(pgw, peers.got<ModifyBearerRequest>(pgw), ModifyBearerResponse{.cause = cause});
  }
  peers.give(mme, request);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

// TS 23.007 §16.1A.2.
TEST_F(Gateway, TheMmeIsToldOfEachConnectionOfAPgwThatHasRestarted) {
  connect(5);
  restart(pgw);
  const auto request = peers.got<DeleteBearerRequest>(mme);
  EXPECT_THAT(request.linked_eps_bearer_ids, ElementsAre(5));
  EXPECT_EQ(request.cause->value, reactivation_requested);
  expect_nothing_left();
}

// Downlink data

TEST_F(Gateway, DataForAnIdleUeIsBufferedAndNotifiedOnceForEachHigherPriority) {
  sgw.config.max_buffered_packets = 2;
  connect(5);
  add_bearer(7, 1, /*priority=*/2);
  go_idle();
  EXPECT_EQ(send_packet(), Treatment::buffered);
  const auto first = peers.got<DownlinkDataNotification>(mme);
  EXPECT_EQ(first.teid, mme_teid);
  EXPECT_FALSE(first.imsi);
  peers.answer(mme, first, Acknowledge{.teid = s11, .cause = accepted});
  EXPECT_EQ(send_packet(), Treatment::buffered);
  EXPECT_EQ(send_packet(), Treatment::dropped);
  EXPECT_EQ(peers.waiting(mme), 0);
  send_packet(1);
  EXPECT_EQ(peers.got<DownlinkDataNotification>(mme).arp->priority_level, 2);
  activate(5);
  const auto emptied = sgw.take<sgw::BufferEmptied>().at(0);
  EXPECT_EQ(emptied.packets, 2);
  EXPECT_EQ(emptied.tunnel->teid, 5);
  EXPECT_TRUE(connection().busy);
  activate(7);
  EXPECT_FALSE(connection().busy);
}

TEST_F(Gateway, AnUrgentPacketOrANewMmeBringsAnotherNotification) {
  connect(5);
  add_bearer(7, 1, /*priority=*/2);
  go_idle();
  send_packet(0);
  send_packet(1);
  peers.answer(mme, peers.got<DownlinkDataNotification>(mme), Acknowledge{.cause = accepted});
  EXPECT_THAT(peers.got<DownlinkDataNotification>(mme).eps_bearer_ids, ElementsAre(7));
  ModifyBearerRequest request = modification(5);
  request.sender_f_teid_for_control_plane = at(mme2, InterfaceType::s11_mme_gtpc, 0x2200);
  peers.give(mme2, request);
  EXPECT_TRUE(sgw.take<sgw::BufferEmptied>().at(0).tunnel);
  EXPECT_EQ(peers.got<DownlinkDataNotification>(mme2).teid, 0x2200);
}

TEST_F(Gateway, PacketsAreDroppedHoweverThePagingFails) {
  connect(5);
  go_idle();
  const auto notified = [&] {
    send_packet();
    return peers.got<DownlinkDataNotification>(mme);
  };
  notified();
  time_out();
  peers.answer(mme, notified(), Acknowledge{.cause = {unable_to_page_ue}});
  peers.answer(mme, notified(), Acknowledge{.cause = accepted});
  peers.give(mme, FailureIndication{.teid = s11, .cause = {ue_not_responding}});
  peers.answer(mme, notified(), Acknowledge{.cause = accepted});
  wait(sgw.config.paging_guard);
  EXPECT_THAT(sgw.take<sgw::BufferEmptied>(),
              testing::AllOf(SizeIs(4), Each(testing::Field(&sgw::BufferEmptied::tunnel,
                                                            testing::IsFalse()))));
  peers.answer(mme, notified(), Acknowledge{.cause = {context_not_found}});
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::unknown_to_mme));
  peers.got<DeleteSessionRequest>(pgw);
}

// TS 29.274 §7.2.18.
TEST_F(Gateway, AForwardingTunnelLastsUntilItIsDeletedOrItsGuardEnds) {
  connect(5);
  const FTeid target = at(9, InterfaceType::sgw_upf_downlink_data_forwarding, 0x99);
  const ForwardingBearerContext contexts[] = {
      {.eps_bearer_id = 5, .sgw_upf_f_teid_for_dl_data_forwarding = target},
      {.eps_bearer_id = 9, .sgw_upf_f_teid_for_dl_data_forwarding = target}};
  const CreateIndirectDataForwardingTunnelRequest request = {.teid = s11,
                                                             .bearer_contexts = contexts};
  peers.give(mme, request);
  const auto response = peers.got<CreateIndirectDataForwardingTunnelResponse>(mme);
  EXPECT_EQ(response.cause.value, request_accepted_partially);
  give(sgw::DownlinkData{response.bearer_contexts[0].s1_u_sgw_f_teid_for_dl_data_forwarding->teid});
  EXPECT_EQ(sgw.take<sgw::DownlinkDataRouted>().at(0).tunnel->teid, 0x99);
  peers.give(mme, DeleteIndirectDataForwardingTunnelRequest{.teid = s11});
  EXPECT_EQ(peers.got<DeleteIndirectDataForwardingTunnelResponse>(mme).cause, accepted);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 0);

  peers.give(mme, request);
  peers.give(mme, request);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 1);
  wait(sgw.config.forwarding_guard);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 0);
  peers.give(mme, request);
  peers.give(mme, DeleteSessionRequest{.teid = s11});
  expect_nothing_left();
}

// The restart of an MME (TS 23.007 §25.2)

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
