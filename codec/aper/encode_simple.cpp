#include <n1n2/core/bits.h>
#include <n1n2/detail/fields.h>
#include <n1n2/unchecked.h>

#include "encode.h"

namespace n1n2::detail::aper {
namespace {

[[gnu::noinline]] bool write_fixed_octets(Writer& writer, const Type& type, const void* value) {
  const auto* octets = static_cast<const std::uint8_t*>(value);
  if (form_of(type) != Form::plmn) return writer.aligned_bits(octets, type.max * 8);
  Plmn sent;
  copy_plmn(sent.octets.data(), octets, false, writer.encoder.options.plmn_in_nas_order);
  return writer.aligned_bits(sent.octets.data(), sent.octets.size() * 8);
}

[[gnu::noinline]] bool write_units(Writer& writer, const Type& type, const std::uint8_t* octets,
                                   std::size_t units) {
  const unsigned unit_bits = type.kind == Kind::bits ? 1 : 8;
  bool unbounded = false;
  if (!write_size(writer, type, units, unbounded)) return false;
  return unbounded ? writer.unbounded(octets, units, unit_bits)
                   : writer.aligned_bits(octets, units * unit_bits);
}

[[gnu::noinline]] bool write_bits(Writer& writer, const Type& type, const Bits& bits) {
  const std::size_t size = bits.size_bits();
  if (!bits.is_number()) return write_units(writer, type, bits.borrowed().data(), size);
  if (bits_for(bits.number()) > size) {
    return writer.encoder.fail(ErrorCode::out_of_range, "the number has more bits than the string");
  }
  if (size == type.min && size == type.max && size <= max_unaligned_string_bits) {
    return (!type.extensible || writer.flag(false)) &&
           writer.bits(static_cast<unsigned>(size), bits.number());
  }
  std::uint8_t octets[Bits::max_number_bits / 8] = {};
  for (std::size_t i = 0; i < bits.size_octets(); ++i) octets[i] = bits.octet(i);
  return write_units(writer, type, octets, size);
}

/// Whether the field of a constrained number has room for one past its bounds (X.691 §11.5.7).
bool has_room_for(const Type& type, std::uint64_t number) {
  const std::uint64_t span = type.max - type.min;
  const std::uint64_t offset = number - type.min;
  const bool is_below_min = offset >> 63 != 0;
  if (is_below_min) return false;
  if (span < 0xff) return bits_for(offset) <= bits_for(span);
  if (span <= 0xffff) return octets_for(offset) <= octets_for(span);
  return bits_for(octets_for(offset) - 1) <= bits_for(octets_for(span) - 1);
}

[[gnu::cold, gnu::noinline]] bool write_bad_number(Writer& writer, const Type& type,
                                                   std::uint64_t number) {
  if (is_unchecked(writer.encoder) && form_of(type) != Form::fixed_string &&
      has_room_for(type, number)) {
    return writer.constrained(type.max - type.min, number - type.min);
  }
  return writer.encoder.fail(ErrorCode::out_of_range);
}

[[gnu::cold, gnu::noinline]] bool write_bad_size(Writer& writer, const Type& type,
                                                 std::size_t units, bool& unbounded) {
  if (is_unchecked(writer.encoder)) {
    unbounded = type.extensible || type.max >= constrained_size_limit;
    if (unbounded) return !type.extensible || writer.flag(true);
    if (has_room_for(type, units)) return writer.constrained(type.max - type.min, units - type.min);
  }
  return writer.encoder.fail(ErrorCode::out_of_range,
                             units == 0 ? "this must not be empty" : "the size is out of range");
}

}  // namespace

bool write_size(Writer& writer, const Type& type, std::size_t units, bool& unbounded) {
  const bool in_root = units >= type.min && units <= type.max;
  if (!in_root && (!type.extensible || is_unset_bits(type, units))) {
    return write_bad_size(writer, type, units, unbounded);
  }
  if (type.extensible && !writer.flag(!in_root)) return false;
  unbounded = !in_root || type.max >= constrained_size_limit;
  return unbounded || writer.constrained(type.max - type.min, units - type.min);
}

bool write_boolean(Writer& writer, const Type&, const void* value) {
  return writer.flag(load<bool>(value));
}

bool write_number(Writer& writer, const Type& type, const void* value) {
  const std::uint64_t number = load_number(type, value);
  const std::uint64_t span = type.max - type.min;
  const bool in_root = number - type.min <= span;
  if (!in_root && !type.extensible) return write_bad_number(writer, type, number);
  if (form_of(type) == Form::fixed_string) {
    if (bits_for(span) > max_unaligned_string_bits) writer.align();
    return writer.bits(bits_for(span), number);
  }
  if (type.extensible && !writer.flag(!in_root)) return false;
  if (in_root) return writer.constrained(span, number - type.min);
  if (type.kind == Kind::enumeration) return writer.normally_small(number - type.max - 1);
  return writer.unconstrained(number, type.is_signed && number >> 63 != 0);
}

bool write_container(Writer& writer, const Type&, const void* value) {
  return writer.open_type([&](std::uint8_t* contents) {
    return writer.encoder.write_container(load<RawEncoded>(value), contents);
  });
}

bool write_string(Writer& writer, const Type& type, const void* value) {
  if (type.kind == Kind::bits) return write_bits(writer, type, load<Bits>(value));
  if (type.holding == reflect::Holding::fixed) return write_fixed_octets(writer, type, value);
  const auto octets = load<Bytes>(value);
  if (octets.overflowed()) return writer.encoder.fail(ErrorCode::arena_exhausted);
  return write_units(writer, type, octets.data(), octets.size());
}

}  // namespace n1n2::detail::aper
