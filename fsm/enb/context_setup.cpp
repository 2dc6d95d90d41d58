// Initial Context Setup and UE Context Modification.
#include <n1n2/fsm/key_check.h>

#include "admission.h"

namespace n1n2::enb::detail {
namespace {

using enum ConnectionState;

ConnectionState set_up(UeStep& scope, const s1ap::InitialContextSetupRequest& request);
void refuse(UeStep& scope, const s1ap::InitialContextSetupRequest& request);
void modify(UeStep& scope, const s1ap::UeContextModificationRequest& request);

constexpr fsm::Row rows[] = {
    fsm::row<set_up>({open}, {open, established}),
    fsm::row<refuse>({established, releasing}),
    fsm::row<modify>({open, established, releasing}),
};

constexpr s1ap::CauseProtocol wrong_state =
    s1ap::CauseProtocol::message_not_compatible_with_receiver_state;

ConnectionState fail(UeStep& scope, const s1ap::Cause& cause) {
  scope.send_with_ids(s1ap::InitialContextSetupFailure{
      .cause = cause, .criticality_diagnostics = scope.diagnostics});
  return scope.ue.connection;
}

// The MAC of EIA0 is all zeros.
void start_security(UeStep& scope, const security::Key256& kenb) {
  UeContext& ue = scope.ue;
  radio::SecurityModeCommand command = {.connection = ue.number};
  if (ue.security.integrity != 0) {
    ue.security.kenb = kenb;
    command.key_check = radio::key_check(scope.step.crypto, kenb);
  }
  scope.step.transmit(ue.peer, command);
}

ConnectionState set_up(UeStep& scope, const s1ap::InitialContextSetupRequest& request) {
  UeContext& ue = scope.ue;
  const Security offered = from_wire(request.ue_security_capabilities);
  Opt<s1ap::Cause> refusal = obstacle(ue);
  if (!refusal) refusal = judge_algorithms(scope.node.config, offered);
  if (refusal) return fail(scope, *refusal);
  const auto admitted =
      set_up_each<s1ap::ERabSetupItemCtxtSuRes>(scope, request.e_rab_to_be_setup_list_ctxt_su_req);
  if (const Opt<s1ap::Cause> cause = judge_context(scope, admitted.failed))
    return fail(scope, *cause);
  ue.security = offered;
  start_security(scope, request.security_key);
  reconfigure(scope, admitted.nas);
  scope.send_with_ids(
      s1ap::InitialContextSetupResponse{.e_rab_setup_list_ctxt_su_res = admitted.done,
                                        .e_rab_failed_to_setup_list_ctxt_su_res = admitted.failed,
                                        .criticality_diagnostics = scope.diagnostics});
  return established;
}

void refuse(UeStep& scope, const s1ap::InitialContextSetupRequest& /*request*/) {
  fail(scope, obstacle(scope.ue).value_or(to_cause(wrong_state)));
}

Opt<s1ap::Cause> judge(const UeStep& scope, const s1ap::UeContextModificationRequest& request) {
  if (const Opt<s1ap::Cause> cause = obstacle(scope.ue)) return cause;
  // There is no other radio access to fall back to.
  if (request.cs_fallback_indicator) return to_cause(RadioCause::cell_not_available);
  if (!request.security_key && !request.ue_security_capabilities) return {};
  if (scope.ue.connection != established) return to_cause(wrong_state);
  if (!request.ue_security_capabilities) return {};
  return judge_algorithms(scope.node.config, from_wire(*request.ue_security_capabilities));
}

void modify(UeStep& scope, const s1ap::UeContextModificationRequest& request) {
  if (const Opt<s1ap::Cause> cause = judge(scope, request)) {
    return scope.send_with_ids(s1ap::UeContextModificationFailure{
        .cause = *cause, .criticality_diagnostics = scope.diagnostics});
  }
  if (request.ue_security_capabilities) {
    const Security offered = from_wire(*request.ue_security_capabilities);
    scope.ue.security.ciphering = offered.ciphering;
    scope.ue.security.integrity = offered.integrity;
  }
  if (request.security_key) start_security(scope, *request.security_key);
  scope.send_with_ids(
      s1ap::UeContextModificationResponse{.criticality_diagnostics = scope.diagnostics});
}

}  // namespace

constexpr fsm::Procedure context_setup = fsm::procedure<ConnectionState>(
    "UE context setup and modification", "TS 36.413 §8.3.1, §8.3.4", rows);

}  // namespace n1n2::enb::detail
