// An AF attaches to one NEF, by Nnef_EventExposure_Subscribe and then Nnef_TrafficInfluence_Create,
// or detaches in the same order. A failed attachment is detached before it is reported.
#include "application.h"

namespace n1n2::nef::detail {
namespace {

using enum LinkState;

LinkState subscribe(AfStep& scope, const Attach& signal);
LinkState influence(AfStep& scope, const NoContent& answer);
LinkState attached(AfStep& scope, const NoContent& answer);
LinkState undo(AfStep& scope, const Failure& failure);
LinkState unsubscribe(AfStep& scope, const Detach& signal);
template <class Answer>
LinkState end_influence(AfStep& scope, const Answer& answer);
LinkState detached(AfStep& scope, const NoContent& answer);
LinkState give_up(AfStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<subscribe>({idle}, {subscribing}),
    fsm::row<influence>({subscribing}, {influencing}),
    fsm::row<attached>({influencing}, {idle}),
    fsm::row<undo>({subscribing, influencing}, {unsubscribing, idle}),
    fsm::row<unsubscribe>({idle}, {unsubscribing}),
    fsm::row<end_influence<NoContent>>({unsubscribing}, {deleting}),
    fsm::row<end_influence<Failure>>({unsubscribing}, {deleting}),
    fsm::row<detached>({deleting}, {idle}),
    fsm::row<give_up>({deleting}, {idle}),
};

template <class Request>
LinkState ask(AfStep& scope, const Request& request, LinkState next) {
  scope.run.call(scope.as(Part::af_link), scope.self.working, request);
  return next;
}

LinkState report(AfStep& scope) {
  scope.run.raise(
      scope.as(Part::af_selection),
      LinkDone{std::exchange(scope.self.working, 0), std::exchange(scope.self.link_failure, {})});
  return idle;
}

LinkState subscribe(AfStep& scope, const Attach& signal) {
  AttachedContext& context = scope.self;
  context.working = signal.nef;
  return ask(scope, Subscribe{scope.function.config.af_id, context.terms, context.term},
             subscribing);
}

LinkState influence(AfStep& scope, const NoContent& /*answer*/) {
  return ask(scope, CreateInfluence{scope.function.config.af_id, scope.self.terms}, influencing);
}

LinkState attached(AfStep& scope, const NoContent& /*answer*/) { return report(scope); }

LinkState undo(AfStep& scope, const Failure& failure) {
  scope.self.link_failure = failure.cause;
  if (scope.self.link == subscribing && failure.cause != Cause::no_answer) return report(scope);
  return unsubscribe(scope, {scope.self.working});
}

LinkState unsubscribe(AfStep& scope, const Detach& signal) {
  scope.self.working = signal.nef;
  return ask(scope, Unsubscribe{scope.self.id, scope.self.holds_events}, unsubscribing);
}

template <class Answer>
LinkState end_influence(AfStep& scope, const Answer& /*answer*/) {
  return ask(scope, DeleteInfluence{scope.self.id, scope.self.holds_events}, deleting);
}

LinkState detached(AfStep& scope, const NoContent& /*answer*/) { return report(scope); }

LinkState give_up(AfStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.self.working, failure.cause});
  return report(scope);
}

}  // namespace

constexpr fsm::Procedure nef_link =
    fsm::procedure<LinkState>("Link to a NEF", "TS 23.502 §4.15.3.2.3, §4.3.6.2", rows);

}  // namespace n1n2::nef::detail
