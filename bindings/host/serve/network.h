// The thread that has the sockets. It turns what they bring into inputs, and sends the outputs.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "keeping.h"
#include "n4.h"
#include "scrapes.h"
#include "station.h"
#include "throttle.h"

namespace n1n2::serve {

/// Carries service calls to and from the peers numbered `first_remote_peer` and up. It lives on the
/// network's loop, and hands what they send to `Network::deliver`.
class Remote {
 public:
  virtual ~Remote() = default;

  /// Each borrows its record for the call, and must not wait. A call may be lost.
  virtual void send(const fsm::SendCall& call) = 0;
  virtual void send(const fsm::SendReply& reply) = 0;
  virtual void report(Metrics& metrics) const = 0;
};

class Network final : public Station, private net::SctpHandler {
 public:
  Network(std::unique_ptr<net::Loop> loop, Commons& commons, std::function<std::string()> metrics);

  Parsed<Endpoints> open(const settings::File& file);
  using Station::loop;
  void attach(std::unique_ptr<Remote> remote) { remote_ = std::move(remote); }

  /// Once the machines are there, and before their first input.
  void keep_in_store(const store::Membership& member, std::unique_ptr<security::Provider> crypto,
                     std::function<void(const store::Fault&)> fail);

  /// Copies an input, which goes to its shards at the end of the turn.
  void deliver(Role to, const fsm::Input& input);
  bool read_mail() override;
  /// After `join`: shuts each association down, and takes no more input.
  void close();

 private:
  void on_up(const net::Association& association) override;
  void on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) override;
  void on_down(net::AssociationId id, net::Ending ending) override;
  void on_refused(const net::Address& remote) override;

  void send(Role from, const fsm::Output& output);
  void send_ngap(const fsm::SendBytes& message);
  void end_turn();
  void regulate();
  void report(Metrics& metrics) const override;
  Backlog backlog() const override { return mailbox_.backlog(); }

  Mailbox<fsm::Output> mailbox_;
  net::Alarm turn_end_;
  Throttle throttle_;
  /// Null without an AMF.
  std::unique_ptr<net::Sctp> sctp_;
  N4 n4_;
  Scrapes scrapes_;
  std::unique_ptr<Remote> remote_;
  /// What the associations have brought in this turn, as a queue would count it.
  std::size_t intake_ = 0;
  bool closing_ = false;
  std::set<net::AssociationId> gnbs_;
  /// Those that were aborted for a full queue, until they are down.
  std::set<net::AssociationId> stalled_;
  std::map<std::string_view, std::uint64_t> endings_;
  std::uint64_t pauses_ = 0;
  std::unique_ptr<Keeping> keeping_;
};

}  // namespace n1n2::serve
