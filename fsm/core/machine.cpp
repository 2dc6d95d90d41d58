#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::fsm {

Status Outbox::add(const Output& output) {
  const Result<Output> copy = clone(output, arena_);
  if (!copy) return copy.error();
  outputs_.push_back(*copy);
  return {};
}

void Machine::handle(Time now, const Input& input, Outbox& outbox) {
  if (!input) return;
  workspace_.arena.reset();
  workspace_.signals.clear();
  Step step(now, host_, workspace_, outbox);
  run(step, input);
}

bool detail::dispatch(const Procedure& procedure, unsigned& state, Step& step, void* scope,
                      AnyValue trigger) {
  for (const Row& row : procedure.rows) {
    if (row.trigger != &trigger.type() || (row.from >> state & 1) == 0) continue;
    const unsigned from = state;
    state = row.run(scope, trigger.address(), from);
    assert(row.to == 0 || (row.to >> state & 1) != 0);
    for (Hooks* hooks : step.hooks()) hooks->on_transition(procedure, row, from, state);
    return true;
  }
  return false;
}

}  // namespace n1n2::fsm
