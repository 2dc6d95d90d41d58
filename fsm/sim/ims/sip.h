// As much of SIP (RFC 3261) and SDP (RFC 8866) as the stub and the UE's SIP side say to each other.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/address_policy.h>
#include <n1n2/fsm/step.h>

namespace n1n2::sim::detail::sip {

inline constexpr std::uint16_t port = 5060;
/// The port of a call's first stream. RTP takes even ones.
inline constexpr std::uint16_t first_media_port = 49170;
inline constexpr std::uint32_t registration_seconds = 600000;  // TS 24.229 §5.1.1.2.1
inline constexpr std::string_view home_domain = "ims.mnc001.mcc001.3gppnetwork.org";

struct Contact {
  TransportAddress address{};
  Opt<std::uint32_t> expires{};
  Opt<std::uint32_t> reg_id{};
  Opt<address_policy::AnchorKind> anchor{};
  /// Further parameters, each after a ';'. They are only written.
  std::string parameters{};
};

struct Stream {
  /// "audio" or "video".
  std::string media{};
  TransportAddress address{};
  std::uint16_t port{};
};

struct Message {
  /// That of its CSeq.
  std::string method{};
  /// 0 in a request.
  std::uint16_t status{};
  std::string uri{};
  /// These three are whole values. The stub is the only hop, so there is one Via.
  std::string via{};
  std::string from{};
  std::string to{};
  std::string call_id{};
  std::uint32_t cseq{};
  std::vector<Contact> contacts{};
  std::vector<std::uint8_t> policy{};
  /// Further lines, each with its CRLF. They are only written.
  std::string headers{};
  std::vector<Stream> streams{};
};

/// None unless it is SIP. Contacts and streams whose host is a name are left out.
std::optional<Message> read(ByteSpan text);
std::string write(const Message& message);

/// "[2001:db8::1]:5060"
std::string host_and_port(const TransportAddress& address);
std::string via(const TransportAddress& sender, std::string_view branch);
Message response_to(const Message& request, std::uint16_t status);
/// That of a failure is a part of the INVITE's transaction; that of a success goes to its Contact.
Message ack_for(const Message& response, const TransportAddress& own, const TransportAddress& peer);

/// A message with the addresses of its packet.
struct Datagram {
  packets::Flow flow{};
  Message message{};
};

/// None unless it is a UDP packet with SIP.
std::optional<Datagram> read_datagram(Bytes packet);
/// Each emits a `user_plane::SendPacket`.
void send_udp(fsm::Step& step, const packets::Flow& flow, ByteSpan payload,
              Opt<std::uint8_t> session);
void send(fsm::Step& step, const TransportAddress& from, const TransportAddress& to,
          const Message& message, Opt<std::uint8_t> session = {});
/// One RTP packet of the format that `write` offers for this kind of media.
void send_media(fsm::Step& step, const Stream& own, const Stream& peer, std::uint8_t session);

}  // namespace n1n2::sim::detail::sip
