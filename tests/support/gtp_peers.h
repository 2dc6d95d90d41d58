// Plays the GTPv2-C peers of a machine: it encodes what they send, and decodes what they get.
//
//   peers.give(mme, gtpv2::EchoRequest{.recovery = 7});
//   EXPECT_EQ(peers.got<gtpv2::EchoResponse>(mme).recovery, 0);
#pragma once

#include <deque>
#include <map>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/gtpv2.h>
#include <n1n2/reflect/algorithms.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {

/// Restores the machine's state into a new one, as a snapshot would, with all of the role's checks.
inline void expect_restorable(const fsm::Machine& machine, fsm::Machine& blank, fsm::Time now) {
  const auto records = [&](const std::function<Status(reflect::Mut)>& take) {
    HeapArena arena;
    Pool pool;
    Status taken;
    machine.save([&](reflect::Ref record) {
      const reflect::Mut copy = *reflect::Mut::make(record.type(), arena, &pool);
      if (taken) taken = reflect::copy(record, copy);
      if (taken) taken = take(copy);
    });
    return taken;
  };
  const fsm::Persistence& role = *machine.persistence();
  fsm::Outbox outbox;
  EXPECT_OK(
      role.restore(blank, now, role.origin_of(machine, now), records, {.latest = true}, outbox));
}

class GtpPeers {
 public:
  explicit GtpPeers(std::function<void(const fsm::BytesReceived&)> deliver)
      : deliver_(std::move(deliver)) {}

  /// Call it with each GTPv2-C message that the machine sends.
  void note(const fsm::SendBytes& sent) {
    waiting_[sent.link].push_back(arena_.copy(sent.bytes));
    all_.push_back({"gtpv2", {sent.bytes.begin(), sent.bytes.end()}});
  }

  /// A message without a sequence number gets a new one. Returns its bytes.
  template <class Message>
  Bytes give(fsm::LinkId link, Message message) {
    if (message.sequence_number == 0) message.sequence_number = ++last_number_;
    const Result<Bytes> wire = encode(message, arena_.make_list<std::uint8_t>(2048));
    EXPECT_OK(wire);
    give_bytes(link, wire.value_or({}));
    return wire.value_or({});
  }
  void give_bytes(fsm::LinkId link, Bytes bytes) { deliver_({.link = link, .bytes = bytes}); }
  template <class Request, class Response>
  Bytes answer(fsm::LinkId link, const Request& request, Response response) {
    response.sequence_number = request.sequence_number;
    return give(link, response);
  }

  /// Takes the oldest message that this peer has had.
  Bytes got_bytes(fsm::LinkId link) {
    const Bytes bytes = waiting_[link].at(0);
    waiting_[link].pop_front();
    return bytes;
  }
  template <class Message>
  Message got(fsm::LinkId link) {
    const gtpv2::Verdict verdict = gtpv2::check(got_bytes(link), arena_);
    EXPECT_EQ(verdict.action, gtpv2::Action::proceed) << verdict.reason;
    const Message* message = verdict.message.as<Message>();
    EXPECT_NE(message, nullptr) << "it is a " << verdict.message.name();
    return message != nullptr ? *message : Message{};
  }
  std::size_t waiting(fsm::LinkId link) { return waiting_[link].size(); }
  void lose(fsm::LinkId link) { waiting_[link].clear(); }
  /// All that the machine has sent, for tshark.
  const std::vector<tshark::Message>& all() const { return all_; }

 private:
  std::function<void(const fsm::BytesReceived&)> deliver_;
  HeapArena arena_;
  std::map<fsm::LinkId, std::deque<Bytes>> waiting_;
  std::vector<tshark::Message> all_;
  std::uint32_t last_number_ = 1000;
};

}  // namespace n1n2::test
