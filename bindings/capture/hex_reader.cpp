// Gathers lines into messages. Most messages are one line; dumps and arrays run over several.
#include <utility>

#include <n1n2/capture/reader.h>

#include "hex_syntax.h"

namespace n1n2::capture {
namespace {

class HexReader final : public Reader {
 public:
  HexReader(Input& input, ProblemHandler on_problem)
      : on_problem_(on_problem ? std::move(on_problem) : [](const Problem&) {}),
        lines_(input, [this](const Problem& problem) {
          // A message that has lost a line is not whole.
          spoiled_ = true;
          on_problem_(problem);
        }) {}

  const Pdu* next() override {
    while (read_message()) {
      if (!spoiled_ && bytes_.empty()) reject(pdu_.line, "there are no hex digits");
      if (spoiled_) continue;
      pdu_.bytes = bytes_;
      return &pdu_;
    }
    return nullptr;
  }

 private:
  /// A line, parsed as far as it can be without knowing what came before.
  struct Line {
    std::string_view raw;
    std::string text;  ///< Without comments.
  };

  // False at the end of the input.
  bool read_message() {
    while (advance() && line_.text.empty()) {
    }
    if (ended_) return false;
    bytes_.clear();
    spoiled_ = false;
    pdu_.line = lines_.number();
    if (auto row = dump_row(std::nullopt)) {
      read_dump(std::move(*row));
    } else {
      read_list();
    }
    return true;
  }

  void read_dump(DumpRow row) {
    std::size_t expected = 0;
    while (true) {
      if (row.offset != expected) {
        reject(lines_.number(), "the dump's offset is " + std::to_string(row.offset) + " after " +
                                    std::to_string(expected) + " bytes");
      }
      append(row);
      expected = row.offset + row.bytes.size();
      if (!advance()) return;
      if (line_.text == "*") {
        reject(lines_.number(), "the dump leaves out repeated rows; make it with -v");
        if (!advance()) return;
      }
      auto following = dump_row(expected);
      if (!following || following->offset == 0) break;
      row = std::move(*following);
    }
    held_ = true;
  }

  void read_list() {
    bool in_array = false;
    while (true) {
      const OctetList list = parse_octet_list(line_.text, in_array);
      append(list);
      in_array = (in_array || list.opens_array) && !list.closes_array;
      if (!in_array && !list.runs_on) return;
      const bool spliced = !in_array && line_.text.ends_with('\\');
      // Between braces, blank lines and comments do not end the message.
      while (advance() && in_array && line_.text.empty()) {
      }
      if (ended_ || (!spliced && !continues_list(in_array))) break;
    }
    if (in_array) reject(pdu_.line, "the array is not closed");
    held_ = true;
  }

  // A brace that was left open must not swallow the messages after it.
  bool continues_list(bool in_array) const {
    const std::string& text = line_.text;
    if (text.find('{') != text.npos) return !in_array && bytes_.empty();
    return text.find_first_of("xX,}\"") != text.npos;
  }

  std::optional<DumpRow> dump_row(std::optional<std::size_t> next_offset) {
    if (line_.text.empty()) return std::nullopt;
    auto row = parse_dump_row(line_.raw, next_offset);
    // A row's text column may hold what looks like the start of a comment.
    if (row) in_comment_ = false;
    return row;
  }

  void append(const HexLine& line) {
    if (!line.fault.empty()) reject(lines_.number(), line.fault);
    if (bytes_.size() + line.bytes.size() > max_pdu_bytes) {
      reject(pdu_.line,
             "the message is over the limit of " + std::to_string(max_pdu_bytes) + " bytes");
    }
    if (!spoiled_) bytes_.insert(bytes_.end(), line.bytes.begin(), line.bytes.end());
  }

  // Only a message's first fault is reported.
  void reject(std::uint64_t line, std::string cause) {
    if (std::exchange(spoiled_, true)) return;
    on_problem_({.kind = Problem::Kind::bad_line, .line = line, .cause = std::move(cause)});
  }

  // Moves to the next line, unless the present one was held for the next message.
  bool advance() {
    if (std::exchange(held_, false) || ended_) return !ended_;
    const auto raw = lines_.next();
    ended_ = !raw;
    if (raw) {
      if (!in_comment_ || raw->find("*/") != raw->npos) comment_line_ = lines_.number();
      line_ = {*raw, without_comments(*raw, in_comment_)};
    } else if (in_comment_) {
      on_problem_({.kind = Problem::Kind::bad_line,
                   .line = comment_line_,
                   .cause = "the comment is not closed"});
    }
    return !ended_;
  }

  ProblemHandler on_problem_;
  LineReader lines_;
  Line line_;
  bool held_ = false;
  bool ended_ = false;
  bool in_comment_ = false;
  std::uint64_t comment_line_ = 0;

  Pdu pdu_;
  std::vector<std::uint8_t> bytes_;
  bool spoiled_ = false;
};

}  // namespace

std::unique_ptr<Reader> read_hex(Input& input, ProblemHandler on_problem) {
  return std::make_unique<HexReader>(input, std::move(on_problem));
}

}  // namespace n1n2::capture
