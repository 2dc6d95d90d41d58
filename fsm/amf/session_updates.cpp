// The calls about one session, in order (TS 29.502 §5.2.2).
//
// Calls may overtake each other, and an SMF does what it is told last. So each session has a queue,
// of which only the first is in flight. That is why the strategies need nothing special of an SMF.
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using services::HoState;
using services::N2SmInfoType;
using services::ProblemCause;
using services::UpCnxState;

/// From here on, a change of the user plane replaces an older one that has not been sent.
constexpr std::size_t max_queued_updates = 8;
/// From here on, what a UE or a gNB adds is turned away.
constexpr std::size_t max_queued_for_peers = 4;

bool changes_plane(const Update& update) {
  return update.kind >= UpdateKind::activate && update.kind <= UpdateKind::complete_handover;
}

bool is_leg(const Update& update) {
  return update.kind == UpdateKind::switch_path || update.kind == UpdateKind::prepare_handover ||
         update.kind == UpdateKind::confirm_handover;
}

const Update& first_update(const UeStep& s, const Session& session) {
  return s.pool.get(session.updates).front();
}

bool is_due(const Session& session) {
  return !session.updates.empty() && !session.call.guard.running;
}

/// None once the handover has ended or its target has gone, so that a cancel follows.
Opt<services::NgRanTargetId> handover_target(const UeStep& s) {
  const Move* move = s.pool.get(s.ue.moving);
  const Gnb* gnb = move != nullptr ? s.amf.gnbs.find(move->target_link) : nullptr;
  if (gnb == nullptr) return {};
  const auto node = decode<ngap::GlobalRanNodeId>(gnb->node_id, s.step.arena);
  if (!node) return {};
  const auto target = [&](const Plmn& plmn, std::uint64_t id, std::size_t bits) {
    return services::NgRanTargetId{plmn, static_cast<std::uint32_t>(id),
                                   static_cast<std::uint8_t>(bits), move->target_tai};
  };
  if (const ngap::GlobalGnbId* global = node->as_global_gnb_id()) {
    if (const Bits* id = global->gnb_id.as_gnb_id())
      return target(global->plmn_identity, id->number(), id->size_bits());
  } else if (const ngap::GlobalNgEnbId* enb = node->as_global_ng_enb_id()) {
    const Plmn& plmn = enb->plmn_identity;
    if (const auto* id = enb->ng_enb_id.as_short_macro_ng_enb_id()) return target(plmn, *id, 18);
    if (const auto* id = enb->ng_enb_id.as_macro_ng_enb_id()) return target(plmn, *id, 20);
    if (const auto* id = enb->ng_enb_id.as_long_macro_ng_enb_id()) return target(plmn, *id, 21);
  }
  return {};
}

services::SmContextUpdate standard_update(const UeStep& s, const Session& session) {
  const Update& update = first_update(s, session);
  const Bytes payload = s.bytes(update.payload);
  services::SmContextUpdate out = {.sm_context_ref = session.sm_context_ref,
                                   .pdu_session_id = session.id};
  if (!session.announced) out.guami = s.config.guami;
  if (update.n2_type) out.n2_sm_info = services::N2SmInfo{*update.n2_type, payload};
  switch (update.kind) {
    case UpdateKind::activate:
    case UpdateKind::activate_overlap: out.up_cnx_state = UpCnxState::activating; break;
    case UpdateKind::deactivate: out.up_cnx_state = UpCnxState::deactivated; break;
    case UpdateKind::prepare_handover:
      out.ho_state = HoState::preparing;
      out.target_id = handover_target(s);
      break;
    case UpdateKind::confirm_handover: out.ho_state = HoState::prepared; break;
    case UpdateKind::complete_handover: out.ho_state = HoState::completed; break;
    case UpdateKind::cancel_handover: out.ho_state = HoState::cancelled; break;
    case UpdateKind::ask_release: out.release = true; break;
    case UpdateKind::forward: out.n1_sm_message = payload; break;
    default: break;
  }
  return out;
}

fsm::Token start_session_call(UeStep& s, Session& session) {
  session.call.token = token_for(
      s.ue.id, session.id,
      std::uint64_t{session.generation} << 16 | (first_update(s, session).sequence & 0xffff));
  session.call.guard.restart(s.step.now, s.config.call_guard);
  return session.call.token;
}

/// One call for `first` and, if its SMF takes several, for each later session with the same need.
void send_update(UeStep& s, Session& first) {
  const UpdateKind kind = first_update(s, first).kind;
  const bool extended = is_extended(s.config, first.smf);
  services::UpdateSmContexts request = {.supi = s.ue.supi};
  if (extended && kind == UpdateKind::activate_overlap) request.form = s.config.form;
  const auto add = [&](Session& session) {
    services::SmContextUpdate update = standard_update(s, session);
    if (extended) update.sequence = first_update(s, session).sequence;
    if (request.form == services::ActivationForm::activate_delete)
      request.delete_an_tunnel.insert(session.id);
    request.updates.append(s.step.arena, update);
  };
  add(first);
  // A call that is made again has its old token, and so must have its old sessions.
  const fsm::Token earlier = first.call.token;
  const fsm::Token token = start_session_call(s, first);
  for (Session& other : s.sessions()) {
    // One that is being released may share its ID with another.
    if (!extended || std::max(first.state, other.state) >= SessionState::releasing ||
        !is_due(other) || other.smf != first.smf || other.call.token != earlier ||
        first_update(s, other).kind != kind)
      continue;
    add(other);
    start_session_call(s, other);
    other.call.token = token;
  }
  s.step.call(first.smf, token, request);
}

Opt<services::NrLocation> location_of(const Connection* connection) {
  if (connection == nullptr) return {};
  return services::NrLocation{connection->tai, connection->nr_cell_id};
}

void send_first_update(UeStep& s, Session& session) {
  const Update& update = first_update(s, session);
  if (update.kind == UpdateKind::create) {
    s.step.call(session.smf, start_session_call(s, session),
                services::CreateSmContext{.supi = s.ue.supi,
                                          .pdu_session_id = session.id,
                                          .dnn = dnn_in(s, session.dnn),
                                          .s_nssai = session.s_nssai,
                                          .guami = s.config.guami,
                                          .n1_sm_message = s.bytes(update.payload),
                                          .emergency = session.emergency,
                                          .unauthenticated = s.ue.unauthenticated,
                                          .pei = unless_empty(Text(s.ue.imeisv)),
                                          .eps_interworking = s.ue.eps && !session.emergency,
                                          .ue_location = location_of(s.serving())});
  } else if (update.kind == UpdateKind::release) {
    s.step.call(session.smf, start_session_call(s, session),
                services::ReleaseSmContext{
                    .sm_context_ref = session.sm_context_ref,
                    .only_if_serving = session.announced && is_extended(s.config, session.smf)});
  } else {
    send_update(s, session);
  }
}

void remove_update(UeStep& s, Session& session, std::size_t index) {
  s.pool.free(s.pool.get(session.updates)[index].payload);
  s.pool.erase(session.updates, index);
}

/// The result for one session, whatever the answer was.
services::SmContextUpdated result_for(const Session& session, const fsm::Response& response) {
  if (const auto* updated = response.as<services::SmContextsUpdated>()) {
    const auto* found = std::ranges::find(updated->results, session.id,
                                          &services::SmContextUpdated::pdu_session_id);
    if (found != updated->results.end()) return *found;
  }
  const auto* problem = response.as<services::Problem>();
  if (problem == nullptr)
    return {.pdu_session_id = session.id, .problem = ProblemCause::unspecified};
  return {.pdu_session_id = session.id,
          .problem = problem->cause,
          .n1_sm_message = problem->n1_sm_message};
}

void pass_down(UeStep& s, Session& session, const services::SmContextUpdated& result) {
  Downlink downlink = {.n1_sm_message = result.n1_sm_message.value_or({})};
  if (result.n2_sm_info && (result.n2_sm_info->type == N2SmInfoType::pdu_res_mod_req ||
                            result.n2_sm_info->type == N2SmInfoType::pdu_res_rel_cmd))
    downlink.n2_sm_info = result.n2_sm_info;
  if (!downlink.n1_sm_message.empty() || downlink.n2_sm_info) s.tell(session, downlink);
}

void conclude(UeStep& s, Session& session, const fsm::Response& response) {
  const Update done = first_update(s, session);
  // The UE may have to get it back.
  if (done.kind == UpdateKind::create && session.state == SessionState::creating &&
      response.as<services::Problem>() != nullptr)
    s.pool.assign(session.transfer, s.bytes(done.payload));
  remove_update(s, session, 0);
  session.call = {};
  s.step.raise(SessionSettled{});
  if (done.kind == UpdateKind::create) {
    if (!s.tell(session, response) && session.sm_context_ref == 0) s.tell(session, Forgotten{});
    return;
  }
  const services::SmContextUpdated result = result_for(session, response);
  if (done.kind == UpdateKind::release || result.problem == ProblemCause::context_not_found) {
    s.tell(session, Forgotten{});
    return;
  }
  session.announced |= !result.problem;
  pass_down(s, session, result);
  if (is_leg(done)) s.step.raise(LegAnswered{done.sequence, result});
  if (done.kind == UpdateKind::ask_release && result.problem) s.tell(session, Drop{});
  // An answer says nothing about the user plane if a later change is already waiting.
  if (changes_plane(done) && std::ranges::none_of(s.pool.get(session.updates), changes_plane))
    s.tell(session, result);
}

/// A standard SMF cannot tell a call that is repeated or late, and does what it says. Its answer is
/// then our only news that it has undone a later one.
void notice_stray_answer(UeStep& s, const fsm::ReplyReceived& reply) {
  const auto* updated = reply.response.as<services::SmContextsUpdated>();
  if (updated == nullptr || is_extended(s.config, reply.peer) ||
      s.ue.departure != DepartureState::idle)
    return;
  for (const services::SmContextUpdated& result : updated->results) {
    Session* session = s.session(result.pdu_session_id);
    if (session == nullptr || session->state != SessionState::established ||
        session->smf != reply.peer || !result.up_cnx_state)
      continue;
    if (result.up_cnx_state != UpCnxState::activated) s.tell(*session, TunnelLost{});
    if (result.up_cnx_state != UpCnxState::deactivated) s.tell(*session, PlaneRevived{});
  }
}

}  // namespace

std::uint64_t queue_update(UeStep& s, Session& session, UpdateKind kind, Bytes payload,
                           const Opt<N2SmInfoType>& n2_type) {
  if (const std::span<Update> queue = s.pool.get(session.updates);
      queue.size() >= max_queued_updates) {
    const auto superseded = std::find_if(queue.begin() + 1, queue.end(), changes_plane);
    if (superseded != queue.end()) remove_update(s, session, superseded - queue.begin());
  }
  Update update = {.kind = kind, .n2_type = n2_type, .sequence = ++session.sequence};
  s.pool.assign(update.payload, payload);
  return s.pool.push_back(session.updates, update).sequence;
}

bool has_room(const Session& session) { return session.updates.size < max_queued_for_peers; }

void drop_updates(UeStep& s, Session& session) {
  while (!session.updates.empty()) remove_update(s, session, 0);
  session.call = {};
}

void send_updates(UeStep& s) {
  const std::span<Session> sessions = s.sessions();
  if (std::ranges::none_of(sessions, is_due)) return;
  // As a plan has them: what is to go comes before what is to come.
  for (const UpdateKind kind : {UpdateKind::deactivate, UpdateKind::activate_overlap}) {
    for (Session& session : sessions) {
      if (is_due(session) && first_update(s, session).kind == kind) send_first_update(s, session);
    }
  }
  for (Session& session : sessions) {
    if (is_due(session)) send_first_update(s, session);
  }
}

void answer_sessions(UeStep& s, const fsm::ReplyReceived& reply) {
  bool awaited = false;
  for (Session& session : s.sessions()) {
    const fsm::PeerId callee = session.call.is_policy ? s.config.policy.peer : session.smf;
    if (session.call.token != reply.token || callee != reply.peer) continue;
    awaited = true;
    if (session.call.is_policy) {
      s.tell(session, reply.response);
    } else if (!is_worth_repeating(s, session.call, reply.response)) {
      conclude(s, session, reply.response);
    }
  }
  if (!awaited) notice_stray_answer(s, reply);
}

void session_call_expired(UeStep& s, Session& session) {
  const services::Problem timeout = {.status = 504};
  if (session.call.is_policy) {
    s.tell(session, CallExpired{});
  } else if (!may_call_again(s, session.call)) {
    conclude(s, session, timeout);
  }
}

}  // namespace n1n2::amf::detail
