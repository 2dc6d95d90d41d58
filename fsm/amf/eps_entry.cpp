// A UE's move from EPS over N26: inside a registration, or by handover (TS 23.502 §4.11.1.3.3,
// §4.11.1.2.2; TS 33.501 §8.2, §8.4).
//
// In idle mode no SMF hears of the UE until it has shown that it has the mapped keys. In a handover
// the SMFs only prepare, until Handover Notify. So an earlier failure leaves EPS as it was.
#include "eps.h"

namespace n1n2::amf::detail {
namespace {

using enum EntryState;
using services::N2SmInfoType;

EntryState fetch(EpsStep& s, const FetchEpsContext& /*signal*/);
EntryState take_context(EpsStep& s, const gtpv2::ContextResponse& response);
EntryState give_up(EpsStep& s, const GtpUnanswered& /*signal*/);
EntryState acknowledge(EpsStep& s, const Claimed& /*signal*/);
EntryState reclaim(EpsStep& s, const Reclaim& /*signal*/);
EntryState move_sessions(EpsStep& s, const MoveSessions& /*signal*/);
EntryState resume_registration(EpsStep& s, const PartsSettled& /*signal*/);
EntryState finish(EpsStep& s, const SessionsActivated& /*signal*/);
EntryState abort(EpsStep& s, const Abort& /*signal*/);
EntryState prepare(EpsStep& s, const gtpv2::ForwardRelocationRequest& request);
EntryState request_resources(EpsStep& s, const PartsSettled& /*signal*/);
EntryState confirm(EpsStep& s, const ngap::HandoverRequestAcknowledge& answer);
EntryState take_failure(EpsStep& s, const ngap::HandoverFailure& /*failure*/);
void take_answer(EpsStep& s, const LegAnswered& answer);
void check_sessions(EpsStep& s, const SessionSettled& /*signal*/) { check_parts(s); }
EntryState respond(EpsStep& s, const PartsSettled& /*signal*/);
EntryState complete(EpsStep& s, const ngap::HandoverNotify& notify);
EntryState end_tidying(EpsStep& s, const PartsSettled& /*signal*/);
EntryState cancel(EpsStep& s, const gtpv2::RelocationCancelRequest& /*request*/);
EntryState stop_waiting(EpsStep& s, const GuardExpired& /*signal*/);
EntryState lose_target(EpsStep& s, const TargetLost& /*signal*/);
EntryState give_way(EpsStep& s, const Superseded& /*signal*/);
EntryState follow_udm(EpsStep& s, const MovedToEps& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<fetch>({idle}, {fetching, idle}),
    fsm::row<take_context>({fetching}, {proving, acknowledged, idle}),
    fsm::row<give_up>({fetching}, {idle}),
    fsm::row<acknowledge>({proving}, {acknowledged}),
    fsm::row<reclaim>({idle}, {acknowledged, idle}),
    fsm::row<move_sessions>({acknowledged}, {moving}),
    fsm::row<resume_registration>({moving}, {accepting, idle}),
    fsm::row<finish>({acknowledged, accepting}, {idle}),
    // What the SMFs have been asked is seen through, so that we know which sessions there are.
    fsm::row<abort>({fetching, proving, acknowledged, accepting}, {idle}),
    fsm::row<prepare>({idle}, {preparing, idle}),
    fsm::row<request_resources>({preparing}, {allocating, idle}),
    fsm::row<confirm>({allocating}, {confirming, idle}),
    fsm::row<take_failure>({allocating}, {idle}),
    fsm::row<take_answer>({confirming}),
    fsm::row<check_sessions>({confirming}),
    fsm::row<respond>({confirming}, {executing, idle}),
    fsm::row<complete>({executing}, {tidying}),
    fsm::row<end_tidying>({tidying}, {idle}),
    fsm::row<cancel>({preparing, allocating, confirming, executing}, {idle}),
    fsm::row<stop_waiting>({fetching, allocating, executing}, {idle}),
    fsm::row<lose_target>({allocating, confirming, executing}, {idle}),
    fsm::row<give_way>({preparing, allocating, confirming, executing}, {idle}),
    fsm::row<follow_udm>({acknowledged, moving, accepting, tidying}, {idle}),
};

EntryState end(EpsStep& s, MoveOutcome outcome) {
  report(s, /*to_eps=*/false, outcome);
  end_crossing(s);
  return idle;
}

void take_device(EpsStep& s, const gtpv2::EpsMmContext& context) {
  s.self.mapped = s.self.reports_bearers = true;
  s.self.capability = context.ue_network_capability;
  // What the UE has told us itself stands.
  if (s.ue.imeisv.empty()) s.ue.imeisv = fsm::detail::imeisv_in(context);
}

// In idle mode

/// Whether we have authenticated the UE ourselves, and so ask by its IMSI (TS 29.274 §7.3.5).
bool is_validated(const EpsStep& s) {
  return s.ue.registration == RegistrationState::fetching_sessions;
}

EntryState fetch(EpsStep& s, const FetchEpsContext& /*signal*/) {
  const nas::RegistrationRequest& request = kept_request(s);
  const MmePeer* mme = mme_named_by(s.config, request);
  if (mme == nullptr || !request.ue_security_capability || s.self.crossing) {
    s.step.raise(ContextUnavailable{});
    return idle;
  }
  s.crossing().link = mme->link;
  gtpv2::ContextRequest message = {.sender_f_teid_for_control_plane = own_f_teid(s),
                                   .rat_type = gtpv2::RatType::nr,
                                   .target_plmn_id = s.config.guami.plmn};
  // A UE may be in 5GS without a session (TS 29.274 table 7.3.5-1).
  message.ciot_optimizations_support_indication = {{.awopdn = true}};
  if (is_validated(s)) {
    message.imsi = gtpv2::to_imsi(s.ue.supi);
    message.indication_flags = gtpv2::Indication{.msv = true};
  } else {
    s.ue.capability = *request.ue_security_capability;
    message.guti = nas_common::to_eps_guti(*request.mobile_identity.as_guti());
    message.complete_tau_request_message = gtpv2::CompleteRequestMessage::tau_request(
        request.eps_nas_message_container.value_or({}).bytes());
  }
  ask_mme(s, message);
  s.crossing().guard.start(s.step.now, mme_patience(s.config));
  return fetching;
}

EntryState go_without(EpsStep& s, const gtpv2::ContextResponse& response) {
  const CauseValue cause = response.cause.value;
  const bool is_final = is_acceptance(response.cause) || fsm::detail::is_final_refusal(cause);
  answer_mme(s, gtpv2::ContextAcknowledge{}, CauseValue::conditional_ie_missing);
  Failed failure = {.reason = "the MME gives no context"};
  if (is_final) failure.cause = nas::MmCause::ue_identity_cannot_be_derived_by_the_network;
  // TS 29.274 table C.5.
  if (cause == CauseValue::target_access_restricted_for_the_subscriber)
    failure.cause = nas::MmCause::no_suitable_cells_in_tracking_area;
  (is_final && is_validated(s)) ? s.step.raise(ContextUnavailable{}) : s.step.raise(failure);
  return end(s, MoveOutcome::refused_by_mme);
}

EntryState take_context(EpsStep& s, const gtpv2::ContextResponse& response) {
  const Result<Supi> supi = gtpv2::to_supi(response.imsi.value_or({}));
  const bool accepted = is_acceptance(response.cause);
  s.crossing().guard.stop();
  s.crossing().peer_teid = response.sender_f_teid_for_control_plane.value_or({}).teid;
  if (accepted) s.crossing().requester = s.gtp->requester;
  if (!accepted || !supi || !response.eps_mm_context || (is_validated(s) && *supi != s.ue.supi))
    return go_without(s, response);
  const gtpv2::EpsMmContext& context = *response.eps_mm_context;
  take_device(s, context);
  add_parts(s, fsm::detail::convert_connections<gtpv2::RelocationPdnConnection>(
                   response.pdn_connections, s.step.arena));
  if (is_validated(s)) {
    s.self.mapped = false;
    s.step.raise(ContextFetched{});
    return acknowledge(s, {});
  }
  const security::Key256 kamf =
      security::derive_mapped_kamf(s.step.crypto, context.kasme, context.nas_uplink_count);
  s.step.raise(Authenticated{
      *supi, security::make_nas_context(security::Side::network, kamf, context.ksi_asme)});
  return proving;
}

/// Without a reject, the UE keeps its EPS state and tries again.
EntryState give_up(EpsStep& s, const GtpUnanswered& /*signal*/) {
  s.step.raise(Failed{.reason = "the MME does not answer"});
  return end(s, MoveOutcome::timed_out);
}

EntryState acknowledge(EpsStep& s, const Claimed& /*signal*/) {
  answer_mme(s, gtpv2::ContextAcknowledge{.indication_flags = gtpv2::Indication{.sgwci = true}},
             CauseValue::request_accepted);
  forget_sessions(s);
  return acknowledged;
}

/// The SMFs give them back in the same way, whichever system has them now.
EntryState reclaim(EpsStep& s, const Reclaim& /*signal*/) {
  if (s.ue.registration != RegistrationState::subscribing) {
    end_crossing(s);
    return idle;
  }
  for (std::size_t i = s.parts().size(); i-- > 0;) {
    Part& part = s.parts()[i];
    const auto connection = reread<gtpv2::RelocationPdnConnection>(s, part.connection);
    part.linked_ebi = connection.linked_eps_bearer_id;
    part.ebis = ebis_in(connection);
    if (part.linked_ebi != 0) continue;
    reflect::release(part, s.pool);
    s.pool.erase(s.crossing().parts, i);
  }
  return acknowledged;
}

EntryState move_sessions(EpsStep& s, const MoveSessions& /*signal*/) {
  // From here on there may be sessions, which only a deregistration releases.
  s.ue.registered = true;
  for (Part& part : s.parts()) {
    if (Session* stale = s.session(std::exchange(part.session, 0))) s.tell(*stale, Forgotten{});
    call_smf(s, part);
  }
  check_parts(s);
  return moving;
}

/// The UE may use the slices of its sessions, and its default ones.
EntryState resume_registration(EpsStep& s, const PartsSettled& /*signal*/) {
  if (s.ue.registration != RegistrationState::fetching_sessions)
    return end(s, MoveOutcome::connection_lost);
  if (std::ranges::any_of(s.parts(), &Part::silent)) {
    s.step.raise(Failed{.reason = "an SMF does not answer"});
    return end(s, MoveOutcome::timed_out);
  }
  List<Snssai> wanted;
  for (const std::uint8_t id : sessions_of_parts(s))
    wanted.append(s.step.arena, s.session(id)->s_nssai);
  for (const Snssai& slice : allowed_of(s, {})) wanted.append(s.step.arena, slice);
  s.pool.assign(s.ue.allowed_nssai, allowed_of(s, wanted));
  s.step.raise(ContextFetched{});
  return accepting;
}

EntryState finish(EpsStep& s, const SessionsActivated& /*signal*/) {
  return end(s, MoveOutcome::completed);
}

EntryState abort(EpsStep& s, const Abort& /*signal*/) {
  answer_mme(s, gtpv2::ContextAcknowledge{}, CauseValue::user_authentication_failed);
  // The next Security Mode Command on this connection may follow an authentication.
  s.self.mapped &= s.self.entry > proving;
  return end(s, MoveOutcome::connection_lost);
}

// By handover

/// Each SMF forgets what it has prepared, and its connection stays in EPS.
EntryState undo(EpsStep& s, MoveOutcome outcome) {
  answer_mme(s, gtpv2::ForwardRelocationResponse{}, CauseValue::relocation_failure);
  for (Session& session : s.sessions()) s.tell(session, Drop{});
  if (Connection* target = s.connection(s.crossing().connection))
    s.tell(*target, release_for(radio_cause(ngap::CauseRadioNetwork::handover_cancelled)));
  return end(s, outcome);
}

/// Null unless that gNB is set up.
const Gnb* target_of(const Node& amf, const gtpv2::ForwardRelocationRequest& request) {
  const auto& named = request.target_identification;
  const gtpv2::TargetGnodeb* target = named ? named->as_gnodeb() : nullptr;
  if (target == nullptr) return nullptr;
  const ngap::GlobalGnbId id = {
      target->plmn, ngap::GnbId::gnb_id(Bits::of(target->gnodeb_id, target->gnodeb_id_bits))};
  const Opt<fsm::LinkId> link = link_of(amf, ngap::GlobalRanNodeId::global_gnb_id(id));
  const Gnb* gnb = link ? amf.gnbs.find(*link) : nullptr;
  return gnb != nullptr && gnb->state == GnbState::set_up && gnb->reset == ResetState::idle
             ? gnb
             : nullptr;
}

/// One that has named no algorithms for 5GS has the mandatory ones (TS 33.501 §8.4.2, step 3).
nas::UeSecurityCapability capability_in(const gtpv2::EpsMmContext& context) {
  const nas::S1UeNetworkCapability eps = context.ue_network_capability.value_or({});
  nas::UeSecurityCapability capability = {0xe0, 0x60, eps.eps_ciphering, eps.eps_integrity};
  if (const auto& nr = context.ue_nr_security_capability) {
    capability.ciphering = nr->ciphering;
    capability.integrity = nr->integrity;
  } else if (const auto& additional = context.ue_additional_security_capability) {
    capability.ciphering = static_cast<std::uint8_t>(additional->ciphering >> 8);
    capability.integrity = static_cast<std::uint8_t>(additional->integrity >> 8);
  }
  return capability;
}

bool map_handover_keys(EpsStep& s, const gtpv2::EpsMmContext& context) {
  s.ue.capability = capability_in(context);
  const auto chosen =
      security::select_algorithms(s.step.crypto, s.config.ciphering, s.config.integrity,
                                  {s.ue.capability.ciphering, s.ue.capability.integrity});
  if (!chosen || !context.next_hop) return false;
  s.ue.security = security::make_nas_context(
      security::Side::network,
      security::derive_mapped_kamf(s.step.crypto, context.kasme, context.next_hop->nh),
      context.ksi_asme);
  // The NAS container counts as the first message.
  s.ue.security.next_downlink_count = 1;
  s.self.algorithms = {
      {static_cast<std::uint8_t>(context.used_nas_cipher & 7), context.used_nas_integrity}};
  return static_cast<bool>(security::set_algorithms(s.step.crypto, s.ue.security, *chosen));
}

EntryState prepare(EpsStep& s, const gtpv2::ForwardRelocationRequest& request) {
  s.crossing() = {.link = s.gtp->link,
                  .peer_teid = request.sender_f_teid_for_control_plane.teid,
                  .requester = s.gtp->requester,
                  .by_handover = true};
  const Result<Supi> supi = gtpv2::to_supi(request.imsi.value_or({}));
  add_parts(s, request.pdn_connections);
  if (!supi || s.parts().empty() || target_of(s.amf, request) == nullptr ||
      !request.eutran_transparent_container || !request.eps_mm_context ||
      !map_handover_keys(s, *request.eps_mm_context) ||
      !keep(s, s.crossing().message, fsm::trigger(request)))
    return undo(s, MoveOutcome::refused);
  take_device(s, *request.eps_mm_context);
  // The MME's word that the UE is there ends whatever we had of it.
  claim_supi(s, *supi, Proof::transfer);
  forget_sessions(s);
  forget_registration(s);
  s.ue.emergency = false;
  s.ue.ambr = s.ue.subscribed_ambr = fsm::detail::to_ambr(
      request.eps_mm_context->subscribed_ue_ambr.value_or({UINT32_MAX, UINT32_MAX}));
  for (Part& part : s.parts()) call_smf(s, part);
  return preparing;
}

/// TS 24.501 §9.11.2.9, with the MAC of TS 33.501 §6.9.2.3.3.
Bytes nas_container(EpsStep& s, std::uint8_t ncc) {
  const security::NasContext& keys = s.ue.security;
  const nas::S1ModeToN1ModeContainer container = {
      .algorithms = {static_cast<nas::TypeOfCiphering>(keys.ciphering),
                     static_cast<nas::TypeOfIntegrity>(keys.integrity)},
      .next_hop_chaining_count = ncc,
      .ng_ksi = {.mapped = true, .value = keys.ksi}};
  const MutableBytes buffer = s.step.scratch(2 * sizeof container);
  const Result<Bytes> wire = encode(container, buffer);
  if (!wire) return {};
  const Result<security::Mac> mac = security::container_mac(s.step.crypto, keys, *wire);
  if (mac) std::ranges::copy(*mac, buffer.begin());
  return *wire;
}

EntryState request_resources(EpsStep& s, const PartsSettled& /*signal*/) {
  const auto request = reread<gtpv2::ForwardRelocationRequest>(s, s.crossing().message);
  s.pool.free(s.crossing().message);
  const Gnb* gnb = target_of(s.amf, request);
  if (gnb == nullptr || !request.eps_mm_context) return undo(s, MoveOutcome::connection_lost);
  if (sessions_of_parts(s).empty() || std::ranges::any_of(s.parts(), &Part::silent))
    return undo(s, MoveOutcome::refused_by_smfs);
  List<ngap::PduSessionResourceSetupItemHoReq> items;
  Slices slices;
  for (const Part& part : s.parts()) {
    const Session* session = s.session(part.session);
    if (session == nullptr) continue;
    items.append(s.step.arena,
                 {session->id, ngap::to_wire(session->s_nssai), s.bytes(part.transfer)});
    if (!holds(slices, session->s_nssai)) (void)slices.push_back(session->s_nssai);
  }
  s.pool.assign(s.ue.allowed_nssai, slices);
  ngap::HandoverRequest message = {
      .handover_type = ngap::HandoverType::eps_to_5gs,
      .cause = radio_cause(ngap::CauseRadioNetwork::handover_desirable_for_radio_reason),
      .ue_aggregate_maximum_bit_rate = ran_ambr(s.ue),
      .ue_security_capabilities = ran_capabilities(s.ue),
      .security_context = {0, security::derive_kgnb(s.step.crypto, s.ue.security.key,
                                                    security::handover_count)},
      .new_security_context_ind = ngap::NewSecurityContextInd::true_,
      .nasc = nas_container(s, request.eps_mm_context->next_hop.value_or({}).ncc),
      .pdu_session_resource_setup_list_ho_req = items,
      .allowed_nssai = ran_slices(s),
      .source_to_target_transparent_container =
          request.eutran_transparent_container.value_or({}).contents,
      .guami = ngap::to_wire(s.config.guami)};
  if (const Bytes late = items_of_parts(s);
      !late.empty() && s.config.n26.route == HandoverRoute::container)
    (void)interworking::put_in_protocol_ie(message, late, s.config.n26.carriers, s.step.arena);
  s.crossing().connection = s.amf.next_connection_id();
  send(s,
       s.add_connection(
           {.id = s.crossing().connection,
            .link = gnb->id,
            .state = ConnectionState::incoming,
            .ran_context = RanContextState::established,
            .secure = true,
            .key_count = security::handover_count,
            .tai = {s.config.guami.plmn, request.target_identification->as_gnodeb()->tac}}),
       message);
  s.crossing().guard.start(s.step.now, s.config.gnb_guard);
  return allocating;
}

void leave_behind(EpsStep& s, Part& part) {
  if (Session* session = s.session(part.session)) s.tell(*session, Drop{});
  part.sequence = 0;
}

EntryState confirm(EpsStep& s, const ngap::HandoverRequestAcknowledge& answer) {
  const Bytes container = answer.target_to_source_transparent_container;
  const Connection* target = s.connection(s.crossing().connection);
  if (container.empty() || container.size() > max_crossing_octets || target == nullptr ||
      !target->ran_ue_ngap_id)
    return undo(s, MoveOutcome::refused_by_target);
  s.pool.assign(s.crossing().message, container);
  s.crossing().guard.stop();
  const auto& admitted = answer.pdu_session_resource_admitted_list;
  for (Part& part : s.parts()) {
    const auto* item = std::ranges::find(admitted, part.session,
                                         &ngap::PduSessionResourceAdmittedItem::pdu_session_id);
    Session* session = s.session(part.session);
    if (session == nullptr || item == admitted.end()) {
      s.pool.free(part.transfer);
      leave_behind(s, part);
    } else {
      part.sequence = queue_update(s, *session, UpdateKind::confirm_handover,
                                   item->handover_request_acknowledge_transfer.bytes(),
                                   N2SmInfoType::handover_req_ack);
    }
  }
  if (sessions_of_parts(s).empty()) return undo(s, MoveOutcome::refused_by_target);
  return confirming;
}

EntryState take_failure(EpsStep& s, const ngap::HandoverFailure& /*failure*/) {
  if (Connection* target = s.connection(s.crossing().connection)) s.tell(*target, Lost{});
  return undo(s, MoveOutcome::refused_by_target);
}

void take_answer(EpsStep& s, const LegAnswered& answer) {
  const Opt<services::N2SmInfo>& info = answer.result.n2_sm_info;
  for (Part& part : s.parts()) {
    if (part.session != answer.result.pdu_session_id || part.sequence != answer.sequence) continue;
    part.sequence = 0;
    if (answer.result.problem || !info || info->type != N2SmInfoType::handover_cmd ||
        info->bytes.size() > max_crossing_octets) {
      leave_behind(s, part);
    } else {
      s.pool.assign(part.transfer, info->bytes);
    }
  }
  check_parts(s);
}

/// Where the gNB takes a bearer's forwarded data: at a tunnel of its own, or at the session's.
Opt<gtpv2::FTeid> forwarding_for(const ngap::HandoverCommandTransfer& transfer, std::uint8_t ebi) {
  const ngap::UpTransportLayerInformation* chosen =
      transfer.dl_forwarding_up_tnl_information ? &*transfer.dl_forwarding_up_tnl_information
                                                : nullptr;
  for (const auto& item : transfer.data_forwarding_response_erab_list.value_or({})) {
    if (item.e_rab_id == ebi) chosen = &item.dl_forwarding_up_tnl_information;
  }
  const ngap::GtpTunnel* tunnel = chosen != nullptr ? chosen->as_gtp_tunnel() : nullptr;
  if (tunnel == nullptr) return {};
  const auto address = TransportAddress::from_bits(tunnel->transport_layer_address);
  if (!address) return {};
  return gtpv2::f_teid(gtpv2::InterfaceType::sgw_upf_downlink_data_forwarding, *address,
                       tunnel->gtp_teid);
}

EntryState respond(EpsStep& s, const PartsSettled& /*signal*/) {
  if (sessions_of_parts(s).empty()) return undo(s, MoveOutcome::refused_by_smfs);
  gtpv2::ForwardRelocationResponse response = {
      .sender_f_teid_for_control_plane = own_f_teid(s),
      .indication_flags = gtpv2::Indication{.sgwci = true},
      .eutran_transparent_container = {
          {gtpv2::ContainerType::eutran_transparent, s.bytes(s.crossing().message)}}};
  for (const Part& part : s.parts()) {
    if (s.session(part.session) == nullptr) continue;
    const auto transfer = reread<ngap::HandoverCommandTransfer>(s, part.transfer);
    for (const std::uint8_t ebi : SessionSet::from_bitmap(part.ebis)) {
      response.setup_bearers.append(
          s.step.arena, {.eps_bearer_id = ebi,
                         .sgw_upf_f_teid_for_dl_data_forwarding = forwarding_for(transfer, ebi)});
    }
  }
  if (s.config.n26.route == HandoverRoute::alongside)
    interworking::put_in_private_extension(response, items_of_parts(s), s.config.n26.carriers,
                                           s.step.arena);
  answer_mme(s, response, CauseValue::request_accepted);
  s.pool.free(s.crossing().message);
  s.crossing().guard.start(s.step.now, s.config.handover_guard);
  return executing;
}

/// The UE has its GUTI, and the UDM its news, from the registration that follows.
EntryState complete(EpsStep& s, const ngap::HandoverNotify& notify) {
  Connection& target = *s.connection(s.crossing().connection);
  s.tell(target, Arrived{});
  target.tai = ngap::tai_of(notify.user_location_information).value_or(target.tai);
  s.ue.serving = target.id;
  s.ue.registered = true;
  s.crossing().guard.stop();
  tell_mme(s, gtpv2::ForwardRelocationCompleteNotification{.teid = s.crossing().peer_teid});
  for (Part& part : s.parts()) {
    if (Session* session = s.session(part.session)) {
      s.step.emit(SessionEstablished{s.ue.supi, session->id});
      s.tell(*session, HandedOver{});
      continue;
    }
    // The gNB may have admitted it before its SMF failed.
    if (part.session != 0 && !part.transfer.empty()) send_session_release(s, part.session);
    part.ebis = 0;
    call_smf(s, part);
  }
  report(s, /*to_eps=*/false, MoveOutcome::completed);
  check_parts(s);
  return tidying;
}

EntryState end_tidying(EpsStep& s, const PartsSettled& /*signal*/) {
  end_crossing(s);
  return idle;
}

EntryState cancel(EpsStep& s, const gtpv2::RelocationCancelRequest& /*request*/) {
  s.amf.gtp.respond(s.step, *s.gtp->requester,
                    gtpv2::RelocationCancelResponse{.teid = s.crossing().peer_teid,
                                                    .cause = {CauseValue::request_accepted}},
                    s.party().supi);
  return undo(s, MoveOutcome::cancelled);
}

EntryState stop_waiting(EpsStep& s, const GuardExpired& /*signal*/) {
  return s.self.entry == fetching ? give_up(s, {}) : undo(s, MoveOutcome::timed_out);
}

EntryState lose_target(EpsStep& s, const TargetLost& /*signal*/) {
  return undo(s, MoveOutcome::connection_lost);
}

/// The UE has turned up by another way, whose calls replace what the SMFs have prepared.
EntryState give_way(EpsStep& s, const Superseded& /*signal*/) {
  forget_sessions(s);
  return undo(s, MoveOutcome::cancelled);
}

/// The UE is back in EPS already.
EntryState follow_udm(EpsStep& s, const MovedToEps& /*signal*/) {
  return s.self.entry == tidying ? end_tidying(s, {}) : end(s, MoveOutcome::cancelled);
}

}  // namespace

const fsm::Procedure eps_entry =
    fsm::procedure<EntryState>("Move from EPS", "TS 23.502 §4.11.1.2.2, §4.11.1.3.3", rows);

}  // namespace n1n2::amf::detail
