// An AF provisions a group (after TS 23.502 §4.15.6.2). It is answered once the UDM has authorised
// the request, and is told if the UDM then does not store it.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum ProvisioningState;
using ProvisioningStep = Scoped<Server, Provisioning>;

ProvisioningState authorize(ProvisioningStep& scope, const ProvisionGroup& request);
ProvisioningState store(ProvisioningStep& scope, const GroupStored& answer);
ProvisioningState reject(ProvisioningStep& scope, const Failure& failure);
ProvisioningState end(ProvisioningStep& scope, const GroupStored& answer);
ProvisioningState take_back(ProvisioningStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<authorize>({idle}, {authorizing, idle}),
    fsm::row<store>({authorizing}, {storing, idle}),
    fsm::row<reject>({authorizing}, {idle}),
    fsm::row<end>({storing}, {idle}),
    fsm::row<take_back>({storing}, {idle}),
};

ProvisioningState authorize(ProvisioningStep& scope, const ProvisionGroup& request) {
  const StoreGroup change = {
      .operation = request.operation,
      .data = {.external_group = request.external_group, .policy = request.policy},
      .gpsis = request.gpsis,
      .af_id = request.af_id};
  if (request.external_group.empty() || request.af_id.empty())
    return reject(scope, {Cause::invalid_request});
  if (request.gpsis.size() > max_members || !keep(scope.pool(), scope.self.request, change))
    return reject(scope, {Cause::insufficient_resources});
  scope.self.transaction = request.transaction;
  scope.run.call(scope.as(Part::provisioning), scope.function.config.functions.udm,
                 AuthorizeGroup{change});
  return authorizing;
}

ProvisioningState store(ProvisioningStep& scope, const GroupStored& answer) {
  const auto* kept = kept_as<StoreGroup>(scope.pool(), scope.self.request, scope.step.arena);
  if (kept == nullptr) return reject(scope, {Cause::unspecified});
  StoreGroup change = *kept;
  change.data.group = answer.group;
  // The internal ID stays inside the network.
  scope.run.conclude(scope.self.caller, {});
  scope.run.call(scope.as(Part::provisioning), scope.function.config.functions.udm, change);
  return storing;
}

ProvisioningState reject(ProvisioningStep& scope, const Failure& failure) {
  scope.run.refuse(scope.self.caller, failure.cause);
  return idle;
}

ProvisioningState end(ProvisioningStep& /*scope*/, const GroupStored& /*answer*/) { return idle; }

ProvisioningState take_back(ProvisioningStep& scope, const Failure& failure) {
  scope.run.call({}, scope.self.caller.peer,
                 ProvisioningFailed{scope.self.transaction, failure.cause});
  return idle;
}

}  // namespace

constexpr fsm::Procedure provisioning =
    fsm::procedure<ProvisioningState>("Provisioning by an AF", "TS 23.502 §4.15.6.2", rows);

}  // namespace n1n2::nef::detail
