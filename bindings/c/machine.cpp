#include <algorithm>

#include <n1n2/roles.h>
#ifdef N1N2_HAS_SNAPSHOT
#include <n1n2/snapshot.h>
#endif

#include "value.h"

struct n1n2_machine {
  static constexpr auto own_tag = n1n2::c::Tag::machine;
  static constexpr const char* name = "n1n2_machine";

  n1n2::c::Tag tag = own_tag;
  /// Null once an exception has passed through it.
  std::unique_ptr<n1n2::catalog::Instance> instance;
  n1n2::fsm::Outbox outbox;
  std::size_t taken = 0;
  std::vector<std::uint8_t> snapshot;
};

namespace n1n2::c {
namespace {

using reflect::Mut;

fsm::Machine& machine_of(n1n2_machine* handle) {
  if (checked(handle).instance == nullptr) {
    fail(ErrorCode::invalid_state, "this machine was lost when memory ran out");
  }
  return handle->instance->machine();
}

fsm::Time time_argument(std::int64_t time_us) {
  if (time_us < 0 || time_us > N1N2_MAX_TIME_US) {
    fail(ErrorCode::out_of_range, "a time must be from 0 to N1N2_MAX_TIME_US");
  }
  return fsm::Time(fsm::Duration(time_us));
}

/// The record of a family that a value is, or holds.
template <class Family>
Family record_of(n1n2_value* value) {
  Family record;
  static_cast<AnyValue&>(record) = checked(value).store.content();
  if (record && record.type().family == &reflect::type_of<Family>()) return record;
  fail(ErrorCode::invalid_argument,
       std::string("expected a record of fsm.").append(reflect::type_of<Family>().name));
}

/// Runs something that changes the machine and may leave outputs.
template <class Change>
void run(n1n2_machine* handle, const Change& change) {
  fsm::Machine& machine = machine_of(handle);
  // Refusing keeps the outbox bounded without losing an output.
  if (handle->taken < handle->outbox.size()) {
    fail(ErrorCode::invalid_state, "the machine has outputs that have not been taken");
  }
  handle->outbox.clear();
  handle->taken = 0;
  Status status;
  try {
    status = change(machine, handle->outbox);
  } catch (...) {
    // Machines are built without exceptions, so this one is half changed, and even its destructor
    // is not safe to run.
    [[maybe_unused]] const catalog::Instance* abandoned = handle->instance.release();
    throw;
  }
  or_fail(status);
}

n1n2_status make_machine(n1n2_value* config, const catalog::InstanceOptions& options,
                         n1n2_machine** machine, n1n2_error* error) {
  return guarded(error, [&] {
    out_argument(machine) = nullptr;
    const Store& store = checked(config).store;
    const std::span<const catalog::Role> roles = catalog::roles();
    const auto role = std::ranges::find(roles, &store.type(), &catalog::Role::config);
    if (role == roles.end()) {
      fail(ErrorCode::invalid_argument, "expected a role's configuration, such as an amf.Config");
    }
    auto made = std::make_unique<n1n2_machine>();
    made->instance = or_fail(catalog::Instance::create(*role, store.ref(), options));
    *machine = made.release();
    return N1N2_OK;
  });
}

bool deliver(const fsm::Output& output, std::uint32_t from, n1n2_value& input) {
  const auto as = [&](const auto& record) {
    input.replace([&](Mut empty, Arena&) { assign(reflect::ref(record), empty); });
    return true;
  };
  if (const auto* sent = output.as<fsm::SendBytes>()) {
    return as(fsm::BytesReceived{.link = from, .stream = sent->stream, .bytes = sent->bytes});
  }
  if (const auto* call = output.as<fsm::SendCall>()) {
    return as(fsm::CallReceived{.peer = from, .token = call->token, .request = call->request});
  }
  if (const auto* reply = output.as<fsm::SendReply>()) {
    return as(fsm::ReplyReceived{.peer = from, .token = reply->token, .response = reply->response});
  }
  if (const auto* radio = output.as<fsm::SendRadio>()) {
    return as(fsm::RadioReceived{.peer = from, .message = radio->message});
  }
  const auto* forward = output.as<fsm::Forward>();
  return forward != nullptr && forward->input && as(forward->input);
}

}  // namespace

const Registry& registry() { return catalog::machine_registry(); }

const Registry& named_schemas() {
  static const Registry without_contexts = {
      .protocols = registry().protocols.first(registry().protocols.size() -
                                              catalog::context_schemas().size())};
  return without_contexts;
}

}  // namespace n1n2::c

using namespace n1n2;
using namespace n1n2::c;

n1n2_status n1n2_machine_new(n1n2_value* config, n1n2_machine** machine, n1n2_error* error) {
  return make_machine(config, {}, machine, error);
}

n1n2_status n1n2_machine_new_seeded(n1n2_value* config, uint64_t seed, n1n2_machine** machine,
                                    n1n2_error* error) {
  return make_machine(config, {.seed = seed}, machine, error);
}

void n1n2_machine_free(n1n2_machine* machine) { free_handle(machine); }

n1n2_status n1n2_machine_handle(n1n2_machine* machine, int64_t now_us, n1n2_value* input,
                                n1n2_error* error) {
  return guarded(error, [&] {
    const fsm::Time now = time_argument(now_us);
    const auto record = record_of<fsm::Input>(input);
    run(machine, [&](fsm::Machine& own, fsm::Outbox& outbox) {
      own.handle(now, record, outbox);
      return Status();
    });
    return N1N2_OK;
  });
}

n1n2_status n1n2_machine_take_output(n1n2_machine* machine, n1n2_value* output, n1n2_error* error) {
  return guarded(error, [&]() -> n1n2_status {
    machine_of(machine);
    if (&checked(output).store.type() != &reflect::type_of<fsm::Output>()) {
      fail(ErrorCode::invalid_argument, "expected a value of type fsm.Output");
    }
    if (machine->taken == machine->outbox.size()) {
      return report(error, N1N2_ABSENT, "", "there are no more outputs");
    }
    const fsm::Output& next = machine->outbox[machine->taken];
    output->replace([&](Mut empty, Arena&) { assign(reflect::ref(next), empty); });
    ++machine->taken;
    return N1N2_OK;
  });
}

n1n2_status n1n2_machine_next_deadline(n1n2_machine* machine, int64_t* deadline_us,
                                       n1n2_error* error) {
  return guarded(error, [&]() -> n1n2_status {
    std::int64_t& result = out_argument(deadline_us);
    const Opt<fsm::Time> deadline = machine_of(machine).next_deadline();
    if (!deadline) return report(error, N1N2_ABSENT, "", "no timer runs");
    result = deadline->time_since_epoch().count();
    return N1N2_OK;
  });
}

n1n2_status n1n2_input_from_output(n1n2_value* input, n1n2_value* output, uint32_t from,
                                   n1n2_error* error) {
  return guarded(error, [&]() -> n1n2_status {
    if (deliver(record_of<fsm::Output>(output), from, checked(input))) return N1N2_OK;
    return report(error, N1N2_ABSENT, "", "this output sends nothing");
  });
}

#ifdef N1N2_HAS_SNAPSHOT

n1n2_status n1n2_machine_save(n1n2_machine* machine, int64_t now_us, const char* supi,
                              const uint8_t** snapshot, size_t* size, n1n2_error* error) {
  return guarded(error, [&] {
    const fsm::Machine& own = machine_of(machine);
    const fsm::Time now = time_argument(now_us);
    machine->snapshot =
        or_fail(supi != nullptr ? n1n2::snapshot::save_ue(own, now, or_fail(Supi::parse(supi)))
                                : n1n2::snapshot::save(own, now));
    out_argument(snapshot) = machine->snapshot.data();
    out_argument(size) = machine->snapshot.size();
    return N1N2_OK;
  });
}

n1n2_status n1n2_machine_restore(n1n2_machine* machine, int64_t now_us, const uint8_t* snapshot,
                                 size_t size, uint32_t flags, uint16_t epoch, int64_t elapsed_us,
                                 n1n2_error* error) {
  return guarded(error, [&] {
    check_flags(flags, N1N2_LATEST | N1N2_LINKS_LOST);
    const fsm::Time now = time_argument(now_us);
    const ByteSpan bytes = bytes_argument(snapshot, size);
    n1n2::snapshot::Options options = {.latest = (flags & N1N2_LATEST) != 0,
                                       .epoch = epoch,
                                       .links_lost = (flags & N1N2_LINKS_LOST) != 0};
    if (elapsed_us != -1) options.elapsed = time_argument(elapsed_us).time_since_epoch();
    run(machine, [&](fsm::Machine& own, fsm::Outbox& outbox) {
      return n1n2::snapshot::restore(own, now, bytes, options, outbox);
    });
    return N1N2_OK;
  });
}

#else

n1n2_status n1n2_machine_save(n1n2_machine*, int64_t, const char*, const uint8_t**, size_t*,
                              n1n2_error* error) {
  return left_out(error, "snapshots");
}

n1n2_status n1n2_machine_restore(n1n2_machine*, int64_t, const uint8_t*, size_t, uint32_t, uint16_t,
                                 int64_t, n1n2_error* error) {
  return left_out(error, "snapshots");
}

#endif
