// The eNB's links, contexts and E-RABs.
#include <n1n2/fsm/key_check.h>
#include <n1n2/nas_common.h>

#include "peers.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using namespace s1ap;
using enb::LinkState;
using enb::ReleaseOrigin;
using fsm::seconds;
using RadioCause = CauseRadioNetwork;

const Cause unspecified = Cause::misc(CauseMisc::unspecified);

Guti guti_at(std::uint8_t code) { return nas_common::to_guti({plmn, 0x8001, code, 0xc0ffee}); }

class Enb : public EnbTest {
 protected:
  // Whatever a test has made the eNB send is judged once, at the end of the suite.
  void TearDown() override {
    for (const fsm::Output& output : station.history()) {
      if (const auto* message = output.as<fsm::SendBytes>())
        all_sent.push_back({"s1ap", {message->bytes.begin(), message->bytes.end()}});
    }
  }
  static void TearDownTestSuite() {
    EXPECT_THAT(tshark::complaints(tshark::Capture(all_sent).path()), testing::IsEmpty());
  }

  static inline std::vector<tshark::Message> all_sent;
};

TEST_F(Enb, S1SetupIsRepeatedAfterTheTimeToWaitUntilItsAttemptsAreUsedUp) {
  station.config.max_setup_attempts = 2;
  station.give(fsm::LinkUp{.link = 1});
  const auto request = expect<S1SetupRequest>();
  EXPECT_TRUE(sent.stream == 0 && *request.global_enb_id.enb_id.as_macro_enb_id() == 0x1234 &&
              request.supported_tas[0].tac == 7 && request.enb_name->view() == "north");
  send(S1SetupFailure{unspecified, TimeToWait::v10s});
  station.wait(seconds(9));
  EXPECT_TRUE(quiet_to_core());
  station.wait(seconds(6));
  expect<S1SetupRequest>();
  EXPECT_EQ(station->link_state(1), LinkState::failed);
  connection = 1;
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_EQ(expect_radio<radio::Reject>().wait, seconds(10));
  set_up();
  EXPECT_EQ(station->link_state(1), LinkState::ready);
}

TEST_F(Enb, AUeGoesToItsOwnMmeElseToThePreferredOneElseToTheLargest) {
  set_up(10);
  link = 2;
  set_up(20);
  connect();
  EXPECT_EQ(sent.link, 2U);
  EXPECT_EQ(connect(guti_at(1)).s_tmsi->m_tmsi, 0xc0ffeeU);
  EXPECT_EQ(sent.link, 1U);
  const auto stranger = connect(guti_at(9), false);
  EXPECT_TRUE(sent.link == 2 && !stranger.s_tmsi && stranger.gummei_id->mme_code == 9);
  EXPECT_TRUE(refuses(enb::PreferMme{3}));
  station.give(enb::PreferMme{1});
  connect();
  EXPECT_EQ(sent.link, 1U);
  send(MmeConfigurationUpdate{.served_gummeis = gummeis(9)});
  expect<MmeConfigurationUpdateAcknowledge>();
  connect(guti_at(9));
  EXPECT_EQ(sent.link, 2U);
}

TEST_F(Enb, AnOverloadBarsTheCausesThatItNames) {
  set_up();
  send(OverloadStart{OverloadResponse::overload_action(OverloadAction::reject_rrc_cr_signalling)});
  EXPECT_TRUE(only<enb::MmeChanged>().overloaded);
  ++connection;
  radio(radio::Setup{.nas = uplink_nas});
  expect_radio<radio::Reject>();
  radio(radio::Setup{.cause = radio::EstablishmentCause::mt_access, .nas = uplink_nas});
  EXPECT_EQ(expect<InitialUeMessage>().rrc_establishment_cause, RrcEstablishmentCause::mt_access);
  send(OverloadStop{});
  connect();
}

TEST_F(Enb, APageForItsAreaIsBroadcastWithTheSTmsiOrTheImsi) {
  set_up();
  const STmsi temporary = {7, 0xc0ffee};
  const TaiItem ours[] = {{{plmn, 6}}, {{plmn, 7}}};
  Paging paging = {.ue_identity_index_value = 42,
                   .ue_paging_id = UePagingId::s_tmsi(temporary),
                   .tai_list = ours};
  send(paging);
  const auto page = only<fsm::SendRadio>();
  EXPECT_TRUE(page.peer == 0 &&
              *page.message.as<radio::EpsPaging>() == (radio::EpsPaging{42, 7, 0xc0ffee}));
  const Wire imsi = octets("13400100000040f2");
  paging.ue_paging_id = UePagingId::imsi(imsi);
  send(paging);
  EXPECT_EQ(expect_radio<radio::EpsPaging>().imsi->digits(), "310410000000042");
  const Wire no_digits = octets("13ab01000000");
  paging.ue_paging_id = UePagingId::imsi(no_digits);
  send(paging);
  only<fsm::Discarded>();
  paging.ue_paging_id = UePagingId::s_tmsi(temporary);
  paging.tai_list = paging.tai_list.first(1);
  send(paging);
  EXPECT_TRUE(quiet_on_radio());
}

TEST_F(Enb, NasPassesBothWaysAndAContextBringsItsKeyAndItsBearers) {
  set_up();
  const auto initial = connect();
  EXPECT_TRUE(sent.stream != 0 && initial.tai.tac == 7 && initial.eutran_cgi.cell_id == 0x123405);
  send_nas();
  EXPECT_EQ(to_hex(expect_radio<radio::InformationTransfer>().nas), "075501");
  radio(radio::InformationTransfer{.nas = uplink_nas});
  EXPECT_EQ(expect<UplinkNasTransport>().mme_ue_s1ap_id, mme_id);

  const auto request = context_request({5, 6});
  send_for_ue(request);
  EXPECT_EQ(expect_radio<radio::SecurityModeCommand>().key_check,
            radio::key_check(station.crypto(), request.security_key));
  const auto bearers = expect_radio<radio::Reconfiguration>();
  EXPECT_TRUE(bearers.bearers == (SessionSet{5, 6}) && bearers.nas.size() == 2);
  const auto done = expect<InitialContextSetupResponse>().e_rab_setup_list_ctxt_su_res;
  const std::vector<enb::Tunnel> tunnels = station->tunnels(ran_id);
  EXPECT_TRUE(done[1].gtp_teid == tunnels[1].downlink.teid && tunnels[1].uplink.teid == 0x106);
  EXPECT_NE(tunnels[0].downlink, tunnels[1].downlink);
  send_for_ue(request);
  expect<InitialContextSetupFailure>();

  send_for_ue(UeContextModificationRequest{.security_key = SecurityKey{9}});
  expect<UeContextModificationResponse>();
  expect_radio<radio::SecurityModeCommand>();
  send_for_ue(UeContextModificationRequest{.cs_fallback_indicator = CsFallbackIndicator{}});
  expect<UeContextModificationFailure>();
  EXPECT_FALSE(station->next_deadline());
}

TEST_F(Enb, AContextFailsWithoutACommonAlgorithmOrADefaultBearer) {
  station.config.integrity = {security::IntegrityAlgorithm::nia1};
  set_up();
  connect();
  auto request = context_request({5});
  send_for_ue(request);
  EXPECT_EQ(radio_cause(expect<InitialContextSetupFailure>().cause),
            RadioCause::encryption_and_or_integrity_protection_algorithms_not_supported);
  station.config = enb_config();
  const GbrQosInformation rates = {128, 128, 64, 64};
  request.e_rab_to_be_setup_list_ctxt_su_req.edit(arena)[0].e_rab_level_qos_parameters = {
      1, {8}, rates};
  send_for_ue(request);
  expect<InitialContextSetupFailure>();
  EXPECT_TRUE(quiet_on_radio() && station->ue(ue)->bearers.empty());
}

TEST_F(Enb, EachERabIsSetUpOrFailsAloneAndOnlyThenIsItsNasWithheld) {
  station.config.max_bearers_per_ue = 2;
  serve({5});
  using Item = ERabToBeSetupItemBearerSuReq;
  const Item items[] = {item<Item>(5), item<Item>(6, 1), item<Item>(7),  item<Item>(7),
                        item<Item>(8), item<Item>(9),    item<Item>(200)};
  send_for_ue(ERabSetupRequest{.e_rab_to_be_setup_list_bearer_su_req = items});
  const auto response = expect<ERabSetupResponse>();
  std::vector<RadioCause> causes;
  for (const ERabItem& failed : *response.e_rab_failed_to_setup_list_bearer_su_res)
    causes.push_back(radio_cause(failed.cause));
  using enum RadioCause;
  EXPECT_EQ(causes, (std::vector{multiple_e_rab_id_instances, invalid_qos_combination,
                                 multiple_e_rab_id_instances, multiple_e_rab_id_instances,
                                 radio_resources_not_available, unknown_e_rab_id}));
  const auto change = expect_radio<radio::Reconfiguration>();
  EXPECT_TRUE(change.bearers == (SessionSet{5, 8}) && change.nas.size() == 1);
  EXPECT_EQ(only<enb::TunnelOpened>().tunnel.bearer, 8);
}

TEST_F(Enb, ERabsAreModifiedReleasedAndDropped) {
  serve({5, 6, 7});
  const TransportInformation moved = {sgw(), 0x777};
  const ERabToBeModifiedItemBearerModReq changes[] = {
      {5, {8, {8}}, downlink_nas}, {6, {8, {8}}, downlink_nas, moved}, {9, {8, {8}}, downlink_nas}};
  send_for_ue(ERabModifyRequest{.e_rab_to_be_modified_list_bearer_mod_req = changes});
  const auto modified = expect<ERabModifyResponse>();
  EXPECT_TRUE(modified.e_rab_modify_list_bearer_mod_res->size() == 2 &&
              modified.e_rab_failed_to_modify_list->front().e_rab_id == 9);
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().nas.size(), 1U);
  const std::vector<enb::Tunnel> tunnels = station->tunnels(ran_id);
  EXPECT_TRUE(tunnels[0].qci == 8 && tunnels[1].qci == 9 && tunnels[1].uplink.teid == 0x777);

  const ERabItem named[] = {{6, unspecified}, {6, unspecified}, {9, unspecified}};
  send_for_ue(
      ERabReleaseCommand{.e_rab_to_be_released_list = named, .nas_pdu = NasPdu(downlink_nas)});
  const auto released = expect<ERabReleaseResponse>();
  EXPECT_TRUE(released.e_rab_release_list_bearer_rel_comp->size() == 1 &&
              released.e_rab_failed_to_release_list->size() == 1);
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, (SessionSet{5, 7}));

  station.give(enb::DropBearer{ue, 7});
  EXPECT_EQ(expect<ERabReleaseIndication>().e_rab_released_list[0].e_rab_id, 7);
  EXPECT_EQ(expect_radio<radio::Reconfiguration>().bearers, SessionSet{5});
  EXPECT_TRUE(refuses(enb::DropBearer{ue, 5}) && refuses(enb::DropBearer{ue + 1, 5}));
}

TEST_F(Enb, AnInactiveUeIsReleasedOnTheMmesCommand) {
  serve({5});
  station.give(enb::RequestRelease{ue});
  EXPECT_EQ(radio_cause(expect<UeContextReleaseRequest>().cause), RadioCause::user_inactivity);
  send(UeContextReleaseCommand{UeS1apIds::mme_ue_s1ap_id(mme_id), unspecified});
  expect_radio<radio::Release>();
  EXPECT_EQ(expect<UeContextReleaseComplete>().enb_ue_s1ap_id, ran_id);
  EXPECT_TRUE(only<enb::TunnelClosed>().tunnel.bearer == 5 && is_empty());
}

TEST_F(Enb, AUeThatIsLostOrComesBackIsReportedAndNoContextOutlivesItsGuard) {
  serve({5});
  radio(radio::Release{});
  EXPECT_EQ(radio_cause(expect<UeContextReleaseRequest>().cause),
            RadioCause::radio_connection_with_ue_lost);
  send_nas();
  expect<NasNonDeliveryIndication>();
  station.wait(seconds(10));
  EXPECT_EQ(only<enb::UeReleased>().origin, ReleaseOrigin::guard_timer);

  connect();
  send_nas();
  ++connection;
  radio(radio::Setup{.nas = uplink_nas});
  EXPECT_EQ(expect<UeContextReleaseRequest>().enb_ue_s1ap_id, ran_id);
  EXPECT_NE(expect<InitialUeMessage>().enb_ue_s1ap_id, ran_id);
  station.wait(seconds(20));
  EXPECT_TRUE(is_empty());
}

TEST_F(Enb, AnUnknownOrInconsistentIdIsIndicatedAndReleased) {
  serve({5});
  ++mme_id;
  send_nas();
  EXPECT_EQ(radio_cause(*expect<ErrorIndication>().cause), RadioCause::unknown_pair_ue_s1ap_id);
  EXPECT_TRUE(is_empty());
  send_nas();
  EXPECT_EQ(radio_cause(*expect<ErrorIndication>().cause), RadioCause::unknown_enb_ue_s1ap_id);
  connect();
  send(ErrorIndication{mme_id, ran_id, Cause::radio_network(RadioCause::unknown_mme_ue_s1ap_id)});
  EXPECT_TRUE(is_empty() && quiet_to_core());
  send_wire(octets("000b40"));
  EXPECT_EQ(*expect<ErrorIndication>().cause->as_protocol(), CauseProtocol::transfer_syntax_error);
}

TEST_F(Enb, AnUnsupportedProcedureIsHandledByItsCriticality) {
  serve({5});
  send_for_ue(DeactivateTrace{});
  EXPECT_TRUE(quiet_to_core());
  send_for_ue(UeRadioCapabilityMatchRequest{});
  const auto error = expect<ErrorIndication>();
  EXPECT_EQ(*error.cause->as_protocol(), CauseProtocol::abstract_syntax_error_reject);
  EXPECT_TRUE(error.criticality_diagnostics->procedure_code == 48 &&
              error.enb_ue_s1ap_id == ran_id);
}

TEST_F(Enb, AResetOrTheLossOfTheLinkReleasesItsUes) {
  serve({5});
  const UeAssociatedLogicalS1ConnectionItem named[] = {{mme_id}, {{}, 77}};
  send(Reset{unspecified, ResetType::part_of_s1_interface(named)});
  EXPECT_EQ(expect<ResetAcknowledge>().ue_associated_logical_s1_connection_list_res_ack->size(),
            2U);
  EXPECT_EQ(only<enb::UeReleased>().origin, ReleaseOrigin::reset);
  connect();
  send(Reset{unspecified, ResetType::s1_interface(ResetAll::reset_all)});
  expect<ResetAcknowledge>();
  EXPECT_TRUE(is_empty());
  connect();
  station.give(fsm::LinkDown{1});
  EXPECT_TRUE(is_empty() && station->link_state(1) == LinkState::down);
}

TEST_F(Enb, ItsOwnResetIsRepeatedUntilItIsAcknowledgedOrTheLinkChanges) {
  serve({5});
  const fsm::PeerId ues[] = {ue};
  station.give(enb::Reset{1, ues});
  station.wait(seconds(3));
  expect<Reset>();
  const auto items = *expect<Reset>().reset_type.as_part_of_s1_interface();
  EXPECT_EQ(items[0].mme_ue_s1ap_id, mme_id);
  send(ResetAcknowledge{items});
  EXPECT_TRUE(only<enb::ResetEnded>().acknowledged && is_empty());

  station.give(enb::Reset{1});
  EXPECT_NE(expect<Reset>().reset_type.as_s1_interface(), nullptr);
  set_up();
  EXPECT_FALSE(only<enb::ResetEnded>().acknowledged);
  station.give(enb::Reset{1});
  station.give(fsm::LinkDown{1});
  EXPECT_TRUE(!only<enb::ResetEnded>().acknowledged && is_empty());
}

TEST_F(Enb, UesWhoseIdsWouldMeetGetOthersOf24Bits) {
  set_up();
  const radio::Setup setup = {.connection = 63, .nas = uplink_nas};
  station.give(fsm::RadioReceived{0x3ffff, setup});
  station.give(fsm::RadioReceived{0x7ffff, setup});
  EXPECT_EQ(expect<InitialUeMessage>().enb_ue_s1ap_id, 0xffffffU);
  EXPECT_EQ(expect<InitialUeMessage>().enb_ue_s1ap_id, 0U);
}

TEST(EnbConfig, EachWrongSettingIsNamed) {
  const auto fault = [](auto change) {
    enb::Config config = enb_config();
    change(config);
    const Status checked = enb::check(config);
    return checked ? std::string() : checked.error().message();
  };
  using testing::HasSubstr;
  EXPECT_EQ(fault([](auto&) {}), "");
  EXPECT_THAT(fault([](auto& config) { config.tai.tac = 0x10000; }), HasSubstr("tai"));
  EXPECT_THAT(fault([](auto& config) { config.id = 1U << 20; }), HasSubstr("id"));
  EXPECT_THAT(fault([](auto& config) { config.s1u_address = {}; }), HasSubstr("s1u_address"));
  EXPECT_THAT(fault([](auto& config) { config.answer_guard = {}; }), HasSubstr("timer"));
}

}  // namespace
}  // namespace n1n2::test
