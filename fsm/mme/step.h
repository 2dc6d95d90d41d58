// What a handler gets to work on: one input's step on a UE, on one of its parts, or on an eNB.
#pragma once

#include <span>

#include "node.h"

namespace n1n2::mme::detail {

/// The NAS message that a step is about.
struct Incoming {
  /// Whether its MAC was verified under the UE's security context.
  bool verified = false;
  Bytes plain{};
  /// As it arrived.
  Bytes wire{};
  /// The one of ours by which it names the UE.
  Opt<std::uint32_t> m_tmsi{};
};

/// One input's work on one UE.
///
/// The UE's procedures talk by raised signals. `tell` goes only downwards: from them to a
/// connection, a PDN connection or a bearer, and from a PDN connection to its bearers. Only the
/// UE's own procedures add such parts, and none is freed before `finish`.
struct UeStep {
  UeStep(fsm::Step& running, Node& node, Ue& context)
      : step(running), mme(node), config(node.config), pool(node.pool), ue(context) {}

  Opt<Supi> imsi() const { return ue.imsi.empty() ? Opt<Supi>() : ue.imsi; }
  fsm::Party party() const { return {.supi = imsi()}; }
  Bytes bytes(PooledBytes kept) const { return pool.get(kept); }
  Request& request() const { return pool.make(ue.request); }

  std::span<Connection> connections() const { return pool.get(ue.connections); }
  std::span<Pdn> pdns() const { return pool.get(ue.pdns); }
  std::span<Bearer> bearers() const { return pool.get(ue.bearers); }
  Connection* connection(ConnectionId id) const;
  Connection* serving() const { return connection(ue.serving); }
  /// Each is null also for one that is gone.
  Pdn* pdn(std::uint64_t ebi) const;
  Bearer* bearer(std::uint64_t ebi) const;
  /// Those that the UE has, by what it has answered.
  SessionSet active_bearers() const;
  bool is_secure() const { return serving() != nullptr && serving()->secure; }
  /// Whether the serving eNB has been asked for the UE's context, and so takes requests for E-RABs.
  bool has_ran_context() const {
    return serving() != nullptr && serving()->ran_context != RanContextState::none;
  }

  Connection& add_connection(Connection connection);

  /// Offers a trigger to each of the UE's procedures. False if none takes it.
  bool offer(AnyValue trigger);
  bool tell(Connection& connection, AnyValue trigger);
  bool tell(Pdn& pdn, AnyValue trigger);
  bool tell(Bearer& bearer, AnyValue trigger);
  template <class Part, reflect::Reflected Trigger>
  bool tell(Part& part, const Trigger& trigger) {
    return tell(part, fsm::trigger(trigger));
  }
  /// Gives a trigger to one of the UE's procedures.
  template <class State, reflect::Reflected Trigger>
  bool run(const fsm::Procedure& procedure, State Ue::* state, const Trigger& trigger) {
    return fsm::dispatch(procedure, ue.*state, *this, fsm::trigger(trigger));
  }
  /// Gives the signals that have been raised, and those that they raise, to the UE and its parts.
  void drain();
  void fire_timers();
  /// Ends the step: starts what is due, and frees what is over, which may be the UE.
  void finish();

  fsm::Step& step;
  Node& mme;
  const Config& config;
  Pool& pool;
  Ue& ue;
  Incoming incoming;
  /// The message of N26 that the step is about.
  const GtpArrival* gtp = nullptr;
};

template <class Part>
struct PartStep : UeStep {
  PartStep(const UeStep& outer, Part& subject) : UeStep(outer), self(subject) {}
  Part& self;
};
using ConnectionStep = PartStep<Connection>;
using PdnStep = PartStep<Pdn>;
using BearerStep = PartStep<Bearer>;

/// One input's work on one eNB.
struct EnbStep {
  void finish();

  fsm::Step& step;
  Node& mme;
  Enb& self;
  /// What the answer to the present message must report.
  Opt<s1ap::CriticalityDiagnostics> diagnostics{};
};

/// Runs a whole step on a UE. One input may reach any number of UEs, so each gives its scratch
/// memory back.
template <class Work>
void serve(fsm::Step& step, Node& mme, Ue& ue, const Work& work) {
  const auto mark = step.arena.mark();
  UeStep s(step, mme, ue);
  work(s);
  s.finish();
  step.arena.rewind(mark);
}

/// A context borrows nothing, so it keeps a message encoded, as the hooks left it. False if the
/// message is too long.
bool keep(UeStep& s, PooledBytes& kept, AnyValue message);
/// A copy that lasts for the step. None for what `keep` did not write.
template <class Pdu>
AnyValue reread(UeStep& s, PooledBytes kept) {
  const auto pdu =
      decode<Pdu>(s.step.arena.copy(s.bytes(kept)), s.step.arena, {.allow_missing = true});
  return pdu ? AnyValue(*pdu) : AnyValue();
}
/// The same for one of a known type. It is empty in place of none.
template <class Pdu, class Message>
Message reread_as(UeStep& s, PooledBytes kept) {
  const auto* message = reread<Pdu>(s, kept).template as<Message>();
  return message != nullptr ? *message : Message{};
}

Opt<fsm::Time> earliest_timer(const Ue& ue, const Pool& pool);
bool is_busy(const Ue& ue, const Pool& pool);

}  // namespace n1n2::mme::detail
