// The machines, and their snapshots.
//
// A machine runs with the interpreter's lock held and never calls Python, so no second thread or
// callback can enter it. Arguments are converted before it runs, and outputs after.
#include <n1n2/roles.h>

#ifdef N1N2_PYTHON_SNAPSHOT
#include <n1n2/snapshot.h>
#endif

#include "values.h"

namespace n1n2::python {
namespace {

using Instance = std::unique_ptr<catalog::Instance>;

fsm::Machine& machine_of(PyObject* capsule) {
  const Instance& instance = unwrap<Instance>(capsule);
  if (!instance) throw Fault{ErrorCode::invalid_state, "the machine has run out of memory"};
  return instance->machine();
}

fsm::Time time_of(PyObject* now) {
  return inside("now", [&] { return fsm::Time(duration_of(now)); });
}

Object roles(Arguments /*given*/) {
  return list_of(catalog::roles(),
                 [](const catalog::Role& role) { return std::string_view(role.name); });
}

Object make_machine(Arguments given) {
  const catalog::Role& role = *value_of(catalog::find_role(string_of(given[0])));
  catalog::InstanceOptions options;
  if (given[2] != Py_None) {
    options.seed = inside("seed", [&] { return number_of<std::uint64_t>(given[2]); });
  }
  return inside("config", [&] {
    const Held config = build(*role.config, given[1]);
    return make_capsule<Instance>(value_of(catalog::Instance::create(role, config.value, options)));
  });
}

/// Each call fills an outbox of its own, which lives as long as any output from it.
template <class Change>
Object outputs_of(PyObject* capsule, Change change) {
  fsm::Machine& machine = machine_of(capsule);
  const Object owner = make_capsule<fsm::Outbox>();
  auto& outbox = unwrap<fsm::Outbox>(owner.get());
  Status status;
  try {
    status = change(machine, outbox);
  } catch (...) {
    // It is half changed, and not even safe to destroy.
    [[maybe_unused]] const catalog::Instance* abandoned = unwrap<Instance>(capsule).release();
    throw;
  }
  require(status);
  return list_of(outbox, [&](const AnyValue& output) { return Held{owner, reflect::ref(output)}; });
}

/// JSON and Protobuf can give a call that has no request, which no machine expects.
Held input_of(PyObject* value) {
  Held input = build(reflect::type_of<fsm::Input>(), value);
  const reflect::Ref record = input.value.content();
  for (const reflect::Field& field : record.type().fields) {
    if (is_required(record.type(), field) && !record.member(field).content()) {
      throw Fault{ErrorCode::missing, "expected a value", field.name};
    }
  }
  return input;
}

Object handle(Arguments given) {
  const fsm::Time now = time_of(given[1]);
  const Held input = inside("input", [&] { return input_of(given[2]); });
  return outputs_of(given[0], [&](fsm::Machine& machine, fsm::Outbox& outbox) {
    machine.handle(now, *static_cast<const fsm::Input*>(input.value.address()), outbox);
    return Status();
  });
}

Object next_deadline(Arguments given) {
  const Opt<fsm::Time> deadline = machine_of(given[0]).next_deadline();
  return deadline ? to_python(deadline->time_since_epoch()) : Object::none();
}

#ifdef N1N2_PYTHON_SNAPSHOT
Object save(Arguments given) {
  const fsm::Time now = time_of(given[1]);
  const fsm::Machine& machine = machine_of(given[0]);
  if (given[2] == Py_None) return to_python(ByteSpan(value_of(snapshot::save(machine, now))));
  const Supi supi = inside("supi", [&] { return value_of(Supi::parse(string_of(given[2]))); });
  return to_python(ByteSpan(value_of(snapshot::save_ue(machine, now, supi))));
}

Object restore(Arguments given) {
  const fsm::Time now = time_of(given[1]);
  const Buffer saved(given[2]);
  snapshot::Options options = {
      .latest = truth_of(given[3]),
      .epoch = inside("epoch", [&] { return number_of<std::uint16_t>(given[4]); }),
      .links_lost = truth_of(given[5])};
  if (given[6] != Py_None)
    options.elapsed = inside("elapsed", [&] { return duration_of(given[6]); });
  return outputs_of(given[0], [&](fsm::Machine& machine, fsm::Outbox& outbox) {
    return snapshot::restore(machine, now, saved.octets(), options, outbox);
  });
}
#else
Object save(Arguments /*given*/) {
  throw Fault{ErrorCode::unsupported, "this n1n2 was built without snapshots"};
}
constexpr auto restore = save;
#endif

}  // namespace

PyMethodDef* machine_functions() {
  static PyMethodDef all[] = {function<roles, 0>("roles"),
                              function<make_machine, 3>("make_machine"),
                              function<handle, 3>("handle"),
                              function<next_deadline, 1>("next_deadline"),
                              function<save, 3>("save"),
                              function<restore, 7>("restore"),
                              {}};
  return all;
}

}  // namespace n1n2::python
