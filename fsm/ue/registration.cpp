// Initial registration, the mobility registration update, and what each reject cause leads to.
#include <algorithm>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;
using nas5gs::MmCause;

/// Of each list. The oldest entry makes room for a new one (§5.3.13).
constexpr std::size_t max_forbidden = 40;

RegistrationState switch_on(UeStep& scope, const Register& command);
RegistrationState move(UeStep& scope, const Moved& moved);
RegistrationState request(UeStep& scope, const RegistrationDue& due);
RegistrationState accept(UeStep& scope, const nas5gs::RegistrationAccept& accept);
void accept_again(UeStep& scope, const nas5gs::RegistrationAccept& accept);
RegistrationState obey_reject(UeStep& scope, const nas5gs::RegistrationReject& reject);
RegistrationState obey_service_reject(UeStep& scope, const ServiceRejected& reject);
RegistrationState stop_for_good(UeStep& scope, const AuthenticationRejected& reject);
RegistrationState time_out(UeStep& scope, const T3510Expiry& expiry);
RegistrationState lose_connection(UeStep& scope, const ConnectionEnded& end);
RegistrationState start_over(UeStep& scope, const Suspended& suspended);
RegistrationState recover(UeStep& scope, const ConnectionEnded& end);
RegistrationState require_update(UeStep& scope, const UpdateNeeded& need);
void end_wait(UeStep& scope, const RetryExpiry& expiry);

constexpr fsm::States started = {attempting, registering, registered, attempting_update, updating};

constexpr fsm::Row rows[] = {
    fsm::row<switch_on>(
        {deregistered, attempting, registering, registered, attempting_update, updating},
        {attempting}),
    fsm::row<move>(started, {attempting, registered, attempting_update}),
    fsm::row<request>({attempting, attempting_update}, {registering, updating}),
    fsm::row<accept>({registering, updating}, {registered}),
    fsm::row<accept_again>({registered}),
    fsm::row<obey_reject>({registering, updating}, {deregistered, attempting, attempting_update}),
    fsm::row<obey_service_reject>({registered},
                                  {deregistered, attempting, registered, attempting_update}),
    fsm::row<stop_for_good>(started, {deregistered}),
    fsm::row<time_out>({registering, updating}, {attempting, attempting_update}),
    fsm::row<lose_connection>({registering, updating}, {attempting, attempting_update}),
    fsm::row<start_over>({registering, updating}, {attempting, attempting_update}),
    fsm::row<recover>({registered}, {registered, attempting_update}),
    fsm::row<require_update>({registered}, {attempting_update}),
    fsm::row<end_wait>({attempting, attempting_update}),
};

bool is_initial(const Registration& registration) {
  return registration.state == attempting || registration.state == registering;
}

/// Ends an attempt, and returns the state from which the next one starts.
RegistrationState abort_attempt(Registration& registration) {
  registration.t3510.stop();
  return is_initial(registration) ? attempting : attempting_update;
}

void reset_attempts(Registration& registration) {
  registration.attempts = 0;
  registration.t3510.stop();
  registration.retry.stop();
}

void forget_identity(UeContext& ue) {
  ue.registration.guti.reset();
  ue.registration.last_visited.reset();
  ue.registration.area = {};
  ue.security.current.reset();
  ue.security.partial.reset();
}

/// A session that has yet to be requested survives if the UE is going to register again.
RegistrationState deregister(UeStep& scope, RegistrationState next) {
  using enum SessionState;
  reset_attempts(scope.ue.registration);
  end_sessions(scope, scope.device.sessions_in({requested, overdue, active}));
  if (next == deregistered) end_sessions(scope, scope.device.sessions_in({wanted}));
  scope.step.raise(Deregistered{});
  return next;
}

RegistrationState report_failure(UeStep& scope, Opt<MmCause> cause, RegistrationState next) {
  scope.step.emit(RegistrationFailed{.cause = cause, .state = next});
  return next;
}

// §5.5.1.2.7, §5.5.1.3.7.
RegistrationState count_failure(UeStep& scope) {
  Registration& registration = scope.ue.registration;
  if (registration.attempts < max_attempts) ++registration.attempts;
  if (registration.attempts < max_attempts) {
    scope.start(registration.retry, scope.config.t3511);
  } else {
    scope.start(registration.retry, registration.t3502_length.value_or(scope.config.t3502));
    if (is_initial(registration)) forget_identity(scope.ue);
  }
  return abort_attempt(registration);
}

RegistrationState switch_on(UeStep& scope, const Register& /*command*/) {
  scope.device.pool.free(scope.ue.registration.forbidden_areas);
  scope.device.pool.free(scope.ue.registration.forbidden_plmns);
  scope.ue.connection.barred_cells.clear();
  scope.step.raise(ReleaseLocally{});
  return deregister(scope, attempting);
}

// A change of cell aborts a registration, which starts again at once (§5.5.1.3.7 f, i).
RegistrationState move(UeStep& scope, const Moved& moved) {
  Registration& registration = scope.ue.registration;
  const Tai& tai = scope.ue.connection.cell->tai;
  if (registration.state == registered) {
    if (!in_area(registration, tai)) return attempting_update;
    registration.last_visited = tai;
    return registered;
  }
  if (moved.area_changed) reset_attempts(registration);
  return abort_attempt(registration);
}

RegistrationState request(UeStep& scope, const RegistrationDue& /*due*/) {
  const Config& config = scope.config;
  Registration& registration = scope.ue.registration;
  const bool initial = is_initial(registration);
  const SessionSet data = scope.device.uplink_data_status();
  const nas5gs::RegistrationRequest cleartext = {
      .ngksi = current_ngksi(scope.ue),
      .registration_type = {.follow_on_request = (initial && config.follow_on_request) ||
                                                 !scope.device.unsent_sessions().empty(),
                            .value = initial ? nas5gs::RegistrationKind::initial
                                             : nas5gs::RegistrationKind::mobility_updating},
      .mobile_identity = registration.guti ? nas5gs::MobileIdentity::guti(*registration.guti)
                                           : suci_identity(scope),
      .ue_security_capability = config.security_capability};
  nas5gs::RegistrationRequest whole = cleartext;
  whole.mm_capability = config.mm_capability;
  whole.last_visited_registered_tai = registration.last_visited;
  if (!config.requested_nssai.empty())
    whole.requested_nssai = nas5gs::to_nssai(config.requested_nssai, scope.step.arena);
  if (!initial) whole.pdu_session_status = scope.device.pdu_session_status();
  if (!data.empty()) whole.uplink_data_status = data;
  scope.ue.service.asked |= data;
  send_request(scope, whole, cleartext, radio::EstablishmentCause::mo_signalling);
  scope.start(registration.t3510, config.t3510);
  return initial ? registering : updating;
}

// The UE's own value stands in for one that is absent or deactivated (§5.3.8).
Opt<fsm::Duration> length_of(const Opt<nas5gs::GprsTimer>& timer) {
  const Opt<std::uint32_t> length = timer ? nas5gs::to_seconds(*timer) : Opt<std::uint32_t>();
  return length ? Opt<fsm::Duration>(fsm::seconds(*length)) : Opt<fsm::Duration>();
}

// A repeated Accept means that the Complete was lost (§5.5.1.2.8 c).
void accept_again(UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  Registration& registration = scope.ue.registration;
  if (accept.guti) registration.guti = accept.guti;
  if (accept.tai_list) registration.area = nas5gs::to_tais(*accept.tai_list);
  if (accept.allowed_nssai) registration.allowed_nssai = {};
  for (const nas5gs::SNssai& slice : accept.allowed_nssai.value_or({})) {
    if (!registration.allowed_nssai.push_back(nas5gs::to_snssai(slice))) break;  // §9.11.3.37
  }
  registration.t3502_length = length_of(accept.t3502_value);
  const auto& slicing = accept.network_slicing_indication;
  if (accept.guti || (slicing && slicing->subscription_changed))
    send_nas(scope, nas5gs::RegistrationComplete{});
}

RegistrationState accept(UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  Registration& registration = scope.ue.registration;
  reset_attempts(registration);
  forget_suci(scope.ue);
  registration.last_visited = scope.ue.connection.cell->tai;
  accept_again(scope, accept);
  take_session_status(scope, accept.pdu_session_status);
  take_reactivation_result(scope, accept.pdu_session_reactivation_result,
                           accept.pdu_session_reactivation_result_error_cause);
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(RegistrationCompleted{});
  scope.step.emit(Registered{.guti = registration.guti, .update = !is_initial(registration)});
  return registered;
}

template <class T>
void forbid(Pool& pool, Pooled<T>& list, const T& entry) {
  if (list.size == max_forbidden) pool.erase(list, 0);
  pool.push_back(list, entry);
}

/// The causes that a Registration Reject and a Service Reject share. None for any other.
/// (§5.5.1.2.5, §5.5.1.3.5, §5.6.1.5)
Opt<RegistrationState> obey_cause(UeStep& scope, MmCause cause) {
  Registration& registration = scope.ue.registration;
  Pool& pool = scope.device.pool;
  const Tai tai = scope.ue.connection.cell->tai;
  const bool initial = is_initial(registration);
  bool stays_registered = false;
  switch (cause) {
    case MmCause::illegal_ue:
    case MmCause::illegal_me:
    case MmCause::services_not_allowed:
      forget_identity(scope.ue);
      return deregister(scope, deregistered);
    case MmCause::implicitly_deregistered:
      if (initial) return {};
      return deregister(scope, attempting);
    case MmCause::ue_identity_cannot_be_derived_by_the_network:
      if (initial) return {};
      break;
    case MmCause::n1_mode_not_allowed: stays_registered = !initial; [[fallthrough]];
    case MmCause::plmn_not_allowed:
    case MmCause::serving_network_not_authorized:
      forbid(pool, registration.forbidden_plmns, tai.plmn);
      break;
    case MmCause::roaming_not_allowed_in_this_tracking_area:
    case MmCause::no_suitable_cells_in_tracking_area: stays_registered = !initial; [[fallthrough]];
    case MmCause::tracking_area_not_allowed:
      forbid(pool, registration.forbidden_areas, tai);
      if (in_area(registration, tai))
        registration.area.erase(std::ranges::find(registration.area, tai) -
                                registration.area.begin());
      break;
    default: return {};
  }
  reset_attempts(registration);
  if (stays_registered) return attempting_update;
  forget_identity(scope.ue);
  return deregister(scope, attempting);
}

/// Asking again would bring the same answer: the UE has no other slices and no other encoding.
bool is_lasting(MmCause cause) {
  return cause == MmCause::no_network_slices_available ||
         cause == MmCause::semantically_incorrect_message ||
         cause == MmCause::invalid_mandatory_information ||
         cause == MmCause::message_type_non_existent_or_not_implemented ||
         cause == MmCause::information_element_non_existent_or_not_implemented ||
         cause == MmCause::protocol_error_unspecified;
}

RegistrationState obey_reject(UeStep& scope, const nas5gs::RegistrationReject& reject) {
  Registration& registration = scope.ue.registration;
  forget_suci(scope.ue);
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(AwaitRelease{});
  if (scope.verified && reject.t3502_value)
    registration.t3502_length = length_of(reject.t3502_value);
  if (back_off(scope, reject.cause, reject.t3346_value)) {
    reset_attempts(registration);
    return report_failure(scope, reject.cause, abort_attempt(registration));
  }
  if (const auto next = obey_cause(scope, reject.cause))
    return report_failure(scope, reject.cause, *next);
  if (is_lasting(reject.cause)) registration.attempts = max_attempts;
  return report_failure(scope, reject.cause, count_failure(scope));
}

RegistrationState obey_service_reject(UeStep& scope, const ServiceRejected& reject) {
  Opt<RegistrationState> next = obey_cause(scope, reject.cause);
  if (reject.cause == MmCause::restricted_service_area) next = attempting_update;
  if (!next) return registered;
  scope.step.raise(AwaitRelease{});
  return report_failure(scope, reject.cause, *next);
}

// The USIM is invalid until the UE is switched on again (§5.4.1.3.5).
RegistrationState stop_for_good(UeStep& scope, const AuthenticationRejected& /*reject*/) {
  forget_identity(scope.ue);
  forget_suci(scope.ue);
  scope.step.raise(AwaitRelease{});
  return report_failure(scope, {}, deregister(scope, deregistered));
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

// §5.5.1.3.2 f, o.
RegistrationState recover(UeStep& /*scope*/, const ConnectionEnded& end) {
  return end.needs_recovery ? attempting_update : registered;
}

RegistrationState require_update(UeStep& /*scope*/, const UpdateNeeded& /*need*/) {
  return attempting_update;
}

// The expiry of T3502 resets the counter (§5.5.1.1).
void end_wait(UeStep& scope, const RetryExpiry& /*expiry*/) {
  if (scope.ue.registration.attempts == max_attempts) reset_attempts(scope.ue.registration);
}

}  // namespace

constexpr fsm::Procedure registration =
    fsm::procedure<RegistrationState>("Registration", "TS 24.501 §5.5.1", rows);

bool in_area(const Registration& registered, const Tai& tai) {
  return std::ranges::count(registered.area, tai) != 0;
}

bool is_forbidden(const Device& device, const Tai& tai) {
  const Registration& lists = device.context.registration;
  return std::ranges::count(device.pool.get(lists.forbidden_areas), tai) != 0 ||
         std::ranges::count(device.pool.get(lists.forbidden_plmns), tai.plmn) != 0;
}

// An unprotected value is not trusted: the UE takes one from the default range of 15 to 30
// minutes (§5.5.1.2.5). It takes the shortest.
bool back_off(UeStep& scope, MmCause cause, const Opt<nas5gs::GprsTimer>& t3346) {
  const fsm::Duration length = length_of(t3346).value_or({});
  if (cause != MmCause::congestion || length == fsm::Duration::zero()) return false;
  scope.start(scope.ue.registration.t3346, scope.verified ? length : fsm::minutes(15));
  return true;
}

}  // namespace n1n2::ue::detail
