// Readers of captures and of hex text. Each yields one message at a time, in bounded memory.
//
// A reader borrows its Input, which must outlive it. Bad input goes to the ProblemHandler, and
// reading goes on where it can.
//
//   auto reader = read_capture(input, on_problem, {.ports = {{9487, "ngap"}}});
//   while (const Pdu* pdu = reader->next()) use(*pdu);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/capture/input.h>
#include <n1n2/capture/pdu.h>
#include <n1n2/core/result.h>

namespace n1n2::capture {

class Reader {
 public:
  Reader() = default;
  Reader(const Reader&) = delete;
  Reader& operator=(const Reader&) = delete;
  virtual ~Reader() = default;

  /// The next message, which lasts until the next call; null at the end.
  virtual const Pdu* next() = 0;
};

/// Takes SCTP and UDP payloads to or from a port as one protocol, whatever their PPID.
struct PortRule {
  std::uint16_t port = 0;
  std::string protocol{};

  /// From "9487=ngap".
  static Result<PortRule> parse(std::string_view text);
};

/// What a capture reader holds at most. Past a limit it drops the oldest entry, with a warning if
/// that loses part of a message.
struct CaptureLimits {
  /// One record of the file. A larger one is taken as damage.
  std::size_t record_bytes = std::size_t{16} << 20;
  /// Interfaces in one section of a pcapng file. More are taken as damage.
  std::size_t interfaces = 4096;
  /// Fragments that wait for the rest, with their bookkeeping: once for IP, once for SCTP.
  std::size_t fragment_bytes = std::size_t{16} << 20;
  /// Directions of SCTP associations whose TSNs are remembered, at under 1 KB each.
  std::size_t sctp_directions = 32768;
};

struct CaptureOptions {
  std::vector<PortRule> ports{};
  /// The protocol of frames with a user link type (147 to 162). When empty, 150 is S1AP and 152 is
  /// NGAP, as base stations write them.
  std::string user_link_protocol{};
  CaptureLimits limits{};
};

/// Whether `input` starts as pcap or pcapng does. Consumes nothing.
bool is_capture(Input& input);

/// Yields each message once, in the frame that completes it.
std::unique_ptr<Reader> read_capture(Input& input, ProblemHandler on_problem,
                                     CaptureOptions options = {});

/// Yields a message for each line of hex, each C array and each dump with offsets.
std::unique_ptr<Reader> read_hex(Input& input, ProblemHandler on_problem);

}  // namespace n1n2::capture
