#include "rig.h"

#include "support/rows.h"

namespace n1n2::test {
namespace {

using security::HeaderType;

/// As the subscriber database knows the AMF.
constexpr fsm::PeerId amf_peer = 9;

template <class Enumeration>
std::string word(Enumeration value) {
  return reflect::type_of<Enumeration>().find_enumerator(static_cast<unsigned>(value))->name;
}

std::string describe_call(const fsm::Request& request) {
  std::string text = request.type().name;
  const auto* updates = request.as<services::UpdateSmContexts>();
  if (updates == nullptr) return text;
  for (const services::SmContextUpdate& update : updates->updates) {
    text +=
        (&update == updates->updates.begin() ? "(" : ", ") + std::to_string(update.pdu_session_id);
    const auto add = [&](std::string_view it) { text.append(" ").append(it); };
    if (update.up_cnx_state) add(word(*update.up_cnx_state));
    if (update.ho_state) add(word(*update.ho_state));
    if (update.n2_sm_info) add(word(update.n2_sm_info->type));
    if (update.n1_sm_message) add("n1");
    if (update.release) add("release");
  }
  return text + ")";
}

Opt<ngap::NasPdu> nas_in(AnyValue message) {
  if (const auto* it = message.as<ngap::DownlinkNasTransport>()) return it->nas_pdu;
  if (const auto* it = message.as<ngap::InitialContextSetupRequest>()) return it->nas_pdu;
  if (const auto* it = message.as<ngap::PduSessionResourceReleaseCommand>()) return it->nas_pdu;
  if (const auto* it = message.as<ngap::PduSessionResourceModifyRequest>())
    return it->pdu_session_resource_modify_list_mod_req[0].nas_pdu;
  const auto* setup = message.as<ngap::PduSessionResourceSetupRequest>();
  if (setup == nullptr) return {};
  return setup->nas_pdu ? setup->nas_pdu
                        : setup->pdu_session_resource_setup_list_su_req[0].pdu_session_nas_pdu;
}

}  // namespace

void ScriptedRandom::fill(const fsm::Draw& draw, MutableBytes out) {
  std::ranges::fill(out, ++counter_);
  if (draw.purpose != fsm::Draw::Purpose::challenge || challenges.empty()) return;
  std::ranges::copy(challenges.front(), out.begin());
  challenges.pop_front();
}

amf::Config AmfRig::default_config() {
  return {.guami = {.plmn = *Plmn::parse("00101"), .amf_region_id = 2, .amf_set_id = 1},
          .slices = SmallList<Snssai, 16>::of({{.sst = 1}}),
          .ausf = udm_peer,
          .udm = udm_peer,
          .smfs = SmallList<amf::SmfRoute, 16>::of({{.peer = smf_peer, .extended = true}})};
}

AmfRig::AmfRig()
    : crypto(*security::make_provider()),
      subscriber{.supi = *Supi::parse("001010000000001"),
                 .credentials = {.k = {1}, .opc = {2}},
                 .dnns = SmallList<Dnn, 4>::of({*Dnn::parse("internet")})} {}

void AmfRig::start() {
  ASSERT_OK(amf::check(config));
  amf = std::make_unique<amf::Amf>(config, fsm::Host{*crypto, random});
  udm = std::make_unique<udm::Udm>(udm::Config{}, fsm::Host{*crypto, random});
  udm->handle(now, udm::Provision{subscriber}, outputs_);
  for (const fsm::LinkId link : {1, 2}) {
    give(fsm::LinkUp{.link = link});
    from_gnb(link, setup_request(link));
    expect_ngap<ngap::NgSetupResponse>();
  }
}

void AmfRig::reload() {
  auto next = std::make_unique<amf::Amf>(config, fsm::Host{*crypto, random});
  amf->save([&](reflect::Ref record) { EXPECT_OK(next->load(record)); });
  EXPECT_EQ(next->next_deadline(), amf->next_deadline());
  watch_rows(*next);
  for (fsm::Hooks* each : hooks) next->add_hooks(*each);
  amf = std::move(next);
}

void AmfRig::edit_context(const std::function<void(amf::detail::Ue&)>& change) {
  amf->save([&](reflect::Ref record) {
    if (&record.type() != &reflect::type_of<amf::detail::Ue>()) return;
    change(*static_cast<amf::detail::Ue*>(const_cast<void*>(record.address())));
  });
}

void AmfRig::give(const fsm::Input& input) {
  const std::size_t first = outputs_.size();
  reload();
  amf->handle(now, input, outputs_);
  pass_on(first);
}

void AmfRig::pass_on(std::size_t first_output) {
  const auto to_amf = [&](const auto& input) {
    reload();
    amf->handle(now, input, outputs_);
  };
  for (std::size_t next = first_output; next < outputs_.size(); ++next) {
    const fsm::Output output = outputs_[next];
    if (const auto* bytes = output.as<fsm::SendBytes>()) {
      sent.push_back(*bytes);
    } else if (const auto* call = output.as<fsm::SendCall>()) {
      if (call->peer == amf_peer) {
        to_amf(fsm::CallReceived{udm_peer, call->token, call->request});
      } else if (call->peer == udm_peer && !plays_udm) {
        call_udm({amf_peer, call->token, call->request});
      } else {
        calls.push_back(*call);
      }
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      if (reply->peer == amf_peer)
        to_amf(fsm::ReplyReceived{udm_peer, reply->token, reply->response});
      if (reply->peer == udm_peer)
        udm->handle(now, fsm::ReplyReceived{amf_peer, reply->token, reply->response}, outputs_);
    }
  }
}

fsm::Response AmfRig::call(fsm::PeerId from, const fsm::Request& request, fsm::Token token) {
  const std::size_t before = events<fsm::SendReply>().size();
  give(fsm::CallReceived{from, token, request});
  const std::vector<fsm::SendReply> replies = events<fsm::SendReply>();
  for (std::size_t i = before; i < replies.size(); ++i) {
    if (replies[i].peer == from && replies[i].token == token) return replies[i].response;
  }
  return {};
}

void AmfRig::expire() {
  ASSERT_TRUE(amf->next_deadline());
  now = *amf->next_deadline();
  give(fsm::Tick{});
}

ngap::NgSetupRequest AmfRig::setup_request(std::uint32_t gnb_id) {
  const ngap::GlobalGnbId id = {.plmn_identity = config.guami.plmn,
                                .gnb_id = ngap::GnbId::gnb_id(Bits::of(gnb_id, 22))};
  const ngap::BroadcastPlmnItem plmn = {
      .plmn_identity = config.guami.plmn,
      .tai_slice_support_list = arena.list<ngap::SliceSupportItem>({{.s_nssai = {.sst = 1}}})};
  return {.global_ran_node_id = ngap::GlobalRanNodeId::global_gnb_id(arena.keep(id)),
          .supported_ta_list = arena.list<ngap::SupportedTaItem>(
              {{.tac = 1, .broadcast_plmn_list = arena.list({plmn})}})};
}

ngap::UserLocationInformation AmfRig::location() {
  const ngap::UserLocationInformationNr place = {
      .nr_cgi = {.plmn_identity = config.guami.plmn},
      .tai = {.plmn_identity = config.guami.plmn, .tac = 1}};
  return ngap::UserLocationInformation::user_location_information_nr(arena.keep(place));
}

ngap::InitialUeMessage AmfRig::initial_message(const Link& on, Bytes nas) {
  return {.ran_ue_ngap_id = on.ran_id,
          .nas_pdu = nas,
          .user_location_information = location(),
          .rrc_establishment_cause = ngap::RrcEstablishmentCause::mo_signalling};
}

void AmfRig::uplink(const Link& on, Bytes nas) {
  from_gnb(on, ngap::UplinkNasTransport{.nas_pdu = nas, .user_location_information = location()});
}

AnyValue AmfRig::next_ngap() {
  if (sent.empty()) {
    const auto dropped = events<fsm::Discarded>();
    throw std::runtime_error("the AMF sent nothing; " +
                             std::string(dropped.empty() ? "" : dropped.back().reason.view()));
  }
  const auto pdu = ngap::decode(sent.front().bytes, arena);
  sent.pop_front();
  if (!pdu) throw std::runtime_error(pdu.error().message());
  return *pdu;
}

Bytes AmfRig::next_nas(Link& on) {
  const AnyValue message = next_ngap();
  const ngap::UeIds ids = ngap::ue_ids_of(message);
  EXPECT_EQ(ids.ran, on.ran_id);
  on.amf_id = ids.amf.value_or(0);
  if (const auto* setup = message.as<ngap::InitialContextSetupRequest>())
    return setup->nas_pdu->bytes();
  return must_be<ngap::DownlinkNasTransport>(message).nas_pdu.bytes();
}

fsm::SendCall AmfRig::next_call() {
  if (calls.empty()) throw std::runtime_error("the AMF made no call");
  const fsm::SendCall call = calls.front();
  calls.pop_front();
  if (calls_told_ > 0) --calls_told_;
  return call;
}

nas::RegistrationRequest AmfTest::registration_request() {
  suci_ = *security::conceal(*crypto, subscriber.supi, {.home_plmn = config.guami.plmn}, {});
  return {.ngksi = {.value = security::no_ksi},
          .registration_type = {.value = nas::RegistrationKind::initial},
          .mobile_identity = nas::to_mobile_identity(suci_),
          .ue_security_capability = capability};
}

nas::ServiceRequest AmfTest::service_request(const Opt<SessionSet>& wanted) {
  return {.service_type = nas::ServiceType::data,
          .ngksi = {.value = keys.ksi},
          .s_tmsi = nas::to_s_tmsi(guti),
          .uplink_data_status = wanted};
}

Bytes AmfTest::protect_initial(const nas::ServiceRequest& request) {
  Bytes container = wire(request);
  EXPECT_OK(security::cipher_container(*crypto, keys, container.edit(arena)));
  nas::ServiceRequest cleartext = service_request({});
  cleartext.nas_message_container = container;
  return protect(cleartext, HeaderType::integrity);
}

AnyValue AmfTest::open(Bytes nas, HeaderType type) {
  EXPECT_EQ(security::read_envelope(nas)->type, type);
  if (type != HeaderType::plain) {
    const auto opened =
        security::unprotect(*crypto, keys, nas, arena.make_list<std::uint8_t>(nas.size()));
    if (!opened) throw std::runtime_error(opened.error().message());
    nas = opened->plain;
  }
  return *nas::decode(nas, arena);
}

void AmfTest::answer_challenge(Link& on) {
  const auto& challenge = expect_plain<nas::AuthenticationRequest>(on);
  const security::ServingNetworkName name(config.guami.plmn);
  const auto result = security::answer_challenge(*crypto, subscriber.credentials, usim,
                                                 *challenge.rand, *challenge.autn, name);
  ASSERT_EQ(result.verdict, security::Verdict::accepted);
  const auto kamf =
      security::derive_kamf(*crypto, security::derive_kseaf(*crypto, result.kausf, name),
                            subscriber.supi, challenge.abba);
  keys = security::make_nas_context(security::Side::ue, kamf, challenge.ngksi.value);
  uplink(on,
         wire(nas::AuthenticationResponse{.authentication_response_parameter = result.res_star}));
}

const nas::SecurityModeCommand& AmfTest::take_security_command(Link& on) {
  const Bytes nas = next_nas(on);
  const auto chosen = must_be<nas::SecurityModeCommand>(
                          open(security::read_envelope(nas)->payload, HeaderType::plain))
                          .selected_nas_security_algorithms;
  EXPECT_OK(
      security::set_algorithms(*crypto, keys,
                               {static_cast<security::CipheringAlgorithm>(chosen.ciphering),
                                static_cast<security::IntegrityAlgorithm>(chosen.integrity)}));
  return must_be<nas::SecurityModeCommand>(open(nas, HeaderType::integrity_new_context));
}

void AmfTest::complete_security(Link& on) {
  take_security_command(on);
  uplink(on, protect(nas::SecurityModeComplete{}, HeaderType::integrity_ciphered_new_context));
}

void AmfTest::register_ue(Link& on) {
  initial(on, wire(registration_request()));
  answer_challenge(on);
  complete_security(on);
  guti = *expect_nas<nas::RegistrationAccept>(on).guti;
  from_gnb(on.link, ngap::InitialContextSetupResponse{.amf_ue_ngap_id = on.amf_id,
                                                      .ran_ue_ngap_id = on.ran_id});
  uplink(on, protect(nas::RegistrationComplete{}));
}

void AmfTest::ask_for_session(const Link& on, std::uint8_t id, nas::RequestType type) {
  const nas::PduSessionEstablishmentRequest request = {.pdu_session_id = id, .pti = 1};
  uplink(on, protect(nas::UlNasTransport{
                 .payload_container_type = nas::PayloadContainerType::n1_sm_information,
                 .payload_container = request,
                 .pdu_session_id = id,
                 .request_type = type}));
}

std::string AmfTest::transfer(std::uint8_t id, bool n1, const Opt<services::N2SmInfoType>& n2) {
  services::N1N2MessageTransfer request = {
      .supi = subscriber.supi, .pdu_session_id = id, .sm_context_ref = id};
  if (n1) request.n1_sm_message = Bytes(opaque);
  if (n2) request.n2_sm_info = services::N2SmInfo{*n2, opaque};
  const fsm::Response reply = call(smf_peer, request);
  const auto* problem = reply.as<services::Problem>();
  return problem != nullptr ? word(problem->cause) : reply.type().name;
}

void AmfTest::establish(Link& on, std::uint8_t id, nas::RequestType type) {
  ask_for_session(on, id, type);
  const fsm::SendCall create = next_call();
  // The Accept overtakes the answer to the call, as it may.
  EXPECT_EQ(transfer(id, true, services::N2SmInfoType::pdu_res_setup_req), "NoContent");
  const auto& setup = expect_ngap<ngap::PduSessionResourceSetupRequest>();
  open(setup.pdu_session_resource_setup_list_su_req[0].pdu_session_nas_pdu->bytes(),
       HeaderType::integrity_ciphered);
  const ngap::PduSessionResourceSetupItemSuRes items[] = {
      {.pdu_session_id = id, .pdu_session_resource_setup_response_transfer = opaque}};
  from_gnb(on.link,
           ngap::PduSessionResourceSetupResponse{.amf_ue_ngap_id = on.amf_id,
                                                 .ran_ue_ngap_id = on.ran_id,
                                                 .pdu_session_resource_setup_list_su_res = items});
  EXPECT_TRUE(calls.empty()) << "a session has one call in flight at a time";
  answer(create, services::SmContextCreated{.sm_context_ref = id});
  oblige(next_call());
}

void AmfTest::go_idle(Link& on) {
  from_gnb(on.link,
           ngap::UeContextReleaseRequest{
               .amf_ue_ngap_id = on.amf_id,
               .ran_ue_ngap_id = on.ran_id,
               .pdu_session_resource_list_cxt_rel_req =
                   ngap::session_list<ngap::PduSessionResourceItemCxtRelReq>(view().active, arena),
               .cause = ngap::Cause::radio_network(ngap::CauseRadioNetwork::user_inactivity)});
  if (!calls.empty()) {
    EXPECT_TRUE(sent.empty()) << "the SMF is told before the gNB (TS 23.502 §4.2.6)";
    oblige(next_call());
  }
  EXPECT_EQ(*expect_ngap<ngap::UeContextReleaseCommand>().cause.as_radio_network(),
            ngap::CauseRadioNetwork::user_inactivity);
  from_gnb(on.link, ngap::UeContextReleaseComplete{.amf_ue_ngap_id = on.amf_id,
                                                   .ran_ue_ngap_id = on.ran_id});
}

void AmfTest::oblige(const fsm::SendCall& call) {
  using enum services::N2SmInfoType;
  const auto* updates = call.request.as<services::UpdateSmContexts>();
  if (updates == nullptr) return answer(call, services::NoContent{});
  services::SmContextsUpdated updated;
  for (const services::SmContextUpdate& update : updates->updates) {
    services::SmContextUpdated result = {.pdu_session_id = update.pdu_session_id,
                                         .up_cnx_state = update.up_cnx_state};
    const auto give_back = [&](services::N2SmInfoType type) {
      result.n2_sm_info = services::N2SmInfo{type, opaque};
    };
    if (update.up_cnx_state == services::UpCnxState::activating) give_back(pdu_res_setup_req);
    switch (update.n2_sm_info ? update.n2_sm_info->type : pdu_res_nty) {
      case pdu_res_setup_rsp: result.up_cnx_state = services::UpCnxState::activated; break;
      case path_switch_req: give_back(path_switch_req_ack); break;
      case handover_required: give_back(pdu_res_setup_req); break;
      case handover_req_ack: give_back(handover_cmd); break;
      case handover_res_alloc_fail: give_back(handover_prep_fail); break;
      default: break;
    }
    updated.results.append(arena, result);
  }
  answer(call, updated);
}

void AmfTest::oblige_all() {
  while (!calls.empty()) oblige(next_call());
}

void AmfTest::start_with(const SessionSet& sessions) {
  start();
  register_ue(ue);
  for (const std::uint8_t id : sessions) establish(ue, id);
}

void AmfTest::come_back() {
  ue = {.ran_id = ue.ran_id + 1};
  initial(ue, protect_initial(service_request({})));
  ue.amf_id = view().connections.back().amf_ue_ngap_id;
}

nas::RegistrationRequest AmfTest::update_request(nas::RegistrationKind kind) {
  return {.ngksi = {.value = keys.ksi},
          .registration_type = {.value = kind},
          .mobile_identity = nas::MobileIdentity::guti(guti),
          .ue_security_capability = capability};
}

std::string AmfTest::describe(AnyValue message) {
  seen_.push_back(message);
  std::string text = message.type().name;
  if (const Opt<ngap::NasPdu> pdu = nas_in(message)) {
    const security::Envelope envelope = *security::read_envelope(pdu->bytes());
    const bool readable = !is_ciphered(envelope.type);
    const AnyValue inner =
        readable ? open(envelope.payload, HeaderType::plain) : open(pdu->bytes(), envelope.type);
    text += "(" + describe(inner) + ")";
  }
  return text;
}

std::string AmfTest::said() {
  std::string text;
  const auto add = [&](const std::string& item) { text += (text.empty() ? "" : "; ") + item; };
  while (!sent.empty()) {
    const fsm::LinkId link = sent.front().link;
    add(describe(next_ngap()) + (link != 1 ? "@" + std::to_string(link) : ""));
  }
  for (; calls_told_ < calls.size(); ++calls_told_) add(describe_call(calls[calls_told_].request));
  return text;
}

}  // namespace n1n2::test
