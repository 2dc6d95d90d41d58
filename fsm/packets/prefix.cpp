// Prefixes of either family.
#include <algorithm>
#include <charconv>

#include <n1n2/packets.h>
#include <n1n2/reflect/type.h>

namespace n1n2::packets {
namespace {

constexpr std::uint8_t network_bits = 64;

/// Empty unless it has just one family.
ByteSpan octets_of(const TransportAddress& address) {
  if (address.ipv4.has_value() == address.ipv6.has_value()) return {};
  return address.ipv4 ? ByteSpan(address.ipv4->octets) : ByteSpan(address.ipv6->octets);
}

bool print(const void* value, std::string& text) {
  const Prefix& prefix = *static_cast<const Prefix*>(value);
  text = to_string(prefix);
  return is_valid(prefix);
}

Status parse(std::string_view text, void* value, Arena& /*arena*/) {
  const Result<Prefix> prefix = parse_prefix(text);
  if (!prefix) return prefix.error();
  *static_cast<Prefix*>(value) = *prefix;
  return {};
}

}  // namespace

constinit const reflect::Notation detail::prefix_notation = {print, parse};

Result<Prefix> parse_prefix(std::string_view text) {
  const Error wrong(ErrorCode::invalid_argument, "expected a prefix such as 2001:db8:2::/64");
  const std::size_t slash = text.find('/');
  Prefix prefix = {.address = TransportAddress::parse(text.substr(0, slash)).value_or({})};
  prefix.length_bits = static_cast<std::uint8_t>(octets_of(prefix.address).size() * 8);
  if (slash != std::string_view::npos) {
    const std::string_view digits = text.substr(slash + 1);
    const char* first = digits.data();
    const char* end = first + digits.size();
    const auto [stop, error] = std::from_chars(first, end, prefix.length_bits);
    if (error != std::errc() || stop != end) return wrong;
  }
  if (!is_valid(prefix)) return wrong;
  return prefix;
}

std::string to_string(const Prefix& prefix) {
  return to_string(prefix.address) + "/" + std::to_string(prefix.length_bits);
}

bool is_valid(const Prefix& prefix) {
  const ByteSpan octets = octets_of(prefix.address);
  return !octets.empty() && prefix.length_bits <= octets.size() * 8;
}

bool contains(const Prefix& prefix, const TransportAddress& address) {
  const ByteSpan ours = octets_of(prefix.address);
  const ByteSpan theirs = octets_of(address);
  if (!is_valid(prefix) || ours.size() != theirs.size()) return false;
  const std::size_t whole = prefix.length_bits / 8;
  const unsigned rest = prefix.length_bits % 8;
  return std::ranges::equal(ours.first(whole), theirs.first(whole)) &&
         (rest == 0 || (ours[whole] ^ theirs[whole]) >> (8 - rest) == 0);
}

Prefix prefix_of(const Ipv6Address& address) {
  return {{.ipv6 = join(network_of(address), {})}, network_bits};
}

Octets<8> network_of(const Ipv6Address& address) {
  Octets<8> network{};
  std::copy_n(address.octets.begin(), network.size(), network.begin());
  return network;
}

Ipv6Address join(const Octets<8>& network, const Octets<8>& interface_id) {
  Ipv6Address address;
  std::ranges::copy(interface_id, std::ranges::copy(network, address.octets.begin()).out);
  return address;
}

}  // namespace n1n2::packets
