// The system's socket calls, in our types.
#pragma once

#include <functional>

#include <sys/socket.h>

#include <n1n2/core/views.h>
#include <n1n2/net/address.h>
#include <n1n2/net/loop.h>

namespace n1n2::net::detail {

/// What `errno` says.
Error last_error();

struct SocketAddress {
  /// Room for the system to fill.
  SocketAddress() = default;
  explicit SocketAddress(const Address& address);

  Address address() const;
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

template <class Value>
bool set_option(const Descriptor& socket, int level, int name, const Value& value) {
  return ::setsockopt(socket.get(), level, name, &value, sizeof value) == 0;
}

/// Of the address's family. It does not block, and no child process inherits it.
Result<Descriptor> open_socket(const Address& address, int type, int protocol = 0);
Status bind(const Descriptor& socket, const Address& local);
/// Does not wait for the outcome.
Status connect(const Descriptor& socket, const Address& remote);
Address local_address(const Descriptor& socket);
/// Our address on the route to `remote`, with port 0. It sends nothing.
Result<Address> source_for(const Address& remote);

/// Bound, with a receive buffer for bursts.
Result<Descriptor> open_udp(const Address& local);
/// Takes a turn's share of datagrams while `take` returns true. False if the socket is connected,
/// and the peer's port has turned out to be closed.
bool receive_datagrams(const Descriptor& socket,
                       const std::function<bool(const Address& from, MutableBytes bytes)>& take);

/// Takes the connections of a stream socket.
class Acceptor {
 public:
  using Receiver = std::function<void(Descriptor socket, const Address& from)>;

  /// Binds the socket and listens.
  static Result<std::unique_ptr<Acceptor>> open(Loop& loop, Descriptor socket, const Address& local,
                                                Receiver on_connection);
  Acceptor(Loop& loop, Descriptor socket, Receiver on_connection);

  const Address& address() const { return address_; }

 private:
  void accept();

  Descriptor socket_;
  Address address_;
  Receiver on_connection_;
  Watch watch_;
  Alarm retry_;
};

}  // namespace n1n2::net::detail
