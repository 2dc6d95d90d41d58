// The table-driven decoder. Values are read into memory that holds an empty value of their type.
#pragma once

#include "reader.h"

namespace n1n2::detail::aper {

/// Numbers, strings and containers: whatever has no members or elements.
bool read_simple(Reader& reader, const Type& type, void* value);

/// The size of a string or a list.
struct Size {
  std::size_t units = 0;
  /// Whether its length is still to be read, as one with no bound.
  bool unbounded = false;
  /// Whether it was sent as an extension, so that the root's bounds do not apply.
  bool extended = false;
};
bool read_size(Reader& reader, const Type& type, Size& size);
/// Checks a size that was unbounded, once all its fragments are in.
bool check_size(const Reader& start, const Type& type, const Size& size);

}  // namespace n1n2::detail::aper
