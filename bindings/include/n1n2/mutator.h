// Mutants of messages that get past a parser, for fuzzing one's own network functions.
//
// A seed and the same calls give the same mutants. One thread uses a Mutator at a time. Unlike the
// codecs, this uses the heap. Link n1n2::mutator.
//
//   Mutator mutator(7);
//   Result<Bytes> mutant = mutator.mutate(reflect::type_of<ngap::Pdu>(), wire, buffer);
//
// A libFuzzer harness needs one line:
//
//   N1N2_LIBFUZZER_MUTATOR("ngap")
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/parsed.h>

namespace n1n2 {

/// Each applies at any depth, inside containers too.
enum class Mutation : std::uint8_t {
  change,        ///< Another value for a field or an IE, or another alternative.
  insert,        ///< An absent member, or one more element of a list.
  drop,          ///< An optional member, or an element.
  repeat,        ///< An element, or an IE although it may appear only once.
  reorder,       ///< Two elements or two IEs change places.
  switch_type,   ///< Another message, which keeps the members that both have.
  cross,         ///< A value from the other message; without one, from elsewhere in this one.
  omit,          ///< A mandatory IE; in NAS, with all that follows it.
  add_unknown,   ///< An IE that the schema does not list there.
  exceed,        ///< A number or a size outside its bounds, by the unchecked encoder.
  break_length,  ///< One length or count that is wrong.
};
inline constexpr std::size_t mutation_count = 11;

std::string_view to_string(Mutation mutation);

class Mutations {
 public:
  constexpr Mutations(std::initializer_list<Mutation> mutations) {
    for (const Mutation mutation : mutations) bits_ |= bit(mutation);
  }

  static constexpr Mutations all() { return Mutations((1u << mutation_count) - 1); }
  /// Those after which every length is right and every value is within its bounds.
  static constexpr Mutations well_formed() {
    return all().without(Mutation::exceed).without(Mutation::break_length);
  }
  /// Names with commas between them, among which "all" and "well_formed" may be.
  static reflect::Parsed<Mutations> parse(std::string_view names);

  constexpr bool contains(Mutation mutation) const { return (bits_ & bit(mutation)) != 0; }
  constexpr Mutations with(Mutation mutation) const { return Mutations(bits_ | bit(mutation)); }
  constexpr Mutations without(Mutation mutation) const { return Mutations(bits_ & ~bit(mutation)); }

 private:
  constexpr explicit Mutations(unsigned bits) : bits_(bits) {}
  static constexpr unsigned bit(Mutation mutation) { return 1u << static_cast<unsigned>(mutation); }

  unsigned bits_ = 0;
};

/// Gets a mutant past authentication. It is given each outermost 5GS NAS message, and returns bytes
/// that are the same or in `arena`. <n1n2/mutator_security.h> has one for a NAS security context.
class NasProtection {
 public:
  NasProtection() = default;
  NasProtection(const NasProtection&) = delete;
  NasProtection& operator=(const NasProtection&) = delete;
  virtual ~NasProtection() = default;

  /// The message as it would be under null ciphering; or as it is, if that cannot be had.
  virtual Bytes open(Bytes nas, Arena& arena) = 0;
  /// Comes before the messages of each mutant, which may then be given up for another.
  virtual void start_mutant() {}
  /// Protects a plain message, or one as `open` returns it.
  virtual Result<Bytes> protect(Bytes nas, Arena& arena) = 0;
};

/// Whatever these point at must outlive the Mutator.
struct MutatorOptions {
  Mutations mutations = Mutations::well_formed();
  /// A mutant has from one to so many mutations, and mostly few.
  unsigned max_mutations = 4;
  /// Members that stay as they are, by name: "amf_ue_ngap_id".
  std::span<const std::string_view> keep{};
  /// What `switch_type` and `generate` choose from. A family with none here has all to choose.
  std::span<const reflect::Type* const> messages{};
  NasProtection* protection = nullptr;
  NasDirection nas_direction = NasDirection::unknown;
  /// For containers that hold another protocol. Null stands for catalog::registry().
  const Registry* registry = nullptr;
  /// A fuzzing engine's own mutator, such as LLVMFuzzerMutate. It gets single numbers and strings,
  /// and so brings in its dictionary and the operands of the comparisons that it has seen.
  std::size_t (*mutate_octets)(std::uint8_t* data, std::size_t size, std::size_t max) = nullptr;
};

/// Fails if a name in `keep` is no member of any type, and says what may be meant.
reflect::Parsed<void> check(const MutatorOptions& options);

class Mutator {
 public:
  /// One mutation of a mutant, and the members and indices down to where it was made.
  struct Step {
    Mutation mutation{};
    std::string path{};
  };

  explicit Mutator(std::uint64_t seed, const MutatorOptions& options = {});
  Mutator(Mutator&& other) noexcept;
  Mutator& operator=(Mutator&& other) noexcept;
  ~Mutator();

  /// Goes on as a new Mutator with this seed would, without allocating its buffers again.
  void reseed(std::uint64_t seed);

  /// A mutant of the encoding of a `type`, at the start of `out`, which may overlap `wire`. It is
  /// another message only if `type` is a family, such as a protocol's Pdu. Fails if `wire` does not
  /// decode, or with `not_found` if no mutation that is allowed applies and fits.
  Result<Bytes> mutate(const reflect::Type& type, ByteSpan wire, MutableBytes out);
  /// The same, with a value of `donor` in it.
  Result<Bytes> cross(const reflect::Type& type, ByteSpan wire, ByteSpan donor, MutableBytes out);
  /// A small new message, protected like a mutant.
  Result<Bytes> generate(const reflect::Type& type, MutableBytes out);

  /// A mutant of any value that holds no handles, with an encoding or without. It borrows from
  /// `arena` alone, and its containers hold bytes. It may be another record of the same family.
  /// After `exceed` it needs `encode_unchecked`. Only its containers are reached by `break_length`
  /// and by protection.
  Result<AnyValue> mutate(AnyValue value, Arena& arena);
  Result<AnyValue> cross(AnyValue value, AnyValue donor, Arena& arena);
  /// The same for a record that stays a T.
  template <reflect::Reflected T>
    requires(!std::is_base_of_v<AnyValue, T>)
  Result<const T*> mutate(const T& value, Arena& arena) {
    const AnyValue any(reflect::type_of<T>(), &value);
    const Result<AnyValue> mutant = mutate_as(any.type(), any, {}, arena);
    if (!mutant) return mutant.error();
    return mutant->template as<T>();
  }

  /// For a fuzzing engine: replaces the first `size` octets of `data` and returns their new size.
  /// It starts anew where `mutate` fails, and returns 0 only if no message fits.
  std::size_t mutate_in_place(const reflect::Type& type, MutableBytes data, std::size_t size);

  /// What made the last mutant.
  std::span<const Step> steps() const;

 private:
  Result<AnyValue> mutate_as(const reflect::Type& type, AnyValue value, AnyValue donor,
                             Arena& arena);

  class State;
  std::unique_ptr<State> state_;
};

namespace detail {

/// What N1N2_LIBFUZZER_MUTATOR stands for. A wrong name ends the program, with the reason.
class FuzzerHooks {
 public:
  using MutateOctets = decltype(MutatorOptions::mutate_octets);

  FuzzerHooks(MutateOctets mutate_octets, std::string_view type_name, MutatorOptions options = {});

  std::size_t mutate(std::uint8_t* data, std::size_t size, std::size_t max_size, unsigned seed);
  std::size_t cross(ByteSpan first, ByteSpan second, MutableBytes out, unsigned seed);

 private:
  const reflect::Type* type_;
  Mutator mutator_;
};

}  // namespace detail

/// A protocol's Pdu by the protocol's name, "ngap", or a type by its own, "nas5gs.QosRules".
reflect::Parsed<const reflect::Type*> find_mutable_type(std::string_view name);

}  // namespace n1n2

/// Defines LLVMFuzzerCustomMutator and LLVMFuzzerCustomCrossOver. It takes a name as for
/// `find_mutable_type`, and then MutatorOptions if any.
#define N1N2_LIBFUZZER_MUTATOR(...)                                                               \
  extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t*, std::size_t, std::size_t);               \
  static n1n2::detail::FuzzerHooks& n1n2_fuzzer_hooks() {                                         \
    static n1n2::detail::FuzzerHooks hooks(LLVMFuzzerMutate, __VA_ARGS__);                        \
    return hooks;                                                                                 \
  }                                                                                               \
  extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,            \
                                                 std::size_t max_size, unsigned seed) {           \
    return n1n2_fuzzer_hooks().mutate(data, size, max_size, seed);                                \
  }                                                                                               \
  extern "C" std::size_t LLVMFuzzerCustomCrossOver(                                               \
      const std::uint8_t* first, std::size_t first_size, const std::uint8_t* second,              \
      std::size_t second_size, std::uint8_t* out, std::size_t max_size, unsigned seed) {          \
    return n1n2_fuzzer_hooks().cross({first, first_size}, {second, second_size}, {out, max_size}, \
                                     seed);                                                       \
  }
