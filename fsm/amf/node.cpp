#include "node.h"

#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

Config with_default_algorithms(Config config) {
  using enum security::CipheringAlgorithm;
  using enum security::IntegrityAlgorithm;
  if (config.ciphering.empty())
    config.ciphering = decltype(config.ciphering)::of({nea2, nea1, nea3, nea0});
  if (config.integrity.empty())
    config.integrity = decltype(config.integrity)::of({nia2, nia1, nia3});
  return config;
}

template <class State, class Data>
void free_when_idle(State state, Handle<Data>& data, Pool& pool) {
  if (state == State::idle) reflect::release(data, pool);
}

template <class T, class Test>
void erase_where(Pool& pool, Pooled<T>& list, Test is_over) {
  for (std::size_t i = list.size; i-- > 0;) {
    if (!is_over(pool.get(list)[i])) continue;
    reflect::release(pool.get(list)[i], pool);
    pool.erase(list, i);
  }
}

}  // namespace

Node::Node(const Config& settings) : config(with_default_algorithms(settings)) {}

Ue* Node::create_ue() {
  if (ues.size() >= config.max_ues) return nullptr;
  do {
    ++counters.last_ue;
  } while (counters.last_ue == 0 || ues.find(counters.last_ue) != nullptr);
  return &ues.create(counters.last_ue);
}

// IDs rise and are used again as late as can be (TS 38.413 §10.6).
ConnectionId Node::next_connection_id() {
  constexpr ConnectionId highest = (ConnectionId{1} << 40) - 1;
  do {
    counters.last_connection = counters.last_connection % highest + 1;
  } while (by_connection.contains(counters.last_connection));
  return counters.last_connection;
}

void Node::index(const Ue& ue) {
  if (!ue.supi.empty()) by_supi[ue.supi] = ue.id;
  if (ue.tmsi) by_tmsi[*ue.tmsi] = ue.id;
  if (ue.old_tmsi) by_tmsi[*ue.old_tmsi] = ue.id;
  for (const Connection& connection : pool.get(ue.connections)) index(ue, connection);
}

void Node::unindex(const Ue& ue) {
  if (!ue.supi.empty()) by_supi.erase(ue.supi);
  if (ue.tmsi) by_tmsi.erase(*ue.tmsi);
  if (ue.old_tmsi) by_tmsi.erase(*ue.old_tmsi);
  for (const Connection& connection : pool.get(ue.connections)) unindex(connection);
}

void Node::index(const Ue& ue, const Connection& connection) {
  by_connection[connection.id] = ue.id;
  by_ran_id[{connection.link, connection.ran_ue_ngap_id}] = connection.id;
}

void Node::unindex(const Connection& connection) {
  by_connection.erase(connection.id);
  by_ran_id.erase({connection.link, connection.ran_ue_ngap_id});
}

fsm::Party UeStep::party() const { return {.supi = ue.supi.empty() ? Opt<Supi>() : ue.supi}; }

Connection* UeStep::connection(ConnectionId id) const {
  const auto found = std::ranges::find(connections(), id, &Connection::id);
  return found != connections().end() ? &*found : nullptr;
}

Session* UeStep::session(std::uint8_t id) const {
  const auto found = std::ranges::find(sessions(), id, &Session::id);
  return found != sessions().end() && found->state < SessionState::releasing ? &*found : nullptr;
}

bool UeStep::offer(AnyValue trigger) {
  bool taken = fsm::dispatch(identification, ue.identification, *this, trigger);
  taken |= fsm::dispatch(authentication, ue.authentication, *this, trigger);
  taken |= fsm::dispatch(security_mode, ue.security_mode, *this, trigger);
  taken |= fsm::dispatch(session_activation, ue.activation, *this, trigger);
  taken |= fsm::dispatch(registration, ue.registration, *this, trigger);
  taken |= fsm::dispatch(service_request, ue.service, *this, trigger);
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

void UeStep::drain() {
  while (const AnyValue signal = step.next_signal()) {
    offer(signal);
    fsm::dispatch(arrival, ue.arrival, *this, signal);
    fsm::dispatch(departure, ue.departure, *this, signal);
    for (Connection& each : connections()) tell(each, signal);
  }
}

void UeStep::fire_timers() {
  for (Connection& each : connections()) {
    if (each.guard.fire(step.now)) tell(each, GuardExpired{});
  }
  for (Session& each : sessions()) {
    if (each.call.guard.fire(step.now)) session_call_expired(*this, each);
    if (each.establishment_guard.fire(step.now)) tell(each, GuardExpired{});
  }
  drain();
  if (ue.retransmission && pool.get(ue.retransmission)->timer.fire(step.now)) {
    offer(fsm::trigger(NasTimerExpired{}));
  }
  if (ue.call && pool.get(ue.call)->guard.fire(step.now)) offer(fsm::trigger(CallExpired{}));
  if (ue.arriving && pool.get(ue.arriving)->call.guard.fire(step.now)) {
    fsm::dispatch(arrival, ue.arrival, *this, fsm::trigger(CallExpired{}));
  }
  if (ue.departing && pool.get(ue.departing)->guard.fire(step.now)) {
    fsm::dispatch(departure, ue.departure, *this, fsm::trigger(GuardExpired{}));
  }
}

void UeStep::finish() {
  drain();
  send_updates(*this);
  erase_where(pool, ue.sessions,
              [](const Session& each) { return each.state == SessionState::gone; });
  erase_where(pool, ue.connections, [&](const Connection& each) {
    if (each.state == ConnectionState::closed) amf.unindex(each);
    return each.state == ConnectionState::closed;
  });
  free_when_idle(ue.registration, ue.registering, pool);
  free_when_idle(ue.authentication, ue.authenticating, pool);
  free_when_idle(ue.activation, ue.activating, pool);
  free_when_idle(ue.arrival, ue.arriving, pool);
  free_when_idle(ue.departure, ue.departing, pool);
  const Opt<fsm::Time> deadline = earliest_timer(ue, pool);
  if (ue.registered || deadline || !ue.connections.empty())
    return amf.ues.schedule(ue.id, deadline);
  amf.unindex(ue);
  amf.ues.erase(ue.id);
}

Opt<fsm::Time> earliest_timer(const Ue& ue, const Pool& pool) {
  Opt<fsm::Time> earliest;
  for (const Connection& each : pool.get(ue.connections)) fsm::consider(earliest, each.guard);
  for (const Session& each : pool.get(ue.sessions)) {
    fsm::consider(earliest, each.call.guard);
    fsm::consider(earliest, each.establishment_guard);
  }
  if (ue.retransmission) fsm::consider(earliest, pool.get(ue.retransmission)->timer);
  if (ue.call) fsm::consider(earliest, pool.get(ue.call)->guard);
  if (ue.arriving) fsm::consider(earliest, pool.get(ue.arriving)->call.guard);
  if (ue.departing) fsm::consider(earliest, pool.get(ue.departing)->guard);
  return earliest;
}

bool is_busy(const Ue& ue, const Pool& pool) {
  const auto session_waits = [](const Session& session) {
    return session.state != SessionState::established || !session.updates.empty() ||
           (session.plane != PlaneState::inactive && session.plane != PlaneState::active);
  };
  const auto connection_waits = [](const Connection& connection) {
    return connection.state != ConnectionState::open ||
           connection.ran_context == RanContextState::requested;
  };
  return ue.registering || ue.activating || ue.arriving || ue.departing ||
         std::ranges::any_of(pool.get(ue.sessions), session_waits) ||
         std::ranges::any_of(pool.get(ue.connections), connection_waits);
}

}  // namespace n1n2::amf::detail
