// Reads the building blocks of X.691 clause 11 from a run of octets.
#pragma once

#include <cstddef>
#include <cstdint>

#include "layout.h"

namespace n1n2::detail::aper {

/// Contents that are octet-aligned and whole: a string, or an open type.
struct Contents {
  Bytes bytes;
  /// Where they start in the input. It is `bytes.data()` unless fragments had to be joined.
  const std::uint8_t* source = nullptr;
};

/// While it lives, offsets inside joined fragments count from where the first fragment was.
class Relocation {
 public:
  Relocation(Decoder& decoder, const Contents& contents) : decoder_(decoder), old_(decoder.origin) {
    decoder.origin += reinterpret_cast<std::uintptr_t>(contents.bytes.data()) -
                      reinterpret_cast<std::uintptr_t>(contents.source);
  }
  Relocation(const Relocation&) = delete;
  Relocation& operator=(const Relocation&) = delete;
  ~Relocation() { decoder_.origin = old_; }

 private:
  Decoder& decoder_;
  std::uintptr_t old_;
};

/// Each function that returns false has told the decoder why.
class Reader {
 public:
  Reader(Decoder& state, Bytes input) : decoder(state), p_(input.begin()), end_(input.end()) {}

  const std::uint8_t* position() const { return p_; }
  const std::uint8_t* end() const { return end_; }
  std::size_t bits_left() const { return static_cast<std::size_t>(end_ - p_) * 8 - bit_; }
  bool fail(ErrorCode code, const char* reason = nullptr) const {
    return decoder.fail(code, reason, p_, bit_);
  }

  void align() {
    p_ += bit_ != 0 ? 1 : 0;
    bit_ = 0;
  }

  /// Goes on at an octet that is no further than the end.
  void move_to(const std::uint8_t* octet) {
    p_ = octet;
    bit_ = 0;
  }

  /// Up to 56 bits from anywhere, or 64 from an octet boundary.
  bool bits(unsigned width, std::uint64_t& value) {
    const unsigned reach = bit_ + width;
    if (reach > 8 || p_ == end_) return wide_bits(width, value);
    value = (*p_ & 0xffU >> bit_) >> (8 - reach);
    p_ += reach / 8;
    bit_ = reach % 8;
    return true;
  }

  bool flag(bool& value) {
    if (p_ == end_) return fail(ErrorCode::truncated);
    value = (*p_ & 0x80 >> bit_) != 0;
    p_ += (bit_ + 1) / 8;
    bit_ = (bit_ + 1) % 8;
    return true;
  }

  /// The octets that hold `size_bits` from the next octet boundary.
  bool aligned_bits(std::size_t size_bits, Bytes& octets) {
    if (size_bits != 0) align();
    if (size_bits > bits_left()) return fail(ErrorCode::truncated);
    octets = Bytes(p_, (size_bits + 7) / 8);
    p_ += size_bits / 8;
    bit_ += size_bits % 8;
    return true;
  }

  /// A number from 0 to `span` (§11.5.7).
  bool constrained(std::uint64_t span, std::uint64_t& value) {
    if (span >= 0xff) return aligned_number(span, value);
    const unsigned width = bits_for(span);
    return bits(width, value) && (value <= span || fail_for_range(width));
  }
  /// A length with no bound (§11.9.3.6 to 8). `more` says that it is a fragment's.
  bool length(std::size_t& units, bool& more);
  /// Units of one or eight bits after such lengths. Fragments are joined in the arena.
  bool unbounded(unsigned unit_bits, Contents& contents, std::size_t& units);
  bool open_type(Contents& contents) {
    align();
    if (p_ == end_ || *p_ >= 0x80 || *p_ >= end_ - p_) {
      std::size_t octets = 0;
      return unbounded(8, contents, octets);
    }
    contents = {.bytes = Bytes(p_ + 1, *p_), .source = p_ + 1};
    p_ = contents.bytes.end();
    return true;
  }
  /// From the octet that was read last.
  bool criticality(std::uint8_t octet, Criticality& value) const {
    value = static_cast<Criticality>(octet >> 6);
    return value <= Criticality::notify ||
           decoder.fail(ErrorCode::out_of_range, "there is no such criticality", p_ - 1);
  }
  /// The index of an extension (§11.6).
  bool normally_small(std::uint64_t& value);
  /// An integer with no bounds, in two's complement (§11.8).
  bool unconstrained(bool is_signed, std::uint64_t& value);

  /// Reports a valid encoding that is not the one that we would send.
  bool note_long(const std::uint8_t* at) const {
    return decoder.note({.code = FindingCode::longer_than_needed}, at);
  }

  Decoder& decoder;

 private:
  bool wide_bits(unsigned width, std::uint64_t& value);
  bool aligned_number(std::uint64_t span, std::uint64_t& value);
  /// About the `width` bits that were read last.
  [[gnu::cold]] bool fail_for_range(unsigned width) const;
  bool join_fragments(unsigned unit_bits, Contents& contents, std::size_t& units);

  const std::uint8_t* p_;
  const std::uint8_t* end_;
  unsigned bit_ = 0;
};

}  // namespace n1n2::detail::aper
