// One context leaves for another NEF. The AF's acknowledgement decides: before it any failure
// undoes the target's state, and after it the move is carried through.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum DepartureState;

DepartureState transfer(ContextStep& scope, const Depart& signal);
DepartureState tell_af(ContextStep& scope, const ContextCreated& answer);
DepartureState fail_transfer(ContextStep& scope, const Failure& failure);
DepartureState commit(ContextStep& scope, const NoContent& answer);
DepartureState undo(ContextStep& scope, const Failure& failure);
template <class Answer>
DepartureState stay(ContextStep& scope, const Answer& answer);
DepartureState redirect_next(ContextStep& scope, const NoContent& answer);
DepartureState repair(ContextStep& scope, const Failure& failure);
template <class Answer>
DepartureState leave(ContextStep& scope, const Answer& answer);

constexpr fsm::Row rows[] = {
    fsm::row<transfer>({due}, {transferring, staying}),
    fsm::row<tell_af>({transferring}, {telling_af}),
    fsm::row<fail_transfer>({transferring}, {undoing, staying}),
    fsm::row<commit>({telling_af}, {gone, redirecting}),
    fsm::row<undo>({telling_af}, {undoing}),
    fsm::row<stay<NoContent>>({undoing}, {staying}),
    fsm::row<stay<Failure>>({undoing}, {staying}),
    fsm::row<redirect_next>({redirecting}, {redirecting, gone}),
    fsm::row<repair>({redirecting}, {repairing}),
    fsm::row<leave<NoContent>>({repairing}, {gone}),
    fsm::row<leave<Failure>>({repairing}, {gone}),
};

Relocation& job_of(ContextStep& scope) {
  return *scope.function.all<Relocation>().find(scope.self.job);
}

fsm::PeerId af_of(const ServedContext& context) {
  const auto& all = context.holding.attachments;
  return all.empty() ? 0 : all[0].af;
}

void report(ContextStep& scope, const Opt<Cause>& cause) {
  scope.run.raise({Part::relocation, std::exchange(scope.self.job, 0)},
                  Settled{scope.self.id, cause});
}

DepartureState transfer(ContextStep& scope, const Depart& /*signal*/) {
  const ServedContext& context = scope.self;
  // With two AFs, no one acknowledgement could decide.
  if (context.holding.attachments.size() != 1) return report(scope, Cause::busy), staying;
  const Relocate& order = job_of(scope).order;
  CreateContext request = {.id = context.id, .style = order.style};
  if (order.by_reference && context.stored == StoredState::current) {
    request.storage = context.storage;
  } else {
    request.context = exported(context, scope.pool());
  }
  scope.run.call(scope.as(Part::departure), order.target, request);
  return transferring;
}

DepartureState tell_af(ContextStep& scope, const ContextCreated& answer) {
  Relocation& job = job_of(scope);
  job.storage = answer.storage;
  scope.run.call(scope.as(Part::departure), af_of(scope.self),
                 UpdateAfContext{.context = scope.self.id,
                                 .target = job.order.target,
                                 .term = scope.self.holding.term + 1,
                                 .reason = job.order.reason});
  return telling_af;
}

DepartureState release_at_target(ContextStep& scope, Cause cause) {
  scope.self.failure = cause;
  scope.run.call(scope.as(Part::departure), job_of(scope).order.target,
                 ReleaseContexts{{.context = scope.self.id}});
  return undoing;
}

// A target that refuses has kept nothing, but one that is silent may have.
DepartureState fail_transfer(ContextStep& scope, const Failure& failure) {
  if (failure.cause == Cause::no_answer) return release_at_target(scope, failure.cause);
  report(scope, failure.cause);
  return staying;
}

DepartureState undo(ContextStep& scope, const Failure& failure) {
  ServedContext& context = scope.self;
  if (failure.cause == Cause::no_answer) {
    // The AF may have changed over, with only its answers lost.
    context.holding.term += 2;
    context.is_outdated = true;
    scope.run.call({}, af_of(context),
                   UpdateAfContext{.context = context.id,
                                   .source = job_of(scope).order.target,
                                   .term = context.holding.term,
                                   .forced = true});
  }
  return release_at_target(scope, failure.cause);
}

template <class Answer>
DepartureState stay(ContextStep& scope, const Answer& /*answer*/) {
  report(scope, scope.self.failure.value_or(Cause::unspecified));
  return staying;
}

DepartureState commit(ContextStep& scope, const NoContent& answer) {
  ServedContext& context = scope.self;
  const Relocation& job = job_of(scope);
  if (job.order.style == Style::resubscribe) return leave(scope, answer);
  const Functions& at = context.holding.functions;
  context.next.clear();
  for (const fsm::PeerId peer : {at.udm, at.pcf, at.amf, at.smf}) {
    // The function that has asked learns it from our answer.
    if (peer != job.caller.peer) add(context.next, peer);
  }
  return redirect_next(scope, answer);
}

DepartureState redirect_next(ContextStep& scope, const NoContent& answer) {
  ServedContext& context = scope.self;
  if (context.next.empty()) {
    context.subscriptions.clear();
    return leave(scope, answer);
  }
  const Relocation& job = job_of(scope);
  const fsm::PeerId peer = context.next[0];
  context.next.erase(0);
  Redirect request = {.context = context.id, .target = job.order.target, .storage = job.storage};
  if (job.order.style == Style::redirect) request.next = std::exchange(context.next, {});
  scope.run.call(scope.as(Part::departure), peer, request);
  return redirecting;
}

// Some function still notifies us, so the target subscribes after all, and we cancel.
DepartureState repair(ContextStep& scope, const Failure& /*failure*/) {
  scope.run.call(scope.as(Part::departure), job_of(scope).order.target,
                 UpdateContext{.id = scope.self.id});
  return repairing;
}

template <class Answer>
DepartureState leave(ContextStep& scope, const Answer& /*answer*/) {
  scope.step.emit(ContextLeft{scope.self.id, job_of(scope).order.target});
  report(scope, {});
  scope.run.raise(scope.as(Part::attachment), Close{});
  return gone;
}

}  // namespace

constexpr fsm::Procedure departure =
    fsm::procedure<DepartureState>("Departure of a context", "Nnef_UEContext, private", rows);

}  // namespace n1n2::nef::detail
