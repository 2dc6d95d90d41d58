// The model NRF and CAPIF core function. Both list NEFs. CAPIF also has a successor take over from
// one that is unavailable, and tells the AFs whose filters match.
#include "group_registry.h"

namespace n1n2::nef {
namespace detail {
namespace {

class Registry final
    : public Agent<
          Records<NefSubscriber, RegisteredGroup, Failover, RegisteredMember, ListedFunction>,
          ModelConfig> {
 public:
  Registry(const ModelConfig& settings, bool is_capif) : Agent(settings), is_capif_(is_capif) {}

  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  bool deliver(Run& run, const Owner& owner, AnyValue trigger) override;
  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Registry>(config, is_capif_);
  }

  /// Returns how many AFs it has called.
  std::uint32_t notify(Run& run, const Owner& owner, const NefEvent& event);

 private:
  void register_nef(Run& run, const Caller& caller, const RegisterNef& request);
  void suspend(Run& run, const Caller& caller, const ReportUnavailable& report);

  bool is_capif_;
};

using enum FailoverState;
using FailoverStep = Scoped<Registry, Failover>;

FailoverState choose(FailoverStep& scope, const ReportUnavailable& report);
FailoverState replaced(FailoverStep& scope, const Relocated& answer);
FailoverState not_replaced(FailoverStep& scope, const Failure& failure);
FailoverState count_success(FailoverStep& scope, const NoContent& answer);
FailoverState count_failure(FailoverStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<choose>({idle}, {relocating, notifying, idle}),
    fsm::row<replaced>({relocating}, {notifying, idle}),
    fsm::row<not_replaced>({relocating}, {notifying, idle}),
    fsm::row<count_success>({notifying}, {notifying, idle}),
    fsm::row<count_failure>({notifying}, {notifying, idle}),
};

constexpr fsm::Procedure failover = fsm::procedure<FailoverState>("Failover", "private", rows);

const Profile* profile_of(Run& run, fsm::PeerId nef) {
  const ListedNef* entry = run.books.listed.find(nef);
  return entry != nullptr ? kept_as<Profile>(run.books.pool, entry->profile, run.step.arena)
                          : nullptr;
}

bool can_replace(const Profile& successor, const Profile& former) {
  if (successor.applications.empty()) return true;
  return !former.applications.empty() &&
         std::ranges::all_of(former.applications, [&](Text application) {
           return has(successor.applications, application);
         });
}

FailoverState go_on(FailoverStep& scope) {
  const Failover& job = scope.self;
  if (job.tally.open != 0) return notifying;
  if (job.target == 0) {
    scope.run.refuse(job.caller, job.tally.failure.value_or(Cause::no_nef));
  } else {
    scope.run.answer(job.caller, Relocated{job.target, 0, listed(scope.pool(), job.tally.moved),
                                           job.tally.failure});
  }
  return idle;
}

FailoverState tell_afs(FailoverStep& scope) {
  Failover& job = scope.self;
  const NefEventKind kind = job.target != 0 ? NefEventKind::replaced : NefEventKind::unavailable;
  job.tally.open =
      scope.function.notify(scope.run, scope.as(Part::failover),
                            {kind, job.id, job.target, listed(scope.pool(), job.tally.moved)});
  return go_on(scope);
}

FailoverState choose(FailoverStep& scope, const ReportUnavailable& report) {
  Failover& job = scope.self;
  const Profile* former = profile_of(scope.run, job.id);
  std::vector<Profile> candidates = scope.run.profiles();
  std::erase_if(candidates, [&](const Profile& each) {
    return former == nullptr || !can_replace(each, *former);
  });
  job.target = best_of(candidates, report.query, job.id);
  if (job.target == 0) return not_replaced(scope, {Cause::no_nef});
  const fsm::PeerId storage = scope.run.books.peers.create(job.id).storage;
  if (storage == 0) return not_replaced(scope, {Cause::storage_error});
  scope.run.call(scope.as(Part::failover), job.target,
                 TakeOver{.source = job.id,
                          .storage = storage,
                          .reason = Reason::failure,
                          .caller_notifies = true,
                          .cancels = !report.source_cancels});
  return relocating;
}

FailoverState replaced(FailoverStep& scope, const Relocated& answer) {
  scope.pool().assign(scope.self.tally.moved,
                      answer.moved.first(std::min(answer.moved.size(), max_moved)));
  scope.self.tally.failure = answer.cause;
  return tell_afs(scope);
}

FailoverState not_replaced(FailoverStep& scope, const Failure& failure) {
  // A NEF that had no contexts has a successor all the same.
  if (failure.cause == Cause::not_found) return replaced(scope, {});
  scope.self.target = 0;
  scope.self.tally.failure = failure.cause;
  return tell_afs(scope);
}

FailoverState count_success(FailoverStep& scope, const NoContent& /*answer*/) {
  --scope.self.tally.open;
  return go_on(scope);
}

FailoverState count_failure(FailoverStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return count_success(scope, {});
}

std::uint32_t Registry::notify(Run& run, const Owner& owner, const NefEvent& event) {
  const Profile* profile = profile_of(run, event.nef);
  std::uint32_t called = 0;
  for (const fsm::PeerId af : all<NefSubscriber>().ids()) {
    const auto& [filter, nef] = all<NefSubscriber>().find(af)->subscription;
    if (profile == nullptr || either(nef, event.nef) != event.nef || !match(*profile, filter))
      continue;
    run.call(owner, af, event);
    ++called;
  }
  return called;
}

void Registry::register_nef(Run& run, const Caller& caller, const RegisterNef& request) {
  const auto is_available = [&] {
    const Profile* known = profile_of(run, caller.peer);
    return known != nullptr && known->status == NfStatus::registered;
  };
  const bool was_available = is_available();
  Profile profile = request.profile;
  profile.peer = caller.peer;
  if (!run.list(profile)) return run.refuse(caller, Cause::insufficient_resources);
  run.books.peers.create(caller.peer).storage = request.storage;
  run.conclude(caller, {});
  if (!was_available && is_available()) notify(run, {}, {NefEventKind::added, caller.peer});
}

void Registry::suspend(Run& run, const Caller& caller, const ReportUnavailable& report) {
  const fsm::PeerId nef = either(report.nef, caller.peer);
  const Profile* known = profile_of(run, nef);
  if (known == nullptr) return run.refuse(caller, Cause::not_found);
  if (all<Failover>().find(nef) != nullptr) return run.refuse(caller, Cause::busy);
  Profile suspended = *known;
  suspended.status = NfStatus::suspended;
  run.list(suspended);
  if (!is_capif_) return run.answer(caller, Relocated{});
  all<Failover>().create(nef).caller = caller;
  deliver(run, {Part::failover, nef}, fsm::trigger(report));
}

bool Registry::serve(Run& run, const Caller& caller, AnyValue request) {
  const auto* subscription = request.as<SubscribeNefEvents>();
  if (const auto* registration = request.as<RegisterNef>()) {
    register_nef(run, caller, *registration);
  } else if (const auto* report = request.as<ReportUnavailable>()) {
    suspend(run, caller, *report);
  } else if (is_capif_ && subscription != nullptr) {
    all<NefSubscriber>().erase(caller.peer);
    if (all<NefSubscriber>().size() >= config.max_records)
      return run.refuse(caller, Cause::insufficient_resources), true;
    all<NefSubscriber>().create(caller.peer).subscription = *subscription;
    run.conclude(caller, {});
  } else if (is_capif_ && request.as<UnsubscribeNefEvents>() != nullptr) {
    all<NefSubscriber>().erase(caller.peer);
    run.conclude(caller, {});
  } else {
    const GroupRegistry groups = {all<RegisteredGroup>(), all<RegisteredMember>(),
                                  all<ListedFunction>(), config.max_records};
    return groups.serve(run, caller, request);
  }
  return true;
}

bool Registry::deliver(Run& run, const Owner& owner, AnyValue trigger) {
  return drive<Failover>(run, *this, failover, owner.id, trigger);
}

std::span<const fsm::Procedure* const> Registry::procedures() const {
  static constexpr const fsm::Procedure* tables[] = {&failover};
  return {tables, is_capif_ ? 1U : 0U};
}

}  // namespace
}  // namespace detail

Nrf::Nrf(const ModelConfig& config, const fsm::Host& host) : Function("nrf", host) {
  add_feature(std::make_unique<detail::Registry>(config, false));
}

Capif::Capif(const ModelConfig& config, const fsm::Host& host) : Function("capif", host) {
  add_feature(std::make_unique<detail::Registry>(config, true));
}

}  // namespace n1n2::nef
