#include "table.h"

#include <algorithm>
#include <cctype>

#include <n1n2/core/hex.h>
#include <n1n2/core/opt.h>

namespace n1n2::capture::detail {
namespace {

bool is_digit(unsigned char c) { return std::isdigit(c) != 0; }
bool is_hex_digit(unsigned char c) { return std::isxdigit(c) != 0; }
bool is_alphanumeric(unsigned char c) { return c < 0x80 && std::isalnum(c) != 0; }

std::string lowered(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

/// Empty parts included.
std::vector<std::string_view> parts_of(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> parts;
  for (std::size_t start = 0; start <= text.size(); start += parts.back().size() + 1)
    parts.push_back(text.substr(start, text.find_first_of(separators, start) - start));
  return parts;
}

/// The first of a tab, a semicolon and a comma that the line has outside quotes, or else a space.
char separator_of(std::string_view line) {
  std::string unquoted;
  bool is_quoted = false;
  for (const char c : line) {
    is_quoted ^= c == '"';
    if (!is_quoted) unquoted += c;
  }
  for (const char separator : {'\t', ';', ','}) {
    if (unquoted.find(separator) != unquoted.npos) return separator;
  }
  return ' ';
}

/// Without the spaces around it, of which a spreadsheet may make one that does not break.
std::string trimmed(std::string cell) {
  constexpr std::string_view no_break = "\xc2\xa0";
  for (std::size_t at = cell.find(no_break); at != cell.npos; at = cell.find(no_break, at))
    cell.replace(at, no_break.size(), " ");
  constexpr const char* spaces = " \t\n\v\f\r";
  cell.erase(cell.find_last_not_of(spaces) + 1);
  return cell.erase(0, cell.find_first_not_of(spaces));
}

/// A quoted cell may hold separators and line ends (RFC 4180). None if a quote is left open.
Opt<Cells> split(std::string_view row, char separator) {
  Cells cells(1);
  bool is_quoted = false;
  for (const char c : row) {
    const bool starts_cell = cells.back().find_first_not_of(' ') == std::string::npos;
    if (c == '"' && (is_quoted || starts_cell || separator != '\t')) {
      is_quoted = !is_quoted;
    } else if (c != separator || is_quoted) {
      cells.back() += c;
    } else if (separator != ' ' || !starts_cell) {
      cells.emplace_back();
    }
  }
  if (is_quoted) return {};
  for (std::string& cell : cells) cell = trimmed(std::move(cell));
  return cells;
}

/// Makes rows of lines.
class Rows {
 public:
  explicit Rows(Table& table) : table_(table) {}

  /// Returns what is wrong with the row, if anything.
  std::string add(std::string_view line) {
    ++line_;
    if (row_.empty()) first_line_ = line_;
    if (row_.size() + line.size() > max_row_bytes) return "the row is longer than 64 KiB";
    if (row_.empty()) {
      const std::string start = trimmed(std::string(line));
      // Excel may name the separator on a line of its own.
      if (start.empty() || start.starts_with('#') || start.starts_with("sep=")) return {};
    }
    row_.append(line);
    if (!table_.has_columns()) separator_ = separator_of(row_);
    if (const Opt<Cells> cells = split(row_, separator_)) {
      row_.clear();
      return std::ranges::all_of(*cells, &std::string::empty) ? ""
                                                              : table_.add(*cells, first_line_);
    }
    row_ += '\n';
    return line_ - first_line_ < max_row_lines ? "" : "a quote is not closed within 100 lines";
  }

  std::uint64_t first_line() const { return first_line_; }
  bool is_in_quotes() const { return !row_.empty(); }

 private:
  static constexpr std::size_t max_row_bytes = 65'536;
  static constexpr std::uint64_t max_row_lines = 100;

  Table& table_;
  std::string row_;
  char separator_ = 0;
  std::uint64_t line_ = 0;
  std::uint64_t first_line_ = 0;
};

std::string damage_in(std::string_view cell) {
  const bool is_rounded = cell.find("E+") != cell.npos || cell.find("e+") != cell.npos;
  return is_rounded ? "; a spreadsheet has rounded it, so format the column as text" : "";
}

}  // namespace

std::optional<TableFault> read_table(Input& input, Table& table) {
  std::optional<TableFault> fault;
  LineReader lines(input, [&](const Problem& problem) { fault = {problem.line, problem.cause}; });
  Rows rows(table);
  for (auto text = lines.next(); text && !fault; text = lines.next()) {
    // Spreadsheets on a Mac may end a line with CR alone.
    for (const std::string_view line : parts_of(*text, "\r")) {
      if (std::string wrong = rows.add(line); !wrong.empty())
        return TableFault{rows.first_line(), std::move(wrong)};
    }
  }
  if (!fault && rows.is_in_quotes()) fault = {rows.first_line(), "a quote is not closed"};
  return fault;
}

std::string heading_of(std::string_view cell) {
  std::string name = lowered(cell);
  std::erase_if(name, [](char c) { return !is_alphanumeric(c); });
  return name;
}

bool resembles_key(std::string_view text) {
  const auto digits = std::ranges::count_if(text, is_hex_digit);
  return digits >= 24 && 10 * digits >= 9 * std::ranges::count_if(text, is_alphanumeric);
}

bool read_key(std::string_view text, MutableBytes key) {
  std::string digits = lowered(text);
  std::erase_if(
      digits, [](char c) { return std::string_view(" \t:-'=").find(c) != std::string_view::npos; });
  return from_hex(std::string_view(digits).substr(digits.starts_with("0x") ? 2 : 0), key);
}

std::string take_key(std::string_view name, std::string_view cell, MutableBytes key) {
  if (read_key(cell, key)) return {};
  return std::string(name) + " is not " + std::to_string(2 * key.size()) + " hex digits" +
         damage_in(cell);
}

std::string take_supis(std::string_view cell, std::vector<Supi>& supis) {
  for (const std::string_view part : parts_of(cell, " \n'=")) {
    const std::string word = lowered(part);
    if (std::ranges::none_of(word, is_digit)) continue;
    const Result<Supi> supi = Supi::parse(word);
    if (!supi) return "an IMSI is 6 to 15 digits" + damage_in(cell);
    // That of a test network starts with 001.
    if (word.starts_with("10") && word.size() == Supi::max_digits - 2)
      return "the IMSI has lost its leading zeros; format the column as text";
    supis.push_back(*supi);
  }
  return {};
}

}  // namespace n1n2::capture::detail
