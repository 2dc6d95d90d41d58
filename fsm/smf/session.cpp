// How triggers and timers reach a session's procedures, and what follows each of them.
#include <algorithm>
#include <span>

#include "eps.h"
#include "extension.h"

namespace n1n2::smf::detail {
namespace {

void erase(const SessionStep& scope) {
  tell_features(&Extension::on_erase, scope);
  if (scope.session.eps) scope.core.by_teid.erase(scope.eps().teid);
  scope.core.sessions.erase(scope.session.id);
}

/// Starts the next thing that a live session has to do, now that its user plane is free.
void go_on(const SessionStep& scope) {
  const FiveGsPart& five_gs = scope.five_gs();
  const UserPlane& plane = scope.plane();
  if (five_gs.modification == ModificationState::waiting && is_settled(scope) &&
      !scope.modification().timer.running) {
    tell(scope, Part::modification, UserPlaneSettled{});
  } else if (!five_gs.updates.empty()) {
    tell(scope, Part::update, UpdateDue{});
  } else if (!is_settled(scope)) {
    return;
  } else if (plane.state == UpCnxState::deactivated && plane.data_waiting) {
    tell(scope, Part::notification, DownlinkDataWaiting{});
  } else if (plane.state == UpCnxState::deactivated && plane.data_reported) {
    tell(scope, Part::notification, DownlinkDataStranded{});
  } else if (five_gs.lost_flows != 0 || five_gs.ue_doubt.due || five_gs.gnb_doubt.due) {
    tell(scope, Part::modification, SynchronisationDue{});
  }
}

/// Starts whatever was waiting for the session or its user plane to be free.
void resume(SessionStep scope) {
  const Session& session = scope.session;
  if (session.release != ReleaseState::idle && session.five_gs &&
      !scope.five_gs().updates.empty()) {
    take_update_in_release(scope);
    return scope.step.raise(SessionTouched{.session = session.id});
  }
  if (session.release == ReleaseState::released) return erase(scope);
  schedule(scope.core, session);
  if (session.user_plane && scope.plane().requester) return;
  if (session.release == ReleaseState::awaiting_user_plane) {
    if (!session.wait.running) tell(scope, Part::release, UserPlaneFree{});
  } else if (is_live(session) && !(session.eps && go_on_in_eps(scope)) && session.five_gs) {
    if (!ask_features(&Extension::take_turn, scope)) go_on(scope);
  }
}

/// Fires one of the timers that are due.
void fire_timer(const SessionStep& scope) {
  Session& session = scope.session;
  const fsm::Time now = scope.step.now;
  const auto expire = [&](Part part) { tell(scope, part, TimerExpired{}); };
  if (fire_call_timer(scope)) return;
  if (session.wait.fire(now)) {
    return expire(session.release != ReleaseState::idle ? Part::release : Part::notification);
  }
  if (!session.five_gs) return;
  FiveGsPart& five_gs = scope.five_gs();
  if (five_gs.modifying && scope.modification().timer.fire(now)) return expire(Part::modification);
  if (five_gs.moving && scope.handover().guard.fire(now)) return expire(Part::handover);
  if (!five_gs.activation_guard.fire(now)) return;
  if (!scope.plane().requester) return expire(Part::update);
  // The request that is open may be the one that ends the activation.
  five_gs.activation_guard.start(now, scope.core.config.pfcp.timeout);
}

bool dispatch_to(SessionStep& scope, Part part, AnyValue trigger) {
  Session& session = scope.session;
  if (part == Part::release)
    return fsm::dispatch(release_procedure, session.release, scope, trigger);
  if (session.release != ReleaseState::idle) return false;
  if (part == Part::establishment) {
    return fsm::dispatch(establishment_procedure, session.establishment, scope, trigger);
  }
  if (part == Part::notification) {
    return fsm::dispatch(notification_procedure, session.notification, scope, trigger);
  }
  if (part > Part::release) return session.eps && dispatch_to_eps(scope, part, trigger);
  if (!session.five_gs) return false;
  FiveGsPart& five_gs = scope.five_gs();
  if (part == Part::update) return fsm::dispatch(update_procedure, five_gs.update, scope, trigger);
  return part == Part::handover
             ? fsm::dispatch(handover_procedure, five_gs.handover, scope, trigger)
             : fsm::dispatch(modification_procedure, five_gs.modification, scope, trigger);
}

}  // namespace

bool deliver(SessionStep scope, Part part, AnyValue trigger) {
  const bool taken = dispatch_to(scope, part, trigger);
  if (taken) scope.step.raise(SessionTouched{.session = scope.session.id});
  return taken;
}

void run_signals(fsm::Step& step, Core& core) {
  while (const AnyValue signal = step.next_signal()) {
    if (const auto* touched = signal.as<SessionTouched>()) {
      if (Session* session = core.sessions.find(touched->session)) resume({step, core, *session});
    } else if (const auto* wanted = signal.as<ReleaseWanted>()) {
      Session* session = core.sessions.find(wanted->session);
      if (session != nullptr) deliver({step, core, *session}, Part::release, signal);
    }
  }
}

void fire_session_timers(fsm::Step& step, Core& core) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    Session* session = core.sessions.due(step.now);
    if (session == nullptr) return;
    fire_timer({step, core, *session});
    schedule(core, *session);
    run_signals(step, core);
  }
}

void schedule(Core& core, const Session& session) {
  Opt<fsm::Time> deadline;
  fsm::consider(deadline, session.call.timer);
  fsm::consider(deadline, session.wait);
  if (const FiveGsPart* five_gs = core.pool.get(session.five_gs)) {
    fsm::consider(deadline, five_gs->activation_guard);
    if (const Handover* moving = core.pool.get(five_gs->moving))
      fsm::consider(deadline, moving->guard);
    if (const Modification* modifying = core.pool.get(five_gs->modifying)) {
      fsm::consider(deadline, modifying->timer);
      fsm::consider(deadline, modifying->call.timer);
    }
  }
  core.sessions.schedule(session, deadline);
}

void want_release(const SessionStep& scope, ReleaseReason reason,
                  const Opt<ReleaseCommand>& command) {
  scope.step.raise_first(ReleaseWanted{
      .session = scope.session.id, .reason = reason, .notify_amf = true, .command = command});
}

void give_up_on_upf(const SessionStep& scope) {
  want_release(scope, ReleaseReason::upf_failed,
               ReleaseCommand{.rejection = {.cause = nas5gs::SmCause::network_failure}});
}

bool is_live(const Session& session) {
  return session.release == ReleaseState::idle && session.user_plane.has_value();
}

bool is_accepted(const Session& session) {
  return session.establishment >= EstablishmentState::delivering_accept;
}

bool holds_its_id(const Pool& pool, const Session& session) {
  return !session.releasing || pool.get(session.releasing)->command.has_value();
}

bool is_settled(const SessionStep& scope) {
  return scope.session.establishment == EstablishmentState::established &&
         scope.session.notification == NotificationState::idle &&
         scope.plane().state != UpCnxState::activating && !is_moving(scope.five_gs());
}

bool is_moving(const FiveGsPart& five_gs) {
  return five_gs.handover == HandoverState::preparing ||
         five_gs.handover == HandoverState::prepared;
}

UeAddress addresses_of(const Pool& pool, const Session& session) {
  UeAddress first;
  for (const UeAddress& address : pool.get(session.addresses)) {
    if (!first.ipv4) first.ipv4 = address.ipv4;
    if (!first.ipv6_prefix) first.ipv6_prefix = address.ipv6_prefix;
  }
  return first;
}

void create_user_plane(const SessionStep& scope, fsm::LinkId upf) {
  Core& core = scope.core;
  UserPlane& plane = create_next(core.user_planes, core.node.last_user_plane, scope.session.supi);
  core.pool.push_back(plane.legs, {.link = upf});
  core.pool.push_back(plane.sessions, scope.session.id);
  scope.session.user_plane = plane.id;
}

Leg* leg_at(Core& core, const UserPlane* plane, fsm::LinkId link) {
  if (plane == nullptr) return nullptr;
  const std::span<Leg> legs = core.pool.get(plane->legs);
  const auto leg = std::ranges::find(legs, link, &Leg::link);
  return leg != legs.end() ? &*leg : nullptr;
}

}  // namespace n1n2::smf::detail
