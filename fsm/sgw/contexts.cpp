// How triggers reach the contexts, and how those and their bearers are found, made and freed.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

Opt<fsm::Time> deadline_of(const fsm::Timer& timer) {
  return timer.running ? timer.deadline : Opt<fsm::Time>();
}

void erase(fsm::Step& step, Core& core, Ue& ue) {
  cancel_notification({step, core, ue});
  remove_forwarding_tunnels(core, ue);
  // The UE may have a newer context by now.
  if (core.find(ue.supi) == &ue) core.by_supi.erase(fsm::key_of(ue.supi));
  core.ues.erase(ue.id);
}

void unindex(Core& core, const Bearer& bearer) {
  core.by_user_teid.erase(bearer.s1_u_teid);
  core.by_user_teid.erase(bearer.s5_u_teid);
}

}  // namespace

bool deliver(UeStep scope, AnyValue trigger) {
  Ue& ue = scope.ue;
  scope.step.raise(Touched{ue.id});
  return fsm::dispatch(restoration_procedure, ue.restoration, scope, trigger) ||
         fsm::dispatch(forwarding_procedure, ue.forwarding, scope, trigger) ||
         (!is_kept(ue) && fsm::dispatch(notification_procedure, ue.notification, scope, trigger));
}

bool deliver(ConnectionStep scope, AnyValue trigger) {
  scope.step.raise(Touched{scope.connection.id});
  Connection& connection = scope.connection;
  const bool was_abandoned = connection.state == ConnectionState::abandoned;
  const bool taken = fsm::dispatch(connection_procedure, connection.state, scope, trigger);
  if (const bool is_abandoned = connection.state == ConnectionState::abandoned;
      is_abandoned != was_abandoned)
    scope.core.by_abandoned.set(key_at_pgw(scope.core, connection),
                                is_abandoned ? connection.id : 0);
  return taken;
}

void run_signals(fsm::Step& step, Core& core) {
  while (const AnyValue signal = step.next_signal()) {
    const Touched* touched = signal.as<Touched>();
    if (touched == nullptr) continue;
    if (Ue* ue = core.ues.find(touched->id)) {
      ue->connections.empty() ? erase(step, core, *ue) : schedule(core, *ue);
    } else if (const Connection* connection = core.connections.find(touched->id)) {
      connection->state == ConnectionState::idle ? core.connections.erase(connection->id)
                                                 : schedule(core, *connection);
    }
  }
}

void schedule(Core& core, const Ue& ue) {
  core.ues.schedule(ue, fsm::earlier(deadline_of(ue.timer), deadline_of(ue.forwarding_guard)));
}

void schedule(Core& core, const Connection& connection) {
  core.connections.schedule(connection, deadline_of(connection.turn));
}

// `max_ues` leaves numbers free.
std::uint32_t next_teid(Core& core) {
  for (;;) {
    const std::uint32_t teid = ++core.node.last_teid;
    if (teid != 0 && core.ues.find(teid) == nullptr && core.connections.find(teid) == nullptr &&
        !core.by_user_teid.contains(teid) && !core.by_forwarding_teid.contains(teid)) {
      return teid;
    }
  }
}

std::uint64_t key_at_pgw(const Core& core, const Connection& connection) {
  const auto& peers = core.config.gtp.peers;
  const auto place = std::ranges::find(peers, connection.pgw, &fsm::GtpPeer::link) - peers.begin();
  return (fsm::key_of(connection.supi) << 4 | connection.linked_ebi) * peers.capacity() +
         static_cast<std::uint64_t>(place);
}

SmallList<Connection*, max_bearers> connections_of(const Core& core, const Ue& ue) {
  SmallList<Connection*, max_bearers> connections;
  for (const std::uint32_t id : core.pool.get(ue.connections))
    (void)connections.push_back(core.connections.find(id));
  return connections;
}

std::size_t count_bearers(const Core& core, const Ue& ue) {
  std::size_t count = 0;
  for (const Connection* connection : connections_of(core, ue)) count += connection->bearers.size;
  return count;
}

Found find_bearer(Core& core, const Ue& ue, std::uint8_t ebi) {
  for (Connection* connection : connections_of(core, ue)) {
    for (Bearer& bearer : core.pool.get(connection->bearers)) {
      if (ebi != 0 && bearer.ebi == ebi) return {connection, &bearer};
    }
  }
  return {};
}

Bearer* find_bearer(const ConnectionStep& scope, std::uint8_t ebi) {
  const Found found = find_bearer(scope.core, scope.ue(), ebi);
  return found.connection == &scope.connection ? found.bearer : nullptr;
}

Bearer& add_bearer(const ConnectionStep& scope, std::uint8_t ebi, const gtpv2::BearerQos& qos) {
  Core& core = scope.core;
  Bearer& bearer = core.pool.push_back(scope.connection.bearers, {.ebi = ebi});
  set_qos(bearer, qos);
  for (std::uint32_t* teid : {&bearer.s1_u_teid, &bearer.s5_u_teid}) {
    *teid = next_teid(core);
    core.by_user_teid.set(*teid, scope.connection.id);
  }
  return bearer;
}

void set_qos(Bearer& bearer, const gtpv2::BearerQos& qos) {
  bearer.qci = qos.qci;
  bearer.arp_priority_level = qos.arp.priority_level;
  bearer.pre_emption_capability_disabled = qos.arp.pre_emption_capability_disabled;
  bearer.pre_emption_vulnerability_disabled = qos.arp.pre_emption_vulnerability_disabled;
}

void remove_bearer(const ConnectionStep& scope, Bearer& bearer) {
  Connection& connection = scope.connection;
  const bool had_packets = bearer.buffered_packets != 0;
  bearer.enb.reset();
  empty_buffer(scope.step, connection.supi, bearer);
  if (bearer.ebi != 0 && bearer.ebi != connection.linked_ebi && is_established(connection))
    scope.step.emit(BearerChanged{.supi = connection.supi, .ebi = bearer.ebi});
  unindex(scope.core, bearer);
  scope.core.pool.erase(connection.bearers,
                        static_cast<std::size_t>(&bearer - scope.bearers().data()));
  if (had_packets) tell(scope.of_ue(), BuffersChanged{});
}

void empty_buffer(fsm::Step& step, const Supi& supi, Bearer& bearer) {
  if (bearer.buffered_packets == 0) return;
  step.emit(BufferEmptied{supi, bearer.ebi, bearer.buffered_packets, bearer.enb});
  bearer.buffered_packets = 0;
}

void drop_connections(const UeStep& scope, DeletionReason reason) {
  for (Connection* connection : connections_of(scope.core, scope.ue)) {
    tell(ConnectionStep{scope.step, scope.core, *connection}, Dropped{reason, /*tell_pgw=*/true});
  }
}

void clear(Core& core) {
  for (const std::uint32_t id : core.ues.ids()) {
    Ue& ue = *core.ues.find(id);
    remove_forwarding_tunnels(core, ue);
    core.by_supi.erase(fsm::key_of(ue.supi));
    core.ues.erase(id);
  }
  for (const std::uint32_t id : core.connections.ids()) {
    for (const Bearer& bearer : core.pool.get(core.connections.find(id)->bearers))
      unindex(core, bearer);
    core.by_abandoned.erase(key_at_pgw(core, *core.connections.find(id)));
    core.connections.erase(id);
  }
}

}  // namespace n1n2::sgw::detail
