// An AF selects its NEF, selects again, and hands a context to another AF. It attaches to a new NEF
// before it detaches from the old, and stays with the old if selection or attachment fails.
#include "application.h"

namespace n1n2::nef::detail {
namespace {

using enum SelectionState;

SelectionState open(AfStep& scope, const OpenContext& command);
SelectionState reselect(AfStep& scope, const Reselect& command);
SelectionState plan(AfStep& scope, const PlanJourney& command);
SelectionState hand_over(AfStep& scope, const TransferContext& command);
SelectionState handed_over(AfStep& scope, const NoContent& answer);
SelectionState keep_context(AfStep& scope, const Failure& failure);
SelectionState take_over(AfStep& scope, const CreateAfContext& request);
SelectionState joined(AfStep& scope, const LinkDone& done);
SelectionState choose(AfStep& scope, const NefsFound& found);
SelectionState lack_choice(AfStep& scope, const Failure& failure);
SelectionState switched(AfStep& scope, const LinkDone& done);
SelectionState fell_back(AfStep& scope, const LinkDone& done);
SelectionState leave_domain(AfStep& scope, const LeaveDomain& command);
SelectionState parted(AfStep& scope, const LinkDone& done);
SelectionState close(AfStep& scope, const CloseContext& command);
SelectionState left(AfStep& scope, const LinkDone& done);

constexpr fsm::Row rows[] = {
    fsm::row<open>({idle}, {selecting, switching}),
    fsm::row<reselect>({attached}, {selecting, switching, parting, attached}),
    fsm::row<plan>({attached}, {selecting, attached}),
    fsm::row<hand_over>({attached}, {handing_over, attached}),
    fsm::row<handed_over>({handing_over}, {leaving, idle}),
    fsm::row<keep_context>({handing_over}, {attached}),
    fsm::row<take_over>({idle}, {joining, selecting}),
    fsm::row<joined>({joining}, {selecting, idle}),
    fsm::row<choose>({selecting}, {switching, selecting, falling_back, parting, attached, idle}),
    fsm::row<lack_choice>({selecting}, {selecting, falling_back, attached, idle}),
    fsm::row<switched>({switching}, {parting, selecting, falling_back, attached, idle}),
    fsm::row<fell_back>({falling_back}, {attached, idle}),
    fsm::row<leave_domain>({attached}, {parting, attached}),
    fsm::row<parted>({parting}, {parting, attached, idle}),
    fsm::row<close>({attached}, {leaving, idle}),
    fsm::row<left>({leaving}, {leaving, idle}),
};

SelectionState attach(AfStep& scope, fsm::PeerId nef, SelectionState next) {
  scope.run.raise(scope.as(Part::af_link), Attach{nef});
  return next;
}

void drop_leg(AttachedContext& context, fsm::PeerId nef) {
  remove_if(context.legs, [&](const Leg& leg) { return leg.nef == nef; });
}

/// False if it is attached to none that it does not want.
bool detach_next(AfStep& scope) {
  const auto leg = std::ranges::find(scope.self.legs, false, &Leg::is_wanted);
  if (leg == scope.self.legs.end()) return false;
  scope.run.raise(scope.as(Part::af_link), Detach{leg->nef});
  return true;
}

SelectionState finish(AfStep& scope) {
  AttachedContext& context = scope.self;
  scope.pool().free(context.queries);
  context.source = 0;
  context.is_journey = false;
  scope.step.emit(
      SelectionEnded{context.id, serving_nef(context), std::exchange(context.failure, {})});
  if (!context.legs.empty()) return attached;
  scope.step.emit(ContextClosed{context.id});
  return idle;
}

void add_query(AfStep& scope, Query query) {
  if (query.application.empty()) query.application = scope.self.terms.application;
  if (query.af_id.empty()) query.af_id = scope.function.config.af_id;
  scope.pool().push_back(scope.self.queries, query);
}

SelectionState discover(AfStep& scope) {
  scope.run.discover(scope.as(Part::af_selection), scope.function.config.discovery,
                     scope.pool().get(scope.self.queries)[0]);
  return selecting;
}

SelectionState next_domain(AfStep& scope) {
  return scope.self.queries.empty() ? finish(scope) : discover(scope);
}

SelectionState fail(AfStep& scope, Cause cause) {
  AttachedContext& context = scope.self;
  context.failure = cause;
  if (context.is_journey) return next_domain(scope);
  if (context.legs.empty() && context.source != 0)
    return attach(scope, context.source, falling_back);
  return finish(scope);
}

SelectionState switched(AfStep& scope, const LinkDone& done) {
  AttachedContext& context = scope.self;
  if (done.cause) return fail(scope, *done.cause);
  if (!has_leg(context, done.nef)) (void)context.legs.push_back({done.nef, true});
  if (context.is_journey) return next_domain(scope);
  for (Leg& leg : context.legs) leg.is_wanted = leg.nef == done.nef;
  return detach_next(scope) ? parting : finish(scope);
}

SelectionState switch_to(AfStep& scope, fsm::PeerId nef) {
  if (has_leg(scope.self, nef)) return switched(scope, {nef});
  if (scope.self.legs.size() > max_domains) return fail(scope, Cause::insufficient_resources);
  return attach(scope, nef, switching);
}

SelectionState select_by(AfStep& scope, const Query& query, fsm::PeerId known) {
  if (known != 0) return switch_to(scope, known);
  add_query(scope, query);
  return discover(scope);
}

SelectionState open(AfStep& scope, const OpenContext& command) {
  scope.self.terms = command.terms;
  scope.self.details = command.details;
  scope.pool().assign(scope.self.members, command.members);
  return select_by(scope, command.query, command.nef);
}

SelectionState reselect(AfStep& scope, const Reselect& command) {
  return select_by(scope, command.query, command.nef);
}

SelectionState refuse(AfStep& scope, AnyValue command, std::string_view reason) {
  scope.step.refuse({}, command, reason);
  return attached;
}

SelectionState plan(AfStep& scope, const PlanJourney& command) {
  if (command.domains.empty() || command.domains.size() > max_domains)
    return refuse(scope, fsm::trigger(command), "a journey has 1 to 8 domains");
  for (const Query& query : command.domains) add_query(scope, query);
  scope.self.is_journey = true;
  return discover(scope);
}

SelectionState choose(AfStep& scope, const NefsFound& found) {
  if (scope.self.queries.empty()) return fail(scope, Cause::no_nef);
  const ExposureNode& node = scope.run.node();
  Permitted permitted;
  if (node.is_restricted) permitted = scope.pool().get(node.permitted);
  const Query query = scope.pool().get(scope.self.queries)[0];
  scope.pool().erase(scope.self.queries, 0);
  const fsm::PeerId nef = best_of(found.profiles, query, 0, permitted);
  return nef != 0 ? switch_to(scope, nef) : fail(scope, Cause::no_nef);
}

SelectionState lack_choice(AfStep& scope, const Failure& /*failure*/) { return choose(scope, {}); }

SelectionState fell_back(AfStep& scope, const LinkDone& done) {
  if (!done.cause) (void)scope.self.legs.push_back({done.nef, true});
  return finish(scope);
}

SelectionState leave_domain(AfStep& scope, const LeaveDomain& command) {
  if (scope.self.legs.size() < 2)
    return refuse(scope, fsm::trigger(command), "no other NEF has been selected ahead");
  scope.self.legs[0].is_wanted = false;
  detach_next(scope);
  return parting;
}

// If the network has replaced that NEF meanwhile, its successor has the leg, and is next.
SelectionState parted(AfStep& scope, const LinkDone& done) {
  drop_leg(scope.self, done.nef);
  return detach_next(scope) ? parting : finish(scope);
}

SelectionState hand_over(AfStep& scope, const TransferContext& command) {
  AttachedContext& context = scope.self;
  if (context.legs.size() != 1)
    return refuse(scope, fsm::trigger(command), "the context is on a journey");
  context.holds_events = command.direct;
  scope.run.call(scope.as(Part::af_selection), command.af,
                 CreateAfContext{exported(context, scope.pool()), command.query, command.direct});
  return handing_over;
}

SelectionState handed_over(AfStep& scope, const NoContent& /*answer*/) {
  scope.self.is_handed_over = true;
  return close(scope, {});
}

SelectionState keep_context(AfStep& scope, const Failure& failure) {
  AttachedContext& context = scope.self;
  // The other AF may have taken it, with only its answers lost.
  if (failure.cause == Cause::no_answer)
    scope.run.call({}, scope.run.from, ReleaseAfContext{context.id});
  context.holds_events = false;
  scope.step.emit(SelectionEnded{context.id, serving_nef(context), failure.cause});
  return attached;
}

SelectionState take_over(AfStep& scope, const CreateAfContext& request) {
  AttachedContext& context = scope.self;
  const List<EventId> seen = request.context.seen;
  context.terms = request.context.terms;
  context.details = request.context.details;
  scope.pool().assign(context.members, request.context.members);
  context.term = request.context.term;
  context.source = request.context.nef;
  const std::size_t kept =
      std::min<std::size_t>(seen.size(), scope.function.config.remembered_events);
  scope.pool().assign(context.seen, seen.from(seen.size() - kept));
  add_query(scope, request.query);
  if (!request.direct) return attach(scope, context.source, joining);
  scope.run.conclude(std::exchange(context.caller, {}), {});
  return discover(scope);
}

SelectionState joined(AfStep& scope, const LinkDone& done) {
  AttachedContext& context = scope.self;
  scope.run.conclude(std::exchange(context.caller, {}), done.cause);
  if (done.cause || context.queries.empty()) return idle;
  (void)context.legs.push_back({done.nef, true});
  return discover(scope);
}

SelectionState close(AfStep& scope, const CloseContext& /*command*/) {
  for (Leg& leg : scope.self.legs) leg.is_wanted = false;
  return left(scope, {});
}

SelectionState left(AfStep& scope, const LinkDone& done) {
  drop_leg(scope.self, done.nef);
  if (detach_next(scope)) return leaving;
  scope.step.emit(ContextClosed{scope.self.id});
  return idle;
}

}  // namespace

constexpr fsm::Procedure reselection =
    fsm::procedure<SelectionState>("NEF selection", "TS 23.501 §6.3.14", rows);

}  // namespace n1n2::nef::detail
