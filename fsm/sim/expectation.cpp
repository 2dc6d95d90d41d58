#include <algorithm>
#include <cctype>
#include <span>
#include <string_view>
#include <utility>

#include <n1n2/reflect/text.h>
#include <n1n2/sim/expectation.h>

namespace n1n2::sim {
namespace {

/// Takes what comes before the next separator off the text.
std::string_view take(std::string_view& text, char separator) {
  const std::string_view first = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), first.size() + 1));
  return first;
}

bool has_word(std::string_view text, std::string_view word) {
  const auto is_edge = [&](std::size_t place) {
    return place >= text.size() ||
           (std::isalnum(static_cast<unsigned char>(text[place])) == 0 && text[place] != '_');
  };
  for (std::size_t at = text.find(word); at != std::string_view::npos;
       at = text.find(word, at + 1)) {
    if ((at == 0 || is_edge(at - 1)) && is_edge(at + word.size())) return true;
  }
  return false;
}

std::string members_of(const fsm::Output& event) {
  std::string text = reflect::to_text(reflect::ref(event));
  for (std::size_t at = text.find(": "); at != std::string::npos; at = text.find(": ", at)) {
    text[at] = '=';
    text.erase(at + 1, 1);
  }
  return text;
}

struct Matcher {
  Matcher(const Network& plan, std::string_view pattern) : network(plan), words(pattern) {
    to = take(words, ' ');
    is_event = to.find('>') == std::string_view::npos;
    from = take(to, '>');
  }

  bool operator()(const Entry& entry) const {
    const auto is = [&](NodeId node, std::string_view name) {
      return name.empty() || (node != 0 && network.node(node).name == name);
    };
    const bool is_lost = entry.kind == Entry::Kind::lost;
    if (is_event != (entry.event != nullptr) || is_lost != has_word(words, "lost")) return false;
    // What one shard forwards to another has no sender.
    const NodeId sender = entry.from == 0 && from == to ? entry.to : entry.from;
    if (sender == 0 || !is(sender, from) || !is(entry.to, to)) return false;
    const std::string text = is_event ? members_of(**entry.event) : entry.text + " lost";
    for (std::string_view left = words; !left.empty();) {
      if (!has_word(text, take(left, ' '))) return false;
    }
    return true;
  }

  const Network& network;
  std::string_view words;
  std::string_view from;
  std::string_view to;
  bool is_event = false;
};

/// Whether the sender of `own` sent it before `other` reached it.
bool sent_unaware(std::span<const Entry> flow, const Matcher& own, Matcher other) {
  other.from = {};
  other.to = own.from;
  const auto sent = std::ranges::find_if(flow, own);
  const auto came = std::ranges::find_if(flow, other);
  return sent != flow.end() && came != flow.end() && sent->sent < came->time;
}

}  // namespace

std::string unmet(const Expectation& expectation, const Scenario& scenario, const Simulation& run) {
  const Network& network = scenario.network;
  const std::span<const Entry> flow = run.flow_after_set_up();
  auto next = flow.begin();
  std::string after;
  for (const Pattern& pattern : expectation.in_order) {
    next = std::find_if(next, flow.end(), Matcher(network, pattern));
    if (next == flow.end()) return std::string("there is no '").append(pattern) + "'" += after;
    ++next;
    after = " after '" + pattern + "'";
  }
  for (const auto& [first, second] : expectation.crossings) {
    const Matcher one(network, first);
    const Matcher other(network, second);
    if (!sent_unaware(flow, one, other) || !sent_unaware(flow, other, one)) {
      return std::string("'").append(first).append("' does not cross '").append(second) + "'";
    }
  }
  for (const Pattern& pattern : expectation.never) {
    if (std::ranges::any_of(flow, Matcher(network, pattern))) return "there is '" + pattern + "'";
  }
  for (const auto& [pattern, count] : expectation.counts) {
    const auto found = std::ranges::count_if(flow, Matcher(network, pattern));
    if (std::cmp_equal(found, count)) continue;
    return "there are " + std::to_string(found) + " of '" + pattern + "', not " +
           std::to_string(count);
  }
  if (expectation.outcome.empty()) return {};
  const std::string outcome = scenario.outcome ? scenario.outcome(run.view()) : "";
  if (outcome == expectation.outcome) return {};
  return "it ends in '" + outcome + "', not in '" + expectation.outcome + "'";
}

}  // namespace n1n2::sim
