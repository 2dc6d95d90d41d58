// Finds the PDN connection or the bearer for an ESM message, or answers as TS 24.301 §7.3 says.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using naseps::EsmCause;

bool is_assigned(std::uint8_t pti) { return pti != 0 && pti <= max_pti; }

/// The session whose PDN Connectivity Request has this PTI, or null.
const SessionContext* connecting(const Device& device, std::uint8_t pti) {
  for (const SessionContext& session : device.pool.get(device.context.sessions)) {
    if (is_assigned(pti) && session.pti == pti) return &session;
  }
  return nullptr;
}

const SessionContext* disconnecting(const Device& device, std::uint8_t pti) {
  for (const SessionContext& session : device.pool.get(device.context.sessions)) {
    if (is_assigned(pti) && session.transaction.pti == pti) return &session;
  }
  return nullptr;
}

Opt<EsmCause> fault_in(UeStep& scope,
                       const naseps::ActivateDefaultEpsBearerContextRequest& request) {
  if (!is_assigned(request.pti)) return EsmCause::invalid_pti_value;
  const SessionContext* session = connecting(scope.device, request.pti);
  if (session == nullptr || (session->state == SessionState::wanted && !scope.completes_attach))
    return EsmCause::pti_mismatch;
  if (request.eps_bearer_id < min_bearer_id) return EsmCause::invalid_eps_bearer_identity;
  return {};
}

void route(UeStep& scope, const naseps::ActivateDefaultEpsBearerContextRequest& request) {
  if (const Opt<EsmCause> fault = fault_in(scope, request)) {
    return refuse_bearer<naseps::ActivateDefaultEpsBearerContextReject>(
        scope, request.eps_bearer_id, *fault);
  }
  run_session(scope, connecting(scope.device, request.pti)->request.id, fsm::trigger(request));
}

void route(UeStep& scope, const naseps::EsmInformationRequest& request) {
  if (!is_assigned(request.pti)) return scope.discard("the ESM message's PTI is not assigned");
  const SessionContext* session = connecting(scope.device, request.pti);
  const bool has_no_bearer = request.eps_bearer_id == 0;
  if (session != nullptr && has_no_bearer &&
      run_session(scope, session->request.id, fsm::trigger(request))) {
    return;
  }
  send_nas(scope, naseps::EsmStatus{request.eps_bearer_id, request.pti,
                                    has_no_bearer ? EsmCause::invalid_pti_value
                                                  : EsmCause::invalid_eps_bearer_identity});
}

template <class Reject>
void route_reject(UeStep& scope, const SessionContext* session, const Reject& message) {
  if (session == nullptr || message.eps_bearer_id != 0 ||
      !run_session(scope, session->request.id, fsm::trigger(message))) {
    scope.discard("the ESM reject fits no request");
  }
}

void route(UeStep& scope, const naseps::PdnConnectivityReject& message) {
  route_reject(scope, connecting(scope.device, message.pti), message);
}

void route(UeStep& scope, const naseps::PdnDisconnectReject& message) {
  route_reject(scope, disconnecting(scope.device, message.pti), message);
}

template <class Request>
void run_bearer(UeStep& scope, const Request& request) {
  BearerState state = find_bearer(scope.device, request.eps_bearer_id) != nullptr
                          ? BearerState::active
                          : BearerState::inactive;
  fsm::dispatch(eps_bearer_control, state, scope, fsm::trigger(request));
  run_signals(scope);
}

// The UE asks for no bearer resources, so none of these answers a request of its own.
template <class Reject, class Request>
void route_unsolicited(UeStep& scope, const Request& request) {
  if (request.pti == 0) return run_bearer(scope, request);
  refuse_bearer<Reject>(
      scope, request.eps_bearer_id,
      is_assigned(request.pti) ? EsmCause::pti_mismatch : EsmCause::invalid_pti_value);
}

void route(UeStep& scope, const naseps::ActivateDedicatedEpsBearerContextRequest& request) {
  route_unsolicited<naseps::ActivateDedicatedEpsBearerContextReject>(scope, request);
}

void route(UeStep& scope, const naseps::ModifyEpsBearerContextRequest& request) {
  route_unsolicited<naseps::ModifyEpsBearerContextReject>(scope, request);
}

// A repeat names a bearer that is gone, and is accepted again (§7.3.1 m).
void route(UeStep& scope, const naseps::DeactivateEpsBearerContextRequest& request) {
  if (request.pti != 0 && disconnecting(scope.device, request.pti) == nullptr &&
      find_bearer(scope.device, request.eps_bearer_id) != nullptr) {
    return scope.discard("the deactivation has the PTI of no request");
  }
  run_bearer(scope, request);
}

// §6.7.
void route(UeStep& scope, const naseps::EsmStatus& status) {
  const nas5gs::SmCause cause = by_number(status.cause);
  const BearerContext* bearer = find_bearer(scope.device, status.eps_bearer_id);
  scope.step.emit(StatusReceived{.id = bearer != nullptr ? bearer->session : Opt<std::uint8_t>(),
                                 .sm_cause = cause});
  const bool unknown_bearer = status.cause == EsmCause::invalid_eps_bearer_identity;
  if (unknown_bearer) deactivate_bearer(scope, status.eps_bearer_id, {.sm_cause = cause});
  if (unknown_bearer || status.cause == EsmCause::invalid_pti_value ||
      status.cause == EsmCause::message_type_non_existent_or_not_implemented) {
    const SessionContext* session = connecting(scope.device, status.pti);
    if (session != nullptr && session->state != SessionState::active)
      scope.step.raise(EndSession{.id = session->request.id, .sm_cause = cause});
    if (const SessionContext* leaving = disconnecting(scope.device, status.pti))
      scope.step.raise(AbortTransaction{.id = leaving->request.id, .sm_cause = cause});
  }
  run_signals(scope);
}

template <class... Messages>
bool route_any(UeStep& scope, AnyValue message) {
  const auto take = [&](const auto* known) {
    if (known != nullptr) route(scope, *known);
    return known != nullptr;
  };
  return (take(message.as<Messages>()) || ...);
}

}  // namespace

bool route_esm(UeStep& scope, AnyValue message) {
  if (route_any<naseps::ActivateDefaultEpsBearerContextRequest>(scope, message)) return true;
  return !scope.completes_attach &&
         route_any<naseps::EsmInformationRequest, naseps::PdnConnectivityReject,
                   naseps::PdnDisconnectReject, naseps::ActivateDedicatedEpsBearerContextRequest,
                   naseps::ModifyEpsBearerContextRequest, naseps::DeactivateEpsBearerContextRequest,
                   naseps::EsmStatus>(scope, message);
}

}  // namespace n1n2::ue::detail
