// Between the packet filters of a TFT (TS 24.008 §10.5.6.12) and of a QoS rule (TS 24.501
// §9.11.4.13). Most of their components are the same.
#include "filters.h"

#include <algorithm>
#include <bit>

namespace n1n2::interworking {
namespace {

using nas_common::PacketFilterComponent;
using nas_common::TftComponent;

/// None for a component that only one of the two has.
template <class To, class From>
Opt<To> convert(const From& from) {
  if (const auto* value = from.as_ipv4_remote_address()) return To::ipv4_remote_address(*value);
  if (const auto* value = from.as_ipv4_local_address()) return To::ipv4_local_address(*value);
  if (const auto* value = from.as_ipv6_remote_prefix()) return To::ipv6_remote_prefix(*value);
  if (const auto* value = from.as_ipv6_local_prefix()) return To::ipv6_local_prefix(*value);
  if (const auto* value = from.as_protocol()) return To::protocol(*value);
  if (const auto* value = from.as_local_port()) return To::local_port(*value);
  if (const auto* value = from.as_local_port_range()) return To::local_port_range(*value);
  if (const auto* value = from.as_remote_port()) return To::remote_port(*value);
  if (const auto* value = from.as_remote_port_range()) return To::remote_port_range(*value);
  if (const auto* value = from.as_security_parameter_index())
    return To::security_parameter_index(*value);
  if (const auto* value = from.as_traffic_class()) return To::traffic_class(*value);
  if (const auto* value = from.as_flow_label()) return To::flow_label(*value);
  if (const auto* value = from.as_destination_mac_address())
    return To::destination_mac_address(*value);
  if (const auto* value = from.as_source_mac_address()) return To::source_mac_address(*value);
  if (const auto* value = from.as_c_tag_vid()) return To::c_tag_vid(*value);
  if (const auto* value = from.as_s_tag_vid()) return To::s_tag_vid(*value);
  if (const auto* value = from.as_c_tag_pcp_dei()) return To::c_tag_pcp_dei(*value);
  if (const auto* value = from.as_s_tag_pcp_dei()) return To::s_tag_pcp_dei(*value);
  if (const auto* value = from.as_ethertype()) return To::ethertype(*value);
  return {};
}

/// None unless all the mask's ones come first.
Opt<PacketFilterComponent> to_prefix(const nas_common::Ipv6AddressAndMask& masked) {
  int length = 0;
  int ones = 0;
  for (int bits = 0; const std::uint8_t octet : masked.mask.octets) {
    if (length == bits) length += std::countl_one(octet);
    ones += std::popcount(octet);
    bits += 8;
  }
  if (length != ones) return {};
  return PacketFilterComponent::ipv6_remote_prefix(
      {masked.address, static_cast<std::uint8_t>(length)});
}

}  // namespace

Result<nas_common::PacketFilter> to_packet_filter(const nas_common::TftPacketFilter& filter,
                                                  Arena& arena) {
  using Direction = nas_common::PacketFilterDirection;
  // A filter from before Release 7 has no direction.
  nas_common::PacketFilter converted = {
      .direction = filter.direction == Direction{} ? Direction::bidirectional : filter.direction,
      .id = filter.id};
  for (const TftComponent& component : filter.components) {
    const auto* masked = component.as_ipv6_remote_address();
    const Opt<PacketFilterComponent> part =
        masked != nullptr ? to_prefix(*masked) : convert<PacketFilterComponent>(component);
    if (!part) return Error(ErrorCode::unsupported, "a QoS rule cannot state this packet filter");
    converted.components.append(arena, *part);
  }
  if (converted.components.overflowed()) return Error(ErrorCode::arena_exhausted);
  return converted;
}

nas_common::PacketFilter match_all(Arena& arena) {
  return {.direction = nas_common::PacketFilterDirection::bidirectional,
          .id = 1,
          .components = arena.list({PacketFilterComponent::match_all()})};
}

Result<nas_common::TftPacketFilter> detail::to_tft_filter(const nas_common::PacketFilter& filter,
                                                          Arena& arena) {
  nas_common::TftPacketFilter converted = {.direction = filter.direction, .id = filter.id};
  for (const PacketFilterComponent& component : filter.components) {
    const Opt<TftComponent> part = convert<TftComponent>(component);
    if (!part) return Error(ErrorCode::unsupported, "a TFT cannot state this packet filter");
    converted.components.append(arena, *part);
  }
  if (converted.components.overflowed()) return Error(ErrorCode::arena_exhausted);
  return converted;
}

bool detail::matches_all(const Rule& rule) {
  return rule.filters.empty() ||
         std::ranges::any_of(rule.filters, [](const nas_common::PacketFilter& filter) {
           return filter.components.size() == 1 && filter.components[0].as_match_all() != nullptr;
         });
}

}  // namespace n1n2::interworking
