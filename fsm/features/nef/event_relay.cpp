// An event goes on to the AF under the member's GPSI. The core gets its answer only after the AF's,
// so an event outlasts a NEF that fails with it in hand.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum ErrandState;
using RelayStep = Scoped<Server, Errand>;

ErrandState forward(RelayStep& scope, const NotifyNef& notice);
ErrandState confirm(RelayStep& scope, const EventTaken& answer);
ErrandState fail(RelayStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<forward>({idle}, {calling, idle}),
    fsm::row<confirm>({calling}, {idle}),
    fsm::row<fail>({calling}, {idle}),
};

ErrandState forward(RelayStep& scope, const NotifyNef& notice) {
  ServedContext* context = scope.function.contexts().find(notice.context);
  if (context == nullptr || !serves(*context)) return fail(scope, {Cause::not_found});
  const Holding& holding = context->holding;
  const std::span<const Member> members = scope.pool().get(context->members);
  const auto member = std::ranges::find(members, notice.supi, &Member::supi);
  if (member == members.end()) return fail(scope, {Cause::not_found});
  fsm::PeerId af = 0;
  for (const Attachment& each : holding.attachments) {
    if (each.events || af == 0) af = each.af;
  }
  scope.self.context = context->id;
  scope.self.term = holding.term;
  const EventId id = {scope.self.caller.peer, notice.number};
  NotifyAf request = {context->id, holding.term, id, member->gpsi, notice.event};
  if (request.event.session) request.event.session->upf.reset();
  if (id.source == holding.functions.smf) note_session(scope.pool(), *context, notice);
  scope.run.call(scope.as(Part::relay), af, request);
  return calling;
}

ErrandState confirm(RelayStep& scope, const EventTaken& answer) {
  scope.run.conclude(scope.self.caller, {});
  ServedContext* context = scope.function.contexts().find(scope.self.context);
  if (answer.superseded && context != nullptr && context->holding.term == scope.self.term) {
    context->is_released = true;
    scope.function.settle(scope.run, *context);
  }
  return idle;
}

ErrandState fail(RelayStep& scope, const Failure& failure) {
  scope.run.refuse(scope.self.caller, failure.cause);
  return idle;
}

}  // namespace

constexpr fsm::Procedure event_relay =
    fsm::procedure<ErrandState>("Relay of an event", "TS 23.502 §4.15.3.2.3", rows);

}  // namespace n1n2::nef::detail
