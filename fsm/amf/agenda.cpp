// What waits for a UE, and what is started once a step's procedures have run: paging, delivery,
// updates and supervision. They follow from the state alone, so no procedure has to remember them.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

constexpr std::size_t max_waiting = 16;

bool is_awaited(const Session& session) { return session.awaited; }

void remove_waiting(UeStep& s, std::size_t index) {
  reflect::release(s.pool.get(s.ue.waiting)[index], s.pool);
  s.pool.erase(s.ue.waiting, index);
}

void deliver(UeStep& s, const Waiting& waiting) {
  const Bytes nas = protect(s, s.bytes(waiting.nas));
  Session* session = s.session(waiting.session);
  // Without resources at the gNB, the N1 message goes alone (TS 23.502 §4.3.4.2 step 4).
  if (!waiting.n2_type || session == nullptr || !has_resources(s, *session)) {
    send_protected_nas(s, nas);
  } else if (waiting.n2_type == services::N2SmInfoType::pdu_res_rel_cmd) {
    s.tell(*session, FreeResources{s.bytes(waiting.transfer), nas});
  } else {
    send_session_modify(s, session->id, s.bytes(waiting.transfer), nas);
  }
  if (waiting.session == 0) s.step.emit(DeliveryEnded{s.ue.supi, waiting.reference, !nas.empty()});
}

/// Sets up the user planes that no Accept has taken along.
void activate_awaited(UeStep& s) {
  bool any_ready = false;
  for (Session& session : s.sessions()) {
    if (session.awaited && session.owner == 0) s.tell(session, Activate{});
    session.awaited &= session.owner != s.ue.serving;
    any_ready |= session.owner == s.ue.serving && session.plane == PlaneState::ready;
  }
  if (any_ready) send_with_resources(s, {});
}

void serve_connected(UeStep& s) {
  if (s.ue.paging != PagingState::idle) s.run(paging, &Ue::paging, PagingOver{.answered = true});
  if (s.ue.deregistration == DeregistrationState::wanted && !s.is_moving() &&
      s.ue.registration == RegistrationState::idle)
    s.run(deregistration, &Ue::deregistration, Reached{});
  const bool is_due = !s.ue.waiting.empty() || s.ue.changes != Changes{} ||
                      std::ranges::any_of(s.sessions(), [](const Session& session) {
                        return session.awaited || session.plane == PlaneState::ready;
                      });
  if (!is_due || !can_deliver(s)) return;
  while (!s.ue.waiting.empty()) {
    deliver(s, s.pool.get(s.ue.waiting).front());
    remove_waiting(s, 0);
  }
  if (s.ue.activation == ActivationState::idle) activate_awaited(s);
  if (s.ue.changes != Changes{} && s.ue.registration == RegistrationState::idle)
    s.run(configuration_update, &Ue::configuration, UpdateDue{});
}

void serve_idle(UeStep& s) {
  const bool wanted = !s.ue.waiting.empty() || s.ue.changes_urgent ||
                      s.ue.deregistration == DeregistrationState::wanted ||
                      s.has_session_where(is_awaited);
  const bool ours = s.ue.departure == DepartureState::idle &&
                    s.ue.hand_out != HandOutState::yielding && !s.is_leaving_for_eps();
  if (s.ue.paging != PagingState::idle) {
    if (!wanted || !ours) s.run(paging, &Ue::paging, PagingOver{});
  } else if (wanted && ours && is_released(s)) {
    // Not before, since a UE whose release is under way may not be listening yet.
    s.run(paging, &Ue::paging, Page{});
  }
}

}  // namespace

SessionSet awaited_sessions(const UeStep& s) { return s.sessions_where(is_awaited); }

bool can_deliver(const UeStep& s) {
  // A request that is under way sets up the UE's context at the gNB, and must do so first.
  const Connection* serving = s.serving();
  return serving != nullptr && serving->secure && serving->ran_context != RanContextState::none &&
         !s.is_moving() && s.ue.deregistration == DeregistrationState::idle;
}

bool deliver_later(UeStep& s, std::uint8_t session, std::uint64_t reference, Bytes nas,
                   const Opt<services::N2SmInfo>& n2) {
  const auto is_repeat = [&](const Waiting& each) {
    return session != 0 && each.session == session && !nas.empty() && s.bytes(each.nas) == nas;
  };
  if (std::ranges::any_of(s.pool.get(s.ue.waiting), is_repeat)) return true;
  if (s.ue.waiting.size >= max_waiting) return false;
  Waiting waiting = {.session = session, .reference = reference};
  s.pool.assign(waiting.nas, nas);
  if (n2 && n2->bytes.size() <= fsm::Step::max_message_octets) {
    waiting.n2_type = n2->type;
    s.pool.assign(waiting.transfer, n2->bytes);
  }
  s.pool.push_back(s.ue.waiting, waiting);
  return true;
}

void drop_waiting(UeStep& s, std::uint8_t session) {
  for (std::size_t i = s.ue.waiting.size; i-- > 0;) {
    if (s.pool.get(s.ue.waiting)[i].session == session) remove_waiting(s, i);
  }
}

void fail_waiting(UeStep& s) {
  s.ue.changes_urgent = false;
  if (s.ue.waiting.empty() && s.ue.sessions.empty()) return;
  SessionSet failed = awaited_sessions(s);
  for (; !s.ue.waiting.empty(); remove_waiting(s, 0)) {
    const Waiting& waiting = s.pool.get(s.ue.waiting).front();
    if (waiting.session == 0) s.step.emit(DeliveryEnded{s.ue.supi, waiting.reference, false});
    failed.insert(waiting.session);
  }
  for (Session& session : s.sessions()) {
    session.awaited = false;
    if (!failed.contains(session.id) || session.state != SessionState::established) continue;
    // It is made once, since the SMF has timers of its own.
    s.step.call(session.smf, 0,
                services::N1N2TransferFailed{.sm_context_ref = session.sm_context_ref,
                                             .cause = services::ProblemCause::ue_not_responding,
                                             .supi = s.ue.supi,
                                             .pdu_session_id = session.id});
  }
}

void start_what_is_due(UeStep& s) {
  if (s.ue.registered) {
    s.is_connected() ? serve_connected(s) : serve_idle(s);
    s.drain();
  }
  if (s.ue.hand_out != HandOutState::idle) {
    s.run(hand_out, &Ue::hand_out, Settled{});
    s.drain();
  }
  if (!s.ue.registered) {
    if (s.ue.paging != PagingState::idle) s.run(paging, &Ue::paging, PagingOver{});
    fail_waiting(s);
  }
  const bool is_idle = s.ue.registered && !s.is_connected();
  const bool is_supervised = s.ue.reachability != ReachabilityState::stopped;
  if (is_idle && !is_supervised) s.run(reachability, &Ue::reachability, WentIdle{});
  if (!is_idle && is_supervised) s.run(reachability, &Ue::reachability, LeftIdle{});
}

}  // namespace n1n2::amf::detail
