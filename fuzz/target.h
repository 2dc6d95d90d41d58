// What a fuzz target is: an oracle for an input, its seeds, and how to mutate and shrink one.
//
// A target ends the program when it has found a fault. docs/fuzzing.md describes each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/mutator.h>
#include <n1n2/random.h>
#include <n1n2/reflect/parsed.h>

#include "witness.h"

namespace n1n2::fuzz {

using Blob = std::vector<std::uint8_t>;

inline constexpr std::size_t max_input_octets = std::size_t{1} << 16;
/// Short inputs run faster, and are as good a start.
inline constexpr RandomOptions small_values = {.longest_list = 3, .longest_string = 20};

inline std::string_view as_text(ByteSpan bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}
inline Blob blob_of(std::string_view text) { return {text.begin(), text.end()}; }
inline Blob blob_of(ByteSpan bytes) { return {bytes.begin(), bytes.end()}; }

/// An input that starts with a line of text. It names things, since numbers would come to mean
/// something else as schemas and scenarios are added.
struct Headed {
  static Headed split(ByteSpan input);
  Blob join() const;

  std::string_view head{};
  ByteSpan body{};
};

/// Empty if the value does not encode.
Blob wire_of(AnyValue value);
/// Those that the standard defines.
std::vector<const reflect::Type*> messages_of(const reflect::Protocol& protocol);

class Dice : public RandomValues {
 public:
  using RandomValues::RandomValues;
  /// For the options of a run, so that the input is nothing but a message or a file.
  static Dice of(ByteSpan input);

  std::size_t below(std::size_t count) { return up_to(count - 1); }
  bool one_in(std::size_t count) { return below(count) == 0; }
  std::uint64_t any() { return up_to(UINT64_MAX); }
  const auto& pick(const auto& range) { return range[below(std::size(range))]; }
};

/// The means to make one mutant.
class Mutagen : public Dice {
 public:
  using MutateOctets = decltype(MutatorOptions::mutate_octets);

  /// Without an engine's own mutator, octets are damaged blindly.
  Mutagen(std::uint64_t seed, MutateOctets engine) : Dice(seed), engine_(engine) {}

  Blob scramble(ByteSpan bytes);
  /// One that keeps every length right and every value within its bounds.
  Mutator& well_formed();
  /// A mutant of a `type`'s encoding, mostly a well-formed one. `donor` may be empty.
  Blob mutate_wire(const reflect::Type& type, ByteSpan wire, ByteSpan donor = {});

 private:
  MutateOctets engine_;
};

struct Sources {
  struct Captured {
    /// Empty for hex, which does not say.
    std::string protocol{};
    Blob bytes{};
  };

  /// Only a few seeds, which are quick to make.
  bool few = false;
  /// A user's capture or hex text, and its messages.
  Blob file{};
  std::vector<Captured> captured{};
  /// Where a machine starts: by name, or as a snapshot with its configuration in JSON.
  std::string state{};
  Blob snapshot{};
  std::string config{};
};

using Seeds = reflect::Parsed<std::vector<Blob>>;

class Target {
 public:
  explicit Target(std::string name) : name_(std::move(name)) {}
  virtual ~Target() = default;

  const std::string& name() const { return name_; }

  /// False if the input was refused, as it may be.
  virtual bool run(ByteSpan input, Witness& witness) const = 0;
  virtual Seeds seeds(const Sources& sources) const = 0;
  /// `donor` is another input, or empty.
  virtual Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const;
  /// Inputs that each lack a part of this one, those that lack most first.
  virtual std::vector<Blob> simpler(ByteSpan input) const;
  /// What there is to reach.
  virtual Reach goal() const { return {}; }

 private:
  std::string name_;
};

using Targets = std::vector<std::unique_ptr<const Target>>;

void add_message_targets(Targets& targets);
void add_value_targets(Targets& targets);
void add_file_targets(Targets& targets);
void add_settings_targets(Targets& targets);
void add_analysis_targets(Targets& targets);
void add_packet_targets(Targets& targets);
void add_sbi_targets(Targets& targets);
void add_machine_targets(Targets& targets);
void add_simulator_targets(Targets& targets);

/// It has a fault on purpose, to show what a finding looks like. It is run only by name.
inline constexpr std::string_view planted_target = "naive";

const Targets& targets();
/// Null if there is none.
const Target* find_target(std::string_view name);

}  // namespace n1n2::fuzz
