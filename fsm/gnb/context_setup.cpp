// Initial Context Setup and UE Context Modification.
#include <n1n2/fsm/key_check.h>

#include "admission.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;

ConnectionState set_up(UeStep& scope, const ngap::InitialContextSetupRequest& request);
void refuse(UeStep& scope, const ngap::InitialContextSetupRequest& request);
void modify(UeStep& scope, const ngap::UeContextModificationRequest& request);

constexpr fsm::Row rows[] = {
    fsm::row<set_up>({open, established}, {open, established}),
    fsm::row<refuse>({releasing}),
    fsm::row<modify>({open, established, releasing}),
};

void fail(UeStep& scope, const ngap::InitialContextSetupRequest& request,
          const ngap::Cause& cause) {
  ngap::InitialContextSetupFailure failure = {.cause = cause,
                                              .criticality_diagnostics = scope.diagnostics};
  const Bytes transfer = setup_transfer(scope, {cause});
  for (const auto& item : request.pdu_session_resource_setup_list_cxt_req.value_or({})) {
    append(failure.pdu_session_resource_failed_to_setup_list_cxt_fail,
           {item.pdu_session_id, transfer}, scope.step.arena);
  }
  scope.send_with_ids(failure);
}

// A key from the AMF starts a new chain (TS 33.501 §6.9.2.1.1). The MAC of NIA0 is all zeros.
void start_security(UeStep& scope, const xn::SecurityCapabilities& capabilities,
                    const security::Key256& kgnb) {
  UeContext& ue = scope.ue;
  ue.security = {.capabilities = capabilities};
  radio::SecurityModeCommand command = {.connection = ue.number};
  if (!has_null_integrity(capabilities)) {
    ue.security.kgnb = kgnb;
    command.key_check = radio::key_check(scope.step.crypto, kgnb);
  }
  if (ue.radio == RadioState::connected) scope.step.transmit(ue.peer, command);
}

ConnectionState set_up(UeStep& scope, const ngap::InitialContextSetupRequest& request) {
  UeContext& ue = scope.ue;
  const xn::SecurityCapabilities capabilities = from_wire(request.ue_security_capabilities);
  Opt<ngap::Cause> refusal = obstacle(ue);
  if (!refusal) refusal = judge_algorithms(scope.node.config, capabilities);
  if (refusal) {
    fail(scope, request, *refusal);
    return ue.connection;
  }
  ue.guami = ngap::from_wire(request.guami);
  start_security(scope, capabilities, request.security_key);
  ngap::InitialContextSetupResponse response = {.criticality_diagnostics = scope.diagnostics};
  set_up_each(scope, request.pdu_session_resource_setup_list_cxt_req.value_or({}),
              &ngap::PduSessionResourceSetupItemCxtReq::nas_pdu, request.nas_pdu, {},
              response.pdu_session_resource_setup_list_cxt_res,
              response.pdu_session_resource_failed_to_setup_list_cxt_res);
  scope.send_with_ids(response);
  return established;
}

void refuse(UeStep& scope, const ngap::InitialContextSetupRequest& request) {
  fail(scope, request, *obstacle(scope.ue));
}

Opt<ngap::Cause> judge(const UeStep& scope, const ngap::UeContextModificationRequest& request) {
  const UeContext& ue = scope.ue;
  if (const Opt<ngap::Cause> cause = obstacle(ue)) return cause;
  // There is no other radio access to fall back to.
  if (request.emergency_fallback_indicator) return to_cause(RadioCause::cell_not_available);
  if (!request.security_key && !request.ue_security_capabilities) return {};
  if (ue.connection != established)
    return to_cause(ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  if (request.security_key && ue.radio != RadioState::connected)
    return to_cause(RadioCause::ue_in_rrc_inactive_state_not_reachable);
  if (!request.ue_security_capabilities) return {};
  return judge_algorithms(scope.node.config, from_wire(*request.ue_security_capabilities));
}

void modify(UeStep& scope, const ngap::UeContextModificationRequest& request) {
  if (const Opt<ngap::Cause> cause = judge(scope, request)) {
    return scope.send_with_ids(ngap::UeContextModificationFailure{
        .cause = *cause, .criticality_diagnostics = scope.diagnostics});
  }
  UeContext& ue = scope.ue;
  const xn::SecurityCapabilities capabilities = request.ue_security_capabilities
                                                    ? from_wire(*request.ue_security_capabilities)
                                                    : ue.security.capabilities;
  ue.security.capabilities = capabilities;
  if (request.security_key) start_security(scope, capabilities, *request.security_key);
  if (request.new_amf_ue_ngap_id) scope.node.set_core_id(ue, *request.new_amf_ue_ngap_id);
  if (request.new_guami) ue.guami = ngap::from_wire(*request.new_guami);
  scope.send_with_ids(
      ngap::UeContextModificationResponse{.criticality_diagnostics = scope.diagnostics});
}

}  // namespace

constexpr fsm::Procedure context_setup = fsm::procedure<ConnectionState>(
    "UE context setup and modification", "TS 38.413 §8.3.1, §8.3.4", rows);

}  // namespace n1n2::gnb::detail
