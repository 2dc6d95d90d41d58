// The names of groups of UEs. They are plain values, and nothing here keeps state.
//
//   if (Opt<groups::GroupId> id = groups::parse_id("0000000a-001-01-01")) use(*id);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <n1n2/groups/calls.h>

namespace n1n2::groups {

inline constexpr std::size_t max_members = 256;

/// None unless the text has the form of TS 29.571 §5.3.2. Its digits are brought to lower case.
Opt<GroupId> parse_id(std::string_view text);
/// Whether it is one that `parse_id` gives.
bool is_group_id(const GroupId& id);
/// For tables. It is never 0, and a UDM refuses a group whose key is another's.
std::uint64_t key_of(const GroupId& id);

inline std::string_view text_of(const GroupId& id) { return {id.begin(), id.size()}; }

}  // namespace n1n2::groups
