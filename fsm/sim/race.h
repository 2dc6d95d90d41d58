#pragma once

#include <n1n2/sim/scenarios.h>

namespace n1n2::sim::detail {

/// How a scenario configures its AMFs. With a transfer strategy there are two.
struct RaceStrategy {
  amf::Strategy strategy = amf::Strategy::activate_first;
  Opt<amf::TransferStrategy> transfer{};
};

Parsed<Experiment> make_race(std::string_view name, const RaceStrategy& strategy,
                             ScenarioOptions options, const std::function<void(Testbed&)>& adjust);

}  // namespace n1n2::sim::detail
