// The index and the schedule, against the standard containers that they stand in for.
#include <algorithm>
#include <cstdint>
#include <map>
#include <random>
#include <set>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include <n1n2/fsm/detail/schedule.h>
#include <n1n2/fsm/index.h>

#include "support/heap.h"

namespace n1n2::test {
namespace {

using fsm::detail::Appointment;
using fsm::detail::Schedule;

TEST(Index, BehavesAsAMapDoesThroughManySplits) {
  std::mt19937_64 random(1);
  fsm::Index<std::uint64_t> index;
  std::map<std::uint64_t, std::uint64_t> model;
  for (std::uint64_t step = 1; step <= 40'000; ++step) {
    const std::uint64_t key = random() % (step / 3 + 4) << (step % 2 * 40);
    const auto known = model.find(key);
    ASSERT_EQ(index.get(key), known != model.end() ? known->second : 0) << "at step " << step;
    if (random() % 3 == 0) {
      index.erase(key);
      model.erase(key);
    } else {
      index.set(key, model[key] = step);
    }
    ASSERT_EQ(index.size(), model.size());
  }
  ASSERT_GT(model.size(), 8000U);
  std::map<std::uint64_t, std::uint64_t> seen;
  index.for_each([&](auto key, auto value) { EXPECT_TRUE(seen.emplace(key, value).second); });
  EXPECT_TRUE(seen == model);
}

TEST(Index, TakesZeroAsAKeyAndAsNoValue) {
  fsm::Index<int> index;
  index.erase(0);
  index.set(1, 7);
  EXPECT_FALSE(index.contains(0));
  index.set(0, 5);
  EXPECT_EQ(index.get(0), 5);
  index.set(0, 0);
  EXPECT_FALSE(index.contains(0));
  EXPECT_EQ(index.size(), 1U);
}

TEST(Index, AllocatesNothingWhileKeysComeAndGo) {
  constexpr std::uint64_t live = 500;
  fsm::Index<bool> index;
  for (std::uint64_t key = 0; key < live; ++key) index.set(key, true);
  const auto before = heap_allocations();
  for (std::uint64_t key = live; key < 20'000; ++key) {
    index.set(key, true);
    index.erase(key - live);
  }
  EXPECT_EQ(heap_allocations(), before);
  EXPECT_EQ(index.size(), live);
}

TEST(Index, TellsSupisApartByTheirLeadingZeros) {
  EXPECT_NE(fsm::key_of(*Supi::parse("0010100001")), fsm::key_of(*Supi::parse("010100001")));
}

TEST(Schedule, KeepsTheOrderOfASet) {
  std::mt19937 random(2);
  std::vector<Appointment> appointments(300);
  for (std::size_t id = 0; id < appointments.size(); ++id) appointments[id].id = id;
  Schedule schedule;
  std::set<std::pair<fsm::Time, std::uint64_t>> model;
  const auto take_out = [&](Appointment& appointment) {
    ASSERT_EQ(model.erase({appointment.deadline, appointment.id}), 1U);
    schedule.erase(appointment);
  };
  for (unsigned step = 0; step < 30'000; ++step) {
    Appointment& chosen = appointments[random() % appointments.size()];
    if (chosen.is_scheduled()) take_out(chosen);
    // By turns it fills and drains. Many deadlines tie.
    if (step / 1000 % 2 == 0 || random() % 2 == 0) {
      schedule.insert(chosen, fsm::Time(fsm::seconds(step / 20 + random() % 3 * (random() % 60))));
      model.emplace(chosen.deadline, chosen.id);
    }
    if (step / 1000 % 2 == 1 && !model.empty()) take_out(*schedule.first());
    ASSERT_EQ(schedule.first(), model.empty() ? nullptr : &appointments[model.begin()->second])
        << "at step " << step;
  }
}

TEST(Schedule, StaysShallowWhenDeadlinesComeInFallingOrder) {
  for (const std::uint64_t stride : {1, 2, 128, 1 << 20}) {
    std::vector<Appointment> appointments(4096);
    Schedule schedule;
    for (std::size_t i = 0; i < appointments.size(); ++i) {
      appointments[i].id = i * stride;
      schedule.insert(appointments[i], fsm::Time(fsm::seconds(appointments.size() - i)));
    }
    int deepest = 0;
    for (const Appointment& appointment : appointments) {
      int depth = 0;
      for (const auto* at = &appointment; at != nullptr; at = at->parent) ++depth;
      deepest = std::max(deepest, depth);
    }
    EXPECT_GT(deepest, 10);
    EXPECT_LT(deepest, 40) << "with ids " << stride << " apart";
  }
}

TEST(Schedule, TimersOfAFewLengthsNeedNoTree) {
  std::mt19937 random(3);
  const int lengths[] = {2, 6, 30, 3480};
  std::vector<Appointment> appointments(500);
  Schedule schedule;
  for (unsigned step = 0; step < 20'000; ++step) {
    const std::size_t id = random() % appointments.size();
    Appointment& chosen = appointments[id];
    chosen.id = id;
    if (chosen.is_scheduled()) schedule.erase(chosen);
    schedule.insert(chosen, fsm::Time(fsm::Duration(step) + fsm::seconds(lengths[random() % 4])));
    ASSERT_LT(chosen.place, std::size(lengths)) << "at step " << step;
  }
}

}  // namespace
}  // namespace n1n2::test
