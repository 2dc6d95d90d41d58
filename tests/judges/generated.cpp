#include "generated.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <iterator>
#include <map>
#include <optional>
#include <set>
#include <stdexcept>
#include <tuple>

#include <n1n2/core.h>
#include <n1n2/detail/tlv_tables.h>
#include <n1n2/random.h>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;
using Wire = std::vector<std::uint8_t>;

constexpr std::uint64_t seed = 1;
/// For an IE, or what an excuse covers, that is slow to come up.
constexpr std::size_t most_rounds = 1000;
constexpr std::size_t samples_per_excuse = 12;
constexpr std::size_t least_samples_per_excuse = 3;
/// Longer values tell no more, and tshark's time goes with the size.
constexpr RandomOptions small_values = {
    .percent_present = 70, .longest_list = 5, .longest_string = 40};

struct Sample {
  /// The message, or the one optional IE that it has.
  std::string label;
  const Type* type = nullptr;
  Wire wire;
  /// The excuse that it needs, if any.
  const Excuse* excuse = nullptr;
};

/// As its own type, since two messages may share a header.
Decoded<AnyValue> open(const Type& type, const Wire& wire, Arena& arena) {
  return decode(type, wire, arena, {.nested = true, .null_ciphering = true});
}

bool is_optional_ie(const Field& field) {
  return is_on_wire(field.id) &&
         (field.storage != reflect::Storage::plain ||
          (field.type->kind == Kind::list && field.type->name == nullptr && field.type->min == 0));
}

bool holds(Ref record, const Field& field) {
  const Ref member = record.member(field);
  return member && (field.storage != reflect::Storage::plain || member.size() != 0);
}

void add_members(Ref value, std::set<const Field*>& members) {
  if (value.kind() == Kind::list) {
    for (std::size_t i = 0; i < value.size(); ++i) add_members(value[i], members);
  } else if (value.kind() == Kind::encoded && value.content()) {
    add_members(value.content(), members);
  } else if (value.kind() == Kind::record || value.kind() == Kind::choice) {
    for (const Part& part : parts_of(value)) {
      members.insert(part.field);
      add_members(part.value, members);
    }
  }
}

/// Whether a value of the type can hold what an excuse ends in, outside any message that it holds.
bool can_hold(const Type& type, std::vector<Step>& path, const Excuse& excuse) {
  path.back().type = type.name != nullptr ? type.name : "";
  if (ends_in(path, excuse.steps)) return true;
  const auto inner_can = [&](const Type& inner, std::string_view member) {
    const auto is_inner = [&](const Step& step) {
      return inner.name != nullptr && step.type == inner.name;
    };
    if (std::ranges::any_of(path, is_inner)) return false;
    path.push_back({.member = member});
    const bool can = can_hold(inner, path, excuse);
    path.pop_back();
    return can;
  };
  if (type.element != nullptr && type.element->kind == Kind::family) {
    return std::ranges::any_of(type.element->members, [&](const Type* payload) {
      return payload->family != payload->protocol->pdu && inner_can(*payload, {});
    });
  }
  if (type.element != nullptr)
    return inner_can(*type.element, type.kind == Kind::list ? "item" : "");
  return std::ranges::any_of(
      type.fields, [&](const Field& field) { return inner_can(*field.type, field.name); });
}

class Sampler {
 public:
  explicit Sampler(const Trial& trial) : trial_(trial) {}

  void add_type(const Type& type, std::size_t rounds) {
    std::set<const Field*> untried = to_try(type);
    for (std::size_t round = 0; round < rounds || (!untried.empty() && round < most_rounds);
         ++round, arena_.reset()) {
      const Result<AnyValue> message = random_.make(type, arena_, small_values);
      if (!message) throw std::logic_error(message.error().message());
      const auto is_due = [&](const Field* ie) { return round < rounds || untried.contains(ie); };
      if (is_due(nullptr) && add(*message, nullptr)) untried.erase(nullptr);
      for (const Field& ie : type.fields) {
        if (!is_optional_ie(ie) || !holds(reflect::ref(*message), ie) || !is_due(&ie)) continue;
        if (add(with_only(ie, *message), &ie)) untried.erase(&ie);
      }
    }
    for (const Field* ie : untried) never_tried.insert(label_of(type, ie));
  }

  /// Makes sure of some samples for an excuse that the rounds seldom met.
  void add_excuse(const Excuse& excuse, const std::vector<const Type*>& types) {
    if (counts_[&excuse] >= least_samples_per_excuse) return;
    std::vector<const Type*> holders = types;
    std::erase_if(holders, [&](const Type* type) {
      std::vector<Step> path(1);
      return !can_hold(*type, path, excuse);
    });
    std::ranges::sort(holders, {}, [](const Type* type) {
      return std::pair(type->fields.size(), std::string_view(type->name));
    });
    for (std::size_t round = 0; round < most_rounds && !holders.empty(); ++round, arena_.reset()) {
      if (counts_[&excuse] >= least_samples_per_excuse) return;
      const Type& type = *holders[round % std::min<std::size_t>(holders.size(), 2)];
      const std::optional<Wire> whole = wire_of(*random_.make(type, arena_, small_values));
      Pruner pruner(trial_.excuses, nullptr, arena_);
      const std::optional<Wire> clean = pruned(type, whole.value(), nullptr, pruner);
      if (pruner.met().contains(&excuse)) add_sparing(excuse, type, *whole, nullptr, clean);
    }
  }

  std::vector<Sample> samples;
  std::set<std::string> never_tried;

 private:
  /// The optional IEs that are not excused, and null for the message itself.
  std::set<const Field*> to_try(const Type& type) const {
    std::vector<Step> path = {{.type = type.name}};
    if (is_excused(trial_.excuses, path)) return {};
    std::set<const Field*> ies = {nullptr};
    for (const Field& ie : type.fields) {
      path.push_back({.member = ie.name,
                      .type = ie.type->name != nullptr ? ie.type->name : "",
                      .release = ie.release});
      if (is_optional_ie(ie) && !is_excused(trial_.excuses, path)) ies.insert(&ie);
      path.pop_back();
    }
    return ies;
  }

  static std::string label_of(const Type& type, const Field* ie) {
    return ie != nullptr ? std::string(type.name) + "." + ie->name : type.name;
  }

  AnyValue with_only(const Field& ie, AnyValue message) {
    const Type& type = message.type();
    const reflect::Mut copy = *reflect::Mut::make(type, arena_);
    std::memcpy(copy.address(), message.address(), type.size);
    for (const Field& other : type.fields) {
      if (&other != &ie && is_optional_ie(other)) copy.clear(other);
    }
    return {type, copy.address()};
  }

  /// False if nothing of the message, or of that IE, is left once what is excused is out.
  bool add(AnyValue message, const Field* ie) {
    const Type& type = message.type();
    const std::optional<Wire> whole = wire_of(message);
    if (!whole) return false;
    Pruner pruner(trial_.excuses, nullptr, arena_);
    const std::optional<Wire> clean = pruned(type, *whole, ie, pruner);
    if (clean && seen_.insert(*clean).second)
      samples.push_back({label_of(type, ie), &type, *clean});
    for (const Excuse* excuse : pruner.met()) add_sparing(*excuse, type, *whole, ie, clean);
    return clean.has_value();
  }

  void add_sparing(const Excuse& excuse, const Type& type, const Wire& whole, const Field* ie,
                   const std::optional<Wire>& clean) {
    if (counts_[&excuse] == samples_per_excuse) return;
    Pruner sparing(trial_.excuses, &excuse, arena_);
    const std::optional<Wire> wire = pruned(type, whole, ie, sparing);
    if (!wire || wire == clean) return;
    ++counts_[&excuse];
    samples.push_back({label_of(type, ie), &type, *wire, &excuse});
  }

  std::optional<Wire> pruned(const Type& type, const Wire& wire, const Field* ie, Pruner& pruner) {
    const Decoded<AnyValue> copy = open(type, wire, arena_);
    const Ref value = reflect::ref(*copy);
    if (!pruner.prune(value) || (ie != nullptr && !holds(value, *ie))) return {};
    return wire_of(*copy);
  }

  /// None unless the message is valid.
  std::optional<Wire> wire_of(AnyValue message) {
    const Result<Bytes> bytes = encode(message, buffer_);
    if (!bytes) return {};
    Wire wire(bytes->begin(), bytes->end());
    const Decoded<AnyValue> again = open(message.type(), wire, arena_);
    if (!again || !again.findings().empty()) return {};
    return wire;
  }

  const Trial& trial_;
  RandomValues random_{seed};
  HeapArena arena_;
  Wire buffer_ = Wire(std::size_t{1} << 17);
  std::set<Wire> seen_;
  std::map<const Excuse*, std::size_t> counts_;
};

/// tshark's complaints, and its notes that it has left octets unread.
std::vector<std::string> complaints_about(const std::vector<tshark::Field>& frame) {
  std::vector<std::string> texts;
  for (const tshark::Complaint& complaint : tshark::complaints(std::vector(1, frame))) {
    texts.push_back(complaint.text);
  }
  for (const tshark::Field& field : frame) {
    if (field.name.ends_with("extraneous_data")) texts.emplace_back("octets are left unread");
  }
  return texts;
}

std::vector<Sample> samples_of(const Trial& trial, std::vector<std::string>& faults) {
  const char* rounds = std::getenv("N1N2_ROUNDS");  // NOLINT(concurrency-mt-unsafe)
  Sampler sampler(trial);
  std::vector<const Type*> types = trial.messages;
  if (types.empty()) {
    std::ranges::copy_if(trial.protocol->pdu->members, std::back_inserter(types),
                         [](const Type* type) { return !tlv::root_of(*type).unknown; });
  }
  for (const Type* type : types) {
    const std::size_t usual = rounds != nullptr ? std::stoul(rounds) : trial.rounds;
    sampler.add_type(*type, std::ranges::count(trial.rich, type) != 0 ? 10 * usual : usual);
  }
  for (const Excuse& excuse : trial.excuses) {
    if (!excuse.is_seldom) sampler.add_excuse(excuse, types);
  }
  for (const std::string& label : sampler.never_tried) faults.push_back(label + " was never tried");
  std::ranges::sort(sampler.samples, {}, [](const Sample& one) {
    return std::tuple<std::size_t, const Wire&>(one.wire.size(), one.wire);
  });
  return std::move(sampler.samples);
}

}  // namespace

Outcome judge_generated(const Trial& trial) {
  Outcome outcome;
  const std::vector<Sample> samples = samples_of(trial, outcome.faults);
  std::vector<tshark::Message> messages;
  messages.reserve(samples.size());
  for (const Sample& sample : samples) messages.push_back({trial.protocol->name, sample.wire});
  const auto frames = tshark::dissect(tshark::Capture(messages).path(), trial.arguments);

  std::set<const Excuse*> needed;
  std::set<const Field*> members;
  std::set<std::string> reported;
  HeapArena arena;
  for (std::size_t i = 0; i < samples.size(); ++i, arena.reset()) {
    const Sample& sample = samples[i];
    const Ref message = reflect::ref(*open(*sample.type, sample.wire, arena));
    std::vector<std::string> texts = complaints_about(frames.at(i));
    Verdict verdict;
    if (texts.empty() && trial.judge != nullptr) trial.judge->judge(1, message, frames[i], verdict);
    for (const Disagreement& one : verdict.disagreements) {
      texts.push_back(one.name + ": " + one.text);
    }
    if (sample.excuse != nullptr) {
      if (!texts.empty()) needed.insert(sample.excuse);
      continue;
    }
    ++outcome.messages;
    outcome.compared_values += verdict.compared;
    add_members(message, members);
    if (!texts.empty() &&
        reported.insert(sample.label + texts[0].substr(0, texts[0].find(':'))).second) {
      outcome.faults.push_back(sample.label + ": " + texts[0] + " in " + to_hex(sample.wire));
    }
  }
  outcome.members = members.size();
  for (const Excuse& excuse : trial.excuses) {
    if (!excuse.is_seldom && !needed.contains(&excuse))
      outcome.faults.push_back(excuse.text + " needs no excuse");
  }
  return outcome;
}

}  // namespace n1n2::test::judge
