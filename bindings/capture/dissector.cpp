#include "dissector.h"

#include <algorithm>
#include <string>

#include "wire.h"

namespace n1n2::capture {
namespace {

namespace ethertype {
constexpr std::uint16_t ipv4 = 0x0800, ipv6 = 0x86dd, vlan = 0x8100, service_vlan = 0x88a8,
                        old_service_vlan = 0x9100;
}

constexpr std::size_t ipv6_header_bytes = 40;
constexpr std::size_t vxlan_header_bytes = 8;
constexpr std::uint16_t vxlan_port = 4789, linux_vxlan_port = 8472;
/// After this an identification may be used again (RFC 8200 §4.5).
constexpr std::chrono::seconds ip_reassembly_timeout{60};

TransportAddress ipv4_at(ByteSpan bytes, std::size_t offset) {
  return {.ipv4 = Ipv4Address::of(load32(bytes, offset))};
}

TransportAddress ipv6_at(ByteSpan bytes, std::size_t offset) {
  Ipv6Address address;
  std::ranges::copy(bytes.subspan(offset, address.octets.size()), address.octets.begin());
  return {.ipv6 = address};
}

void read_exported_address(std::uint16_t tag, ByteSpan value, Pdu& pdu) {
  using namespace exported_tag;
  if (value.size() == 4) {
    if (tag == ipv4_source) pdu.source.address = ipv4_at(value, 0);
    if (tag == ipv4_destination) pdu.destination.address = ipv4_at(value, 0);
    if (tag == source_port) pdu.source.port = load16(value, 2);
    if (tag == destination_port) pdu.destination.port = load16(value, 2);
  } else if (value.size() == 16) {
    if (tag == ipv6_source) pdu.source.address = ipv6_at(value, 0);
    if (tag == ipv6_destination) pdu.destination.address = ipv6_at(value, 0);
  }
}

// Passes the IPv6 extension headers that hold nothing for us (RFC 8200 §4; RFC 4302 §2.2).
void skip_extensions(std::uint8_t& next_header, ByteSpan& bytes) {
  using namespace ip_protocol;
  while (bytes.size() >= 2 &&
         (next_header == hop_by_hop || next_header == routing ||
          next_header == destination_options || next_header == authentication)) {
    const std::size_t size =
        next_header == authentication ? (bytes[1] + 2) * 4 : (bytes[1] + 1) * 8;
    next_header = bytes[0];
    bytes = slice(bytes, size);
  }
}

// GTPv2-C and PFCP both give a length that leaves out their first four octets.
std::size_t stated_bytes(ByteSpan message) {
  return message.size() < 4 ? SIZE_MAX : 4 + load16(message, 2);
}

// A flag says that another message follows in the datagram: P in GTPv2-C (TS 29.274 §5.5.1), FO in
// PFCP (TS 29.244 §7.2.2.4.1). Without it, surplus bytes are left for the codec to report.
bool is_followed(const Protocol& protocol, ByteSpan message) {
  const unsigned flag = protocol.name == "gtpv2" ? 0x10 : protocol.name == "pfcp" ? 0x04 : 0;
  return !message.empty() && (message[0] & flag) != 0;
}

}  // namespace

void Dissector::read(const Frame& frame) {
  origin_ = {.frame = frame.number, .time = frame.time};
  ip_layers_ = 0;
  switch (frame.link) {
    case link_type::ethernet: return read_ethertype(frame.bytes, 12, 14);
    case link_type::linux_cooked: return read_ethertype(frame.bytes, 14, 16);
    case link_type::linux_cooked_v2: return read_ethertype(frame.bytes, 0, 20);
    // The family's number and byte order vary by system; the IP header says as much.
    case link_type::bsd_loopback:
    case link_type::openbsd_loopback: return read_ip(slice(frame.bytes, 4));
    case link_type::raw_ip:
    case link_type::raw_ip_linux:
    case link_type::raw_ip_bsd:
    case link_type::ipv4:
    case link_type::ipv6: return read_ip(frame.bytes);
    case link_type::sctp: return sctp_.read(origin_, frame.bytes);
    case link_type::exported_pdu: return read_exported(frame);
    default: break;
  }
  const bool is_user = frame.link >= link_type::first_user && frame.link <= link_type::last_user;
  const Protocol* protocol = is_user ? user_link_protocol_ : nullptr;
  if (protocol == nullptr && frame.link == link_type::user_s1ap) protocol = protocol_named("s1ap");
  if (protocol == nullptr && frame.link == link_type::user_ngap) protocol = protocol_named("ngap");
  if (protocol != nullptr) return read_bare(frame, *protocol, frame.bytes);
  if (unknown_links_.insert(frame.link).second) {
    harvest_.warn(origin_, "frames of link type " + std::to_string(frame.link) + " are skipped" +
                               (is_user ? " unless their protocol is named" : ""));
  }
}

void Dissector::finish() {
  fragments_.abandon_all();
  sctp_.finish();
}

void Dissector::read_bare(const Frame& frame, const Protocol& protocol, ByteSpan bytes) {
  if (frame.cut) return harvest_.warn_of_cut(origin_, protocol);
  harvest_.add(origin_, protocol, bytes);
}

void Dissector::read_exported(const Frame& frame) {
  std::string_view dissector;
  for (ByteSpan rest = frame.bytes; rest.size() >= 4;) {
    const std::uint16_t tag = load16(rest, 0);
    const ByteSpan value = slice(rest, 4, load16(rest, 2));
    rest = rest.subspan(4 + value.size());
    if (tag == exported_tag::dissector) {
      dissector = {reinterpret_cast<const char*>(value.data()), value.size()};
      dissector = dissector.substr(0, dissector.find('\0'));
    } else if (tag != exported_tag::end) {
      read_exported_address(tag, value, origin_);
    } else {
      if (dissector == "ip" || dissector == "ipv6") read_ip(rest);
      if (const Protocol* known = protocol_of_dissector(dissector)) read_bare(frame, *known, rest);
      return;
    }
  }
  harvest_.warn(origin_, "the frame ends inside the tags of an exported PDU");
}

void Dissector::read_ethertype(ByteSpan bytes, std::size_t type_offset,
                               std::size_t payload_offset) {
  while (payload_offset <= bytes.size()) {
    const std::uint16_t type = load16(bytes, type_offset);
    if (type == ethertype::ipv4 || type == ethertype::ipv6) {
      return read_ip(bytes.subspan(payload_offset));
    }
    if (type != ethertype::vlan && type != ethertype::service_vlan &&
        type != ethertype::old_service_vlan) {
      return;
    }
    type_offset = payload_offset + 2;
    payload_offset += 4;
  }
}

void Dissector::read_ip(ByteSpan packet) {
  if (packet.empty() || ++ip_layers_ > max_ip_layers) return;
  if (packet[0] >> 4 == 4 && packet.size() >= ipv4_header_bytes) read_ipv4(packet);
  if (packet[0] >> 4 == 6 && packet.size() >= ipv6_header_bytes) read_ipv6(packet);
}

void Dissector::read_ipv4(ByteSpan packet) {
  const std::size_t header_bytes = std::size_t{packet[0] & 0x0fU} * 4;
  // Segmentation offload leaves the length zero.
  const std::size_t size = load16(packet, 2) != 0 ? load16(packet, 2) : packet.size();
  if (header_bytes < ipv4_header_bytes || size < header_bytes) return;
  origin_.source = {ipv4_at(packet, 12)};
  origin_.destination = {ipv4_at(packet, 16)};
  const std::uint8_t transport = packet[9];
  const IpFragment fragment = {.identification = load16(packet, 4),
                               .offset_bytes = std::size_t{load16(packet, 6) & 0x1fffU} * 8,
                               .more = (packet[6] & 0x20) != 0,
                               .cut = size > packet.size()};
  const ByteSpan payload = slice(packet, header_bytes, size - header_bytes);
  read_transport(transport, reassemble(transport, fragment, payload));
}

void Dissector::read_ipv6(ByteSpan packet) {
  origin_.source = {ipv6_at(packet, 8)};
  origin_.destination = {ipv6_at(packet, 24)};
  const std::size_t size = load16(packet, 4);
  ByteSpan payload = slice(packet, ipv6_header_bytes, size != 0 ? size : SIZE_MAX);
  const bool cut = payload.size() < size;
  std::uint8_t next_header = packet[6];
  skip_extensions(next_header, payload);
  if (next_header == ip_protocol::fragment && payload.size() >= 8) {
    const IpFragment fragment = {.identification = load32(payload, 4),
                                 .offset_bytes = load16(payload, 2) & 0xfff8U,
                                 .more = (payload[3] & 1) != 0,
                                 .cut = cut};
    next_header = payload[0];
    payload = reassemble(next_header, fragment, payload.subspan(8));
    skip_extensions(next_header, payload);
  }
  read_transport(next_header, payload);
}

ByteSpan Dissector::reassemble(std::uint8_t transport, const IpFragment& fragment, ByteSpan bytes) {
  const bool first = fragment.offset_bytes == 0;
  if (first && !fragment.more) return bytes;
  // The layer above sees from its own lengths that the start of a packet is not all of it.
  if (fragment.cut) return first ? bytes : ByteSpan();

  fragments_.abandon_before(origin_.time - ip_reassembly_timeout);
  auto whole = fragments_.add(
      FlowKey{{fragment.identification, transport}}.between(origin_.source.address,
                                                            origin_.destination.address),
      {.begin = fragment.offset_bytes,
       .end = fragment.offset_bytes + bytes.size(),
       .first = first,
       .last = !fragment.more,
       .wanted = first && (transport == ip_protocol::sctp ||
                           (transport == ip_protocol::udp && udp_protocol(bytes) != nullptr)),
       .bytes = bytes,
       .frame = origin_.frame,
       .time = origin_.time});
  return whole ? harvest_.keep(std::move(*whole)) : ByteSpan();
}

// ICMP is not among these: a packet quoted in an error is not a message.
void Dissector::read_transport(std::uint8_t transport, ByteSpan bytes) {
  switch (transport) {
    case ip_protocol::sctp: return sctp_.read(origin_, bytes);
    case ip_protocol::udp: return read_udp(bytes);
    case ip_protocol::ipv4:
    case ip_protocol::ipv6: return read_ip(bytes);
    default: return;
  }
}

const Protocol* Dissector::udp_protocol(ByteSpan datagram) {
  if (datagram.size() < udp_header_bytes) return nullptr;
  origin_.source.port = load16(datagram, 0);
  origin_.destination.port = load16(datagram, 2);
  const Protocol* protocol = harvest_.ruled_protocol(origin_);
  if (protocol == nullptr) protocol = Harvest::registered_protocol(ip_protocol::udp, origin_);
  // GTPv1-C shares its port with version 2.
  const bool other_gtp = protocol != nullptr && protocol->name == "gtpv2" &&
                         datagram.size() > udp_header_bytes && datagram[udp_header_bytes] >> 5 != 2;
  return other_gtp ? nullptr : protocol;
}

void Dissector::read_udp(ByteSpan datagram) {
  if (datagram.size() < udp_header_bytes) return;
  const std::size_t size = load16(datagram, 4) != 0 ? load16(datagram, 4) : datagram.size();
  ByteSpan payload = slice(slice(datagram, 0, size), udp_header_bytes);
  const Protocol* protocol = udp_protocol(datagram);
  if (protocol == nullptr) {
    // Container networks carry signalling between their hosts in VXLAN (RFC 7348 §5).
    if (origin_.destination.port == vxlan_port || origin_.destination.port == linux_vxlan_port) {
      read_ethertype(slice(payload, vxlan_header_bytes), 12, 14);
    }
    return;
  }
  while (is_followed(*protocol, payload) && stated_bytes(payload) <= payload.size()) {
    harvest_.add(origin_, *protocol, payload.first(stated_bytes(payload)));
    payload = payload.subspan(stated_bytes(payload));
  }
  // A message that is whole by its own length is taken, whatever the outer lengths say.
  const bool whole =
      protocol->transport == ip_protocol::udp && stated_bytes(payload) <= payload.size();
  if (size > datagram.size() && !whole) return harvest_.warn_of_cut(origin_, *protocol);
  if (!payload.empty()) harvest_.add(origin_, *protocol, payload);
}

}  // namespace n1n2::capture
