// A core function has a NEF's contexts moved. If the source is down, or stays silent, it sends the
// target to the storage that the source has announced.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum RequestState;
using RequestStep = Scoped<Core, RelocationRequest>;

RequestState accept(RequestStep& scope, const RelocateNef& command);
RequestState choose(RequestStep& scope, const NefsFound& found);
RequestState lack_target(RequestStep& scope, const Failure& failure);
RequestState succeed(RequestStep& scope, const Relocated& answer);
RequestState fall_back(RequestStep& scope, const Failure& failure);
RequestState fail(RequestStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<accept>({idle}, {selecting, relocating, taking_over, idle}),
    fsm::row<choose>({selecting}, {relocating, taking_over, idle}),
    fsm::row<lack_target>({selecting}, {idle}),
    fsm::row<succeed>({relocating, taking_over}, {idle}),
    fsm::row<fall_back>({relocating}, {taking_over, idle}),
    fsm::row<fail>({taking_over}, {idle}),
};

RequestState fail(RequestStep& scope, const Failure& failure) {
  scope.step.emit(RelocationEnded{scope.self.command.order.target, 0, failure.cause});
  scope.run.refuse(scope.self.caller, failure.cause);
  return idle;
}

fsm::PeerId storage_of_source(RequestStep& scope) {
  const ExposurePeer* source = scope.run.books.peers.find(scope.self.command.source);
  return source != nullptr ? source->storage : 0;
}

RequestState take_over(RequestStep& scope) {
  const auto& [source, order, source_down] = scope.self.command;
  const fsm::PeerId storage = storage_of_source(scope);
  if (storage == 0) return fail(scope, {source_down ? Cause::storage_error : Cause::no_answer});
  scope.run.call(scope.as(Part::request), order.target,
                 TakeOver{source, order.scope, storage, order.reason.value_or(Reason::failure)});
  return taking_over;
}

RequestState ask(RequestStep& scope) {
  const RelocateNef& command = scope.self.command;
  if (command.source_down) return take_over(scope);
  scope.run.call(scope.as(Part::request), command.source, command.order);
  return relocating;
}

RequestState accept(RequestStep& scope, const RelocateNef& command) {
  scope.self.command = command;
  const Relocate& order = command.order;
  if (command.source == 0 || command.source == order.target ||
      order.delay < fsm::Duration::zero() || order.delay > max_delay)
    return fail(scope, {Cause::invalid_request});
  if (order.target != 0) return ask(scope);
  scope.run.discover(scope.as(Part::request), scope.function.config.nrf, query_of(order));
  return selecting;
}

RequestState choose(RequestStep& scope, const NefsFound& found) {
  RelocateNef& command = scope.self.command;
  command.order.target = best_of(found.profiles, query_of(command.order), command.source);
  return command.order.target != 0 ? ask(scope) : lack_target(scope, {});
}

RequestState lack_target(RequestStep& scope, const Failure& /*failure*/) {
  return fail(scope, {Cause::no_nef});
}

RequestState succeed(RequestStep& scope, const Relocated& answer) {
  const RelocateNef& command = scope.self.command;
  if (scope.self.state == relocating && command.order.style != Style::resubscribe) {
    for (const ContextId id : answer.moved)
      scope.function.redirect(scope.run,
                              {id, command.source, command.order.target, answer.storage});
  }
  scope.step.emit(RelocationEnded{command.order.target,
                                  static_cast<std::uint32_t>(answer.moved.size()), answer.cause});
  scope.run.answer(scope.self.caller,
                   Relocated{command.order.target, answer.storage, answer.moved, answer.cause});
  return idle;
}

RequestState fall_back(RequestStep& scope, const Failure& failure) {
  return failure.cause == Cause::no_answer ? take_over(scope) : fail(scope, failure);
}

}  // namespace

constexpr fsm::Procedure relocation_request =
    fsm::procedure<RequestState>("Request for a relocation", "private", rows);

}  // namespace n1n2::nef::detail
