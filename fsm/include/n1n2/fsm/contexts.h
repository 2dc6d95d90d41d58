// A machine's contexts of one type, by number, with the order in which their timers fall due.
//
// The contexts live in the machine's pool and keep their addresses. The index and the schedule are
// caches: loading rebuilds them, and their order never reaches an output.
//
//   UeContext& ue = ues.create(id);
//   ue.t3560.start(now, length);
//   ues.schedule(id, earliest_timer(ue));
#pragma once

#include <algorithm>
#include <cstdint>
#include <set>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>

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
    const auto entry = entries_.find(id);
    return entry != entries_.end() ? pool_.get(entry->second.handle) : nullptr;
  }

  /// The context with this number, made empty if there is none.
  Context& create(Id id) {
    Context& context = pool_.make(entries_[id].handle);
    context.id = id;
    return context;
  }

  /// Frees a context, all that it holds in the pool, and its place in the schedule.
  void erase(Id id) {
    const auto entry = entries_.find(id);
    if (entry == entries_.end()) return;
    schedule(id, {});
    reflect::release(entry->second.handle, pool_);
    entries_.erase(entry);
  }

  /// In rising order. It takes time in their number, so it is not for every message.
  std::vector<Id> ids() const {
    std::vector<Id> ids;
    ids.reserve(entries_.size());
    for (const auto& entry : entries_) ids.push_back(entry.first);
    std::ranges::sort(ids);
    return ids;
  }

  /// Records a context's earliest timer. Call it when a step is done with the context.
  void schedule(Id id, Opt<Time> deadline) {
    Opt<Time>& scheduled = entries_.at(id).deadline;
    if (scheduled == deadline) return;
    if (scheduled) schedule_.erase({*scheduled, id});
    if (deadline) schedule_.emplace(*deadline, id);
    scheduled = deadline;
  }

  Opt<Time> next_deadline() const {
    return schedule_.empty() ? Opt<Time>() : schedule_.begin()->first;
  }

  /// The context that has been due for longest, or null.
  Context* due(Time now) const {
    return schedule_.empty() || now < schedule_.begin()->first ? nullptr
                                                               : find(schedule_.begin()->second);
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
    Handle<Context> handle;
    Opt<Time> deadline;
  };

  Pool& pool_;
  absl::flat_hash_map<Id, Entry> entries_;
  std::set<std::pair<Time, Id>> schedule_;
};

/// The earlier of two deadlines.
inline Opt<Time> earlier(Opt<Time> left, Opt<Time> right) {
  return !right || (left && *left < *right) ? left : right;
}

/// A Tick handles at most this many contexts. If more are due, `next_deadline()` says so.
inline constexpr std::size_t max_contexts_per_tick = 256;

}  // namespace n1n2::fsm
