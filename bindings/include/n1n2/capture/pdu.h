// What readers yield: a message's bytes with where it was found, and problems met on the way.
//
// A Pdu borrows its bytes from the reader. Its protocol name is a constant.
//
//   std::cout << pdu.frame << ' ' << to_string(pdu.source) << ' ' << to_hex(pdu.bytes) << '\n';
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include <n1n2/core/address.h>
#include <n1n2/core/views.h>

namespace n1n2::capture {

/// The largest message that is read from hex, reassembled or written.
inline constexpr std::size_t max_pdu_bytes = std::size_t{1} << 20;

/// Since 1970, or since the start of a simulation.
using Time = std::chrono::nanoseconds;

struct Endpoint {
  TransportAddress address{};  ///< One family, or none when the file holds bare PDUs.
  std::uint16_t port = 0;

  friend bool operator==(const Endpoint&, const Endpoint&) = default;
};

/// "192.0.2.1:38412" or "[2001:db8::1]:8805"; empty without an address.
std::string to_string(const Endpoint& endpoint);

struct Pdu {
  /// "ngap", "nas5gs", "s1ap", "naseps", "gtpv2" or "pfcp". Empty for hex, which does not say.
  std::string_view protocol{};
  ByteSpan bytes{};
  /// The frame that completed the message, numbered from 1 as in Wireshark; 0 for hex.
  std::uint64_t frame = 0;
  /// The line on which the message starts, from 1; 0 for a capture.
  std::uint64_t line = 0;
  Time time{};
  Endpoint source{};
  Endpoint destination{};
  /// The same in both directions and on every path of one SCTP association. From 1, in order of
  /// appearance; 0 outside SCTP.
  std::uint32_t association = 0;
  std::uint16_t stream = 0;
};

struct Problem {
  enum class Kind : std::uint8_t {
    warning,     ///< A capture lacks something, as when it was cut short. What it holds is read.
    bad_line,    ///< A line of text is not a message. The rest is read.
    unreadable,  ///< The input is damaged or cannot be read. Nothing follows.
  };

  Kind kind = Kind::warning;
  std::uint64_t frame = 0;  ///< 0 unless it concerns one frame.
  std::uint64_t line = 0;   ///< 0 unless it concerns one line.
  std::string cause{};
};

/// "line 3: 'g' at column 7 is not a hex digit"
std::string to_string(const Problem& problem);

/// Called from within a reader's `next`. May be empty, to ignore problems.
using ProblemHandler = std::function<void(const Problem&)>;

}  // namespace n1n2::capture
