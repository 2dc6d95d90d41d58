#include <n1n2/net/udp.h>

#include "sockets.h"

namespace n1n2::net {

Result<std::unique_ptr<Udp>> Udp::open(Loop& loop, const Address& local, Receiver on_datagram) {
  Result<Descriptor> socket = detail::open_udp(local);
  if (!socket) return socket.error();
  return std::unique_ptr<Udp>(new Udp(loop, std::move(*socket), std::move(on_datagram)));
}

Udp::Udp(Loop& loop, Descriptor socket, Receiver on_datagram)
    : socket_(std::move(socket)),
      address_(detail::local_address(socket_)),
      on_datagram_(std::move(on_datagram)),
      watch_(loop, socket_.get(), {.read = true}, [this](Events) { receive(); }) {}

Status Udp::send(const Address& to, ByteSpan bytes) const {
  detail::SocketAddress address(to);
  if (::sendto(socket_.get(), bytes.data(), bytes.size(), 0, address.get(), address.size) < 0)
    return detail::last_error();
  return {};
}

void Udp::receive() {
  detail::receive_datagrams(socket_, [this](const Address& from, MutableBytes bytes) {
    on_datagram_(from, bytes);
    return watch_.wanted().read;
  });
}

}  // namespace n1n2::net
