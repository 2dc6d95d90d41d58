// One AMF's contexts with their indexes, and what a handler gets to work on them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <n1n2/amf.h>
#include <n1n2/amf/detail/contexts.h>
#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

namespace n1n2::amf::detail {

namespace nas = nas5gs;

/// A UE's serving connection and those that are being released. One more pushes the oldest out.
inline constexpr std::size_t max_connections_per_ue = 4;
/// An unanswered NAS message is sent this many more times (TS 24.501 §10.2).
inline constexpr unsigned max_nas_retransmissions = 4;
/// How often an NG Reset or an AMF Configuration Update is sent in all.
inline constexpr unsigned max_gnb_attempts = 3;
/// TS 24.501 §9.11.3.37 and §9.4.
inline constexpr std::size_t max_allowed_slices = 8;
inline constexpr std::uint8_t max_pdu_session_id = 15;
inline constexpr std::uint32_t max_tac = 0xff'ffff;
/// Of anything that the host gives us to keep or to send.
inline constexpr std::size_t max_host_octets = std::size_t{1} << 16;
inline constexpr ConnectionId highest_connection_id = (ConnectionId{1} << 40) - 1;

using Slices = SmallList<Snssai, max_allowed_slices>;

template <class Range, class Value>
bool holds(const Range& range, const Value& value) {
  return std::ranges::find(range, value) != std::ranges::end(range);
}

struct SupiHash {
  std::size_t operator()(const Supi& supi) const {
    return std::hash<std::string_view>()(supi.digits());
  }
};

struct Node {
  explicit Node(const Config& settings);

  Ue* find_by_supi(const Supi& supi) const { return find_in(by_supi, supi); }
  Ue* find_by_tmsi(std::uint32_t tmsi) const { return find_in(by_tmsi, tmsi); }
  Ue* find_by_guti(const Guti& guti) const {
    return guti.guami == config.guami ? find_by_tmsi(guti.tmsi) : nullptr;
  }
  Ue* find_by_connection(ConnectionId id) const { return find_in(by_connection, id); }
  /// 0 for none.
  ConnectionId connection_with(fsm::LinkId link, const Opt<std::uint32_t>& ran_id) const;

  bool is_sharded() const { return config.shard.count > 1; }
  /// Whether a router sends here what carries this identifier.
  bool owns(std::uint64_t id) const { return fsm::owns(config.shard, fsm::slot_of(id)); }
  bool is_full() const { return ues.size() >= config.max_ues; }
  bool is_free_connection_id(ConnectionId id) const;
  bool is_free_tmsi(std::uint32_t tmsi) const;

  /// An empty context for a UE that is not proven yet. Null at the limit.
  Ue* create_ue();
  UeId next_ue_id();
  ConnectionId next_connection_id();

  /// Enters all of a context's identities, or takes them out.
  void index(const Ue& ue);
  void unindex(const Ue& ue);
  void index(const Ue& ue, const Connection& connection);
  void unindex(const Connection& connection);
  void index(const Gnb& gnb);
  void unindex(const Gnb& gnb);

  const Config config;
  Pool pool;
  NodeState state;
  fsm::Contexts<Gnb> gnbs{pool};
  fsm::Contexts<Ue> ues{pool};
  fsm::Contexts<Applicant> applicants{pool};
  fsm::Contexts<Claim> claims{pool};

  absl::flat_hash_map<Supi, UeId, SupiHash> by_supi;
  absl::flat_hash_map<std::uint32_t, UeId> by_tmsi;
  absl::flat_hash_map<ConnectionId, UeId> by_connection;
  absl::flat_hash_map<std::pair<fsm::LinkId, std::uint32_t>, ConnectionId> by_ran_id;
  absl::flat_hash_map<fsm::LinkId, absl::flat_hash_set<ConnectionId>> by_link;
  std::set<std::pair<std::uint32_t, fsm::LinkId>> gnbs_by_tac;
  std::set<std::pair<std::string, fsm::LinkId>> gnbs_by_node_id;

 private:
  template <class Index, class Key>
  Ue* find_in(const Index& index, const Key& key) const {
    const auto entry = index.find(key);
    return entry != index.end() ? ues.find(entry->second) : nullptr;
  }
};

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

  fsm::Party party() const;
  std::span<Connection> connections() const { return pool.get(ue.connections); }
  std::span<Session> sessions() const { return pool.get(ue.sessions); }
  Connection* connection(ConnectionId id) const;
  Connection* serving() const { return connection(ue.serving); }
  /// Whether the UE has a connection with secure exchange of NAS messages.
  bool is_connected() const { return serving() != nullptr && serving()->secure; }
  bool is_moving() const {
    return ue.handover != HandoverState::idle || ue.path_switch != PathSwitchState::idle;
  }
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
  void drain();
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
