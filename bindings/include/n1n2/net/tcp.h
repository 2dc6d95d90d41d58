// TCP sockets for a Watch: none blocks, delays small writes, or passes to a child process.
//
// The caller reads and writes them itself, with MSG_NOSIGNAL. Errors give the system's reason,
// without the address.
//
//   auto listener = TcpListener::open(loop, local, [&](Descriptor socket, const Address& from) {});
#pragma once

#include <functional>
#include <memory>

#include <n1n2/net/address.h>
#include <n1n2/net/loop.h>

namespace n1n2::net {

namespace detail {
class Acceptor;
}

/// It goes before its loop, and not in its callback.
class TcpListener {
 public:
  using Receiver = std::function<void(Descriptor socket, const Address& from)>;

  static Result<std::unique_ptr<TcpListener>> open(Loop& loop, const Address& local,
                                                   Receiver on_connection);
  ~TcpListener();

  /// With the port that the system chose.
  const Address& address() const;

 private:
  explicit TcpListener(std::unique_ptr<detail::Acceptor> acceptor);

  std::unique_ptr<detail::Acceptor> acceptor_;
};

/// Starts to connect. Once the socket is ready for writing, `connection_status` has the outcome.
Result<Descriptor> tcp_connect(const Address& remote);
Status connection_status(const Descriptor& socket);

}  // namespace n1n2::net
