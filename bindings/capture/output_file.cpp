#include <filesystem>
#include <utility>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <n1n2/capture/output_file.h>

#include "system_error.h"

namespace n1n2::capture {
namespace {

namespace fs = std::filesystem;

constexpr int max_links = 40;
constexpr int max_temporary_names = 1000;

// Names for a descriptor that is already open. Even if that is a regular file, as after `>> log`,
// it is not ours to replace.
bool names_a_descriptor(std::string_view path) {
  return path == "/dev/stderr" || path.starts_with("/dev/fd/") ||
         path.starts_with("/proc/self/fd/");
}

// Unlike fs::canonical, this follows a link to a file that does not exist yet.
fs::path behind_links(fs::path path) {
  for (int links = 0; links < max_links; ++links) {
    std::error_code not_a_link;
    const fs::path target = fs::read_symlink(path, not_a_link);
    if (not_a_link) break;
    path = path.parent_path() / target;
  }
  return path;
}

std::FILE* open_new(const std::string& path, mode_t mode) {
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
  if (descriptor < 0) return nullptr;
  std::FILE* file = fdopen(descriptor, "w");
  if (file == nullptr) close(descriptor);
  return file;
}

}  // namespace

Result<OutputFile> OutputFile::create(const std::string& path, Readers readers) {
  const auto directly = [](std::FILE* file) -> Result<OutputFile> {
    if (file == nullptr) return system_error(errno);
    return OutputFile(file, {}, {});
  };
  if (path.empty()) return system_error(ENOENT);
  if (path == "-" || path == "/dev/stdout") return directly(stdout);

  struct stat old = {};
  const bool exists = stat(path.c_str(), &old) == 0;
  if (!exists && errno != ENOENT) return system_error(errno);
  if (names_a_descriptor(path) || (exists && !S_ISREG(old.st_mode))) {
    return directly(std::fopen(path.c_str(), "ae"));
  }
  // Renaming would get round a file's write protection.
  if (exists && access(path.c_str(), W_OK) != 0) return system_error(errno);

  const fs::path target = behind_links(path);
  const std::string stem = target.parent_path() / (".n1n2-" + std::to_string(getpid()) + "-");
  // Not mkstemp, whose files ignore the umask.
  for (int attempt = 0; attempt < max_temporary_names; ++attempt) {
    std::string temporary = stem + std::to_string(attempt);
    if (std::FILE* file = open_new(temporary, readers == Readers::owner ? 0600 : 0666)) {
      if (exists && readers == Readers::usual) fchmod(fileno(file), old.st_mode & 0777);
      return OutputFile(file, std::move(temporary), target);
    }
    if (errno != EEXIST) break;
  }
  return system_error(errno);
}

OutputFile::OutputFile(std::FILE* file, std::string temporary, std::string target)
    : file_(file), temporary_(std::move(temporary)), target_(std::move(target)) {}

OutputFile::OutputFile(OutputFile&& other) noexcept
    : file_(std::exchange(other.file_, nullptr)),
      temporary_(std::exchange(other.temporary_, {})),
      target_(std::move(other.target_)),
      failure_(other.failure_) {}

OutputFile::~OutputFile() {
  if (file_ != nullptr && file_ != stdout) std::fclose(file_);
  if (!temporary_.empty()) unlink(temporary_.c_str());
}

void OutputFile::write(ByteSpan bytes) {
  if (file_ == nullptr || failure_ != 0 || bytes.empty()) return;
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_) != bytes.size()) failure_ = errno;
}

void OutputFile::write(std::string_view text) {
  write(ByteSpan(reinterpret_cast<const std::uint8_t*>(text.data()), text.size()));
}

Status OutputFile::commit() {
  if (file_ == nullptr) return Error(ErrorCode::invalid_state, "the file is already closed");
  const auto check = [this](int result) {
    if (result != 0 && failure_ == 0) failure_ = errno;
  };
  std::FILE* file = std::exchange(file_, nullptr);
  check(std::fflush(file));
  if (!temporary_.empty()) check(fsync(fileno(file)));
  if (file != stdout) check(std::fclose(file));
  if (failure_ == 0 && !temporary_.empty()) check(std::rename(temporary_.c_str(), target_.c_str()));
  if (failure_ != 0) return system_error(failure_);
  temporary_.clear();
  return {};
}

}  // namespace n1n2::capture
