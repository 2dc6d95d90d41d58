// A PFCP session, from its establishment to its deletion.
#include <algorithm>

#include "extension.h"
#include "rules.h"

namespace n1n2::upf::detail {
namespace {

using State = SessionState;
using enum SessionState;

State establish(SessionStep& scope, const pfcp::SessionEstablishmentRequest& request);
void modify(SessionStep& scope, const pfcp::SessionModificationRequest& request);
State remove(SessionStep& scope, const pfcp::SessionDeletionRequest& request);
State forget(SessionStep& scope, const RetentionOver& signal);

constexpr fsm::Row rows[] = {
    fsm::row<establish>({idle}, {established, remembered}),
    fsm::row<modify>({established}),
    fsm::row<remove>({established}, {remembered}),
    fsm::row<forget>({remembered}, {idle}),
};

/// Applies the request's rules, and says in the response how that went.
template <class Request, class Response>
bool change_rules(SessionStep& scope, const Request& request, Response& response) {
  RuleChange change(scope.core, scope.session, scope.step.arena);
  fsm::each_feature<Extension>(scope.step, [&](Extension& each) {
    change.prefer(each.prefer_teid(scope.step, fsm::trigger(request)));
  });
  change.apply(request);
  response.seid = scope.session.cp_seid;
  response.sequence_number = request.sequence_number;
  if (change.dictates_tunnel()) {
    response.cause = pfcp::Cause::invalid_f_teid_allocation_option;
    return false;
  }
  if (const Opt<pfcp::FailedRuleId> failed_rule = change.commit()) {
    response.cause = pfcp::Cause::rule_creation_modification_failure;
    response.failed_rule_id = failed_rule;
    return false;
  }
  response.cause = pfcp::Cause::request_accepted;
  response.created_pdr = change.created();
  response.created_traffic_endpoint = change.created_endpoints();
  for (const fsm::TunnelEndpoint& tunnel : change.ended()) {
    scope.step.emit(EndMarkerSent{.seid = scope.session.id, .tunnel = tunnel});
  }
  fsm::each_feature<Extension>(
      scope.step, [&](Extension& each) { each.on_rules(scope, fsm::trigger(request)); });
  return true;
}

State remember(SessionStep& scope) {
  Session& session = scope.session;
  fsm::each_feature<Extension>(scope.step, [&](Extension& each) { each.on_ended(session.id); });
  scope.core.pool.free(session.pdrs);
  scope.core.pool.free(session.fars);
  scope.core.pool.free(session.qers);
  scope.core.pool.free(session.filters);
  scope.core.pool.free(session.endpoints);
  drop_held(scope.core.pool, session);
  session.buffered_packets = 0;
  session.retention.start(scope.step.now, scope.core.config.retention);
  return remembered;
}

// TS 29.244 §6.3.2.3.
State establish(SessionStep& scope, const pfcp::SessionEstablishmentRequest& request) {
  const Ipv4Address& address = scope.core.config.address;
  pfcp::SessionEstablishmentResponse response = {.node_id = pfcp::NodeId::ipv4(address)};
  if (request.pdn_type == pfcp::PdnType::ethernet) scope.session.payload = Payload::ethernet;
  if (request.pdn_type == pfcp::PdnType::non_ip) scope.session.payload = Payload::unstructured;
  const bool accepted = change_rules(scope, request, response);
  if (accepted) response.up_f_seid = pfcp::FSeid{.seid = scope.session.id, .ipv4 = address};
  scope.core.pfcp.send_response(scope.step, scope.smf(), response, scope.session.last_answer);
  return accepted ? established : remember(scope);
}

// TS 29.244 §5.2.3.1: an Apply Action that is given anew has the next packet reported.
void tend_buffer(SessionStep& scope, const pfcp::SessionModificationRequest& request) {
  Session& session = scope.session;
  const std::span<Far> fars = scope.core.pool.get(session.fars);
  for (const pfcp::UpdateFar& change : request.update_far) {
    if (!change.apply_action) continue;
    Far& far = *find(fars, change.far_id);
    far.notified = false;
    far.unreported_pdr.reset();
    far.unreported_qfi.reset();
  }
  const bool drops = request.pfcpsm_req_flags && request.pfcpsm_req_flags->drobu;
  if (drops) drop_held(scope.core.pool, session);
  send_held(scope);
  std::size_t count = 0;
  for (Far& far : fars) {
    if (drops || !far.buffer) far.buffered_packets = 0;
    count += far.buffered_packets;
  }
  // A PDR may have taken its packets to another FAR.
  session.buffered_packets = static_cast<std::uint16_t>(
      std::clamp<std::size_t>(count, session.held.size, max_buffered_packets));
}

// TS 29.244 §6.3.3.3.
void modify(SessionStep& scope, const pfcp::SessionModificationRequest& request) {
  pfcp::SessionModificationResponse response;
  if (change_rules(scope, request, response)) {
    tend_buffer(scope, request);
    if (request.cp_f_seid) response.seid = scope.session.cp_seid = request.cp_f_seid->seid;
  }
  scope.core.pfcp.send_response(scope.step, scope.smf(), response, scope.session.last_answer);
}

// TS 29.244 §6.3.4.3.
State remove(SessionStep& scope, const pfcp::SessionDeletionRequest& request) {
  const pfcp::SessionDeletionResponse response = {.seid = scope.session.cp_seid,
                                                  .sequence_number = request.sequence_number,
                                                  .cause = pfcp::Cause::request_accepted};
  scope.core.pfcp.send_response(scope.step, scope.smf(), response, scope.session.last_answer);
  return remember(scope);
}

State forget(SessionStep& /*scope*/, const RetentionOver& /*signal*/) { return idle; }

}  // namespace

constexpr fsm::Procedure session_procedure =
    fsm::procedure<State>("PFCP session", "TS 29.244 §6.3", rows);

}  // namespace n1n2::upf::detail
