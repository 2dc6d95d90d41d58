// The table-driven encoder.
#pragma once

#include "writer.h"

namespace n1n2::detail::aper {

/// The interpreter's way in: the whole of an open type, a container or a PDU's value. Returns its
/// end, or null.
std::uint8_t* write_by_tables(Encoder& encoder, const Type& type, const void* value,
                              std::uint8_t* out);

/// The same by straight-line code where there is some, and it does not give up.
inline std::uint8_t* write_whole(Encoder& encoder, const Type& type, const void* value,
                                 std::uint8_t* out) {
  if (type.wire != nullptr && layout_of(type).write != nullptr && !encoder.options.tables_only) {
    if (std::uint8_t* end = layout_of(type).write(encoder, value, out)) [[likely]] {
      return end;
    }
  }
  return write_by_tables(encoder, type, value, out);
}

/// Whatever has no members or elements, by its kind. An enumeration is a number.
bool write_boolean(Writer& writer, const Type& type, const void* value);
bool write_number(Writer& writer, const Type& type, const void* value);
bool write_string(Writer& writer, const Type& type, const void* value);
bool write_container(Writer& writer, const Type& type, const void* value);

/// Checks the size of a string or a list, and writes it unless it must go as a length with no
/// bound; `unbounded` says so.
bool write_size(Writer& writer, const Type& type, std::size_t units, bool& unbounded);

}  // namespace n1n2::detail::aper
