#include <algorithm>

#include <n1n2/analysis/faults.h>

#include "scene.h"

namespace n1n2::analysis {
namespace {

struct Wording {
  std::string_view name;
  std::string_view explanation;
};

constexpr Wording doubt_wordings[] = {
    {"starts-late",
     "The capture lacks the start of a connection, a procedure or a session, so what came before "
     "is not known."},
    {"ends-early",
     "The capture ends too soon to tell whether a request is answered, or a tunnel is updated."},
    {"no-user-plane",
     "The capture has no N4 or S11 for a session, so late releases and stale tunnels cannot be "
     "seen."},
    {"ciphered",
     "NAS is ciphered and there are no keys for it, so its requests, rejects and IEs cannot be "
     "seen."},
    {"unverified",
     "There are no keys for a UE's NAS, so its MACs are not checked, and its COUNTs only by their "
     "last octet."},
    {"wrong-keys", "The keys do not fit an authentication, so the NAS after it is not verified."},
    {"forgotten", "There are more UEs than the limit, so an idle one was forgotten."},
};

/// Keeps the earliest, whatever the order in which they come.
void keep_earliest(std::vector<std::uint64_t>& frames, std::uint64_t frame, std::size_t limit) {
  const auto place = std::ranges::lower_bound(frames, frame);
  if (place == frames.end() || *place != frame) frames.insert(place, frame);
  if (frames.size() > limit) frames.pop_back();
}

}  // namespace

std::span<const Fault::Kind> fault_kinds() {
  using enum Fault::Kind;
  static constexpr Fault::Kind all[] = {
      late_release, stale_tunnel, reused_count, bad_mac,   altered_capabilities,
      unanswered,   rejected,     missing_ie,   malformed, needless_paging};
  return all;
}

std::string_view to_string(Fault::Kind kind) {
  constexpr std::string_view names[] = {
      "late-release", "stale-tunnel", "reused-count", "bad-mac",   "altered-capabilities",
      "unanswered",   "rejected",     "missing-ie",   "malformed", "needless-paging"};
  return names[static_cast<std::size_t>(kind)];
}

std::string_view to_string(Doubt::Kind kind) {
  return doubt_wordings[static_cast<std::size_t>(kind)].name;
}

std::string_view explanation_of(Doubt::Kind kind) {
  return doubt_wordings[static_cast<std::size_t>(kind)].explanation;
}

void Report::add(Fault fault) {
  auto key = std::tuple(fault.kind, fault.ue, fault.text);
  if (const auto same = faults_.find(key); same != faults_.end()) {
    same->second.times += fault.times;
    for (const std::uint64_t frame : fault.frames)
      keep_earliest(same->second.frames, frame, max_frames);
  } else if (faults_.size() < max_faults) {
    faults_.emplace(std::move(key), std::move(fault));
  } else {
    ++left_out_;
  }
}

FaultHandler Report::collector() {
  return [this](Fault fault) { add(std::move(fault)); };
}

std::vector<Fault> Report::faults() const {
  std::multimap<std::uint64_t, const Fault*> by_frame;
  for (const auto& [key, fault] : faults_)
    by_frame.emplace(fault.frames.empty() ? 0 : fault.frames[0], &fault);
  std::vector<Fault> all;
  all.reserve(by_frame.size());
  for (const auto& [frame, fault] : by_frame) all.push_back(*fault);
  return all;
}

namespace detail {

void Scene::report(Fault::Kind kind, const Ue* about, std::vector<std::uint64_t> frames,
                   std::string text, std::string_view clause) const {
  if (!is_checking()) return;
  options.on_fault({kind, std::move(frames), about != nullptr ? about->id : 0,
                    about != nullptr && about->name ? to_string(*about->name) : "", std::move(text),
                    std::string(clause)});
}

void Scene::doubt(Doubt::Kind kind, std::uint64_t frame) {
  if (!is_checking()) return;
  Doubt& same = doubts[kind];
  same.kind = kind;
  ++same.times;
  keep_earliest(same.frames, frame, Doubt::max_frames);
}

void Scene::warn(std::uint64_t frame, std::string text) {
  constexpr std::size_t max_warnings = 10;
  if (++warnings_ == max_warnings) text += " (further warnings about keys are left out)";
  if (warnings_ <= max_warnings && options.on_problem)
    options.on_problem({.frame = frame, .cause = std::move(text)});
}

}  // namespace detail
}  // namespace n1n2::analysis
