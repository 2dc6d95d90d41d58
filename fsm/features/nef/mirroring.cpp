// Brings the core's subscriptions and the stored record in line with a context. A failed
// subscription is the context's failure; a failed cancellation or storage is only reported.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum MirrorState;

MirrorState call_all(ContextStep& scope, const Mirror& signal);
MirrorState count_success(ContextStep& scope, const NoContent& answer);
MirrorState take_sessions(ContextStep& scope, const SessionsFound& found);
MirrorState count_failure(ContextStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<call_all>({settled}, {calling, settled}),
    fsm::row<count_success>({calling}, {calling, settled}),
    fsm::row<take_sessions>({calling}, {calling, settled}),
    fsm::row<count_failure>({calling}, {calling, settled}),
};

using Subscriptions = decltype(ServedContext::subscriptions);

Subscriptions wanted_by(const Holding& holding) {
  Subscriptions wanted;
  const auto want = [&](fsm::PeerId peer, bool Attachment::* part) {
    const Mirrored one = {peer, part == &Attachment::influence, true};
    if (peer != 0 && std::ranges::any_of(holding.attachments, part) && !has(wanted, one))
      (void)wanted.push_back(one);
  };
  want(holding.functions.smf, &Attachment::events);
  want(holding.functions.amf, &Attachment::events);
  want(holding.functions.udm, &Attachment::events);
  want(holding.functions.pcf, &Attachment::influence);
  return wanted;
}

void subscribe(ContextStep& scope, const Mirrored& at) {
  const ServedContext& context = scope.self;
  const Terms& terms = context.holding.terms;
  std::vector<Supi> supis;
  for (const Member& member : scope.pool().get(context.members)) supis.push_back(member.supi);
  const Interest interest = {context.id, context.holding.group, supis, terms.events,
                             context.storage};
  const Owner owner = scope.as(Part::subscription);
  if (!at.is_policy) return scope.run.call(owner, at.peer, SubscribeEvents{interest});
  const Route& route = context.holding.route;
  scope.run.call(
      owner, at.peer,
      AuthorizePolicy{interest, route.dnai, route.routing_profile, terms.packet_filters,
                      route.application, route.dnn, route.slice, context.holding.functions.smf});
}

void cancel(Run& run, const Owner& owner, const ServedContext& context, const Mirrored& at,
            fsm::PeerId nef) {
  if (at.is_policy)
    return run.call(owner, at.peer, RevokePolicy{context.id, nef, context.holds_events});
  run.call(owner, at.peer, UnsubscribeEvents{context.id, nef, context.holds_events});
}

void store(ContextStep& scope) {
  ServedContext& context = scope.self;
  const bool is_over = context.holding.attachments.empty();
  if (context.storage == 0) return;
  if (context.stored == (is_over ? StoredState::absent : StoredState::current)) return;
  ++context.awaited;
  context.stored = is_over ? StoredState::absent : StoredState::current;
  const Owner owner = scope.as(Part::storing);
  if (!is_over)
    return scope.run.call(owner, context.storage, StoreContext{exported(context, scope.pool())});
  scope.run.call(owner, context.storage,
                 DropContext{context.id, context.is_claimed ? context.source : 0});
}

MirrorState go_on(ContextStep& scope) {
  if (scope.self.awaited != 0) return calling;
  const bool is_arriving = scope.self.arrival != ArrivalState::here;
  scope.run.raise(scope.as(is_arriving ? Part::arrival : Part::attachment), MirrorDone{});
  return settled;
}

MirrorState call_all(ContextStep& scope, const Mirror& /*signal*/) {
  ServedContext& context = scope.self;
  if (context.attachment != AttachmentState::undoing) context.failure.reset();
  const Subscriptions wanted = wanted_by(context.holding);
  for (const Mirrored& one : wanted) {
    if (has(context.subscriptions, one)) continue;
    subscribe(scope, one);
    ++context.awaited;
  }
  for (const Mirrored& one : context.subscriptions) {
    if (has(wanted, Mirrored{one.peer, one.is_policy, true})) continue;
    cancel(scope.run, scope.as(Part::cancellation), context, one, 0);
    ++context.awaited;
  }
  context.subscriptions = wanted;
  store(scope);
  return go_on(scope);
}

MirrorState count_success(ContextStep& scope, const NoContent& /*answer*/) {
  --scope.self.awaited;
  return go_on(scope);
}

MirrorState take_sessions(ContextStep& scope, const SessionsFound& found) {
  note_sessions(scope.pool(), scope.self, found);
  return count_success(scope, {});
}

MirrorState count_failure(ContextStep& scope, const Failure& failure) {
  ServedContext& context = scope.self;
  if (scope.run.part == Part::subscription) {
    context.failure = failure.cause;
    // It may have taken effect, so it stays to be repeated or cancelled.
    for (Mirrored& each : context.subscriptions)
      each.is_current = each.is_current && each.peer != scope.run.from;
  } else {
    if (scope.run.part == Part::storing) context.stored = StoredState::stale;
    scope.step.emit(CallFailed{scope.run.from, failure.cause});
  }
  return count_success(scope, {});
}

}  // namespace

constexpr fsm::Procedure mirroring =
    fsm::procedure<MirrorState>("Mirroring towards the core", "TS 23.502 §4.15.3.2.3", rows);

void outdate(ServedContext& context) {
  for (Mirrored& each : context.subscriptions) each.is_current = false;
  if (context.stored == StoredState::current) context.stored = StoredState::stale;
}

void assume_subscribed(ServedContext& context) {
  context.subscriptions = wanted_by(context.holding);
}

void cancel_for(Run& run, const ServedContext& context, fsm::PeerId nef) {
  for (const Mirrored& one : wanted_by(context.holding)) cancel(run, {}, context, one, nef);
}

}  // namespace n1n2::nef::detail
