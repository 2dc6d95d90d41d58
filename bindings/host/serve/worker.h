// A thread that runs machines: one shard of the AMF and of the SMF, or the models.
#pragma once

#include <array>
#include <memory>
#include <string>

#include "node.h"
#include "station.h"

namespace n1n2::serve {

class Worker final : public Station {
 public:
  /// The outputs of so many inputs leave together.
  static constexpr std::size_t batch_size = 64;

  /// It takes the next place in the layout.
  Worker(std::string name, std::unique_ptr<net::Loop> loop, Commons& commons);

  /// The node becomes the next shard of its role.
  Node& add(std::unique_ptr<Node> node);
  bool read_mail() override;

 private:
  void serve_timers();
  void send_outputs();
  void report(Metrics& metrics) const override;
  Backlog backlog() const override { return mailbox_.backlog(); }

  std::size_t place_;
  std::array<std::unique_ptr<Node>, role_count> nodes_;
  Mailbox<fsm::Input> mailbox_;
  net::Alarm alarm_;
};

}  // namespace n1n2::serve
