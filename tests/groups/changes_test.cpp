// What changes a group that is being served: a modification, a policy, a handover.
#include <algorithm>
#include <cstdint>
#include <string>
#include <utility>

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <n1n2/ngap.h>
#include <n1n2/sim.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

TEST(Modification, AGnbsNoticeHalvesTheRateUntilItsQosIsFulfilled) {
  Rig rig({.ues = 3});
  rig.serve();
  rig.give(rig.gnb(), gnb::NotifyQos{rig.ue(1), 5, 1, false});
  EXPECT_EQ(rig.count("gNB>AMF PDUSessionResourceNotify"), 1U);
  EXPECT_EQ(rig.count("AMF>gNB PrivateMessage"), 1U);
  EXPECT_EQ(rig.count("SMF>UPF SessionModificationRequest"), 1U);
  EXPECT_THAT(rig.outcome(), HasSubstr(" 5 Mbit/s; 3 active"));
  rig.give(rig.gnb(), gnb::NotifyQos{rig.ue(1), 5, 1, true});
  EXPECT_THAT(rig.outcome(), HasSubstr(" 10 Mbit/s; 3 active"));
}

TEST(Modification, TheUdmSetsTheQosOfOneSharedSession) {
  constexpr services::Ambr own = {3'000'000, 4'000'000};
  for (const bool beforehand : {false, true}) {
    Rig rig({.ues = 3});
    const auto define = [&](groups::SharedId id, services::Ambr ambr) {
      groups::DefineGroup command = definition_of(rig.fleet.groups[0]);
      command.by_shared_id = {{.shared_id = id, .session_ambr = ambr}};
      rig.forget();
      rig.give(rig.bed.udm.node, command);
    };
    const auto members_with_it = [&] {
      return std::ranges::count_if(rig.bed.ues, [&](const auto& member) {
        const auto& smf = rig.run->view().as<smf::Smf>(rig.smf());
        return smf.session(member.config.supi, 5)->session_ambr == own;
      });
    };
    rig.start();
    if (beforehand) define(1, own);
    rig.each(ue::Register{});
    rig.each(rig.session());
    EXPECT_EQ(members_with_it(), beforehand ? 3 : 0);
    define(2, own);
    EXPECT_EQ(members_with_it(), 0);
    define(1, own);
    EXPECT_EQ(rig.count("AMF>gNB PrivateMessage"), 1U);
    EXPECT_EQ(members_with_it(), 3);
    define(1, {});
    EXPECT_EQ(rig.count("UDM CommandRefused"), 1U);
    EXPECT_THAT(rig.outcome(), HasSubstr("shared session 1 has 3"));
  }
}

TEST(Modification, AnIdleMemberGetsItsCommandWhenItConnects) {
  for (const bool pages : {false, true}) {
    Rig rig({.ues = 3});
    rig.fleet.amf.pages_for_commands = pages;
    rig.serve();
    rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(2)});
    groups::SetGroupPolicy command = rig.rate(20);
    command.policy.session_ambr = services::Ambr{3'000'000, 3'000'000};
    rig.give(rig.fleet.pcf, command);
    EXPECT_EQ(rig.count("AMF>gNB PrivateMessage"), 1U);
    EXPECT_EQ(rig.count("AMF>gNB Paging"), pages ? 1U : 0U);
    EXPECT_EQ(rig.count("UE1 SessionModified"), 1U);
    EXPECT_EQ(rig.count("UE3 SessionModified"), pages ? 1U : 0U);
    rig.give(rig.ue(2), ue::RequestService{});
    EXPECT_EQ(rig.count("UE3 SessionModified"), 1U);
    rig.give(rig.ue(2), ue::SendData{.sessions = {5}});
    EXPECT_THAT(rig.outcome(), HasSubstr("20 Mbit/s; 3 active"));
    EXPECT_EQ(teids_in(rig.run->flow()), 2U);
  }
}

TEST(Modification, APolicyThatIsSetAfterTheFirstSessionTakesEffect) {
  Rig rig({.ues = 2});
  rig.start();
  sim::FleetGroup group = std::exchange(rig.fleet.groups[0], {"0000000b-001-01-01"});
  rig.give(rig.bed.udm.node, groups::DeleteGroup{group.id});
  group.id = rig.id();
  rig.give(rig.bed.udm.node, definition_of(group));
  rig.each(ue::Register{});
  rig.each(rig.session());
  EXPECT_THAT(rig.outcome(), HasSubstr("1000 Mbit/s; 2 active"));
  rig.give(rig.fleet.pcf, rig.rate(20));
  EXPECT_EQ(rig.count("PCF>AMF GroupPolicyChanged"), 1U);
  EXPECT_THAT(rig.outcome(), HasSubstr(" 20 Mbit/s; 2 active"));
}

TEST(Modification, TheSmfsOwnRateOutlastsASessionToAnotherDataNetwork) {
  Rig rig({.ues = 1});
  smf::DataNetwork other = rig.bed.smfs[0].config.data_networks[0];
  other.dnn = *Dnn::parse("meters");
  other.first_address = *Ipv4Address::parse("10.200.0.1");
  ASSERT_TRUE(rig.bed.smfs[0].config.data_networks.push_back(other));
  rig.serve();
  rig.give(rig.smf(), groups::ChangeSharedSession{1, rig.rate(20).policy.group_ambr});
  rig.give(rig.smf(), groups::PrepareSharedSession{rig.id(), other.dnn, {.sst = 100}});
  EXPECT_EQ(rig.count("SMF>UDM GetGroupSubscription"), 1U);
  EXPECT_THAT(rig.outcome(), HasSubstr("shared session 1 has 1, shared, 20 Mbit/s"));
}

TEST(Modification, FallsBackWhenTheGnbLacksTheCarriers) {
  Rig rig({.ues = 2});
  rig.fleet.gnbs.clear();
  rig.fleet.smf.silent_classes = {sim::Fleet::device_class};
  rig.serve();
  rig.give(rig.fleet.pcf, rig.rate(20));
  EXPECT_EQ(rig.count("AMF>gNB PrivateMessage"), 3U);
  EXPECT_EQ(rig.count("AMF GroupRequestAbandoned"), 1U);
  EXPECT_EQ(rig.count("gNB>AMF PDUSessionResourceModifyResponse"), 2U);
  EXPECT_THAT(rig.outcome(), HasSubstr("20 Mbit/s; 2 active"));
}

TEST(Policy, ANewUeAmbrReachesRegisteredMembers) {
  Rig rig({.ues = 4}, {.outsiders = 1});
  rig.bed.subscribers[0].ue_ambr = 1000;
  rig.bed.subscribers[1].ue_ambr = 2000;
  rig.serve();
  rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(2)});
  groups::SetGroupPolicy command = {rig.id(), rig.fleet.policy};
  command.policy.ue_ambr = services::Ambr{5000, 7000};
  rig.give(rig.fleet.pcf, command);
  rig.give(rig.fleet.pcf, command);
  EXPECT_THAT(rig.ue_ambrs(), ElementsAre(7000, 7000));
  EXPECT_EQ(rig.count("AMF>UDM") + rig.count("Paging") + rig.count("Unclaimed"), 0U);

  rig.forget();
  rig.give(rig.ue(2), ue::SendData{.sessions = {5}});
  const auto flow = rig.run->flow().subspan(rig.seen);
  const auto setup = std::ranges::find_if(flow, [](const sim::Entry& entry) {
    return entry.text.starts_with("InitialContextSetupRequest");
  });
  ASSERT_NE(setup, flow.end());
  HeapArena arena;
  const auto pdu = decode<ngap::Pdu>(setup->as<fsm::BytesReceived>()->bytes, arena);
  EXPECT_EQ(pdu->as<ngap::InitialContextSetupRequest>()
                ->ue_aggregate_maximum_bit_rate->ue_aggregate_maximum_bit_rate_dl,
            7000U);

  // Each gets its own back: the first as it is removed, and the others as the policy drops it.
  sim::FleetGroup fewer = rig.fleet.groups[0];
  fewer.members.erase(fewer.members.begin());
  rig.give(rig.bed.udm.node, definition_of(fewer));
  rig.give(rig.fleet.pcf, rig.rate(10));
  EXPECT_THAT(rig.ue_ambrs(), ElementsAre(1000, 2000, 2'000'000'000));
}

TEST(Policy, AUeAmbrThatCrossesAHandoverReachesTheTarget) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.serve();
  rig.delay(rig.gnb(1), rig.gnb(), fsm::milliseconds(500));
  groups::SetGroupPolicy command = {rig.id(), rig.fleet.policy};
  command.policy.ue_ambr = services::Ambr{5000, 7000};
  rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  rig.give(rig.fleet.pcf, command);
  EXPECT_EQ(rig.count("gNB1>AMF UEContextModificationFailure"), 2U);
  EXPECT_EQ(rig.count("gNB2>AMF UEContextModificationResponse"), 2U);
  EXPECT_THAT(rig.ue_ambrs(), testing::Each(7000));
}

TEST(Policy, BarsATrackingAreaAtEachGnbThatTheGroupComesTo) {
  Rig rig({.ues = 3, .gnbs = 3});
  for (auto& [node, config] : rig.bed.gnbs) {
    for (gnb::Neighbour& neighbour : config.neighbours) {
      if (neighbour.peer == rig.gnb(2)) neighbour.tai.tac = 77;
    }
  }
  rig.serve();
  groups::SetGroupPolicy command = {rig.id(), rig.fleet.policy};
  command.policy.mobility = {.barred_tacs = {77}, .rfsp_index = 256};
  command.policy.charging = {.member_rating_group = 3, .group_rating_group = 4};
  rig.give(rig.fleet.pcf, command);
  EXPECT_EQ(rig.count("AMF>gNB1 UEContextModificationRequest"), 1U);
  EXPECT_EQ(groups::policy_of(rig.run->view().as<amf::Amf>(rig.amf()), rig.id())->charging,
            command.policy.charging);
  for (const std::size_t cell : {0, 1}) {
    EXPECT_EQ(rig.events<groups::GroupDescribed>().at(0)->mobility, command.policy.mobility);
    rig.forget();
    rig.give(rig.gnb(cell), groups::HandOverGroup{rig.id(), rig.gnb(2)});
    rig.give(rig.gnb(cell), gnb::HandOver{rig.ue(0), rig.gnb(2), gnb::HandoverRoute::n2});
    EXPECT_EQ(rig.count("CommandRefused"), 2U);
    rig.give(rig.gnb(cell), groups::HandOverGroup{rig.id(), rig.gnb(1 - cell)});
  }
  rig.give(rig.fleet.pcf, rig.rate(10));
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(2)});
  EXPECT_THAT(rig.outcome(), HasSubstr("3 active at gNB3"));
  rig.forget();
  command.policy.mobility.barred_tacs = {1U << 24};
  rig.give(rig.fleet.pcf, command);
  EXPECT_EQ(rig.count("PCF CommandRefused"), 1U);
}

TEST(Handover, TheXnCallIsRepeatedTwiceAndThenEachMemberAsksAlone) {
  for (const unsigned lost : {1U, 2U, 3U}) {
    for (const bool is_answer : {false, true}) {
      SCOPED_TRACE(testing::Message() << lost << (is_answer ? " answers" : " calls") << " lost");
      Rig rig({.ues = 3, .gnbs = 2});
      rig.serve();
      const NodeId from = rig.gnb(is_answer ? 1 : 0);
      const NodeId to = rig.gnb(is_answer ? 0 : 1);
      rig.set_copies(from, to, 0);
      rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
      rig.run->advance(fsm::seconds(2) * lost - fsm::milliseconds(100));
      rig.set_copies(from, to, 1);
      rig.run->advance(fsm::milliseconds(50));
      EXPECT_EQ(rig.count("gNB2>AMF"), 0U);
      rig.run->advance(fsm::seconds(1));
      EXPECT_THAT(rig.outcome(), HasSubstr("3 active at gNB2"));
      if (is_answer) {
        EXPECT_EQ(rig.count("gNB1>gNB2 GroupHandoverRequest"), std::min(lost + 1, 3U));
      }
      EXPECT_EQ(rig.count("gNB1>gNB2 HandoverRequest"), lost == 3 ? 3U : 0U);
      EXPECT_EQ(rig.count("gNB1 GroupRequestAbandoned"), lost == 3 ? 1U : 0U);
      // The target has admitted each once.
      EXPECT_EQ(rig.count("gNB2 TunnelOpened"), 3U);
    }
  }
}

TEST(Handover, MembersStayIfTheNeighbourNeverAnswers) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.serve();
  rig.set_copies(rig.gnb(), rig.gnb(1), 0);
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB1 HandoverEnded"), 2U);
  EXPECT_THAT(rig.outcome(), HasSubstr("2 active at gNB1"));
}

TEST(Handover, ARefusedCallIsNotRepeatedAndACancelledMemberIsLeftOut) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.fleet.gnbs[rig.gnb(1)].neighbours = {};
  rig.serve();
  rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  rig.run->command(rig.gnb(), gnb::CancelHandover{rig.ue(0)});
  rig.run->advance(fsm::seconds(1));
  const fsm::Token token = rig.events<fsm::CallReceived>().at(0)->token;
  const services::Problem refusal = {.status = 400};
  rig.give(rig.gnb(), fsm::ReplyReceived{rig.gnb(1), token, refusal});
  EXPECT_EQ(rig.count("gNB1>gNB2 GroupHandoverRequest"), 1U);
  EXPECT_THAT(rig.outcome(), HasSubstr("1 active at gNB1; 1 active at gNB2"));
}

TEST(Handover, AMemberThatIsNotAdmittedStaysWithItsTunnel) {
  Rig rig({.ues = 3, .gnbs = 2});
  rig.bed.gnbs[1].config.max_ues = 2;
  rig.serve();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_THAT(rig.outcome(), HasSubstr("1 active at gNB1; 2 active at gNB2"));
  EXPECT_EQ(rig.count("SMF>UPF"), 1U);
}

TEST(Handover, OneSwitchCoversSharedAndUnsharedSessions) {
  Rig rig({.ues = 2, .gnbs = 2, .smfs = 2});
  rig.fleet.amf.smfs = {.some = {rig.smf()}};
  rig.serve();
  rig.each(ue::EstablishSession{.id = 6, .dnn = *Dnn::parse("ims")});
  rig.forget();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB2>AMF"), 1U);
  EXPECT_EQ(rig.count("AMF>SMF1"), 1U);
  EXPECT_EQ(rig.count("AMF>SMF2 UpdateSmContexts"), 2U);
  EXPECT_THAT(rig.outcome(), HasSubstr("4 active at gNB2"));
}

TEST(Handover, ALateMemberSwitchesByItself) {
  Rig rig({.ues = 3, .gnbs = 2});
  rig.serve();
  rig.delay(rig.ue(2), rig.gnb(1), fsm::milliseconds(200));
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB2>AMF PrivateMessage"), 1U);
  EXPECT_EQ(rig.count("gNB2>AMF PathSwitchRequest"), 1U);
  EXPECT_THAT(rig.outcome(), HasSubstr("3 active at gNB2"));
}

TEST(Handover, ALostAnswerIsGivenAgainAndNothingOvertakesIt) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.serve();
  rig.set_copies(rig.amf(), rig.gnb(1), 0);
  rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  rig.run->advance(fsm::seconds(1));
  rig.set_copies(rig.amf(), rig.gnb(1), 1);
  rig.give(rig.smf(), smf::ReleaseSession{.supi = rig.bed.ues[0].config.supi, .pdu_session_id = 5});
  EXPECT_EQ(rig.count("gNB2>AMF PrivateMessage"), 2U);
  EXPECT_EQ(rig.count("SwitchGroupPaths"), 1U);
  EXPECT_EQ(rig.count("AMF>gNB2 PDUSessionResourceReleaseCommand"), 1U);
  EXPECT_EQ(rig.count("ErrorIndication"), 0U);
  EXPECT_THAT(rig.outcome(), HasSubstr("has 1, shared, 10 Mbit/s; 1 active at gNB2"));
}

TEST(Handover, FallsBackWhenTheAmfTakesNoGroupRequest) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.fleet.amf.gnbs = {.some = {*rig.bed.network.find_link(rig.gnb(), rig.amf())}};
  rig.serve();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB2>AMF PrivateMessage"), 3U);
  EXPECT_EQ(rig.count("gNB2>AMF PathSwitchRequest"), 2U);
  EXPECT_THAT(rig.outcome(), HasSubstr("2 active at gNB2"));
}

TEST(Handover, ANeighbourWithoutTheCarriersGetsEachMemberAlone) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.fleet.gnbs[rig.gnb()].neighbours = {};
  rig.serve();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB1>gNB2 HandoverRequest"), 2U);
  EXPECT_EQ(rig.count("PathSwitchRequestAcknowledge"), 2U);
  EXPECT_THAT(rig.outcome(), HasSubstr("2 active at gNB2"));
}

TEST(Handover, ThroughTheCoreKeepsTheSharedTunnel) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.serve();
  for (const auto& member : rig.bed.ues)
    rig.give(rig.gnb(), gnb::HandOver{member.node, rig.gnb(1), gnb::HandoverRoute::n2});
  EXPECT_THAT(rig.outcome(), HasSubstr("2 active at gNB2"));
  EXPECT_EQ(teids_in(rig.run->flow().subspan(rig.seen)), 2U);
}

}  // namespace
}  // namespace n1n2::test
