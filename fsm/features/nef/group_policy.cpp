// An AMF or an SMF that the UDM has told of a managed group fetches its policy and subscribes to
// it, fetches it again after a change, and unsubscribes after its deletion.
#include <n1n2/amf.h>

#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum PolicyState;

PolicyState follow(GroupStep& scope, const Begin& signal);
void note_change(GroupStep& scope, const Begin& signal);
PolicyState apply(GroupStep& scope, const PolicyGiven& answer);
PolicyState lack_policy(GroupStep& scope, const Failure& failure);
template <class Answer>
PolicyState end(GroupStep& scope, const Answer& answer);

constexpr fsm::Row rows[] = {
    fsm::row<follow>({idle, subscribed}, {fetching, ending, idle}),
    fsm::row<note_change>({fetching, ending}),
    fsm::row<apply>({fetching}, {subscribed, fetching, ending}),
    fsm::row<lack_policy>({fetching}, {subscribed, fetching, ending}),
    fsm::row<end<NoContent>>({ending}, {idle, fetching}),
    fsm::row<end<Failure>>({ending}, {idle, fetching}),
};

PolicyState follow(GroupStep& scope, const Begin& /*signal*/) {
  const ProvisionedGroup& group = scope.self;
  const fsm::PeerId pcf = scope.function.config.functions.pcf;
  if (!group.is_removed) {
    scope.run.call(scope.as(Part::policy), pcf, SubscribePolicy{group.data.group});
    return fetching;
  }
  if (group.policy == idle) return idle;
  scope.step.emit(PolicyApplied{group.data.group});
  scope.run.call(scope.as(Part::policy), pcf, UnsubscribePolicy{group.data.group});
  return ending;
}

void note_change(GroupStep& scope, const Begin& /*signal*/) { scope.self.is_outdated = true; }

PolicyState catch_up(GroupStep& scope) {
  return std::exchange(scope.self.is_outdated, false) ? follow(scope, {}) : subscribed;
}

PolicyState apply(GroupStep& scope, const PolicyGiven& answer) {
  scope.self.data.policy = answer.policy;
  scope.step.emit(PolicyApplied{scope.self.data.group, answer.policy});
  return catch_up(scope);
}

// The PCF may have the subscription all the same.
PolicyState lack_policy(GroupStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return catch_up(scope);
}

template <class Answer>
PolicyState end(GroupStep& scope, const Answer& /*answer*/) {
  scope.self.is_outdated = false;
  return scope.self.is_removed ? idle : follow(scope, {});
}

void take_policy(Run& run, Core& core, const Caller& caller, const PolicyChanged& change) {
  ProvisionedGroup* group = core.make_group(change.group);
  if (group == nullptr) return run.refuse(caller, Cause::insufficient_resources);
  run.conclude(caller, {});
  group->is_removed = !change.policy;
  group->data.policy = change.policy.value_or({});
  if (change.policy || group->policy == idle)
    run.step.emit(PolicyApplied{change.group, change.policy});
  if (!change.policy) core.drive_group(run, *group, fsm::trigger(Begin{}));
}

}  // namespace

constexpr fsm::Procedure group_policy =
    fsm::procedure<PolicyState>("Policy of a managed group", "private", rows);

bool serve_as_amf_or_smf(Run& run, Core& core, const Caller& caller, AnyValue request) {
  if (const auto* change = request.as<PolicyChanged>())
    return take_policy(run, core, caller, *change), true;
  if (const auto* influence = request.as<InfluenceTraffic>();
      influence != nullptr && core.kind == Kind::smf)
    return take_influence(run, core, caller, *influence), true;
  const auto* delivery = request.as<DeliverUePolicy>();
  if (delivery == nullptr || core.kind != Kind::amf || delivery->supis.size() > max_members)
    return false;
  for (const Supi& supi : delivery->supis) {
    run.step.forward(0, amf::SendPayload{.supi = supi,
                                         .type = nas5gs::PayloadContainerType::ue_policy,
                                         .payload = delivery->command});
  }
  run.conclude(caller, {});
  return true;
}

}  // namespace n1n2::nef::detail
