// Which NEF is to serve: plain functions over profiles, for AFs, core functions and registries.
//
// They keep nothing, and what they return points into the caller's profiles. Any thread may call
// them.
//
//   const nef::Profile* best = nef::select(profiles, {.application = "v2x", .af_id = "af-2"});
//   if (best == nullptr) keep_the_present_nef();
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string_view>

#include <n1n2/nef/records.h>

namespace n1n2::nef {

/// None if the profile contradicts the query. Otherwise, how many of the queried attributes it
/// lists; one that it omits matches anything. The profile's status plays no part.
Opt<unsigned> match(const Profile& profile, const Query& query);

/// Instance IDs. None permits every NEF.
using Permitted = std::optional<std::span<const Name>>;

/// Among those that are registered, permitted and match: the one with the most explicit matches,
/// then the lowest priority value, load and instance ID. Null if there is none.
const Profile* select(std::span<const Profile> profiles, const Query& query,
                      const Permitted& permitted = {});

inline constexpr std::size_t max_pattern_length = 256;

/// Whether `matches_pattern` understands it: the regular expressions of ECMA-262 without back
/// references, assertions other than ^ and $, and escapes by number.
bool is_pattern(std::string_view pattern);
/// Whether the whole text matches. The work is bounded, and a pattern that needs more, or a text
/// that is longer than an ExternalId, does not match.
bool matches_pattern(std::string_view pattern, std::string_view text);

/// For a Name or an ExternalId.
template <std::size_t Capacity>
constexpr std::string_view text_of(const SmallList<char, Capacity>& text) {
  return {text.data(), text.size()};
}

}  // namespace n1n2::nef
