#include <cstring>

#include <n1n2/core/bits.h>
#include <n1n2/detail/fields.h>

#include "decode.h"

namespace n1n2::detail::aper {
namespace {

bool read_integer(Reader& reader, const Type& type, std::uint64_t& number) {
  if (form_of(type) == Form::fixed_string) {
    if (bits_for(type.max) > max_unaligned_string_bits) reader.align();
    return reader.bits(bits_for(type.max), number);
  }
  const std::uint8_t* start = reader.position();
  bool extended = false;
  if (type.extensible && !reader.flag(extended)) return false;
  const std::uint64_t span = type.max - type.min;
  if (extended) {
    return reader.unconstrained(type.is_signed, number) &&
           (number - type.min > span || reader.note_long(start));
  }
  if (!reader.constrained(span, number)) return false;
  number += type.min;
  return true;
}

/// Extensions count from zero on the wire, and go on from the root in C++ (X.691 §14.3).
bool read_enumeration(Reader& reader, const Type& type, std::uint64_t& number) {
  const std::uint8_t* start = reader.position();
  bool extended = false;
  if (type.extensible && !reader.flag(extended)) return false;
  if (!extended) return reader.constrained(type.max, number);
  if (!reader.normally_small(number)) return false;
  number += type.max + 1;
  if (number > UINT16_MAX) {
    return reader.fail(ErrorCode::limit_exceeded, "an enumeration has at most 65,536 values");
  }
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

[[gnu::noinline]] bool read_string(Reader& reader, const Type& type, void* value) {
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

[[gnu::noinline]] bool read_container(Reader& reader, const Type& type, void* value) {
  Contents contents;
  if (!reader.open_type(contents)) return false;
  RawEncoded container = {.data = contents.bytes.data(), .size = contents.bytes.size()};
  const Relocation relocation(reader.decoder, contents);
  if (!reader.decoder.open_container(type, container)) return false;
  store(value, 0, container);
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

bool read_simple(Reader& reader, const Type& type, void* value) {
  std::uint64_t number = 0;
  switch (type.kind) {
    case Kind::null: return true;
    case Kind::boolean:
      if (!reader.bits(1, number)) return false;
      break;
    case Kind::integer:
      if (!read_integer(reader, type, number)) return false;
      break;
    case Kind::enumeration:
      if (!read_enumeration(reader, type, number)) return false;
      break;
    case Kind::encoded: return read_container(reader, type, value);
    default:
      if (type.holding == reflect::Holding::fixed) return read_fixed_octets(reader, type, value);
      return read_string(reader, type, value);
  }
  store_number(type, value, number);
  return true;
}

}  // namespace n1n2::detail::aper
