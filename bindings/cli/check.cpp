// n1n2 check: what went wrong in a capture, and what could not be judged.
#include <nlohmann/json.hpp>

#include "command.h"
#include "console.h"
#include "following.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

using analysis::Doubt;
using analysis::Fault;
using Json = nlohmann::ordered_json;

struct Verdict {
  std::uint64_t messages = 0;
  std::vector<Fault> faults{};
  std::uint64_t left_out = 0;
  std::vector<Doubt> doubts{};
};

std::string counted(std::uint64_t count, const std::string& noun) {
  return std::to_string(count) + " " + noun + (count == 1 ? "" : "s");
}

std::string frames_text(const std::vector<std::uint64_t>& frames, std::uint64_t times) {
  std::string text = frames.size() == 1 ? "frame " : "frames ";
  for (const std::uint64_t& frame : frames)
    text.append(&frame == frames.data() ? "" : ", ").append(std::to_string(frame));
  return times > frames.size() ? text + " (" + counted(times, "time") + " in all)" : text;
}

void print_text(const Verdict& verdict) {
  for (const Fault& fault : verdict.faults) {
    print(std::string(to_string(fault.kind)) + ": " + frames_text(fault.frames, fault.times));
    print_line(fault.ue_name.empty() ? "" : ", UE " + fault.ue_name);
    print_line("  " + fault.text + " (" + fault.clause + ")");
  }
  if (verdict.left_out != 0)
    print_line(counted(verdict.left_out, "more fault") + " left out; choose a UE with --ue");
  if (!verdict.doubts.empty()) print_line(verdict.faults.empty() ? "Not judged:" : "\nNot judged:");
  for (const Doubt& doubt : verdict.doubts) {
    print_line(std::string(to_string(doubt.kind)) + ": " + frames_text(doubt.frames, doubt.times));
    print_line("  " + std::string(explanation_of(doubt.kind)));
  }
  if (!verdict.faults.empty() || !verdict.doubts.empty()) print("\n");
  const std::uint64_t count = verdict.faults.size() + verdict.left_out;
  print_line((count == 0 ? "No faults" : counted(count, "fault")) + " in " +
             counted(verdict.messages, "message"));
}

void print_json(const Verdict& verdict) {
  const auto dump = [](const Json& json) {
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
  };
  print("{\"messages\":" + std::to_string(verdict.messages) + ",\"faults\":[");
  for (const Fault& fault : verdict.faults) {
    Json json = {{"kind", to_string(fault.kind)},
                 {"frames", fault.frames},
                 {"times", fault.times},
                 {"text", fault.text},
                 {"clause", fault.clause}};
    if (!fault.ue_name.empty()) json["ue"] = fault.ue_name;
    print((&fault == verdict.faults.data() ? "" : ",") + dump(json));
  }
  Json doubts = Json::array();
  for (const Doubt& doubt : verdict.doubts) {
    doubts.push_back({{"kind", to_string(doubt.kind)},
                      {"frames", doubt.frames},
                      {"times", doubt.times},
                      {"text", explanation_of(doubt.kind)}});
  }
  print_line("],\"left_out\":" + std::to_string(verdict.left_out) +
             ",\"not_judged\":" + dump(doubts) + "}");
}

class Check final : public Command {
 public:
  Usage usage() override {
    Usage usage = {
        .name = "check",
        .purpose = "Follow each UE of a capture, and report what went wrong",
        .examples = {"n1n2 check trace.pcap",
                     "n1n2 check --keys subscribers.csv --ue 001010000000001 trace.pcap",
                     "n1n2 check --ignore rejected -f json trace.pcap"},
        .options = {
            {"CAPTURE", "", "A pcap or pcapng file, or - for standard input", &path_, true},
            {"-f,--format", "", "The default is text", &format_, false, {"text", "json"}},
            {"--ignore", "KIND", "Leave out faults of this kind; may be repeated", &ignored_}}};
    settings_.add_to(usage.options);
    return usage;
  }

  Outcome run() override {
    const std::vector<Fault::Kind> ignored = ignored_kinds();
    analysis::FollowOptions options = settings_.follow_options();
    Following following(path_, settings_);
    analysis::Report report;
    options.on_fault = [&](Fault fault) {
      const bool is_selected =
          following.filter() == nullptr || following.filter()->selects(fault.ue);
      if (is_selected && std::ranges::count(ignored, fault.kind) == 0) report.add(std::move(fault));
    };
    following.start(std::move(options));
    Verdict verdict;
    while (following.next()) ++verdict.messages;
    verdict.faults = report.faults();
    verdict.left_out = report.left_out();
    verdict.doubts = following.follower().doubts();
    (format_ == "json" ? print_json : print_text)(verdict);
    return std::max(following.messages().outcome(),
                    verdict.faults.empty() ? Outcome::success : Outcome::failed);
  }

 private:
  std::vector<Fault::Kind> ignored_kinds() const {
    std::vector<std::string_view> names;
    for (const Fault::Kind kind : analysis::fault_kinds()) names.push_back(to_string(kind));
    std::vector<Fault::Kind> kinds;
    for (const std::string& given : ignored_) {
      const auto found = std::ranges::find(names, given);
      if (found == names.end()) throw Unusable(no_such("kind of fault", given, names));
      kinds.push_back(analysis::fault_kinds()[found - names.begin()]);
    }
    return kinds;
  }

  std::string path_;
  std::string format_ = "text";
  std::vector<std::string> ignored_;
  FollowSettings settings_;
};

const Registration<Check> registration;

}  // namespace
}  // namespace n1n2::cli
