// The course of one step: which procedures a trigger reaches, their timers, and what is freed
// after.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

template <class State, class Data>
void free_when_idle(State state, Handle<Data>& data, Pool& pool) {
  if (data && state == State::idle) reflect::release(data, pool);
}

template <class T, class Test>
void erase_where(Pool& pool, Pooled<T>& list, Test is_over) {
  for (std::size_t i = list.size; i-- > 0;) {
    if (!is_over(pool.get(list)[i])) continue;
    reflect::release(pool.get(list)[i], pool);
    pool.erase(list, i);
  }
}

void free_what_is_over(UeStep& s) {
  Ue& ue = s.ue;
  erase_where(s.pool, ue.sessions,
              [](const Session& each) { return each.state == SessionState::gone; });
  erase_where(s.pool, ue.connections, [&](const Connection& each) {
    if (each.state == ConnectionState::closed) s.amf.unindex(each);
    return each.state == ConnectionState::closed;
  });
  free_when_idle(ue.registration, ue.registering, s.pool);
  free_when_idle(ue.authentication, ue.authenticating, s.pool);
  free_when_idle(ue.security_mode, ue.securing, s.pool);
  free_when_idle(ue.subscription, ue.subscribing, s.pool);
  free_when_idle(ue.activation, ue.activating, s.pool);
  free_when_idle(ue.arrival, ue.arriving, s.pool);
  free_when_idle(ue.departure, ue.departing, s.pool);
  free_when_idle(ue.paging, ue.t3513, s.pool);
  free_when_idle(ue.claim, ue.claiming, s.pool);
  free_when_idle(ue.hand_out, ue.leaving, s.pool);
  if (ue.moving && !s.is_moving()) reflect::release(ue.moving, s.pool);
}

}  // namespace

Session* UeStep::session(std::uint8_t id) const {
  const auto found = std::ranges::find_if(sessions(), [id](const Session& each) {
    return each.id == id && each.state < SessionState::releasing;
  });
  return found != sessions().end() ? &*found : nullptr;
}

Connection& UeStep::add_connection(Connection connection) {
  // Stream 0 is for messages that concern no UE (TS 38.412 §7).
  const unsigned ue_streams = std::max<unsigned>(amf.gnbs.find(connection.link)->streams, 1) - 1;
  connection.stream =
      static_cast<std::uint16_t>(ue_streams != 0 ? 1 + connection.id % ue_streams : 0);
  amf.index(ue, connection);
  return pool.push_back(ue.connections, connection);
}

bool UeStep::offer(AnyValue trigger) {
  bool taken = fsm::dispatch(identification, ue.identification, *this, trigger);
  taken |= fsm::dispatch(authentication, ue.authentication, *this, trigger);
  taken |= fsm::dispatch(security_mode, ue.security_mode, *this, trigger);
  taken |= fsm::dispatch(admission, ue.admission, *this, trigger);
  taken |= fsm::dispatch(guti_allocation, ue.guti_allocation, *this, trigger);
  taken |= fsm::dispatch(session_activation, ue.activation, *this, trigger);
  taken |= fsm::dispatch(registration, ue.registration, *this, trigger);
  taken |= fsm::dispatch(service_request, ue.service, *this, trigger);
  taken |= fsm::dispatch(configuration_update, ue.configuration, *this, trigger);
  taken |= fsm::dispatch(deregistration, ue.deregistration, *this, trigger);
  return taken;
}

bool UeStep::tell(Connection& connection, AnyValue trigger) {
  ConnectionStep scope(*this, connection);
  // A connection that is on its way out sets nothing up any more.
  return (connection.state == ConnectionState::open &&
          fsm::dispatch(resource_setup, connection.ran_context, scope, trigger)) ||
         fsm::dispatch(connection_release, connection.state, scope, trigger);
}

bool UeStep::tell(Session& session, AnyValue trigger) {
  SessionStep scope(*this, session);
  const bool taken = session.state < SessionState::releasing &&
                     fsm::dispatch(user_plane, session.plane, scope, trigger);
  return fsm::dispatch(session_relay, session.state, scope, trigger) || taken;
}

void UeStep::broadcast(AnyValue signal) {
  offer(signal);
  fsm::dispatch(subscription, ue.subscription, *this, signal);
  fsm::dispatch(arrival, ue.arrival, *this, signal);
  fsm::dispatch(departure, ue.departure, *this, signal);
  fsm::dispatch(supi_claim, ue.claim, *this, signal);
  fsm::dispatch(handover, ue.handover, *this, signal);
  fsm::dispatch(path_switch, ue.path_switch, *this, signal);
  for (Connection& each : connections()) {
    if (resource_setup.may_take(each.ran_context, signal) ||
        connection_release.may_take(each.state, signal))
      tell(each, signal);
  }
}

void UeStep::fire_timers() {
  const fsm::Time now = step.now;
  for (Connection& each : connections()) {
    if (each.guard.fire(now)) tell(each, GuardExpired{});
  }
  for (Session& each : sessions()) {
    if (each.call.guard.fire(now)) session_call_expired(*this, each);
    if (each.establishment_guard.fire(now)) tell(each, GuardExpired{});
  }
  drain();
  const auto expire = [&](fsm::Timer& timer, const fsm::Procedure& procedure, auto state,
                          const auto& signal) {
    if (timer.fire(now)) run(procedure, state, signal);
    drain();
  };
  if (ue.retransmission && pool.get(ue.retransmission)->timer.fire(now)) {
    offer(fsm::trigger(NasTimerExpired{}));
  }
  drain();
  if (ue.call && pool.get(ue.call)->guard.fire(now)) offer(fsm::trigger(CallExpired{}));
  drain();
  if (ue.subscribing)
    expire(pool.get(ue.subscribing)->guard, subscription, &Ue::subscription, CallExpired{});
  if (ue.arriving) expire(pool.get(ue.arriving)->call.guard, arrival, &Ue::arrival, CallExpired{});
  if (ue.departing)
    expire(pool.get(ue.departing)->guard, departure, &Ue::departure, GuardExpired{});
  if (ue.handover != HandoverState::idle)
    expire(pool.get(ue.moving)->guard, handover, &Ue::handover, GuardExpired{});
  if (ue.path_switch != PathSwitchState::idle)
    expire(pool.get(ue.moving)->guard, path_switch, &Ue::path_switch, GuardExpired{});
  if (ue.t3513) expire(*pool.get(ue.t3513), paging, &Ue::paging, GuardExpired{});
  if (ue.claiming) expire(*pool.get(ue.claiming), supi_claim, &Ue::claim, GuardExpired{});
  if (ue.leaving) expire(pool.get(ue.leaving)->guard, hand_out, &Ue::hand_out, GuardExpired{});
  expire(ue.supervision, reachability, &Ue::reachability, GuardExpired{});
}

void UeStep::finish() {
  drain();
  start_what_is_due(*this);
  send_updates(*this);
  free_what_is_over(*this);
  const Opt<fsm::Time> deadline = earliest_timer(ue, pool);
  if (ue.registered || deadline || !ue.connections.empty()) return amf.ues.schedule(ue, deadline);
  leave_udm(*this);
  unclaim(*this);
  amf.unindex(ue);
  amf.ues.erase(ue.id);
}

void GnbStep::finish() { amf.gnbs.schedule(self, earliest_timer(self)); }

Opt<fsm::Time> earliest_timer(const Ue& ue, const Pool& pool) {
  Opt<fsm::Time> earliest;
  for (const Connection& each : pool.get(ue.connections)) fsm::consider(earliest, each.guard);
  for (const Session& each : pool.get(ue.sessions)) {
    fsm::consider(earliest, each.call.guard);
    fsm::consider(earliest, each.establishment_guard);
  }
  fsm::consider(earliest, ue.supervision);
  if (ue.retransmission) fsm::consider(earliest, pool.get(ue.retransmission)->timer);
  if (ue.call) fsm::consider(earliest, pool.get(ue.call)->guard);
  if (ue.subscribing) fsm::consider(earliest, pool.get(ue.subscribing)->guard);
  if (ue.arriving) fsm::consider(earliest, pool.get(ue.arriving)->call.guard);
  if (ue.departing) fsm::consider(earliest, pool.get(ue.departing)->guard);
  if (ue.moving) fsm::consider(earliest, pool.get(ue.moving)->guard);
  if (ue.t3513) fsm::consider(earliest, *pool.get(ue.t3513));
  if (ue.claiming) fsm::consider(earliest, *pool.get(ue.claiming));
  if (ue.leaving) fsm::consider(earliest, pool.get(ue.leaving)->guard);
  return earliest;
}

Opt<fsm::Time> earliest_timer(const Gnb& gnb) {
  Opt<fsm::Time> earliest;
  fsm::consider(earliest, gnb.reset_guard);
  fsm::consider(earliest, gnb.update_guard);
  return earliest;
}

bool is_busy(const Ue& ue, const Pool& pool) {
  const auto session_waits = [](const Session& session) {
    return session.state != SessionState::gone &&
           (session.state != SessionState::established || !session.updates.empty() ||
            session.awaited ||
            (session.plane != PlaneState::inactive && session.plane != PlaneState::active));
  };
  const auto connection_waits = [](const Connection& connection) {
    return connection.state != ConnectionState::closed &&
           (connection.state != ConnectionState::open ||
            connection.ran_context == RanContextState::requested);
  };
  const auto runs = [](auto... state) { return ((state != decltype(state)::idle) || ...); };
  return runs(ue.registration, ue.activation, ue.arrival, ue.departure, ue.subscription,
              ue.configuration, ue.deregistration, ue.paging, ue.handover, ue.path_switch,
              ue.claim) ||
         !ue.waiting.empty() || std::ranges::any_of(pool.get(ue.sessions), session_waits) ||
         std::ranges::any_of(pool.get(ue.connections), connection_waits);
}

}  // namespace n1n2::amf::detail
