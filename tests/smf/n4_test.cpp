// The association, the transaction layer, and the UPF on requests that our SMF does not make.
#include <map>

#include <n1n2/fsm/feature.h>

#include "network.h"
#include "support/tshark.h"
#include "transactions.h"

namespace n1n2::test {
namespace {

using pfcp::Cause;
using testing::Each;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

class N4 : public Network {
 protected:
  void SetUp() override { start(); }

  template <class Response>
  Response ask_upf(const Wire& request) {
    for_upf.push_back(request);
    pass_to_upf();
    const Wire response = for_smf.at(0);
    for_smf.clear();
    return read<Response>(response);
  }
  /// Of the only session, with a sequence number past the SMF's.
  pfcp::SessionModificationResponse modify(pfcp::SessionModificationRequest request) {
    request.seid = upf->sessions().at(0).seid;
    request.sequence_number = ++sequence_number;
    return ask_upf<pfcp::SessionModificationResponse>(wire_of(request));
  }

  std::uint32_t sequence_number = 0x10000;
  const pfcp::NodeId node = pfcp::NodeId::ipv4(smf_config.address);
};

TEST_F(N4, TsharkReadsAWholeSessionCleanly) {
  establish(1);
  update(deactivation(1));
  tell_upf(upf::DownlinkData{.ue_address = *session(1).ipv4});
  flow();
  release(session(1).sm_context_ref);
  flow();
  std::vector<tshark::Message> messages;
  messages.reserve(pfcp_sent.size());
  for (const Wire& wire : pfcp_sent) messages.push_back({"pfcp", wire});
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  std::vector<std::string> lines;
  for (const auto& row :
       tshark::fields(capture.path(), {"pfcp.msg_type", "pfcp.cause", "pfcp.apply_action.buff",
                                       "pfcp.outer_hdr_creation.teid", "pfcp.report_type.dldr"})) {
    lines.push_back(row[0] + "|" + row[1] + "|" + row[2] + "|" + row[3] + "|" + row[4]);
  }
  EXPECT_THAT(lines,
              ElementsAre("5||||", "6|1|||", "50||0,1||", "51|1|||", "52||0|0x00001001|", "53|1|||",
                          "52||1||", "53|1|||", "56||||1", "57|1|||", "54||||", "55|1|||"));
}

// TS 29.244 §6.4.
TEST_F(N4, ARequestIsRepeatedUnchangedN1TimesAfterT1) {
  time_out();
  EXPECT_THAT(pfcp_sent, testing::AllOf(SizeIs(4), Each(pfcp_sent[0])));
  EXPECT_EQ(now, fsm::Time(4 * smf_config.pfcp.timeout));
  EXPECT_FALSE(smf->is_associated(n4));

  // The next session is refused, but makes the SMF try again.
  const fsm::Token token = create(1);
  flow();
  EXPECT_EQ(reply_to<services::Problem>(token)->cause, ProblemCause::upf_not_responding);
  EXPECT_TRUE(smf->is_associated(n4));
}

TEST_F(N4, SessionsOutlastALossOfTheLink) {
  establish(1);
  tell_smf(fsm::LinkDown{.link = n4});
  EXPECT_FALSE(smf->is_associated(n4));
  tell_smf(fsm::LinkUp{.link = n4});
  tell_smf(fsm::LinkDown{.link = n4});
  tell_smf(fsm::LinkUp{.link = n4});
  EXPECT_THAT(for_upf, SizeIs(1));
  flow();
  EXPECT_TRUE(smf->is_associated(n4));
  EXPECT_EQ(downlink(1), "gnb1");
}

// TS 29.244 §6.2.6.2.2.
TEST_F(N4, OnlyASetupThatAsksToRetainSessionsOrIsARepeatKeepsThem) {
  establish(1);
  tell_smf(fsm::LinkDown{.link = n4});
  tell_smf(fsm::LinkUp{.link = n4});
  const Wire first = pfcp_sent.at(0);
  const tshark::Capture capture(
      std::vector<tshark::Message>{{"pfcp", first}, {"pfcp", for_upf.at(0)}});
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(tshark::fields(capture.path(), {"pfcp.ie_type"}),
              ElementsAre(ElementsAre("60,96"), ElementsAre("60,96,183")));
  flow();
  ask_upf<pfcp::AssociationSetupResponse>(first);
  EXPECT_EQ(downlink(1), "gnb1");

  auto fresh = read<pfcp::AssociationSetupRequest>(first);
  fresh.sequence_number = sequence_number;
  ask_upf<pfcp::AssociationSetupResponse>(wire_of(fresh));
  EXPECT_EQ(downlink(1), "dropped");
}

TEST_F(N4, AUpfThatHasRestartedIsAssociatedAgainAndItsSessionsAreReleased) {
  establish(1);
  ++upf_config.recovery_time_stamp;
  upf = std::make_unique<upf::Upf>(upf_config, host);
  create(2);
  flow();
  EXPECT_THAT(outputs<smf::SessionRejected>(), SizeIs(1));
  EXPECT_THAT(smf->sessions(), IsEmpty());
  update(from_ue("2e0100d4"));
  update(deactivation(1));
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(2));
  establish(2);
}

// TS 29.244 §6.2.2, TS 23.007 §19A.
TEST_F(N4, AHeartbeatOfEitherSideShowsARestart) {
  smf_config.heartbeat_interval = fsm::seconds(10);
  for (const bool announce : {false, true}) {
    establish(1);
    wait(fsm::minutes(1));
    EXPECT_EQ(downlink(1), "gnb1");
    tell_upf(upf::Restart{announce});
    wait(announce ? fsm::seconds(0) : smf_config.heartbeat_interval);
    EXPECT_THAT(*last<services::N1N2MessageTransfer>().n1_sm_message,
                ElementsAre(0x2e, 1, 0, 0xd3, 39));
    EXPECT_TRUE(smf->is_associated(n4));
    wait(fsm::minutes(2));
    EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::upf_restarted);
    EXPECT_EQ(smf->counts(), smf::Counts());
  }
}

TEST_F(N4, AnEstablishmentResponseFromBeforeARestartIsNotTaken) {
  flow();
  create(1);
  answer(subscription);
  pass_to_upf();
  const Wire late = for_smf.at(0);
  for_smf.clear();
  tell_upf(upf::Restart{.announce = true});
  flow();
  tell_smf(fsm::BytesReceived{.link = n4, .bytes = late});
  EXPECT_THAT(smf->sessions(), IsEmpty());
  EXPECT_THAT(*last<services::N1N2MessageTransfer>().n1_sm_message,
              ElementsAre(0x2e, 1, 7, 0xc3, 38));
  expect_nothing_left();
}

// TS 23.007 §20.2.1.
TEST_F(N4, SessionsOutlastAShortFailureOfThePathButNotALongOne) {
  smf_config.heartbeat_interval = fsm::seconds(10);
  establish(1);
  const auto lose_all_until = [&](const auto& done) {
    for (int ticks = 0; ticks < 100 && !done(); ++ticks) {
      tick();
      for_upf.clear();
    }
  };
  lose_all_until([&] { return !smf->is_associated(n4); });
  EXPECT_EQ(last<smf::AssociationChanged>().reason, smf::AssociationReason::path_failure);
  wait(fsm::minutes(1));
  EXPECT_EQ(last<smf::AssociationChanged>().reason, smf::AssociationReason::path_restored);
  EXPECT_EQ(downlink(1), "gnb1");

  lose_all_until([&] { return smf->counts().sessions == 0; });
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::path_failure);
  wait(fsm::minutes(1));
  EXPECT_TRUE(smf->is_associated(n4));
  EXPECT_THAT(upf->sessions(), IsEmpty());
}

// TS 29.244 §6.2.7.3 and §6.2.8.
TEST_F(N4, AUpfThatAsksToLeaveKeepsItsSessionsForItsGracefulPeriod) {
  establish(1);
  tell_upf(upf::AskForRelease{fsm::seconds(20)});
  wait(fsm::seconds(19));
  EXPECT_FALSE(smf->is_associated(n4));
  EXPECT_EQ(downlink(1), "gnb1");
  wait(fsm::minutes(2));
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::association_released);
  EXPECT_EQ(upf->counts(), upf::Counts());

  // Even if it does not answer the release, it can be associated again.
  for (int rounds = 0; rounds < 2; ++rounds) {
    tell_smf(fsm::LinkUp{.link = n4});
    flow();
    EXPECT_TRUE(smf->is_associated(n4));
    tell_upf(upf::AskForRelease{});
    pass_to_smf();
    time_out();
  }
}

// TS 29.244 §6.2.9.
TEST_F(N4, ANodeReportIsAnsweredAndGoesToTheHost) {
  flow();
  for_smf.push_back(wire_of(pfcp::NodeReportRequest{.sequence_number = 4, .node_id = node}));
  pass_to_smf();
  EXPECT_EQ(read<pfcp::NodeReportResponse>(for_upf.at(0)).cause, Cause::request_accepted);
  EXPECT_THAT(outputs<fsm::Unclaimed>(), SizeIs(1));
}

// TS 29.244 §6.2.6.3.
TEST_F(N4, TheUpfMaySetUpTheAssociation) {
  time_out();
  for_smf.push_back(wire_of(pfcp::AssociationSetupRequest{.sequence_number = 9, .node_id = node}));
  pass_to_smf();
  const auto response = read<pfcp::AssociationSetupResponse>(for_upf.at(0));
  EXPECT_EQ(response.sequence_number, 9);
  EXPECT_EQ(response.cause, Cause::request_accepted);
  EXPECT_TRUE(smf->is_associated(n4));
}

// TS 29.244 §6.2.2 and §7.6.2.
TEST_F(N4, BothAnswerAHeartbeatAndAnotherVersion) {
  flow();
  for (const char* request : {"2001 000c 00002a00 0060 0004 ed003780", "4001 0004 00002b00"}) {
    const Wire wire = octets(request);
    tell_smf(fsm::BytesReceived{.link = n4, .bytes = wire});
    tell_upf(fsm::BytesReceived{.link = n4, .bytes = wire});
  }
  EXPECT_THAT(for_upf, ElementsAre(octets("2002 000c 00002a00 0060 0004 ed003780"),
                                   octets("200b 0004 00002b00")));
  EXPECT_EQ(for_smf, for_upf);
}

TEST_F(N4, AResponseOfAnotherTypeClosesNothing) {
  const auto request = read<pfcp::AssociationSetupRequest>(for_upf.at(0));
  for_smf.push_back(wire_of(pfcp::SessionDeletionResponse{
      .sequence_number = request.sequence_number, .cause = Cause::request_accepted}));
  pass_to_smf();
  EXPECT_EQ(smf->counts().transactions, 1);
}

// TS 29.244 §6.4.
TEST_F(N4, ARetransmissionGetsTheStoredResponse) {
  establish(1);
  release(session(1).sm_context_ref);
  pass_to_upf();
  const Wire lost = for_smf.at(0);
  for_smf.clear();
  tick();
  pass_to_upf();
  EXPECT_THAT(for_smf, ElementsAre(lost));
}

TEST_F(N4, NoOldRequestIsAppliedAgain) {
  establish(1);
  update(deactivation(1));
  const auto replay_all = [&] {
    for (const Wire& old : std::vector<Wire>(pfcp_sent)) {
      if (!pfcp::is_response(old[1])) for_upf.push_back(old);
    }
    flow();
  };
  replay_all();
  EXPECT_EQ(downlink(1), "buffered");
  EXPECT_EQ(upf->counts(), (upf::Counts{.associations = 1, .sessions = 1}));
  release(session(1).sm_context_ref);
  flow();
  replay_all();
  EXPECT_EQ(upf->counts().sessions, 0);
  expect_nothing_left();
}

TEST_F(N4, SequenceNumbersMayWrap) {
  establish(1);
  for (const std::uint32_t number : {0x700000, 0xe00000, 0xffffff, 0}) {
    sequence_number = number - 1;
    EXPECT_EQ(modify({}).cause, Cause::request_accepted);
  }
}

TEST_F(N4, AnIdleSessionForgetsItsLastNumberBeforeThePeersNumbersCanHaveWrapped) {
  Pool pool;
  fsm::detail::Transactions transactions(pool, {});
  fsm::detail::Workspace workspace;
  fsm::Step step(now, host, workspace, log);
  fsm::detail::LastAnswer idle;
  fsm::detail::LastAnswer busy;
  transactions.answer(step, n4, 100, {}, idle);
  std::uint32_t answered = 0;
  while (answered < 1 << 17 && !transactions.admit(step, n4, 99, idle)) {
    transactions.answer(step, n4, 101 + answered++, {}, busy);
  }
  EXPECT_THAT(answered, testing::AllOf(testing::Gt(1 << 14), testing::Lt(1 << 16)));
}

// TS 29.244 §6.3.3.3.
TEST_F(N4, AModificationThatFailsChangesNothing) {
  establish(1);
  const pfcp::UpdateFar fars[] = {{.far_id = 2, .apply_action = pfcp::ApplyAction{.drop = true}},
                                  {.far_id = 9}};
  const auto response = modify({.update_far = fars});
  EXPECT_EQ(response.cause, Cause::rule_creation_modification_failure);
  EXPECT_EQ(*response.failed_rule_id->as_far(), 9);
  const pfcp::RemoveFar in_use[] = {{.far_id = 2}};
  EXPECT_EQ(*modify({.remove_far = in_use}).failed_rule_id->as_pdr(), 2);
  EXPECT_EQ(downlink(1), "gnb1");
}

// TS 29.244 §5.5.1.
TEST_F(N4, OnlyTheUpfAllocatesItsTunnels) {
  establish(1);
  const fsm::TunnelEndpoint own = session(1).cn_tunnel;
  const auto at = [&](std::uint32_t teid) {
    return pfcp::FTeid::assigned({.teid = teid, .ipv4 = own.address.ipv4});
  };
  pfcp::CreatePdr pdrs[] = {{.pdr_id = 7, .precedence = 1}};
  pdrs[0].pdi.local_f_teid = at(own.teid + 1);
  EXPECT_EQ(modify({.create_pdr = pdrs}).cause, Cause::invalid_f_teid_allocation_option);
  const pfcp::CreateTrafficEndpoint endpoints[] = {
      {.traffic_endpoint_id = 1, .local_f_teid = at(own.teid + 1)}};
  EXPECT_EQ(modify({.create_traffic_endpoint = endpoints}).cause,
            Cause::invalid_f_teid_allocation_option);
  pdrs[0].pdi.local_f_teid = at(own.teid);
  EXPECT_EQ(modify({.create_pdr = pdrs}).cause, Cause::request_accepted);

  const pfcp::CreateFar fars[] = {{.far_id = 1, .apply_action = {.drop = true}}};
  const auto open = [&](std::uint32_t teid, bool restores) {
    pdrs[0].pdi.local_f_teid = at(teid);
    pfcp::SessionEstablishmentRequest request = {
        .node_id = node,
        .cp_f_seid = {.seid = ++sequence_number, .ipv4 = smf_config.address},
        .create_pdr = pdrs,
        .create_far = fars};
    request.sequence_number = sequence_number;
    request.pfcpse_req_flags = pfcp::EstablishmentFlags{.resti = restores};
    return ask_upf<pfcp::SessionEstablishmentResponse>(wire_of(request)).cause;
  };
  EXPECT_EQ(open(own.teid, false), Cause::invalid_f_teid_allocation_option);
  EXPECT_EQ(open(own.teid + 1, true), Cause::request_accepted);
  establish(2);
  EXPECT_EQ(session(2).cn_tunnel.teid, own.teid + 2);
}

// TS 29.244 §5.2.1.
TEST_F(N4, PrecedenceAndGatesDecideWhereAPacketGoes) {
  establish(1);
  const pfcp::UeIpAddress ue[] = {{.is_destination = true, .ipv4 = session(1).ipv4}};
  const pfcp::CreatePdr pdrs[] = {
      {.pdr_id = 7,
       .precedence = 1,
       .pdi = {.source_interface = pfcp::SourceInterface::core, .ue_ip_address = ue},
       .far_id = 7}};
  const pfcp::CreateFar fars[] = {{.far_id = 7, .apply_action = {.buff = true}}};
  modify({.create_pdr = pdrs, .create_far = fars});
  EXPECT_EQ(downlink(1), "buffered");
  tell_upf(upf::DownlinkData{.ue_address = *session(1).ipv4});
  EXPECT_THAT(for_smf, IsEmpty());

  const pfcp::UpdatePdr later[] = {{.pdr_id = 7, .precedence = 1000}};
  modify({.update_pdr = later});
  EXPECT_EQ(downlink(1), "gnb1");
  const pfcp::UpdateQer close[] = {
      {.qer_id = 1, .gate_status = pfcp::GateStatus{.downlink = pfcp::Gate::closed}}};
  modify({.update_qer = close});
  EXPECT_EQ(downlink(1), "dropped");
}

// TS 29.244 §7.6.6 and §7.2.2.4.2.
TEST_F(N4, ABadRequestGetsItsCause) {
  using Established = pfcp::SessionEstablishmentResponse;
  const Wire bare = octets("2132 000c 0000000000000000 00000100");
  flow();
  create(1);
  answer(subscription);
  const Wire sound = for_upf.at(0);
  flow();
  tell_upf(upf::Restart{false});
  const auto refusal = ask_upf<Established>(sound);
  EXPECT_EQ(refusal.cause, Cause::no_established_pfcp_association);
  EXPECT_EQ(refusal.seid, read<pfcp::SessionEstablishmentRequest>(sound).cp_f_seid.seid);
  ask_upf<pfcp::AssociationSetupResponse>(Wire(pfcp_sent.at(0)));
  const auto response = ask_upf<Established>(bare);
  EXPECT_EQ(response.cause, Cause::mandatory_ie_missing);
  EXPECT_EQ(response.offending_ie, 60);
  const auto unknown =
      ask_upf<pfcp::SessionDeletionResponse>(wire_of(pfcp::SessionDeletionRequest{.seid = 5}));
  EXPECT_EQ(unknown.cause, Cause::session_context_not_found);
  EXPECT_EQ(unknown.seid, 0);

  for_smf.push_back(wire_of(pfcp::SessionReportRequest{.seid = 5}));
  pass_to_smf();
  EXPECT_EQ(read<pfcp::SessionReportResponse>(for_upf.at(0)).cause,
            Cause::session_context_not_found);
}

// TS 29.244 §7.6.3 and §7.6.6.
TEST_F(N4, AFaultyRequestIsRejectedWithThePeersSeidAndChangesNothing) {
  establish(1);
  const std::uint64_t up_seid = session(1).up_seid;
  const std::uint64_t cp_seid =
      read<pfcp::SessionEstablishmentRequest>(pfcp_sent.at(2)).cp_f_seid.seid;
  Wire too_long =
      wire_of(pfcp::SessionDeletionRequest{.seid = up_seid, .sequence_number = sequence_number});
  ++too_long[3];
  const auto kept = ask_upf<pfcp::SessionDeletionResponse>(too_long);
  EXPECT_EQ(kept.cause, Cause::invalid_length);
  EXPECT_EQ(kept.seid, cp_seid);
  EXPECT_EQ(downlink(1), "gnb1");

  Wire bare = wire_of(pfcp::SessionReportRequest{.seid = cp_seid});
  bare.resize(16);
  bare[3] = 12;
  tell_smf(fsm::BytesReceived{.link = n4, .bytes = bare});
  const auto response = read<pfcp::SessionReportResponse>(for_upf.at(0));
  EXPECT_EQ(response.cause, Cause::mandatory_ie_missing);
  EXPECT_EQ(response.offending_ie, 39);
  EXPECT_EQ(response.seid, up_seid);
}

TEST_F(N4, AFaultyResponseFailsItsRequestAndLeavesNoSessionAtTheUpf) {
  flow();
  create(1);
  answer(subscription);
  pass_to_upf();
  // The Node ID comes first, and becomes an unknown IE.
  ASSERT_EQ(for_smf.at(0).at(17), 60);
  for_smf[0][16] = 0x70;
  pass_to_smf();
  EXPECT_EQ(last<smf::SessionRejected>().cause, nas5gs::SmCause::network_failure);
  flow();
  expect_nothing_left();
}

// TS 29.244 §6.5.
TEST_F(N4, BothTakeEachMessageOfABundle) {
  establish(1);
  establish(2);
  const auto bundle = [](std::deque<Wire>& link) {
    ASSERT_THAT(link, SizeIs(2));
    link[0][0] |= 0x04;
    link[0].insert(link[0].end(), link[1].begin(), link[1].end());
    link.pop_back();
  };
  const fsm::Token token = send({deactivation(1), deactivation(2)});
  bundle(for_upf);
  pass_to_upf();
  bundle(for_smf);
  pass_to_smf();
  EXPECT_NE(reply_to<services::SmContextsUpdated>(token), nullptr);
  EXPECT_EQ(downlink(2), "buffered");

  const Wire deletion = octets("2536 000c 0000000000000063 00000100");
  Wire many;
  for (int i = 0; i < 300; ++i) many.insert(many.end(), deletion.begin(), deletion.end());
  tell_upf(fsm::BytesReceived{.link = n4, .bytes = many});
  EXPECT_THAT(for_smf, SizeIs(256));
  EXPECT_THAT(outputs<fsm::Discarded>(), SizeIs(1));
}

// TS 29.244 §6.2.6.2.2.
TEST_F(N4, SessionsThatTheUpfHasNotRetainedAreReleased) {
  establish(1);
  tell_smf(fsm::LinkDown{.link = n4});
  ask_upf<pfcp::AssociationReleaseResponse>(
      wire_of(pfcp::AssociationReleaseRequest{.node_id = node}));
  tell_smf(fsm::LinkUp{.link = n4});
  // The response to a second copy must not claim them either.
  pass_to_upf();
  for_smf.clear();
  tick();
  flow();
  EXPECT_TRUE(smf->is_associated(n4));
  EXPECT_THAT(smf->sessions(), IsEmpty());
  expect_nothing_left();
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::association_released);
}

TEST_F(N4, ASetupUnderWayDoesNotRetainSessionsThatHaveBeenGivenUp) {
  smf_config.heartbeat_interval = fsm::seconds(10);
  establish(1);
  tell_smf(fsm::LinkDown{.link = n4});
  wait(smf_config.max_path_failure - fsm::seconds(1));
  tell_smf(fsm::LinkUp{.link = n4});
  for_upf.clear();
  wait(fsm::seconds(10));
  EXPECT_TRUE(smf->is_associated(n4));
  EXPECT_THAT(smf->sessions(), IsEmpty());
  EXPECT_THAT(upf->sessions(), IsEmpty());
}

// A copy of ours would have the UPF delete the sessions made since.
TEST_F(N4, TheUpfsSetupEndsTheRepeatsOfOurs) {
  for_smf.push_back(wire_of(pfcp::AssociationSetupRequest{.sequence_number = 9, .node_id = node}));
  pass_to_smf();
  EXPECT_TRUE(smf->is_associated(n4));
  EXPECT_EQ(smf->counts().transactions, 0);
}

// TS 29.244 §6.2.6.2.2, §6.2.7.2.2 and §6.2.8.3.
TEST_F(N4, TheUpfForgetsTheSessionsOfAnSmfThatRestartsOrLeaves) {
  establish(1);
  ++smf_config.recovery_time_stamp;
  smf = std::make_unique<smf::Smf>(smf_config, host);
  tell_smf(fsm::LinkUp{.link = n4});
  flow();
  EXPECT_THAT(upf->sessions(), IsEmpty());
  establish(2);

  const Wire renew = wire_of(pfcp::AssociationUpdateRequest{.node_id = node});
  EXPECT_EQ(ask_upf<pfcp::AssociationUpdateResponse>(renew).cause, Cause::request_accepted);
  ask_upf<pfcp::AssociationReleaseResponse>(
      wire_of(pfcp::AssociationReleaseRequest{.node_id = node}));
  EXPECT_EQ(upf->counts(), upf::Counts());
  EXPECT_EQ(ask_upf<pfcp::AssociationUpdateResponse>(renew).cause,
            Cause::no_established_pfcp_association);
}

TEST_F(N4, AnUnansweredReportIsGivenUpAndTheNextPacketIsReported) {
  establish(1);
  update(deactivation(1));
  const upf::DownlinkData data = {.ue_address = *session(1).ipv4};
  tell_upf(data);
  tell_upf(data);
  EXPECT_THAT(for_smf, SizeIs(1));
  time_out();
  tell_upf(data);
  EXPECT_THAT(for_smf, SizeIs(1));
}

TEST_F(N4, TheUpfTakesTheSessionsThatOtherSmfsAskedFor) {
  N1N2_NEEDS(traffic_dir);
  // About half of them allocate the F-TEIDs.
  upf_config.takes_given_teids = true;
  std::map<int, int> causes;
  for (const auto& row : read_rows(traffic_dir() / "vectors/pfcp.tsv")) {
    if (row[1] != "PFCP Session Establishment Request") continue;
    start();
    flow();
    ++causes[static_cast<int>(ask_upf<pfcp::SessionEstablishmentResponse>(octets(row[0])).cause)];
  }
  EXPECT_THAT(causes, ElementsAre(testing::Pair(1, testing::Gt(100))));
}

TEST_F(N4, DamagedMessagesLeaveBothMachinesAbleToServe) {
  establish(1);
  for (const Wire& good : std::vector<Wire>(pfcp_sent)) {
    for (std::size_t at = 0; at < good.size(); ++at) {
      Wire bad = good;
      bad[at] ^= static_cast<std::uint8_t>(1 << at % 8);
      tell_upf(fsm::BytesReceived{.link = n4, .bytes = bad});
      tell_smf(fsm::BytesReceived{.link = n4, .bytes = bad});
    }
  }
  time_out();
  tell_smf(fsm::LinkDown{.link = n4});
  tell_smf(fsm::LinkUp{.link = n4});
  establish(2);
}

}  // namespace
}  // namespace n1n2::test
