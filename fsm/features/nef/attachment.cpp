// An AF attaches to a context and detaches from it: Nnef_EventExposure (TS 23.502 §4.15.3.2.3) and
// Nnef_TrafficInfluence (§4.3.6.2). Each request is answered once the core mirrors it. While it is
// attached it may send device triggers (§4.13.2.2), which use up the context's quota.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum AttachmentState;

template <class Request>
AttachmentState open(ContextStep& scope, const Request& request);
template <class Request>
AttachmentState attach(ContextStep& scope, const Request& request);
AttachmentState take_identities(ContextStep& scope, const GroupFound& found);
AttachmentState lack_identities(ContextStep& scope, const Failure& failure);
AttachmentState accept(ContextStep& scope, const MirrorDone& signal);
AttachmentState reject(ContextStep& scope, const MirrorDone& signal);
AttachmentState unsubscribe(ContextStep& scope, const Unsubscribe& request);
AttachmentState end_influence(ContextStep& scope, const DeleteInfluence& request);
AttachmentState update(ContextStep& scope, const UpdateContext& request);
AttachmentState submit(ContextStep& scope, const DeliverTrigger& request);
AttachmentState submitted(ContextStep& scope, const NoContent& reply);
AttachmentState not_submitted(ContextStep& scope, const Failure& failure);
AttachmentState refresh(ContextStep& scope, const Refresh& signal);
AttachmentState confirm(ContextStep& scope, const MirrorDone& signal);
AttachmentState close(ContextStep& scope, const Close& signal);
AttachmentState end(ContextStep& scope, const MirrorDone& signal);

constexpr fsm::Row rows[] = {
    fsm::row<open<Subscribe>>({idle}, {translating, idle}),
    fsm::row<open<CreateInfluence>>({idle}, {translating, idle}),
    fsm::row<attach<Subscribe>>({serving}, {attaching, serving}),
    fsm::row<attach<CreateInfluence>>({serving}, {attaching, serving}),
    fsm::row<take_identities>({translating}, {attaching, updating, idle, serving}),
    fsm::row<lack_identities>({translating}, {updating, idle, serving}),
    fsm::row<accept>({attaching}, {serving, undoing}),
    fsm::row<reject>({undoing}, {serving, idle}),
    fsm::row<unsubscribe>({serving}, {updating, closing}),
    fsm::row<end_influence>({serving}, {updating, closing}),
    fsm::row<update>({serving}, {updating, serving}),
    fsm::row<submit>({serving}, {triggering, serving}),
    fsm::row<submitted>({triggering}, {updating}),
    fsm::row<not_submitted>({triggering}, {updating, serving}),
    fsm::row<refresh>({serving}, {translating}),
    fsm::row<confirm>({updating}, {serving}),
    fsm::row<close>({serving}, {closing}),
    fsm::row<end>({closing}, {idle}),
};

AttachmentState mirror(ContextStep& scope, AttachmentState next) {
  if (scope.self.stored == StoredState::current) scope.self.stored = StoredState::stale;
  scope.run.raise(scope.as(Part::subscription), Mirror{});
  return next;
}

void answer(ContextStep& scope, const Opt<Cause>& cause) {
  scope.run.conclude(std::exchange(scope.self.caller, {}), cause);
  scope.self.before.clear();
}

/// The caller's, which is made if there is room.
Attachment* attachment_of_caller(ServedContext& context) {
  auto& all = context.holding.attachments;
  const auto known = std::ranges::find(all, context.caller.peer, &Attachment::af);
  if (known != all.end()) return known;
  return all.push_back({.af = context.caller.peer}) ? all.end() - 1 : nullptr;
}

void note(ServedContext& context, Attachment& attached, const Subscribe& request) {
  attached.events = true;
  if (request.term <= context.holding.term) return;
  // Another NEF has served meanwhile, and may have cancelled our subscriptions.
  context.holding.term = request.term;
  outdate(context);
}

void note(ServedContext& /*context*/, Attachment& attached, const CreateInfluence& /*request*/) {
  attached.influence = true;
}

/// False if they name an unknown service. Terms that stay keep their route, at any NEF.
bool take_terms(ContextStep& scope, const Terms& terms) {
  Holding& holding = scope.self.holding;
  if (terms == holding.terms) return true;
  const Opt<Route> route = route_of(scope.function.config, terms);
  if (!route) return false;
  holding.terms = terms;
  holding.route = *route;
  outdate(scope.self);
  return true;
}

template <class Request>
AttachmentState open(ContextStep& scope, const Request& request) {
  ServedContext& context = scope.self;
  if (!take_terms(scope, request.terms)) return answer(scope, Cause::not_found), idle;
  context.holding.af_id = request.af_id;
  context.holding.trigger_quota = scope.function.config.trigger_quota;
  context.storage = scope.function.config.storage;
  note(context, *attachment_of_caller(context), request);
  return refresh(scope, {});
}

template <class Request>
AttachmentState attach(ContextStep& scope, const Request& request) {
  ServedContext& context = scope.self;
  if (!same_subject(context.holding.terms, request.terms))
    return answer(scope, Cause::conflict), serving;
  context.before = context.holding.attachments;
  Attachment* attached = attachment_of_caller(context);
  if (attached == nullptr) return answer(scope, Cause::insufficient_resources), serving;
  if (!take_terms(scope, request.terms)) {
    context.holding.attachments = context.before;
    return answer(scope, Cause::not_found), serving;
  }
  context.holding.af_id = request.af_id;
  note(context, *attached, request);
  return mirror(scope, attaching);
}

AttachmentState refresh(ContextStep& scope, const Refresh& /*signal*/) {
  const Terms& terms = scope.self.holding.terms;
  scope.run.call(scope.as(Part::attachment), scope.function.config.functions.udm,
                 Translate{terms.gpsi, terms.external_group});
  return translating;
}

bool is_opening(const ServedContext& context) { return context.caller.peer != 0; }

AttachmentState take_identities(ContextStep& scope, const GroupFound& found) {
  ServedContext& context = scope.self;
  if (found.group.members.size() > max_members)
    return lack_identities(scope, {Cause::insufficient_resources});
  context.holding.group = found.group.data.group;
  const Functions at = with_defaults(found.group.data.functions, scope.function.config.functions);
  // Each SMF has its own numbers.
  if (at.smf != context.holding.functions.smf) scope.pool().free(context.sessions);
  context.holding.functions = at;
  scope.pool().assign(context.members, found.group.members);
  outdate(context);
  return mirror(scope, is_opening(context) ? attaching : updating);
}

AttachmentState lack_identities(ContextStep& scope, const Failure& failure) {
  if (is_opening(scope.self)) return answer(scope, failure.cause), idle;
  if (failure.cause != Cause::not_found) {
    scope.step.emit(CallFailed{scope.run.from, failure.cause});
    return serving;
  }
  // The group has been deleted, so its AF may hear no more of those UEs.
  scope.pool().free(scope.self.members);
  outdate(scope.self);
  return mirror(scope, updating);
}

AttachmentState accept(ContextStep& scope, const MirrorDone& /*signal*/) {
  ServedContext& context = scope.self;
  if (!context.failure) return answer(scope, {}), serving;
  context.holding.attachments = context.before;
  return mirror(scope, undoing);
}

AttachmentState reject(ContextStep& scope, const MirrorDone& /*signal*/) {
  answer(scope, scope.self.failure.value_or(Cause::unspecified));
  return scope.self.holding.attachments.empty() ? idle : serving;
}

AttachmentState detach(ContextStep& scope, bool Attachment::* part) {
  auto& all = scope.self.holding.attachments;
  for (Attachment& each : all) {
    if (each.af == scope.self.caller.peer) each.*part = false;
  }
  remove_if(all, [](const Attachment& each) { return !each.events && !each.influence; });
  return mirror(scope, all.empty() ? closing : updating);
}

AttachmentState unsubscribe(ContextStep& scope, const Unsubscribe& request) {
  scope.self.holds_events = request.hold;
  return detach(scope, &Attachment::events);
}

AttachmentState end_influence(ContextStep& scope, const DeleteInfluence& request) {
  scope.self.holds_events = request.hold;
  return detach(scope, &Attachment::influence);
}

AttachmentState update(ContextStep& scope, const UpdateContext& request) {
  Holding& holding = scope.self.holding;
  const Terms terms = request.terms.value_or(holding.terms);
  if (!same_subject(holding.terms, terms)) return answer(scope, Cause::conflict), serving;
  if (!take_terms(scope, terms)) return answer(scope, Cause::not_found), serving;
  holding.trigger_quota = request.trigger_quota.value_or(holding.trigger_quota);
  outdate(scope.self);
  return mirror(scope, updating);
}

AttachmentState submit(ContextStep& scope, const DeliverTrigger& request) {
  const ServedContext& context = scope.self;
  const Holding& holding = context.holding;
  const fsm::PeerId af = context.caller.peer;
  const fsm::PeerId centre = scope.function.config.sms_centre;
  const auto refuse = [&](Cause cause) { return answer(scope, cause), serving; };
  if (centre == 0 || std::ranges::count(holding.attachments, af, &Attachment::af) == 0)
    return refuse(Cause::not_authorized);
  if (!is_valid(request.trigger)) return refuse(Cause::invalid_request);
  if (holding.trigger_quota == 0) return refuse(Cause::quota_exceeded);
  const std::span<const Member> members = scope.pool().get(context.members);
  const auto member = std::ranges::find(members, request.trigger.gpsi, &Member::gpsi);
  if (member == members.end()) return refuse(Cause::not_found);
  scope.run.call(scope.as(Part::attachment), centre,
                 SubmitTrigger{context.id, request.trigger, member->supi, af, holding.af_id});
  return triggering;
}

AttachmentState charge(ContextStep& scope, const Opt<Cause>& cause) {
  --scope.self.holding.trigger_quota;
  answer(scope, cause);
  return mirror(scope, updating);
}

AttachmentState submitted(ContextStep& scope, const NoContent& /*reply*/) {
  return charge(scope, {});
}

// A centre that is silent may have taken it.
AttachmentState not_submitted(ContextStep& scope, const Failure& failure) {
  if (failure.cause == Cause::no_answer) return charge(scope, failure.cause);
  return answer(scope, failure.cause), serving;
}

AttachmentState confirm(ContextStep& scope, const MirrorDone& /*signal*/) {
  scope.self.holds_events = false;
  answer(scope, scope.self.failure);
  return serving;
}

AttachmentState close(ContextStep& scope, const Close& /*signal*/) {
  scope.self.holding.attachments.clear();
  return mirror(scope, closing);
}

AttachmentState end(ContextStep& scope, const MirrorDone& /*signal*/) {
  answer(scope, {});
  return idle;
}

}  // namespace

constexpr fsm::Procedure attachment =
    fsm::procedure<AttachmentState>("Attachment of an AF", "TS 23.502 §4.15.3.2.3, §4.3.6.2", rows);

}  // namespace n1n2::nef::detail
