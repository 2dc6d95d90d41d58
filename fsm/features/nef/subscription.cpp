// The NEFs that subscribe to one context's events at a core function (TS 23.502 §4.15.3.2), and how
// a relocation moves that subscription without their asking.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using WatchStep = Scoped<Core, WatchedContext>;
using RedirectionStep = Scoped<Core, Redirection>;

WatchState join(WatchStep& scope, const Join& signal);
WatchState leave(WatchStep& scope, const Leave& signal);
WatchState end(WatchStep& scope, const Elapsed& signal);

constexpr fsm::Row subscription_rows[] = {
    fsm::row<join>({WatchState::idle, WatchState::subscribed, WatchState::holding},
                   {WatchState::subscribed}),
    fsm::row<leave>({WatchState::subscribed},
                    {WatchState::subscribed, WatchState::holding, WatchState::idle}),
    fsm::row<end>({WatchState::holding}, {WatchState::idle}),
};

ErrandState accept(RedirectionStep& scope, const Redirect& call);
ErrandState tell_next(RedirectionStep& scope, const NoContent& answer);
ErrandState fail(RedirectionStep& scope, const Failure& failure);

constexpr fsm::Row redirection_rows[] = {
    fsm::row<accept>({ErrandState::idle}, {ErrandState::calling, ErrandState::idle}),
    fsm::row<tell_next>({ErrandState::calling}, {ErrandState::calling, ErrandState::idle}),
    fsm::row<fail>({ErrandState::calling}, {ErrandState::idle}),
};

/// A group is served by the NEF that has last had its context.
void follow(Core& core, const WatchedContext& watch, fsm::PeerId former) {
  ProvisionedGroup* group = core.find_group(watch.group);
  if (group == nullptr || watch.nefs.empty()) return;
  fsm::PeerId& nef = group->data.functions.nef;
  if (nef == former) nef = watch.nefs[watch.nefs.size() - 1];
}

/// The UDM tells a NEF that has missed a change of the members, as one does while a context moves.
void check_members(Run& run, Core& core, const WatchedContext& watch, fsm::PeerId nef) {
  if (core.kind != Kind::udm || watch.group.empty()) return;
  const Pool& pool = run.books.pool;
  const ProvisionedGroup* group = core.find_group(watch.group);
  std::span<const Member> members;
  if (group != nullptr) members = pool.get(group->members);
  if (!std::ranges::equal(members, pool.get(watch.supis), {}, &Member::supi))
    run.call({}, nef, GroupProvisioned{watch.group, Operation::modify});
}

WatchState join(WatchStep& scope, const Join& signal) {
  WatchedContext& watch = scope.self;
  if (watch.alarm != 0) scope.run.cancel(std::exchange(watch.alarm, 0));
  scope.function.state().index(watch, false);
  scope.pool().assign(watch.supis, signal.interest.supis);
  scope.function.state().index(watch, true);
  watch.group = signal.interest.group;
  watch.events = signal.interest.events;
  const fsm::PeerId former = watch.nefs.empty() ? 0 : watch.nefs[watch.nefs.size() - 1];
  add(watch.nefs, signal.nef);
  follow(scope.function, watch, former);
  check_members(scope.run, scope.function, watch, signal.nef);
  return WatchState::subscribed;
}

WatchState leave(WatchStep& scope, const Leave& signal) {
  WatchedContext& watch = scope.self;
  remove(watch.nefs, signal.nef);
  follow(scope.function, watch, signal.nef);
  if (!watch.nefs.empty()) return WatchState::subscribed;
  if (!signal.hold) return end(scope, {});
  const CoreConfig& config = scope.function.config;
  watch.alarm = scope.run.alarm(scope.as(Part::watch), config.event_pause * config.event_rounds);
  return WatchState::holding;
}

WatchState end(WatchStep& scope, const Elapsed& /*signal*/) {
  scope.function.state().index(scope.self, false);
  if (scope.function.kind == Kind::pcf) steer(scope.run, scope.function, {{scope.self.id}});
  return WatchState::idle;
}

ErrandState accept(RedirectionStep& scope, const Redirect& call) {
  scope.self.call = call;
  scope.self.call.source = either(call.source, scope.self.caller.peer);
  scope.function.redirect(scope.run, scope.self.call);
  return tell_next(scope, {});
}

ErrandState tell_next(RedirectionStep& scope, const NoContent& /*answer*/) {
  Redirect& call = scope.self.call;
  if (call.next.empty()) return scope.run.conclude(scope.self.caller, {}), ErrandState::idle;
  scope.run.call(scope.as(Part::redirection), call.next[0],
                 Redirect{call.context, call.source, call.target, call.storage});
  call.next.erase(0);
  return ErrandState::calling;
}

ErrandState fail(RedirectionStep& scope, const Failure& failure) {
  scope.run.refuse(scope.self.caller, failure.cause);
  return ErrandState::idle;
}

}  // namespace

constexpr fsm::Procedure subscription =
    fsm::procedure<WatchState>("Subscription of NEFs", "TS 23.502 §4.15.3.2", subscription_rows);
constexpr fsm::Procedure redirection =
    fsm::procedure<ErrandState>("Redirection to another NEF", "private", redirection_rows);

void Core::redirect(Run& run, const Redirect& call) {
  WatchedContext* watch = all<WatchedContext>().find(call.context);
  if (watch == nullptr || !has(watch->nefs, call.source) || call.target == 0) return;
  remove(watch->nefs, call.source);
  add(watch->nefs, call.target);
  follow(*this, *watch, call.source);
  check_members(run, *this, *watch, call.target);
  run.books.peers.create(call.target).storage = call.storage;
}

bool Core::drive_watch(Run& run, ContextId id, AnyValue trigger) {
  return drive<WatchedContext>(run, *this, subscription, id, trigger);
}

}  // namespace n1n2::nef::detail
