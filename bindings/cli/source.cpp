#include "source.h"

#include <algorithm>
#include <cctype>
#include <filesystem>
#include <utility>

#include <n1n2/reflect/text.h>

#include "console.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

bool is_file(const std::string& argument) {
  std::error_code ignored;
  return argument == "-" || std::filesystem::exists(argument, ignored);
}

bool is_hex_digit(unsigned char c) { return std::isxdigit(c) != 0; }

capture::Input open(const std::string& argument, bool is_text) {
  if (is_text) return capture::Input::of(argument);
  Result<capture::Input> input = capture::Input::open(argument);
  if (!input) throw Unusable(escaped(argument).append(": ").append(input.error().reason()));
  return *std::move(input);
}

/// Whether the first line has a zero octet, and is not UTF-16.
bool is_binary(ByteSpan start) {
  if (!start.empty() && start[0] >= 0xfe) return false;
  const auto line_end = std::ranges::find(start, '\n');
  return std::find(start.begin(), line_end, 0) != line_end;
}

class RawReader final : public capture::Reader {
 public:
  explicit RawReader(Bytes bytes) : pdu_{.bytes = bytes} {}

  const capture::Pdu* next() override { return std::exchange(given_, true) ? nullptr : &pdu_; }

 private:
  capture::Pdu pdu_;
  bool given_ = false;
};

}  // namespace

bool looks_like_hex(std::string_view text) {
  const auto digits = static_cast<std::size_t>(std::ranges::count_if(text, is_hex_digit));
  const auto letters = static_cast<std::size_t>(std::ranges::count_if(
      text, [](unsigned char c) { return std::isalnum(c) != 0 && c != 'x'; }));
  return digits != 0 && digits * 4 >= letters * 3 && text.find_first_of("./_") == text.npos;
}

void ReadingProgress::note(const capture::Input& input) {
  constexpr std::uint64_t messages_between_looks = 256;
  if (++messages_ % messages_between_looks != 0 || !progress_.is_due()) return;
  const std::uint64_t position = input.position_bytes();
  const std::uint64_t size = input.size_bytes().value_or(0);
  const std::string part = size != 0 ? std::to_string(100 * position / size) + "%"
                                     : std::to_string(position / 1'000'000) + " MB";
  progress_.show(std::string(doing_) + ", " + part + ", " + std::to_string(messages_) +
                 " messages");
}

Source::Source(const std::string& argument, bool is_text)
    : name_(is_text && !is_file(argument) ? ""
            : argument == "-"             ? "standard input"
                                          : escaped(argument)),
      input_(open(argument, is_text && name_.empty())) {}

std::string Source::place(std::uint64_t frame, std::uint64_t line) const {
  if (name_.empty() || (frame == 0 && line == 0)) return name_;
  return name_ + (frame != 0 ? ", frame " : ", line ") + std::to_string(frame != 0 ? frame : line);
}

void Source::check_readable() const {
  if (const Status status = input_.status(); !status)
    throw Unusable(name_ + ": " + std::string(status.error().reason()));
}

capture::ProblemHandler Source::problem_handler() {
  return [this](const capture::Problem& problem) {
    using Kind = capture::Problem::Kind;
    if (problem.kind == Kind::warning) {
      return report_warning(place(problem.frame, problem.line), problem.cause);
    }
    fail(problem.frame, problem.line, problem.cause);
    if (problem.kind == Kind::unreadable) outcome_ = Outcome::unusable;
  };
}

void Source::fail(std::uint64_t frame, std::uint64_t line, std::string_view text) {
  report_error(place(frame, line), text);
  outcome_ = std::max(outcome_, Outcome::failed);
}

Option port_option(std::vector<std::string>& ports) {
  return {"--port", "PORT=PROTOCOL", "A capture has this protocol on this port", &ports};
}

capture::CaptureOptions with_ports(const std::vector<std::string>& ports) {
  capture::CaptureOptions options;
  for (const std::string& text : ports) {
    const Result<capture::PortRule> rule = capture::PortRule::parse(text);
    if (!rule) throw Unusable(std::string("--port: ").append(rule.error().reason()));
    options.ports.push_back(*rule);
  }
  return options;
}

Messages::Messages(const std::string& argument, const reflect::Protocol* protocol,
                   capture::CaptureOptions options)
    : Messages(Source(argument, looks_like_hex(argument)), protocol, std::move(options)) {}

Messages::Messages(Source source, const reflect::Protocol* protocol,
                   capture::CaptureOptions options)
    : Source(std::move(source)), is_capture_(capture::is_capture(input())), wanted_(protocol) {
  if (is_capture_) {
    reader_ = capture::read_capture(input(), problem_handler(), std::move(options));
  } else if (is_binary(input().peek(1))) {
    throw Unusable(name() +
                   " is not pcap, pcapng or text; if it is one bare message, use decode --raw");
  } else if (protocol != nullptr) {
    reader_ = capture::read_hex(input(), problem_handler());
  } else {
    check_readable();
    if (input().peek(1).empty()) throw Unusable(name() + " is empty");
    throw Unusable((name().empty() ? "hex" : name() + " is not a capture, and hex") +
                   " does not say what protocol it is; name one, as in -p ngap");
  }
}

Messages::Messages(const Raw& file, const reflect::Protocol* protocol)
    : Source(file.path, false), wanted_(protocol) {
  if (protocol == nullptr) throw Unusable("--raw needs the protocol, as in -p ngap");
  const ByteSpan bytes = input().peek(capture::max_pdu_bytes + 1);
  check_readable();
  if (bytes.size() > capture::max_pdu_bytes) throw Unusable(name() + " is larger than 1 MiB");
  reader_ = std::make_unique<RawReader>(bytes);
}

const capture::Pdu* Messages::next() {
  const capture::Pdu* pdu = next_of_any_protocol();
  while (pdu != nullptr && !is_wanted()) pdu = next_of_any_protocol();
  return pdu;
}

const capture::Pdu* Messages::next_of_any_protocol() {
  while (const capture::Pdu* pdu = reader_->next()) {
    progress_.note(input());
    if (!is_capture_) {
      current_ = wanted_;
    } else if (std::exchange(current_name_, pdu->protocol).data() != pdu->protocol.data()) {
      current_ = registry().find(pdu->protocol);
    }
    if (current_ == nullptr) continue;
    found_any_ |= is_wanted();
    return pdu;
  }
  Progress::erase();
  report_if_empty();
  return nullptr;
}

void Messages::report_if_empty() const {
  if (found_any_ || outcome() != Outcome::success) return;
  const std::string kind = wanted_ != nullptr ? wanted_->name : "signalling";
  const char* hint = is_capture_ ? " in SCTP or UDP; --port names an unusual port" : "";
  report_warning(name(), "found no " + kind + " message" + hint);
}

std::vector<std::string> join_split_hex(std::vector<std::string> arguments) {
  const bool is_split = std::ranges::all_of(arguments, [](const std::string& argument) {
    return argument.size() == 2 && std::ranges::all_of(argument, is_hex_digit);
  });
  if (arguments.size() < 2 || !is_split) return arguments;
  std::string joined;
  for (const std::string& argument : arguments) joined += argument;
  return {joined};
}

}  // namespace n1n2::cli
