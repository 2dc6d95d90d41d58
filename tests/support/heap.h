// Counting heap allocations, for tests that there are none.
#pragma once

#include <cstddef>

namespace n1n2::test {

/// Rises with every allocation of this process, by `new` or by `malloc` and its kin.
std::size_t heap_allocations();

}  // namespace n1n2::test
