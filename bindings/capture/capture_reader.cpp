#include <charconv>
#include <utility>

#include <n1n2/capture/reader.h>

#include "dissector.h"
#include "frames.h"
#include "harvest.h"

namespace n1n2::capture {
namespace {

class CaptureReader final : public Reader {
 public:
  CaptureReader(Input& input, ProblemHandler on_problem, CaptureOptions options)
      : on_problem_(on_problem ? std::move(on_problem) : [](const Problem&) {}),
        options_(std::move(options)),
        frames_(input, on_problem_, options_.limits),
        harvest_(options_.ports, on_problem_),
        dissector_(harvest_, options_, on_problem_) {}

  const Pdu* next() override {
    if (!std::exchange(started_, true)) check_options();
    while (true) {
      if (const Pdu* pdu = harvest_.take()) return pdu;
      harvest_.clear();
      const std::optional<Frame> frame = frames_.next();
      if (!frame) break;
      dissector_.read(*frame);
    }
    dissector_.finish();
    return nullptr;
  }

 private:
  void check_options() const {
    const auto check = [this](const std::string& name) {
      if (protocol_named(name) != nullptr) return;
      on_problem_({.cause = '"' + name + "\" is ignored: " + unknown_protocol().message()});
    };
    for (const PortRule& rule : options_.ports) check(rule.protocol);
    if (!options_.user_link_protocol.empty()) check(options_.user_link_protocol);
  }

  ProblemHandler on_problem_;
  CaptureOptions options_;
  FrameReader frames_;
  Harvest harvest_;
  Dissector dissector_;
  bool started_ = false;
};

}  // namespace

Result<PortRule> PortRule::parse(std::string_view text) {
  PortRule rule;
  const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), rule.port);
  text.remove_prefix(end - text.data());
  if (failure != std::errc() || !text.starts_with('=')) {
    return Error(ErrorCode::invalid_argument, "expected a port and a protocol, such as 9487=ngap");
  }
  rule.protocol = text.substr(1);
  if (protocol_named(rule.protocol) == nullptr) return unknown_protocol();
  return rule;
}

std::unique_ptr<Reader> read_capture(Input& input, ProblemHandler on_problem,
                                     CaptureOptions options) {
  return std::make_unique<CaptureReader>(input, std::move(on_problem), std::move(options));
}

}  // namespace n1n2::capture
