// The messages that wait for one association, end to end in one buffer.
#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

#include <n1n2/core/views.h>

namespace n1n2::net::detail {

class SendQueue {
 public:
  struct Message {
    std::uint16_t stream;
    ByteSpan bytes;
    bool is_last;
  };

  bool empty() const { return octets() == 0; }
  /// With what it takes to keep them apart.
  std::size_t octets() const { return buffer_.size() - start_; }

  void push(std::uint16_t stream, ByteSpan bytes) {
    const Header header = {.size = static_cast<std::uint32_t>(bytes.size()), .stream = stream};
    const std::size_t at = buffer_.size();
    buffer_.resize(at + sizeof header + bytes.size());
    std::memcpy(&buffer_[at], &header, sizeof header);
    std::memcpy(&buffer_[at + sizeof header], bytes.data(), bytes.size());
  }

  Message front() const {
    Header header{};
    std::memcpy(&header, &buffer_[start_], sizeof header);
    return {.stream = header.stream,
            .bytes = ByteSpan(&buffer_[start_ + sizeof header], header.size),
            .is_last = sizeof header + header.size == octets()};
  }

  void pop() {
    start_ += sizeof(Header) + front().bytes.size();
    if (start_ < octets()) return;
    buffer_.erase(buffer_.begin(), buffer_.begin() + static_cast<std::ptrdiff_t>(start_));
    start_ = 0;
    if (empty() && buffer_.capacity() > kept_octets) buffer_.shrink_to_fit();
  }

 private:
  struct Header {
    std::uint32_t size;
    std::uint16_t stream;
  };

  static constexpr std::size_t kept_octets = 1 << 16;

  std::vector<std::uint8_t> buffer_;
  std::size_t start_ = 0;
};

}  // namespace n1n2::net::detail
