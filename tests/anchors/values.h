// The addresses, UPFs, packet filters and QoS change that the tests of anchors name.
#pragma once

#include "world.h"

namespace n1n2::test {

using Component = nas5gs::PacketFilterComponent;

inline const Ipv6Address first = ipv6("2001:db8:1::");
inline const Ipv6Address second = ipv6("2001:db8:2::");
inline const Ipv6Address c2 = ipv6("2001:db8:f::2");
inline constexpr Opt<fsm::LinkId> none;

inline Opt<fsm::LinkId> at(fsm::LinkId upf) { return upf; }

inline List<nas5gs::PacketFilter> filter(Arena& arena, const Component& component) {
  return arena.list({nas5gs::PacketFilter{.direction = nas5gs::PacketFilterDirection::bidirectional,
                                          .id = 1,
                                          .components = arena.list({component})}});
}

inline List<nas5gs::PacketFilter> to_edge(Arena& arena) {
  return filter(arena, Component::ipv6_remote_prefix({ipv6("2001:db8:e::"), 48}));
}

/// A GBR flow 2 for the remote port 4000.
inline smf::ModifySession voice(Arena& arena) {
  const smf::QosFlow flow = {
      .qfi = 2, .five_qi = 1, .gbr = smf::GuaranteedRates{{64'000, 64'000}, {64'000, 64'000}}};
  const smf::QosRule rule = {.id = 2,
                             .precedence = 10,
                             .qfi = 2,
                             .packet_filters = filter(arena, Component::remote_port(4000))};
  return {.change = {.flows = arena.list({flow}), .rules = arena.list({rule})}};
}

}  // namespace n1n2::test
