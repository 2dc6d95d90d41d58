// What Xn and N2 handover share: the two connections, the sessions' legs and the key chain.
#include "procedures.h"

namespace n1n2::amf::detail {

Move& move_of(UeStep& s) { return *s.pool.get(s.ue.moving); }

bool can_move(const UeStep& s, const Connection& source) {
  return source.id == s.ue.serving && source.secure && s.ue.registered && !s.is_moving() &&
         source.ran_context != RanContextState::none;
}

void begin_move(UeStep& s, const Connection& source, fsm::LinkId target_link) {
  reflect::release(s.ue.moving, s.pool);
  s.pool.make(s.ue.moving) = {
      .source = source.id, .source_link = source.link, .target_link = target_link};
}

void await_smfs(UeStep& s) {
  // A leg's update may have another before it, and each may need all its attempts.
  move_of(s).guard.start(s.step.now, s.config.call_guard * s.config.call_attempts * 2);
}

Connection& add_target(UeStep& s, const Tai& tai, const Opt<std::uint32_t>& ran_id) {
  Move& move = move_of(s);
  move.target = s.amf.next_connection_id();
  s.add_connection({.id = move.target,
                    .ran_ue_ngap_id = ran_id,
                    .link = move.target_link,
                    .state = ConnectionState::incoming,
                    .ran_context = RanContextState::established,
                    .secure = true,
                    .tai = tai});
  limit_connections(s);
  return *s.connection(move.target);
}

bool is_movable(UeStep& s, const Session* session) {
  return session != nullptr && session->owner == move_of(s).source &&
         session->plane >= PlaneState::confirming && session->plane <= PlaneState::switching;
}

bool is_intact(UeStep& s) {
  const Move& move = move_of(s);
  const Connection* target = s.connection(move.target);
  return s.ue.serving == move.source &&
         (move.target == 0 || (target != nullptr && target->state == ConnectionState::incoming));
}

Leg* add_leg(UeStep& s, std::uint8_t session) {
  Pooled<Leg>& legs = move_of(s).legs;
  if (std::ranges::count(s.pool.get(legs), session, &Leg::session) != 0) return nullptr;
  return &s.pool.push_back(legs, {.session = session, .failed = true});
}

void note_answer(UeStep& s, const LegAnswered& answer, services::N2SmInfoType success,
                 services::N2SmInfoType failure) {
  for (Leg& leg : s.pool.get(move_of(s).legs)) {
    if (leg.session != answer.result.pdu_session_id || leg.sequence != answer.sequence) continue;
    const Opt<services::N2SmInfo>& info = answer.result.n2_sm_info;
    const bool usable = info && info->bytes.size() <= fsm::Step::max_message_octets;
    leg.sequence = 0;
    leg.failed = answer.result.problem || !usable || info->type != success;
    const bool keeps = !leg.failed || (usable && info->type == failure);
    s.pool.assign(leg.transfer, keeps ? info->bytes : Bytes());
  }
}

bool legs_wait(UeStep& s) {
  bool any = false;
  for (Leg& leg : s.pool.get(move_of(s).legs)) {
    if (s.session(leg.session) == nullptr && (leg.sequence != 0 || !leg.failed)) fail_leg(s, leg);
    any |= leg.sequence != 0;
  }
  return any;
}

void fail_leg(UeStep& s, Leg& leg) {
  leg.sequence = 0;
  leg.failed = true;
  s.pool.free(leg.transfer);
}

SessionSet moving_sessions(UeStep& s) {
  SessionSet sessions;
  for (const Leg& leg : s.pool.get(move_of(s).legs)) {
    if (!leg.failed) sessions.insert(leg.session);
  }
  return sessions;
}

// TS 33.501 §6.9.2.1.1.
void start_key_chain(UeStep& s, Connection& connection) {
  if (connection.next_hop) return;
  const security::Key256& kamf = s.ue.security.key;
  connection.next_hop = security::derive_nh(
      s.step.crypto, kamf, security::derive_kgnb(s.step.crypto, kamf, connection.key_count));
  connection.ncc = 1;
}

ngap::SecurityContext next_hop(UeStep& s) {
  Connection& source = *s.connection(move_of(s).source);
  Connection& target = *s.connection(move_of(s).target);
  start_key_chain(s, source);
  // The source's moves on too, so that a target that fails does not know the next one's key.
  target.next_hop = source.next_hop =
      security::derive_nh(s.step.crypto, s.ue.security.key, *source.next_hop);
  target.ncc = source.ncc = static_cast<std::uint8_t>((source.ncc + 1) % 8);
  return {.next_hop_chaining_count = target.ncc, .next_hop_nh = *target.next_hop};
}

void arrive(UeStep& s) {
  s.tell(*s.connection(move_of(s).target), Arrived{});
  s.ue.serving = move_of(s).target;
}

void end_move(UeStep& s, HandoverKind kind, HandoverOutcome outcome) {
  Move& move = move_of(s);
  move.guard.stop();
  s.step.emit(HandoverEnded{
      .supi = s.ue.supi,
      .kind = kind,
      .outcome = outcome,
      .source = move.source_link,
      .target = move.target_link,
      .sessions = outcome == HandoverOutcome::completed ? s.owned_by(move.target) : SessionSet()});
  // TS 24.501 §5.5.1.3.8 f.
  if (Retransmission* kept = s.pool.get(s.ue.retransmission);
      kept != nullptr && kept->undelivered && outcome != HandoverOutcome::connection_lost) {
    kept->undelivered = false;
    retransmit(s);
  }
}

}  // namespace n1n2::amf::detail
