// The members' packets, through the UEs, the gNB and the UPF.
#include <n1n2/fsm/user_plane.h>
#include <n1n2/packets.h>

#include "group.h"

namespace n1n2::sim::detail {
namespace {

constexpr std::size_t packet_octets = 100;
constexpr std::size_t packets_a_bundle = 12;

/// Each member sends two packets, or is sent two. The second follows at once.
void give_packets(Script& s, bool uplink) {
  constexpr std::size_t header_octets = 28;
  constexpr std::uint16_t port = 5683;
  const TransportAddress server = {.ipv4 = *Ipv4Address::parse("203.0.113.1")};
  const std::uint32_t first = s.bed.smfs[0].config.data_networks[0].first_address.number();
  HeapArena arena;
  for (const fsm::Duration after : {fsm::Duration(0), fsm::Duration(1)}) {
    for (std::uint32_t i = 0; i < s.bed.ues.size(); ++i) {
      const TransportAddress member = {.ipv4 = Ipv4Address::of(first + i)};
      const packets::Flow flow = {uplink ? member : server, uplink ? server : member, packets::udp,
                                  port, port};
      const Bytes packet =
          *packets::write_udp(flow, Octets<packet_octets - header_octets>{}, arena);
      s.give(uplink ? s.bed.ues[i].node : s.upf, user_plane::PacketReceived{packet, session_id},
             after);
    }
  }
}

void carry_packets(Script& s) {
  Group group(s);
  join_tunnels(s.bed);
  // A burst is a tenth of a second's worth, which here is spent by one packet for each member.
  const std::uint64_t rate = (group.size * packet_octets - packet_octets / 2) * 8 * 10;
  group.fleet.policy.group_ambr = {rate, rate};
  group.fleet.policy.sharing = {.aggregates_packets = true, .treats_members_apart = true};
  group.start_in_service();
  give_packets(s, true);
  give_packets(s, false);
  // Three members that are all paged and connect anew have too many orders to search.
  s.faults.link_failures = 0;

  s.expect({"UPF PacketPoliced uplink=false", "gNB PacketPoliced uplink=true", "UPF SendPacket"});
  const std::size_t bundles = (group.size + packets_a_bundle - 1) / packets_a_bundle;
  s.count("gNB PacketPoliced", group.size);
  s.count("gNB>UPF Bundle", bundles);
  s.count("UPF SendPacket", group.size);
  s.count("UPF PacketPoliced", group.size);
  s.count("UPF>gNB Bundle", bundles);
  s.count("gNB> RadioPacket", group.size);
  s.never({"> G-PDU"});
  const std::string state = "shared, " + std::to_string(rate / 1000) + " kbit/s";
  group.ends_in_service("1", state.c_str(), "gNB");
}

constexpr Scripted all[] = {
    {"group-packets-ten", "The group AMBR lets half the packets pass, tagged and in one bundle",
     carry_packets},
};

}  // namespace

std::span<const Scripted> group_packet_scenarios() { return all; }

}  // namespace n1n2::sim::detail
