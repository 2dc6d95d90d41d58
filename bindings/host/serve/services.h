// The service calls of a function that runs alone, over HTTP/2 to and from its configured peers.
#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include <n1n2/net/tcp.h>

#include "connection.h"
#include "network.h"

namespace n1n2::serve {

class Services final : public Remote {
 public:
  Services(Network& network, Commons& commons);
  ~Services() override;

  /// Listens, and returns its API root and instance ID.
  Parsed<sbi::Function> open(const settings::File& file);

  void send(const fsm::SendCall& call) override;
  void send(const fsm::SendReply& reply) override;
  void report(Metrics& metrics) const override;

 private:
  /// A connection that the other end has opened.
  struct Caller {
    net::Address from{};
    fsm::Time since{};
    std::shared_ptr<Connection> connection{};
    /// When it last brought a configured peer's request.
    fsm::Time last_known{};
  };
  /// A request that the machine has not answered.
  struct Waiting {
    sbi::Incoming call;
    std::weak_ptr<Connection> connection;
    Connection::StreamId stream;
    fsm::Time since;
  };
  /// The connections to a peer. The last takes new requests, and any others finish theirs.
  using Line = std::list<Connection>;
  /// With the name of its type.
  using OpenCall = std::tuple<fsm::PeerId, fsm::Token, std::string_view>;

  Connection* connection_to(fsm::PeerId id);
  void finish(fsm::PeerId peer, sbi::Outgoing& call);
  void accept(net::Descriptor socket, const net::Address& from);
  fsm::PeerId identify(const Connection& connection, const sbi::Request& request) const;
  void receive(Caller& caller, Connection::StreamId stream, const sbi::Request& request);
  void respond(Connection* connection, Connection::StreamId stream, sbi::Response response);
  void count(std::string_view direction, std::uint16_t status);
  void warn(std::string_view event, std::string peer, std::string reason) const;
  const RemotePeer& remote(fsm::PeerId id) const { return peers_.remote[id - first_remote_peer]; }
  void sweep();

  Network& network_;
  Log& log_;
  const Peers& peers_;
  Role role_;
  std::unique_ptr<sbi::Endpoint> endpoint_;
  std::unique_ptr<net::TcpListener> listener_;
  std::list<Caller> callers_;
  std::map<fsm::PeerId, Line> lines_;
  /// A standard peer would take a repeat for a new call, and so make a second session.
  std::set<OpenCall> unrepeatable_;
  /// One of our own peers may repeat a call, and both requests then get the reply.
  std::multimap<std::pair<fsm::PeerId, fsm::Token>, Waiting> waiting_;
  fsm::Token last_token_ = 0;
  std::map<std::pair<std::string_view, std::uint16_t>, std::uint64_t> responses_;
  net::Alarm sweeper_;
};

}  // namespace n1n2::serve
