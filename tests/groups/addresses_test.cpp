// One address for all, as the PCF learns it and as a snapshot of the SMF keeps it.
#include <gmock/gmock.h>

#include <n1n2/snapshot.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using groups::AddressesLearned;
using testing::IsEmpty;
using testing::SizeIs;

void serve_on_one_address(Rig& rig) {
  rig.bed.smfs[0].config.data_networks[0].session_types = {nas5gs::PduSessionType::ipv6};
  rig.fleet.policy.sharing.shares_address = true;
  rig.start();
  rig.each(ue::Register{});
  ue::EstablishSession request = rig.session();
  request.type = nas5gs::PduSessionType::ipv6;
  rig.each(request);
}

TEST(Addresses, ThePcfLearnsTheNewestAndThenThatThereAreNone) {
  Rig rig({.ues = 3});
  serve_on_one_address(rig);
  const List<groups::MemberAddress> members = rig.events<AddressesLearned>().back()->members;
  ASSERT_THAT(members, SizeIs(3));
  EXPECT_TRUE(members[0].tag.ipv6_prefix);
  EXPECT_EQ(members[0].tag.ipv6_prefix, members[2].tag.ipv6_prefix);
  EXPECT_NE(members[0].tag.flow_label, members[2].tag.flow_label);

  // An overtaken report, and one from a function that does not follow the policy.
  rig.forget();
  const groups::ReportAddresses late = {.group = rig.id(), .sequence = 1};
  for (const NodeId caller : {rig.smf(), rig.bed.udm.node}) {
    rig.run->intervene(rig.fleet.pcf,
                       [&](NodeId, fsm::Machine& pcf, fsm::Time now, fsm::Outbox& /*sent*/) {
                         const fsm::CallReceived call = {caller, 1, late};
                         fsm::Outbox outbox;
                         pcf.handle(now, call, outbox);
                         ASSERT_EQ(outbox.size(), 1U);
                         const fsm::Response& reply = outbox[0].as<fsm::SendReply>()->response;
                         EXPECT_EQ(reply.as<services::NoContent>() != nullptr, caller == rig.smf());
                       });
  }
  rig.each(ue::ReleaseSession{5});
  EXPECT_THAT(rig.events<AddressesLearned>().back()->members, IsEmpty());
}

TEST(Addresses, ThePcfTakesTheReportsOfAnSmfThatHasStartedAnew) {
  Rig rig({.ues = 2});
  serve_on_one_address(rig);
  rig.run->intervene(rig.fleet.pcf, [&](NodeId, fsm::Machine& pcf, fsm::Time now, fsm::Outbox&) {
    const groups::GetGroupPolicy fetch = {rig.id()};
    const groups::ReportAddresses first = {.group = rig.id(), .sequence = 1};
    const fsm::CallReceived calls[] = {{rig.smf(), 1, fetch}, {rig.smf(), 2, first}};
    fsm::Outbox outbox;
    for (const fsm::CallReceived& call : calls) pcf.handle(now, call, outbox);
    ASSERT_EQ(outbox.size(), 3U);
    EXPECT_NE(outbox[2].as<AddressesLearned>(), nullptr);
  });
}

TEST(Addresses, ARestoredSmfHoldsOnePrefix) {
  for (const bool latest : {true, false}) {
    Rig rig({.ues = 2, .spare_upfs = 1});
    const auto link = [&](std::size_t upf) {
      return *rig.bed.network.find_link(rig.smf(), rig.bed.upfs[upf].node);
    };
    rig.fleet.smf.intermediate_upfs = {{.anchor = link(0), .link = link(1)}};
    serve_on_one_address(rig);
    rig.run->intervene(rig.smf(), [&](NodeId, fsm::Machine& smf, fsm::Time now, fsm::Outbox& sent) {
      const auto saved = snapshot::save(smf, now);
      ASSERT_TRUE(saved);
      snapshot::Options options = {.latest = latest};
      if (!latest) options.epoch = 1;
      EXPECT_TRUE(snapshot::restore(smf, now, *saved, options, sent));
    });
    rig.run->settle();
    const sim::View& view = rig.run->view();
    // A stale SMF has the members establish anew, in another shared session.
    const auto& smf = view.as<smf::Smf>(rig.smf());
    EXPECT_EQ(groups::shared_sessions(smf).at(0).state.shared_id == 1, latest);
    EXPECT_EQ(smf.counts().prefixes, 1U);
    for (const auto& each : rig.bed.upfs)
      EXPECT_THAT(view.as<upf::Upf>(each.node).sessions(), SizeIs(1));
  }
}

}  // namespace
}  // namespace n1n2::test
