// Peers that fail, limits, bad input, and all of that by chance.
#include <random>

#include "fleet.h"

namespace n1n2::test {
namespace {

using namespace groups;
using services::N1N2MessageTransfer;
using testing::IsEmpty;
using testing::SizeIs;

const services::Problem unavailable = {.status = 503};

TEST_F(Fleet, AChangeThatTheUpfRefusesIsUndone) {
  start();
  establish(2);
  tell_upf(upf::FailNext{});
  policy.group_ambr.downlink = 20'000'000;
  EXPECT_NE(reply_to(notify_policy()).as<services::Problem>(), nullptr);
  EXPECT_EQ(last<ModifySharedSession>().shared,
            (SharedState{1, TunnelMode::shared, 3, {10'000'000, 10'000'000}}));
  EXPECT_FALSE(last<SharedSessionEnforced>().complete);
  EXPECT_EQ(rate_at_upf(), 10'000'000);

  tell_upf(upf::FailNext{.silent = true});
  const fsm::Token token = notify_policy();
  expect_nothing_left();
  EXPECT_NE(reply_to(token).as<services::Problem>(), nullptr);
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::upf_failed);
}

TEST_F(Fleet, MembersOfAnAmfThatFailsAreModifiedOneByOne) {
  const services::Problem unknown_call = {.status = 501};
  start();
  establish(2);
  forget();
  tamper = answering<ModifySharedSession>(unavailable);
  policy.session_ambr = services::Ambr{5'000'000, 5'000'000};
  const fsm::Token token = notify_policy();
  wait(fsm::seconds(13));
  EXPECT_THAT(all<ModifySharedSession>(), SizeIs(3));
  EXPECT_THAT(all<N1N2MessageTransfer>(), SizeIs(2));
  EXPECT_NE(reply_to(token).as<services::Problem>(), nullptr);

  tamper = answering<ModifySharedSession>(unknown_call);
  EXPECT_NE(reply_to(notify_policy()).as<services::NoContent>(), nullptr);
  EXPECT_THAT(all<ModifySharedSession>(), SizeIs(4));

  tamper = answering<ModifySharedSession>();
  command(ChangeSharedSession{.shared_id = 1, .group_ambr = services::Ambr{1000, 1000}});
  command(ReleaseSharedSession{1});
  expect_nothing_left();
}

TEST_F(Fleet, AFailureAtTheUpfCostsOnlyTheMemberThatAsked) {
  start();
  for (const bool silent : {false, true}) {
    tell_upf(upf::FailNext{.silent = silent});
    create(1);
    create(2);
    wait(fsm::seconds(13));
    EXPECT_EQ(last<smf::SessionRejected>().supi, supi(1));
    update(2, setup_response(2, gnb1));

    tell_upf(upf::FailNext{.silent = silent});
    create(3);
    wait(fsm::seconds(13));
    EXPECT_EQ(last<smf::SessionRejected>().supi, supi(3));

    create(4);
    flow();
    tell_upf(upf::FailNext{.silent = silent});
    send(4, path_switch(4, gnb2));
    wait(fsm::seconds(13));
    EXPECT_EQ(route(4).treatment, upf::Treatment::buffered);

    tell_upf(upf::FailNext{.silent = silent});
    release(4);
    wait(fsm::seconds(13));
    EXPECT_THAT(shared().members, SizeIs(1));
    EXPECT_EQ(route(2).tunnel, gnb1);
    tell_upf(upf::FailNext{.silent = silent});
    release(2);
    expect_nothing_left();
  }
}

TEST_F(Fleet, RulesThatTheUpfHasTakenWithoutAnsweringAreRemoved) {
  start();
  establish(1);
  create(2);
  const Ipv4Address address = Ipv4Address::of(0x0a2d0003);
  for (int copies = 0; copies < 4; ++copies) {
    pass_to_upf();
    for_smf.clear();
    tick();
  }
  EXPECT_EQ(upf->route(address).tunnel, gnb1);
  flow();
  EXPECT_EQ(upf->route(address).treatment, upf::Treatment::dropped);
  EXPECT_THAT(shared().members, SizeIs(1));
}

TEST_F(Fleet, ASessionWhoseRulesCannotBeMendedEndsForAll) {
  start();
  establish(3);
  release(1);
  for (int copies = 0; copies < 16; ++copies) {
    for_upf.clear();
    tick();
  }
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::upf_failed);
  EXPECT_THAT(smf->sessions(), IsEmpty());
}

TEST_F(Fleet, ARestartOfTheUpfEndsItWithoutAWordThere) {
  start();
  establish(2);
  create(3);
  for_upf.clear();
  tell_upf(upf::Restart{});
  flow();
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::upf_failed);
  EXPECT_EQ(last<smf::SessionRejected>().supi, supi(3));
  expect_nothing_left();
}

TEST_F(Fleet, ASharedSessionHolds256Members) {
  reloads = false;
  members.clear();
  for (int ue = 1; ue <= 256; ++ue) members.push_back(supi(ue));
  start();
  establish(256);
  EXPECT_THAT(upf->sessions(), SizeIs(1));
  policy.session_ambr = services::Ambr{5'000'000, 5'000'000};
  EXPECT_NE(reply_to(notify_policy()).as<services::NoContent>(), nullptr);
}

TEST_F(Fleet, BadSettingsCommandsAndNoticesAreRefused) {
  start();
  EXPECT_EQ(attach(*smf, {}).error().code(), ErrorCode::invalid_state);
  for (const SmfConfig& bad :
       {SmfConfig{.carriers = {.pfcp_ie = 100}}, SmfConfig{.carriers = {.enterprise = 10415}},
        SmfConfig{.default_group_rate = 0}, SmfConfig{.patience = {}}}) {
    EXPECT_EQ(attach(*smf, bad).error().code(), ErrorCode::invalid_argument);
  }
  EXPECT_EQ(reply_to(notify_policy()).as<services::Problem>()->status, 404);
  establish(1);
  command(PrepareSharedSession{{}, dnn, slice});
  command(PrepareSharedSession{group, *Dnn::parse("other"), slice});
  command(PrepareSharedSession{group, dnn, slice, nas5gs::PduSessionType::ethernet});
  command(ChangeSharedSession{.shared_id = 2, .gated = true});
  command(ChangeSharedSession{.shared_id = 1, .group_ambr = services::Ambr{}});
  command(ReleaseSharedSession{2});
  EXPECT_THAT(all<fsm::CommandRefused>(), SizeIs(6));
  policy.group_ambr = {};
  EXPECT_EQ(reply_to(notify_policy()).as<services::Problem>()->status, 400);
}

class Chance : public Fleet, public testing::WithParamInterface<unsigned> {
 protected:
  void act(unsigned kind, int ue, const fsm::TunnelEndpoint& tunnel) {
    const GroupChanged changed = {group, group_version + 1};
    GroupPolicyChanged notice = {group, policy};
    switch (kind) {
      case 0:
      case 1: return create(ue, tunnel.teid);
      case 2: return release(ue);
      case 3:
      case 4: return void(send(ue, setup_response(ue, tunnel)));
      case 5: return void(send(ue, path_switch(ue, tunnel)));
      case 6: return void(send(ue, update_of(ue, UpCnxState::deactivated)));
      case 7: return tell_upf(upf::FailNext{.silent = ue == 1});
      case 8: return tell_upf(upf::DownlinkData{Ipv4Address::of(0x0a2d0001 + tunnel.teid % 4)});
      case 9:
        ++notice.policy.version;
        notice.policy.group_ambr.downlink += 1'000'000;
        policy = notice.policy;
        return void(call(notice, pcf));
      case 10:
        ++group_version;
        subscription.session_ambr.uplink += 1'000'000;
        return void(call(changed, udm));
      case 11: return tick();
      case 12: return open_calls.clear();
      default:
        if (kind % 3 == 0 && !for_upf.empty()) pass_to_upf();
        if (kind % 3 == 1 && !for_smf.empty()) pass_to_smf();
        if (kind % 3 == 2 && !open_calls.empty()) answer_call();
    }
  }
};

TEST_P(Chance, WhateverHappensTheUpfAgreesAndTheLastToLeaveFreesAll) {
  // --gtest_random_seed=N gives other runs.
  std::mt19937 dice(GetParam() + 100 * static_cast<unsigned>(GTEST_FLAG_GET(random_seed)));
  policy.independently_mobile = GetParam() % 3 == 1;
  policy.intercepted = GetParam() % 3 == 2;
  start();
  for (int step = 0; step < 300 && !HasFailure(); ++step) {
    const auto kind = static_cast<unsigned>(dice() % 46);
    const auto ue = static_cast<int>(1 + dice() % 3);
    act(kind, ue, dice() % 2 == 0 ? gnb1 : gnb2);
  }
  wait(fsm::minutes(10));
  for (const smf::SessionView& each : smf->sessions())
    EXPECT_EQ(upf->route(*each.ipv4).tunnel, each.an_tunnel);
  for (const SharedSessionView& each : groups::shared_sessions(*smf)) {
    EXPECT_FALSE(each.busy);
    for (const upf::SessionView& at_upf : upf->sessions()) {
      if (at_upf.seid != each.up_seid) continue;
      EXPECT_EQ(at_upf.aggregate_rate->downlink, each.state.group_ambr.downlink);
    }
  }
  for (const smf::SessionView& each : smf->sessions())
    command(smf::ReleaseSession{each.supi, session_id});
  wait(fsm::minutes(10));
  EXPECT_EQ(counts(*smf).groups, 0);
  EXPECT_EQ(smf->counts(), smf::Counts());
}

INSTANTIATE_TEST_SUITE_P(Seeds, Chance, testing::Range(0U, 9U));

}  // namespace
}  // namespace n1n2::test
