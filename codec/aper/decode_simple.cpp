#include <cstring>

#include <n1n2/core/bits.h>
#include <n1n2/detail/fields.h>

#include "decode.h"

namespace n1n2::detail::aper {
namespace {

/// What follows an extension bit that is set, in the octet at `start`.
[[gnu::noinline]] bool read_extended_integer(Reader& reader, const Type& type, void* value,
                                             const std::uint8_t* start) {
  std::uint64_t number = 0;
  if (!reader.unconstrained(type.is_signed, number)) return false;
  store_number(type, value, number);
  return number - type.min > type.max - type.min || reader.note_long(start);
}

/// Extensions count from zero on the wire, and go on from the root in C++ (X.691 §14.3).
[[gnu::noinline]] bool read_extended_enumeration(Reader& reader, const Type& type, void* value,
                                                 const std::uint8_t* start) {
  std::uint64_t number = 0;
  if (!reader.normally_small(number)) return false;
  number += type.max + 1;
  if (number > UINT16_MAX) {
    return reader.fail(ErrorCode::limit_exceeded, "an enumeration has at most 65,536 values");
  }
  store_number(type, value, number);
  return number < type.enumerators.size() ||
         reader.decoder.note({.code = FindingCode::unknown_extension, .within = &type}, start);
}

[[gnu::noinline]] bool read_fixed_octets(Reader& reader, const Type& type, void* value) {
  Bytes octets;
  if (!reader.aligned_bits(type.max * 8, octets)) return false;
  if (form_of(type) == Form::plmn) {
    copy_plmn(static_cast<std::uint8_t*>(value), octets.data(), true,
              reader.decoder.options.plmn_in_nas_order);
  } else {
    std::memcpy(value, octets.data(), octets.size());
  }
  return true;
}

[[gnu::noinline]] bool read_sized_string(Reader& reader, const Type& type, void* value) {
  const Reader start = reader;
  const unsigned unit_bits = type.kind == Kind::bits ? 1 : 8;
  Size size;
  if (!read_size(reader, type, size)) return false;
  Contents contents;
  if (size.unbounded) {
    if (!reader.unbounded(unit_bits, contents, size.units)) return false;
    if (!check_size(start, type, size)) return false;
  } else if (type.min == type.max && size.units * unit_bits <= max_unaligned_string_bits) {
    std::uint64_t number = 0;
    if (!reader.bits(static_cast<unsigned>(size.units), number)) return false;
    store(value, 0, Bits::of(number, size.units));
    return true;
  } else if (!reader.aligned_bits(size.units * unit_bits, contents.bytes)) {
    return false;
  }
  if (type.kind == Kind::bits) {
    store(value, 0, Bits::leading(contents.bytes, size.units));
  } else {
    store(value, 0, contents.bytes);
  }
  return true;
}

}  // namespace

bool read_size(Reader& reader, const Type& type, Size& size) {
  if (type.extensible && !reader.flag(size.extended)) return false;
  size.unbounded = size.extended || type.max >= constrained_size_limit;
  if (size.unbounded) return true;
  std::uint64_t above_least = 0;
  if (!reader.constrained(type.max - type.min, above_least)) return false;
  size.units = type.min + above_least;
  return true;
}

bool check_size(const Reader& start, const Type& type, const Size& size) {
  const bool in_root = size.units >= type.min && size.units <= type.max;
  if (size.extended && !is_unset_bits(type, size.units))
    return !in_root || start.note_long(start.position());
  return in_root || start.fail(ErrorCode::out_of_range, "the size is out of range");
}

bool read_boolean(Reader& reader, const Type&, void* value) {
  return reader.flag(*static_cast<bool*>(value));
}

bool read_integer(Reader& reader, const Type& type, void* value) {
  std::uint64_t number = 0;
  if (form_of(type) == Form::fixed_string) {
    if (bits_for(type.max) > max_unaligned_string_bits) reader.align();
    if (!reader.bits(bits_for(type.max), number)) return false;
  } else {
    const std::uint8_t* start = reader.position();
    bool extended = false;
    if (type.extensible && !reader.flag(extended)) return false;
    if (extended) return read_extended_integer(reader, type, value, start);
    if (!reader.constrained(type.max - type.min, number)) return false;
    number += type.min;
  }
  store_number(type, value, number);
  return true;
}

bool read_enumeration(Reader& reader, const Type& type, void* value) {
  const std::uint8_t* start = reader.position();
  bool extended = false;
  if (type.extensible && !reader.flag(extended)) return false;
  if (extended) return read_extended_enumeration(reader, type, value, start);
  std::uint64_t number = 0;
  if (!reader.constrained(type.max, number)) return false;
  store_number(type, value, number);
  return true;
}

bool read_string(Reader& reader, const Type& type, void* value) {
  return type.holding == reflect::Holding::fixed ? read_fixed_octets(reader, type, value)
                                                 : read_sized_string(reader, type, value);
}

bool read_container(Reader& reader, const Type& type, void* value) {
  Contents contents;
  if (!reader.open_type(contents)) return false;
  RawEncoded container = {.data = contents.bytes.data(), .size = contents.bytes.size()};
  const Relocation relocation(reader.decoder, contents);
  if (!reader.decoder.open_container(type, container)) return false;
  store(value, 0, container);
  return true;
}

}  // namespace n1n2::detail::aper
