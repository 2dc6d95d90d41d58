// A command's INPUT: the messages in it, and a tally of what went wrong with them.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/capture/reader.h>
#include <n1n2/reflect/type.h>

#include "command.h"
#include "console.h"

namespace n1n2::cli {

/// An open input. It reports faults with their place, and remembers the worst.
class Source {
 public:
  /// `argument` is a path, "-", or the text itself if it is no file and `is_text` says so.
  /// Throws Unusable if the file cannot be opened.
  Source(const std::string& argument, bool is_text);
  /// Only before anything borrows it.
  Source(Source&&) = default;

  capture::Input& input() { return input_; }
  /// Empty for text from the command line.
  const std::string& name() const { return name_; }
  /// Whether someone may be waiting for each result, as at the end of a pipe.
  bool is_live() const { return !input_.size_bytes(); }

  /// Throws Unusable if reading has failed.
  void check_readable() const;
  /// For the readers of <n1n2/capture.h>.
  capture::ProblemHandler problem_handler();
  /// Reports a bad message. `frame` and `line` count from 1, and either is 0.
  void fail(std::uint64_t frame, std::uint64_t line, std::string_view text);
  Outcome outcome() const { return outcome_; }

 private:
  std::string place(std::uint64_t frame, std::uint64_t line) const;

  std::string name_;
  capture::Input input_;
  Outcome outcome_ = Outcome::success;
};

/// Mistyped hex counts, so that its error names the bad digit rather than a missing file.
bool looks_like_hex(std::string_view text);

/// Shows on a terminal how far a long input has been read.
class ReadingProgress {
 public:
  explicit ReadingProgress(std::string_view doing) : doing_(doing) {}

  /// Call it for each message.
  void note(const capture::Input& input);

 private:
  std::string_view doing_;
  std::uint64_t messages_ = 0;
  Progress progress_{false};
};

Option port_option(std::vector<std::string>& ports);
/// Throws Unusable for a rule that makes no sense.
capture::CaptureOptions with_ports(const std::vector<std::string>& ports);

/// The messages of a capture, of a file of hex, or of hex on the command line.
class Messages : public Source {
 public:
  /// A file that is the octets of one message, as a fuzzer saves it.
  struct Raw {
    std::string path;
  };

  /// `protocol` is that of hex, which needs one; from a capture, it picks that protocol alone.
  Messages(const std::string& argument, const reflect::Protocol* protocol,
           capture::CaptureOptions options = {});
  Messages(Source source, const reflect::Protocol* protocol, capture::CaptureOptions options);
  Messages(const Raw& file, const reflect::Protocol* protocol);

  bool is_capture() const { return is_capture_; }

  /// Null at the end, with a warning if there was none.
  const capture::Pdu* next();
  /// The same, with those of a capture that are not wanted.
  const capture::Pdu* next_of_any_protocol();
  bool is_wanted() const { return wanted_ == nullptr || current_ == wanted_; }
  /// That of the message last returned.
  const reflect::Protocol& protocol() const { return *current_; }

 private:
  void report_if_empty() const;

  bool is_capture_ = false;
  const reflect::Protocol* wanted_;
  const reflect::Protocol* current_ = nullptr;
  std::string_view current_name_;
  std::unique_ptr<capture::Reader> reader_;
  bool found_any_ = false;
  ReadingProgress progress_{"reading"};
};

/// The arguments as inputs: hex that the shell has split into octets is one of them again.
std::vector<std::string> join_split_hex(std::vector<std::string> arguments);

}  // namespace n1n2::cli
