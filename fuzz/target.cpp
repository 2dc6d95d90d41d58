#include "target.h"

#include <algorithm>
#include <random>

#include <n1n2/detail/value_rules.h>

#include "support/comparison.h"

namespace n1n2::fuzz {
namespace {

/// Shared by all that encode here, which copy their result out at once.
MutableBytes scratch() {
  static Blob buffer(max_input_octets);
  return buffer;
}

}  // namespace

Headed Headed::split(ByteSpan input) {
  const std::string_view head = as_text(input).substr(0, as_text(input).find('\n'));
  return {head, input.subspan(std::min(head.size() + 1, input.size()))};
}

Blob Headed::join() const { return blob_of(std::string(head).append("\n").append(as_text(body))); }

Blob wire_of(AnyValue value) {
  const Result<Bytes> wire = encode(value, scratch());
  return wire ? blob_of(*wire) : Blob();
}

std::vector<const reflect::Type*> messages_of(const reflect::Protocol& protocol) {
  std::vector<const reflect::Type*> messages;
  for (const reflect::Type* type : protocol.pdu->members) {
    if (!protocol.rules->alone(*type).has_no_values) messages.push_back(type);
  }
  return messages;
}

Dice Dice::of(ByteSpan input) {
  // FNV-1a, since a regression input must mean the same with every standard library.
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const std::uint8_t octet : input) hash = (hash ^ octet) * 0x100000001b3;
  return Dice(hash);
}

Blob Mutagen::scramble(ByteSpan bytes) {
  constexpr std::size_t room = 64;
  Blob mutant = blob_of(bytes);
  if (engine_ == nullptr) {
    std::mt19937 random(static_cast<std::uint32_t>(any()));
    return test::damaged(mutant.empty() ? Blob(1) : mutant, random);
  }
  mutant.resize(bytes.size() + room);
  mutant.resize(engine_(mutant.data(), bytes.size(), mutant.size()));
  return mutant;
}

Mutator& Mutagen::well_formed() {
  static Mutator mutator(0, {.mutate_octets = engine_});
  mutator.reseed(any());
  return mutator;
}

Blob Mutagen::mutate_wire(const reflect::Type& type, ByteSpan wire, ByteSpan donor) {
  static Mutator reckless(0, {.mutations = Mutations::all(), .mutate_octets = engine_});
  if (one_in(6)) return scramble(wire);
  reckless.reseed(any());
  Mutator& mutator = one_in(3) ? reckless : well_formed();
  Result<Bytes> mutant = donor.empty() ? mutator.mutate(type, wire, scratch())
                                       : mutator.cross(type, wire, donor, scratch());
  if (!mutant && one_in(2)) mutant = mutator.generate(type, scratch());
  return mutant ? blob_of(*mutant) : scramble(wire);
}

Blob Target::mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const {
  if (donor.empty() || mutagen.one_in(2)) return mutagen.scramble(input);
  Blob spliced = blob_of(input.first(mutagen.up_to(input.size())));
  const ByteSpan tail = donor.last(mutagen.up_to(donor.size()));
  spliced.insert(spliced.end(), tail.begin(), tail.end());
  return spliced;
}

std::vector<Blob> Target::simpler(ByteSpan input) const {
  constexpr std::size_t max_pieces = 64;
  std::vector<Blob> candidates;
  for (std::size_t size = (input.size() + 1) / 2; size > 0 && size * max_pieces >= input.size();
       size /= 2) {
    for (std::size_t at = 0; at < input.size(); at += size) {
      const ByteSpan rest = input.subspan(std::min(at + size, input.size()));
      Blob& candidate = candidates.emplace_back(blob_of(input.first(at)));
      candidate.insert(candidate.end(), rest.begin(), rest.end());
    }
  }
  return candidates;
}

const Targets& targets() {
  static const Targets all = [] {
    Targets list;
    add_message_targets(list);
    add_value_targets(list);
    add_file_targets(list);
#ifdef N1N2_WITH_HOST
    add_settings_targets(list);
#endif
    add_analysis_targets(list);
    add_packet_targets(list);
    add_sbi_targets(list);
    add_machine_targets(list);
    add_simulator_targets(list);
    return list;
  }();
  return all;
}

const Target* find_target(std::string_view name) {
  for (const auto& target : targets()) {
    if (target->name() == name) return target.get();
  }
  return nullptr;
}

}  // namespace n1n2::fuzz
