#include "sockets.h"

#include <array>
#include <cerrno>
#include <cstring>

#include <netinet/in.h>
#include <unistd.h>

namespace n1n2::net {

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

namespace detail {
namespace {

constexpr int datagrams_per_turn = 256;
constexpr int connections_per_turn = 64;
/// The system grants no more than net.core.rmem_max.
constexpr int udp_buffer_octets = 8 << 20;

}  // namespace

// The text of every number that a system call sets is a constant, as Error requires.
Error last_error() { return Error(ErrorCode::invalid_state, std::strerror(errno)); }

SocketAddress::SocketAddress(const Address& address) {
  const auto store = [this](const auto& value) {
    std::memcpy(&storage, &value, sizeof value);
    size = sizeof value;
  };
  if (address.ip.ipv6) {
    sockaddr_in6 ipv6{};
    ipv6.sin6_family = AF_INET6;
    ipv6.sin6_port = htons(address.port);
    std::memcpy(&ipv6.sin6_addr, address.ip.ipv6->octets.data(), sizeof ipv6.sin6_addr);
    store(ipv6);
  } else {
    sockaddr_in ipv4{};
    ipv4.sin_family = AF_INET;
    ipv4.sin_port = htons(address.port);
    ipv4.sin_addr.s_addr = address.ip.ipv4 ? htonl(address.ip.ipv4->number()) : 0;
    store(ipv4);
  }
}

Address SocketAddress::address() const {
  if (storage.ss_family == AF_INET6) {
    sockaddr_in6 ipv6{};
    std::memcpy(&ipv6, &storage, sizeof ipv6);
    Ipv6Address ip;
    std::memcpy(ip.octets.data(), &ipv6.sin6_addr, sizeof ipv6.sin6_addr);
    return {.ip = {.ipv6 = ip}, .port = ntohs(ipv6.sin6_port)};
  }
  sockaddr_in ipv4{};
  std::memcpy(&ipv4, &storage, sizeof ipv4);
  return {.ip = {.ipv4 = Ipv4Address::of(ntohl(ipv4.sin_addr.s_addr))},
          .port = ntohs(ipv4.sin_port)};
}

Result<Descriptor> open_socket(const Address& address, int type, int protocol) {
  const int family = address.ip.ipv6 ? AF_INET6 : AF_INET;
  Descriptor socket(::socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
  if (!socket) return last_error();
  if (family == AF_INET6 && !set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, 1)) return last_error();
  return socket;
}

Status bind(const Descriptor& socket, const Address& local) {
  SocketAddress address(local);
  return ::bind(socket.get(), address.get(), address.size) == 0 ? Status() : last_error();
}

Status connect(const Descriptor& socket, const Address& remote) {
  SocketAddress address(remote);
  if (::connect(socket.get(), address.get(), address.size) == 0 || errno == EINPROGRESS) return {};
  return last_error();
}

Address local_address(const Descriptor& socket) {
  SocketAddress address;
  ::getsockname(socket.get(), address.get(), &address.size);
  return address.address();
}

Result<Address> source_for(const Address& remote) {
  const Result<Descriptor> probe = open_socket(remote, SOCK_DGRAM);
  if (!probe) return probe.error();
  if (const Status routed = connect(*probe, remote); !routed) return routed.error();
  return Address{.ip = local_address(*probe).ip};
}

Result<Descriptor> open_udp(const Address& local) {
  Result<Descriptor> socket = open_socket(local, SOCK_DGRAM);
  if (!socket) return socket;
  set_option(*socket, SOL_SOCKET, SO_RCVBUF, udp_buffer_octets);
  set_option(*socket, SOL_SOCKET, SO_SNDBUF, udp_buffer_octets);
  if (const Status bound = bind(*socket, local); !bound) return bound.error();
  return socket;
}

bool receive_datagrams(const Descriptor& socket,
                       const std::function<bool(const Address& from, MutableBytes bytes)>& take) {
  std::array<std::uint8_t, 65536> buffer;
  bool is_open = true;
  for (int i = 0; i < datagrams_per_turn; ++i) {
    SocketAddress from;
    const ssize_t size =
        ::recvfrom(socket.get(), buffer.data(), buffer.size(), 0, from.get(), &from.size);
    if (size < 0 && errno == ECONNREFUSED) {
      is_open = false;  // The error overtakes the datagrams that came before it.
    } else if (size < 0 || !take(from.address(), MutableBytes(buffer.data(), size))) {
      break;
    }
  }
  return is_open;
}

Result<std::unique_ptr<Acceptor>> Acceptor::open(Loop& loop, Descriptor socket,
                                                 const Address& local, Receiver on_connection) {
  set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  if (const Status bound = bind(socket, local); !bound) return bound.error();
  if (::listen(socket.get(), SOMAXCONN) != 0) return last_error();
  return std::make_unique<Acceptor>(loop, std::move(socket), std::move(on_connection));
}

Acceptor::Acceptor(Loop& loop, Descriptor socket, Receiver on_connection)
    : socket_(std::move(socket)),
      address_(local_address(socket_)),
      on_connection_(std::move(on_connection)),
      watch_(loop, socket_.get(), {.read = true}, [this](Events) { accept(); }),
      retry_(loop, [this] { watch_.want({.read = true}); }) {}

void Acceptor::accept() {
  for (int i = 0; i < connections_per_turn; ++i) {
    SocketAddress from;
    Descriptor socket(
        ::accept4(socket_.get(), from.get(), &from.size, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (socket) {
      on_connection_(std::move(socket), from.address());
    } else if (errno == EAGAIN) {
      return;
    } else if (errno != ECONNABORTED) {
      // Out of descriptors or memory. The socket stays ready, and the loop would spin.
      watch_.want({});
      retry_.set(clock_now() + fsm::milliseconds(100));
      return;
    }
  }
}

}  // namespace detail
}  // namespace n1n2::net
