// Between PFCP's wire shapes and plain values. Nothing here borrows.
//
//   parameters.outer_header_creation = pfcp::gtpu_header(gnb_address, teid);
#pragma once

#include <cstdint>

#include <n1n2/pfcp/messages.h>

namespace n1n2::pfcp {

/// Whether a response with this cause accepts its request, in whole or in part (TS 29.244 §8.2.1).
constexpr bool is_acceptance(Cause cause) {
  return cause != Cause{} && cause < Cause::request_rejected;
}

/// Sends packets into a GTP-U tunnel, over each family that the address has.
constexpr OuterHeaderCreation gtpu_header(const TransportAddress& address, std::uint32_t teid) {
  return {.gtpu_udp_ipv6 = address.ipv6.has_value(),
          .gtpu_udp_ipv4 = address.ipv4.has_value(),
          .teid = teid,
          .ipv4 = address.ipv4,
          .ipv6 = address.ipv6};
}

/// None if the timer is infinite.
Opt<std::uint32_t> to_seconds(ScaledTimer timer);
/// Fails unless a unit gives exactly this time.
Result<ScaledTimer> to_scaled_timer(std::uint32_t seconds);

/// A C-TAG or an S-TAG that has a VID alone, from the low twelve bits of `id`.
constexpr VlanTag vlan_tag(std::uint16_t id) {
  return {.has_vid = true,
          .vid_high = static_cast<std::uint8_t>(id >> 8 & 0xf),
          .vid_low = static_cast<std::uint8_t>(id)};
}
constexpr Opt<std::uint16_t> vlan_id(const VlanTag& tag) {
  if (!tag.has_vid) return {};
  return static_cast<std::uint16_t>(tag.vid_high << 8 | tag.vid_low);
}

/// In as few octets as hold it.
constexpr PacketCount packet_count(std::uint16_t count) {
  if (count > 0xff) return {.two_octets = count};
  return {.one_octet = static_cast<std::uint8_t>(count)};
}
constexpr std::uint16_t value_of(const PacketCount& count) {
  return count.two_octets.value_or(count.one_octet.value_or(0));
}

}  // namespace n1n2::pfcp
