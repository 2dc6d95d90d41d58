// What every PFCP node does, whatever its role: transactions, heartbeats, bundles and error rules.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include <n1n2/pfcp.h>

#include "transactions.h"

namespace n1n2::fsm::detail {

/// Of one datagram. The rest of a longer bundle is discarded.
inline constexpr std::size_t max_bundled_messages = 256;

/// Gives `take` each message of a datagram, as if it had come alone (TS 29.244 §6.5).
void for_each_message(Step& step, Bytes datagram, const std::function<void(Bytes)>& take);

/// A message for the role: a sound request, or the first response to one of its own.
struct PfcpArrival {
  LinkId link{};
  Bytes bytes{};
  pfcp::Verdict verdict{};
  /// Of the request that it answers, which is now closed.
  Opt<Owner> owner{};

  AnyValue message() const { return verdict.message; }
  /// A response that is faulty, and counts as none. It may have no message.
  bool fails_request() const { return verdict.action == pfcp::Action::fail_request; }
};

class PfcpEndpoint : public Transactions {
 public:
  /// The sender's SEID for one of ours, if that session is the sender's.
  using PeerSeid = std::function<Opt<std::uint64_t>(std::uint64_t)>;

  PfcpEndpoint(Pool& pool, const Retransmission& retransmission, const Ipv4Address& address,
               pfcp::TimeStamp recovery, const Shard& shard = {})
      : Transactions(pool, retransmission, shard), address_(address), recovery_(recovery) {}

  pfcp::TimeStamp recovery() const { return recovery_; }
  void set_recovery(pfcp::TimeStamp recovery) { recovery_ = recovery; }

  /// Takes one message. None if nothing is left for the role to do, as for a faulty request. A
  /// Heartbeat Request has been answered.
  Opt<PfcpArrival> receive(Step& step, LinkId link, Bytes bytes, const PeerSeid& peer_seid);

  /// Rejects a sound request that reaches no session.
  void refuse(Step& step, const PfcpArrival& request, pfcp::Cause cause) const;

  /// Sets the request's sequence number. The party has a link.
  template <class Request>
  void send_request(Step& step, const Party& to, Owner owner, Request request) {
    request.sequence_number = next_sequence_number(*to.link, owner);
    open(step, *to.link, request.sequence_number, owner, step.encode(to, request));
  }

  template <class Response>
  void send_response(Step& step, const Party& to, const Response& response, LastAnswer& last) {
    answer(step, *to.link, response.sequence_number, step.encode(to, response), last);
  }

 private:
  bool answers_open_request(LinkId link, const pfcp::Header& response) const;
  void reject(Step& step, LinkId link, const pfcp::Verdict& verdict,
              const Opt<std::uint64_t>& peer_seid) const;

  Ipv4Address address_;
  pfcp::TimeStamp recovery_;
};

}  // namespace n1n2::fsm::detail
