#include <n1n2/pfcp/header.h>

namespace n1n2::pfcp {
namespace {

constexpr std::size_t node_header_octets = 8;
constexpr std::size_t seid_octets = 8;
constexpr std::size_t uncounted_octets = 4;

std::uint64_t big_endian(ByteSpan octets) {
  std::uint64_t number = 0;
  for (const std::uint8_t octet : octets) number = number << 8 | octet;
  return number;
}

}  // namespace

Result<Header> read_header(ByteSpan wire) {
  const bool has_seid = !wire.empty() && (wire[0] & 0x01) != 0;
  const std::size_t header_octets = node_header_octets + (has_seid ? seid_octets : 0);
  if (wire.size() < header_octets) {
    return Error(ErrorCode::truncated, "the input ends inside the PFCP header", wire.size() * 8);
  }
  Header header = {.version = static_cast<std::uint8_t>(wire[0] >> 5),
                   .message_type = wire[1],
                   .follow_on = (wire[0] & 0x04) != 0,
                   .size_octets = uncounted_octets + big_endian(wire.subspan(2, 2)),
                   .sequence_number =
                       static_cast<std::uint32_t>(big_endian(wire.subspan(header_octets - 4, 3)))};
  if (has_seid) header.seid = big_endian(wire.subspan(uncounted_octets, seid_octets));
  return header;
}

}  // namespace n1n2::pfcp
