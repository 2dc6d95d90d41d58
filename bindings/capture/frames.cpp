#include "frames.h"

#include <utility>

#include "wire.h"

namespace n1n2::capture {
namespace {

constexpr std::uint32_t pcap_magic_nanoseconds = 0xa1b23c4d;
constexpr std::uint32_t pcapng_byte_order_magic = 0x1a2b3c4d;
constexpr std::uint64_t nanoseconds_per_second = 1'000'000'000;

namespace block {
constexpr std::uint32_t section = 0x0a0d0d0a, interface = 1, old_packet = 2, simple_packet = 3,
                        packet = 6, journal_entry = 9, custom = 0xbad, private_custom = 0x40000bad;
/// A type, and the length both before and after the body.
constexpr std::size_t framing_bytes = 12;
}  // namespace block

namespace interface_option {
constexpr std::uint16_t end = 0, time_resolution = 9, time_offset = 14;
}

bool is_in_either_order(std::uint32_t field, std::uint32_t magic) {
  return field == magic || field == __builtin_bswap32(magic);
}

// Zero for a resolution too fine to count in 64 bits.
std::uint64_t ticks_per_second(std::uint8_t resolution) {
  const std::uint64_t base = (resolution & 0x80) != 0 ? 2 : 10;
  std::uint64_t ticks = 1;
  for (int power = 0; power < (resolution & 0x7f); ++power) {
    if (__builtin_mul_overflow(ticks, base, &ticks)) return 0;
  }
  return ticks;
}

}  // namespace

bool is_capture(Input& input) {
  ByteSpan start = input.peek(4);
  if (start.size() < 4) return false;
  const std::uint32_t magic = load32(start, 0);
  if (magic != block::section) {
    return is_in_either_order(magic, pcap_magic_microseconds) ||
           is_in_either_order(magic, pcap_magic_nanoseconds);
  }
  // A section's type alone is also two blank lines of text.
  start = input.peek(block::framing_bytes);
  return start.size() >= block::framing_bytes &&
         is_in_either_order(load32(start, 8), pcapng_byte_order_magic);
}

Time FrameReader::Interface::time_of(std::uint64_t ticks) const {
  const std::uint64_t fraction = ticks % ticks_per_second;
  const std::uint64_t nanoseconds = ticks_per_second <= UINT64_MAX / nanoseconds_per_second
                                        ? fraction * nanoseconds_per_second / ticks_per_second
                                        : fraction / (ticks_per_second / nanoseconds_per_second);
  const std::uint64_t seconds = ticks / ticks_per_second + offset_seconds;
  // Never negative, even in a damaged file, so that any two times can be subtracted.
  return Time((seconds * nanoseconds_per_second + nanoseconds) & INT64_MAX);
}

std::optional<Frame> FrameReader::next() {
  if (stage_ == Stage::start) read_file_header();
  while (stage_ != Stage::ended) {
    if (input_.peek(1).empty() && input_.status()) break;
    if (auto frame = stage_ == Stage::pcap ? read_pcap_record() : read_pcapng_block()) return frame;
  }
  return std::nullopt;
}

void FrameReader::read_file_header() {
  if (!is_capture(input_)) {
    const Status status = input_.status();
    return stop(Problem::Kind::unreadable,
                status ? "not a pcap or pcapng file" : status.error().message());
  }
  stage_ = load32(input_.peek(4), 0) == block::section ? Stage::pcapng : Stage::pcap;
  if (stage_ == Stage::pcapng) return;

  const ByteSpan header = require(24);
  if (header.empty()) return;
  big_endian_ = header[0] == pcap_magic_microseconds >> 24;
  // The upper half of the link type's field describes frame check sequences.
  Interface interface = {.link = static_cast<std::uint16_t>(load(header, 20, 4))};
  if (load(header, 0, 4) == pcap_magic_nanoseconds) {
    interface.ticks_per_second = nanoseconds_per_second;
  }
  interfaces_.push_back(interface);
  input_.consume(header.size());
}

std::optional<Frame> FrameReader::read_pcap_record() {
  constexpr std::size_t header_bytes = 16;
  ByteSpan record = require(header_bytes);
  if (!record.empty()) record = require(header_bytes + load(record, 8, 4));
  if (record.empty()) return std::nullopt;
  input_.consume(record.size());
  const Interface& interface = interfaces_.front();
  const std::uint64_t ticks = load(record, 0, 4) * interface.ticks_per_second + load(record, 4, 4);
  return Frame{.number = ++frames_,
               .time = interface.time_of(ticks),
               .link = interface.link,
               .bytes = record.subspan(header_bytes),
               .cut = load(record, 8, 4) < load(record, 12, 4)};
}

std::optional<Frame> FrameReader::read_pcapng_block() {
  ByteSpan bytes = require(block::framing_bytes);
  if (bytes.empty()) return std::nullopt;
  if (load32(bytes, 0) == block::section) {
    big_endian_ = load32(bytes, 8) == pcapng_byte_order_magic;
    interfaces_.clear();
  }
  const auto type = static_cast<std::uint32_t>(load(bytes, 0, 4));
  const std::size_t size = load(bytes, 4, 4);
  if (size < block::framing_bytes || size % 4 != 0) {
    stop_at_damage("a block has a length of " + std::to_string(size));
    return std::nullopt;
  }
  bytes = require(size);
  if (bytes.empty()) return std::nullopt;
  if (load(bytes, size - 4, 4) != size) {
    stop_at_damage("a block's two lengths differ");
    return std::nullopt;
  }
  input_.consume(size);

  const ByteSpan body = bytes.subspan(8, size - block::framing_bytes);
  switch (type) {
    case block::interface: read_interface(body); break;
    case block::packet:
    case block::old_packet:
    case block::simple_packet: return read_packet(type, body);
    // These hold no packet, but Wireshark gives them frame numbers.
    case block::journal_entry:
    case block::custom:
    case block::private_custom: ++frames_; break;
    default: break;
  }
  return std::nullopt;
}

void FrameReader::read_interface(ByteSpan body) {
  if (body.size() < 8) return stop_at_damage("an interface's description is too short");
  if (interfaces_.size() >= limits_.interfaces) {
    return stop_at_damage("more than " + std::to_string(limits_.interfaces) + " interfaces");
  }
  Interface interface = {.link = static_cast<std::uint16_t>(load(body, 0, 2)),
                         .snap_length_bytes = static_cast<std::uint32_t>(load(body, 4, 4))};
  for (ByteSpan options = body.subspan(8); options.size() >= 4;) {
    const std::uint64_t code = load(options, 0, 2);
    const ByteSpan value = slice(options, 4, load(options, 2, 2));
    if (code == interface_option::end) break;
    if (code == interface_option::time_resolution && value.size() == 1) {
      interface.ticks_per_second = ticks_per_second(value[0]);
    } else if (code == interface_option::time_offset && value.size() == 8) {
      interface.offset_seconds = load(value, 0, 8);
    }
    options = slice(options, 4 + padded(value.size()));
  }
  if (interface.ticks_per_second == 0) return stop_at_damage("an impossible time resolution");
  interfaces_.push_back(interface);
}

std::optional<Frame> FrameReader::read_packet(std::uint32_t type, ByteSpan body) {
  const bool simple = type == block::simple_packet;
  const std::size_t header_bytes = simple ? 4 : 20;
  if (body.size() < header_bytes || (!simple && load(body, 12, 4) > body.size() - header_bytes)) {
    stop_at_damage("a packet overruns its block");
    return std::nullopt;
  }
  const std::size_t index = simple ? 0 : load(body, 0, type == block::old_packet ? 2 : 4);
  if (index >= interfaces_.size()) {
    stop_at_damage("a packet is from an interface that was not described");
    return std::nullopt;
  }
  const Interface& interface = interfaces_[index];
  Frame frame = {.number = ++frames_, .link = interface.link};
  frame.bytes = slice(body, header_bytes, load(body, simple ? 0 : 12, 4));
  if (!simple) {
    frame.time = interface.time_of(load(body, 4, 4) << 32 | load(body, 8, 4));
  } else if (interface.snap_length_bytes != 0) {
    frame.bytes = slice(frame.bytes, 0, interface.snap_length_bytes);
  }
  frame.cut = frame.bytes.size() < load(body, simple ? 0 : 16, 4);
  return frame;
}

ByteSpan FrameReader::require(std::size_t size) {
  if (size > limits_.record_bytes) {
    stop_at_damage("a record of " + std::to_string(size) + " bytes is over the limit of " +
                   std::to_string(limits_.record_bytes));
    return {};
  }
  const ByteSpan bytes = input_.peek(size);
  if (bytes.size() >= size) return bytes.first(size);
  if (const Status status = input_.status();
      !status && status.error().code() != ErrorCode::truncated) {
    stop(Problem::Kind::unreadable, status.error().message());
  } else {
    stop(Problem::Kind::warning, "the capture is cut short after frame " + std::to_string(frames_));
  }
  return {};
}

void FrameReader::stop(Problem::Kind kind, std::string cause) {
  stage_ = Stage::ended;
  on_problem_({.kind = kind, .cause = std::move(cause)});
}

void FrameReader::stop_at_damage(const std::string& cause) {
  stop(Problem::Kind::unreadable,
       "the capture is damaged after frame " + std::to_string(frames_) + ": " + cause);
}

std::uint64_t FrameReader::load(ByteSpan bytes, std::size_t offset, std::size_t size) const {
  assert(offset + size <= bytes.size());
  if (size == 4) {
    const std::uint32_t word = load32(bytes, offset);
    return big_endian_ ? word : __builtin_bswap32(word);
  }
  std::uint64_t value = 0;
  for (std::size_t index = 0; index < size; ++index) {
    value = value << 8 | bytes[offset + (big_endian_ ? index : size - 1 - index)];
  }
  return value;
}

}  // namespace n1n2::capture
