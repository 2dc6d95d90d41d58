// A group, or one member, goes from one AMF to another, which goes on serving it.
#include <functional>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/nef.h>
#include <n1n2/protobuf.h>
#include <n1n2/snapshot.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using groups::Layout;
using testing::HasSubstr;

using Blob = std::vector<std::uint8_t>;

constexpr const char* all_active =
    "AMF has 3 members; shared session 1 has 3, shared, 20 Mbit/s; 3 active at gNB2";

/// Three members with one shared session, and a standby AMF that has only met the gNBs.
struct Standby : Rig {
  Standby() : Rig({.ues = 3, .gnbs = 2, .smfs = 2}) {
    fleet.amf.smfs = {.some = {smf()}};
    fleet.policy.ue_ambr = services::Ambr{5'000'000, 5'000'000};
    fleet.policy.charging.group_rating_group = 9;
    bed.network.set_machine<nef::Pcf>(other_pcf, nef::CoreConfig());
    for (const NodeId node : {amf(), smf()})
      bed.network.connect(node, other_pcf, sim::Medium::service);
    start();
    standby = save();
    each(ue::Register{});
    each(session());
    forget();
  }

  Blob save(const Opt<Supi>& ue = {}) {
    Blob bytes;
    run->intervene(amf(), [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox&) {
      const auto saved = ue ? snapshot::save_ue(machine, now, *ue) : snapshot::save(machine, now);
      ASSERT_TRUE(saved) << saved.error().message();
      bytes = *saved;
    });
    return bytes;
  }
  /// The error, if any.
  std::string restore(const Blob& bytes, const snapshot::Options& options = {.latest = true}) {
    std::string error;
    run->intervene(amf(), [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
      const Status restored = snapshot::restore(machine, now, bytes, options, outbox);
      if (!restored) error = restored.error().message();
    });
    return error;
  }
  /// At once, and nothing else happens: the host holds all back while no AMF has the members.
  template <class Command>
  void tell(NodeId node, const Command& command) {
    run->intervene(node, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
      machine.handle(now, command, outbox);
    });
  }
  /// Through Protobuf, as between two processes. The standby then takes the AMF's place.
  groups::ImportGroup take_out(Layout layout) {
    tell(amf(), groups::ExportGroup{id(), layout});
    EXPECT_EQ(groups::counts(core()), groups::Counts());
    EXPECT_EQ(core().counts().ues, 0U);
    EXPECT_EQ(restore(standby), "");
    const auto exported = events<groups::GroupExported>();
    const Blob bytes =
        *protobuf::write(groups::ImportGroup{exported.at(0)->context, exported.at(0)->separate});
    return *protobuf::read<groups::ImportGroup>(bytes, arena);
  }
  void put_in(const groups::ImportGroup& command) {
    for (const amf::UeExported* each : events<amf::UeExported>())
      tell(amf(), amf::ImportUe{each->ue});
    give(amf(), command);
  }

  const amf::Amf& core() const { return run->view().as<amf::Amf>(amf()); }
  const Supi& supi(std::size_t index) const { return bed.ues[index].config.supi; }

  NodeId other_pcf = bed.network.add_node("PCF2");
  Blob standby;
  HeapArena arena;
};

class EachLayout : public testing::TestWithParam<Layout> {};
INSTANTIATE_TEST_SUITE_P(Layouts, EachLayout,
                         testing::Values(Layout::separate, Layout::member_list, Layout::embedded));

TEST_P(EachLayout, HasItsMembersWhereItSays) {
  Standby rig;
  const groups::ImportGroup record = rig.take_out(GetParam());
  const bool is_separate = GetParam() == Layout::separate;
  const bool is_list = GetParam() == Layout::member_list;
  EXPECT_EQ(rig.count("AMF>"), 0U);
  EXPECT_EQ(record.separate.size(), is_separate ? 3U : 0U);
  EXPECT_EQ(record.context.members.size(), is_separate ? 0U : 3U);
  EXPECT_EQ(rig.count("AMF UeExported"), is_list ? 3U : 0U);
  EXPECT_EQ(record.context.subscription.group.members[2], rig.supi(2));
  EXPECT_EQ(record.context.policy.charging.group_rating_group, 9U);
  const groups::MemberContext& first = (is_separate ? record.separate : record.context.members)[0];
  EXPECT_EQ(first.group, rig.id());
  EXPECT_EQ(first.sessions[0].shared_id, 1U);
  ASSERT_EQ(static_cast<bool>(first.ue), !is_list);
  if (first.ue) {
    const auto& key = first.ue->security.key;
    const auto has_key = [&](bool secrets) {
      Blob bytes;
      EXPECT_TRUE(protobuf::append(reflect::ref(record), bytes, {.secrets = secrets}));
      return !std::ranges::search(bytes, key).empty();
    };
    EXPECT_TRUE(has_key(true));
    EXPECT_FALSE(has_key(false));
  }
  rig.put_in(record);
}

TEST_P(EachLayout, TheNextAmfGoesOnServingTheGroup) {
  Standby rig;
  // An idle member, for which a command is held.
  rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(2)});
  groups::SetGroupPolicy policy = {rig.id(), rig.fleet.policy};
  policy.policy.session_ambr = services::Ambr{3'000'000, 3'000'000};
  rig.give(rig.fleet.pcf, policy);
  rig.forget();
  rig.put_in(rig.take_out(GetParam()));
  EXPECT_EQ(rig.count("CommandRefused"), 0U);
  EXPECT_EQ(rig.count("AMF>UDM GetGroupSubscription"), 1U);
  EXPECT_EQ(rig.count("AMF>PCF GetGroupPolicy"), 1U);
  EXPECT_EQ(rig.count("AMF>"), 2U);
  rig.give(rig.ue(2), ue::RequestService{});
  EXPECT_EQ(rig.count("UE3 SessionModified"), 1U);
  rig.give(rig.ue(2), ue::SendData{.sessions = {5}});
  EXPECT_EQ(rig.count("Authentication"), 0U);
  rig.forget();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("gNB2>AMF"), 1U);
  EXPECT_EQ(teids_in(rig.run->flow().subspan(rig.seen)), 2U);
  // It has no UE-AMBR, so each member gets its subscribed one back.
  rig.give(rig.fleet.pcf, rig.rate(20));
  EXPECT_THAT(rig.ue_ambrs(), testing::ElementsAre(2'000'000'000, 2'000'000'000, 2'000'000'000));
  EXPECT_EQ(rig.outcome(), all_active);
}

TEST_P(EachLayout, OnlyTheEmbeddedOneNeedsEachSessionShared) {
  Standby rig;
  rig.give(rig.ue(1), ue::EstablishSession{.id = 6, .dnn = *Dnn::parse("ims")});
  if (GetParam() == Layout::embedded) {
    rig.give(rig.amf(), groups::ExportGroup{rig.id(), Layout::embedded});
    const auto refusals = rig.events<fsm::CommandRefused>();
    ASSERT_EQ(refusals.size(), 1U);
    EXPECT_EQ(refusals[0]->supi, rig.supi(1));
    EXPECT_THAT(refusals[0]->reason.view(), HasSubstr("not shared"));
  } else {
    rig.put_in(rig.take_out(GetParam()));
  }
  EXPECT_THAT(rig.outcome(), HasSubstr("AMF has 3 members"));
  EXPECT_THAT(rig.outcome(), HasSubstr("4 active"));
}

TEST(Layouts, SeparateMembersMayComeOneByOne) {
  Standby rig;
  const groups::ImportGroup record = rig.take_out(Layout::separate);
  for (std::size_t i = 0; i < 3; ++i) {
    rig.tell(rig.amf(), groups::ImportGroup{record.context,
                                            List<groups::MemberContext>(&record.separate[i], 1)});
    EXPECT_EQ(groups::counts(rig.core()).members, i + 1);
  }
  rig.run->settle();
  EXPECT_EQ(rig.count("GetGroupSubscription"), 1U);
}

TEST(Layouts, TheNextAmfLearnsWhatHasChangedMeanwhile) {
  Standby rig;
  const groups::ImportGroup record = rig.take_out(Layout::embedded);
  const NodeId udm = rig.bed.udm.node;
  sim::FleetGroup fewer = rig.fleet.groups[0];
  fewer.members.pop_back();
  rig.set_copies(udm, rig.amf(), 0);
  rig.tell(udm, definition_of(fewer));
  rig.set_copies(udm, rig.amf(), 1);
  rig.tell(rig.amf(), record);
  EXPECT_EQ(groups::counts(rig.core()).members, 3U);
  // The notice is not repeated yet.
  rig.run->advance(fsm::seconds(1));
  EXPECT_EQ(groups::counts(rig.core()).members, 2U);
  EXPECT_EQ(rig.core().counts().ues, 3U);
  EXPECT_THAT(rig.ue_ambrs(), testing::ElementsAre(2'000'000'000));
}

TEST(Layouts, NoVersionInARecordHidesTheUdmsChanges) {
  Standby rig;
  groups::ImportGroup record = rig.take_out(Layout::embedded);
  record.context.subscription.version = UINT32_MAX;
  rig.put_in(record);
  EXPECT_EQ(rig.count("AMF>UDM GetGroupSubscription"), 1U);
  sim::FleetGroup fewer = rig.fleet.groups[0];
  fewer.members.pop_back();
  rig.give(rig.bed.udm.node, definition_of(fewer));
  EXPECT_EQ(groups::counts(rig.core()).members, 2U);
}

TEST(Layouts, AGnbTakesTheNextAmfsMobilityAfterAChangeOfPcf) {
  Standby rig;
  const auto set_index = [&](NodeId pcf, Opt<std::uint16_t> index) {
    groups::SetGroupPolicy command = {rig.id(), rig.fleet.policy};
    command.policy.mobility.rfsp_index = index;
    rig.give(pcf, command);
  };
  for (std::uint16_t index = 1; index <= 3; ++index) set_index(rig.fleet.pcf, index);
  set_index(rig.other_pcf, {});
  groups::DefineGroup moved = definition_of(rig.fleet.groups[0]);
  moved.group.pcf = rig.other_pcf;
  rig.give(rig.bed.udm.node, moved);
  ASSERT_EQ(groups::policy_of(rig.core(), rig.id())->version, 1U);
  rig.put_in(rig.take_out(Layout::embedded));
  rig.forget();
  set_index(rig.other_pcf, std::uint16_t{9});
  const auto told = rig.events<groups::GroupDescribed>();
  ASSERT_EQ(told.size(), 1U);
  EXPECT_EQ(told[0]->mobility.rfsp_index, 9U);
}

TEST(Layouts, AGroupThatIsUnknownOrBusyIsNotExported) {
  Standby rig;
  rig.give(rig.amf(), groups::ExportGroup{"0000000b-001-01-01"});
  rig.run->command(rig.amf(), amf::ReleaseConnection{rig.supi(1)});
  rig.give(rig.amf(), groups::ExportGroup{rig.id()});
  const auto refusals = rig.events<fsm::CommandRefused>();
  ASSERT_EQ(refusals.size(), 2U);
  EXPECT_THAT(refusals[1]->reason.view(), HasSubstr("try again"));
  EXPECT_EQ(groups::counts(rig.core()).members, 3U);
}

TEST(Layouts, AFaultyRecordIsRefusedWhole) {
  Standby rig;
  const groups::ImportGroup sound = rig.take_out(Layout::embedded);
  using Members = std::vector<groups::MemberContext>;
  const auto refusal_of = [&](const std::function<void(groups::GroupContext&, Members&)>& spoil) {
    groups::ImportGroup command = sound;
    Members members(sound.context.members.begin(), sound.context.members.end());
    spoil(command.context, members);
    command.context.members = members;
    rig.forget();
    rig.tell(rig.amf(), command);
    EXPECT_EQ(rig.core().counts().ues, 0U);
    EXPECT_EQ(groups::counts(rig.core()), groups::Counts());
    return std::string(rig.events<fsm::CommandRefused>().at(0)->reason.view());
  };
  using Context = groups::GroupContext;
  const std::pair<void (*)(Context&, Members&), const char*> faults[] = {
      {[](Context&, Members& all) { all.clear(); }, "1 to 256"},
      {[](Context& group, Members&) { group.layout = Layout::separate; }, "where its layout"},
      {[](Context& group, Members&) { group.layout = Layout::member_list; }, "list none"},
      {[](Context& group, Members&) { group.shared = {}; }, "lacks"},
      {[](Context& group, Members&) { group.subscription.group.id = "x"; }, "cannot be used"},
      {[](Context& group, Members&) { group.policy.mobility.rfsp_index = 0; }, "cannot be used"},
      {[](Context& group, Members&) { group.policy.version = UINT32_MAX; }, "cannot be used"},
      {[](Context&, Members& all) { all[2].group = "0000000b-001-01-01"; }, "not of this group"},
      {[](Context&, Members& all) { all[2] = all[0]; }, "twice"},
      {[](Context&, Members& all) { all[2].sessions = {}; }, "not shared"},
      {[](Context&, Members& all) { all[2].ue->guti = all[0].ue->guti; }, "5G-TMSI"},
      {[](Context&, Members& all) { all[2].ue->security = {}; }, "security"},
      {[](Context& group, Members& all) {
         group.layout = Layout::member_list;
         for (groups::MemberContext& each : all) each.ue = {};
       },
       "is here"}};
  for (const auto& [spoil, reason] : faults) EXPECT_THAT(refusal_of(spoil), HasSubstr(reason));
  groups::MemberSession session = sound.context.members[0].sessions[0];
  const auto with_copies = [&](std::size_t count) {
    const std::vector sessions(count, session);
    return refusal_of([&](Context&, Members& all) { all[0].sessions = sessions; });
  };
  EXPECT_THAT(with_copies(2), HasSubstr("twice"));
  EXPECT_THAT(with_copies(16), HasSubstr("at most 15"));
  session.tag.flow_label = 1 << 20;
  EXPECT_THAT(with_copies(1), HasSubstr("20 bits"));
  const std::vector shared(4000, sound.context.shared[0]);
  EXPECT_THAT(refusal_of([&](Context& group, Members&) { group.shared = shared; }),
              HasSubstr("more shared sessions"));
  rig.give(rig.amf(), sound);
  rig.forget();
  rig.give(rig.amf(), sound);
  EXPECT_EQ(rig.count("CommandRefused"), 1U);
  EXPECT_EQ(groups::counts(rig.core()).members, 3U);
}

TEST(Snapshots, EachMemberHasOneOfItsOwn) {
  Standby rig;
  const std::vector<Blob> members = {rig.save(rig.supi(0)), rig.save(rig.supi(1)),
                                     rig.save(rig.supi(2))};
  ASSERT_EQ(rig.restore(rig.standby), "");
  for (const Blob& each : members) EXPECT_EQ(rig.restore(each), "");
  rig.run->settle();
  EXPECT_THAT(rig.restore(members[0]), HasSubstr("SUPI"));
  EXPECT_EQ(rig.count("AMF>"), 2U);
  EXPECT_EQ(groups::served(rig.core()).at(0).sessions.at(0).members, 3U);
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  rig.give(rig.fleet.pcf, rig.rate(20));
  EXPECT_EQ(rig.count("gNB2>AMF PrivateMessage"), 2U);
  EXPECT_EQ(rig.outcome(), all_active);
}

TEST(Snapshots, AStaleMemberStaysInItsGroup) {
  Standby rig;
  for (std::size_t i = 0; i < 3; ++i) rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(i)});
  const std::vector<Blob> members = {rig.save(rig.supi(0)), rig.save(rig.supi(1)),
                                     rig.save(rig.supi(2))};
  ASSERT_EQ(rig.restore(rig.standby), "");
  for (const Blob& each : members) EXPECT_EQ(rig.restore(each, {.epoch = 1}), "");
  rig.run->settle();
  rig.each(ue::UpdateRegistration{});
  rig.each(ue::SendData{.sessions = {5}});
  EXPECT_EQ(rig.count("AMF>UDM ConfirmAuthentication"), 3U);
  EXPECT_THAT(rig.outcome(), HasSubstr("AMF has 3 members; shared session 1 has 3"));
  EXPECT_EQ(teids_in(rig.run->flow().subspan(rig.seen)), 2U);
}

}  // namespace
}  // namespace n1n2::test
