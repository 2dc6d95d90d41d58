#include "excuses.h"

#include <algorithm>
#include <cstring>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;

std::uint64_t number_or_size(Ref value) {
  switch (value.kind()) {
    case Kind::boolean:
    case Kind::integer:
    case Kind::enumeration: return value.number();
    case Kind::list: return value.size();
    default: return value.octets().size();
  }
}

bool applies(const Excuse& excuse, Ref value, const Step& step) {
  if (!excuse.has_range) {
    return step.is_optional || value.kind() != Kind::boolean || value.number() != 0;
  }
  const std::uint64_t number = number_or_size(value);
  return (excuse.low <= number && number <= excuse.high) == excuse.inside;
}

bool names(const Excuse& excuse, std::span<const Step> path) {
  return excuse.release != 0 ? path.back().release >= excuse.release : ends_in(path, excuse.steps);
}

}  // namespace

Excuse to_excuse(const std::string& text) {
  if (text.ends_with('?')) {
    Excuse excuse = to_excuse(text.substr(0, text.size() - 1));
    excuse.is_seldom = true;
    return excuse;
  }
  if (text.starts_with('@')) {
    return {.text = text,
            .steps = {"*"},
            .release = static_cast<std::uint8_t>(std::stoul(text.substr(1)))};
  }
  const std::size_t end = text.find_first_of("!=");
  Excuse excuse = {.text = text, .steps = steps_of(text.substr(0, end))};
  if (end == std::string::npos) return excuse;
  const std::string range = text.substr(text.find('=') + 1);
  const std::size_t dots = range.find("..");
  excuse.has_range = true;
  excuse.inside = text[end] == '=';
  excuse.low = std::stoull(range);
  excuse.high = dots == std::string::npos ? excuse.low : std::stoull(range.substr(dots + 2));
  return excuse;
}

std::vector<Excuse> read_excuses(const std::filesystem::path& table) {
  std::vector<Excuse> excuses;
  for (const std::vector<std::string>& words : read_lines(table)) {
    for (const std::string& word : words) excuses.push_back(to_excuse(word));
  }
  return excuses;
}

bool is_excused(std::span<const Excuse> excuses, std::span<const Step> path) {
  return std::ranges::any_of(
      excuses, [&](const Excuse& excuse) { return !excuse.has_range && names(excuse, path); });
}

bool Pruner::prune(Ref value, Step step) {
  step.type = value.type().name != nullptr ? value.type().name : "";
  path_.push_back(step);
  bool stays = true;
  for (const Excuse& excuse : excuses_) {
    // The test of the last step alone is only there to save time.
    const std::string_view last = excuse.steps.back();
    if (last.size() != step.member.size() && last.size() != step.type.size() && last.size() != 1) {
      continue;
    }
    if (&excuse == spared_ || !names(excuse, path_) || !applies(excuse, value, step)) continue;
    met_.insert(&excuse);
    stays = false;
  }
  stays = stays && prune_inside(value);
  path_.pop_back();
  return stays;
}

bool Pruner::prune_inside(Ref value) {
  switch (value.kind()) {
    case Kind::record:
    case Kind::choice: return prune_members(value);
    case Kind::list: return prune_elements(value);
    case Kind::encoded: return !value.content() || prune(value.content());
    default: return true;
  }
}

bool Pruner::prune_members(Ref owner) {
  bool stays = true;
  for (const Field& field : owner.type().fields) {
    const Ref member = owner.member(field);
    const bool is_optional = field.storage != reflect::Storage::plain;
    const Step step = {.member = field.name, .release = field.release, .is_optional = is_optional};
    if (!member || prune(member, step)) continue;
    const bool can_go = is_optional || field.implied || member.kind() == Kind::boolean ||
                        (member.kind() == Kind::list && member.type().min == 0);
    if (can_go && owner.kind() == Kind::record) {
      writable(owner).clear(field);
    } else {
      stays = false;
    }
  }
  return stays;
}

bool Pruner::prune_elements(Ref list) {
  const Mut edited = writable(list);
  if (!edited.resize(list.size())) return false;
  std::size_t kept = 0;
  for (std::size_t i = 0; i < list.size(); ++i) {
    if (!prune(list[i], {.member = "item"})) continue;
    std::memmove(edited.element(kept++).address(), list[i].address(), list[i].type().size);
  }
  return edited.resize(kept) && kept >= list.type().min;
}

// What a decode has put in our arena is ours to change.
Mut Pruner::writable(Ref value) const {
  return {value.type(), const_cast<void*>(value.address()), &arena_};
}

}  // namespace n1n2::test::judge
