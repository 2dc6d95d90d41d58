// A machine's contexts of one type, by number, with the order in which their timers fall due.
//
// The contexts live in the machine's pool and keep their addresses. The index and the schedule are
// caches: loading rebuilds them, and their order never reaches an output.
// This header is for those who write roles and features, and may change in any release.
//
//   UeContext& ue = ues.create(id);
//   ue.t3560.start(now, length);
//   ues.schedule(ue, earliest_timer(ue));
#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <new>
#include <vector>

#include <n1n2/fsm/detail/schedule.h>
#include <n1n2/fsm/index.h>
#include <n1n2/fsm/time.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::fsm {

/// `Context` is a struct from a schema, with its number in a member called `id`.
template <reflect::Reflected Context>
class Contexts {
 public:
  using Id = decltype(Context::id);

  explicit Contexts(Pool& pool) : pool_(pool) {}

  std::size_t size() const { return entries_.size(); }

  Context* find(Id id) const {
    Entry* entry = entries_.get(id);
    return entry != nullptr ? &entry->context : nullptr;
  }

  /// The context with this number, made empty if there is none.
  Context& create(Id id) {
    if (Context* known = find(id)) return *known;
    Handle<Entry> handle;
    Entry& entry = pool_.make(handle);
    entry.handle = handle;
    entry.appointment.id = id;
    entry.context.id = id;
    entries_.set(id, &entry);
    return entry.context;
  }

  /// Frees a context, all that it holds in the pool, and its place in the schedule.
  void erase(Id id) {
    Entry* entry = entries_.get(id);
    if (entry == nullptr) return;
    schedule(entry->context, {});
    reflect::release(entry->context, pool_);
    Handle<Entry> handle = entry->handle;
    pool_.free(handle);
    entries_.erase(id);
  }

  /// In rising order. It takes time in their number, so it is not for every message.
  std::vector<Id> ids() const {
    std::vector<Id> ids;
    ids.reserve(entries_.size());
    entries_.for_each([&](std::uint64_t id, const Entry*) { ids.push_back(static_cast<Id>(id)); });
    std::ranges::sort(ids);
    return ids;
  }

  /// Records the earliest timer of one of these contexts. Call it when a step is done with it.
  void schedule(const Context& context, Opt<Time> deadline) {
    assert(find(context.id) == &context);
    detail::Appointment& appointment = entry_of(context).appointment;
    if (appointment.is_scheduled()) {
      if (deadline && *deadline == appointment.deadline) return;
      schedule_.erase(appointment);
    }
    if (deadline) schedule_.insert(appointment, *deadline);
  }

  Opt<Time> next_deadline() const {
    const detail::Appointment* first = schedule_.first();
    return first != nullptr ? first->deadline : Opt<Time>();
  }

  /// The context that has been due for longest, or null.
  Context* due(Time now) const {
    detail::Appointment* first = schedule_.first();
    if (first == nullptr || now < first->deadline) return nullptr;
    return &reinterpret_cast<Entry*>(first)->context;
  }

  template <class Visit>
  void save(const Visit& visit) const {
    for (const Id id : ids()) visit(reflect::ref(*find(id), &pool_));
  }

  static bool holds(reflect::Ref record) { return &record.type() == &reflect::type_of<Context>(); }

  /// Copies in a saved context. The caller schedules it, and enters it in any other index.
  Result<Context*> load(reflect::Ref record) {
    const Id id = static_cast<const Context*>(record.address())->id;
    if (find(id) != nullptr)
      return Error(ErrorCode::invalid_state, "this context is there already");
    Context& context = create(id);
    const Status copied = reflect::copy(record, reflect::mut(context, nullptr, &pool_));
    if (copied) return &context;
    erase(id);
    return copied.error();
  }

 private:
  struct Entry {
    detail::Appointment appointment;
    Handle<Entry> handle;
    Context context;
  };

  static Entry& entry_of(const Context& context) {
    auto* bytes = reinterpret_cast<std::byte*>(const_cast<Context*>(&context));
    return *std::launder(reinterpret_cast<Entry*>(bytes - offsetof(Entry, context)));
  }

  Pool& pool_;
  Index<Entry*> entries_;
  detail::Schedule schedule_;
};

/// The earlier of two deadlines.
inline Opt<Time> earlier(Opt<Time> left, Opt<Time> right) {
  return !right || (left && *left < *right) ? left : right;
}

/// A Tick handles at most this many contexts. If more are due, `next_deadline()` says so.
inline constexpr std::size_t max_contexts_per_tick = 256;

}  // namespace n1n2::fsm
