// Router Advertisements (RFC 4861 §4.2), with the preferences and routes of RFC 4191.
#include "wire.h"

namespace n1n2::packets {

using namespace detail;

namespace {

constexpr std::uint8_t router_advertisement = 134;
/// No router has forwarded a packet that still has it.
constexpr std::uint8_t link_hop_limit = 255;
constexpr std::size_t fixed_octets = 16;
/// An option's length counts these, with its type and itself.
constexpr std::size_t unit = 8;
constexpr std::size_t max_option_octets = 255 * unit;

constexpr std::uint8_t prefix_information = 3;
constexpr std::uint8_t mtu = 5;
constexpr std::uint8_t route_information = 24;

constexpr unsigned first_flag = 0x80;
constexpr unsigned second_flag = 0x40;
constexpr unsigned preference_shift = 3;

/// None for the reserved value.
Opt<Preference> preference_in(std::uint8_t flags) {
  constexpr unsigned reserved = 2;
  const unsigned value = flags >> preference_shift & 3;
  return value != reserved ? static_cast<Preference>(value) : Opt<Preference>();
}

unsigned flags_of(bool first, bool second, Preference preference = Preference::medium) {
  return (first ? first_flag : 0) | (second ? second_flag : 0) |
         (static_cast<unsigned>(preference) & 3) << preference_shift;
}

/// The bits after the length are reserved: they are sent as zeros, and ignored.
Ipv6Address masked(ByteSpan octets, std::size_t length_bits) {
  Ipv6Address address;
  for (std::size_t i = 0; i * 8 < length_bits; ++i) {
    const std::size_t kept = std::min<std::size_t>(length_bits - i * 8, 8);
    address.octets[i] = static_cast<std::uint8_t>(octets[i] & 0xff00U >> kept);
  }
  return address;
}

Opt<Prefix> prefix_in(ByteSpan octets, std::uint8_t length_bits) {
  if (octets.size() > sizeof(Ipv6Address) || length_bits > octets.size() * 8) return {};
  return Prefix{{.ipv6 = masked(octets, length_bits)}, length_bits};
}

Opt<PrefixInformation> as_prefix(Bytes option) {
  if (option[0] != prefix_information || option.size() != 4 * unit) return {};
  const Opt<Prefix> prefix = prefix_in(option.from(2 * unit), option[2]);
  if (!prefix) return {};
  return PrefixInformation{.prefix = *prefix,
                           .valid_seconds = number_at<std::uint32_t>(option, 4),
                           .preferred_seconds = number_at<std::uint32_t>(option, 8),
                           .autonomous = (option[3] & second_flag) != 0,
                           .on_link = (option[3] & first_flag) != 0};
}

Opt<RouteInformation> as_route(Bytes option) {
  if (option[0] != route_information) return {};
  const Opt<Prefix> prefix = prefix_in(option.from(unit), option[2]);
  const Opt<Preference> preference = preference_in(option[3]);
  if (!prefix || !preference) return {};
  return RouteInformation{*prefix, *preference, number_at<std::uint32_t>(option, 4)};
}

Status read_options(Bytes options, Advertisement& into, Arena& arena) {
  std::vector<PrefixInformation> prefixes;
  std::vector<RouteInformation> routes;
  std::vector<OtherOption> others;
  for (std::size_t count = 0; !options.empty(); ++count) {
    if (count == max_options) return Error(ErrorCode::limit_exceeded, "it has too many options");
    const std::size_t size = options.size() >= unit ? options[1] * unit : unit;
    if (size == 0) return Error(ErrorCode::malformed, "an option has the length 0");
    if (size > options.size()) return Error(ErrorCode::truncated, "an option passes the end");
    const Bytes option = options.first(size);
    options = options.from(size);
    if (const Opt<PrefixInformation> prefix = as_prefix(option)) {
      prefixes.push_back(*prefix);
    } else if (const Opt<RouteInformation> route = as_route(option)) {
      routes.push_back(*route);
    } else if (option[0] == mtu && size == unit && !into.mtu) {
      into.mtu = number_at<std::uint32_t>(option, 4);
    } else {
      others.push_back({option[0], option.from(2)});
    }
  }
  into.prefixes = arena.list<PrefixInformation>(prefixes);
  into.routes = arena.list<RouteInformation>(routes);
  into.other_options = arena.list<OtherOption>(others);
  if (into.prefixes.overflowed() || into.routes.overflowed() || into.other_options.overflowed())
    return Error(ErrorCode::arena_exhausted);
  return {};
}

Status write_options(const Advertisement& from, Writer& out) {
  const Error not_ipv6(ErrorCode::invalid_argument, "an advertised prefix is one of IPv6");
  for (const PrefixInformation& each : from.prefixes) {
    const Prefix& prefix = each.prefix;
    if (!is_valid(prefix) || !prefix.address.ipv6) return not_ipv6;
    out.put8(prefix_information).put8(4).put8(prefix.length_bits);
    out.put8(flags_of(each.on_link, each.autonomous));
    out.put32(each.valid_seconds).put32(each.preferred_seconds).put32(0);
    out.put(masked(prefix.address.ipv6->octets, prefix.length_bits).octets);
  }
  for (const RouteInformation& each : from.routes) {
    const Prefix& prefix = each.prefix;
    if (!is_valid(prefix) || !prefix.address.ipv6) return not_ipv6;
    const std::size_t units = (prefix.length_bits + unit * 8 - 1) / (unit * 8);
    const Ipv6Address address = masked(prefix.address.ipv6->octets, prefix.length_bits);
    out.put8(route_information).put8(1 + units).put8(prefix.length_bits);
    out.put8(flags_of(false, false, each.preference)).put32(each.lifetime_seconds);
    out.put(ByteSpan(address.octets).first(units * unit));
  }
  if (from.mtu) out.put8(mtu).put8(1).put16(0).put32(*from.mtu);
  for (const OtherOption& each : from.other_options) {
    if (each.contents.size() + 2 > max_option_octets)
      return Error(ErrorCode::limit_exceeded, "an option holds at most 2,038 octets");
    out.put8(each.type).put8((each.contents.size() + 2 + unit - 1) / unit).put(each.contents);
    while (out.octets().size() % unit != 0) out.put8(0);
  }
  return {};
}

bool is_link_local(const Ipv6Address& address) {
  return address.octets[0] == 0xfe && (address.octets[1] & 0xc0) == 0x80;
}

bool has_its_type(const Packet& packet) {
  return packet.flow.source.ipv6 && packet.flow.protocol == icmpv6 && !packet.transport.empty() &&
         packet.transport[0] == router_advertisement;
}

const char* objection_to(const Packet& packet) {
  if (!has_its_type(packet)) return "it is not a Router Advertisement";
  if (packet.is_fragment) return "it is fragmented";  // RFC 6980 §5.
  if (!is_link_local(*packet.flow.source.ipv6)) return "its source is not link-local";
  if (packet.hop_limit != link_hop_limit) return "its hop limit is not 255";
  if (packet.transport.size() < fixed_octets) return "it is shorter than 16 octets";
  if (transport_checksum(packet.flow, packet.transport) != 0) return "its checksum is wrong";
  return packet.transport[1] != 0 ? "its code is not 0" : nullptr;
}

}  // namespace

bool is_advertisement(Bytes wire) {
  const Result<Packet> packet = read_packet(wire);
  return packet && has_its_type(*packet);
}

Result<Advertisement> read_advertisement(Bytes wire, Arena& arena) {
  const Result<Packet> packet = read_packet(wire);
  if (!packet) return packet.error();
  if (const char* objection = objection_to(*packet)) return Error(ErrorCode::malformed, objection);
  const Bytes message = packet->transport;
  Advertisement read = {.source = *packet->flow.source.ipv6,
                        .destination = *packet->flow.destination.ipv6,
                        .hop_limit = message[4],
                        .managed = (message[5] & first_flag) != 0,
                        .other_configuration = (message[5] & second_flag) != 0,
                        .preference = preference_in(message[5]).value_or(Preference::medium),
                        .router_lifetime_seconds = number_at<std::uint16_t>(message, 6),
                        .reachable_time_ms = number_at<std::uint32_t>(message, 8),
                        .retransmission_time_ms = number_at<std::uint32_t>(message, 12)};
  if (const Status options = read_options(message.from(fixed_octets), read, arena); !options)
    return options.error();
  return read;
}

Result<Bytes> write_advertisement(const Advertisement& advertisement, Arena& arena) {
  const Advertisement& from = advertisement;
  if (!is_link_local(from.source))
    return Error(ErrorCode::invalid_argument, "an advertisement's source is link-local");
  if (from.prefixes.overflowed() || from.routes.overflowed() || from.other_options.overflowed())
    return Error(ErrorCode::arena_exhausted);
  if (from.prefixes.size() + from.routes.size() + from.other_options.size() + (from.mtu ? 1 : 0) >
      max_options) {
    return Error(ErrorCode::limit_exceeded, "it has too many options");
  }
  Writer out;
  out.put8(router_advertisement).put8(0).put16(0).put8(from.hop_limit);
  out.put8(flags_of(from.managed, from.other_configuration, from.preference));
  out.put16(from.router_lifetime_seconds);
  out.put32(from.reachable_time_ms).put32(from.retransmission_time_ms);
  if (const Status options = write_options(from, out); !options) return options.error();
  const Flow flow = {{.ipv6 = from.source}, {.ipv6 = from.destination}, icmpv6};
  out.set16(2, transport_checksum(flow, out.octets()));
  return write_packet(flow, link_hop_limit, out.octets(), arena);
}

// RFC 4861 §4.1.
Result<Bytes> write_solicitation(const Octets<8>& interface_id, Arena& arena) {
  constexpr std::uint8_t router_solicitation = 133;
  const Flow flow = {{.ipv6 = join({0xfe, 0x80}, interface_id)},
                     {.ipv6 = join({0xff, 2}, {0, 0, 0, 0, 0, 0, 0, 2})},
                     icmpv6};
  Writer out;
  out.put8(router_solicitation).put8(0).put16(0).put32(0);
  out.set16(2, transport_checksum(flow, out.octets()));
  return write_packet(flow, link_hop_limit, out.octets(), arena);
}

}  // namespace n1n2::packets
