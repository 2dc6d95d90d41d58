// Gives a node's machines a feature.
#pragma once

#include <memory>

#include <n1n2/sim/scenario.h>

namespace n1n2::sim::detail {

/// For a configuration that `add_feature` has taken for a machine like this one.
template <class Machine, class Config>
void add_checked_feature(Network& network, NodeId node, Status (*attach)(Machine&, const Config&),
                         const Config& config) {
  network.set_machine(node, [=, plain = network.node(node).factory](const fsm::Host& host) {
    std::unique_ptr<fsm::Machine> made = plain(host);
    (void)attach(static_cast<Machine&>(*made), config);
    return made;
  });
}

template <class Machine, class Config>
Parsed<void> add_feature(Network& network, NodeId node, Status (*attach)(Machine&, const Config&),
                         const Config& config) {
  const auto crypto = security::make_provider();
  if (!crypto)
    return ReadError{.code = ErrorCode::invalid_state, .reason = crypto.error().message()};
  fsm::SystemRandom random;
  const std::unique_ptr<fsm::Machine> sample = network.node(node).factory({**crypto, random});
  auto* machine = dynamic_cast<Machine*>(sample.get());
  const Status attached = machine != nullptr
                              ? attach(*machine, config)
                              : Error(ErrorCode::unsupported, "it must not have shards");
  if (!attached)
    return ReadError{.code = ErrorCode::invalid_argument,
                     .reason = network.node(node).name + ": " + attached.error().message()};
  add_checked_feature(network, node, attach, config);
  return {};
}

}  // namespace n1n2::sim::detail
