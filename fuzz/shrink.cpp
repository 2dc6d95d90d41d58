#include "shrink.h"

#include <csignal>
#include <cstdio>

#include <sys/wait.h>
#include <unistd.h>

namespace n1n2::fuzz {
namespace {

constexpr unsigned patience_seconds = 20;
constexpr std::size_t max_attempts = 1000;

/// The part of a line of standard error that names a fault, without addresses and values.
std::string_view fault_in(std::string_view line) {
  constexpr std::size_t none = std::string_view::npos;
  if (line.starts_with("finding: ") || line.find(": Assertion") != none) return line;
  if (const std::size_t end = line.find(": runtime error"); end != none) return line.substr(0, end);
  const std::size_t start = line.find("AddressSanitizer: ");
  return start != none ? line.substr(start, line.find(" on ") - start) : "";
}

}  // namespace

std::string fault_of(const Target& target, ByteSpan input) {
  int ends[2];
  (void)std::fflush(nullptr);
  require(pipe(ends) == 0, "there is a pipe to be had");
  const pid_t child = fork();
  require(child >= 0, "there is a process to be had");
  if (child == 0) {
    dup2(ends[1], STDERR_FILENO);
    alarm(patience_seconds);
    Witness witness;
    target.run(input, witness);
    _exit(0);
  }
  close(ends[1]);
  std::FILE* errors = fdopen(ends[0], "r");
  std::string fault;
  for (char line[4096]; fault.empty() && std::fgets(line, sizeof line, errors) != nullptr;)
    fault = fault_in(line);
  // The rest of a sanitizer's report takes seconds.
  if (!fault.empty()) kill(child, SIGKILL);
  (void)std::fclose(errors);
  int status = 0;
  waitpid(child, &status, 0);
  return fault.empty() && status != 0 ? "status " + std::to_string(status) : fault;
}

Blob shrink(const Target& target, Blob input, const std::string& fault) {
  std::vector<Blob> candidates = target.simpler(input);
  // After a success it goes on at the same place, and ends when a whole round has failed.
  std::size_t place = 0;
  for (std::size_t attempts = 0, failures = 0;
       failures < candidates.size() && attempts < max_attempts; ++attempts) {
    place %= candidates.size();
    if (fault_of(target, candidates[place]) == fault) {
      input = candidates[place];
      candidates = target.simpler(input);
      failures = 0;
    } else {
      ++failures;
      ++place;
    }
  }
  return input;
}

}  // namespace n1n2::fuzz
