// Moves between EPS and 5GS. The test plays the AMF too.
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::seconds;
using mme::MoveOutcome;

constexpr std::uint32_t amf_teid = 0x88;
constexpr std::uint8_t opaque[] = {0x00};

class N26 : public MmeTest {
 protected:
  /// The APN "internet" is at a combined gateway, and any other at a standalone one.
  void SetUp() override {
    config.pgws = {mme::PgwRoute{config.pgws[1].address, *Dnn::parse("internet"), true,
                                 *Dnn::parse("smf.example")},
                   config.pgws[0]};
    config.n26.amfs = {mme::AmfPeer{amf, {plmn, 2, 1, 0}}};
    start();
  }
  template <class Message>
  const Message& to_amf() {
    return must_be<Message>(next(amf));
  }
  template <class Request>
  void from_amf(Request request) {
    request.sequence_number = ++sequence_number;
    input(fsm::BytesReceived{amf, 0, wire(request)});
  }
  template <class Request, class Response>
  void answer_as_amf(const Request& request, Response response,
                     CauseValue cause = CauseValue::request_accepted) {
    response.sequence_number = request.sequence_number;
    response.cause = {cause};
    input(fsm::BytesReceived{amf, 0, wire(response)});
  }
  static gtpv2::FTeid sender() {
    return gtpv2::f_teid(InterfaceType::n26_amf_gtpc, anywhere, amf_teid);
  }
  /// Whether the Delete Session Request, which it answers, was to reach the P-GW.
  bool deleted_at_pgw() {
    const auto& request = to_sgw<gtpv2::DeleteSessionRequest>();
    answer(request, gtpv2::DeleteSessionResponse{});
    return request.indication_flags.value_or({}).oi;
  }
  MoveOutcome outcome(bool to_eps) {
    const auto ended = only<mme::MoveEnded>();
    EXPECT_EQ(ended.to_eps, to_eps);
    return ended.outcome;
  }
};

class To5gs : public N26 {
 protected:
  void SetUp() override {
    N26::SetUp();
    attach();
    add_pdn();
    add_bearer();
  }
  const gtpv2::ContextResponse& ask_for_context() {
    return ask_for_context(wire(update_request()));
  }
  const gtpv2::ContextResponse& ask_for_context(Bytes payload) {
    const Bytes update = protect(payload, HeaderType::integrity);
    from_amf(gtpv2::ContextRequest{
        .guti = guti,
        .complete_tau_request_message = gtpv2::CompleteRequestMessage::tau_request(update),
        .sender_f_teid_for_control_plane = sender()});
    return to_amf<gtpv2::ContextResponse>();
  }
  void require() {
    const s1ap::Gnb gnb = {{plmn, s1ap::GnbIdentity::gnb_id(Bits::of(7, 24))}};
    const s1ap::TargetNgranNodeId target = {s1ap::GlobalRanNodeId::gnb(gnb), {plmn, 1}};
    from_enb(s1ap::HandoverRequired{.handover_type = s1ap::HandoverType::eps_to_5gs,
                                    .cause = s1ap::Cause::misc({}),
                                    .target_id = s1ap::TargetId::targetg_ngran_node_id(target),
                                    .source_to_target_transparent_container = opaque});
  }
  const gtpv2::ForwardRelocationRequest& relocate() {
    require();
    return to_amf<gtpv2::ForwardRelocationRequest>();
  }
  void admit_default(const gtpv2::ForwardRelocationRequest& request, bool forwards) {
    gtpv2::SetupBearerContext bearer = {.eps_bearer_id = 5};
    if (forwards) bearer.sgw_upf_f_teid_for_dl_data_forwarding = sender();
    answer_as_amf(
        request,
        gtpv2::ForwardRelocationResponse{
            .sender_f_teid_for_control_plane = sender(),
            .setup_bearers = arena.list({bearer}),
            .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent, opaque}},
            .private_extension = arena.list({gtpv2::PrivateExtension{0, 32473, opaque}})});
  }
  void cancelled() {
    answer_as_amf(to_amf<gtpv2::RelocationCancelRequest>(), gtpv2::RelocationCancelResponse{});
  }
  void expect_whole() {
    EXPECT_TRUE(ue().attached && !ue().busy);
    EXPECT_EQ(ue().bearers, (SessionSet{5, 6, 7}));
  }
};

// TS 33.501 §8.2.
TEST_F(To5gs, AnIdleUeIsVerifiedHeldAndThenForgotten) {
  go_idle();
  --keys.next_uplink_count;
  EXPECT_EQ(ask_for_context().cause.value, CauseValue::user_authentication_failed);
  const auto& response = ask_for_context();
  EXPECT_EQ(response.teid, amf_teid);
  EXPECT_EQ(response.eps_mm_context->kasme, keys.key);
  EXPECT_EQ(response.eps_mm_context->nas_uplink_count, keys.next_uplink_count - 1);
  const auto& first = response.pdn_connections[0];
  EXPECT_EQ(to_string(*first.ipv4_address->ipv4), "10.45.0.5");
  EXPECT_EQ(first.pgw_s5_s8_f_teid_for_control_plane.teid, 0x305U);
  EXPECT_EQ(to_hex(first.bearer_contexts[1].tft->bytes()), "21320a023011");
  answer_as_amf(response, gtpv2::ContextAcknowledge{});
  EXPECT_EQ(outcome(/*to_eps=*/false), MoveOutcome::completed);
  from_sgw(gtpv2::DownlinkDataNotification{});
  next(sgw);
  EXPECT_TRUE(!ue().attached && is_quiet(enb1));
  pass(config.n26.hold);
  EXPECT_FALSE(deleted_at_pgw());
  EXPECT_TRUE(deleted_at_pgw()) << "the standalone P-GW's cannot have moved";
  EXPECT_EQ(machine().counts().ues, 0U);
}

// TS 29.274 tables 7.3.1-2 and 7.3.6-2.
TEST_F(To5gs, AConnectionNamesItsGateway) {
  const auto& request = relocate();
  EXPECT_EQ(to_hex(request.pdn_connections[0].pgw_node_name.value_or({})),
            "03736d66076578616d706c65");
  EXPECT_FALSE(request.pdn_connections[1].pgw_node_name);
  answer_as_amf(request, gtpv2::ForwardRelocationResponse{}, CauseValue::relocation_failure);
  EXPECT_EQ(ask_for_context().pdn_connections[0].pgw_node_name,
            request.pdn_connections[0].pgw_node_name);
}

TEST_F(To5gs, AGoodMacOverAnythingButAnUpdateRequestProvesNothing) {
  // A ciphertext whose second octet happens to be that request's message type.
  constexpr std::uint8_t ciphertext[] = {0xd3, 0x48, 0x9c};
  EXPECT_EQ(ask_for_context(ciphertext).cause.value, CauseValue::user_authentication_failed);
  EXPECT_TRUE(is_quiet(enb1));
  expect_whole();
}

TEST_F(To5gs, AUeThatReselectsWhileItsHandoverIsPreparedMayAskAgain) {
  const auto& request = relocate();
  EXPECT_EQ(ask_for_context().cause.value, CauseValue::temporarily_rejected_due_to_mobility);
  answer_as_amf(request, gtpv2::ForwardRelocationResponse{}, CauseValue::relocation_failure);
  EXPECT_EQ(ask_for_context().pdn_connections.size(), 2U);
}

TEST_F(To5gs, OnlyAUeThatTheAmfHasAuthenticatedIsGivenByItsImsi) {
  for (const bool validated : {false, true}) {
    from_amf(gtpv2::ContextRequest{.imsi = gtpv2::to_imsi(subscriber.supi),
                                   .sender_f_teid_for_control_plane = sender(),
                                   .indication_flags = gtpv2::Indication{.msv = validated}});
    EXPECT_EQ(to_amf<gtpv2::ContextResponse>().pdn_connections.size(), validated ? 2U : 0U);
  }
}

TEST_F(To5gs, AnOfferThatIsNotTakenChangesNothing) {
  go_idle();
  answer_as_amf(ask_for_context(), gtpv2::ContextAcknowledge{},
                CauseValue::user_authentication_failed);
  expect_whole();
  ask_for_context();
  pass(seconds(12));
  expect_whole();
  EXPECT_TRUE(is_quiet(sgw));
}

TEST_F(To5gs, AUeThatComesBackGetsItsConnectionsAgain) {
  go_idle();
  hss.give(fsm::CallReceived{2, 1, arena.keep(services::RegisterAmf{subscriber.supi, 1})});
  hss.take<fsm::SendReply>();
  input(fsm::CallReceived{hss_peer, 1, hss.take<fsm::SendCall>().at(0).request});
  EXPECT_FALSE(ue().attached);
  request_service();
  EXPECT_TRUE(is_quiet(sgw));
  pass(config.n26.return_pause);
  const auto& request = to_sgw<gtpv2::CreateSessionRequest>();
  EXPECT_TRUE(request.indication_flags->oi);
  EXPECT_EQ(request.bearer_contexts_to_be_created.size(), 2U);
  EXPECT_EQ(request.pgw_s5_s8_f_teid_for_control_plane->teid, 0x305U);
  create(request);
  EXPECT_EQ(to_enb<s1ap::InitialContextSetupRequest>().e_rab_to_be_setup_list_ctxt_su_req.size(),
            2U)
      << "the gateways no longer had the dedicated bearer";
  EXPECT_TRUE(ue().attached && hss->subscriber(subscriber.supi)->serving_mme);
}

TEST_F(To5gs, AUeThatComesBackOutlivesTheAmfsRegistration) {
  go_idle();
  ask_for_context();
  request_service();
  hss.give(fsm::CallReceived{2, 1, arena.keep(services::RegisterAmf{subscriber.supi, 1})});
  hss.take<fsm::SendReply>();
  input(fsm::CallReceived{hss_peer, 1, hss.take<fsm::SendCall>().at(0).request});
  pass(config.n26.return_pause);
  create(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_TRUE(ue().attached && hss->subscriber(subscriber.supi)->serving_mme);
}

TEST_F(To5gs, AHandoverForwardsDataAndEndsTheContext) {
  config.n26.carriers.enabled = true;
  const auto& request = relocate();
  require();
  security::Key256 nh = security::derive_kenb(crypto(), keys.key, 0);
  for (int i = 0; i < 2; ++i)
    nh = security::derive_nh(crypto(), keys.key, nh, security::System::eps);
  EXPECT_EQ(*request.eps_mm_context->next_hop, (gtpv2::NextHop{nh, 2}));
  EXPECT_EQ(request.target_identification->as_gnodeb()->gnodeb_id_bits, 24);
  from_sgw(bearer_request());
  EXPECT_EQ(to_sgw<gtpv2::CreateBearerResponse>().cause.value,
            CauseValue::temporarily_rejected_due_to_mobility);
  admit_default(request, /*forwards=*/true);
  const gtpv2::ForwardingBearerResult tunnels[] = {
      {5, {CauseValue::request_accepted}, gtpv2::f_teid(InterfaceType::s1_u_sgw, anywhere, 0xf5)}};
  answer(to_sgw<gtpv2::CreateIndirectDataForwardingTunnelRequest>(),
         gtpv2::CreateIndirectDataForwardingTunnelResponse{.bearer_contexts = tunnels});
  const auto& command = to_enb<s1ap::HandoverCommand>();
  EXPECT_EQ((*command.e_rab_subject_to_data_forwarding_list)[0].dl_gtp_teid, 0xf5U);
  EXPECT_EQ(command.e_rab_to_release_list_ho_cmd->size(), 2U);
  EXPECT_EQ(command.extras->ies.back().id, 65000U);
  from_amf(gtpv2::ForwardRelocationCompleteNotification{
      .teid = request.sender_f_teid_for_control_plane.teid});
  EXPECT_EQ(to_amf<gtpv2::ForwardRelocationCompleteAcknowledge>().teid, amf_teid);
  released();
  EXPECT_TRUE(is_quiet(sgw));
  pass(config.n26.forwarding_time);
  const auto& deletion = to_sgw<gtpv2::DeleteIndirectDataForwardingTunnelRequest>();
  EXPECT_TRUE(is_quiet(sgw));
  answer(deletion, gtpv2::DeleteIndirectDataForwardingTunnelResponse{});
  EXPECT_FALSE(deleted_at_pgw());
  EXPECT_TRUE(deleted_at_pgw());
}

TEST_F(To5gs, AHandoverThatFailsLeavesAllAsItWas) {
  answer_as_amf(relocate(), gtpv2::ForwardRelocationResponse{}, CauseValue::relocation_failure);
  to_enb<s1ap::HandoverPreparationFailure>();
  EXPECT_EQ(outcome(/*to_eps=*/false), MoveOutcome::refused_by_amf);
  const auto& second = relocate();
  EXPECT_EQ(second.eps_mm_context->next_hop->ncc, 3) << "no target gets another's key";
  for (int i = 0; i < 2; ++i) {
    from_enb(s1ap::HandoverCancel{.cause = s1ap::Cause::misc({})});
    to_enb<s1ap::HandoverCancelAcknowledge>();
  }
  cancelled();
  admit_default(relocate(), /*forwards=*/false);
  to_enb<s1ap::HandoverCommand>();
  pass(config.n26.handover_guard);
  cancelled();
  expect_whole();
  relocate();
  input(fsm::LinkDown{enb1});
  cancelled();
  access_released();
  expect_whole();
}

TEST_F(To5gs, ADetachEndsAHandover) {
  relocate();
  from_ue(
      nas::DetachRequestUeOriginating{.detach_type = {true, nas::UeDetachKind::eps},
                                      .eps_mobile_identity = nas::EpsMobileIdentity::guti(guti)});
  cancelled();
  EXPECT_TRUE(deleted_at_pgw());
}

class From5gs : public N26 {
 protected:
  void SetUp() override {
    N26::SetUp();
    context.kasme.fill(0x5a);
  }
  void take_keys() {
    guti = nas::to_eps_guti({config.n26.amfs[0].guami, 0x1234});
    keys = security::make_eps_context(security::Side::ue, context.kasme, 2);
    EXPECT_OK(security::set_algorithms(
        crypto(), keys, {security::CipheringAlgorithm::nea2, security::IntegrityAlgorithm::nia2}));
    keys.next_uplink_count = 10;
    keys.next_downlink_count = 4;
  }
  template <class Connection>
  List<Connection> connections() {
    Connection made = {.apn = *Dnn::parse("internet"),
                       .ipv4_address = {{.ipv4 = *Ipv4Address::parse("10.45.0.2")}},
                       .linked_eps_bearer_id = 5,
                       .pgw_s5_s8_f_teid_for_control_plane = {InterfaceType::s5_s8_pgw_gtpc, 0x305,
                                                              config.pgws[0].address}};
    made.bearer_contexts.append(arena, {.eps_bearer_id = 5,
                                        .sgw_f_teid_for_user_plane = sender(),
                                        .pgw_s5_s8_f_teid_for_user_plane = sender(),
                                        .bearer_qos = {.qci = 9}});
    return arena.list({made});
  }
  const gtpv2::ContextRequest& ask() {
    take_keys();
    nas::TrackingAreaUpdateRequest request = update_request();
    request.ue_network_capability = attach_request().ue_network_capability;
    initial(protect(wire(request), HeaderType::integrity));
    return to_amf<gtpv2::ContextRequest>();
  }
  void give_context() { give_context(ask()); }
  void give_context(const gtpv2::ContextRequest& request) {
    answer_as_amf(request, gtpv2::ContextResponse{
                               .imsi = gtpv2::to_imsi(subscriber.supi),
                               .eps_mm_context = context,
                               .pdn_connections = connections<gtpv2::TransferredPdnConnection>(),
                               .sender_f_teid_for_control_plane = sender()});
    const auto& acknowledge = to_amf<gtpv2::ContextAcknowledge>();
    EXPECT_EQ(acknowledge.teid, amf_teid);
    EXPECT_TRUE(acknowledge.indication_flags.value_or({}).sgwci) << "TS 29.274 table 7.3.7-1";
  }
  void relocate(std::uint32_t enb = enb1) {
    context.next_hop = {{{0x11}, 2}};
    from_amf(gtpv2::ForwardRelocationRequest{
        .imsi = gtpv2::to_imsi(subscriber.supi),
        .sender_f_teid_for_control_plane = sender(),
        .pdn_connections = connections<gtpv2::RelocationPdnConnection>(),
        .eps_mm_context = context,
        .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent, opaque}},
        .target_identification = gtpv2::TargetIdentification::macro_enodeb({{plmn, enb}, 1})});
  }
  const s1ap::HandoverRequest& prepare() {
    relocate();
    const auto& creation = to_sgw<gtpv2::CreateSessionRequest>();
    EXPECT_FALSE(creation.indication_flags->oi);
    create(creation);
    const auto& request = to_enb<s1ap::HandoverRequest>();
    mme_id = request.mme_ue_s1ap_id;
    ++enb_id;
    return request;
  }
  void admit_default() {
    const s1ap::ERabAdmittedItem items[] = {{5, anywhere.to_bits(arena), 0xe5}};
    from_enb(s1ap::HandoverRequestAcknowledge{.e_rab_admitted_list = items,
                                              .target_to_source_transparent_container = opaque});
    EXPECT_EQ(to_amf<gtpv2::ForwardRelocationResponse>().setup_bearers.size(), 1U);
  }
  void expect_refusal() {
    EXPECT_EQ(to_amf<gtpv2::ForwardRelocationResponse>().cause.value,
              CauseValue::relocation_failure);
  }
  void expect_undone(MoveOutcome why) {
    EXPECT_EQ(outcome(/*to_eps=*/true), why);
    if (!is_quiet(link)) released();
    EXPECT_FALSE(deleted_at_pgw());
    EXPECT_EQ(machine().counts().ues, 0U);
  }

  gtpv2::EpsMmContext context = {.ksi_asme = 2,
                                 .used_nas_integrity = 2,
                                 .used_nas_cipher = 2,
                                 .nas_downlink_count = 4,
                                 .nas_uplink_count = 9,
                                 .ue_network_capability = {{0xe0, 0x60}}};
};

// TS 33.501 §8.5.2.
TEST_F(From5gs, AnIdleUeKeepsItsAddressAlsoAtItsSecondTry) {
  for (const bool again : {false, true}) {
    give_context();
    if (again) {
      EXPECT_FALSE(deleted_at_pgw());
    }
    const auto& request = to_sgw<gtpv2::CreateSessionRequest>();
    EXPECT_TRUE(request.indication_flags->oi);
    EXPECT_EQ(to_string(*request.paa->ipv4), "10.45.0.2");
    create(request);
    const auto& accept = to_ue<nas::TrackingAreaUpdateAccept>();
    EXPECT_EQ(*accept.eps_bearer_context_status, SessionSet{5});
    EXPECT_EQ(accept.guti->mme_code, 3);
    EXPECT_EQ(outcome(/*to_eps=*/true), MoveOutcome::completed);
    input(mme::ReleaseConnection{subscriber.supi});
    released();
  }
  EXPECT_EQ(to_string(*ue().pdns.at(0).ipv4), "10.45.0.2");
  EXPECT_TRUE(hss->subscriber(subscriber.supi)->serving_mme);
}

TEST_F(From5gs, AnUpdateThatTheAmfCannotVerifyIsAuthenticated) {
  answer_as_amf(ask(), gtpv2::ContextResponse{}, CauseValue::user_authentication_failed);
  identify();
  authenticate();
  secure();
  const auto& again = to_amf<gtpv2::ContextRequest>();
  EXPECT_TRUE(again.indication_flags->msv && !again.complete_tau_request_message);
  give_context(again);
  create(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_EQ(*to_ue<nas::TrackingAreaUpdateAccept>().eps_bearer_context_status, SessionSet{5});
  EXPECT_EQ(outcome(/*to_eps=*/true), MoveOutcome::completed);
}

TEST_F(From5gs, OnlyTheAmfsRefusalRejectsTheUpdate) {
  for (const CauseValue cause : {CauseValue::imsi_imei_not_known, CauseValue::request_rejected}) {
    answer_as_amf(ask(), gtpv2::ContextResponse{}, cause);
    EXPECT_EQ(to_ue<nas::TrackingAreaUpdateReject>().cause,
              EmmCause::ue_identity_cannot_be_derived_by_the_network);
    released();
  }
  answer_as_amf(ask(), gtpv2::ContextResponse{},
                CauseValue::target_access_restricted_for_the_subscriber);
  EXPECT_EQ(to_ue<nas::TrackingAreaUpdateReject>().cause,
            EmmCause::no_suitable_cells_in_tracking_area);
  released();
  ask();
  pass(seconds(12));
  released();
  sent.clear();
  ask();
  input(fsm::LinkDown{enb1});
  EXPECT_EQ(machine().counts(),
            (mme::Counts{.enbs = 1, .pool_bytes = machine().counts().pool_bytes}));
}

TEST_F(From5gs, TheHssIsToldWithoutTheUeAndHasTheLastWord) {
  hss_is_silent = true;
  give_context();
  create(to_sgw<gtpv2::CreateSessionRequest>());
  input(fsm::LinkDown{enb1});
  ASSERT_EQ(calls.size(), 2U);
  input(fsm::ReplyReceived{
      hss_peer, calls[1].token,
      arena.keep(services::Problem{404, services::ProblemCause::user_not_found})});
  EXPECT_TRUE(deleted_at_pgw());
  EXPECT_EQ(machine().counts().ues, 0U);
}

TEST_F(From5gs, AHandoverCommitsAtTheNotify) {
  EXPECT_EQ(prepare().security_context.next_hop_parameter, context.next_hop->nh);
  admit_default();
  EXPECT_TRUE(is_quiet(sgw));
  from_enb(s1ap::HandoverNotify{.eutran_cgi = {plmn, 1}, .tai = {plmn, 1}});
  EXPECT_EQ(to_amf<gtpv2::ForwardRelocationCompleteNotification>().teid, amf_teid);
  EXPECT_EQ(modified().bearer_contexts_to_be_modified[0].s1_u_enodeb_f_teid->teid, 0xe5U);
  take_keys();
  uplink(protect(wire(update_request()), HeaderType::integrity));
  EXPECT_TRUE(to_ue<nas::TrackingAreaUpdateAccept>().guti);
  from_ue(nas::TrackingAreaUpdateComplete{});
  EXPECT_TRUE(ue().attached && !ue().busy && hss->subscriber(subscriber.supi)->serving_mme);
}

TEST_F(From5gs, AHandoverThatFailsNeverReachesThePgw) {
  relocate(/*enb=*/7);
  expect_refusal();
  EXPECT_EQ(outcome(/*to_eps=*/true), MoveOutcome::refused);
  prepare();
  from_enb(s1ap::HandoverFailure{.cause = s1ap::Cause::misc({})});
  expect_refusal();
  expect_undone(MoveOutcome::refused_by_target);
  prepare();
  admit_default();
  pass(config.n26.handover_guard);
  expect_undone(MoveOutcome::timed_out);
  prepare();
  admit_default();
  from_amf(gtpv2::RelocationCancelRequest{.imsi = gtpv2::to_imsi(subscriber.supi)});
  to_amf<gtpv2::RelocationCancelResponse>();
  expect_undone(MoveOutcome::cancelled);
  prepare();
  relocate(/*enb=*/7);
  expect_refusal();
  expect_refusal();
  take<mme::MoveEnded>();
  released();
  EXPECT_FALSE(deleted_at_pgw());
  prepare();
  input(fsm::LinkDown{enb1});
  expect_refusal();
  expect_undone(MoveOutcome::connection_lost);
}

}  // namespace
}  // namespace n1n2::test
