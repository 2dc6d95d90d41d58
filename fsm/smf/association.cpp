// The PFCP association with one UPF, which either side may set up.
#include <algorithm>

#include "core.h"

namespace n1n2::smf::detail {
namespace {

using State = AssociationState;
using enum AssociationState;

struct AssociationStep {
  fsm::Step& step;
  Core& core;
  Association& association;
};

State on_link_up(AssociationStep& scope, const fsm::LinkUp& input);
State try_again(AssociationStep& scope, const AssociationWanted& signal);
State set_up_again(AssociationStep& scope, const AssociationLost& signal);
State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response);
State give_up(AssociationStep& scope, const UpfSilent& signal);
State accept(AssociationStep& scope, const pfcp::AssociationSetupRequest& request);
State on_link_down(AssociationStep& scope, const fsm::LinkDown& input);

constexpr fsm::Row rows[] = {
    fsm::row<on_link_up>({link_down, unassociated}, {associating}),
    fsm::row<try_again>({unassociated}, {associating}),
    fsm::row<set_up_again>({associated}, {associating}),
    fsm::row<check_response>({associating}, {associated, unassociated}),
    fsm::row<give_up>({associating}, {unassociated}),
    fsm::row<accept>({link_down, unassociated, associating, associated},
                     {link_down, unassociated, associating, associated}),
    fsm::row<on_link_down>({unassociated, associating, associated}, {link_down}),
};

bool has_legs(Core& core, fsm::LinkId link) {
  return std::ranges::any_of(core.user_planes.ids(), [&](std::uint64_t id) {
    return leg_at(core, core.user_planes.find(id), link) != nullptr;
  });
}

// A UPF that has restarted has lost its sessions, and may give their SEIDs to new ones. So they are
// released without a word to it.
void note_recovery(AssociationStep& scope, pfcp::TimeStamp started) {
  Core& core = scope.core;
  const bool restarted = started > scope.association.recovery_time_stamp.value_or(started);
  if (restarted || !scope.association.recovery_time_stamp)
    scope.association.recovery_time_stamp = started;
  if (!restarted) return;
  for (const SmContextRef id : core.sessions.ids()) {
    Session& session = *core.sessions.find(id);
    if (!session.user_plane || session.release == ReleaseState::deleting) continue;
    Leg* leg = leg_at(core, core.user_planes.find(*session.user_plane), scope.association.id);
    if (leg == nullptr || !leg->up_seid) continue;
    leg->up_seid.reset();
    deliver({scope.step, core, session},
            fsm::trigger(ReleaseWanted{.reason = ReleaseReason::upf_failed, .notify_amf = true}));
  }
}

// TS 29.244 §6.2.6.2.1. The UPF deletes the sessions that it is not asked to retain (§6.2.6.2.2).
State ask(AssociationStep& scope) {
  const Config& config = scope.core.config;
  if (scope.association.asked) return associating;
  scope.association.asked = true;
  pfcp::AssociationSetupRequest request = {.node_id = pfcp::NodeId::ipv4(config.address),
                                           .recovery_time_stamp = config.recovery_time_stamp};
  const pfcp::SessionRetentionInformation all_sessions{};
  if (has_legs(scope.core, scope.association.id))
    request.pfcp_session_retention_information = all_sessions;
  scope.core.pfcp.send_request(scope.step, {.link = scope.association.id}, node_owner, request);
  return associating;
}

State on_link_up(AssociationStep& scope, const fsm::LinkUp& /*input*/) { return ask(scope); }

State try_again(AssociationStep& scope, const AssociationWanted& /*signal*/) { return ask(scope); }

State set_up_again(AssociationStep& scope, const AssociationLost& /*signal*/) {
  scope.step.emit(AssociationChanged{.link = scope.association.id, .associated = false});
  return ask(scope);
}

State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response) {
  const bool accepted = pfcp::is_acceptance(response.cause);
  scope.step.emit(AssociationChanged{.link = scope.association.id, .associated = accepted});
  if (accepted && has(response, &pfcp::AssociationSetupResponse::recovery_time_stamp))
    note_recovery(scope, response.recovery_time_stamp);
  return accepted ? associated : unassociated;
}

State give_up(AssociationStep& scope, const UpfSilent& /*signal*/) {
  scope.step.emit(AssociationChanged{.link = scope.association.id, .associated = false});
  return unassociated;
}

// TS 29.244 §6.2.6.3.2.
State accept(AssociationStep& scope, const pfcp::AssociationSetupRequest& request) {
  using Request = pfcp::AssociationSetupRequest;
  const Association& association = scope.association;
  const bool complete =
      has(request, &Request::node_id) && has(request, &Request::recovery_time_stamp);
  scope.step.send(
      {.link = association.id}, 0,
      pfcp::AssociationSetupResponse{
          .sequence_number = request.sequence_number,
          .node_id = pfcp::NodeId::ipv4(scope.core.config.address),
          .cause = complete ? pfcp::Cause::request_accepted : pfcp::Cause::mandatory_ie_missing,
          .recovery_time_stamp = scope.core.config.recovery_time_stamp});
  if (complete) note_recovery(scope, request.recovery_time_stamp);
  if (!complete || association.state == associated) return association.state;
  scope.step.emit(AssociationChanged{.link = association.id, .associated = true});
  return associated;
}

// The UPF keeps its sessions, and so do we. Their requests go on, and fail if the link stays down.
State on_link_down(AssociationStep& scope, const fsm::LinkDown& /*input*/) {
  if (scope.association.state == associated) {
    scope.step.emit(AssociationChanged{.link = scope.association.id, .associated = false});
  }
  return link_down;
}

}  // namespace

constexpr fsm::Procedure association_procedure =
    fsm::procedure<State>("PFCP association", "TS 29.244 §6.2.6", rows);

bool deliver_to_association(fsm::Step& step, Core& core, fsm::LinkId link, AnyValue trigger) {
  Association& association = core.associations.create(link);
  if (trigger.as<pfcp::AssociationSetupResponse>() != nullptr ||
      trigger.as<UpfSilent>() != nullptr) {
    association.asked = false;
  }
  AssociationStep scope = {step, core, association};
  const bool taken = fsm::dispatch(association_procedure, association.state, scope, trigger);
  if (association.state == link_down && !association.asked && !has_legs(core, link))
    core.associations.erase(link);
  return taken;
}

Opt<fsm::LinkId> select_upf(fsm::Step& step, Core& core, const DataNetwork& network) {
  std::vector<fsm::LinkId> links = core.associations.ids();
  std::erase_if(links, [&](fsm::LinkId link) { return network.upf && *network.upf != link; });
  for (const fsm::LinkId link : links) {
    if (core.associations.find(link)->state == associated) return link;
  }
  for (const fsm::LinkId link : links) {
    deliver_to_association(step, core, link, fsm::trigger(AssociationWanted{}));
  }
  return {};
}

}  // namespace n1n2::smf::detail
