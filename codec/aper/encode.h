// The table-driven encoder.
#pragma once

#include "writer.h"

namespace n1n2::detail::aper {

/// Numbers, strings and containers: whatever has no members or elements.
bool write_simple(Writer& writer, const Type& type, const void* value);

/// Checks the size of a string or a list, and writes it unless it must go as a length with no
/// bound; `unbounded` says so.
bool write_size(Writer& writer, const Type& type, std::size_t units, bool& unbounded);

}  // namespace n1n2::detail::aper
