// Which sessions an AMF touches when a UE's request and an old gNB's release cross.
//
// These are the machine's own decisions, as pure functions over sets, for products that keep their
// own machines. docs/session-race.md explains the strategies.
//
//   const Plan plan = plan_release(Strategy::activate_first, {.active = listed, .moved = wanted});
//   for (std::uint8_t id : plan.deactivate) deactivate(id);
#pragma once

#include <n1n2/amf/records.h>
#include <n1n2/core/session_set.h>

namespace n1n2::amf {

/// What to ask of the SMFs, in this order. A session that is in `deactivate` and in another set is
/// activated only when the SMF has answered the deactivation.
struct Plan {
  SessionSet deactivate{};
  /// To activate, knowing that they have an old tunnel.
  SessionSet move{};
  SessionSet activate{};
  /// Wanted, but held back until the release.
  SessionSet wait{};

  friend bool operator==(const Plan&, const Plan&) = default;
};

/// When the UE's request has been verified.
Plan plan_request(Strategy strategy, const SessionSet& wanted, bool has_old_connection);

struct ReleasedSessions {
  /// Those that had a tunnel on the released connection.
  SessionSet active{};
  /// Those whose user plane now belongs to another connection, or is being set up for one.
  SessionSet moved{};
  /// The `wait` of the request's plan.
  SessionSet waiting{};
};

/// When an N2 connection is released, or is given up.
Plan plan_release(Strategy strategy, const ReleasedSessions& sessions);

/// The strategy that an old AMF can follow. Two of them rely on the new AMF to activate what the
/// UE asks for, and on the SMFs to ignore a deactivation from an AMF that has been succeeded.
TransferStrategy usable_strategy(TransferStrategy configured, bool new_amf_activates_wanted,
                                 bool smfs_have_guard);

/// Whether the old AMF answers before it has released the old connection.
bool answers_at_once(TransferStrategy strategy);

/// What the old AMF deactivates when that connection is released.
SessionSet plan_departure(TransferStrategy strategy, const SessionSet& wanted,
                          const SessionSet& active);

}  // namespace n1n2::amf
