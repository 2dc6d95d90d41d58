// "G-PDU [REGISTER from=2001:db8:1::1 to=2001:db8:f::1 contact=2001:db8:1::1]"
#include <n1n2/fsm/user_plane.h>
#include <n1n2/groups/calls.h>
#include <n1n2/groups/gtpu.h>

#include "../describe.h"
#include "nodes.h"

namespace n1n2::sim::detail {
namespace {

std::string advertisement_text(Bytes packet) {
  HeapArena arena;
  const Result<packets::Advertisement> read = packets::read_advertisement(packet, arena);
  if (!read) return "invalid RouterAdvertisement";
  std::string text = "RouterAdvertisement";
  for (const packets::PrefixInformation& each : read->prefixes) {
    text.append(" ").append(to_string(each.prefix));
    if (each.valid_seconds == 0) {
      text += " withdrawn";
    } else if (each.preferred_seconds == 0) {
      text += " preferred=0 valid=" + std::to_string(each.valid_seconds);
    }
  }
  for (const packets::OtherOption& each : read->other_options)
    text += " option" + std::to_string(each.type) + "=" + to_hex(each.contents);
  return text;
}

std::string ends_of(const packets::Flow& flow) {
  return " from=" + to_string(flow.source) + " to=" + to_string(flow.destination);
}

std::string sip_text(const sip::Datagram& datagram) {
  const sip::Message& message = datagram.message;
  std::string text = message.method;
  if (message.status != 0) text = std::to_string(message.status) + " (" + text + ")";
  text += ends_of(datagram.flow);
  if (message.status != 0 && message.method == "REGISTER") return text;
  for (const sip::Contact& contact : message.contacts) {
    text += (contact.expires == Opt<std::uint32_t>(0) ? " expire=" : " contact=") +
            to_string(contact.address);
    if (contact.reg_id) text += " reg-id=" + std::to_string(*contact.reg_id);
  }
  for (const sip::Stream& stream : message.streams)
    text.append(" ").append(stream.media).append("=").append(to_string(stream.address));
  return text;
}

std::string packet_text(Bytes packet) {
  if (packets::is_advertisement(packet)) return advertisement_text(packet);
  if (const std::optional<sip::Datagram> datagram = sip::read_datagram(packet))
    return sip_text(*datagram);
  const Result<packets::Packet> ip = packets::read_packet(packet);
  if (!ip) return "not IP";
  constexpr std::uint8_t solicitation = 133;
  if (ip->flow.protocol == packets::icmpv6 && !ip->transport.empty() &&
      ip->transport[0] == solicitation)
    return "RouterSolicitation";
  const bool is_media =
      ip->flow.protocol == packets::udp && ip->flow.destination_port >= sip::first_media_port;
  return (is_media ? "RTP" : "IP") + ends_of(ip->flow) +
         (ip->flow_label != 0 ? " label=" + std::to_string(ip->flow_label) : "");
}

/// "Bundle packets=2 tags=2,4"
std::string bundle_text(Bytes payload) {
  HeapArena arena;
  const auto bundle = decode<group_gtpu::Bundle>(payload, arena);
  if (!bundle) return "malformed Bundle";
  std::size_t packets = 0;
  std::string tags;
  for (const group_gtpu::Item& item : bundle->items) {
    packets += item.packet.empty() ? 0 : 1;
    if (item.member)
      tags.append(tags.empty() ? " tags=" : ",").append(std::to_string(*item.member));
  }
  return "Bundle packets=" + std::to_string(packets) + tags +
         (bundle->items[0].location ? " located" : "");
}

}  // namespace

std::string describe_packet(const fsm::Input& input) {
  if (const auto* plain = input.as<user_plane::PacketReceived>()) return packet_text(plain->packet);
  if (const auto* told = input.as<UeEvent>()) return told->event ? told->event.type().name : "";
  if (const auto* radio = input.as<fsm::RadioReceived>()) {
    const auto* carried = radio->message.as<user_plane::RadioPacket>();
    if (carried == nullptr) return {};
    return "RadioPacket {" + std::to_string(carried->session) + "} [" +
           packet_text(carried->packet) + "]";
  }
  const auto* datagram = input.as<user_plane::GtpuReceived>();
  if (datagram == nullptr) return {};
  const Result<packets::Gtpu> message = packets::read_gtpu(datagram->bytes);
  if (message && message->type == packets::GtpuType::end_marker) return "EndMarker";
  if (message && message->type == packets::GtpuType{groups::Carriers().gtpu_type})
    return bundle_text(message->payload);
  if (!message || message->type != packets::GtpuType::g_pdu) return "GTP-U";
  return "G-PDU [" + packet_text(message->payload) + "]";
}

}  // namespace n1n2::sim::detail
