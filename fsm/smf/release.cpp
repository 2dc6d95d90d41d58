// The release of a session: first at the UPF, then at the UE and the gNB if they take part, and
// last at the AMF. Once this has begun, the session's other procedures get no trigger.
#include <algorithm>
#include <span>

#include "eps.h"
#include "extension.h"
#include "n1.h"
#include "n2.h"
#include "n4.h"
#include "store.h"

namespace n1n2::smf::detail {
namespace {

using State = ReleaseState;
using enum ReleaseState;

State begin(SessionStep& scope, const ReleaseWanted& asked);
State cut_short(SessionStep& scope, const ReleaseWanted& wanted);
void add_caller(SessionStep& scope, const ReleaseRequested& request);
void note_late_session(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);
void take_turn(SessionStep& scope, const TimerExpired& signal);
State leave_user_plane(SessionStep& scope, const UserPlaneFree& signal);
State on_deleted(SessionStep& scope, const pfcp::SessionDeletionResponse& response);
State abandon_upf(SessionStep& scope, const UpfSilent& signal);
void command_again(SessionStep& scope, const CallOverdue& signal);
void on_sent(SessionStep& scope, const services::NoContent& reply);
void on_paged(SessionStep& scope, const services::AttemptingToReachUe& reply);
State on_completed(SessionStep& scope, const ReleaseCompleted& signal);
State on_status(SessionStep& scope, const UeGaveUp& signal);
State on_resources_gone(SessionStep& scope, const ResourcesGone& signal);
State on_t3592(SessionStep& scope, const TimerExpired& signal);
State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& notice);
State skip_ue(SessionStep& scope, const CallFailed& signal);
void reject_again(SessionStep& scope, const CallOverdue& signal);
void notify_again(SessionStep& scope, const CallOverdue& signal);
State on_told(SessionStep& scope, const services::NoContent& reply);
State abandon_call(SessionStep& scope, const CallFailed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {awaiting_user_plane}),
    fsm::row<cut_short>({awaiting_user_plane, deleting, commanding},
                        {awaiting_user_plane, deleting, commanding, notifying_amf, released}),
    fsm::row<add_caller>({awaiting_user_plane, deleting}),
    fsm::row<note_late_session>({awaiting_user_plane}),
    fsm::row<take_turn>({awaiting_user_plane}),
    fsm::row<leave_user_plane>({awaiting_user_plane},
                               {deleting, commanding, delivering_reject, notifying_amf, released}),
    fsm::row<on_deleted>({deleting}, {awaiting_user_plane}),
    fsm::row<abandon_upf>({deleting}, {awaiting_user_plane}),
    fsm::row<command_again>({commanding}),
    fsm::row<on_sent>({commanding}),
    fsm::row<on_paged>({commanding}),
    fsm::row<on_completed>({commanding}, {commanding, notifying_amf}),
    fsm::row<on_status>({commanding}, {commanding, notifying_amf}),
    fsm::row<on_resources_gone>({awaiting_user_plane, deleting, commanding},
                                {awaiting_user_plane, deleting, commanding, notifying_amf}),
    fsm::row<on_t3592>({commanding}, {commanding, notifying_amf}),
    fsm::row<lose_ue>({commanding}, {notifying_amf}),
    fsm::row<skip_ue>({commanding}, {notifying_amf}),
    fsm::row<reject_again>({delivering_reject}),
    fsm::row<notify_again>({notifying_amf}),
    fsm::row<on_told>({delivering_reject, notifying_amf}, {notifying_amf, released}),
    fsm::row<abandon_call>({delivering_reject, notifying_amf}, {notifying_amf, released}),
};

/// From now on the UE's next session may have the ID, and no update reaches this one.
void give_up_id(SessionStep& scope) {
  scope.release().command.reset();
  if (!scope.session.five_gs) return;
  scope.core.by_pdu_session.erase(key_of(scope.session.supi, scope.five_gs().pdu_session_id));
}

State begin(SessionStep& scope, const ReleaseWanted& asked) {
  Session& session = scope.session;
  if (is_being_imported(scope)) fail_import(scope);
  const ReleaseWanted wanted = session.eps ? release_bearers(scope, asked) : asked;
  Pool& pool = scope.core.pool;
  // An update that has failed at the UPF leaves the gNB's resources where they were.
  const bool has_resources =
      session.user_plane && (scope.plane().state != UpCnxState::deactivated ||
                             wanted.reason == ReleaseReason::upf_failed);
  pool.make(session.releasing) = {.reason = wanted.reason,
                                  .reject_cause = wanted.reject_cause,
                                  .notify_amf = wanted.notify_amf,
                                  .command = wanted.command,
                                  .awaits_ue = wanted.command.has_value(),
                                  .awaits_gnb = wanted.command && has_resources};
  session.establishment = EstablishmentState::idle;
  session.notification = NotificationState::idle;
  session.call = {};
  session.wait.stop();
  tell_features(&Extension::on_release, scope);
  if (!wanted.command) give_up_id(scope);
  if (!session.five_gs) return awaiting_user_plane;
  FiveGsPart& five_gs = scope.five_gs();
  abandon_modification(scope);
  five_gs.update = UpdateState::ready;
  five_gs.handover = HandoverState::none;
  five_gs.activation_guard.stop();
  reflect::release(five_gs.moving, pool);
  reflect::release(five_gs.opening, pool);
  pool.free(five_gs.outcome);
  return awaiting_user_plane;
}

State tell_amf(SessionStep& scope);

State end_command(SessionStep& scope) {
  give_up_id(scope);
  scope.session.call = {};
  scope.session.wait.stop();
  return tell_amf(scope);
}

// The UE or the AMF has let the session go, so a command could only hit its successor.
State cut_short(SessionStep& scope, const ReleaseWanted& wanted) {
  const State state = scope.session.release;
  if (wanted.command || !scope.release().command) return state;
  if (wanted.reason == ReleaseReason::requested) scope.release().notify_amf = false;
  if (state == commanding) return end_command(scope);
  give_up_id(scope);
  return state;
}

// A caller for which there is no room learns the outcome when it asks again.
void add_caller(SessionStep& scope, const ReleaseRequested& request) {
  auto& callers = scope.release().callers;
  if (std::ranges::find(callers, request.caller) == callers.end()) {
    (void)callers.push_back(request.caller);
  }
}

// Only this response has the SEID by which the UPF's session can be deleted.
void note_late_session(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  note_establishment(scope, response);
}

void take_turn(SessionStep& scope, const TimerExpired& /*signal*/) { scope.session.wait.stop(); }

void free_addresses(SessionStep& scope) {
  Core& core = scope.core;
  if (core.config.commits) commit_end(scope);
  for (const UeAddress& address : core.pool.get(scope.session.addresses)) {
    core.addresses.give_back(address);
  }
  core.pool.free(scope.session.addresses);
}

/// Does the next thing that is owed to the UE or the AMF. The Reject comes first, since an AMF that
/// knows the session to be gone may no longer pass it on.
State tell_amf(SessionStep& scope) {
  const Release& release = scope.release();
  if (release.command) {
    scope.session.wait.start(scope.step.now, scope.core.config.t3592);
    open_call(scope, scope.session.call);
    command_again(scope, {});
    return commanding;
  }
  if (release.reject_cause) {
    open_call(scope, scope.session.call);
    reject_again(scope, {});
    return delivering_reject;
  }
  // Not after the AMF has answered, since the UE's next session may come first.
  free_addresses(scope);
  if (release.notify_amf) {
    open_call(scope, scope.session.call);
    notify_again(scope, {});
    return notifying_amf;
  }
  if (scope.session.eps) end_connection(scope);
  if (!scope.session.five_gs) return released;
  scope.report(SessionReleased{.reason = release.reason,
                               .confirmed_by_ue = release.confirmed_by_ue,
                               .host_data = scope.bytes(scope.session.host_data)});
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
    scope.core.pool.erase(
        plane.sessions,
        static_cast<std::size_t>(std::ranges::find(users, session.id) - users.begin()));
    if (plane.sessions.empty()) scope.core.user_planes.erase(*session.user_plane);
    session.user_plane.reset();
  }
  for (const Caller& caller : scope.release().callers) {
    scope.step.reply(caller.peer, caller.token, services::NoContent{});
  }
  scope.release().callers.clear();
  return tell_amf(scope);
}

// Whatever the cause is, there is nothing more that we could ask.
State on_deleted(SessionStep& scope, const pfcp::SessionDeletionResponse& /*response*/) {
  return abandon_upf(scope, {});
}

State abandon_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  for (Leg& leg : scope.core.pool.get(scope.plane().legs)) {
    if (!leg.up_seid) continue;
    leg.up_seid.reset();
    break;
  }
  return awaiting_user_plane;
}

// TS 23.502 §4.3.4.2 step 3b, which also stands for 3a and 3d.
// Without resources at a gNB, the command goes alone.
void command_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const Release& release = scope.release();
  const Bytes message = encode_release_command(scope, *release.command);
  services::N1N2MessageTransfer transfer =
      transfer_of(scope, message, N2SmInfoType::pdu_res_rel_cmd,
                  release.awaits_gnb ? encode_resource_release(scope) : Bytes());
  transfer.skip_if_idle = release.command->skip_if_idle;
  send_call(scope, scope.session.call, scope.five_gs().serving_amf, transfer);
}

void on_sent(SessionStep& /*scope*/, const services::NoContent& /*reply*/) {}

// The AMF may also be waiting for a handover to end, so the gNB is still awaited.
void on_paged(SessionStep& /*scope*/, const services::AttemptingToReachUe& /*reply*/) {}

/// The UE and the gNB answer in either order (steps 6 to 10).
State check_answers(SessionStep& scope) {
  const Release& release = scope.release();
  if (!release.awaits_ue) scope.session.call = {};
  return release.awaits_ue || release.awaits_gnb ? commanding : end_command(scope);
}

State on_completed(SessionStep& scope, const ReleaseCompleted& /*signal*/) {
  scope.release().confirmed_by_ue = true;
  return on_status(scope, {});
}

State on_status(SessionStep& scope, const UeGaveUp& /*signal*/) {
  scope.release().awaits_ue = false;
  return check_answers(scope);
}

State on_resources_gone(SessionStep& scope, const ResourcesGone& /*signal*/) {
  scope.release().awaits_gnb = false;
  return scope.session.release == commanding ? check_answers(scope) : scope.session.release;
}

// TS 24.501 §6.3.3.5 a.
State on_t3592(SessionStep& scope, const TimerExpired& /*signal*/) {
  fsm::Timer& t3592 = scope.session.wait;
  if (!scope.release().awaits_ue || t3592.expiries > max_nas_retransmissions)
    return end_command(scope);
  t3592.restart(scope.step.now, scope.core.config.t3592);
  open_call(scope, scope.session.call);
  command_again(scope, {});
  return commanding;
}

State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& /*notice*/) {
  return end_command(scope);
}

// The AMF has not passed the command on. The UE learns of the release when it next connects.
State skip_ue(SessionStep& scope, const CallFailed& /*signal*/) { return end_command(scope); }

void reject_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const FiveGsPart& five_gs = scope.five_gs();
  const Reply reject = {ReplyKind::establishment_reject,
                        five_gs.pdu_session_id,
                        five_gs.origin.pti,
                        {.cause = *scope.release().reject_cause}};
  send_call(scope, scope.session.call, five_gs.serving_amf,
            transfer_of(scope, encode_reply(scope.step, scope.session.supi, reject)));
}

// TS 29.502 §5.2.2.5.
void notify_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  send_call(scope, scope.session.call, scope.five_gs().serving_amf,
            services::SmContextReleased{.supi = scope.session.supi,
                                        .pdu_session_id = scope.five_gs().pdu_session_id,
                                        .sm_context_ref = scope.session.id});
}

State on_told(SessionStep& scope, const services::NoContent& /*reply*/) {
  return abandon_call(scope, {});
}

State abandon_call(SessionStep& scope, const CallFailed& /*signal*/) {
  Release& release = scope.release();
  if (release.reject_cause) {
    release.reject_cause.reset();
  } else {
    release.notify_amf = false;
  }
  return tell_amf(scope);
}

/// Whether another AMF serves the session, or will when its update has had its turn.
bool is_anothers(const SessionStep& scope, fsm::PeerId amf) {
  fsm::PeerId serving = scope.five_gs().serving_amf;
  for (const QueuedUpdate& update : scope.core.pool.get(scope.five_gs().updates)) {
    if (update.names_amf) serving = update.amf;
  }
  return serving != amf;
}

/// No user plane is set up or moved any more (TS 24.501 §6.3.3.5 d).
Answer answer_in_release(const SessionStep& scope, const QueuedUpdate& update) {
  using enum N2SmInfoType;
  Answer answer = {.state = UpCnxState::deactivated};
  if (update.up_cnx_state == UpCnxState::activating || update.ho_state ||
      update.n2_type == path_switch_req || update.n2_type == handover_required) {
    answer.problem = ProblemCause::unspecified;
  }
  if (update.n2_type == path_switch_req) answer.transfer = path_switch_req_fail;
  if (update.n2_type == handover_required || update.n2_type == handover_req_ack) {
    answer.transfer = handover_prep_fail;
  }
  if (update.n2_type == pdu_res_setup_rsp) scope.release().awaits_gnb = true;
  if (update.n2_type == pdu_res_rel_rsp || update.n2_type == pdu_res_nty_rel ||
      update.n2_type == pdu_res_setup_fail || update.n2_type == path_switch_req ||
      update.n2_type == path_switch_setup_fail || (update.up_cnx_state && !update.n2_type)) {
    tell(scope, Part::release, ResourcesGone{});
  }
  return answer;
}

}  // namespace

constexpr fsm::Procedure release_procedure =
    fsm::procedure<State>("PDU session release", "TS 23.502 §4.3.4.2", rows);

void on_release_call(fsm::Step& step, Core& core, const Caller& caller,
                     const services::ReleaseSmContext& request) {
  Session* session = core.sessions.find(request.sm_context_ref);
  if (session == nullptr || !session->five_gs ||
      !(session->user_plane || session->release == ReleaseState::commanding)) {
    return step.reply(caller.peer, caller.token,
                      services::Problem{.status = 404, .cause = ProblemCause::context_not_found});
  }
  const SessionStep scope = {step, core, *session};
  if (request.only_if_serving && !core.config.standard_only && is_anothers(scope, caller.peer)) {
    return step.reply(caller.peer, caller.token,
                      services::Problem{.status = 403, .cause = ProblemCause::not_serving_amf});
  }
  // The AMF gives up a handover from EPS, where the UE still has its connection.
  if (scope.is_in_eps() && !session->releasing) {
    remove_five_gs(scope);
    return step.reply(caller.peer, caller.token, services::NoContent{});
  }
  tell(scope, Part::release, ReleaseWanted{.reason = ReleaseReason::requested});
  if (!tell(scope, Part::release, ReleaseRequested{.caller = caller})) {
    step.reply(caller.peer, caller.token, services::NoContent{});
  }
}

void take_update_in_release(const SessionStep& scope) {
  const Config& config = scope.core.config;
  FiveGsPart& five_gs = scope.five_gs();
  const QueuedUpdate update = scope.core.pool.get(five_gs.updates).front();
  if (!scope.release().command) {
    return answer_first_update(scope, {.problem = ProblemCause::context_not_found});
  }
  const Decision decision = decide({.serving_amf = five_gs.serving_amf},
                                   {.amf = update.amf, .names_amf = update.names_amf},
                                   {.guard = config.guard, .standard_only = config.standard_only});
  if (decision.problem) return answer_first_update(scope, {.problem = decision.problem});
  five_gs.serving_amf = decision.serving_amf;
  Answer answer = answer_in_release(scope, update);
  if (!update.n1_sm_message.empty()) {
    answer.reply = take_uplink(
        scope, read_uplink(scope.step, scope.session.supi, scope.bytes(update.n1_sm_message)));
  }
  answer_first_update(scope, answer);
  redirect_calls(scope);
}

}  // namespace n1n2::smf::detail
