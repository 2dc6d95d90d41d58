// Where a UE's request for sessions meets the release of its old connection. This file gathers the
// sets and carries out the plans; <n1n2/amf/strategy.h> decides.
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ActivationState;

ActivationState begin(UeStep& s, const ActivateSessions& request);
ActivationState check_progress(UeStep& s, const SessionSettled& /*signal*/);
void release_sessions(UeStep& s, const ConnectionEnded& ended);
ActivationState release_and_go_on(UeStep& s, const ConnectionEnded& ended);
ActivationState abort(UeStep& /*s*/, const Abort& /*signal*/) { return idle; }

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle, running}, {running, idle}),
    fsm::row<check_progress>({running}, {running, idle}),
    fsm::row<release_sessions>({idle}),
    fsm::row<release_and_go_on>({running}, {running, idle}),
    fsm::row<abort>({running}, {idle}),
};

Activation& data(UeStep& s) { return *s.pool.get(s.ue.activating); }

SessionSet established(const UeStep& s) {
  return s.sessions_where(
      [](const Session& session) { return session.state == SessionState::established; });
}

/// Whether the connection is being released, and its sessions have not been dealt with yet.
bool is_old(const UeStep& s, const Connection* connection) {
  return connection != nullptr && connection->id != s.ue.serving &&
         connection->state != ConnectionState::incoming &&
         connection->state < ConnectionState::overdue;
}

void carry_out(UeStep& s, const Plan& plan) {
  const auto tell_each = [&](const SessionSet& ids, const auto& signal) {
    if (ids.empty()) return;
    for (const std::uint8_t id : ids) {
      if (Session* session = s.session(id)) s.tell(*session, signal);
    }
  };
  tell_each(plan.deactivate, Deactivate{});
  tell_each(plan.move, Activate{.overlap = true});
  tell_each(plan.activate, Activate{});
}

ActivationState begin(UeStep& s, const ActivateSessions& request) {
  // What the UE no longer has is released locally (TS 24.501 §5.6.1.4.1).
  if (request.status) {
    for (const std::uint8_t id : established(s) - *request.status) s.tell(*s.session(id), Drop{});
  }
  const SessionSet lacking = s.sessions_where([&](const Session& session) {
    const Connection* owner = s.connection(session.owner);
    return session.state == SessionState::established && session.owner != s.ue.serving &&
           (owner == nullptr || owner->state != ConnectionState::incoming);
  });
  // What an SMF has data for comes along (TS 23.502 §4.2.3.2 step 4).
  const SessionSet needed = (request.wanted.value_or({}) | awaited_sessions(s)) & lacking;
  const bool has_old =
      std::ranges::any_of(s.connections(), [&](const Connection& it) { return is_old(s, &it); });
  Plan plan = plan_request(s.config.strategy, needed, has_old);
  plan.move = plan.activate & request.overlap;
  plan.activate -= request.overlap;
  s.pool.make(s.ue.activating) = {.wanted = request.wanted,
                                  .waiting = plan.wait,
                                  .reports_status = request.status || request.reports_status};
  carry_out(s, plan);
  // The SMFs of the other sessions learn of a new AMF too (TS 23.502 §4.2.2.2.2 step 17).
  for (Session& session : s.sessions()) {
    if (session.state == SessionState::established && !session.announced && session.updates.empty())
      queue_update(s, session, UpdateKind::announce);
  }
  return check_progress(s, {});
}

ActivationState check_progress(UeStep& s, const SessionSettled& /*signal*/) {
  const bool asked = s.has_session_where([&](const Session& session) {
    return session.owner == s.ue.serving && session.plane == PlaneState::activating;
  });
  if (asked || !data(s).waiting.empty()) return running;
  s.step.raise(SessionsActivated{});
  return idle;
}

/// Returns those of `waiting` that this release sets free.
SessionSet follow_release(UeStep& s, const ConnectionEnded& ended, const SessionSet& waiting) {
  const SessionSet own = s.owned_by(ended.connection);
  const SessionSet with_plane =
      s.sessions_where([](const Session& session) { return session.owner != 0; });
  const SessionSet held_elsewhere = s.sessions_where(
      [&](const Session& session) { return is_old(s, s.connection(session.owner)); });
  // The gNB's list may be absent or wrong, so our own record counts too.
  const ReleasedSessions sessions = {.active = (ended.reported & with_plane) | own,
                                     .moved = with_plane - own,
                                     .waiting = waiting - held_elsewhere};
  const Plan plan = plan_release(s.config.strategy, sessions);
  carry_out(s, plan);
  s.step.emit(ConnectionReleased{.supi = s.party().supi,
                                 .link = ended.link,
                                 .amf_ue_ngap_id = ended.connection,
                                 .active = sessions.active,
                                 .moved = sessions.active & (sessions.moved | sessions.waiting),
                                 .deactivated = plan.deactivate});
  return sessions.waiting;
}

void release_sessions(UeStep& s, const ConnectionEnded& ended) {
  // The sessions of a UE that is leaving for another AMF are for that procedure to settle.
  if (s.ue.departure == DepartureState::idle) follow_release(s, ended, {});
}

ActivationState release_and_go_on(UeStep& s, const ConnectionEnded& ended) {
  data(s).waiting -= follow_release(s, ended, data(s).waiting);
  return check_progress(s, {});
}

}  // namespace

const fsm::Procedure session_activation =
    fsm::procedure<ActivationState>("Session activation", "TS 23.502 §4.2.3.2 step 4", rows);

SessionOutcome session_outcome(UeStep& s) {
  SessionOutcome outcome;
  if (data(s).reports_status)
    outcome.status = s.sessions_where([](const Session& /*session*/) { return true; });
  if (!data(s).wanted) return outcome;
  outcome.failed = *data(s).wanted - s.owned_by(s.ue.serving);
  nas::ReactivationErrorCauses causes;
  for (const std::uint8_t id : *outcome.failed& established(s)) {
    causes.append(s.step.arena,
                  {id, nas::MmCause::insufficient_user_plane_resources_for_the_pdu_session});
  }
  if (!causes.empty()) outcome.causes = causes;
  return outcome;
}

}  // namespace n1n2::amf::detail
