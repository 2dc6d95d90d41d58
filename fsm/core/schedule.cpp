// The tree is a treap that is searched from both ends, so a deadline that lies d places from the
// nearer one costs log d (Seidel and Aragon, "Randomized search trees").
#include <cassert>
#include <utility>

#include <n1n2/fsm/detail/schedule.h>

namespace n1n2::fsm::detail {
namespace {

constexpr unsigned earlier = 0;
constexpr unsigned later = 1;

bool is_before(const Appointment& left, const Appointment& right) {
  return left.deadline != right.deadline ? left.deadline < right.deadline : left.id < right.id;
}

/// Unrelated to the order of ids.
std::uint32_t priority_of(std::uint64_t id) {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  id *= golden_ratio;
  return static_cast<std::uint32_t>((id ^ id >> 32) * golden_ratio >> 32);
}

unsigned side_of(const Appointment& child) {
  return child.parent->links[later] == &child ? later : earlier;
}

void attach(Appointment* parent, unsigned side, Appointment* child) {
  if (parent != nullptr) parent->links[side] = child;
  if (child != nullptr) child->parent = parent;
}

/// Puts `heir` where `leaving` hangs. Nothing points at the root, since no search starts there.
void replace(const Appointment& leaving, Appointment* heir) {
  attach(leaving.parent, leaving.parent != nullptr ? side_of(leaving) : earlier, heir);
}

/// Swaps a child with its parent, keeping the order.
void lift(Appointment& child) {
  Appointment& parent = *child.parent;
  const unsigned side = side_of(child);
  replace(parent, &child);
  attach(&parent, side, child.links[1 - side]);
  attach(&child, 1 - side, &parent);
}

/// The one beside `end`, which is the outermost on that side.
Appointment* neighbour(const Appointment& end, unsigned side) {
  Appointment* inner = end.links[1 - side];
  if (inner == nullptr) return end.parent;
  while (inner->links[side] != nullptr) inner = inner->links[side];
  return inner;
}

Appointment* subtree_for(const Appointment& appointment, Appointment* low, Appointment* high) {
  for (;; low = low->parent, high = high->parent) {
    if (high->parent == nullptr || is_before(*high->parent, appointment)) return high;
    if (low->parent == nullptr || is_before(appointment, *low->parent)) return low;
  }
}

/// The queue whose last deadline is near this one, and so is likely of a timer of the same length.
/// Failing that, an empty one, any that ends earlier, or the tree, which is the last of `ends`.
template <std::size_t size>
std::uint8_t queue_for(const Appointment& appointment, Appointment* (&ends)[size][2]) {
  constexpr Duration near = milliseconds(400);
  constexpr std::uint8_t tree = size - 1;
  for (std::uint8_t queue = 0; queue < tree; ++queue) {
    const Appointment* last = ends[queue][later];
    if (last != nullptr && std::chrono::abs(appointment.deadline - last->deadline) < near)
      return queue;
  }
  std::uint8_t fitting = tree;
  for (std::uint8_t queue = 0; queue < tree; ++queue) {
    if (ends[queue][later] == nullptr) return queue;
    if (is_before(*ends[queue][later], appointment)) fitting = queue;
  }
  return fitting;
}

}  // namespace

void Schedule::insert(Appointment& appointment, Time deadline) {
  assert(!appointment.is_scheduled());
  appointment.deadline = deadline;
  appointment.links[later] = nullptr;
  if (first_ == nullptr || is_before(appointment, *first_)) first_ = &appointment;
  const std::uint8_t queue = queue_for(appointment, ends_);
  Appointment* last = ends_[queue][later];
  if (queue == tree || (last != nullptr && is_before(appointment, *last)))
    return insert_in_tree(appointment);
  appointment.place = queue;
  appointment.links[earlier] = last;
  (last != nullptr ? last->links[later] : ends_[queue][earlier]) = &appointment;
  ends_[queue][later] = &appointment;
}

void Schedule::erase(Appointment& appointment) {
  assert(appointment.is_scheduled());
  const std::uint8_t place = std::exchange(appointment.place, Appointment::nowhere);
  if (place == tree) return erase_from_tree(appointment);
  const auto [before, after] = appointment.links;
  (before != nullptr ? before->links[later] : ends_[place][earlier]) = after;
  (after != nullptr ? after->links[earlier] : ends_[place][later]) = before;
  if (&appointment == first_) find_first();
}

[[gnu::noinline]] void Schedule::find_first() {
  Appointment* earliest = nullptr;
  for (const auto& [first, last] : ends_) {
    if (first != nullptr && (earliest == nullptr || is_before(*first, *earliest))) earliest = first;
  }
  first_ = earliest;
}

[[gnu::noinline]] void Schedule::insert_in_tree(Appointment& appointment) {
  appointment = {.id = appointment.id,
                 .deadline = appointment.deadline,
                 .priority = priority_of(appointment.id),
                 .place = tree};
  auto& [first, last] = ends_[tree];
  if (first == nullptr) {
    first = last = &appointment;
    return;
  }

  Appointment* parent = subtree_for(appointment, first, last);
  unsigned side = is_before(appointment, *parent) ? earlier : later;
  while (parent->links[side] != nullptr) {
    parent = parent->links[side];
    side = is_before(appointment, *parent) ? earlier : later;
  }
  attach(parent, side, &appointment);
  if (parent == first && side == earlier) first = &appointment;
  if (parent == last && side == later) last = &appointment;

  while (appointment.parent != nullptr && appointment.parent->priority < appointment.priority)
    lift(appointment);
}

[[gnu::noinline]] void Schedule::erase_from_tree(Appointment& appointment) {
  auto& [first, last] = ends_[tree];
  if (&appointment == first) first = neighbour(appointment, earlier);
  if (&appointment == last) last = neighbour(appointment, later);

  auto& [before, after] = appointment.links;
  while (before != nullptr && after != nullptr)
    lift(before->priority > after->priority ? *before : *after);
  replace(appointment, before != nullptr ? before : after);
  if (&appointment == first_) find_first();
}

}  // namespace n1n2::fsm::detail
