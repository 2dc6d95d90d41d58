// What holds between an SMF's records whenever no step runs.
#include <algorithm>

#include <absl/container/flat_hash_map.h>

#include <n1n2/fsm/persistence.h>

#include "snapshot.h"

namespace n1n2::smf::detail {
namespace {

using fsm::require;

/// For each UpdateCall, how many of its updates the sessions have queued.
using Queued = absl::flat_hash_map<std::uint64_t, std::size_t>;

bool is_sound(const OpenCall& call) { return (call.token != 0) == call.timer.running; }

bool is_sound(const Pool& pool, const StoredQos& stored, nas5gs::PduSessionType type) {
  if (stored.flows.empty() || stored.flows.size > max_qos_flows) return false;
  // One without rules may be the subscription's, which is taken as it comes.
  if (stored.rules.empty()) return true;
  HeapArena arena;
  return !settle(load(pool, stored, arena), {type, UINT16_MAX}, arena).cause;
}

Status check_release(const Pool& pool, const Session& session, const FiveGsPart& five_gs) {
  using enum ReleaseState;
  const Release& release = *pool.get(session.releasing);
  const ReleaseState state = session.release;
  return require(
      "Session",
      {{state != released, "it is released"},
       {session.establishment == EstablishmentState::idle &&
            session.notification == NotificationState::idle && !five_gs.modifying &&
            !five_gs.moving && !five_gs.activation_guard.running &&
            five_gs.update == UpdateState::ready,
        "another procedure runs beside its release"},
       {state == awaiting_user_plane || (state == deleting) == session.user_plane.has_value(),
        "its release and its user plane disagree"},
       {(state <= deleting || (state == commanding) == release.command.has_value()) &&
            (state != delivering_reject || release.reject_cause),
        "its release lacks what it is to send"},
       {!release.command || (release.notify_amf && !release.reject_cause),
        "its release has a command, and would not end at the AMF"}});
}

Status check_live(const Pool& pool, const Session& session, const FiveGsPart& five_gs,
                  const UserPlane* plane) {
  using enum EstablishmentState;
  const EstablishmentState state = session.establishment;
  const Modification* modifying = pool.get(five_gs.modifying);
  const int requests = (state == creating_user_plane) + (five_gs.update != UpdateState::ready) +
                       (five_gs.modification == ModificationState::installing) +
                       (session.notification == NotificationState::dropping);
  const bool is_quiet = session.notification == NotificationState::idle && modifying == nullptr &&
                        five_gs.handover == HandoverState::none &&
                        five_gs.update == UpdateState::ready && !five_gs.activation_guard.running;
  const UeAddress address = addresses_of(pool, session);
  return require(
      "Session",
      {{state != idle && (state >= creating_user_plane) == (plane != nullptr),
        "its establishment and its user plane disagree"},
       {state > delivering_accept || five_gs.opening, "its establishment lacks its record"},
       {is_accepted(session) || is_quiet, "a procedure runs before it is accepted"},
       {plane == nullptr || is_accepted(session) == pool.get(plane->legs)[0].up_seid.has_value(),
        "its establishment and the UPF's SEID disagree"},
       {plane == nullptr || requests == (plane->requester == session.id ? 1 : 0),
        "its procedures and its PFCP request disagree"},
       {plane == nullptr || (is_known(session.type) && is_sound(pool, session.qos, session.type)),
        "its type or its QoS is not valid"},
       {plane == nullptr || (has_ipv4(session.type) == address.ipv4.has_value() &&
                             has_ipv6(session.type) == address.ipv6_prefix.has_value()),
        "its addresses do not suit its type"},
       {modifying == nullptr || is_sound(modifying->call), "a call and its timer disagree"},
       {modifying == nullptr || is_sound(pool, modifying->wanted, session.type),
        "the QoS that it is to get is not valid"}});
}

Status check_updates(const Core& core, const FiveGsPart& five_gs, Queued& queued) {
  const std::span<const QueuedUpdate> updates = core.pool.get(five_gs.updates);
  const Outcome* outcome = core.pool.get(five_gs.outcome);
  const auto has_call = [&](const QueuedUpdate& update) {
    const UpdateCall* call = core.update_calls.find(update.call);
    ++queued[update.call];
    return call != nullptr && update.place < call->results.size;
  };
  return require("Session",
                 {{updates.size() <= max_queued_updates, "it has too many updates"},
                  {std::ranges::all_of(updates, has_call), "an update's call is not there"},
                  {five_gs.update != UpdateState::modifying ||
                       (!updates.empty() && outcome != nullptr && outcome->answer.state &&
                        (!outcome->remember || updates[0].sequence)),
                   "the update that it applies, or a part of its outcome, is not there"}});
}

Status check_session(const Core& core, const Session& session, Queued& queued) {
  const Pool& pool = core.pool;
  const FiveGsPart* five_gs = pool.get(session.five_gs);
  if (five_gs == nullptr) return require("Session", {{false, "it has no part for 5GS"}});
  const UserPlane* plane =
      session.user_plane ? core.user_planes.find(*session.user_plane) : nullptr;
  const bool keeps_target = is_moving(*five_gs) || five_gs->handover == HandoverState::overdue;
  Status sound = require(
      "Session",
      {{!session.supi.empty() && session.id >= fsm::slot_count, "it has no SUPI, or no reference"},
       {five_gs->pdu_session_id != 0 && five_gs->pdu_session_id <= max_pdu_session_id &&
            (!holds_its_id(pool, session) ||
             core.find(session.supi, five_gs->pdu_session_id) == &session),
        "its PDU session ID is out of range, or is there twice"},
       {plane == nullptr || std::ranges::count(pool.get(plane->sessions), session.id) == 1,
        "its user plane is another's"},
       {session.addresses.size <= max_addresses && session.host_data.size <= max_host_data_octets,
        "a list is past its limit"},
       {is_sound(session.call), "a call and its timer disagree"},
       {(session.release != ReleaseState::idle) == bool{session.releasing} &&
            (five_gs->modification != ModificationState::idle) == bool{five_gs->modifying} &&
            keeps_target == bool{five_gs->moving},
        "a procedure's state and its record disagree"},
       {five_gs->handover <= HandoverState::preparing || !five_gs->moving ||
            pool.get(five_gs->moving)->target,
        "its handover has no target"}});
  if (sound) sound = check_updates(core, *five_gs, queued);
  if (!sound) return sound;
  return session.releasing ? check_release(pool, session, *five_gs)
                           : check_live(pool, session, *five_gs, plane);
}

Status check_plane(const Core& core, const UserPlane& plane) {
  const std::span<const SmContextRef> users = core.pool.get(plane.sessions);
  const auto is_user = [&](SmContextRef ref) {
    const Session* session = core.sessions.find(ref);
    return session != nullptr && session->user_plane == plane.id;
  };
  return require(
      "UserPlane",
      {{plane.id > heartbeat_owner, "it has no SEID"},
       {!plane.legs.empty(), "it has no UPF"},
       {!users.empty() && users.size() <= max_pdu_session_id && std::ranges::all_of(users, is_user),
        "its sessions are not there"},
       {!plane.requester || is_user(*plane.requester), "its request is another's"}});
}

}  // namespace

Status check_consistency(const Core& core) {
  constexpr std::uint64_t highest_counter = (UINT64_MAX >> call_number_bits) / fsm::slot_count;
  Queued queued;
  Status sound = require("Node", {{std::max(core.node.last_session, core.node.last_user_plane) <
                                       highest_counter - std::uint64_t{fsm::Leap::stride} * 512,
                                   "its numbers are used up"}});
  if (sound) {
    sound = fsm::check_each(core.user_planes,
                            [&](const UserPlane& plane) { return check_plane(core, plane); });
  }
  if (sound) {
    sound = fsm::check_each(core.sessions, [&](const Session& session) {
      return check_session(core, session, queued);
    });
  }
  if (!sound) return sound;
  return fsm::check_each(core.update_calls, [&](const UpdateCall& call) {
    const auto has_type = [](const UpdateResult& result) {
      return result.n2_sm_info.empty() || result.answer.transfer;
    };
    return require(
        "UpdateCall",
        {{call.results_missing != 0 && call.results_missing == queued[call.id],
          "it and the sessions' updates disagree"},
         {call.results.size <= max_updates_per_call, "it has too many results"},
         {std::ranges::all_of(core.pool.get(call.results), has_type), "a transfer has no type"}});
  });
}

}  // namespace n1n2::smf::detail
