// Service calls out: their tokens, their retries, and the order of those about one session.
//
// Calls may overtake each other, and an SMF does what it is told last. So each session has a queue,
// of which only the first is in flight. That is why the strategies need nothing special of an SMF.
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using services::ProblemCause;
using services::UpCnxState;

/// From here on, a change of the user plane replaces an older one that has not been sent.
constexpr std::size_t max_queued_updates = 8;

// A token is the UE, then a session or 0, and then a count. None of it depends on other UEs or
// sessions, so two orders of delivery give the same tokens.
fsm::Token token_for(const Ue& ue, std::uint8_t session, std::uint64_t count) {
  return fsm::Token{ue.id} << 32 | fsm::Token{session} << 28 | (count & 0xfffffff);
}
UeId ue_of(fsm::Token token) { return static_cast<UeId>(token >> 32); }

bool changes_plane(const Update& update) {
  return update.kind >= UpdateKind::activate && update.kind <= UpdateKind::report_failure;
}

const Update& first_update(const UeStep& s, const Session& session) {
  return s.pool.get(session.updates).front();
}

bool is_due(const Session& session) {
  return !session.updates.empty() && !session.call.guard.running;
}

services::SmContextUpdate standard_update(const UeStep& s, const Session& session) {
  const Update& update = first_update(s, session);
  const Bytes payload = s.bytes(update.payload);
  services::SmContextUpdate out = {.sm_context_ref = session.sm_context_ref,
                                   .pdu_session_id = session.id};
  if (!session.announced) out.guami = s.config.guami;
  switch (update.kind) {
    case UpdateKind::activate:
    case UpdateKind::activate_overlap: out.up_cnx_state = UpCnxState::activating; break;
    case UpdateKind::deactivate: out.up_cnx_state = UpCnxState::deactivated; break;
    case UpdateKind::report_setup:
      out.n2_sm_info = services::N2SmInfo{services::N2SmInfoType::pdu_res_setup_rsp, payload};
      break;
    case UpdateKind::report_failure:
      out.n2_sm_info = services::N2SmInfo{services::N2SmInfoType::pdu_res_setup_fail, payload};
      break;
    case UpdateKind::forward: out.n1_sm_message = payload; break;
    default: break;
  }
  return out;
}

fsm::Token start_session_call(UeStep& s, Session& session) {
  session.call.token = token_for(
      s.ue, session.id,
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
    if (!extended || !is_due(other) || other.smf != first.smf || other.call.token != earlier ||
        first_update(s, other).kind != kind)
      continue;
    add(other);
    start_session_call(s, other);
    other.call.token = token;
  }
  s.step.call(first.smf, token, request);
}

void send_first_update(UeStep& s, Session& session) {
  const Update& update = first_update(s, session);
  if (update.kind == UpdateKind::create) {
    s.step.call(
        session.smf, start_session_call(s, session),
        services::CreateSmContext{.supi = s.ue.supi,
                                  .pdu_session_id = session.id,
                                  .dnn = Dnn::from_labels(s.bytes(session.dnn)).value_or({}),
                                  .s_nssai = session.s_nssai,
                                  .guami = s.config.guami,
                                  .n1_sm_message = s.bytes(update.payload)});
  } else if (update.kind == UpdateKind::release) {
    s.step.call(session.smf, start_session_call(s, session),
                services::ReleaseSmContext{.sm_context_ref = session.sm_context_ref});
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
  return {.pdu_session_id = session.id,
          .problem = problem != nullptr ? problem->cause : ProblemCause::unspecified};
}

void conclude(UeStep& s, Session& session, const fsm::Response& response) {
  const Update done = first_update(s, session);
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
  if (result.n1_sm_message) s.tell(session, Downlink{*result.n1_sm_message});
  // An answer says nothing about the user plane if a later change is already waiting.
  if (changes_plane(done) && std::ranges::none_of(s.pool.get(session.updates), changes_plane))
    s.tell(session, result);
}

/// A server's fault may pass, so it counts as an expiry of the call's timer. False if the answer
/// is another, or the attempts are used up.
bool is_worth_repeating(const UeStep& s, Call& call, const fsm::Response& response) {
  const auto* problem = response.as<services::Problem>();
  if (problem == nullptr || problem->status < 500 || problem->n1_sm_message) return false;
  call.guard.fire(call.guard.deadline);
  return may_call_again(s, call);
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
    if (session == nullptr || session->smf != reply.peer || !result.up_cnx_state) continue;
    if (result.up_cnx_state != UpCnxState::activated) s.tell(*session, TunnelLost{});
    if (result.up_cnx_state != UpCnxState::deactivated) s.tell(*session, PlaneRevived{});
  }
}

void answer_sessions(UeStep& s, const fsm::ReplyReceived& reply) {
  bool awaited = false;
  for (Session& session : s.sessions()) {
    if (session.call.token != reply.token || session.smf != reply.peer) continue;
    awaited = true;
    if (!is_worth_repeating(s, session.call, reply.response)) conclude(s, session, reply.response);
  }
  if (!awaited) notice_stray_answer(s, reply);
}

void answer_ue(UeStep& s, const fsm::Response& response) {
  const Call awaited = *s.pool.get(s.ue.call);
  if (is_worth_repeating(s, *s.pool.get(s.ue.call), response)) {
    s.offer(fsm::trigger(CallExpired{}));
    return;
  }
  end_call(s);
  // An answer of the wrong type is as good as none.
  if (!s.offer(response)) s.pool.make(s.ue.call) = awaited;
}

void answer_arrival(UeStep& s, const fsm::Response& response) {
  const CallExpired expired;
  const bool again = is_worth_repeating(s, s.pool.get(s.ue.arriving)->call, response);
  fsm::dispatch(arrival, s.ue.arrival, s, again ? fsm::trigger(expired) : AnyValue(response));
}

}  // namespace

bool is_extended(const Config& config, fsm::PeerId smf) {
  return std::ranges::any_of(
      config.smfs, [&](const SmfRoute& route) { return route.peer == smf && route.extended; });
}

fsm::Token start_call(UeStep& s, Call& call) {
  if (call.token == 0) call.token = token_for(s.ue, 0, ++s.ue.serial);
  call.guard.restart(s.step.now, s.config.call_guard);
  return call.token;
}

fsm::Token start_call(UeStep& s) { return start_call(s, s.pool.make(s.ue.call)); }

void end_call(UeStep& s) { s.pool.free(s.ue.call); }

bool may_call_again(const UeStep& s, const Call& call) {
  return call.guard.expiries < s.config.call_attempts;
}

void receive_reply(fsm::Step& step, Node& amf, const fsm::ReplyReceived& reply) {
  Ue* ue = amf.ues.find(ue_of(reply.token));
  if (ue == nullptr || !reply.response) return;
  UeStep s(step, amf, *ue);
  if (ue->call && s.pool.get(ue->call)->token == reply.token) {
    answer_ue(s, reply.response);
  } else if (ue->arriving && s.pool.get(ue->arriving)->call.token == reply.token) {
    answer_arrival(s, reply.response);
  } else {
    answer_sessions(s, reply);
  }
  s.finish();
}

void queue_update(UeStep& s, Session& session, UpdateKind kind, Bytes payload) {
  if (const std::span<Update> queue = s.pool.get(session.updates);
      queue.size() >= max_queued_updates) {
    const auto superseded = std::find_if(queue.begin() + 1, queue.end(), changes_plane);
    if (superseded != queue.end()) remove_update(s, session, superseded - queue.begin());
  }
  Update update = {.kind = kind, .sequence = ++session.sequence};
  s.pool.assign(update.payload, payload);
  s.pool.push_back(session.updates, update);
}

void drop_updates(UeStep& s, Session& session) {
  while (!session.updates.empty()) remove_update(s, session, 0);
  session.call = {};
}

void send_updates(UeStep& s) {
  // As a plan has them: what is to go comes before what is to come.
  for (const UpdateKind kind : {UpdateKind::deactivate, UpdateKind::activate_overlap}) {
    for (Session& session : s.sessions()) {
      if (is_due(session) && first_update(s, session).kind == kind) send_first_update(s, session);
    }
  }
  for (Session& session : s.sessions()) {
    if (is_due(session)) send_first_update(s, session);
  }
}

void session_call_expired(UeStep& s, Session& session) {
  const services::Problem timeout = {.status = 504};
  if (!may_call_again(s, session.call)) conclude(s, session, timeout);
}

}  // namespace n1n2::amf::detail
