#include "table_judge.h"

#include <algorithm>
#include <ctime>
#include <stdexcept>

#include <fnmatch.h>

#include <n1n2/core.h>
#include <n1n2/detail/tlv_tables.h>

namespace n1n2::test::judge {
namespace {

using reflect::Kind;
using reflect::Ref;
using Rule = TableJudge::Rule;
using Rules = std::multimap<std::string, Rule, std::less<>>;

constexpr std::uint8_t sessions_in_wire_order[] = {7,  6,  5,  4,  3,  2,  1, 0,
                                                   15, 14, 13, 12, 11, 10, 9, 8};

int number_in(Ref record, std::string_view member) {
  return static_cast<int>(record.member(*record.type().find_field(member)).number());
}

/// Whether a member is there and, if it is a flag, true.
bool is_set(Ref record, std::string_view name) {
  const Ref member = record.member(*record.type().find_field(name));
  return member && (member.kind() != Kind::boolean || member.number() != 0);
}

std::uint64_t tag_of(Ref choice) {
  const auto* extras = static_cast<const Extras*>(choice.extras().address());
  return choice.chosen() != nullptr ? choice.chosen()->id : extras->ies.front().id;
}

/// "GMT + 8 hours 0 minutes", from quarters of an hour.
std::string time_zone_words(Ref zone) {
  const int quarters = number_in(zone, "tens") * 10 + number_in(zone, "units");
  return (number_in(zone, "negative") != 0 ? "GMT - " : "GMT + ") + std::to_string(quarters / 4) +
         " hours " + std::to_string(quarters % 4 * 15) + " minutes";
}

std::string date_words(Ref date) {
  std::tm time{};
  time.tm_year = 100 + number_in(date, "year");
  time.tm_mon = number_in(date, "month") - 1;
  time.tm_mday = number_in(date, "day");
  time.tm_hour = number_in(date, "hour");
  time.tm_min = number_in(date, "minute");
  time.tm_sec = number_in(date, "second");
  timegm(&time);  // As tshark does, this carries over what is out of range.
  char text[64];
  return {text, std::strftime(text, sizeof text, "%b %e, %Y %H:%M:%S.000000000", &time)};
}

class OurLeaves {
 public:
  OurLeaves(const Rules& rules, Ref message) : rules_(rules) { visit(message, {}); }

  std::vector<Leaf> leaves;
  /// The paths of values that no rule covers.
  std::vector<std::string> unpaired;

 private:
  void visit(Ref value, Step step) {
    step.type = value.type().name != nullptr ? value.type().name : "";
    steps_.push_back(step);
    const Rule* rule = find_rule();
    if (rule == nullptr || apply(*rule, value)) descend(value);
    steps_.pop_back();
  }

  void descend(Ref value) {
    switch (value.kind()) {
      case Kind::null: return;
      case Kind::record:
      case Kind::choice: return visit_parts(value);
      case Kind::list:
        for (std::size_t i = 0; i < value.size(); ++i) visit(value[i], {.member = "item"});
        return;
      case Kind::encoded:
        if (value.content()) return visit(value.content(), {});
        [[fallthrough]];
      default: unpaired.push_back(path());
    }
  }

  void visit_parts(Ref owner) {
    add_identity("message_type", owner.type().id);
    for (const Part& part : parts_of(owner)) {
      if (owner.kind() == Kind::record) add_identity("ie_type", part.id);
      if (owner.kind() == Kind::record) add_instance(part);
      if (part.field == nullptr) continue;
      visit(part.value, {.member = part.field->name, .may_be_unsent = part.field->implied});
    }
  }

  /// A message's type or an IE's, under the rule of that name.
  void add_identity(std::string_view name, std::uint32_t id) {
    const auto rule = rules_.find("@" + std::string(name));
    if (!is_on_wire(id) || rule == rules_.end()) return;
    if (rule->second.how == "iei" && id >= 0x80) id >>= 4;  // It takes half an octet.
    add(rule->second.fields[0], Reading::number, std::to_string(id & 0xffff));
  }

  /// Of a GTPv2-C IE, unless it is a member of the IE's value.
  void add_instance(const Part& ie) {
    const auto rule = rules_.find("@instance");
    if (!is_on_wire(ie.id) || rule == rules_.end()) return;
    if (ie.value && ie.value.type().find_field("instance") != nullptr) return;
    add(rule->second.fields[0], Reading::number, std::to_string(ie.id >> tlv::instance_shift));
  }

  /// The longest rule that matches the end of the path. A member's name beats its type's.
  const Rule* find_rule() const {
    const Rule* best = nullptr;
    for (const std::string_view last :
         {steps_.back().member, steps_.back().type, std::string_view("*")}) {
      const auto [first, end] = rules_.equal_range(last);
      for (auto entry = first; entry != end; ++entry) {
        const Rule& rule = entry->second;
        const bool is_longer = best == nullptr || rule.steps.size() > best->steps.size();
        if (is_longer && ends_in(steps_, rule.steps)) best = &rule;
      }
    }
    return best;
  }

  /// True if the value's members are still to be visited.
  bool apply(const Rule& rule, Ref value) {
    const std::string& how = rule.how;
    if (how == "skip") return false;
    if (how == "if_open") return static_cast<bool>(value.content());
    std::string field = rule.fields.at(0);
    if (field.ends_with('*')) field.replace(field.size() - 1, 1, steps_.back().member);
    if (add_shape(rule, value)) return true;
    if (how == "flags") {
      for (std::size_t i = 0; i < rule.fields.size(); ++i) {
        const std::uint64_t bit = value.number() >> (rule.fields.size() - 1 - i) & 1;
        add(rule.fields[i], Reading::number, std::to_string(bit));
      }
    } else if (how == "sessions") {
      for (const std::uint8_t id : sessions_in_wire_order) {
        add(field, Reading::session,
            std::to_string(id) + (value.sessions().contains(id) ? "=1" : "=0"));
      }
    } else if (how == "bearers") {
      for (std::uint8_t id = 1; id < 16; ++id) {
        add(field + std::to_string(id), Reading::number, value.sessions().contains(id) ? "1" : "0");
      }
    } else if (how == "plus") {
      const auto number = static_cast<std::int64_t>(value.number());
      add(field, Reading::number, std::to_string(number + std::stoll(rule.fields.at(1))));
    } else if (how == "plmn") {
      add_plmn(value, field, path(), leaves);
    } else if (how == "time_zone") {
      add(field, Reading::words, time_zone_words(value));
    } else if (how == "date") {
      add(field, Reading::words, date_words(value));
      visit(value.member(value.type().fields.back()), {.member = "time_zone"});
    } else if (value.kind() == Kind::record || value.kind() == Kind::choice) {
      return true;  // The rule is for a plain member of the same name.
    } else {
      add_scalar(how, field, value);
    }
    return false;
  }

  /// False unless the rule is about a value that has rules for its contents too.
  bool add_shape(const Rule& rule, Ref value) {
    if (rule.how == "present") {
      for (std::size_t i = 0; i < rule.fields.size(); i += 2) {
        add(rule.fields.at(i + 1), Reading::number, is_set(value, rule.fields[i]) ? "1" : "0");
      }
      return true;
    }
    std::uint64_t number = 0;
    if (rule.how == "size") {
      number = value.size();
    } else if (rule.how == "size_less_one") {
      number = value.size() - 1;
    } else if (rule.how == "sizes") {
      for (std::size_t i = 1; i < rule.fields.size(); ++i) {
        number += value.member(*value.type().find_field(rule.fields[i])).size();
      }
    } else if (rule.how == "constant") {
      number = std::stoull(rule.fields.at(1));
    } else if (rule.how == "tag") {
      number = tag_of(value);
    } else if (rule.how == "masked_tag") {
      number = tag_of(value) & std::stoull(rule.fields.at(1));
    } else if (rule.how == "long_tag") {
      const Ref chosen = value.chosen() != nullptr ? value.member(*value.chosen()) : Ref();
      const bool goes_on = chosen && chosen.type().find_field(rule.fields.at(1)) != nullptr;
      number = tag_of(value) + (goes_on ? number_in(chosen, rule.fields[1]) : 0);
    } else if (rule.how == "packed") {
      for (std::size_t i = 1; i < rule.fields.size(); ++i) {
        number = number << 1 | (rule.fields[i] != "-" && is_set(value, rule.fields[i]) ? 1 : 0);
      }
    } else {
      return false;
    }
    add(rule.fields[0], Reading::number, std::to_string(number));
    return true;
  }

  void add_scalar(const std::string& how, const std::string& field, Ref value) {
    const bool is_number = value.kind() == Kind::boolean || value.kind() == Kind::integer ||
                           value.kind() == Kind::enumeration;
    const std::string plain = is_number ? std::to_string(value.number()) : to_hex(value.octets());
    if (how == "number" && is_number) return add(field, Reading::number, plain);
    if (how == "low_31_bits" || how == "low_32_bits") {
      const std::uint64_t mask = how == "low_31_bits" ? INT32_MAX : UINT32_MAX;
      return add(field, Reading::raw_number, std::to_string(value.number() & mask));
    }
    if (how == "less_one") return add(field, Reading::number, std::to_string(value.number() - 1));
    if (how == "octets")
      return add(field, is_number ? Reading::big_number : Reading::octets, plain);
    if (how == "raw") return add(field, is_number ? Reading::raw_number : Reading::raw, plain);
    if (how != "text" || is_number) throw std::logic_error(path() + " cannot be read as " + how);
    std::string text(value.text());
    if (value.type().notation != nullptr) value.type().notation->print(value.address(), text);
    add(field, Reading::text, text);
  }

  void add(const std::string& field, Reading reading, std::string value) {
    leaves.push_back({field, reading, std::move(value), path(), steps_.back().may_be_unsent});
  }

  std::string path() const {
    std::string text;
    for (const Step& step : steps_) {
      text.append(text.empty() ? "" : ".").append(step.member.empty() ? step.type : step.member);
    }
    return text;
  }

  const Rules& rules_;
  std::vector<Step> steps_;
};

/// What both sides have for one field.
struct Pair {
  std::vector<Leaf> ours;
  std::vector<const tshark::Field*> theirs;

  /// Drops our empty strings, or the zeros, if some of ours stand for octets that were not sent.
  void drop_unsent() {
    if (ours.size() > theirs.size()) {
      std::erase_if(ours, [](const Leaf& leaf) { return leaf.value.empty(); });
    }
    if (ours.size() <= theirs.size() || !ours.front().may_be_unsent) return;
    std::erase_if(ours, [](const Leaf& leaf) { return leaf.value == "0"; });
    std::erase_if(theirs, [](const tshark::Field* field) { return field->show == "0"; });
  }
};

}  // namespace

TableJudge::TableJudge(const std::filesystem::path& table) {
  for (const std::vector<std::string>& words : read_lines(table)) {
    if (words.size() < 2) throw std::logic_error("a rule is too short: " + words[0]);
    if (words[0] == "below") {
      closed_.insert(closed_.end(), words.begin() + 1, words.end());
      continue;
    }
    if (words[0] == "ignore" || words[0] == "same") {
      const bool is_same = words[0] == "same";
      for (std::size_t i = is_same ? 2 : 1; i < words.size(); ++i) {
        renamed_.emplace_back(words[i], is_same ? words[1] : "");
        if (!is_same) ignored_values_.insert(words[i]);
      }
      continue;
    }
    const Rule rule = {steps_of(words[0]), words[1], {words.begin() + 2, words.end()}};
    rules_.emplace(rule.steps.back(), rule);
  }
}

const std::string& TableJudge::name_of(const tshark::Field& field) const {
  const bool is_derived = field.hidden || field.size == 0;
  const std::string with_value = field.name + "=" + (is_derived ? "derived" : field.show);
  const auto [known, is_new] = names_.try_emplace(with_value, field.name);
  if (!is_new) return known->second;
  const auto match = std::ranges::find_if(renamed_, [&](const auto& entry) {
    return entry.first == with_value || fnmatch(entry.first.c_str(), field.name.c_str(), 0) == 0;
  });
  if (match != renamed_.end()) known->second = match->second;
  return known->second;
}

bool TableJudge::is_closed(const tshark::Field& field) const {
  const std::string& name = field.name.empty() ? field.show : field.name;
  return std::ranges::any_of(closed_, [&](const std::string& pattern) {
    return fnmatch(pattern.c_str(), name.c_str(), 0) == 0;
  });
}

void TableJudge::judge(std::size_t row, Ref message, const std::vector<tshark::Field>& frame,
                       Verdict& verdict) const {
  OurLeaves walk(rules_, message);
  for (const std::string& path : walk.unpaired) {
    verdict.disagreements.push_back(
        {row, path.substr(path.rfind('.') + 1), "no rule covers " + path});
  }
  std::map<std::string, Pair> pairs;
  for (const Leaf& leaf : walk.leaves) {
    if (!ignored_values_.contains(leaf.name + "=" + leaf.value))
      pairs[leaf.name].ours.push_back(leaf);
  }
  bool in_message = false;
  const tshark::Field* closed = nullptr;
  for (const tshark::Field& field : frame) {
    if (closed != nullptr && field.depth <= closed->depth) closed = nullptr;
    if (closed != nullptr && !(field.depth == closed->depth + 1 && name_of(field) == "iei"))
      continue;
    if (closed == nullptr && is_closed(field)) closed = &field;
    if (field.depth == 0) {
      in_message = field.name != "geninfo" && field.name != "frame" && field.name != "exported_pdu";
    } else if (const std::string& name = name_of(field); in_message && !name.empty()) {
      pairs[name].theirs.push_back(&field);
    }
  }
  for (auto& [name, pair] : pairs) {
    pair.drop_unsent();
    compare(row, pair.ours, pair.theirs, verdict);
  }
}

}  // namespace n1n2::test::judge
