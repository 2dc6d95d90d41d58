#include "writer.h"

#include <algorithm>
#include <cstring>

namespace n1n2::detail::aper {
namespace {

constexpr std::size_t max_fragment_units = 4 * fragment_units;

/// How many of the units that are left the next length covers.
std::size_t next_piece(std::size_t left) {
  return left < fragment_units
             ? left
             : std::min(left / fragment_units * fragment_units, max_fragment_units);
}

std::size_t length_octets(std::size_t piece) {
  return piece >= 0x80 && piece < fragment_units ? 2 : 1;
}

/// Cuts an open type's contents, before which one octet was left, into fragments where they lie.
[[gnu::noinline]] std::uint8_t* fragment(Encoder& encoder, std::uint8_t* contents,
                                         std::size_t size) {
  std::size_t lengths = 0;
  for (std::size_t left = size, piece = fragment_units; piece >= fragment_units; left -= piece) {
    piece = next_piece(left);
    lengths += length_octets(piece);
  }
  if (size + lengths - 1 > static_cast<std::size_t>(encoder.end - contents)) {
    return encoder.fail(ErrorCode::buffer_too_small), nullptr;
  }
  // With the contents moved up by all their lengths, writing never overtakes reading.
  std::uint8_t* moved = contents + lengths - 1;
  std::memmove(moved, contents, size);
  Writer writer(encoder, contents - 1);
  return writer.unbounded(moved, size, 8) ? writer.align() : nullptr;
}

}  // namespace

bool Writer::aligned_bits(const std::uint8_t* octets, std::size_t size_bits) {
  if (size_bits == 0) return true;
  align();
  if (!has_room((size_bits + 7) / 8)) return false;
  // The source may be further on in the buffer; see `fragment`.
  std::memmove(p_, octets, size_bits / 8);
  p_ += size_bits / 8;
  const unsigned rest = size_bits % 8;
  return rest == 0 || bits(rest, octets[size_bits / 8] >> (8 - rest));
}

bool Writer::exact_bits(unsigned width, std::uint64_t value) {
  const unsigned reach = bit_ + width;
  const unsigned count = (reach + 7) / 8;
  if (!has_room(count)) return false;
  value <<= -reach % 8;
  if (bit_ != 0) value |= std::uint64_t{*p_} << (count - 1) * 8;
  for (unsigned i = count; i-- > 0; value >>= 8) p_[i] = static_cast<std::uint8_t>(value);
  p_ += reach / 8;
  bit_ = reach % 8;
  return true;
}

bool Writer::aligned_number(std::uint64_t span, std::uint64_t value) {
  const unsigned octets = span > 0xffff ? octets_for(value) : octets_for(span);
  if (span > 0xffff && !bits(bits_for(octets_for(span) - 1), octets - 1)) return false;
  align();
  return bits(octets * 8, value);
}

bool Writer::length(std::size_t& units, bool& more) {
  align();
  units = next_piece(units);
  more = units >= fragment_units;
  // Exactly these octets are written, since what follows may still be needed; see `fragment`.
  if (more) return exact_bits(8, first_fragment_mark | units / fragment_units);
  return units < 0x80 ? exact_bits(8, units) : exact_bits(16, 0x8000 | units);
}

bool Writer::unbounded(const std::uint8_t* octets, std::size_t units, unsigned unit_bits) {
  for (bool more = true; more;) {
    std::size_t piece = units;
    if (!length(piece, more) || !aligned_bits(octets, piece * unit_bits)) return false;
    if (more) octets += piece * unit_bits / 8;
    units -= piece;
  }
  return true;
}

bool Writer::normally_small(std::uint64_t value) {
  if (value < 64) return bits(7, value);
  if (!flag(true)) return false;
  align();
  return bits(8, octets_for(value)) && bits(octets_for(value) * 8, value);
}

bool Writer::unconstrained(std::uint64_t value, bool negative) {
  unsigned octets = signed_octets_for(value, negative);
  align();
  if (!bits(8, octets)) return false;
  if (octets > sizeof value && !bits(8, 0)) return false;
  octets = std::min<unsigned>(octets, sizeof value);
  return bits(octets * 8, value & ~std::uint64_t{0} >> (64 - octets * 8));
}

std::uint8_t* close_long_open_type(Encoder& encoder, std::uint8_t* contents, std::uint8_t* end) {
  const auto size = static_cast<std::size_t>(end - contents);
  if (size >= fragment_units) return fragment(encoder, contents, size);
  if (end == encoder.end) return encoder.fail(ErrorCode::buffer_too_small), nullptr;
  std::memmove(contents + 1, contents, size);
  contents[-1] = static_cast<std::uint8_t>(0x80 | size >> 8);
  contents[0] = static_cast<std::uint8_t>(size);
  return end + 1;
}

}  // namespace n1n2::detail::aper
