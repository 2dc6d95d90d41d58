#include <algorithm>
#include <charconv>

#include <n1n2/net/address.h>

namespace n1n2::net {

Result<Address> Address::parse(std::string_view text, std::uint16_t default_port) {
  Address address = {.port = default_port};
  const std::size_t colon = text.rfind(':');
  if (std::ranges::count(text, ':') == 1 || (text.starts_with('[') && !text.ends_with(']'))) {
    const char* end = text.data() + text.size();
    const auto parsed = std::from_chars(text.data() + (colon + 1), end, address.port);
    if (parsed.ec != std::errc() || parsed.ptr != end)
      return Error(ErrorCode::malformed, "a port is a number up to 65535");
    text = text.substr(0, colon);
  }
  if (text == "localhost") return loopback(address.port);
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  if (const Result<Ipv4Address> ipv4 = Ipv4Address::parse(text)) {
    address.ip.ipv4 = *ipv4;
  } else if (const Result<Ipv6Address> ipv6 = Ipv6Address::parse(text)) {
    address.ip.ipv6 = *ipv6;
  } else {
    return Error(
        ErrorCode::malformed,
        "expected an IP address such as 192.0.2.1, 192.0.2.1:38412 or [2001:db8::1]:38412");
  }
  return address;
}

std::string to_string(const Address& address) {
  const std::string port = std::to_string(address.port);
  if (address.ip.ipv6) return std::string("[").append(to_string(*address.ip.ipv6)) + "]:" + port;
  return to_string(address.ip.ipv4 ? *address.ip.ipv4 : Ipv4Address()) + ":" + port;
}

}  // namespace n1n2::net
