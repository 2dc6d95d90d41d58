// The service request, and the wait for the bearers that it asks for.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum ServiceState;
using nas5gs::MmCause;

void note_data(UeStep& scope, const SendData& command);
void note_signalling(UeStep& scope, const RequestService& command);
ServiceState request(UeStep& scope, const ServiceDue& due);
ServiceState yield_to_update(UeStep& scope, const Moved& moved);
ServiceState accept(UeStep& scope, const nas5gs::ServiceAccept& accept);
ServiceState take_user_plane(UeStep& scope, const UserPlaneEstablished& bearers);
ServiceState follow_registration(UeStep& scope, const RegistrationCompleted& completed);
ServiceState obey_reject(UeStep& scope, const nas5gs::ServiceReject& reject);
ServiceState obey_eps_reject(UeStep& scope, const naseps::ServiceReject& reject);
ServiceState time_out(UeStep& scope, const T3517Expiry& expiry);
template <class Trigger>
ServiceState reset(UeStep& scope, const Trigger& trigger);
template <class Trigger>
ServiceState fail(UeStep& scope, const Trigger& trigger);
template <class Trigger>
void forget_asked(UeStep& scope, const Trigger& trigger);
template <class Trigger>
ServiceState end_back_off(UeStep& scope, const Trigger& trigger);
ServiceState forget_registration(UeStep& scope, const RegistrationEnded& end);

constexpr fsm::States any = {idle, requested, awaiting_bearers, backing_off};
constexpr fsm::States running = {requested, awaiting_bearers};

constexpr fsm::Row rows[] = {
    fsm::row<note_data>(any),
    fsm::row<note_signalling>(any),
    fsm::row<request>({idle, awaiting_bearers, backing_off}, {idle, requested}),
    fsm::row<yield_to_update>(running, {idle, requested, awaiting_bearers}),
    fsm::row<accept>({requested}, {idle, awaiting_bearers}),
    fsm::row<take_user_plane>({requested}, {idle, awaiting_bearers}),
    fsm::row<follow_registration>({idle, backing_off}, {idle, awaiting_bearers}),
    fsm::row<reset<BearersArrived>>({awaiting_bearers}, {idle}),
    fsm::row<obey_reject>({requested}, {idle}),
    fsm::row<obey_eps_reject>({requested}, {idle}),
    fsm::row<time_out>({requested}, {idle, backing_off}),
    fsm::row<fail<BearerGuardExpiry>>({awaiting_bearers}, {idle, backing_off}),
    fsm::row<fail<ConnectionEnded>>(running, {idle, backing_off}),
    fsm::row<fail<Suspended>>(running, {idle, backing_off}),
    fsm::row<forget_asked<ConnectionEnded>>({idle, backing_off}),
    fsm::row<forget_asked<Suspended>>({idle, backing_off}),
    fsm::row<end_back_off<T3525Expiry>>({backing_off}, {idle}),
    fsm::row<end_back_off<EmergencyWanted>>({backing_off}, {idle}),
    fsm::row<reset<DeregistrationDue>>(any, {idle}),
    fsm::row<forget_registration>(any, {idle}),
};

void refuse_data(UeStep& scope, std::uint8_t id, Opt<MmCause> cause) {
  scope.ue.service.waiting.erase(id);
  scope.ue.service.continuous.erase(id);
  scope.ue.service.asked.erase(id);
  scope.step.emit(DataRefused{.id = id, .cause = cause});
}

void note_data(UeStep& scope, const SendData& command) {
  Service& service = scope.ue.service;
  service.waiting |= command.sessions;
  service.continuous = command.continuous ? service.continuous | command.sessions
                                          : service.continuous - command.sessions;
}

void note_signalling(UeStep& scope, const RequestService& /*command*/) {
  scope.ue.service.signalling = true;
}

// §5.6.1.2.1.
nas5gs::ServiceType service_type(const UeStep& scope, const SessionSet& data) {
  const Device& device = scope.device;
  if (scope.paged) return nas5gs::ServiceType::mobile_terminated_services;
  if (!(device.emergency_sessions() & (data | device.unsent_sessions())).empty())
    return nas5gs::ServiceType::emergency_services;
  return data.empty() ? nas5gs::ServiceType::signalling : nas5gs::ServiceType::data;
}

// §4.5.6. In EPS every service request is for the user plane (TS 24.301 annex D).
radio::EstablishmentCause usual_cause(const UeStep& scope, const SessionSet& data) {
  if (!data.empty() || scope.in_eps()) return radio::EstablishmentCause::mo_data;
  const auto messages = scope.device.pool.get(scope.ue.messages);
  return !messages.empty() && messages.front().is_sms ? radio::EstablishmentCause::mo_sms
                                                      : radio::EstablishmentCause::mo_signalling;
}

void send_5gs_request(UeStep& scope, const SessionSet& data, radio::EstablishmentCause cause) {
  const nas5gs::ServiceRequest cleartext = {
      .service_type = service_type(scope, data),
      .ngksi = current_ngksi(scope.ue),
      .s_tmsi = nas5gs::to_s_tmsi(*scope.ue.registration.guti)};
  nas5gs::ServiceRequest whole = cleartext;
  whole.pdu_session_status = scope.device.pdu_session_status();
  if (!data.empty()) whole.uplink_data_status = data;
  send_request(scope, whole, cleartext, cause);
}

ServiceState request(UeStep& scope, const ServiceDue& due) {
  UeContext& ue = scope.ue;
  if (!ue.registration.guti) {
    scope.step.raise(ServiceRejected{MmCause::ue_identity_cannot_be_derived_by_the_network});
    return reset(scope, due);
  }
  if (!ue.security.current) {
    scope.step.raise(UpdateNeeded{});
    return reset(scope, due);
  }
  const SessionSet data = scope.device.uplink_data_status();
  const radio::EstablishmentCause cause = establishment_cause(scope, usual_cause(scope, data));
  scope.in_eps() ? send_short_request(scope, cause) : send_5gs_request(scope, data, cause);
  scope.paged = false;
  ue.service.t3525.stop();
  ue.service.asked |= data;
  ue.service.from_idle = ue.connection.state == ConnectionState::idle;
  ue.service.bearer_guard.stop();
  scope.start(ue.service.t3517, scope.either(scope.config.t3517, scope.config.eps.t3417));
  return requested;
}

// §5.6.1.7 d. Any other move ends the connection, and the request with it.
ServiceState yield_to_update(UeStep& scope, const Moved& moved) {
  const bool updates = scope.ue.registration.state == RegistrationState::attempting_update;
  return moved.handed_over && updates ? reset(scope, moved) : scope.ue.service.state;
}

// An Accept may come before the bearers, and the gNB may yet fail to set them up.
ServiceState await_bearers(UeStep& scope) {
  Service& service = scope.ue.service;
  if (service.asked.empty()) return reset(scope, BearersArrived{});
  service.from_idle = false;
  service.t3517.stop();
  service.t3525.stop();
  scope.start(service.bearer_guard, scope.config.bearer_guard);
  return awaiting_bearers;
}

ServiceState accept(UeStep& scope, const nas5gs::ServiceAccept& accept) {
  scope.step.raise(ChallengeSettled{});
  take_session_status(scope, accept.pdu_session_status);
  take_reactivation_result(scope, accept.pdu_session_reactivation_result,
                           accept.pdu_session_reactivation_result_error_cause);
  return await_bearers(scope);
}

// EPS has no Accept (TS 24.301 §5.6.1.4.1).
ServiceState take_user_plane(UeStep& scope, const UserPlaneEstablished& /*bearers*/) {
  scope.step.raise(ChallengeSettled{});
  return await_bearers(scope);
}

// A registration resets the attempt counter (§5.6.1.1).
ServiceState follow_registration(UeStep& scope, const RegistrationCompleted& /*completed*/) {
  scope.ue.service.attempts = 0;
  return await_bearers(scope);
}

/// Whether the cause sends the UE elsewhere or to register again, so that its wishes still stand.
bool redirects(MmCause cause) {
  return cause == MmCause::ue_identity_cannot_be_derived_by_the_network ||
         cause == MmCause::implicitly_deregistered ||
         cause == MmCause::roaming_not_allowed_in_this_tracking_area ||
         cause == MmCause::no_suitable_cells_in_tracking_area;
}

/// Fails all that waited for the connection.
void refuse_signalling(UeStep& scope, MmCause cause) {
  const SessionSet unsent = scope.device.unsent_sessions();
  const SessionSet established = scope.device.sessions_in({SessionState::active});
  end_sessions(scope, unsent - established, cause);
  for (const std::uint8_t id : unsent& established)
    scope.step.raise(AbortTransaction{.id = id, .mm_cause = cause});
  drop_messages(scope, "a message that waited is dropped: the network rejects the service request");
  scope.ue.service.signalling = false;
}

// §5.6.1.5. T3346 does not hold an emergency back, so asking again would never end.
ServiceState obey_reject(UeStep& scope, const nas5gs::ServiceReject& reject) {
  scope.step.raise(ChallengeSettled{});
  if (scope.verified) take_session_status(scope, reject.pdu_session_status);
  const bool congested =
      back_off(scope, reject.cause, reject.t3346_value) && !scope.device.in_emergency();
  if (!congested && !redirects(effect_of(scope, reject.cause))) {
    for (const std::uint8_t id : SessionSet(scope.ue.service.asked))
      refuse_data(scope, id, reject.cause);
    if (scope.ue.service.from_idle) refuse_signalling(scope, reject.cause);
  }
  if (scope.ue.service.from_idle) scope.step.raise(AwaitRelease{});
  scope.step.raise(ServiceRejected{reject.cause});
  return reset(scope, reject);
}

// TS 24.301 §5.6.1.5.
ServiceState obey_eps_reject(UeStep& scope, const naseps::ServiceReject& reject) {
  return obey_reject(scope, {.cause = by_number(reject.cause), .t3346_value = reject.t3346_value});
}

// A request from connected mode leaves the connection in place (§5.6.1.7 a).
ServiceState time_out(UeStep& scope, const T3517Expiry& expiry) {
  if (scope.ue.service.from_idle) scope.step.raise(ReleaseLocally{});
  return fail(scope, expiry);
}

template <class Trigger>
ServiceState reset(UeStep& scope, const Trigger& /*trigger*/) {
  Service& service = scope.ue.service;
  service = {.state = service.state,
             .waiting = service.waiting,
             .continuous = service.continuous,
             .signalling = service.signalling};
  return idle;
}

// The standard counts only T3517's expiry after idle mode. This UE asks again by itself, so it
// counts every failure.
template <class Trigger>
ServiceState fail(UeStep& scope, const Trigger& trigger) {
  Service& service = scope.ue.service;
  const std::uint8_t before = service.attempts;
  reset(scope, trigger);
  service.attempts = before < max_attempts ? static_cast<std::uint8_t>(before + 1) : before;
  if (service.attempts < max_attempts) return idle;
  scope.start(service.t3525, scope.either(scope.config.t3525, scope.config.eps.t3325));
  return backing_off;
}

// For what a registration update had asked for.
template <class Trigger>
void forget_asked(UeStep& scope, const Trigger& /*trigger*/) {
  scope.ue.service.asked = {};
}

// T3525 does not hold an emergency back (§5.6.1.7 a).
template <class Trigger>
ServiceState end_back_off(UeStep& scope, const Trigger& /*trigger*/) {
  scope.ue.service.t3525.stop();
  return idle;
}

ServiceState forget_registration(UeStep& scope, const RegistrationEnded& end) {
  if (end.for_good) scope.ue.service.signalling = false;
  return reset(scope, end);
}

}  // namespace

constexpr fsm::Procedure service_request =
    fsm::procedure<ServiceState>("Service request", "TS 24.501 §5.6.1, TS 24.301 §5.6.1", rows);

void take_reactivation_result(UeStep& scope, const Opt<SessionSet>& failed,
                              const Opt<nas5gs::ReactivationErrorCauses>& causes) {
  for (const std::uint8_t id : failed.value_or({}) & scope.ue.service.asked) {
    Opt<MmCause> cause;
    for (const nas5gs::ReactivationErrorCause& entry : causes.value_or({})) {
      if (entry.pdu_session_id == id) cause = entry.cause;
    }
    refuse_data(scope, id, cause);
  }
}

}  // namespace n1n2::ue::detail
