// n1n2 select-nef: the NEF that a query selects among an NRF's profiles.
#include <string>
#include <vector>

#include <nlohmann/json.hpp>

#include <n1n2/nef_json.h>
#include <n1n2/reflect/text.h>

#include "command.h"
#include "console.h"
#include "source.h"

namespace n1n2::cli {
namespace {

/// A record's JSON has all its plain members, and a user gives only those that are asked for.
/// What cannot be a query stays as it is, for the reader to say why.
std::string completed(const std::string& query) {
  // `dump` recurses without a limit.
  constexpr int max_depth = 32;
  bool is_deep = false;
  const auto note_depth = [&](int depth, auto /*event*/, auto& /*value*/) {
    is_deep |= depth > max_depth;
    return true;
  };
  nlohmann::json members = nlohmann::json::parse(query, note_depth, false);
  if (!members.is_object() || is_deep) return query;
  const nlohmann::json empty = nlohmann::json::parse(json::write(nef::Query{}));
  members.insert(empty.begin(), empty.end());
  return members.dump();
}

class SelectNef final : public Command {
 public:
  Usage usage() override {
    return {.name = "select-nef",
            .purpose = "Select a NEF among the NF profiles of TS 29.510",
            .examples = {R"(n1n2 select-nef found.json --query '{"application": "v2x"}')"},
            .options = {
                {"INPUT", "", "An NFProfile, an array of them or a SearchResult", &input_, true},
                {"--query", "JSON", "What the NEF must match: a nef.Query", &query_},
                {"--permit", "ID", "An instance that may be selected (default: any)", &permitted_},
            }};
  }

  Outcome run() override {
    HeapArena arena;
    const json::Parsed<nef::Query> query = json::read<nef::Query>(completed(query_), arena);
    if (!query) throw Unusable("--query: " + query.error().message());
    std::vector<nef::Name> ids(permitted_.size());
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (!ids[i].assign(permitted_[i])) throw Unusable("--permit takes an ID of up to 63 bytes");
    }

    Source source(input_, false);
    std::string text;
    capture::LineReader lines(source.input(), source.problem_handler());
    for (std::optional<std::string_view> line;
         text.size() <= json::max_text_bytes && (line = lines.next());)
      text.append(*line) += '\n';
    if (source.outcome() != Outcome::success) return Outcome::unusable;
    const json::Parsed<List<nef::Profile>> profiles = nef::read_profiles(text, arena);
    if (!profiles) throw Unusable(source.name() + ": " + profiles.error().message());
    if (profiles->empty()) report_warning(source.name(), "no profile has the nfType NEF");

    const nef::Profile* best =
        nef::select(*profiles, *query, ids.empty() ? nef::Permitted() : nef::Permitted(ids));
    if (best == nullptr) return print_line("no-nef"), Outcome::failed;
    print_line(escaped(best->instance_id.view()) + (best->fqdn.empty() ? "" : " ") +
               escaped(best->fqdn.view()));
    return Outcome::success;
  }

 private:
  std::string input_;
  std::string query_ = "{}";
  std::vector<std::string> permitted_;
};

const Registration<SelectNef> registration;

}  // namespace
}  // namespace n1n2::cli
