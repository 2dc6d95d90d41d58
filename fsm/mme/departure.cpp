// A UE's move to 5GS over N26, in idle mode or by handover (TS 23.502 §4.11.1.3.3, §4.11.1.2.2).
//
// Nothing of its EPS state changes until the AMF has said that it has the UE. Even then the context
// stays for a while: a UE that has missed its Accept asks again, or comes back.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum DepartureState;
using gtpv2::InterfaceType;
using s1ap::CauseRadioNetwork;

DepartureState offer(UeStep& s, const gtpv2::ContextRequest& request);
DepartureState take_acknowledge(UeStep& s, const gtpv2::ContextAcknowledge& answer);
DepartureState prepare(UeStep& s, const s1ap::HandoverRequired& request);
void ignore_repeat(UeStep& /*s*/, const s1ap::HandoverRequired& /*request*/) {}
DepartureState take_response(UeStep& s, const gtpv2::ForwardRelocationResponse& response);
DepartureState command(UeStep& s, const gtpv2::CreateIndirectDataForwardingTunnelResponse& tunnels);
DepartureState complete(UeStep& s, const gtpv2::ForwardRelocationCompleteNotification& /*news*/);
DepartureState cancel(UeStep& s, const s1ap::HandoverCancel& /*request*/);
void acknowledge_cancel(UeStep& s, const s1ap::HandoverCancel& /*request*/);
DepartureState give_up(UeStep& s, const GtpUnanswered& /*signal*/);
DepartureState stop_waiting(UeStep& s, const GuardExpired& /*signal*/);
DepartureState let_go(UeStep& s, const gtpv2::DeleteIndirectDataForwardingTunnelResponse& /*done*/);
DepartureState abort(UeStep& s, const Abort& /*signal*/);
DepartureState follow_hss(UeStep& s, const MovedAway& /*signal*/);
DepartureState take_back(UeStep& s, const Join& /*signal*/);
DepartureState end(UeStep& s, const Detached& /*signal*/);

constexpr fsm::States running = {offered, preparing, forwarding, executing, left};

constexpr fsm::Row rows[] = {
    fsm::row<offer>({idle, offered, executing, left}, {idle, offered, executing, left}),
    fsm::row<take_acknowledge>({offered}, {left, idle}),
    fsm::row<prepare>({idle}, {preparing, idle}),
    fsm::row<ignore_repeat>({preparing, forwarding, executing}),
    fsm::row<take_response>({preparing}, {forwarding, executing, idle}),
    fsm::row<command>({forwarding}, {executing}),
    fsm::row<complete>({executing, left}, {left}),
    fsm::row<cancel>({preparing, forwarding, executing}, {idle}),
    // It has crossed our failure.
    fsm::row<acknowledge_cancel>({idle}),
    fsm::row<give_up>({offered, preparing, forwarding, left}, {executing, left, idle}),
    fsm::row<stop_waiting>({executing, left}, {left, idle}),
    fsm::row<let_go>({left}, {idle}),
    // After the command, the source may well let the UE go.
    fsm::row<abort>({preparing, forwarding}, {idle}),
    fsm::row<follow_hss>({idle, offered, preparing, forwarding, executing}, {left}),
    fsm::row<take_back>(running, {idle}),
    fsm::row<end>(running, {idle}),
};

Crossing& data(UeStep& s) { return s.pool.make(s.ue.leaving); }

template <class Request>
void ask(UeStep& s, fsm::LinkId link, const Request& request) {
  data(s).open = Awaited{link, s.mme.gtp.send_request(s.step, {link, s.imsi()},
                                                      owner_for(s.ue, Errand::departure), request)};
}

gtpv2::EpsMmContext mm_context_of(const UeStep& s) {
  gtpv2::EpsMmContext context = fsm::detail::to_mm_context(s.ue.security, s.ue.subscription.ue_ambr,
                                                           s.ue.capability, s.ue.imeisv);
  if (const auto& nr = s.ue.additional_capability)
    context.ue_additional_security_capability = {{nr->ciphering, nr->integrity}};
  return context;
}

template <class Message>
void put_context(UeStep& s, Message& message, const gtpv2::EpsMmContext& context) {
  const Tunnel& tunnel = s.ue.tunnel;
  message.imsi = gtpv2::to_imsi(s.ue.imsi);
  message.eps_mm_context = s.step.arena.keep(context);
  message.sender_f_teid_for_control_plane =
      s.mme.gtp.f_teid(InterfaceType::s10_n26_mme_gtpc, s.ue.id);
  if (tunnel.link != 0) {
    message.sgw_s11_s4_f_teid_for_control_plane =
        s.mme.gtp.f_teid(InterfaceType::s11_s4_sgw_gtpc, tunnel.link, tunnel.sgw_teid);
  }
}

void report(UeStep& s, MoveOutcome outcome) {
  s.step.emit(MoveEnded{s.imsi(), /*to_eps=*/false, data(s).by_handover, outcome});
}

DepartureState finish(UeStep& s) {
  Crossing& crossing = data(s);
  close_request(s, crossing);
  if (crossing.forwards && s.ue.tunnel.link != 0) {
    notify(s, s.ue.tunnel.link,
           gtpv2::DeleteIndirectDataForwardingTunnelRequest{.teid = s.ue.tunnel.sgw_teid});
  }
  reflect::release(s.ue.leaving, s.pool);
  return idle;
}

/// The UE is the AMF's, and so is each connection of a combined gateway.
DepartureState leave(UeStep& s, fsm::Duration hold) {
  close_request(s, data(s));
  if (!std::exchange(data(s).gone, true)) report(s, MoveOutcome::completed);
  disown_pdns(s);
  s.ue.tunnel.has_data = false;
  data(s).guard.start(s.step.now, hold);
  return left;
}

/// Tells the AMF that a handover is off.
DepartureState undo(UeStep& s, MoveOutcome outcome) {
  if (outcome != MoveOutcome::refused_by_amf) {
    notify(s, data(s).link,
           gtpv2::RelocationCancelRequest{.teid = data(s).peer_teid,
                                          .imsi = gtpv2::to_imsi(s.ue.imsi)});
  }
  report(s, outcome);
  return finish(s);
}

/// The AMF passes the container on unread, and the MAC does not cover the header type. So a good
/// MAC may be that of a ciphered message which somebody has held back.
bool holds_update_request(UeStep& s, const gtpv2::ContextRequest& request) {
  const auto& complete = request.complete_tau_request_message;
  if (!complete || complete->as_tau_request() == nullptr) return false;
  const auto envelope =
      security::read_envelope(complete->as_tau_request()->bytes(), security::System::eps);
  return envelope && decode<nas::TrackingAreaUpdateRequest>(envelope->payload, s.step.arena);
}

/// Only we have the keys to tell whether the UE has sent it (TS 33.501 §8.2).
DepartureState offer(UeStep& s, const gtpv2::ContextRequest& request) {
  if (!s.ue.attached || !request.sender_f_teid_for_control_plane ||
      !(fsm::detail::is_validated(request) || holds_update_request(s, request)) ||
      !fsm::detail::verify_update_request(s.step, s.ue.security, request)) {
    s.mme.gtp.refuse(s.step, *s.gtp, CauseValue::user_authentication_failed);
    return s.ue.departure;
  }
  if (s.ue.detach != DetachState::idle || s.ue.arrival != ArrivalState::idle) {
    s.mme.gtp.refuse(s.step, *s.gtp, CauseValue::temporarily_rejected_due_to_mobility);
    return s.ue.departure;
  }
  const bool gone = data(s).gone;
  s.ue.departure == executing ? undo(s, MoveOutcome::cancelled) : finish(s);
  release_serving(s, s1ap::CauseNas::normal_release);
  gtpv2::ContextResponse response = {
      .teid = request.sender_f_teid_for_control_plane->teid,
      .cause = {CauseValue::request_accepted},
      .pdn_connections = fsm::detail::convert_connections<gtpv2::TransferredPdnConnection>(
          pdn_connections_of(s), s.step.arena),
      .rat_type = gtpv2::RatType::eutran};
  put_context(s, response, mm_context_of(s));
  const std::uint32_t number = s.mme.gtp.respond_and_await(
      s.step, *s.gtp->requester, owner_for(s.ue, Errand::departure), response, s.imsi());
  data(s) = {.link = s.gtp->link, .open = Awaited{s.gtp->link, number}, .gone = gone};
  return offered;
}

/// A move that had succeeded before stays so.
DepartureState withdraw_offer(UeStep& s, MoveOutcome outcome) {
  if (data(s).gone) return leave(s, s.config.n26.hold);
  report(s, outcome);
  return finish(s);
}

DepartureState take_acknowledge(UeStep& s, const gtpv2::ContextAcknowledge& answer) {
  if (is_acceptance(answer.cause)) return leave(s, s.config.n26.hold);
  return withdraw_offer(s, MoveOutcome::refused_by_amf);
}

Opt<gtpv2::TargetGnodeb> target_in(const s1ap::HandoverRequired& request) {
  const s1ap::TargetNgranNodeId* target = request.target_id.as_targetg_ngran_node_id();
  const s1ap::Gnb* gnb = target != nullptr ? target->global_ran_node_id.as_gnb() : nullptr;
  const Bits* id = gnb != nullptr ? gnb->global_gnb_id.gnb_id.as_gnb_id() : nullptr;
  if (id == nullptr || request.handover_type != s1ap::HandoverType::eps_to_5gs) return {};
  return gtpv2::TargetGnodeb{
      gnb->global_gnb_id.plmn_identity, static_cast<std::uint8_t>(id->size_bits()),
      static_cast<std::uint32_t>(id->number()), target->selected_tai.five_gs_tac};
}

/// A fresh one for each attempt (TS 33.401 §7.2.8.4.3).
gtpv2::NextHop next_hop(UeStep& s, Connection& source) {
  const security::Key256& kasme = s.ue.security.key;
  const auto after = [&](const security::Key256& previous) {
    return security::derive_nh(s.step.crypto, kasme, previous, security::System::eps);
  };
  if (!source.next_hop)
    source.next_hop =
        gtpv2::NextHop{after(security::derive_kenb(s.step.crypto, kasme, source.key_count)), 1};
  source.next_hop = gtpv2::NextHop{after(source.next_hop->nh),
                                   static_cast<std::uint8_t>((source.next_hop->ncc + 1) % 8)};
  return *source.next_hop;
}

void refuse(UeStep& s, CauseRadioNetwork cause) {
  if (const Connection* source = s.serving())
    send(s, *source, s1ap::HandoverPreparationFailure{.cause = s1ap::Cause::radio_network(cause)});
}

DepartureState prepare(UeStep& s, const s1ap::HandoverRequired& request) {
  const Opt<gtpv2::TargetGnodeb> target = target_in(request);
  const auto& amfs = s.config.n26.amfs;
  const auto* amf = std::ranges::find_if(amfs, [&](const AmfPeer& each) {
    return target && (each.tacs.empty() || holds(each.tacs, target->tac));
  });
  const Bytes container = request.source_to_target_transparent_container;
  Opt<CauseRadioNetwork> objection;
  if (!is_settled(s) || is_busy(s.ue, s.pool) || !s.has_ran_context())
    objection = CauseRadioNetwork::interaction_with_other_procedure;
  if (amf == amfs.end()) objection = CauseRadioNetwork::n26_interface_not_available;
  if (!target || container.empty() || container.size() > max_kept_octets)
    objection = CauseRadioNetwork::ho_target_not_allowed;
  if (objection) {
    refuse(s, *objection);
    s.step.emit(MoveEnded{s.imsi(), /*to_eps=*/false, /*by_handover=*/true, MoveOutcome::refused});
    return idle;
  }
  const auto* cause = request.cause.as_radio_network();
  gtpv2::ForwardRelocationRequest message = {
      .pdn_connections = pdn_connections_of(s),
      .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent, container}},
      .target_identification = gtpv2::TargetIdentification::gnodeb(*target),
      .s1ap_cause = {{.value = static_cast<std::uint8_t>(cause != nullptr ? *cause
                                                                          : CauseRadioNetwork())}},
      .selected_plmn_id = gtpv2::to_plmn_id(target->plmn),
      .serving_network = s.config.gummei.plmn};
  gtpv2::EpsMmContext context = mm_context_of(s);
  context.next_hop = next_hop(s, *s.serving());
  put_context(s, message, context);
  data(s) = {.link = amf->link, .by_handover = true};
  ask(s, amf->link, message);
  return preparing;
}

DepartureState take_response(UeStep& s, const gtpv2::ForwardRelocationResponse& response) {
  const bool accepted = is_acceptance(response.cause);
  if (const auto& sender = response.sender_f_teid_for_control_plane)
    data(s).peer_teid = sender->teid;
  if (!accepted || !response.eutran_transparent_container ||
      !keep(s, data(s).message, fsm::trigger(response))) {
    refuse(s, CauseRadioNetwork::ho_failure_in_target_epc_enb_or_target_system);
    return undo(s, accepted ? MoveOutcome::refused : MoveOutcome::refused_by_amf);
  }
  gtpv2::CreateIndirectDataForwardingTunnelRequest request = {.teid = s.ue.tunnel.sgw_teid};
  for (const std::uint8_t ebi : s.active_bearers()) {
    const auto* set_up = std::ranges::find(response.setup_bearers, Opt<std::uint8_t>(ebi),
                                           &gtpv2::SetupBearerContext::eps_bearer_id);
    if (set_up == response.setup_bearers.end() || !set_up->sgw_upf_f_teid_for_dl_data_forwarding)
      continue;
    request.bearer_contexts.append(
        s.step.arena,
        {.eps_bearer_id = ebi,
         .sgw_upf_f_teid_for_dl_data_forwarding = set_up->sgw_upf_f_teid_for_dl_data_forwarding});
  }
  if (request.bearer_contexts.empty()) return command(s, {});
  data(s).forwards = true;
  ask(s, s.ue.tunnel.link, request);
  return forwarding;
}

/// Without the S-GW's tunnels the handover goes on, and loses the data that is under way.
DepartureState command(UeStep& s,
                       const gtpv2::CreateIndirectDataForwardingTunnelResponse& tunnels) {
  Arena& arena = s.step.arena;
  const auto response = reread_as<gtpv2::Pdu, gtpv2::ForwardRelocationResponse>(s, data(s).message);
  s.pool.free(data(s).message);
  s1ap::HandoverCommand message = {.handover_type = s1ap::HandoverType::eps_to_5gs,
                                   .target_to_source_transparent_container =
                                       response.eutran_transparent_container.value_or({}).contents};
  s1ap::ERabSubjectToDataForwardingList forwarded;
  s1ap::ERabList released;
  for (const std::uint8_t ebi : s.active_bearers()) {
    const auto* tunnel = std::ranges::find(tunnels.bearer_contexts, ebi,
                                           &gtpv2::ForwardingBearerResult::eps_bearer_id);
    if (tunnel != tunnels.bearer_contexts.end() && tunnel->s1_u_sgw_f_teid_for_dl_data_forwarding) {
      const gtpv2::FTeid& end = *tunnel->s1_u_sgw_f_teid_for_dl_data_forwarding;
      forwarded.append(arena, {ebi, gtpv2::address_of(end).to_bits(arena), end.teid});
    }
    if (std::ranges::count(response.setup_bearers, Opt<std::uint8_t>(ebi),
                           &gtpv2::SetupBearerContext::eps_bearer_id) == 0) {
      released.append(arena,
                      {ebi, s1ap::Cause::radio_network(
                                CauseRadioNetwork::ho_failure_in_target_epc_enb_or_target_system)});
    }
  }
  if (!forwarded.empty()) message.e_rab_subject_to_data_forwarding_list = forwarded;
  if (!released.empty()) message.e_rab_to_release_list_ho_cmd = released;
  const interworking::Carriers& carriers = s.config.n26.carriers;
  if (const Bytes items = interworking::items_in_private_extension(response, carriers);
      !items.empty())
    (void)interworking::put_in_protocol_ie(message, items, carriers, arena);
  if (const Connection* source = s.serving()) send(s, *source, message);
  data(s).guard.start(s.step.now, s.config.n26.handover_guard);
  return executing;
}

/// The S-GW is not told that the source has gone: it is about to lose the whole context.
void release_source(UeStep& s) {
  s.ue.tunnel.has_access = false;
  if (Connection* source = s.serving())
    s.tell(*source,
           Release{encoded(s1ap::Cause::radio_network(CauseRadioNetwork::successful_handover))});
}

DepartureState complete(UeStep& s, const gtpv2::ForwardRelocationCompleteNotification& /*news*/) {
  s.mme.gtp.respond(s.step, *s.gtp->requester,
                    gtpv2::ForwardRelocationCompleteAcknowledge{
                        .teid = data(s).peer_teid, .cause = {CauseValue::request_accepted}},
                    s.imsi());
  release_source(s);
  return leave(s, s.config.n26.forwarding_time);
}

DepartureState cancel(UeStep& s, const s1ap::HandoverCancel& request) {
  acknowledge_cancel(s, request);
  return undo(s, MoveOutcome::cancelled);
}

void acknowledge_cancel(UeStep& s, const s1ap::HandoverCancel& /*request*/) {
  send(s, *s.serving(), s1ap::HandoverCancelAcknowledge{});
}

DepartureState give_up(UeStep& s, const GtpUnanswered& /*signal*/) {
  if (s.ue.departure == offered) return withdraw_offer(s, MoveOutcome::timed_out);
  if (s.ue.departure == forwarding) return command(s, {});
  if (s.ue.departure == left) return let_go(s, {});
  refuse(s, CauseRadioNetwork::ho_failure_in_target_epc_enb_or_target_system);
  return undo(s, MoveOutcome::timed_out);
}

DepartureState stop_waiting(UeStep& s, const GuardExpired& /*signal*/) {
  if (s.ue.departure == executing) return undo(s, MoveOutcome::timed_out);
  if (!std::exchange(data(s).forwards, false) || s.ue.tunnel.link == 0) return let_go(s, {});
  // The S-GW forgets the UE with its last session, so no Delete Session Request may overtake this.
  ask(s, s.ue.tunnel.link,
      gtpv2::DeleteIndirectDataForwardingTunnelRequest{.teid = s.ue.tunnel.sgw_teid});
  return left;
}

DepartureState let_go(UeStep& s,
                      const gtpv2::DeleteIndirectDataForwardingTunnelResponse& /*done*/) {
  detach_locally(s, DetachReason::moved);
  return finish(s);
}

DepartureState abort(UeStep& s, const Abort& /*signal*/) {
  refuse(s, CauseRadioNetwork::interaction_with_other_procedure);
  return undo(s, MoveOutcome::connection_lost);
}

/// It may overtake the AMF's own word, or come after we have given up on that.
DepartureState follow_hss(UeStep& s, const MovedAway& /*signal*/) {
  release_source(s);
  return leave(s, s.config.n26.hold);
}

/// The AMF may have taken the connections, even if it has not said so.
DepartureState take_back(UeStep& s, const Join& /*signal*/) {
  const DepartureState state = s.ue.departure;
  if (state == preparing || state == forwarding) return abort(s, {});
  disown_pdns(s);
  if (state == offered && !data(s).gone) report(s, MoveOutcome::cancelled);
  return end(s, {});
}

DepartureState end(UeStep& s, const Detached& /*signal*/) {
  return data(s).by_handover && !data(s).gone ? undo(s, MoveOutcome::cancelled) : finish(s);
}

}  // namespace

const fsm::Procedure departure =
    fsm::procedure<DepartureState>("Move to 5GS", "TS 23.502 §4.11.1.2.2, §4.11.1.3.3", rows);

}  // namespace n1n2::mme::detail
