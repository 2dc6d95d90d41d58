// n1n2 encode: JSON to hex lines or a capture.
#include <filesystem>
#include <optional>

#include <n1n2/capture/writer.h>
#include <n1n2/core/hex.h>
#include <n1n2/json.h>
#include <n1n2/reflect/text.h>

#include "command.h"
#include "console.h"
#include "json_splitter.h"
#include "protocols.h"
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
                {"--pcap", "FILE", "Write a capture instead of hex lines", &pcap_path_},
                plmn_order_option(plmn_in_nas_order_),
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
    if (!pcap_path_.empty()) {
      Result<capture::PduWriter> writer = capture::PduWriter::create(pcap_path_);
      if (!writer) fail_to_write(writer.error());
      pcap_.emplace(*std::move(writer));
    }
    buffer_.resize(capture::max_pdu_bytes);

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
    if (pcap_) finish_capture(found_any && source.outcome() == Outcome::success);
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
                            .plmn_in_nas_order = plmn_in_nas_order_,
                            .first_line = line});
    if (!value) return value.error().message();
    const Result<Bytes> bytes = encode(*value, buffer_, {.plmn_in_nas_order = plmn_in_nas_order_});
    if (!bytes) return bytes.error().message();
    if (!pcap_) {
      print_line(to_hex(*bytes));
      return std::nullopt;
    }
    const reflect::Protocol& protocol = *value->type().protocol;
    if (value->type().family != protocol.pdu) return "a capture cannot hold a bare transfer or IE";
    if (const Status written = pcap_->write(protocol.name, *bytes); !written) {
      return written.error().message();
    }
    wrote_any_ = true;
    return std::nullopt;
  }

  /// The good messages of a failed run make a new file, but never replace an old one.
  void finish_capture(bool succeeded) {
    std::error_code ignored;
    if (!succeeded && std::filesystem::is_regular_file(pcap_path_, ignored)) {
      return report_warning(escaped(pcap_path_), "left as it was");
    }
    if (!wrote_any_) return;
    if (const Status committed = pcap_->commit(); !committed) fail_to_write(committed.error());
  }

  [[noreturn]] void fail_to_write(const Error& error) const {
    throw Unusable(escaped(pcap_path_).append(": ").append(error.reason()));
  }

  std::string input_ = "-";
  std::string protocol_name_;
  std::string pcap_path_;
  bool plmn_in_nas_order_ = false;

  const reflect::Protocol* protocol_ = nullptr;
  std::optional<capture::PduWriter> pcap_;
  HeapArena arena_;
  std::vector<std::uint8_t> buffer_;
  bool wrote_any_ = false;
};

const Registration<Encode> registration;

}  // namespace
}  // namespace n1n2::cli
