// IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768).
#include "wire.h"

namespace n1n2::packets {

using namespace detail;

namespace {

constexpr std::size_t ipv4_header_octets = 20;
constexpr std::size_t udp_header_octets = 8;
constexpr std::size_t udp_checksum_offset = 6;
constexpr std::size_t max_packet_octets = 65535;
constexpr std::uint8_t default_hop_limit = 64;
/// In the first 32 bits of IPv6.
constexpr std::uint32_t flow_label_mask = 0xfffff;

// RFC 8200 §4.
constexpr std::uint8_t hop_by_hop = 0;
constexpr std::uint8_t routing = 43;
constexpr std::uint8_t fragment = 44;
constexpr std::uint8_t destination_options = 60;

Error too_short() {
  return Error(ErrorCode::truncated, "the packet ends before its stated length");
}

void read_ports(Packet& packet) {
  const std::uint8_t protocol = packet.flow.protocol;
  if ((protocol != udp && protocol != tcp && protocol != sctp) || packet.transport.size() < 4)
    return;
  packet.flow.source_port = number_at<std::uint16_t>(packet.transport, 0);
  packet.flow.destination_port = number_at<std::uint16_t>(packet.transport, 2);
}

Result<Packet> read_ipv4(Bytes wire) {
  constexpr std::uint16_t more_fragments = 0x2000;
  constexpr std::uint16_t offset_mask = 0x1fff;
  if (wire.size() < ipv4_header_octets) return too_short();
  const std::size_t header = std::size_t{wire[0] & 0x0fU} * 4;
  const std::size_t length = number_at<std::uint16_t>(wire, 2);
  if (header < ipv4_header_octets || length < header)
    return Error(ErrorCode::malformed, "the IPv4 header's lengths contradict each other");
  if (length > wire.size()) return too_short();
  const auto piece = number_at<std::uint16_t>(wire, 6);
  Packet packet = {.flow = {.source = {.ipv4 = address_at<Ipv4Address>(wire, 12)},
                            .destination = {.ipv4 = address_at<Ipv4Address>(wire, 16)},
                            .protocol = wire[9]},
                   .hop_limit = wire[8],
                   .is_fragment = (piece & (more_fragments | offset_mask)) != 0,
                   .transport = wire.first(length).from(header)};
  if ((piece & offset_mask) == 0) read_ports(packet);
  return packet;
}

Result<Packet> read_ipv6(Bytes wire) {
  constexpr std::size_t unit = 8;
  if (wire.size() < ipv6_header_octets) return too_short();
  const std::size_t length = ipv6_header_octets + number_at<std::uint16_t>(wire, 4);
  if (length > wire.size()) return too_short();
  Packet packet = {.flow = {.source = {.ipv6 = address_at<Ipv6Address>(wire, 8)},
                            .destination = {.ipv6 = address_at<Ipv6Address>(wire, 24)},
                            .protocol = wire[6]},
                   .hop_limit = wire[7],
                   .transport = wire.first(length).from(ipv6_header_octets),
                   .flow_label = number_at<std::uint32_t>(wire, 0) & flow_label_mask};
  for (std::size_t skipped = 0; skipped <= max_extension_headers; ++skipped) {
    const std::uint8_t type = packet.flow.protocol;
    if (type != hop_by_hop && type != routing && type != fragment && type != destination_options) {
      read_ports(packet);
      return packet;
    }
    const Bytes header = packet.transport;
    if (header.size() < unit) return too_short();
    const std::size_t size = type == fragment ? unit : (header[1] + 1U) * unit;
    if (size > header.size()) return too_short();
    packet.flow.protocol = header[0];
    packet.transport = header.from(size);
    if (type != fragment) continue;
    packet.is_fragment = true;
    if (number_at<std::uint16_t>(header, 2) >> 3 != 0) return packet;
  }
  return Error(ErrorCode::limit_exceeded, "the packet has too many extension headers");
}

bool is_of_one_family(const Flow& flow) {
  return is_valid({flow.source}) && contains({flow.source}, flow.destination);
}

void put_addresses(Writer& out, const Flow& flow) {
  for (const TransportAddress* end : {&flow.source, &flow.destination})
    out.put(end->ipv4 ? ByteSpan(end->ipv4->octets) : ByteSpan(end->ipv6->octets));
}

}  // namespace

std::uint16_t internet_checksum(std::initializer_list<ByteSpan> parts) {
  std::uint64_t sum = 0;
  for (const ByteSpan part : parts) {
    for (std::size_t i = 0; i < part.size(); ++i) sum += i % 2 == 0 ? part[i] << 8 : part[i];
  }
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<std::uint16_t>(~sum);
}

// The two families' pseudo-headers differ only in their zeros, which add nothing.
std::uint16_t detail::transport_checksum(const Flow& flow, ByteSpan transport) {
  Writer pseudo_header;
  put_addresses(pseudo_header, flow);
  pseudo_header.put16(flow.protocol).put32(transport.size());
  return internet_checksum({pseudo_header.octets(), transport});
}

Result<Bytes> detail::write_packet(const Flow& flow, std::uint8_t hop_limit, ByteSpan transport,
                                   Arena& arena) {
  constexpr unsigned dont_fragment = 0x4000;
  constexpr std::size_t ipv4_checksum_offset = 10;
  const std::size_t length = transport.size() + (flow.source.ipv4 ? ipv4_header_octets : 0);
  if (length > max_packet_octets)
    return Error(ErrorCode::limit_exceeded, "an IP packet's length has 16 bits");
  Writer out;
  if (flow.source.ipv4) {
    out.put16(0x4500)
        .put16(length)
        .put32(dont_fragment)
        .put8(hop_limit)
        .put8(flow.protocol)
        .put16(0);
    put_addresses(out, flow);
    out.set16(ipv4_checksum_offset, internet_checksum({out.octets()}));
  } else {
    out.put32(0x60000000).put16(length).put8(flow.protocol).put8(hop_limit);
    put_addresses(out, flow);
  }
  return out.put(transport).keep(arena);
}

Result<Packet> read_packet(Bytes wire) {
  if (wire.empty()) return too_short();
  if (wire[0] >> 4 == 4) return read_ipv4(wire);
  if (wire[0] >> 4 == 6) return read_ipv6(wire);
  return Error(ErrorCode::malformed, "the packet is neither IPv4 nor IPv6");
}

Result<Bytes> with_flow_label(Bytes wire, std::uint32_t label, Arena& arena) {
  if (label > flow_label_mask) return Error(ErrorCode::out_of_range, "a flow label has 20 bits");
  if (wire.size() < ipv6_header_octets || wire[0] >> 4 != 6)
    return Error(ErrorCode::invalid_argument, "only an IPv6 packet has a flow label");
  const std::uint32_t first = (number_at<std::uint32_t>(wire, 0) & ~flow_label_mask) | label;
  return Writer().put32(first).put(wire.from(sizeof first)).keep(arena);
}

Result<Bytes> read_udp_payload(const Packet& packet) {
  const Bytes datagram = packet.transport;
  if (packet.flow.protocol != udp || packet.is_fragment || !is_of_one_family(packet.flow))
    return Error(ErrorCode::unsupported, "the packet is not a whole UDP datagram");
  if (datagram.size() < udp_header_octets ||
      number_at<std::uint16_t>(datagram, 4) != datagram.size())
    return Error(ErrorCode::malformed, "UDP and IP state different lengths");
  // Only IPv4 may go without a checksum (RFC 8200 §8.1).
  const bool has_checksum = number_at<std::uint16_t>(datagram, udp_checksum_offset) != 0;
  if (has_checksum ? transport_checksum(packet.flow, datagram) != 0 : !packet.flow.source.ipv4)
    return Error(ErrorCode::malformed, "the UDP checksum is wrong");
  return datagram.from(udp_header_octets);
}

Result<Bytes> write_udp(const Flow& flow, ByteSpan payload, Arena& arena) {
  if (!is_of_one_family(flow))
    return Error(ErrorCode::invalid_argument, "both addresses must be of one family");
  Flow in_udp = flow;
  in_udp.protocol = udp;
  Writer out;
  out.put16(flow.source_port).put16(flow.destination_port);
  out.put16(udp_header_octets + payload.size()).put16(0).put(payload);
  const std::uint16_t checksum = transport_checksum(in_udp, out.octets());
  out.set16(udp_checksum_offset, checksum != 0 ? checksum : 0xffff);
  return write_packet(in_udp, default_hop_limit, out.octets(), arena);
}

}  // namespace n1n2::packets
