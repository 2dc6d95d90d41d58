// What every GTPv2-C node does, whatever its role: transactions, stored responses, Echo, the
// restart counter, piggybacking and the error rules (TS 29.274 §7.6 and §7.7, TS 23.007 §18).
//
// It fills in the sequence number and the Recovery IE of all that is sent through it. The role
// fills in the TEID.
//
//   if (gtp.serves(input.link)) gtp.receive(step, input.link, input.bytes, take);
//   gtp.tick(step, take);
//   gtp.send_request(step, {.link = sgw}, ue.id, gtpv2::ReleaseAccessBearersRequest{.teid = t});
//   gtp.respond(step, *arrival.requester, gtpv2::UpdateBearerResponse{.teid = t, .cause = cause});
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include <n1n2/gtpv2.h>

#include "transactions.h"

namespace n1n2::fsm::detail {

/// Shards share no GTPv2-C endpoint, so with peers there must be only one.
Status check(const GtpConfig& config, const Shard& shard = {});

constexpr TunnelEndpoint tunnel_of(const gtpv2::FTeid& f_teid) {
  return {gtpv2::address_of(f_teid), f_teid.teid};
}

/// Without the Operator Identifier, which an APN in GTPv2-C is to have (TS 29.274 §8.6).
Dnn network_identifier(const Dnn& apn);

/// What the role is to act on.
///
/// | `message` | `owner` | `requester` |
/// | A request or a command, for the first time | | Yes |
/// | A message that nothing answers | | |
/// | The first response to an open request, or GtpUnanswered | Yes | |
/// | The request that answers our command, or a Context Response | Yes | Yes |
/// | GtpPeerRestarted, ahead of the message that shows it, or GtpPathChanged | | |
struct GtpArrival {
  LinkId link{};
  AnyValue message{};
  /// Of the request of ours that this ends, which is now closed.
  Opt<Owner> owner{};
  Opt<GtpRequester> requester{};
  /// That request's, for an `owner`: its sequence number as `send_request` gave it, and its bytes.
  std::uint32_t sequence_number{};
  Bytes request{};
  /// The header's.
  std::uint32_t teid{};
  Bytes bytes{};
};

class GtpEndpoint {
 public:
  using Take = std::function<void(const GtpArrival&)>;

  /// It borrows both. No role has an owner of UINT64_MAX.
  GtpEndpoint(Pool& pool, const GtpConfig& config);

  bool serves(LinkId link) const { return address_of(link).has_value(); }
  Opt<Ipv4Address> address_of(LinkId link) const;
  /// None if no peer has this address.
  Opt<LinkId> link_to(const Ipv4Address& address) const;
  Opt<LinkId> link_to(const gtpv2::FTeid& f_teid) const;
  gtpv2::FTeid f_teid(gtpv2::InterfaceType type, std::uint32_t teid) const;
  /// A peer's.
  gtpv2::FTeid f_teid(gtpv2::InterfaceType type, LinkId link, std::uint32_t teid) const;

  /// Takes BytesReceived, LinkUp and LinkDown if they are of one of its links. Echo runs from
  /// LinkUp to LinkDown; all else works without them.
  bool handle(Step& step, const Input& input, const Take& take);
  void receive(Step& step, LinkId link, Bytes datagram, const Take& take);
  void tick(Step& step, const Take& take);

  /// Sends a request or a command, and repeats it. Gives its sequence number. The party has a link.
  template <class Request>
  std::uint32_t send_request(Step& step, const Party& to, Owner owner, Request request) {
    constexpr bool is_command = std::is_same_v<Request, gtpv2::ModifyBearerCommand> ||
                                std::is_same_v<Request, gtpv2::DeleteBearerCommand> ||
                                std::is_same_v<Request, gtpv2::BearerResourceCommand>;
    const std::uint32_t number =
        requests_.next_sequence_number(*to.link, owner, is_command ? triggered_bit : 0);
    requests_.open(step, *to.link, number, owner, encode(step, to, number, request));
    return number;
  }
  /// Sends a message that nothing answers, once.
  template <class Notice>
  void notify(Step& step, const Party& to, Owner owner, Notice notice) {
    const std::uint32_t number = requests_.next_sequence_number(*to.link, owner);
    step.send_bytes(*to.link, 0, encode(step, to, number, notice));
  }
  /// Now or in a later step. A repeat of the request gets nothing until then, and this afterwards.
  template <class Response>
  void respond(Step& step, const GtpRequester& to, Response response, const Opt<Supi>& supi = {}) {
    send_stored(step, to, encode(step, {to.link, supi}, to.sequence_number, response));
  }
  /// The same with an answer that is answered in turn, and is repeated until then: the request that
  /// a command has triggered, or a Context Response. Gives the number for `cancel`.
  template <class Message>
  std::uint32_t respond_and_await(Step& step, const GtpRequester& to, Owner owner, Message message,
                                  const Opt<Supi>& supi = {}) {
    return open_triggered(step, to, owner,
                          encode(step, {to.link, supi}, to.sequence_number, message));
  }
  /// Rejects a request of any type. `peer_teid` is as in `gtpv2::Responder`.
  void refuse(Step& step, const GtpArrival& request, gtpv2::CauseValue cause,
              const Opt<std::uint32_t>& peer_teid = {});

  /// Drops a request that has come too early, so that its repeat counts as the first.
  void forget(const GtpRequester& request) { responses_.erase(request.digest); }
  /// For what no procedure takes. Unless a hook does, a request gets Service Not Supported.
  void hand_to_host(Step& step, const GtpArrival& arrival);

  /// Empty unless it is open.
  ByteSpan request(LinkId link, std::uint32_t number) const {
    return requests_.request(link, number);
  }
  /// Closes a request if it is open, so that nothing more comes of it.
  void cancel(LinkId link, std::uint32_t sequence_number);
  /// The same for all of these owners. It takes time in the number of open requests.
  void cancel(LinkId link, const std::function<bool(Owner)>& unwanted);

  /// Forgets its requests and responses and the peers' counters, raises its own by `count`, and
  /// tells the peers by Echo.
  void restart(Step& step, unsigned count = 1);
  /// The same after a stale snapshot.
  void restart(Step& step, const Leap& leap);
  std::uint8_t restart_counter() const;

  /// Without the Echo Requests.
  std::size_t open_count() const;
  Opt<Time> next_deadline() const;
  void save(const std::function<void(reflect::Ref)>& visit) const;
  /// A role's `Persistence::tables` has GtpNode (0 or 1), GtpPath, StoredResponse, TransactionPeer
  /// and OpenRequest. Those of the last two types that are of another link are not its own.
  bool holds(reflect::Ref record) const;
  Status load(reflect::Ref record);

 private:
  /// TS 29.274 §7.6: set in the sequence number of a command and of all that follows from it.
  static constexpr std::uint32_t triggered_bit = 1U << 23;

  template <class Message>
  Bytes encode(Step& step, const Party& to, std::uint32_t number, Message& message) const {
    message.sequence_number = number;
    if constexpr (requires { message.recovery; }) message.recovery = restart_counter();
    return step.encode(to, message);
  }

  Bytes take_one(Step& step, LinkId link, Bytes bytes, bool piggybacked, const Take& take);
  void take_response(Step& step, GtpArrival arrival, const gtpv2::Verdict& verdict,
                     const Take& take);
  void take_initial(Step& step, GtpArrival arrival, const gtpv2::Verdict& verdict,
                    const Take& take);
  Opt<std::uint32_t> answered_by(LinkId link, const gtpv2::Header& header) const;
  void close(Step& step, GtpArrival& arrival, std::uint32_t sequence_number);
  void reject(Step& step, const GtpRequester& to, const gtpv2::Verdict& verdict,
              const Opt<std::uint32_t>& peer_teid);

  GtpRequester requester_of(const GtpArrival& request, std::uint32_t sequence_number) const;
  bool answer_repeat(Step& step, const GtpRequester& requester) const;
  StoredResponse& store(Step& step, const GtpRequester& requester);
  void send_stored(Step& step, const GtpRequester& to, Bytes response);
  std::uint32_t open_triggered(Step& step, const GtpRequester& to, Owner owner, Bytes message);

  void note_peer(Step& step, LinkId link, AnyValue message, const Take& take);
  void send_echo(Step& step, GtpPath& path);
  void end_echo(Step& step, LinkId link, bool failed, const Take& take);
  void schedule(const GtpPath& path);

  Pool& pool_;
  const GtpConfig& config_;
  GtpNode node_;
  Transactions requests_;
  Contexts<GtpPath> paths_;
  Contexts<StoredResponse> responses_;
};

}  // namespace n1n2::fsm::detail
