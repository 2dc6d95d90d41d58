// The PFCP association with one UPF: its setup by either side, its heartbeats and its release. Only
// the first shard runs this, and it tells the others.
#include <algorithm>
#include <cstdint>

#include "core.h"

namespace n1n2::smf::detail {
namespace {

using State = AssociationState;
using enum AssociationState;

struct AssociationStep {
  fsm::Step& step;
  Core& core;
  Association& association;

  fsm::Party upf() const { return {.link = association.id}; }
  pfcp::NodeId node_id() const { return pfcp::NodeId::ipv4(core.config.address); }
};

State on_link_up(AssociationStep& scope, const fsm::LinkUp& input);
State try_again(AssociationStep& scope, const AssociationWanted& signal);
State try_later(AssociationStep& scope, const TimerExpired& signal);
State set_up_again(AssociationStep& scope, const AssociationLost& signal);
void count_shard(AssociationStep& scope, const UpfNewsHeard& answer);
State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response);
State give_up(AssociationStep& scope, const UpfSilent& signal);
State accept(AssociationStep& scope, const pfcp::AssociationSetupRequest& request);
void send_heartbeat(AssociationStep& scope, const TimerExpired& signal);
State check_heartbeat(AssociationStep& scope, const pfcp::HeartbeatResponse& response);
State note_heartbeat(AssociationStep& scope, const pfcp::HeartbeatRequest& request);
State lose_path(AssociationStep& scope, const HeartbeatUnanswered& signal);
State abandon_sessions(AssociationStep& scope, const PathFailureLasts& signal);
State update(AssociationStep& scope, const pfcp::AssociationUpdateRequest& request);
State release(AssociationStep& scope, const TimerExpired& signal);
State on_released(AssociationStep& scope, const pfcp::AssociationReleaseResponse& response);
State leave(AssociationStep& scope, const UpfSilent& signal);
State on_link_down(AssociationStep& scope, const fsm::LinkDown& input);

constexpr fsm::States any_state = {link_down,   unassociated, associating, associated,
                                   unreachable, draining,     releasing};

constexpr fsm::Row rows[] = {
    fsm::row<on_link_up>({link_down, unassociated}, {associating}),
    fsm::row<try_again>({unassociated}, {associating}),
    fsm::row<try_later>({unassociated}, {associating}),
    fsm::row<set_up_again>({associated, unreachable}, {associating}),
    fsm::row<count_shard>(any_state),
    fsm::row<check_response>({associating}, {associated, unassociated}),
    fsm::row<give_up>({associating}, {unassociated}),
    fsm::row<accept>(any_state, {associated}),
    fsm::row<send_heartbeat>({associated, unreachable}),
    fsm::row<check_heartbeat>({associated, unreachable}, {associated, associating}),
    fsm::row<note_heartbeat>({associated, unreachable, draining},
                             {associated, unreachable, draining, associating}),
    fsm::row<lose_path>({associated, unreachable}, {unreachable}),
    fsm::row<abandon_sessions>({link_down, unassociated, associating, unreachable},
                               {link_down, unassociated, associating}),
    fsm::row<update>(any_state, any_state),
    fsm::row<release>({draining}, {releasing}),
    fsm::row<on_released>({releasing}, {unassociated}),
    fsm::row<leave>({releasing}, {unassociated}),
    fsm::row<on_link_down>(
        {unassociated, associating, associated, unreachable, draining, releasing}, {link_down}),
};

bool may_have_sessions(const AssociationStep& scope) {
  Core& core = scope.core;
  return scope.association.shared ||
         std::ranges::any_of(core.user_planes.ids(), [&](std::uint64_t id) {
           const UserPlane* plane = core.user_planes.find(id);
           const Leg* leg = leg_at(core, plane, scope.association.id);
           return leg != nullptr && (leg->up_seid || plane->requester);
         });
}

void tell_shards(const AssociationStep& scope, const UpfNews& news) {
  for (unsigned shard = 1; shard < scope.core.config.shard.count; ++shard) {
    scope.step.forward(static_cast<std::uint8_t>(shard), news);
  }
}

void announce(AssociationStep& scope, bool usable, AssociationReason reason) {
  const fsm::LinkId link = scope.association.id;
  scope.step.emit(AssociationChanged{.link = link, .associated = usable, .reason = reason});
  if (usable && scope.core.config.shard.count > 1) scope.association.shared = true;
  tell_shards(scope, {.link = link, .associated = usable});
}

void lose_all(AssociationStep& scope, ReleaseReason reason) {
  scope.association.shared = false;
  scope.association.path_failure.stop();
  tell_shards(scope, {.link = scope.association.id, .sessions_lost = reason});
  scope.association.uninformed_shards = static_cast<std::uint16_t>(
      scope.association.uninformed_shards + scope.core.config.shard.count - 1);
  lose_sessions(scope.step, scope.core, scope.association.id, reason);
}

void stop_heartbeats(AssociationStep& scope) {
  scope.association.timer.stop();
  scope.core.pfcp.cancel(scope.association.id,
                         [](fsm::detail::Owner owner) { return owner == heartbeat_owner; });
}

/// Ends the repeats of a Setup or a Release Request, which would now keep or delete the wrong
/// sessions.
void withdraw_request(AssociationStep& scope) {
  scope.association.asked = false;
  scope.core.pfcp.cancel(scope.association.id,
                         [](fsm::detail::Owner owner) { return owner == node_owner; });
}

void start_timer(AssociationStep& scope, fsm::Timer& timer, fsm::Duration length) {
  if (scope.core.config.heartbeat_interval > fsm::Duration::zero() && !timer.running) {
    timer.start(scope.step.now, length);
  }
}

void wait_an_interval(AssociationStep& scope) {
  scope.association.timer.stop();
  start_timer(scope, scope.association.timer, scope.core.config.heartbeat_interval);
}

void note_path_failure(AssociationStep& scope) {
  if (!may_have_sessions(scope) && scope.association.state != associated) return;
  start_timer(scope, scope.association.path_failure, scope.core.config.max_path_failure);
}

/// True if the UPF has restarted, and so has lost its sessions (TS 23.007 §19A). Unlike that
/// clause we read the time stamp of a setup too, or a restart just after it would go unseen.
template <class Message>
bool note_recovery(AssociationStep& scope, const Message& message) {
  if (!has(message, &Message::recovery_time_stamp)) return false;
  Opt<std::uint32_t>& known = scope.association.recovery_time_stamp;
  // The seconds since 1900 wrap in 2036.
  const bool restarted =
      known && static_cast<std::int32_t>(message.recovery_time_stamp - *known) > 0;
  if (restarted || !known) known = message.recovery_time_stamp;
  if (!restarted) return false;
  if (scope.association.state == associated)
    announce(scope, false, AssociationReason::upf_restarted);
  lose_all(scope, ReleaseReason::upf_restarted);
  return true;
}

// TS 29.244 §6.2.6.2.1. The UPF deletes the sessions that it is not asked to retain (§6.2.6.2.2).
State ask(AssociationStep& scope) {
  stop_heartbeats(scope);
  // Another shard's Establishment Request must not follow the setup: the UPF would take it, and
  // keep a session that the shard has given up.
  if (scope.association.asked || scope.association.uninformed_shards != 0) return associating;
  withdraw_request(scope);
  scope.association.asked = true;
  pfcp::AssociationSetupRequest request = {
      .node_id = scope.node_id(), .recovery_time_stamp = scope.core.config.recovery_time_stamp};
  const pfcp::SessionRetentionInformation all_sessions{};
  if (may_have_sessions(scope)) request.pfcp_session_retention_information = all_sessions;
  scope.core.pfcp.send_request(scope.step, scope.upf(), node_owner, request);
  return associating;
}

State on_link_up(AssociationStep& scope, const fsm::LinkUp& /*input*/) { return ask(scope); }

State try_again(AssociationStep& scope, const AssociationWanted& /*signal*/) { return ask(scope); }

State try_later(AssociationStep& scope, const TimerExpired& /*signal*/) { return ask(scope); }

State set_up_again(AssociationStep& scope, const AssociationLost& /*signal*/) {
  announce(scope, false, AssociationReason::denied_by_upf);
  note_path_failure(scope);
  return ask(scope);
}

void count_shard(AssociationStep& scope, const UpfNewsHeard& /*answer*/) {
  if (scope.association.uninformed_shards != 0) --scope.association.uninformed_shards;
  if (scope.association.state == associating) ask(scope);
}

State serve(AssociationStep& scope, AssociationReason reason) {
  announce(scope, true, reason);
  withdraw_request(scope);
  scope.association.path_failure.stop();
  stop_heartbeats(scope);
  wait_an_interval(scope);
  return associated;
}

State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response) {
  if (!pfcp::is_acceptance(response.cause)) return give_up(scope, {});
  note_recovery(scope, response);
  // §6.2.6.2.2: without this flag the UPF has retained nothing.
  if (!response.pfcpas_rsp_flags.value_or({}).psrei && may_have_sessions(scope)) {
    lose_all(scope, ReleaseReason::association_released);
  }
  return serve(scope, AssociationReason::setup);
}

State give_up(AssociationStep& scope, const UpfSilent& /*signal*/) {
  announce(scope, false, AssociationReason::setup);
  wait_an_interval(scope);
  return unassociated;
}

// TS 29.244 §6.2.6.3.2.
State accept(AssociationStep& scope, const pfcp::AssociationSetupRequest& request) {
  const State state = scope.association.state;
  scope.step.send(
      scope.upf(), 0,
      pfcp::AssociationSetupResponse{.sequence_number = request.sequence_number,
                                     .node_id = scope.node_id(),
                                     .cause = pfcp::Cause::request_accepted,
                                     .recovery_time_stamp = scope.core.config.recovery_time_stamp});
  const bool restarted = note_recovery(scope, request);
  return state == associated && !restarted ? state : serve(scope, AssociationReason::setup);
}

// TS 29.244 §6.2.2.
void send_heartbeat(AssociationStep& scope, const TimerExpired& /*signal*/) {
  scope.association.timer.stop();
  scope.core.pfcp.send_request(
      scope.step, scope.upf(), heartbeat_owner,
      pfcp::HeartbeatRequest{.recovery_time_stamp = scope.core.config.recovery_time_stamp});
}

State check_heartbeat(AssociationStep& scope, const pfcp::HeartbeatResponse& response) {
  if (note_recovery(scope, response)) return ask(scope);
  if (scope.association.state == unreachable) return serve(scope, AssociationReason::path_restored);
  wait_an_interval(scope);
  return associated;
}

State note_heartbeat(AssociationStep& scope, const pfcp::HeartbeatRequest& request) {
  return note_recovery(scope, request) ? ask(scope) : scope.association.state;
}

// TS 23.007 §20.2.1: the sessions are kept for a while, in case the path comes back.
State lose_path(AssociationStep& scope, const HeartbeatUnanswered& /*signal*/) {
  if (scope.association.state == associated)
    announce(scope, false, AssociationReason::path_failure);
  note_path_failure(scope);
  wait_an_interval(scope);
  return unreachable;
}

// The next setup asks to retain nothing, so the UPF then deletes them too.
State abandon_sessions(AssociationStep& scope, const PathFailureLasts& /*signal*/) {
  lose_all(scope, ReleaseReason::path_failure);
  withdraw_request(scope);
  const State state = scope.association.state;
  return state == unreachable || state == associating ? ask(scope) : state;
}

// TS 29.244 §6.2.7.3.2. In its graceful period a UPF keeps its sessions, and gets no new ones.
State update(AssociationStep& scope, const pfcp::AssociationUpdateRequest& request) {
  const State state = scope.association.state;
  const bool stands = state >= associated;
  scope.step.send(scope.upf(), 0,
                  pfcp::AssociationUpdateResponse{
                      .sequence_number = request.sequence_number,
                      .node_id = scope.node_id(),
                      .cause = stands ? pfcp::Cause::request_accepted
                                      : pfcp::Cause::no_established_pfcp_association});
  if (!stands || state == releasing ||
      !request.pfcp_association_release_request.value_or({}).sarr) {
    return state;
  }
  if (state == associated) announce(scope, false, AssociationReason::released_by_upf);
  stop_heartbeats(scope);
  scope.association.path_failure.stop();
  const Opt<std::uint32_t> seconds = pfcp::to_seconds(request.graceful_release_period.value_or({}));
  if (seconds == 0U) return release(scope, {});
  if (seconds) scope.association.timer.start(scope.step.now, fsm::seconds(*seconds));
  return draining;
}

// TS 29.244 §6.2.8.2.
State release(AssociationStep& scope, const TimerExpired& /*signal*/) {
  scope.association.timer.stop();
  lose_all(scope, ReleaseReason::association_released);
  scope.core.pfcp.send_request(scope.step, scope.upf(), node_owner,
                               pfcp::AssociationReleaseRequest{.node_id = scope.node_id()});
  return releasing;
}

// The UPF wanted to leave, so it is asked again only for a session that no other can take.
State on_released(AssociationStep& /*scope*/,
                  const pfcp::AssociationReleaseResponse& /*response*/) {
  return unassociated;
}

State leave(AssociationStep& /*scope*/, const UpfSilent& /*signal*/) { return unassociated; }

// The UPF keeps its sessions, and so do we. Their requests go on, and fail if the link stays down.
State on_link_down(AssociationStep& scope, const fsm::LinkDown& /*input*/) {
  if (scope.association.state == associated) announce(scope, false, AssociationReason::link_down);
  stop_heartbeats(scope);
  note_path_failure(scope);
  return link_down;
}

}  // namespace

constexpr fsm::Procedure association_procedure =
    fsm::procedure<State>("PFCP association", "TS 29.244 §6.2.6", rows);

bool deliver_to_association(fsm::Step& step, Core& core, fsm::LinkId link, AnyValue trigger) {
  if (!fsm::is_first(core.config.shard)) return false;
  const bool is_known = core.associations.find(link) != nullptr;
  Association& association = core.associations.create(link);
  if (trigger.as<pfcp::AssociationSetupResponse>() != nullptr ||
      trigger.as<UpfSilent>() != nullptr) {
    association.asked = false;
  }
  AssociationStep scope = {step, core, association};
  const bool taken = fsm::dispatch(association_procedure, association.state, scope, trigger);
  schedule(core, association);
  // Looking through all sessions is too slow for each heartbeat of a peer that is not associated.
  if (association.state == link_down && !association.asked &&
      (!is_known || (taken && !may_have_sessions(scope)))) {
    core.associations.erase(link);
  }
  return taken;
}

void fire_association_timers(fsm::Step& step, Core& core) {
  while (Association* association = core.associations.due(step.now)) {
    if (association->path_failure.fire(step.now)) {
      deliver_to_association(step, core, association->id, fsm::trigger(PathFailureLasts{}));
    } else {
      association->timer.stop();
      deliver_to_association(step, core, association->id, fsm::trigger(TimerExpired{}));
    }
    run_signals(step, core);
  }
}

void schedule(Core& core, const Association& association) {
  Opt<fsm::Time> deadline;
  fsm::consider(deadline, association.timer);
  fsm::consider(deadline, association.path_failure);
  if (fsm::is_first(core.config.shard)) core.associations.schedule(association, deadline);
}

}  // namespace n1n2::smf::detail
