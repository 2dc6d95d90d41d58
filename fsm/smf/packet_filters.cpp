#include "packet_filters.h"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <string>
#include <utility>

#include "qos.h"

namespace n1n2::smf::detail {
namespace {

using Component = nas5gs::PacketFilterComponent;
using nas5gs::PduSessionType;

constexpr std::uint8_t ipv6_bits = 128;

/// One end of an IP flow, in the words of an IPFilterRule.
struct End {
  std::string address;
  std::string ports;
};

struct Match {
  std::string protocol;
  End remote;
  End local;
  pfcp::SdfFilter sdf;
  pfcp::MacAddressFilter mac;
  pfcp::EthernetPacketFilter ethernet;
  bool is_ip = false;
  bool is_ipv4 = false;
  bool is_ipv6 = false;
  bool is_ethernet = false;
  /// No field is given twice, and each makes sense.
  bool sound = true;

  template <class Field, class Value>
  void set(Field& field, Value value) {
    sound &= field == Field{};
    field = std::move(value);
  }
};

void read_end(Match& match, End& end, const nas5gs::Ipv4AddressAndMask* ipv4,
              const nas5gs::Ipv6Prefix* ipv6, const std::uint16_t* port,
              const nas5gs::PortRange* range) {
  if (ipv4 != nullptr) {
    const int bits = std::countl_one(ipv4->mask.number());
    match.sound &= bits == std::popcount(ipv4->mask.number());
    match.is_ipv4 = true;
    match.set(end.address, to_string(ipv4->address) + "/" + std::to_string(bits));
  } else if (ipv6 != nullptr) {
    match.sound &= ipv6->length_bits <= ipv6_bits;
    match.is_ipv6 = true;
    match.set(end.address, to_string(ipv6->address) + "/" + std::to_string(ipv6->length_bits));
  } else if (port != nullptr) {
    match.set(end.ports, " " + std::to_string(*port));
  } else if (range != nullptr) {
    match.sound &= range->low <= range->high;
    match.set(end.ports, " " + std::to_string(range->low) + "-" + std::to_string(range->high));
  }
}

/// False if it is not a component of IP.
bool read_ip(Match& match, const Component& part) {
  using enum Component::Which;
  switch (part.which()) {
    case ipv4_remote_address:
    case ipv6_remote_prefix:
    case remote_port:
    case remote_port_range:
      read_end(match, match.remote, part.as_ipv4_remote_address(), part.as_ipv6_remote_prefix(),
               part.as_remote_port(), part.as_remote_port_range());
      return true;
    case ipv4_local_address:
    case ipv6_local_prefix:
    case local_port:
    case local_port_range:
      read_end(match, match.local, part.as_ipv4_local_address(), part.as_ipv6_local_prefix(),
               part.as_local_port(), part.as_local_port_range());
      return true;
    case protocol: match.set(match.protocol, std::to_string(*part.as_protocol())); return true;
    case security_parameter_index:
      match.set(match.sdf.security_parameter_index, *part.as_security_parameter_index());
      return true;
    case traffic_class:
      match.set(match.sdf.tos_traffic_class,
                pfcp::TrafficClassAndMask{.traffic_class = part.as_traffic_class()->traffic_class,
                                          .mask = part.as_traffic_class()->mask});
      return true;
    case flow_label:
      match.is_ipv6 = true;
      match.set(match.sdf.flow_label, *part.as_flow_label());
      return true;
    default: return false;
  }
}

void read_tag(Match& match, Opt<pfcp::VlanTag>& field, const std::uint16_t* vid,
              const nas5gs::PcpAndDei* priority) {
  pfcp::VlanTag tag = field.value_or({});
  if (vid != nullptr) {
    match.set(tag.has_vid, true);
    tag.vid_high = static_cast<std::uint8_t>(*vid >> 8);
    tag.vid_low = static_cast<std::uint8_t>(*vid);
  } else if (priority != nullptr) {
    match.set(tag.has_pcp, true);
    tag.has_dei = true;
    tag.pcp = priority->pcp;
    tag.dei = priority->dei;
  }
  field = tag;
}

/// False if it is not a component of Ethernet that PFCP has.
bool read_ethernet(Match& match, const Component& part) {
  using enum Component::Which;
  pfcp::MacAddressFilter& mac = match.mac;
  switch (part.which()) {
    case destination_mac_address:
      match.set(mac.destination, *part.as_destination_mac_address());
      return true;
    case source_mac_address: match.set(mac.source, *part.as_source_mac_address()); return true;
    case destination_mac_address_range:
      match.set(mac.destination, part.as_destination_mac_address_range()->low);
      mac.upper_destination = part.as_destination_mac_address_range()->high;
      return true;
    case source_mac_address_range:
      match.set(mac.source, part.as_source_mac_address_range()->low);
      mac.upper_source = part.as_source_mac_address_range()->high;
      return true;
    case c_tag_vid:
    case c_tag_pcp_dei:
      read_tag(match, match.ethernet.c_tag, part.as_c_tag_vid(), part.as_c_tag_pcp_dei());
      return true;
    case s_tag_vid:
    case s_tag_pcp_dei:
      read_tag(match, match.ethernet.s_tag, part.as_s_tag_vid(), part.as_s_tag_pcp_dei());
      return true;
    case ethertype: match.set(match.ethernet.ethertype, *part.as_ethertype()); return true;
    default: return false;
  }
}

Match read(const nas5gs::PacketFilter& filter) {
  Match match;
  for (const Component& part : filter.components) {
    if (read_ip(match, part)) {
      match.is_ip = true;
    } else if (read_ethernet(match, part)) {
      match.is_ethernet = true;
    } else {
      match.sound = false;
    }
  }
  return match;
}

// It is written for the downlink, and the UPF swaps the ends in an uplink PDR (TS 29.244
// §5.2.1A.2A).
std::string flow_description(const Match& match, PduSessionType type) {
  const auto unless_given = [](const std::string& text, const char* otherwise) {
    return text.empty() ? std::string(otherwise) : text;
  };
  return "permit out " + unless_given(match.protocol, "ip") + " from " +
         unless_given(match.remote.address, "any") + match.remote.ports + " to " +
         unless_given(match.local.address, type == PduSessionType::ethernet ? "any" : "assigned") +
         match.local.ports;
}

}  // namespace

bool can_enforce(const nas5gs::PacketFilter& filter, PduSessionType type) {
  using enum nas5gs::PacketFilterDirection;
  const Match match = read(filter);
  if (!match.sound || filter.components.empty() || (match.is_ipv4 && match.is_ipv6) ||
      filter.direction < downlink || filter.direction > bidirectional) {
    return false;
  }
  return type == PduSessionType::ethernet ||
         (!match.is_ethernet && (!match.is_ipv4 || has_ipv4(type)) &&
          (!match.is_ipv6 || has_ipv6(type)));
}

void add_filter(pfcp::Pdi& pdi, const nas5gs::PacketFilter& filter, PduSessionType type,
                Arena& arena) {
  Match match = read(filter);
  if (match.is_ip) match.sdf.flow_description = arena.copy_text(flow_description(match, type));
  if (type != PduSessionType::ethernet) return pdi.sdf_filter.append(arena, match.sdf);
  if (match.is_ip) match.ethernet.sdf_filter.append(arena, match.sdf);
  if (match.mac.source || match.mac.destination)
    match.ethernet.mac_address.append(arena, match.mac);
  pdi.ethernet_packet_filter.append(arena, match.ethernet);
}

}  // namespace n1n2::smf::detail
