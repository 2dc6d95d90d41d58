#include <set>

#include "peers.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using gnb::ReleaseOrigin;
using testing::HasSubstr;
using RadioCause = CauseRadioNetwork;
using SessionItem = PduSessionResourceSetupItemSuReq;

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
  expect_radio<radio::Release>();
  station.wait(seconds(19));
  EXPECT_TRUE(quiet_on_n2());
  station.wait(seconds(100));
  expect<NgSetupRequest>();
  EXPECT_TRUE(quiet_on_n2() && !station->next_deadline());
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
  EXPECT_TRUE(quiet_on_n2() && quiet_on_radio() && !station->ue(ue) && station->ue(ue + 1));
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
  expect_radio<radio::Release>();
  station.wait(seconds(60));
  for (int i = 0; i < 4; ++i) EXPECT_NE(expect<NgReset>().reset_type.as_ng_interface(), nullptr);
  EXPECT_TRUE(!only<gnb::ResetEnded>().acknowledged && quiet_on_n2() && is_empty());
}

// §8.7.2.
TEST_F(GnbLinks, AConfigurationUpdateIsRepeatedAfterTimeToWaitAndWhileUnanswered) {
  const Cause cause = Cause::misc(CauseMisc::unspecified);
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  EXPECT_TRUE(refuses(gnb::UpdateConfiguration{.name = "a_b"}));
  station.give(gnb::UpdateConfiguration{.tac = 8, .name = "south"});
  EXPECT_TRUE(quiet_on_n2());
  send(setup_response(guami, 1));
  const auto update = expect<RanConfigurationUpdate>();
  EXPECT_TRUE(update.ran_node_name == Text("south") && update.supported_ta_list->front().tac == 8);
  const Bytes first = sent.bytes;
  EXPECT_TRUE(refuses(gnb::UpdateConfiguration{.tac = 9}));
  send(RanConfigurationUpdateFailure{cause, TimeToWait::v10s});
  station.wait(seconds(9));
  EXPECT_TRUE(quiet_on_n2());
  station.wait(seconds(60));
  for (int i = 0; i < 3; ++i) EXPECT_TRUE((expect<RanConfigurationUpdate>(), sent.bytes == first));
  EXPECT_TRUE(!only<gnb::UpdateEnded>().acknowledged && quiet_on_n2());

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

using GnbContexts = GnbTest;

// §8.6.
TEST_F(GnbContexts, NasTravelsBothWaysOnOneStreamThatIsNotZero) {
  set_up();
  const auto initial = connect(Guti{guami, 77});
  EXPECT_EQ(initial.five_g_s_tmsi->five_g_tmsi, 77U);
  const std::uint16_t stream = sent.stream;
  EXPECT_TRUE(stream >= 1 && stream < 4);
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_TRUE(quiet_on_n2());
  send_nas();
  EXPECT_TRUE(expect_radio<radio::InformationTransfer>().nas == Bytes(downlink_nas));
  radio(radio::InformationTransfer{.nas = uplink_nas});
  const auto transport = expect<UplinkNasTransport>();
  EXPECT_EQ(transport.amf_ue_ngap_id, amf_id);
  EXPECT_TRUE(transport.nas_pdu.bytes() == Bytes(uplink_nas));
  EXPECT_EQ(sent.stream, stream);
  EXPECT_FALSE(station->next_deadline());
}

// §8.3.1.2.
TEST_F(GnbContexts, InitialContextSetupStartsSecurityAndOpensTunnels) {
  set_up();
  connect();
  send_for_ue(context_request({1, 2}));
  // The SHA-256 of 32 zero octets.
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "66687aad");
  const auto reconfiguration = expect_radio<radio::Reconfiguration>();
  EXPECT_EQ(reconfiguration.bearers, SessionSet({1, 2}));
  EXPECT_EQ(reconfiguration.nas.size(), 3U);

  const auto items = *expect<InitialContextSetupResponse>().pdu_session_resource_setup_list_cxt_res;
  const std::vector<gnb::Tunnel> tunnels = station->tunnels(ran_id);
  ASSERT_EQ(tunnels.size(), 2U);
  EXPECT_NE(tunnels[0].downlink.teid, tunnels[1].downlink.teid);
  for (std::size_t i = 0; i < 2; ++i) {
    const auto& downlink =
        items[i].pdu_session_resource_setup_response_transfer.as()->dl_qos_flow_per_tnl_information;
    EXPECT_EQ(downlink.up_transport_layer_information.as_gtp_tunnel()->gtp_teid,
              tunnels[i].downlink.teid);
    EXPECT_EQ(downlink.associated_qos_flow_list[0].qos_flow_identifier, 5U);
    EXPECT_EQ(tunnels[i].uplink, (gnb::Endpoint{*TransportAddress::parse("198.51.100.1"),
                                                0x100U + tunnels[i].session}));
  }
}

TEST_F(GnbContexts, IdsAndTeidsStayUniqueWherePeersWouldCollide) {
  set_up();
  std::set<std::uint32_t> teids = {0};
  for (const fsm::PeerId peer : {0x1U, 0x1'0001U, 0x100'0001U, 0x100'0000U}) {
    const radio::Setup setup = {.connection = 256, .nas = uplink_nas};
    station.give(fsm::RadioReceived{.peer = peer, .message = setup});
    ran_id = expect<InitialUeMessage>().ran_ue_ngap_id;
    send_for_ue(context_request({0, 1}));
    expect<InitialContextSetupResponse>();
    for (const gnb::Tunnel& tunnel : station->tunnels(ran_id)) teids.insert(tunnel.downlink.teid);
  }
  EXPECT_EQ(station->ue_count(), 4U);
  EXPECT_EQ(teids.size(), 9U);
}

// §8.2.1.4.
TEST_F(GnbContexts, SessionsThatAreActiveRepeatedOrMalformedFailAndTheirNasIsWithheld) {
  serve({1});
  const gnb::Tunnel before = station->tunnels(ran_id)[0];
  const Wire garbage = octets("ff");
  PduSessionResourceSetupRequestTransfer without_ambr = transfer(5);
  without_ambr.pdu_session_aggregate_maximum_bit_rate.reset();
  const SessionItem items[] = {item<SessionItem>(1), item<SessionItem>(2),
                               item<SessionItem>(3), item<SessionItem>(3),
                               {4, {}, {}, garbage}, {5, {}, {1}, without_ambr}};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto response = expect<PduSessionResourceSetupResponse>();
  EXPECT_EQ(sessions_in(response.pdu_session_resource_setup_list_su_res), SessionSet{2});
  const auto failed = *response.pdu_session_resource_failed_to_setup_list_su_res;
  EXPECT_EQ(sessions_in(failed), SessionSet({1, 3, 4, 5}));
  EXPECT_EQ(
      *failed[0].pdu_session_resource_setup_unsuccessful_transfer.as()->cause.as_radio_network(),
      RadioCause::multiple_pdu_session_id_instances);
  const auto reconfiguration = expect_radio<radio::Reconfiguration>();
  EXPECT_EQ(reconfiguration.bearers, SessionSet({1, 2}));
  EXPECT_EQ(reconfiguration.nas.size(), 1U);
  EXPECT_EQ(station->tunnels(ran_id)[0], before);
}

// §8.2.2.2.
TEST_F(GnbContexts, ReleasingASessionRemovesItsBearer) {
  serve({1, 2});
  release_session(1);
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{2});
  const auto response = expect<PduSessionResourceReleaseResponse>();
  EXPECT_EQ(sessions_in(response.pdu_session_resource_released_list_rel_res), SessionSet{1});
}

// §8.2.1.2, §8.2.1.4.
TEST_F(GnbContexts, SessionsOfEveryTypeAreAdmittedWithinTheLimitsAndWithTheirSoundFlows) {
  station.config.max_sessions_per_ue = 5;
  serve({});
  const NonDynamic5qiDescriptor voice = {.five_qi = 1};
  const QosFlowSetupRequestItem sound = transfer(1).qos_flow_setup_request_list[0];
  const QosFlowSetupRequestItem twice = {7, sound.qos_flow_level_qos_parameters};
  const QosFlowSetupRequestItem flows[] = {
      sound, twice, twice, {2, {QosCharacteristics::non_dynamic_5qi(voice), {8}}}};
  List<SessionItem> items = arena.list<SessionItem>({item<SessionItem>(9)});
  items.edit(arena)[0].s_nssai.sst = 2;
  for (std::uint8_t id = 0; id < 6; ++id) {
    PduSessionResourceSetupRequestTransfer wanted = transfer(id);
    wanted.pdu_session_type = static_cast<PduSessionType>(id % 5);
    wanted.qos_flow_setup_request_list = flows;
    items.append(arena, {id, {}, {1}, arena.keep(wanted)});
  }
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto response = expect<PduSessionResourceSetupResponse>();
  std::vector<RadioCause> causes;
  for (const auto& failed : *response.pdu_session_resource_failed_to_setup_list_su_res)
    causes.push_back(
        radio_cause(failed.pdu_session_resource_setup_unsuccessful_transfer.as()->cause));
  const auto& first = response.pdu_session_resource_setup_list_su_res->front();
  for (const auto& flow :
       *first.pdu_session_resource_setup_response_transfer.as()->qos_flow_failed_to_setup_list)
    causes.push_back(radio_cause(flow.cause));
  EXPECT_EQ(causes,
            (std::vector{RadioCause::slice_not_supported, RadioCause::radio_resources_not_available,
                         RadioCause::multiple_qos_flow_id_instances,
                         RadioCause::multiple_qos_flow_id_instances,
                         RadioCause::invalid_qos_combination}));
  const std::vector<gnb::Tunnel> tunnels = station->tunnels(ran_id);
  ASSERT_EQ(tunnels.size(), 5U);
  EXPECT_TRUE(tunnels[1].type == gnb::SessionType::ipv6 &&
              tunnels[3].type == gnb::SessionType::ethernet);
  EXPECT_THAT(tunnels[4].qfis, testing::ElementsAre(5));
}

// §8.2.3.
TEST_F(GnbContexts, FlowsAreAddedChangedAndReleasedAndOnlySuccessPassesTheNasOn) {
  using Change = QosFlowAddOrModifyRequestItem;
  serve({1});
  const QosFlowLevelQosParameters qos =
      transfer(1).qos_flow_setup_request_list[0].qos_flow_level_qos_parameters;
  const auto change = [&](std::initializer_list<Change> changes, int released = 0) {
    PduSessionResourceModifyRequestTransfer request;
    if (changes.size() != 0) request.qos_flow_add_or_modify_request_list = arena.list(changes);
    if (released != 0) {
      request.qos_flow_to_release_list = arena.list<QosFlowWithCauseItem>(
          {{static_cast<QosFlowIdentifier>(released), release_command().cause}});
    }
    return modify(1, request);
  };
  const auto response = change({{9, qos}, {2, qos}, {5, qos}, {3}});
  const auto& result = *response.pdu_session_resource_modify_list_mod_res->front()
                            .pdu_session_resource_modify_response_transfer.as();
  EXPECT_EQ(result.qos_flow_add_or_modify_response_list->size(), 3U);
  EXPECT_EQ(result.qos_flow_failed_to_add_or_modify_list->front().qos_flow_identifier, 3U);
  EXPECT_THAT(only<gnb::TunnelModified>().tunnel.qfis, testing::ElementsAre(2, 5, 9));
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().nas.size(), 1U);

  EXPECT_EQ(radio_cause(change({{9, qos}}, 9)), RadioCause::multiple_qos_flow_id_instances);
  EXPECT_EQ(radio_cause(modify(2, {})), RadioCause::unknown_pdu_session_id);
  EXPECT_TRUE(quiet_on_radio());
  change({}, 5);
  change({}, 2);
  EXPECT_EQ(radio_cause(change({}, 9)), RadioCause::invalid_qos_combination);
  EXPECT_THAT(station->tunnels(ran_id)[0].qfis, testing::ElementsAre(9));

  const GtpTunnel downlink = {Bits::of(0xc0000201, 32), station->tunnels(ran_id)[0].downlink.teid};
  const UlNguUpTnlModifyItem moves[] = {
      {transfer(7).ul_ngu_up_tnl_information, UpTransportLayerInformation::gtp_tunnel(downlink)}};
  modify(1, {.ul_ngu_up_tnl_modify_list = moves});
  EXPECT_EQ(station->tunnels(ran_id)[0].uplink.teid, 0x107U);
}

// §8.2.4.
TEST_F(GnbContexts, ADroppedSessionIsNotified) {
  serve({1, 2});
  station.give(gnb::DropSession{ue, 1});
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{2});
  EXPECT_EQ(sessions_in(expect<PduSessionResourceNotify>().pdu_session_resource_released_list_not),
            SessionSet{1});
  EXPECT_TRUE(refuses(gnb::DropSession{ue, 1}) && refuses(gnb::DropSession{ue + 1, 2}));
}

// §8.3.4.
TEST_F(GnbContexts, AContextTakesANewKeyAndANewIdOrRefusesBoth) {
  serve({1});
  SecurityKey key;
  key.fill(1);
  send_for_ue(UeContextModificationRequest{.security_key = key, .new_amf_ue_ngap_id = 4});
  EXPECT_EQ(expect<UeContextModificationResponse>().amf_ue_ngap_id, 4U);
  // The SHA-256 of 32 octets of 1.
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "72cd6e84");
  send(ErrorIndication{.amf_ue_ngap_id = amf_id,
                       .cause = because(RadioCause::unknown_local_ue_ngap_id)});
  amf_id = 4;
  station.give(gnb::Suspend{ue});
  send_for_ue(UeContextModificationRequest{.security_key = key, .new_amf_ue_ngap_id = 5});
  expect<UeContextModificationFailure>();
  EXPECT_EQ(station->ue(ue)->amf_ue_ngap_id, 4U);
}

// §8.3.1.2, §8.3.1.4.
TEST_F(GnbContexts, AnUnauthenticatedEmergencyNeedsNia0AndGetsNoIntegrity) {
  set_up();
  radio(radio::Setup{.cause = radio::EstablishmentCause::emergency, .nas = uplink_nas});
  const auto initial = expect<InitialUeMessage>();
  EXPECT_EQ(initial.rrc_establishment_cause, RrcEstablishmentCause::emergency);
  ran_id = initial.ran_ue_ngap_id;
  InitialContextSetupRequest request = context_request({1});
  const Bits none = Bits::of(0, 16);
  request.ue_security_capabilities = {none, none, none, none};
  station.config.integrity = {security::IntegrityAlgorithm::nia2};
  send_for_ue(request);
  EXPECT_EQ(radio_cause(expect<InitialContextSetupFailure>().cause),
            RadioCause::encryption_and_or_integrity_protection_algorithms_not_supported);
  station.config.integrity = {security::IntegrityAlgorithm::nia0};
  send_for_ue(context_request({1}));
  expect<InitialContextSetupFailure>();
  send_for_ue(request);
  EXPECT_TRUE(expect<InitialContextSetupResponse>().pdu_session_resource_setup_list_cxt_res);
  EXPECT_EQ(to_hex(expect_radio<radio::SecurityModeCommand>().key_check), "00000000");

  const SecurityIndication indications[] = {
      {IntegrityProtectionIndication::required, ConfidentialityProtectionIndication::not_needed},
      {IntegrityProtectionIndication::preferred, ConfidentialityProtectionIndication::preferred}};
  PduSessionResourceSetupRequestTransfer wanted[] = {transfer(2), transfer(3)};
  for (std::size_t i = 0; i < 2; ++i) wanted[i].security_indication = indications[i];
  const SessionItem items[] = {{2, {}, {1}, wanted[0]}, {3, {}, {1}, wanted[1]}};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  const auto done =
      *expect<PduSessionResourceSetupResponse>().pdu_session_resource_setup_list_su_res;
  ASSERT_EQ(sessions_in(done), SessionSet{3});
  EXPECT_EQ(done[0]
                .pdu_session_resource_setup_response_transfer.as()
                ->security_result->integrity_protection_result,
            IntegrityProtectionResult::not_performed);
}

using GnbRelease = GnbTest;

// §8.3.2, §8.3.3.
TEST_F(GnbRelease, TheRequestAndTheCompleteNameTheActiveSessions) {
  serve({2, 4});
  station.give(gnb::RequestRelease{ue});
  const auto request = expect<UeContextReleaseRequest>();
  EXPECT_EQ(active_sessions(request), SessionSet({2, 4}));
  EXPECT_EQ(*request.cause.as_radio_network(), RadioCause::user_inactivity);
  const std::size_t first = station.history().size();
  send(release_command());
  EXPECT_NE(station.history()[first].as<fsm::SendRadio>(), nullptr);
  EXPECT_FALSE(expect_radio<radio::Release>().suspend);
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet({2, 4}));
  EXPECT_TRUE(station->ue_count() == 0 && !station->next_deadline());
}

TEST_F(GnbRelease, AnInactiveUeIsReleasedAtOnceAndIsNotTold) {
  serve({2, 4, 5, 6});
  station.give(gnb::Suspend{ue});
  EXPECT_TRUE(expect_radio<radio::Release>().suspend);
  send(UeContextReleaseCommand{UeNgapIds::amf_ue_ngap_id(amf_id), release_command().cause});
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet({2, 4, 5, 6}));
  EXPECT_TRUE(quiet_on_radio());
  radio(radio::ResumeRequest{});
  EXPECT_FALSE(expect_radio<radio::ResumeFailed>().fallback);
}

TEST_F(GnbRelease, NoContextWaitsForEver) {
  serve({1});
  station.give(gnb::RequestRelease{ue});
  expect<UeContextReleaseRequest>();
  station.wait(seconds(10));
  expect_radio<radio::Release>();
  EXPECT_EQ(station->ue_count(), 0U);
  connect();
  station.wait(seconds(20));
  expect_radio<radio::Release>();
  EXPECT_EQ(station->ue_count(), 0U);
}

TEST_F(GnbRelease, AUeThatComesBackLeavesItsOldContextToBeReleased) {
  serve({1});
  const UeContextReleaseCommand old = release_command();
  ++connection;
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_EQ(*expect<UeContextReleaseRequest>().cause.as_radio_network(),
            RadioCause::radio_connection_with_ue_lost);
  const std::uint32_t newer = expect<InitialUeMessage>().ran_ue_ngap_id;
  send(old);
  EXPECT_EQ(active_sessions(expect<UeContextReleaseComplete>()), SessionSet{1});
  EXPECT_TRUE(quiet_on_radio());
  EXPECT_EQ(station->ue(ue)->ran_ue_ngap_id, newer);
}

// §8.3.1.3, §8.6.4.
TEST_F(GnbRelease, AUeThatLeavesBeforeTheAmfAnswersIsReportedThen) {
  set_up();
  connect();
  radio(radio::Release{});
  EXPECT_TRUE(quiet_on_n2());
  send_for_ue(context_request({1}));
  const auto failure = expect<InitialContextSetupFailure>();
  EXPECT_EQ(sessions_in(failure.pdu_session_resource_failed_to_setup_list_cxt_fail), SessionSet{1});
  expect<UeContextReleaseRequest>();
  send_for_ue(context_request({}));
  expect<InitialContextSetupFailure>();
  send_nas();
  expect<NasNonDeliveryIndication>();
  EXPECT_TRUE(quiet_on_radio() && quiet_on_n2());
}

using GnbInactive = GnbTest;

// TS 23.502 §4.8.2.
TEST_F(GnbInactive, DownlinkNasWaitsForThePagedUeOrIsReturned) {
  serve({1});
  station.give(gnb::Suspend{ue});
  expect_radio<radio::Release>();
  send_nas();
  send_nas();
  expect_radio<radio::Paging>();
  radio(radio::ResumeRequest{});
  EXPECT_EQ(expect_radio<radio::Resume>().bearers, SessionSet{1});
  for (int i = 0; i < 2; ++i)
    EXPECT_TRUE(expect_radio<radio::InformationTransfer>().nas == Bytes(downlink_nas));
  EXPECT_TRUE(quiet_on_n2() && !station->next_deadline());

  station.give(gnb::Suspend{ue});
  send_nas();
  station.wait(seconds(4));
  expect<NasNonDeliveryIndication>();
  EXPECT_EQ(*expect<UeContextReleaseRequest>().cause.as_radio_network(),
            RadioCause::ue_in_rrc_inactive_state_not_reachable);
}

TEST_F(GnbInactive, AUeWithoutAsSecurityIsNeitherSuspendedNorGivenBearers) {
  set_up();
  connect();
  const SessionItem items[] = {item<SessionItem>(1)};
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  EXPECT_FALSE(expect<PduSessionResourceSetupResponse>().pdu_session_resource_setup_list_su_res);
  station.give(gnb::Suspend{ue});
  EXPECT_TRUE(quiet_on_radio());
}

using GnbErrors = GnbTest;

// TS 38.413 §10.6.
TEST_F(GnbErrors, AnInconsistentOrUnknownIdIsIndicatedAndReleased) {
  serve({1});
  send(
      DownlinkNasTransport{.amf_ue_ngap_id = 5, .ran_ue_ngap_id = ran_id, .nas_pdu = downlink_nas});
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_radio_network(), RadioCause::inconsistent_remote_ue_ngap_id);
  EXPECT_TRUE(error.amf_ue_ngap_id == 5U && error.ran_ue_ngap_id == ran_id && sent.stream != 0);
  expect_radio<radio::Release>();
  send(release_command());
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_radio_network(),
            RadioCause::unknown_local_ue_ngap_id);
  EXPECT_EQ(station->ue_count(), 0U);
}

// §10.4.
TEST_F(GnbErrors, AnUnexpectedRequestIsIndicatedAndAnUnexpectedResponseIsNot) {
  station.give(fsm::LinkUp{.link = 1});
  expect<NgSetupRequest>();
  send(AmfConfigurationUpdate{});
  expect<AmfConfigurationUpdateFailure>();
  serve({1});
  send_for_ue(UeRadioCapabilityCheckRequest{});
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_protocol(), CauseProtocol::message_not_compatible_with_receiver_state);
  EXPECT_TRUE(error.criticality_diagnostics->procedure_code == 43 &&
              error.ran_ue_ngap_id == ran_id);
  send_for_ue(HandoverCancelAcknowledge{});
  send(NgResetAcknowledge{});
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 3U);
  EXPECT_TRUE(quiet_on_n2() && quiet_on_radio() && station->ue(ue)->sessions == SessionSet{1});
}

TEST_F(GnbErrors, AMalformedErrorIndicationIsNotAnsweredWithAnother) {
  serve({1});
  station.forget_outputs();
  send_wire(octets("000940ff"));  // TS 38.413 §10.5
  EXPECT_THAT(station.take<fsm::SendBytes>(), testing::IsEmpty());
  for (const char* other : {"000440ff", "200940ff", "00"}) {
    send_wire(octets(other));
    EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
              CauseProtocol::transfer_syntax_error);
  }
}

TEST_F(GnbErrors, OnlyItsOwnAmfsIndicationAboutIdsReleasesAUe) {
  serve({1});
  const ErrorIndication unknown = {
      .amf_ue_ngap_id = amf_id,
      .cause = Cause::radio_network(RadioCause::unknown_local_ue_ngap_id)};
  send_for_ue(ErrorIndication{.cause = Cause::protocol(CauseProtocol::semantic_error)});
  EXPECT_EQ(station.take<fsm::Unclaimed>().size(), 1U);
  link = 2;
  set_up();
  send_for_ue(unknown);
  send(release_command());
  expect<ErrorIndication>();
  EXPECT_EQ(station->ue_count(), 1U);
  link = 1;
  send(unknown);
  EXPECT_EQ(station.take<gnb::UeReleased>().at(0).origin, ReleaseOrigin::erroneous_id);
  EXPECT_TRUE(quiet_on_n2());
}

// §10.3.4.2, §10.3.5, §10.3.6.
TEST_F(GnbErrors, UnknownMissingAndRepeatedIesAreHandledByCriticality) {
  serve({});
  // Appends an IE to a message of under 128 octets.
  const auto with_ie = [](Wire wire, const std::string& hex) {
    for (const std::uint8_t octet : octets(hex)) wire.push_back(octet);
    wire[3] = static_cast<std::uint8_t>(wire.size() - 4);
    ++wire[6];
    return wire;
  };
  const Wire transport = wire_of(for_ue(DownlinkNasTransport{.nas_pdu = downlink_nas}));
  send_wire(with_ie(transport, "7000 40 01 00"));
  expect_radio<radio::InformationTransfer>();
  EXPECT_TRUE(quiet_on_n2());
  send_wire(with_ie(transport, "7000 80 01 00"));
  expect_radio<radio::InformationTransfer>();
  const auto notice = expect<ErrorIndication>();
  EXPECT_EQ(notice.criticality_diagnostics->procedure_code, 4);
  EXPECT_EQ(notice.criticality_diagnostics->ies_criticality_diagnostics->front().ie_id, 0x7000);

  send_wire(with_ie(wire_of(for_ue(context_request({}))), "7000 00 01 00"));
  EXPECT_EQ(*expect<InitialContextSetupFailure>().cause.as_protocol(),
            CauseProtocol::abstract_syntax_error_reject);
  send_wire(with_ie(transport, "0026 00 02 01 00"));
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(),
            CauseProtocol::abstract_syntax_error_falsely_constructed_message);
  send_wire(octets("00 04 40 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->ies_criticality_diagnostics->size(),
            3U);
  send_wire(octets("00 f0 00 03 00 0000"));
  EXPECT_EQ(expect<ErrorIndication>().criticality_diagnostics->procedure_code, 0xf0);
  EXPECT_TRUE(quiet_on_radio() && station->ue(ue));
}

TEST_F(GnbErrors, NoDamagedMessageLeavesAContextThatCannotBeReleased) {
  set_up();
  std::size_t answered = 0;
  const std::size_t size = wire_of(for_ue(context_request({1}))).size();
  for (std::size_t i = 0; i < size; ++i) {
    connect();
    Wire wire = wire_of(for_ue(context_request({1})));
    wire[i] ^= 0x91;
    send_wire(wire);
    answered += station.take<fsm::SendBytes>().size();
    radio(radio::Release{});
    station.wait(seconds(20));
    ASSERT_EQ(station->ue_count(), 0U) << "octet " << i;
    station.forget_outputs();
  }
  EXPECT_GT(answered, size / 2);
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
