// The anchors feature on the real SMF, and the model UPF's forwarding.
#include <n1n2/address_policy.h>
#include <n1n2/fsm/user_plane.h>

#ifdef N1N2_HAS_SNAPSHOT
#include <n1n2/snapshot.h>
#endif

#include "values.h"

namespace n1n2::test {
namespace {

using address_policy::Block;
using address_policy::Directive;
using anchors::AddAnchor;
using anchors::AddClassifiedAnchor;
using anchors::AnchorChangeFailed;
using anchors::ChangeFailure;
using anchors::HintCarrier;
using anchors::HintTiming;
using anchors::PcscfPolicy;
using anchors::RemoveAnchor;
using anchors::SendHints;
using testing::HasSubstr;

class Anchors : public testing::Test, public World {
 protected:
  anchors::Network& network() { return config.networks[0]; }

  Block block_in(const packets::Advertisement& message) {
    const Opt<Bytes> wire = address_policy::find_block(message, config.carriers);
    return wire ? *address_policy::read_block(*wire) : Block{};
  }

  /// With any P-CSCF of the PCO in it.
  template <class Message>
  Block block_in(const Message& message) {
    if (!message.extended_protocol_configuration_options) return {};
    const auto options = decode(*message.extended_protocol_configuration_options, arena);
    const Opt<Bytes> wire = address_policy::find_block(*options, config.carriers);
    Block block = wire ? *address_policy::read_block(*wire) : Block{};
    for (const nas5gs::DownlinkPcoItem& item : options->items) {
      if (const Ipv6Address* address = item.as_p_cscf_ipv6_address()) block.p_cscf = *address;
    }
    return block;
  }
};

TEST_F(Anchors, ANewSessionGetsItsPrefixAndAPcscf) {
  network().standing_directive = Directive::skip;
  establish();
  EXPECT_EQ(trace, "E2 M2 RA2");
  EXPECT_EQ(accept.pdu_address->ipv6_interface_id, config.interface_id);
  EXPECT_EQ(block_in(accept), (Block{.directive = Directive::skip, .p_cscf = network().p_cscf}));
  ASSERT_EQ(advertisements.size(), 1);
  EXPECT_TRUE(advertisements[0].other_options.empty());
  expect_whole();
  EXPECT_EQ(exit_of(second), 0) << "a source that is not the UE's";
}

TEST_F(Anchors, AStandingDirectiveMayComeWithTheFirstPrefix) {
  network().standing_directive = Directive::skip;
  network().standing_carrier = HintCarrier::advertisement;
  establish("92");
  EXPECT_FALSE(accept.extended_protocol_configuration_options);
  EXPECT_EQ(block_in(advertisements.at(0)), Block{.directive = Directive::skip});
}

// TS 23.502 §4.3.5.4 and §4.3.5.5.
TEST_F(Anchors, TheIntermediateUpfBecomesABranchingPointAndGoes) {
  network().intermediate_upf = at(1);
  config.pcf = pcf;
  establish();
  EXPECT_EQ(trace, "E2 M2 E1 M2 gNB RA2");
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "E3 M1 M2 M3 gNB RA3");
  EXPECT_EQ(events<anchors::AnchorAdded>().at(0).prefix, second);
  EXPECT_TRUE(events<fsm::SendCall>().back().request.as<anchors::PrefixChanged>()->allocated);
  EXPECT_THAT(to_hex(messages.back().bytes), HasSubstr("fd01020101000000"));
  expect_whole();
  EXPECT_EQ(qfi_from(2, second), 0) << "the other anchor's prefix";

  EXPECT_EQ(run(voice(arena)), "gNB NAS M1 M2 M3");
  EXPECT_EQ(qfi_from(2, first, 4000), 2);
  EXPECT_EQ(qfi_from(3, second, 4000), 2);
  EXPECT_EQ(run(RemoveAnchor{.upf = 3}), "RA2 M2 gNB D3 D1");
  EXPECT_EQ(advertisements.at(0).prefixes[0].valid_seconds, 0);
  EXPECT_EQ(advertisements.at(0).routes.size(), 1);
  EXPECT_FALSE(events<fsm::SendCall>().back().request.as<anchors::PrefixChanged>()->allocated);
  expect_whole();
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path()), testing::IsEmpty());
}

TEST_F(Anchors, ASessionHasUpToFourAnchors) {
  establish();
  EXPECT_EQ(run(AddAnchor{.upf = 3, .branching_point = at(1)}), "E3 E1 M2 M3 gNB RA3");
  EXPECT_EQ(run(AddAnchor{.upf = 4}), "E4 M1 M4 RA4");
  EXPECT_EQ(run(AddAnchor{.upf = 1}), "M1 RA1");
  EXPECT_EQ(info().anchors[3].prefix, ipv6("2001:db8:1:1::"));
  EXPECT_EQ(run(AddAnchor{.upf = 5}), "the session has four anchors");
  expect_whole();
  EXPECT_EQ(run(RemoveAnchor{.upf = 2}), "RA3 M1 D2");
  EXPECT_EQ(run(RemoveAnchor{.upf = 1}), "RA3 M1");
  EXPECT_EQ(run(RemoveAnchor{.upf = 3, .keep_branching_point = true}), "RA4 M1 D3");
  expect_whole();
  EXPECT_EQ(run(smf::ReleaseSession{}), "D1 D4");
  expect_nothing_left();
}

TEST_F(Anchors, AGnbThatRefusesKeepsTheOldPath) {
  establish();
  gnb = Gnb::refuses;
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "E3 M2 gNB gNB gNB gNB M2 D3");
  EXPECT_EQ(events<AnchorChangeFailed>().at(0).reason, ChangeFailure::gnb_failed);
  expect_whole();
}

TEST_F(Anchors, ASessionWhoseUplinkIsUnknownIsReleased) {
  establish();
  gnb = Gnb::is_silent;
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "E3 M2 gNB gNB gNB gNB M2 gNB gNB gNB gNB D2 D3");
  expect_nothing_left();
}

TEST_F(Anchors, ASessionThatCannotBeBroughtBackIsReleased) {
  establish();
  faults = {{1, Fault::ignored}, {2, Fault::ignored}};
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "E3 M2 M2 D2 D3");
  EXPECT_EQ(events<AnchorChangeFailed>().at(0).reason, ChangeFailure::upf_silent);
  expect_nothing_left();
}

TEST_F(Anchors, AQosThatOneAnchorRefusesIsTakenFromAll) {
  establish();
  run(AddAnchor{.upf = 3, .branching_point = at(1)});
  faults = {{2, Fault::refused}};
  EXPECT_THAT(run(voice(arena)), testing::StartsWith("gNB NAS M1 M2 M3 M1 M2 gNB NAS"));
  EXPECT_EQ(events<smf::ModificationFailed>().at(0).reason, smf::ModificationFailure::upf_refused);
  EXPECT_EQ(qfi_from(2, first, 4000), 1);

  faults = {{2, Fault::ignored}};
  EXPECT_EQ(run(voice(arena)), "gNB NAS M1 M2 M3 RA2 M2 gNB D3 D1");
  EXPECT_EQ(qfi_from(2, first, 4000), 2);
  expect_whole();

  forget();
  begin(smf::ModifySession{.change = {.session_ambr = services::Ambr{1'000'000, 1'000'000}}});
  while (requests == 0) step(now);
  begin(smf::ReleaseSession{});
  expect_nothing_left();
}

TEST_F(Anchors, AnIdleUeIsPagedOnlyForALoss) {
  establish();
  go_idle();
  settle();
  EXPECT_EQ(run(AddAnchor{.upf = 3, .branching_point = at(1)}), "E3 E1 M2 M3");
  forget();
  EXPECT_EQ(qfi_from(3, second), 1) << "the branching point has buffered and reported it";
  EXPECT_EQ(trace, "paging M1 RA3");
  expect_whole();

  go_idle();
  settle();
  answers_paging = false;
  EXPECT_EQ(run(RemoveAnchor{.upf = 3}), "paging");
  wait(smf_config.paging_guard + fsm::seconds(1));
  EXPECT_EQ(trace, "paging M2 D3 D1");
  expect_whole();
}

// TS 23.502 §4.3.5.3.
TEST_F(Anchors, AReplacedAnchorGoesWhenItsPrefixEnds) {
  establish();
  const anchors::Replacement old = {.upf = 2, .directive = Directive::register_address};
  EXPECT_EQ(run(AddAnchor{.upf = 3, .branching_point = at(1), .replaces = old}),
            "E3 E1 M2 M3 gNB RA3 RA2");
  EXPECT_TRUE(advertisements.at(0).other_options.empty());
  EXPECT_EQ(advertisements.at(1).prefixes[0],
            (packets::PrefixInformation{packets::prefix_of(first), 60, 0}));
  EXPECT_EQ(block_in(advertisements[1]).scope, packets::network_of(second));
  EXPECT_EQ(run(RemoveAnchor{.upf = 3}), "no other anchor would last");
  wait(fsm::seconds(59));
  EXPECT_EQ(exit_of(first), 2);
  faults = {{0, Fault::refused}};
  wait(fsm::seconds(3));
  EXPECT_EQ(trace, "M3 M3 gNB D2 D1");
  EXPECT_EQ(events<anchors::AnchorRemoved>().at(0).reason, anchors::RemovalReason::expired);
  expect_whole();

  faults.clear();
  EXPECT_EQ(run(AddAnchor{.upf = 4, .replaces = anchors::Replacement{.upf = 3, .combined = true}}),
            "E4 M3 gNB RA4");
  EXPECT_EQ(advertisements.at(0).prefixes.size(), 2);
}

TEST_F(Anchors, PrefixesAreRefreshedAndRoutesGiven) {
  config.refresh_interval = fsm::minutes(50);
  establish();
  const auto routes =
      SmallList<packets::Prefix, 4>::of({*packets::parse_prefix("2001:db8:e::/48")});
  EXPECT_EQ(run(AddAnchor{.upf = 3, .old_routes = routes, .marker = false}), "E3 M2 gNB RA3 RA2");
  EXPECT_TRUE(advertisements.at(0).other_options.empty());
  EXPECT_EQ(advertisements.at(1).routes[0].prefix, routes[0]);
  wait(fsm::minutes(101));
  ASSERT_EQ(advertisements.size(), 4);
  EXPECT_EQ(advertisements[3].prefixes.size(), 2);

  forget();
  const Wire solicitation = octets(
      "6000000000083aff fe800000000000000000000000000001 ff020000000000000000000000000002"
      "85007d3600000000");
  for (int i = 0; i < 2; ++i) EXPECT_EQ(exit_of(solicitation), 0);
  EXPECT_EQ(trace, "RA2");
  EXPECT_EQ(advertisements.at(0).prefixes.size(), 2);

  begin(RemoveAnchor{.upf = 3});
  exit_of(solicitation);
  expect_whole();
  EXPECT_EQ(advertisements.back().prefixes.size(), 1) << "a withdrawn prefix is not repeated";
}

TEST_F(Anchors, ARefreshThatHasWaitedDoesNotBringAPrefixAheadOfItsMarker) {
  config.refresh_interval = fsm::minutes(50);
  establish();
  go_idle();
  wait(fsm::minutes(51));
  run(AddAnchor{.upf = 3});
  ask_for_service();
  settle();
  ASSERT_EQ(advertisements.size(), 2);
  EXPECT_EQ(advertisements[0].prefixes.size(), 1);
  EXPECT_EQ(advertisements[1].other_options.size(), 1);
  expect_whole();
}

TEST_F(Anchors, TheMarkerOfAFirstPrefixThatIsGivenBackIsForItAlone) {
  establish();
  run(AddAnchor{.upf = 3});
  faults = {{0, Fault::refused}};
  run(RemoveAnchor{.upf = 2});
  const Opt<Bytes> wire = find_block(advertisements.at(1), config.carriers);
  ASSERT_TRUE(wire);
  EXPECT_EQ(to_hex(*wire), "010820010db80001000002010100");
  expect_whole();
}

TEST(AnchorHints, ThePolicyChoosesAPcscf) {
  using anchors::offers_p_cscf;
  const anchors::HintPolicy conditional = {.p_cscf = PcscfPolicy::conditional};
  const anchors::HintPolicy more = {.p_cscf = PcscfPolicy::conditional, .wants_more_p_cscfs = true};
  EXPECT_FALSE(offers_p_cscf({}, {false, true, true}));
  EXPECT_TRUE(offers_p_cscf({.p_cscf = PcscfPolicy::always}, {true, true, false}));
  EXPECT_FALSE(offers_p_cscf(conditional, {true, true, true}));
  EXPECT_TRUE(offers_p_cscf(conditional, {false, true, true}));
  EXPECT_FALSE(offers_p_cscf(more, {true, false, true}));
  EXPECT_FALSE(offers_p_cscf(more, {true, true, false}));
  EXPECT_TRUE(offers_p_cscf(more, {true, true, true}));
}

TEST(AnchorHints, TheyComeByEitherCarrierAtAnyTime) {
  const std::tuple<HintCarrier, HintTiming, const char*> cases[] = {
      {HintCarrier::nas, HintTiming::before_prefix, "NAS RA3"},
      {HintCarrier::nas, HintTiming::with_prefix, "RA3 NAS"},
      {HintCarrier::nas, HintTiming::after_prefix, "RA3 NAS"},
      {HintCarrier::advertisement, HintTiming::before_prefix, "RA2 RA3"},
      {HintCarrier::advertisement, HintTiming::with_prefix, "RA3"},
      {HintCarrier::advertisement, HintTiming::after_prefix, "RA3 RA2"}};
  for (const auto& [carrier, timing, expected] : cases) {
    World world;
    world.config.sites[0].p_cscf = c2;
    world.config.networks[0].hints = {
        .p_cscf = PcscfPolicy::always, .directive = true, .carrier = carrier, .timing = timing};
    world.establish();
    world.messages.clear();
    EXPECT_EQ(world.run(AddAnchor{.upf = 3}), std::string("E3 M2 gNB ") + expected);
    std::string all;
    for (const tshark::Message& message : world.messages) all += to_hex(message.bytes);
    const bool is_together = std::string_view(expected) == "RA3";
    EXPECT_THAT(all, HasSubstr(is_together ? "020101030101" : "010820010db800020000030101"));
    EXPECT_THAT(all,
                HasSubstr((carrier == HintCarrier::nas ? "000110" : "0710") + to_hex(c2.octets)));
  }
}

TEST_F(Anchors, AUeWithoutThePrivateCarriersGetsOnlyStandardHints) {
  (void)config.carrier_supis.push_back(SmallList<char, 15>::of({'9', '9', '9'}));
  network().hints = {.p_cscf = PcscfPolicy::always, .directive = true, .signalling_qos = true};
  establish();
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "E3 M2 gNB RA3 gNB NAS M3 M2");
  EXPECT_TRUE(advertisements.at(0).other_options.empty());
  EXPECT_EQ(block_in(commands.at(0)), Block{.p_cscf = network().p_cscf});
  EXPECT_EQ(qfi_from(3, second, 5060), 2);
  EXPECT_EQ(run(SendHints{.block = Block{.marker = true}}),
            "the private carriers are not enabled for the UE");
}

TEST_F(Anchors, TheHostSendsHintsWhenItLikes) {
  establish();
  const Block block = {.directive = Directive::register_address,
                       .mode = address_policy::Mode::parallel};
  EXPECT_EQ(run(SendHints{.block = block}), "NAS");
  EXPECT_THAT(to_hex(messages.back().bytes), testing::EndsWith("ff010900f110030101040101"));
  EXPECT_EQ(run(SendHints{.carrier = HintCarrier::advertisement, .p_cscf = c2}), "RA2");
  EXPECT_EQ(block_in(advertisements.at(0)).p_cscf, c2);
  EXPECT_EQ(run(SendHints{.signalling_qos = true}), "gNB NAS M2");
  EXPECT_EQ(run(SendHints{.signalling_qos = true}), "NAS");
  EXPECT_TRUE(commands.at(0).authorized_qos_flow_descriptions);
  EXPECT_EQ(run(SendHints{}), "there is nothing to tell");
}

TEST_F(Anchors, AClassifierServesIpv4AndEthernet) {
  establish("91");
  const Ipv4Address edge = Ipv4Address::of(0xcb007107);
  const auto by_address =
      filter(arena, Component::ipv4_remote_address({edge, Ipv4Address::of(~0xffU)}));
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "the session has no IPv6");
  EXPECT_EQ(run(AddClassifiedAnchor{.upf = 3, .filters = by_address}), "E3 M2 gNB");
  packets::Flow headers = {.source = {.ipv4 = smf->session(supi, 1)->ipv4},
                           .destination = {.ipv4 = edge}};
  EXPECT_EQ(exit_of(*packets::write_udp(headers, {}, arena)), 3);
  headers.destination.ipv4 = Ipv4Address::of(0xc0000207);
  EXPECT_EQ(exit_of(*packets::write_udp(headers, {}, arena)), 2);

  establish("95");
  const auto by_mac = filter(arena, Component::destination_mac_address({2, 0, 0, 0, 0, 7}));
  EXPECT_THAT(run(AddClassifiedAnchor{.upf = 3}), HasSubstr("filters"));
  EXPECT_EQ(run(AddClassifiedAnchor{.upf = 3, .classifier = at(1), .filters = by_mac}),
            "E3 E1 M2 M3 gNB");
  EXPECT_EQ(exit_of(octets("020000000007 020000000001 88b5 00")), 3);
  EXPECT_EQ(exit_of(octets("020000000008 020000000001 88b5 00")), 2);
}

TEST_F(Anchors, WhatCannotBeDoneIsRefusedWithoutAMessage) {
  start();
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "there is no such session");
  establish("92");
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "the UE does not support multi-homing");
  EXPECT_EQ(trace, "");
  run(smf::ReleaseSession{});
  establish("93 280102");
  EXPECT_EQ(run(AddAnchor{.upf = 2}), "the session has an anchor at this UPF");
  EXPECT_EQ(run(AddAnchor{.upf = 5}), "the UPF is not associated");
  EXPECT_EQ(run(RemoveAnchor{.upf = 2}), "no other anchor would last");
  EXPECT_EQ(run(RemoveAnchor{.upf = 3}), "the session has no anchor at this UPF");
  begin(AddAnchor{.upf = 4});
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "another change is under way");
  EXPECT_EQ(run(AddAnchor{.upf = 3, .branching_point = at(1)}),
            "the session branches at another UPF");
  EXPECT_EQ(run(RemoveAnchor{.upf = 2}), "the anchor has the session's IPv4 address");
  EXPECT_THAT(run(AddClassifiedAnchor{.upf = 3, .filters = to_edge(arena)}), HasSubstr("not both"));
  EXPECT_EQ(smf->counts().prefixes, 2);
}

TEST_F(Anchors, APoolRunsOut) {
  config.sites[0] = {.upf = 3, .first_prefix = first, .prefix_count = 1};
  establish();
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "no prefix is free");
}

TEST_F(Anchors, AHomeRoutedSessionNeedsPermission) {
  network().roaming = anchors::Roaming::home_routed;
  establish();
  EXPECT_EQ(run(AddAnchor{.upf = 3}), "the home operator does not permit another anchor");
}

TEST_F(Anchors, AWrongSettingIsNamed) {
  start();
  EXPECT_THAT(anchors::attach(*smf, config).error().message(), HasSubstr("already"));
  network().dnn = *Dnn::parse("other");
  EXPECT_THAT(anchors::attach(*smf, config).error().message(), HasSubstr("networks[0].dnn"));
  config.sites[1].first_prefix = ipv6("2001:db8:2:3::");
  EXPECT_THAT(anchors::check(config).error().message(), HasSubstr("sites[0].first_prefix"));
}

TEST_F(Anchors, AnotherSmfTakesTheUeInMidChange) {
  establish();
  begin(AddAnchor{.upf = 3, .branching_point = at(1)});
  while (requests < 5) step(now);
  const std::unique_ptr<smf::Smf> old = std::move(smf);
  World other;
  other.start();
  smf = std::move(other.smf);
  ASSERT_OK(restore(*old, {.latest = true}, true));
  EXPECT_FALSE(restore(*old, {.latest = true}, true)) << "it is there already";
  expect_whole();
  EXPECT_EQ(info().anchors.size(), 2);
}

TEST_F(Anchors, AStaleSnapshotEndsTheSessionAtEveryUpf) {
  establish();
  begin(AddAnchor{.upf = 3, .branching_point = at(1)});
  while (requests < 5) step(now);
  ASSERT_OK(restore(*smf, {.epoch = 1}));
  expect_nothing_left();
}

#ifdef N1N2_HAS_SNAPSHOT
TEST_F(Anchors, ASnapshotNeedsTheFeature) {
  establish();
  begin(AddAnchor{.upf = 3, .branching_point = at(1)});
  while (requests < 5) step(now);
  const auto saved = snapshot::save(*smf, now);
  ASSERT_OK(saved);
  fsm::Outbox outbox;
  smf::Smf plain(smf_config, host);
  const Status refused = snapshot::restore(plain, now, *saved, {.latest = true}, outbox);
  ASSERT_FALSE(refused);
  EXPECT_THAT(refused.error().message(), HasSubstr("feature"));

  smf = std::make_unique<smf::Smf>(smf_config, host);
  ASSERT_OK(anchors::attach(*smf, config));
  ASSERT_OK(snapshot::restore(*smf, now, *saved, {.latest = true}, outbox));
  expect_whole();
  EXPECT_EQ(info().anchors.size(), 2);
}
#endif

TEST_F(Anchors, CommandsAndSolicitationsGoToTheSessionsShard) {
  establish();
  const smf::Router router({.count = 128});
  const auto reference = static_cast<std::uint32_t>(smf->session(supi, 1)->sm_context_ref);
  const AddAnchor command = {.supi = supi};
  const user_plane::GtpuReceived datagram = {*packets::write_gtpu({.teid = reference}, arena)};
  ASSERT_NE(fsm::slot_of(supi), 0);
  EXPECT_EQ(router.route(command).shard, fsm::slot_of(supi));
  EXPECT_EQ(router.route(datagram).shard, fsm::slot_of(supi));
}

TEST_F(Anchors, TheUpfSaysWhyItDropsAPacket) {
  using enum upf::DropReason;
  establish();
  const auto reason_for = [&](const fsm::Input& input) {
    forget();
    tell_upf(2, input);
    return events<upf::PacketDropped>().at(0).reason;
  };
  const Wire junk = octets("00");
  const user_plane::GtpuReceived cut = {junk};
  const user_plane::PacketReceived not_ip = {junk};
  const user_plane::GtpuReceived stray = {
      *packets::write_gtpu({.teid = 99, .payload = junk}, arena)};
  EXPECT_EQ(reason_for(cut), malformed);
  EXPECT_EQ(reason_for(not_ip), malformed);
  EXPECT_EQ(reason_for(stray), no_session);
  EXPECT_EQ(exit_of(junk), 0);
  EXPECT_EQ(events<upf::PacketDropped>().back().reason, no_rule);
}

}  // namespace
}  // namespace n1n2::test
