#include "rig.h"

#include "support/gtp_peers.h"

namespace n1n2::test {
namespace {

mme::Config rig_config() {
  const auto address = [](const char* text) { return *Ipv4Address::parse(text); };
  return {.name = "mme",
          .gummei = {MmeRig::plmn, 0x8001, 3},
          .gtp = {.address = address("192.0.2.10"),
                  .peers = {fsm::GtpPeer{MmeRig::sgw1, address("192.0.2.11")},
                            fsm::GtpPeer{MmeRig::sgw2, address("192.0.2.12")},
                            fsm::GtpPeer{MmeRig::amf, address("192.0.2.13")}},
                  .echo_interval = {}},
          .hss = MmeRig::hss_peer,
          .sgws = {mme::SgwPeer{MmeRig::sgw1}, mme::SgwPeer{MmeRig::sgw2}},
          .pgws = {mme::PgwRoute{address("192.0.2.21")},
                   mme::PgwRoute{.address = address("192.0.2.22"), .combined = true}}};
}

}  // namespace

MmeRig::MmeRig() : Driver(rig_config()) {
  subscriber.supi = *Supi::parse("001010000012345");
  subscriber.credentials.k.fill(0x11);
}

void MmeRig::start() {
  ASSERT_OK(mme::check(config));
  hss.give(udm::Provision{subscriber});
  for (const fsm::LinkId each : {enb1, enb2}) {
    input(fsm::LinkUp{each});
    set_up(each, config.gummei.plmn);
    must_be<s1ap::S1SetupResponse>(next(each));
  }
}

mme::UeView MmeRig::ue() const { return machine().ue(subscriber.supi).value_or({}); }

void MmeRig::pump() {
  CountingRandom random;
  mme::Mme blank(config, {crypto(), random});
  expect_restorable(machine(), blank, now);
  for (const fsm::SendBytes& each : take<fsm::SendBytes>()) sent[each.link].push_back(each.bytes);
  for (const fsm::SendCall& call : take<fsm::SendCall>())
    hss_is_silent ? calls.push_back(call) : call_hss(call);
}

void MmeRig::call_hss(const fsm::SendCall& call) {
  hss.give(fsm::CallReceived{1, call.token, call.request});
  for (const fsm::SendReply& reply : hss.take<fsm::SendReply>())
    input(fsm::ReplyReceived{hss_peer, reply.token, reply.response});
}

void MmeRig::pass(fsm::Duration length) {
  wait(length);
  pump();
}

Bytes MmeRig::wire_of(AnyValue message) {
  std::vector<std::uint8_t> buffer(4096);
  const Result<Bytes> encoded = encode(message, buffer);
  if (!encoded) throw std::runtime_error(encoded.error().message());
  return arena.copy(*encoded);
}

AnyValue MmeRig::next(fsm::LinkId on) {
  if (is_quiet(on)) return {};
  const Bytes bytes = sent[on].front();
  sent[on].pop_front();
  if (on > enb2) return *gtpv2::decode(bytes, arena);
  const AnyValue message = *s1ap::decode(bytes, arena);
  if (const s1ap::UeIds ids = s1ap::ue_ids_of(message); ids.mme && ids.enb == enb_id)
    mme_id = *ids.mme;
  return message;
}

void MmeRig::set_up(fsm::LinkId on, const Plmn& broadcast) {
  const s1ap::SupportedTasItem areas[] = {
      {static_cast<std::uint16_t>(on), arena.list({broadcast})}};
  input(fsm::BytesReceived{
      on, 0,
      wire(s1ap::S1SetupRequest{.global_enb_id = {broadcast, s1ap::EnbId::macro_enb_id(on)},
                                .supported_tas = areas})});
}

void MmeRig::initial(Bytes nas) {
  ++enb_id;
  const s1ap::STmsi s_tmsi = {guti.mme_code, guti.m_tmsi};
  from_enb(s1ap::InitialUeMessage{.nas_pdu = nas,
                                  .tai = {plmn, static_cast<std::uint16_t>(link)},
                                  .eutran_cgi = {plmn, link << 8},
                                  .s_tmsi = s_tmsi});
}

void MmeRig::uplink(Bytes nas) {
  from_enb(s1ap::UplinkNasTransport{.nas_pdu = nas,
                                    .eutran_cgi = {plmn, link << 8},
                                    .tai = {plmn, static_cast<std::uint16_t>(link)}});
}

void MmeRig::admit(const s1ap::InitialContextSetupRequest& request, const SessionSet& refused) {
  s1ap::InitialContextSetupResponse response;
  for (const auto& item : request.e_rab_to_be_setup_list_ctxt_su_req) {
    const auto ebi = static_cast<std::uint8_t>(item.e_rab_id);
    if (refused.contains(ebi)) continue;
    response.e_rab_setup_list_ctxt_su_res.append(arena,
                                                 {ebi, anywhere.to_bits(arena), enb_id << 8 | ebi});
  }
  from_enb(response);
}

void MmeRig::admit_e_rab(std::uint8_t ebi) {
  const s1ap::ERabSetupItemBearerSuRes items[] = {
      {ebi, anywhere.to_bits(arena), enb_id << 8 | ebi}};
  from_enb(s1ap::ERabSetupResponse{.e_rab_setup_list_bearer_su_res = items});
}

void MmeRig::released() {
  to_enb<s1ap::UeContextReleaseCommand>();
  from_enb(s1ap::UeContextReleaseComplete{});
}

void MmeRig::go_idle(s1ap::CauseRadioNetwork cause) {
  from_enb(s1ap::UeContextReleaseRequest{.cause = s1ap::Cause::radio_network(cause)});
  EXPECT_TRUE(is_quiet(link)) << "the S-GW is told first";
  access_released();
  released();
}

Bytes MmeRig::protect(Bytes plain, HeaderType type) {
  return *security::protect(crypto(), keys, type, plain, arena.make_list<std::uint8_t>(2048));
}

AnyValue MmeRig::open(const Encoded<nas::Pdu>& nas) {
  const auto envelope = *security::read_envelope(nas.bytes(), security::System::eps);
  if (envelope.type == HeaderType::plain) return *nas::decode(nas.bytes(), arena);
  if (envelope.type == HeaderType::integrity_new_context) {
    const auto chosen = must_be<nas::SecurityModeCommand>(*nas::decode(envelope.payload, arena))
                            .selected_nas_security_algorithms;
    EXPECT_OK(security::set_algorithms(crypto(), keys,
                                       {security::CipheringAlgorithm{chosen.ciphering},
                                        security::IntegrityAlgorithm{chosen.integrity}}));
  }
  const auto opened =
      security::unprotect(crypto(), keys, nas.bytes(), arena.make_list<std::uint8_t>(2048));
  if (!opened) throw std::runtime_error(opened.error().message());
  return *nas::decode(opened->plain, arena);
}

nas::AttachRequest MmeRig::attach_request(const nas::PdnConnectivityRequest& pdn) {
  return {.ksi = {.value = security::no_ksi},
          .eps_attach_type = nas::AttachType::eps,
          .eps_mobile_identity = nas::EpsMobileIdentity::imsi(nas::to_imsi(subscriber.supi)),
          .ue_network_capability = {.eps_ciphering = 0xe0, .eps_integrity = 0x60},
          .esm_message_container = wire(pdn)};
}

nas::TrackingAreaUpdateRequest MmeRig::update_request(nas::UpdateKind kind) {
  return {.ksi = {.value = keys.ksi}, .eps_update_type = {.value = kind}, .old_guti = guti};
}

void MmeRig::identify() {
  to_ue<nas::IdentityRequest>();
  uplink(wire(nas::IdentityResponse{nas::MobileIdentity::imsi(nas::to_imsi(subscriber.supi))}));
}

void MmeRig::authenticate() {
  const auto& challenge = to_ue<nas::AuthenticationRequest>();
  const auto answer = security::answer_eps_challenge(crypto(), subscriber.credentials, usim,
                                                     challenge.rand, challenge.autn, plmn);
  if (answer.verdict != security::Verdict::accepted) {
    return uplink(wire(nas::AuthenticationFailure{
        EmmCause{static_cast<std::uint8_t>(answer.verdict)}, answer.auts}));
  }
  keys = security::make_eps_context(security::Side::ue, answer.kasme, challenge.ksi.value);
  uplink(wire(nas::AuthenticationResponse{answer.res}));
}

void MmeRig::secure(const nas::SecurityModeComplete& complete) {
  to_ue<nas::SecurityModeCommand>();
  uplink(protect(wire(complete), HeaderType::integrity_ciphered_new_context));
}

const gtpv2::CreateSessionRequest& MmeRig::begin_attach() {
  initial(wire(attach_request()));
  authenticate();
  secure();
  return to_sgw<gtpv2::CreateSessionRequest>();
}

const s1ap::InitialContextSetupRequest& MmeRig::get_accept(
    const gtpv2::CreateSessionRequest& request) {
  create(request);
  const auto& setup = to_enb<s1ap::InitialContextSetupRequest>();
  guti =
      *must_be<nas::AttachAccept>(open(*setup.e_rab_to_be_setup_list_ctxt_su_req[0].nas_pdu)).guti;
  return setup;
}

void MmeRig::finish_attach(const gtpv2::CreateSessionRequest& request) {
  admit(get_accept(request));
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  modified();
}

void MmeRig::request_service() {
  initial(*security::protect_service_request(crypto(), keys, arena.make_list<std::uint8_t>(4)));
}

void MmeRig::connect() {
  request_service();
  admit(to_enb<s1ap::InitialContextSetupRequest>());
  for (std::size_t i = ue().pdns.size(); i-- > 0;) modified();
}

std::uint8_t MmeRig::begin_pdn() {
  nas::PdnConnectivityRequest request = first_pdn;
  request.pti = 2;
  request.access_point_name = *Dnn::parse("ims");
  from_ue(request);
  create(to_sgw<gtpv2::CreateSessionRequest>());
  const auto& item = to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0];
  return must_be<nas::ActivateDefaultEpsBearerContextRequest>(open(item.nas_pdu)).eps_bearer_id;
}

std::uint8_t MmeRig::add_pdn() {
  const std::uint8_t ebi = begin_pdn();
  admit_e_rab(ebi);
  from_ue(nas::ActivateDefaultEpsBearerContextAccept{ebi});
  modified();
  return ebi;
}

std::uint8_t MmeRig::add_bearer(std::uint8_t linked) {
  from_sgw(bearer_request(linked));
  const auto& item = to_enb<s1ap::ERabSetupRequest>().e_rab_to_be_setup_list_bearer_su_req[0];
  const std::uint8_t ebi =
      must_be<nas::ActivateDedicatedEpsBearerContextRequest>(open(item.nas_pdu)).eps_bearer_id;
  admit_e_rab(ebi);
  from_ue(nas::ActivateDedicatedEpsBearerContextAccept{ebi});
  EXPECT_EQ(to_sgw<gtpv2::CreateBearerResponse>().cause.value, CauseValue::request_accepted);
  return ebi;
}

void MmeRig::create(const gtpv2::CreateSessionRequest& request) {
  teid = request.sender_f_teid_for_control_plane.teid;
  const std::uint8_t ebi = request.bearer_contexts_to_be_created[0].eps_bearer_id;
  const gtpv2::BearerContextCreated created[] = {
      {.eps_bearer_id = ebi,
       .cause = {CauseValue::request_accepted},
       .s1_u_sgw_f_teid = gtpv2::f_teid(InterfaceType::s1_u_sgw, anywhere, 0x100U + ebi),
       .s5_s8_u_pgw_f_teid = gtpv2::f_teid(InterfaceType::s5_s8_pgw_gtpu, anywhere, 0x200U + ebi)}};
  gtpv2::FTeid pgw = *request.pgw_s5_s8_f_teid_for_control_plane;
  pgw.teid = 0x300U + ebi;
  answer(request,
         gtpv2::CreateSessionResponse{.sender_f_teid_for_control_plane = gtpv2::f_teid(
                                          InterfaceType::s11_s4_sgw_gtpc, anywhere, sgw_teid),
                                      .pgw_s5_s8_f_teid_for_control_plane = pgw,
                                      .paa = gtpv2::Paa{.pdn_type = gtpv2::PdnType::ipv4,
                                                        .ipv4 = Ipv4Address{{10, 45, 0, ebi}}},
                                      .bearer_contexts_created = created});
}

const gtpv2::ModifyBearerRequest& MmeRig::modified() {
  const auto& request = to_sgw<gtpv2::ModifyBearerRequest>();
  answer(request, gtpv2::ModifyBearerResponse{});
  return request;
}

void MmeRig::access_released() {
  answer(to_sgw<gtpv2::ReleaseAccessBearersRequest>(), gtpv2::ReleaseAccessBearersResponse{});
}

std::uint8_t MmeRig::deleted() {
  const auto& request = to_sgw<gtpv2::DeleteSessionRequest>();
  answer(request, gtpv2::DeleteSessionResponse{});
  return *request.linked_eps_bearer_id;
}

gtpv2::CreateBearerRequest MmeRig::bearer_request(std::uint8_t linked) {
  // One filter for UDP in both directions.
  const Bytes tft = arena.copy(octets("21 32 0a 02 30 11"));
  return {.linked_eps_bearer_id = linked,
          .bearer_contexts = arena.list({gtpv2::CreateBearerContext{
              .tft = tft,
              .s1_u_sgw_f_teid = gtpv2::f_teid(InterfaceType::s1_u_sgw, anywhere, 0x177),
              .s5_s8_u_pgw_f_teid = gtpv2::f_teid(InterfaceType::s5_s8_pgw_gtpu, anywhere, 0x277),
              .bearer_qos = {{.priority_level = 2}, 1, 128, 128, 64, 64}}})};
}

}  // namespace n1n2::test
