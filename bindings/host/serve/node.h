// A machine, with all that the host keeps for it. One thread uses it at a time.
#pragma once

#include <memory>

#include <n1n2/amf/records.h>
#include <n1n2/fsm/counters.h>
#include <n1n2/fsm/machine.h>
#include <n1n2/smf/records.h>
#include <n1n2/udm/records.h>
#include <n1n2/upf/records.h>

#include "directory.h"
#include "metrics.h"
#include "role.h"

namespace n1n2::serve {

using Crypto = std::unique_ptr<security::Provider>;

class Node {
 public:
  Node(const Node&) = delete;
  Node& operator=(const Node&) = delete;
  virtual ~Node() = default;

  Role role() const { return role_; }
  virtual fsm::Machine& machine() = 0;
  /// What follows goes to the outbox.
  virtual void handle(fsm::Time now, const fsm::Input& input);
  fsm::Outbox& outbox() { return outbox_; }
  /// Counts the outputs, and lets them go.
  void clear_outbox();

  virtual void report(Metrics& metrics) const;

 protected:
  Node(Role role, Crypto crypto) : role_(role), crypto_(std::move(crypto)) {}

  fsm::Host host() { return {*crypto_, random_}; }
  fsm::Hooks& hooks() { return counters_; }

 private:
  Role role_;
  Crypto crypto_;
  fsm::SystemRandom random_;
  fsm::Counters counters_;
  fsm::Outbox outbox_;
};

std::unique_ptr<Node> make_node(Crypto crypto, const amf::Config& config);
std::unique_ptr<Node> make_node(Crypto crypto, const smf::Config& config);
std::unique_ptr<Node> make_node(Crypto crypto, const upf::Config& config);
/// It borrows the directory, and takes a subscriber from it at the first call that names one.
std::unique_ptr<Node> make_node(Crypto crypto, const udm::Config& config,
                                const Directory& directory);

}  // namespace n1n2::serve
