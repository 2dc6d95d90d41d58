// tshark as a judge of what we encode. Link n1n2_test_tshark.
//
// A run costs about half a second, so put all of a test's messages in one capture. Every run has
// -n, -o nas-5gs.null_decipher:TRUE and no personal settings, and throws if tshark fails.
// Results have one element a frame: frame N is at index N - 1.
//
//   const tshark::Capture capture({{"nas5gs", octets("7e0043")}});
//   EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
//   EXPECT_EQ(tshark::fields(capture.path(), {"nas_5gs.mm.message_type"})[0][0], "0x43");
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <ostream>
#include <string>
#include <vector>

#include "support/process.h"

namespace n1n2::test::tshark {

struct Message {
  /// One of our protocol names, or else the name of a dissector.
  std::string protocol;
  std::vector<std::uint8_t> bytes;
};

/// A scratch file of exported PDUs, a frame a message. It shares no code with n1n2::capture, so
/// that it can judge that library, and so that the codecs' tests build without it.
class Capture {
 public:
  explicit Capture(const std::vector<Message>& messages);

  std::filesystem::path path() const { return folder_ / "messages.pcap"; }

 private:
  ScratchDir folder_;
};

/// More arguments for tshark, such as {"-o", "sctp.checksum:CRC-32C"}.
using Arguments = std::vector<std::string>;

/// Whatever tshark prints.
std::string output(const std::filesystem::path& capture, const Arguments& arguments);

/// For each frame, the value of each named field. Several occurrences are joined by commas.
std::vector<std::vector<std::string>> fields(const std::filesystem::path& capture,
                                             const std::vector<std::string>& names,
                                             const Arguments& more = {});

/// A protocol or a field of tshark's PDML.
struct Field {
  std::string name;      ///< Empty for a plain label, whose text is in `show`.
  std::string show;      ///< The value as a display filter spells it.
  std::string showname;  ///< The line that Wireshark displays.
  std::string value;     ///< Hex.
  std::size_t pos = 0;   ///< In octets, from the start of the frame or of a nested buffer.
  std::size_t size = 0;
  std::size_t depth = 0;  ///< 0 for an outermost protocol.
  bool hidden = false;
};

/// For each frame, its tree in reading order.
std::vector<std::vector<Field>> dissect(const std::filesystem::path& capture,
                                        const Arguments& more = {});

struct Complaint {
  std::size_t frame = 0;  ///< From 1.
  std::string text;
};

std::ostream& operator<<(std::ostream& out, const Complaint& complaint);

/// Empty if tshark reads the capture cleanly: it names every NAS message, however deeply nested,
/// and raises no malformed, warning or error item.
std::vector<Complaint> complaints(const std::filesystem::path& capture, const Arguments& more = {});
/// The same, without running tshark again.
std::vector<Complaint> complaints(const std::vector<std::vector<Field>>& frames);

}  // namespace n1n2::test::tshark
