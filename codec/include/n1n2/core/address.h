// IP addresses as values, in network order. They are data: nothing here opens a socket.
//
//   Ipv4Address upf = *Ipv4Address::parse("192.0.2.1");
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/arena.h>
#include <n1n2/core/bits.h>
#include <n1n2/core/opt.h>
#include <n1n2/core/result.h>

namespace n1n2 {

struct Ipv4Address {
  Octets<4> octets{};

  static Result<Ipv4Address> parse(std::string_view text);
  static constexpr Ipv4Address of(std::uint32_t number) {
    return {{static_cast<std::uint8_t>(number >> 24), static_cast<std::uint8_t>(number >> 16),
             static_cast<std::uint8_t>(number >> 8), static_cast<std::uint8_t>(number)}};
  }
  constexpr std::uint32_t number() const {
    return std::uint32_t{octets[0]} << 24 | octets[1] << 16 | octets[2] << 8 | octets[3];
  }
  friend constexpr bool operator==(const Ipv4Address&, const Ipv4Address&) = default;
};

struct Ipv6Address {
  Octets<16> octets{};

  static Result<Ipv6Address> parse(std::string_view text);
  friend constexpr bool operator==(const Ipv6Address&, const Ipv6Address&) = default;
};

/// A node's address in either family or both, as a tunnel endpoint has it.
struct TransportAddress {
  Opt<Ipv4Address> ipv4{};
  Opt<Ipv6Address> ipv6{};

  /// One address, or an IPv4 and an IPv6 address with a comma between them.
  static Result<TransportAddress> parse(std::string_view text);
  /// From the 32, 128 or 160 bits of a Transport Layer Address (TS 38.413 §9.3.2.4).
  static Result<TransportAddress> from_bits(Bits bits);
  /// IPv4 comes first. Empty, and so not encodable, if there is no address or no room.
  Bits to_bits(Arena& arena) const;

  friend constexpr bool operator==(const TransportAddress&, const TransportAddress&) = default;
};

std::string to_string(const Ipv4Address& address);
std::string to_string(const Ipv6Address& address);
std::string to_string(const TransportAddress& address);

}  // namespace n1n2
