// IEs of null length, by which a modification removes what was provisioned (TS 29.244 §5.6.3).
//
// Such an IE has no value for its member, so it travels in `extras`, which borrows from the arena.
//
//   pfcp::UpdatePdr update = {.pdr_id = 3};
//   Status marked = pfcp::mark_removed(update, &pfcp::UpdatePdr::urr_id, arena);
//   if (pfcp::is_removed(received, &pfcp::UpdatePdr::urr_id)) stop_measuring();
#pragma once

#include <n1n2/core.h>

namespace n1n2::pfcp {
namespace detail {

bool is_removed(const reflect::Type& type, const void* record, const void* member);
Status mark_removed(const reflect::Type& type, void* record, const void* member, Arena& arena);

}  // namespace detail

/// Whether the member's IE has a null length. For an IE that repeats, that stands for all of them.
/// Ask before reading the member: a group or a string may be there, and empty.
template <Record T, class Member>
bool is_removed(const T& record, Member T::* member) {
  return detail::is_removed(reflect::type_of<T>(), &record, &(record.*member));
}

/// Drops the member's value, and has its IE sent with a null length. Fails unless it is an IE that
/// may be absent.
template <Record T, class Member>
Status mark_removed(T& record, Member T::* member, Arena& arena) {
  return detail::mark_removed(reflect::type_of<T>(), &record, &(record.*member), arena);
}

}  // namespace n1n2::pfcp
