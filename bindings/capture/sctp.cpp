#include "sctp.h"

#include "wire.h"

namespace n1n2::capture {
namespace {

namespace chunk_type {
constexpr std::uint8_t init_ack = 2, sack = 3, heartbeat = 4, heartbeat_ack = 5;
constexpr std::uint8_t interleaved_data = 64;  // RFC 8260 §2.1
}  // namespace chunk_type

constexpr std::size_t chunk_header_bytes = 4;
constexpr std::size_t interleaved_header_bytes = 20;
/// PPIDs from 1 to this name some protocol, such as Diameter, whatever port it happens to use.
constexpr std::uint32_t last_assigned_ppid = 73;

FlowKey path_key(const Endpoint& from, const Endpoint& to) {
  return FlowKey{{from.port, to.port}}.between(from.address, to.address);
}

// A multi-homed association keeps its ports and tags on every path (RFC 9260 §6.4, §8.5).
// No real one has tag 0, but files made by hand do, and only addresses tell those apart.
FlowKey direction_key(const Endpoint& from, const Endpoint& to, std::uint32_t tag) {
  return tag == 0 ? path_key(from, to) : FlowKey{{tag, from.port, to.port}};
}

}  // namespace

std::optional<std::uint64_t> TsnWindow::admit(std::uint32_t tsn) {
  // Starting in the middle leaves room to count backwards.
  if (empty()) highest_ = std::uint64_t{1} << 63 | tsn;
  // Serial number arithmetic (RFC 9260 §1.6).
  const std::int64_t ahead = static_cast<std::int32_t>(tsn - static_cast<std::uint32_t>(highest_));
  const std::uint64_t position = highest_ + ahead;
  if (-ahead >= std::int64_t{size}) return position;
  if (ahead >= std::int64_t{size}) {
    seen_.reset();
    highest_ = position;
  }
  while (highest_ < position) seen_.reset(++highest_ % size);
  if (seen_.test(position % size)) return std::nullopt;
  seen_.set(position % size);
  return position;
}

void SctpReader::read(Pdu origin, ByteSpan packet) {
  if (packet.size() < sctp_header_bytes) return;
  origin.source.port = load16(packet, 0);
  origin.destination.port = load16(packet, 2);
  // The checksum is not verified: a sender's own capture is taken before the card fills it in.
  const std::uint32_t tag = load32(packet, 4);

  for (ByteSpan rest = packet.subspan(sctp_header_bytes); rest.size() >= chunk_header_bytes;) {
    const std::size_t size = load16(rest, 2);
    if (size < chunk_header_bytes) {
      harvest_.warn(origin, "an SCTP chunk is shorter than its header");
      break;
    }
    const ByteSpan chunk = slice(rest, 0, size);
    switch (chunk[0]) {
      case data_chunk::type:
      case chunk_type::interleaved_data: read_data(origin, tag, chunk); break;
      case chunk_type::init_ack: read_init_ack(origin, tag, chunk); break;
      // Replies return along the path that they answer (§6.4), and so pair the directions.
      case chunk_type::sack:
      case chunk_type::heartbeat:
      case chunk_type::heartbeat_ack: direction_of(origin, tag); break;
      default: break;
    }
    rest = slice(rest, padded(size));
  }
  directions_.trim(max_directions_);
  unanswered_paths_.trim(max_directions_);
}

SctpReader::Direction& SctpReader::direction_of(const Pdu& origin, std::uint32_t tag) {
  const FlowKey key = direction_key(origin.source, origin.destination, tag);
  Direction& direction = directions_[key];
  if (direction.serial == 0) {
    direction.serial = ++serials_;
    const FlowKey return_path = path_key(origin.destination, origin.source);
    const FlowKey* opposite_key = unanswered_paths_.find(return_path);
    Direction* opposite = opposite_key != nullptr ? directions_.find(*opposite_key) : nullptr;
    if (opposite != nullptr && opposite != &direction && !opposite->paired) {
      direction.association = opposite->association;
      direction.paired = opposite->paired = true;
      unanswered_paths_.erase(return_path);
    } else {
      direction.association = ++associations_;
    }
  }
  if (!direction.paired) unanswered_paths_[path_key(origin.source, origin.destination)] = key;
  return direction;
}

// An INIT ACK bears both tags (RFC 9260 §3.3.3), and starts their TSNs afresh.
void SctpReader::read_init_ack(const Pdu& origin, std::uint32_t tag, ByteSpan chunk) {
  if (chunk.size() < chunk_header_bytes + 4) return;
  Direction& back = directions_[direction_key(origin.source, origin.destination, tag)];
  Direction& forth =
      directions_[direction_key(origin.destination, origin.source, load32(chunk, 4))];
  const bool repeated = back.paired && back.tsns.empty() && forth.tsns.empty();
  const std::uint32_t association = repeated ? back.association : ++associations_;
  for (Direction* direction : {&back, &forth}) {
    *direction = {.serial = ++serials_, .association = association, .paired = true, .tsns = {}};
  }
}

void SctpReader::read_data(Pdu origin, std::uint32_t tag, ByteSpan chunk) {
  const bool interleaved = chunk[0] == chunk_type::interleaved_data;
  const bool first = (chunk[1] & data_chunk::beginning) != 0;
  const bool last = (chunk[1] & data_chunk::ending) != 0;
  const bool unordered = (chunk[1] & data_chunk::unordered) != 0;
  const std::size_t header_bytes =
      interleaved ? interleaved_header_bytes : data_chunk::header_bytes;
  // In all but the first fragment of an I-DATA message, the PPID's place holds a sequence number.
  const std::size_t ppid_offset = header_bytes - ppid_bytes;
  const bool has_ppid = chunk.size() >= header_bytes && (first || !interleaved);
  const Protocol* protocol = protocol_of(origin, has_ppid ? load32(chunk, ppid_offset) : 0);
  if (chunk.size() < load16(chunk, 2) || chunk.size() <= header_bytes) {
    if (protocol != nullptr) harvest_.warn_of_cut(origin, *protocol);
    return;
  }

  Direction& direction = direction_of(origin, tag);
  origin.association = direction.association;
  origin.stream = load16(chunk, 8);
  // Files made by hand, with tag 0, often have TSN 0 throughout as well.
  const auto tsn = direction.tsns.admit(load32(chunk, 4));
  if (!tsn && !(tag == 0 && first && last)) return;  // A retransmission (RFC 9260 §6.2).
  if (first && last) {
    if (protocol != nullptr) harvest_.add(origin, *protocol, chunk.subspan(header_bytes));
    return;
  }

  // Fragments have consecutive TSNs (RFC 9260 §6.9), or in I-DATA their own numbers from 0.
  const std::uint64_t position = !interleaved ? *tsn : first ? 0 : load32(chunk, ppid_offset);
  const std::uint32_t message = interleaved ? load32(chunk, 12) : unordered ? 0 : load16(chunk, 10);
  auto whole = fragments_.add(
      {{direction.serial, std::uint64_t{origin.stream} << 1 | unordered, message}},
      {.begin = position,
       .end = position + 1,
       .first = first,
       .last = last,
       .wanted = protocol != nullptr,
       .bytes =
           chunk.subspan(first ? ppid_offset : header_bytes),  // The whole starts with its PPID.
       .frame = origin.frame,
       .time = origin.time});
  if (!whole) return;
  const ByteSpan bytes = harvest_.keep(std::move(*whole));
  protocol = protocol_of(origin, load32(bytes, 0));
  if (protocol != nullptr) harvest_.add(origin, *protocol, bytes.subspan(ppid_bytes));
}

const Protocol* SctpReader::protocol_of(const Pdu& origin, std::uint32_t ppid) const {
  if (const Protocol* ruled = harvest_.ruled_protocol(origin)) return ruled;
  if (const Protocol* declared = protocol_of_ppid(ppid)) return declared;
  if (ppid != 0 && ppid <= last_assigned_ppid) return nullptr;
  return Harvest::registered_protocol(ip_protocol::sctp, origin);
}

}  // namespace n1n2::capture
