#include "filters.h"

#include <charconv>
#include <string_view>

namespace n1n2::upf::detail {
namespace {

constexpr std::size_t mac_octets = 6;
constexpr std::size_t frame_header_octets = 14;
constexpr std::size_t tag_octets = 4;
constexpr std::uint16_t c_tag = 0x8100;
constexpr std::uint16_t s_tag = 0x88a8;
constexpr std::uint16_t ipv4_type = 0x0800;
constexpr std::uint16_t ipv6_type = 0x86dd;

std::uint64_t number_of(ByteSpan octets) {
  std::uint64_t number = 0;
  for (const std::uint8_t octet : octets) number = number << 8 | octet;
  return number;
}

std::string_view take_word(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

template <class Number>
Opt<Number> parse(std::string_view word) {
  Number number{};
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(std::to_address(word.begin()), end, number);
  return error == std::errc() && stop == end ? number : Opt<Number>();
}

/// An address, any ports, and then the word `next`. The UE's address is matched by the PDR itself.
bool read_end(std::string_view& text, std::string_view next, End& end) {
  const std::string_view address = take_word(text);
  if (address != "any" && address != "assigned") {
    const Result<packets::Prefix> prefix = packets::parse_prefix(address);
    if (!prefix) return false;
    end.prefix = *prefix;
  }
  const std::string_view ports = take_word(text);
  if (ports == next) return true;
  const std::size_t dash = ports.find('-');
  const auto low = parse<std::uint16_t>(ports.substr(0, dash));
  const auto high =
      dash == std::string_view::npos ? low : parse<std::uint16_t>(ports.substr(dash + 1));
  if (!low || !high) return false;
  end.ports = Range{*low, *high};
  return take_word(text) == next;
}

// TS 29.212 §5.4.2 restricts the IPFilterRule of RFC 6733 §4.3.1 to this form.
bool read_sdf(const pfcp::SdfFilter& sdf, Filter& filter) {
  if (sdf.tos_traffic_class || sdf.security_parameter_index || sdf.flow_label == 0U) return false;
  filter.needs_ip = true;
  filter.flow_label = sdf.flow_label.value_or(0);
  if (!sdf.flow_description) return sdf.flow_label.has_value();
  std::string_view text = sdf.flow_description->view();
  if (take_word(text) != "permit" || take_word(text) != "out") return false;
  const std::string_view protocol = take_word(text);
  filter.protocol = parse<std::uint8_t>(protocol);
  return (filter.protocol || protocol == "ip") && take_word(text) == "from" &&
         read_end(text, "to", filter.remote) && read_end(text, "", filter.local);
}

Opt<Range> range_of(const Opt<pfcp::MacAddress>& low, const Opt<pfcp::MacAddress>& high) {
  if (!low) return {};
  return Range{number_of(*low), number_of(high.value_or(*low))};
}

bool read_ethernet(const pfcp::EthernetPacketFilter& given, Filter& filter) {
  filter.ethertype = given.ethertype;
  for (const pfcp::MacAddressFilter& mac : given.mac_address) {
    filter.destination_mac = range_of(mac.destination, mac.upper_destination);
    filter.source_mac = range_of(mac.source, mac.upper_source);
  }
  return !given.c_tag && !given.s_tag && given.mac_address.size() <= 1 &&
         (given.sdf_filter.empty() ||
          (given.sdf_filter.size() == 1 && read_sdf(given.sdf_filter[0], filter)));
}

bool admits(const Opt<Range>& range, const Opt<std::uint64_t>& number) {
  return !range || (number && *number >= range->low && *number <= range->high);
}

bool admits(const End& end, const TransportAddress& address, std::uint64_t port) {
  return (!end.prefix || packets::contains(*end.prefix, address)) && admits(end.ports, port);
}

}  // namespace

Headers read_headers(Bytes packet, Payload payload) {
  Headers headers;
  if (payload == Payload::unstructured) return headers;
  if (payload == Payload::ethernet) {
    if (packet.size() < frame_header_octets) return headers;
    headers.destination_mac = number_of(packet.first(mac_octets));
    headers.source_mac = number_of(ByteSpan(packet).subspan(mac_octets).first(mac_octets));
    std::size_t end = frame_header_octets;
    const auto type = [&] {
      return static_cast<std::uint16_t>(packet[end - 2] << 8 | packet[end - 1]);
    };
    while ((type() == c_tag || type() == s_tag) && end + tag_octets <= packet.size())
      end += tag_octets;
    headers.ethertype = type();
    if (type() != ipv4_type && type() != ipv6_type) return headers;
    packet = ByteSpan(packet).subspan(end);
  }
  if (const Result<packets::Packet> ip = packets::read_packet(packet)) {
    headers.flow = ip->flow;
    headers.flow_label = ip->flow_label;
  }
  return headers;
}

void read_filters(std::uint16_t pdr, const pfcp::Pdi& pdi, std::vector<Filter>& filters) {
  const auto add = [&](const auto& given, const auto& read) {
    Filter filter = {.pdr = pdr};
    filter.usable = read(given, filter);
    filters.push_back(filter);
  };
  for (const pfcp::SdfFilter& sdf : pdi.sdf_filter) add(sdf, read_sdf);
  for (const pfcp::EthernetPacketFilter& each : pdi.ethernet_packet_filter)
    add(each, read_ethernet);
}

// A flow description is written for the downlink (TS 29.244 §5.2.1A.2A).
bool matches(const Filter& filter, const Headers& headers, bool downlink) {
  if (!filter.usable || !admits(filter.destination_mac, headers.destination_mac) ||
      !admits(filter.source_mac, headers.source_mac) ||
      (filter.ethertype && filter.ethertype != headers.ethertype)) {
    return false;
  }
  if (!filter.needs_ip || !headers.flow) return !filter.needs_ip;
  const packets::Flow& flow = *headers.flow;
  return filter.protocol.value_or(flow.protocol) == flow.protocol &&
         (filter.flow_label == 0 || filter.flow_label == headers.flow_label) &&
         admits(downlink ? filter.remote : filter.local, flow.source, flow.source_port) &&
         admits(downlink ? filter.local : filter.remote, flow.destination, flow.destination_port);
}

}  // namespace n1n2::upf::detail
