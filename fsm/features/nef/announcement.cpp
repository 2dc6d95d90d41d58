// The UDM makes a change of a group known: to the PCF, then to the functions that serve the group,
// then to the NRF, which it first asks for any of those that it lacks. Changes that come meanwhile
// are announced together, afterwards.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum AnnouncementState;

AnnouncementState begin(GroupStep& scope, const Begin& signal);
AnnouncementState take_functions(GroupStep& scope, const GroupFunctions& found);
AnnouncementState lack_functions(GroupStep& scope, const Failure& failure);
void note_change(GroupStep& scope, const Begin& signal);
AnnouncementState go_on(GroupStep& scope, const NoContent& answer);
AnnouncementState go_on_without(GroupStep& scope, const Failure& failure);
AnnouncementState record_server(GroupStep& scope, const Registered& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({quiet}, {discovering, telling_pcf, telling_functions, recording, quiet}),
    fsm::row<take_functions>({discovering},
                             {discovering, telling_pcf, telling_functions, recording, quiet}),
    fsm::row<lack_functions>({discovering},
                             {discovering, telling_pcf, telling_functions, recording, quiet}),
    fsm::row<note_change>({discovering, telling_pcf, telling_functions, recording}),
    fsm::row<go_on>({telling_pcf, telling_functions, recording},
                    {discovering, telling_pcf, telling_functions, recording, quiet}),
    fsm::row<go_on_without>({telling_pcf, telling_functions, recording},
                            {discovering, telling_pcf, telling_functions, recording, quiet}),
    fsm::row<record_server>({quiet, discovering, telling_pcf, telling_functions, recording},
                            {quiet, discovering, telling_pcf, telling_functions, recording}),
};

GroupProvisioned notice_of(const ProvisionedGroup& group) {
  const Operation operation = group.is_removed     ? Operation::remove
                              : group.is_announced ? Operation::modify
                                                   : Operation::create;
  return {group.data.group, operation, group.is_managed};
}

template <class Request>
void tell(GroupStep& scope, fsm::PeerId peer, const Request& request) {
  if (peer == 0) return;
  scope.run.call(scope.as(Part::announcement), peer, request);
  ++scope.self.awaited;
}

AnnouncementState finish(GroupStep& scope) {
  scope.self.is_announced = !scope.self.is_removed;
  return quiet;
}

AnnouncementState record(GroupStep& scope) {
  const ProvisionedGroup& group = scope.self;
  const std::vector<Supi> supis = supis_of(scope.pool().get(group.members));
  RegisterGroup request = {.group = group.data.group, .supis = supis};
  if (!group.is_removed) request.functions = group.data.functions;
  if (group.is_managed || group.is_removed) tell(scope, scope.function.config.nrf, request);
  return group.awaited != 0 ? recording : finish(scope);
}

AnnouncementState tell_functions(GroupStep& scope) {
  ProvisionedGroup& group = scope.self;
  const Functions& at = group.data.functions;
  // After an AF's change the PCF tells the AMF and the SMF, unless they have heard from us before.
  decltype(group.told) serving;
  for (const fsm::PeerId peer : {at.amf, at.smf, at.nef}) {
    if (group.is_managed || has(group.told, peer)) add(serving, peer);
  }
  GroupProvisioned notice = notice_of(group);
  for (const fsm::PeerId former : std::exchange(group.told, serving)) {
    if (!has(serving, former))
      tell(scope, former, GroupProvisioned{notice.group, Operation::remove});
  }
  const fsm::Contexts<WatchedContext>& watches = scope.function.all<WatchedContext>();
  for (const ContextId id : watches.ids()) {
    if (watches.find(id)->group != group.data.group) continue;
    for (const fsm::PeerId nef : watches.find(id)->nefs) add(serving, nef);
  }
  for (const fsm::PeerId peer : serving) tell(scope, peer, notice);
  return group.awaited != 0 ? telling_functions : record(scope);
}

AnnouncementState tell_pcf(GroupStep& scope) {
  const ProvisionedGroup& group = scope.self;
  GroupProvisioned notice = notice_of(group);
  if (!group.is_removed && !scope.function.config.notifies_id_only)
    notice.content = exported(group, scope.pool());
  tell(scope, group.data.functions.pcf, notice);
  return group.awaited != 0 ? telling_pcf : tell_functions(scope);
}

AnnouncementState begin(GroupStep& scope, const Begin& /*signal*/) {
  const GroupData& data = scope.self.data;
  const Functions& at = data.functions;
  const fsm::PeerId nrf = scope.function.config.nrf;
  if (scope.self.is_removed || nrf == 0 || (at.amf != 0 && at.smf != 0 && at.pcf != 0))
    return tell_pcf(scope);
  scope.run.call(
      scope.as(Part::announcement), nrf,
      DiscoverFunctions{{.slice = data.policy.slice, .dnn = data.policy.dnn, .group = data.group}});
  return discovering;
}

AnnouncementState take_functions(GroupStep& scope, const GroupFunctions& found) {
  ProvisionedGroup& group = scope.self;
  if (std::exchange(group.is_outdated, false)) return begin(scope, {});
  const Functions all = with_defaults(group.data.functions, found.functions);
  if (std::exchange(group.data.functions, all) != all)
    define_membership(scope.run, scope.function, group);
  return tell_pcf(scope);
}

// The next change asks again.
AnnouncementState lack_functions(GroupStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return take_functions(scope, {});
}

// An announcement that has yet to reach the NRF takes the new function along.
AnnouncementState record_server(GroupStep& scope, const Registered& /*signal*/) {
  if (scope.self.announcement == recording) scope.self.is_outdated = true;
  return scope.self.announcement == quiet ? record(scope) : scope.self.announcement;
}

void note_change(GroupStep& scope, const Begin& /*signal*/) { scope.self.is_outdated = true; }

AnnouncementState go_on(GroupStep& scope, const NoContent& /*answer*/) {
  ProvisionedGroup& group = scope.self;
  if (--group.awaited != 0) return group.announcement;
  // The others must not hear of a change before the PCF has.
  if (std::exchange(group.is_outdated, false)) return begin(scope, {});
  if (group.announcement == telling_pcf) return tell_functions(scope);
  return group.announcement == telling_functions ? record(scope) : finish(scope);
}

AnnouncementState go_on_without(GroupStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return go_on(scope, {});
}

}  // namespace

constexpr fsm::Procedure announcement =
    fsm::procedure<AnnouncementState>("Announcement of a group", "TS 23.502 §4.15.6.2", rows);

}  // namespace n1n2::nef::detail
