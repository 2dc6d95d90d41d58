#include <set>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/groups/pfcp.h>
#include <n1n2/packets.h>

#include "fleet.h"

namespace n1n2::test {
namespace {

using namespace groups;
using nas5gs::SmCause;
using services::N1N2MessageTransfer;
using testing::IsEmpty;
using testing::SizeIs;

constexpr fsm::Duration long_enough = fsm::minutes(2);
const services::Problem unavailable = {.status = 503};

TEST_F(Fleet, TenMembersCostOneFetchAndElevenPfcpRequests) {
  start();
  establish(10);
  EXPECT_THAT(all<GetGroupSubscription>(), SizeIs(1));
  EXPECT_THAT(all<GetGroupPolicy>(), SizeIs(1));
  EXPECT_THAT(all<services::GetSessionManagementData>(), IsEmpty());
  EXPECT_THAT(all<services::SmContextsUpdated>(), SizeIs(1));
  EXPECT_EQ(pfcp_from_smf, 11);
  const auto transfers = all<TransferToMember>();
  ASSERT_THAT(transfers, SizeIs(10));
  EXPECT_EQ(transfers[0].shared, (SharedState{1, TunnelMode::shared, 1, policy.group_ambr}));
  EXPECT_FALSE(transfers[0].downlink);
  EXPECT_EQ(transfers[9].downlink, gnb1);
  EXPECT_EQ(transfers[9].tag.ipv4, session(10).ipv4);
  EXPECT_EQ(session(10).cn_tunnel, shared().uplink);
  EXPECT_NE(session(10).ipv4, session(1).ipv4);
  EXPECT_THAT(upf->sessions(), SizeIs(1));
  EXPECT_EQ(rate_at_upf(), 10'000'000);

  const auto request = read<pfcp::SessionEstablishmentRequest>(pfcp_sent[0].bytes);
  const auto sharing = get(request, group_pfcp::sharing, arena);
  ASSERT_TRUE(sharing && *sharing);
  EXPECT_EQ((*sharing)->group, group);
  EXPECT_EQ((*sharing)->supi.view(), to_string(supi(1)));

  for (int ue = 1; ue <= 9; ++ue) release(ue);
  flow();
  EXPECT_EQ(route(10).tunnel, gnb1);
  EXPECT_EQ(upf->route(*transfers[0].tag.ipv4).treatment, upf::Treatment::dropped);
  release(10);
  expect_nothing_left();
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::last_member_left);
  EXPECT_THAT(all<EndGroupPolicy>(), SizeIs(1));

  const tshark::Capture capture(pfcp_sent);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(tshark::fields(capture.path(), {"pfcp.enterprise_id", "pfcp.flow_desc"})[0],
              testing::ElementsAre("32473", "permit out ip from any to 10.45.0.2/32"));
}

TEST_F(Fleet, ThePolicyChoosesTheTunnelMode) {
  const auto uplinks = [&] {
    std::set<std::uint32_t> teids;
    for (int ue = 1; ue <= 3; ++ue) teids.insert(session(ue).cn_tunnel.teid);
    return teids.size();
  };
  policy.independently_mobile = true;
  start();
  establish(3, false);
  EXPECT_EQ(shared().state.mode, TunnelMode::hybrid);
  EXPECT_EQ(uplinks(), 1);

  policy.intercepted = true;
  notify_policy();
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::mode_changed);
  EXPECT_EQ(
      read<nas5gs::PduSessionReleaseCommand>(*last<N1N2MessageTransfer>().n1_sm_message).cause,
      SmCause::reactivation_requested);
  establish(3, false);
  EXPECT_EQ(shared().state, (SharedState{2, TunnelMode::dedicated, 1, policy.group_ambr}));
  EXPECT_EQ(uplinks(), 3);
  EXPECT_THAT(upf->sessions(), SizeIs(1));
  command(PrepareSharedSession{group, dnn, slice});
  EXPECT_EQ(last<SharedSessionClosed>().shared_id, 0);
}

TEST_F(Fleet, MembersHopOnToAPreparedSessionThatOutlastsThem) {
  standing_tunnel = gnb1;
  start();
  command(PrepareSharedSession{group, dnn, slice});
  EXPECT_EQ(last<SharedSessionOpened>().shared.mode, TunnelMode::hop_on);
  const auto uplink = upf->sessions().at(0).uplink;
  forget();
  establish(3);
  EXPECT_EQ(pfcp_from_smf, 3);
  EXPECT_THAT(all<services::SmContextsUpdated>(), IsEmpty());
  EXPECT_EQ(session(3).cn_tunnel, uplink);
  for (int ue = 1; ue <= 3; ++ue) release(ue);
  wait(long_enough);
  EXPECT_THAT(shared().members, IsEmpty());
  EXPECT_EQ(counts(*smf).pfcp_sessions, 1);
  command(ReleaseSharedSession{1});
  expect_nothing_left();
}

TEST_F(Fleet, TheSharedUplinkTakesTheMembersPacketsAndNoOthers) {
  start();
  establish(2);
  const auto send_from = [&](const Ipv4Address& source) {
    Wire packet = octets("4500001c 00000000 40110000 00000000 c0000201 04000035 00080000");
    std::ranges::copy(source.octets, packet.begin() + 12);
    const packets::Gtpu message = {.teid = shared().uplink->teid,
                                   .container = packets::SessionContainer{true, 1},
                                   .payload = packet};
    forget();
    tell_upf(user_plane::GtpuReceived{.bytes = *packets::write_gtpu(message, arena)});
    return !all<user_plane::SendPacket>().empty();
  };
  EXPECT_TRUE(send_from(*session(2).ipv4));
  EXPECT_FALSE(send_from(Ipv4Address::of(0x0a2d0063)));

  forget();
  command(ChangeSharedSession{.shared_id = 1, .gated = true});
  EXPECT_THAT(all<ModifySharedSession>(), IsEmpty());
  EXPECT_TRUE(last<SharedSessionEnforced>().gated);
  EXPECT_FALSE(send_from(*session(2).ipv4));
  EXPECT_EQ(route(1).treatment, upf::Treatment::dropped);
}

TEST_F(Fleet, OthersWaitOnlyForTheFirstAtTheirOwnGnb) {
  start();
  for (int ue = 1; ue <= 4; ++ue) create(ue);
  create(5, 2);
  flow();
  EXPECT_THAT(all<TransferToMember>(), SizeIs(2));
  release(4);
  update(1, setup_failure(1));
  EXPECT_EQ(last<TransferToMember>().transfer.supi, supi(2));
  EXPECT_FALSE(smf->session(supi(3), session_id));
  wait(config.patience);
  EXPECT_EQ(last<TransferToMember>().transfer.supi, supi(3));
  EXPECT_THAT(shared().members, SizeIs(3));
}

TEST_F(Fleet, AJoinersGnbMayRefuseOrGiveAnotherTunnel) {
  start();
  establish(3);
  update(2, setup_response(2, gnb2));
  EXPECT_EQ(route(2).tunnel, gnb2);
  EXPECT_THAT(all<upf::EndMarkerSent>(), IsEmpty());
  update(3, setup_failure(3));
  EXPECT_EQ(
      read<nas5gs::PduSessionEstablishmentReject>(*last<N1N2MessageTransfer>().n1_sm_message).cause,
      SmCause::insufficient_resources);
  EXPECT_THAT(shared().members, SizeIs(2));

  // Its UE has gone idle meanwhile, and never answers the paging.
  const services::AttemptingToReachUe paging;
  tamper = answering<TransferToMember>(paging);
  create(4);
  wait(long_enough);
  EXPECT_EQ(route(4).treatment, upf::Treatment::buffered);
}

TEST_F(Fleet, WhoCannotShareGetsAnOrdinarySession) {
  smf_config.data_networks[0].session_types = SmallList<nas5gs::PduSessionType, 5>::of(
      {nas5gs::PduSessionType::ipv4, nas5gs::PduSessionType::ipv6,
       nas5gs::PduSessionType::ethernet});
  denied = {supi(2)};
  start();
  create(1);
  create(2);
  create(11);
  create(3, 1, "95");
  create(4, 1, "92");
  flow();
  EXPECT_THAT(all<services::GetSessionManagementData>(), SizeIs(3));
  EXPECT_THAT(all<N1N2MessageTransfer>(), SizeIs(3));
  ASSERT_THAT(groups::shared_sessions(*smf), SizeIs(2));
  EXPECT_THAT(groups::shared_sessions(*smf)[1].members,
              testing::ElementsAre(testing::Field(&SharingMember::supi, supi(4))));
  EXPECT_EQ(counts(*smf).pfcp_sessions, 5);
  EXPECT_THAT(upf->sessions(), SizeIs(5));
}

TEST_F(Fleet, AUpfThatIsNotNamedGetsNoPrivateCarrier) {
  config.all_upfs = false;
  start();
  establish(2, false);
  EXPECT_THAT(all<TransferToMember>(), IsEmpty());
  EXPECT_THAT(upf->sessions(), SizeIs(2));
  command(PrepareSharedSession{group, dnn, slice});
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::upf_failed);
}

TEST_F(Fleet, WithoutTheGroupsDataSessionsAreOrdinary) {
  const services::Problem unknown = {.status = 404};
  start();
  int ue = 0;
  const auto shares = [&] {
    create(++ue);
    wait(fsm::seconds(20));
    EXPECT_TRUE(smf->session(supi(ue), session_id));
    return !groups::shared_sessions(*smf).empty();
  };
  tamper = answering<GetGroupSubscription>(unavailable);
  EXPECT_FALSE(shares());
  EXPECT_THAT(all<GetGroupSubscription>(), SizeIs(3));
  tamper = answering<GetGroupSubscription>(unknown);
  EXPECT_FALSE(shares());
  command(PrepareSharedSession{group, dnn, slice});
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::no_group_data);
  tamper = answering<GetGroupPolicy>();
  EXPECT_FALSE(shares());
  tamper = answering<GetGroupPolicy>(unknown);
  EXPECT_TRUE(shares());
  EXPECT_EQ(rate_at_upf(), config.default_group_rate);
}

TEST_F(Fleet, ANewMembersFetchWaitsForTheEndOfTheOldSubscription) {
  start();
  establish(1);
  tamper = answering<EndGroupPolicy>(unavailable);
  release(1);
  flow();
  forget();
  create(2);
  create(3);
  create(3);
  flow();
  EXPECT_THAT(all<GetGroupPolicy>(), IsEmpty());
  wait(fsm::seconds(7));
  EXPECT_THAT(all<GetGroupPolicy>(), SizeIs(1));
  EXPECT_EQ(shared().state.shared_id, 2);
}

TEST_F(Fleet, TheHostsPolicyStillDecidesEachSession) {
  smf_config.delegated = {true, true};
  (void)config.trimmed_classes.push_back(meter);
  start();
  establish(1);
  const auto accept =
      read<nas5gs::PduSessionEstablishmentAccept>(*last<TransferToMember>().transfer.n1_sm_message);
  EXPECT_FALSE(accept.s_nssai || accept.pdu_address);

  tamper = [&](const fsm::SendCall& sent, fsm::Response& response) {
    if (const auto* question = sent.request.as<smf::DecideModification>()) {
      response =
          arena.keep(smf::ModificationDecision{.change = {.session_ambr = policy.group_ambr}});
      EXPECT_TRUE(question->proposal.rejection);
    } else if (const auto* asked = sent.request.as<smf::DecideSession>()) {
      smf::SessionDecision decision = asked->proposal;
      decision.qos.session_ambr.uplink *= 2;
      if (asked->supi == supi(3)) decision.rejection = smf::Rejection{};
      response = arena.keep(decision);
    }
  };
  create(2);
  create(3);
  flow();
  EXPECT_THAT(shared().members, SizeIs(1));
  EXPECT_THAT(upf->sessions(), SizeIs(2));
  EXPECT_EQ(counts(*smf).members, 1);

  // A grant that would set one member apart fails where the UPF would be told.
  update(1, update_of(1, UpCnxState::deactivated));
  update(1, from_ue(1, "2e0509c9 79 0006 012041010109"));
  update(1, from_ue(1, "2e0509cc"));
  EXPECT_EQ(last<smf::ModificationFailed>().reason, smf::ModificationFailure::upf_refused);
  EXPECT_EQ(session(1).session_ambr, subscription.session_ambr);
}

TEST_F(Fleet, EachIdleMemberIsPagedForItsOwnPackets) {
  const services::AttemptingToReachUe paging;
  start();
  establish(3);
  for (int ue = 1; ue <= 2; ++ue) update(ue, update_of(ue, UpCnxState::deactivated));
  EXPECT_EQ(route(3).tunnel, gnb1);
  forget();
  tamper = answering<N1N2MessageTransfer>(paging);
  for (const int ue : {1, 2, 1}) tell_upf(upf::DownlinkData{.ue_address = *session(ue).ipv4});
  // The answer to the first report is lost.
  pass_to_smf();
  for_upf.clear();
  wait(fsm::seconds(4));
  ASSERT_THAT(all<N1N2MessageTransfer>(), SizeIs(2));
  EXPECT_EQ(last<N1N2MessageTransfer>().supi, supi(2));

  // Giving one up must not drop what waits for the other.
  const services::N1N2TransferFailed failure = {.sm_context_ref = refs[supi(2)]};
  call(failure);
  flow();
  EXPECT_EQ(upf->sessions()[0].buffered_packets, 3);
  update(1, update_of(1, UpCnxState::activating));
  update(1, setup_response(1, gnb1));
  EXPECT_EQ(route(1).tunnel, gnb1);
  EXPECT_EQ(upf->sessions()[0].buffered_packets, 1);
  tell_upf(upf::DownlinkData{.ue_address = *session(2).ipv4});
  wait(long_enough);
  EXPECT_THAT(all<N1N2MessageTransfer>(), SizeIs(3));
  EXPECT_EQ(upf->sessions()[0].buffered_packets, 0);
}

TEST_F(Fleet, ThePcfChangesAllWithOneCallAndOnePfcpRequest) {
  (void)config.silent_classes.push_back(meter);
  start();
  establish(10);
  forget();
  policy.group_ambr = {20'000'000, 20'000'000};
  EXPECT_NE(reply_to(notify_policy()).as<services::NoContent>(), nullptr);
  ASSERT_THAT(all<fsm::SendCall>(), SizeIs(1));
  const auto request = last<ModifySharedSession>();
  EXPECT_EQ(request.shared, (SharedState{1, TunnelMode::shared, 2, policy.group_ambr}));
  ASSERT_EQ(request.members.size(), 10);
  EXPECT_TRUE(request.members[0].n1_sm_message.empty());
  EXPECT_EQ(pfcp_from_smf, 1);
  EXPECT_EQ(rate_at_upf(), 20'000'000);

  forget();
  const auto answer = update(3, from_ue(3, "2e0509c9 79 0010 002043 010101 0203060001 0303060001"));
  EXPECT_EQ(read<nas5gs::PduSessionModificationReject>(*answer.n1_sm_message).cause,
            SmCause::request_rejected_unspecified);
  command(smf::ModifySession{supi(3), session_id, {.session_ambr = policy.group_ambr}});
  EXPECT_THAT(all<fsm::CommandRefused>(), SizeIs(1));
  EXPECT_THAT(all<fsm::SendCall>(), IsEmpty());
  EXPECT_EQ(pfcp_from_smf, 0);
}

TEST_F(Fleet, AMemberMayHaveRulesOfItsOwn) {
  start();
  establish(2);
  forget();
  update(2, from_ue(2, "2e0509c9 7a 000a 00 0007 21 31 02 3011 0a 01"));
  update(2, from_ue(2, "2e0509cc"));
  EXPECT_EQ(last<smf::SessionModified>().supi, supi(2));
  EXPECT_EQ(smf->qos(supi(2), session_id, arena).rules.size(), 1);
  EXPECT_EQ(pfcp_from_smf, 0);
}

TEST_F(Fleet, TheUdmChangesTheQosAndTheMembers) {
  start();
  establish(3);
  forget();
  subscription = {.session_ambr = {3'000'000, 4'000'000}, .five_qi = 8};
  std::erase(members, supi(3));
  notify_group();
  const auto request = last<ModifySharedSession>();
  ASSERT_EQ(request.members.size(), 2);
  const auto sent = read<nas5gs::PduSessionModificationCommand>(request.members[0].n1_sm_message);
  EXPECT_TRUE(sent.session_ambr && sent.authorized_qos_flow_descriptions);
  EXPECT_EQ(session(2).session_ambr, subscription.session_ambr);
  EXPECT_EQ(last<N1N2MessageTransfer>().supi, supi(3));
  EXPECT_FALSE(update(1, from_ue(1, "2e0500cc")).n1_sm_message);

  // Only the member that has not answered is told again when it next connects.
  forget();
  for (int ue = 1; ue <= 2; ++ue) {
    update(ue, update_of(ue, UpCnxState::activating));
    update(ue, setup_response(ue, gnb1));
  }
  ASSERT_THAT(all<N1N2MessageTransfer>(), SizeIs(1));
  EXPECT_EQ(last<N1N2MessageTransfer>().supi, supi(2));

  forget();
  notify_group(true);
  EXPECT_EQ(pfcp_from_smf, 1);
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::group_deleted);
  expect_nothing_left();
}

TEST_F(Fleet, ACommandHasWhatItsMemberHasMissed) {
  start();
  establish(2);
  subscription.five_qi = 8;
  notify_group();
  update(1, from_ue(1, "2e0500cc"));
  policy.group_ambr = {20'000'000, 20'000'000};
  notify_policy();
  const auto has_flow = [&](const MemberCommand& each) {
    return read<nas5gs::PduSessionModificationCommand>(each.n1_sm_message)
        .authorized_qos_flow_descriptions.has_value();
  };
  EXPECT_FALSE(has_flow(last<ModifySharedSession>().members[0]));
  EXPECT_TRUE(has_flow(last<ModifySharedSession>().members[1]));
}

TEST_F(Fleet, TheNextMemberFetchesAChangeThatTheUdmHasFailedToGive) {
  start();
  establish(2);
  subscription.session_ambr = {3'000'000, 4'000'000};
  tamper = answering<GetGroupSubscription>(unavailable);
  notify_group();
  wait(fsm::seconds(20));
  EXPECT_NE(session(1).session_ambr, subscription.session_ambr);
  tamper = {};
  create(3);
  flow();
  EXPECT_EQ(session(1).session_ambr, subscription.session_ambr);
  EXPECT_THAT(shared().members, SizeIs(3));
}

TEST_F(Fleet, AGroupsPathSwitchIsOnePfcpRequest) {
  start();
  establish(4);
  const auto switch_to = [&](const fsm::TunnelEndpoint& target, std::initializer_list<int> ues) {
    SwitchGroupPaths request = {.group = group};
    for (const int ue : ues) {
      request.members.append(
          arena, {.token = 1000U + static_cast<unsigned>(ue),
                  .request = {.supi = supi(ue), .updates = arena.list({path_switch(ue, target)})}});
    }
    forget();
    return call(request);
  };
  switch_to(gnb2, {1, 2, 3, 9});
  flow();
  EXPECT_EQ(pfcp_from_smf, 1);
  ASSERT_THAT(all<fsm::SendReply>(), SizeIs(1));
  const auto answers = last<GroupPathsSwitched>().members;
  EXPECT_EQ(answers[2].token, 1003);
  EXPECT_EQ(answers[2].response.results[0].n2_sm_info->type, N2SmInfoType::path_switch_req_ack);
  EXPECT_EQ(answers[3].response.results[0].problem, services::ProblemCause::context_not_found);
  EXPECT_EQ(route(3).tunnel, gnb2);
  EXPECT_EQ(route(4).tunnel, gnb1);
  EXPECT_THAT(all<upf::EndMarkerSent>(), IsEmpty());

  switch_to(gnb1, {1, 2, 3});
  send(1, path_switch(1, gnb1), 1001);
  flow();
  EXPECT_THAT(all<GroupPathsSwitched>(), IsEmpty());
  EXPECT_THAT(all<services::SmContextsUpdated>(), SizeIs(4));
  EXPECT_THAT(all<upf::EndMarkerSent>(), SizeIs(1));
  EXPECT_EQ(reply_to(switch_to(gnb2, {1, 1})).as<services::Problem>()->status, 400);
  EXPECT_EQ(counts(*smf).switches, 0);
}

}  // namespace
}  // namespace n1n2::test
