// The PFCP association, which the SMF sets up, updates and releases. These requests can be repeated
// without harm, so their responses are not stored.
#include <algorithm>

#include "core.h"

namespace n1n2::upf::detail {
namespace {

using State = AssociationState;
using enum AssociationState;

State set_up(AssociationStep& scope, const pfcp::AssociationSetupRequest& request);
void update(AssociationStep& scope, const pfcp::AssociationUpdateRequest& request);
State release(AssociationStep& scope, const pfcp::AssociationReleaseRequest& request);
State restart(AssociationStep& scope, const Restart& command);
void ask_for_release(AssociationStep& scope, const AskForRelease& command);

constexpr fsm::Row rows[] = {
    fsm::row<set_up>({idle, associated}, {associated}),
    fsm::row<update>({idle, associated}),
    fsm::row<release>({idle, associated}, {idle}),
    fsm::row<restart>({associated}, {idle}),
    fsm::row<ask_for_release>({associated}),
};

template <class Response>
Response response_to(const AssociationStep& scope, std::uint32_t sequence_number) {
  return {.sequence_number = sequence_number,
          .node_id = pfcp::NodeId::ipv4(scope.core.config.address),
          .cause = pfcp::Cause::request_accepted};
}

void forget_sessions(AssociationStep& scope) {
  Core& core = scope.core;
  for (const std::uint64_t id : core.sessions.ids()) {
    const Session& session = *core.sessions.find(id);
    if (session.link == scope.association.id) core.erase(scope.step, session);
  }
}

// TS 29.244 §6.2.6.2.2. The sessions go unless the SMF asks to retain them, but a copy of the
// request that deleted them must not delete those made since (§6.4).
State set_up(AssociationStep& scope, const pfcp::AssociationSetupRequest& request) {
  Association& association = scope.association;
  const Setup setup = {request.recovery_time_stamp, request.sequence_number};
  const bool retains = request.pfcp_session_retention_information &&
                       association.state == associated && association.last_fresh_setup != setup;
  if (!retains && association.last_fresh_setup != setup) {
    forget_sessions(scope);
    association.last_fresh_setup = setup;
  }
  auto response = response_to<pfcp::AssociationSetupResponse>(scope, request.sequence_number);
  response.recovery_time_stamp = scope.core.pfcp.recovery();
  response.up_function_features = pfcp::UpFunctionFeatures{.ftup = true, .pdiu = true};
  if (retains) response.pfcpas_rsp_flags = pfcp::AssociationSetupResponseFlags{.psrei = true};
  scope.step.send({.link = association.id}, 0, response);
  return associated;
}

// TS 29.244 §6.2.7.2.2.
void update(AssociationStep& scope, const pfcp::AssociationUpdateRequest& request) {
  auto response = response_to<pfcp::AssociationUpdateResponse>(scope, request.sequence_number);
  if (scope.association.state == idle)
    response.cause = pfcp::Cause::no_established_pfcp_association;
  scope.step.send({.link = scope.association.id}, 0, response);
}

// TS 29.244 §6.2.8.3.
State release(AssociationStep& scope, const pfcp::AssociationReleaseRequest& request) {
  scope.step.send({.link = scope.association.id}, 0,
                  response_to<pfcp::AssociationReleaseResponse>(scope, request.sequence_number));
  forget_sessions(scope);
  return idle;
}

// TS 23.007 §19A.
State restart(AssociationStep& scope, const Restart& command) {
  forget_sessions(scope);
  if (command.announce) {
    scope.core.pfcp.send_request(
        scope.step, {.link = scope.association.id}, node_owner,
        pfcp::HeartbeatRequest{.recovery_time_stamp = scope.core.pfcp.recovery()});
  }
  return idle;
}

// TS 29.244 §8.2.78.
pfcp::ScaledTimer scaled(fsm::Duration period) {
  constexpr std::int64_t most = 31;
  const bool is_short = period / fsm::seconds(2) <= most;
  const std::int64_t units = period / fsm::seconds(is_short ? 2 : 60);
  return {.unit = is_short ? pfcp::TimerUnit::seconds_2 : pfcp::TimerUnit::minutes_1,
          .value = static_cast<std::uint8_t>(std::clamp<std::int64_t>(units, 0, most))};
}

// TS 29.244 §6.2.7.3.1. The association stands until the SMF releases it.
void ask_for_release(AssociationStep& scope, const AskForRelease& command) {
  pfcp::AssociationUpdateRequest request = {.node_id =
                                                pfcp::NodeId::ipv4(scope.core.config.address)};
  request.pfcp_association_release_request = pfcp::AssociationReleaseFlags{.sarr = true};
  if (command.graceful_period) request.graceful_release_period = scaled(*command.graceful_period);
  scope.core.pfcp.send_request(scope.step, {.link = scope.association.id}, node_owner, request);
}

}  // namespace

constexpr fsm::Procedure association_procedure =
    fsm::procedure<State>("PFCP association", "TS 29.244 §6.2.6", rows);

}  // namespace n1n2::upf::detail
