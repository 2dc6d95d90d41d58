// Many UEs doing whatever they like on a sharded core, while the network fails around them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace n1n2::soak {

struct Options {
  std::uint64_t ues = 1000;
  std::uint64_t steps = 1'000'000;
  std::uint64_t seed = 1;
  /// One step in so many is a fault. 0 for none.
  std::uint64_t fault_odds = 100;
  bool keeps_flow = false;
};

struct Report {
  /// Those of the random part.
  std::size_t steps = 0;
  std::size_t commands = 0;
  /// Rows of the machines' tables.
  std::size_t rows_reached = 0;
  std::size_t rows = 0;
  std::vector<std::string> complaints{};
  std::string flow{};
};

Report run_crowd(const Options& options);

}  // namespace n1n2::soak
