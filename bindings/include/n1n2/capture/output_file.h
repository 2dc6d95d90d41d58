// A file that appears whole or not at all, so that a failed run leaves the old one as it was.
//
// It owns a temporary file beside the target, which `commit` renames and the destructor removes.
// Devices, pipes, and "-" or /dev/stdout for standard output, are written directly.
//
//   auto file = OutputFile::create("trace.json");
//   if (!file) return report(file.error());
//   file->write(text);
//   if (auto done = file->commit(); !done) return report(done.error());
#pragma once

#include <cstdint>
#include <cstdio>
#include <string>
#include <string_view>

#include <n1n2/core/result.h>
#include <n1n2/core/views.h>

namespace n1n2::capture {

enum class Readers : std::uint8_t {
  usual,  ///< As the umask says, or as the file that is replaced had it.
  owner,  ///< For a file with keys in it.
};

class OutputFile {
 public:
  /// A symbolic link is followed. The error gives the system's reason, without the path.
  static Result<OutputFile> create(const std::string& path, Readers readers = Readers::usual);

  OutputFile(OutputFile&& other) noexcept;
  OutputFile& operator=(OutputFile&&) = delete;
  ~OutputFile();

  /// A failure to write is kept for `commit` to return.
  void write(ByteSpan bytes);
  void write(std::string_view text);

  /// Closes the file and puts it in place. Call it once.
  Status commit();

 private:
  OutputFile(std::FILE* file, std::string temporary, std::string target);

  std::FILE* file_;
  std::string temporary_;  // Empty when writing directly.
  std::string target_;
  int failure_ = 0;  // The first errno.
};

}  // namespace n1n2::capture
