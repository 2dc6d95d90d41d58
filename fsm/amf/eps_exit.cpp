// A UE's move to EPS over N26, in idle mode or by handover (TS 23.502 §4.11.1.3.2, §4.11.1.2.1;
// TS 33.501 §8.3, §8.5).
//
// A session moves when its SMF hears from the S-GW, of which we learn nothing. So the context stays
// for a while, and only then are the SMFs asked to release whatever has not gone.
#include "eps.h"

namespace n1n2::amf::detail {
namespace {

using enum ExitState;
using ngap::CauseRadioNetwork;

ExitState take_request(EpsStep& s, const gtpv2::ContextRequest& request);
ExitState prepare(EpsStep& s, const ngap::HandoverRequired& request);
void ignore_repeat(EpsStep& /*s*/, const ngap::HandoverRequired& /*request*/) {}
ExitState send_context(EpsStep& s, const PartsSettled& /*signal*/);
ExitState take_acknowledge(EpsStep& s, const gtpv2::ContextAcknowledge& answer);
ExitState command(EpsStep& s, const gtpv2::ForwardRelocationResponse& response);
ExitState complete(EpsStep& s, const gtpv2::ForwardRelocationCompleteNotification& /*news*/);
ExitState cancel(EpsStep& s, const ngap::HandoverCancel& /*request*/);
ExitState give_up(EpsStep& s, const GtpUnanswered& /*signal*/);
ExitState stop_waiting(EpsStep& s, const GuardExpired& /*signal*/);
ExitState abort(EpsStep& s, const Abort& /*signal*/);
ExitState follow_udm(EpsStep& s, const MovedToEps& /*signal*/);
ExitState take_back(EpsStep& s, const CameBack& news);
ExitState give_way(EpsStep& s, const Superseded& /*signal*/);

constexpr fsm::States running = {retrieving, offered, relocating, executing, left};

constexpr fsm::Row rows[] = {
    fsm::row<take_request>({idle, retrieving, offered, relocating, executing, left},
                           {idle, retrieving, offered, relocating, executing, left}),
    fsm::row<prepare>({idle}, {retrieving, idle}),
    fsm::row<ignore_repeat>({retrieving, relocating, executing}),
    fsm::row<send_context>({retrieving}, {offered, relocating, idle}),
    fsm::row<take_acknowledge>({offered}, {left, idle}),
    fsm::row<command>({relocating}, {executing, idle}),
    fsm::row<complete>({executing, left}, {left}),
    fsm::row<cancel>({retrieving, relocating, executing}, {idle}),
    fsm::row<give_up>({offered, relocating}, {left, idle}),
    fsm::row<stop_waiting>({offered, relocating, executing, left}, {left, idle}),
    // After the command, the source may well let the UE go.
    fsm::row<abort>({retrieving, relocating}, {retrieving, idle}),
    fsm::row<follow_udm>({idle, retrieving, offered, relocating, executing}, {left}),
    fsm::row<take_back>(running, {idle}),
    fsm::row<give_way>(running, {idle}),
};

ngap::Cause target_failure() {
  return radio_cause(CauseRadioNetwork::ho_failure_in_target_5gc_ngran_node_or_target_system);
}

/// The UE stays. An MME that may have prepared for it is told so, and so is a gNB that waits.
ExitState undo(EpsStep& s, MoveOutcome outcome) {
  const Crossing& crossing = s.crossing();
  const bool prepared = s.self.exit == relocating || s.self.exit == executing;
  if (prepared && outcome != MoveOutcome::refused_by_mme) {
    tell_mme(s, gtpv2::RelocationCancelRequest{.teid = crossing.peer_teid,
                                               .imsi = gtpv2::to_imsi(s.ue.supi)});
  }
  if (s.self.exit != executing && s.serving() != nullptr && s.ue.serving == crossing.connection &&
      outcome != MoveOutcome::cancelled)
    send(s, *s.serving(), ngap::HandoverPreparationFailure{.cause = target_failure()});
  answer_mme(s, gtpv2::ContextResponse{}, CauseValue::system_failure);
  if (!crossing.gone) report(s, /*to_eps=*/true, outcome);
  end_crossing(s);
  return idle;
}

/// The sessions that have no bearer end with the move.
ExitState leave(EpsStep& s) {
  Crossing& crossing = s.crossing();
  close_request(s);
  if (!std::exchange(crossing.gone, true)) report(s, /*to_eps=*/true, MoveOutcome::completed);
  stop_serving(s);
  for (Session& session : s.sessions()) {
    if (ebis_of(s, session.id) == 0) s.tell(session, Drop{});
  }
  crossing.guard.start(s.step.now, s.config.n26.hold);
  return left;
}

bool can_leave(const EpsStep& s) {
  const Ue& ue = s.ue;
  return ue.registered && !ue.emergency && ue.security.full && s.self.algorithms &&
         s.self.entry == EntryState::idle && ue.departure == DepartureState::idle &&
         ue.hand_out == HandOutState::idle && ue.deregistration == DeregistrationState::idle;
}

ExitState retrieve(EpsStep& s) {
  for (const Session& session : s.sessions()) {
    if (session.state == SessionState::established && ebis_of(s, session.id) != 0)
      call_smf(s,
               s.pool.push_back(s.crossing().parts, {.smf = session.smf, .session = session.id}));
  }
  check_parts(s);
  return retrieving;
}

/// A UE that asks again gets the connections that it got before: their SMFs may have let go since.
ExitState take_request(EpsStep& s, const gtpv2::ContextRequest& request) {
  const ExitState state = s.self.exit;
  const auto refuse = [&](CauseValue cause) {
    s.amf.gtp.refuse(s.step, *s.gtp, cause);
    return state;
  };
  // Waiting would not help it. As a stranger it gets #9, and attaches at once.
  if (s.ue.emergency) return refuse(CauseValue::imsi_imei_not_known);
  if (!can_leave(s)) return refuse(CauseValue::temporarily_rejected_due_to_mobility);
  const Opt<std::uint32_t> count =
      fsm::detail::verify_update_request(s.step, s.ue.security, request);
  if (!count || !request.sender_f_teid_for_control_plane)
    return refuse(CauseValue::user_authentication_failed);
  const bool repeats = state == offered || (state == left && !s.parts().empty());
  // Only some MMEs take a UE without a PDN connection (TS 29.274 §7.3.6).
  if (!repeats && ebis_in_use(s.ue, s.pool).empty() &&
      !request.ciot_optimizations_support_indication.value_or({}).awopdn)
    return refuse(CauseValue::request_rejected);
  if (state != idle && !repeats) undo(s, MoveOutcome::cancelled);
  close_request(s);
  Crossing& crossing = s.crossing();
  crossing = {.link = s.gtp->link,
              .peer_teid = request.sender_f_teid_for_control_plane->teid,
              .requester = s.gtp->requester,
              .gone = crossing.gone,
              .count = *count,
              .parts = crossing.parts};
  stop_serving(s);
  return repeats ? send_context(s, {}) : retrieve(s);
}

Opt<gtpv2::TargetMacroEnodeb> target_in(const ngap::HandoverRequired& request) {
  const ngap::TargetEnbId* target = request.target_id.as_target_enb_id();
  const auto* id =
      target != nullptr ? target->global_enb_id.ng_enb_id.as_macro_ng_enb_id() : nullptr;
  if (id == nullptr) return {};
  return gtpv2::TargetMacroEnodeb{{target->global_enb_id.plmn_identity, *id},
                                  target->selected_eps_tai.eps_tac};
}

ExitState prepare(EpsStep& s, const ngap::HandoverRequired& request) {
  const Opt<gtpv2::TargetMacroEnodeb> target = target_in(request);
  const auto& mmes = s.config.n26.mmes;
  const auto* mme = std::ranges::find_if(mmes, [&](const MmePeer& each) {
    return target && (each.tacs.empty() || holds(each.tacs, target->tac));
  });
  Opt<CauseRadioNetwork> objection;
  if (!can_leave(s) || !can_move(s, *s.serving()) || s.self.reports_bearers ||
      s.ue.registration != RegistrationState::idle)
    objection = CauseRadioNetwork::interaction_with_other_procedure;
  if (mme == mmes.end()) objection = CauseRadioNetwork::n26_interface_not_available;
  if (!target || request.source_to_target_transparent_container.empty())
    objection = CauseRadioNetwork::unknown_target_id;
  if (objection) {
    send(s, *s.serving(), ngap::HandoverPreparationFailure{.cause = radio_cause(*objection)});
    s.step.emit(MoveEnded{s.ue.supi, true, true, MoveOutcome::refused});
    return idle;
  }
  s.crossing() = {.link = mme->link, .by_handover = true, .connection = s.ue.serving};
  if (!keep(s, s.crossing().message, fsm::trigger(request))) return undo(s, MoveOutcome::refused);
  return retrieve(s);
}

/// TS 33.501 §8.6.1. No key of 5GS leaves it.
gtpv2::EpsMmContext mapped_context(EpsStep& s, security::Direction direction) {
  security::NasContext keys = s.ue.security;
  const nas::EpsSecurityAlgorithms algorithms = s.self.algorithms.value_or({});
  keys.key = security::derive_mapped_kasme(s.step.crypto, keys.key, direction, s.crossing().count);
  keys.ciphering = security::CipheringAlgorithm{algorithms.ciphering};
  keys.integrity = security::IntegrityAlgorithm{algorithms.integrity};
  const nas::UeSecurityCapability& nr = s.ue.capability;
  gtpv2::EpsMmContext context = fsm::detail::to_mm_context(
      keys, s.ue.subscribed_ambr,
      s.self.capability.value_or({.eps_ciphering = nr.eps_ciphering.value_or(0),
                                  .eps_integrity = nr.eps_integrity.value_or(0),
                                  .n1_mode = true}),
      s.ue.imeisv);
  context.ue_nr_security_capability = {{nr.ciphering, nr.integrity}};
  return context;
}

template <class Message>
void put_context(EpsStep& s, Message& message, const gtpv2::EpsMmContext& context) {
  message.imsi = gtpv2::to_imsi(s.ue.supi);
  message.eps_mm_context = s.step.arena.keep(context);
  message.sender_f_teid_for_control_plane = own_f_teid(s);
  s.crossing().guard.start(s.step.now, mme_patience(s.config));
}

/// The keys use up a downlink COUNT, and the target gets their second NH (TS 33.501 §8.3.2).
ExitState request_relocation(EpsStep& s, List<gtpv2::RelocationPdnConnection> connections) {
  const auto required = reread<ngap::HandoverRequired>(s, s.crossing().message);
  s.pool.free(s.crossing().message);
  const Opt<gtpv2::TargetMacroEnodeb> target = target_in(required);
  if (connections.empty() || !target || security::needs_rekey(s.ue.security))
    return undo(s, MoveOutcome::refused_by_smfs);
  s.crossing().count = s.ue.security.next_downlink_count++;
  gtpv2::EpsMmContext context = mapped_context(s, security::Direction::downlink);
  gtpv2::NextHop hop = {
      security::derive_kenb(s.step.crypto, context.kasme, security::handover_count)};
  for (; hop.ncc < 2; ++hop.ncc)
    hop.nh = security::derive_nh(s.step.crypto, context.kasme, hop.nh, security::System::eps);
  context.next_hop = hop;
  constexpr std::uint8_t desirable_for_radio_reason = 16;  // Of S1AP.
  gtpv2::ForwardRelocationRequest request = {
      .pdn_connections = connections,
      .eutran_transparent_container = {{gtpv2::ContainerType::eutran_transparent,
                                        required.source_to_target_transparent_container}},
      .target_identification = gtpv2::TargetIdentification::macro_enodeb(*target),
      .s1ap_cause = {{.value = desirable_for_radio_reason}},
      .selected_plmn_id = gtpv2::to_plmn_id(target->id.plmn),
      .serving_network = s.config.guami.plmn};
  // A Context Response has none at all (TS 29.274 tables 7.3.1-1 and 7.3.6-1).
  request.sgw_s11_s4_f_teid_for_control_plane =
      fsm::detail::reserved_f_teid(gtpv2::InterfaceType::s11_s4_sgw_gtpc);
  put_context(s, request, context);
  ask_mme(s, request);
  return relocating;
}

ExitState send_context(EpsStep& s, const PartsSettled& /*signal*/) {
  if (std::ranges::any_of(s.parts(), &Part::silent) || !s.ue.registered)
    return undo(s, MoveOutcome::refused_by_smfs);
  List<gtpv2::RelocationPdnConnection> connections;
  for (const Part& part : s.parts()) {
    if (part.session != 0)
      connections.append(s.step.arena, reread<gtpv2::RelocationPdnConnection>(s, part.connection));
  }
  Crossing& crossing = s.crossing();
  if (!crossing.requester) return request_relocation(s, connections);
  gtpv2::ContextResponse response = {
      .teid = crossing.peer_teid,
      .cause = {CauseValue::request_accepted},
      .pdn_connections = fsm::detail::convert_connections<gtpv2::TransferredPdnConnection>(
          connections, s.step.arena),
      .rat_type = gtpv2::RatType::nr};
  put_context(s, response, mapped_context(s, security::Direction::uplink));
  crossing.sequence_number =
      s.amf.gtp.respond_and_await(s.step, *crossing.requester, s.ue.id, response, s.ue.supi);
  crossing.requester.reset();
  return offered;
}

/// A move that had succeeded before stays so.
ExitState take_acknowledge(EpsStep& s, const gtpv2::ContextAcknowledge& answer) {
  if (is_acceptance(answer.cause) || s.crossing().gone) return leave(s);
  return undo(s, MoveOutcome::refused_by_mme);
}

ExitState command(EpsStep& s, const gtpv2::ForwardRelocationResponse& response) {
  Crossing& crossing = s.crossing();
  crossing.peer_teid = response.sender_f_teid_for_control_plane.value_or({}).teid;
  if (!is_acceptance(response.cause)) return undo(s, MoveOutcome::refused_by_mme);
  if (!response.eutran_transparent_container || s.serving() == nullptr)
    return undo(s, MoveOutcome::refused);
  // TS 24.501 §9.11.2.7.
  const Bytes count = s.step.arena.list({static_cast<std::uint8_t>(crossing.count)});
  send(s, *s.serving(),
       ngap::HandoverCommand{.handover_type = ngap::HandoverType::fivegs_to_eps,
                             .nas_security_parameters_from_ngran = count,
                             .target_to_source_transparent_container =
                                 response.eutran_transparent_container->contents});
  crossing.guard.start(s.step.now, s.config.handover_guard);
  return executing;
}

/// The SMFs are not told of the source's release, since that would cross the S-GW's request.
void release_source(EpsStep& s) {
  for (Session& session : s.sessions()) {
    if (session.state != SessionState::established || ebis_of(s, session.id) == 0) continue;
    drop_updates(s, session);
    s.pool.free(session.transfer);
    session.plane = PlaneState::inactive;
    session.owner = 0;
  }
  if (Connection* source = s.connection(s.crossing().connection))
    s.tell(*source, release_for(radio_cause(CauseRadioNetwork::successful_handover)));
}

ExitState complete(EpsStep& s, const gtpv2::ForwardRelocationCompleteNotification& /*news*/) {
  s.crossing().requester = s.gtp->requester;
  answer_mme(s, gtpv2::ForwardRelocationCompleteAcknowledge{}, CauseValue::request_accepted);
  release_source(s);
  return leave(s);
}

ExitState cancel(EpsStep& s, const ngap::HandoverCancel& /*request*/) {
  send(s, *s.serving(), ngap::HandoverCancelAcknowledge{});
  return undo(s, MoveOutcome::cancelled);
}

ExitState give_up(EpsStep& s, const GtpUnanswered& /*signal*/) {
  return s.crossing().gone ? leave(s) : undo(s, MoveOutcome::timed_out);
}

/// An SMF that has moved a session does not know its reference any more.
ExitState stop_waiting(EpsStep& s, const GuardExpired& /*signal*/) {
  if (s.self.exit != left) return give_up(s, {});
  deregister_locally(s, DeregistrationReason::registered_elsewhere);
  end_crossing(s);
  return idle;
}

ExitState abort(EpsStep& s, const Abort& /*signal*/) {
  return s.crossing().by_handover ? undo(s, MoveOutcome::connection_lost) : retrieving;
}

/// It may overtake the MME's own word, or come after we have given up on that.
ExitState follow_udm(EpsStep& s, const MovedToEps& /*signal*/) {
  if (s.self.exit == retrieving) undo(s, MoveOutcome::cancelled);
  if (s.self.exit == executing) release_source(s);
  return leave(s);
}

/// An MME that has had the connections may have moved them, and may have told the UDM.
ExitState take_back(EpsStep& s, const CameBack& news) {
  if (!news.updates || (s.self.exit != offered && s.self.exit != left) ||
      sessions_of_parts(s).empty())
    return give_way(s, {});
  close_request(s);
  if (!s.crossing().gone) report(s, /*to_eps=*/true, MoveOutcome::cancelled);
  s.crossing() = {.link = s.crossing().link, .parts = s.crossing().parts};
  s.ue.default_slices.reset();
  s.step.raise(Reclaim{});
  return idle;
}

ExitState give_way(EpsStep& s, const Superseded& /*signal*/) {
  return undo(s, MoveOutcome::cancelled);
}

}  // namespace

const fsm::Procedure eps_exit =
    fsm::procedure<ExitState>("Move to EPS", "TS 23.502 §4.11.1.2.1, §4.11.1.3.2", rows);

}  // namespace n1n2::amf::detail
