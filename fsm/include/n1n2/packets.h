// The packets of the user plane: IP and UDP, Router Advertisements, and GTP-U.
//
// What is read borrows the input and the arena. What is written is in the arena.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   const auto tunnelled = packets::read_gtpu(datagram);
//   if (tunnelled && packets::is_advertisement(tunnelled->payload))
//     if (const auto advertisement = packets::read_advertisement(tunnelled->payload, arena))
//       for (const auto& each : advertisement->prefixes) use(each.prefix);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core.h>
#include <n1n2/packets/records.h>

namespace n1n2::packets {

inline constexpr std::uint8_t tcp = 6;
inline constexpr std::uint8_t udp = 17;
inline constexpr std::uint8_t icmpv6 = 58;
inline constexpr std::uint8_t sctp = 132;
inline constexpr std::uint16_t gtpu_port = 2152;
inline constexpr std::uint32_t forever = 0xffffffff;

/// In one packet.
inline constexpr std::size_t max_extension_headers = 8;
/// In one advertisement. So many of the shortest fill the least MTU of IPv6.
inline constexpr std::size_t max_options = 153;

// Prefixes

/// "2001:db8:2::/64" or "10.0.0.0/8". An address alone is a prefix of its full length.
Result<Prefix> parse_prefix(std::string_view text);
std::string to_string(const Prefix& prefix);
/// Whether it has one family, and a length that fits it.
bool is_valid(const Prefix& prefix);
/// Never for an address of the other family.
bool contains(const Prefix& prefix, const TransportAddress& address);
/// The first 64 bits of an address, as a prefix and as octets.
Prefix prefix_of(const Ipv6Address& address);
Octets<8> network_of(const Ipv6Address& address);
Ipv6Address join(const Octets<8>& network, const Octets<8>& interface_id);

// IP

struct Packet {
  Flow flow{};
  std::uint8_t hop_limit{};
  /// It is one of several fragments. Only the first has ports.
  bool is_fragment = false;
  /// From the transport's header to the end that the IP header states.
  Bytes transport{};
  /// Of IPv6 (RFC 6437). 0 stands for none.
  std::uint32_t flow_label{};
};

/// IPv4 or IPv6. No checksum is verified, as in a router.
Result<Packet> read_packet(Bytes wire);
/// Fails unless it is a whole UDP datagram with a good checksum.
Result<Bytes> read_udp_payload(const Packet& packet);
/// An IP packet with a UDP datagram. The flow's `protocol` is ignored.
Result<Bytes> write_udp(const Flow& flow, ByteSpan payload, Arena& arena);
/// A copy of an IPv6 packet with this label, of 20 bits. No checksum covers it.
Result<Bytes> with_flow_label(Bytes wire, std::uint32_t label, Arena& arena);
/// RFC 1071. Only the last part may have an odd size.
std::uint16_t internet_checksum(std::initializer_list<ByteSpan> parts);

// Router Advertisements, each as a whole IPv6 packet

/// Whether it has the ICMPv6 type of one. It may still be invalid.
bool is_advertisement(Bytes wire);
/// Fails for one that RFC 4861 §6.1.2 has a host discard. An option of a known type that cannot be
/// used is among `other_options`.
Result<Advertisement> read_advertisement(Bytes wire, Arena& arena);
Result<Bytes> write_advertisement(const Advertisement& advertisement, Arena& arena);
/// A Router Solicitation to all routers, from the link-local address of this interface.
Result<Bytes> write_solicitation(const Octets<8>& interface_id, Arena& arena);

// GTP-U (TS 29.281 §5)

/// Other extension headers are skipped, unless their type says that they must be understood.
Result<Gtpu> read_gtpu(Bytes wire);
Result<Bytes> write_gtpu(const Gtpu& message, Arena& arena);

}  // namespace n1n2::packets
