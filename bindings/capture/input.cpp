#include <algorithm>
#include <cassert>
#include <cstring>
#include <utility>
#include <vector>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <n1n2/capture/input.h>

#include "system_error.h"

namespace n1n2::capture {
namespace {

constexpr std::size_t read_ahead_bytes = std::size_t{128} << 10;

/// Names the usual ways of packing a file, but for gzip, so that it is not taken for bad text.
Status check_packing(ByteSpan start) {
  using namespace std::string_view_literals;
  const std::string_view text(reinterpret_cast<const char*>(start.data()), start.size());
  const auto refused = ErrorCode::unsupported;
  if (text.starts_with("\xfd\x37zXZ\0"sv)) return Error(refused, "unpack it first: it is xz");
  if (text.starts_with("\x28\xb5\x2f\xfd")) return Error(refused, "unpack it first: it is zstd");
  if (text.starts_with("\x04\x22\x4d\x18")) return Error(refused, "unpack it first: it is lz4");
  if (text.starts_with("BZh")) return Error(refused, "unpack it first: it is bzip2");
  if (text.starts_with("PK\x03\x04")) {
    return Error(refused, "it is a zip archive or a workbook; unpack it, or save it as CSV");
  }
  return {};
}

/// Bytes that have arrived and are not yet consumed.
class Window {
 public:
  Window() = default;
  explicit Window(std::string_view contents)
      : buffer_(contents.begin(), contents.end()), end_(contents.size()) {}

  MutableBytes held() { return MutableBytes(buffer_).subspan(begin_, end_ - begin_); }
  void consume(std::size_t size) {
    assert(size <= end_ - begin_);
    begin_ += size;
  }

  /// Space after the bytes held, which may move. `grow` says how much of it was filled.
  MutableBytes room() {
    if (begin_ != 0) std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
    end_ -= std::exchange(begin_, 0);
    buffer_.resize(std::max(buffer_.size(), end_ + read_ahead_bytes));
    return MutableBytes(buffer_).subspan(end_, read_ahead_bytes);
  }
  void grow(std::size_t size) { end_ += size; }

 private:
  std::vector<std::uint8_t> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace

// zlib's own gzread is not used: it waits for a full buffer, and so would lag behind a pipe.
class Input::State {
 public:
  State(int descriptor, std::optional<std::uint64_t> size)
      : descriptor_(descriptor), size_bytes_(size) {}
  explicit State(std::string_view contents)
      : stored_(contents), read_bytes_(contents.size()), size_bytes_(contents.size()) {}
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() {
    if (format_ == Format::gzip) inflateEnd(&inflater_);
    close_file();
  }

  ByteSpan peek(std::size_t size) {
    if (format_ == Format::undecided) decide_format();
    while (window().held().size() < size && (format_ == Format::gzip ? unpack() : read())) {
    }
    return window().held();
  }
  Window& window() { return format_ == Format::gzip ? unpacked_ : stored_; }
  const Status& status() const { return status_; }
  std::uint64_t position_bytes() { return read_bytes_ - stored_.held().size(); }
  std::optional<std::uint64_t> size_bytes() const { return size_bytes_; }

 private:
  enum class Format : std::uint8_t { undecided, plain, gzip };

  void decide_format() {
    while (stored_.held().size() < 2 && read()) {
    }
    const ByteSpan start = stored_.held();
    format_ =
        start.size() >= 2 && start[0] == 0x1f && start[1] == 0x8b ? Format::gzip : Format::plain;
    constexpr int gzip_window_bits = 16 + MAX_WBITS;
    if (format_ == Format::gzip && inflateInit2(&inflater_, gzip_window_bits) != Z_OK) {
      status_ = system_error(ENOMEM);
    }
    if (const Status usable = check_packing(start); !usable) {
      status_ = usable;
      stored_.consume(start.size());
      close_file();
    }
  }

  // Both are false when no more will come.
  bool read() {
    if (descriptor_ < 0) return false;
    const MutableBytes room = stored_.room();
    const ssize_t size = ::read(descriptor_, room.data(), room.size());
    if (size < 0 && errno == EINTR) return true;
    if (size < 0) status_ = system_error(errno);
    if (size <= 0) {
      close_file();
      return false;
    }
    stored_.grow(size);
    read_bytes_ += size;
    return true;
  }

  bool unpack() {
    if (!status_) return false;
    const MutableBytes packed = stored_.held();
    const MutableBytes room = unpacked_.room();
    const auto offered = static_cast<uInt>(std::min(packed.size(), read_ahead_bytes));
    inflater_.next_in = packed.data();
    inflater_.avail_in = offered;
    inflater_.next_out = room.data();
    inflater_.avail_out = static_cast<uInt>(room.size());
    const int result = inflate(&inflater_, Z_NO_FLUSH);
    stored_.consume(offered - inflater_.avail_in);
    unpacked_.grow(room.size() - inflater_.avail_out);

    if (result == Z_OK) return true;
    // Another member may follow (RFC 1952 §2.2).
    if (result == Z_STREAM_END) return inflateReset(&inflater_) == Z_OK;
    if (result != Z_BUF_ERROR) {
      status_ = Error(ErrorCode::malformed, "the gzip data is damaged");
    } else if (read()) {
      return true;
    } else if (status_ && inflater_.total_in != 0) {
      status_ = Error(ErrorCode::truncated, "the gzip data is cut short");
    }
    return false;
  }

  void close_file() {
    if (descriptor_ >= 0) close(std::exchange(descriptor_, -1));
  }

  int descriptor_ = -1;
  Format format_ = Format::undecided;
  Window stored_;
  Window unpacked_;
  z_stream inflater_{};
  Status status_;
  std::uint64_t read_bytes_ = 0;
  std::optional<std::uint64_t> size_bytes_;
};

Result<Input> Input::open(const std::string& path) {
  const int descriptor = path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                     : ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return system_error(errno);
  struct stat file = {};
  fstat(descriptor, &file);
  std::optional<std::uint64_t> size;
  if (S_ISREG(file.st_mode)) size = file.st_size;
  Input input(std::make_unique<State>(descriptor, size));
  if (S_ISDIR(file.st_mode)) return system_error(EISDIR);
  return input;
}

Input Input::of(std::string_view contents) { return Input(std::make_unique<State>(contents)); }

Input::Input(std::unique_ptr<State> state) : state_(std::move(state)) {}
Input::Input(Input&&) noexcept = default;
Input& Input::operator=(Input&&) noexcept = default;
Input::~Input() = default;

ByteSpan Input::peek(std::size_t size) { return state_->peek(size); }
void Input::consume(std::size_t size) { state_->window().consume(size); }
Status Input::status() const { return state_->status(); }
std::uint64_t Input::position_bytes() const { return state_->position_bytes(); }
std::optional<std::uint64_t> Input::size_bytes() const { return state_->size_bytes(); }

}  // namespace n1n2::capture
