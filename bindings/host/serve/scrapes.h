// Answers GET /metrics, with as little of HTTP/1.1 as that takes: one request a connection.
#pragma once

#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <string>

#include <n1n2/net/tcp.h>

namespace n1n2::serve {

class Scrapes {
 public:
  /// A further connection ends the oldest.
  static constexpr std::size_t max_connections = 16;
  static constexpr std::size_t max_request_octets = 8192;

  Scrapes(net::Loop& loop, std::function<std::string()> metrics);
  ~Scrapes();

  Result<net::Address> listen(const net::Address& local);

 private:
  struct Connection;

  void accept(net::Descriptor socket);
  /// False when the connection is over.
  bool go_on(Connection& connection);
  std::string response_to(std::string_view request) const;

  net::Loop& loop_;
  std::function<std::string()> metrics_;
  std::unique_ptr<net::TcpListener> listener_;
  std::list<Connection> connections_;
};

}  // namespace n1n2::serve
