// A PFCP message's header alone, for routing it or matching it to a request without decoding it.
//
// A Header borrows nothing.
//
//   if (auto header = pfcp::read_header(wire); header && header->seid) route(*header->seid, wire);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core.h>

namespace n1n2::pfcp {

/// The version that the codec reads and writes.
inline constexpr std::uint8_t version = 1;

/// TS 29.244 §7.2.2.
struct Header {
  std::uint8_t version{};
  std::uint8_t message_type{};
  /// Another message follows in the same datagram, after `size_octets`.
  bool follow_on{};
  /// Of the whole message, as the header states it.
  std::size_t size_octets{};
  /// None in a message that concerns no session.
  Opt<std::uint64_t> seid{};
  std::uint32_t sequence_number{};
};

/// Reads any version as if it were laid out like ours. Fails if the input ends inside the header.
Result<Header> read_header(ByteSpan wire);

/// Whether TS 29.244 table 7.3-1 lists this type as a response.
constexpr bool is_response(std::uint8_t message_type) {
  if (message_type >= 2 && message_type <= 10) return message_type % 2 == 0;
  const bool listed =
      (message_type >= 11 && message_type <= 17) || (message_type >= 51 && message_type <= 57);
  return listed && message_type % 2 == 1;
}

/// The type of the response to a request; none for any other type.
constexpr Opt<std::uint8_t> response_type(std::uint8_t message_type) {
  const auto next = static_cast<std::uint8_t>(message_type + 1);
  if (is_response(message_type) || !is_response(next)) return {};
  return next;
}

}  // namespace n1n2::pfcp
