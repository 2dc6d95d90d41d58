// Moves between EPS and 5GS. The test plays the MME too, on link 9.
#include <n1n2/interworking.h>
#include <n1n2/naseps.h>
#include <n1n2/security/mapped.h>

#include "rig.h"
#include "support/gtp_peers.h"

namespace n1n2::test {
namespace {

using amf::MoveOutcome;
using gtpv2::CauseValue;
using gtpv2::InterfaceType;
using interworking::ebi_bit;
using security::HeaderType;
using Create = services::CreateSmContextFromEps;

constexpr fsm::LinkId mme = 9;
constexpr std::uint32_t mme_teid = 0x77;
constexpr Ipv4Address combined = {{192, 0, 2, 22}};
constexpr Ipv4Address standalone = {{192, 0, 2, 21}};

class N26 : public AmfTest {
 protected:
  void SetUp() override {
    config.gtp = {.address = {{192, 0, 2, 1}}, .peers = {fsm::GtpPeer{mme, {{192, 0, 2, 9}}}}};
    config.n26 = {.mmes = {amf::MmePeer{mme, 0x8001, 3}},
                  .gateways = {amf::CombinedGateway{combined, smf_peer}}};
    capability = {0xe0, 0x60, 0xe0, 0x60};
    eps_context.kasme.fill(0x5a);
  }

  /// As `said`, after what has gone to the MME.
  std::string heard() {
    amf::Amf blank(config, {*crypto, random});
    expect_restorable(*amf, blank, now);
    std::string text;
    std::erase_if(sent, [&](const fsm::SendBytes& each) {
      if (each.link != mme) return false;
      text +=
          std::string(to_mme.emplace_back(*gtpv2::decode(each.bytes, arena)).type().name) + "; ";
      return true;
    });
    const std::string rest = said();
    return rest.empty() ? text.substr(0, text.size() - std::min<std::size_t>(2, text.size()))
                        : text + rest;
  }
  template <class T>
  const T& gtp() const {
    const auto found = std::find_if(to_mme.rbegin(), to_mme.rend(),
                                    [](AnyValue each) { return each.as<T>() != nullptr; });
    return must_be<T>(found != to_mme.rend() ? *found : AnyValue());
  }
  template <class Request>
  void from_mme(Request request) {
    request.sequence_number = ++sequence_number;
    give(fsm::BytesReceived{mme, 0, wire(request)});
  }
  template <class Asked, class Response>
  void answer_mme(Response response, CauseValue cause = CauseValue::request_accepted) {
    response.sequence_number = gtp<Asked>().sequence_number;
    response.cause = {cause};
    give(fsm::BytesReceived{mme, 0, wire(response)});
  }
  static gtpv2::FTeid sender() {
    return {InterfaceType::s10_n26_mme_gtpc, mme_teid, Ipv4Address{{192, 0, 2, 9}}};
  }
  template <class Connection>
  Connection connection(const Ipv4Address& pgw, const SessionSet& ebis) {
    Connection made = {
        .apn = *Dnn::parse("internet"),
        .linked_eps_bearer_id = *ebis.begin(),
        .pgw_s5_s8_f_teid_for_control_plane = {InterfaceType::s5_s8_pgw_gtpc, 1, pgw}};
    const gtpv2::FTeid sgw = {InterfaceType::s1_u_sgw, 1, pgw};
    for (const std::uint8_t ebi : ebis)
      made.bearer_contexts.append(arena, {.eps_bearer_id = ebi, .sgw_f_teid_for_user_plane = sgw});
    return made;
  }
  /// The SMF makes a session of the connection.
  const Create& create(interworking::EbiSet ebis = ebi_bit(5) | ebi_bit(7), std::uint8_t id = 5) {
    const fsm::SendCall call = next_call();
    const auto& asked = must_be<Create>(call.request);
    services::SmContextFromEpsCreated created = {5,    id,     {.sst = 1}, *Dnn::parse("internet"),
                                                 ebis, 1 << 15};
    if (asked.handover) created.n2_sm_info = {{services::N2SmInfoType::pdu_res_setup_req, opaque}};
    if (asked.delivers_context) created.context = Bytes(opaque);
    answer(call, created);
    return asked;
  }
  void wait_until_said(std::string_view name) {
    for (int i = 0; i < 20 && heard().find(name) == std::string::npos; ++i) expire();
  }
  MoveOutcome outcome() const { return last<amf::MoveEnded>().outcome; }

  gtpv2::EpsMmContext eps_context = {.ksi_asme = 3,
                                     .used_nas_integrity = 2,
                                     .nas_uplink_count = 9,
                                     .ue_network_capability = {{0xe0, 0x60}}};
  std::vector<AnyValue> to_mme;
  std::uint32_t sequence_number = 0;
};

class IdleFromEps : public N26 {
 protected:
  void ask() {
    ue = {.ran_id = ue.ran_id + 1};
    guti = nas_common::to_guti({config.guami.plmn, 0x8001, 3, 0x1234});
    request = update_request();
    request.eps_nas_message_container = arena.copy(octets("17 00000000 09 0748"));
    initial(ue, wire(request));
    ue.amf_id = amf->ues().back().connections.back().amf_ue_ngap_id;
    EXPECT_EQ(heard(), "ContextRequest");
  }
  void give_context() {
    using Connection = gtpv2::TransferredPdnConnection;
    answer_mme<gtpv2::ContextRequest>(gtpv2::ContextResponse{
        .imsi = gtpv2::to_imsi(subscriber.supi),
        .eps_mm_context = eps_context,
        .pdn_connections = arena.list(
            {connection<Connection>(combined, {5, 7}), connection<Connection>(standalone, {6, 8})}),
        .sender_f_teid_for_control_plane = sender()});
    keys = security::make_nas_context(
        security::Side::ue, security::derive_mapped_kamf(*crypto, eps_context.kasme, 9), 3);
  }
  /// Up to the call to the SMF.
  void arrive(const Opt<SessionSet>& status, List<interworking::SessionFlows> flows = {}) {
    ask();
    give_context();
    const auto& command = take_security_command(ue);
    EXPECT_EQ(command.ngksi, (nas::KeySetIdentifier{true, 3}));
    EXPECT_EQ(command.selected_eps_nas_security_algorithms->integrity, 2);
    request.eps_bearer_context_status = status;
    if (!flows.empty()) {
      EXPECT_OK(put_in_nas(request, *interworking::write_items({flows}, arena), config.n26.carriers,
                           arena));
    }
    uplink(ue, protect(nas::SecurityModeComplete{.nas_message_container = wire(request)},
                       HeaderType::integrity_ciphered_new_context));
    EXPECT_EQ(heard(), "ContextAcknowledge; CreateSmContextFromEps");
  }
  const nas::RegistrationAccept& accept() {
    EXPECT_EQ(heard(), "InitialContextSetupRequest(RegistrationAccept)");
    return latest<nas::RegistrationAccept>();
  }

  nas::RegistrationRequest request;
};

// TS 33.501 §8.2.
TEST_F(IdleFromEps, MovesWhatBothSidesHaveInEachForm) {
  start();
  for (const auto form : {amf::ContextForm::linked_ebi, amf::ContextForm::bearer_list,
                          amf::ContextForm::pdn_connection}) {
    config.n26.form = form;
    arrive(SessionSet{5, 6, 9});
    EXPECT_EQ(gtp<gtpv2::ContextRequest>().guti->m_tmsi, 0x1234U);
    EXPECT_TRUE(
        gtp<gtpv2::ContextRequest>().ciot_optimizations_support_indication.value_or({}).awopdn);
    EXPECT_EQ(gtp<gtpv2::ContextAcknowledge>().teid, mme_teid);
    EXPECT_EQ(transfer(5, true), "temporary_reject_registration_ongoing");
    const Create& call = create(ebi_bit(5));
    EXPECT_EQ(call.linked_ebi.has_value(), form == amf::ContextForm::linked_ebi);
    if (form == amf::ContextForm::pdn_connection) {
      EXPECT_EQ(decode<gtpv2::RelocationPdnConnection>(*call.ue_eps_pdn_connection, arena)
                    ->bearer_contexts.size(),
                1U);
    } else {
      EXPECT_EQ(call.ebis, ebi_bit(5));
    }
    EXPECT_EQ(*accept().eps_bearer_context_status, SessionSet{5});
    EXPECT_EQ(last<amf::MoveEnded>().sessions, SessionSet{5});
    EXPECT_TRUE(view().registered && view().sessions == SessionSet{5} && amf->counts().ues == 1);
    release_complete(ue);
  }
}

TEST_F(IdleFromEps, IntersectsFlowsAtEitherNodeAndDeliversLate) {
  config.n26.carriers.enabled = true;
  config.n26.late_delivery = amf::LateDelivery::registration_accept;
  start();
  const interworking::SessionFlows listed[] = {{6, 1 << 16}, {5, 1 << 15 | 1 << 19}};
  for (const auto node : {amf::Intersection::smf, amf::Intersection::amf}) {
    config.n26.intersection = node;
    arrive({}, listed);
    const Create& call = create(ebi_bit(5));
    const bool own = node == amf::Intersection::amf;
    EXPECT_EQ(call.flows->size(), own ? 1U : 2U);
    EXPECT_EQ(call.flows->back().qfis, own ? 1U << 15 : listed[1].qfis);
    EXPECT_EQ(call.ebis, own ? ebi_bit(5) : ebi_bit(5) | ebi_bit(7));
    const auto items = interworking::read_items(
        interworking::items_in_nas(accept().extras, config.n26.carriers, arena), arena);
    EXPECT_EQ(items->flows[0], (interworking::SessionFlows{5, 1 << 15}));
    EXPECT_EQ(items->contexts.size(), 1U);
    release_complete(ue);
  }
  config.n26.qfi_policy.scheme = interworking::QfiScheme::allocated;
  EXPECT_FALSE(amf::check(config));
}

TEST_F(IdleFromEps, AConnectionThatTheUeLacksIsReleased) {
  start();
  arrive(SessionSet{7});
  const fsm::SendCall call = next_call();
  EXPECT_EQ(must_be<Create>(call.request).ebis, 0);
  answer(call, services::Problem{.status = 403});
  EXPECT_EQ(*accept().eps_bearer_context_status, SessionSet{});
}

TEST_F(IdleFromEps, AFailureBeforeTheProofReachesNoSmf) {
  start();
  ask();
  answer_mme<gtpv2::ContextRequest>(gtpv2::ContextResponse{},
                                    CauseValue::user_authentication_failed);
  EXPECT_EQ(heard(), "DownlinkNasTransport(RegistrationReject); UeContextReleaseCommand");
  release_complete(ue);
  ask();
  for (int i = 0; i < 4; ++i) expire();
  EXPECT_EQ(heard(), "ContextRequest; ContextRequest; ContextRequest; UeContextReleaseCommand");
  release_complete(ue);
  ask();
  give_context();
  take_security_command(ue);
  release_complete(ue);
  EXPECT_EQ(heard(), "ContextAcknowledge");
  EXPECT_FALSE(is_acceptance(gtp<gtpv2::ContextAcknowledge>().cause));
  EXPECT_EQ(amf->counts().ues, 0U);
}

// TS 29.274 table C.5.
TEST_F(IdleFromEps, AUeThatMayNotUse5gsIsSentToAnotherCell) {
  start();
  ask();
  answer_mme<gtpv2::ContextRequest>(gtpv2::ContextResponse{},
                                    CauseValue::target_access_restricted_for_the_subscriber);
  EXPECT_EQ(expect_plain<nas::RegistrationReject>(ue).cause,
            nas::MmCause::no_suitable_cells_in_tracking_area);
}

TEST_F(IdleFromEps, ARequestWithoutAContainerIsAuthenticatedAndThenMoved) {
  const nas_common::Imeisv imeisv("4370816125816151");
  start();
  for (const bool known : {true, false}) {
    ue = {.ran_id = ue.ran_id + 1};
    guti = nas_common::to_guti({config.guami.plmn, 0x8001, 3, 0x1234});
    request = update_request();
    initial(ue, wire(request));
    expect_plain<nas::IdentityRequest>(ue);
    uplink(ue, wire(nas::IdentityResponse{registration_request().mobile_identity}));
    answer_challenge(ue);
    EXPECT_FALSE(take_security_command(ue).ngksi.mapped);
    uplink(ue, protect(nas::SecurityModeComplete{.imeisv = imeisv,
                                                 .nas_message_container = wire(request)},
                       HeaderType::integrity_ciphered_new_context));
    EXPECT_EQ(heard(), "ContextRequest");
    EXPECT_TRUE(gtp<gtpv2::ContextRequest>().indication_flags->msv);
    if (known) {
      const security::NasContext native = keys;
      give_context();
      keys = native;
      EXPECT_EQ(heard(), "ContextAcknowledge; CreateSmContextFromEps");
      create();
    } else {
      answer_mme<gtpv2::ContextRequest>(gtpv2::ContextResponse{}, CauseValue::imsi_imei_not_known);
    }
    accept();
    EXPECT_EQ(view().sessions, SessionSet{5});
    EXPECT_EQ(last<amf::UeRegistered>().imeisv.view(), "4370816125816151");
    release_complete(ue);
  }
}

TEST_F(IdleFromEps, ASilentSmfLeavesTheUeToTryAgainOrGoBack) {
  start();
  arrive({});
  wait_until_said("UeContextReleaseCommand");
  EXPECT_EQ(outcome(), MoveOutcome::timed_out);
  release_complete(ue);
  while (!calls.empty()) next_call();
  arrive({});
  release_complete(ue);
  tell_udm(fsm::CallReceived{50, 1, arena.keep(s6a::UpdateLocation{subscriber.supi, 1})});
  EXPECT_FALSE(view().registered);
}

class HandoverFromEps : public N26 {
 protected:
  void relocate(std::uint32_t gnb_id = 1) {
    using Connection = gtpv2::RelocationPdnConnection;
    eps_context.next_hop = {{{0x11}, 2}};
    from_mme(gtpv2::ForwardRelocationRequest{
        .imsi = gtpv2::to_imsi(subscriber.supi),
        .sender_f_teid_for_control_plane = sender(),
        .pdn_connections = connections.empty()
                               ? arena.list({connection<Connection>(combined, {5, 7})})
                               : connections,
        .eps_mm_context = eps_context,
        .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent, opaque}},
        .target_identification =
            gtpv2::TargetIdentification::gnodeb({config.guami.plmn, 22, gnb_id, 1})});
  }
  const ngap::HandoverRequest& prepare() {
    relocate();
    const Create& asked = create();
    EXPECT_TRUE(asked.handover);
    EXPECT_EQ(asked.target_id.value_or({}).node_id_bits, 22);
    EXPECT_EQ(asked.target_id.value_or({}).tai, (Tai{config.guami.plmn, 1}));
    while (!calls.empty()) answer(next_call(), services::Problem{.status = 403});
    EXPECT_EQ(heard(), "HandoverRequest");
    ue = {1, ue.ran_id + 1, latest<ngap::HandoverRequest>().amf_ue_ngap_id};
    return latest<ngap::HandoverRequest>();
  }
  void admit() {
    const ngap::PduSessionResourceAdmittedItem items[] = {{5, Bytes(opaque)}};
    from_gnb(ue,
             ngap::HandoverRequestAcknowledge{.pdu_session_resource_admitted_list = items,
                                              .target_to_source_transparent_container = opaque});
    EXPECT_EQ(heard(), "UpdateSmContexts(5 prepared handover_req_ack)");
  }
  void expect_undone(const char* messages, MoveOutcome why) {
    EXPECT_EQ(heard(), messages);
    EXPECT_EQ(outcome(), why);
    oblige_all();
    if (amf->counts().connections != 0) release_complete(ue);
    EXPECT_EQ(amf->counts().ues, 0U);
  }

  List<gtpv2::RelocationPdnConnection> connections;
};

// TS 33.501 §8.4.2.
TEST_F(HandoverFromEps, MapsTheKeysAndCommitsAtTheNotify) {
  using Connection = gtpv2::RelocationPdnConnection;
  config.n26.carriers.enabled = true;
  config.n26.route = amf::HandoverRoute::alongside;
  connections =
      arena.list({connection<Connection>(combined, {5, 7}), connection<Connection>(combined, {9})});
  start();
  const auto& request = prepare();
  keys = security::make_nas_context(
      security::Side::ue,
      security::derive_mapped_kamf(*crypto, eps_context.kasme, eps_context.next_hop->nh), 3);
  EXPECT_OK(security::set_algorithms(
      *crypto, keys, {security::CipheringAlgorithm::nea2, security::IntegrityAlgorithm::nia2}));
  EXPECT_EQ(request.security_context.next_hop_nh,
            security::derive_kgnb(*crypto, keys.key, 0xffffffff));
  const Bytes container = request.nasc->bytes();
  EXPECT_EQ(to_hex(container),
            to_hex(*security::container_mac(*crypto, keys, container)) + "222b0000");
  admit();
  const ngap::GtpTunnel tunnel = {TransportAddress{combined}.to_bits(arena), 0xf0};
  const auto forwarding = ngap::UpTransportLayerInformation::gtp_tunnel(tunnel);
  const services::SmContextUpdated results[] = {
      {.pdu_session_id = 5,
       .n2_sm_info = {
           {services::N2SmInfoType::handover_cmd,
            wire(ngap::HandoverCommandTransfer{.dl_forwarding_up_tnl_information = forwarding})}}}};
  answer(next_call(), services::SmContextsUpdated{results});
  EXPECT_EQ(heard(), "ForwardRelocationResponse");
  const auto& response = gtp<gtpv2::ForwardRelocationResponse>();
  EXPECT_EQ(response.setup_bearers[1].eps_bearer_id, 7);
  EXPECT_EQ(response.setup_bearers[1].sgw_upf_f_teid_for_dl_data_forwarding->teid, 0xf0U);
  EXPECT_EQ(to_hex(response.private_extension[0].value), "08000100");

  from_gnb(ue, ngap::HandoverNotify{.user_location_information = location()});
  EXPECT_EQ(heard(),
            "ForwardRelocationCompleteNotification; CreateSmContextFromEps; UpdateSmContexts(5 "
            "completed)");
  EXPECT_EQ(must_be<Create>(calls[0].request).ebis, 0) << "the one that stayed behind is released";
  oblige_all();
  uplink(ue, protect(update_request(), HeaderType::integrity));
  EXPECT_EQ(heard(), "DownlinkNasTransport(RegistrationAccept)");
  EXPECT_EQ(*latest<nas::RegistrationAccept>().eps_bearer_context_status, (SessionSet{5, 7}));
  EXPECT_EQ(view().active, SessionSet{5});
}

TEST_F(HandoverFromEps, AnyFailureUndoesThePreparation) {
  start();
  relocate(/*gnb_id=*/7);
  expect_undone("ForwardRelocationResponse", MoveOutcome::refused);
  prepare();
  from_gnb(ue, ngap::HandoverFailure{.cause = ngap::Cause::misc({})});
  expect_undone("ForwardRelocationResponse; ReleaseSmContext", MoveOutcome::refused_by_target);
  prepare();
  admit();
  oblige_all();
  heard();
  expire();
  expect_undone("UeContextReleaseCommand; ReleaseSmContext", MoveOutcome::timed_out);
  prepare();
  from_mme(gtpv2::RelocationCancelRequest{.imsi = gtpv2::to_imsi(subscriber.supi)});
  expect_undone(
      "RelocationCancelResponse; ForwardRelocationResponse; UeContextReleaseCommand; "
      "ReleaseSmContext",
      MoveOutcome::cancelled);
  prepare();
  relocate();
  EXPECT_EQ(heard(), "ForwardRelocationResponse; UeContextReleaseCommand; CreateSmContextFromEps");
  release_complete(ue);
  create();
  give(fsm::LinkDown{1});
  EXPECT_EQ(outcome(), MoveOutcome::connection_lost);
}

class ToEps : public N26 {
 protected:
  /// Session 1 has the EBIs 5 and 6, and session 2 none.
  void SetUp() override {
    N26::SetUp();
    start_with({1, 2});
    EXPECT_EQ(assign(1, 2), (SessionSet{5, 6}));
  }
  SessionSet assign(std::uint8_t id, std::size_t count, interworking::EbiSet kept = 0) {
    const List<std::uint8_t> levels = arena.make_list<std::uint8_t>(count);
    const fsm::Response reply =
        call(smf_peer, services::AssignEbis{subscriber.supi, id, kept, levels});
    return *SessionSet::from_ids(must_be<services::EbisAssigned>(reply).ebis);
  }
  void ask_for_context(bool without_pdn = false) {
    const Bytes update =
        *security::protect_in_eps(*crypto, keys, wire(naseps::TrackingAreaUpdateRequest{}),
                                  arena.make_list<std::uint8_t>(64));
    from_mme(gtpv2::ContextRequest{
        .guti = nas_common::to_eps_guti(guti),
        .complete_tau_request_message = gtpv2::CompleteRequestMessage::tau_request(update),
        .sender_f_teid_for_control_plane = sender(),
        .ciot_optimizations_support_indication = {{.awopdn = without_pdn}}});
  }
  void retrieved() {
    const fsm::SendCall call = next_call();
    EXPECT_EQ(must_be<services::RetrieveSmContext>(call.request).sm_context_ref, 1U);
    answer(call, services::SmContextRetrieved{
                     wire(connection<gtpv2::RelocationPdnConnection>(combined, {5, 6}))});
  }
  void require() {
    const ngap::TargetEnbId target = {{config.guami.plmn, ngap::NgEnbId::macro_ng_enb_id(4)},
                                      {config.guami.plmn, 1}};
    const ngap::PduSessionResourceItemHoRqd items[] = {{1, Bytes(opaque)}};
    from_gnb(ue, ngap::HandoverRequired{.handover_type = ngap::HandoverType::fivegs_to_eps,
                                        .cause = ngap::Cause::misc({}),
                                        .target_id = ngap::TargetId::target_enb_id(target),
                                        .pdu_session_resource_list_ho_rqd = items,
                                        .source_to_target_transparent_container = opaque});
  }
  void relocate() {
    require();
    retrieved();
    EXPECT_EQ(heard(), "ForwardRelocationRequest");
  }
  void get_command() {
    relocate();
    answer_mme<gtpv2::ForwardRelocationRequest>(gtpv2::ForwardRelocationResponse{
        .sender_f_teid_for_control_plane = sender(),
        .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent, opaque}}});
    EXPECT_EQ(heard(), "HandoverCommand");
  }
};

// TS 23.502 §4.11.1.4.
TEST_F(ToEps, SessionsShareElevenEbis) {
  EXPECT_EQ(assign(1, 2), (SessionSet{5, 6})) << "the same call again";
  EXPECT_EQ(assign(2, 12).size(), 9U);
  EXPECT_EQ(assign(1, 0, ebi_bit(5)), SessionSet{});
  EXPECT_EQ(assign(2, 1, 0xffff), SessionSet{6});
  call(smf_peer, services::SmContextReleased{subscriber.supi, 2, 2});
  EXPECT_EQ(view().ebis, SessionSet{5});
}

// TS 33.501 §8.5.2.
TEST_F(ToEps, AnIdleUeIsVerifiedAndHeldForAWhile) {
  go_idle(ue);
  --keys.next_uplink_count;
  ask_for_context();
  EXPECT_EQ(heard(), "ContextResponse");
  EXPECT_EQ(gtp<gtpv2::ContextResponse>().cause.value, CauseValue::user_authentication_failed);
  const std::uint32_t count = keys.next_uplink_count;
  ask_for_context();
  retrieved();
  EXPECT_EQ(heard(), "ContextResponse");
  const auto& context = *gtp<gtpv2::ContextResponse>().eps_mm_context;
  EXPECT_EQ(context.kasme,
            security::derive_mapped_kasme(*crypto, keys.key, security::Direction::uplink, count));
  EXPECT_FALSE(gtp<gtpv2::ContextResponse>().sgw_s11_s4_f_teid_for_control_plane);
  EXPECT_EQ(context.nas_uplink_count, count);
  EXPECT_EQ(context.nas_downlink_count, keys.next_downlink_count);
  answer_mme<gtpv2::ContextResponse>(gtpv2::ContextAcknowledge{});
  EXPECT_EQ(heard(), "ReleaseSmContext") << "for the session without a bearer";
  oblige_all();
  EXPECT_FALSE(view().registered);
  EXPECT_EQ(transfer(1, true), "temporary_reject_registration_ongoing");

  ask_for_context();
  EXPECT_EQ(heard(), "ContextResponse") << "the UE has missed its Accept";
  EXPECT_EQ(gtp<gtpv2::ContextResponse>().pdn_connections.size(), 1U);
  wait_until_said("ReleaseSmContext");
  oblige_all();
  EXPECT_EQ(amf->counts().ues, 0U);
}

// TS 29.274 §7.3.6.
TEST_F(ToEps, AUeWithoutBearersGoesOnlyToAnMmeThatTakesSuchAOne) {
  assign(1, 0);
  go_idle(ue);
  ask_for_context();
  EXPECT_EQ(heard(), "ContextResponse");
  EXPECT_EQ(gtp<gtpv2::ContextResponse>().cause.value, CauseValue::request_rejected);
  EXPECT_TRUE(view().registered && view().sessions == (SessionSet{1, 2}));
  ask_for_context(/*without_pdn=*/true);
  EXPECT_EQ(heard(), "ContextResponse");
  EXPECT_EQ(gtp<gtpv2::ContextResponse>().cause.value, CauseValue::request_accepted);
}

TEST_F(ToEps, AUeInAnEmergencyIsNotLeftToTryAgain) {
  go_idle(ue);
  edit_context([](amf::detail::Ue& context) { context.emergency = true; });
  ask_for_context();
  EXPECT_EQ(heard(), "ContextResponse");
  EXPECT_EQ(gtp<gtpv2::ContextResponse>().cause.value, CauseValue::imsi_imei_not_known);
}

TEST_F(ToEps, AUeThatComesBackHasItsSessions) {
  go_idle(ue);
  ask_for_context();
  retrieved();
  heard();
  come_back();
  EXPECT_EQ(heard(), "InitialContextSetupRequest(ServiceAccept)");
  EXPECT_TRUE(view().registered && view().sessions == (SessionSet{1, 2}));
  tell_udm(fsm::CallReceived{50, 1, arena.keep(s6a::UpdateLocation{subscriber.supi, 1})});
  EXPECT_FALSE(view().registered);
  heard();
  oblige_all();
  ue = {.ran_id = 40};
  register_ue(ue);
  EXPECT_TRUE(view().registered);
}

TEST_F(ToEps, AnUpdateTakesBackWhatTheMmeMayHaveMoved) {
  go_idle(ue);
  ask_for_context();
  retrieved();
  heard();
  ue = {.ran_id = 40};
  initial(ue, protect(update_request(), HeaderType::integrity));
  EXPECT_EQ(heard(), "CreateSmContextFromEps");
  EXPECT_EQ(create(ebi_bit(5) | ebi_bit(6), /*id=*/1).linked_ebi, 5);
  EXPECT_EQ(heard(), "InitialContextSetupRequest(RegistrationAccept)");
  EXPECT_TRUE(view().sessions == (SessionSet{1, 2}) && view().ebis == (SessionSet{5, 6}));
}

// TS 33.501 §8.3.2.
TEST_F(ToEps, AHandoverUsesUpADownlinkCount) {
  const std::uint32_t count = keys.next_downlink_count;
  get_command();
  require();
  const auto& request = gtp<gtpv2::ForwardRelocationRequest>();
  const auto kasme =
      security::derive_mapped_kasme(*crypto, keys.key, security::Direction::downlink, count);
  security::Key256 nh = security::derive_kenb(*crypto, kasme, 0xffffffff);
  for (int i = 0; i < 2; ++i) nh = security::derive_nh(*crypto, kasme, nh, security::System::eps);
  EXPECT_EQ(*request.eps_mm_context->next_hop, (gtpv2::NextHop{nh, 2}));
  EXPECT_EQ(request.eps_mm_context->nas_downlink_count, count + 1);
  EXPECT_EQ(request.sgw_s11_s4_f_teid_for_control_plane.value_or({}).ipv4, Ipv4Address());
  EXPECT_EQ((*latest<ngap::HandoverCommand>().nas_security_parameters_from_ngran)[0], count);
  from_mme(gtpv2::ForwardRelocationCompleteNotification{
      .teid = request.sender_f_teid_for_control_plane.teid});
  EXPECT_EQ(heard(),
            "ForwardRelocationCompleteAcknowledge; UeContextReleaseCommand; ReleaseSmContext");
  release_complete(ue);
  EXPECT_EQ(heard(), "");
  EXPECT_EQ(last<amf::MoveEnded>().sessions, SessionSet{1});
}

TEST_F(ToEps, AHandoverThatFailsLeavesTheSessions) {
  relocate();
  answer_mme<gtpv2::ForwardRelocationRequest>(gtpv2::ForwardRelocationResponse{},
                                              CauseValue::relocation_failure);
  EXPECT_EQ(heard(), "HandoverPreparationFailure");
  get_command();
  from_gnb(ue, ngap::HandoverCancel{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(heard(), "RelocationCancelRequest; HandoverCancelAcknowledge");
  EXPECT_EQ(gtp<gtpv2::RelocationCancelRequest>().teid, mme_teid);
  answer_mme<gtpv2::RelocationCancelRequest>(gtpv2::RelocationCancelResponse{});
  relocate();
  wait_until_said("HandoverPreparationFailure");
  EXPECT_EQ(outcome(), MoveOutcome::timed_out);
  EXPECT_EQ(view().active, (SessionSet{1, 2}));
  require();
  release_complete(ue);
  EXPECT_EQ(outcome(), MoveOutcome::connection_lost);
}

}  // namespace
}  // namespace n1n2::test
