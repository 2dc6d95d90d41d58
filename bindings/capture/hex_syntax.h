// One line of pasted hex, in each of its two forms: a row of a dump, or a list of octets.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace n1n2::capture {

struct HexLine {
  std::vector<std::uint8_t> bytes;
  std::string fault;  ///< The first thing wrong with the line, if anything is.
};

/// "0010  00 15 00 33   ...3", as Wireshark, xxd, hexdump -C, od and tcpdump print it.
struct DumpRow : HexLine {
  std::size_t offset = 0;
};

/// Nothing unless the line starts with an offset. Since an offset looks like data, `next_offset`
/// says where a dump that is in progress would go on.
std::optional<DumpRow> parse_dump_row(std::string_view line,
                                      std::optional<std::size_t> next_offset);

/// "7e0043", "7E:00:43", "{0x7e, 0x00, 0x43};" or "\x7e\x00\x43".
struct OctetList : HexLine {
  bool opens_array = false;
  bool closes_array = false;
  /// It ends in a backslash, or in a comma after an octet with 0x.
  bool runs_on = false;
};

OctetList parse_octet_list(std::string_view line, bool in_array);

/// Turns comments into spaces, so that columns keep their numbers, and trims the end.
/// `in_comment` carries a C comment from one line to the next.
std::string without_comments(std::string_view line, bool& in_comment);

}  // namespace n1n2::capture
