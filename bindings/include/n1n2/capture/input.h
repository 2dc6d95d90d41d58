// A file, a pipe or a string as a stream of bytes or lines, unpacked if it is gzipped.
//
// Bytes can be looked at before they are consumed, so a pipe's format can be sniffed. Views point
// into the object's buffer and last until its next `peek` or `next`. A LineReader borrows its
// Input.
//
//   auto input = Input::open("-");
//   if (!input) return report(input.error());
//   LineReader lines(*input, on_problem);
//   while (auto line = lines.next()) use(lines.number(), *line);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <n1n2/capture/pdu.h>
#include <n1n2/core/result.h>
#include <n1n2/core/views.h>

namespace n1n2::capture {

class Input {
 public:
  /// "-" is standard input. The error gives the system's reason, without the path.
  static Result<Input> open(const std::string& path);
  /// Reads a copy of `contents`, such as hex given on a command line.
  static Input of(std::string_view contents);

  Input(Input&&) noexcept;
  Input& operator=(Input&&) noexcept;
  ~Input();

  /// The unconsumed bytes at hand: at least `size` of them, unless the input ends first.
  /// It waits for no more than that, so a pipe is followed as it is written.
  ByteSpan peek(std::size_t size);
  /// Passes over bytes that `peek` returned.
  void consume(std::size_t size);

  /// Why the input ended early, if it did. `ErrorCode::truncated` is gzip data cut short, and
  /// `unsupported` is a file that is packed in another way, which gives no bytes.
  Status status() const;

  /// For showing progress. Both count the file as stored; a pipe has no size.
  std::uint64_t position_bytes() const;
  std::optional<std::uint64_t> size_bytes() const;

 private:
  class State;
  explicit Input(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

/// Lines as UTF-8, without their ends or a byte order mark, from UTF-8 or UTF-16 with such a mark.
/// The fence around text that was copied from Markdown comes as an empty line.
class LineReader {
 public:
  /// Room for the largest message as a C array. A longer line is reported and skipped.
  static constexpr std::size_t max_line_bytes = 8 * max_pdu_bytes;

  LineReader(Input& input, ProblemHandler on_problem);

  /// Nothing at the end of the input.
  std::optional<std::string_view> next();
  /// Of the line last returned, from 1.
  std::uint64_t number() const { return number_; }

 private:
  enum class Encoding : std::uint8_t { undecided, utf8, utf16_little, utf16_big };

  void read_byte_order_mark();
  bool read_utf8_line();
  bool read_utf16_line();
  void append(std::string_view text);

  Input* input_;
  ProblemHandler on_problem_;
  std::string line_;
  std::uint64_t number_ = 0;
  Encoding encoding_ = Encoding::undecided;
  bool too_long_ = false;
  bool ended_ = false;
};

}  // namespace n1n2::capture
