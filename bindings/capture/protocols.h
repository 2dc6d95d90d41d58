// How each protocol is carried, and what Wireshark calls it.
#pragma once

#include <cstdint>
#include <string_view>

#include <n1n2/core/error.h>

namespace n1n2::capture {

struct Protocol {
  std::string_view name;
  std::string_view dissector;
  std::uint8_t transport = 0;  ///< An IP protocol number; 0 for NAS, which has none.
  std::uint16_t port = 0;
  std::uint32_t ppid = 0;
};

/// Wireshark's dissector for EPS NAS without a security header.
inline constexpr std::string_view plain_naseps_dissector = "nas-eps_plain";

/// Each returns null if there is no such protocol.
const Protocol* protocol_named(std::string_view name);
const Protocol* protocol_of_dissector(std::string_view dissector);
const Protocol* protocol_of_port(std::uint8_t transport, std::uint16_t port);
const Protocol* protocol_of_ppid(std::uint32_t ppid);

Error unknown_protocol();

}  // namespace n1n2::capture
