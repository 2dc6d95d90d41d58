#include "sctp_tunnel.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <unordered_map>

namespace n1n2::net::detail {
namespace {

// The common header (RFC 9260 §3.1).
constexpr std::size_t source_at = 0;
constexpr std::size_t destination_at = 2;
constexpr std::size_t checksum_at = 8;
constexpr std::size_t header_octets = 12;

constexpr std::size_t max_handshakes = 8192;
/// A longer stall of ours does not count against the peers.
constexpr Duration max_step = fsm::milliseconds(100);

std::uint16_t port_at(ByteSpan packet, std::size_t at) {
  return static_cast<std::uint16_t>(packet[at] << 8 | packet[at + 1]);
}

void put_port(MutableBytes packet, std::size_t at, std::uint16_t port) {
  packet[at] = static_cast<std::uint8_t>(port >> 8);
  packet[at + 1] = static_cast<std::uint8_t>(port);
}

/// Writes the right checksum, and says whether it was there before.
bool seal(MutableBytes packet) {
  std::uint32_t found = 0;
  std::memcpy(&found, &packet[checksum_at], sizeof found);
  std::memset(&packet[checksum_at], 0, sizeof found);
  const std::uint32_t right = usrsctp_crc32c(packet.data(), packet.size());
  std::memcpy(&packet[checksum_at], &right, sizeof right);
  return found == right;
}

/// What the whole process shares.
struct Usrsctp {
  Usrsctp() {
    usrsctp_init_nothreads(0, send, nullptr);
    usrsctp_enable_crc32c_offload();
    // Each needs the real addresses or the IP header, which it does not see.
    usrsctp_sysctl_set_sctp_asconf_enable(0);
    usrsctp_sysctl_set_sctp_auto_asconf(0);
    usrsctp_sysctl_set_sctp_ecn_enable(0);
    usrsctp_register_address(this);
  }

  /// Called inside a call into usrsctp, and so under the lock.
  static int send(void* self, void* data, std::size_t size, std::uint8_t /*tos*/,
                  std::uint8_t /*dont_fragment*/) {
    const MutableBytes packet(static_cast<std::uint8_t*>(data), size);
    const auto& paths = static_cast<Usrsctp*>(self)->paths;
    const auto found = paths.find(port_at(packet, destination_at));
    if (found != paths.end() && found->second != nullptr)
      found->second->tunnel->send(*found->second, packet);
    return 0;
  }

  /// In rotation, so that one is long out of use when it returns. 0 if none is left.
  std::uint16_t take_number(const Tunnel::Path* path) {
    if (paths.size() == 0xffff) return 0;
    do {
      ++last_number;
    } while (last_number == 0 || !paths.emplace(last_number, path).second);
    return last_number;
  }

  std::mutex mutex;
  /// By number. That of a tunnel has none.
  std::unordered_map<std::uint16_t, const Tunnel::Path*> paths;
  std::uint16_t last_number = 0;
  Time advanced = clock_now();
};

/// Never destroyed, since usrsctp cannot be stopped at a known time.
Usrsctp& shared() {
  static auto* const instance = new Usrsctp;
  return *instance;
}

}  // namespace

std::unique_lock<std::mutex> lock_usrsctp() { return std::unique_lock(shared().mutex); }

void advance_usrsctp() {
  const auto lock = lock_usrsctp();
  const auto elapsed = std::chrono::floor<fsm::milliseconds>(clock_now() - shared().advanced);
  shared().advanced += elapsed;
  usrsctp_handle_timers(
      static_cast<std::uint32_t>(std::min<Duration>(elapsed, max_step) / fsm::milliseconds(1)));
}

sockaddr_conn inner_address(std::uint16_t number) {
  return {.sconn_family = AF_CONN, .sconn_port = htons(number), .sconn_addr = &shared()};
}

Result<std::shared_ptr<Tunnel>> Tunnel::open(Loop& loop, const Address& local,
                                             const Opt<Address>& remote) {
  Result<Descriptor> socket = open_udp(local);
  if (!socket) return socket.error();
  if (const Status connected = remote ? connect(*socket, *remote) : Status(); !connected)
    return connected.error();
  const auto lock = lock_usrsctp();
  const std::uint16_t number = shared().take_number(nullptr);
  if (number == 0) return Error(ErrorCode::limit_exceeded, "there are too many associations");
  return std::make_shared<Tunnel>(loop, std::move(*socket), number);
}

Tunnel::Tunnel(Loop& loop, Descriptor socket, std::uint16_t number)
    : socket_(std::move(socket)),
      address_(local_address(socket_)),
      number_(number),
      watch_(loop, socket_.get(), {.read = true}, [this](Events) { receive(); }) {}

Tunnel::~Tunnel() {
  const auto lock = lock_usrsctp();
  for (const auto& [key, path] : paths_) shared().paths.erase(path.number);
  shared().paths.erase(number_);
}

Tunnel::Key Tunnel::key_of(const Address& remote, std::uint16_t remote_port,
                           std::uint16_t local_port) {
  Key key{};
  put_port(key, 0, remote.port);
  put_port(key, 2, remote_port);
  put_port(key, 4, local_port);
  if (remote.ip.ipv4) std::ranges::copy(remote.ip.ipv4->octets, key.begin() + 6);
  if (remote.ip.ipv6) std::ranges::copy(remote.ip.ipv6->octets, key.begin() + 6);
  return key;
}

Tunnel::Path* Tunnel::path_to(const Address& remote, std::uint16_t remote_port,
                              std::uint16_t local_port) {
  const Key key = key_of(remote, remote_port, local_port);
  if (const auto found = paths_.find(key); found != paths_.end()) return &found->second;
  if (newest_.size() == max_handshakes) {
    const auto oldest = paths_.find(newest_.front());
    if (oldest != paths_.end() && !oldest->second.on_packet) remove(oldest->second);
    newest_.pop_front();
  }
  Path& path = paths_[key];
  path = {.remote = remote, .remote_port = remote_port, .local_port = local_port, .tunnel = this};
  const auto lock = lock_usrsctp();
  path.number = shared().take_number(&path);
  if (path.number == 0) {
    paths_.erase(key);
    return nullptr;
  }
  newest_.push_back(key);
  return &path;
}

void Tunnel::remove(const Path& path) {
  const auto lock = lock_usrsctp();
  shared().paths.erase(path.number);
  paths_.erase(key_of(path.remote, path.remote_port, path.local_port));
}

// One that finds no room is lost like any other, and SCTP sends it again.
void Tunnel::send(const Path& path, MutableBytes packet) const {
  put_port(packet, source_at, path.local_port);
  put_port(packet, destination_at, path.remote_port);
  seal(packet);
  SocketAddress to(path.remote);
  const auto transmit = [&] {
    return ::sendto(socket_.get(), packet.data(), packet.size(), 0, to.get(), to.size) >= 0;
  };
  // That failure was an earlier packet's. This one brings it about again, for `receive` to find.
  if (!transmit() && errno == ECONNREFUSED) transmit();
}

void Tunnel::receive() {
  const bool is_open = receive_datagrams(socket_, [this](const Address& from, MutableBytes packet) {
    take(from, packet);
    return true;
  });
  if (is_open) return;
  for (auto& [key, path] : paths_) {
    path.is_refused = true;
    if (path.on_packet) path.on_packet();
  }
}

void Tunnel::take(const Address& from, MutableBytes packet) {
  if (packet.size() < header_octets || !seal(packet)) return;
  Path* path = path_to(from, port_at(packet, source_at), port_at(packet, destination_at));
  if (path == nullptr) return;
  put_port(packet, source_at, path->number);
  put_port(packet, destination_at, number_);
  {
    const auto lock = lock_usrsctp();
    usrsctp_conninput(&shared(), packet.data(), packet.size(), 0);
  }
  if (path->on_packet) {
    path->on_packet();
  } else if (on_stranger) {
    on_stranger(*path);
  }
}

}  // namespace n1n2::net::detail
