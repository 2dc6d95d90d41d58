// Calls and sockets only mark an association as due. All reading, writing and ending happens at the
// end of the turn, so the handler never meets a half-changed state.
#include <algorithm>
#include <unordered_map>

#include <n1n2/net/sctp.h>

#include "sctp_stack.h"
#include "send_queue.h"
#include "sockets.h"

namespace n1n2::net {
namespace {

using Kind = detail::Received::Kind;

constexpr int max_bundle = 32;

enum class Phase : std::uint8_t {
  connecting,
  up,
  broken,    ///< A send has failed. What is left to read will say why.
  draining,  ///< `close` waits for the queue.
  shut,      ///< `close` waits for the peer.
};

struct Connection {
  Association association;
  std::unique_ptr<detail::SctpSocket> socket;
  /// For every phase but `up`.
  std::unique_ptr<Alarm> patience{};
  detail::SendQueue queue{};
  std::vector<std::uint8_t> parts{};
  Phase phase = Phase::connecting;
  Opt<Ending> ending{};
  Events ready = {.read = true, .write = true};
  bool is_accepted = false;
  /// Whether the handler has its ID.
  bool is_known = false;
  bool is_paused = false;
  bool is_due = false;
  bool has_nagle = true;

  bool is_closing() const { return phase == Phase::draining || phase == Phase::shut; }
};

}  // namespace

class Sctp::State {
 public:
  State(Loop& loop, SctpHandler& handler, const SctpOptions& options)
      : loop_(loop),
        handler_(handler),
        options_(options),
        stack_((options.kind == SctpKind::kernel ? detail::kernel_stack : detail::udp_stack)(
            loop, options_)),
        worker_(loop, [this] { work(); }) {}

 private:
  friend class Sctp;

  Connection* find(AssociationId id) {
    const auto found = connections_.find(id);
    return found != connections_.end() ? &found->second : nullptr;
  }

  Connection& add(std::unique_ptr<detail::SctpSocket> socket, const Address& remote) {
    const Association association = {.id = ++last_id_, .local = socket->local(), .remote = remote};
    Connection& connection = connections_[association.id];
    connection = {.association = association, .socket = std::move(socket)};
    connection.socket->on_ready = [this, &connection](Events ready) {
      connection.ready.read |= ready.read;
      connection.ready.write |= ready.write;
      mark(connection);
    };
    connection.patience = std::make_unique<Alarm>(loop_, [this, &connection] {
      end(connection, connection.is_closing() ? Ending::aborted : Ending::lost);
    });
    enter(connection, Phase::connecting);
    return connection;
  }

  void accept(std::unique_ptr<detail::SctpSocket> socket, const Address& remote) {
    if (!is_listening_) return;
    std::size_t count = 0;
    std::size_t from_host = 0;
    for (const auto& [id, other] : connections_) {
      if (!other.is_accepted || other.ending) continue;
      ++count;
      if (other.association.remote.ip == remote.ip) ++from_host;
    }
    if (count >= options_.max_associations || from_host >= options_.max_associations_per_host) {
      handler_.on_refused(remote);
      return;
    }
    add(std::move(socket), remote).is_accepted = true;
  }

  void mark(Connection& connection) {
    if (std::exchange(connection.is_due, true)) return;
    due_.push_back(connection.association.id);
    worker_.set_soon();
  }

  void enter(Connection& connection, Phase phase) {
    connection.phase = phase;
    connection.patience->set(phase == Phase::up ? Opt<Time>() : clock_now() + options_.patience);
    mark(connection);
  }

  void end(Connection& connection, Ending ending) {
    const bool never_up = connection.phase == Phase::connecting && ending != Ending::aborted;
    if (!connection.ending) connection.ending = never_up ? Ending::unreachable : ending;
    mark(connection);
  }

  void close(Connection& connection) {
    if (connection.phase == Phase::up) {
      enter(connection, Phase::draining);
    } else if (!connection.is_closing()) {
      end(connection, Ending::aborted);
    }
  }

  void work() {
    if (!is_listening_) stack_->stop_listening();
    for (const AssociationId id : std::exchange(due_, {})) {
      Connection& connection = *find(id);
      read(connection);
      write(connection);
      connection.is_due = false;
      if (connection.ending) {
        remove(connection);
        continue;
      }
      connection.socket->want({.read = listens_to(connection), .write = !connection.queue.empty()});
      if (connection.ready.read && listens_to(connection)) mark(connection);
    }
  }

  void remove(const Connection& connection) {
    const AssociationId id = connection.association.id;
    const Ending ending = *connection.ending;
    const bool is_known = connection.is_known;
    connections_.erase(id);
    if (is_known) handler_.on_down(id, ending);
  }

  bool listens_to(const Connection& connection) const {
    if (connection.ending) return false;
    return connection.phase == Phase::connecting || connection.is_closing() ||
           !(connection.is_paused || is_paused_);
  }

  void read(Connection& connection) {
    for (std::size_t count = 0;
         count < options_.messages_per_turn && connection.ready.read && listens_to(connection);
         ++count) {
      const detail::Received received = connection.socket->receive(buffer_);
      switch (received.kind) {
        case Kind::nothing: connection.ready.read = false; break;
        case Kind::up: come_up(connection, received.stream); break;
        case Kind::part:
        case Kind::last_part: take(connection, received); break;
        case Kind::closed: end(connection, Ending::closed); break;
        case Kind::lost: end(connection, Ending::lost); break;
      }
    }
  }

  void come_up(Connection& connection, std::uint16_t streams) {
    if (connection.phase != Phase::connecting) {
      restart(connection);
      if (connection.ending) return;
    }
    connection.association.streams = streams;
    connection.is_known = true;
    enter(connection, Phase::up);
    handler_.on_up(connection.association);
  }

  /// The peer has lost its state and come back on the same ports (RFC 9260 §5.2.4.1). To the
  /// handler that is a new association, unless it is one that the handler began.
  void restart(Connection& connection) {
    if (!connection.is_accepted || connection.is_closing()) return end(connection, Ending::lost);
    auto node = connections_.extract(connection.association.id);
    const AssociationId old_id = std::exchange(node.key(), ++last_id_);
    connections_.insert(std::move(node));
    connection.association.id = last_id_;
    connection.phase = Phase::connecting;
    connection.queue = {};
    connection.parts = {};
    connection.is_known = connection.is_paused = false;
    handler_.on_down(old_id, Ending::lost);
  }

  void take(Connection& connection, const detail::Received& received) {
    if (connection.is_closing()) return;
    ByteSpan bytes(buffer_.data(), received.size);
    std::vector<std::uint8_t>& parts = connection.parts;
    if (parts.size() + bytes.size() > options_.max_message_octets)
      return end(connection, Ending::oversized);
    if (received.kind == Kind::part || !parts.empty()) {
      parts.insert(parts.end(), bytes.begin(), bytes.end());
      if (received.kind == Kind::part) return;
      bytes = parts;
    }
    handler_.on_message(connection.association.id, received.stream, bytes);
    parts = std::vector<std::uint8_t>();
  }

  void write(Connection& connection) {
    detail::SendQueue& queue = connection.queue;
    for (int count = 1; !queue.empty() && connection.ready.write && !connection.ending; ++count) {
      const detail::SendQueue::Message next = queue.front();
      // Not MSG_MORE: once the socket is full, nothing would release what that has held back.
      const bool may_wait = !next.is_last && count % max_bundle != 0;
      if (std::exchange(connection.has_nagle, may_wait) != may_wait)
        connection.socket->set_nagle(may_wait);
      switch (connection.socket->send(next.stream, next.bytes)) {
        case detail::Sent::yes: queue.pop(); break;
        case detail::Sent::no_room: connection.ready.write = false; break;
        case detail::Sent::failed:
          queue = {};
          if (!connection.is_closing()) enter(connection, Phase::broken);
          break;
      }
    }
    if (connection.phase == Phase::draining && queue.empty() && !connection.ending) {
      connection.phase = Phase::shut;
      connection.socket->shut_down();
    }
  }

  Loop& loop_;
  SctpHandler& handler_;
  SctpOptions options_;
  std::unique_ptr<detail::SctpStack> stack_;
  std::unordered_map<AssociationId, Connection> connections_;
  std::vector<AssociationId> due_;
  std::vector<std::uint8_t> buffer_ = std::vector<std::uint8_t>(1 << 16);
  Alarm worker_;
  AssociationId last_id_ = 0;
  bool is_listening_ = false;
  bool is_paused_ = false;
};

Result<std::unique_ptr<Sctp>> Sctp::open(Loop& loop, SctpHandler& handler,
                                         const SctpOptions& options) {
  if (options.streams == 0 || options.messages_per_turn == 0)
    return Error(ErrorCode::invalid_argument, "streams and messages_per_turn must be at least 1");
  SctpOptions chosen = options;
  if (options.kind != SctpKind::udp)
    chosen.kind = kernel_has_sctp() ? SctpKind::kernel : SctpKind::udp;
  if (options.kind == SctpKind::kernel && chosen.kind != SctpKind::kernel)
    return Error(ErrorCode::unsupported, "this kernel has no SCTP");
  return std::unique_ptr<Sctp>(new Sctp(std::make_unique<State>(loop, handler, chosen)));
}

Sctp::Sctp(std::unique_ptr<State> state) : state_(std::move(state)) {}

Sctp::~Sctp() = default;

SctpKind Sctp::kind() const { return state_->options_.kind; }

Result<Address> Sctp::listen(const Address& local) {
  state_->is_listening_ = true;
  return state_->stack_->listen(local, [state = state_.get()](auto socket, const Address& from) {
    state->accept(std::move(socket), from);
  });
}

Result<AssociationId> Sctp::connect(const Address& remote, const Opt<Address>& local) {
  // Left unbound, the kernel would offer the peer every address of this machine.
  const Result<Address> source = local ? Result<Address>(*local) : detail::source_for(remote);
  if (!source) return source.error();
  auto socket = state_->stack_->connect(remote, *source);
  if (!socket) return socket.error();
  Connection& connection = state_->add(std::move(*socket), remote);
  connection.is_known = true;
  return connection.association.id;
}

Status Sctp::send(AssociationId id, std::uint16_t stream, ByteSpan bytes) {
  Connection* connection = state_->find(id);
  if (connection == nullptr || connection->phase != Phase::up || connection->ending)
    return Error(ErrorCode::not_found, "the association is not up");
  if (stream >= connection->association.streams)
    return Error(ErrorCode::invalid_argument, "the association has no such stream");
  if (bytes.empty() || bytes.size() > state_->options_.max_message_octets)
    return Error(ErrorCode::invalid_argument, "the message is empty or too long");
  if (connection->queue.octets() + bytes.size() > state_->options_.max_queued_octets)
    return Error(ErrorCode::limit_exceeded, "the send queue is full");
  connection->queue.push(stream, bytes);
  state_->mark(*connection);
  return {};
}

std::size_t Sctp::queued_octets(AssociationId id) const {
  const Connection* connection = state_->find(id);
  return connection != nullptr ? connection->queue.octets() : 0;
}

void Sctp::pause(AssociationId id, bool paused) {
  if (Connection* connection = state_->find(id)) {
    connection->is_paused = paused;
    state_->mark(*connection);
  }
}

void Sctp::pause_all(bool paused) {
  if (std::exchange(state_->is_paused_, paused) == paused || paused) return;
  for (auto& [id, connection] : state_->connections_) state_->mark(connection);
}

void Sctp::close(AssociationId id) {
  if (Connection* connection = state_->find(id)) state_->close(*connection);
}

void Sctp::abort(AssociationId id) {
  if (Connection* connection = state_->find(id)) state_->end(*connection, Ending::aborted);
}

void Sctp::close_all() {
  state_->is_listening_ = false;
  state_->worker_.set_soon();
  for (auto& [id, connection] : state_->connections_) state_->close(connection);
}

std::size_t Sctp::size() const { return state_->connections_.size(); }

std::string_view to_string(SctpKind kind) {
  switch (kind) {
    case SctpKind::kernel: return "kernel SCTP";
    case SctpKind::udp: return "SCTP in UDP";
    case SctpKind::automatic: break;
  }
  return "automatic";
}

std::string_view to_string(Ending ending) {
  switch (ending) {
    case Ending::closed: return "closed";
    case Ending::aborted: return "aborted";
    case Ending::lost: return "lost";
    case Ending::unreachable: return "unreachable";
    case Ending::oversized: break;
  }
  return "oversized";
}

}  // namespace n1n2::net
