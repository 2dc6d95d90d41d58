// The setup, modification and release of PDU session resources.
#include <algorithm>

#include "admission.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;

void set_up(UeStep& scope, const ngap::PduSessionResourceSetupRequest& request);
void modify(UeStep& scope, const ngap::PduSessionResourceModifyRequest& request);
void release(UeStep& scope, const ngap::PduSessionResourceReleaseCommand& command);
void drop(UeStep& scope, const DropSession& command);
void notify(UeStep& scope, const NotifyQos& command);

constexpr fsm::Row rows[] = {
    fsm::row<set_up>({open, established, releasing}),
    fsm::row<modify>({open, established, releasing}),
    fsm::row<release>({open, established, releasing}),
    fsm::row<drop>({established}),
    fsm::row<notify>({established}),
};

void set_up(UeStep& scope, const ngap::PduSessionResourceSetupRequest& request) {
  Opt<ngap::Cause> refusal = obstacle(scope.ue);
  // There is no data bearer without AS security.
  if (!refusal && scope.ue.connection == open)
    refusal = to_cause(ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  ngap::PduSessionResourceSetupResponse response = {.criticality_diagnostics = scope.diagnostics};
  set_up_each(scope, request.pdu_session_resource_setup_list_su_req,
              &ngap::PduSessionResourceSetupItemSuReq::pdu_session_nas_pdu, request.nas_pdu,
              refusal, response.pdu_session_resource_setup_list_su_res,
              response.pdu_session_resource_failed_to_setup_list_su_res);
  scope.send_with_ids(response);
}

using ModifyRequest = ngap::PduSessionResourceModifyRequestTransfer;
using ModifyResponse = ngap::PduSessionResourceModifyResponseTransfer;

// A flow that is both changed and released fails, and stays as it is (TS 38.413 §8.2.3.4).
void change_flows(const UeStep& scope, Tunnel& tunnel, const ModifyRequest& request,
                  ModifyResponse& response) {
  Arena& arena = scope.step.arena;
  using Change = ngap::QosFlowAddOrModifyRequestItem;
  using Release = ngap::QosFlowWithCauseItem;
  const List<Change> changes = request.qos_flow_add_or_modify_request_list.value_or({});
  const List<Release> releases = request.qos_flow_to_release_list.value_or({});
  for (const Change& change : changes) {
    const auto qfi = change.qos_flow_identifier;
    const auto mentions = std::ranges::count(changes, qfi, &Change::qos_flow_identifier) +
                          std::ranges::count(releases, qfi, &Release::qos_flow_identifier);
    const auto* parameters = change.qos_flow_level_qos_parameters.get();
    Opt<RadioCause> cause = judge_flow(qfi, mentions, parameters);
    if (!cause) cause = judge_5qi(scope.node.config, parameters);
    if (!cause && parameters == nullptr && std::ranges::count(tunnel.qfis, qfi) == 0)
      cause = RadioCause::unkown_qos_flow_id;
    if (cause) {
      append(response.qos_flow_failed_to_add_or_modify_list, {qfi, to_cause(*cause)}, arena);
    } else {
      add_flow(tunnel, qfi);
      append(response.qos_flow_add_or_modify_response_list, {qfi}, arena);
    }
  }
  for (const Release& flow : releases) {
    const auto qfi = flow.qos_flow_identifier;
    const std::uint8_t* found = std::ranges::find(tunnel.qfis, qfi);
    if (found != tunnel.qfis.end() &&
        std::ranges::count(changes, qfi, &Change::qos_flow_identifier) == 0) {
      tunnel.qfis.erase(found - tunnel.qfis.begin());
    }
  }
}

/// A cause if none of the request can be carried out. The session then stays as it was.
Opt<ngap::Cause> modify_session(UeStep& scope, const ngap::PduSessionResourceModifyItemModReq& item,
                                ModifyResponse& response) {
  Tunnel* const present = scope.node.tunnel_of(scope.ue, item.pdu_session_id);
  if (present == nullptr) return to_cause(RadioCause::unknown_pdu_session_id);
  const auto [request, fault] =
      open_transfer<ModifyRequest>(scope.step, scope.node, scope.ue.link,
                                   item.pdu_session_resource_modify_request_transfer.bytes());
  if (request == nullptr) return fault;
  Tunnel tunnel = *present;
  if (item.s_nssai) {
    tunnel.slice = ngap::from_wire(*item.s_nssai);
    if (std::ranges::count(scope.node.served.slices, tunnel.slice) == 0)
      return to_cause(RadioCause::slice_not_supported);
  }
  // The downlink endpoint says which bearer's uplink moves.
  for (const auto& pair : request->ul_ngu_up_tnl_modify_list.value_or({})) {
    const Opt<fsm::TunnelEndpoint> uplink = from_wire(pair.ul_ngu_up_tnl_information);
    if (!uplink || from_wire(pair.dl_ngu_up_tnl_information) != tunnel.downlink)
      return ngap::Cause::transport(ngap::CauseTransport::unspecified);
    tunnel.uplink = *uplink;
  }
  change_flows(scope, tunnel, *request, response);
  if (tunnel.qfis.empty()) return to_cause(RadioCause::invalid_qos_combination);
  const FailedFlows& failed = response.qos_flow_failed_to_add_or_modify_list;
  if (failed && !failed->empty() && tunnel == *present &&
      !response.qos_flow_add_or_modify_response_list &&
      !request->pdu_session_aggregate_maximum_bit_rate) {
    return failed->front().cause;
  }
  if (tunnel != *present) scope.step.emit(TunnelModified{.ue = scope.ue.peer, .tunnel = tunnel});
  *present = tunnel;
  return {};
}

// Only the NAS of a session that succeeds reaches the UE (TS 38.413 §8.2.3.2).
void modify(UeStep& scope, const ngap::PduSessionResourceModifyRequest& request) {
  Arena& arena = scope.step.arena;
  const SessionSet repeated = repeated_in(request.pdu_session_resource_modify_list_mod_req);
  ngap::PduSessionResourceModifyResponse response = {.user_location_information = scope.location(),
                                                     .criticality_diagnostics = scope.diagnostics};
  List<Bytes> nas;
  for (const auto& item : request.pdu_session_resource_modify_list_mod_req) {
    const std::uint8_t id = item.pdu_session_id;
    ModifyResponse result;
    Opt<ngap::Cause> cause = obstacle(scope.ue);
    if (!cause && repeated.contains(id))
      cause = to_cause(RadioCause::multiple_pdu_session_id_instances);
    if (!cause) cause = modify_session(scope, item, result);
    if (cause) {
      append(response.pdu_session_resource_failed_to_modify_list_mod_res,
             {id, scope.encode(ngap::PduSessionResourceModifyUnsuccessfulTransfer{*cause})}, arena);
    } else {
      append(response.pdu_session_resource_modify_list_mod_res, {id, scope.encode(result)}, arena);
      if (item.nas_pdu) nas.append(arena, item.nas_pdu->bytes());
    }
  }
  if (response.pdu_session_resource_modify_list_mod_res) reconfigure(scope, nas);
  scope.send_with_ids(response);
}

void release(UeStep& scope, const ngap::PduSessionResourceReleaseCommand& command) {
  Arena& arena = scope.step.arena;
  ngap::PduSessionResourceReleaseResponse response = {.user_location_information = scope.location(),
                                                      .criticality_diagnostics = scope.diagnostics};
  const SessionSet ids = ngap::sessions_in(command.pdu_session_resource_to_release_list_rel_cmd);
  for (const std::uint8_t id : ids) {
    close_session(scope, id);
    response.pdu_session_resource_released_list_rel_res.append(
        arena, {id, scope.encode(ngap::PduSessionResourceReleaseResponseTransfer{})});
  }
  List<Bytes> nas;
  if (command.nas_pdu) nas.append(arena, command.nas_pdu->bytes());
  reconfigure(scope, nas);
  scope.send_with_ids(response);
}

void drop(UeStep& scope, const DropSession& command) {
  if (scope.node.tunnel_of(scope.ue, command.session) == nullptr || obstacle(scope.ue)) {
    return scope.step.refuse({}, fsm::trigger(command),
                             "the session is not active, or the UE is being handed over");
  }
  close_session(scope, command.session);
  reconfigure(scope, {});
  const ngap::PduSessionResourceReleasedItemNot released[] = {
      {command.session, scope.encode(ngap::PduSessionResourceNotifyReleasedTransfer{
                            to_cause(RadioCause::release_due_to_ngran_generated_reason)})}};
  scope.send_with_ids(
      ngap::PduSessionResourceNotify{.pdu_session_resource_released_list_not = released,
                                     .user_location_information = scope.location()});
}

void notify(UeStep& scope, const NotifyQos& command) {
  const Tunnel* tunnel = scope.node.tunnel_of(scope.ue, command.session);
  if (tunnel == nullptr || std::ranges::count(tunnel->qfis, command.qfi) == 0 ||
      obstacle(scope.ue)) {
    return scope.step.refuse({}, fsm::trigger(command),
                             "the flow is not active, or the UE is being handed over");
  }
  using enum ngap::NotificationCause;
  const ngap::QosFlowNotifyItem flows[] = {
      {command.qfi, command.fulfilled ? fulfilled : not_fulfilled}};
  const ngap::PduSessionResourceNotifyItem sessions[] = {
      {command.session, scope.encode(ngap::PduSessionResourceNotifyTransfer{
                            .qos_flow_notify_list = List<ngap::QosFlowNotifyItem>(flows)})}};
  scope.send_with_ids(ngap::PduSessionResourceNotify{
      .pdu_session_resource_notify_list = sessions, .user_location_information = scope.location()});
}

}  // namespace

constexpr fsm::Procedure session_management =
    fsm::procedure<ConnectionState>("PDU session management", "TS 38.413 §8.2.1 to §8.2.4", rows);

}  // namespace n1n2::gnb::detail
