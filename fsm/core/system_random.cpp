#include <algorithm>
#include <cstdlib>

#include <unistd.h>

#include <n1n2/fsm/host.h>

namespace n1n2::fsm {

void SystemRandom::fill(const Draw& /*draw*/, MutableBytes out) {
  constexpr std::size_t most_per_call = 256;
  while (!out.empty()) {
    const std::size_t count = std::min(out.size(), most_per_call);
    if (getentropy(out.data(), count) != 0) std::abort();
    out = out.subspan(count);
  }
}

}  // namespace n1n2::fsm
