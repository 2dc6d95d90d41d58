// The course of one step: which procedures a trigger reaches, their timers, and what is freed
// after.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

template <class Part, class Test>
Part* first_where(std::span<Part> parts, Test test) {
  const auto found = std::ranges::find_if(parts, test);
  return found != parts.end() ? &*found : nullptr;
}

template <class Part, class State>
void erase_in_state(Pool& pool, Pooled<Part>& list, State over) {
  for (std::size_t i = list.size; i-- > 0;) {
    if (pool.get(list)[i].state != over) continue;
    reflect::release(pool.get(list)[i], pool);
    pool.erase(list, i);
  }
}

void free_what_is_over(UeStep& s) {
  Ue& ue = s.ue;
  for (const Connection& each : s.connections()) {
    if (each.state == ConnectionState::closed) s.mme.unindex(each);
  }
  erase_in_state(s.pool, ue.connections, ConnectionState::closed);
  erase_in_state(s.pool, ue.pdns, PdnState::gone);
  erase_in_state(s.pool, ue.bearers, BearerState::gone);
  if (ue.attach == AttachState::idle && ue.update == UpdateState::idle)
    reflect::release(ue.request, s.pool);
  if (ue.departure == DepartureState::idle) reflect::release(ue.leaving, s.pool);
}

}  // namespace

Connection* UeStep::connection(ConnectionId id) const {
  return first_where(connections(), [id](const Connection& each) { return each.id == id; });
}

Pdn* UeStep::pdn(std::uint64_t ebi) const {
  return first_where(pdns(),
                     [ebi](const Pdn& it) { return it.ebi == ebi && it.state != PdnState::gone; });
}

Bearer* UeStep::bearer(std::uint64_t ebi) const {
  return first_where(bearers(), [ebi](const Bearer& it) {
    return it.ebi == ebi && it.state != BearerState::gone;
  });
}

SessionSet UeStep::active_bearers() const {
  SessionSet active;
  for (const Bearer& each : bearers()) {
    const Pdn* owner = pdn(each.linked_ebi);
    if ((each.state == BearerState::active || each.state == BearerState::modifying) &&
        owner != nullptr && owner->state == PdnState::active)
      active.insert(each.ebi);
  }
  return active;
}

Connection& UeStep::add_connection(Connection connection) {
  // Stream 0 is for messages that concern no UE.
  const unsigned others = std::max<unsigned>(mme.enbs.find(connection.link)->streams, 1) - 1;
  if (others != 0) connection.stream = static_cast<std::uint16_t>(1 + connection.id % others);
  mme.index(ue, connection);
  return pool.push_back(ue.connections, connection);
}

bool UeStep::offer(AnyValue trigger) {
  bool taken = false;
  const auto give = [&](const fsm::Procedure& procedure, auto& state) {
    taken |= fsm::dispatch(procedure, state, *this, trigger);
  };
  give(identification, ue.identification);
  give(authentication, ue.authentication);
  give(security_mode, ue.security_mode);
  give(location_update, ue.location);
  give(attach, ue.attach);
  give(tracking_area_update, ue.update);
  give(service_request, ue.service);
  give(detach, ue.detach);
  give(gateway_request, ue.order);
  give(departure, ue.departure);
  give(arrival, ue.arrival);
  return taken;
}

bool UeStep::tell(Connection& connection, AnyValue trigger) {
  ConnectionStep scope(*this, connection);
  return (connection.id == ue.serving &&
          fsm::dispatch(context_setup, connection.ran_context, scope, trigger)) ||
         fsm::dispatch(connection_release, connection.state, scope, trigger);
}

bool UeStep::tell(Pdn& pdn, AnyValue trigger) {
  PdnStep scope(*this, pdn);
  return fsm::dispatch(pdn_connection, pdn.state, scope, trigger);
}

bool UeStep::tell(Bearer& bearer, AnyValue trigger) {
  BearerStep scope(*this, bearer);
  return fsm::dispatch(eps_bearer, bearer.state, scope, trigger);
}

void UeStep::drain() {
  while (step.has_signal()) {
    const AnyValue signal = step.next_signal();
    offer(signal);
    for (Pdn& each : pdns()) tell(each, signal);
    for (Bearer& each : bearers()) tell(each, signal);
  }
}

void UeStep::fire_timers() {
  const fsm::Time now = step.now;
  for (Connection& each : connections()) {
    if (each.guard.fire(now)) tell(each, GuardExpired{});
  }
  drain();
  for (Bearer& each : bearers()) {
    if (each.pending.timer.fire(now)) tell(each, NasTimerExpired{});
  }
  drain();
  if (ue.pending.timer.fire(now)) offer(fsm::trigger(NasTimerExpired{}));
  drain();
  if (ue.call.guard.fire(now)) offer(fsm::trigger(CallExpired{}));
  drain();
  for (Order& each : pool.get(ue.orders)) each.patience.fire(now);
  if (ue.t3413.fire(now)) run(paging, &Ue::paging, GuardExpired{});
  drain();
  if (ue.leaving && pool.get(ue.leaving)->guard.fire(now))
    run(departure, &Ue::departure, GuardExpired{});
  drain();
  if (ue.joining && pool.get(ue.joining)->guard.fire(now))
    run(arrival, &Ue::arrival, GuardExpired{});
  drain();
  if (ue.supervision.fire(now)) run(reachability, &Ue::reachability, GuardExpired{});
}

void UeStep::finish() {
  drain();
  if (ue.imsi.empty() && ue.request && request().proven && !claim_imsi(*this)) return;
  while (start_what_is_due(*this)) drain();
  free_what_is_over(*this);
  if (ue.attached || !ue.connections.empty() || is_busy(ue, pool))
    return mme.ues.schedule(ue, earliest_timer(ue, pool));
  purge(*this);
  if (!ue.imsi.empty()) note_reattach(step, mme, ue.imsi, Reattached{.here = true});
  mme.unindex(ue);
  mme.ues.erase(ue.id);
}

void EnbStep::finish() {
  Opt<fsm::Time> deadline;
  fsm::consider(deadline, self.reset_guard);
  mme.enbs.schedule(self, deadline);
}

bool keep(UeStep& s, PooledBytes& kept, AnyValue message) {
  const auto mark = s.step.arena.mark();
  const Result<Bytes> wire = encode(message, s.step.scratch(max_kept_octets));
  s.pool.assign(kept, wire ? *wire : Bytes());
  s.step.arena.rewind(mark);
  return !kept.empty();
}

Opt<fsm::Time> earliest_timer(const Ue& ue, const Pool& pool) {
  Opt<fsm::Time> earliest;
  for (const Connection& each : pool.get(ue.connections)) fsm::consider(earliest, each.guard);
  for (const Bearer& each : pool.get(ue.bearers)) fsm::consider(earliest, each.pending.timer);
  for (const Order& each : pool.get(ue.orders)) fsm::consider(earliest, each.patience);
  for (const fsm::Timer* timer : {&ue.pending.timer, &ue.call.guard, &ue.t3413, &ue.supervision})
    fsm::consider(earliest, *timer);
  for (const Crossing* each : {pool.get(ue.leaving), pool.get(ue.joining)}) {
    if (each != nullptr) fsm::consider(earliest, each->guard);
  }
  return earliest;
}

bool is_busy(const Ue& ue, const Pool& pool) {
  const auto runs = [](auto... state) { return ((state != decltype(state)::idle) || ...); };
  const auto connection_waits = [](const Connection& each) {
    return each.state != ConnectionState::open || each.ran_context == RanContextState::requested;
  };
  const auto pdn_waits = [](const Pdn& each) { return each.state != PdnState::active; };
  const auto bearer_waits = [](const Bearer& each) { return each.state != BearerState::active; };
  return runs(ue.attach, ue.update, ue.location, ue.detach, ue.paging, ue.s11, ue.departure,
              ue.arrival) ||
         !ue.orders.empty() || std::ranges::any_of(pool.get(ue.connections), connection_waits) ||
         std::ranges::any_of(pool.get(ue.pdns), pdn_waits) ||
         std::ranges::any_of(pool.get(ue.bearers), bearer_waits);
}

}  // namespace n1n2::mme::detail
