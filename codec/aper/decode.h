// The table-driven decoder. Values are read into memory that holds an empty value of their type.
#pragma once

#include <n1n2/detail/fields.h>

#include "reader.h"

namespace n1n2::detail::aper {

/// The interpreter's way in: the whole of an open type, a container or a PDU's value.
bool read_by_tables(Decoder& decoder, const Type& type, Bytes contents, void* value);

/// The same by straight-line code where there is some, and it does not give up.
[[gnu::always_inline]] inline bool read_whole(Decoder& decoder, const Type& type, Bytes contents,
                                              void* value) {
  if (type.wire != nullptr && layout_of(type).read != nullptr && !decoder.options.tables_only) {
    const Decoder::Checkpoint before = decoder.checkpoint();
    if (layout_of(type).read(decoder, contents.begin(), contents.end(), value)) [[likely]] {
      return true;
    }
    decoder.restore(before);
    initialise(type, value);
  }
  return read_by_tables(decoder, type, contents, value);
}

/// The side record of a value that is being decoded, made on first use. Null if there is no room.
inline Extras* side_record(Decoder& decoder, const Type& type, void* value,
                           const std::uint8_t* at) {
  auto* extras = const_cast<Extras*>(extras_of(type, value));
  if (extras == nullptr) extras = decoder.arena.make<Extras>();
  if (extras == nullptr) decoder.fail_for_room(at);
  store(value, type.extras_offset, extras);
  return extras;
}

/// Whatever has no members or elements, by its kind.
bool read_boolean(Reader& reader, const Type& type, void* value);
bool read_integer(Reader& reader, const Type& type, void* value);
bool read_enumeration(Reader& reader, const Type& type, void* value);
bool read_string(Reader& reader, const Type& type, void* value);
bool read_container(Reader& reader, const Type& type, void* value);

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
