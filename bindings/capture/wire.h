// Numbers and layouts that reading and writing share. Callers check sizes before they load.
#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>

#include <n1n2/core/views.h>

namespace n1n2::capture {

inline constexpr std::uint32_t pcap_magic_microseconds = 0xa1b2c3d4;

namespace link_type {
inline constexpr std::uint16_t bsd_loopback = 0, ethernet = 1, raw_ip_linux = 12, raw_ip_bsd = 14,
                               raw_ip = 101, openbsd_loopback = 108, linux_cooked = 113,
                               first_user = 147, user_s1ap = 150, user_ngap = 152, last_user = 162,
                               ipv4 = 228, ipv6 = 229, sctp = 248, exported_pdu = 252,
                               linux_cooked_v2 = 276;
}

namespace exported_tag {
inline constexpr std::uint16_t end = 0, dissector = 12, ipv4_source = 20, ipv4_destination = 21,
                               ipv6_source = 22, ipv6_destination = 23, source_port = 25,
                               destination_port = 26;
}

namespace ip_protocol {
inline constexpr std::uint8_t hop_by_hop = 0, ipv4 = 4, udp = 17, ipv6 = 41, routing = 43,
                              fragment = 44, authentication = 51, destination_options = 60,
                              sctp = 132;
}

inline constexpr std::size_t ipv4_header_bytes = 20;
inline constexpr std::size_t udp_header_bytes = 8;
inline constexpr std::size_t sctp_header_bytes = 12;
inline constexpr std::size_t ppid_bytes = 4;

/// RFC 9260 §3.3.1.
namespace data_chunk {
inline constexpr std::uint8_t type = 0, ending = 1, beginning = 2, unordered = 4;
inline constexpr std::size_t header_bytes = 16;
}  // namespace data_chunk

inline std::uint16_t load16(ByteSpan bytes, std::size_t offset) {
  assert(offset + 2 <= bytes.size());
  return static_cast<std::uint16_t>(bytes[offset] << 8 | bytes[offset + 1]);
}

inline std::uint32_t load32(ByteSpan bytes, std::size_t offset) {
  return std::uint32_t{load16(bytes, offset)} << 16 | load16(bytes, offset + 2);
}

/// As much of the range as is there.
inline ByteSpan slice(ByteSpan bytes, std::size_t offset, std::size_t size = SIZE_MAX) {
  bytes = bytes.subspan(std::min(offset, bytes.size()));
  return bytes.first(std::min(size, bytes.size()));
}

constexpr std::size_t padded(std::size_t size) { return (size + 3) / 4 * 4; }

}  // namespace n1n2::capture
