// An IP address with a port, as a value.
//
//   Result<Address> amf = Address::parse("127.0.0.1", 38412);
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/address.h>

namespace n1n2::net {

struct Address {
  /// One of the two is set. Neither is 0.0.0.0.
  TransportAddress ip{};
  /// To bind to 0 is to let the system choose.
  std::uint16_t port{};

  /// "192.0.2.1", "192.0.2.1:38412", "2001:db8::1", "[2001:db8::1]:38412", or "localhost" for
  /// 127.0.0.1. No other name is looked up.
  static Result<Address> parse(std::string_view text, std::uint16_t default_port = 0);
  static Address loopback(std::uint16_t port = 0) {
    return {.ip = {.ipv4 = Ipv4Address::of(0x7f000001)}, .port = port};
  }

  friend constexpr bool operator==(const Address&, const Address&) = default;
};

std::string to_string(const Address& address);

}  // namespace n1n2::net
