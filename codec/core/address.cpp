#include <algorithm>

#include <arpa/inet.h>

#include <n1n2/core/address.h>

namespace n1n2 {
namespace {

constexpr std::size_t ipv4_bits = 32;
constexpr std::size_t ipv6_bits = 128;

template <class Address>
Result<Address> parse_family(int family, std::string_view text, const char* reason) {
  char terminated[INET6_ADDRSTRLEN] = {};
  Address address;
  if (text.size() < sizeof terminated && text.find('\0') == std::string_view::npos) {
    text.copy(terminated, text.size());
    if (inet_pton(family, terminated, address.octets.data()) == 1) return address;
  }
  return Error(ErrorCode::invalid_argument, reason);
}

std::string print_family(int family, const std::uint8_t* octets) {
  char text[INET6_ADDRSTRLEN];
  return inet_ntop(family, octets, text, sizeof text);
}

}  // namespace

Result<Ipv4Address> Ipv4Address::parse(std::string_view text) {
  return parse_family<Ipv4Address>(AF_INET, text, "expected an IPv4 address such as 192.0.2.1");
}

Result<Ipv6Address> Ipv6Address::parse(std::string_view text) {
  return parse_family<Ipv6Address>(AF_INET6, text, "expected an IPv6 address such as 2001:db8::1");
}

Result<TransportAddress> TransportAddress::parse(std::string_view text) {
  const std::size_t comma = text.find(',');
  const bool both = comma != std::string_view::npos;
  const auto ipv4 = Ipv4Address::parse(text.substr(0, comma));
  const auto ipv6 = Ipv6Address::parse(both ? text.substr(comma + 1) : text);
  if (both ? !ipv4 || !ipv6 : !ipv4 && !ipv6) {
    return Error(ErrorCode::invalid_argument,
                 "expected an IP address, or an IPv4 and an IPv6 address with a comma between");
  }
  TransportAddress address;
  if (ipv4) address.ipv4 = *ipv4;
  if (ipv6) address.ipv6 = *ipv6;
  return address;
}

Result<TransportAddress> TransportAddress::from_bits(Bits bits) {
  const std::size_t size = bits.size_bits();
  if (size != ipv4_bits && size != ipv6_bits && size != ipv4_bits + ipv6_bits) {
    return Error(ErrorCode::out_of_range, "a transport address has 32, 128 or 160 bits");
  }
  TransportAddress address;
  std::size_t next = 0;
  if (size != ipv6_bits) {
    for (std::uint8_t& octet : address.ipv4.emplace().octets) octet = bits.octet(next++);
  }
  if (size != ipv4_bits) {
    for (std::uint8_t& octet : address.ipv6.emplace().octets) octet = bits.octet(next++);
  }
  return address;
}

Bits TransportAddress::to_bits(Arena& arena) const {
  if (!ipv6) return ipv4 ? Bits::of(ipv4->number(), ipv4_bits) : Bits();
  const MutableBytes octets =
      arena.make_list<std::uint8_t>(((ipv4 ? ipv4_bits : 0) + ipv6_bits) / 8);
  if (octets.empty()) return {};
  if (ipv4) std::ranges::copy(ipv4->octets, octets.begin());
  std::ranges::copy_backward(ipv6->octets, octets.end());
  return Bits::leading(octets, octets.size() * 8);
}

std::string to_string(const Ipv4Address& address) {
  return print_family(AF_INET, address.octets.data());
}

std::string to_string(const Ipv6Address& address) {
  return print_family(AF_INET6, address.octets.data());
}

std::string to_string(const TransportAddress& address) {
  std::string text = address.ipv4 ? to_string(*address.ipv4) : "";
  if (address.ipv6) text.append(text.empty() ? "" : ",").append(to_string(*address.ipv6));
  return text;
}

}  // namespace n1n2
