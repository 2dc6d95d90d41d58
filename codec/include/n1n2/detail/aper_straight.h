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
#include <n1n2/detail/straight.h>

namespace n1n2::detail::aper {

using detail::any_present;
using detail::make_empty;

/// Exactly `Count` octets as a big-endian number.
template <unsigned Count>
N1N2_STRAIGHT_INLINE std::uint64_t load_octets(const std::uint8_t* p) {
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
N1N2_STRAIGHT_INLINE std::uint64_t bits_at(const std::uint8_t* p) {
  constexpr unsigned reach = Offset % 8 + Width;
  return load_octets<(reach + 7) / 8>(p + Offset / 8) >> -reach % 8 &
         ~std::uint64_t{0} >> (64 - Width);
}

/// The next `Width` bits, at most 24, from a position that is known only now.
template <unsigned Width>
N1N2_STRAIGHT_INLINE bool take_bits(const std::uint8_t*& p, unsigned& phase,
                                    const std::uint8_t* end, std::uint64_t& value) {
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
N1N2_STRAIGHT_INLINE bool take_number(const std::uint8_t*& p, const std::uint8_t* end,
                                      std::uint64_t count, std::uint64_t& value) {
  if (static_cast<std::uint64_t>(end - p) < count) return false;
  value = *p++;
  if (count == 1) return true;
  if (value == 0) return false;
  for (; count > 5; --count) value = value << 8 | *p++;
  p += count - 1;
  if (count == 2) {
    value = value << 8 | p[-1];
  } else if (count == 3) {
    value = value << 16 | load_octets<2>(p - 2);
  } else {
    // Of four octets, this loads the first again, which changes nothing.
    value = value << (count - 1) * 8 | load_octets<4>(p - 4);
  }
  return true;
}

N1N2_STRAIGHT_INLINE bool take_octets(const std::uint8_t*& p, const std::uint8_t* end,
                                      std::uint64_t count, Bytes& octets) {
  if (static_cast<std::uint64_t>(end - p) < count) return false;
  octets = Bytes(p, count);
  p += count;
  return true;
}

/// Octets after the shortest form of their length, in one piece.
N1N2_STRAIGHT_INLINE bool take_open_type(const std::uint8_t*& p, const std::uint8_t* end,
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
N1N2_STRAIGHT_INLINE bool take_bit_string(const std::uint8_t*& p, unsigned& phase,
                                          const std::uint8_t* end, std::uint64_t size, Bits& bits) {
  if (static_cast<std::uint64_t>(end - p) < (size + 7) / 8) return false;
  // The usual sizes, of an IPv4 address and of a gNB ID, take one load.
  if (size <= 32 && end - p >= 4) {
    bits = Bits::of(load_octets<4>(p) >> (32 - size), size);
  } else {
    bits = Bits::leading(Bytes(p, (size + 7) / 8), size);
  }
  p += size / 8;
  phase = size % 8;
  return true;
}

inline Text as_text(Bytes octets) {
  return std::string_view(reinterpret_cast<const char*>(octets.data()), octets.size());
}

N1N2_STRAIGHT_INLINE void take_plmn(const Decoder& decoder, const std::uint8_t* p, Plmn& plmn) {
  copy_plmn(plmn.octets.data(), p, true, decoder.options.plmn_in_nas_order);
}

/// Layout::decode of a T.
template <class T, StraightRead Read>
bool decode_straight(Decoder& decoder, const reflect::Type& type, Bytes contents, AnyValue& out) {
  const Decoder::Checkpoint before = decoder.checkpoint();
  if (T* value = make_whole<T>(decoder.arena, type)) [[likely]] {
    out = AnyValue(type, value);
    if (Read(decoder, contents.begin(), contents.end(), value)) [[likely]]
      return true;
  }
  decoder.restore(before);
  return decode_by_tables(decoder, type, contents, out);
}

template <class T>
N1N2_STRAIGHT_INLINE T* make(Decoder& decoder) {
  void* memory = decoder.arena.allocate(sizeof(T));
  return memory != nullptr ? make_empty<T>(memory) : nullptr;
}

/// Room for a list's elements, each of which the caller makes empty. None if the input is too
/// short to give each a bit.
template <class T>
N1N2_STRAIGHT_INLINE std::span<T> reserve_list(Decoder& decoder, std::uint64_t count,
                                               std::ptrdiff_t octets_left) {
  if (count > static_cast<std::uint64_t>(octets_left) * 8) return {};
  void* memory = decoder.arena.allocate(count * sizeof(T));
  return memory != nullptr ? std::span(static_cast<T*>(memory), count) : std::span<T>();
}

template <class T>
N1N2_STRAIGHT_INLINE bool fill_container(Decoder& decoder, const reflect::Type& type, Bytes octets,
                                         Encoded<T>& container) {
  container = octets;
  return decoder.open_container(type, reinterpret_cast<RawEncoded&>(container));
}

/// Makes the side record of a container whose IEs are regular but for their criticality.
bool keep_criticalities(Decoder& decoder, const std::uint8_t* container, const std::uint8_t* end,
                        const Extras*& extras);
/// Puts such a side record's criticalities into the container that was written from the members.
/// Returns `end`, or null if the side record has anything else to say.
std::uint8_t* restore_criticalities(const Extras& extras, std::uint8_t* container,
                                    std::uint8_t* end);

/// Goes through a container's IEs. Asking for each in the schema's order also checks that none is
/// unknown, repeated or misplaced.
class IeReader {
 public:
  /// The caller has checked that the count is there.
  N1N2_STRAIGHT_INLINE IeReader(const std::uint8_t* container, const std::uint8_t* end)
      : container_(container), p_(container + 2), end_(end), left_(load_octets<2>(container)) {
    look_ahead();
  }

  N1N2_STRAIGHT_INLINE bool next_is(std::uint16_t id) const { return id_ == id; }

  N1N2_STRAIGHT_INLINE bool take(Criticality specified, Bytes& contents) {
    irregular_ |= static_cast<std::uint8_t>(p_[2] ^ static_cast<unsigned>(specified) << 6);
    --left_;
    const std::uint64_t size = p_[3];
    if (size >= 0x80) [[unlikely]] {
      return take_open_type(p_ += 3, end_, contents);
    }
    return take_octets(p_ += 4, end_, size, contents);
  }

  N1N2_STRAIGHT_INLINE void look_ahead() { id_ = end_ - p_ >= 4 ? load_octets<2>(p_) : no_ie; }

  N1N2_STRAIGHT_INLINE bool finish(Decoder& decoder, const Extras*& extras) const {
    return left_ == 0 && p_ == end_ &&
           (irregular_ == 0 || keep_criticalities(decoder, container_, end_, extras));
  }

 private:
  static constexpr std::uint64_t no_ie = 0x10000;

  const std::uint8_t* container_;
  const std::uint8_t* p_;
  const std::uint8_t* end_;
  std::uint64_t left_;
  std::uint64_t id_ = no_ie;
  std::uint8_t irregular_ = 0;
};

/// An IE's id, its criticality and an octet for its length.
constexpr std::uint64_t ie_head(std::uint64_t id, Criticality criticality) {
  return id << 16 | static_cast<std::uint64_t>(criticality) << 14;
}

/// Stores a whole word whose first `count` bits are the last of `bits`, and the rest zero. So
/// straight-line code needs this much more room than it uses.
inline constexpr std::ptrdiff_t slack_octets = 8;

N1N2_STRAIGHT_INLINE void store_bits(std::uint8_t* p, std::uint64_t bits, unsigned count) {
  std::uint64_t word = bits << ((64 - count) % 64);
  if constexpr (std::endian::native == std::endian::little) word = __builtin_bswap64(word);
  std::memcpy(p, &word, sizeof word);
}

N1N2_STRAIGHT_INLINE unsigned octets_in(std::uint64_t number) {
  return static_cast<unsigned>(std::countl_zero(number | 1) ^ 63) / 8 + 1;
}

N1N2_STRAIGHT_INLINE std::uint8_t* put_octets(const Encoder& encoder, std::uint8_t* p,
                                              const void* octets, std::size_t count) {
  if (static_cast<std::size_t>(encoder.end - p) < count) return nullptr;
  std::memcpy(p, octets, count);
  return p + count;
}

/// At least one octet after its length, in one piece. The caller has left room for the length.
N1N2_STRAIGHT_INLINE std::uint8_t* put_open_type(const Encoder& encoder, std::uint8_t* p,
                                                 const void* octets, std::size_t count) {
  if (count - 1 >= fragment_units - 1) return nullptr;
  if (count >= 0x80) *p++ = static_cast<std::uint8_t>(0x80 | count >> 8);
  *p++ = static_cast<std::uint8_t>(count);
  return put_octets(encoder, p, octets, count);
}

template <class T>
N1N2_STRAIGHT_INLINE std::uint8_t* put_container(Encoder& encoder, std::uint8_t* p,
                                                 const Encoded<T>& container) {
  const auto& raw = reinterpret_cast<const RawEncoded&>(container);
  if (raw.type == nullptr) return put_open_type(encoder, p, raw.data, raw.size);
  std::uint8_t* end = encoder.write_container(raw, p + 1);
  return end != nullptr ? close_open_type(encoder, p + 1, end) : nullptr;
}

/// A string of at least one bit from an octet boundary. What is left of its last octet stays in
/// `bits`. The caller has left room for a word.
N1N2_STRAIGHT_INLINE std::uint8_t* put_bit_string(const Encoder& encoder, std::uint8_t* p,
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

N1N2_STRAIGHT_INLINE void put_plmn(const Encoder& encoder, std::uint8_t* p, const Plmn& plmn) {
  copy_plmn(p, plmn.octets.data(), false, encoder.options.plmn_in_nas_order);
}

}  // namespace n1n2::detail::aper
