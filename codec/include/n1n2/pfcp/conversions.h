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

}  // namespace n1n2::pfcp
