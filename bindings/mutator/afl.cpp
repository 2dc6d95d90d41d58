// The custom mutator that AFL++ loads. The environment configures it; see docs/mutator.md.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include <n1n2/mutator.h>

namespace {

struct Module {
  const n1n2::reflect::Type& type;
  n1n2::Mutator mutator;
  std::vector<std::uint8_t> mutant{};
  std::string description{};
  unsigned calls = 0;
};

constexpr std::size_t max_mutant_octets = 65535;
constexpr unsigned calls_per_cross = 8;

/// AFL++ goes on with whatever `afl_custom_init` returns, so a bad setting must end it here.
template <class T>
T setting(const char* variable, const n1n2::reflect::Parsed<T>& value) {
  if (value) return *value;
  std::fprintf(stderr, "%s: %s\n", variable, value.error().message().c_str());
  std::exit(EXIT_FAILURE);
}

std::string_view text_of(const char* variable, std::string_view otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? text : otherwise;
}

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

void* afl_custom_init(void* /*afl*/, unsigned seed) {
  constexpr const char* type_name = "N1N2_MUTATOR_TYPE";
  constexpr const char* mutation_names = "N1N2_MUTATIONS";
  const auto* type = setting(type_name, n1n2::find_mutable_type(text_of(type_name, "")));
  const n1n2::Mutations mutations =
      setting(mutation_names, n1n2::Mutations::parse(text_of(mutation_names, "well_formed")));
  return new Module{*type, n1n2::Mutator(seed, {.mutations = mutations})};
}

std::size_t afl_custom_fuzz(void* data, std::uint8_t* input, std::size_t size, std::uint8_t** out,
                            std::uint8_t* other, std::size_t other_size, std::size_t max_size) {
  Module& module = *static_cast<Module*>(data);
  module.mutant.resize(std::clamp<std::size_t>(max_size, 1, max_mutant_octets));
  *out = module.mutant.data();
  if (other != nullptr && ++module.calls % calls_per_cross == 0) {
    const n1n2::Result<n1n2::Bytes> crossed =
        module.mutator.cross(module.type, {input, size}, {other, other_size}, module.mutant);
    if (crossed) return crossed->size();
  }
  size = std::min(size, module.mutant.size());
  std::copy_n(input, size, module.mutant.begin());
  return module.mutator.mutate_in_place(module.type, module.mutant, size);
}

/// It becomes part of the name of the file that a mutant is saved in.
const char* afl_custom_describe(void* data, std::size_t max_size) {
  Module& module = *static_cast<Module*>(data);
  module.description = "n1n2";
  for (const n1n2::Mutator::Step& step : module.mutator.steps()) {
    module.description.append("-").append(to_string(step.mutation));
  }
  module.description.resize(std::min(module.description.size(), max_size));
  return module.description.c_str();
}

void afl_custom_deinit(void* data) { delete static_cast<Module*>(data); }
}
#pragma GCC visibility pop
