// A run as a list of named steps, and the text file that holds one.
//
// A step says who gets which message, so a trace still fits when machines change in other ways.
// A Trace owns its text, and threads may read one at once.
//
//   sim::Parsed<sim::Trace> trace = sim::parse_trace(text);
//   if (!trace) return report(trace.error().message());
//   sim::Parsed<void> replayed = simulation->replay(trace->steps);
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/reflect/parsed.h>

namespace n1n2::sim {

using reflect::Parsed;
using reflect::ReadError;

inline constexpr unsigned trace_version = 1;
inline constexpr std::size_t max_trace_bytes = std::size_t{64} << 20;

struct Trace {
  std::string scenario;
  std::uint64_t seed = 1;
  /// What its writer needs to build the scenario again. A name is one word; a value, one line.
  std::map<std::string, std::string> options{};
  /// Such as "deliver gNB1 -> AMF: UEContextReleaseComplete {2,4}" or "timer AMF".
  std::vector<std::string> steps{};

  friend bool operator==(const Trace&, const Trace&) = default;
};

std::string to_text(const Trace& trace);
/// An error names the line.
Parsed<Trace> parse_trace(std::string_view text);

}  // namespace n1n2::sim
