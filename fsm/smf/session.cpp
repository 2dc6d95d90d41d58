// How triggers reach a session's procedures, and what follows each of them.
#include <algorithm>

#include "core.h"

namespace n1n2::smf::detail {
namespace {

// A token is the session and the number of its call.
constexpr unsigned call_number_bits = 16;

void erase(SessionStep& scope) {
  const Session& session = scope.session;
  for (const UeAddress& address : scope.core.pool.get(session.addresses)) {
    if (address.ipv4) scope.core.addresses.give_back(session.data_network, *address.ipv4);
  }
  scope.core.sessions.erase(session.id);
}

/// Starts whatever was waiting for the session or its user plane to be free.
void resume(SessionStep scope) {
  const Session& session = scope.session;
  if (session.release == ReleaseState::released) return erase(scope);
  schedule(scope.core, session);
  if (session.user_plane && scope.plane().requester) return;

  if (session.release == ReleaseState::awaiting_user_plane) {
    deliver(scope, fsm::trigger(UserPlaneFree{}));
  } else if (!is_live(session) || !session.five_gs) {
    return;
  } else if (!scope.five_gs().updates.empty()) {
    deliver(scope, fsm::trigger(UpdateDue{}));
  } else if (scope.plane().data_waiting && scope.plane().state == UpCnxState::deactivated &&
             !session.call.timer.running) {
    deliver(scope, fsm::trigger(DownlinkDataWaiting{}));
  }
}

}  // namespace

bool deliver(SessionStep scope, AnyValue trigger) {
  Session& session = scope.session;
  bool taken = fsm::dispatch(release_procedure, session.release, scope, trigger);
  if (!taken && session.release == ReleaseState::idle) {
    taken = fsm::dispatch(establishment_procedure, session.establishment, scope, trigger) ||
            fsm::dispatch(notification_procedure, session.notification, scope, trigger) ||
            (session.five_gs &&
             fsm::dispatch(update_procedure, scope.five_gs().update, scope, trigger));
  }
  if (taken) scope.step.raise(SessionTouched{.session = session.id});
  return taken;
}

void run_signals(fsm::Step& step, Core& core) {
  while (const AnyValue signal = step.next_signal()) {
    if (const auto* touched = signal.as<SessionTouched>()) {
      if (Session* session = core.sessions.find(touched->session)) resume({step, core, *session});
    } else if (const auto* setup = signal.as<SetupUnderWay>()) {
      if (Session* session = core.sessions.find(setup->session))
        deliver({step, core, *session}, signal);
    } else if (const auto* wanted = signal.as<ReleaseWanted>()) {
      if (Session* session = core.sessions.find(wanted->session))
        deliver({step, core, *session}, signal);
    }
  }
}

bool is_live(const Session& session) {
  return session.release == ReleaseState::idle && session.user_plane.has_value();
}

Opt<Ipv4Address> ipv4_of(const Pool& pool, const Session& session) {
  for (const UeAddress& address : pool.get(session.addresses)) {
    if (address.ipv4) return address.ipv4;
  }
  return {};
}

Leg* leg_at(Core& core, const UserPlane* plane, fsm::LinkId link) {
  if (plane == nullptr) return nullptr;
  const std::span<Leg> legs = core.pool.get(plane->legs);
  const auto leg = std::ranges::find(legs, link, &Leg::link);
  return leg != legs.end() ? &*leg : nullptr;
}

void schedule(Core& core, const Session& session) {
  Opt<fsm::Time> deadline;
  fsm::consider(deadline, session.call.timer);
  core.sessions.schedule(session.id, deadline);
}

void open_call(SessionStep& scope) {
  Session& session = scope.session;
  session.call = {.token = session.id << call_number_bits | ++session.calls_made};
  session.call.timer.start(scope.step.now, scope.core.config.calls.timeout);
}

void on_reply(fsm::Step& step, Core& core, const fsm::ReplyReceived& reply) {
  Session* session = core.sessions.find(reply.token >> call_number_bits);
  if (session == nullptr || session->call.token != reply.token ||
      session->call.peer != reply.peer) {
    return;
  }
  session->call = {};
  const SessionStep scope = {step, core, *session};
  if (!reply.response || !deliver(scope, reply.response))
    deliver(scope, fsm::trigger(CallFailed{}));
}

void fire_call_timers(fsm::Step& step, Core& core) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    Session* session = core.sessions.due(step.now);
    if (session == nullptr) return;
    fsm::Timer& timer = session->call.timer;
    timer.fire(step.now);
    if (timer.expiries <= core.config.calls.retries) {
      timer.restart(step.now, core.config.calls.timeout);
      deliver({step, core, *session}, fsm::trigger(CallOverdue{}));
    } else {
      session->call = {};
      deliver({step, core, *session}, fsm::trigger(CallFailed{}));
    }
    schedule(core, *session);
    run_signals(step, core);
  }
}

}  // namespace n1n2::smf::detail
