// Running other programs from a test: our own command line, and the judges.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace n1n2::test {

/// A new folder that is removed with all it holds.
class ScratchDir {
 public:
  ScratchDir();
  ScratchDir(const ScratchDir&) = delete;
  ScratchDir& operator=(const ScratchDir&) = delete;
  ~ScratchDir();

  std::filesystem::path operator/(std::string_view name) const { return path_ / name; }

 private:
  std::filesystem::path path_;
};

struct Finished {
  int status = 0;  ///< The exit status, or 128 plus the signal.
  std::string out;
  std::string err;
};

/// Runs a program without a shell. Throws if it cannot start, so a missing judge fails the test.
Finished run(std::vector<std::string> arguments, std::string_view input = {});

std::string read_file(const std::filesystem::path& file);
void write_file(const std::filesystem::path& file, std::string_view contents);

}  // namespace n1n2::test
