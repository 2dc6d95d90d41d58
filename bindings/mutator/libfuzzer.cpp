// What is behind N1N2_LIBFUZZER_MUTATOR.
#include <cstdio>
#include <cstdlib>

#include <n1n2/mutator.h>

namespace n1n2::detail {
namespace {

/// libFuzzer gives a mutator no way to fail, and a campaign without ours would only waste its time.
const reflect::Type* type_or_exit(std::string_view name) {
  const reflect::Parsed<const reflect::Type*> type = find_mutable_type(name);
  if (type) return *type;
  std::fprintf(stderr, "N1N2_LIBFUZZER_MUTATOR: %s\n", type.error().message().c_str());
  // libFuzzer would report `exit` as a fault of the target.
  std::_Exit(EXIT_FAILURE);
}

MutatorOptions with_default(MutatorOptions options, FuzzerHooks::MutateOctets mutate_octets) {
  if (options.mutate_octets == nullptr) options.mutate_octets = mutate_octets;
  return options;
}

}  // namespace

FuzzerHooks::FuzzerHooks(MutateOctets mutate_octets, std::string_view type_name,
                         MutatorOptions options)
    : type_(type_or_exit(type_name)), mutator_(0, with_default(options, mutate_octets)) {}

std::size_t FuzzerHooks::mutate(std::uint8_t* data, std::size_t size, std::size_t max_size,
                                unsigned seed) {
  mutator_.reseed(seed);
  return mutator_.mutate_in_place(*type_, {data, max_size}, size);
}

std::size_t FuzzerHooks::cross(ByteSpan first, ByteSpan second, MutableBytes out, unsigned seed) {
  mutator_.reseed(seed);
  const Result<Bytes> mutant = mutator_.cross(*type_, first, second, out);
  return mutant ? mutant->size() : 0;
}

}  // namespace n1n2::detail
