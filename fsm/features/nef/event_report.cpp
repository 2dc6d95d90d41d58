// A core function keeps an event until some NEF has delivered it. Each round goes to the NEFs that
// subscribe by then, all under one number, by which the AF knows the repeats.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum ReportState;
using ReportStep = Scoped<Core, EventReport>;

template <class Signal>
ReportState send(ReportStep& scope, const Signal& signal);
ReportState confirm(ReportStep& scope, const NoContent& answer);
ReportState fail(ReportStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<send<Begin>>({idle}, {sending, pausing, idle}),
    fsm::row<confirm>({sending, delivered}, {delivered, idle}),
    fsm::row<fail>({sending, delivered}, {sending, pausing, delivered, idle}),
    fsm::row<send<Elapsed>>({pausing}, {sending, pausing, idle}),
};

ReportState abandon(ReportStep& scope) {
  scope.step.emit(EventAbandoned{scope.self.notice.context, scope.self.notice.number});
  return idle;
}

ReportState pause(ReportStep& scope) {
  const CoreConfig& config = scope.function.config;
  if (scope.self.rounds >= config.event_rounds) return abandon(scope);
  ++scope.self.rounds;
  scope.run.alarm(scope.as(Part::report), config.event_pause);
  return pausing;
}

template <class Signal>
ReportState send(ReportStep& scope, const Signal& /*signal*/) {
  EventReport& report = scope.self;
  const WatchedContext* watch = scope.function.all<WatchedContext>().find(report.notice.context);
  if (watch == nullptr) return abandon(scope);
  for (const fsm::PeerId nef : watch->nefs)
    scope.run.call(scope.as(Part::report), nef, report.notice);
  report.awaited = static_cast<std::uint8_t>(watch->nefs.size());
  return report.awaited != 0 ? sending : pause(scope);
}

ReportState confirm(ReportStep& scope, const NoContent& /*answer*/) {
  return --scope.self.awaited != 0 ? delivered : idle;
}

ReportState fail(ReportStep& scope, const Failure& failure) {
  const ContextId id = scope.self.notice.context;
  const WatchedContext* watch = scope.function.all<WatchedContext>().find(id);
  // Nobody cancels for a NEF that has been taken over, so its silence does.
  if (failure.cause == Cause::no_answer && watch != nullptr && watch->nefs.size() > 1 &&
      watch->nefs[watch->nefs.size() - 1] != scope.run.from)
    scope.run.raise({Part::watch, id}, Leave{scope.run.from});
  if (scope.self.state == delivered) return confirm(scope, {});
  return --scope.self.awaited != 0 ? sending : pause(scope);
}

}  // namespace

constexpr fsm::Procedure event_report =
    fsm::procedure<ReportState>("Report of an event", "TS 23.502 §4.15.3.2", rows);

void Core::report(Run& run, const ReportEvent& event) {
  const auto& index = state().watches_by_supi;
  std::uint64_t number = 0;
  for (auto at = index.lower_bound({event.supi, 0}); at != index.end() && at->first == event.supi;
       ++at) {
    const WatchedContext& watch = *all<WatchedContext>().find(at->second);
    if (!watch.events.empty() && !has(watch.events, event.event.kind)) continue;
    const std::uint64_t id = run.new_number();
    if (number == 0) number = id;
    run.step.emit(EventReported{watch.id, number});
    if (is_full<EventReport>()) {
      run.step.emit(EventAbandoned{watch.id, number});
      continue;
    }
    all<EventReport>().create(id).notice = {watch.id, number, event.supi, event.event};
    run.raise({Part::report, id}, Begin{});
  }
}

}  // namespace n1n2::nef::detail
