// A NEF registers the scope that OAM gives it with the NRF (TS 23.502 §4.17.1) and publishes it to
// CAPIF, and may later retire in favour of a successor that CAPIF chooses.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum ErrandState;
using ErrandStep = Scoped<Server, Errand>;

ErrandState publish(ErrandStep& scope, const AssignScope& request);
ErrandState count_success(ErrandStep& scope, const NoContent& answer);
ErrandState count_failure(ErrandStep& scope, const Failure& failure);

constexpr fsm::Row publication_rows[] = {
    fsm::row<publish>({idle}, {calling, idle}),
    fsm::row<count_success>({calling}, {calling, idle}),
    fsm::row<count_failure>({calling}, {calling, idle}),
};

ErrandState unpublish(ErrandStep& scope, const Retire& command);
ErrandState let_go(ErrandStep& scope, const Relocated& answer);
ErrandState stay(ErrandStep& scope, const Failure& failure);

constexpr fsm::Row retirement_rows[] = {
    fsm::row<unpublish>({idle}, {calling}),
    fsm::row<let_go>({calling}, {idle}),
    fsm::row<stay>({calling}, {idle}),
};

ErrandState go_on(ErrandStep& scope) {
  if (scope.self.awaited != 0) return calling;
  scope.run.conclude(scope.self.caller, scope.self.failure);
  return idle;
}

ErrandState publish(ErrandStep& scope, const AssignScope& request) {
  const Config& config = scope.function.config;
  for (const fsm::PeerId registry : {config.nrf, config.capif}) {
    if (registry == 0) continue;
    scope.run.call(scope.as(Part::publication), registry,
                   RegisterNef{request.profile, config.storage});
    ++scope.self.awaited;
  }
  return go_on(scope);
}

ErrandState count_success(ErrandStep& scope, const NoContent& /*answer*/) {
  --scope.self.awaited;
  return go_on(scope);
}

ErrandState count_failure(ErrandStep& scope, const Failure& failure) {
  scope.self.failure = failure.cause;
  return count_success(scope, {});
}

ErrandState unpublish(ErrandStep& scope, const Retire& command) {
  const Config& config = scope.function.config;
  scope.self.cancels = command.cancels;
  if (config.nrf != 0) scope.run.call({}, config.nrf, ReportUnavailable{});
  scope.run.call(scope.as(Part::retirement), config.capif,
                 ReportUnavailable{.source_cancels = command.cancels});
  return calling;
}

ErrandState let_go(ErrandStep& scope, const Relocated& answer) {
  for (const ContextId id : answer.moved) {
    ServedContext* context = scope.function.contexts().find(id);
    if (context == nullptr) continue;
    if (!scope.self.cancels && is_free(*context)) context->subscriptions.clear();
    context->is_released = true;
    scope.step.emit(ContextLeft{id, answer.target});
    scope.function.settle(scope.run, *context);
  }
  scope.step.emit(RelocationEnded{answer.target, static_cast<std::uint32_t>(answer.moved.size()),
                                  answer.cause});
  return idle;
}

ErrandState stay(ErrandStep& scope, const Failure& failure) {
  scope.step.emit(RelocationEnded{.cause = failure.cause});
  return idle;
}

}  // namespace

constexpr fsm::Procedure publication =
    fsm::procedure<ErrandState>("Publication", "TS 23.502 §4.17.1", publication_rows);
constexpr fsm::Procedure retirement =
    fsm::procedure<ErrandState>("Retirement", "CAPIF failover, private", retirement_rows);

}  // namespace n1n2::nef::detail
