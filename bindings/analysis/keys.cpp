// A table of subscribers, as a spreadsheet, a core's own tools or a person writes it.
#include <algorithm>
#include <cctype>

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <n1n2/analysis/keys.h>
#include <n1n2/core/hex.h>

namespace n1n2::analysis {
namespace {

using reflect::ReadError;
using Cells = std::vector<std::string>;

enum class Column : std::uint8_t { other, supi, k, opc, op, kamf, kasme };

struct Heading {
  std::string_view name;
  Column column;
};

constexpr Heading headings[] = {
    {"supi", Column::supi}, {"imsi", Column::supi}, {"k", Column::k},
    {"ki", Column::k},      {"key", Column::k},     {"opc", Column::opc},
    {"op", Column::op},     {"kamf", Column::kamf}, {"kasme", Column::kasme}};

/// Case, spaces and punctuation do not matter.
Column column_of(std::string name) {
  std::erase_if(name, [](unsigned char c) { return std::isalnum(c) == 0; });
  absl::AsciiStrToLower(&name);
  const auto* found = std::ranges::find(headings, name, &Heading::name);
  return found != std::end(headings) ? found->column : Column::other;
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
  absl::StripAsciiWhitespace(&cell);
  return cell;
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

/// A mistyped one counts.
bool resembles_key(const std::string& cell) {
  const auto digits = std::ranges::count_if(cell, absl::ascii_isxdigit);
  return digits >= 24 && 10 * digits >= 9 * std::ranges::count_if(cell, absl::ascii_isalnum);
}

class Table {
 public:
  /// Returns what is wrong with the row, if anything.
  std::string add(const Cells& cells) {
    if (std::ranges::all_of(cells, &std::string::empty)) return {};
    if (take_heading(cells)) return {};
    if (columns_.empty()) {
      if (std::ranges::none_of(cells, resembles_key)) return {};  // A title.
      if (cells.size() < 2)
        return "expected a heading such as \"imsi,k,opc\", or those three values";
      columns_ = {Column::supi, Column::k, Column::opc};
      if (cells.size() == 2) columns_.erase(columns_.begin());
    }
    SubscriberKeys keys;
    std::vector<Supi> supis;
    for (std::size_t i = 0; i < std::min(cells.size(), columns_.size()); ++i) {
      if (cells[i].empty()) continue;
      if (std::string wrong = take(columns_[i], cells[i], keys, supis); !wrong.empty())
        return wrong;
    }
    if (keys.k && !keys.opc && !keys.op) return "K needs OPc or OP";
    if (!keys.k && (keys.opc || keys.op)) return "K is missing";
    if (!keys.k && !keys.kamf && !keys.kasme) return {};
    if (supis.empty()) supis.emplace_back();
    if (keys_.subscribers.size() + supis.size() > max_key_rows)
      return "there are more than 1,000,000 subscribers";
    for (const Supi& supi : supis) keys_.subscribers.emplace_back(keys).supi = supi;
    return {};
  }

  bool has_columns() const { return !columns_.empty(); }
  Keys& keys() { return keys_; }

 private:
  /// Tables that were joined repeat theirs.
  bool take_heading(const Cells& cells) {
    std::vector<Column> columns;
    for (const std::string& cell : cells) columns.push_back(column_of(cell));
    const auto is_key = [](Column column) {
      return column == Column::k || column == Column::kamf || column == Column::kasme;
    };
    if (std::ranges::none_of(columns, is_key) || std::ranges::any_of(cells, resembles_key))
      return false;
    columns_ = std::move(columns);
    return true;
  }

  template <class Value>
  static std::string take_key(std::string_view name, const std::string& cell, Opt<Value>& key) {
    if (read_key(cell, key.emplace())) return {};
    return std::string(name) + " is not " + std::to_string(2 * sizeof(Value)) + " hex digits" +
           damage_in(cell);
  }

  static std::string damage_in(const std::string& cell) {
    const bool is_rounded = cell.find("E+") != cell.npos || cell.find("e+") != cell.npos;
    return is_rounded ? "; a spreadsheet has rounded it, so format the column as text" : "";
  }

  /// Several may share a key. Words beside them are remarks.
  static std::string take_supis(const std::string& cell, std::vector<Supi>& supis) {
    for (const absl::string_view part :
         absl::StrSplit(cell, absl::ByAnyChar(" \n'="), absl::SkipEmpty())) {
      const std::string word = absl::AsciiStrToLower(part);
      if (std::ranges::none_of(word, absl::ascii_isdigit)) continue;
      const Result<Supi> supi = Supi::parse(word);
      if (!supi) return "an IMSI is 6 to 15 digits" + damage_in(cell);
      // That of a test network starts with 001.
      if (word.starts_with("10") && word.size() == Supi::max_digits - 2)
        return "the IMSI has lost its leading zeros; format the column as text";
      supis.push_back(*supi);
    }
    return {};
  }

  static std::string take(Column column, const std::string& cell, SubscriberKeys& keys,
                          std::vector<Supi>& supis) {
    switch (column) {
      case Column::supi: return take_supis(cell, supis);
      case Column::k: return take_key("K", cell, keys.k);
      case Column::opc: return take_key("OPc", cell, keys.opc);
      case Column::op: return take_key("OP", cell, keys.op);
      case Column::kamf: return take_key("KAMF", cell, keys.kamf);
      case Column::kasme: return take_key("KASME", cell, keys.kasme);
      case Column::other: break;
    }
    return {};
  }

  std::vector<Column> columns_;
  Keys keys_;
};

/// Makes rows of lines.
class Rows {
 public:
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
      return table_.add(*cells);
    }
    row_ += '\n';
    return line_ - first_line_ < max_row_lines ? "" : "a quote is not closed within 100 lines";
  }

  std::uint64_t first_line() const { return first_line_; }
  bool is_in_quotes() const { return !row_.empty(); }
  Keys& keys() { return table_.keys(); }

 private:
  static constexpr std::size_t max_row_bytes = 65'536;
  static constexpr std::uint64_t max_row_lines = 100;

  Table table_;
  std::string row_;
  char separator_ = 0;
  std::uint64_t line_ = 0;
  std::uint64_t first_line_ = 0;
};

ReadError error_at(std::uint64_t line, std::string reason) {
  return {.path = line != 0 ? "line " + std::to_string(line) : "", .reason = std::move(reason)};
}

}  // namespace

bool read_key(std::string_view text, MutableBytes key) {
  std::string digits = absl::AsciiStrToLower(std::string(text));
  std::erase_if(
      digits, [](char c) { return std::string_view(" \t:-'=").find(c) != std::string_view::npos; });
  return from_hex(std::string_view(digits).substr(digits.starts_with("0x") ? 2 : 0), key);
}

reflect::Parsed<Keys> read_keys(capture::Input& input) {
  Opt<ReadError> error;
  capture::LineReader lines(input, [&](const capture::Problem& problem) {
    error = error_at(problem.line, problem.cause);
  });
  Rows rows;
  for (auto text = lines.next(); text && !error; text = lines.next()) {
    // Spreadsheets on a Mac may end a line with CR alone.
    for (const absl::string_view line :
         absl::StrSplit(absl::string_view(text->data(), text->size()), '\r')) {
      if (std::string wrong = rows.add({line.data(), line.size()}); !wrong.empty())
        return error_at(rows.first_line(), std::move(wrong));
    }
  }
  if (error) return *error;
  if (rows.is_in_quotes()) return error_at(rows.first_line(), "a quote is not closed");
  if (rows.keys().empty()) return error_at(0, "there are no keys in it");
  return std::move(rows.keys());
}

}  // namespace n1n2::analysis
