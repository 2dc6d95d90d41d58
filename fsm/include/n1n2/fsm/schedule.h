// The order in which contexts fall due: by deadline, and then by number.
//
// It is a treap that runs through the contexts themselves, so it owns no memory. Finding the first
// and taking any out cost the same at any size. So does putting one in, as a search starts from
// both ends: a guard of some seconds lands near the first, and a periodic timer near the last. Only
// a deadline that lies d places from the nearer end costs more, as log d.
//
//   schedule.insert(entry.appointment, deadline);
//   if (const Appointment* first = schedule.first(); first && first->deadline <= now)
//   serve(*first);
#pragma once

#include <cstdint>

#include <n1n2/fsm/time.h>

namespace n1n2::fsm::detail {

/// A context's place in a schedule. It must not move while it is in one.
struct Appointment {
  std::uint64_t id{};
  Time deadline{};
  Appointment* parent{};
  /// The earlier, and the later.
  Appointment* children[2]{};
  /// No child's is higher. 0 if it is in no schedule.
  std::uint32_t priority{};

  bool is_scheduled() const { return priority != 0; }
};

class Schedule {
 public:
  Schedule() = default;
  Schedule(const Schedule&) = delete;
  Schedule& operator=(const Schedule&) = delete;

  /// Null if it is empty.
  Appointment* first() const { return first_; }

  /// `appointment` is in no schedule, and no other in this one has its id.
  void insert(Appointment& appointment, Time deadline);
  void erase(Appointment& appointment);

 private:
  Appointment* subtree_for(const Appointment& appointment) const;

  Appointment* first_ = nullptr;
  Appointment* last_ = nullptr;
};

}  // namespace n1n2::fsm::detail
