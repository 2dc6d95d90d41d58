// A UE's move from 5GS over N26, in idle mode or by handover (TS 23.502 §4.11.1.3.2, §4.11.1.2.1),
// and its return from a move to 5GS that it has not finished.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum ArrivalState;
using gtpv2::InterfaceType;

ArrivalState fetch(UeStep& s, const FetchContext& signal);
ArrivalState take_context(UeStep& s, const gtpv2::ContextResponse& response);
ArrivalState give_up(UeStep& s, const GtpUnanswered& /*signal*/);
ArrivalState abort(UeStep& s, const Abort& /*signal*/);
ArrivalState join(UeStep& s, const Join& /*signal*/);
ArrivalState take_back(UeStep& s, const GuardExpired& /*signal*/);
ArrivalState prepare(UeStep& s, const gtpv2::ForwardRelocationRequest& request);
ArrivalState adopt_connections(UeStep& s, const Cleared& /*signal*/);
ArrivalState go_on(UeStep& s, const Relocated& /*signal*/);
ArrivalState finish(UeStep& s, const Located& /*signal*/);
ArrivalState fail_location(UeStep& s, const Failed& /*failure*/);
void locate_again(UeStep& s, const Abort& /*signal*/) { s.step.raise(Locate{}); }
ArrivalState respond(UeStep& s, const s1ap::HandoverRequestAcknowledge& answer);
ArrivalState take_failure(UeStep& s, const s1ap::HandoverFailure& /*failure*/);
ArrivalState complete(UeStep& s, const s1ap::HandoverNotify& notify);
ArrivalState cancel(UeStep& s, const gtpv2::RelocationCancelRequest& /*request*/);
ArrivalState stop_waiting(UeStep& s, const GuardExpired& /*signal*/);
ArrivalState lose_target(UeStep& s, const TargetLost& /*signal*/);
ArrivalState give_way(UeStep& s, const Detached& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<fetch>({idle}, {fetching}),
    fsm::row<take_context>({fetching}, {idle}),
    fsm::row<give_up>({fetching}, {idle}),
    fsm::row<abort>({fetching}, {idle}),
    fsm::row<join>({idle}, {clearing, pausing, relocating}),
    fsm::row<take_back>({pausing}, {relocating}),
    fsm::row<prepare>({idle}, {clearing, idle}),
    fsm::row<adopt_connections>({clearing}, {relocating}),
    fsm::row<go_on>({relocating}, {locating, allocating, idle}),
    fsm::row<finish>({locating}, {idle}),
    fsm::row<fail_location>({locating}, {idle}),
    // The gateways have the connections by now, so the HSS is told with or without the UE.
    fsm::row<locate_again>({locating}),
    fsm::row<respond>({allocating}, {executing, idle}),
    fsm::row<take_failure>({allocating}, {idle}),
    fsm::row<complete>({executing}, {idle}),
    fsm::row<cancel>({clearing, relocating, allocating, executing}, {idle}),
    fsm::row<stop_waiting>({allocating, executing}, {idle}),
    fsm::row<lose_target>({allocating, executing}, {idle}),
    fsm::row<give_way>({pausing, clearing, relocating, locating, allocating, executing}, {idle}),
};

Crossing& data(UeStep& s) { return s.pool.make(s.ue.joining); }

gtpv2::FTeid own_f_teid(const UeStep& s) {
  return s.mme.gtp.f_teid(InterfaceType::s10_n26_mme_gtpc, s.ue.id);
}

/// An update that has waited for it goes on.
ArrivalState end(UeStep& s, MoveOutcome outcome) {
  close_request(s, data(s));
  if (data(s).link != 0)
    s.step.emit(MoveEnded{s.imsi(), /*to_eps=*/true, data(s).by_handover, outcome});
  reflect::release(s.ue.joining, s.pool);
  if (s.ue.arrival != fetching && s.ue.update == UpdateState::proving) s.step.raise(Proven{});
  return idle;
}

ArrivalState fetch(UeStep& s, const FetchContext& signal) {
  gtpv2::ContextRequest request = {.sender_f_teid_for_control_plane = own_f_teid(s),
                                   .rat_type = gtpv2::RatType::eutran,
                                   .target_plmn_id = s.config.gummei.plmn};
  if (s.request().asks_again) {
    request.imsi = gtpv2::to_imsi(s.ue.imsi);
    request.indication_flags = gtpv2::Indication{.msv = true};
  } else {
    request.guti = signal.guti;
    request.complete_tau_request_message =
        gtpv2::CompleteRequestMessage::tau_request(s.incoming.wire);
  }
  const std::uint32_t number = s.mme.gtp.send_request(s.step, {signal.amf, s.imsi()},
                                                      owner_for(s.ue, Errand::arrival), request);
  data(s) = {.link = signal.amf, .open = Awaited{signal.amf, number}};
  return fetching;
}

/// The AMF has verified the request, and the UE holds the mapped keys already (TS 33.501 §8.5.2).
bool take_mapped_keys(UeStep& s, const Opt<gtpv2::EpsMmContext>& context, const Supi& imsi) {
  if (!context || !take_mm_context(s, context)) return false;
  if (s.ue.capability == nas::UeNetworkCapability())
    s.ue.capability = context->ue_network_capability.value_or({});
  s.serving()->secure = true;
  s.serving()->key_count = context->nas_uplink_count;
  s.request().imsi = imsi;
  s.request().proven = true;
  return true;
}

ArrivalState take_context(UeStep& s, const gtpv2::ContextResponse& response) {
  Request& request = s.request();
  request.amf = data(s).link;
  const bool validated = std::exchange(request.asks_again, false);
  // The UE may have the keys of a handover that has failed on our side (TS 23.401 §5.3.3.1, step
  // 4).
  if (!validated && response.cause.value == CauseValue::user_authentication_failed) {
    request.asks_again = true;
    s.step.raise(Identify{});
    reflect::release(s.ue.joining, s.pool);
    return idle;
  }
  const Result<Supi> imsi = gtpv2::to_supi(response.imsi.value_or({}));
  const bool accepted = is_acceptance(response.cause);
  const bool usable =
      accepted && imsi && s.serving() != nullptr &&
      keep(s, request.context, fsm::trigger(response)) &&
      (validated ? *imsi == s.ue.imsi : take_mapped_keys(s, response.eps_mm_context, *imsi));
  if (accepted) {
    gtpv2::ContextAcknowledge answer = {
        .teid = response.sender_f_teid_for_control_plane.value_or({}).teid,
        .cause = {usable ? CauseValue::request_accepted : CauseValue::request_rejected}};
    // TS 29.274 table 7.3.7-1.
    if (usable) answer.indication_flags = gtpv2::Indication{.sgwci = true};
    s.mme.gtp.respond(s.step, *s.gtp->requester, answer);
  }
  if (!usable) {
    Failed failure;
    if (accepted || fsm::detail::is_final_refusal(response.cause.value))
      failure.cause = nas::EmmCause::ue_identity_cannot_be_derived_by_the_network;
    // TS 29.274 table C.5.
    if (response.cause.value == CauseValue::target_access_restricted_for_the_subscriber)
      failure.cause = nas::EmmCause::no_suitable_cells_in_tracking_area;
    s.step.raise(failure);
    return end(s, MoveOutcome::refused_by_amf);
  }
  if (validated) s.step.raise(Proven{});
  reflect::release(s.ue.joining, s.pool);
  return idle;
}

ArrivalState give_up(UeStep& s, const GtpUnanswered& /*signal*/) {
  s.step.raise(Failed{});
  return end(s, MoveOutcome::timed_out);
}

ArrivalState abort(UeStep& s, const Abort& /*signal*/) {
  return end(s, MoveOutcome::connection_lost);
}

ArrivalState join(UeStep& s, const Join& /*signal*/) {
  data(s) = {};
  if (!s.ue.request || s.request().context.empty()) {
    if (std::ranges::none_of(s.pdns(), &Pdn::foreign)) return relocating;
    data(s).guard.start(s.step.now, s.config.n26.return_pause);
    return pausing;
  }
  // What we still have is an earlier state of the same connections.
  disown_pdns(s);
  for (Pdn& each : s.pdns()) s.tell(each, Disconnect{});
  forget_m_tmsis(s);
  s.ue.attached = true;
  data(s).link = s.request().amf;
  data(s).tai = s.serving() != nullptr ? s.serving()->tai : nas::EpsTai();
  std::swap(data(s).message, s.request().context);
  return clearing;
}

ArrivalState take_back(UeStep& s, const GuardExpired& /*signal*/) {
  for (Pdn& each : s.pdns()) {
    if (each.foreign) s.tell(each, Relocate{});
  }
  return relocating;
}

/// Null unless an eNB with this ID is set up.
const Enb* enb_with(const Node& mme, const gtpv2::MacroEnodebId& id) {
  Octets<64> buffer;
  const auto wire =
      encode(s1ap::GlobalEnbId{id.plmn, s1ap::EnbId::macro_enb_id(id.enodeb_id)}, buffer);
  if (!wire) return nullptr;
  const auto found = mme.enbs_by_id.lower_bound({{wire->begin(), wire->end()}, 0});
  if (found == mme.enbs_by_id.end() || !std::ranges::equal(found->first, *wire)) return nullptr;
  const Enb* enb = mme.enbs.find(found->second);
  return enb->state == EnbState::set_up && enb->reset == ResetState::idle ? enb : nullptr;
}

const Enb* target_of(const Node& mme, const gtpv2::ForwardRelocationRequest& request) {
  const auto& target = request.target_identification;
  return target && target->as_macro_enodeb() != nullptr
             ? enb_with(mme, target->as_macro_enodeb()->id)
             : nullptr;
}

/// Ends a handover that the UE has not made. Its connections are still the AMF's, and so go from
/// the S-GW alone.
ArrivalState undo(UeStep& s, MoveOutcome outcome) {
  if (data(s).requester) {
    s.mme.gtp.respond(s.step, *data(s).requester,
                      gtpv2::ForwardRelocationResponse{.teid = data(s).peer_teid,
                                                       .cause = {CauseValue::relocation_failure}},
                      s.imsi());
  }
  if (Connection* target = s.connection(data(s).target)) {
    s.tell(
        *target,
        Release{encoded(s1ap::Cause::radio_network(s1ap::CauseRadioNetwork::handover_cancelled))});
  }
  return end(s, outcome);
}

ArrivalState prepare(UeStep& s, const gtpv2::ForwardRelocationRequest& request) {
  data(s) = {.link = s.gtp->link,
             .peer_teid = request.sender_f_teid_for_control_plane.teid,
             .requester = s.gtp->requester,
             .by_handover = true};
  const Opt<gtpv2::EpsMmContext>& context = request.eps_mm_context;
  if (target_of(s.mme, request) == nullptr || !request.eutran_transparent_container || !context ||
      !context->next_hop || !context->ue_network_capability ||
      !keep(s, data(s).message, fsm::trigger(request)) || !take_mm_context(s, context))
    return undo(s, MoveOutcome::refused);
  s.ue.capability = *context->ue_network_capability;
  s.ue.registration_ref = 0;
  s.pool.free(s.ue.radio_capability);
  data(s).tai = {s.config.gummei.plmn, request.target_identification->as_macro_enodeb()->tac};
  return clearing;
}

template <class Message>
void adopt_from(UeStep& s) {
  const auto message = reread_as<gtpv2::Pdu, Message>(s, data(s).message);
  if (!message.eps_mm_context || !open_tunnel(s, data(s).tai.tac)) return;
  s.ue.subscription.ue_ambr = fsm::detail::to_ambr(
      message.eps_mm_context->subscribed_ue_ambr.value_or({UINT32_MAX, UINT32_MAX}));
  for (const auto& each : fsm::detail::convert_connections<gtpv2::RelocationPdnConnection>(
           message.pdn_connections, s.step.arena))
    adopt(s, each);
}

ArrivalState adopt_connections(UeStep& s, const Cleared& /*signal*/) {
  data(s).by_handover ? adopt_from<gtpv2::ForwardRelocationRequest>(s)
                      : adopt_from<gtpv2::ContextResponse>(s);
  return relocating;
}

ArrivalState request_resources(UeStep& s) {
  const auto request = reread_as<gtpv2::Pdu, gtpv2::ForwardRelocationRequest>(s, data(s).message);
  s.pool.free(data(s).message);
  const Enb* enb = target_of(s.mme, request);
  if (enb == nullptr || !request.eps_mm_context) return undo(s, MoveOutcome::connection_lost);
  const gtpv2::NextHop hop = request.eps_mm_context->next_hop.value_or({});
  s1ap::HandoverRequest message = {
      .handover_type = s1ap::HandoverType::fivegs_to_eps,
      .cause =
          s1ap::Cause::radio_network(s1ap::CauseRadioNetwork::handover_desirable_for_radio_reason),
      .ue_aggregate_maximum_bitrate = ran_ambr(s),
      .source_to_target_transparent_container =
          request.eutran_transparent_container.value_or({}).contents,
      .ue_security_capabilities = ran_capabilities(s.ue),
      .security_context = {hop.ncc, hop.nh}};
  for (const std::uint8_t ebi : s.active_bearers()) {
    message.e_rab_to_be_setup_list_ho_req.append(
        s.step.arena, e_rab_of<s1ap::ERabToBeSetupItemHoReq>(s, *s.bearer(ebi)));
  }
  data(s).target = s.mme.next_connection_id();
  send(s,
       s.add_connection({.id = data(s).target,
                         .link = enb->id,
                         .state = ConnectionState::incoming,
                         .ran_context = RanContextState::established,
                         .secure = true,
                         .tai = data(s).tai,
                         .next_hop = hop}),
       message);
  data(s).guard.start(s.step.now, s.config.enb_guard);
  return allocating;
}

ArrivalState go_on(UeStep& s, const Relocated& /*signal*/) {
  if (s.active_bearers().empty()) return undo(s, MoveOutcome::refused_by_gateways);
  if (data(s).by_handover) return request_resources(s);
  s.step.raise(Locate{});
  return locating;
}

ArrivalState finish(UeStep& s, const Located& /*signal*/) { return end(s, MoveOutcome::completed); }

ArrivalState fail_location(UeStep& s, const Failed& /*failure*/) {
  detach_locally(s, DetachReason::subscription_withdrawn);
  return end(s, MoveOutcome::refused);
}

ArrivalState respond(UeStep& s, const s1ap::HandoverRequestAcknowledge& answer) {
  gtpv2::ForwardRelocationResponse response = {
      .teid = data(s).peer_teid,
      .cause = {CauseValue::request_accepted},
      .sender_f_teid_for_control_plane = own_f_teid(s),
      .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent,
                                        answer.target_to_source_transparent_container}}};
  for (const s1ap::ERabAdmittedItem& item : answer.e_rab_admitted_list) {
    if (Bearer* bearer = s.bearer(static_cast<std::uint64_t>(item.e_rab_id)))
      bearer->enb = tunnel_in(item);
  }
  for (const Bearer& each : s.bearers()) {
    const Bearer* first = s.bearer(each.linked_ebi);
    if (each.enb && first != nullptr && first->enb)
      response.setup_bearers.append(s.step.arena, {.eps_bearer_id = each.ebi});
  }
  const Connection* target = s.connection(data(s).target);
  if (response.setup_bearers.empty() || answer.target_to_source_transparent_container.empty() ||
      target == nullptr || !target->enb_ue_s1ap_id)
    return undo(s, MoveOutcome::refused_by_target);
  if (data(s).requester) s.mme.gtp.respond(s.step, *data(s).requester, response, s.imsi());
  data(s).requester.reset();
  data(s).guard.start(s.step.now, s.config.n26.handover_guard);
  return executing;
}

/// The target keeps nothing, so it gets no release command.
ArrivalState take_failure(UeStep& s, const s1ap::HandoverFailure& /*failure*/) {
  if (Connection* target = s.connection(data(s).target)) s.tell(*target, Lost{});
  return undo(s, MoveOutcome::refused_by_target);
}

/// The Modify Bearer Requests that follow move the connections. The HSS is told at the UE's update.
ArrivalState complete(UeStep& s, const s1ap::HandoverNotify& notify) {
  Connection* target = s.connection(data(s).target);
  if (target == nullptr || s.serving() != nullptr) return undo(s, MoveOutcome::connection_lost);
  s.tell(*target, Arrived{});
  target->cell = {notify.eutran_cgi.plmn_identity, notify.eutran_cgi.cell_id};
  s.ue.serving = target->id;
  s.ue.attached = true;
  for (const Bearer& each : s.bearers()) {
    if (!each.enb) lose_bearer(s, each.ebi);
  }
  for (Pdn& each : s.pdns()) each.foreign &= each.state != PdnState::active;
  detail::notify(s, data(s).link,
                 gtpv2::ForwardRelocationCompleteNotification{.teid = data(s).peer_teid});
  return end(s, MoveOutcome::completed);
}

ArrivalState cancel(UeStep& s, const gtpv2::RelocationCancelRequest& /*request*/) {
  s.mme.gtp.respond(s.step, *s.gtp->requester,
                    gtpv2::RelocationCancelResponse{.teid = data(s).peer_teid,
                                                    .cause = {CauseValue::request_accepted}},
                    s.imsi());
  return undo(s, MoveOutcome::cancelled);
}

ArrivalState stop_waiting(UeStep& s, const GuardExpired& /*signal*/) {
  return undo(s, MoveOutcome::timed_out);
}

ArrivalState lose_target(UeStep& s, const TargetLost& /*signal*/) {
  return undo(s, MoveOutcome::connection_lost);
}

ArrivalState give_way(UeStep& s, const Detached& /*signal*/) {
  return undo(s, MoveOutcome::cancelled);
}

}  // namespace

const fsm::Procedure arrival =
    fsm::procedure<ArrivalState>("Move from 5GS", "TS 23.502 §4.11.1.2.1, §4.11.1.3.2", rows);

}  // namespace n1n2::mme::detail
