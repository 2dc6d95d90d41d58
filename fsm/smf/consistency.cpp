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

/// Of the PFCP requests, those that the procedures of EPS have open.
int eps_requests(const Pool& pool, const Session& session) {
  const EpsPart* eps = pool.get(session.eps);
  if (eps == nullptr) return 0;
  return (eps->connection == ConnectionState::creating_user_plane) +
         (eps->installation != InstallationState::idle);
}

bool has_addresses(const Pool& pool, const Session& session) {
  const UeAddress address = addresses_of(pool, session);
  return has_ipv4(session.type) == address.ipv4.has_value() &&
         has_ipv6(session.type) == address.ipv6_prefix.has_value();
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
                       (session.notification == NotificationState::dropping) +
                       eps_requests(pool, session);
  const bool is_quiet = session.notification == NotificationState::idle && modifying == nullptr &&
                        five_gs.handover == HandoverState::none &&
                        five_gs.update == UpdateState::ready && !five_gs.activation_guard.running;
  return require(
      "Session",
      {{state != idle && (state >= creating_user_plane) == (plane != nullptr),
        "its establishment and its user plane disagree"},
       {state == awaiting_gnb || state == established || five_gs.opening,
        "its establishment lacks its record"},
       {session.eps ||
            (state != assigning_ebis && five_gs.modification != ModificationState::assigning_ebis),
        "it asks for EBIs, and has no part for EPS"},
       {is_accepted(session) || is_quiet, "a procedure runs before it is accepted"},
       {plane == nullptr || is_accepted(session) == pool.get(plane->legs)[0].up_seid.has_value(),
        "its establishment and the UPF's SEID disagree"},
       {plane == nullptr || plane->for_feature ||
            requests == (plane->requester == session.id ? 1 : 0),
        "its procedures and its PFCP request disagree"},
       {plane == nullptr || (is_known(session.type) && is_sound(pool, session.qos, session.type)),
        "its type or its QoS is not valid"},
       {plane == nullptr || has_addresses(pool, session), "its addresses do not suit its type"},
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

Status check_common(const Pool& pool, const Session& session, const UserPlane* plane) {
  return require(
      "Session",
      {{!session.supi.empty() && session.id >= fsm::slot_count, "it has no SUPI, or no reference"},
       {session.five_gs || session.eps, "it has no part for either system"},
       {plane == nullptr || std::ranges::count(pool.get(plane->sessions), session.id) == 1,
        "its user plane is another's"},
       {session.addresses.size <= max_addresses && session.host_data.size <= max_host_data_octets,
        "a list is past its limit"},
       {is_sound(session.call), "a call and its timer disagree"},
       {(session.release != ReleaseState::idle) == bool{session.releasing},
        "a procedure's state and its record disagree"}});
}

Status check_eps(const Core& core, const Session& session, const UserPlane* plane) {
  const Pool& pool = core.pool;
  const EpsPart& eps = *pool.get(session.eps);
  const std::span<const EpsBearer> bearers = pool.get(eps.bearers);
  const BearerProcedure* changing = pool.get(eps.changing);
  const auto is_valid_layout = [&](Handle<Layout> layout) {
    return !layout || is_sound(pool, pool.get(layout)->qos, session.type);
  };
  const bool is_creating = eps.connection == ConnectionState::creating_user_plane;
  const auto is_valid = [&](const EpsBearer& bearer) {
    return std::ranges::count(bearers, bearer.slot, &EpsBearer::slot) == 1 &&
           (bearer.pending || core.by_ebi.get(key_of(session.supi, bearer.ebi)) == session.id) &&
           (!eps.serving ||
            std::ranges::count(pool.get(session.qos.flows), bearer.qfi, &QosFlow::qfi) == 1);
  };
  const auto pending = std::ranges::count(bearers, true, &EpsBearer::pending);
  const bool adds = eps.bearer == BearerState::reserving || eps.bearer == BearerState::creating;
  if (session.releasing) return {};
  return require(
      "Session",
      {{(eps.serving || session.five_gs) &&
            (!eps.serving || (plane != nullptr && core.gtp.serves(eps.sgw))),
        "it is in neither system, or its S-GW is not a peer"},
       {(!eps.serving || eps.teid != 0) &&
            (eps.teid == 0 || core.by_teid.get(eps.teid) == session.id),
        "its TEID is not its own"},
       {bearers.empty() ? !eps.serving && eps.teid == 0
                        : bearers[0].ebi == eps.linked_ebi && !bearers[0].pending,
        "it lacks its default bearer"},
       {(eps.move != MoveState::idle) == eps.caller.has_value() &&
            (eps.move == MoveState::idle || (session.five_gs && !bearers.empty())) &&
            (!session.five_gs || changing == nullptr) &&
            (!eps.serving || !session.five_gs || bearers.empty() ||
             (eps.moving_flows & bit(bearers[0].qfi)) != 0),
        "its move and its parts disagree"},
       {plane != nullptr || (bearers.empty() && !eps.installed),
        "it has bearers, and no user plane"},
       {std::ranges::all_of(bearers, is_valid), "a bearer has no flow, or is there twice"},
       {(eps.connection != ConnectionState::idle) == eps.serving &&
            is_creating == bool{eps.opening} &&
            (is_creating || eps.connection == ConnectionState::switching) ==
                eps.requester.has_value() &&
            (eps.bearer != BearerState::idle) == (changing != nullptr) &&
            pending == (adds ? 1 : 0) &&
            (changing == nullptr || eps.connection >= ConnectionState::active),
        "a procedure's state and its record disagree"},
       {eps.bearer != BearerState::updating || changing == nullptr ||
            is_sound(pool, changing->wanted, session.type),
        "the QoS that it is to get is not valid"},
       {is_valid_layout(eps.installed) && is_valid_layout(eps.before_request),
        "the QoS that the UPF has is not valid"}});
}

Status check_without_five_gs(const Pool& pool, const Session& session, const UserPlane* plane) {
  const bool is_quiet = session.establishment == EstablishmentState::idle &&
                        session.notification == NotificationState::idle && session.call.token == 0;
  if (const Release* release = pool.get(session.releasing)) {
    return require("Session",
                   {{is_quiet && session.release <= ReleaseState::deleting &&
                         (plane != nullptr || session.release != ReleaseState::deleting) &&
                         !release->command && !release->reject_cause && !release->notify_amf,
                     "its release needs an AMF, or a user plane"}});
  }
  const bool is_created = pool.get(session.eps)->connection != ConnectionState::creating_user_plane;
  return require("Session",
                 {{is_quiet, "a procedure of 5GS runs in EPS"},
                  {is_created == pool.get(plane->legs)[0].up_seid.has_value(),
                   "its establishment and the UPF's SEID disagree"},
                  {eps_requests(pool, session) == (plane->requester == session.id ? 1 : 0),
                   "its procedures and its PFCP request disagree"},
                  {is_known(session.type) && is_sound(pool, session.qos, session.type),
                   "its type or its QoS is not valid"},
                  {has_addresses(pool, session), "its addresses do not suit its type"}});
}

Status check_session(const Core& core, const Session& session, Queued& queued) {
  const Pool& pool = core.pool;
  const FiveGsPart* five_gs = pool.get(session.five_gs);
  const UserPlane* plane =
      session.user_plane ? core.user_planes.find(*session.user_plane) : nullptr;
  if (Status sound = check_common(pool, session, plane); !sound) return sound;
  if (session.eps) {
    if (Status sound = check_eps(core, session, plane); !sound) return sound;
  }
  if (five_gs == nullptr) return check_without_five_gs(pool, session, plane);
  const bool keeps_target = is_moving(*five_gs) || five_gs->handover == HandoverState::overdue;
  Status sound = require(
      "Session", {{five_gs->pdu_session_id != 0 && five_gs->pdu_session_id <= max_pdu_session_id &&
                       (!holds_its_id(pool, session) ||
                        core.find(session.supi, five_gs->pdu_session_id) == &session),
                   "its PDU session ID is out of range, or is there twice"},
                  {(five_gs->modification != ModificationState::idle) == bool{five_gs->modifying} &&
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
       {!plane.requester || is_user(*plane.requester), "its request is another's"},
       {plane.requester || !plane.for_feature, "a feature's request is not open"}});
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
