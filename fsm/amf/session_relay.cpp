// The AMF's part in a PDU session's life: choosing its SMF, and relaying 5GSM messages both ways
// (TS 24.501 §5.4.5, TS 23.502 §4.3.2.2).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum SessionState;

SessionState select(SessionStep& s, const SmfWanted& signal);
SessionState take_decision(SessionStep& s, const SessionDecision& decision);
SessionState take_denial(SessionStep& s, const services::Problem& /*problem*/);
SessionState stop_waiting(SessionStep& s, const CallExpired& /*signal*/);
void take_reference(SessionStep& s, const services::SmContextCreated& created);
SessionState take_refusal(SessionStep& s, const services::Problem& problem);
SessionState establish(SessionStep& s, const SetupOffer& /*offer*/);
SessionState give_up(SessionStep& s, const GuardExpired& /*signal*/);
void relay_up(SessionStep& s, const Uplink& message);
void relay_down(SessionStep& s, const Downlink& message);
SessionState drop(SessionStep& s, const Drop& /*signal*/);
SessionState forget(SessionStep& s, const Forgotten& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<select>({selecting}, {selecting, creating, gone}),
    fsm::row<take_decision>({selecting}, {creating, gone}),
    fsm::row<take_denial>({selecting}, {gone}),
    fsm::row<stop_waiting>({selecting}, {creating, gone}),
    fsm::row<take_reference>({creating, established, releasing}),
    fsm::row<take_refusal>({creating}, {gone}),
    fsm::row<establish>({creating}, {established}),
    fsm::row<give_up>({creating}, {releasing, gone}),
    fsm::row<relay_up>({creating, established}),
    fsm::row<relay_down>({creating, established}),
    fsm::row<drop>({selecting, creating, established}, {releasing, gone}),
    fsm::row<forget>({selecting, creating, established, releasing}, {gone}),
};

/// For the SMF's Accept. It ends before the UE asks again (T3580, TS 24.501 §10.3).
constexpr fsm::Duration establishment_guard = fsm::seconds(15);
/// Of one UE, with those that are being released.
constexpr std::size_t max_kept_sessions = 2 * max_pdu_session_id;
constexpr nas::MmCause not_forwarded = nas::MmCause::payload_was_not_forwarded;

void send_back(UeStep& s, std::uint8_t id, Bytes message, nas::MmCause cause,
               const Opt<fsm::Duration>& back_off = {}) {
  nas::DlNasTransport transport = {
      .payload_container_type = nas::PayloadContainerType::n1_sm_information,
      .payload_container = message,
      .pdu_session_id = id,
      .cause = cause};
  if (back_off) transport.back_off_timer_value = to_gprs_timer_3(*back_off);
  if (s.is_connected()) send_nas(s, encode_nas(s, transport));
  s.step.emit(SessionMessageReturned{s.ue.supi, id, cause});
}

void note(SessionStep& s, const SessionDecision& decision) {
  s.self.refusal = decision.cause;
  s.self.smf = decision.smf;
  s.self.s_nssai = decision.s_nssai;
  s.pool.assign(s.self.dnn, decision.dnn.labels());
}

/// Acts on the decision that is noted.
SessionState create(SessionStep& s, const Opt<fsm::Duration>& back_off = {}) {
  s.self.call = {};
  if (s.self.refusal) {
    send_back(s, s.self.id, s.bytes(s.self.transfer), *s.self.refusal, back_off);
    return gone;
  }
  s.self.announced = true;
  s.self.establishment_guard.start(s.step.now, establishment_guard);
  queue_update(s, s.self, UpdateKind::create, s.bytes(s.self.transfer));
  s.pool.free(s.self.transfer);
  return creating;
}

SessionState select(SessionStep& s, const SmfWanted& signal) {
  s.self.emergency = signal.question.emergency;
  s.pool.assign(s.self.transfer, signal.n1_sm_message);
  note(s, signal.question.proposal);
  if (!s.config.delegated.sessions) return create(s);
  ask_policy(s, s.self.call, signal.question);
  return selecting;
}

SessionState fall_back(SessionStep& s, PolicyFault fault) {
  return falls_back(s.step, s.config, s.ue.supi, "DecideSession", fault) ? create(s)
                                                                         : take_denial(s, {});
}

SessionState take_decision(SessionStep& s, const SessionDecision& decision) {
  const bool usable =
      decision.cause
          ? !decision.back_off || to_gprs_timer_3(*decision.back_off)
          : decision.smf != 0 && !decision.dnn.empty() &&
                is_allowed(s, {.emergency = s.self.emergency, .s_nssai = decision.s_nssai});
  if (!usable) return fall_back(s, PolicyFault::unusable);
  note(s, decision);
  return create(s, decision.back_off);
}

SessionState take_denial(SessionStep& s, const services::Problem& /*problem*/) {
  s.self.refusal = not_forwarded;
  return create(s);
}

SessionState stop_waiting(SessionStep& s, const CallExpired& /*signal*/) {
  return fall_back(s, PolicyFault::silent);
}

void take_reference(SessionStep& s, const services::SmContextCreated& created) {
  s.self.sm_context_ref = created.sm_context_ref;
}

SessionState take_refusal(SessionStep& s, const services::Problem& problem) {
  s.step.emit(SessionRefused{s.ue.supi, s.self.id, problem.cause});
  // TS 24.501 §5.4.5.2.5: or the UE would wait for T3580 to learn of it.
  if (!problem.n1_sm_message) send_back(s, s.self.id, s.bytes(s.self.transfer), not_forwarded);
  forget(s, {});
  if (problem.n1_sm_message && s.is_connected()) relay_down(s, {*problem.n1_sm_message});
  return gone;
}

SessionState establish(SessionStep& s, const SetupOffer& /*offer*/) {
  s.self.establishment_guard.stop();
  s.step.emit(SessionEstablished{s.ue.supi, s.self.id});
  return established;
}

SessionState give_up(SessionStep& s, const GuardExpired& /*signal*/) {
  s.step.emit(SessionRefused{s.ue.supi, s.self.id, services::ProblemCause::unspecified});
  return drop(s, {});
}

void relay_up(SessionStep& s, const Uplink& message) {
  queue_update(s, s.self, UpdateKind::forward, message.n1_sm_message);
}

void relay_down(SessionStep& s, const Downlink& message) {
  const Bytes plain = wrap_session_message(s, s.self.id, message.n1_sm_message);
  // An idle UE has no resources to change, so it is not paged for those alone.
  if (plain.empty() && !s.is_connected()) return;
  if (!deliver_later(s, s.self.id, 0, plain, message.n2_sm_info))
    s.step.discard(s.party(), "too many messages wait for the UE");
}

/// From here on the session is nobody's, and no procedure waits for it.
void withdraw(SessionStep& s) {
  // Its ID may be another's by now.
  if (s.self.state == releasing) return;
  if (s.self.state == established) s.step.emit(SessionReleased{s.ue.supi, s.self.id});
  if (has_resources(s, s.self)) send_session_release(s, s.self.id);
  drop_waiting(s, s.self.id);
  s.self.establishment_guard.stop();
  s.self.plane = PlaneState::inactive;
  s.self.owner = 0;
  s.self.awaited = false;
  s.step.raise(SessionSettled{});
}

SessionState drop(SessionStep& s, const Drop& /*signal*/) {
  // Another AMF may have the session now, and only an SMF with a guard would spare it.
  const bool may_have_left = !s.ue.security.full || s.ue.departure != DepartureState::idle;
  if (s.self.state == selecting || (may_have_left && !is_extended(s.config, s.self.smf)))
    return forget(s, {});
  withdraw(s);
  queue_update(s, s.self, UpdateKind::release);
  return releasing;
}

SessionState forget(SessionStep& s, const Forgotten& /*signal*/) {
  withdraw(s);
  drop_updates(s, s.self);
  return gone;
}

/// Past the limit, the SMF of the oldest session that is being released is asked no more.
Session& keep(UeStep& s, const Session& session) {
  const auto oldest = std::ranges::find(s.sessions(), releasing, &Session::state);
  if (s.sessions().size() >= max_kept_sessions && oldest != s.sessions().end())
    s.tell(*oldest, Forgotten{});
  return s.pool.push_back(s.ue.sessions, session);
}

/// TS 24.501 §5.4.5.2.3, and §5.4.5.2.5 for what cannot be routed.
SessionDecision propose(const UeStep& s, const DecideSession& question) {
  SessionDecision proposal;
  if (question.emergency) {
    if (!s.config.emergency) return {.cause = not_forwarded};
    proposal = {.s_nssai = s.config.emergency->s_nssai, .dnn = s.config.emergency->dnn};
  } else {
    const std::span<const Snssai> allowed = s.pool.get(s.ue.allowed_nssai);
    const std::span<const Snssai> defaults =
        s.pool.get(s.ue.subscribed_nssai).first(s.ue.default_slices.value_or(0));
    if (s.ue.emergency || allowed.empty()) return {.cause = not_forwarded};
    const auto usual = std::ranges::find_first_of(allowed, defaults);
    proposal = {.s_nssai = question.requested_s_nssai.value_or(
                    usual != allowed.end() ? *usual : allowed.front()),
                .dnn = question.requested_dnn.value_or(dnn_in(s, s.ue.default_dnn))};
    if (!holds(allowed, proposal.s_nssai)) return {.cause = not_forwarded};
  }
  const auto* route = std::ranges::find_if(s.config.smfs, [&](const SmfRoute& each) {
    return each.s_nssai.value_or(proposal.s_nssai) == proposal.s_nssai &&
           each.dnn.value_or(proposal.dnn) == proposal.dnn;
  });
  if (proposal.dnn.empty() || route == s.config.smfs.end()) {
    proposal.cause = nas::MmCause::dnn_not_supported_or_not_subscribed_in_the_slice;
  } else {
    proposal.smf = route->peer;
  }
  return proposal;
}

void begin_session(UeStep& s, const nas::UlNasTransport& transport) {
  DecideSession question = {
      .supi = s.ue.supi,
      .pdu_session_id = *transport.pdu_session_id,
      .tai = s.serving()->tai,
      .emergency = transport.request_type == nas::RequestType::initial_emergency_request,
      .requested_dnn = transport.dnn};
  if (transport.s_nssai) question.requested_s_nssai = nas::to_snssai(*transport.s_nssai);
  question.proposal = propose(s, question);
  Session& session = add_session(s, question.pdu_session_id, 0, {}, {});
  s.tell(session, SmfWanted{transport.payload_container.bytes(), question});
}

}  // namespace

const fsm::Procedure session_relay =
    fsm::procedure<SessionState>("PDU session", "TS 23.502 §4.3.2.2", rows);

Session& add_session(UeStep& s, std::uint8_t id, fsm::PeerId smf, const Snssai& slice,
                     const Dnn& dnn) {
  Session session = {
      .id = id,
      .generation = static_cast<std::uint16_t>(++s.ue.serial),
      .smf = smf,
      // Above all that we used for it before, should the UE have been here and come back.
      .sequence = std::uint64_t{s.amf.state.last_ue} << 32,
      .s_nssai = slice};
  for (Session& old : s.sessions()) {
    if (old.id != id) continue;
    session.replaced_ref = old.sm_context_ref;
    session.replaced_smf = old.smf;
    // The ID is used again, so the session that had it is released locally (§5.4.5.2.5, §6.4.1.7).
    s.tell(old, Drop{});
  }
  drop_waiting(s, id);
  if (s.ue.eps) free_ebis(s, id);
  s.pool.assign(session.dnn, dnn.labels());
  return keep(s, session);
}

void release_orphan(UeStep& s, const SessionRecord& record) {
  Session& session = keep(s, {.id = record.pdu_session_id,
                              .state = releasing,
                              .announced = true,
                              .generation = static_cast<std::uint16_t>(++s.ue.serial),
                              .smf = record.smf,
                              .sm_context_ref = record.sm_context_ref});
  queue_update(s, session, UpdateKind::release);
}

void route_session_message(UeStep& s, const nas::UlNasTransport& transport) {
  const std::uint8_t id = transport.pdu_session_id.value_or(0);
  const Bytes message = transport.payload_container.bytes();
  if (id == 0 || id > max_pdu_session_id) return send_back(s, id, message, not_forwarded);
  Session* session = s.session(id);
  if (transport.request_type == nas::RequestType::initial_request ||
      transport.request_type == nas::RequestType::initial_emergency_request) {
    // While the SMF is at work, a second request is the UE's retransmission.
    if (session == nullptr || session->state == established) begin_session(s, transport);
  } else if (session == nullptr || !has_room(*session) || !s.tell(*session, Uplink{message})) {
    send_back(s, id, message, not_forwarded);
  }
}

Dnn dnn_in(const UeStep& s, PooledBytes labels) {
  return Dnn::from_labels(s.bytes(labels)).value_or({});
}

bool is_allowed(const UeStep& s, const Session& session) {
  return session.emergency ||
         (!s.ue.emergency && holds(s.pool.get(s.ue.allowed_nssai), session.s_nssai));
}

bool has_emergency_session(const UeStep& s) {
  return s.has_session_where([](const Session& session) { return session.emergency; });
}

void release_disallowed_sessions(UeStep& s) {
  for (Session& session : s.sessions()) {
    if (is_allowed(s, session)) continue;
    if (session.state == established && has_room(session)) {
      queue_update(s, session, UpdateKind::ask_release);
    } else {
      s.tell(session, Drop{});
    }
  }
}

}  // namespace n1n2::amf::detail
