#include "worker.h"

#include <utility>

namespace n1n2::serve {

Worker::Worker(std::string name, std::unique_ptr<net::Loop> own_loop, Commons& commons)
    : Station(std::move(name), std::move(own_loop), commons),
      place_(commons.layout.workers.size()),
      mailbox_(loop(), [this] { read_mail(); }),
      alarm_(loop(), [this] { serve_timers(); }) {
  commons.layout.workers.push_back(&mailbox_);
}

Node& Worker::add(std::unique_ptr<Node> node) {
  const std::size_t role = index_of(node->role());
  commons().layout.shards[role].push_back(place_);
  return *(nodes_[role] = std::move(node));
}

bool Worker::read_mail() {
  const auto letters = mailbox_.take();
  fsm::Time now;
  for (std::size_t i = 0; i < letters.size(); ++i) {
    if (i % batch_size == 0) now = net::clock_now();
    nodes_[index_of(letters[i].role)]->handle(now, letters[i].message);
    if ((i + 1) % batch_size == 0) send_outputs();
  }
  send_outputs();
  return !letters.empty();
}

void Worker::serve_timers() {
  const fsm::Time now = net::clock_now();
  constexpr fsm::Tick tick;
  for (const auto& node : nodes_) {
    if (node && node->machine().next_deadline().value_or(fsm::Time::max()) <= now)
      node->handle(now, tick);
  }
  send_outputs();
}

void Worker::send_outputs() {
  for (const auto& node : nodes_) {
    if (!node) continue;
    for (const fsm::Output& output : node->outbox()) {
      if (!post().carry(node->role(), output)) commons().log.write(to_string(node->role()), output);
    }
  }
  post().flush();

  Opt<fsm::Time> earliest;
  for (const auto& node : nodes_) {
    if (!node) continue;
    node->clear_outbox();
    const Opt<fsm::Time> deadline = node->machine().next_deadline();
    if (deadline && (!earliest || *deadline < *earliest)) earliest = deadline;
  }
  if (earliest != alarm_.deadline()) alarm_.set(earliest);
}

void Worker::report(Metrics& metrics) const {
  for (const auto& node : nodes_) {
    if (node) node->report(metrics);
  }
}

}  // namespace n1n2::serve
