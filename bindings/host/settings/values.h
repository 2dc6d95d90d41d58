// One value as a person types it, in YAML or in a cell, where its type says what it is.
#pragma once

#include <string>
#include <string_view>

#include <n1n2/reflect/ref.h>

#include "../../json/document.h"

namespace n1n2::settings::detail {

/// Of any type but a list, or a record or a choice that is given by its members. Returns what is
/// wrong, if anything, and quotes neither a secret nor what resembles a key.
std::string read_value(const json::detail::Node& node, reflect::Mut value, bool is_secret);

bool is_slice(const reflect::Type& type);
/// Laxer than for a column of keys, since one may come with a misplaced name.
bool may_hold_key(std::string_view text);

}  // namespace n1n2::settings::detail
