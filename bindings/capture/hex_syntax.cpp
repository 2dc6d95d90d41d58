#include "hex_syntax.h"

#include <algorithm>
#include <charconv>

#include <n1n2/core/hex.h>

namespace n1n2::capture {
namespace {

constexpr std::string_view blanks = " \t";
constexpr std::string_view separators = " \t:,;-\"'[]";
constexpr std::string_view no_break_space = "\xc2\xa0";
constexpr std::size_t min_offset_digits = 4, max_offset_digits = 8, usual_row_bytes = 16;

bool is_hex_digit(char letter) {
  const int lower = letter | 0x20;
  return (letter >= '0' && letter <= '9') || (lower >= 'a' && lower <= 'f');
}

class Scanner {
 public:
  explicit Scanner(std::string_view line) : line_(line) {}

  std::string_view rest() const { return line_.substr(position_); }
  bool done() const { return position_ == line_.size(); }
  std::size_t column() const { return position_ + 1; }
  void skip(std::size_t size) { position_ += size; }

  bool take(std::string_view text) {
    const bool found = rest().starts_with(text);
    if (found) skip(text.size());
    return found;
  }
  std::size_t take_any(std::string_view letters) {
    const std::size_t size = std::min(rest().find_first_not_of(letters), rest().size());
    skip(size);
    return size;
  }
  std::string_view take_digits() {
    const std::size_t start = position_;
    while (!done() && is_hex_digit(line_[position_])) ++position_;
    return line_.substr(start, position_ - start);
  }

  // Only printable ASCII is quoted, since the text may go to a terminal.
  std::string unexpected() const {
    const auto octet = static_cast<std::uint8_t>(line_[position_]);
    if (octet == '\r') return "a line ends with CR alone; save the file with LF or CRLF";
    const std::string shown = octet >= ' ' && octet <= '~'
                                  ? std::string{'\'', line_[position_], '\''}
                                  : "byte 0x" + to_hex({&octet, 1});
    return shown + " at column " + std::to_string(column()) + " is not a hex digit";
  }

 private:
  std::string_view line_;
  std::size_t position_ = 0;
};

// Takes the digits at the scanner, which must make whole octets and end at one of `enders`.
// After 0x, a single digit is an octet too.
void take_octets(Scanner& scanner, bool prefixed, std::string_view enders, HexLine& line) {
  const std::size_t column = scanner.column();
  std::string_view digits = scanner.take_digits();
  const char widened[] = {'0', digits.empty() ? '0' : digits[0]};
  if (prefixed && digits.size() == 1) digits = {widened, 2};

  if (!scanner.done() && (digits.empty() || enders.find(scanner.rest()[0]) == enders.npos)) {
    line.fault = scanner.unexpected();
    return;
  }
  const std::size_t start = line.bytes.size();
  line.bytes.resize(start + digits.size() / 2);
  if (digits.empty() || !from_hex(digits, MutableBytes(line.bytes).subspan(start))) {
    line.fault =
        (digits.empty() ? "hex digits are missing" : "an odd number of hex digits starts") +
        (" at column " + std::to_string(column));
  }
}

// The text column may itself look like hex, so the octets end at the first wide gap. Only rows of
// single octets without a colon have such a gap in their middle.
void take_row(Scanner& scanner, bool has_middle_gap, DumpRow& row) {
  while (!scanner.done() && row.fault.empty()) {
    take_octets(scanner, false, blanks, row);
    const std::size_t gap = scanner.take_any(blanks);
    if (gap > (has_middle_gap && row.bytes.size() == usual_row_bytes / 2 ? 2 : 1)) break;
  }
  // A letter an octet, a gap in the middle and a bar at each end.
  std::string_view text = scanner.rest();
  text = text.substr(0, text.find_last_not_of(blanks) + 1);
  if (row.fault.empty() && text.size() > row.bytes.size() + 3 && !text.starts_with('#')) {
    row.fault = "the text at column " + std::to_string(scanner.column()) +
                " is too long to be the dump's last column";
  }
}

// The size of a C or Go declaration before an array's opening brace, or alone on its line.
std::size_t declaration_size(std::string_view line) {
  const std::size_t brace = line.find('{');
  if (brace != line.npos)
    return line.substr(0, brace).find_first_of("=]>") != line.npos ? brace : 0;
  return line.ends_with("] =") || line.ends_with("]=") ? line.size() : 0;
}

}  // namespace

std::optional<DumpRow> parse_dump_row(std::string_view line,
                                      std::optional<std::size_t> next_offset) {
  Scanner scanner(line);
  scanner.take_any(blanks);
  scanner.take("0x");
  const std::string_view digits = scanner.take_digits();
  if (digits.size() < min_offset_digits || digits.size() > max_offset_digits) return std::nullopt;
  DumpRow row;
  std::from_chars(digits.data(), digits.data() + digits.size(), row.offset, 16);
  const bool colon = scanner.take(":");
  const std::size_t gap = scanner.take_any(blanks);

  const bool single_octets = Scanner(scanner).take_digits().size() == 2;
  const bool set_apart = gap > 0 && (colon || (gap > 1 && single_octets));
  // od leaves a single space after six digits or more, and ends with an offset alone.
  const bool as_od = digits.size() >= 6 && (scanner.done() || (gap > 0 && single_octets));
  const bool is_row = row.offset == next_offset ? set_apart || as_od
                      : row.offset == 0         ? (set_apart || as_od) && !scanner.done()
                                                : set_apart && row.offset % usual_row_bytes == 0;
  if (!is_row) return std::nullopt;
  take_row(scanner, !colon, row);
  return row;
}

OctetList parse_octet_list(std::string_view line, bool in_array) {
  // A backslash starts the next \x; the last is the first byte of a no-break space.
  static const std::string enders = std::string(separators) + "}\\\xc2";
  OctetList list;
  list.runs_on = line.ends_with('\\');
  if (list.runs_on) line.remove_suffix(1);
  Scanner scanner(line);
  scanner.skip(declaration_size(line));
  list.runs_on = list.runs_on || scanner.done();
  // Known before any fault, so that the rest of a bad array can be passed over.
  list.opens_array = line.find('{') != line.npos;
  list.closes_array = line.find('}') != line.npos;
  in_array = in_array || list.opens_array;

  bool closed = false;
  while (!scanner.done() && list.fault.empty()) {
    if (scanner.take_any(separators) != 0 || scanner.take(no_break_space)) continue;
    if (list.bytes.empty() && scanner.take("{")) continue;
    if (scanner.take("}")) {
      closed = true;
      continue;
    }
    const std::size_t column = scanner.column();
    const bool prefixed = scanner.take("0x") || scanner.take("0X") || scanner.take("\\x");
    take_octets(scanner, prefixed, enders, list);
    if (list.fault.empty() && (closed || (in_array && !prefixed))) {
      list.fault = "the number at column " + std::to_string(column) +
                   (closed ? " follows the end of the array" : " lacks 0x, and may be decimal");
    }
  }
  if (line.ends_with(',') && !list.closes_array) {
    // Whole messages may be listed with commas too.
    const std::size_t prefix = line.find_last_of("xX");
    list.runs_on = prefix != line.npos && line.size() - prefix <= std::string_view("x00,").size();
  }
  return list;
}

std::string without_comments(std::string_view line, bool& in_comment) {
  // `xxd -i` follows its array with the length, which says no more than a comment would.
  if (line.starts_with("unsigned int ") && line.find("_len = ") != line.npos) return {};
  std::string text(line);
  for (std::size_t position = 0; position < text.size();) {
    std::size_t body = position;
    if (!in_comment) {
      position = static_cast<std::size_t>(
          std::find_if(line.begin() + position, line.end(),
                       [](char letter) { return letter == '#' || letter == '/'; }) -
          line.begin());
      const std::string_view rest = line.substr(position);
      if (rest.starts_with('#') || rest.starts_with("//")) text.resize(position);
      if (!rest.starts_with("/*")) break;
      body = position + 2;
    }
    const std::size_t close = line.find("*/", body);
    in_comment = close == line.npos;
    const std::size_t end = in_comment ? line.size() : close + 2;
    std::fill_n(text.data() + position, end - position, ' ');
    position = end;
  }
  text.resize(text.find_last_not_of(blanks) + 1);
  return text;
}

}  // namespace n1n2::capture
