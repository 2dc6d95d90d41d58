// Writes the building blocks of X.691 clause 11. Padding is zero (§11.1).
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/detail/aper_straight.h>

#include "layout.h"

namespace n1n2::detail::aper {

/// Each function that returns false has told the encoder why.
class Writer {
 public:
  Writer(Encoder& state, std::uint8_t* out) : encoder(state), p_(out) {}

  /// Pads to an octet boundary and returns it.
  std::uint8_t* align() {
    p_ += bit_ != 0 ? 1 : 0;
    bit_ = 0;
    return p_;
  }

  /// Up to 56 bits from anywhere, or 64 from an octet boundary. `value` has no more than that.
  bool bits(unsigned width, std::uint64_t value) {
    const unsigned reach = bit_ + width;
    if (encoder.end - p_ < slack_octets) [[unlikely]] {
      return exact_bits(width, value);
    }
    // The bits before ours stay, and the rest of the word becomes zero.
    const std::uint64_t before = bit_ != 0 ? std::uint64_t{*p_} << 56 : 0;
    std::uint8_t* const p = p_;
    p_ += reach / 8;
    bit_ = reach % 8;
    store_bits(p, before | value << (64 - reach) % 64, 64);
    return true;
  }
  bool flag(bool value) { return bits(1, value ? 1 : 0); }

  /// The first `size_bits` of `octets`, from the next octet boundary.
  bool aligned_bits(const std::uint8_t* octets, std::size_t size_bits);
  /// A number from 0 to `span` (§11.5.7).
  bool constrained(std::uint64_t span, std::uint64_t value) {
    return span < 0xff ? bits(bits_for(span), value) : aligned_number(span, value);
  }
  /// A length with no bound (§11.9.3.6 to 8). It covers `units`, which is lowered to the size of
  /// a fragment if there must be one; `more` says so.
  bool length(std::size_t& units, bool& more);
  /// Units of one or eight bits after such lengths.
  bool unbounded(const std::uint8_t* octets, std::size_t units, unsigned unit_bits);
  /// The index of an extension (§11.6).
  bool normally_small(std::uint64_t value);
  /// An integer with no bounds, in two's complement (§11.8).
  bool unconstrained(std::uint64_t value, bool negative);

  /// An open type. `write` takes the start of its contents and returns their end, or null.
  template <class Write>
  bool open_type(Write write) {
    align();
    if (!has_room(1)) return false;
    std::uint8_t* contents = p_ + 1;
    p_ = write(contents);
    if (p_ != nullptr) p_ = close_open_type(encoder, contents, p_);
    return p_ != nullptr;
  }

  Encoder& encoder;

 private:
  /// As `bits`, which may also overwrite the rest of a word.
  bool exact_bits(unsigned width, std::uint64_t value);
  bool aligned_number(std::uint64_t span, std::uint64_t value);
  bool has_room(std::size_t octets) const {
    return octets <= static_cast<std::size_t>(encoder.end - p_) ||
           encoder.fail(ErrorCode::buffer_too_small);
  }

  std::uint8_t* p_;
  unsigned bit_ = 0;
};

}  // namespace n1n2::detail::aper
