#include <array>
#include <vector>

#include <n1n2/capture/writer.h>

#include "protocols.h"
#include "wire.h"

namespace n1n2::capture {
namespace {

/// The largest frame that Wireshark and libpcap accept.
constexpr std::size_t snap_length_bytes = 262144;
constexpr std::size_t mtu_bytes = 1500;
constexpr std::size_t max_chunk_payload_bytes =
    mtu_bytes - ipv4_header_bytes - sctp_header_bytes - data_chunk::header_bytes;
constexpr std::size_t max_udp_payload_bytes = 65535 - ipv4_header_bytes - udp_header_bytes;
constexpr std::uint32_t node_network = 0x0a000000;

/// Fields in network order.
class Packet {
 public:
  Packet& put8(std::uint64_t value) {
    bytes_.push_back(static_cast<std::uint8_t>(value));
    return *this;
  }
  Packet& put16(std::uint64_t value) { return put8(value >> 8).put8(value); }
  Packet& put32(std::uint64_t value) { return put16(value >> 16).put16(value); }
  Packet& put(ByteSpan bytes) {
    for (const std::uint8_t octet : bytes) put8(octet);
    return *this;
  }
  Packet& pad() {
    bytes_.resize(padded(bytes_.size()));
    return *this;
  }
  void set16(std::size_t offset, std::uint16_t value) {
    bytes_[offset] = static_cast<std::uint8_t>(value >> 8);
    bytes_[offset + 1] = static_cast<std::uint8_t>(value);
  }
  void set32_little_endian(std::size_t offset, std::uint32_t value) {
    for (int octet = 0; octet < 4; ++octet) {
      bytes_[offset + octet] = static_cast<std::uint8_t>(value >> 8 * octet);
    }
  }
  ByteSpan bytes() const { return bytes_; }

 private:
  std::vector<std::uint8_t> bytes_;
};

// RFC 1071. Only the last part may have an odd size.
std::uint16_t internet_checksum(std::initializer_list<ByteSpan> parts) {
  std::uint64_t sum = 0;
  for (const ByteSpan part : parts) {
    for (std::size_t index = 0; index < part.size(); ++index) {
      sum += index % 2 == 0 ? part[index] << 8 : part[index];
    }
  }
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<std::uint16_t>(~sum);
}

// RFC 9260 Appendix A. zlib's CRC has another polynomial.
std::uint32_t crc32c(ByteSpan bytes) {
  static constexpr auto table = [] {
    std::array<std::uint32_t, 256> remainders{};
    for (std::uint32_t octet = 0; octet < remainders.size(); ++octet) {
      std::uint32_t value = octet;
      for (int bit = 0; bit < 8; ++bit) value = value >> 1 ^ ((value & 1) != 0 ? 0x82f63b78 : 0);
      remainders[octet] = value;
    }
    return remainders;
  }();
  std::uint32_t crc = 0xffffffff;
  for (const std::uint8_t octet : bytes) crc = crc >> 8 ^ table[(crc ^ octet) & 0xff];
  return ~crc;
}

// A pcap file's own fields may be in either order; we write the same bytes on every machine.
void write_fields(OutputFile& file, std::initializer_list<std::uint64_t> fields) {
  Packet packet;
  for (const std::uint64_t field : fields) {
    packet.put32(0).set32_little_endian(packet.bytes().size() - 4,
                                        static_cast<std::uint32_t>(field));
  }
  file.write(packet.bytes());
}

Result<OutputFile> create_pcap(const std::string& path, std::uint16_t link,
                               Readers readers = Readers::usual) {
  constexpr std::uint32_t version_2_4 = 4 << 16 | 2;
  auto file = OutputFile::create(path, readers);
  if (file)
    write_fields(*file, {pcap_magic_microseconds, version_2_4, 0, 0, snap_length_bytes, link});
  return file;
}

Status check_time(Time time) {
  if (time >= Time::zero() && time < std::chrono::seconds(std::int64_t{1} << 32)) return {};
  return Error(ErrorCode::out_of_range, "a pcap file holds times from 1970 to 2106");
}

void write_frame(OutputFile& file, Time time, ByteSpan header, ByteSpan payload) {
  const std::uint64_t microseconds = time / std::chrono::microseconds(1);
  const std::size_t size = header.size() + payload.size();
  write_fields(file, {microseconds / 1'000'000, microseconds % 1'000'000, size, size});
  file.write(header);
  file.write(payload);
}

std::string_view dissector_for(const Protocol& protocol, ByteSpan bytes) {
  if (protocol.name != "naseps" || bytes.empty()) return protocol.dissector;
  // Only EMM has a security header type, in the high half of its first octet (TS 24.301 §9.3.1).
  const bool is_protected = (bytes[0] & 0x0f) == 7 && bytes[0] >> 4 != 0;
  return is_protected ? protocol.dissector : plain_naseps_dissector;
}

}  // namespace

Result<PduWriter> PduWriter::create(const std::string& path) {
  auto file = create_pcap(path, link_type::exported_pdu);
  if (!file) return file.error();
  return PduWriter(std::move(*file));
}

Status PduWriter::write(std::string_view protocol, ByteSpan bytes, Time time) {
  const Protocol* known = protocol_named(protocol);
  if (known == nullptr) return unknown_protocol();
  if (Status valid = check_time(time); !valid) return valid;

  const std::string_view dissector = dissector_for(*known, bytes);
  Packet tags;
  tags.put16(exported_tag::dissector).put16(padded(dissector.size()));
  for (const char letter : dissector) tags.put8(letter);
  tags.pad().put16(exported_tag::end).put16(0);
  if (tags.bytes().size() + bytes.size() > snap_length_bytes) {
    return Error(ErrorCode::limit_exceeded, "a frame holds at most 256 KiB");
  }
  write_frame(file_, time, tags.bytes(), bytes);
  return {};
}

Result<NetworkWriter> NetworkWriter::create(const std::string& path, Readers readers) {
  auto file = create_pcap(path, link_type::raw_ip, readers);
  if (!file) return file.error();
  return NetworkWriter(std::move(*file));
}

Ipv4Address NetworkWriter::add_node() { return Ipv4Address::of(node_network + ++nodes_); }

Status NetworkWriter::write(const Envelope& envelope, ByteSpan bytes) {
  const Protocol* protocol = protocol_named(envelope.protocol);
  if (protocol == nullptr) return unknown_protocol();
  if (protocol->transport == 0) {
    return Error(ErrorCode::invalid_argument, "NAS travels between nodes inside NGAP or S1AP");
  }
  if (Status valid = check_time(envelope.time); !valid) return valid;
  if (bytes.empty()) return Error(ErrorCode::invalid_argument, "the message is empty");
  const bool in_sctp = protocol->transport == ip_protocol::sctp;
  if (bytes.size() > (in_sctp ? max_pdu_bytes : max_udp_payload_bytes)) {
    return Error(ErrorCode::limit_exceeded,
                 "a message has at most 1 MiB in SCTP, and 65,507 bytes in UDP");
  }
  if (in_sctp) {
    write_sctp(envelope, protocol->port, protocol->ppid, bytes);
  } else {
    write_udp(envelope, protocol->port, bytes);
  }
  return {};
}

Status NetworkWriter::write_gtpu(const Envelope& envelope, ByteSpan bytes) {
  constexpr std::uint16_t port = 2152;  // TS 29.281 §4.4.2
  if (Status valid = check_time(envelope.time); !valid) return valid;
  if (bytes.empty() || bytes.size() > max_udp_payload_bytes)
    return Error(ErrorCode::out_of_range, "a datagram has 1 to 65,507 bytes");
  write_udp(envelope, port, bytes);
  return {};
}

Status NetworkWriter::write_packet(Time time, ByteSpan packet) {
  if (Status valid = check_time(time); !valid) return valid;
  if (packet.empty() || packet.size() > snap_length_bytes)
    return Error(ErrorCode::out_of_range, "a frame has 1 byte to 256 KiB");
  write_frame(file_, time, {}, packet);
  return {};
}

void NetworkWriter::end_association(Ipv4Address one, Ipv4Address other) {
  for (const auto& [from, to] : {std::pair(one, other), std::pair(other, one)}) {
    directions_.erase(directions_.lower_bound({from.number(), to.number(), 0}),
                      directions_.upper_bound({from.number(), to.number(), UINT16_MAX}));
  }
}

void NetworkWriter::write_sctp(const Envelope& envelope, std::uint16_t port, std::uint32_t ppid,
                               ByteSpan bytes) {
  Direction& direction = directions_[{envelope.from.number(), envelope.to.number(), port}];
  // Readers tell directions apart by ports and tag, since addresses may change.
  if (direction.verification_tag == 0) direction.verification_tag = ++tags_;
  const std::uint16_t in_stream = direction.next_in_stream[envelope.stream]++;

  for (std::size_t offset = 0; offset < bytes.size(); offset += max_chunk_payload_bytes) {
    const ByteSpan part = slice(bytes, offset, max_chunk_payload_bytes);
    const unsigned flags = (offset == 0 ? data_chunk::beginning : 0) |
                           (offset + part.size() == bytes.size() ? data_chunk::ending : 0);
    Packet packet;
    packet.put16(port).put16(port).put32(direction.verification_tag).put32(0);
    packet.put8(data_chunk::type).put8(flags).put16(data_chunk::header_bytes + part.size());
    packet.put32(direction.next_tsn++).put16(envelope.stream).put16(in_stream).put32(ppid);
    packet.put(part).pad();
    packet.set32_little_endian(8, crc32c(packet.bytes()));
    write_ip(envelope, ip_protocol::sctp, packet.bytes());
  }
}

void NetworkWriter::write_udp(const Envelope& envelope, std::uint16_t port, ByteSpan bytes) {
  const std::size_t size = udp_header_bytes + bytes.size();
  Packet pseudo_header;
  pseudo_header.put(envelope.from.octets)
      .put(envelope.to.octets)
      .put16(ip_protocol::udp)
      .put16(size);
  Packet packet;
  packet.put16(port).put16(port).put16(size).put16(0).put(bytes);
  const std::uint16_t checksum = internet_checksum({pseudo_header.bytes(), packet.bytes()});
  packet.set16(6, checksum == 0 ? 0xffff : checksum);  // Zero means "none" (RFC 768).
  write_ip(envelope, ip_protocol::udp, packet.bytes());
}

void NetworkWriter::write_ip(const Envelope& envelope, std::uint8_t transport, ByteSpan payload) {
  constexpr unsigned version_and_length = 0x45, dont_fragment = 0x4000, time_to_live = 64;
  Packet header;
  header.put8(version_and_length).put8(0).put16(ipv4_header_bytes + payload.size());
  header.put16(0).put16(dont_fragment).put8(time_to_live).put8(transport).put16(0);
  header.put(envelope.from.octets).put(envelope.to.octets);
  header.set16(10, internet_checksum({header.bytes()}));
  write_frame(file_, envelope.time, header.bytes(), payload);
}

}  // namespace n1n2::capture
