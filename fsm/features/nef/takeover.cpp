// Nnef_Relocation: the target fetches another NEF's contexts, a page at a time, and serves them.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum TakeoverState;
using TakeoverStep = Scoped<Server, Takeover>;

TakeoverState accept(TakeoverStep& scope, const TakeOver& order);
TakeoverState adopt_all(TakeoverStep& scope, const ContextsFound& found);
TakeoverState fail(TakeoverStep& scope, const Failure& failure);
TakeoverState count_one(TakeoverStep& scope, const Settled& settled);

constexpr fsm::Row rows[] = {
    fsm::row<accept>({idle}, {fetching}),
    fsm::row<adopt_all>({fetching}, {adopting, fetching, idle}),
    fsm::row<fail>({fetching}, {idle}),
    fsm::row<count_one>({adopting}, {adopting, fetching, idle}),
};

TakeoverState fetch(TakeoverStep& scope) {
  const TakeOver& order = scope.self.order;
  const Owner owner = scope.as(Part::takeover);
  if (order.storage == 0) {
    scope.run.call(owner, order.source, GetContexts{order.scope, scope.self.after});
  } else {
    scope.run.call(owner, order.storage,
                   FetchContexts{order.source, order.scope, scope.self.after, true});
  }
  return fetching;
}

TakeoverState finish(TakeoverStep& scope) {
  const Takeover& job = scope.self;
  const List<ContextId> moved = listed(scope.pool(), job.tally.moved);
  if (moved.empty())
    return scope.run.refuse(job.caller, job.tally.failure.value_or(Cause::not_found)), idle;
  const fsm::PeerId storage = either(scope.function.config.storage, job.order.storage);
  scope.run.answer(job.caller, Relocated{0, storage, moved, job.tally.failure});
  for (const ContextId id : moved) {
    const ServedContext* context = scope.function.contexts().find(id);
    if (job.order.storage == 0) {
      scope.run.call({}, job.order.source, ReleaseContexts{{.context = id}});
    } else if (job.order.cancels && context != nullptr) {
      cancel_for(scope.run, *context, job.order.source);
    }
  }
  return idle;
}

TakeoverState accept(TakeoverStep& scope, const TakeOver& order) {
  scope.self.order = order;
  return fetch(scope);
}

/// One that is here already came from the source before that failed, and its AF may not know.
Opt<Cause> obstacle(Server& server, ContextId id) {
  const ServedContext* known = server.contexts().find(id);
  if (known == nullptr) return server.is_full() ? Cause::insufficient_resources : Opt<Cause>();
  return is_free(*known) && known->job == 0 ? Opt<Cause>() : Cause::busy;
}

TakeoverState adopt_all(TakeoverStep& scope, const ContextsFound& found) {
  Takeover& job = scope.self;
  Server& server = scope.function;
  const ContextId before = job.after;
  for (const NefContext& given : found.contexts) {
    const ContextId id = given.holding.terms.context;
    if (id <= job.after) continue;
    job.after = id;
    if (const Opt<Cause> cause = obstacle(server, id)) {
      job.tally.failure = cause;
      if (job.order.storage != 0)
        scope.run.call({}, job.order.storage, DropContext{id, job.order.source});
      continue;
    }
    ServedContext& context = server.contexts().create(id);
    context.job = job.id;
    ++job.tally.open;
    server.drive_context(scope.run, Part::arrival, context, fsm::trigger(Adopt{given}));
  }
  job.more = found.more && job.after != before;
  if (job.tally.open != 0) return adopting;
  return job.more ? fetch(scope) : finish(scope);
}

TakeoverState fail(TakeoverStep& scope, const Failure& failure) {
  scope.self.tally.failure = scope.self.order.storage != 0 ? Cause::storage_error : failure.cause;
  return finish(scope);
}

TakeoverState count_one(TakeoverStep& scope, const Settled& settled) {
  if (!count(scope.pool(), scope.self.tally, settled)) return adopting;
  return scope.self.more ? fetch(scope) : finish(scope);
}

}  // namespace

constexpr fsm::Procedure takeover =
    fsm::procedure<TakeoverState>("Takeover", "Nnef_Relocation, private", rows);

}  // namespace n1n2::nef::detail
