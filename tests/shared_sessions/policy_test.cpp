// What the SMF makes of a group's policy: addresses, what tunnels do with packets, and rates.
#include <n1n2/groups/pfcp.h>

#include "fleet.h"

namespace n1n2::test {
namespace {

using namespace groups;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

constexpr const char* ipv6 = "92";

class OneAddress : public Fleet {
 protected:
  OneAddress() {
    smf_config.data_networks[0].session_types = {nas5gs::PduSessionType::ipv4,
                                                 nas5gs::PduSessionType::ipv6};
    policy.sharing.shares_address = true;
  }

  std::vector<std::uint32_t> reported_labels() const {
    std::vector<std::uint32_t> labels;
    for (const MemberAddress& each : last<ReportAddresses>().members)
      labels.push_back(each.tag.flow_label);
    return labels;
  }
};

TEST_F(OneAddress, MembersHaveOnePrefixAndALabelEach) {
  start();
  establish(3, true, ipv6);
  const Opt<Ipv6Address> prefix = session(1).ipv6_prefix;
  ASSERT_TRUE(prefix);
  EXPECT_EQ(session(3).ipv6_prefix, prefix);
  EXPECT_EQ(smf->counts().prefixes, 1);
  EXPECT_EQ(last<TransferToMember>().tag.flow_label, 3);
  EXPECT_THAT(reported_labels(), ElementsAre(1, 2, 3));
  const tshark::Capture capture(pfcp_sent);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(tshark::fields(capture.path(), {"pfcp.flow_label"})[0],
              ElementsAre("0x000001,0x000001"));

  // The first member's leaving frees neither the prefix nor, as yet, its label.
  release(1);
  flow();
  EXPECT_EQ(smf->counts().prefixes, 1);
  EXPECT_THAT(reported_labels(), ElementsAre(2, 3));
  create(4, 1, ipv6);
  flow();
  EXPECT_EQ(session(4).ipv6_prefix, prefix);
  EXPECT_THAT(reported_labels(), ElementsAre(2, 3, 4));
  for (const int ue : {2, 3, 4}) release(ue);
  expect_nothing_left();
}

TEST_F(OneAddress, IsIndependentOfTheTunnelsAndTheUpfs) {
  policy.intercepted = true;
  config.intermediate_upfs = {{.anchor = n4, .link = n4_intermediate}};
  start();
  establish(2, false, ipv6);
  EXPECT_EQ(shared().state.mode, TunnelMode::dedicated);
  EXPECT_EQ(session(1).ipv6_prefix, session(2).ipv6_prefix);
  EXPECT_THAT(reported_labels(), ElementsAre(1, 2));
  const upf::Restart restart;
  to_upf(restart);
  expect_nothing_left();
}

TEST_F(OneAddress, Ipv4MembersKeepTheirOwn) {
  start();
  establish(2);
  EXPECT_THAT(reported_labels(), ElementsAre(0, 0));
  EXPECT_NE(session(1).ipv4, session(2).ipv4);
  EXPECT_EQ(last<ReportAddresses>().members[1].tag.ipv4, session(2).ipv4);
}

TEST_F(Fleet, ThePcfHearsOfAddressesOnceItWantsTo) {
  start();
  establish(2);
  EXPECT_THAT(all<ReportAddresses>(), IsEmpty());
  tamper = answering<ReportAddresses>();
  policy.sharing.wants_addresses = true;
  notify_policy();
  wait(fsm::minutes(1));
  const auto reports = all<ReportAddresses>();
  ASSERT_THAT(reports, SizeIs(3));
  EXPECT_LT(reports[0].sequence, reports[2].sequence);
  EXPECT_THAT(reports[2].members, SizeIs(2));
  EXPECT_EQ(route(2).tunnel, gnb1);
}

TEST_F(Fleet, ThePolicySaysWhatTunnelsDoWithPackets) {
  const auto told = [&](bool shares_downlink) {
    forget();
    establish(1, shares_downlink);
    const SharedState to_gnb = last<TransferToMember>().shared;
    const auto request = read<pfcp::SessionModificationRequest>([&] {
      forget();
      create(2, 2);
      flow();
      return pfcp_sent.at(0).bytes;
    }());
    const group_pfcp::Sharing& to_upf = **get(request, group_pfcp::sharing, arena);
    const std::vector flags = {to_gnb.aggregates, to_gnb.tags, to_gnb.locates_in_band};
    EXPECT_THAT(flags, ElementsAre(to_upf.aggregates, to_upf.tags, to_upf.locates_in_band));
    EXPECT_EQ(last<TransferToMember>().tag.number, to_upf.pdr_id);
    return flags;
  };
  const auto change = [&] {
    notify_policy();
    EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::mode_changed);
    wait(fsm::minutes(2));
  };
  config.pcf = pcf;
  start();
  EXPECT_THAT(told(true), ElementsAre(false, false, false));
  policy.sharing = {.aggregates_packets = true, .locates_in_band = true};
  change();
  EXPECT_THAT(told(true), ElementsAre(true, false, false));
  policy.sharing = {.treats_members_apart = true};
  change();
  EXPECT_THAT(told(true), ElementsAre(false, true, false));
  policy.sharing = {.locates_in_band = true};
  change();
  command(PrepareSharedSession{group, dnn, slice});
  EXPECT_THAT(told(true), ElementsAre(false, true, true));
  policy.sharing = {true, true, true};
  policy.intercepted = true;
  change();
  EXPECT_THAT(told(false), ElementsAre(false, false, false));
}

TEST_F(Fleet, AGnbsNoticeLowersTheRateUntilEachMembersQosIsFulfilled) {
  start();
  establish(3);
  forget();
  for (const int ue : {1, 1, 2}) update(ue, qos_notice(ue, false));
  EXPECT_THAT(all<ModifySharedSession>(), SizeIs(1));
  EXPECT_THAT(all<fsm::Unclaimed>(), IsEmpty());
  EXPECT_EQ(pfcp_from_smf, 1);
  EXPECT_EQ(rate_at_upf(), 5'000'000);

  policy.group_ambr.downlink = 30'000'000;
  notify_policy();
  update(1, qos_notice(1, true));
  EXPECT_EQ(rate_at_upf(), 15'000'000);
  update(2, qos_notice(2, true));
  EXPECT_EQ(last<ModifySharedSession>().shared.group_ambr, policy.group_ambr);
  EXPECT_EQ(rate_at_upf(), 30'000'000);
}

TEST_F(Fleet, ANoticeEndsWhenItsMemberLeavesTheGnb) {
  start();
  establish(3);
  for (const int ue : {1, 2, 3}) update(ue, qos_notice(ue, false));
  update(1, path_switch(1, gnb2));
  update(2, update_of(2, UpCnxState::deactivated));
  EXPECT_EQ(rate_at_upf(), 5'000'000);
  release(3);
  flow();
  EXPECT_EQ(rate_at_upf(), 10'000'000);
}

TEST_F(Fleet, ANoticeCanBeLeftToTheHost) {
  config.congested_percent = 100;
  start();
  establish(1);
  update(1, qos_notice(1, false));
  EXPECT_THAT(all<fsm::Unclaimed>(), SizeIs(1));
  EXPECT_THAT(all<ModifySharedSession>(), IsEmpty());
}

TEST_F(Fleet, ThePcfSetsARateBySharedId) {
  start();
  establish(1);
  policy.sharing.rates = {{2, {1000, 1000}}};
  notify_policy();
  EXPECT_EQ(rate_at_upf(), 10'000'000);
  policy.sharing.rates = {{1, {1000, 2000}}};
  notify_policy();
  EXPECT_EQ(rate_at_upf(), 2000);
  policy.sharing.rates = {{1, {}}};
  EXPECT_EQ(reply_to(notify_policy()).as<services::Problem>()->status, 400);
}

TEST_F(Fleet, AWrongIntermediateUpfOrPercentageIsRefused) {
  start();
  SmfConfig twice = {.all_upfs = true, .intermediate_upfs = {{1, 2}}};
  (void)twice.intermediate_upfs.push_back({1, 3});
  for (const SmfConfig& wrong :
       {twice, SmfConfig{.all_upfs = true, .intermediate_upfs = {{1, 1}}},
        SmfConfig{.upfs = {1}, .intermediate_upfs = {{1, 2}}}, SmfConfig{.congested_percent = 0}}) {
    const Status attached = attach(*smf, wrong);
    ASSERT_FALSE(attached);
    EXPECT_NE(attached.error().code(), ErrorCode::invalid_state);
  }
}

}  // namespace
}  // namespace n1n2::test
