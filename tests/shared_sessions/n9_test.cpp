// Shared sessions behind an intermediate UPF.
#include <set>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/packets.h>

#include "fleet.h"

namespace n1n2::test {
namespace {

using namespace groups;
using testing::IsEmpty;
using testing::SizeIs;

class Chain : public Fleet, public testing::WithParamInterface<TunnelMode> {
 protected:
  Chain() {
    smf_config.data_networks[0].upf = n4;
    config.pcf = pcf;
    config.intermediate_upfs = {{.anchor = n4, .link = n4_intermediate}};
    policy.independently_mobile = GetParam() == TunnelMode::hybrid;
    policy.intercepted = GetParam() == TunnelMode::dedicated;
  }

  static bool shares_downlink() {
    return GetParam() == TunnelMode::shared || GetParam() == TunnelMode::hop_on;
  }

  void serve(int count) {
    if (GetParam() == TunnelMode::hop_on) {
      standing_tunnel = gnb1;
      command(PrepareSharedSession{group, dnn, slice});
    }
    establish(count, shares_downlink());
  }

  /// What a UPF sends into a tunnel for this input.
  template <class Input>
  Bytes relayed(bool by_anchor, const Input& input) {
    forget();
    by_anchor ? to_upf(input) : to_intermediate(input);
    return arena.copy(last<user_plane::SendGtpu>().bytes);
  }

  Bytes packet(int ue, bool uplink) {
    const TransportAddress server = {.ipv4 = *Ipv4Address::parse("203.0.113.1")};
    const TransportAddress own = {.ipv4 = session(ue).ipv4};
    return *packets::write_udp({uplink ? own : server, uplink ? server : own, packets::udp, 1, 2},
                               octets("c0ffee"), arena);
  }

  /// Each takes a packet all the way, and returns its TEID on N9.
  std::uint32_t send_up(int ue) {
    const Bytes sent = packet(ue, true);
    const packets::Gtpu n3 = {.teid = session(ue).cn_tunnel.teid,
                              .container = packets::SessionContainer{true, 1},
                              .payload = sent};
    const Bytes n9 = relayed(false, user_plane::GtpuReceived{*packets::write_gtpu(n3, arena)});
    EXPECT_EQ(last<user_plane::SendGtpu>().to.ipv4, upf::Config().n3_address);
    tell_upf(user_plane::GtpuReceived{n9});
    EXPECT_TRUE(std::ranges::equal(last<user_plane::SendPacket>().packet, sent));
    return packets::read_gtpu(n9)->teid;
  }
  std::uint32_t send_down(int ue) {
    const Bytes sent = packet(ue, false);
    const Bytes n9 = relayed(true, user_plane::PacketReceived{sent});
    EXPECT_EQ(last<user_plane::SendGtpu>().to.ipv4, intermediate_config.n3_address);
    const auto n3 = packets::read_gtpu(relayed(false, user_plane::GtpuReceived{n9}));
    EXPECT_EQ(n3->teid, session(ue).an_tunnel->teid);
    EXPECT_TRUE(std::ranges::equal(n3->payload, sent));
    return packets::read_gtpu(n9)->teid;
  }

  /// Delivers one PFCP request and its response, or else a call's answer. False if all is at rest.
  bool advance() {
    if (!for_intermediate.empty()) {
      pass_to_intermediate();
    } else if (!for_upf.empty()) {
      pass_to_upf();
    } else if (!open_calls.empty()) {
      answer_call();
    } else {
      return false;
    }
    while (!from_intermediate.empty()) pass_from_intermediate();
    while (!for_smf.empty()) pass_to_smf();
    return true;
  }

  /// Gives a UPF `fault` before each step in turn of a shared session's whole life. The members
  /// that are left must have their way through both UPFs, and in the end nothing may stay.
  void fail_at_each_step(bool at_anchor, const fsm::Input& fault) {
    for (int faulty = 0, steps = 1; faulty < steps && !HasFailure(); ++faulty) {
      SCOPED_TRACE(faulty);
      start();
      refs.clear();
      steps = 0;
      const auto run = [&] {
        do {
          if (steps++ != faulty) continue;
          at_anchor ? to_upf(fault) : to_intermediate(fault);
          while (!from_intermediate.empty()) pass_from_intermediate();
          while (!for_smf.empty()) pass_to_smf();
        } while (advance());
        wait(fsm::minutes(1));
      };
      if (GetParam() == TunnelMode::hop_on) {
        const PrepareSharedSession prepare = {group, dnn, slice};
        to_smf(prepare);
      }
      for (const int ue : {1, 2, 3}) create(ue, static_cast<GnbId>(ue));
      run();
      const GroupPolicy faster = {.version = 2,
                                  .group_ambr = {20'000'000, 20'000'000},
                                  .intercepted = policy.intercepted,
                                  .independently_mobile = policy.independently_mobile};
      const GroupPolicyChanged notice = {group, faster};
      call(notice, pcf);
      run();
      release(1);
      run();
      expect_rules_of_members_alone();
      for (const int ue : {2, 3}) release(ue);
      for (const SharedSessionView& left : groups::shared_sessions(*smf)) {
        const ReleaseSharedSession end = {left.state.shared_id};
        if (left.prepared) to_smf(end);
      }
      run();
      wait(fsm::minutes(10));
      EXPECT_EQ(counts(*smf).groups + counts(*smf).pfcp_sessions, 0);
      EXPECT_EQ(smf->counts(), smf::Counts());
      EXPECT_THAT(upf->sessions(), IsEmpty());
      EXPECT_THAT(intermediate->sessions(), IsEmpty());
    }
  }

  /// Of the first three to join, each UPF has a downlink for those that are still members.
  void expect_rules_of_members_alone() {
    constexpr std::uint32_t first_precedence = 255;
    const auto has = [](const upf::Upf& function, const upf::DownlinkData& packet) {
      return function.route_of(packet).treatment != upf::Treatment::dropped;
    };
    for (const SharedSessionView& each : groups::shared_sessions(*smf)) {
      std::size_t at_anchor = 0;
      std::size_t at_intermediate = 0;
      for (std::uint32_t i = 0; i < 3; ++i) {
        const upf::DownlinkData by_address = {
            Ipv4Address::of(smf_config.data_networks[0].first_address.number() + i)};
        const upf::DownlinkData by_filter = {.seid = each.up_seid,
                                             .precedence = first_precedence + i};
        at_anchor += has(*upf, by_address);
        at_intermediate += has(*intermediate, shares_downlink() ? by_filter : by_address);
      }
      EXPECT_EQ(at_anchor, each.members.size());
      if (each.anchor) {
        EXPECT_EQ(at_intermediate, each.members.size());
      }
    }
  }
};

INSTANTIATE_TEST_SUITE_P(Modes, Chain,
                         testing::Values(TunnelMode::shared, TunnelMode::hybrid, TunnelMode::hop_on,
                                         TunnelMode::dedicated));

TEST_P(Chain, N9IsSharedAsN3Is) {
  start();
  serve(3);
  EXPECT_EQ(shared().state.mode, GetParam());
  EXPECT_THAT(all<SharedSessionOpened>(), SizeIs(1));
  EXPECT_THAT(upf->sessions(), SizeIs(1));
  EXPECT_THAT(intermediate->sessions(), SizeIs(1));
  const tshark::Capture capture(pfcp_sent);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());

  std::set<std::uint32_t> uplinks;
  std::set<std::uint32_t> downlinks;
  for (const int ue : {1, 2, 3}) {
    EXPECT_EQ(session(ue).cn_tunnel.address.ipv4, intermediate_config.n3_address);
    uplinks.insert(send_up(ue));
    downlinks.insert(send_down(ue));
  }
  EXPECT_THAT(uplinks, SizeIs(GetParam() == TunnelMode::dedicated ? 3 : 1));
  EXPECT_THAT(downlinks, SizeIs(shares_downlink() ? 1 : 3));

  release(1);
  flow();
  expect_rules_of_members_alone();
  send_up(2);
  send_down(3);
  command(ReleaseSharedSession{1});
  expect_nothing_left();
}

TEST_P(Chain, N9HasTheTeidOfN3IfTheAnchorGrantsIt) {
  for (const bool reuses : {false, true}) {
    config.intermediate_upfs[0].reuses_teid = reuses;
    start();
    // The two UPFs count from 1, so a first session takes the intermediate one ahead.
    for (int round = 0; round < 2; ++round) {
      if (round != 0) command(ReleaseSharedSession{1});
      wait(fsm::minutes(2));
      serve(2);
    }
    for (const int ue : {1, 2}) EXPECT_EQ(send_up(ue) == session(ue).cn_tunnel.teid, reuses);
  }
}

TEST_P(Chain, AMoveGoesToTheIntermediateUpfAndARateToTheAnchor) {
  start();
  serve(2);
  send(1, path_switch(1, gnb2));
  EXPECT_THAT(for_upf, IsEmpty());
  flow();
  EXPECT_EQ(route(1).tunnel, gnb2);
  send_down(1);

  forget();
  policy.group_ambr.downlink *= 2;
  notify_policy();
  EXPECT_EQ(pfcp_from_smf, 1);
  EXPECT_EQ(rate_at_upf(), 20'000'000);
}

TEST_P(Chain, TheIntermediateUpfBuffersForAnIdleMember) {
  start();
  serve(2);
  update(2, update_of(2, UpCnxState::deactivated));
  const user_plane::GtpuReceived n9 = {relayed(true, user_plane::PacketReceived{packet(2, false)})};
  to_intermediate(n9);
  flow();
  EXPECT_EQ(last<services::N1N2MessageTransfer>().supi, supi(2));
  update(2, setup_response(2, gnb2));
  EXPECT_EQ(packets::read_gtpu(last<user_plane::SendGtpu>().bytes)->teid, gnb2.teid);
}

TEST_P(Chain, ARefusalAtAnyStepLeavesNothing) {
  const upf::FailNext fault;
  for (const bool at_anchor : {false, true}) fail_at_each_step(at_anchor, fault);
}

TEST_P(Chain, SilenceAtAnyStepLeavesNothing) {
  reloads = false;
  const upf::FailNext fault = {.silent = true};
  for (const bool at_anchor : {false, true}) fail_at_each_step(at_anchor, fault);
}

TEST_P(Chain, ARestartAtAnyStepLeavesNothing) {
  const upf::Restart fault;
  for (const bool at_anchor : {false, true}) fail_at_each_step(at_anchor, fault);
}

TEST_P(Chain, ASilentAnchorIsClearedAfterTheIntermediateUpfIsLost) {
  start();
  serve(2);
  tell_upf(upf::FailNext{.silent = true});
  release(1);
  pass_to_upf();
  const upf::Restart restart;
  to_intermediate(restart);
  expect_nothing_left();
  EXPECT_EQ(last<SharedSessionClosed>().reason, ClosingReason::upf_failed);
}

TEST_P(Chain, WithoutItsIntermediateUpfASessionHasTheAnchorAlone) {
  config.intermediate_upfs[0].link = n4_intermediate + 1;
  start();
  serve(2);
  EXPECT_FALSE(shared().anchor);
  EXPECT_EQ(session(2).cn_tunnel.address.ipv4, upf::Config().n3_address);
}

}  // namespace
}  // namespace n1n2::test
