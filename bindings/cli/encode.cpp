// n1n2 encode: JSON to hex lines or a capture.
#include <optional>

#include <n1n2/json.h>

#include "command.h"
#include "console.h"
#include "json_splitter.h"
#include "protocols.h"
#include "sink.h"
#include "source.h"

namespace n1n2::cli {
namespace {

class Encode final : public Command {
 public:
  Usage usage() override {
    return {.name = "encode",
            .purpose = "Turn JSON from 'decode -f json', or typed by hand, into hex or a capture",
            .examples = {"n1n2 encode trace.jsonl --pcap edited.pcap",
                         R"(n1n2 encode -p ngap '{"message": "NGResetAcknowledge", "value": {}}')"},
            .options = {
                {"INPUT", "", "JSON or a file of it; standard input if - or left out", &input_},
                protocol_option(protocol_name_, "The protocol of messages that name none"),
                sink_.pcap_option(),
                sink_.corpus_option(),
                sink_.release_option("For an older peer: refuse what its release lacks"),
                {"--leave-out-unknown", "",
                 "With --release, leave out the IEs that it lacks instead", &leave_out_},
                plmn_order_option(sink_.options.plmn_in_nas_order),
            }};
  }

  Outcome run() override {
    protocol_ = find_protocol(protocol_name_);
    const std::size_t first = input_.find_first_not_of(" \t\r\n");
    Source source(input_,
                  first != std::string::npos && (input_[first] == '{' || input_[first] == '['));
    if (capture::is_capture(source.input())) {
      throw Unusable(source.name() + " is a capture; 'n1n2 decode -f json' turns it into JSON");
    }
    sink_.open();
    if (leave_out_ && sink_.options.peer_release == 0)
      throw Unusable("--leave-out-unknown needs --release");
    if (leave_out_) sink_.options.unknown_to_peer = UnknownToPeer::leave_out;

    bool found_any = false;
    JsonSplitter splitter([&](std::string_view text, std::uint64_t line) {
      found_any = true;
      if (const auto fault = write(text, line)) source.fail(0, line, *fault);
      if (source.is_live()) flush();
    });
    capture::LineReader lines(source.input(), source.problem_handler());
    while (const auto line = lines.next()) splitter.add_line(*line, lines.number());
    if (!splitter.finish()) source.fail(0, lines.number(), "the array of messages is not closed");
    if (!found_any) report_warning(source.name(), "found no message");
    sink_.finish(found_any && source.outcome() == Outcome::success);
    return source.outcome();
  }

 private:
  /// Returns what is wrong with the message, if anything.
  std::optional<std::string> write(std::string_view text, std::uint64_t line) {
    arena_.reset();
    const json::Parsed<AnyValue> value =
        json::read_message(text, arena_,
                           {.registry = &registry(),
                            .protocol = protocol_,
                            .plmn_in_nas_order = sink_.options.plmn_in_nas_order,
                            .first_line = line});
    if (!value) return value.error().message();
    const Result<Bytes> bytes = sink_.encode(*value);
    if (!bytes) return bytes.error().message();
    const Status written = sink_.write(value->type(), *bytes);
    return written ? std::nullopt : std::optional(written.error().message());
  }

  std::string input_ = "-";
  std::string protocol_name_;
  bool leave_out_ = false;

  const reflect::Protocol* protocol_ = nullptr;
  Sink sink_;
  HeapArena arena_;
};

const Registration<Encode> registration;

}  // namespace
}  // namespace n1n2::cli
