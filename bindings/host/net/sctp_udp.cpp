// SCTP from usrsctp, with a socket for each association, over the tunnels of sctp_tunnel.h.
#include <cerrno>
#include <cstring>
#include <unordered_set>

#include "sctp_stack.h"
#include "sctp_tunnel.h"

namespace n1n2::net::detail {
namespace {

using Kind = Received::Kind;

/// With the headers of IPv6, UDP and SCTP it still fits an Ethernet frame.
constexpr std::uint32_t path_mtu_octets = 1400;
constexpr std::uint32_t sack_delay_ms = 20;
/// How often each socket is asked whether a timer has ended its association.
constexpr unsigned ticks_per_poll = 20;

template <class Value>
bool set(struct socket* socket, int level, int name, const Value& value) {
  return usrsctp_setsockopt(socket, level, name, &value, sizeof value) == 0;
}

/// Aborts whatever association is left, so nothing is sent for it later.
struct Closer {
  void operator()(struct socket* socket) const {
    const auto lock = lock_usrsctp();
    set(socket, SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
    usrsctp_close(socket);
  }
};

using Handle = std::unique_ptr<struct socket, Closer>;

class UdpSocket final : public SctpSocket {
 public:
  using Set = std::unordered_set<UdpSocket*>;

  UdpSocket(Handle socket, std::shared_ptr<Tunnel> tunnel, Tunnel::Path& path, std::uint32_t ppid,
            Set& all)
      : socket_(std::move(socket)),
        tunnel_(std::move(tunnel)),
        path_(path),
        ppid_(ppid),
        all_(all) {
    path_.on_packet = [this] { poll(); };
    all_.insert(this);
  }

  ~UdpSocket() override {
    all_.erase(this);
    socket_.reset();  // Its ABORT needs the path.
    tunnel_->remove(path_);
  }

  void poll() { on_ready({.read = true, .write = true}); }

  Address local() const override { return tunnel_->address(); }

  Received receive(MutableBytes buffer) override {
    sctp_rcvinfo info{};
    socklen_t info_size = sizeof info;
    unsigned info_type = 0;
    int flags = 0;
    const auto lock = lock_usrsctp();
    const ssize_t size = usrsctp_recvv(socket_.get(), buffer.data(), buffer.size(), nullptr,
                                       nullptr, &info, &info_size, &info_type, &flags);
    if (size < 0)
      return {.kind = errno == EAGAIN && !path_.is_refused ? Kind::nothing : Kind::lost};
    if (size == 0) return {.kind = Kind::closed};
    if ((flags & MSG_NOTIFICATION) != 0) return change_in(buffer);
    return {.kind = (flags & MSG_EOR) != 0 ? Kind::last_part : Kind::part,
            .stream = info.rcv_sid,
            .size = static_cast<std::size_t>(size)};
  }

  Sent send(std::uint16_t stream, ByteSpan bytes) override {
    sctp_sndinfo info{};
    info.snd_sid = stream;
    info.snd_ppid = htonl(ppid_);
    const auto lock = lock_usrsctp();
    if (usrsctp_sendv(socket_.get(), bytes.data(), bytes.size(), nullptr, 0, &info, sizeof info,
                      SCTP_SENDV_SNDINFO, 0) >= 0)
      return Sent::yes;
    return errno == EAGAIN ? Sent::no_room : Sent::failed;
  }

  void set_nagle(bool is_on) override {
    const auto lock = lock_usrsctp();
    set(socket_.get(), IPPROTO_SCTP, SCTP_NODELAY, is_on ? 0 : 1);
  }

  void shut_down() override {
    const auto lock = lock_usrsctp();
    usrsctp_shutdown(socket_.get(), SHUT_WR);
  }

  void want(Events /*wanted*/) override {}

 private:
  /// No other kind of notification is asked for.
  static Received change_in(ByteSpan notification) {
    sctp_assoc_change change{};
    std::memcpy(&change, notification.data(), sizeof change);
    if (change.sac_state == SCTP_COMM_UP || change.sac_state == SCTP_RESTART)
      return {.kind = Kind::up, .stream = change.sac_outbound_streams};
    return {.kind = change.sac_state == SCTP_SHUTDOWN_COMP ? Kind::closed : Kind::lost};
  }

  Handle socket_;
  std::shared_ptr<Tunnel> tunnel_;
  Tunnel::Path& path_;
  std::uint32_t ppid_;
  Set& all_;
};

class UdpStack final : public SctpStack {
 public:
  UdpStack(Loop& loop, const SctpOptions& options)
      : loop_(loop), options_(options), ticker_(loop, [this] { tick(); }) {
    ticker_.set_soon();
  }

  Result<Address> listen(const Address& local, Receiver on_association) override {
    const auto tunnel = Tunnel::open(loop_, local);
    if (!tunnel) return tunnel.error();
    Result<Handle> socket = open(**tunnel);
    if (!socket) return socket.error();
    if (const auto lock = lock_usrsctp(); usrsctp_listen(socket->get(), SOMAXCONN) != 0)
      return last_error();
    (*tunnel)->on_stranger = [this, index = listeners_.size()](Tunnel::Path& path) {
      accept(listeners_[index], path);
    };
    listeners_.push_back({*tunnel, std::move(*socket), std::move(on_association)});
    return (*tunnel)->address();
  }

  void stop_listening() override {
    for (const Listener& listener : listeners_) listener.tunnel->on_stranger = nullptr;
    listeners_.clear();
  }

  Result<std::unique_ptr<SctpSocket>> connect(const Address& remote,
                                              const Address& local) override {
    const auto tunnel = Tunnel::open(loop_, local, remote);
    if (!tunnel) return tunnel.error();
    Tunnel::Path* path = (*tunnel)->path_to(remote, remote.port, (*tunnel)->address().port);
    if (path == nullptr) return Error(ErrorCode::limit_exceeded, "there are too many associations");
    Result<Handle> socket = open(**tunnel);
    if (!socket) return socket.error();
    sockaddr_conn peer = inner_address(path->number);
    if (const auto lock = lock_usrsctp();
        usrsctp_connect(socket->get(), reinterpret_cast<sockaddr*>(&peer), sizeof peer) != 0 &&
        errno != EINPROGRESS)
      return last_error();
    return adopt(std::move(*socket), *tunnel, *path);
  }

 private:
  struct Listener {
    std::shared_ptr<Tunnel> tunnel;
    Handle socket;
    Receiver on_association;
  };

  /// Those that a listener accepts inherit the options.
  Result<Handle> open(const Tunnel& tunnel) const {
    sctp_initmsg init{};
    init.sinit_num_ostreams = options_.streams;
    sctp_paddrparams path{};
    path.spp_hbinterval = in_milliseconds(options_.heartbeat_interval);
    path.spp_pathmtu = path_mtu_octets;
    path.spp_flags = SPP_HB_ENABLE | SPP_PMTUD_DISABLE;
    const sctp_rtoinfo rto = {.srto_assoc_id = 0,
                              .srto_initial = min_rto_ms,
                              .srto_max = max_rto_ms,
                              .srto_min = min_rto_ms};
    const sctp_sack_info sack = {.sack_assoc_id = 0, .sack_delay = sack_delay_ms, .sack_freq = 2};
    const sctp_event changes = {.se_assoc_id = 0, .se_type = SCTP_ASSOC_CHANGE, .se_on = 1};
    sockaddr_conn own = inner_address(tunnel.number());

    Handle socket;  // It outlives the lock, which closing it takes.
    const auto lock = lock_usrsctp();
    socket.reset(usrsctp_socket(AF_CONN, SOCK_STREAM, IPPROTO_SCTP, nullptr, nullptr, 0, nullptr));
    const auto set_sctp = [&](int name, const auto& value) {
      return set(socket.get(), IPPROTO_SCTP, name, value);
    };
    if (!socket || usrsctp_set_non_blocking(socket.get(), 1) != 0 ||
        !set_sctp(SCTP_INITMSG, init) || !set_sctp(SCTP_PEER_ADDR_PARAMS, path) ||
        !set_sctp(SCTP_RTOINFO, rto) || !set_sctp(SCTP_DELAYED_SACK, sack) ||
        !set_sctp(SCTP_EVENT, changes) || !set_sctp(SCTP_RECVRCVINFO, 1) ||
        !set(socket.get(), SOL_SOCKET, SO_SNDBUF, socket_buffer_octets(options_)) ||
        usrsctp_bind(socket.get(), reinterpret_cast<sockaddr*>(&own), sizeof own) != 0)
      return last_error();
    return socket;
  }

  /// Only the packet that has just come in can have completed a handshake.
  void accept(const Listener& listener, Tunnel::Path& path) {
    auto lock = lock_usrsctp();
    Handle socket(usrsctp_accept(listener.socket.get(), nullptr, nullptr));
    if (!socket) return;
    usrsctp_set_non_blocking(socket.get(), 1);
    lock.unlock();
    const Address from = path.remote;
    listener.on_association(adopt(std::move(socket), listener.tunnel, path), from);
  }

  std::unique_ptr<SctpSocket> adopt(Handle socket, const std::shared_ptr<Tunnel>& tunnel,
                                    Tunnel::Path& path) {
    return std::make_unique<UdpSocket>(std::move(socket), tunnel, path, options_.ppid, sockets_);
  }

  void tick() {
    advance_usrsctp();
    if (++ticks_ % ticks_per_poll == 0) {
      for (UdpSocket* socket : sockets_) socket->poll();
    }
    ticker_.set(loop_.now() + usrsctp_tick);
  }

  Loop& loop_;
  const SctpOptions& options_;
  std::deque<Listener> listeners_;
  UdpSocket::Set sockets_;
  Alarm ticker_;
  unsigned ticks_ = 0;
};

}  // namespace

std::unique_ptr<SctpStack> udp_stack(Loop& loop, const SctpOptions& options) {
  return std::make_unique<UdpStack>(loop, options);
}

}  // namespace n1n2::net::detail
