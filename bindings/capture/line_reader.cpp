#include <utility>

#include <n1n2/capture/input.h>

#include "wire.h"

namespace n1n2::capture {
namespace {

constexpr std::string_view utf8_byte_order_mark = "\xef\xbb\xbf";
constexpr char32_t replacement_character = 0xfffd;

bool is_high_surrogate(char32_t unit) { return (unit & 0xfffffc00) == 0xd800; }
bool is_low_surrogate(char32_t unit) { return (unit & 0xfffffc00) == 0xdc00; }

bool is_fence(std::string_view line) {
  const std::size_t start = line.find_first_not_of(" \t");
  return start != line.npos && line.substr(start).starts_with("```") &&
         line.find('`', line.find_first_not_of('`', start)) == line.npos;
}

std::string to_utf8(char32_t code) {
  if (code < 0x80) return {static_cast<char>(code)};
  const int following = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  std::string text(1, static_cast<char>(0xff80 >> following | code >> 6 * following));
  for (int shift = 6 * (following - 1); shift >= 0; shift -= 6) {
    text += static_cast<char>(0x80 | (code >> shift & 0x3f));
  }
  return text;
}

}  // namespace

LineReader::LineReader(Input& input, ProblemHandler on_problem)
    : input_(&input), on_problem_(on_problem ? std::move(on_problem) : [](const Problem&) {}) {}

std::optional<std::string_view> LineReader::next() {
  if (encoding_ == Encoding::undecided) read_byte_order_mark();
  while (!ended_) {
    line_.clear();
    too_long_ = false;
    ended_ = !(encoding_ == Encoding::utf8 ? read_utf8_line() : read_utf16_line());
    if (const Status status = input_->status(); ended_ && !status) {
      // The start of a line could pass for a whole message, so it is not returned.
      on_problem_({.kind = Problem::Kind::unreadable,
                   .line = number_ + 1,
                   .cause = status.error().message()});
      break;
    }
    if (ended_ && line_.empty() && !too_long_) break;
    ++number_;
    if (too_long_) {
      on_problem_(
          {.kind = Problem::Kind::bad_line,
           .line = number_,
           .cause = "longer than the limit of " + std::to_string(max_line_bytes) + " bytes"});
      continue;
    }
    std::string_view line = line_;
    // Files that were joined have a mark at the start of each.
    if (line.starts_with(utf8_byte_order_mark)) line.remove_prefix(utf8_byte_order_mark.size());
    while (line.ends_with('\r')) line.remove_suffix(1);
    return is_fence(line) ? std::string_view() : line;
  }
  return std::nullopt;
}

void LineReader::read_byte_order_mark() {
  const ByteSpan start = input_->peek(2);
  const unsigned mark = start.size() < 2 ? 0 : load16(start, 0);
  encoding_ = mark == 0xfffe   ? Encoding::utf16_little
              : mark == 0xfeff ? Encoding::utf16_big
                               : Encoding::utf8;
}

// Both are false if the input ended before a line feed.
bool LineReader::read_utf8_line() {
  for (ByteSpan bytes = input_->peek(1); !bytes.empty(); bytes = input_->peek(1)) {
    const std::string_view text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    const std::size_t end = text.find('\n');
    append(text.substr(0, end));
    input_->consume(end == std::string_view::npos ? text.size() : end + 1);
    if (end != std::string_view::npos) return true;
  }
  return false;
}

bool LineReader::read_utf16_line() {
  const auto peek_unit = [this]() -> std::optional<char32_t> {
    const ByteSpan bytes = input_->peek(2);
    if (bytes.size() < 2) return std::nullopt;
    return encoding_ == Encoding::utf16_big ? load16(bytes, 0) : bytes[1] << 8 | bytes[0];
  };
  while (const auto unit = peek_unit()) {
    input_->consume(2);
    char32_t code = *unit;
    if (code == '\n') return true;
    if (is_high_surrogate(code) && is_low_surrogate(peek_unit().value_or(0))) {
      code = 0x10000 + ((code & 0x3ff) << 10 | (*peek_unit() & 0x3ff));
      input_->consume(2);
    }
    append(
        to_utf8(is_high_surrogate(code) || is_low_surrogate(code) ? replacement_character : code));
  }
  if (!input_->peek(1).empty()) append(to_utf8(replacement_character));
  return false;
}

void LineReader::append(std::string_view text) {
  too_long_ = too_long_ || line_.size() + text.size() > max_line_bytes;
  if (!too_long_) line_ += text;
}

}  // namespace n1n2::capture
