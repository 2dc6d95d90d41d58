// The network of the exposure scenarios, for a test to drive.
#pragma once

#include <gmock/gmock.h>

#include <n1n2/fsm/feature.h>
#include <n1n2/nef.h>

#include "sim/played.h"
#include "support/rows.h"

namespace n1n2::test {

/// Holds the program to every row of network exposure, and to none of the roles' or the groups'.
inline sim::Experiment watched(sim::Experiment experiment) {
  sim::Network& network = experiment.scenario.network;
  for (sim::NodeId node = experiment.testbed.amfs[0].node; node <= network.node_count(); ++node) {
    const bool is_first = network.node(node).name != "UDM";
    network.set_machine(node, [is_first, make = network.node(node).factory](const fsm::Host& host) {
      std::unique_ptr<fsm::Machine> machine = make(host);
      const auto features = machine->features();
      if (!features.empty()) watch_rows(*machine, *(is_first ? features.front() : features.back()));
      return machine;
    });
  }
  return experiment;
}

}  // namespace n1n2::test
