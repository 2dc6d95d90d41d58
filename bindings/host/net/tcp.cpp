#include <cerrno>

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <n1n2/net/tcp.h>

#include "sockets.h"

namespace n1n2::net {
namespace {

/// Those that a listener accepts inherit the option.
Result<Descriptor> open_tcp(const Address& address) {
  Result<Descriptor> socket = detail::open_socket(address, SOCK_STREAM);
  if (socket) detail::set_option(*socket, IPPROTO_TCP, TCP_NODELAY, 1);
  return socket;
}

}  // namespace

Result<std::unique_ptr<TcpListener>> TcpListener::open(Loop& loop, const Address& local,
                                                       Receiver on_connection) {
  Result<Descriptor> socket = open_tcp(local);
  if (!socket) return socket.error();
  auto acceptor = detail::Acceptor::open(loop, std::move(*socket), local, std::move(on_connection));
  if (!acceptor) return acceptor.error();
  return std::unique_ptr<TcpListener>(new TcpListener(std::move(*acceptor)));
}

TcpListener::TcpListener(std::unique_ptr<detail::Acceptor> acceptor)
    : acceptor_(std::move(acceptor)) {}

TcpListener::~TcpListener() = default;

const Address& TcpListener::address() const { return acceptor_->address(); }

Result<Descriptor> tcp_connect(const Address& remote) {
  Result<Descriptor> socket = open_tcp(remote);
  if (!socket) return socket;
  if (const Status started = detail::connect(*socket, remote); !started) return started.error();
  return socket;
}

Status connection_status(const Descriptor& socket) {
  int failure = 0;
  socklen_t size = sizeof failure;
  if (::getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &failure, &size) == 0) {
    if (failure == 0) return {};
    errno = failure;
  }
  return detail::last_error();
}

}  // namespace n1n2::net
