#include <n1n2/fsm/feature.h>
#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::fsm {
namespace {

unsigned run(const Row& row, unsigned state, const void* trigger, void* scope) {
  const unsigned next = row.run(scope, trigger, state);
  assert(row.to == 0 || (row.to >> next & 1) != 0);
  return next;
}

// Apart, so that a transition without hooks is a jump that saves no register.
[[gnu::noinline]] unsigned run_and_report(const Procedure& procedure, unsigned state,
                                          const Row& row, const void* trigger, Step& step,
                                          void* scope) {
  const unsigned next = run(row, state, trigger, scope);
  for (Hooks* hooks : step.hooks()) hooks->on_transition(procedure, row, state, next);
  return next;
}

}  // namespace

Status Outbox::add(const Output& output) {
  Status copied =
      reflect::detach(reflect::type_of<Output>(), &outputs_.emplace_back(output), arena_);
  if (!copied) outputs_.pop_back();
  return copied;
}

Machine::Machine(const Host& host) : host_(host) {}

Machine::~Machine() = default;

void Machine::add_hooks(Hooks& hooks) {
  workspace_.hooks.push_back(&hooks);
  for (const AnyPrivateIe* key : hooks.private_ies()) workspace_.private_ies.push_back(key);
  workspace_.registry.private_ies = workspace_.private_ies;
}

void Machine::handle(Time now, const Input& input, Outbox& outbox) {
  if (!input) return;
  workspace_.arena.reset();
  workspace_.signals.clear();
  Step step(now, host_, workspace_, outbox);
  if (!workspace_.features.empty()) [[unlikely]]
    return run_with_features(step, input, outbox);
  run(step, input);
}

unsigned detail::run_row(const Procedure& procedure, unsigned state, AnyValue trigger, Step& step,
                         void* scope) {
  // The caller has found that there is a row for this bucket.
  const Row* row = procedure.rows.data() + procedure.first_row[trigger.type().bucket];
  while (row->trigger != &trigger.type() || (row->from >> state & 1) == 0) {
    if (++row == procedure.rows.end()) return no_row;
  }
  return step.hooks().empty()
             ? run(*row, state, trigger.address(), scope)
             : run_and_report(procedure, state, *row, trigger.address(), step, scope);
}

}  // namespace n1n2::fsm
