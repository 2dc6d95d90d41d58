// A GTPv2-C message's header alone, for routing it or matching it to a request without decoding it.
//
// A Header borrows nothing.
//
//   if (auto header = gtpv2::read_header(wire); header && header->teid) route(*header->teid, wire);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core.h>

namespace n1n2::gtpv2 {

/// The version that the codec reads and writes.
inline constexpr std::uint8_t version = 2;

/// TS 29.274 §5.1.
struct Header {
  std::uint8_t version{};
  std::uint8_t message_type{};
  /// Another message follows in the same datagram, after `size_octets`.
  bool piggybacking{};
  /// Of the whole message, as the header states it.
  std::size_t size_octets{};
  /// None in an Echo message or a Version Not Supported Indication.
  Opt<std::uint32_t> teid{};
  std::uint32_t sequence_number{};
};

/// Reads any version as if it were laid out like ours. Fails if the input ends inside the header.
Result<Header> read_header(ByteSpan wire);

/// The type of the response, the acknowledgement or the failure indication that answers an initial
/// message; none for any other type. A command that succeeds is followed by a request instead.
Opt<std::uint8_t> response_type(std::uint8_t message_type);

/// Whether TS 29.274 table 6.1-1 lists this type as triggered only.
bool is_response(std::uint8_t message_type);

}  // namespace n1n2::gtpv2
