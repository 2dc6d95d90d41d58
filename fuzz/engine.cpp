// The entry points of libFuzzer, and of any engine that has the same.
//
// N1N2_TARGET names the target; without it, the end of the program's name does, as in
// n1n2-fuzzer-ngap. N1N2_MUTATOR=bytes leaves all mutation to the engine, for a comparison.
// N1N2_CPU_SECONDS ends the run, so that its length does not depend on the load of the machine.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <ctime>

#include "target.h"

// Not every engine has one.
extern "C" [[gnu::weak]] std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size,
                                                      std::size_t max_size);

namespace n1n2::fuzz {
namespace {

const Target* target = nullptr;
bool mutates_bytes = false;
std::clock_t cpu_limit = 0;
Witness witness;

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return value != nullptr ? value : "";
}

void initialize(std::string_view program) {
  std::string_view name = variable("N1N2_TARGET");
  if (name.empty()) name = program.substr(program.rfind('-') + 1);
  target = find_target(name);
  if (target == nullptr) {
    (void)std::fputs("N1N2_TARGET must name a target; 'n1n2-fuzz list' prints them\n", stderr);
    std::exit(2);  // NOLINT(concurrency-mt-unsafe)
  }
  mutates_bytes = variable("N1N2_MUTATOR") == "bytes" && LLVMFuzzerMutate != nullptr;
  cpu_limit =
      std::strtol(std::string(variable("N1N2_CPU_SECONDS")).c_str(), nullptr, 10) * CLOCKS_PER_SEC;
  static const Reach goal = target->goal();
  (void)std::atexit([] {
    (void)std::fputs((target->name() + ": " + witness.summary(goal) + "\n").c_str(), stderr);
  });
}

/// `out` may be where the input is.
std::size_t mutate(ByteSpan input, ByteSpan donor, MutableBytes out, unsigned seed) {
  // Here, since an exit from within an input would count as a finding.
  if (cpu_limit > 0 && std::clock() >= cpu_limit) std::exit(0);  // NOLINT(concurrency-mt-unsafe)
  Mutagen mutagen(seed, LLVMFuzzerMutate);
  const Blob mutant =
      mutates_bytes ? mutagen.scramble(input) : target->mutate(input, donor, mutagen);
  if (mutant.size() > out.size()) return 0;
  std::ranges::copy(mutant, out.begin());
  return mutant.size();
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** arguments) {
  initialize((*arguments)[0]);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  witness.count(target->run({data, size}, witness));
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  return mutate({data, size}, {}, {data, max_size}, seed);
}

extern "C" std::size_t LLVMFuzzerCustomCrossOver(const std::uint8_t* first, std::size_t first_size,
                                                 const std::uint8_t* second,
                                                 std::size_t second_size, std::uint8_t* out,
                                                 std::size_t max_size, unsigned seed) {
  return mutate({first, first_size}, {second, second_size}, {out, max_size}, seed);
}

}  // namespace n1n2::fuzz
