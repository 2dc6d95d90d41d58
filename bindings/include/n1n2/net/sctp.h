// SCTP associations on a loop, from the kernel or from usrsctp in UDP. Nothing here waits.
//
// The loop's thread uses an Sctp, which goes before its loop and its handler. The handler is called
// only from the loop, never from inside a call to the Sctp, and may call anything but its
// destructor. That aborts the associations that are left, without a word to the handler.
//
//   auto sctp = Sctp::open(loop, handler, {});
//   Result<Address> bound = (*sctp)->listen(Address::loopback(ngap_port));
//   if (!(*sctp)->send(link, stream, bytes)) (*sctp)->abort(link);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include <n1n2/core/views.h>
#include <n1n2/net/address.h>
#include <n1n2/net/loop.h>

namespace n1n2::net {

/// TS 38.412 §7.
inline constexpr std::uint16_t ngap_port = 38412;
inline constexpr std::uint32_t ngap_ppid = 60;

/// From 1, and not used again. It serves as an fsm::LinkId.
using AssociationId = std::uint32_t;

enum class SctpKind : std::uint8_t {
  automatic,  ///< The kernel's if it has SCTP, or else in UDP.
  kernel,
  udp,  ///< RFC 6951. An address's port is then both its UDP port and its SCTP port.
};

/// "kernel SCTP" or "SCTP in UDP".
std::string_view to_string(SctpKind kind);
bool kernel_has_sctp();

struct SctpOptions {
  SctpKind kind = SctpKind::automatic;
  /// Sent with each message. That of a received one is not checked, since some peers get it wrong.
  std::uint32_t ppid = ngap_ppid;
  /// The outbound streams that it asks for. The peer may grant fewer.
  std::uint16_t streams = 16;
  /// The machines' limit. A longer message from a peer ends its association.
  std::size_t max_message_octets = std::size_t{1} << 17;
  /// What may wait for one association, beyond the socket's own buffer.
  std::size_t max_queued_octets = std::size_t{4} << 20;
  /// Further ones that peers start are aborted.
  std::size_t max_associations = 4096;
  std::size_t max_associations_per_host = 4096;
  /// The messages that one association hands over in a turn, before the others have theirs.
  std::size_t messages_per_turn = 64;
  /// A silent peer is given up after about ten of these.
  Duration heartbeat_interval = fsm::seconds(5);
  /// How long `connect` and `close` may take.
  Duration patience = fsm::seconds(5);
};

struct Association {
  AssociationId id{};
  Address local{};
  Address remote{};
  /// Outbound.
  std::uint16_t streams{};
};

enum class Ending : std::uint8_t {
  closed,       ///< In good order, by either side.
  aborted,      ///< By our own `abort`, or because `close` ran out of patience.
  lost,         ///< The peer aborted, restarted or fell silent.
  unreachable,  ///< `connect` was refused or had no answer.
  oversized,    ///< The peer sent a message past the limit.
};

std::string_view to_string(Ending ending);

class SctpHandler {
 public:
  virtual ~SctpHandler() = default;

  virtual void on_up(const Association& association) = 0;
  /// A whole message, which lasts for the call.
  virtual void on_message(AssociationId id, std::uint16_t stream, ByteSpan bytes) = 0;
  /// The last word, once for each that came up or that `connect` returned, whoever ended it.
  virtual void on_down(AssociationId id, Ending ending) = 0;
  /// One was turned away at a limit.
  virtual void on_refused(const Address& /*remote*/) {}
};

class Sctp {
 public:
  /// Errors here and below give the system's reason, without the address.
  static Result<std::unique_ptr<Sctp>> open(Loop& loop, SctpHandler& handler,
                                            const SctpOptions& options = {});
  ~Sctp();

  /// Never `automatic`.
  SctpKind kind() const;

  /// Binds to `local` alone, and returns it with the port that the system chose.
  Result<Address> listen(const Address& local);
  /// `on_up` or `on_down` follows. Without `local`, it binds to the address that leads to `remote`.
  Result<AssociationId> connect(const Address& remote, const Opt<Address>& local = {});

  /// Copies a message, which leaves at the end of the turn, bundled with others. It fails with
  /// `limit_exceeded` if the queue is full, `not_found` if the association is not up, and
  /// `invalid_argument` for a stream or a size out of bounds. Nothing is sent then.
  Status send(AssociationId id, std::uint16_t stream, ByteSpan bytes);
  std::size_t queued_octets(AssociationId id) const;

  /// Stops or resumes `on_message` at once, for one association or for all. The peer's window then
  /// closes. An end that the peer brings about may show only after the pause.
  void pause(AssociationId id, bool paused);
  void pause_all(bool paused);

  /// Sends what is queued and then shuts down. No more messages are handed over.
  void close(AssociationId id);
  void abort(AssociationId id);
  /// Stops listening and closes each. It is done when `size` is 0.
  void close_all();
  /// The associations whose `on_down` is still to come.
  std::size_t size() const;

 private:
  class State;
  explicit Sctp(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace n1n2::net
