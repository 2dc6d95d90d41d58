// The store's rules in their plainest form. scripts.h has the same for Redis.
#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <utility>

#include <n1n2/store.h>

namespace n1n2::store {
namespace {

using Clock = std::chrono::steady_clock;

class Memory final : public Store {
 public:
  Membership join(std::uint8_t instance, std::uint8_t instances) override {
    const std::scoped_lock lock(mutex_);
    instances_[instance] = {.start = ++last_start_};
    starts_[last_start_].seen = Clock::now();
    Membership member = {.instance = instance,
                         .start = last_start_,
                         .earlier_instances = std::exchange(instance_count_, instances)};
    for (const auto& [name, supi] : names_) member.names.push_back(name);
    return member;
  }

  Answer apply(const Batch& batch) override {
    const std::scoped_lock lock(mutex_);
    Instance& instance = instances_[batch.instance];
    if (instance.start != batch.start)
      return {.fault = Fault{true, "another process has started as this instance"}};
    if (batch.number != instance.batch && batch.number != instance.batch + 1)
      return {.fault = Fault{true, "the batch is out of turn"}};
    if (batch.number != instance.batch) {
      instance.batch = batch.number;
      instance.lost = change(batch);
    }
    Answer answer = {.lost = instance.lost};
    for (const std::string& name : batch.reads) {
      const auto named = names_.find(name);
      answer.reads.push_back(named != names_.end() ? read(named->second, 1) : StoredUe());
    }
    for (const Supi& supi : batch.takes)
      answer.takes.push_back(owns(batch.start, supi) ? read(supi, part_count) : StoredUe());
    for (const std::string& name : batch.probes) answer.free.push_back(!names_.contains(name));
    return answer;
  }

 private:
  struct Part {
    std::string value;
    std::vector<std::string> names;
  };
  struct Ue {
    std::uint64_t holder = 0;
    /// Its holder may not write it before taking it again.
    bool disowned = false;
    std::map<std::uint8_t, Part> parts;
  };
  struct Start {
    Clock::time_point seen;
    std::set<Supi> ues;
    std::deque<Supi> taken_away;
  };
  struct Instance {
    std::uint64_t start = 0;
    std::uint64_t batch = 0;
    std::vector<Supi> lost{};
  };

  std::vector<Supi> change(const Batch& batch) {
    Start& own = starts_[batch.start];
    own.seen = Clock::now();
    std::vector<Supi> lost;
    for (const Write& each : batch.writes) {
      if (!write(batch.start, each)) lost.push_back(each.supi);
    }
    for (const Supi& supi : batch.takes) {
      if (ues_.contains(supi)) take(batch.start, supi);
    }
    for (std::size_t i = 0; i < max_chores && !own.taken_away.empty(); ++i) {
      if (!owns(batch.start, own.taken_away.front())) lost.push_back(own.taken_away.front());
      own.taken_away.pop_front();
    }
    sweep(own.seen - batch.orphan_lifetime);
    return lost;
  }

  bool owns(std::uint64_t start, const Supi& supi) const {
    const auto ue = ues_.find(supi);
    return ue != ues_.end() && ue->second.holder == start && !ue->second.disowned;
  }

  StoredUe read(const Supi& supi, std::size_t parts) const {
    StoredUe stored = {.supi = supi};
    for (const auto& [number, part] : ues_.at(supi).parts) {
      if (number >= parts) break;
      stored.parts.resize(number);
      stored.parts.push_back(part.value);
    }
    return stored;
  }

  void take(std::uint64_t start, const Supi& supi) {
    Ue& ue = ues_[supi];
    if (ue.holder != 0 && ue.holder != start) {
      starts_[ue.holder].ues.erase(supi);
      starts_[ue.holder].taken_away.push_back(supi);
    }
    ue.holder = start;
    ue.disowned = false;
    starts_[start].ues.insert(supi);
  }

  void remove(Ue& ue, std::uint8_t part) {
    for (const std::string& name : ue.parts[part].names) names_.erase(name);
    ue.parts.erase(part);
  }
  void clear(Ue& ue) {
    while (!ue.parts.empty()) remove(ue, ue.parts.begin()->first);
  }

  bool write(std::uint64_t start, const Write& write) {
    const bool owned = owns(start, write.supi);
    if (!owned && !write.claims) return false;
    if (std::ranges::any_of(write.names, [&](const std::string& name) {
          const auto named = names_.find(name);
          return named != names_.end() && named->second != write.supi;
        })) {
      if (owned) ues_[write.supi].disowned = true;
      return false;
    }
    Ue& ue = ues_[write.supi];
    if (!owned) {
      clear(ue);
      take(start, write.supi);
    }
    remove(ue, write.part);
    if (!write.value.empty()) {
      ue.parts[write.part] = {write.value, write.names};
      for (const std::string& name : write.names) names_[name] = write.supi;
    } else if (ue.parts.empty()) {
      starts_[start].ues.erase(write.supi);
      ues_.erase(write.supi);
    }
    return true;
  }

  void sweep(Clock::time_point before) {
    const auto dead =
        std::ranges::find_if(starts_, [&](const auto& each) { return each.second.seen < before; });
    if (dead == starts_.end()) return;
    std::set<Supi>& orphans = dead->second.ues;
    for (std::size_t i = 0; i < max_chores && !orphans.empty(); ++i) {
      const Supi supi = orphans.extract(orphans.begin()).value();
      clear(ues_[supi]);
      ues_.erase(supi);
    }
    if (orphans.empty()) starts_.erase(dead);
  }

  std::mutex mutex_;
  std::uint64_t last_start_ = 0;
  std::uint8_t instance_count_ = 0;
  std::map<std::uint8_t, Instance> instances_;
  std::map<std::uint64_t, Start> starts_;
  std::map<Supi, Ue> ues_;
  std::map<std::string, Supi> names_;
};

}  // namespace

std::unique_ptr<Store> make_memory() { return std::make_unique<Memory>(); }

}  // namespace n1n2::store
