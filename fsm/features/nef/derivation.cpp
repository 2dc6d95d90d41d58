// The model PCF derives a group's policy from its subscription. It answers the UDM once all have
// been informed, so one change cannot overtake another.
#include <n1n2/groups/id.h>
#include <n1n2/groups/records.h>

#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum DerivationState;

DerivationState accept(GroupStep& scope, const GroupProvisioned& notice);
DerivationState derive(GroupStep& scope, const GroupFound& found);
DerivationState fail(GroupStep& scope, const Failure& failure);
DerivationState count_success(GroupStep& scope, const NoContent& answer);
DerivationState count_failure(GroupStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<accept>({idle}, {fetching, informing, idle}),
    fsm::row<derive>({fetching}, {informing, idle}),
    fsm::row<fail>({fetching}, {idle}),
    fsm::row<count_success>({informing}, {informing, idle}),
    fsm::row<count_failure>({informing}, {informing, idle}),
};

template <class Request>
void tell(GroupStep& scope, fsm::PeerId peer, const Request& request) {
  if (peer == 0) return;
  scope.run.call(scope.as(Part::derivation), peer, request);
  ++scope.self.awaited;
}

DerivationState go_on(GroupStep& scope) {
  if (scope.self.awaited != 0) return informing;
  scope.run.conclude(std::exchange(scope.self.caller, {}), {});
  return idle;
}

void route(GroupStep& scope, std::span<const Supi> supis, const Opt<Policy>& policy) {
  if (supis.empty()) return;
  const Bytes command = ue_policy_command(scope.step, scope.function.config.plmn, policy);
  tell(scope, scope.self.data.functions.amf, DeliverUePolicy{supis, command});
}

std::vector<Supi> routed_members(GroupStep& scope) {
  const Policy& policy = scope.self.data.policy;
  if (!policy.slice || !policy.dnn || !scope.self.is_announced) return {};
  return supis_of(scope.pool().get(scope.self.members));
}

/// `routed` are the UEs that have had the group's route before this change.
DerivationState inform(GroupStep& scope, std::vector<Supi> routed) {
  ProvisionedGroup& group = scope.self;
  const GroupData& data = group.data;
  const Opt<Policy> policy = group.is_removed ? Opt<Policy>() : data.policy;
  if (!group.is_managed) {
    auto peers = group.told;
    add(peers, data.functions.smf);
    add(peers, data.functions.amf);
    for (const fsm::PeerId peer : peers) tell(scope, peer, PolicyChanged{data.group, policy});
    const std::vector<Supi> supis = supis_of(scope.pool().get(group.members));
    RegisterGroup request = {.group = data.group, .supis = supis};
    if (policy) request.functions = data.functions;
    tell(scope, scope.function.config.nssf, request);
  }
  group.is_announced = policy && (group.is_announced || !group.is_managed);
  const std::vector<Supi> members = routed_members(scope);
  std::erase_if(routed, [&](const Supi& supi) { return has(members, supi); });
  route(scope, routed, {});
  route(scope, members, policy);
  return go_on(scope);
}

DerivationState derive(GroupStep& scope, const GroupFound& found) {
  ProvisionedGroup& group = scope.self;
  const Opt<groups::GroupId> id = groups::parse_id(text_of(group.data.group));
  if (!id || found.group.members.size() > max_members) return fail(scope, {Cause::invalid_request});
  std::vector<Supi> routed = routed_members(scope);
  group.is_removed = false;
  scope.function.set_group(group, found.group);
  const Policy& policy = group.data.policy;
  groups::GroupPolicy rules = {.group_ambr = policy.group_ambr};
  if (policy.member_ambr != services::Ambr{}) rules.session_ambr = policy.member_ambr;
  scope.step.forward(0, groups::SetGroupPolicy{*id, rules});
  return inform(scope, std::move(routed));
}

DerivationState accept(GroupStep& scope, const GroupProvisioned& notice) {
  scope.self.is_managed = notice.managed;
  if (notice.operation == Operation::remove) {
    scope.self.is_removed = true;
    return inform(scope, routed_members(scope));
  }
  if (notice.content) return derive(scope, {*notice.content});
  scope.run.call(scope.as(Part::derivation), scope.self.caller.peer, GetGroup{notice.group});
  return fetching;
}

DerivationState fail(GroupStep& scope, const Failure& failure) {
  scope.run.refuse(std::exchange(scope.self.caller, {}), failure.cause);
  return idle;
}

DerivationState count_success(GroupStep& scope, const NoContent& /*answer*/) {
  --scope.self.awaited;
  return go_on(scope);
}

DerivationState count_failure(GroupStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return count_success(scope, {});
}

}  // namespace

constexpr fsm::Procedure derivation =
    fsm::procedure<DerivationState>("Derivation of a group's policy", "TS 23.502 §4.15.6.2", rows);

bool serve_as_pcf(Run& run, Core& pcf, const Caller& caller, AnyValue request) {
  if (const auto* subscribe = request.as<SubscribePolicy>()) {
    ProvisionedGroup* group = pcf.find_group(subscribe->group);
    if (group == nullptr || group->is_removed) return run.refuse(caller, Cause::not_found), true;
    add(group->told, caller.peer);
    run.answer(caller, PolicyGiven{group->data.policy});
    return true;
  }
  const auto* unsubscribe = request.as<UnsubscribePolicy>();
  if (unsubscribe == nullptr) return false;
  if (ProvisionedGroup* group = pcf.find_group(unsubscribe->group))
    remove(group->told, caller.peer);
  run.conclude(caller, {});
  return true;
}

}  // namespace n1n2::nef::detail
