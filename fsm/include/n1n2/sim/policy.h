// A node that stands for the host's policy: it answers each call that carries a `proposal`.
//
// It owns its function and keeps no state. One thread uses it at a time. Delay or silence on its
// links gives a late answer, or none.
//
//   const sim::NodeId policy = sim::add_policy(testbed);
//   testbed.amfs[0].config.policy.peer = policy;
#pragma once

#include <functional>
#include <span>
#include <utility>

#include <n1n2/fsm/machine.h>

namespace n1n2::sim {

/// Returns `proposal`, another answer that it has made in `arena`, or none for silence. For a
/// search, it must act on its arguments alone.
using Decide = std::function<fsm::Response(const fsm::Request& request,
                                           const fsm::Response& proposal, Arena& arena)>;

class Policy final : public fsm::Machine {
 public:
  /// With no function, every proposal stands.
  Policy(Decide decide, const fsm::Host& host) : Machine(host), decide_(std::move(decide)) {}

  Opt<fsm::Time> next_deadline() const override { return {}; }
  void save(const std::function<void(reflect::Ref)>& /*visit*/) const override {}
  Status load(reflect::Ref record) override;
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;

  Decide decide_;
};

}  // namespace n1n2::sim
