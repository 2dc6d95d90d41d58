// Local release of a session: the UE is not told, unless it still waits for a Reject. Once this has
// begun, the session's other procedures get no trigger.
#include <algorithm>

#include "core.h"
#include "n1.h"
#include "n4.h"

namespace n1n2::smf::detail {
namespace {

using State = ReleaseState;
using enum ReleaseState;

State begin(SessionStep& scope, const ReleaseWanted& wanted);
void add_caller(SessionStep& scope, const ReleaseRequested& request);
void note_late_session(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);
State leave_user_plane(SessionStep& scope, const UserPlaneFree& signal);
State on_deleted(SessionStep& scope, const pfcp::SessionDeletionResponse& response);
State abandon_upf(SessionStep& scope, const UpfSilent& signal);
void reject_again(SessionStep& scope, const CallOverdue& signal);
void notify_again(SessionStep& scope, const CallOverdue& signal);
State on_told(SessionStep& scope, const services::NoContent& reply);
State abandon_call(SessionStep& scope, const CallFailed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {awaiting_user_plane}),
    fsm::row<add_caller>({awaiting_user_plane, deleting}),
    fsm::row<note_late_session>({awaiting_user_plane}),
    fsm::row<leave_user_plane>({awaiting_user_plane},
                               {deleting, delivering_reject, notifying_amf, released}),
    fsm::row<on_deleted>({deleting}, {awaiting_user_plane}),
    fsm::row<abandon_upf>({deleting}, {awaiting_user_plane}),
    fsm::row<reject_again>({delivering_reject}),
    fsm::row<notify_again>({notifying_amf}),
    fsm::row<on_told>({delivering_reject, notifying_amf}, {notifying_amf, released}),
    fsm::row<abandon_call>({delivering_reject, notifying_amf}, {notifying_amf, released}),
};

Release& release_of(const SessionStep& scope) {
  return *scope.core.pool.get(scope.session.releasing);
}

State begin(SessionStep& scope, const ReleaseWanted& wanted) {
  Session& session = scope.session;
  scope.core.pool.make(session.releasing) = {.reason = wanted.reason,
                                             .reject_cause = wanted.reject_cause,
                                             .notify_amf = wanted.notify_amf};
  session.establishment = EstablishmentState::idle;
  session.notification = NotificationState::idle;
  session.call = {};
  if (session.five_gs) {
    FiveGsPart& five_gs = scope.five_gs();
    scope.core.by_pdu_session.erase({session.supi, five_gs.pdu_session_id});
    five_gs.update = UpdateState::ready;
    while (!five_gs.updates.empty()) {
      answer_first_update(scope, {.problem = ProblemCause::context_not_found});
    }
  }
  return awaiting_user_plane;
}

// A caller for which there is no room learns the outcome when it asks again.
void add_caller(SessionStep& scope, const ReleaseRequested& request) {
  auto& callers = release_of(scope).callers;
  if (std::ranges::find(callers, request.caller) == callers.end()) {
    (void)callers.push_back(request.caller);
  }
}

// Only this response has the SEID by which the UPF's session can be deleted.
void note_late_session(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  note_establishment(scope, response);
}

/// Does the next thing that is owed to the AMF. The Reject comes first, since an AMF that knows the
/// session to be gone may no longer pass it on.
State tell_amf(SessionStep& scope) {
  const Release& release = release_of(scope);
  if (release.reject_cause) {
    open_call(scope);
    reject_again(scope, {});
    return delivering_reject;
  }
  if (release.notify_amf) {
    open_call(scope);
    notify_again(scope, {});
    return notifying_amf;
  }
  scope.step.emit(SessionReleased{
      .supi = scope.session.supi,
      .pdu_session_id = scope.session.five_gs ? scope.five_gs().pdu_session_id : std::uint8_t{0},
      .reason = release.reason});
  return released;
}

/// False when no UPF has anything left.
bool delete_next_leg(SessionStep& scope) {
  for (const Leg& leg : scope.core.pool.get(scope.plane().legs)) {
    if (!leg.up_seid) continue;
    request_deletion(scope, leg);
    return true;
  }
  return false;
}

// TS 23.502 §4.3.4.2 step 2.
State leave_user_plane(SessionStep& scope, const UserPlaneFree& /*signal*/) {
  Session& session = scope.session;
  if (session.user_plane) {
    UserPlane& plane = scope.plane();
    if (plane.sessions.size == 1 && delete_next_leg(scope)) return deleting;
    const std::span<SmContextRef> users = scope.core.pool.get(plane.sessions);
    scope.core.pool.erase(plane.sessions, std::ranges::find(users, session.id) - users.begin());
    if (plane.sessions.empty()) scope.core.user_planes.erase(*session.user_plane);
    session.user_plane.reset();
  }
  for (const Caller& caller : release_of(scope).callers) {
    scope.step.reply(caller.peer, caller.token, services::NoContent{});
  }
  release_of(scope).callers.clear();
  return tell_amf(scope);
}

// Whatever the cause is, there is nothing more that we could ask.
State on_deleted(SessionStep& scope, const pfcp::SessionDeletionResponse& /*response*/) {
  return abandon_upf(scope, {});
}

State abandon_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  const auto has_session = [](const Leg& leg) { return leg.up_seid.has_value(); };
  std::ranges::find_if(scope.core.pool.get(scope.plane().legs), has_session)->up_seid.reset();
  return awaiting_user_plane;
}

void reject_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const Session& session = scope.session;
  const FiveGsPart& five_gs = scope.five_gs();
  send_call(scope, five_gs.serving_amf,
            services::N1N2MessageTransfer{
                .supi = session.supi,
                .pdu_session_id = five_gs.pdu_session_id,
                .sm_context_ref = session.id,
                .n1_sm_message = encode_reject(scope.step, session.supi, five_gs.pdu_session_id,
                                               five_gs.origin.pti,
                                               nas5gs::SmCause{*release_of(scope).reject_cause})});
}

// TS 29.502 §5.2.2.5.
void notify_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  send_call(scope, scope.five_gs().serving_amf,
            services::SmContextReleased{.supi = scope.session.supi,
                                        .pdu_session_id = scope.five_gs().pdu_session_id,
                                        .sm_context_ref = scope.session.id});
}

State on_told(SessionStep& scope, const services::NoContent& /*reply*/) {
  return abandon_call(scope, {});
}

State abandon_call(SessionStep& scope, const CallFailed& /*signal*/) {
  Release& release = release_of(scope);
  if (release.reject_cause) {
    release.reject_cause.reset();
  } else {
    release.notify_amf = false;
  }
  return tell_amf(scope);
}

}  // namespace

constexpr fsm::Procedure release_procedure =
    fsm::procedure<State>("Local PDU session release", "TS 29.502 §5.2.2.4", rows);

void on_release_call(fsm::Step& step, Core& core, const Caller& caller,
                     const services::ReleaseSmContext& request) {
  Session* session = core.sessions.find(request.sm_context_ref);
  if (session == nullptr || !session->user_plane) {
    return step.reply(caller.peer, caller.token,
                      services::Problem{.status = 404, .cause = ProblemCause::context_not_found});
  }
  const SessionStep scope = {step, core, *session};
  deliver(scope, fsm::trigger(ReleaseWanted{.reason = ReleaseReason::requested}));
  deliver(scope, fsm::trigger(ReleaseRequested{.caller = caller}));
}

}  // namespace n1n2::smf::detail
