#include "console.h"

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <string>
#include <utility>

#include <unistd.h>

#include "command.h"

namespace n1n2::cli {
namespace {

const bool errors_on_terminal = isatty(STDERR_FILENO) != 0;
const bool results_on_terminal = isatty(STDOUT_FILENO) != 0;
bool is_progress_shown = false;

[[noreturn]] void fail_to_write() {
  throw Unusable(std::string("standard output: ").append(std::strerror(errno)));
}

void report(std::string_view place, std::string_view severity, std::string_view text) {
  std::string line = "n1n2: ";
  line.append(place).append(place.empty() ? "" : ": ").append(severity).append(text).append("\n");
  Progress::erase();
  // A failure here stays on the stream, for the last flush to find.
  (void)std::fflush(stdout);
  (void)std::fwrite(line.data(), 1, line.size(), stderr);
}

}  // namespace

void print(std::string_view text) {
  if (results_on_terminal) Progress::erase();
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size()) fail_to_write();
}

void print_line(std::string_view text) {
  print(text);
  print("\n");
}

void flush() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) fail_to_write();
}

void report_error(std::string_view place, std::string_view text) { report(place, "", text); }

void report_warning(std::string_view place, std::string_view text) {
  report(place, "warning: ", text);
}

std::string without_keys(std::string text) {
  constexpr std::string_view digits = "0123456789abcdefABCDEF";
  constexpr std::size_t shortest_key = 24;
  for (std::size_t at = text.find_first_of(digits); at != text.npos;
       at = text.find_first_of(digits, at + 1)) {
    const std::size_t size = std::min(text.find_first_not_of(digits, at), text.size()) - at;
    if (size >= shortest_key) text.replace(at, size, "(long hex)");
  }
  return text;
}

bool Progress::is_due() const {
  const std::chrono::seconds interval(errors_on_terminal || !has_shown_ ? 1 : 10);
  return (errors_on_terminal || also_logs_) && std::chrono::steady_clock::now() - last_ >= interval;
}

void Progress::show(std::string_view text) {
  last_ = std::chrono::steady_clock::now();
  has_shown_ = true;
  erase();
  (void)std::fputs(("n1n2: " + std::string(text) + (errors_on_terminal ? "" : "\n")).c_str(),
                   stderr);
  is_progress_shown = errors_on_terminal;
}

void Progress::erase() {
  if (std::exchange(is_progress_shown, false)) (void)std::fputs("\r\033[K", stderr);
}

}  // namespace n1n2::cli
