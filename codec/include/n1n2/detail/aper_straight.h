// What the generated straight-line code for aligned PER is made of.
//
// `p` is the octet that bit positions count from. Where the generator could not know the position
// within that octet, `phase` has it. A function that returns false or null has given up, and the
// interpreter takes over; see StraightRead.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include <n1n2/core/bits.h>
#include <n1n2/detail/aper.h>

#ifdef __OPTIMIZE__
#define N1N2_APER_INLINE [[gnu::always_inline]] inline
#else
#define N1N2_APER_INLINE inline
#endif

namespace n1n2::detail::aper {

/// Exactly `Count` octets as a big-endian number.
template <unsigned Count>
N1N2_APER_INLINE std::uint64_t load_octets(const std::uint8_t* p) {
  if constexpr (Count == 1) {
    return *p;
  } else if constexpr (!std::has_single_bit(Count)) {
    constexpr unsigned first = std::bit_floor(Count);
    return load_octets<first>(p) << (Count - first) * 8 | load_octets<Count - first>(p + first);
  } else {
    std::conditional_t<Count == 2, std::uint16_t,
                       std::conditional_t<Count == 4, std::uint32_t, std::uint64_t>>
        word;
    std::memcpy(&word, p, Count);
    if constexpr (std::endian::native == std::endian::big) return word;
    if constexpr (Count == 2) return __builtin_bswap16(word);
    if constexpr (Count == 4) return __builtin_bswap32(word);
    return __builtin_bswap64(word);
  }
}

/// `Width` bits that start `Offset` bits after `p`. The caller has checked that they are there.
template <unsigned Offset, unsigned Width>
N1N2_APER_INLINE std::uint64_t bits_at(const std::uint8_t* p) {
  constexpr unsigned reach = Offset % 8 + Width;
  return load_octets<(reach + 7) / 8>(p + Offset / 8) >> -reach % 8 &
         ~std::uint64_t{0} >> (64 - Width);
}

/// The next `Width` bits, at most 24, from a position that is known only now.
template <unsigned Width>
N1N2_APER_INLINE bool take_bits(const std::uint8_t*& p, unsigned& phase, const std::uint8_t* end,
                                std::uint64_t& value) {
  constexpr unsigned least = (Width + 7) / 8;
  const unsigned reach = phase + Width;
  const bool spills = reach > least * 8;
  if (end - p < least + spills) return false;
  value = load_octets<least>(p) << 8 | (spills ? p[least] : 0);
  value = value >> (least * 8 + 8 - reach) & ((1U << Width) - 1);
  p += reach / 8;
  phase = reach % 8;
  return true;
}

/// A number in the fewest octets that hold it, `count` of them.
N1N2_APER_INLINE bool take_number(const std::uint8_t*& p, const std::uint8_t* end,
                                  std::uint64_t count, std::uint64_t& value) {
  if (static_cast<std::uint64_t>(end - p) < count) return false;
  value = *p++;
  if (count > 1 && value == 0) return false;
  while (--count != 0) value = value << 8 | *p++;
  return true;
}

N1N2_APER_INLINE bool take_octets(const std::uint8_t*& p, const std::uint8_t* end,
                                  std::uint64_t count, Bytes& octets) {
  if (static_cast<std::uint64_t>(end - p) < count) return false;
  octets = Bytes(p, count);
  p += count;
  return true;
}

/// Octets after the shortest form of their length, in one piece.
N1N2_APER_INLINE bool take_open_type(const std::uint8_t*& p, const std::uint8_t* end,
                                     Bytes& octets) {
  if (p == end) return false;
  std::uint64_t count = *p++;
  if (count >= 0x80) {
    if (count >= 0xc0 || p == end) return false;
    count = (count & 0x3f) << 8 | *p++;
    if (count < 0x80) return false;
  }
  return take_octets(p, end, count, octets);
}

/// A string of `size` bits from an octet boundary. It may end inside an octet.
N1N2_APER_INLINE bool take_bit_string(const std::uint8_t*& p, unsigned& phase,
                                      const std::uint8_t* end, std::uint64_t size, Bits& bits) {
  if (static_cast<std::uint64_t>(end - p) < (size + 7) / 8) return false;
  bits =
      size == 32 ? Bits::of(load_octets<4>(p), 32) : Bits::leading(Bytes(p, (size + 7) / 8), size);
  p += size / 8;
  phase = size % 8;
  return true;
}

inline Text as_text(Bytes octets) {
  return std::string_view(reinterpret_cast<const char*>(octets.data()), octets.size());
}

N1N2_APER_INLINE Plmn plmn_at(const Decoder& decoder, const std::uint8_t* p) {
  Plmn plmn;
  std::memcpy(plmn.octets.data(), p, sizeof plmn);
  return convert_plmn(plmn, true, decoder.options.plmn_in_nas_order);
}

template <class T>
N1N2_APER_INLINE bool fill_container(Decoder& decoder, const reflect::Type& type, Bytes octets,
                                     Encoded<T>& container) {
  container = octets;
  return decoder.open_container(type, reinterpret_cast<RawEncoded&>(container));
}

/// The id and the criticality of the IE at `p`; a value that no IE has if there is none.
N1N2_APER_INLINE std::uint64_t ie_head_at(const std::uint8_t* p, const std::uint8_t* end) {
  return end - p >= 4 ? load_octets<4>(p) >> 8 : ~std::uint64_t{0};
}

constexpr std::uint64_t ie_head(unsigned id, Criticality criticality) {
  return id << 8 | static_cast<unsigned>(criticality) << 6;
}

/// Stores a whole word whose first `count` bits are the last of `bits`, and the rest zero. So
/// straight-line code needs this much more room than it uses.
inline constexpr std::ptrdiff_t slack_octets = 8;

N1N2_APER_INLINE void store_bits(std::uint8_t* p, std::uint64_t bits, unsigned count) {
  std::uint64_t word = bits << ((64 - count) % 64);
  if constexpr (std::endian::native == std::endian::little) word = __builtin_bswap64(word);
  std::memcpy(p, &word, sizeof word);
}

N1N2_APER_INLINE unsigned octets_in(std::uint64_t number) {
  return static_cast<unsigned>(std::bit_width(number | 1) + 7) / 8;
}

N1N2_APER_INLINE std::uint8_t* put_octets(const Encoder& encoder, std::uint8_t* p,
                                          const void* octets, std::size_t count) {
  if (static_cast<std::size_t>(encoder.end - p) < count) return nullptr;
  std::memcpy(p, octets, count);
  return p + count;
}

/// At least one octet after its length, in one piece. The caller has left room for the length.
N1N2_APER_INLINE std::uint8_t* put_open_type(const Encoder& encoder, std::uint8_t* p,
                                             const void* octets, std::size_t count) {
  if (count - 1 >= fragment_units - 1) return nullptr;
  if (count >= 0x80) *p++ = static_cast<std::uint8_t>(0x80 | count >> 8);
  *p++ = static_cast<std::uint8_t>(count);
  return put_octets(encoder, p, octets, count);
}

template <class T>
N1N2_APER_INLINE std::uint8_t* put_container(Encoder& encoder, std::uint8_t* p,
                                             const Encoded<T>& container) {
  const auto& raw = reinterpret_cast<const RawEncoded&>(container);
  if (raw.type == nullptr) return put_open_type(encoder, p, raw.data, raw.size);
  std::uint8_t* end = encoder.write_container(raw, p + 1);
  return end != nullptr ? close_open_type(encoder, p + 1, end) : nullptr;
}

/// A string of at least one bit from an octet boundary. What is left of its last octet stays in
/// `bits`. The caller has left room for a word.
N1N2_APER_INLINE std::uint8_t* put_bit_string(const Encoder& encoder, std::uint8_t* p,
                                              const Bits& string, std::uint64_t& bits,
                                              unsigned& phase) {
  const std::size_t size = string.size_bits();
  phase = size % 8;
  if (!string.is_number()) {
    return phase == 0 ? put_octets(encoder, p, string.borrowed().data(), size / 8) : nullptr;
  }
  bits = string.number();
  if (bits >> (size - 1) > 1) return nullptr;
  store_bits(p, bits, static_cast<unsigned>(size));
  return p + size / 8;
}

N1N2_APER_INLINE void put_plmn(const Encoder& encoder, std::uint8_t* p, const Plmn& plmn) {
  const Plmn sent = convert_plmn(plmn, false, encoder.options.plmn_in_nas_order);
  std::memcpy(p, sent.octets.data(), sizeof sent);
}

}  // namespace n1n2::detail::aper
