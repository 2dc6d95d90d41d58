// Registration: initial, for an emergency, for mobility, and periodic. The rows without a message
// also serve the attach and the tracking area update of EPS.
#include <algorithm>

#include "device.h"
#include "extension.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;
using nas5gs::MmCause;
using nas5gs::RegistrationKind;

RegistrationState switch_on(UeStep& scope, const Register& command);
RegistrationState turn_to_emergency(UeStep& scope, const EmergencyDue& due);
RegistrationState change_system(UeStep& scope, const SystemChanged& change);
RegistrationState move(UeStep& scope, const Moved& moved);
RegistrationState update(UeStep& scope, const UpdateRegistration& command);
RegistrationState update_periodically(UeStep& scope, const T3512Expiry& expiry);
RegistrationState update_as_requested(UeStep& scope, const RequestedUpdateDue& due);
RegistrationState require_update(UeStep& scope, const UpdateNeeded& need);
RegistrationState recover(UeStep& scope, const ConnectionEnded& end);
RegistrationState request(UeStep& scope, const RegistrationDue& due);
RegistrationState accept(UeStep& scope, const nas5gs::RegistrationAccept& accept);
void accept_again(UeStep& scope, const nas5gs::RegistrationAccept& accept);
RegistrationState obey_reject(UeStep& scope, const nas5gs::RegistrationReject& reject);
RegistrationState obey_service_reject(UeStep& scope, const ServiceRejected& reject);
RegistrationState lose_usim(UeStep& scope, const AuthenticationRejected& reject);
void keep_to_emergency(UeStep& scope, const EmergencyOnly& limit);
RegistrationState time_out(UeStep& scope, const T3510Expiry& expiry);
RegistrationState lose_connection(UeStep& scope, const ConnectionEnded& end);
RegistrationState start_over(UeStep& scope, const Suspended& suspended);
void end_wait(UeStep& scope, const RetryExpiry& expiry);
void forgive(UeStep& scope, const T3247Expiry& expiry);
RegistrationState begin_leaving(UeStep& scope, const DeregistrationDue& due);
RegistrationState leave(UeStep& scope, const DeregistrationDone& done);

constexpr fsm::States any = {deregistered,      attempting, registering,  registered,
                             attempting_update, updating,   deregistering};
constexpr fsm::States started = {attempting,        registering, registered,
                                 attempting_update, updating,    deregistering};
constexpr fsm::States running = {registering, updating};
constexpr fsm::States failed = {deregistered, attempting, attempting_update};

constexpr fsm::Row rows[] = {
    fsm::row<switch_on>(any, {attempting}),
    fsm::row<turn_to_emergency>(failed, {attempting}),
    fsm::row<change_system>(any, {deregistered, attempting}),
    fsm::row<move>(started, started),
    fsm::row<update>({attempting, registering, registered, attempting_update, updating},
                     {attempting, registering, attempting_update, updating}),
    fsm::row<update_periodically>({registered}, {attempting_update, deregistered}),
    fsm::row<update_as_requested>({registered}, {attempting_update}),
    fsm::row<require_update>({registered}, {attempting_update}),
    fsm::row<recover>({registered}, {registered, attempting_update}),
    fsm::row<request>({attempting, attempting_update}, running),
    fsm::row<accept>(running, {registered}),
    fsm::row<accept_again>({registered}),
    fsm::row<obey_reject>(running, failed),
    fsm::row<obey_service_reject>({registered},
                                  {deregistered, attempting, registered, attempting_update}),
    fsm::row<lose_usim>(started, {deregistered, attempting}),
    fsm::row<keep_to_emergency>(started),
    fsm::row<time_out>(running, failed),
    fsm::row<lose_connection>(running, failed),
    fsm::row<start_over>(running, {attempting, attempting_update}),
    fsm::row<end_wait>({attempting, attempting_update}),
    fsm::row<forgive>(any),
    fsm::row<begin_leaving>({registering, registered, attempting_update, updating},
                            {deregistering}),
    fsm::row<leave>(started, {deregistered}),
};

/// Ends an attempt, and returns the state from which the next one starts.
RegistrationState abort_attempt(Registration& registration) {
  registration.t3510.stop();
  return is_initial(registration) ? attempting : attempting_update;
}

/// A session that has yet to be requested survives if the UE is going to register again.
RegistrationState end_registration(UeStep& scope, RegistrationState next, bool renew = false) {
  using enum SessionState;
  Registration& registration = scope.ue.registration;
  reset_attempts(registration);
  registration.emergency = registration.periodic = registration.update_requested = false;
  registration.sms_allowed = false;
  // §4.4.2.1.
  if (scope.device.has_null_integrity()) forget_identity(scope.ue);
  for (const std::uint8_t id : scope.device.sessions_in({requested, overdue, active}))
    scope.step.raise(EndSession{.id = id, .renew = renew});
  scope.step.raise(RegistrationEnded{.for_good = next == deregistered});
  return next;
}

RegistrationState report_failure(UeStep& scope, Opt<MmCause> cause, RegistrationState next) {
  scope.step.emit(RegistrationFailed{.cause = cause, .state = next});
  return next;
}

// §5.5.1.2.7, §5.5.1.3.7. Whether to try an emergency again is the caller's to decide.
RegistrationState count_failure(UeStep& scope) {
  Registration& registration = scope.ue.registration;
  if (registration.emergency && is_initial(registration)) return deregister(scope, deregistered);
  if (registration.attempts < max_attempts) ++registration.attempts;
  if (registration.attempts < max_attempts) {
    scope.start(registration.retry, scope.either(scope.config.t3511, scope.config.eps.t3411));
  } else {
    scope.start(registration.retry, long_retry(scope));
    if (is_initial(registration)) forget_identity(scope.ue);
  }
  return abort_attempt(registration);
}

RegistrationState switch_on(UeStep& scope, const Register& command) {
  lift_all_restrictions(scope);
  end_back_offs_at_switch_off(scope);
  scope.ue.slices.wanted = {};
  scope.ue.slices.rejected = {};
  scope.ue.connection.barred_cells.clear();
  scope.step.raise(ReleaseLocally{});
  end_registration(scope, attempting);
  scope.ue.registration.emergency = command.emergency;
  return attempting;
}

RegistrationState turn_to_emergency(UeStep& scope, const EmergencyDue& /*due*/) {
  end_registration(scope, attempting);
  scope.ue.registration.emergency = true;
  return attempting;
}

// Neither the identity nor the keys mean anything in the other system.
RegistrationState change_system(UeStep& scope, const SystemChanged& /*change*/) {
  Registration& registration = scope.ue.registration;
  forget_identity(scope.ue);
  registration.t3502_length = registration.t3512_length = {};
  return registration.state == deregistered ? deregistered : register_anew(scope);
}

// A new tracking area or a lost connection aborts a registration, which starts again at once
// (§5.5.1.3.7 f, i). Outside its area, a UE updates before it deregisters (§5.5.2.2.6 f).
RegistrationState move(UeStep& scope, const Moved& moved) {
  Registration& registration = scope.ue.registration;
  const Tai& tai = scope.ue.connection.cell->tai;
  const bool inside = in_area(registration, tai);
  if (!inside && moved.area_changed) leave_slices(scope.ue.slices);
  if (!inside) registration.periodic = false;
  if (registration.state == deregistering)
    return inside || registration.area.empty() ? deregistering : attempting_update;
  if (registration.state == registered) {
    if (!inside) return attempting_update;
    registration.last_visited = tai;
    return registered;
  }
  if (moved.handed_over && !moved.area_changed) return registration.state;
  if (moved.area_changed) reset_attempts(registration);
  return abort_attempt(registration);
}

// §5.5.1.3.2 i.
RegistrationState update(UeStep& scope, const UpdateRegistration& command) {
  Registration& registration = scope.ue.registration;
  if (is_one_of(registration.state, running)) {
    scope.refuse(command, "a registration is running");
    return registration.state;
  }
  if (!command.requested_nssai.empty()) scope.ue.slices.wanted = command.requested_nssai;
  registration.periodic = false;
  return abort_attempt(registration);
}

// §5.3.7.
RegistrationState update_periodically(UeStep& scope, const T3512Expiry& /*expiry*/) {
  if (scope.ue.registration.emergency) return leave(scope, {});
  scope.ue.registration.periodic = true;
  return attempting_update;
}

// It starts from idle mode, so that the gNB can choose another AMF (§5.4.4.3).
RegistrationState update_as_requested(UeStep& scope, const RequestedUpdateDue& /*due*/) {
  scope.ue.registration.update_requested = false;
  scope.ue.registration.t3346.stop();
  const bool suspended = scope.ue.connection.state == ConnectionState::inactive;
  suspended ? scope.step.raise(ReleaseLocally{}) : scope.step.raise(AwaitRelease{});
  return attempting_update;
}

RegistrationState require_update(UeStep& /*scope*/, const UpdateNeeded& /*need*/) {
  return attempting_update;
}

// §5.5.1.3.2 f, o.
RegistrationState recover(UeStep& /*scope*/, const ConnectionEnded& end) {
  return end.needs_recovery ? attempting_update : registered;
}

// A periodic update omits the capabilities, without which no new keys can be agreed.
RegistrationKind kind_of(const UeContext& ue) {
  if (is_initial(ue.registration))
    return ue.registration.emergency ? RegistrationKind::emergency : RegistrationKind::initial;
  return ue.registration.periodic && ue.security.current ? RegistrationKind::periodic_updating
                                                         : RegistrationKind::mobility_updating;
}

RegistrationState request(UeStep& scope, const RegistrationDue& /*due*/) {
  const Config& config = scope.config;
  Registration& registration = scope.ue.registration;
  const bool initial = is_initial(registration);
  const RegistrationKind kind = kind_of(scope.ue);
  const bool periodic = kind == RegistrationKind::periodic_updating;
  const bool follows_on = (initial && (config.follow_on_request || registration.emergency)) ||
                          scope.device.has_signalling();
  nas5gs::RegistrationRequest cleartext = {
      .ngksi = current_ngksi(scope.ue),
      .registration_type = {.follow_on_request = follows_on, .value = kind},
      .mobile_identity = own_identity(scope)};
  if (!periodic) cleartext.ue_security_capability = config.security_capability;  // §8.2.6.4

  nas5gs::RegistrationRequest whole = cleartext;
  const SmallList<Snssai, 8> slices = requested_slices(scope.device);
  const SessionSet data = scope.device.uplink_data_status();
  if (!periodic) whole.mm_capability = config.mm_capability;
  if (!periodic && !registration.emergency && !slices.empty())
    whole.requested_nssai = nas5gs::to_nssai(slices, scope.step.arena);
  whole.last_visited_registered_tai = registration.last_visited;
  if (!initial) whole.pdu_session_status = scope.device.pdu_session_status();
  if (!data.empty()) whole.uplink_data_status = data;
  if (!periodic && config.sms_requested)
    whole.update_type = nas5gs::UpdateType{.sms_requested = true};
  scope.ue.service.asked |= data;
  if (!periodic && config.interworking)
    whole.s1_ue_network_capability = config.eps.network_capability;
  if (scope.device.move() != MoveState::settled) describe_move(scope, cleartext, whole);
  fsm::each_feature<Extension>(
      scope.step, [&](Extension& feature) { feature.amend_registration(scope.step, whole); });
  send_request(scope, whole, cleartext,
               establishment_cause(scope, radio::EstablishmentCause::mo_signalling));
  return begin_attempt(scope);
}

/// Whether the AMF runs T3550 for it, even if this UE has no use for the IE (§5.5.1.3.4).
bool needs_complete(const nas5gs::RegistrationAccept& accept) {
  const auto& slicing = accept.network_slicing_indication;
  return accept.guti || (slicing && slicing->subscription_changed) || accept.configured_nssai ||
         accept.operator_defined_access_category_definitions ||
         accept.extended_emergency_number_list || accept.cag_information_list ||
         accept.extended_cag_information_list || accept.ue_radio_capability_id ||
         accept.ue_radio_capability_id_deletion_indication ||
         accept.truncated_5g_s_tmsi_configuration;
}

// A repeated Accept means that the Complete was lost (§5.5.1.2.8 c).
void accept_again(UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  Registration& registration = scope.ue.registration;
  if (accept.guti) registration.guti = accept.guti;
  if (accept.tai_list) registration.area = nas5gs::to_tais(*accept.tai_list);
  take_slices(scope.ue.slices, accept.configured_nssai, accept.allowed_nssai,
              accept.rejected_nssai);
  registration.sms_allowed = accept.registration_result.sms_allowed;
  // The UE's own T3502 stands in for one that is deactivated (§5.3.8 d).
  if (accept.t3502_value) registration.t3502_length = length_of(accept.t3502_value);
  if (accept.t3512_value) registration.t3512_length = length_of(accept.t3512_value).value_or({});
  if (needs_complete(accept)) send_nas(scope, nas5gs::RegistrationComplete{});
}

/// The established sessions that an Accept leaves no place for (§5.5.1.3.4).
SessionSet disallowed_sessions(const UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  return scope.device.sessions_where([&](const SessionContext& session) {
    if (session.state != SessionState::active || session.request.emergency) return false;
    return accept.registration_result.emergency_registered ||
           (accept.allowed_nssai && session.grant.slice &&
            std::ranges::count(scope.ue.slices.allowed, *session.grant.slice) == 0);
  });
}

RegistrationState accept(UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  end_attempts(scope);
  scope.ue.registration.emergency |= accept.registration_result.emergency_registered;
  accept_again(scope, accept);
  take_session_status(scope, accept.pdu_session_status);
  end_sessions(scope, disallowed_sessions(scope, accept));
  take_reactivation_result(scope, accept.pdu_session_reactivation_result,
                           accept.pdu_session_reactivation_result_error_cause);
  return report_success(scope);
}

/// The causes that a Registration Reject and a Service Reject share. None for any other.
/// (§5.5.1.2.5, §5.5.1.3.5, §5.6.1.5)
Opt<RegistrationState> obey_cause(UeStep& scope, MmCause cause) {
  const bool initial = is_initial(scope.ue.registration);
  const bool unknown = cause == MmCause::ue_identity_cannot_be_derived_by_the_network;
  if (initial || !(unknown || effect_of(scope, cause) == MmCause::implicitly_deregistered))
    return obey_restriction(scope, cause, !initial);
  if (unknown) forget_identity(scope.ue);
  return deregister(scope, attempting, scope.in_eps());
}

/// Asking again would bring the same answer: the UE has no other encoding.
bool is_protocol_error(MmCause cause) {
  return cause == MmCause::semantically_incorrect_message ||
         cause == MmCause::invalid_mandatory_information ||
         cause == MmCause::message_type_non_existent_or_not_implemented ||
         cause == MmCause::information_element_non_existent_or_not_implemented ||
         cause == MmCause::protocol_error_unspecified;
}

// The new system may only have failed to reach the old one, where the UE's sessions are still
// whole.
bool may_try_move_again(const UeStep& scope, MmCause cause) {
  return scope.device.move() == MoveState::leaving &&
         scope.ue.registration.attempts + 1 < max_attempts &&
         (cause == MmCause::ue_identity_cannot_be_derived_by_the_network ||
          effect_of(scope, cause) == MmCause::implicitly_deregistered);
}

RegistrationState next_after(UeStep& scope, const Rejection& reject) {
  Registration& registration = scope.ue.registration;
  if (may_try_move_again(scope, reject.cause)) return count_failure(scope);
  if (const auto next = obey_cause(scope, reject.cause)) return *next;
  if (registration.emergency) return deregister(scope, deregistered);  // §5.5.1.2.6
  if (back_off(scope, reject.cause, reject.t3346_value) && !scope.device.in_emergency()) {
    reset_attempts(registration);
    return abort_attempt(registration);
  }
  const SmallList<Snssai, 8> asked = requested_slices(scope.device);
  if (scope.verified) take_slices(scope.ue.slices, {}, {}, reject.rejected_nssai);
  const bool has_no_other_slices = reject.cause == MmCause::no_network_slices_available &&
                                   requested_slices(scope.device) == asked;
  if (has_no_other_slices || is_protocol_error(effect_of(scope, reject.cause)))
    registration.attempts = max_attempts;
  return count_failure(scope);
}

RegistrationState obey_reject(UeStep& scope, const nas5gs::RegistrationReject& reject) {
  return obey_rejection(
      scope, {reject.cause, reject.t3346_value, reject.t3502_value, reject.rejected_nssai});
}

RegistrationState obey_service_reject(UeStep& scope, const ServiceRejected& reject) {
  Opt<RegistrationState> next = obey_cause(scope, reject.cause);
  if (reject.cause == MmCause::restricted_service_area) next = attempting_update;
  if (!next) return registered;
  scope.step.raise(AwaitRelease{});
  return report_failure(scope, reject.cause, *next);
}

// The effect is that of cause #3 (§5.4.1.3.5).
RegistrationState lose_usim(UeStep& scope, const AuthenticationRejected& /*reject*/) {
  forget_suci(scope.ue);
  scope.step.raise(AwaitRelease{});
  return report_failure(scope, {}, *obey_restriction(scope, MmCause::illegal_ue, false));
}

// §5.4.1.3.7.
void keep_to_emergency(UeStep& scope, const EmergencyOnly& /*limit*/) {
  scope.ue.registration.emergency = true;
  const Device& device = scope.device;
  for (const std::uint8_t id : device.pdu_session_status() - device.emergency_sessions())
    scope.step.raise(ReleaseSession{.id = id});
}

RegistrationState time_out(UeStep& scope, const T3510Expiry& /*expiry*/) {
  scope.step.raise(ReleaseLocally{});
  // There is no connection to release if the request could not be sent.
  scope.ue.service.asked = {};
  return report_failure(scope, {}, count_failure(scope));
}

RegistrationState lose_connection(UeStep& scope, const ConnectionEnded& /*end*/) {
  return report_failure(scope, {}, count_failure(scope));
}

// §5.5.1.3.7 e1.
RegistrationState start_over(UeStep& scope, const Suspended& /*suspended*/) {
  return abort_attempt(scope.ue.registration);
}

// The expiry of T3502 resets the counter (§5.5.1.1).
void end_wait(UeStep& scope, const RetryExpiry& /*expiry*/) {
  if (scope.ue.registration.attempts == max_attempts) reset_attempts(scope.ue.registration);
}

void forgive(UeStep& scope, const T3247Expiry& /*expiry*/) { lift_provisional_restrictions(scope); }

// §5.5.1.2.7 f, §5.5.1.3.7 l.
RegistrationState begin_leaving(UeStep& scope, const DeregistrationDue& /*due*/) {
  reset_attempts(scope.ue.registration);
  return deregistering;
}

RegistrationState leave(UeStep& scope, const DeregistrationDone& /*done*/) {
  scope.step.emit(Deregistered{.state = deregistered});
  return deregister(scope, deregistered);
}

}  // namespace

constexpr fsm::Procedure registration =
    fsm::procedure<RegistrationState>("Registration", "TS 24.501 §5.5.1", rows);

RegistrationState begin_attempt(UeStep& scope) {
  Registration& registered = scope.ue.registration;
  scope.paged = false;
  registered.update_requested = false;
  registered.retry.stop();
  scope.start(registered.t3510, attempt_guard(scope));
  return is_initial(registered) ? registering : updating;
}

void end_attempts(UeStep& scope) {
  Registration& registered = scope.ue.registration;
  reset_attempts(registered);
  reset_reject_counters(scope);
  forget_suci(scope.ue);
  if (!registered.periodic) registered.t3502_length.reset();  // §5.3.8 a
  registered.periodic = false;
  registered.last_visited = scope.ue.connection.cell->tai;
}

RegistrationState report_success(UeStep& scope) {
  const Registration& attempt = scope.ue.registration;
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(RegistrationCompleted{});
  scope.step.emit(Registered{.guti = attempt.guti, .update = !is_initial(attempt)});
  return registered;
}

RegistrationState obey_rejection(UeStep& scope, const Rejection& reject) {
  forget_suci(scope.ue);
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(AwaitRelease{});
  if (scope.verified && reject.t3502_value)
    scope.ue.registration.t3502_length = length_of(reject.t3502_value);
  return report_failure(scope, reject.cause, next_after(scope, reject));
}

fsm::Duration attempt_guard(const UeStep& scope) {
  const EpsConfig& eps = scope.config.eps;
  return scope.either(scope.config.t3510,
                      is_initial(scope.ue.registration) ? eps.t3410 : eps.t3430);
}

fsm::Duration long_retry(const UeStep& scope) {
  return scope.ue.registration.t3502_length.value_or(
      scope.either(scope.config.t3502, scope.config.eps.t3402));
}

bool in_area(const Registration& registered, const Tai& tai) {
  return std::ranges::count(registered.area, tai) != 0;
}

bool is_initial(const Registration& registered) {
  return registered.state == attempting || registered.state == registering;
}

void reset_attempts(Registration& registered) {
  registered.attempts = 0;
  registered.t3510.stop();
  registered.retry.stop();
}

void forget_identity(UeContext& ue) {
  ue.registration.guti.reset();
  ue.registration.last_visited.reset();
  ue.registration.area = {};
  ue.security.current.reset();
  ue.security.partial.reset();
  ue.security.mapped = false;
  ue.security.eps_algorithms.reset();
}

// §4.6.2.2, §5.3.8, §5.3.9.
void leave_plmn(UeContext& ue) {
  ue.slices = {.wanted = ue.slices.wanted};
  ue.registration.t3502_length.reset();
  ue.registration.t3346.stop();
}

// A wish for an emergency session outlives the loss of normal service.
RegistrationState deregister(UeStep& scope, RegistrationState next, bool renew_sessions) {
  const Device& device = scope.device;
  const SessionSet wanted = device.sessions_in({SessionState::wanted});
  if (scope.ue.registration.emergency ||
      scope.ue.deregistration.state != DeregistrationState::idle) {
    end_sessions(scope, wanted);
    return end_registration(scope, deregistered);
  }
  if (next == deregistered) end_sessions(scope, wanted - device.emergency_sessions());
  return end_registration(scope, next, renew_sessions);
}

RegistrationState register_anew(UeStep& scope) {
  const UeContext& ue = scope.ue;
  if (ue.registration.emergency || ue.deregistration.state != DeregistrationState::idle)
    return leave(scope, {});
  return deregister(scope, attempting, true);
}

}  // namespace n1n2::ue::detail
