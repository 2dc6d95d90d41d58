// Takes triggers, signals and timers to the procedures, and decides what the UE does next.
//
// Commands only record wishes. After every input the UE compares them with its state and starts
// the procedure that is due, so each way of failing needs no retry logic of its own.
#include <algorithm>

#include <n1n2/reflect/algorithms.h>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

template <class Signal>
AnyValue signal() {
  static constexpr Signal value{};
  return fsm::trigger(value);
}

/// Shows `visit` each timer but the sessions', with its signal. One without only holds the UE back.
template <class Context, class Visit>
void each_timer(Context& ue, const Visit& visit) {
  visit(ue.connection.resume_guard, signal<ResumeGuardExpiry>());
  visit(ue.connection.t3540, signal<T3540Expiry>());
  for (auto& barred : ue.connection.barred_cells) visit(barred.timer, AnyValue());
  visit(ue.connection.t302, AnyValue());
  visit(ue.restrictions.t3247, signal<T3247Expiry>());
  visit(ue.deregistration.t3521, signal<T3521Expiry>());
  visit(ue.authentication.t3516, signal<T3516Expiry>());
  visit(ue.authentication.t3520, signal<T3520Expiry>());
  visit(ue.identification.t3519, signal<T3519Expiry>());
  visit(ue.registration.t3510, signal<T3510Expiry>());
  visit(ue.registration.retry, signal<RetryExpiry>());
  visit(ue.registration.t3346, AnyValue());
  visit(ue.registration.t3512, signal<T3512Expiry>());
  visit(ue.service.t3517, signal<T3517Expiry>());
  visit(ue.service.t3525, signal<T3525Expiry>());
  visit(ue.service.bearer_guard, signal<BearerGuardExpiry>());
}

bool offer(UeStep& scope, AnyValue trigger) {
  UeContext& ue = scope.ue;
  bool taken = fsm::dispatch(connection_control, ue.connection.state, scope, trigger);
  // The sessions are this system's before the registration looks at them.
  if (ue.eps) fsm::dispatch(system_change, scope.eps().move, scope, trigger);
  taken |= fsm::dispatch(identification, ue.security.exchange.state, scope, trigger);
  taken |= fsm::dispatch(authentication, ue.authentication.state, scope, trigger);
  taken |= fsm::dispatch(security_mode, ue.security.exchange.state, scope, trigger);
  taken |= fsm::dispatch(registration, ue.registration.state, scope, trigger);
  taken |= fsm::dispatch(configuration_update, ue.registration.state, scope, trigger);
  taken |= fsm::dispatch(network_deregistration, ue.registration.state, scope, trigger);
  taken |= fsm::dispatch(ue_deregistration, ue.deregistration.state, scope, trigger);
  taken |= fsm::dispatch(service_request, ue.service.state, scope, trigger);
  taken |= fsm::dispatch(nas_transport, ue.registration.state, scope, trigger);
  if (!scope.in_eps()) return taken;
  taken |= fsm::dispatch(attach, ue.registration.state, scope, trigger);
  taken |= fsm::dispatch(tracking_area_update, ue.registration.state, scope, trigger);
  return taken;
}

bool offer_to_session(UeStep& scope, std::uint8_t id, AnyValue trigger) {
  SessionContext* context = find_session(scope.device, id);
  if (context == nullptr) return false;
  SessionStep session = {scope, *context};
  const bool taken = fsm::dispatch(session_establishment, context->state, session, trigger) ||
                     fsm::dispatch(session_release, context->procedure, session, trigger) ||
                     fsm::dispatch(session_modification, context->procedure, session, trigger) ||
                     fsm::dispatch(pdn_connectivity, context->state, session, trigger) ||
                     fsm::dispatch(pdn_disconnection, context->procedure, session, trigger);
  if (context->state == SessionState::released) {
    Pool& pool = scope.device.pool;
    reflect::release(*context, pool);
    pool.erase(scope.ue.sessions, context - pool.get(scope.ue.sessions).data());
  }
  return taken;
}

void fire_session_timers(UeStep& scope, std::uint8_t id) {
  SessionContext* context = find_session(scope.device, id);
  if (context == nullptr) return;
  if (context->t3580.fire(scope.step.now)) {
    run_session(scope, id, signal<T3580Expiry>());
  } else if (context->transaction.timer.fire(scope.step.now)) {
    const bool release = context->procedure == SessionProcedure::release_requested;
    run_session(scope, id, release ? signal<T3582Expiry>() : signal<T3581Expiry>());
  }
}

bool awaits_answer(const UeContext& ue) {
  return ue.registration.state == RegistrationState::registering ||
         ue.registration.state == RegistrationState::updating ||
         ue.deregistration.state == DeregistrationState::requested ||
         ue.service.state == ServiceState::requested;
}

bool wants_to_leave(const UeContext& ue) {
  return ue.deregistration.state == DeregistrationState::wanted ||
         ue.deregistration.state == DeregistrationState::switching_off;
}

/// Whether a timer keeps the next registration from starting (§5.5.1.2.7, §5.5.1.3.7).
bool must_wait_to_register(const Device& device) {
  const UeContext& ue = device.context;
  // A UE whose periodic update has failed still has normal service.
  const bool has_business = ue.registration.periodic && ue.registration.attempts < max_attempts &&
                            (device.has_signalling() || !device.uplink_data_status().empty());
  if (ue.registration.retry.running && !has_business) return true;
  return ue.registration.t3346.running && ue.connection.state != ConnectionState::connected &&
         !device.in_emergency();
}

bool needs_emergency_registration(const Device& device) {
  using enum RegistrationState;
  const UeContext& ue = device.context;
  if (ue.registration.emergency || wants_to_leave(ue) ||
      (device.emergency_sessions() & device.sessions_in({SessionState::wanted})).empty()) {
    return false;
  }
  if (ue.registration.state == deregistered) return true;
  return is_one_of(ue.registration.state, {attempting, attempting_update}) && ue.connection.cell &&
         (is_forbidden(device, ue.connection.cell->tai) || must_wait_to_register(device));
}

/// Gives up what the UE does only in 5GS.
void review_for_eps(UeStep& scope) {
  const Device& device = scope.device;
  end_sessions(scope, device.emergency_sessions() & device.sessions_in({SessionState::wanted}));
  drop_messages(scope, "a message that waited is dropped: the UE is in EPS");
  review_eps_bearers(scope);
}

/// Takes the steps that need no connection.
void review_registration(UeStep& scope) {
  const Device& device = scope.device;
  const UeContext& ue = scope.ue;
  if (scope.in_eps()) review_for_eps(scope);
  if (wants_to_leave(ue) &&
      (!has_service(device) || ue.registration.state == RegistrationState::attempting)) {
    run_procedures(scope, signal<LocalDeregistrationDue>());
  }
  if (needs_emergency_registration(device)) run_procedures(scope, signal<EmergencyDue>());
  // §5.4.4.3.
  if (ue.registration.update_requested && !awaits_answer(ue) && device.emergency_sessions().empty())
    run_procedures(scope, signal<RequestedUpdateDue>());
  end_sessions(scope, device.sessions_where([&](const SessionContext& session) {
    const EstablishSession& request = session.request;
    return session.state == SessionState::wanted && !request.emergency &&
           (ue.registration.emergency || (request.slice && is_rejected(ue.slices, *request.slice)));
  }));
  run_signals(scope);
}

// T3512 runs in idle mode (§5.3.7).
void review_t3512(UeStep& scope) {
  Registration& registered = scope.ue.registration;
  const fsm::Duration length =
      registered.t3512_length.value_or(scope.either(scope.config.t3512, scope.config.eps.t3412));
  if (registered.state != RegistrationState::registered ||
      scope.ue.connection.state != ConnectionState::idle || length == fsm::Duration::zero()) {
    registered.t3512.stop();
  } else if (!registered.t3512.running) {
    scope.start(registered.t3512, length);
  }
}

/// Drops what has been achieved, or no longer can be.
void review_wishes(UeStep& scope) {
  UeContext& ue = scope.ue;
  Service& service = ue.service;
  service.waiting |= service.continuous;
  for (const std::uint8_t id : SessionSet(service.waiting)) {
    if (find_session(scope.device, id) != nullptr) continue;
    service.waiting.erase(id);
    service.continuous.erase(id);
    scope.step.emit(DataRefused{.id = id});
  }
  service.asked &= service.waiting;
  // A request that times out takes the connection's bearers with it, so they count only after it.
  if (awaits_answer(ue)) return;
  scope.device.pool.free(ue.security.request);
  ue.security.request_was_unprotected = false;
  if (scope.device.is_secure()) service.signalling = false;
  if (ue.connection.state == ConnectionState::connected)
    service.waiting -= ue.connection.bearers & scope.device.sessions_with_data();
  service.asked &= service.waiting;
  if (service.asked.empty()) run_procedures(scope, signal<BearersArrived>());
}

// Only switching off interrupts an update or a service request (§5.5.1.3.7 l, §5.6.1.7 e).
bool may_leave_now(const UeStep& scope) {
  const UeContext& ue = scope.ue;
  if (ue.deregistration.state == DeregistrationState::switching_off) return true;
  if (ue.registration.state == RegistrationState::attempting_update)
    return must_wait_to_register(scope.device);
  return ue.registration.state != RegistrationState::updating &&
         ue.service.state != ServiceState::requested;
}

AnyValue due_while_registered(const UeStep& scope) {
  const Device& device = scope.device;
  const UeContext& ue = scope.ue;
  if (ue.connection.state != ConnectionState::idle) {
    if (!device.unsent_sessions().empty()) return signal<SessionDue>();
    if (!ue.messages.empty()) return signal<MessageDue>();
  }
  // §5.6.1.7 a, c.
  const bool held = (ue.registration.t3346.running && !device.in_emergency()) ||
                    ue.service.state == ServiceState::backing_off;
  if (scope.paged || (!held && (device.has_signalling() || !device.uplink_data_status().empty())))
    return signal<ServiceDue>();
  const bool suspended = !(device.sessions_with_data() & ue.connection.bearers).empty();
  return ue.connection.state == ConnectionState::inactive && suspended ? signal<ResumeDue>()
                                                                       : AnyValue();
}

AnyValue due_registration(const UeStep& scope) {
  if (!scope.in_eps()) return signal<RegistrationDue>();
  if (!is_initial(scope.ue.registration)) return signal<TrackingAreaUpdateDue>();
  return has_pdn_to_attach_with(scope.device) ? signal<AttachDue>() : AnyValue();
}

/// The procedure that is due, whether or not the UE is connected.
AnyValue due_procedure(const UeStep& scope) {
  using enum RegistrationState;
  const Device& device = scope.device;
  const UeContext& ue = scope.ue;
  if (!has_service(device) ||
      is_one_of(ue.connection.state, {ConnectionState::resuming, ConnectionState::closing})) {
    return {};
  }
  if (ue.connection.t302.running && !scope.paged && !device.in_emergency()) return {};
  if (wants_to_leave(ue) && may_leave_now(scope)) return signal<DeregistrationDue>();
  if (awaits_answer(ue)) return {};
  if (is_one_of(ue.registration.state, {attempting, attempting_update}))
    return scope.paged || !must_wait_to_register(device) ? due_registration(scope) : AnyValue();
  return ue.registration.state == registered ? due_while_registered(scope) : AnyValue();
}

// Without secure exchange, a request can only be a connection's first message, unless it calls off
// what that message began (§5.5.1.2.7 f). An EPS service request always is (TS 24.301 §5.6.1.1).
bool needs_new_connection(const UeStep& scope, AnyValue due) {
  if (scope.ue.connection.state != ConnectionState::connected) return false;
  if (scope.in_eps() && due.as<ServiceDue>() != nullptr) return true;
  return !scope.device.is_secure() && !scope.device.has_just_arrived() &&
         !is_one_of(scope.ue.registration.state,
                    {RegistrationState::registering, RegistrationState::deregistering});
}

void send_session_request(UeStep& scope) {
  const SessionSet unsent = scope.device.unsent_sessions();
  const std::uint8_t id = *unsent.begin();
  const bool established = find_session(scope.device, id)->state == SessionState::active;
  if (scope.in_eps()) {
    run_session(scope, id, established ? signal<DisconnectDue>() : signal<PdnDue>());
  } else {
    run_session(scope, id, established ? signal<TransactionDue>() : signal<SessionDue>());
  }
}

}  // namespace

void run_signals(UeStep& scope) {
  while (const AnyValue next = scope.step.next_signal()) {
    if (const auto* end = next.as<EndSession>()) {
      offer_to_session(scope, end->id, next);
    } else if (const auto* abort = next.as<AbortTransaction>()) {
      offer_to_session(scope, abort->id, next);
    } else if (const auto* release = next.as<ReleaseSession>()) {
      offer_to_session(scope, release->id, next);
    } else {
      offer(scope, next);
    }
  }
}

bool run_procedures(UeStep& scope, AnyValue trigger) {
  const bool taken = offer(scope, trigger);
  run_signals(scope);
  return taken;
}

bool run_session(UeStep& scope, std::uint8_t id, AnyValue trigger) {
  const bool taken = offer_to_session(scope, id, trigger);
  run_signals(scope);
  return taken;
}

void fire_timers(UeStep& scope) {
  each_timer(scope.ue, [&](fsm::Timer& timer, AnyValue expiry) {
    if (!timer.fire(scope.step.now)) return;
    timer.stop();
    if (expiry) run_procedures(scope, expiry);
  });
  auto& barred = scope.ue.connection.barred_cells;
  for (std::size_t i = barred.size(); i-- > 0;) {
    if (!barred[i].timer.running) barred.erase(i);
  }
  end_expired_back_offs(scope);
  for (const std::uint8_t id :
       scope.device.sessions_in({SessionState::requested, SessionState::active})) {
    fire_session_timers(scope, id);
  }
}

Opt<fsm::Time> earliest_deadline(const Device& device) {
  Opt<fsm::Time> earliest;
  each_timer(device.context, [&](const fsm::Timer& timer, AnyValue) { consider(earliest, timer); });
  for (const SessionContext& context : device.pool.get(device.context.sessions)) {
    consider(earliest, context.t3580);
    consider(earliest, context.transaction.timer);
  }
  for (const BackOff& entry : device.pool.get(device.context.back_offs))
    consider(earliest, entry.timer);
  return earliest;
}

bool has_service(const Device& device) {
  const Connection& connection = device.context.connection;
  return connection.cell &&
         std::ranges::count(connection.barred_cells, *connection.cell, &BarredCell::cell) == 0 &&
         (device.context.registration.emergency ? !device.in_eps()
                                                : !is_forbidden(device, connection.cell->tai));
}

bool is_implemented(AnyValue message) {
  return std::ranges::any_of(all_procedures, [&](const fsm::Procedure* procedure) {
    return std::ranges::count(procedure->rows, &message.type(), &fsm::Row::trigger) != 0;
  });
}

// Each turn takes a procedure out of the state in which it is due, so the loop ends.
void pursue_wishes(UeStep& scope) {
  for (;;) {
    review_registration(scope);
    review_wishes(scope);
    const AnyValue due = due_procedure(scope);
    if (!due) return review_t3512(scope);
    if (scope.ue.connection.state == ConnectionState::inactive) {
      run_procedures(scope, signal<ResumeDue>());  // TS 24.501 §5.3.1.4
    } else if (needs_new_connection(scope, due)) {
      run_procedures(scope, signal<ReleaseLocally>());
    } else if (due.as<SessionDue>() != nullptr) {
      send_session_request(scope);
    } else {
      run_procedures(scope, due);
    }
  }
}

}  // namespace n1n2::ue::detail
