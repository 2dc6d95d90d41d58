// What holds for a packet filter in a QoS rule and in a TFT alike.
#pragma once

#include <n1n2/core.h>

namespace n1n2::ue::detail {

/// Whether its components contradict each other.
template <class Filter>
bool matches_nothing(const Filter& filter) {
  bool ipv4 = false;
  bool ipv6 = false;
  for (const auto& part : filter.components) {
    ipv4 |= part.as_ipv4_remote_address() != nullptr || part.as_ipv4_local_address() != nullptr;
    ipv6 |= part.as_ipv6_remote_prefix() != nullptr || part.as_ipv6_local_prefix() != nullptr ||
            part.as_flow_label() != nullptr;
    if constexpr (requires { part.as_ipv6_remote_address(); })
      ipv6 |= part.as_ipv6_remote_address() != nullptr;
    for (const auto* range : {part.as_local_port_range(), part.as_remote_port_range()}) {
      if (range != nullptr && range->low > range->high) return true;
    }
  }
  return ipv4 && ipv6;
}

}  // namespace n1n2::ue::detail
