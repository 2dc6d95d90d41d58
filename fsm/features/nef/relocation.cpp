// The source's side of a relocation: it reserves the contexts in scope, waits for the start, and
// answers once each has left or stayed.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum RelocationState;
using RelocationStep = Scoped<Server, Relocation>;

RelocationState accept(RelocationStep& scope, const Relocate& order);
RelocationState choose(RelocationStep& scope, const NefsFound& found);
RelocationState lack_target(RelocationStep& scope, const Failure& failure);
RelocationState move_all(RelocationStep& scope, const Elapsed& signal);
RelocationState count_one(RelocationStep& scope, const Settled& settled);

constexpr fsm::Row rows[] = {
    fsm::row<accept>({idle}, {selecting, waiting, moving, idle}),
    fsm::row<choose>({selecting}, {waiting, moving, idle}),
    fsm::row<lack_target>({selecting}, {idle}),
    fsm::row<move_all>({waiting}, {moving, idle}),
    fsm::row<count_one>({moving}, {moving, idle}),
};

RelocationState finish(RelocationStep& scope, const Opt<Cause>& cause) {
  const Relocation& job = scope.self;
  scope.step.emit(RelocationEnded{job.order.target, job.tally.moved.size, cause});
  if (job.tally.moved.empty()) {
    scope.run.refuse(job.caller, cause.value_or(Cause::not_found));
  } else {
    scope.run.answer(job.caller, Relocated{job.order.target, job.storage,
                                           listed(scope.pool(), job.tally.moved), cause});
  }
  return idle;
}

RelocationState reserve(RelocationStep& scope) {
  const Relocate& order = scope.self.order;
  const std::vector<ServedContext*> found = scope.function.contexts_in(order.scope);
  if (found.empty()) return finish(scope, Cause::not_found);
  if (std::ranges::any_of(found, [](const ServedContext* each) { return each->job != 0; }))
    return finish(scope, Cause::busy);
  if (order.delay == fsm::Duration::zero()) return move_all(scope, {});
  for (ServedContext* context : found) context->job = scope.self.id;
  scope.run.alarm(scope.as(Part::relocation), order.delay);
  return waiting;
}

RelocationState accept(RelocationStep& scope, const Relocate& order) {
  scope.self.order = order;
  if (order.delay < fsm::Duration::zero() || order.delay > max_delay)
    return finish(scope, Cause::invalid_request);
  if (order.target != 0) return reserve(scope);
  scope.run.discover(scope.as(Part::relocation), scope.function.config.nrf, query_of(order));
  return selecting;
}

RelocationState choose(RelocationStep& scope, const NefsFound& found) {
  scope.self.order.target = best_of(found.profiles, query_of(scope.self.order));
  return scope.self.order.target != 0 ? reserve(scope) : finish(scope, Cause::no_nef);
}

RelocationState lack_target(RelocationStep& scope, const Failure& /*failure*/) {
  return finish(scope, Cause::no_nef);
}

// Those that have come into scope since the request go too.
RelocationState move_all(RelocationStep& scope, const Elapsed& /*signal*/) {
  Relocation& job = scope.self;
  Server& server = scope.function;
  for (ServedContext* context : server.contexts_in(job.order.scope)) {
    if (context->job == 0) context->job = job.id;
  }
  for (const ContextId id : server.contexts().ids()) {
    ServedContext& context = *server.contexts().find(id);
    if (context.job != job.id) continue;
    ++job.tally.open;
    context.departure = DepartureState::due;
    server.settle(scope.run, context);
  }
  return job.tally.open != 0 ? moving : finish(scope, Cause::not_found);
}

RelocationState count_one(RelocationStep& scope, const Settled& settled) {
  Tally& tally = scope.self.tally;
  return count(scope.pool(), tally, settled) ? finish(scope, tally.failure) : moving;
}

}  // namespace

constexpr fsm::Procedure relocation =
    fsm::procedure<RelocationState>("Relocation", "Nnef_UEContext, private", rows);

bool count(Pool& pool, Tally& tally, const Settled& settled) {
  if (settled.cause) {
    tally.failure = settled.cause;
  } else if (tally.moved.size < max_moved) {
    pool.push_back(tally.moved, settled.context);
  }
  return tally.open <= 1 ? (tally.open = 0, true) : (--tally.open, false);
}

}  // namespace n1n2::nef::detail
