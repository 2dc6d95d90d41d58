// A BIT STRING whose length varies or may grow.
//
// Up to 64 bits are held by value, as a number whose lowest bit is the string's last. A longer
// string borrows its octets, like Bytes.
//
//   Bits gnb_id = Bits::of(0x1234, 22);
#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>

#include <n1n2/core/views.h>

namespace n1n2 {

class Bits {
 public:
  static constexpr std::size_t max_number_bits = 64;

  constexpr Bits() = default;

  /// A `number` that does not fit in `size_bits` is refused when it is encoded.
  static constexpr Bits of(std::uint64_t number, std::size_t size_bits) {
    assert(size_bits <= max_number_bits);
    Bits bits;
    bits.number_ = number;
    bits.size_ = size_bits;
    return bits;
  }

  /// The first `size_bits` of `octets`, from the top bit of the first octet.
  static constexpr Bits leading(Bytes octets, std::size_t size_bits) {
    assert(size_bits <= octets.size() * 8);
    Bits bits;
    bits.size_ = size_bits;
    if (size_bits > max_number_bits) {
      bits.data_ = octets.data();
      return bits;
    }
    const std::size_t count = (size_bits + 7) / 8;
    for (std::size_t i = 0; i < count; ++i) bits.number_ = bits.number_ << 8 | octets[i];
    bits.number_ >>= count * 8 - size_bits;
    return bits;
  }

  constexpr std::size_t size_bits() const { return size_; }
  constexpr std::size_t size_octets() const { return (size_ + 7) / 8; }
  constexpr bool is_number() const { return size_ <= max_number_bits; }
  constexpr std::uint64_t number() const {
    assert(is_number());
    return number_;
  }
  /// The octets of a string that is not a number. Bits past its end are arbitrary.
  constexpr Bytes borrowed() const {
    assert(!is_number());
    return Bytes(data_, size_octets());
  }

  /// An octet of a string of any length. Bits past its end are zero.
  constexpr std::uint8_t octet(std::size_t index) const {
    assert(index < size_octets());
    const std::size_t left = size_ - index * 8;
    if (is_number()) {
      return static_cast<std::uint8_t>(left >= 8 ? number_ >> (left - 8) : number_ << (8 - left));
    }
    return static_cast<std::uint8_t>(left >= 8 ? data_[index] : data_[index] & (0xff00 >> left));
  }
  /// A bit, counted from the first.
  constexpr bool operator[](std::size_t index) const {
    return (octet(index / 8) & (0x80 >> index % 8)) != 0;
  }

  friend constexpr bool operator==(const Bits& left, const Bits& right) {
    if (left.size_ != right.size_) return false;
    for (std::size_t i = 0; i < left.size_octets(); ++i) {
      if (left.octet(i) != right.octet(i)) return false;
    }
    return true;
  }

 private:
  union {
    std::uint64_t number_ = 0;
    const std::uint8_t* data_;
  };
  std::size_t size_ = 0;
};

}  // namespace n1n2
