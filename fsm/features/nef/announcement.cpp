// The UDM makes a change of a group known: to the PCF, then to the functions that serve the group,
// then to the NRF. Changes that come meanwhile are announced together, afterwards.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum AnnouncementState;

AnnouncementState tell_pcf(GroupStep& scope, const Begin& signal);
void note_change(GroupStep& scope, const Begin& signal);
AnnouncementState go_on(GroupStep& scope, const NoContent& answer);
AnnouncementState go_on_without(GroupStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<tell_pcf>({quiet}, {telling_pcf, telling_functions, recording, quiet}),
    fsm::row<note_change>({telling_pcf, telling_functions, recording}),
    fsm::row<go_on>({telling_pcf, telling_functions, recording},
                    {telling_pcf, telling_functions, recording, quiet}),
    fsm::row<go_on_without>({telling_pcf, telling_functions, recording},
                            {telling_pcf, telling_functions, recording, quiet}),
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
  RegisterGroup request = {group.data.group};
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

AnnouncementState tell_pcf(GroupStep& scope, const Begin& /*signal*/) {
  const ProvisionedGroup& group = scope.self;
  GroupProvisioned notice = notice_of(group);
  if (!group.is_removed && !scope.function.config.notifies_id_only)
    notice.content = exported(group, scope.pool());
  tell(scope, group.data.functions.pcf, notice);
  return group.awaited != 0 ? telling_pcf : tell_functions(scope);
}

void note_change(GroupStep& scope, const Begin& /*signal*/) { scope.self.is_outdated = true; }

AnnouncementState go_on(GroupStep& scope, const NoContent& /*answer*/) {
  ProvisionedGroup& group = scope.self;
  if (--group.awaited != 0) return group.announcement;
  // The others must not hear of a change before the PCF has.
  if (std::exchange(group.is_outdated, false)) return tell_pcf(scope, {});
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
