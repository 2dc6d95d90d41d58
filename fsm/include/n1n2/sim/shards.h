// Runs a role as several shards behind its router, as one node.
//
// The node owns its shards. What one forwards to another travels as a message that cannot be lost,
// so other inputs come between, in a run and in a search. All run on the simulation's thread.
//
//   scenario.network.set_machine(node, sim::sharded<amf::Amf, amf::Router>(config, 2));
//   for (const amf::Amf* shard : sim::shards_of<amf::Amf>(view, node)) total +=
//   shard->counts().ues;
#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include <n1n2/fsm/shards.h>
#include <n1n2/sim/scenario.h>

namespace n1n2::sim {

class Shards final : public fsm::Machine {
 public:
  using Route = std::function<fsm::Destination(const fsm::Input& input)>;

  /// There is at least one machine. The node's hooks go to each.
  Shards(std::vector<std::unique_ptr<fsm::Machine>> machines, Route route, const fsm::Host& host)
      : Machine(host), machines_(std::move(machines)), route_(std::move(route)) {}

  std::span<const std::unique_ptr<fsm::Machine>> machines() const { return machines_; }

  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;
  void give(fsm::Step& step, std::uint8_t shard, const fsm::Input& input);

  std::vector<std::unique_ptr<fsm::Machine>> machines_;
  Route route_;
  fsm::Outbox outbox_;
  std::size_t hooks_added_ = 0;
  std::size_t loading_ = 0;
};

/// `count` machines, from 1 to 128, each with `config` but for its own `shard.index`. A search
/// does not see what the router remembers, so it must route by the input alone.
template <class Machine, class Router, class Config>
Factory sharded(Config config, std::uint8_t count) {
  config.shard.index = 0;
  config.shard.count = count;
  assert(fsm::check(config.shard));
  return [config](const fsm::Host& host) {
    std::vector<std::unique_ptr<fsm::Machine>> machines;
    for (Config own = config; own.shard.index < own.shard.count; ++own.shard.index) {
      machines.push_back(std::make_unique<Machine>(own, host));
    }
    auto route = [router = std::make_shared<Router>(config.shard)](const fsm::Input& input) {
      return router->route(input);
    };
    return std::make_unique<Shards>(std::move(machines), std::move(route), host);
  };
}

/// A node's shards in order, or its one machine if it has none.
template <class Machine>
std::vector<const Machine*> shards_of(const View& view, NodeId node) {
  const auto* shards = dynamic_cast<const Shards*>(&view.machine(node));
  if (shards == nullptr) return {&view.as<Machine>(node)};
  std::vector<const Machine*> all;
  for (const auto& machine : shards->machines()) {
    assert(dynamic_cast<const Machine*>(machine.get()) != nullptr);
    all.push_back(static_cast<const Machine*>(machine.get()));
  }
  return all;
}

}  // namespace n1n2::sim
