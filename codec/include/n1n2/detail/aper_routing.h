// Reads the UE IDs of an NGAP or S1AP PDU, and nothing else of it.
//
// Wherever the whole PDU decodes, these give what its members have: the first copy of each IE
// that its message lists. They take no arena, and read only inside the input.
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/detail/aper_straight.h>

namespace n1n2::detail::aper {

/// The IEs by which a protocol names a UE. Each id is below LowIes::id_limit.
struct UeIdIes {
  std::uint16_t core = 0;
  std::uint16_t ran = 0;
  /// The core's ID at the source of a path switch.
  std::uint16_t source_core = 0;
  /// A choice of the first two together, or the core's alone.
  std::uint16_t either = 0;
  /// Each ID is any number that fits in so many octets, from three to five.
  unsigned core_octets = 0;
  unsigned ran_octets = 0;
};

struct UeIdNumbers {
  Opt<std::uint64_t> core{};
  Opt<std::uint64_t> ran{};
  Opt<std::uint64_t> source_core{};
};

/// Finds the IDs wherever they lie, in fragments too. False only if the PDU does not decode.
bool search_ue_ids(const UeIdIes& ies, const LowIes& listed, Bytes wire, UeIdNumbers& ids);

/// Reads IDs from octets that have at least a word of input before them, so that a number of any
/// length is one load.
class UeIdReader {
 public:
  static constexpr std::size_t margin_octets = 8;
  /// The most that a pair of IDs takes.
  static constexpr std::size_t max_octets = 12;

  N1N2_STRAIGHT_INLINE UeIdReader(const std::uint8_t* p, const std::uint8_t* end)
      : p_(p), left_(end - p) {}

  /// A count of octets that starts `bit` bits into this one, and then the octets (X.691 §11.5.7.4).
  template <class Id>
  N1N2_STRAIGHT_INLINE bool number(unsigned most_octets, Opt<Id>& id, unsigned bit = 0) {
    if (left_ == 0) return false;
    const std::size_t more = octets_past_one(*p_, most_octets, bit);
    if (more >= most_octets || !skip(more + 2)) return false;
    take_last(more, id);
    return true;
  }

  /// Two bits choose. A pair then has an extension bit and a presence bit before its numbers.
  template <class Core, class Ran>
  N1N2_STRAIGHT_INLINE bool either(const UeIdIes& ies, Opt<Core>& core, Opt<Ran>& ran) {
    if (left_ == 0) return false;
    switch (*p_ >> 6) {
      case 0: return number(ies.core_octets, core, 4) && number(ies.ran_octets, ran);
      case 1: return number(ies.core_octets, core, 2);
      default: return true;  // An alternative of a later release.
    }
  }

  /// Goes into the IE that is next, if it has this id and a length of one octet.
  N1N2_STRAIGHT_INLINE bool enter(std::uint16_t id) {
    return left_ > ie_head_octets && load_octets<2>(p_) == id && p_[3] < 0x80 &&
           skip(ie_head_octets);
  }

  /// The IE that is next, if it has this id, and a number with nothing after it.
  template <class Id>
  N1N2_STRAIGHT_INLINE bool number_ie(std::uint16_t id, unsigned most_octets, Opt<Id>& number) {
    if (left_ <= ie_head_octets || load_octets<2>(p_) != id) return false;
    const std::size_t more = octets_past_one(p_[ie_head_octets], most_octets, 0);
    if (more >= most_octets || p_[3] != static_cast<std::uint8_t>(more + 2) ||
        !skip(ie_head_octets + more + 2))
      return false;
    take_last(more, number);
    return true;
  }

 private:
  /// An id, a criticality and a length.
  static constexpr std::size_t ie_head_octets = 4;

  N1N2_STRAIGHT_INLINE static std::size_t octets_past_one(std::size_t octet, unsigned most_octets,
                                                          unsigned bit) {
    const auto width = static_cast<unsigned>(std::bit_width(most_octets - 1));
    return octet >> (8 - bit - width) & ((1U << width) - 1);
  }

  N1N2_STRAIGHT_INLINE bool skip(std::size_t count) {
    if (__builtin_sub_overflow(left_, count, &left_)) return false;
    p_ += count;
    return true;
  }

  template <class Id>
  N1N2_STRAIGHT_INLINE void take_last(std::size_t octets_past_one, Opt<Id>& id) const {
    static constexpr std::uint64_t masks[] = {0xff, 0xffff, 0xff'ffff, 0xffff'ffff, 0xff'ffff'ffff};
    id.emplace() =
        static_cast<Id>(load_octets<margin_octets>(p_ - margin_octets) & masks[octets_past_one]);
  }

  const std::uint8_t* p_;
  std::size_t left_;
};

/// The header, a length of one or two octets, the message's extension bit, and its count of IEs.
inline constexpr std::size_t most_octets_before_ies = 8;

/// The usual case: the IDs that the message lists are its first IEs, in order. False for any other.
/// The input has at least `most_octets_before_ies`.
template <class Core, class Ran>
N1N2_STRAIGHT_INLINE bool take_leading_ue_ids(const UeIdIes& ies, const LowIes& listed, Bytes wire,
                                              Opt<Core>& core, Opt<Ran>& ran,
                                              Opt<Core>& source_core) {
  const std::uint8_t* first = wire.data() + most_octets_before_ies - 1;
  if (wire[3] >= 0x80) [[unlikely]] {
    if (wire[3] >= 0xc0) return false;
    ++first;
  }
  // No message lists more than two of these IEs, so the container has those that are read here.
  if (first[-1] < 2) return false;
  UeIdReader reader(first, wire.end());
  if (listed.contains(ies.core) && !reader.number_ie(ies.core, ies.core_octets, core)) return false;
  if (listed.contains(ies.ran) && !reader.number_ie(ies.ran, ies.ran_octets, ran)) return false;
  if (listed.contains(ies.source_core))
    return reader.number_ie(ies.source_core, ies.core_octets, source_core);
  return !listed.contains(ies.either) ||
         (reader.enter(ies.either) && reader.either(ies, core, ran));
}

}  // namespace n1n2::detail::aper
