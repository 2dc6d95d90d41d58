// What a handler gets to work on: one input's step on a UE, a connection, a session or a gNB.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

#include <n1n2/fsm/procedure.h>

#include "node.h"

namespace n1n2::amf::detail {

/// The message that a step is about.
struct Incoming {
  /// Whether its MAC was verified under the UE's security context.
  bool verified = false;
  std::uint32_t count = 0;
  /// As it arrived, if it was protected.
  Bytes wire{};
};

/// One input's work on one UE.
///
/// Procedures of the UE talk by raised signals, and reach a connection or a session by `tell`.
/// Handlers of those only raise, and nothing is freed before `finish`, so references stay good.
struct UeStep {
  UeStep(fsm::Step& running, Node& node, Ue& context)
      : step(running), amf(node), config(node.config), pool(node.pool), ue(context) {}

  fsm::Party party() const { return {.supi = ue.supi.empty() ? Opt<Supi>() : ue.supi}; }
  std::span<Connection> connections() const { return pool.get(ue.connections); }
  std::span<Session> sessions() const { return pool.get(ue.sessions); }
  Connection* connection(ConnectionId id) const {
    for (Connection& each : connections()) {
      if (each.id == id) return &each;
    }
    return nullptr;
  }
  Connection* serving() const { return ue.serving != 0 ? connection(ue.serving) : nullptr; }
  /// Whether the UE has a connection with secure exchange of NAS messages.
  bool is_connected() const {
    const Connection* connection = serving();
    return connection != nullptr && connection->secure;
  }
  bool is_moving() const {
    return ue.handover != HandoverState::idle || ue.path_switch != PathSwitchState::idle ||
           is_leaving_for_eps();
  }
  bool is_leaving_for_eps() const { return ue.eps && pool.get(ue.eps)->exit != ExitState::idle; }
  bool is_entering(EntryState state) const { return ue.eps && pool.get(ue.eps)->entry == state; }
  /// Null also for a session that is being released.
  Session* session(std::uint8_t id) const;
  Bytes bytes(PooledBytes kept) const { return pool.get(kept); }

  /// The sessions, apart from those that are being released, for which `test` holds.
  template <class Test>
  SessionSet sessions_where(Test test) const {
    SessionSet set;
    for (const Session& session : sessions()) {
      if (session.state < SessionState::releasing && test(session)) set.insert(session.id);
    }
    return set;
  }
  template <class Test>
  bool has_session_where(Test test) const {
    return std::ranges::any_of(sessions(), [&](const Session& session) {
      return session.state < SessionState::releasing && test(session);
    });
  }
  SessionSet owned_by(ConnectionId id) const {
    return sessions_where([id](const Session& session) { return session.owner == id; });
  }

  /// Moves the UE's other connections in memory.
  Connection& add_connection(Connection connection);

  /// Offers a trigger to each of the 5GMM procedures. False if none takes it.
  bool offer(AnyValue trigger);
  bool tell(Connection& connection, AnyValue trigger);
  bool tell(Session& session, AnyValue trigger);
  template <class Target, reflect::Reflected Trigger>
  bool tell(Target& target, const Trigger& trigger) {
    return tell(target, fsm::trigger(trigger));
  }
  /// Gives a trigger to one of the UE's procedures.
  template <class State, reflect::Reflected Trigger>
  bool run(const fsm::Procedure& procedure, State Ue::* state, const Trigger& trigger) {
    return fsm::dispatch(procedure, ue.*state, *this, fsm::trigger(trigger));
  }
  /// Runs the signals that have been raised, and those that they raise.
  void drain() {
    while (step.has_signal()) broadcast(step.next_signal());
  }
  /// Gives a signal to each procedure of the UE and of its connections.
  void broadcast(AnyValue signal);
  void fire_timers();
  /// Ends the step: starts what is due, makes the calls, and frees what is over, which may be the
  /// UE.
  void finish();

  fsm::Step& step;
  Node& amf;
  const Config& config;
  Pool& pool;
  Ue& ue;
  Incoming incoming;
  /// What `kept_request` gives, once this step has had it decoded.
  const nas::RegistrationRequest* request = nullptr;
};

struct ConnectionStep : UeStep {
  ConnectionStep(const UeStep& outer, Connection& subject) : UeStep(outer), self(subject) {}
  Connection& self;
};

struct SessionStep : UeStep {
  SessionStep(const UeStep& outer, Session& subject) : UeStep(outer), self(subject) {}
  Session& self;
};

/// One input's work on one gNB.
struct GnbStep {
  /// Ends the step.
  void finish();

  fsm::Step& step;
  Node& amf;
  Gnb& self;
  /// False where all shards have the input, and another answers it.
  bool speaks = fsm::is_first(amf.config.shard);
  /// What the answer to the present message must report.
  Opt<ngap::CriticalityDiagnostics> diagnostics{};
};

Opt<fsm::Time> earliest_timer(const Ue& ue, const Pool& pool);
Opt<fsm::Time> earliest_timer(const Gnb& gnb);
/// Whether a procedure or a call is under way, other than handing the UE out.
bool is_busy(const Ue& ue, const Pool& pool);

}  // namespace n1n2::amf::detail
