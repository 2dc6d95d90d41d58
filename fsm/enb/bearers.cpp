// The setup, modification and release of E-RABs.
#include "admission.h"

namespace n1n2::enb::detail {
namespace {

using enum ConnectionState;

void set_up(UeStep& scope, const s1ap::ERabSetupRequest& request);
void modify(UeStep& scope, const s1ap::ERabModifyRequest& request);
void release(UeStep& scope, const s1ap::ERabReleaseCommand& command);
void drop(UeStep& scope, const DropBearer& command);

constexpr fsm::Row rows[] = {
    fsm::row<set_up>({open, established, releasing}),
    fsm::row<modify>({open, established, releasing}),
    fsm::row<release>({open, established, releasing}),
    fsm::row<drop>({established}),
};

void set_up(UeStep& scope, const s1ap::ERabSetupRequest& request) {
  Opt<s1ap::Cause> refusal = obstacle(scope.ue);
  // There is no data bearer without AS security.
  if (!refusal && scope.ue.connection == open)
    refusal = to_cause(s1ap::CauseProtocol::message_not_compatible_with_receiver_state);
  const auto admitted = set_up_each<s1ap::ERabSetupItemBearerSuRes>(
      scope, request.e_rab_to_be_setup_list_bearer_su_req, refusal);
  s1ap::ERabSetupResponse response = {.e_rab_failed_to_setup_list_bearer_su_res = admitted.failed,
                                      .criticality_diagnostics = scope.diagnostics};
  if (!admitted.done.empty()) {
    response.e_rab_setup_list_bearer_su_res = admitted.done;
    reconfigure(scope, admitted.nas);
  }
  scope.send_with_ids(response);
}

// An item with transport information moves the uplink, and its QoS and NAS are ignored.
Opt<s1ap::Cause> modify_bearer(UeStep& scope, const s1ap::ERabToBeModifiedItemBearerModReq& item) {
  Tunnel* const present = scope.node.tunnel_of(scope.ue, static_cast<std::uint8_t>(item.e_rab_id));
  if (present == nullptr) return to_cause(RadioCause::unknown_e_rab_id);
  Tunnel tunnel = *present;
  if (const auto& transport = item.transport_information) {
    const Opt<fsm::TunnelEndpoint> uplink =
        from_wire(transport->transport_layer_address, transport->ul_gtp_teid);
    if (!uplink) return s1ap::Cause::transport(s1ap::CauseTransport::unspecified);
    tunnel.uplink = *uplink;
  } else {
    if (const Opt<s1ap::Cause> cause = judge_qos(item.e_rab_level_qos_parameters)) return cause;
    tunnel.qci = item.e_rab_level_qos_parameters.qci;
  }
  if (tunnel != *present) scope.step.emit(TunnelModified{scope.ue.peer, tunnel});
  *present = tunnel;
  return {};
}

// Only the NAS of an E-RAB that succeeds reaches the UE.
void modify(UeStep& scope, const s1ap::ERabModifyRequest& request) {
  Arena& arena = scope.step.arena;
  const auto items = request.e_rab_to_be_modified_list_bearer_mod_req;
  s1ap::ERabModifyResponse response = {.criticality_diagnostics = scope.diagnostics};
  List<Bytes> nas;
  for (const auto& item : items) {
    Opt<s1ap::Cause> cause = obstacle(scope.ue);
    if (!cause) cause = judge_id(item, items);
    if (!cause) cause = modify_bearer(scope, item);
    if (cause) {
      append(response.e_rab_failed_to_modify_list, {item.e_rab_id, *cause}, arena);
    } else {
      append(response.e_rab_modify_list_bearer_mod_res, {item.e_rab_id}, arena);
      if (!item.transport_information) nas.append(arena, item.nas_pdu.bytes());
    }
  }
  if (!nas.empty()) reconfigure(scope, nas);
  scope.send_with_ids(response);
}

// An ID that is named twice is released once.
void release(UeStep& scope, const s1ap::ERabReleaseCommand& command) {
  Arena& arena = scope.step.arena;
  const SessionSet before = scope.node.tunnel_ids(scope.ue);
  s1ap::ERabReleaseResponse response = {.criticality_diagnostics = scope.diagnostics};
  for (const s1ap::ERabItem& item : command.e_rab_to_be_released_list) {
    const auto id = static_cast<std::uint8_t>(item.e_rab_id);
    if (id != item.e_rab_id || !before.contains(id)) {
      append(response.e_rab_failed_to_release_list,
             {item.e_rab_id, to_cause(RadioCause::unknown_e_rab_id)}, arena);
    } else if (scope.node.tunnel_of(scope.ue, id) != nullptr) {
      close_bearer(scope, id);
      append(response.e_rab_release_list_bearer_rel_comp, {id}, arena);
    }
  }
  List<Bytes> nas;
  if (command.nas_pdu) nas.append(arena, command.nas_pdu->bytes());
  reconfigure(scope, nas);
  scope.send_with_ids(response);
}

void drop(UeStep& scope, const DropBearer& command) {
  if (scope.node.tunnel_of(scope.ue, command.bearer) == nullptr || scope.ue.tunnels.size == 1 ||
      obstacle(scope.ue)) {
    return scope.step.refuse({}, fsm::trigger(command),
                             "the E-RAB is not active or is the UE's last, or the UE is leaving");
  }
  close_bearer(scope, command.bearer);
  reconfigure(scope, {});
  const s1ap::ERabItem released[] = {
      {command.bearer, to_cause(RadioCause::release_due_to_eutran_generated_reason)}};
  scope.send_with_ids(s1ap::ERabReleaseIndication{.e_rab_released_list = released});
}

}  // namespace

constexpr fsm::Procedure bearer_management =
    fsm::procedure<ConnectionState>("E-RAB management", "TS 36.413 §8.2", rows);

}  // namespace n1n2::enb::detail
