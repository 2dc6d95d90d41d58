// One context comes from another NEF, or from storage in a takeover. It passes events on as soon as
// it subscribes, since the source stops when the AF has changed over.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum ArrivalState;

ArrivalState create(ContextStep& scope, const CreateContext& request);
ArrivalState take_fetched(ContextStep& scope, const ContextsFound& found);
ArrivalState adopt(ContextStep& scope, const Adopt& signal);
ArrivalState subscribed(ContextStep& scope, const MirrorDone& signal);
ArrivalState arrive(ContextStep& scope, const NoContent& answer);
ArrivalState fail(ContextStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<create>({here}, {fetching, subscribing, here}),
    fsm::row<take_fetched>({fetching}, {subscribing, here}),
    fsm::row<adopt>({here}, {subscribing, here}),
    fsm::row<subscribed>({subscribing}, {telling_af, here}),
    fsm::row<arrive>({telling_af}, {here}),
    fsm::row<fail>({fetching, telling_af}, {here}),
};

/// Null if the source has sent the context.
const Takeover* takeover_of(ContextStep& scope) {
  return scope.function.all<Takeover>().find(scope.self.job);
}

void report(ContextStep& scope, const Opt<Cause>& cause) {
  ServedContext& context = scope.self;
  const Caller caller = std::exchange(context.caller, {});
  if (context.job != 0) {
    scope.run.raise({Part::takeover, std::exchange(context.job, 0)}, Settled{context.id, cause});
  } else if (cause) {
    scope.run.refuse(caller, *cause);
  } else {
    scope.run.answer(caller, ContextCreated{context.storage});
  }
}

ArrivalState fail(ContextStep& scope, const Failure& failure) {
  report(scope, failure.cause);
  scope.self.is_released = true;
  return here;
}

ArrivalState install(ContextStep& scope, const NefContext& given) {
  ServedContext& context = scope.self;
  if (!is_valid(given.holding.terms) || given.holding.terms.context != context.id ||
      given.holding.attachments.empty() || given.members.size() > max_members ||
      given.sessions.size() > max_sessions)
    return fail(scope, {Cause::invalid_request});
  context.attachment = AttachmentState::serving;
  context.holding = given.holding;
  ++context.holding.term;
  scope.pool().assign(context.members, given.members);
  scope.pool().assign(context.sessions, given.sessions);
  outdate(context);
  if (context.is_claimed) context.stored = StoredState::current;
  if (context.style != Style::resubscribe) assume_subscribed(context);
  scope.run.raise(scope.as(Part::subscription), Mirror{});
  return subscribing;
}

ArrivalState create(ContextStep& scope, const CreateContext& request) {
  ServedContext& context = scope.self;
  context.source = context.caller.peer;
  context.storage = scope.function.config.storage;
  context.style = request.style;
  if (request.context) return install(scope, *request.context);
  scope.run.call(scope.as(Part::arrival), request.storage,
                 FetchContexts{.owner = context.source, .scope = {.context = context.id}});
  return fetching;
}

ArrivalState take_fetched(ContextStep& scope, const ContextsFound& found) {
  if (found.contexts.empty()) return fail(scope, {Cause::not_found});
  return install(scope, found.contexts[0]);
}

ArrivalState adopt(ContextStep& scope, const Adopt& signal) {
  ServedContext& context = scope.self;
  const TakeOver& order = takeover_of(scope)->order;
  context.source = order.source;
  context.is_claimed = order.storage != 0;
  context.storage = either(order.storage, scope.function.config.storage);
  context.style = Style::resubscribe;
  return install(scope, signal.context);
}

ArrivalState subscribed(ContextStep& scope, const MirrorDone& /*signal*/) {
  const ServedContext& context = scope.self;
  if (context.failure) return fail(scope, {*context.failure});
  const Takeover* job = takeover_of(scope);
  const auto& attachments = context.holding.attachments;
  if (job == nullptr || job->order.caller_notifies || attachments.empty()) return arrive(scope, {});
  scope.run.call(scope.as(Part::arrival), attachments[attachments.size() - 1].af,
                 UpdateAfContext{.context = context.id,
                                 .source = context.source,
                                 .term = context.holding.term,
                                 .reason = job->order.reason,
                                 .forced = true});
  return telling_af;
}

/// A successor looks for all of a NEF's records in one storage, so a claimed one moves to ours.
void bring_record_home(ContextStep& scope) {
  ServedContext& context = scope.self;
  const fsm::PeerId own = scope.function.config.storage;
  if (own == 0 || own == context.storage) return;
  scope.run.call({}, std::exchange(context.storage, own), DropContext{context.id});
  context.stored = StoredState::absent;
  context.is_outdated = true;
}

ArrivalState arrive(ContextStep& scope, const NoContent& /*answer*/) {
  bring_record_home(scope);
  scope.step.emit(ContextArrived{scope.self.id, std::exchange(scope.self.source, 0)});
  scope.self.is_claimed = false;
  scope.self.style = {};
  report(scope, {});
  return here;
}

}  // namespace

constexpr fsm::Procedure arrival =
    fsm::procedure<ArrivalState>("Arrival of a context", "Nnef_UEContext, private", rows);

}  // namespace n1n2::nef::detail
