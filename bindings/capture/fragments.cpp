#include "fragments.h"

#include <string>

#include "wire.h"

namespace n1n2::capture {
namespace {

constexpr std::string_view incomplete = "lacks some of its fragments";

}  // namespace

std::optional<std::vector<std::uint8_t>> Reassembler::add(const FlowKey& key,
                                                          const Fragment& fragment) {
  Group& group = groups_[key];
  if (group.runs.empty()) group.first_frame = fragment.frame;
  group.latest = fragment.time;
  group.wanted = group.wanted || fragment.wanted;

  auto [run, is_new] = group.runs.try_emplace(fragment.begin);
  if (!is_new && run->second.end >= fragment.end) return std::nullopt;
  if (!is_new) held_bytes_ -= cost_bytes(run->second);
  run->second = {.end = fragment.end,
                 .first = fragment.first,
                 .last = fragment.last,
                 .bytes = {fragment.bytes.begin(), fragment.bytes.end()}};
  held_bytes_ += cost_bytes(run->second);
  if (run != group.runs.begin()) {
    if (const auto previous = std::prev(run); join_next(group.runs, previous)) run = previous;
  }
  while (join_next(group.runs, run)) {
  }

  // An SCTP message is held with its PPID.
  if (run->second.bytes.size() > max_pdu_bytes + ppid_bytes ||
      run->second.fragments > max_fragments) {
    abandon(key, "is over the limit of " + std::to_string(max_pdu_bytes) + " bytes or " +
                     std::to_string(max_fragments) + " fragments");
  } else if (run->second.first && run->second.last) {
    held_bytes_ -= cost_bytes(run->second);
    std::vector<std::uint8_t> whole = std::move(run->second.bytes);
    group.runs.erase(run);
    if (group.runs.empty()) groups_.erase(key);
    return whole;
  }
  while (held_bytes_ > limit_bytes_) {
    abandon(groups_.oldest().first, "was dropped unfinished, at the memory limit for fragments");
  }
  return std::nullopt;
}

bool Reassembler::join_next(Runs& runs, Runs::iterator left) {
  const auto right = std::next(left);
  Run& run = left->second;
  if (right == runs.end() || right->first > run.end) return false;
  const Run& next = right->second;
  // Unordered SCTP messages share a group, and one may end just where another begins.
  if (right->first == run.end && (run.last || next.first)) return false;

  held_bytes_ -= cost_bytes(run) + cost_bytes(next);
  if (next.end >= run.end) {
    // Only IP fragments overlap in part, and their positions are bytes.
    const ByteSpan fresh = slice(next.bytes, run.end - right->first);
    if (next.end > run.end) run.bytes.insert(run.bytes.end(), fresh.begin(), fresh.end());
    run.last = next.last || (run.last && next.end == run.end);
    run.end = next.end;
  }
  run.fragments += next.fragments;
  held_bytes_ += cost_bytes(run);
  runs.erase(right);
  return true;
}

void Reassembler::abandon_before(Time time) {
  while (groups_.size() != 0 && groups_.oldest().second.latest < time) {
    abandon(groups_.oldest().first, incomplete);
  }
}

void Reassembler::abandon_all() {
  while (groups_.size() != 0) abandon(groups_.oldest().first, incomplete);
}

void Reassembler::abandon(const FlowKey& key, std::string_view reason) {
  const Group group = std::move(groups_[key]);
  groups_.erase(key);
  for (const auto& [begin, run] : group.runs) held_bytes_ -= cost_bytes(run);
  if (!group.wanted) return;
  on_problem_(
      {.frame = group.first_frame, .cause = std::string(whole_).append(" ").append(reason)});
}

}  // namespace n1n2::capture
