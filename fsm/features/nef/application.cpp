// An AF takes each event once, and follows the network when that replaces its NEF.
#include "application.h"

namespace n1n2::nef {
namespace detail {
namespace {

/// Whether a NEF speaks for a term that a later move has ended.
bool is_deposed(const AttachedContext& context, fsm::PeerId nef, std::uint32_t term) {
  return nef == context.deposed && term < context.term;
}

void replace_nef(Run& run, AttachedContext& context, const NefReplaced& change,
                 std::uint32_t term) {
  const bool has_target = has_leg(context, change.target);
  const auto leg = std::ranges::find(context.legs, change.source, &Leg::nef);
  context.deposed = change.source;
  context.term = std::max(context.term, term);
  if (leg == context.legs.end()) return;
  if (has_target) {
    context.legs.erase(static_cast<std::size_t>(leg - context.legs.begin()));
  } else {
    leg->nef = change.target;
  }
  run.step.emit(change);
}

// A device trigger needs no record: its call's owner is its context and its reference.

Owner owner_of(const TriggerDevice& command) {
  return {Part::trigger, std::uint64_t{command.context} << 32 | command.trigger.reference};
}

bool report_answer(Run& run, const Owner& owner, AnyValue answer) {
  const auto* failure = answer.as<Failure>();
  if (failure == nullptr && answer.as<NoContent>() == nullptr) return false;
  run.step.emit(TriggerAnswered{static_cast<ContextId>(owner.id >> 32),
                                static_cast<std::uint32_t>(owner.id),
                                failure != nullptr ? failure->cause : Opt<Cause>()});
  return true;
}

}  // namespace

bool Application::deliver(Run& run, const Owner& owner, AnyValue trigger) {
  if (owner.part == Part::trigger) return report_answer(run, owner, trigger);
  AttachedContext* context = contexts().find(static_cast<ContextId>(owner.id));
  if (context == nullptr) return true;
  AfStep scope = {run.step, run, *this, *context};
  if (owner.part == Part::af_link) return fsm::dispatch(nef_link, context->link, scope, trigger);
  const bool is_taken = fsm::dispatch(reselection, context->selection, scope, trigger);
  if (context->is_released)
    fsm::dispatch(reselection, context->selection, scope, fsm::trigger(CloseContext{}));
  if (context->selection == SelectionState::idle) contexts().erase(context->id);
  return is_taken;
}

Opt<Cause> Application::obstacle(const Terms& terms) {
  if (!is_valid(terms)) return Cause::invalid_request;
  if (contexts().find(terms.context) != nullptr) return Cause::conflict;
  if (contexts().size() >= config.max_contexts) return Cause::insufficient_resources;
  return {};
}

void Application::command(Run& run, ContextId id, const fsm::Input& command) {
  AttachedContext* context = contexts().find(id);
  if (context == nullptr) return run.step.refuse({}, command, "there is no such context");
  const bool closes = command.as<CloseContext>() != nullptr;
  context->is_released = context->is_released || closes;
  if (!deliver(run, {Part::af_selection, id}, command) && !closes)
    run.step.refuse({}, command, "the context is busy");
}

bool Application::obey(Run& run, const fsm::Input& input) {
  if (const auto* permit = input.as<PermitNefs>()) {
    if (permit->instance_ids.size() > max_profiles)
      return run.step.refuse({}, input, "it names too many NEFs"), true;
    run.node().is_restricted = true;
    run.books.pool.assign(run.node().permitted, permit->instance_ids);
  } else if (const auto* open = input.as<OpenContext>()) {
    if (open->members.size() > max_members)
      return run.step.refuse({}, input, "it names too many members"), true;
    if (const Opt<Cause> cause = obstacle(open->terms)) {
      run.step.refuse({}, input,
                      *cause == Cause::invalid_request
                          ? "the terms need an ID, an application, and a GPSI or a group"
                          : "its ID is in use, or the AF is full");
      return true;
    }
    command(run, contexts().create(open->terms.context).id, input);
  } else if (const auto* reselect = input.as<Reselect>()) {
    command(run, reselect->context, input);
  } else if (const auto* transfer = input.as<TransferContext>()) {
    command(run, transfer->context, input);
  } else if (const auto* journey = input.as<PlanJourney>()) {
    command(run, journey->context, input);
  } else if (const auto* leave = input.as<LeaveDomain>()) {
    command(run, leave->context, input);
  } else if (const auto* close = input.as<CloseContext>()) {
    command(run, close->context, input);
  } else if (const auto* device = input.as<TriggerDevice>()) {
    const AttachedContext* context = contexts().find(device->context);
    run.call(owner_of(*device), context != nullptr ? serving_nef(*context) : 0,
             DeliverTrigger{device->context, device->trigger});
  } else {
    return false;
  }
  return true;
}

void Application::take_event(Run& run, const Caller& caller, const NotifyAf& notice) {
  AttachedContext* context = contexts().find(notice.context);
  if (context == nullptr) return run.refuse(caller, Cause::not_found);
  // The events that one AF has seen go with the context, so only one may take them at a time.
  if (context->is_handed_over || context->selection == SelectionState::handing_over ||
      context->selection == SelectionState::joining)
    return run.refuse(caller, Cause::busy);
  Pool& pool = run.books.pool;
  if (!has(pool.get(context->seen), notice.id)) {
    while (context->seen.size >= config.remembered_events) pool.erase(context->seen, 0);
    pool.push_back(context->seen, notice.id);
    run.step.emit(EventReceived{context->id, notice.id, notice.gpsi, notice.event});
  }
  run.answer(caller, EventTaken{is_deposed(*context, caller.peer, notice.term)});
}

void Application::take_news(Run& run, const NefEvent& news) {
  run.step.emit(NefNews{news.kind, news.nef, news.replacement});
  for (const ContextId id : news.contexts) {
    AttachedContext* context = contexts().find(id);
    if (context == nullptr || news.replacement == 0 || !has_leg(*context, news.nef)) continue;
    replace_nef(run, *context, {id, news.nef, news.replacement, Reason::failure},
                context->term + 1);
  }
}

Opt<Cause> Application::update(Run& run, const Caller& caller, const UpdateAfContext& request) {
  AttachedContext* context = contexts().find(request.context);
  if (context == nullptr) return Cause::not_found;
  const NefReplaced change = {context->id, either(request.source, caller.peer),
                              either(request.target, caller.peer), request.reason};
  const bool is_move = request.source != 0 || request.target != 0;
  const bool is_own_move =
      is_move && (caller.peer == change.source || caller.peer == change.target);
  if (!is_own_move && !config.partners.empty() && !has(config.partners, caller.peer))
    return Cause::transfer_forbidden;
  if (!is_move) {
    if (request.members.size() > max_members) return Cause::insufficient_resources;
    context->details = request.details.value_or(context->details);
    if (!request.members.empty()) run.books.pool.assign(context->members, request.members);
    return {};
  }
  if (change.source == change.target) return Cause::invalid_request;
  if (!has_leg(*context, change.source) && !has_leg(*context, change.target))
    return Cause::not_found;
  if (is_deposed(*context, change.target, request.term)) return Cause::conflict;
  if (context->selection != SelectionState::attached && !request.forced) return Cause::busy;
  replace_nef(run, *context, change, request.term);
  return {};
}

bool Application::serve_partner(Run& run, const Caller& caller, AnyValue request) {
  const auto* creation = request.as<CreateAfContext>();
  const auto* release = request.as<ReleaseAfContext>();
  const auto* get = request.as<GetAfContext>();
  if (creation == nullptr && release == nullptr && get == nullptr) return false;
  if (!config.partners.empty() && !has(config.partners, caller.peer))
    return run.refuse(caller, Cause::transfer_forbidden), true;
  if (creation != nullptr) {
    const Terms& terms = creation->context.terms;
    if (const Opt<Cause> cause = obstacle(terms)) return run.refuse(caller, *cause), true;
    if (creation->context.members.size() > max_members)
      return run.refuse(caller, Cause::insufficient_resources), true;
    contexts().create(terms.context).caller = caller;
    return deliver(run, {Part::af_selection, terms.context}, request);
  }
  const AttachedContext* context =
      contexts().find(get != nullptr ? get->context : release->context);
  if (context == nullptr) {
    run.refuse(caller, Cause::not_found);
  } else if (get != nullptr) {
    run.answer(caller, AfContextFound{exported(*context, run.books.pool)});
  } else {
    run.conclude(caller, {});
    const CloseContext close = {context->id};
    command(run, close.context, close);
  }
  return true;
}

bool Application::serve(Run& run, const Caller& caller, AnyValue request) {
  if (const auto* notice = request.as<NotifyAf>()) {
    take_event(run, caller, *notice);
  } else if (const auto* change = request.as<UpdateAfContext>()) {
    run.conclude(caller, update(run, caller, *change));
  } else if (const auto* news = request.as<NefEvent>()) {
    take_news(run, *news);
    run.conclude(caller, {});
  } else if (const auto* report = request.as<NotifyTrigger>()) {
    run.step.emit(TriggerEnded{report->context, report->reference, report->delivered});
    run.conclude(caller, {});
  } else if (const auto* undone = request.as<ProvisioningFailed>()) {
    run.step.emit(ProvisioningUndone{undone->transaction, undone->cause});
    run.conclude(caller, {});
  } else {
    return serve_partner(run, caller, request);
  }
  return true;
}

std::span<const fsm::Procedure* const> Application::procedures() const {
  static constexpr const fsm::Procedure* tables[] = {&reselection, &nef_link};
  return tables;
}

}  // namespace detail

namespace {

const fsm::Contexts<detail::AttachedContext>& contexts_of(const Af& af) {
  return fsm::find_feature<detail::Application>(af)->all<detail::AttachedContext>();
}

}  // namespace

Af::Af(const AfConfig& config, const fsm::Host& host) : Function("af", host) {
  add_feature(std::make_unique<detail::Application>(config));
}

const AfConfig& Af::config() const { return fsm::find_feature<detail::Application>(*this)->config; }

Opt<AfView> Af::context(ContextId id) const {
  const detail::AttachedContext* found = contexts_of(*this).find(id);
  if (found == nullptr) return {};
  AfView shown = {.details = found->details,
                  .busy = found->selection != detail::SelectionState::attached};
  for (const detail::Leg& leg : found->legs) shown.nefs.push_back(leg.nef);
  const Pool& pool = fsm::find_feature<detail::Application>(*this)->state().pool;
  for (const MemberDetails& each : pool.get(found->members)) shown.members.push_back(each);
  return shown;
}

std::vector<ContextId> Af::contexts() const { return contexts_of(*this).ids(); }

}  // namespace n1n2::nef
