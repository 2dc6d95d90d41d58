#include "gateway.h"

namespace n1n2::test {

using namespace gtpv2;
using enum CauseValue;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

Gateway::Gateway() {
  smf_config.gtp = {.address = Ipv4Address::of(0xc0000264), .echo_interval = {}};
  for (const fsm::LinkId link : {sgw1, sgw2})
    (void)smf_config.gtp.peers.push_back({link, Ipv4Address::of(0xc0000200 + link)});
  on_other_link = [this](const fsm::SendBytes& sent) { s5.note(sent); };
  after_input = [this] {
    smf::Smf blank(smf_config, host);
    expect_restorable(*smf, blank, now);
  };
}

void Gateway::begin() {
  start();
  flow();
}

FTeid Gateway::at_sgw(fsm::LinkId sgw, InterfaceType type, std::uint32_t teid) {
  return f_teid(type, {.ipv4 = Ipv4Address::of(0xc0000200 + sgw)}, teid);
}

CreateSessionRequest Gateway::creation(std::uint8_t ebi, const std::string& pco) {
  CreateSessionRequest request = {
      .imsi = to_imsi(supi),
      .rat_type = RatType::eutran,
      .sender_f_teid_for_control_plane = at_sgw(sgw1, InterfaceType::s5_s8_sgw_gtpc, 0x100U + ebi),
      .apn = dnn,
      .paa = Paa{.pdn_type = PdnType::ipv4, .ipv4 = Ipv4Address()},
      .apn_ambr = gtpv2::Ambr{50'000, 100'000},
      .bearer_contexts_to_be_created = arena.list({BearerContextToBeCreated{
          .eps_bearer_id = ebi,
          .s5_s8_u_sgw_f_teid = at_sgw(sgw1, InterfaceType::s5_s8_sgw_gtpu, ebi),
          .bearer_qos = {.arp = {true, 8, false}, .qci = 9}}}),
      .recovery = std::uint8_t{1}};
  if (!pco.empty()) request.pco = arena.copy(octets(pco));
  return request;
}

CreateSessionResponse Gateway::connect(std::uint8_t ebi, const std::string& pco) {
  from_sgw(creation(ebi, pco));
  return s5.got<CreateSessionResponse>(sgw1);
}

smf::CreateBearer Gateway::voice(std::uint8_t precedence) {
  return {.supi = supi,
          .linked_ebi = 5,
          .qos = {.qci = 1,
                  .gbr = interworking::GuaranteedRates{{64'000, 64'000}, {128'000, 128'000}},
                  .arp = {2}},
          .filters = arena.list({nas_common::TftPacketFilter{
              nas_common::PacketFilterDirection::bidirectional, 2, precedence,
              arena.list({nas_common::TftComponent::protocol(17)})}}),
          .expected_ebi = std::uint8_t{7}};
}

CreateBearerRequest Gateway::accept_bearer(std::uint8_t ebi, const std::string& pco) {
  const auto request = s5.got<CreateBearerRequest>(sgw1);
  CreateBearerResult results[] = {
      {.eps_bearer_id = ebi,
       .cause = accepted,
       .s5_s8_u_sgw_f_teid = at_sgw(sgw1, InterfaceType::s5_s8_sgw_gtpu, ebi)}};
  if (!pco.empty()) results[0].pco = arena.copy(octets(pco));
  respond(request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
  return request;
}

UpdateBearerRequest Gateway::accept_update(const std::string& pco) {
  const auto request = s5.got<UpdateBearerRequest>(sgw1);
  UpdateBearerResult results[] = {
      {.eps_bearer_id = request.bearer_contexts[0].eps_bearer_id, .cause = accepted}};
  if (!pco.empty()) results[0].pco = arena.copy(octets(pco));
  respond(request, UpdateBearerResponse{.cause = accepted, .bearer_contexts = results});
  return request;
}

ModifyBearerRequest Gateway::takeover(fsm::LinkId sgw, std::uint32_t teid,
                                      const std::vector<std::uint8_t>& ebis) {
  ModifyBearerRequest request = {
      .teid = teid,
      .sender_f_teid_for_control_plane = at_sgw(sgw, InterfaceType::s5_s8_sgw_gtpc, 0x200)};
  for (const std::uint8_t ebi : ebis) {
    request.bearer_contexts_to_be_modified.append(
        arena, {.eps_bearer_id = ebi,
                .s5_s8_u_sgw_f_teid = at_sgw(sgw, InterfaceType::s5_s8_sgw_gtpu, ebi)});
  }
  return request;
}

upf::Route Gateway::route(const Opt<std::uint32_t>& precedence) const {
  return upf->route_of({.seid = upf->sessions().at(0).seid, .precedence = precedence});
}

void Gateway::refuse_at_upf() {
  const auto asked = read<pfcp::SessionModificationRequest>(for_upf.at(0));
  for_upf.clear();
  for_smf.push_back(wire_of(pfcp::SessionModificationResponse{
      .sequence_number = asked.sequence_number, .cause = pfcp::Cause::no_resources_available}));
  flow();
}

void Gateway::expect_tshark_content() {
  std::vector<tshark::Message> messages = s5.all();
  for (const Wire& wire : pfcp_sent) messages.push_back({"pfcp", wire});
  EXPECT_THAT(tshark::complaints(tshark::Capture(messages).path()), IsEmpty());
}

namespace {

TEST_F(Gateway, AConnectionAndADedicatedBearerComeAndGo) {
  begin();
  const auto created = connect(5, "80000d00");
  EXPECT_EQ(created.teid, 0x105);
  EXPECT_EQ(to_string(*created.paa->ipv4), "10.45.0.2");
  EXPECT_EQ(to_hex(created.pco->bytes()), "80000d04c0000235000d04c0000236");
  EXPECT_EQ(created.bearer_contexts_created[0].s5_s8_u_pgw_f_teid->teid,
            upf->sessions()[0].uplink->teid);
  EXPECT_EQ(route().tunnel->teid, 5);
  EXPECT_FALSE(route().qfi);

  command(voice());
  EXPECT_EQ(route(10).tunnel->teid, 5);
  const CreateBearerContext asked = accept_bearer(7).bearer_contexts[0];
  EXPECT_EQ(to_hex(asked.tft.bytes()), "21320a023011");
  EXPECT_EQ(asked.bearer_qos, (BearerQos{{true, 2, false}, 1, 128, 128, 64, 64}));
  EXPECT_NE(asked.s5_s8_u_pgw_f_teid->teid, connection().bearers[0].pgw_tunnel.teid);
  EXPECT_FALSE(asked.pco);
  EXPECT_EQ(route(10).tunnel->teid, 7);

  command(smf::ModifyBearer{.supi = supi, .ebi = 7, .filters = voice(20).filters});
  const UpdateBearerContext changed = accept_update().bearer_contexts[0];
  EXPECT_FALSE(changed.bearer_qos);
  EXPECT_EQ(route(20).tunnel->teid, 7);
  EXPECT_EQ(route(10).tunnel->teid, 5);
  // EPS cannot state this rate, and gets the next below.
  command(smf::ModifyBearer{
      .supi = supi, .ebi = 5, .apn_ambr = interworking::Rates{1'000'000, 20'500'000}});
  EXPECT_EQ(accept_update().apn_ambr, (gtpv2::Ambr{960, 20'000}));

  command(smf::DeleteBearer{supi, 7});
  respond(s5.got<DeleteBearerRequest>(sgw1), DeleteBearerResponse{.cause = accepted});
  EXPECT_EQ(route(20).tunnel->teid, 5);
  EXPECT_THAT(outputs<smf::BearerChanged>(), SizeIs(4));
  from_sgw(DeleteSessionRequest{.teid = connection().teid, .linked_eps_bearer_id = 5});
  EXPECT_EQ(s5.got<DeleteSessionResponse>(sgw1).teid, 0x105);
  EXPECT_EQ(last<smf::ConnectionReleased>().reason, smf::ReleaseReason::requested);
  EXPECT_THAT(outputs<fsm::SendCall>(), IsEmpty());
  expect_nothing_left();
  expect_tshark_content();
}

TEST_F(Gateway, ItGivesOutTheTunnelsForAUpfThatDoesNot) {
  smf_config.data_networks[0].n3_address = Ipv4Address::of(0xc6336463);
  upf_config.takes_given_teids = true;
  begin();
  connect();
  command(voice());
  accept_bearer(7);
  EXPECT_EQ(connection().bearers.at(1).pgw_tunnel.address.ipv4, Ipv4Address::of(0xc6336463));
  EXPECT_NE(connection().bearers[0].pgw_tunnel.teid, connection().bearers[1].pgw_tunnel.teid);
}

// TS 29.274 §7.2.2.
TEST_F(Gateway, EachObstacleHasItsCause) {
  smf_config.data_networks[0].address_count = 1;
  smf_config.data_networks[0].session_types = {nas5gs::PduSessionType::ipv4v6};
  begin();
  const auto cause_for = [&](const CreateSessionRequest& request) {
    from_sgw(request);
    return s5.got<CreateSessionResponse>(sgw1).cause.value;
  };
  CreateSessionRequest request = creation();
  request.apn = *Dnn::parse("other");
  EXPECT_EQ(cause_for(request), missing_or_unknown_apn);
  request = creation();
  request.apn_ambr.reset();
  EXPECT_EQ(cause_for(request), conditional_ie_missing);
  request = creation();
  request.paa = Paa{.pdn_type = PdnType::non_ip};
  EXPECT_EQ(cause_for(request), preferred_pdn_type_not_supported);
  request.paa = Paa{PdnType::ipv4v6, std::uint8_t{0}, Ipv6Address(), Ipv4Address()};
  EXPECT_EQ(cause_for(request), new_pdn_type_due_to_single_address_bearer_only);
  EXPECT_EQ(cause_for(creation(6)), all_dynamic_addresses_are_occupied);
  upf_config.max_sessions = 1;
  request = creation(6);
  request.paa = Paa{PdnType::ipv6, std::uint8_t{0}, Ipv6Address()};
  EXPECT_EQ(cause_for(request), no_resources_available);
  s5.give(sgw1, request);
  time_out();
  EXPECT_EQ(s5.got<CreateSessionResponse>(sgw1).cause.value, system_failure);
  EXPECT_EQ(smf->counts().sessions, 1);
}

// TS 29.274 §7.2.1.
TEST_F(Gateway, ANewConnectionReplacesWhateverHasItsEbi) {
  begin();
  connect();
  command(voice());
  accept_bearer(7);
  connect(7);
  EXPECT_THAT(connection().bearers, SizeIs(1));
  const std::uint32_t old_teid = connection().teid;
  connect(5);
  EXPECT_EQ(last<smf::ConnectionReleased>().reason, smf::ReleaseReason::replaced);
  from_sgw(DeleteSessionRequest{.teid = old_teid});
  EXPECT_EQ(s5.got<DeleteSessionResponse>(sgw1).cause.value, context_not_found);
  EXPECT_THAT(smf->connections(), SizeIs(2));
  EXPECT_THAT(upf->sessions(), SizeIs(2));
}

TEST_F(Gateway, TheOldConnectionGoesEvenIfTheNewOneIsRefused) {
  smf_config.max_sessions = 1;
  begin();
  connect();
  CreateSessionRequest request = creation();
  request.apn = *Dnn::parse("internet.mnc001.mcc001.gprs");
  from_sgw(request);
  EXPECT_EQ(s5.got<CreateSessionResponse>(sgw1).cause, accepted);
  request.apn = *Dnn::parse("other.mnc001.mcc001.gprs");
  from_sgw(request);
  expect_nothing_left();
}

// TS 29.274 §14.3.1.
TEST_F(Gateway, ABearerThatTheMmeHasLostGoesAlsoIfItsRequestToTheUpfIsRefused) {
  begin();
  connect();
  command(voice());
  accept_bearer(7);
  command(smf::ModifyBearer{.supi = supi, .ebi = 5, .qos = smf::BearerQos{.qci = 6}});
  const UpdateBearerResult done[] = {{5, accepted}};
  s5.answer(sgw1, s5.got<UpdateBearerRequest>(sgw1),
            UpdateBearerResponse{.cause = accepted, .bearer_contexts = done});
  tell_smf(
      smf::ModifyBearer{.supi = supi, .ebi = 5, .apn_ambr = interworking::Rates{64'000, 64'000}});
  s5.answer(sgw1, s5.got<UpdateBearerRequest>(sgw1),
            UpdateBearerResponse{.cause = accepted, .bearer_contexts = done});

  // While the UPF has that request, two changes gather for the next.
  tell_smf(smf::ModifyBearer{.supi = supi, .ebi = 7, .filters = voice(20).filters});
  const UpdateBearerResult lost[] = {{7, {context_not_found}}};
  s5.answer(sgw1, s5.got<UpdateBearerRequest>(sgw1),
            UpdateBearerResponse{.cause = {context_not_found}, .bearer_contexts = lost});
  tell_smf(voice(11));
  pass_to_upf();
  pass_to_smf();
  refuse_at_upf();
  EXPECT_THAT(connection().bearers, SizeIs(1));
  EXPECT_EQ(route(10).tunnel->teid, 5);
}

TEST_F(Gateway, ANewSgwGetsTheBearersThatItListsAndTheOldOneCannotDeleteThem) {
  begin();
  connect();
  command(voice());
  accept_bearer(7);
  from_sgw(takeover(sgw2, connection().teid, {5, 9}), sgw2);
  const auto response = s5.got<ModifyBearerResponse>(sgw2);
  EXPECT_EQ(response.teid, 0x200);
  EXPECT_EQ(response.cause.value, request_accepted_partially);
  EXPECT_EQ(route(10).tunnel->address.ipv4, smf_config.gtp.peers[1].address);
  EXPECT_THAT(outputs<upf::EndMarkerSent>(), SizeIs(1));
  EXPECT_THAT(connection().bearers, SizeIs(1));
  from_sgw(DeleteSessionRequest{.teid = connection().teid});
  EXPECT_EQ(s5.got<DeleteSessionResponse>(sgw1).cause.value, invalid_peer);

  const std::size_t pfcp_before = pfcp_sent.size();
  from_sgw(ModifyBearerRequest{.teid = connection().teid, .rat_type = RatType::eutran}, sgw2);
  EXPECT_EQ(s5.got<ModifyBearerResponse>(sgw2).cause, accepted);
  EXPECT_EQ(pfcp_sent.size(), pfcp_before);
}

TEST_F(Gateway, AChangeThatFailsLeavesTheConnectionAsItWas) {
  begin();
  connect();
  command(voice());
  respond(s5.got<CreateBearerRequest>(sgw1), CreateBearerResponse{.cause = {ue_refuses}});
  EXPECT_EQ(last<smf::BearerChangeFailed>().cause, 88);
  command(voice());
  wait(fsm::seconds(12));
  EXPECT_EQ(last<smf::BearerChangeFailed>().cause, 100);
  s5.lose(sgw1);
  command(smf::ModifyBearer{.supi = supi, .ebi = 5, .qos = smf::BearerQos{.qci = 6}});
  respond(s5.got<UpdateBearerRequest>(sgw1), UpdateBearerResponse{.cause = {unable_to_page_ue}});

  tell_smf(voice());
  refuse_at_upf();
  EXPECT_EQ(last<smf::BearerChangeFailed>().cause, 73);
  EXPECT_EQ(s5.waiting(sgw1), 0);
  EXPECT_EQ(connection().bearers.at(0).qos.qci, 9);
  command(voice());
  accept_bearer(7);
  EXPECT_EQ(route(10).tunnel->teid, 7);
}

TEST_F(Gateway, ACommandThatMakesNoSenseIsRefused) {
  begin();
  command(voice());
  connect();
  command(smf::CreateBearer{.supi = supi, .linked_ebi = 5});
  command(smf::ModifyBearer{.supi = supi, .ebi = 5, .filters = voice().filters});
  command(voice());
  command(voice(11));
  accept_bearer(7);
  command(voice());
  command(smf::ModifyBearer{.supi = supi, .ebi = 7, .qos = smf::BearerQos{}});
  EXPECT_THAT(outputs<fsm::CommandRefused>(), SizeIs(6));
  EXPECT_EQ(s5.waiting(sgw1), 0);
}

// TS 29.274 §7.2.17.1.
TEST_F(Gateway, ADeleteBearerCommandWaitsItsTurnAndTriggersTheRequest) {
  begin();
  connect();
  command(voice());
  accept_bearer(7);
  command(voice(11));
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  from_sgw(DeleteBearerCommand{
      .teid = connection().teid, .sequence_number = 0x800005, .bearer_contexts = contexts});
  accept_bearer(8);
  EXPECT_EQ(s5.got<DeleteBearerRequest>(sgw1).sequence_number, 0x800005);
  wait(fsm::seconds(12));
  s5.lose(sgw1);
  EXPECT_EQ(connection().bearers.at(1).ebi, 8);
  from_sgw(DeleteBearerCommand{
      .teid = connection().teid, .sequence_number = 0x800006, .bearer_contexts = contexts});
  EXPECT_EQ(s5.got<DeleteBearerFailureIndication>(sgw1).cause.value, context_not_found);
}

TEST_F(Gateway, ADeleteBearerCommandThatHasOvertakenItsBearersCreationIsToComeAgain) {
  begin();
  connect();
  command(voice());
  const auto creation = s5.got<CreateBearerRequest>(sgw1);
  EXPECT_EQ(creation.linked_eps_bearer_id, 5);
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  from_sgw(DeleteBearerCommand{
      .teid = connection().teid, .sequence_number = 0x800005, .bearer_contexts = contexts});
  EXPECT_EQ(s5.got<DeleteBearerFailureIndication>(sgw1).cause.value,
            temporarily_rejected_due_to_mobility);
}

TEST_F(Gateway, TheSgwIsToldOfAReleaseThatItHasNotAskedFor) {
  begin();
  connect();
  command(smf::DeleteBearer{supi, 5});
  EXPECT_THAT(s5.got<DeleteBearerRequest>(sgw1).linked_eps_bearer_ids, ElementsAre(5));
  connect();
  tell_upf(upf::Restart{});
  flow();
  EXPECT_EQ(s5.got<DeleteBearerRequest>(sgw1).cause->value, reactivation_requested);
  connect();
  tell_smf(voice());
  time_out();
  EXPECT_EQ(last<smf::ConnectionReleased>().reason, smf::ReleaseReason::upf_failed);
  EXPECT_EQ(smf->counts(), smf::Counts());
}

// TS 23.007 §17.1A.1.
TEST_F(Gateway, TheConnectionsOfAnSgwThatHasRestartedAreReleased) {
  begin();
  connect();
  command(voice());
  s5.lose(sgw1);
  from_sgw(EchoRequest{.recovery = 2});
  s5.got<EchoResponse>(sgw1);
  wait(fsm::minutes(1));
  expect_nothing_left();
  EXPECT_EQ(last<smf::ConnectionReleased>().reason, smf::ReleaseReason::sgw_restarted);
  EXPECT_EQ(s5.waiting(sgw1), 0);
}

}  // namespace
}  // namespace n1n2::test
