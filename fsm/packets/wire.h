// Fields in network order, and the IP header that the writers share.
#pragma once

#include <algorithm>
#include <vector>

#include <n1n2/packets.h>

namespace n1n2::packets::detail {

inline constexpr std::size_t ipv6_header_octets = 40;

/// The caller has checked that the octets are there.
template <class Number>
Number number_at(ByteSpan wire, std::size_t offset) {
  std::uint32_t number = 0;
  for (const std::uint8_t octet : wire.subspan(offset, sizeof(Number)))
    number = number << 8 | octet;
  return static_cast<Number>(number);
}

template <class Address>
Address address_at(ByteSpan wire, std::size_t offset) {
  Address address;
  std::ranges::copy(wire.subspan(offset, address.octets.size()), address.octets.begin());
  return address;
}

class Writer {
 public:
  Writer& put8(std::size_t value) {
    octets_.push_back(static_cast<std::uint8_t>(value));
    return *this;
  }
  Writer& put16(std::size_t value) { return put8(value >> 8).put8(value); }
  Writer& put32(std::size_t value) { return put16(value >> 16).put16(value); }
  Writer& put(ByteSpan octets) {
    for (const std::uint8_t octet : octets) put8(octet);
    return *this;
  }
  void set16(std::size_t offset, std::uint16_t value) {
    octets_[offset] = static_cast<std::uint8_t>(value >> 8);
    octets_[offset + 1] = static_cast<std::uint8_t>(value);
  }

  ByteSpan octets() const { return octets_; }
  Result<Bytes> keep(Arena& arena) const {
    const Bytes kept = arena.copy(octets_);
    if (kept.overflowed()) return Error(ErrorCode::arena_exhausted);
    return kept;
  }

 private:
  std::vector<std::uint8_t> octets_;
};

/// Of the transport's octets and their pseudo-header. It is 0 if they hold a good one.
std::uint16_t transport_checksum(const Flow& flow, ByteSpan transport);
Result<Bytes> write_packet(const Flow& flow, std::uint8_t hop_limit, ByteSpan transport,
                           Arena& arena);

}  // namespace n1n2::packets::detail
