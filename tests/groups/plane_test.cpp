// What the gNB and the UPF do with the members' packets.
#include <gmock/gmock.h>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/groups/gtpu.h>
#include <n1n2/packets.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::milliseconds;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

constexpr groups::SharingPolicy aggregating = {.aggregates_packets = true};
constexpr groups::SharingPolicy tagging = {.treats_members_apart = true};
constexpr auto bundle_type = packets::GtpuType{groups::Carriers().gtpu_type};
constexpr std::uint8_t session_id = 5;

/// A fleet whose tunnels carry packets.
struct Plane : Rig {
  explicit Plane(const sim::TestbedOptions& options, const groups::SharingPolicy& sharing = {},
                 const sim::FleetOptions& grouping = {})
      : Rig(options, grouping) {
    join_tunnels(bed);
    fleet.policy.sharing = sharing;
  }

  /// A burst is then 1,000 octets.
  void slow_down() { fleet.policy.group_ambr = {80'000, 80'000}; }
  void serve_ipv6() {
    bed.smfs[0].config.data_networks[0].session_types = {nas5gs::PduSessionType::ipv6};
    start();
    each(ue::Register{});
    ue::EstablishSession request = session();
    request.type = nas5gs::PduSessionType::ipv6;
    each(request);
    forget();
  }
  void serve_hop_on() {
    for (auto& [node, config] : fleet.gnbs) config.standing_tunnels = {id()};
    start();
    each(ue::Register{});
    give(smf(), groups::PrepareSharedSession{id(), session().dnn, bed.amfs[0].config.slices[0]});
    each(session());
    forget();
  }

  NodeId upf(std::size_t index = 0) const { return bed.upfs[index].node; }
  sim::SessionPath path(std::size_t member) const {
    return session_paths(run->view(), bed, member).at(0);
  }

  /// Between the member and a server. It has so many octets in all.
  Bytes packet(std::size_t member, bool uplink, std::size_t octets = 100) {
    const smf::SessionView own = path(member).at_smf;
    packets::Flow flow = {{.ipv4 = own.ipv4}, {.ipv4 = *Ipv4Address::parse("203.0.113.1")}};
    if (!own.ipv4) flow = {{.ipv6 = own.ipv6_prefix}, {.ipv6 = *Ipv6Address::parse("3fff::1")}};
    if (!uplink) std::swap(flow.source, flow.destination);
    const std::vector<std::uint8_t> payload(octets - (own.ipv4 ? 28 : 48));
    return *packets::write_udp(flow, payload, arena);
  }
  void send_up(std::size_t member, Bytes bytes, fsm::Duration after = {}) {
    run->command(ue(member), user_plane::PacketReceived{bytes, session_id}, after);
  }
  void send_down(Bytes bytes, fsm::Duration after = {}) {
    run->command(upf(), user_plane::PacketReceived{bytes}, after);
  }
  /// So many packets each way for each member, all at once.
  void exchange(std::size_t times = 1, std::size_t octets = 100) {
    for (std::size_t i = 0; i < times * bed.ues.size(); ++i) {
      send_up(i % bed.ues.size(), packet(i % bed.ues.size(), true, octets));
      send_down(packet(i % bed.ues.size(), false, octets));
    }
    run->settle();
  }

  Bytes encoded(bool uplink, const std::vector<group_gtpu::Item>& items) {
    std::vector<std::uint8_t> buffer(2000);
    return arena.copy(*encode(group_gtpu::Bundle{.uplink = uplink, .items = items}, buffer));
  }
  /// Into the first member's tunnel, at the UPF or at the gNB.
  void inject(bool at_upf, Bytes payload, packets::GtpuType type = bundle_type) {
    const std::uint32_t teid = at_upf ? path(0).at_smf.cn_tunnel.teid : path(0).at_upf.tunnel->teid;
    give(at_upf ? upf() : gnb(), user_plane::GtpuReceived{*packets::write_gtpu(
                                     {.type = type,
                                      .teid = teid,
                                      .container = packets::SessionContainer{at_upf, 1},
                                      .payload = payload},
                                     arena)});
  }

  /// What a UE has given its IP stack, or a UPF the data network.
  std::vector<Bytes> out_of(NodeId node) const {
    std::vector<Bytes> all;
    for (const sim::Entry& entry : run->flow().subspan(seen)) {
      const auto* sent = entry.as<user_plane::SendPacket>();
      if (sent != nullptr && entry.from == node) all.push_back(sent->packet);
    }
    return all;
  }
  /// The sizes of the GTP-U messages that a node has sent.
  std::vector<std::size_t> datagrams_of(NodeId node) const {
    std::vector<std::size_t> sizes;
    for (const sim::Entry& entry : run->flow().subspan(seen)) {
      const auto* sent = entry.as<user_plane::GtpuReceived>();
      if (sent != nullptr && entry.is_message() && entry.from == node)
        sizes.push_back(sent->bytes.size());
    }
    return sizes;
  }
  groups::MemberTag tag(std::size_t member) const {
    for (const auto& shared : groups::shared_sessions(run->view().as<smf::Smf>(smf()))) {
      for (const groups::SharingMember& each : shared.members) {
        if (each.supi == bed.ues[member].config.supi) return each.tag;
      }
    }
    throw std::runtime_error("it is in no shared session");
  }

  HeapArena arena;
};

TEST(Packets, AMembersBadQfiCostsOnlyItsOwnPacket) {
  Plane rig({.ues = 2}, aggregating);
  rig.serve();
  rig.send_up(0, rig.packet(0, true));
  rig.run->settle();
  user_plane::RadioPacket carried;
  fsm::PeerId sender = 0;
  for (const sim::Entry& entry : rig.run->flow().subspan(rig.seen)) {
    if (const auto* radio = entry.as<fsm::RadioReceived>()) {
      carried = *radio->message.as<user_plane::RadioPacket>();
      sender = radio->peer;
    }
  }
  carried.packet = rig.packet(0, true);
  carried.qfi = 64;
  rig.forget();
  rig.run->command(rig.gnb(), fsm::RadioReceived{sender, carried});
  rig.send_up(1, rig.packet(1, true));
  rig.run->advance(milliseconds(100));
  EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(1));
  const auto discards = rig.events<fsm::Discarded>();
  ASSERT_THAT(discards, SizeIs(1));
  EXPECT_THAT(discards[0]->reason.view(), HasSubstr("QFI"));
}

TEST(Packets, TenArePolicedTaggedAndBundled) {
  const Played played("group-packets-ten");
  const auto messages = played.messages();
  EXPECT_EQ(count_in(messages, ">gNB RadioPacket"), 20U);
  EXPECT_EQ(count_in(messages, "gNB>UPF"), 1U);
  EXPECT_EQ(count_in(messages, "gNB>UPF Bundle packets=10 tags="), 1U);
  EXPECT_EQ(count_in(messages, "UPF>gNB"), 1U);
  EXPECT_EQ(count_in(messages, "UPF>gNB Bundle packets=10 tags=2,4,6,8,10,12,14,16,18,20"), 1U);
  const sim::Testbed& bed = played.experiment.testbed;
  std::map<NodeId, std::size_t> policed;
  std::map<NodeId, std::size_t> delivered;
  for (const sim::Entry& entry : played.run.flow_after_set_up()) {
    if (entry.as<groups::PacketPoliced>() != nullptr) ++policed[entry.from];
    if (entry.as<user_plane::SendPacket>() != nullptr) ++delivered[entry.from];
  }
  EXPECT_EQ(policed, (decltype(policed){{bed.gnbs[0].node, 10}, {bed.upfs[0].node, 10}}));
  EXPECT_EQ(delivered[bed.upfs[0].node], 10U);
  const auto used = groups::usage(played.run.view().as<upf::Upf>(bed.upfs[0].node));
  ASSERT_THAT(used, SizeIs(10));
  for (std::size_t i = 0; i < used.size(); ++i) {
    EXPECT_EQ(delivered[bed.ues[i].node], 1U);
    EXPECT_EQ(used[i].supi, bed.ues[i].config.supi);
    EXPECT_EQ(used[i].uplink_octets, 100U);
    EXPECT_EQ(used[i].downlink_octets, 100U);
  }
}

TEST(Packets, SoAreThoseOfOneMemberAndOfSeveralBundles) {
  for (const std::uint32_t members : {1, 30}) {
    const Played played("group-packets-ten", {.members = members});
    EXPECT_EQ(unmet(played.experiment.expectation, played.experiment.scenario, played.run), "");
  }
}

TEST(Policing, TheRateHoldsOverTimeAndFollowsAModification) {
  Plane rig({.ues = 2});
  rig.slow_down();
  rig.serve();
  // 50,000 octets in a second.
  const auto flood = [&] {
    rig.run->advance(fsm::seconds(1));
    rig.forget();
    for (int i = 0; i < 100; ++i)
      rig.send_up(i % 2, rig.packet(i % 2, true, 500), milliseconds(10 * i));
    rig.run->settle();
    return rig.out_of(rig.upf()).size() * 500;
  };
  EXPECT_EQ(flood(), 10'000U + 1'000U);
  EXPECT_EQ(rig.count("gNB PacketPoliced"), 78U);
  rig.give(rig.fleet.pcf, groups::SetGroupPolicy{rig.id(), {.group_ambr = {160'000, 80'000}}});
  EXPECT_EQ(flood(), 20'000U + 2'000U);
}

TEST(Policing, TheUpfCountsWhatSeveralGnbsLetPass) {
  Plane rig({.ues = 2, .gnbs = 2});
  rig.slow_down();
  rig.serve();
  rig.give(rig.gnb(), gnb::HandOver{.ue = rig.ue(1), .target = rig.gnb(1)});
  rig.exchange(8);
  EXPECT_EQ(rig.count("gNB1>UPF G-PDU") + rig.count("gNB2>UPF G-PDU"), 16U);
  EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(10));
  EXPECT_EQ(rig.count("UPF>gNB"), 10U);
  EXPECT_EQ(rig.count("UPF PacketPoliced"), 12U);
}

TEST(Policing, TheGnbHoldsTheDownlinkToItInEachMode) {
  for (const bool is_dedicated : {false, true}) {
    Plane rig({.ues = 1});
    rig.slow_down();
    rig.fleet.policy.intercepted = is_dedicated;
    rig.serve();
    // One that is larger than a burst passes, and the next has to make up for it.
    for (int i = 0; i < 2; ++i)
      rig.inject(false, rig.packet(0, false, 1400), packets::GtpuType::g_pdu);
    EXPECT_THAT(rig.out_of(rig.ue(0)), SizeIs(1));
    EXPECT_EQ(rig.count("gNB PacketPoliced"), 1U);
  }
}

TEST(Policing, AnOutsiderIsNeitherPolicedNorBundled) {
  Plane rig({.ues = 2}, aggregating, {.outsiders = 1});
  rig.slow_down();
  rig.serve();
  for (int i = 0; i < 20; ++i) {
    rig.send_up(1, rig.packet(1, true));
    rig.send_down(rig.packet(1, false));
  }
  rig.run->settle();
  EXPECT_EQ(rig.count("G-PDU"), 40U);
  EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(20));
  EXPECT_THAT(rig.out_of(rig.ue(1)), SizeIs(20));
}

TEST(Bundles, KeepTheOrderAndTheirLimitOfSize) {
  Plane rig({.ues = 1}, aggregating);
  rig.fleet.gnbs[rig.gnb()].bundling.max_octets = rig.fleet.upf.bundling.max_octets = 500;
  rig.serve();
  std::vector<Bytes> up;
  std::vector<Bytes> down;
  for (const std::size_t octets : {100, 101, 102, 103, 104, 20'000, 105, 106}) {
    rig.send_up(0, up.emplace_back(rig.packet(0, true, octets)));
    rig.send_down(down.emplace_back(rig.packet(0, false, octets)));
  }
  rig.run->settle();
  EXPECT_EQ(rig.out_of(rig.upf()), up);
  EXPECT_EQ(rig.out_of(rig.ue(0)), down);
  using testing::AllOf, testing::Gt, testing::Le;
  // The two that are alone go as G-PDUs, whose header has 16 octets.
  const auto sizes = ElementsAre(AllOf(Gt(406U), Le(500U)), 120U, 20'016U, Gt(211U));
  EXPECT_THAT(rig.datagrams_of(rig.gnb()), sizes);
  EXPECT_THAT(rig.datagrams_of(rig.upf()), sizes);
}

TEST(Bundles, HaveAtMost64Packets) {
  Plane rig({.ues = 1}, aggregating);
  rig.fleet.upf.bundling.max_octets = 9000;
  rig.serve();
  for (int i = 0; i < 66; ++i) rig.send_down(rig.packet(0, false));
  rig.run->settle();
  EXPECT_EQ(rig.count("Bundle packets=64"), 1U);
  EXPECT_EQ(rig.count("Bundle packets=2"), 1U);
}

TEST(Bundles, WaitNoLongerThanTheDelayAfterTheirFirstPacket) {
  Plane rig({.ues = 1}, aggregating);
  rig.fleet.upf.bundling.delay = milliseconds(10);
  rig.serve();
  for (const int after : {0, 9, 11, 20}) rig.send_down(rig.packet(0, false), milliseconds(after));
  rig.run->settle();
  EXPECT_EQ(rig.count("UPF>gNB Bundle packets=2"), 2U);
}

TEST(Bundles, GoOnlyIntoSharedTunnelsAndToPeersThatTakeThem) {
  const auto bundles = [](const auto& adjust) {
    Plane rig({.ues = 2}, {.aggregates_packets = true, .treats_members_apart = true});
    adjust(rig);
    rig.serve();
    rig.exchange();
    EXPECT_EQ(rig.count(" SendPacket"), 4U);
    return std::pair(rig.count("gNB>UPF Bundle"), rig.count("UPF>gNB Bundle"));
  };
  using Counts = std::pair<std::size_t, std::size_t>;
  EXPECT_EQ(bundles([](Plane& rig) { rig.fleet.policy.independently_mobile = true; }),
            Counts(1, 0));
  EXPECT_EQ(bundles([](Plane& rig) { rig.fleet.policy.intercepted = true; }), Counts(0, 0));
  EXPECT_EQ(bundles([](Plane& rig) { rig.fleet.upf = {}; }), Counts(1, 0));
  EXPECT_EQ(
      bundles([](Plane& rig) { rig.fleet.upf = {.peers = {rig.bed.gnbs[0].config.n3_address}}; }),
      Counts(1, 1));
}

TEST(Bundles, AMalformedOneIsDroppedWhole) {
  Plane rig({.ues = 1}, aggregating);
  rig.serve();
  for (const bool uplink : {true, false}) {
    const group_gtpu::Item item = {.qfi = 1, .packet = rig.packet(0, uplink, 28)};
    const Bytes whole = rig.encoded(uplink, {item, item});
    std::vector<std::uint8_t> longer(whole.begin(), whole.end());
    longer.push_back(0);
    rig.forget();
    for (std::size_t size = 0; size < whole.size(); ++size) rig.inject(uplink, whole.first(size));
    rig.inject(uplink, longer);
    EXPECT_EQ(rig.count("a bundle is malformed"), whole.size() + 1);
    EXPECT_EQ(rig.count(" SendPacket"), 0U);
    rig.inject(uplink, whole);
    EXPECT_EQ(rig.count(" SendPacket"), 2U);
  }
}

TEST(Bundles, WrongSettingsAreNamed) {
  const auto complaint = [](const groups::UpfConfig& config) {
    Plane rig({.ues = 1});
    rig.fleet.upf = config;
    sim::Scenario scenario = value_of(sim::make_scenario("groups", rig.bed));
    const sim::Parsed<void> installed = install(rig.fleet, rig.bed, scenario);
    return installed ? "" : installed.error().message();
  };
  EXPECT_THAT(complaint({.carriers = {.gtpu_type = 255}}), HasSubstr("gtpu_type"));
  EXPECT_THAT(complaint({.bundling = {.max_octets = 127}}), HasSubstr("max_octets"));
  EXPECT_THAT(complaint({.bundling = {.delay = {}}}), HasSubstr("delay"));
  EXPECT_THAT(complaint({.bundling = {.delay = fsm::seconds(2)}}), HasSubstr("delay"));
}

TEST(Tags, KeepAMemberFromUsingAnothersAddress) {
  for (const bool tags : {false, true}) {
    Plane rig({.ues = 2}, {.treats_members_apart = tags});
    rig.serve();
    rig.send_up(0, rig.packet(1, true));
    rig.run->settle();
    EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(tags ? 0 : 1));
    EXPECT_EQ(rig.count("UPF PacketDropped"), tags ? 1U : 0U);
  }
}

TEST(Tags, ComeBeforeTheAddressAndAnUnknownOneCostsOnlyItsPacket) {
  Plane rig({.ues = 2}, tagging);
  rig.serve();
  const Bytes packet = rig.packet(0, false);
  rig.inject(false, rig.encoded(false, {{.member = 999, .packet = packet},
                                        {.member = rig.tag(1).number, .packet = packet}}));
  EXPECT_THAT(rig.out_of(rig.ue(0)), IsEmpty());
  EXPECT_THAT(rig.out_of(rig.ue(1)), ElementsAre(packet));
  EXPECT_EQ(rig.count("gNB Discarded"), 1U);
}

TEST(Tags, FollowTheGroupInAHandoverAndGoWithTheirMember) {
  Plane rig({.ues = 3, .gnbs = 2}, tagging);
  rig.serve();
  rig.give(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
  rig.exchange();
  EXPECT_EQ(rig.count("gNB2>UPF Bundle packets=1 tags="), 3U);
  EXPECT_EQ(rig.count("UPF>gNB2 Bundle packets=1 tags="), 3U);
  EXPECT_EQ(rig.count(" SendPacket"), 6U);
  for (std::size_t left = 3; left-- > 0;) {
    rig.give(rig.ue(left), ue::ReleaseSession{session_id});
    EXPECT_THAT(groups::usage(rig.run->view().as<upf::Upf>(rig.upf())), SizeIs(left));
  }
}

TEST(Labels, TellApartMembersThatHaveOneAddress) {
  for (const bool tags : {false, true}) {
    Plane rig({.ues = 3}, {.treats_members_apart = tags, .shares_address = true});
    rig.serve_ipv6();
    const Bytes request = rig.packet(0, true);
    ASSERT_EQ(request, rig.packet(2, true));
    for (std::size_t member = 0; member < 3; ++member) {
      rig.forget();
      // Whichever label it gives its packet, that leaves with its own.
      rig.send_up(member, *packets::with_flow_label(request, rig.tag(0).flow_label, rig.arena));
      rig.run->settle();
      const std::uint32_t label = packets::read_packet(rig.out_of(rig.upf()).at(0))->flow_label;
      EXPECT_EQ(label, rig.tag(member).flow_label);
      rig.send_down(*packets::with_flow_label(rig.packet(0, false), label, rig.arena));
      rig.run->settle();
      EXPECT_THAT(rig.out_of(rig.ue(member)), SizeIs(1));
      EXPECT_EQ(rig.count("gNB>UE"), 1U);
    }
    EXPECT_THAT(groups::usage(rig.run->view().as<upf::Upf>(rig.upf())),
                Each(testing::Field(&groups::UsageView::uplink_octets, 100U)));
    rig.forget();
    rig.send_down(rig.packet(0, false));
    rig.run->settle();
    EXPECT_EQ(rig.count("UPF PacketDropped"), 1U);
  }
}

TEST(Labels, AreTheLow20BitsOfTheFirstWord) {  // RFC 8200 §3
  HeapArena arena;
  Octets<40> header = {0x6a, 0xb1, 0x23, 0x45, 0, 0, 59};
  EXPECT_EQ(packets::read_packet(header)->flow_label, 0x12345U);
  EXPECT_THAT(packets::with_flow_label(header, 0xedcba, arena)->first(4),
              ElementsAre(0x6a, 0xbe, 0xdc, 0xba));
  EXPECT_FALSE(packets::with_flow_label(header, 0x100000, arena));
  header[0] = 0x45;
  EXPECT_FALSE(packets::with_flow_label(header, 1, arena));
}

TEST(N9, PacketsPassTheIntermediateUpfBothWays) {
  for (const bool bundles : {false, true}) {
    Plane rig({.ues = 3, .spare_upfs = 1},
              {.aggregates_packets = bundles, .treats_members_apart = bundles});
    rig.slow_down();
    const auto link = [&](NodeId upf) { return *rig.bed.network.find_link(rig.smf(), upf); };
    rig.fleet.smf.intermediate_upfs = {{link(rig.upf()), link(rig.upf(1))}};
    rig.serve();
    rig.exchange(4);
    for (const std::string hop : {"gNB>UPF2", "UPF2>UPF1", "UPF1>UPF2", "UPF2>gNB"})
      EXPECT_EQ(rig.count(hop + (bundles ? " Bundle packets=10 tags=" : " G-PDU")),
                bundles ? 1U : 10U)
          << hop;
    EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(10));
    for (std::size_t member = 0; member < 3; ++member)
      EXPECT_THAT(rig.out_of(rig.ue(member)), SizeIs(member == 0 ? 4 : 3));
    EXPECT_EQ(rig.count("UPF1 PacketPoliced"), 2U);
  }
}

TEST(HopOn, TheDownlinkFollowsThroughTheSmfOrSoonerInBand) {
  for (const bool in_band : {false, true}) {
    Plane rig({.ues = 2, .gnbs = 2}, {.locates_in_band = in_band});
    rig.serve_hop_on();
    rig.delay(rig.smf(), rig.upf(), milliseconds(200));
    rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)});
    rig.send_down(rig.packet(1, false), milliseconds(100));
    rig.run->settle();
    EXPECT_EQ(rig.count("UPF MemberLocated"), in_band ? 2U : 0U);
    EXPECT_EQ(rig.count("gNB2>UPF"), in_band ? 2U : 0U);
    EXPECT_EQ(rig.count("UPF>gNB2"), in_band ? 1U : 0U);
    rig.forget();
    rig.exchange();
    EXPECT_EQ(rig.count("UPF>gNB2"), 2U);
    EXPECT_EQ(rig.count(" SendPacket"), 4U);
  }
}

TEST(HopOn, APacketRepeatsALostReportAndALateOneUndoesNone) {
  Plane rig({.ues = 1, .gnbs = 2}, {.locates_in_band = true});
  rig.serve_hop_on();
  const Bytes packet = rig.packet(0, true);
  rig.delay(rig.smf(), rig.upf(), milliseconds(500));
  rig.delay(rig.gnb(), rig.upf(), milliseconds(200));
  rig.set_copies(rig.gnb(1), rig.upf(), 0);
  rig.send_up(0, packet);
  rig.run->command(rig.gnb(), groups::HandOverGroup{rig.id(), rig.gnb(1)}, milliseconds(10));
  rig.run->advance(milliseconds(100));
  EXPECT_EQ(rig.count("UPF MemberLocated"), 0U);
  rig.set_copies(rig.gnb(1), rig.upf(), 1);
  rig.send_up(0, packet);
  rig.run->advance(milliseconds(200));
  EXPECT_THAT(rig.out_of(rig.upf()), SizeIs(2));
  const auto located = rig.events<groups::MemberLocated>();
  ASSERT_THAT(located, SizeIs(1));
  EXPECT_EQ(located[0]->downlink.address, rig.bed.gnbs[1].config.n3_address);
}

}  // namespace
}  // namespace n1n2::test
