// Values as bytes that are equal just when the values are: handles are followed, and their numbers
// left out. The bytes hold the addresses of type tables, so they never leave the process.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include <n1n2/fsm/machine.h>

namespace n1n2::sim::detail {

inline void put_number(std::string& out, std::uint64_t number) {
  for (; number >= 0x80; number >>= 7) out.push_back(static_cast<char>(number | 0x80));
  out.push_back(static_cast<char>(number));
}

inline std::uint64_t take_number(std::string_view& in) {
  std::uint64_t number = 0;
  for (unsigned shift = 0;; shift += 7) {
    const auto octet = static_cast<std::uint8_t>(in.front());
    in.remove_prefix(1);
    number |= std::uint64_t{octet & 0x7fU} << shift;
    if (octet < 0x80) return number;
  }
}

/// Lets time pass while the clock stands still, by moving every time in a state back.
struct Ageing {
  fsm::Duration elapsed{};
  /// Timers beyond this are only armed or not: all get one deadline, which never comes closer.
  Opt<fsm::Time> horizon{};
};

void for_each_record(const fsm::Machine& machine, const Ageing& ageing,
                     const std::function<void(std::string_view bytes)>& visit);
Result<reflect::Mut> read_record(std::string_view bytes, Arena& arena, Pool& pool);

std::string canonical_input(const fsm::Input& input);
Result<fsm::Input> read_input(std::string_view bytes, Arena& arena);

}  // namespace n1n2::sim::detail
