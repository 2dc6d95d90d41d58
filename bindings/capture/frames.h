// The frames of a pcap or pcapng file. docs/captures.md says why this is not libpcap.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <n1n2/capture/reader.h>

namespace n1n2::capture {

struct Frame {
  std::uint64_t number = 0;
  Time time{};
  std::uint16_t link = 0;
  ByteSpan bytes{};
  bool cut = false;  ///< By the snap length.
};

class FrameReader {
 public:
  /// Borrows all three.
  FrameReader(Input& input, const ProblemHandler& on_problem, const CaptureLimits& limits)
      : input_(input), on_problem_(on_problem), limits_(limits) {}

  /// The next frame, whose bytes last until the next call.
  std::optional<Frame> next();

 private:
  enum class Stage : std::uint8_t { start, pcap, pcapng, ended };

  struct Interface {
    std::uint16_t link = 0;
    std::uint32_t snap_length_bytes = 0;
    std::uint64_t ticks_per_second = 1'000'000;
    std::uint64_t offset_seconds = 0;

    Time time_of(std::uint64_t ticks) const;
  };

  void read_file_header();
  std::optional<Frame> read_pcap_record();
  std::optional<Frame> read_pcapng_block();
  void read_interface(ByteSpan body);
  std::optional<Frame> read_packet(std::uint32_t type, ByteSpan body);

  /// The next `size` bytes, unconsumed. Without them the file has ended, and this is empty.
  ByteSpan require(std::size_t size);
  void stop(Problem::Kind kind, std::string cause);
  void stop_at_damage(const std::string& cause);

  /// A field in the file's byte order.
  std::uint64_t load(ByteSpan bytes, std::size_t offset, std::size_t size) const;

  Input& input_;
  const ProblemHandler& on_problem_;
  const CaptureLimits& limits_;
  Stage stage_ = Stage::start;
  bool big_endian_ = false;
  std::vector<Interface> interfaces_;
  std::uint64_t frames_ = 0;
};

}  // namespace n1n2::capture
