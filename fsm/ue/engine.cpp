// Takes triggers, signals and timers to the procedures, and decides what the UE does next.
//
// Commands only record wishes. After every input the UE compares them with its state and starts
// the procedure that is due, so each way of failing needs no retry logic of its own.
#include <algorithm>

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
  visit(ue.authentication.t3516, signal<T3516Expiry>());
  visit(ue.authentication.t3520, signal<T3520Expiry>());
  visit(ue.identification.t3519, signal<T3519Expiry>());
  visit(ue.registration.t3510, signal<T3510Expiry>());
  visit(ue.registration.retry, signal<RetryExpiry>());
  visit(ue.registration.t3346, AnyValue());
  visit(ue.service.t3517, signal<T3517Expiry>());
  visit(ue.service.t3525, signal<T3525Expiry>());
  visit(ue.service.bearer_guard, signal<BearerGuardExpiry>());
}

bool offer(UeStep& scope, AnyValue trigger) {
  UeContext& ue = scope.ue;
  bool taken = fsm::dispatch(connection_control, ue.connection.state, scope, trigger);
  taken |= fsm::dispatch(identification, ue.security.exchange.state, scope, trigger);
  taken |= fsm::dispatch(authentication, ue.authentication.state, scope, trigger);
  taken |= fsm::dispatch(security_mode, ue.security.exchange.state, scope, trigger);
  taken |= fsm::dispatch(registration, ue.registration.state, scope, trigger);
  taken |= fsm::dispatch(service_request, ue.service.state, scope, trigger);
  return taken;
}

bool offer_to_session(UeStep& scope, std::uint8_t id, AnyValue trigger) {
  SessionContext* context = find_session(scope.device, id);
  if (context == nullptr) return false;
  SessionStep session = {scope, *context};
  const bool taken = fsm::dispatch(session_establishment, context->session.state, session, trigger);
  if (context->session.state == SessionState::released) {
    Pool& pool = scope.device.pool;
    pool.erase(scope.ue.sessions, context - pool.get(scope.ue.sessions).data());
  }
  return taken;
}

void run_signals(UeStep& scope) {
  while (const AnyValue next = scope.step.next_signal()) {
    if (const auto* end = next.as<EndSession>()) {
      offer_to_session(scope, end->id, next);
    } else {
      offer(scope, next);
    }
  }
}

bool awaits_answer(const UeContext& ue) {
  return ue.registration.state == RegistrationState::registering ||
         ue.registration.state == RegistrationState::updating ||
         ue.service.state == ServiceState::requested;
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
  if (ue.connection.state == ConnectionState::connected)
    service.waiting -= ue.connection.bearers & scope.device.sessions_with_data();
  service.asked &= service.waiting;
  if (service.asked.empty()) run_procedures(scope, signal<BearersArrived>());
}

bool has_service(const Device& device) {
  const Connection& connection = device.context.connection;
  return connection.cell &&
         std::ranges::count(connection.barred_cells, *connection.cell, &BarredCell::cell) == 0 &&
         !is_forbidden(device, connection.cell->tai) &&
         connection.state != ConnectionState::resuming &&
         connection.state != ConnectionState::closing;
}

/// The procedure that is due, whatever the state of the connection.
AnyValue due_procedure(const Device& device) {
  const UeContext& ue = device.context;
  if (!has_service(device) || awaits_answer(ue)) return {};
  const RegistrationState state = ue.registration.state;
  const bool congested = ue.registration.t3346.running;
  if (state == RegistrationState::attempting || state == RegistrationState::attempting_update)
    return ue.registration.retry.running || congested ? AnyValue() : signal<RegistrationDue>();
  if (state != RegistrationState::registered) return {};

  const bool idle = ue.connection.state == ConnectionState::idle;
  const bool unsent = !device.unsent_sessions().empty();
  if (unsent && !idle) return signal<SessionDue>();
  if (!congested && ue.service.state != ServiceState::backing_off &&
      (unsent || !device.uplink_data_status().empty())) {
    return signal<ServiceDue>();
  }
  const bool suspended = !(device.sessions_with_data() & ue.connection.bearers).empty();
  return ue.connection.state == ConnectionState::inactive && suspended ? signal<ResumeDue>()
                                                                       : AnyValue();
}

}  // namespace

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
  for (const std::uint8_t id : scope.device.sessions_in({SessionState::requested})) {
    SessionContext* context = find_session(scope.device, id);
    if (context != nullptr && context->t3580.fire(scope.step.now))
      run_session(scope, id, signal<T3580Expiry>());
  }
}

Opt<fsm::Time> earliest_deadline(const Device& device) {
  Opt<fsm::Time> earliest;
  each_timer(device.context, [&](const fsm::Timer& timer, AnyValue) { consider(earliest, timer); });
  for (const SessionContext& context : device.pool.get(device.context.sessions))
    consider(earliest, context.t3580);
  return earliest;
}

// Each turn takes a procedure out of the state in which it is due, so the loop ends.
void pursue_wishes(UeStep& scope) {
  const UeContext& ue = scope.ue;
  for (;;) {
    review_wishes(scope);
    const AnyValue due = due_procedure(scope.device);
    if (!due) return;
    if (ue.connection.state == ConnectionState::inactive) {
      run_procedures(scope, signal<ResumeDue>());  // TS 24.501 §5.3.1.4
    } else if (ue.connection.state == ConnectionState::connected &&
               ue.security.exchange.state != ExchangeState::secure) {
      // Without secure exchange, a request can only be a connection's first message.
      run_procedures(scope, signal<ReleaseLocally>());
    } else if (due.as<SessionDue>() != nullptr) {
      const SessionSet unsent = scope.device.unsent_sessions();
      run_session(scope, *unsent.begin(), due);
    } else {
      run_procedures(scope, due);
    }
  }
}

}  // namespace n1n2::ue::detail
