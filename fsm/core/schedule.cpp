// Treaps, and the costs of finger search in them: Seidel and Aragon, "Randomized search trees".
#include <cassert>

#include <n1n2/fsm/schedule.h>

namespace n1n2::fsm::detail {
namespace {

constexpr unsigned earlier = 0;
constexpr unsigned later = 1;

bool is_before(const Appointment& left, const Appointment& right) {
  return left.deadline != right.deadline ? left.deadline < right.deadline : left.id < right.id;
}

/// Unrelated to the order of ids, and never 0.
std::uint32_t priority_of(std::uint64_t id) {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  id *= golden_ratio;
  return static_cast<std::uint32_t>((id ^ id >> 32) * golden_ratio >> 32) | 1;
}

unsigned side_of(const Appointment& child) {
  return child.parent->children[later] == &child ? later : earlier;
}

void attach(Appointment* parent, unsigned side, Appointment* child) {
  if (parent != nullptr) parent->children[side] = child;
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
  attach(&parent, side, child.children[1 - side]);
  attach(&child, 1 - side, &parent);
}

/// The one beside `end`, which is the outermost on that side.
Appointment* neighbour(const Appointment& end, unsigned side) {
  Appointment* inner = end.children[1 - side];
  if (inner == nullptr) return end.parent;
  while (inner->children[side] != nullptr) inner = inner->children[side];
  return inner;
}

}  // namespace

Appointment* Schedule::subtree_for(const Appointment& appointment) const {
  for (Appointment *low = first_, *high = last_;; low = low->parent, high = high->parent) {
    if (high->parent == nullptr || is_before(*high->parent, appointment)) return high;
    if (low->parent == nullptr || is_before(appointment, *low->parent)) return low;
  }
}

void Schedule::insert(Appointment& appointment, Time deadline) {
  assert(!appointment.is_scheduled());
  appointment = {
      .id = appointment.id, .deadline = deadline, .priority = priority_of(appointment.id)};
  if (first_ == nullptr) {
    first_ = last_ = &appointment;
    return;
  }

  Appointment* parent = subtree_for(appointment);
  unsigned side = is_before(appointment, *parent) ? earlier : later;
  while (parent->children[side] != nullptr) {
    parent = parent->children[side];
    side = is_before(appointment, *parent) ? earlier : later;
  }
  attach(parent, side, &appointment);
  if (parent == first_ && side == earlier) first_ = &appointment;
  if (parent == last_ && side == later) last_ = &appointment;

  while (appointment.parent != nullptr && appointment.parent->priority < appointment.priority)
    lift(appointment);
}

void Schedule::erase(Appointment& appointment) {
  assert(appointment.is_scheduled());
  if (&appointment == first_) first_ = neighbour(appointment, earlier);
  if (&appointment == last_) last_ = neighbour(appointment, later);

  auto& [before, after] = appointment.children;
  while (before != nullptr && after != nullptr)
    lift(before->priority > after->priority ? *before : *after);
  replace(appointment, before != nullptr ? before : after);
  appointment.priority = 0;
}

}  // namespace n1n2::fsm::detail
