// The kernel's SCTP, with a socket for each association (RFC 6458 §4).
#include <netinet/in.h>
#include <sys/socket.h>
// It needs the two above.
#include <cerrno>
#include <cstring>

#include <linux/sctp.h>

#include "sctp_stack.h"
#include "sockets.h"

namespace n1n2::net {
namespace detail {
namespace {

using Kind = Received::Kind;

/// One buffer, and room for one item of ancillary data.
template <class Info>
struct Message {
  Message(void* data, std::size_t size) : part{.iov_base = data, .iov_len = size} {
    header.msg_iov = &part;
    header.msg_iovlen = 1;
    header.msg_control = control;
    header.msg_controllen = sizeof control;
  }

  iovec part;
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(Info))]{};
  msghdr header{};
};

class KernelSocket final : public SctpSocket {
 public:
  KernelSocket(Loop& loop, Descriptor socket, std::uint32_t ppid)
      : socket_(std::move(socket)),
        watch_(loop, socket_.get(), {}, [this](Events ready) { on_ready(ready); }),
        ppid_(ppid) {}

  ~KernelSocket() override {
    if (!is_closed_)
      set_option(socket_, SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
  }

  Address local() const override { return local_address(socket_); }

  Received receive(MutableBytes buffer) override {
    Message<sctp_rcvinfo> message(buffer.data(), buffer.size());
    const ssize_t size = ::recvmsg(socket_.get(), &message.header, 0);
    if (size < 0) return {.kind = errno == EAGAIN ? Kind::nothing : Kind::lost};
    if (size == 0) return closed();
    if ((message.header.msg_flags & MSG_NOTIFICATION) != 0) return change_in(buffer);
    sctp_rcvinfo info{};
    if (cmsghdr* item = CMSG_FIRSTHDR(&message.header))
      std::memcpy(&info, CMSG_DATA(item), sizeof info);
    return {.kind = (message.header.msg_flags & MSG_EOR) != 0 ? Kind::last_part : Kind::part,
            .stream = info.rcv_sid,
            .size = static_cast<std::size_t>(size)};
  }

  Sent send(std::uint16_t stream, ByteSpan bytes) override {
    sctp_sndinfo info{};
    info.snd_sid = stream;
    info.snd_ppid = htonl(ppid_);
    Message<sctp_sndinfo> message(const_cast<std::uint8_t*>(bytes.data()), bytes.size());
    cmsghdr* item = CMSG_FIRSTHDR(&message.header);
    item->cmsg_level = IPPROTO_SCTP;
    item->cmsg_type = SCTP_SNDINFO;
    item->cmsg_len = CMSG_LEN(sizeof info);
    std::memcpy(CMSG_DATA(item), &info, sizeof info);
    if (::sendmsg(socket_.get(), &message.header, MSG_NOSIGNAL) >= 0) return Sent::yes;
    return errno == EAGAIN ? Sent::no_room : Sent::failed;
  }

  void set_nagle(bool is_on) override {
    set_option(socket_, IPPROTO_SCTP, SCTP_NODELAY, is_on ? 0 : 1);
  }
  void shut_down() override { ::shutdown(socket_.get(), SHUT_WR); }
  void want(Events wanted) override { watch_.want(wanted); }

 private:
  Received closed() {
    is_closed_ = true;
    return {.kind = Kind::closed};
  }

  /// No other kind of notification is asked for.
  Received change_in(ByteSpan notification) {
    sctp_assoc_change change{};
    std::memcpy(&change, notification.data(), sizeof change);
    if (change.sac_state == SCTP_COMM_UP || change.sac_state == SCTP_RESTART)
      return {.kind = Kind::up, .stream = change.sac_outbound_streams};
    return change.sac_state == SCTP_SHUTDOWN_COMP ? closed() : Received{.kind = Kind::lost};
  }

  Descriptor socket_;
  Watch watch_;
  std::uint32_t ppid_;
  bool is_closed_ = false;
};

class KernelStack final : public SctpStack {
 public:
  KernelStack(Loop& loop, const SctpOptions& options) : loop_(loop), options_(options) {}

  Result<Address> listen(const Address& local, Receiver on_association) override {
    Result<Descriptor> socket = open(local);
    if (!socket) return socket.error();
    auto acceptor = Acceptor::open(
        loop_, std::move(*socket), local,
        [this, take = std::move(on_association)](Descriptor accepted, const Address& from) {
          take(adopt(std::move(accepted)), from);
        });
    if (!acceptor) return acceptor.error();
    return acceptors_.emplace_back(std::move(*acceptor))->address();
  }

  void stop_listening() override { acceptors_.clear(); }

  Result<std::unique_ptr<SctpSocket>> connect(const Address& remote,
                                              const Address& local) override {
    Result<Descriptor> socket = open(remote);
    if (!socket) return socket.error();
    if (const Status bound = bind(*socket, local); !bound) return bound.error();
    if (const Status started = detail::connect(*socket, remote); !started) return started.error();
    return adopt(std::move(*socket));
  }

 private:
  /// Those that a listener accepts inherit the options.
  Result<Descriptor> open(const Address& address) const {
    Result<Descriptor> socket = open_socket(address, SOCK_STREAM, IPPROTO_SCTP);
    if (!socket) return socket;
    sctp_initmsg init{};
    init.sinit_num_ostreams = options_.streams;
    sctp_paddrparams path{};
    path.spp_hbinterval = in_milliseconds(options_.heartbeat_interval);
    path.spp_flags = SPP_HB_ENABLE;
    const sctp_rtoinfo rto = {.srto_assoc_id = 0,
                              .srto_initial = min_rto_ms,
                              .srto_max = max_rto_ms,
                              .srto_min = min_rto_ms};
    const sctp_event changes = {.se_assoc_id = 0, .se_type = SCTP_ASSOC_CHANGE, .se_on = 1};
    const auto set = [&](int name, const auto& value) {
      return set_option(*socket, IPPROTO_SCTP, name, value);
    };
    if (!set(SCTP_INITMSG, init) || !set(SCTP_PEER_ADDR_PARAMS, path) || !set(SCTP_RTOINFO, rto) ||
        !set(SCTP_EVENT, changes) || !set(SCTP_RECVRCVINFO, 1) ||
        !set_option(*socket, SOL_SOCKET, SO_SNDBUF, socket_buffer_octets(options_)))
      return last_error();
    return socket;
  }

  std::unique_ptr<SctpSocket> adopt(Descriptor socket) const {
    return std::make_unique<KernelSocket>(loop_, std::move(socket), options_.ppid);
  }

  Loop& loop_;
  const SctpOptions& options_;
  std::vector<std::unique_ptr<Acceptor>> acceptors_;
};

}  // namespace

std::unique_ptr<SctpStack> kernel_stack(Loop& loop, const SctpOptions& options) {
  return std::make_unique<KernelStack>(loop, options);
}

}  // namespace detail

bool kernel_has_sctp() {
  return static_cast<bool>(detail::open_socket(Address::loopback(), SOCK_STREAM, IPPROTO_SCTP));
}

}  // namespace n1n2::net
