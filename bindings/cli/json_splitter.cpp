#include "json_splitter.h"

#include <algorithm>
#include <utility>

#include <n1n2/json.h>

namespace n1n2::cli {
namespace {

constexpr std::string_view spaces = " \t\r";
/// Columns are true up to here. Padding every element of a one-line array would be quadratic.
constexpr std::size_t max_indent = 256;

std::string_view trimmed(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(spaces), text.size()));
}

bool is_comment(std::string_view line) { return line.starts_with('#') || line.starts_with("//"); }

/// The index of the quote that closes a string, or the size of the text.
std::size_t end_of_string(std::string_view text, std::size_t opening) {
  std::size_t at = opening + 1;
  while (at < text.size() && text[at] != '"') at += text[at] == '\\' ? 2 : 1;
  return std::min(at, text.size());
}

}  // namespace

void JsonSplitter::add_line(std::string_view line, std::uint64_t number) {
  if (is_comment(trimmed(line))) line = {};
  if (!open_.empty() && starts_another(line)) emit();
  std::string_view rest = line;
  if (!open_.empty()) {
    keep("\n");
    rest = continue_message(rest);
  }
  while (!(rest = trimmed(rest)).empty()) {
    if (rest[0] == ',' || rest[0] == (in_array_ ? ']' : '[')) {
      if (rest[0] != ',') in_array_ = !in_array_;
      rest.remove_prefix(1);
      continue;
    }
    first_line_ = number;
    text_.assign(std::min(line.size() - rest.size(), max_indent), ' ');
    if (rest[0] == '{') {
      rest = continue_message(rest);
    } else {
      keep(std::exchange(rest, {}));
      emit();
    }
  }
}

bool JsonSplitter::finish() {
  if (!open_.empty()) emit();
  return !in_array_;
}

/// Whether a line begins the next message although this one is not closed.
bool JsonSplitter::starts_another(std::string_view line) const {
  if (!line.starts_with('{')) return false;
  if (open_.back() == '{' && last_ != ':') return true;
  const std::size_t colon = line.find(':');
  return colon != std::string_view::npos && text_.starts_with(line.substr(0, colon + 1));
}

std::string_view JsonSplitter::continue_message(std::string_view rest) {
  for (std::size_t at = 0; at < rest.size(); ++at) {
    const char c = rest[at];
    if (spaces.find(c) == std::string_view::npos) last_ = c;
    if (c == '"') at = end_of_string(rest, at);
    if ((c == '{' || c == '[') && open_.size() < json::max_text_bytes) open_ += c;
    if (c != '}' && c != ']') continue;
    open_.pop_back();
    if (open_.empty()) {
      keep(rest.substr(0, at + 1));
      emit();
      return rest.substr(at + 1);
    }
  }
  keep(rest);
  return {};
}

/// Keeps one byte past the limit, for the parser to refuse.
void JsonSplitter::keep(std::string_view text) {
  text_ += text.substr(0, json::max_text_bytes + 1 - text_.size());
}

void JsonSplitter::emit() {
  open_.clear();
  handler_(text_, first_line_);
}

}  // namespace n1n2::cli
