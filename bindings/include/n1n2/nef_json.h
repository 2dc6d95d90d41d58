// NEF profiles from the JSON of TS 29.510, for `nef::select`. docs/nef.md lists the members.
//
// What is read borrows from the arena alone. Each profile's `peer` is 0, for the host to fill in.
// It keeps no state, so threads may run it at once, each with its own arena.
//
//   json::Parsed<List<nef::Profile>> found = nef::read_profiles(body, arena);
//   if (!found) return report(found.error().message());
//   const nef::Profile* best = nef::select(*found, {.application = "v2x"});
#pragma once

#include <string_view>

#include <n1n2/json.h>
#include <n1n2/nef/selection.h>

namespace n1n2::nef {

/// Takes an NFProfile, an array of them or a SearchResult. It passes over the profiles of other
/// functions, and the members that selection has no use for. Null stands for an absent member.
json::Parsed<List<Profile>> read_profiles(std::string_view text, Arena& arena);

}  // namespace n1n2::nef
