// One HTTP/2 connection, at either end: nghttp2 on a socket, with or without TLS.
//
// It never destroys itself. Once it is over it has no socket, and its owner may let it go.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include <nghttp2/nghttp2.h>

#include <n1n2/net/loop.h>
#include <n1n2/sbi/http.h>

#include "tls.h"

namespace n1n2::serve {

class Connection {
 public:
  using StreamId = std::int32_t;
  using OnResponse = std::function<void(sbi::Response)>;

  static constexpr std::uint32_t max_streams = 1024;
  /// Of one request or response, counted as in RFC 9113 §6.5.2.
  static constexpr std::uint32_t max_header_octets = 16 << 10;
  /// Of what the other end has sent on all the streams that are open.
  static constexpr std::size_t max_held_octets = std::size_t{4} << 20;

  struct Options {
    /// For each stream, from its start to its end.
    fsm::Duration timeout{};
    std::unique_ptr<TlsSession> tls{};
    /// With it, this end is the server. A body that is too long comes cut, one octet past its
    /// limit.
    std::function<void(StreamId, const sbi::Request&)> on_request{};
    /// Why it is over, unless it has ended in good order.
    std::function<void(const std::string& reason)> on_fault{};
  };

  /// The socket may still be connecting.
  Connection(net::Loop& loop, net::Descriptor socket, Options options);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  /// Calls nobody back.
  ~Connection();

  bool takes_requests() const;
  /// There is one response. In place of the peer's it has the status 504 after the time-out, 502 if
  /// it is too long, and 503 if the stream or the connection fails.
  void request(sbi::Request request, OnResponse on_response);
  /// Does nothing if the stream has gone. A request that is left unanswered gets 504.
  void respond(StreamId id, sbi::Response response);

  /// Ends the streams whose time is up.
  void expire();
  /// Sends what the socket takes at once, with a GOAWAY.
  void close();

  bool is_over() const { return !socket_; }
  std::size_t streams() const { return streams_.size(); }
  const TlsSession* tls() const { return options_.tls.get(); }

 private:
  struct Stream {
    fsm::Time start{};
    /// What has come. A response has only headers and a body here.
    sbi::Request received{};
    std::uint16_t status{};
    std::size_t header_octets{};
    std::size_t held_octets{};
    /// Nothing more is collected.
    bool is_complete{};
    bool is_answered{};
    std::string body{};
    std::size_t sent_octets{};
    OnResponse on_response{};
  };
  struct Callbacks;

  Stream* find(StreamId id);
  bool hold(Stream& stream, std::size_t octets);
  void add_header(StreamId id, std::string_view name, std::string_view value);
  void add_data(StreamId id, std::string_view data);
  void complete(StreamId id);
  /// A caller that has had no response gets this status.
  void forget(StreamId id, std::uint16_t status);
  void reset(StreamId id, std::uint32_t error, std::uint16_t status);

  void read();
  void write();
  bool send_output();
  void end(const std::string& reason);

  net::Loop& loop_;
  Options options_;
  net::Descriptor socket_;
  std::unique_ptr<net::Watch> watch_;
  /// So that all that a turn has submitted leaves together.
  net::Alarm turn_end_;
  nghttp2_session* session_ = nullptr;
  /// The oldest first.
  std::map<StreamId, Stream> streams_;
  std::size_t held_octets_ = 0;
  fsm::Time last_heard_;
  std::string output_;
};

}  // namespace n1n2::serve
