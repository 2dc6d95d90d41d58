// What every PFCP node does, whatever its role: transactions, heartbeats and the version check.
#pragma once

#include <cstdint>

#include <n1n2/pfcp.h>

#include "transactions.h"

namespace n1n2::fsm::detail {

/// A message for the role: a request, or the first response to one of its own.
struct PfcpArrival {
  Received received{};
  pfcp::Header header{};
  /// Of the request that it answers, which is now closed.
  Opt<Owner> owner{};

  explicit operator bool() const { return static_cast<bool>(received); }
};

/// Why a request is refused before its meaning is looked at.
struct PfcpFault {
  pfcp::Cause cause{};
  Opt<std::uint16_t> offending_ie{};
};

/// TS 29.244 §7.6.6 to §7.6.8.
Opt<PfcpFault> fault_in(const Received& request);

class PfcpEndpoint : public Transactions {
 public:
  PfcpEndpoint(Pool& pool, const Retransmission& retransmission, pfcp::TimeStamp recovery,
               const Shard& shard = {})
      : Transactions(pool, retransmission, shard), recovery_(recovery) {}

  pfcp::TimeStamp recovery() const { return recovery_; }
  void set_recovery(pfcp::TimeStamp recovery) { recovery_ = recovery; }

  /// None if nothing is left for the role to do. A Heartbeat Request has been answered.
  PfcpArrival receive(Step& step, LinkId link, Bytes bytes);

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

  pfcp::TimeStamp recovery_;
};

}  // namespace n1n2::fsm::detail
