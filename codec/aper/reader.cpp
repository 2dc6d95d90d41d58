#include "reader.h"

#include <cstring>

namespace n1n2::detail::aper {

bool Reader::wide_bits(unsigned width, std::uint64_t& value) {
  if (width > bits_left()) return fail(ErrorCode::truncated);
  const unsigned reach = bit_ + width;
  std::uint64_t word = reach != 0 ? *p_ & 0xffU >> bit_ : 0;
  for (unsigned i = 1; i * 8 < reach; ++i) word = word << 8 | p_[i];
  value = word >> -reach % 8;
  p_ += reach / 8;
  bit_ = reach % 8;
  return true;
}

bool Reader::aligned_number(std::uint64_t span, std::uint64_t& value) {
  std::uint64_t count = span == 0xff ? 1 : 2;
  if (span > 0xffff) {
    const unsigned most = octets_for(span);
    if (!bits(bits_for(most - 1), count)) return false;
    if (count++ >= most) return fail(ErrorCode::out_of_range, "the number has too many octets");
  }
  align();
  if (count > static_cast<std::size_t>(end_ - p_)) return fail(ErrorCode::truncated);
  const std::uint8_t* start = p_;
  std::uint64_t number = *start;
  for (std::size_t i = 1; i < count; ++i) number = number << 8 | start[i];
  if (number > span) return fail(ErrorCode::out_of_range);
  p_ += count;
  value = number;
  return span <= 0xffff || count == 1 || *start != 0 || note_long(start);
}

bool Reader::fail_for_range(unsigned width) const {
  return decoder.fail(
      Error(ErrorCode::out_of_range, nullptr, decoder.offset_bits(p_, bit_) - width));
}

bool Reader::length(std::size_t& units, bool& more) {
  align();
  if (p_ == end_) return fail(ErrorCode::truncated);
  more = *p_ >= first_fragment_mark;
  if (*p_ < 0x80) {
    units = *p_++;
    return true;
  }
  if (more) {
    if (*p_ < 0xc1 || *p_ > 0xc4) return fail(ErrorCode::malformed, "no length starts like this");
    units = (*p_++ & 0x3f) * fragment_units;
    return true;
  }
  if (end_ - p_ < 2) return fail(ErrorCode::truncated);
  units = (p_[0] & 0x3f) << 8 | p_[1];
  p_ += 2;
  return units >= 0x80 || note_long(p_ - 2);
}

bool Reader::unbounded(unsigned unit_bits, Contents& contents, std::size_t& units) {
  bool more = false;
  if (!length(units, more)) return false;
  contents.source = p_;
  if (more) return join_fragments(unit_bits, contents, units);
  return aligned_bits(units * unit_bits, contents.bytes);
}

/// The first fragment's length has been read, and is in `units`.
bool Reader::join_fragments(unsigned unit_bits, Contents& contents, std::size_t& units) {
  const auto walk = [&](Reader& reader, std::size_t& total, std::uint8_t* joined) {
    std::size_t size = total;
    total = 0;
    for (bool more = true;;) {
      Bytes piece;
      if (!reader.aligned_bits(size * unit_bits, piece)) return false;
      if (joined != nullptr)
        std::memcpy(joined + total * unit_bits / 8, piece.data(), piece.size());
      total += size;
      if (!more) return true;
      if (!reader.length(size, more)) return false;
    }
  };
  // Measure first, so that nothing is allocated for input that is not there.
  const Decoder::Checkpoint before = decoder.checkpoint();
  Reader ahead = *this;
  std::size_t total = units;
  if (!walk(ahead, total, nullptr)) return false;
  decoder.restore(before);
  const std::size_t octets = (total * unit_bits + 7) / 8;
  auto* joined = static_cast<std::uint8_t*>(decoder.arena.allocate(octets));
  if (joined == nullptr) return decoder.fail_for_room(p_);
  contents.bytes = Bytes(joined, octets);
  return walk(*this, units, joined);
}

bool Reader::normally_small(std::uint64_t& value) {
  constexpr unsigned small_bits = 6;
  bool large = false;
  if (!flag(large)) return false;
  if (!large) return bits(small_bits, value);
  Contents number;
  if (!open_type(number)) return false;
  if (number.bytes.empty() || number.bytes.size() > sizeof(std::uint32_t)) {
    return fail(ErrorCode::limit_exceeded, "an extension's index takes 1 to 4 octets");
  }
  value = 0;
  for (const std::uint8_t octet : number.bytes) value = value << 8 | octet;
  const bool shortest = value >> small_bits != 0 && octets_for(value) == number.bytes.size();
  return shortest || note_long(number.source);
}

bool Reader::unconstrained(bool is_signed, std::uint64_t& value) {
  Contents number;
  if (!open_type(number)) return false;
  const Bytes octets = number.bytes;
  if (octets.empty()) return fail(ErrorCode::malformed, "an integer needs an octet");
  const bool negative = octets[0] >= 0x80;
  const bool has_sign_octet = !is_signed && octets[0] == 0;
  if ((negative && !is_signed) || octets.size() > sizeof value + (has_sign_octet ? 1 : 0)) {
    return decoder.fail(ErrorCode::limit_exceeded, "the member cannot hold this integer",
                        number.source);
  }
  value = negative ? ~std::uint64_t{0} : 0;
  for (const std::uint8_t octet : octets) value = value << 8 | octet;
  return signed_octets_for(value, negative) == octets.size() || note_long(number.source);
}

}  // namespace n1n2::detail::aper
