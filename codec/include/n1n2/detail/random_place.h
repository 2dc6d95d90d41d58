// Random values for one place inside a value, whose bounds and spelling may be its own.
#pragma once

#include <n1n2/detail/value_rules.h>
#include <n1n2/random.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail {

/// For types that have no encoding: their bounds alone.
const ValueRules& rules_without_encoding();

/// Fills an empty value whose arena is `arena`. False if no valid one was found.
bool fill_place(RandomValues& random, reflect::Mut value, const ValueRules& rules,
                const Place& place, Arena& arena, const RandomOptions& options);

}  // namespace n1n2::detail
