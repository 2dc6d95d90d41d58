// Service request from the UE, idle or connected (TS 24.501 §5.6.1, TS 23.502 §4.2.3.2).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ServiceState;

ServiceState begin(UeStep& s, const nas::ServiceRequest& request);
ServiceState accept(UeStep& s, const SessionsActivated& /*signal*/);
ServiceState abort(UeStep& /*s*/, const Abort& /*signal*/) { return idle; }

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle, activating}, {activating, idle}),
    fsm::row<accept>({activating}, {idle}),
    fsm::row<abort>({activating}, {idle}),
};

ServiceState reject(UeStep& s, nas::MmCause cause, const Opt<fsm::Duration>& back_off = {}) {
  nas::ServiceReject message = {.cause = cause};
  if (back_off) {
    message.t3346_value = to_gprs_timer(*back_off);
    allow_for_back_off(s, *back_off);
  }
  send_nas(s, encode_nas(s, message));
  s.step.emit(ServiceRejected{s.party().supi, cause});
  return idle;
}

ServiceState begin(UeStep& s, const nas::ServiceRequest& request) {
  // Nothing is released or deactivated on the word of an unverified request (§4.4.4.3).
  if (!s.incoming.verified || !s.ue.registered) {
    return reject(s, nas::MmCause::ue_identity_cannot_be_derived_by_the_network);
  }
  if (s.ue.registration != RegistrationState::idle &&
      s.ue.registration != RegistrationState::accepted) {
    return reject(s, nas::MmCause::message_not_compatible_with_the_protocol_state);
  }
  const bool urgent = request.service_type == nas::ServiceType::emergency_services ||
                      request.service_type == nas::ServiceType::emergency_services_fallback ||
                      request.service_type == nas::ServiceType::high_priority_access ||
                      request.service_type == nas::ServiceType::elevated_signalling;
  if (const Opt<fsm::Duration> back_off = congestion_for(s);
      back_off && !urgent && s.ue.service == idle)
    return reject(s, nas::MmCause::congestion, back_off);
  s.step.raise(
      ActivateSessions{.wanted = request.uplink_data_status, .status = request.pdu_session_status});
  return activating;
}

ServiceState accept(UeStep& s, const SessionsActivated& /*signal*/) {
  const SessionOutcome outcome = session_outcome(s);
  const Bytes plain = encode_nas(
      s, nas::ServiceAccept{.pdu_session_status = outcome.status,
                            .pdu_session_reactivation_result = outcome.failed,
                            .pdu_session_reactivation_result_error_cause = outcome.causes});
  send_with_resources(s, protect(s, plain));
  return idle;
}

}  // namespace

const fsm::Procedure service_request =
    fsm::procedure<ServiceState>("Service request", "TS 24.501 §5.6.1", rows);

}  // namespace n1n2::amf::detail
