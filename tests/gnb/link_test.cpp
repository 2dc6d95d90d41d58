// The configuration, and all that concerns an AMF as a whole. Bare clauses are of TS 38.413.
#include <string>
#include <utility>

#include "peers.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using gnb::ReleaseOrigin;
using testing::HasSubstr;

using GnbLinks = GnbTest;

// TS 38.413 §8.7.1.3.
TEST_F(GnbLinks, SetupIsRetriedAfterTimeToWaitAndThenGivenUp) {
  station.config.max_setup_attempts = 3;
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  EXPECT_EQ(sent.stream, 0);
  station.wait(seconds(5));
  expect<NgSetupRequest>();
  send(NgSetupFailure{Cause::misc(CauseMisc::unspecified), TimeToWait::v20s});
  radio(radio::Setup{.nas = uplink_nas});
  expect_radio<radio::Reject>();
  station.wait(seconds(19));
  EXPECT_TRUE(quiet_to_core());
  station.wait(seconds(100));
  expect<NgSetupRequest>();
  EXPECT_TRUE(quiet_to_core() && !station->next_deadline());
  EXPECT_EQ(station->link_state(1), gnb::LinkState::failed);
  set_up();
  EXPECT_EQ(station->link_state(1), gnb::LinkState::ready);
}

TEST_F(GnbLinks, TheAmfIsChosenByGuamiThenBySetThenByCapacity) {
  const n1n2::Guami others[] = {{plmn, 1, 2, 4}, {plmn, 9, 9, 9}};
  set_up(guami, 10);
  link = 2;
  set_up(others[0], 20);
  link = 3;
  set_up(others[1], 30);
  const auto chosen = [&](const Opt<Guti>& guti) { return connect(guti), sent.link; };
  EXPECT_EQ(chosen(Guti{guami, 1}), 1U);
  EXPECT_EQ(chosen(Guti{{plmn, 1, 2, 60}, 1}), 2U);
  EXPECT_EQ(chosen(Guti{{plmn, 5, 5, 5}, 1}), 3U);
  EXPECT_EQ(chosen({}), 3U);
}

// §9.3.3.5.
TEST_F(GnbLinks, OnlyTheListedPeerGetsPlmnsInNasOrder) {
  station.config.links = SmallList<gnb::LinkOptions, 16>::of({{2, true}});
  set_up({plmn, 9, 9, 9}, 255);
  EXPECT_THAT(to_hex(sent.bytes), HasSubstr("134001"));
  link = 2;
  nas_order = true;
  set_up();
  EXPECT_THAT(to_hex(sent.bytes), testing::AllOf(HasSubstr("130014"), Not(HasSubstr("134001"))));
  // Its GUAMI was read in that order too, or the first AMF's capacity would win.
  EXPECT_EQ(tai_of(connect(Guti{guami, 1}).user_location_information)->plmn, plmn);
  EXPECT_EQ(sent.link, 2U);
}

TEST_F(GnbLinks, LosingALinkReleasesOnlyItsUes) {
  serve({1});
  link = 2;
  set_up({plmn, 9, 9, 9}, 255);
  const radio::Setup other = {.connection = 1, .nas = uplink_nas};
  station.give(fsm::RadioReceived{.peer = ue + 1, .message = other});
  expect<InitialUeMessage>();
  station.give(fsm::LinkDown{1});
  expect_radio<radio::Release>();
  EXPECT_EQ(station.take<gnb::UeReleased>().at(0).origin, ReleaseOrigin::link_loss);
  EXPECT_EQ(station.take<gnb::TunnelClosed>().size(), 1U);
  EXPECT_TRUE(quiet_to_core() && quiet_on_radio() && !station->ue(ue) && station->ue(ue + 1));
}

// §8.5.1.2.
TEST_F(GnbLinks, OnlyPagingForTheCellsTrackingAreaIsBroadcast) {
  set_up();
  const FiveGSTmsi identity = s_tmsi_of(Guti{guami, 77});
  const TaiListForPagingItem areas[] = {{{plmn, 8}}, {{*Plmn::parse("001-01"), 7}}, {{plmn, 7}}};
  Paging paging = {.ue_paging_identity = UePagingIdentity::five_g_s_tmsi(identity),
                   .tai_list_for_paging = List<TaiListForPagingItem>(areas).first(2)};
  send(paging);
  EXPECT_TRUE(quiet_on_radio());
  paging.tai_list_for_paging = areas;
  send(paging);
  const auto broadcast = only<fsm::SendRadio>();
  EXPECT_EQ(broadcast.peer, 0U);
  EXPECT_EQ(*broadcast.message.as<radio::CorePaging>(), (radio::CorePaging{2, 3, 77}));
}

// §8.7.3, §8.7.6.
TEST_F(GnbLinks, TheChoiceOfAnAmfFollowsItsUpdatesAndItsStatus) {
  set_up(guami, 10);
  link = 3;
  set_up({plmn, 9, 9, 9}, 5);
  link = 2;
  set_up({plmn, 8, 8, 8}, 7);
  const auto chosen = [&](const Opt<Guti>& guti) { return connect(guti), sent.link; };
  EXPECT_EQ(chosen({}), 1U);
  const auto address = CpTransportLayerInformation::endpoint_ip_address(Bits::of(0xc0000202, 32));
  const AmfTnlAssociationToAddItem more[] = {{address}};
  send(
      AmfConfigurationUpdate{.relative_amf_capacity = 20, .amf_tnl_association_to_add_list = more});
  EXPECT_TRUE(expect<AmfConfigurationUpdateAcknowledge>().amf_tnl_association_failed_to_setup_list);
  EXPECT_EQ(only<gnb::AmfChanged>().relative_capacity, 20);
  EXPECT_EQ(chosen({}), 2U);

  link = 1;
  const UnavailableGuamiItem gone[] = {{.guami = to_wire(guami), .backup_amf_name = Text("third")}};
  send(AmfStatusIndication{gone});
  EXPECT_TRUE(only<gnb::AmfChanged>().guamis.empty());
  EXPECT_EQ(chosen(Guti{guami, 1}), 3U);
  send(AmfConfigurationUpdate{.served_guami_list = setup_response(guami, 0).served_guami_list});
  expect<AmfConfigurationUpdateAcknowledge>();
  EXPECT_EQ(chosen(Guti{guami, 1}), 1U);
}

// §8.7.7.2, §8.7.8.2.
TEST_F(GnbLinks, AnOverloadBarsTheCausesThatItsActionNames) {
  using enum radio::EstablishmentCause;
  using enum OverloadAction;
  set_up();
  const auto admits = [&](radio::EstablishmentCause cause, const Opt<Guti>& guti = {}) {
    ++connection;
    radio(radio::Setup{.cause = cause, .guti = guti, .nas = uplink_nas});
    return station.take<gnb::UeTurnedAway>().empty();
  };
  const std::pair<OverloadAction, std::string> actions[] = {
      {reject_non_emergency_mo_dt, "+--+++"},
      {reject_rrc_cr_signalling, "---+++"},
      {permit_emergency_sessions_and_mobile_terminated_services_only, "---++-"},
      {permit_high_priority_sessions_and_mobile_terminated_services_only, "---+-+"}};
  for (const auto& [action, expected] : actions) {
    send(OverloadStart{OverloadResponse::overload_action(action)});
    std::string admitted;
    for (const auto cause :
         {mo_signalling, mo_data, mo_sms, mt_access, emergency, high_priority_access})
      admitted += admits(cause) ? '+' : '-';
    EXPECT_EQ(admitted, expected);
  }
  EXPECT_EQ(expect_radio<radio::Reject>().wait, seconds(10));

  send(OverloadStart{OverloadResponse::overload_action(reject_rrc_cr_signalling), 30});
  int count = 0;
  for (int i = 0; i < 100; ++i) count += admits(mo_data) ? 1 : 0;
  EXPECT_EQ(count, 70);

  // A newcomer goes elsewhere; the AMF's own UE waits.
  send(OverloadStart{OverloadResponse::overload_action(reject_rrc_cr_signalling)});
  station.give(fsm::LinkUp{.link = link = 2});
  send(setup_response({plmn, 9, 9, 9}, 1));
  EXPECT_TRUE(admits(mo_signalling) && station->ue(ue)->link == 2);
  EXPECT_FALSE(admits(mo_data, Guti{guami, 1}));
  link = 1;
  send(OverloadStop{});
  EXPECT_TRUE(admits(mo_data) && station->ue(ue)->link == 1);
}

// §8.7.4.2.1.
TEST_F(GnbLinks, TheAmfResetsSomeConnectionsOrAll) {
  serve({1});
  const radio::Setup other = {.connection = 1, .nas = uplink_nas};
  station.give(fsm::RadioReceived{.peer = ue + 1, .message = other});
  expect<InitialUeMessage>();
  const UeAssociatedLogicalNgConnectionItem items[] = {{5, 5}, {}, {amf_id}};
  const UeAssociatedLogicalNgConnectionList list = items;
  for (int repeat = 0; repeat < 2; ++repeat) {
    send(NgReset{Cause::misc(CauseMisc::unspecified), ResetType::part_of_ng_interface(list)});
    const auto named = *expect<NgResetAcknowledge>().ue_associated_logical_ng_connection_list;
    EXPECT_TRUE(named.size() == 3 && named[0].ran_ue_ngap_id == 5U &&
                named[2].amf_ue_ngap_id == amf_id);
    EXPECT_TRUE(!station->ue(ue) && station->ue(ue + 1));
  }
  EXPECT_EQ(only<gnb::UeReleased>().origin, ReleaseOrigin::reset);
  send(NgReset{Cause::misc(CauseMisc::unspecified), ResetType::ng_interface(ResetAll::reset_all)});
  EXPECT_FALSE(expect<NgResetAcknowledge>().ue_associated_logical_ng_connection_list);
  EXPECT_TRUE(is_empty());
}

// §8.7.4.2.2, §8.7.4.4.3.
TEST_F(GnbLinks, TheGnbsResetIsRepeatedUntilItIsAcknowledged) {
  EXPECT_TRUE(refuses(gnb::Reset{1}));
  serve({1});
  const fsm::PeerId peers[] = {ue, ue + 1};
  EXPECT_TRUE(refuses(gnb::Reset{1, peers}) && station->ue(ue));
  station.give(gnb::Reset{1, List<fsm::PeerId>(peers).first(1)});
  expect_radio<radio::Release>();
  const auto items = *expect<NgReset>().reset_type.as_part_of_ng_interface();
  EXPECT_TRUE(items[0].amf_ue_ngap_id == amf_id && items[0].ran_ue_ngap_id == ran_id);
  send(NgResetAcknowledge{});
  station.wait(seconds(3));
  send(expect<NgReset>());
  send(expect<NgResetAcknowledge>());
  EXPECT_TRUE(only<gnb::ResetEnded>().acknowledged && is_empty());

  station.give(gnb::Reset{1});
  send(NgResetAcknowledge{items});
  radio(radio::Setup{.nas = uplink_nas});
  expect_radio<radio::Reject>();
  station.wait(seconds(60));
  for (int i = 0; i < 4; ++i) EXPECT_NE(expect<NgReset>().reset_type.as_ng_interface(), nullptr);
  EXPECT_TRUE(!only<gnb::ResetEnded>().acknowledged && quiet_to_core() && is_empty());
}

TEST_F(GnbLinks, AFurtherResetNamesOnlyItsOwnUesUntilBothAreRepeated) {
  set_up();
  const radio::Setup setup = {.connection = 1, .nas = uplink_nas};
  for (const fsm::PeerId peer : {ue, ue + 1}) {
    station.give(fsm::RadioReceived{peer, setup});
    ran_id = expect<InitialUeMessage>().ran_ue_ngap_id;
    station.give(gnb::Reset{1, List<fsm::PeerId>(&peer, 1)});
    const auto items = *expect<NgReset>().reset_type.as_part_of_ng_interface();
    EXPECT_TRUE(items.size() == 1 && items[0].ran_ue_ngap_id == ran_id);
  }
  station.wait(seconds(3));
  EXPECT_EQ(expect<NgReset>().reset_type.as_part_of_ng_interface()->size(), 2U);
}

// §8.7.2.
TEST_F(GnbLinks, AConfigurationUpdateIsRepeatedAfterTimeToWaitAndWhileUnanswered) {
  const Cause cause = Cause::misc(CauseMisc::unspecified);
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  EXPECT_TRUE(refuses(gnb::UpdateConfiguration{.name = "a_b"}));
  station.give(gnb::UpdateConfiguration{.tac = 8, .name = "south"});
  EXPECT_TRUE(quiet_to_core());
  send(setup_response(guami, 1));
  const auto update = expect<RanConfigurationUpdate>();
  EXPECT_TRUE(update.ran_node_name == Text("south") && update.supported_ta_list->front().tac == 8);
  const Bytes first = sent.bytes;
  EXPECT_TRUE(refuses(gnb::UpdateConfiguration{.tac = 9}));
  send(RanConfigurationUpdateFailure{cause, TimeToWait::v10s});
  station.wait(seconds(9));
  EXPECT_TRUE(quiet_to_core());
  station.wait(seconds(60));
  for (int i = 0; i < 3; ++i) EXPECT_TRUE((expect<RanConfigurationUpdate>(), sent.bytes == first));
  EXPECT_TRUE(!only<gnb::UpdateEnded>().acknowledged && quiet_to_core());

  station.give(gnb::UpdateConfiguration{});
  expect<RanConfigurationUpdate>();
  send(RanConfigurationUpdateFailure{cause});
  EXPECT_FALSE(only<gnb::UpdateEnded>().acknowledged);
  station.give(gnb::UpdateConfiguration{.tac = 9});
  expect<RanConfigurationUpdate>();
  send(RanConfigurationUpdateAcknowledge{});
  EXPECT_TRUE(only<gnb::UpdateEnded>().acknowledged && is_empty());
  EXPECT_EQ(tai_of(connect().user_location_information)->tac, 9U);
}

// §8.7.1.1.
TEST_F(GnbLinks, AnAssociationThatDropsOrRestartsEndsAllThatRanOnIt) {
  for (const bool restarts : {false, true}) {
    set_up();
    connect();
    send_nas();
    station.give(gnb::UpdateConfiguration{.tac = 8});
    const fsm::PeerId stranger[] = {ue + 1};
    const radio::Setup other = {.connection = 1, .nas = uplink_nas};
    station.give(fsm::RadioReceived{.peer = stranger[0], .message = other});
    station.give(gnb::Reset{1, stranger});
    station.forget_outputs();
    if (!restarts) station.give(fsm::LinkDown{1});
    set_up();
    EXPECT_EQ(only<gnb::UeReleased>().origin, ReleaseOrigin::link_loss);
    EXPECT_FALSE(only<gnb::ResetEnded>().acknowledged || only<gnb::UpdateEnded>().acknowledged);
    EXPECT_TRUE(is_empty());
  }
}

TEST(GnbConfig, CheckNamesWhatIsWrong) {
  EXPECT_OK(gnb::check(gnb_config()));
  const auto fault = [](void (*spoil)(gnb::Config&)) {
    gnb::Config config = gnb_config();
    spoil(config);
    const Status status = gnb::check(config);
    return status ? "" : status.error().path();
  };
  EXPECT_EQ(fault([](gnb::Config& c) { c.id = 1 << 22; }), "id");
  EXPECT_EQ(fault([](gnb::Config& c) { c.id_bits = 40; }), "id_bits");
  EXPECT_EQ(fault([](gnb::Config& c) { c.cell = 1 << 14; }), "cell");
  EXPECT_EQ(fault([](gnb::Config& c) { c.name[0] = '_'; }), "name");
  EXPECT_EQ(fault([](gnb::Config& c) { c.n3_address = {}; }), "n3_address");
  EXPECT_EQ(fault([](gnb::Config& c) { c.pci = 1008; }), "pci");
  EXPECT_EQ(fault([](gnb::Config& c) { c.neighbours = {gnb::as_neighbour(0, c)}; }), "neighbours");
  EXPECT_EQ(fault([](gnb::Config& c) {
              c.neighbours = {gnb::Neighbour{2}}, c.neighbours[0].tai.tac = 1 << 24;
            }),
            "neighbours.tai");
}

}  // namespace
}  // namespace n1n2::test
