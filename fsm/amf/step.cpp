// The course of one step: which procedures a trigger reaches, their timers, and what is freed
// after.
#include <bit>
#include <cstddef>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

struct Listener {
  const fsm::Procedure* procedure;
  /// In the Ue. Every state is one octet.
  std::size_t state_offset;
};

/// In the order in which they get a signal.
constexpr Listener listeners[] = {
    {&identification, offsetof(Ue, identification)},
    {&authentication, offsetof(Ue, authentication)},
    {&security_mode, offsetof(Ue, security_mode)},
    {&admission, offsetof(Ue, admission)},
    {&guti_allocation, offsetof(Ue, guti_allocation)},
    {&session_activation, offsetof(Ue, activation)},
    {&registration, offsetof(Ue, registration)},
    {&service_request, offsetof(Ue, service)},
    {&configuration_update, offsetof(Ue, configuration)},
    {&deregistration, offsetof(Ue, deregistration)},
    {&subscription, offsetof(Ue, subscription)},
    {&arrival, offsetof(Ue, arrival)},
    {&departure, offsetof(Ue, departure)},
    {&supi_claim, offsetof(Ue, claim)},
    {&handover, offsetof(Ue, handover)},
    {&path_switch, offsetof(Ue, path_switch)},
};
/// Sets of listeners: those up to deregistration, and one more bit for a connection's procedures.
constexpr std::uint32_t of_5gmm = (1U << 10) - 1;
constexpr std::uint32_t of_connections = 1U << std::size(listeners);
constexpr std::uint32_t of_eps = of_connections << 1;

/// Types that share a slot cost only a few more tests of a state.
std::size_t slot_of(const reflect::Type& trigger) {
  return reinterpret_cast<std::uintptr_t>(&trigger) / 32 % std::tuple_size_v<Audiences>;
}

/// False if none of the audience takes it.
[[gnu::always_inline]] inline bool give(UeStep& s, std::uint32_t audience, AnyValue trigger) {
  bool taken = false;
  for (; audience != 0; audience &= audience - 1) {
    const Listener& listener = listeners[std::countr_zero(audience)];
    std::uint8_t& state = reinterpret_cast<std::uint8_t*>(&s.ue)[listener.state_offset];
    taken |= fsm::dispatch(*listener.procedure, state, s, trigger);
  }
  return taken;
}

template <class State, class Data>
void free_when_idle(State state, Handle<Data>& data, Pool& pool) {
  if (data && state == State::idle) reflect::release(data, pool);
}

template <class T, class Test>
[[gnu::noinline]] void erase_where(Pool& pool, Pooled<T>& list, Test is_over) {
  for (std::size_t i = list.size; i-- > 0;) {
    if (!is_over(pool.get(list)[i])) continue;
    reflect::release(pool.get(list)[i], pool);
    pool.erase(list, i);
  }
}

/// Most steps have none of these, and test them all at once.
bool has_rare_record(const Ue& ue) {
  return (ue.arriving.slot | ue.departing.slot | ue.t3513.slot | ue.moving.slot | ue.claiming.slot |
          ue.leaving.slot | ue.eps.slot) != 0;
}

void free_what_is_over(UeStep& s) {
  Ue& ue = s.ue;
  const auto is_gone = [](const Session& each) { return each.state == SessionState::gone; };
  const auto is_closed = [](const Connection& each) {
    return each.state == ConnectionState::closed;
  };
  if (std::ranges::any_of(s.sessions(), is_gone)) erase_where(s.pool, ue.sessions, is_gone);
  if (std::ranges::any_of(s.connections(), is_closed)) {
    for (const Connection& each : s.connections()) {
      if (is_closed(each)) s.amf.unindex(each);
    }
    erase_where(s.pool, ue.connections, is_closed);
  }
  free_when_idle(ue.registration, ue.registering, s.pool);
  free_when_idle(ue.authentication, ue.authenticating, s.pool);
  free_when_idle(ue.security_mode, ue.securing, s.pool);
  free_when_idle(ue.subscription, ue.subscribing, s.pool);
  free_when_idle(ue.activation, ue.activating, s.pool);
  if (!has_rare_record(ue)) return;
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

Audiences find_audiences() {
  Audiences audiences{};
  const auto enter = [&](const fsm::Procedure& procedure, std::uint32_t bit) {
    for (const fsm::Row& row : procedure.rows) audiences[slot_of(*row.trigger)] |= bit;
  };
  for (std::size_t i = 0; i < std::size(listeners); ++i) {
    assert(listeners[i].procedure->states->size == 1);
    enter(*listeners[i].procedure, 1U << i);
  }
  enter(resource_setup, of_connections);
  enter(connection_release, of_connections);
  enter(eps_entry, of_eps);
  enter(eps_exit, of_eps);
  return audiences;
}

bool UeStep::offer(AnyValue trigger) {
  return trigger && give(*this, amf.audiences[slot_of(trigger.type())] & of_5gmm, trigger);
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
  const std::uint32_t audience = amf.audiences[slot_of(signal.type())];
  give(*this, audience & (of_connections - 1), signal);
  if (audience < of_connections) return;
  if (ue.eps && (audience & of_eps) != 0) tell_eps(*this, signal);
  if ((audience & of_connections) == 0) return;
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
  if (ue.eps) fire_eps_timers(*this);
  expire(ue.supervision, reachability, &Ue::reachability, GuardExpired{});
}

void UeStep::finish() {
  drain();
  start_what_is_due(*this);
  if (!ue.sessions.empty()) send_updates(*this);
  free_what_is_over(*this);
  if (amf.has_store()) [[unlikely]]
    commit(*this);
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
  if (!has_rare_record(ue)) return earliest;
  if (ue.arriving) fsm::consider(earliest, pool.get(ue.arriving)->call.guard);
  if (ue.departing) fsm::consider(earliest, pool.get(ue.departing)->guard);
  if (ue.moving) fsm::consider(earliest, pool.get(ue.moving)->guard);
  if (ue.t3513) fsm::consider(earliest, *pool.get(ue.t3513));
  if (ue.claiming) fsm::consider(earliest, *pool.get(ue.claiming));
  if (ue.leaving) fsm::consider(earliest, pool.get(ue.leaving)->guard);
  if (ue.eps) consider_eps(earliest, *pool.get(ue.eps), pool);
  return earliest;
}

Opt<fsm::Time> earliest_timer(const Gnb& gnb) {
  Opt<fsm::Time> earliest;
  fsm::consider(earliest, gnb.reset_guard);
  fsm::consider(earliest, gnb.update_guard);
  fsm::consider(earliest, gnb.crowding);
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
         !ue.waiting.empty() || (ue.eps && pool.get(ue.eps)->crossing) ||
         std::ranges::any_of(pool.get(ue.sessions), session_waits) ||
         std::ranges::any_of(pool.get(ue.connections), connection_waits);
}

}  // namespace n1n2::amf::detail
