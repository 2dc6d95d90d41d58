#include "generated.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>
#include <optional>
#include <set>
#include <stdexcept>
#include <tuple>

#include <n1n2/core.h>
#include <n1n2/random.h>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;
using Wire = std::vector<std::uint8_t>;

constexpr std::uint64_t seed = 1;
/// For a message with an IE that is slow to come up.
constexpr std::size_t most_rounds = 200;
constexpr std::size_t samples_per_excuse = 12;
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

  std::vector<Sample> samples;
  std::set<std::string> never_tried;

 private:
  /// The optional IEs that are not excused, and null for the message itself.
  std::set<const Field*> to_try(const Type& type) const {
    std::vector<Step> path = {{.type = type.name}};
    if (is_excused(trial_.excuses, path)) return {};
    std::set<const Field*> ies = {nullptr};
    for (const Field& ie : type.fields) {
      path.push_back({ie.name, ie.type->name != nullptr ? ie.type->name : ""});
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
    for (const Excuse* excuse : pruner.met()) {
      if (counts_[excuse] == samples_per_excuse) continue;
      Pruner sparing(trial_.excuses, excuse, arena_);
      const std::optional<Wire> wire = pruned(type, *whole, ie, sparing);
      if (!wire || wire == clean) continue;
      ++counts_[excuse];
      samples.push_back({label_of(type, ie), &type, *wire, excuse});
    }
    return clean.has_value();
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
  for (const Type* type : trial.protocol->pdu->members) {
    const bool is_wanted = trial.messages.empty()
                               ? !std::string_view(type->name).starts_with("Unknown")
                               : std::ranges::count(trial.messages, type) != 0;
    if (is_wanted) sampler.add_type(*type, rounds != nullptr ? std::stoul(rounds) : trial.rounds);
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
    if (!needed.contains(&excuse)) outcome.faults.push_back(excuse.text + " needs no excuse");
  }
  return outcome;
}

}  // namespace n1n2::test::judge
