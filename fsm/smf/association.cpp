// The PFCP association with one UPF, which either side may set up.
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
State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response);
State give_up(AssociationStep& scope, const UpfSilent& signal);
State accept(AssociationStep& scope, const pfcp::AssociationSetupRequest& request);
State on_link_down(AssociationStep& scope, const fsm::LinkDown& input);

constexpr fsm::Row rows[] = {
    fsm::row<on_link_up>({link_down, unassociated}, {associating}),
    fsm::row<try_again>({unassociated}, {associating}),
    fsm::row<check_response>({associating}, {associated, unassociated}),
    fsm::row<give_up>({associating}, {unassociated}),
    fsm::row<accept>({link_down, unassociated, associating, associated},
                     {link_down, unassociated, associating, associated}),
    fsm::row<on_link_down>({unassociated, associating, associated}, {link_down}),
};

// TS 29.244 §6.2.6.2.1.
State ask(AssociationStep& scope) {
  const Config& config = scope.core.config;
  if (scope.association.asked) return associating;
  scope.association.asked = true;
  scope.core.pfcp.send_request(
      scope.step, {.link = scope.association.id}, node_owner,
      pfcp::AssociationSetupRequest{.node_id = pfcp::NodeId::ipv4(config.address),
                                    .recovery_time_stamp = config.recovery_time_stamp});
  return associating;
}

State on_link_up(AssociationStep& scope, const fsm::LinkUp& /*input*/) { return ask(scope); }

State try_again(AssociationStep& scope, const AssociationWanted& /*signal*/) { return ask(scope); }

State check_response(AssociationStep& scope, const pfcp::AssociationSetupResponse& response) {
  const bool accepted = pfcp::is_acceptance(response.cause);
  scope.step.emit(AssociationChanged{.link = scope.association.id, .associated = accepted});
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
  if (association.state == link_down && !association.asked) core.associations.erase(link);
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
