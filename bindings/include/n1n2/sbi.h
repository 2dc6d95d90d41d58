// The machines' service calls in their standard form: Nausf, Nudm, Nsmf and Namf over HTTP.
//
// It does no I/O; docs/sbi.md shows how to attach a stack. Any threads may share an Endpoint. What
// it returns owns all that it holds, can be moved, and may wait for as long as the peer takes.
//
//   sbi::Outgoing call = endpoint.call(send_call);
//   for (sbi::Exchange& each : call.exchanges()) each.response = fetch(each.request);
//   machine.handle(now, endpoint.finish(call), outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/fsm/io.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/sbi/http.h>

namespace n1n2::sbi {

namespace detail {
struct Site;
struct Transaction;
}  // namespace detail

enum class NfType : std::uint8_t { amf, smf, ausf, udm, other };

/// A network function, as its peers know it.
struct Function {
  /// A peer may make only the calls of its type, and one of type `other` any.
  NfType type{};
  /// "http://127.0.0.1:7777", or with https, a host name or a prefix (TS 29.501 §4.4.1).
  std::string api_root{};
  /// A UUID. A peer's may be empty.
  std::string instance_id{};
};

struct Peer {
  /// As in the machine's configuration. One that is both AUSF and UDM is listed once, as a UDM.
  fsm::PeerId id{};
  Function function{};
  /// It uses this library too, and so takes what has no standard form. Each must mark the other.
  bool ours = false;
  /// Its instance ID is only the likely one, so a request that names another may be its too.
  bool is_id_assumed = false;
};

struct Config {
  Function self{};
  std::vector<Peer> peers{};
  /// For calls that have no standard form, such as those of groups or policy, between our own
  /// functions: `catalog::machine_registry()`. It is borrowed. Without it they are refused.
  const Registry* registry = nullptr;
  /// Of each kind of thing that a standard peer expects us to remember, such as a callback URI.
  /// Past so many, that which has been unused for longest is forgotten.
  std::size_t max_remembered = std::size_t{1} << 20;
};

/// One request of a call, and the place for its response.
struct Exchange {
  /// Whose address the request has. For a callback it may be another peer than the one called.
  fsm::PeerId peer{};
  Request request{};
  /// It starts as a time-out. A host that cannot reach the peer sets the status to 503.
  Response response{.status = 504};
};

/// A machine's call on its way to a peer.
class Outgoing {
 public:
  Outgoing(Outgoing&& other) noexcept;
  Outgoing& operator=(Outgoing&& other) noexcept;
  ~Outgoing();

  /// They may be sent together. There are none if the call cannot be made: finish it at once.
  std::span<Exchange> exchanges() { return exchanges_; }
  /// For the log: why it cannot be made, or a response cannot be used. One line, with no keys.
  const std::string& fault() const { return fault_; }

 private:
  friend class Endpoint;
  Outgoing();

  std::unique_ptr<detail::Transaction> transaction_;
  std::vector<Exchange> exchanges_;
  std::string fault_;
};

/// A peer's request on its way to a machine.
class Incoming {
 public:
  Incoming(Incoming&& other) noexcept;
  Incoming& operator=(Incoming&& other) noexcept;
  ~Incoming();

  /// Null if the request is refused or needs no machine. Send `response()` then.
  const fsm::CallReceived* call() const { return call_.request ? &call_ : nullptr; }
  const Response& response() const { return response_; }
  /// For the log: why it is refused. One line, with no keys.
  const std::string& fault() const { return fault_; }

 private:
  friend class Endpoint;
  Incoming();

  std::unique_ptr<detail::Transaction> transaction_;
  fsm::CallReceived call_{};
  Response response_;
  std::string fault_;
};

/// One network function's end of the services.
class Endpoint {
 public:
  /// An error names the first wrong setting.
  static reflect::Parsed<std::unique_ptr<Endpoint>> create(const Config& config);
  Endpoint(const Endpoint&) = delete;
  Endpoint& operator=(const Endpoint&) = delete;
  ~Endpoint();

  /// Only our own peers can tell a repeat. For any other, drop a call that has the token, unless
  /// that is 0, of one that is not finished.
  Outgoing call(const fsm::SendCall& call);
  /// Joins the responses into the machine's reply, which borrows from `call`. Whatever has gone
  /// wrong becomes a `services::Problem`.
  fsm::ReplyReceived finish(Outgoing& call);

  /// The peer that the User-Agent names by its instance ID, or else the only one of that type
  /// unless its ID is known to be another, or 0. That is the sender's own word: a host with client
  /// certificates goes by those.
  fsm::PeerId identify(const Request& request) const;
  /// The call has `token`, unless one of our own functions has sent its own so that the machine
  /// can tell a repeat. So two requests of such a peer may await the same reply.
  Incoming receive(fsm::PeerId peer, fsm::Token token, const Request& request);
  /// The response for the machine's reply to that call.
  Response answer(const Incoming& call, const fsm::Response& reply);

  /// How many things it remembers for standard peers.
  std::size_t remembered() const;

 private:
  Endpoint();

  std::unique_ptr<detail::Site> site_;
};

}  // namespace n1n2::sbi
