// The SMF as a combined gateway: the mapping in the PCO, and the moves between EPS and 5GS.
#include <cstdlib>
#include <random>

#include <n1n2/interworking.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>

#include "gateway.h"

namespace n1n2::test {
namespace {

using namespace gtpv2;
using interworking::Mapping;
using services::CreateSmContextFromEps;
using services::HoState;
using services::N2SmInfoType;
using services::SmContextFromEpsCreated;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;
using Command = nas5gs::PduSessionModificationCommand;

/// Proposes the PDU session ID 1.
constexpr const char* proposal = "80001a0101";
constexpr std::uint16_t ebis_5_and_7 = 0xa0;

class Combined : public Gateway {
 protected:
  Combined() { smf_config.interworking.enabled = true; }

  /// With the bearers 5 and 7.
  void attach() {
    begin();
    connect(5, proposal);
    command(voice());
    accept_bearer(7);
    in_eps = connection();
  }
  CreateSmContextFromEps idle_move(std::uint16_t ebis = ebis_5_and_7) const {
    return {.supi = supi, .linked_ebi = std::uint8_t{5}, .ebis = ebis};
  }
  CreateSmContextFromEps handover() const {
    CreateSmContextFromEps request = idle_move();
    request.handover = true;
    return request;
  }
  template <class Answer = SmContextFromEpsCreated, class Request>
  Answer ask(const Request& request, fsm::Token token = 0) {
    token = call(request, amf1, token);
    flow();
    const Answer* answer = reply_to<Answer>(token);
    EXPECT_NE(answer, nullptr);
    if constexpr (std::is_same_v<Answer, SmContextFromEpsCreated>) {
      if (answer != nullptr) ref = answer->sm_context_ref;
    }
    return answer != nullptr ? *answer : Answer{};
  }
  services::SmContextUpdated tell(SmContextUpdate one) {
    one.sm_context_ref = ref;
    one.pdu_session_id = 1;
    return update(one);
  }
  SmContextUpdate acknowledgement(const std::vector<std::uint8_t>& qfis) {
    const ngap::GtpTunnel tunnel = {.transport_layer_address = gnb1.address.to_bits(arena),
                                    .gtp_teid = gnb1.teid};
    const auto information = ngap::UpTransportLayerInformation::gtp_tunnel(tunnel);
    ngap::HandoverRequestAcknowledgeTransfer transfer = {
        .dl_ngu_up_tnl_information = information, .dl_forwarding_up_tnl_information = information};
    for (const std::uint8_t qfi : qfis)
      transfer.qos_flow_setup_response_list.append(arena, {.qos_flow_identifier = qfi});
    return from_gnb(N2SmInfoType::handover_req_ack, transfer);
  }
  Command last_command() {
    return read<Command>(*last<services::N1N2MessageTransfer>().n1_sm_message);
  }
  std::string pco_of(const Opt<Encoded<nas_common::DownlinkPco>>& pco) {
    return pco ? to_hex(pco->bytes()) : "";
  }

  /// The connection is as it was, at the SMF and at the UPF.
  void expect_still_in_eps() {
    EXPECT_THAT(smf->sessions(), IsEmpty());
    EXPECT_FALSE(connection().busy);
    EXPECT_THAT(connection().bearers, SizeIs(2));
    EXPECT_EQ(route().tunnel->teid, 5);
    EXPECT_EQ(route(10).tunnel->teid, 7);
    EXPECT_THAT(upf->sessions()[0].qfis, IsEmpty());
  }

  /// A session of 5GS that may move. The AMF gives it these EBIs, or with none stays silent.
  void establish_with(const std::vector<std::uint8_t>& ebis) {
    begin();
    const Wire n1 = octets("2e0107c1ffff91");
    amf_answers = false;
    ref = ask<services::SmContextCreated>(services::CreateSmContext{.supi = supi,
                                                                    .pdu_session_id = 1,
                                                                    .dnn = dnn,
                                                                    .s_nssai = slice,
                                                                    .n1_sm_message = n1,
                                                                    .eps_interworking = true})
              .sm_context_ref;
    assign(ebis);
    accept = read<nas5gs::PduSessionEstablishmentAccept>(
        *last<services::N1N2MessageTransfer>().n1_sm_message);
    tell(setup_response(1, gnb1));
  }
  void assign(const std::vector<std::uint8_t>& ebis) {
    ASSERT_NE(last<fsm::SendCall>().request.as<services::AssignEbis>(), nullptr);
    if (ebis.empty()) wait(fsm::seconds(12));
    amf_answers = true;
    const services::EbisAssigned assigned = {.ebis = ebis};
    if (!ebis.empty()) answer(assigned);
    flow();
  }
  void add_flow(std::uint8_t qfi, const std::vector<std::uint8_t>& ebis) {
    const smf::QosFlow flows[] = {{.qfi = qfi, .five_qi = 5}};
    const smf::QosRule rules[] = {
        {qfi, qfi, qfi, arena.list({*interworking::to_packet_filter(voice().filters[0], arena)})}};
    amf_answers = false;
    command(smf::ModifySession{supi, 1, {.flows = flows, .rules = rules}});
    assign(ebis);
    confirm();
  }
  void confirm() {
    tell(from_ue("2e0100cc"));
    tell(from_gnb(N2SmInfoType::pdu_res_mod_rsp, ngap::PduSessionResourceModifyResponseTransfer{}));
  }
  RelocationPdnConnection retrieve() {
    return read<RelocationPdnConnection>(
        ask<services::SmContextRetrieved>(services::RetrieveSmContext{ref}).ue_eps_pdn_connection);
  }

  smf::PdnView in_eps;
  services::SmContextRef ref = 0;
  nas5gs::PduSessionEstablishmentAccept accept;
};

// In EPS

TEST_F(Combined, OnlyAnEligibleConnectionGetsAMappingAndOnlyInAStandardForm) {
  smf_config.interworking.eligibility.excluded_qcis = {std::uint8_t{1}};
  begin();
  EXPECT_EQ(pco_of(connect(6).pco), "");
  EXPECT_EQ(pco_of(connect(6, "80ff000600f110010000").pco), "");
  EXPECT_EQ(pco_of(connect(5, proposal).pco),
            "80001b040100f110001c0901000631310101ff0f001d06060064060032001f060f2041010109");
  command(voice());
  EXPECT_EQ(pco_of(accept_bearer(7).bearer_contexts[0].pco), "");
  EXPECT_EQ(ask(idle_move()).qfis, 1U << 15);

  CreateSmContextFromEps other = {.supi = supi, .linked_ebi = std::uint8_t{6}, .handover = true};
  EXPECT_EQ(ask<services::Problem>(other).cause, ProblemCause::no_eps_5gs_continuity);
  EXPECT_THAT(smf->connections(), SizeIs(1));
  other.handover = false;
  ask<services::Problem>(other);
  EXPECT_EQ(last<smf::ConnectionReleased>().reason, smf::ReleaseReason::not_transferred);
  EXPECT_EQ(s5.waiting(sgw1), 0);
}

TEST_F(Combined, ThePrivateItemsSayWhichSscModeAndIdAConnectionHas) {
  smf_config.interworking.carriers.enabled = true;
  smf_config.data_networks[0].ssc_modes = {std::uint8_t{2}};
  begin();
  EXPECT_THAT(pco_of(connect(5, "80ff000a00f11001000003000101").pco),
              testing::EndsWith("ff001300f110"
                                "03000102"
                                "04000105"
                                "0600050f08000100"));
}

TEST_F(Combined, AQfiThatWasDerivedFromAnotherEbiIsPutRight) {
  begin();
  connect(5, proposal);
  smf::CreateBearer unhinted = voice();
  unhinted.expected_ebi.reset();
  command(unhinted);
  EXPECT_THAT(pco_of(accept_bearer(7).bearer_contexts[0].pco),
              testing::StartsWith("80001c0a02000721320230110a10"));
  EXPECT_THAT(pco_of(accept_update().bearer_contexts[0].pco),
              testing::StartsWith("80001c0a02000781320230110a11001f1d104000112045"));
  EXPECT_EQ(connection().bearers.at(1).qfi, 17);
  EXPECT_EQ(route(10).tunnel->teid, 7);
  expect_tshark_content();
}

TEST_F(Combined, AMappingThatIsTooLongNeedsTheExtendedPco) {
  begin();
  smf::CreateBearer large = voice();
  large.filters = {};
  for (std::uint8_t id = 1; id <= 14; ++id) {
    const auto address = nas_common::TftComponent::ipv4_remote_address(
        {Ipv4Address::of(id), Ipv4Address::of(UINT32_MAX)});
    large.filters.append(arena, {nas_common::PacketFilterDirection::bidirectional, id, id,
                                 arena.list({address, nas_common::TftComponent::protocol(6)})});
  }
  for (const bool takes_extended : {false, true}) {
    CreateSessionRequest request = creation(5, "80001a0101002300002400");
    request.indication_flags = Indication{.epcosi = takes_extended};
    from_sgw(request);
    s5.lose(sgw1);
    command(large);
    const CreateBearerContext context = accept_bearer(7).bearer_contexts[0];
    EXPECT_FALSE(context.pco);
    EXPECT_EQ(pco_of(context.epco).substr(0, 10), takes_extended ? "800023010a" : "");
    EXPECT_EQ(connection().bearers.at(1).mapped, takes_extended);
  }
}

// TS 24.501 §6.1.4.1.
TEST_F(Combined, AMappingThatTheUeRefusesIsTakenBackOrSentAgainIn5gs) {
  attach();
  smf::CreateBearer second = voice(11);
  second.expected_ebi = std::uint8_t{8};
  command(second);
  accept_bearer(8, "8000220154");
  EXPECT_FALSE(connection().bearers.at(2).mapped);
  command(smf::ModifyBearer{.supi = supi, .ebi = 7, .filters = voice(20).filters});
  accept_update("8000220153");
  EXPECT_THAT(outputs<smf::MappingRefused>(), SizeIs(2));
  EXPECT_EQ(ask(idle_move(0x1a0)).ebis, ebis_5_and_7);
  EXPECT_EQ(to_hex(last_command().authorized_qos_rules->bytes()), "02000721320230111411");
}

// To 5GS

TEST_F(Combined, AnIdleMoveKeepsWhatTheCallNamesInAnyOfItsForms) {
  begin();
  const RelocationBearerContext only_default[] = {
      {.eps_bearer_id = 5, .sgw_f_teid_for_user_plane = at_sgw(sgw1, {}, 1)}};
  const Wire trimmed =
      wire_of(RelocationPdnConnection{.apn = dnn,
                                      .linked_eps_bearer_id = 5,
                                      .pgw_s5_s8_f_teid_for_control_plane = at_sgw(sgw1, {}, 1),
                                      .bearer_contexts = only_default});
  const services::SessionFlows flows[] = {{6, 1U << 17}, {1, 1U << 15}};
  const CreateSmContextFromEps forms[] = {
      idle_move(0x20),
      {.supi = supi, .ebis = std::uint16_t{0x20}},
      {.supi = supi, .ue_eps_pdn_connection = Bytes(trimmed)},
      {.supi = supi, .linked_ebi = std::uint8_t{5}, .flows = List<services::SessionFlows>(flows)}};
  for (const CreateSmContextFromEps& each : forms) {
    connect(5, proposal);
    command(voice());
    accept_bearer(7);
    const Opt<Ipv4Address> address = connection().ipv4;
    const SmContextFromEpsCreated created = ask(each);
    EXPECT_EQ(created.ebis, 0x20);
    EXPECT_FALSE(created.context);
    EXPECT_THAT(session(1).qfis, ElementsAre(15));
    EXPECT_EQ(session(1).ipv4, address);
    EXPECT_EQ(downlink(1), "buffered");
    EXPECT_THAT(smf->connections(), IsEmpty());
  }
  EXPECT_THAT(calls<services::N1N2MessageTransfer>(), IsEmpty());
  tell(activation(1));
  tell(setup_response(1, gnb1, 15));
  EXPECT_EQ(route().tunnel, gnb1);
  EXPECT_EQ(route().qfi, 15);
  EXPECT_EQ(ask<services::Problem>(CreateSmContextFromEps{.supi = supi}).status, 400);
  EXPECT_EQ(ask<services::Problem>(idle_move(0x80)).cause,
            ProblemCause::default_eps_bearer_inactive);
  expect_nothing_left();
  expect_tshark_content();
}

TEST_F(Combined, ARepeatOrASecondTryIsAnsweredAlikeAndTheOldSgwEndsNothing) {
  attach();
  command(voice(11));
  s5.lose(sgw1);
  const SmContextFromEpsCreated first = ask(idle_move(), 100);
  EXPECT_THAT(outputs<smf::BearerChangeFailed>(), SizeIs(1));
  EXPECT_TRUE(equal(ask(idle_move(), 100), first));
  EXPECT_TRUE(equal(ask(idle_move(), 101), first));
  EXPECT_EQ(ask<services::Problem>(idle_move(), 100).cause, ProblemCause::late_overlapping_request);
  from_sgw(DeleteSessionRequest{.teid = in_eps.teid});
  EXPECT_FALSE(is_acceptance(s5.got<DeleteSessionResponse>(sgw1).cause));
  from_sgw(EchoRequest{.recovery = 2});
  s5.lose(sgw1);
  EXPECT_THAT(session(1).qfis, ElementsAre(15, 17));

  // The registration has failed, and the UE is back.
  from_sgw(takeover(sgw1, in_eps.teid, {5, 7}));
  EXPECT_EQ(s5.got<ModifyBearerResponse>(sgw1).cause, accepted);
  expect_still_in_eps();
}

TEST_F(Combined, ALateMappingGoesWithTheAnswerOrInACommand) {
  smf_config.interworking.timing = interworking::Timing::late;
  begin();
  EXPECT_EQ(pco_of(connect(5, proposal).pco), "");
  smf::CreateBearer unhinted = voice();
  unhinted.expected_ebi.reset();
  command(unhinted);
  EXPECT_EQ(pco_of(accept_bearer(7).bearer_contexts[0].pco), "");
  EXPECT_EQ(s5.waiting(sgw1), 0);

  CreateSmContextFromEps request = idle_move();
  request.delivers_context = true;
  const Mapping with_answer = *interworking::read_context(*ask(request).context, {}, arena);
  EXPECT_EQ(find_by_ebi(with_answer, 7)->qfi, 17);
  EXPECT_THAT(calls<services::N1N2MessageTransfer>(), IsEmpty());
  EXPECT_FALSE(ask(idle_move()).context);
  EXPECT_TRUE(equal(*interworking::from_command(last_command(), {}, arena), with_answer));
  tell(activation(1));
  tell(setup_response(1, gnb1, 15));
  EXPECT_THAT(calls<services::N1N2MessageTransfer>(), SizeIs(1));
  tell(from_ue("2e0100cc"));
  // The gNB has not admitted the second flow, which another command deletes.
  tell(from_ue("2e0100cc"));
  EXPECT_FALSE(session(1).busy);
}

TEST_F(Combined, AHandoverSwitchesOnArrivalAndDeletesTheFlowsThatTheGnbRefused) {
  attach();
  const auto setup =
      read<ngap::PduSessionResourceSetupRequestTransfer>(ask(handover()).n2_sm_info->bytes);
  EXPECT_EQ(setup.qos_flow_setup_request_list[1].qos_flow_identifier, 17);
  EXPECT_EQ(setup.qos_flow_setup_request_list[1].e_rab_id, 7);
  const auto prepared = tell(acknowledgement({15}));
  EXPECT_TRUE(read<ngap::HandoverCommandTransfer>(prepared.n2_sm_info->bytes)
                  .dl_forwarding_up_tnl_information);
  EXPECT_EQ(route().tunnel->teid, 5);
  command(voice(11));
  EXPECT_THAT(outputs<fsm::CommandRefused>(), SizeIs(1));

  EXPECT_EQ(tell({.ho_state = HoState::completed}).ho_state, HoState::completed);
  EXPECT_THAT(session(1).qfis, ElementsAre(15));
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_EQ(setup.ul_ngu_up_tnl_information.as_gtp_tunnel()->gtp_teid, session(1).cn_tunnel.teid);
  EXPECT_EQ(last<upf::EndMarkerSent>().tunnel.teid, 5);
  EXPECT_EQ(to_hex(last_command().mapped_eps_bearer_contexts->bytes()), "70000180");
  tell(from_ue("2e0100cc"));
  EXPECT_THAT(session(1).qfis, ElementsAre(15));
  EXPECT_EQ(session(1).ipv4, in_eps.ipv4);
  EXPECT_THAT(retrieve().bearer_contexts, SizeIs(1));
  expect_tshark_content();
}

TEST_F(Combined, AHandoverThatFailsInAnyWayLeavesTheConnectionWhole) {
  attach();
  CreateSmContextFromEps request = handover();
  request.ebis = std::uint16_t{0x20};
  ask(request);
  tell({.ho_state = HoState::cancelled});
  expect_still_in_eps();
  ask(request);
  EXPECT_TRUE(tell(acknowledgement({17})).problem);
  expect_still_in_eps();
  ask(request);
  ask<services::NoContent>(services::ReleaseSmContext{ref});
  expect_still_in_eps();
  ask(request);
  ask(request);
  tell(acknowledgement({15}));
  wait(smf_config.handover_guard);
  expect_still_in_eps();
  EXPECT_EQ(tell({.ho_state = HoState::completed}).problem, ProblemCause::context_not_found);
  EXPECT_THAT(outputs<smf::SessionMoved>(), IsEmpty());

  const fsm::Token token = call(request, amf1);
  from_sgw(DeleteSessionRequest{.teid = in_eps.teid});
  EXPECT_NE(reply_to<services::Problem>(token), nullptr);
  expect_nothing_left();
}

// To EPS

// TS 23.502 §4.11.1.4.1 and §4.11.1.2.1.
TEST_F(Combined, ASessionGetsEbisAndMovesToEpsWithTheFlowsThatHaveOne) {
  establish_with({6});
  EXPECT_EQ(to_hex(accept.mapped_eps_bearer_contexts->bytes()).substr(0, 14), "60000a52010108");
  EXPECT_EQ(to_hex(accept.authorized_qos_flow_descriptions->bytes()), "012042010108070160");
  add_flow(2, {8});
  EXPECT_EQ(last<services::AssignEbis>().kept, 0x40);
  EXPECT_EQ(to_hex(last_command().mapped_eps_bearer_contexts->bytes()),
            "80000c520101050306213202023011");
  add_flow(3, {});
  EXPECT_FALSE(last_command().mapped_eps_bearer_contexts);
  const Opt<Ipv4Address> address = session(1).ipv4;

  const RelocationPdnConnection retrieved = retrieve();
  EXPECT_EQ(retrieved.linked_eps_bearer_id, 6);
  EXPECT_EQ(retrieved.ipv4_address->ipv4, address);
  ASSERT_THAT(retrieved.bearer_contexts, SizeIs(2));
  EXPECT_EQ(downlink(1), "gnb1");

  // The S-GW's request waits for the UPF to confirm the release of the gNB's tunnel.
  SmContextUpdate idle = deactivation(1);
  send({idle});
  from_sgw(takeover(sgw1, retrieved.pgw_s5_s8_f_teid_for_control_plane.teid, {6, 8}));
  EXPECT_EQ(s5.got<ModifyBearerResponse>(sgw1).cause, accepted);
  EXPECT_TRUE(last<smf::SessionMoved>().to_eps);
  EXPECT_EQ(connection().ipv4, address);
  EXPECT_EQ(connection().bearers.at(1).pgw_tunnel.teid,
            retrieved.bearer_contexts[1].pgw_s5_s8_f_teid_for_user_plane->teid);
  EXPECT_EQ(route(2).tunnel->teid, 8);
  EXPECT_EQ(route(3).tunnel->teid, 6);
  EXPECT_EQ(ask<services::Problem>(services::ReleaseSmContext{ref}).status, 404);

  EXPECT_EQ(ask(CreateSmContextFromEps{.supi = supi, .linked_ebi = std::uint8_t{6}}).s_nssai,
            slice);
  EXPECT_THAT(session(1).qfis, ElementsAre(1, 2));
  EXPECT_EQ(session(1).ipv4, address);
  expect_tshark_content();
}

TEST_F(Combined, ASessionWithoutAnEbiWorksButCannotMove) {
  establish_with({});
  EXPECT_FALSE(accept.mapped_eps_bearer_contexts);
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_EQ(ask<services::Problem>(services::RetrieveSmContext{ref}).cause,
            ProblemCause::no_eps_5gs_continuity);
}

// In any order

/// Peers that do whatever they could, at any time, while PFCP lags behind.
class Disorder : public Combined, public testing::WithParamInterface<unsigned> {
 protected:
  std::uint32_t below(std::uint32_t bound) { return static_cast<std::uint32_t>(dice() % bound); }
  std::uint8_t any_ebi() { return static_cast<std::uint8_t>(5 + below(4)); }

  void act_in_eps() {
    const std::uint32_t teid =
        teids.empty() ? 0 : teids[teids.size() - 1 - below(8) / 7 % teids.size()];
    const DeleteBearerCommandContext doomed[] = {{.eps_bearer_id = any_ebi()}};
    switch (below(14)) {
      case 0: s5.give(sgw1, creation(below(4) == 0 ? any_ebi() : 5, proposal)); break;
      case 1:
        s5.give(sgw1, DeleteBearerCommand{.teid = teid,
                                          .sequence_number = 0x800000 + below(99999),
                                          .bearer_contexts = doomed});
        break;
      case 2: tell_smf(smf::DeleteBearer{supi, static_cast<std::uint8_t>(6 + below(3))}); break;
      case 3:
        if (below(4) == 0) s5.give(sgw1, DeleteSessionRequest{.teid = teid});
        break;
      case 4:
      case 5: s5.give(sgw1, takeover(sgw1, teid, {5, any_ebi(), any_ebi()})); break;
      case 6:
      case 7:
        tell_smf(
            smf::ModifyBearer{.supi = supi, .ebi = any_ebi(), .filters = voice(any_ebi()).filters});
        break;
      default: tell_smf(voice(static_cast<std::uint8_t>(below(30))));
    }
  }

  void answer_on_s5() {
    if (s5.waiting(sgw1) == 0) return;
    const Pdu message = gtpv2::check(s5.got_bytes(sgw1), arena).message;
    const Cause cause = below(5) == 0 ? Cause{CauseValue::ue_refuses} : accepted;
    if (const auto* created = message.as<CreateSessionResponse>()) {
      if (is_acceptance(created->cause))
        teids.push_back(created->pgw_s5_s8_f_teid_for_control_plane->teid);
    } else if (const auto* creating = message.as<CreateBearerRequest>()) {
      const CreateBearerResult results[] = {{.eps_bearer_id = any_ebi(),
                                             .cause = accepted,
                                             .s5_s8_u_sgw_f_teid = at_sgw(sgw1, {}, below(99))}};
      s5.answer(sgw1, *creating, CreateBearerResponse{.cause = cause, .bearer_contexts = results});
    } else if (const auto* updating = message.as<UpdateBearerRequest>()) {
      const UpdateBearerResult results[] = {{.eps_bearer_id = 7, .cause = accepted}};
      s5.answer(sgw1, *updating, UpdateBearerResponse{.cause = cause, .bearer_contexts = results});
    } else if (const auto* deleting = message.as<DeleteBearerRequest>()) {
      s5.answer(sgw1, *deleting, DeleteBearerResponse{.cause = cause});
    }
  }

  void act_in_5gs() {
    for (const fsm::SendReply& reply : outputs<fsm::SendReply>()) {
      if (const auto* created = reply.response.as<SmContextFromEpsCreated>())
        ref = created->sm_context_ref;
    }
    const std::uint32_t choice = below(16);
    const SmContextUpdate updates[] = {
        acknowledgement({15, 17}),
        acknowledgement({15}),
        {.ho_state = HoState::completed},
        {.ho_state = HoState::completed},
        {.ho_state = HoState::cancelled},
        activation(1),
        deactivation(1),
        setup_response(1, gnb2, 15),
        from_ue("2e0100cc"),
        from_gnb(N2SmInfoType::pdu_res_mod_rsp, ngap::PduSessionResourceModifyResponseTransfer{})};
    if (choice < std::size(updates)) {
      SmContextUpdate one = updates[choice];
      one.sm_context_ref = ref;
      one.pdu_session_id = 1;
      send({one});
    } else if (choice < 13) {
      const CreateSmContextFromEps request = choice == 10 ? idle_move(0x1e0) : handover();
      call(request, amf1);
    } else if (choice < 15) {
      const auto qfi = static_cast<std::uint8_t>(16 + below(3));
      const smf::QosFlow flows[] = {{.qfi = qfi}};
      const smf::QosRule rules[] = {
          {qfi, static_cast<std::uint8_t>(qfi + 40), qfi,
           arena.list({*interworking::to_packet_filter(voice().filters[0], arena)})}};
      tell_smf(smf::ModifySession{supi, 1,
                                  choice == 13
                                      ? smf::QosChange{.flows = flows, .rules = rules}
                                      : smf::QosChange{.deleted_flows = arena.list({qfi})}});
    } else {
      const services::RetrieveSmContext request = {ref};
      call(request, amf1);
    }
  }

  void answer_a_call() {
    if (open_calls.empty()) return;
    const fsm::SendCall sent = open_calls.front();
    open_calls.pop_front();
    const services::EbisAssigned assigned = {.ebis = arena.list({any_ebi()})};
    const services::NoContent done;
    tell_smf(fsm::ReplyReceived{sent.peer, sent.token,
                                sent.request.as<services::AssignEbis>() != nullptr
                                    ? fsm::Response(assigned)
                                    : fsm::Response(done)});
  }

  std::mt19937 dice{GetParam()};
  std::vector<std::uint32_t> teids;
};

TEST_P(Disorder, TheStateStaysSoundAndTheUpfTakesEveryChange) {
  smf_config.interworking.timing = interworking::Timing{static_cast<std::uint8_t>(GetParam() % 2)};
  attach();
  teids.push_back(in_eps.teid);
  for (int step = 0; step < 300 && !HasFailure(); ++step) {
    const std::uint32_t choice = below(16);
    if (choice < 2)
      act_in_eps();
    else if (choice < 6)
      act_in_5gs();
    else if (choice < 8)
      answer_on_s5();
    else if (choice < 10)
      answer_a_call();
    else if (choice < 13 && !for_upf.empty())
      pass_to_upf();
    else if (!for_smf.empty())
      pass_to_smf();
  }
  wait(fsm::minutes(10));
  for (const Wire& wire : pfcp_sent) {
    const auto* response = read<pfcp::Pdu>(wire).as<pfcp::SessionModificationResponse>();
    ASSERT_TRUE(response == nullptr || response->cause == pfcp::Cause::request_accepted)
        << to_text(*response);
  }
  EXPECT_EQ(upf->sessions().size(), smf->connections().size() + smf->sessions().size());
  EXPECT_EQ(smf->counts().open_calls + smf->counts().transactions, 0);
  for (const smf::PdnView& each : smf->connections()) {
    EXPECT_FALSE(each.busy);
    EXPECT_EQ(upf->route_of({.seid = each.up_seid}).tunnel, each.bearers[0].sgw_tunnel);
  }
  for (const smf::SessionView& each : smf->sessions()) {
    EXPECT_FALSE(each.busy);
    EXPECT_EQ(upf->route_of({.seid = each.up_seid}).tunnel, each.an_tunnel);
  }
}

unsigned seeds() {
  const char* asked = std::getenv("N1N2_SEEDS");
  return asked != nullptr ? static_cast<unsigned>(std::stoul(asked)) : 4;
}

INSTANTIATE_TEST_SUITE_P(Seeded, Disorder, testing::Range(0U, seeds()));

}  // namespace
}  // namespace n1n2::test
