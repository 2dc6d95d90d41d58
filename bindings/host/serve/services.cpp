#include "services.h"

#include <algorithm>

namespace n1n2::serve {
namespace {

constexpr std::uint16_t unavailable = 503;
constexpr std::uint16_t gateway_timeout = 504;
constexpr fsm::Duration sweep_interval = fsm::milliseconds(250);
/// For a handshake and a first request, however short the time-out is.
constexpr fsm::Duration least_patience = fsm::seconds(5);

template <class Line>
std::size_t streams_in(const Line& line) {
  std::size_t streams = 0;
  for (const Connection& connection : line) streams += connection.streams();
  return streams;
}

/// By its instance ID if the certificate has one. Else by its host, and so too if that ID is no
/// peer's and we were not told this one's.
bool certifies(const std::vector<std::string>& names, const Peers& peers, const RemotePeer& peer) {
  const std::string urn = "urn:uuid:";
  const auto is_named = [&](const RemotePeer& each) {
    return std::ranges::count(names, urn + each.peer.function.instance_id) != 0;
  };
  if (std::ranges::any_of(peers.remote, is_named)) return is_named(peer);
  const bool has_id =
      std::ranges::any_of(names, [&](const std::string& name) { return name.starts_with(urn); });
  return (!has_id || peer.peer.is_id_assumed) && std::ranges::count(names, peer.host) != 0;
}

std::string certificate_of(const Connection& connection) {
  if (connection.tls() == nullptr) return "";
  std::string text = "; its certificate is for:";
  for (const std::string& name : connection.tls()->names()) text.append(" ").append(name);
  return text;
}

}  // namespace

Services::Services(Network& network, Commons& commons)
    : network_(network),
      log_(commons.log),
      peers_(commons.plan.peers),
      role_(peers_.runs_amf   ? Role::amf
            : peers_.runs_smf ? Role::smf
                              : Role::udm),
      sweeper_(network.loop(), [this] { sweep(); }) {}

Services::~Services() {
  for (Caller& caller : callers_) caller.connection->close();
  for (auto& [peer, line] : lines_) std::ranges::for_each(line, &Connection::close);
}

Parsed<sbi::Function> Services::open(const settings::File& file) {
  auto listener = net::TcpListener::open(network_.loop(), *peers_.address,
                                         std::bind_front(&Services::accept, this));
  if (!listener) {
    return file.blame("sbi.address", "cannot listen on " + to_string(*peers_.address) + ": " +
                                         listener.error().message());
  }
  listener_ = std::move(*listener);
  sbi::Config config = {.self = completed(peers_, listener_->address())};
  for (const RemotePeer& each : peers_.remote) config.peers.push_back(each.peer);
  auto endpoint = sbi::Endpoint::create(config);
  if (!endpoint) return endpoint.error();
  endpoint_ = *std::move(endpoint);
  sweep();
  return config.self;
}

// Our calls

void Services::send(const fsm::SendCall& call) {
  struct Pending {
    sbi::Outgoing call;
    std::size_t open = call.exchanges().size();
  };
  const OpenCall key = {call.peer, call.token, call.request.name()};
  if (unrepeatable_.contains(key)) return;
  const auto pending = std::make_shared<Pending>(Pending{endpoint_->call(call)});
  if (pending->open == 0) return finish(call.peer, pending->call);
  if (call.token != 0 && !remote(call.peer).peer.ours) unrepeatable_.insert(key);
  for (sbi::Exchange& exchange : pending->call.exchanges()) {
    auto take = [this, key, pending, &exchange](sbi::Response response) {
      count("in", response.status);
      exchange.response = std::move(response);
      if (--pending->open != 0) return;
      unrepeatable_.erase(key);
      finish(exchange.peer, pending->call);
    };
    Connection* connection = connection_to(exchange.peer);
    connection != nullptr ? connection->request(exchange.request, std::move(take))
                          : take({.status = unavailable});
  }
}

Connection* Services::connection_to(fsm::PeerId id) {
  const RemotePeer& peer = remote(id);
  const auto complain = [this, &peer](const std::string& reason) {
    warn("PeerUnreachable", peer.peer.function.api_root, reason);
  };
  Line& line = lines_[id];
  line.remove_if([](const Connection& each) { return each.is_over(); });
  if (streams_in(line) >= peers_.max_calls) {
    complain("sbi.max_calls requests await its answer");
    return nullptr;
  }
  if (!line.empty() && line.back().takes_requests()) return &line.back();
  Result<net::Descriptor> socket = net::tcp_connect(peer.address);
  if (!socket) {
    complain(socket.error().message());
    return nullptr;
  }
  return &line.emplace_back(
      network_.loop(), std::move(*socket),
      Connection::Options{.timeout = peers_.timeout,
                          .tls = peers_.tls ? peers_.tls->connect(peer.host) : nullptr,
                          .on_fault = complain});
}

void Services::finish(fsm::PeerId peer, sbi::Outgoing& call) {
  const fsm::ReplyReceived reply = endpoint_->finish(call);
  if (!call.fault().empty()) {
    // A restored context may name a peer that the settings no longer have.
    const bool is_known = peer - first_remote_peer < peers_.remote.size();
    warn("CallFailed", is_known ? remote(peer).peer.function.api_root : "", call.fault());
  }
  network_.deliver(role_, reply);
}

// Their calls

void Services::accept(net::Descriptor socket, const net::Address& from) {
  callers_.remove_if([](const Caller& caller) { return caller.connection->is_over(); });
  if (callers_.size() >= peers_.max_connections) {
    // A stranger's goes first, so those that only connect cannot keep a peer out.
    const auto least = std::ranges::min_element(callers_, {}, &Caller::last_known);
    warn("ConnectionFailed", to_string(least->from), "there are more than sbi.max_connections");
    least->connection->close();
    callers_.erase(least);
  }
  Caller& caller = callers_.emplace_back(Caller{from, network_.loop().now()});
  caller.connection = std::make_shared<Connection>(
      network_.loop(), std::move(socket),
      Connection::Options{
          .timeout = peers_.timeout,
          .tls = peers_.tls ? peers_.tls->accept() : nullptr,
          .on_request = std::bind_front(&Services::receive, this, std::ref(caller)),
          .on_fault = std::bind_front(&Services::warn, this, "ConnectionFailed", to_string(from))});
}

/// With TLS, the User-Agent only chooses among the peers that one certificate is good for.
fsm::PeerId Services::identify(const Connection& connection, const sbi::Request& request) const {
  const fsm::PeerId claimed = endpoint_->identify(request);
  if (connection.tls() == nullptr) return claimed;
  const auto is_certified =
      std::bind_front(certifies, std::cref(connection.tls()->names()), std::cref(peers_));
  if (claimed != 0) return is_certified(remote(claimed)) ? claimed : 0;
  if (std::ranges::count_if(peers_.remote, is_certified) != 1) return 0;
  return std::ranges::find_if(peers_.remote, is_certified)->peer.id;
}

void Services::receive(Caller& caller, Connection::StreamId stream, const sbi::Request& request) {
  Connection* connection = caller.connection.get();
  const fsm::PeerId peer = identify(*connection, request);
  const fsm::Time now = network_.loop().now();
  if (peer != 0) caller.last_known = now;
  if (waiting_.size() >= peers_.max_calls) {
    warn("RequestRefused", to_string(caller.from), "sbi.max_calls requests await an answer");
    return respond(connection, stream, {.status = unavailable});
  }
  sbi::Incoming in = endpoint_->receive(peer, ++last_token_, request);
  if (in.call() == nullptr) {
    const std::string reason = in.fault() + (peer == 0 ? certificate_of(*connection) : "");
    if (!reason.empty()) warn("RequestRefused", to_string(caller.from), reason);
    return respond(connection, stream, in.response());
  }
  const fsm::CallReceived call = *in.call();
  waiting_.emplace(std::pair(call.peer, call.token),
                   Waiting{std::move(in), caller.connection, stream, now});
  network_.deliver(role_, call);
}

void Services::send(const fsm::SendReply& reply) {
  while (const auto entry = waiting_.extract({reply.peer, reply.token})) {
    const auto& [call, connection, stream, since] = entry.mapped();
    respond(connection.lock().get(), stream, endpoint_->answer(call, reply.response));
  }
}

void Services::respond(Connection* connection, Connection::StreamId stream,
                       sbi::Response response) {
  count("out", response.status);
  if (connection != nullptr) connection->respond(stream, std::move(response));
}

// Both

void Services::sweep() {
  const fsm::Time now = network_.loop().now();
  sweeper_.set(now + sweep_interval);
  std::erase_if(waiting_, [&](const auto& entry) {
    if (now - entry.second.since < peers_.timeout) return false;
    // Its connection sends that.
    count("out", gateway_timeout);
    return true;
  });
  for (const auto& [from, since, connection, last_known] : callers_) {
    connection->expire();
    if (last_known == fsm::Time{} && connection->streams() == 0 && !connection->is_over() &&
        now - since >= std::max(peers_.timeout, least_patience)) {
      warn("ConnectionFailed", to_string(from), "it has brought no peer's request in time");
      connection->close();
    }
  }
  callers_.remove_if([](const Caller& caller) { return caller.connection->is_over(); });
  for (auto& [peer, line] : lines_) {
    std::ranges::for_each(line, &Connection::expire);
    line.remove_if(
        [](const Connection& each) { return !each.takes_requests() && each.streams() == 0; });
  }
}

void Services::count(std::string_view direction, std::uint16_t status) {
  ++responses_[{direction, status}];
}

void Services::warn(std::string_view event, std::string peer, std::string reason) const {
  log_.write(Level::warning, "host", event,
             {{"peer", std::move(peer)}, {"reason", std::move(reason)}});
}

void Services::report(Metrics& metrics) const {
  constexpr Metric connections = {"n1n2_sbi_connections", "HTTP/2 connections"};
  constexpr Metric requests = {"n1n2_sbi_open_requests", "Requests that await their response"};
  std::size_t opened = 0;
  std::size_t streams = 0;
  for (const auto& [peer, line] : lines_) {
    opened += line.size();
    streams += streams_in(line);
  }
  metrics.add(connections, callers_.size(), {{"direction", "in"}});
  metrics.add(connections, opened, {{"direction", "out"}});
  metrics.add(requests, waiting_.size(), {{"direction", "in"}});
  metrics.add(requests, streams, {{"direction", "out"}});
  metrics.add({"n1n2_sbi_remembered", "Callback URIs and names that are kept for standard peers"},
              endpoint_->remembered());
  for (const auto& [kind, count] : responses_) {
    metrics.add({"n1n2_sbi_responses_total", "Responses, and what has stood in for one"}, count,
                {{"direction", kind.first}, {"status", std::to_string(kind.second)}});
  }
}

}  // namespace n1n2::serve
