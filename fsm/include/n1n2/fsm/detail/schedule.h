// The order in which contexts fall due: by deadline, and then by number.
//
// It runs through the contexts themselves, so it owns no memory. A machine's timers have few
// lengths, and those of one length fall due in the order of their start. So nearly every deadline
// can join the end of one of a few sorted queues, at a cost that does not depend on their size.
// The rest go into a tree.
//
//   schedule.insert(entry.appointment, deadline);
//   const Appointment* next = schedule.first();
#pragma once

#include <cstdint>

#include <n1n2/fsm/time.h>

namespace n1n2::fsm::detail {

/// A context's place in a schedule. It must not move while it is in one.
struct Appointment {
  static constexpr std::uint8_t nowhere = 0xff;

  std::uint64_t id{};
  Time deadline{};
  /// The earlier and the later: its neighbours in a queue, or its children in the tree.
  Appointment* links[2]{};
  /// In the tree, where no child's priority is higher than its parent's.
  Appointment* parent{};
  std::uint32_t priority{};
  /// A queue's number; that after the last for the tree.
  std::uint8_t place = nowhere;

  bool is_scheduled() const { return place != nowhere; }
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
  static constexpr std::uint8_t tree = 6;

  void insert_in_tree(Appointment& appointment);
  void erase_from_tree(Appointment& appointment);
  void find_first();

  Appointment* first_ = nullptr;
  /// The earliest and the latest of each queue, and then of the tree.
  Appointment* ends_[tree + 1][2]{};
};

}  // namespace n1n2::fsm::detail
