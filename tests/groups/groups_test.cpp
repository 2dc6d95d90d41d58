// Groups on the real machines: the counts of the scenarios, and what happens off their paths.
#include <algorithm>
#include <cstdint>
#include <set>
#include <string>
#include <utility>

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/packets.h>
#include <n1n2/reflect/text.h>
#include <n1n2/sim.h>

#include "rig.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;

TEST(GroupId, HasTheFormOfTheStandard) {  // TS 29.571 §5.3.2
  EXPECT_EQ(groups::parse_id("0000000A-001-01-Ff"), groups::GroupId("0000000a-001-01-ff"));
  EXPECT_TRUE(groups::parse_id("00000000-999-999-00112233445566778899"));
  for (const char* text :
       {"", "0000000a", "000000a-001-01-01", "0000000a-01-01-01", "0000000a-001-1-01",
        "0000000a-00a-01-01", "0000000a-001-01-1", "0000000a-001-01-01-01", "0000000a-001-01-",
        "00000000-999-999-0011223344556677889900"})
    EXPECT_FALSE(groups::parse_id(text)) << text;
}

TEST(Cases, TenRegisterOnOneSubscriptionAndOnePolicy) {
  const Played played("group-register-ten");
  const auto messages = played.messages();
  EXPECT_EQ(count_in(messages, "AMF>UDM GetGroupSubscription"), 1U);
  EXPECT_EQ(count_in(messages, "AMF>PCF GetGroupPolicy"), 1U);
  EXPECT_EQ(count_in(messages, "AMF>UDM ConfirmAuthentication"), 11U);
  EXPECT_EQ(count_in(messages, "AMF>UDM GetAccessAndMobilityData"), 1U);
  const auto& ues = played.experiment.testbed.ues;
  for (const auto& member : ues) {
    const groups::GroupId given = groups::group_of(played.run.view().as<ue::Ue>(member.node));
    EXPECT_EQ(groups::text_of(given), &member == &ues.back() ? "" : "0000000a-001-01-01");
  }
}

TEST(Cases, TenShareOneSession) {
  const Played played("shared-session-ten");
  const auto messages = played.messages();
  EXPECT_EQ(count_in(messages, "SMF>UPF"), 11U);
  EXPECT_EQ(count_in(messages, "AMF>SMF UpdateSmContexts"), 1U);
  EXPECT_EQ(
      count_in(messages,
               "Reconfiguration bearers {5} [DlNasTransport {5} [PduSessionEstablishmentAccept"),
      10U);
  EXPECT_EQ(teids_in(played.run.flow_after_set_up()), 2U);
  EXPECT_THAT(played.experiment.scenario.outcome(played.run.view()),
              HasSubstr("shared session 1 has 10"));
}

TEST(Cases, EachTunnelModeHasItsTeids) {
  const Played played("tunnel-modes-ten");
  EXPECT_EQ(played.experiment.figures(played.run.view()),
            (sim::Figures{
                {"new_teids_hybrid", 11}, {"new_teids_hop_on", 0}, {"new_teids_dedicated", 20}}));
}

TEST(Cases, OneRequestModifiesAll) {
  const Played played("group-modify-once");
  const auto messages = played.messages();
  EXPECT_EQ(count_in(messages, "AMF>gNB PrivateMessage"), 1U);
  EXPECT_EQ(count_in(messages, "SMF>UPF"), 1U);
  EXPECT_EQ(count_in(messages, "ModificationCommand"), 0U);
  EXPECT_LT(played.place_of("UPF>SMF"), played.place_of("PduSessionModificationRequest"));
  EXPECT_GT(played.place_of("ModificationReject {5} request_rejected_unspecified"), 0U);
  EXPECT_THAT(played.experiment.scenario.outcome(played.run.view()), HasSubstr("20 Mbit/s"));
}

TEST(Cases, OneHandoverMovesAll) {
  const Played played("group-handover-ten");
  const auto messages = played.messages();
  const auto middle = messages.begin() + static_cast<std::ptrdiff_t>(played.place_of("gNB2>gNB3"));
  const std::vector<std::string> together(messages.begin(), middle);
  EXPECT_EQ(count_in(together, "HandoverRequest"), 1U);
  EXPECT_EQ(count_in(together, "gNB2>AMF"), 1U);
  EXPECT_EQ(count_in(together, "SMF>UPF"), 1U);
  const std::vector<std::string> apart(middle, messages.end());
  EXPECT_EQ(count_in(apart, "gNB3>AMF PathSwitchRequest"), 10U);
  EXPECT_EQ(count_in(apart, "PrivateMessage"), 0U);
}

TEST(Cases, HoldForAGroupOfOne) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.is_group) continue;
    const Played played(value_of(sim::make_experiment(info.name, {.members = 1})));
    EXPECT_THAT(played.violated(), IsEmpty()) << info.name;
  }
}

TEST(Cases, TenUngroupedNeedTenOfEach) {
  Rig rig({.ues = 10, .gnbs = 2});
  amf::Config& config = rig.bed.amfs[0].config;
  config.policy.peer = add_policy(rig.bed);
  config.delegated.registrations = true;
  rig.start(false);
  rig.each(ue::Register{});
  EXPECT_EQ(rig.count("AMF>UDM GetAccessAndMobilityData"), 10U);
  EXPECT_EQ(rig.count("AMF>Policy DecideRegistration"), 10U);
  rig.forget();
  rig.each(rig.session());
  EXPECT_EQ(rig.count("SMF>UPF"), 20U);
  EXPECT_EQ(rig.count("AMF>SMF UpdateSmContexts"), 10U);
  EXPECT_EQ(teids_in(rig.run->flow()), 20U);
}

// tshark knows none of their values.
TEST(Wire, TsharkFindsThePrivateCarriersWhereTheyBelong) {
  Rig rig({.ues = 2, .gnbs = 2});
  rig.fleet.ue.hints_by_radio = true;
  rig.fleet.gnbs[rig.gnb()].standing_tunnels = {rig.id()};
  rig.serve();
  rig.give(rig.fleet.pcf, rig.rate(20));
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  std::vector<tshark::Message> messages;
  for (const sim::Entry& entry : rig.run->flow()) {
    if (const auto* sent = entry.as<fsm::BytesReceived>(); sent != nullptr && entry.is_message())
      messages.push_back(
          {std::string(protocol_of(entry.medium)), {sent->bytes.begin(), sent->bytes.end()}});
  }
  const tshark::Capture capture(messages);
  // It says so of the value in each Private Message.
  const auto is_about_a_private_value =
      testing::Field(&tshark::Complaint::text, "Unknown Open Type");
  EXPECT_THAT(tshark::complaints(capture.path()),
              testing::AllOf(testing::SizeIs(4), testing::Each(is_about_a_private_value)));
  std::set<std::string> carriers;
  std::string locals;
  for (const auto& frame :
       tshark::fields(capture.path(), {"_ws.col.Info", "ngap.id", "ngap.local"})) {
    if (frame[1].find("65001") != std::string::npos)
      carriers.insert(frame[0].substr(0, frame[0].find(',')));
    locals += frame[2];
  }
  EXPECT_THAT(carriers,
              testing::UnorderedElementsAre(
                  "InitialUEMessage", "InitialContextSetupRequest", "InitialContextSetupResponse",
                  "PDUSessionResourceSetupRequest", "PDUSessionResourceSetupResponse"));
  EXPECT_EQ(locals, "1234");
}

TEST(Wire, TheGroupIsNeverCleartextInNas) {  // TS 24.501 §4.4.6
  Rig rig({.ues = 1, .cipher = security::CipheringAlgorithm::nea2});
  rig.start();
  rig.each(ue::Register{});
  rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(0)});
  rig.each(ue::UpdateRegistration{});
  EXPECT_EQ(rig.count("UE GroupAssigned"), 1U);
  for (const sim::Entry& entry : rig.run->flow()) {
    const auto* radio = entry.as<fsm::RadioReceived>();
    if (radio == nullptr) continue;
    EXPECT_THAT(n1n2::to_text(*radio), testing::Not(HasSubstr("3030303030303061"))) << entry.text;
    EXPECT_EQ(radio->message.as<groups::GroupHint>(), nullptr);
  }
}

TEST(Wire, CarriersTakeOtherIdentifiers) {
  Rig rig({.ues = 2, .gnbs = 2});
  const groups::Carriers other = {0x6f, 60000, 11, 12, 13, 14};
  rig.fleet.ue.carriers = rig.fleet.amf.carriers = other;
  for (auto& [node, config] : rig.fleet.gnbs) config.carriers = other;
  rig.serve();
  EXPECT_EQ(teids_in(rig.run->flow()), 2U);
  EXPECT_EQ(groups::group_of(rig.run->view().as<ue::Ue>(rig.ue(0))), rig.id());
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  EXPECT_EQ(rig.count("PrivateMessage"), 2U);
}

TEST(Registration, MembersThatComeAtOnceWaitForOneFetch) {
  Rig rig({.ues = 6}, {.group_size = 3});
  rig.fleet.policy.ue_ambr = services::Ambr{5'000'000, 7'000'000};
  rig.bed.subscribers[2].ue_ambr = 1;
  rig.start();
  rig.each(ue::Register{});
  EXPECT_EQ(rig.count("GetGroupSubscription"), 2U);
  EXPECT_EQ(rig.count("AMF>PCF"), 2U);
  // Its subscription is not the group's.
  EXPECT_EQ(rig.count("GetAccessAndMobilityData"), 1U);
  // All have named the first group.
  EXPECT_EQ(groups::group_of(rig.run->view().as<ue::Ue>(rig.ue(5))), rig.fleet.groups[1].id);
  rig.forget();
  rig.each(rig.session());
  HeapArena arena;
  std::size_t setups = 0;
  for (const sim::Entry& entry : rig.run->flow()) {
    if (!entry.text.starts_with("PDUSessionResourceSetupRequest")) continue;
    const auto pdu = decode<ngap::Pdu>(entry.as<fsm::BytesReceived>()->bytes, arena);
    const auto& ambr =
        pdu->as<ngap::PduSessionResourceSetupRequest>()->ue_aggregate_maximum_bit_rate;
    setups += ambr->ue_aggregate_maximum_bit_rate_dl == 7'000'000;
  }
  EXPECT_EQ(setups, 6U);
}

TEST(Registration, GoesOnWithoutThePcf) {
  Rig rig({.ues = 2});
  rig.start();
  rig.set_copies(rig.fleet.pcf, rig.amf(), 0);
  rig.give(rig.ue(0), ue::Register{});
  EXPECT_EQ(rig.count("AMF>PCF GetGroupPolicy"), 3U);
  EXPECT_EQ(rig.outcome(), "AMF has 1 member");
  rig.set_copies(rig.fleet.pcf, rig.amf(), 1);
  rig.give(rig.ue(1), ue::Register{});
  EXPECT_EQ(rig.count("AMF>PCF GetGroupPolicy"), 4U);
  EXPECT_EQ(rig.count("GetGroupSubscription"), 1U);
}

TEST(Registration, TheGnbChoosesTheAmfByGroupBeforeClass) {
  for (const bool by_group : {false, true}) {
    Rig rig({.ues = 1, .amfs = 3});
    const fsm::LinkId second =
        rig.bed.network.connect(rig.gnb(), rig.bed.amfs[1].node, sim::Medium::n2);
    const fsm::LinkId third =
        rig.bed.network.connect(rig.gnb(), rig.bed.amfs[2].node, sim::Medium::n2);
    rig.fleet.ue.hints_by_radio = true;
    auto& routes = rig.fleet.gnbs[rig.gnb()].routes;
    routes = {{.link = second, .device_class = sim::Fleet::device_class}};
    if (by_group) {
      ASSERT_TRUE(routes.push_back({.link = third, .group = rig.id()}));
    }
    rig.start();
    rig.each(ue::Register{});
    EXPECT_EQ(rig.count(by_group ? "AMF3 GroupServed" : "AMF2 GroupServed"), 1U);
  }
}

TEST(Registration, AGnbThatLacksTheGroupIsToldItsMembers) {
  Rig rig({.ues = 4, .gnbs = 2}, {.outsiders = 1});
  rig.start();
  for (const auto& member : rig.bed.ues) rig.give(member.node, ue::Register{});
  EXPECT_EQ(rig.count("gNB1 GroupDescribed"), 1U);
  std::vector<std::uint32_t> tmsis;
  for (std::size_t i = 0; i < 3; ++i) {
    tmsis.push_back(rig.run->view().as<ue::Ue>(rig.ue(i)).summary().guti->tmsi);
    rig.give(rig.gnb(), gnb::RequestRelease{rig.ue(i)});
  }
  rig.forget();
  for (std::size_t i = 0; i < 2; ++i) {
    rig.give(rig.ue(i), ue::Camp{rig.gnb(1), rig.bed.gnbs[1].config.tai});
    rig.give(rig.ue(i), rig.session());
  }
  ASSERT_EQ(rig.count("gNB2 GroupDescribed"), 1U);
  EXPECT_THAT(rig.events<groups::GroupDescribed>()[0]->members, testing::ElementsAreArray(tmsis));

  groups::DefineGroup definition = definition_of(rig.fleet.groups[0]);
  definition.group.application = "valve";
  rig.give(rig.bed.udm.node, definition);
  EXPECT_EQ(rig.count("AMF>gNB2 UEContextModificationRequest"), 1U);
  EXPECT_EQ(rig.events<groups::GroupDescribed>().back()->application,
            groups::ApplicationId("valve"));
}

TEST(Membership, AChangeCostsOneNoticeAndOneFetchForEachFunction) {
  Rig rig({.ues = 3});
  rig.serve();
  sim::FleetGroup fewer = rig.fleet.groups[0];
  fewer.members.pop_back();
  rig.give(rig.bed.udm.node, definition_of(fewer));
  EXPECT_EQ(rig.count("UDM>AMF GroupChanged"), 1U);
  EXPECT_EQ(rig.count("AMF>UDM"), 2U);
  EXPECT_EQ(rig.outcome(),
            "AMF has 2 members; shared session 1 has 2, shared, 10 Mbit/s; 3 active at gNB");
  EXPECT_EQ(rig.count("AMF>SMF CreateSmContext"), 1U);
  rig.give(rig.bed.udm.node, definition_of(rig.fleet.groups[0]));
  EXPECT_THAT(rig.outcome(), HasSubstr("AMF has 3 members"));
  rig.give(rig.bed.udm.node, groups::DeleteGroup{rig.id()});
  EXPECT_EQ(rig.outcome(), "AMF has 0 members; 1 active at gNB");
  EXPECT_EQ(rig.count("AMF GroupLeft"), 1U);
  rig.each(ue::UpdateRegistration{});
  EXPECT_THAT(groups::group_of(rig.run->view().as<ue::Ue>(rig.ue(0))), IsEmpty());
}

TEST(Membership, AGroupThatIsDefinedLateGetsItsMembersWhenOneRegistersAnew) {
  Rig rig({.ues = 2});
  rig.start();
  rig.give(rig.bed.udm.node, groups::DeleteGroup{rig.id()});
  rig.each(ue::Register{});
  rig.give(rig.bed.udm.node, definition_of(rig.fleet.groups[0]));
  EXPECT_EQ(rig.outcome(), "AMF has 0 members");
  rig.give(rig.ue(0), ue::Deregister{});
  rig.give(rig.ue(0), ue::Register{});
  EXPECT_EQ(rig.outcome(), "AMF has 2 members");
}

TEST(Membership, ANoticeIsRepeatedUntilItIsGivenUpOrUnwanted) {
  Rig rig({.ues = 1});
  rig.start();
  rig.each(ue::Register{});
  rig.set_copies(rig.amf(), rig.bed.udm.node, 0);
  rig.give(rig.bed.udm.node, definition_of(rig.fleet.groups[0]));
  EXPECT_EQ(rig.count("UDM>AMF GroupChanged"), 3U);
  EXPECT_EQ(rig.outcome(), "AMF has 1 member");
  rig.set_copies(rig.amf(), rig.bed.udm.node, 1);
  rig.each(ue::Deregister{});
  rig.give(rig.bed.udm.node, definition_of(rig.fleet.groups[0]));
  rig.give(rig.bed.udm.node, definition_of(rig.fleet.groups[0]));
  EXPECT_EQ(rig.count("UDM>AMF GroupChanged"), 4U);
}

TEST(Membership, FaultyCommandsAreRefused) {
  Rig rig({.ues = 2});
  rig.start();
  const NodeId udm = rig.bed.udm.node;
  const Supi first = rig.bed.ues[0].config.supi;
  const Supi stranger = *Supi::parse("001019999999999");
  const groups::GroupId other = "0000000b-001-01-01";
  for (const sim::FleetGroup& group :
       {sim::FleetGroup{"fleet", {}},
        {other, {first}},
        {other, {stranger, stranger}},
        {other, std::vector<Supi>(groups::max_members + 1, stranger)}})
    rig.give(udm, definition_of(group));
  rig.give(udm, groups::DeleteGroup{other});
  rig.give(rig.fleet.pcf, rig.rate(0));
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.amf()});
  EXPECT_EQ(rig.count("CommandRefused"), 7U);
  EXPECT_EQ(groups::defined(rig.run->view().as<udm::Udm>(udm)).size(), 1U);
}

TEST(Settings, TheFirstWrongOneIsNamed) {
  const auto complaint = [](void (*spoil)(Rig&)) {
    Rig rig({});
    spoil(rig);
    sim::Scenario scenario = value_of(sim::make_scenario("groups", rig.bed));
    return install(rig.fleet, rig.bed, scenario).error().message();
  };
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.ue.group = "x"; }), HasSubstr("group"));
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.amf.carriers.nas_iei = 0x7a; }),
              HasSubstr("nas_iei"));
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.ue.carriers.nas_iei = 0x6e; }),
              HasSubstr("standard IE"));
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.amf.carriers.ngap_ie = 10; }),
              HasSubstr("ngap_ie"));
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.amf.repeat.timeout = {}; }), HasSubstr("repeat"));
  EXPECT_THAT(complaint([](Rig& rig) { rig.fleet.gnbs[rig.gnb()].routes = {{.link = 1}}; }),
              HasSubstr("routes"));
}

TEST(Sessions, AGroupImpliesTheDataNetworkAndAnAcceptIsTrimmed) {
  Rig rig({.ues = 1});
  rig.fleet.smf.trimmed_classes = {sim::Fleet::device_class};
  rig.fleet.ue.sessions = {{5, {.sst = 100}}};
  rig.start();
  groups::DefineGroup definition = definition_of(rig.fleet.groups[0]);
  definition.group.dnn = rig.session().dnn;
  rig.give(rig.bed.udm.node, definition);
  rig.each(ue::Register{});
  rig.each(ue::EstablishSession{.id = 5});
  EXPECT_THAT(rig.outcome(), HasSubstr("1 active"));
  HeapArena arena;
  std::size_t trimmed = 0;
  for (const sim::Entry& entry : rig.run->flow()) {
    const auto* call = entry.as<fsm::CallReceived>();
    const auto* sent = call != nullptr ? call->request.as<groups::TransferToMember>() : nullptr;
    if (sent != nullptr)
      trimmed +=
          !decode<nas5gs::PduSessionEstablishmentAccept>(*sent->transfer.n1_sm_message, arena)
               ->s_nssai;
  }
  EXPECT_EQ(trimmed, 1U);
  EXPECT_EQ(rig.run->view().as<ue::Ue>(rig.ue(0)).sessions().at(0).slice, Snssai{.sst = 100});
}

TEST(Sessions, APeerThatIsNotEnabledGetsStandardProcedures) {
  for (const bool is_gnb : {false, true}) {
    Rig rig({.ues = 2});
    (is_gnb ? rig.fleet.amf.gnbs : rig.fleet.amf.smfs) = {};
    rig.start();
    rig.each(ue::Register{});
    rig.each(rig.session());
    EXPECT_EQ(rig.count("AMF>SMF CreateSmContext"), 2U);
    EXPECT_EQ(teids_in(rig.run->flow()), 4U);
    EXPECT_EQ(groups::counts(rig.run->view().as<gnb::Gnb>(rig.gnb())).members, is_gnb ? 0U : 2U);
  }
}

TEST(Sessions, APacketInTheSharedTunnelReachesItsMemberAlone) {
  Rig rig({.ues = 3});
  rig.serve();
  const sim::SessionPath path = session_paths(rig.run->view(), rig.bed, 1).at(0);
  HeapArena arena;
  for (const Ipv4Address& to : {*path.at_smf.ipv4, *Ipv4Address::parse("10.1.1.1")}) {
    const Bytes packet = *packets::write_udp(
        {.source = {.ipv4 = *Ipv4Address::parse("192.0.2.1")}, .destination = {.ipv4 = to}}, {},
        arena);
    const Bytes datagram =
        *packets::write_gtpu({.teid = path.at_upf.tunnel->teid, .payload = packet}, arena);
    rig.give(rig.gnb(), user_plane::GtpuReceived{datagram});
  }
  EXPECT_EQ(rig.count("gNB>UE2"), 1U);
  EXPECT_EQ(rig.count("gNB>UE"), 1U);
  EXPECT_EQ(rig.count("gNB Discarded"), 1U);
}

TEST(Invariants, NoticeAGnbThatHasMissedAChange) {
  struct Deaf : fsm::Hooks {
    AnyValue on_message(const fsm::Passage& /*passage*/, AnyValue message,
                        Arena& /*arena*/) override {
      const bool changes = message.as<ngap::PrivateMessage>() != nullptr ||
                           message.as<ngap::PduSessionResourceModifyRequest>() != nullptr;
      return changes ? AnyValue() : message;
    }
  };
  const Played played(
      value_of(sim::make_experiment("group-modify-once", {.members = 2}, [](sim::Testbed& bed) {
        bed.network.add_hooks(bed.amfs[0].node, std::make_shared<Deaf>());
      })));
  EXPECT_THAT(played.violated(), testing::Contains("members-agree"));
}

TEST(Invariants, NoticeAGroupThatOutlastsItsMembers) {
  Rig rig({.ues = 2});
  rig.serve();
  const auto& invariant =
      *std::ranges::find(rig.scenario.invariants, "last-leaver-frees", &sim::Invariant::name);
  rig.set_copies(rig.fleet.pcf, rig.smf(), 0);
  for (const auto& member : rig.bed.ues) rig.run->command(member.node, ue::ReleaseSession{5});
  rig.run->advance(fsm::seconds(1));
  EXPECT_EQ(invariant.check(rig.run->view()), "SMF keeps something of a group with no member");
}

}  // namespace
}  // namespace n1n2::test
