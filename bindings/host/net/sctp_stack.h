// What Sctp needs of an implementation of the protocol. Queues, limits and turns are its own work.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>

#include <n1n2/net/sctp.h>

namespace n1n2::net::detail {

/// Each time that a window closes may cost one retransmission time-out, so the usual second is too
/// long. This is still above the 200 ms for which a peer may delay its acknowledgement.
inline constexpr std::uint32_t min_rto_ms = 250;
inline constexpr std::uint32_t max_rto_ms = 2000;

struct Received {
  enum class Kind : std::uint8_t { nothing, up, part, last_part, closed, lost };

  Kind kind = Kind::nothing;
  /// A part's stream. With `up`, which comes again if the peer restarts, the outbound streams.
  std::uint16_t stream = 0;
  std::size_t size = 0;
};

enum class Sent : std::uint8_t { yes, no_room, failed };

/// One association. Destroying it aborts it, unless it has been reported as closed.
class SctpSocket {
 public:
  virtual ~SctpSocket() = default;

  virtual Address local() const = 0;
  virtual Received receive(MutableBytes buffer) = 0;
  /// All of it or nothing.
  virtual Sent send(std::uint16_t stream, ByteSpan bytes) = 0;
  /// Nagle's algorithm, which is on at first. Turning it off takes effect with the next `send`.
  virtual void set_nagle(bool is_on) = 0;
  virtual void shut_down() = 0;
  /// Which events matter. After `nothing` or `no_room`, `on_ready` says when to try again.
  virtual void want(Events wanted) = 0;

  /// It only takes note.
  std::function<void(Events)> on_ready;
};

/// It outlives its sockets.
class SctpStack {
 public:
  using Receiver = std::function<void(std::unique_ptr<SctpSocket> socket, const Address& from)>;

  virtual ~SctpStack() = default;

  virtual Result<Address> listen(const Address& local, Receiver on_association) = 0;
  virtual void stop_listening() = 0;
  virtual Result<std::unique_ptr<SctpSocket>> connect(const Address& remote,
                                                      const Address& local) = 0;
};

/// Both borrow the options.
std::unique_ptr<SctpStack> kernel_stack(Loop& loop, const SctpOptions& options);
std::unique_ptr<SctpStack> udp_stack(Loop& loop, const SctpOptions& options);

/// A message goes into it whole.
inline int socket_buffer_octets(const SctpOptions& options) {
  return static_cast<int>(
      std::clamp<std::size_t>(2 * options.max_message_octets, 1 << 18, 1 << 30));
}

inline std::uint32_t in_milliseconds(Duration duration) {
  return static_cast<std::uint32_t>(duration / fsm::milliseconds(1));
}

}  // namespace n1n2::net::detail
