// At a group's first member, an AMF or an SMF learns the group's NEF from the UDM. It registers as
// serving before it turns to that NEF, which then finds it at the UDM.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum BindingState;
using BindingStep = Scoped<Core, GroupBinding>;

BindingState ask(BindingStep& scope, const Begin& signal);
BindingState register_serving(BindingStep& scope, const GroupFound& found);
BindingState bind_to_nef(BindingStep& scope, const NoContent& answer);
BindingState finish(BindingStep& scope, const NoContent& answer);
BindingState fail(BindingStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<ask>({idle}, {asking}),
    fsm::row<register_serving>({asking}, {registering, idle}),
    fsm::row<bind_to_nef>({registering}, {binding, idle}),
    fsm::row<finish>({binding}, {idle}),
    fsm::row<fail>({asking, registering, binding}, {idle}),
};

BindingState ask(BindingStep& scope, const Begin& /*signal*/) {
  scope.run.call(scope.as(Part::binding), scope.function.config.functions.udm,
                 GetGroup{.supi = scope.self.supi});
  return asking;
}

BindingState register_serving(BindingStep& scope, const GroupFound& found) {
  Core& core = scope.function;
  if (found.group.members.size() > max_members) return idle;
  ProvisionedGroup* group = core.make_group(found.group.data.group);
  if (group == nullptr) return idle;
  group->is_removed = false;
  core.set_group(*group, found.group);
  if (std::exchange(group->is_bound, true)) return idle;
  scope.self.group = group->data.group;
  scope.self.nef = group->data.functions.nef;
  scope.run.call(scope.as(Part::binding), core.config.functions.udm,
                 RegisterServing{scope.self.group, core.kind == Kind::amf, core.kind == Kind::smf});
  return registering;
}

BindingState bind_to_nef(BindingStep& scope, const NoContent& answer) {
  if (scope.self.nef == 0) return finish(scope, answer);
  scope.run.call(scope.as(Part::binding), scope.self.nef, BindGroup{scope.self.group});
  return binding;
}

BindingState finish(BindingStep& scope, const NoContent& /*answer*/) {
  scope.step.emit(GroupBound{scope.self.group, scope.self.nef});
  return idle;
}

// The next member tries again.
BindingState fail(BindingStep& scope, const Failure& failure) {
  if (ProvisionedGroup* group = scope.function.find_group(scope.self.group))
    group->is_bound = false;
  const bool is_in_no_group = scope.self.state == asking && failure.cause == Cause::not_found;
  if (!is_in_no_group) scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return idle;
}

}  // namespace

constexpr fsm::Procedure group_binding =
    fsm::procedure<BindingState>("Binding to a group's NEF", "private", rows);

}  // namespace n1n2::nef::detail
