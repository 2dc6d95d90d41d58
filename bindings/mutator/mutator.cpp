// A mutant is made in three stages: open the containers, take steps, close and protect again. Each
// step edits a copy, and stands only if the copy encodes, fits and differs.
#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include <n1n2/catalog.h>
#include <n1n2/mutator.h>
#include <n1n2/reflect/algorithms.h>

#include "editor.h"

namespace n1n2 {
namespace {

using detail::mutation::Editor;
using detail::mutation::has_encoding;
using detail::mutation::is_nas;
using detail::mutation::Site;
using detail::mutation::Sites;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;

struct Choice {
  std::string_view name;
  unsigned weight;
};

/// In the order of Mutation.
constexpr Choice choices[mutation_count] = {{"change", 36}, {"insert", 18},     {"drop", 8},
                                            {"repeat", 4},  {"reorder", 4},     {"switch_type", 8},
                                            {"cross", 3},   {"omit", 3},        {"add_unknown", 2},
                                            {"exceed", 8},  {"break_length", 6}};

/// Draws mutations by weight. Each draw halves one's chance, so that those which keep failing make
/// way for a rare one that would not.
class Lottery {
 public:
  explicit Lottery(Mutations allowed) {
    for (std::size_t i = 0; i < mutation_count; ++i) {
      if (allowed.contains(static_cast<Mutation>(i))) weights_[i] = choices[i].weight;
    }
  }

  bool is_empty() const { return total() == 0; }
  void remove(Mutation mutation) { weights_[static_cast<std::size_t>(mutation)] = 0; }

  Mutation draw(RandomValues& random) {
    std::size_t i = 0;
    for (std::uint64_t ticket = random.up_to(total() - 1); ticket >= weights_[i]; ++i) {
      ticket -= weights_[i];
    }
    weights_[i] -= weights_[i] / 2;
    return static_cast<Mutation>(i);
  }

 private:
  unsigned total() const { return std::reduce(weights_.begin(), weights_.end()); }

  std::array<unsigned, mutation_count> weights_{};
};

constexpr unsigned attempts_per_step = 40;
/// Protection may make a mutant too long, and a value may have no length to break.
constexpr unsigned attempts_per_mutant = 4;

Error no_mutant() { return Error(ErrorCode::not_found, "no mutation applies to this and fits"); }

MutatorOptions completed(MutatorOptions options) {
  if (options.registry == nullptr) options.registry = &catalog::registry();
  return options;
}

/// The record, if the value is a family's reference to one.
Ref held_by(Ref value) { return value.kind() == Kind::family ? value.content() : value; }

}  // namespace

class Mutator::State {
 public:
  State(std::uint64_t seed, const MutatorOptions& given)
      : options(completed(given)), random(seed) {}

  /// Forgets the last mutant. One that goes to the wire is no longer than `max_octets`.
  void start(bool to_wire, std::size_t max_octets = Editor::max_octets) {
    arena_.reset();
    steps.clear();
    to_wire_ = to_wire;
    max_octets_ = max_octets;
  }

  /// A copy as a `type`, with its containers open.
  Result<Mut> opened(const Type& type, AnyValue value) {
    if (!value) return Error(ErrorCode::missing, "there is no value to mutate");
    const bool is_family = type.kind == Kind::family;
    Result<Mut> copy = editor_.copy_of(Ref(type, is_family ? &value : value.address()));
    if (copy) sites_.collect(*copy, Sites::Reach::opening);
    return copy;
  }

  Result<Mut> opened(const Type& type, ByteSpan given) {
    Bytes wire(given.data(), given.size());
    if (options.protection != nullptr && is_nas(type))
      wire = options.protection->open(wire, arena_);
    const Decoded<AnyValue> value =
        decode(type, wire, arena_, {.allow_missing = true, .nas_direction = options.nas_direction});
    return value ? opened(type, *value) : value.error();
  }

  /// Returns what `finish` makes of the mutant.
  template <class Finish>
  auto mutate(Mut original, const Mut* donor, Finish finish) -> decltype(finish(original)) {
    const Result<Image> image = image_of(original, Editor::Checks::on);
    if (!image) return image.error();
    editor_.note_kept(original);
    Mutations allowed = options.mutations;
    for (unsigned attempt = 1;; ++attempt) {
      const Result<Mut> mutant = take_steps({original, *image}, donor, allowed);
      auto result = mutant ? finish(*mutant) : mutant.error();
      if (!result) steps.clear();
      if (result || attempt == attempts_per_mutant) return result;
      if (breaks_outer_length_ && attempt > 1) allowed = allowed.without(Mutation::break_length);
    }
  }

  Result<Bytes> generate(const Type& type, MutableBytes out) {
    if (!has_encoding(type)) return Error(ErrorCode::unsupported, "this type has no wire encoding");
    breaks_outer_length_ = false;
    for (unsigned attempt = 0; attempt < attempts_per_step; ++attempt) {
      const Result<Mut> value = Mut::make(type, arena_);
      if (!value) return value.error();
      if (!editor_.generate(*value)) continue;
      if (Result<Bytes> wire = write(*value, out)) return wire;
    }
    return Error(ErrorCode::not_found, "no value of this type was found that fits");
  }

  Result<Bytes> write(Mut mutant, MutableBytes out) {
    if (const Status done = protect_containers(mutant); !done) return done.error();
    Result<Bytes> wire =
        breaks_outer_length_ ? editor_.with_wrong_length(mutant) : editor_.encode(mutant, checks());
    if (wire && options.protection != nullptr && is_nas(mutant.type())) {
      wire = options.protection->protect(*wire, arena_);
    }
    if (!wire) return wire;
    if (wire->size() > out.size()) return no_mutant();
    std::ranges::copy(*wire, out.begin());
    return Bytes(out.data(), wire->size());
  }

  Result<AnyValue> hand_over(Mut mutant, Arena& arena) {
    Status done = protect_containers(mutant);
    if (done) done = close_containers(mutant, checks());
    if (!done) return done.error();
    const Ref value = held_by(mutant);
    const Result<Mut> copy = Mut::make(value.type(), arena);
    if (!copy) return copy.error();
    done = reflect::copy(value, *copy);
    if (!done) return done.error();
    return AnyValue(value.type(), copy->address());
  }

  bool one_in(std::uint64_t count) { return editor_.one_in(count); }

  const MutatorOptions options;
  RandomValues random;
  std::vector<Step> steps;

 private:
  /// What a receiver would see of a value: its encoding, or else it with its containers closed.
  struct Image {
    Bytes wire{};
    Ref closed{};

    bool operator==(const Image& other) const {
      return wire == other.wire && reflect::equal(closed, other.closed);
    }
  };
  struct Stage {
    Mut value;
    Image image;
  };

  Result<Image> image_of(Mut value, Editor::Checks checks) {
    if (has_encoding(value.type())) {
      const Result<Bytes> wire = editor_.encode(value, checks);
      if (!wire) return wire.error();
      return Image{.wire = *wire};
    }
    const Result<Mut> copy = editor_.copy_of(value);
    const Status closed = copy ? close_containers(*copy, checks) : copy.error();
    if (!closed) return closed.error();
    return Image{.closed = *copy};
  }

  Result<Mut> take_steps(const Stage& original, const Mut* donor, Mutations allowed) {
    unsigned count = 1;
    while (count < options.max_mutations && one_in(2)) ++count;
    breaks_outer_length_ = false;
    Stage stage = original;
    while (steps.size() < count) {
      const bool must_cross = donor != nullptr && steps.empty();
      const Mutations next = must_cross ? Mutations{Mutation::cross} : allowed;
      if (!take_step(stage, original.image, donor, next)) break;
      // The checked encoder could not judge another step.
      if (!Mutations::well_formed().contains(steps.back().mutation)) break;
    }
    // Finishing writes to the value, and the original may be needed again.
    return steps.empty() ? no_mutant() : editor_.copy_of(stage.value);
  }

  bool take_step(Stage& stage, const Image& original, const Mut* donor, Mutations allowed) {
    Lottery lottery(allowed);
    Result<Mut> trial = no_mutant();
    bool is_spoilt = true;
    for (unsigned attempt = 0; attempt < attempts_per_step && !lottery.is_empty(); ++attempt) {
      if (is_spoilt) {
        trial = editor_.copy_of(stage.value);
        if (!trial) break;
        editor_.start(*trial, donor != nullptr ? *donor : stage.value);
      }
      const Mutation mutation = lottery.draw(random);
      const Editor::Outcome outcome = editor_.apply(mutation);
      is_spoilt = outcome != Editor::Outcome::no_site;
      if (mutation == Mutation::break_length && to_wire_ && (!is_spoilt || one_in(2))) {
        // One in the outermost message waits for `write`, since protection changes those.
        breaks_outer_length_ = true;
        steps.push_back({mutation, ""});
        return true;
      }
      if (outcome == Editor::Outcome::no_site) lottery.remove(mutation);
      if (outcome != Editor::Outcome::edited || !editor_.restore_kept(*trial)) continue;
      const auto checks = mutation == Mutation::exceed ? Editor::Checks::off : Editor::Checks::on;
      const Result<Image> image = image_of(*trial, checks);
      if (!image || image->wire.size() > max_octets_) continue;
      if (*image == stage.image || *image == original) continue;
      steps.push_back({mutation, editor_.path()});
      stage = {*trial, *image};
      return true;
    }
    return false;
  }

  /// What the steps so far call for.
  Editor::Checks checks() const {
    const bool exceeds = !steps.empty() && steps.back().mutation == Mutation::exceed;
    return exceeds ? Editor::Checks::off : Editor::Checks::on;
  }

  Result<Bytes> bytes_in(const Site& container, Editor::Checks checks) {
    if (const Ref content = container.ref().content()) return editor_.encode(content, checks);
    const ByteSpan octets = container.ref().octets();
    return Bytes(octets.data(), octets.size());
  }

  Status protect_containers(Mut value) {
    if (options.protection == nullptr) return {};
    options.protection->start_mutant();
    for (const Site& site : sites_.collect(value, Sites::Reach::everything)) {
      if (!site.carries_nas()) continue;
      Result<Bytes> nas = bytes_in(site, checks());
      if (nas) nas = options.protection->protect(*nas, arena_);
      if (const Status set = nas ? site.value.set_octets(*nas) : nas.error(); !set) return set;
    }
    return {};
  }

  Status close_containers(Mut value, Editor::Checks checks) {
    for (const Site& site : sites_.collect(value, Sites::Reach::everything)) {
      if (site.kind() != Kind::encoded || site.depth != 0) continue;
      const Result<Bytes> bytes = bytes_in(site, checks);
      if (const Status set = bytes ? site.value.set_octets(*bytes) : bytes.error(); !set)
        return set;
    }
    return {};
  }

  HeapArena arena_;
  Editor editor_{options, random, arena_};
  Sites sites_{options, arena_};
  bool to_wire_ = false;
  std::size_t max_octets_ = 0;
  bool breaks_outer_length_ = false;
};

reflect::Parsed<void> check(const MutatorOptions& options) {
  if (options.keep.empty()) return {};
  std::vector<std::string_view> members;
  const auto add_members_of = [&](const reflect::Schema& schema) {
    for (const Type* type : schema.types) {
      for (const reflect::Field& field : type->fields) members.emplace_back(field.name);
    }
  };
  add_members_of(catalog::core_schema());
  for (const auto* schema : completed(options).registry->protocols) add_members_of(*schema);
  for (const std::string_view name : options.keep) {
    if (std::ranges::find(members, name) == members.end())
      return reflect::no_such("member", name, members);
  }
  return {};
}

Mutator::Mutator(std::uint64_t seed, const MutatorOptions& options)
    : state_(std::make_unique<State>(seed, options)) {}
Mutator::Mutator(Mutator&& other) noexcept = default;
Mutator& Mutator::operator=(Mutator&& other) noexcept = default;
Mutator::~Mutator() = default;

void Mutator::reseed(std::uint64_t seed) { state_->random = RandomValues(seed); }

std::span<const Mutator::Step> Mutator::steps() const { return state_->steps; }

Result<Bytes> Mutator::mutate(const Type& type, ByteSpan wire, MutableBytes out) {
  state_->start(/*to_wire=*/true, out.size());
  const Result<Mut> value = state_->opened(type, wire);
  if (!value) return value.error();
  return state_->mutate(*value, nullptr, [&](Mut mutant) { return state_->write(mutant, out); });
}

Result<Bytes> Mutator::cross(const Type& type, ByteSpan wire, ByteSpan donor, MutableBytes out) {
  state_->start(/*to_wire=*/true, out.size());
  const Result<Mut> value = state_->opened(type, wire);
  const Result<Mut> other = value ? state_->opened(type, donor) : value;
  if (!other) return other.error();
  return state_->mutate(*value, &*other, [&](Mut mutant) { return state_->write(mutant, out); });
}

Result<Bytes> Mutator::generate(const Type& type, MutableBytes out) {
  state_->start(/*to_wire=*/true, out.size());
  return state_->generate(type, out);
}

Result<AnyValue> Mutator::mutate(AnyValue value, Arena& arena) { return cross(value, {}, arena); }

Result<AnyValue> Mutator::cross(AnyValue value, AnyValue donor, Arena& arena) {
  if (!value) return Error(ErrorCode::missing, "there is no value to mutate");
  const Type& type = value.type();
  return mutate_as(type.family != nullptr ? *type.family : type, value, donor, arena);
}

Result<AnyValue> Mutator::mutate_as(const Type& type, AnyValue value, AnyValue donor,
                                    Arena& arena) {
  state_->start(/*to_wire=*/false);
  const Result<Mut> own = state_->opened(type, value);
  const Result<Mut> other = own && donor ? state_->opened(donor.type(), donor) : own;
  if (!other) return other.error();
  return state_->mutate(*own, donor ? &*other : nullptr,
                        [&](Mut mutant) { return state_->hand_over(mutant, arena); });
}

std::size_t Mutator::mutate_in_place(const Type& type, MutableBytes data, std::size_t size) {
  size = std::min(size, data.size());
  Result<Bytes> mutant = mutate(type, data.first(size), data);
  if (mutant) return mutant->size();
  // An input whose length is broken on purpose may still lead somewhere.
  const MutatorOptions& options = state_->options;
  if (options.mutations.contains(Mutation::break_length) && options.mutate_octets != nullptr &&
      size != 0 && state_->one_in(2)) {
    return options.mutate_octets(data.data(), size, data.size());
  }
  mutant = generate(type, data);
  return mutant ? mutant->size() : 0;
}

std::string_view to_string(Mutation mutation) {
  return choices[static_cast<std::size_t>(mutation)].name;
}

reflect::Parsed<Mutations> Mutations::parse(std::string_view names) {
  std::vector<std::string_view> known;
  for (const Choice& choice : choices) known.push_back(choice.name);
  known.insert(known.end(), {"all", "well_formed"});
  unsigned bits = 0;
  for (std::size_t start = 0; start <= names.size();) {
    const std::string_view name = names.substr(start, names.find(',', start) - start);
    const auto index = static_cast<std::size_t>(std::ranges::find(known, name) - known.begin());
    if (index == known.size()) return reflect::no_such("mutation", name, known);
    bits |= index < mutation_count ? 1u << index : (name == "all" ? all() : well_formed()).bits_;
    start += name.size() + 1;
  }
  return Mutations(bits);
}

reflect::Parsed<const Type*> find_mutable_type(std::string_view name) {
  if (name.find('.') != std::string_view::npos) return catalog::find_type(name);
  const reflect::Parsed<const reflect::Protocol*> protocol = catalog::find_protocol(name);
  if (!protocol) return protocol.error();
  return (*protocol)->pdu;
}

}  // namespace n1n2
