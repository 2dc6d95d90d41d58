// The network's activation of a dedicated bearer, and its modification or deactivation of any.
#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using enum BearerState;
using naseps::EsmCause;
using Activation = naseps::ActivateDedicatedEpsBearerContextRequest;
using Modification = naseps::ModifyEpsBearerContextRequest;
using Deactivation = naseps::DeactivateEpsBearerContextRequest;

BearerState activate(UeStep& scope, const Activation& request);
void modify(UeStep& scope, const Modification& request);
void refuse_modification(UeStep& scope, const Modification& request);
BearerState deactivate(UeStep& scope, const Deactivation& request);
void acknowledge(UeStep& scope, const Deactivation& request);

constexpr fsm::Row rows[] = {
    fsm::row<activate>({inactive, active}, {inactive, active}),
    fsm::row<modify>({active}),
    fsm::row<refuse_modification>({inactive}),  // §7.3.2 i
    fsm::row<deactivate>({active}, {inactive}),
    fsm::row<acknowledge>({inactive}),  // §7.3.2 j
};

SessionStep session_of(UeStep& scope, const BearerContext& bearer) {
  return {scope, *find_session(scope.device, bearer.session)};
}

// §6.5.2.5 b, c.
bool is_leaving(SessionStep& scope) {
  if (scope.context.procedure != SessionProcedure::release_requested) return false;
  scope.discard("the request is for a PDN that the UE has asked to leave");
  return true;
}

// §6.4.2.3 to §6.4.2.5.
BearerState activate(UeStep& scope, const Activation& request) {
  using Reject = naseps::ActivateDedicatedEpsBearerContextReject;
  const std::uint8_t id = request.eps_bearer_id;
  const BearerState before = find_bearer(scope.device, id) != nullptr ? active : inactive;
  const BearerContext* linked = find_bearer(scope.device, request.linked_eps_bearer_id);
  if (id < min_bearer_id || linked == nullptr || !linked->is_default || linked->id == id) {
    refuse_bearer<Reject>(scope, id, EsmCause::invalid_eps_bearer_identity);
    return before;
  }
  SessionStep session = session_of(scope, *linked);
  if (is_leaving(session)) return before;
  BearerContext wanted = {.id = id, .session = session.id()};
  const TftVerdict verdict = apply_tft(scope, wanted, request.tft, true);
  if (verdict.fault) {
    refuse_bearer<Reject>(scope, id, *verdict.fault);
    return before;
  }
  end_congestion(scope, session.context.request);
  take_bearer_qos(wanted, request.eps_qos, request.extended_eps_qos);
  BearerContext& bearer = add_bearer(scope, wanted);
  scope.device.pool.assign(bearer.tft, verdict.tft);
  send_nas(scope, naseps::ActivateDedicatedEpsBearerContextAccept{
                      .eps_bearer_id = id,
                      .protocol_configuration_options =
                          take_mapping(session, bearer, options_in(request))});
  report_bearer(scope, BearerChange::activated, bearer);
  return active;
}

// §6.4.3.3, §6.4.3.4.
void modify(UeStep& scope, const Modification& request) {
  BearerContext& bearer = *find_bearer(scope.device, request.eps_bearer_id);
  SessionStep session = session_of(scope, bearer);
  if (is_leaving(session)) return;
  if (request.tft) {
    const TftVerdict verdict = apply_tft(scope, bearer, *request.tft, false);
    if (verdict.fault)
      return refuse_bearer<naseps::ModifyEpsBearerContextReject>(scope, bearer.id, *verdict.fault);
    scope.device.pool.assign(bearer.tft, verdict.tft);
  }
  end_congestion(scope, session.context.request);
  if (request.new_eps_qos) take_bearer_qos(bearer, *request.new_eps_qos, request.extended_eps_qos);
  take_apn_ambr(session.context.grant.ambr, request.apn_ambr, request.extended_apn_ambr);
  take_options(session, options_in(request));
  send_nas(scope,
           naseps::ModifyEpsBearerContextAccept{.eps_bearer_id = bearer.id,
                                                .protocol_configuration_options = take_mapping(
                                                    session, bearer, options_in(request))});
  report_bearer(scope, BearerChange::modified, bearer);
}

void refuse_modification(UeStep& scope, const Modification& request) {
  refuse_bearer<naseps::ModifyEpsBearerContextReject>(scope, request.eps_bearer_id,
                                                      EsmCause::invalid_eps_bearer_identity);
}

// §6.4.4.3.
BearerState deactivate(UeStep& scope, const Deactivation& request) {
  const BearerContext& bearer = *find_bearer(scope.device, request.eps_bearer_id);
  const EstablishSession& wish = session_of(scope, bearer).context.request;
  const nas5gs::SmCause cause = by_number(request.cause);
  const bool renew = request.cause == EsmCause::reactivation_requested;
  if (renew || !request.t3396_value) end_congestion(scope, wish);
  start_back_off(scope, wish, {cause, request.t3396_value});
  acknowledge(scope, request);
  deactivate_bearer(scope, request.eps_bearer_id, {.sm_cause = cause, .renew = renew});
  return inactive;
}

void acknowledge(UeStep& scope, const Deactivation& request) {
  send_nas(scope, naseps::DeactivateEpsBearerContextAccept{.eps_bearer_id = request.eps_bearer_id});
}

}  // namespace

constexpr fsm::Procedure eps_bearer_control =
    fsm::procedure<BearerState>("EPS bearer context", "TS 24.301 §6.4.2 to §6.4.4", rows);

}  // namespace n1n2::ue::detail
