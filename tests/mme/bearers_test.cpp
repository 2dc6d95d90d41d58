// ESM and S11 at the MME.
#include "rig.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using fsm::seconds;

class Bearers : public MmeTest {
 protected:
  void SetUp() override {
    start();
    attach();
    forget_outputs();
  }
  EsmCause refusal_of(const nas::PdnConnectivityRequest& request) {
    from_ue(request);
    return to_ue<nas::PdnConnectivityReject>().cause;
  }
  /// The E-RABs of a release command, which has the UE's request in it.
  SessionSet deactivated(EsmCause cause = EsmCause::regular_deactivation) {
    const auto& command = to_enb<s1ap::ERabReleaseCommand>();
    EXPECT_EQ(must_be<nas::DeactivateEpsBearerContextRequest>(open(*command.nas_pdu)).cause, cause);
    SessionSet ebis;
    for (const auto& item : command.e_rab_to_be_released_list)
      ebis.insert(static_cast<std::uint8_t>(item.e_rab_id));
    return ebis;
  }
  void begin_bearer() {
    from_sgw(bearer_request());
    open(to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0].nas_pdu);
  }
  s1ap::ERabList e_rab(std::uint8_t ebi) {
    return arena.list({s1ap::ERabItem{ebi, s1ap::Cause::misc({})}});
  }
  gtpv2::UpdateBearerRequest change_of(std::uint8_t ebi) {
    return {.bearer_contexts = arena.list({gtpv2::UpdateBearerContext{
                .eps_bearer_id = ebi,
                .bearer_qos = gtpv2::BearerQos{{.priority_level = 2}, 1, 128, 128, 96, 96}}}),
            .apn_ambr = {1'000'000, 1'000'000}};
  }
  const nas::ModifyEpsBearerContextRequest& begin_change(std::uint8_t ebi) {
    from_sgw(change_of(ebi));
    return must_be<nas::ModifyEpsBearerContextRequest>(open(
        to_enb<s1ap::ERabModifyRequest>().e_rab_to_be_modified_list_bearer_mod_req[0].nas_pdu));
  }
  template <class Response>
  CauseValue outcome() {
    return to_sgw<Response>().cause.value;
  }
  void expect_detach(nas::NetworkDetachType type) {
    EXPECT_EQ(to_ue<nas::DetachRequestUeTerminated>().detach_type, type);
    from_ue(nas::DetachAccept{});
    released();
    EXPECT_EQ(machine().counts().ues, 0U);
  }
};

TEST_F(Bearers, APdnConnectionComesAndGoes) {
  EXPECT_EQ(add_pdn(), 6);
  EXPECT_EQ(add_bearer(6), 7);
  EXPECT_EQ(ue().pdns.at(1).bearers, (SessionSet{6, 7}));
  from_ue(nas::PdnDisconnectRequest{.pti = 3, .linked_eps_bearer_id = 6});
  EXPECT_TRUE(is_quiet(enb1)) << "the gateways are told first";
  EXPECT_EQ(deleted(), 6);
  EXPECT_EQ(deactivated(), (SessionSet{6, 7}));
  from_ue(nas::DeactivateEpsBearerContextAccept{6});
  EXPECT_EQ(only<mme::PdnDisconnected>().ebi, 6);
  from_ue(nas::PdnDisconnectRequest{.pti = 3, .linked_eps_bearer_id = 5});
  EXPECT_EQ(to_ue<nas::PdnDisconnectReject>().cause, EsmCause::last_pdn_disconnection_not_allowed);
  from_ue(nas::PdnDisconnectRequest{.pti = 3, .linked_eps_bearer_id = 6});
  EXPECT_EQ(to_ue<nas::PdnDisconnectReject>().cause, EsmCause::invalid_eps_bearer_identity);
  EXPECT_TRUE(ue().bearers == SessionSet{5} && !ue().busy);
}

TEST_F(Bearers, TheHostDisconnectsOneOfASilentUe) {
  input(mme::DisconnectPdn{subscriber.supi, 5});
  only<fsm::CommandRefused>();
  input(mme::DisconnectPdn{subscriber.supi, add_pdn(), /*reactivation_requested=*/true});
  deleted();
  deactivated(EsmCause::reactivation_requested);
  pass(seconds(40));
  EXPECT_EQ(sent[enb1].size(), 4U);
  EXPECT_TRUE(ue().bearers == SessionSet{5} && !ue().busy);
}

TEST_F(Bearers, APdnConnectionIsRefusedWithTheCauseThatFits) {
  nas::PdnConnectivityRequest request = first_pdn;
  request.pti = 0;
  EXPECT_EQ(refusal_of(request), EsmCause::invalid_pti_value);
  request = {.pti = 2, .pdn_type = nas::PdnType::non_ip};
  EXPECT_EQ(refusal_of(request), EsmCause::unknown_pdn_type);
  request = {.pti = 2, .pdn_type = nas::PdnType::ipv4, .request_type = nas::RequestType::handover};
  EXPECT_EQ(refusal_of(request), EsmCause::pdn_connection_does_not_exist);
  from_ue(first_pdn);
  answer(to_sgw<gtpv2::CreateSessionRequest>(), gtpv2::CreateSessionResponse{},
         CauseValue::all_dynamic_addresses_are_occupied);
  EXPECT_EQ(to_ue<nas::PdnConnectivityReject>().cause, EsmCause::insufficient_resources);
  from_ue(first_pdn);
  pass(seconds(12));
  EXPECT_EQ(to_ue<nas::PdnConnectivityReject>().cause, EsmCause::network_failure);
  for (int i = 0; i < 4; ++i) EXPECT_EQ(to_sgw<gtpv2::CreateSessionRequest>().teid, sgw_teid);
  EXPECT_EQ(deleted(), 6) << "the gateways may have made it";
  while (ue().bearers.size() < 11) add_bearer();
  EXPECT_EQ(refusal_of(first_pdn), EsmCause::maximum_number_of_eps_bearers_reached);
  from_sgw(bearer_request());
  EXPECT_EQ(outcome<gtpv2::CreateBearerResponse>(), CauseValue::no_resources_available);
}

TEST_F(Bearers, APdnConnectionThatTheUeRefusesIsDeleted) {
  from_ue(
      nas::ActivateDefaultEpsBearerContextReject{begin_pdn(), 0, EsmCause::insufficient_resources});
  EXPECT_FALSE(to_enb<s1ap::ERabReleaseCommand>().nas_pdu);
  EXPECT_EQ(deleted(), 6);
  from_enb(s1ap::ERabSetupResponse{.e_rab_failed_to_setup_list_bearer_su_res = e_rab(begin_pdn())});
  EXPECT_EQ(to_ue<nas::PdnConnectivityReject>().cause, EsmCause::insufficient_resources);
  EXPECT_EQ(deleted(), 6);
}

TEST_F(Bearers, ADedicatedOneIsCreatedModifiedAndDeleted) {
  const Bytes down = arena.copy(octets("80 000d 04 08080808"));
  const Bytes up = arena.copy(octets("80 0022 01 54"));
  gtpv2::CreateBearerRequest creation = bearer_request();
  creation.bearer_contexts.edit(arena)[0].pco = down;
  from_sgw(creation);
  const auto& item = to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0];
  EXPECT_EQ(item.e_rab_level_qos_parameters.gbr_qos_information->e_rab_guaranteed_bitrate_dl,
            64'000U);
  const auto& request = must_be<nas::ActivateDedicatedEpsBearerContextRequest>(open(item.nas_pdu));
  EXPECT_EQ(request.tft.bytes(), creation.bearer_contexts[0].tft.bytes());
  EXPECT_EQ(request.protocol_configuration_options->bytes(), down);
  from_ue(nas::ActivateDedicatedEpsBearerContextAccept{6, 0, up});
  admit_e_rab(6);
  const auto& result = to_sgw<gtpv2::CreateBearerResponse>().bearer_contexts[0];
  EXPECT_EQ(result.eps_bearer_id, 6);
  EXPECT_EQ(result.s1_u_sgw_f_teid->teid, 0x177U);
  EXPECT_EQ(result.s1_u_enodeb_f_teid->teid, enb_id << 8 | 6);
  EXPECT_EQ(result.pco->bytes(), up);

  EXPECT_EQ(nas::to_bit_rates(*begin_change(6).new_eps_qos)->guaranteed.uplink, 96'000U);
  const s1ap::ERabModifyItemBearerModRes done[] = {{6}};
  from_enb(s1ap::ERabModifyResponse{.e_rab_modify_list_bearer_mod_res = done});
  from_ue(nas::ModifyEpsBearerContextAccept{6});
  EXPECT_EQ(outcome<gtpv2::UpdateBearerResponse>(), CauseValue::request_accepted);

  from_sgw(gtpv2::DeleteBearerRequest{.eps_bearer_ids = arena.list<std::uint8_t>({6, 9})});
  EXPECT_EQ(deactivated(), SessionSet{6});
  from_ue(nas::DeactivateEpsBearerContextAccept{6});
  EXPECT_EQ(outcome<gtpv2::DeleteBearerResponse>(), CauseValue::request_accepted_partially);
  EXPECT_TRUE(ue().bearers == SessionSet{5} && !ue().busy && is_quiet(sgw));

  std::vector<tshark::Message> messages;
  for (const fsm::Output& output : history()) {
    const auto* send = output.as<fsm::SendBytes>();
    if (send != nullptr && send->link == sgw)
      messages.push_back({"gtpv2", {send->bytes.begin(), send->bytes.end()}});
  }
  EXPECT_THAT(tshark::complaints(tshark::Capture(messages).path()), testing::IsEmpty());
}

TEST_F(Bearers, ACreationFailsWithItsCause) {
  using Response = gtpv2::CreateBearerResponse;
  from_sgw(bearer_request(9));
  EXPECT_EQ(outcome<Response>(), CauseValue::context_not_found);
  begin_bearer();
  from_enb(s1ap::ERabSetupResponse{.e_rab_failed_to_setup_list_bearer_su_res = e_rab(6)});
  EXPECT_EQ(outcome<Response>(), CauseValue::no_resources_available);
  begin_bearer();
  from_ue(nas::ActivateDedicatedEpsBearerContextReject{
      6, 0, EsmCause::semantic_errors_in_packet_filters});
  EXPECT_EQ(outcome<Response>(), CauseValue::semantic_errors_in_packet_filters);
  to_enb<s1ap::ERabReleaseCommand>();
  begin_bearer();
  pass(seconds(40));
  for (int i = 0; i < 4; ++i) to_ue<nas::ActivateDedicatedEpsBearerContextRequest>();
  EXPECT_EQ(outcome<Response>(), CauseValue::ue_not_responding);
  to_enb<s1ap::ERabReleaseCommand>();
  begin_bearer();
  input(fsm::LinkDown{enb1});
  EXPECT_EQ(outcome<Response>(), CauseValue::ue_not_responding);
  EXPECT_EQ(ue().bearers, SessionSet{5});
}

TEST_F(Bearers, ARefusedModificationLeavesTheOldQos) {
  begin_change(add_bearer());
  from_ue(nas::ModifyEpsBearerContextReject{6, 0, EsmCause::insufficient_resources});
  EXPECT_EQ(outcome<gtpv2::UpdateBearerResponse>(), CauseValue::ue_refuses);
  go_idle();
  request_service();
  const auto& item =
      to_enb<s1ap::InitialContextSetupRequest>().e_rab_to_be_setup_list_ctxt_su_req[1];
  EXPECT_EQ(item.e_rab_level_qos_parameters.gbr_qos_information->e_rab_guaranteed_bitrate_dl,
            64'000U);
}

TEST_F(Bearers, ARequestWaitsForItsPdnConnection) {
  from_ue(first_pdn);
  const auto& request = to_sgw<gtpv2::CreateSessionRequest>();
  from_sgw(bearer_request(6));
  create(request);
  open(to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0].nas_pdu);
  EXPECT_TRUE(is_quiet(enb1));
  admit_e_rab(6);
  from_ue(nas::ActivateDefaultEpsBearerContextAccept{6});
  modified();
  EXPECT_EQ(to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0].e_rab_id, 7);
}

TEST_F(Bearers, AnIdleUeIsPagedForAllButADeletion) {
  add_bearer();
  go_idle();
  from_sgw(gtpv2::DeleteBearerRequest{.eps_bearer_ids = arena.list<std::uint8_t>({6})});
  EXPECT_EQ(outcome<gtpv2::DeleteBearerResponse>(), CauseValue::request_accepted);
  EXPECT_TRUE(is_quiet(enb1));
  from_sgw(change_of(5));
  pass(seconds(12));
  EXPECT_EQ(outcome<gtpv2::UpdateBearerResponse>(), CauseValue::unable_to_page_ue);
  sent.clear();
  from_sgw(bearer_request());
  to_enb<s1ap::Paging>();
  connect();
  to_enb<s1ap::ERabSetupRequest>();
}

TEST_F(Bearers, OneThatTheRadioLosesIsDeletedAtTheGateways) {
  from_enb(s1ap::ERabReleaseIndication{.e_rab_released_list = e_rab(add_bearer())});
  const auto& command = to_sgw<gtpv2::DeleteBearerCommand>();
  input(fsm::BytesReceived{
      sgw, 0,
      wire(gtpv2::DeleteBearerRequest{.teid = teid,
                                      .sequence_number = command.sequence_number,
                                      .eps_bearer_ids = arena.list<std::uint8_t>({6})})});
  EXPECT_EQ(outcome<gtpv2::DeleteBearerResponse>(), CauseValue::request_accepted);
  EXPECT_TRUE(is_quiet(enb1) && !ue().busy);

  add_bearer();
  go_idle(s1ap::CauseRadioNetwork::radio_connection_with_ue_lost);
  const gtpv2::BearerContextWithCause unknown[] = {{6, {CauseValue::context_not_found}}};
  answer(to_sgw<gtpv2::DeleteBearerCommand>(),
         gtpv2::DeleteBearerFailureIndication{.bearer_contexts = unknown},
         CauseValue::context_not_found);
  EXPECT_TRUE(ue().bearers == SessionSet{5} && !ue().busy);
}

TEST_F(Bearers, AGuaranteedOneGoesWithItsEnb) {
  add_bearer();
  input(fsm::LinkDown{enb1});
  access_released();
  const gtpv2::BearerContextWithCause busy[] = {
      {6, {CauseValue::temporarily_rejected_due_to_mobility}}};
  for (int i = 0; i < 5; ++i) {
    answer(to_sgw<gtpv2::DeleteBearerCommand>(),
           gtpv2::DeleteBearerFailureIndication{.bearer_contexts = busy}, busy[0].cause.value);
    pass(config.t3495);
  }
  EXPECT_TRUE(is_quiet(sgw) && !ue().busy);
}

TEST_F(Bearers, AGuaranteedOneCanBeKept) {
  config.keep_guaranteed_bearers = true;
  add_bearer();
  go_idle(s1ap::CauseRadioNetwork::radio_connection_with_ue_lost);
  EXPECT_EQ(ue().bearers, (SessionSet{5, 6}));
}

TEST_F(Bearers, NoneIsCreatedAfterTheSgwHasGivenUp) {
  begin_bearer();
  from_sgw(bearer_request());
  admit_e_rab(6);
  pass(seconds(13));
  to_ue<nas::ActivateDedicatedEpsBearerContextRequest>();
  from_ue(nas::ActivateDedicatedEpsBearerContextAccept{6});
  to_enb<s1ap::ERabReleaseCommand>();
  for (int i = 0; i < 2; ++i)
    EXPECT_EQ(outcome<gtpv2::CreateBearerResponse>(), CauseValue::ue_not_responding);
  EXPECT_TRUE(ue().bearers == SessionSet{5} && is_quiet(enb1));
}

TEST_F(Bearers, AnIdleUeIsPagedToReactivateAConnection) {
  const std::uint8_t ebi = add_pdn();
  go_idle();
  input(mme::DisconnectPdn{subscriber.supi, ebi, /*reactivation_requested=*/true});
  only<fsm::CommandRefused>();
  from_sgw(gtpv2::DeleteBearerRequest{.linked_eps_bearer_ids = arena.list({ebi}),
                                      .cause = {{CauseValue::reactivation_requested}}});
  to_enb<s1ap::Paging>();
  connect();
  EXPECT_EQ(deactivated(EsmCause::reactivation_requested), SessionSet{ebi});
}

TEST_F(Bearers, PagingGoesOnForAConnectionThatHasHadNoTunnel) {
  add_pdn();
  go_idle();
  from_sgw(gtpv2::DownlinkDataNotification{});
  next(sgw);
  to_enb<s1ap::Paging>();
  request_service();
  admit(to_enb<s1ap::InitialContextSetupRequest>());
  from_enb(s1ap::UeContextReleaseRequest{.cause = s1ap::Cause::misc({})});
  modified();
  access_released();
  released();
  to_enb<s1ap::Paging>();
}

TEST_F(Bearers, AnErrorIndicationAtTheSgwReleasesAndPages) {
  from_sgw(gtpv2::DownlinkDataNotification{.cause = {{CauseValue::error_indication_received}}});
  to_sgw<gtpv2::DownlinkDataNotificationAcknowledge>();
  access_released();
  released();
  to_enb<s1ap::Paging>();
}

TEST_F(Bearers, ADefaultOneWithoutItsRadioBearerTakesItsConnectionAlong) {
  add_bearer(add_pdn());
  go_idle();
  request_service();
  admit(to_enb<s1ap::InitialContextSetupRequest>(), {6});
  EXPECT_EQ(to_enb<s1ap::ERabReleaseCommand>().e_rab_to_be_released_list[0].e_rab_id, 7);
  EXPECT_EQ(deleted(), 6);
  modified();
  EXPECT_TRUE(ue().bearers == SessionSet{5} && !ue().busy);
}

TEST_F(Bearers, TheGatewaysEndConnectionsAndWithTheLastTheAttach) {
  from_sgw(gtpv2::DeleteBearerRequest{.linked_eps_bearer_ids = arena.list({add_pdn()})});
  deactivated();
  from_ue(nas::DeactivateEpsBearerContextAccept{6});
  EXPECT_EQ(to_sgw<gtpv2::DeleteBearerResponse>().linked_eps_bearer_ids[0], 6);
  from_sgw(gtpv2::DeleteBearerRequest{.linked_eps_bearer_ids = arena.list<std::uint8_t>({5})});
  EXPECT_EQ(outcome<gtpv2::DeleteBearerResponse>(), CauseValue::request_accepted);
  expect_detach(nas::NetworkDetachType::reattach_not_required);
  from_sgw(bearer_request());
  EXPECT_EQ(outcome<gtpv2::CreateBearerResponse>(), CauseValue::context_not_found);
}

TEST_F(Bearers, ARestartOfTheSgwHasTheUeAttachAgain) {
  for (const std::uint8_t counter : {std::uint8_t{1}, std::uint8_t{2}})
    input(fsm::BytesReceived{sgw, 0, wire(gtpv2::EchoRequest{false, counter, counter})});
  expect_detach(nas::NetworkDetachType::reattach_required);
  EXPECT_EQ(sent[sgw].size(), 2U) << "only the Echo Responses";
}

TEST_F(Bearers, GatewaysAreChosenByTheUeAndTheHost) {
  const auto pgw_of = [&](const gtpv2::CreateSessionRequest& request) {
    return to_string(*request.pgw_s5_s8_f_teid_for_control_plane->ipv4);
  };
  EXPECT_EQ(to_string(ue().pdns.at(0).pgw), "192.0.2.21");
  go_idle();
  input(mme::SelectGateways{.sgw = 99});
  only<fsm::CommandRefused>();
  input(mme::SelectGateways{.sgw = sgw2});
  nas::AttachRequest request = attach_request();
  request.ue_network_capability.n1_mode = true;
  initial(wire(request));
  authenticate();
  secure();
  deleted();
  sgw = sgw2;
  EXPECT_EQ(pgw_of(to_sgw<gtpv2::CreateSessionRequest>()), "192.0.2.22");
}

}  // namespace
}  // namespace n1n2::test
