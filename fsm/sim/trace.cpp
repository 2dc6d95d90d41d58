#include <charconv>
#include <utility>

#include <n1n2/reflect/text.h>
#include <n1n2/sim/trace.h>

namespace n1n2::sim {
namespace {

constexpr std::string_view heading = "n1n2-trace";
constexpr std::size_t max_quoted_bytes = 40;

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view blanks = " \t\r";
  text.remove_prefix(std::min(text.find_first_not_of(blanks), text.size()));
  return text.substr(0, text.find_last_not_of(blanks) + 1);
}

std::pair<std::string_view, std::string_view> split(std::string_view text, char separator) {
  const std::size_t place = text.find(separator);
  if (place == std::string_view::npos) return {text, {}};
  return {text.substr(0, place), text.substr(place + 1)};
}

std::string quoted(std::string_view text) {
  return "'" + escaped(text.substr(0, max_quoted_bytes)) + "'";
}

bool read_number(std::string_view text, std::uint64_t& number) {
  const auto read = std::from_chars(text.data(), text.data() + text.size(), number);
  return read.ec == std::errc() && read.ptr == text.data() + text.size();
}

class Parser {
 public:
  /// Returns what is wrong with the line, or empty text.
  std::string read(std::string_view line) {
    const auto [word, rest] = split(line, ' ');
    const std::string_view value = trimmed(rest);
    if (!started_) return read_heading(word, value);
    if (ended_) return "nothing may follow 'end'";
    if (word == "end") {
      ended_ = true;
    } else if (word != "scenario" && word != "seed" && word != "option" && word != "step") {
      return "a line starts with 'scenario', 'seed', 'option', 'step' or 'end', not " +
             quoted(word);
    } else if (value.empty()) {
      return quoted(word) + " needs a value";
    } else if (word == "scenario") {
      trace_.scenario = value;
    } else if (word == "seed") {
      if (!read_number(value, trace_.seed)) return quoted(value) + " is not a seed";
    } else if (word == "option") {
      const auto [name, setting] = split(value, ' ');
      if (!trace_.options.emplace(name, trimmed(setting)).second) {
        return "the option " + quoted(name) + " is there twice";
      }
    } else {
      trace_.steps.emplace_back(value);
    }
    return {};
  }

  Parsed<Trace> finish() {
    if (!started_)
      return ReadError{.code = ErrorCode::invalid_argument, .reason = "this is empty, not a trace"};
    if (!ended_)
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = "the trace is cut short: it has no 'end' line"};
    if (trace_.scenario.empty())
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = "the trace names no scenario"};
    return std::move(trace_);
  }

 private:
  std::string read_heading(std::string_view word, std::string_view value) {
    std::uint64_t version = 0;
    if (word != heading || !read_number(value, version)) {
      return "this is not a trace, which starts with 'n1n2-trace' and its version";
    }
    if (version != trace_version) {
      return "this trace has version " + std::to_string(version) + ", and only version " +
             std::to_string(trace_version) + " can be read";
    }
    started_ = true;
    return {};
  }

  Trace trace_;
  bool started_ = false;
  bool ended_ = false;
};

}  // namespace

std::string to_text(const Trace& trace) {
  std::string text = std::string(heading) + " " + std::to_string(trace_version) + "\n";
  text += "scenario " + trace.scenario + "\nseed " + std::to_string(trace.seed) + "\n";
  for (const auto& [name, value] : trace.options) {
    text.append("option ").append(name).append(value.empty() ? "" : " ").append(value) += '\n';
  }
  for (const std::string& step : trace.steps) text.append("step ").append(step) += '\n';
  return text + "end\n";
}

Parsed<Trace> parse_trace(std::string_view text) {
  if (text.size() > max_trace_bytes)
    return ReadError{.code = ErrorCode::invalid_argument, .reason = "a trace has at most 64 MiB"};
  Parser parser;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const auto [raw, rest] = split(text, '\n');
    text = rest;
    const std::string_view line = trimmed(raw);
    if (line.empty() || line.front() == '#') continue;
    const std::string fault = parser.read(line);
    if (!fault.empty()) {
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = "line " + std::to_string(number) + ": " + fault};
    }
  }
  return parser.finish();
}

}  // namespace n1n2::sim
