#include "console.h"

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <string>

#include "command.h"

namespace n1n2::cli {
namespace {

[[noreturn]] void fail_to_write() {
  throw Unusable(std::string("standard output: ").append(std::strerror(errno)));
}

void report(std::string_view place, std::string_view severity, std::string_view text) {
  std::string line = "n1n2: ";
  line.append(place).append(place.empty() ? "" : ": ").append(severity).append(text).append("\n");
  // A failure here stays on the stream, for the last flush to find.
  (void)std::fflush(stdout);
  (void)std::fwrite(line.data(), 1, line.size(), stderr);
}

}  // namespace

void print(std::string_view text) {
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

}  // namespace n1n2::cli
