// n1n2 bench: times the library's plain decode and encode calls.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <limits>

#include "command.h"
#include "console.h"
#include "protocols.h"
#include "source.h"

namespace n1n2::cli {
namespace {

using Clock = std::chrono::steady_clock;

/// With no registry, another protocol inside a message stays bytes.
constexpr DecodeOptions complete{.nested = true};
constexpr std::size_t max_input_octets = std::size_t{256} << 20;
/// A message may encode to more octets than it came in, but never to this many more.
constexpr std::size_t spare_buffer_octets = 4096;
constexpr int timed_rounds = 20;
constexpr auto least_round = std::chrono::milliseconds(20);

struct Sample {
  const reflect::Type* pdu;
  Bytes wire;
  AnyValue value;
};

class Bench final : public Command {
 public:
  Usage usage() override {
    return {.name = "bench",
            .purpose = "Time decoding or encoding",
            .examples = {"n1n2 bench --op decode trace.pcap",
                         "n1n2 bench -p ngap --op encode --repeat 1000 messages.hex"},
            .options = {
                {"INPUT", "", "Hex, a file of hex lines, a capture, or - for standard input",
                 &input_, true},
                protocol_option(protocol_name_,
                                "The protocol of hex, or the one to pick from a capture"),
                {"--op", "", "The default is decode", &operation_, false, {"decode", "encode"}},
                {"--repeat", "N", "Make exactly N passes over INPUT, for a profiler", &repeat_},
                {"--tables-only", "", "Leave out the straight-line code", &tables_only_},
            }};
  }

  Outcome run() override {
    Messages messages(input_, find_protocol(protocol_name_));
    while (const capture::Pdu* pdu = messages.next()) {
      if (const Status added = add(*messages.protocol().pdu, pdu->bytes); !added) {
        messages.fail(pdu->frame, pdu->line, added.error().message());
      }
    }
    if (samples_.empty()) {
      report_error(messages.name(), "there is no message to time");
      return std::max(Outcome::failed, messages.outcome());
    }
    std::uint64_t passes = repeat_.value_or(1);
    Clock::duration best = time(passes);
    if (!repeat_) {
      while (best < least_round) best = time(passes *= 2);
      for (int round = 1; round < timed_rounds; ++round) best = std::min(best, time(passes));
    }
    report(passes, best);
    return messages.outcome();
  }

 private:
  /// Tries both calls once, so that no failure is timed.
  Status add(const reflect::Type& pdu, Bytes bytes) {
    octets_ += bytes.size();
    const Bytes wire = kept_.copy(bytes);
    if (octets_ > max_input_octets || wire.overflowed()) {
      throw Unusable("the input is too large to hold in memory; time a part of it");
    }
    const bool encodes = operation_ == "encode";
    scratch_.reset();
    const auto value = decode(pdu, wire, encodes ? kept_ : scratch_, complete);
    if (!value) return value.error();
    if (encodes) {
      buffer_.resize(std::max(buffer_.size(), wire.size() + spare_buffer_octets));
      if (const auto again = encode(*value, buffer_); !again) return again.error();
    }
    samples_.push_back({&pdu, wire, *value});
    timed_octets_ += wire.size();
    return {};
  }

  Clock::duration time(std::uint64_t passes) {
    const Clock::time_point start = Clock::now();
    const bool succeeded = operation_ == "encode" ? encode_all(passes) : decode_all(passes);
    const Clock::duration taken = Clock::now() - start;
    if (!succeeded) throw Unusable("a call failed that had succeeded before");
    return taken;
  }

  bool decode_all(std::uint64_t passes) {
    DecodeOptions options = complete;
    options.tables_only = tables_only_;
    const std::span<const Sample> samples = samples_;
    Arena& arena = scratch_;
    for (; passes > 0; --passes) {
      for (const Sample& sample : samples) {
        arena.reset();
        if (!decode(*sample.pdu, sample.wire, arena, options)) return false;
      }
    }
    return true;
  }

  bool encode_all(std::uint64_t passes) {
    const EncodeOptions options = {.tables_only = tables_only_};
    const std::span<const Sample> samples = samples_;
    const MutableBytes buffer = buffer_;
    for (; passes > 0; --passes) {
      for (const Sample& sample : samples) {
        if (!encode(sample.value, buffer, options)) return false;
      }
    }
    return true;
  }

  void report(std::uint64_t passes, Clock::duration taken) const {
    std::string line = operation_ + ": " + std::to_string(samples_.size());
    line.append(samples_.size() == 1 ? " message, " : " messages, ");
    line.append(std::to_string(passes)).append(passes == 1 ? " pass" : " passes");
    if (const double seconds = std::chrono::duration<double>(taken).count();
        passes != 0 && seconds > 0) {
      const double rate = static_cast<double>(passes) / seconds;
      const double messages = rate * static_cast<double>(samples_.size());
      char figures[128];
      std::snprintf(figures, sizeof figures, ", %.1f ns a message, %.0f messages/s, %.0f MB/s",
                    1e9 / messages, messages, rate * static_cast<double>(timed_octets_) / 1e6);
      line += figures;
    }
    print_line(line);
  }

  std::string input_;
  std::string protocol_name_;
  std::string operation_ = "decode";
  std::optional<std::uint64_t> repeat_;
  bool tables_only_ = false;

  /// The input, and the values to encode.
  HeapArena kept_{std::numeric_limits<std::size_t>::max() / 4};
  HeapArena scratch_;
  std::vector<Sample> samples_;
  std::vector<std::uint8_t> buffer_;
  std::size_t octets_ = 0;
  std::size_t timed_octets_ = 0;
};

const Registration<Bench> registration;

}  // namespace
}  // namespace n1n2::cli
