// n1n2 flow: a capture or a scenario as a sequence diagram.
#include <filesystem>

#include <n1n2/capture/output_file.h>
#include <n1n2/reflect/text.h>

#include "command.h"
#include "console.h"
#include "following.h"
#include "scenario_diagram.h"

namespace n1n2::cli {
namespace {

/// A page of so many takes a browser about a gigabyte.
constexpr std::size_t max_rows = 100'000;

class Flow final : public Command {
 public:
  Usage usage() override {
    Usage usage = {
        .name = "flow",
        .purpose = "Draw a capture or a scenario as a sequence diagram",
        .examples = {"n1n2 flow trace.pcap",
                     "n1n2 flow -f html -o trace.html --name 10.0.0.5=SMF-east trace.pcap",
                     "n1n2 flow -f mermaid --ue 001010000000001 trace.pcap",
                     "n1n2 flow -f html naive > naive.html"},
        .options = {{"CAPTURE", "", "A capture, - for standard input, or a scenario of 'n1n2 sim'",
                     &subject_, true},
                    {"-f,--format",
                     "",
                     "The default is text, or html for such an output file",
                     &format_,
                     false,
                     {"text", "mermaid", "html"}},
                    {"-o,--output", "FILE", "Write to this file", &output_},
                    {"--name", "ADDRESS=NAME",
                     "What to call the node with this address; may be repeated", &names_},
                    {"--set-up", "", "Also show a scenario's set-up", &with_set_up_}}};
    settings_.add_to(usage.options);
    return usage;
  }

  Outcome run() override {
    if (format_.empty()) format_ = output_.ends_with(".html") ? "html" : "text";
    std::error_code unknown;
    if (std::filesystem::equivalent(output_, subject_, unknown))
      throw Unusable("--output is the capture itself");
    Result<capture::OutputFile> file = capture::OutputFile::create(output_);
    if (!file) throw Unusable(escaped(output_) + ": " + file.error().message());

    Outcome outcome = Outcome::success;
    const bool is_file = subject_ == "-" || std::filesystem::exists(subject_, unknown) ||
                         subject_.find_first_of("./") != std::string::npos;
    if (!is_file && (!settings_.ues().empty() || settings_.has_keys() || !names_.empty())) {
      throw Unusable("there is no file '" + escaped(subject_) +
                     "', and a scenario takes no --ue, --name or keys");
    }
    const analysis::Diagram diagram =
        is_file ? capture_diagram(outcome) : scenario_diagram(subject_, with_set_up_);
    // A file that is there is not replaced by half a result.
    if (outcome != Outcome::success && (output_ != "-" || diagram.rows.empty())) return outcome;

    const auto write = format_ == "html"      ? analysis::write_html
                       : format_ == "mermaid" ? analysis::write_mermaid
                                              : analysis::write_text;
    write(diagram, [&](std::string_view text) { file->write(text); });
    if (const Status saved = file->commit(); !saved)
      throw Unusable((output_ == "-" ? "standard output" : escaped(output_)) + ": " +
                     saved.error().message());
    return outcome;
  }

 private:
  std::map<std::string, std::string> names() const {
    std::map<std::string, std::string> by_address;
    for (const std::string& given : names_) {
      const std::size_t equals = given.find('=');
      const Result<TransportAddress> address =
          TransportAddress::parse(std::string_view(given).substr(0, equals));
      if (!address || equals >= given.size() - 1)
        throw Unusable("--name takes an address and a name, as in 10.0.0.5=SMF-east");
      by_address[to_string(*address)] = given.substr(equals + 1);
    }
    return by_address;
  }

  analysis::Diagram capture_diagram(Outcome& outcome) const {
    const analysis::FollowOptions options = settings_.follow_options();
    Following following(subject_, settings_);
    analysis::DiagramBuilder builder(
        subject_ == "-" ? "Call flow" : std::filesystem::path(subject_).filename().string(),
        {.with_fields = format_ == "html", .names = names(), .filter = following.filter()});
    following.start(builder.observe(options));
    while (const auto next = following.next()) {
      if (builder.row_count() == max_rows)
        throw Unusable(
            "a diagram has at most 100,000 messages; choose a UE with --ue, or use 'n1n2 decode -f "
            "summary'");
      builder.add(*next.pdu, *next.message);
    }
    outcome = following.messages().outcome();
    return builder.take(following.follower().nodes());
  }

  std::string subject_;
  std::string format_;
  std::string output_ = "-";
  std::vector<std::string> names_;
  bool with_set_up_ = false;
  FollowSettings settings_;
};

const Registration<Flow> registration;

}  // namespace
}  // namespace n1n2::cli
