// The GTP-U header (TS 29.281 §5), and the QFI of its PDU Session Container (TS 38.415 §5.5.2).
#include "wire.h"

namespace n1n2::packets {

using namespace detail;

namespace {

constexpr std::size_t header_octets = 8;
/// The sequence number, the N-PDU number and the first extension's type come together or not at
/// all.
constexpr std::size_t optional_octets = 4;
constexpr std::size_t extension_unit = 4;

/// Version 1, and GTP rather than GTP'.
constexpr unsigned gtp_version_1 = 0x30;
constexpr unsigned has_extension = 4;
constexpr unsigned has_sequence_number = 2;
constexpr unsigned has_any_option = 7;

constexpr std::uint8_t session_container = 0x85;
constexpr unsigned must_be_understood = 0x80;
constexpr unsigned qfi_mask = 0x3f;

Status read_extensions(std::uint8_t type, Gtpu& into) {
  for (std::size_t count = 0; type != 0; ++count) {
    const Bytes rest = into.payload;
    if (count == max_extension_headers)
      return Error(ErrorCode::limit_exceeded, "it has too many extension headers");
    const std::size_t size = rest.empty() ? 0 : rest[0] * extension_unit;
    if (size == 0 || size > rest.size())
      return Error(ErrorCode::malformed, "an extension header has a wrong length");
    if (type == session_container) {
      into.container = SessionContainer{.uplink = rest[1] >> 4 == 1,
                                        .qfi = static_cast<std::uint8_t>(rest[2] & qfi_mask)};
    } else if ((type & must_be_understood) != 0) {
      return Error(ErrorCode::unsupported, "an extension header must be understood, and is not");
    }
    type = rest[size - 1];
    into.payload = rest.from(size);
  }
  return {};
}

}  // namespace

Result<Gtpu> read_gtpu(Bytes wire) {
  const Error too_short(ErrorCode::truncated, "the GTP-U message ends before its stated length");
  if (wire.size() < header_octets) return too_short;
  const unsigned flags = wire[0];
  if ((flags & 0xf0) != gtp_version_1) return Error(ErrorCode::unsupported, "it is not GTPv1-U");
  const std::size_t length = header_octets + number_at<std::uint16_t>(wire, 2);
  if (length > wire.size()) return too_short;
  Gtpu message = {.type = static_cast<GtpuType>(wire[1]),
                  .teid = number_at<std::uint32_t>(wire, 4),
                  .payload = wire.first(length).from(header_octets)};
  if ((flags & has_any_option) == 0) return message;
  const Bytes options = message.payload;
  if (options.size() < optional_octets) return too_short;
  message.payload = options.from(optional_octets);
  if ((flags & has_sequence_number) != 0)
    message.sequence_number = number_at<std::uint16_t>(options, 0);
  if ((flags & has_extension) == 0) return message;
  if (const Status read = read_extensions(options[3], message); !read) return read.error();
  return message;
}

Result<Bytes> write_gtpu(const Gtpu& message, Arena& arena) {
  const Opt<SessionContainer>& container = message.container;
  if (message.payload.overflowed()) return Error(ErrorCode::arena_exhausted);
  if (container && container->qfi > qfi_mask)
    return Error(ErrorCode::out_of_range, "a QFI has 6 bits");
  const unsigned options =
      (container ? has_extension : 0) | (message.sequence_number ? has_sequence_number : 0);
  Writer out;
  out.put8(gtp_version_1 | options).put8(static_cast<unsigned>(message.type));
  out.put16(0).put32(message.teid);
  if (options != 0)
    out.put16(message.sequence_number.value_or(0)).put8(0).put8(container ? session_container : 0);
  if (container) out.put8(1).put8(container->uplink ? 0x10 : 0).put8(container->qfi).put8(0);
  const std::size_t length = out.put(message.payload).octets().size() - header_octets;
  if (length > UINT16_MAX) return Error(ErrorCode::limit_exceeded, "GTP-U's length has 16 bits");
  out.set16(2, static_cast<std::uint16_t>(length));
  return out.keep(arena);
}

}  // namespace n1n2::packets
