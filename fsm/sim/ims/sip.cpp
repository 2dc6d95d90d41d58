// Writes SIP, SDP and RTP, and puts them in UDP packets.
#include "sip.h"

#include <n1n2/fsm/user_plane.h>

namespace n1n2::sim::detail::sip {
namespace {

constexpr std::uint8_t audio_payload_type = 96;
constexpr std::uint8_t video_payload_type = 97;

std::string_view phrase_of(std::uint16_t status) {
  switch (status) {
    case 100: return "Trying";
    case 200: return "OK";
    case 403: return "Forbidden";
    case 482: return "Loop Detected";
    case 500: return "Server Internal Error";
    default: return "Refused";
  }
}

std::string field_of(const Contact& contact) {
  std::string text = "Contact: <sip:" + host_and_port(contact.address) + ">" + contact.parameters;
  if (contact.reg_id) text += ";reg-id=" + std::to_string(*contact.reg_id);
  if (contact.anchor)
    text += *contact.anchor == address_policy::AnchorKind::local ? ";+psa=\"local\""
                                                                 : ";+psa=\"central\"";
  if (contact.expires) text += ";expires=" + std::to_string(*contact.expires);
  return text + "\r\n";
}

std::string connection_of(const TransportAddress& address) {
  return (address.ipv4 ? "IN IP4 " : "IN IP6 ") + to_string(address) + "\r\n";
}

/// Each stream has a connection line of its own, since each may have another address.
std::string session_description(const std::vector<Stream>& streams) {
  if (streams.empty()) return {};
  std::string text = "v=0\r\no=- 1 1 " + connection_of(streams[0].address) + "s=-\r\nt=0 0\r\n";
  for (const Stream& stream : streams) {
    const bool is_audio = stream.media == "audio";
    const std::string type = std::to_string(is_audio ? audio_payload_type : video_payload_type);
    text.append("m=").append(stream.media).append(" ").append(std::to_string(stream.port));
    text.append(" RTP/AVP ").append(type).append("\r\nc=").append(connection_of(stream.address));
    text.append("a=rtpmap:")
        .append(type)
        .append(is_audio ? " AMR-WB/16000\r\n" : " H264/90000\r\n");
    if (is_audio) text.append("a=fmtp:").append(type).append(" octet-align=1\r\n");
  }
  return text;
}

}  // namespace

std::string write(const Message& message) {
  const std::string body = session_description(message.streams);
  std::string text =
      message.status == 0
          ? message.method + " " + message.uri + " SIP/2.0"
          : ("SIP/2.0 " + std::to_string(message.status) + " ").append(phrase_of(message.status));
  text += "\r\nVia: " + message.via + "\r\n";
  if (message.status == 0) text += "Max-Forwards: 70\r\n";
  text += "From: " + message.from + "\r\nTo: " + message.to + "\r\nCall-ID: " + message.call_id;
  text += "\r\nCSeq: " + std::to_string(message.cseq) + " " + message.method + "\r\n";
  for (const Contact& contact : message.contacts) text += field_of(contact);
  if (!message.policy.empty())
    text.append(address_policy::sip_header).append(": " + to_hex(message.policy) + "\r\n");
  text += message.headers;
  if (!body.empty()) text += "Content-Type: application/sdp\r\n";
  return text + "Content-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body;
}

std::string host_and_port(const TransportAddress& address) {
  std::string text = address.ipv4 ? "" : "[";
  text.append(to_string(address)).append(address.ipv4 ? ":" : "]:");
  return text + std::to_string(port);
}

std::string via(const TransportAddress& sender, std::string_view branch) {
  return ("SIP/2.0/UDP " + host_and_port(sender) + ";branch=z9hG4bK").append(branch);
}

Message response_to(const Message& request, std::uint16_t status) {
  const bool needs_tag = status != 100 && request.to.find(";tag=") == std::string::npos;
  return {.method = request.method,
          .status = status,
          .via = request.via,
          .from = request.from,
          .to = needs_tag ? request.to + ";tag=" + std::to_string(status) : request.to,
          .call_id = request.call_id,
          .cseq = request.cseq};
}

// RFC 3261 §13.2.2.4, §17.1.1.3.
Message ack_for(const Message& response, const TransportAddress& own,
                const TransportAddress& peer) {
  const bool succeeded = response.status < 300 && !response.contacts.empty();
  return {.method = "ACK",
          .uri = "sip:" + host_and_port(succeeded ? response.contacts[0].address : peer),
          .via = succeeded ? via(own, "-ack-" + response.call_id) : response.via,
          .from = response.from,
          .to = response.to,
          .call_id = response.call_id,
          .cseq = response.cseq};
}

std::optional<Datagram> read_datagram(Bytes packet) {
  const Result<packets::Packet> ip = packets::read_packet(packet);
  if (!ip || ip->flow.destination_port != port) return {};
  std::optional<Message> message = read(packets::read_udp_payload(*ip).value_or({}));
  if (!message) return {};
  return Datagram{ip->flow, *std::move(message)};
}

void send_udp(fsm::Step& step, const packets::Flow& flow, ByteSpan payload,
              Opt<std::uint8_t> session) {
  const Result<Bytes> packet = packets::write_udp(flow, payload, step.arena);
  if (!packet) return step.discard({}, packet.error().reason());
  step.emit(user_plane::SendPacket{*packet, session});
}

void send(fsm::Step& step, const TransportAddress& from, const TransportAddress& to,
          const Message& message, Opt<std::uint8_t> session) {
  const std::string text = write(message);
  send_udp(step, {from, to, packets::udp, port, port},
           std::vector<std::uint8_t>(text.begin(), text.end()), session);
}

void send_media(fsm::Step& step, const Stream& own, const Stream& peer, std::uint8_t session) {
  // A frame of AMR-WB with no data (RFC 4867 §4.4), and a delimiter of H.264 (RFC 6184 §5.6).
  constexpr Octets<14> audio = {0x80, audio_payload_type, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0xf0, 0x7c};
  constexpr Octets<14> video = {0x80, video_payload_type, 0, 1, 0, 0, 0, 0, 0, 0, 0, 2, 0x09, 0xf0};
  send_udp(step, {own.address, peer.address, packets::udp, own.port, peer.port},
           own.media == "audio" ? audio : video, session);
}

}  // namespace n1n2::sim::detail::sip
