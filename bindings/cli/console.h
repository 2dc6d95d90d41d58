// Results go to standard output, and everything else to standard error.
#pragma once

#include <chrono>
#include <string>
#include <string_view>

namespace n1n2::cli {

/// Each throws Unusable if the output cannot be written.
void print(std::string_view text);
void print_line(std::string_view text);
void flush();

/// "n1n2: PLACE: TEXT", in its place among the results. `place` may be empty.
void report_error(std::string_view place, std::string_view text);
void report_warning(std::string_view place, std::string_view text);

/// For quoting an argument that may be a key in the wrong place: hides each long run of hex digits.
std::string without_keys(std::string text);

/// A line on standard error that a terminal rewrites, once a job has taken a second.
class Progress {
 public:
  /// What is no terminal gets a line every ten seconds if `also_logs`, and else none.
  explicit Progress(bool also_logs) : also_logs_(also_logs) {}
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { erase(); }

  bool is_due() const;
  void show(std::string_view text);
  /// Results and errors do this for themselves.
  static void erase();

 private:
  bool also_logs_;
  bool has_shown_ = false;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

}  // namespace n1n2::cli
