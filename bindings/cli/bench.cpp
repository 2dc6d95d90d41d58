// n1n2 bench: times the library's plain decode, encode and routing calls.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <fstream>
#include <limits>

#include <nlohmann/json.hpp>
#include <sys/utsname.h>

#include <n1n2/ngap/error_rules.h>
#include <n1n2/s1ap/error_rules.h>

#include "build_settings.h"
#include "command.h"
#include "console.h"
#include "protocols.h"
#include "source.h"

namespace n1n2::cli {
namespace {

using Clock = std::chrono::steady_clock;
using Json = nlohmann::ordered_json;

constexpr std::size_t max_input_octets = std::size_t{256} << 20;
/// A message may encode to more octets than it came in, but never to this many more.
constexpr std::size_t spare_buffer_octets = 4096;
constexpr int timed_rounds = 20;
constexpr auto least_round = std::chrono::milliseconds(20);
/// A capture has hundreds of messages, and one alone needs less time to settle.
constexpr auto least_round_of_each = std::chrono::milliseconds(1);

enum class Operation : std::uint8_t { decode, encode, route };

struct Sample {
  const reflect::Type* pdu;
  Bytes wire;
  AnyValue value;
};
using Samples = std::span<const Sample>;

/// What the calls need besides a sample. With no registry, another protocol stays bytes.
struct Work {
  Operation operation{};
  DecodeOptions options;
  HeapArena arena;
  std::vector<std::uint8_t> buffer;
};

bool is_ngap(const reflect::Type* pdu) { return pdu == &reflect::type_of<ngap::Pdu>(); }

template <class Call>
[[gnu::noinline]] bool for_each(Samples samples, std::uint64_t passes, Call call) {
  // The cheapest calls take little more than a second loop would.
  if (samples.size() == 1) {
    for (const Sample only = samples[0]; passes > 0; --passes) {
      if (!call(only)) return false;
    }
  }
  for (; passes > 0; --passes) {
    for (const Sample& sample : samples) {
      if (!call(sample)) return false;
    }
  }
  return true;
}

bool route_all(Samples samples, std::uint64_t passes) {
  const auto by_ngap = [](const Sample& it) { return ngap::routing_of(it.wire).has_value(); };
  if (std::ranges::all_of(samples, is_ngap, &Sample::pdu))
    return for_each(samples, passes, by_ngap);
  return for_each(samples, passes, [=](const Sample& it) {
    return is_ngap(it.pdu) ? by_ngap(it) : s1ap::routing_of(it.wire).has_value();
  });
}

bool make_passes(Work& work, Samples samples, std::uint64_t passes) {
  if (work.operation == Operation::route) return route_all(samples, passes);
  if (work.operation == Operation::encode) {
    const EncodeOptions options = {.tables_only = work.options.tables_only};
    return for_each(samples, passes, [&, buffer = MutableBytes(work.buffer)](const Sample& sample) {
      return static_cast<bool>(encode(sample.value, buffer, options));
    });
  }
  return for_each(samples, passes, [&work](const Sample& sample) {
    work.arena.reset();
    return static_cast<bool>(decode(*sample.pdu, sample.wire, work.arena, work.options));
  });
}

/// bench/count.py has callgrind count each call of this, by its name.
[[gnu::noinline]] void measured_passes(Work& work, Samples samples, std::uint64_t passes) {
  if (!make_passes(work, samples, passes))
    throw Unusable("a call failed that had succeeded before");
}

std::string processor_name() {
  std::ifstream processors("/proc/cpuinfo");
  for (std::string line; std::getline(processors, line);) {
    const std::size_t colon = line.find(": ");
    if (line.starts_with("model name") && colon != std::string::npos) return line.substr(colon + 2);
  }
  return "unknown";
}

std::string architecture() {
  utsname system{};
  return uname(&system) == 0 ? system.machine : "unknown";
}

struct Timing {
  /// Those of the message, where each is timed alone. Hex has no frames.
  std::string name;
  std::uint64_t frame = 0;
  std::size_t messages = 0;
  std::size_t octets = 0;
  std::uint64_t passes = 0;
  double seconds = 0;

  bool has_rate() const { return passes != 0 && seconds > 0; }
  double a_second(std::size_t count) const {
    return static_cast<double>(count) * static_cast<double>(passes) / seconds;
  }
};

std::string to_text(const std::string& operation, const Timing& timing) {
  std::string line = operation + (timing.name.empty() ? "" : " ") + timing.name;
  if (timing.frame != 0) line.append(", frame ").append(std::to_string(timing.frame));
  line += ": ";
  line.append(std::to_string(timing.messages))
      .append(timing.messages == 1 ? " message, " : " messages, ");
  line.append(std::to_string(timing.passes)).append(timing.passes == 1 ? " pass" : " passes");
  if (!timing.has_rate()) return line;
  char figures[128];
  std::snprintf(figures, sizeof figures, ", %.1f ns a message, %.0f messages/s, %.0f MB/s",
                1e9 / timing.a_second(timing.messages), timing.a_second(timing.messages),
                timing.a_second(timing.octets) / 1e6);
  return line + figures;
}

Json to_json(const Timing& timing) {
  Json result = {
      {"messages", timing.messages}, {"octets", timing.octets}, {"passes", timing.passes}};
  if (!timing.name.empty()) result["name"] = timing.name;
  if (timing.frame != 0) result["frame"] = timing.frame;
  if (timing.has_rate()) {
    result["ns_per_message"] = 1e9 / timing.a_second(timing.messages);
    result["messages_per_second"] = timing.a_second(timing.messages);
    result["octets_per_second"] = timing.a_second(timing.octets);
  }
  return result;
}

class Bench final : public Command {
 public:
  Usage usage() override {
    return {.name = "bench",
            .purpose = "Time decoding, encoding or routing",
            .examples = {"n1n2 bench --operation decode trace.pcap",
                         "n1n2 bench -p nas5gs --depth messages --each -f json messages.hex",
                         "n1n2 bench -p ngap --operation encode --repeat 1000 messages.hex"},
            .options = {
                {"INPUT", "", "Hex, a file of hex lines, a capture, or - for standard input",
                 &input_, true},
                protocol_option(protocol_name_,
                                "The protocol of hex, or the one to pick from a capture"),
                {"--operation",
                 "",
                 "The default is decode; route reads only NGAP's or S1AP's procedure and UE IDs",
                 &operation_,
                 false,
                 {"decode", "encode", "route"}},
                {"--depth",
                 "",
                 "Which of the protocol's own containers are opened; the default is all",
                 &depth_,
                 false,
                 {"all", "messages", "none"}},
                port_option(ports_),
                {"--each", "", "Time each message alone", &each_},
                {"--repeat", "N", "Time exactly N passes over INPUT, for a profiler", &repeat_},
                {"--tables-only", "", "Leave out the straight-line code", &tables_only_},
                {"-f,--format", "", "How to print the result", &format_, false, {"text", "json"}},
            }};
  }

  Outcome run() override {
    work_.operation = operation_ == "route"    ? Operation::route
                      : operation_ == "encode" ? Operation::encode
                                               : Operation::decode;
    work_.options = {.nested = depth_ != "none",
                     .messages_only = depth_ == "messages",
                     .tables_only = tables_only_};
    Messages messages(input_, find_protocol(protocol_name_), with_ports(ports_));
    while (const capture::Pdu* pdu = messages.next()) {
      const reflect::Type* type = messages.protocol().pdu;
      if (work_.operation == Operation::route && !is_ngap(type) &&
          type != &reflect::type_of<s1ap::Pdu>()) {
        if (protocol_name_.empty()) continue;
        throw Unusable("only ngap and s1ap messages can be routed");
      }
      if (const Status added = add(*type, pdu->bytes); !added) {
        messages.fail(pdu->frame, pdu->line, added.error().message());
      } else if (each_) {
        frames_.push_back(pdu->frame);
      }
    }
    if (samples_.empty()) {
      report_error(messages.name(), "there is no message to time");
      return std::max(Outcome::failed, messages.outcome());
    }
    std::vector<Timing> timings;
    Progress progress(false);
    const std::size_t step = each_ ? 1 : samples_.size();
    for (std::size_t first = 0; first < samples_.size(); first += step) {
      timings.push_back(measure(Samples(samples_).subspan(first, step)));
      if (!each_) break;
      timings.back().frame = frames_[first];
      if (progress.is_due())
        progress.show("timing, " + std::to_string(first) + " of " +
                      std::to_string(samples_.size()));
    }
    format_ == "json" ? print_json(timings) : print_text(timings);
    return messages.outcome();
  }

 private:
  /// Tries the calls once, so that no failure is timed. What decodes can be routed.
  Status add(const reflect::Type& pdu, Bytes bytes) {
    octets_ += bytes.size();
    const Bytes wire = kept_.copy(bytes);
    if (octets_ > max_input_octets || wire.overflowed()) {
      throw Unusable("the input is too large to hold in memory; time a part of it");
    }
    const bool encodes = work_.operation == Operation::encode;
    work_.arena.reset();
    const auto value = decode(pdu, wire, encodes ? kept_ : work_.arena, work_.options);
    if (!value) return value.error();
    if (encodes) {
      work_.buffer.resize(std::max(work_.buffer.size(), wire.size() + spare_buffer_octets));
      if (const auto again = encode(*value, work_.buffer); !again) return again.error();
    }
    samples_.push_back({&pdu, wire, *value});
    return {};
  }

  Timing measure(Samples samples) {
    const auto time = [&](std::uint64_t passes) {
      const Clock::time_point start = Clock::now();
      measured_passes(work_, samples, passes);
      return Clock::now() - start;
    };
    std::uint64_t passes = repeat_.value_or(1);
    Clock::duration best = time(passes);
    if (!repeat_) {
      while (best < (each_ ? least_round_of_each : least_round)) best = time(passes *= 2);
      for (int round = 1; round < timed_rounds; ++round) best = std::min(best, time(passes));
    }
    Timing timing = {.name = std::string(each_ ? samples[0].value.name() : ""),
                     .messages = samples.size(),
                     .passes = passes,
                     .seconds = std::chrono::duration<double>(best).count()};
    for (const Sample& sample : samples) timing.octets += sample.wire.size();
    return timing;
  }

  void print_text(const std::vector<Timing>& timings) const {
    for (const Timing& timing : timings) print_line(to_text(operation_, timing));
    print_line("processor: " + processor_name() + " (" + architecture() + ")");
    print_line(std::string("compiler: ").append(build_compiler));
    print_line(std::string("flags: ").append(build_flags));
  }

  void print_json(const std::vector<Timing>& timings) const {
    Json report = {{"operation", operation_},
                   {"depth", depth_},
                   {"tables_only", tables_only_},
                   {"processor", processor_name()},
                   {"architecture", architecture()},
                   {"compiler", build_compiler},
                   {"flags", build_flags}};
    for (const Timing& timing : timings) report["results"].push_back(to_json(timing));
    print_line(report.dump(2, ' ', false, Json::error_handler_t::replace));
  }

  std::string input_;
  std::string protocol_name_;
  std::vector<std::string> ports_;
  std::string operation_ = "decode";
  std::string depth_ = "all";
  std::string format_ = "text";
  std::optional<std::uint64_t> repeat_;
  bool each_ = false;
  bool tables_only_ = false;

  Work work_;
  /// The input, and the values to encode.
  HeapArena kept_{std::numeric_limits<std::size_t>::max() / 4};
  std::vector<Sample> samples_;
  std::vector<std::uint64_t> frames_;
  std::size_t octets_ = 0;
};

const Registration<Bench> registration;

}  // namespace
}  // namespace n1n2::cli
