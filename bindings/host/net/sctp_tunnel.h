// Carries usrsctp's packets in UDP (RFC 6951), through sockets of our own, since its own listen on
// every address.
//
// usrsctp is one stack for the process, and each address that it knows adds to the cost of every
// packet. So it is given a single one, and knows each UDP socket and each peer by a port number
// that stands for it. A tunnel puts these numbers into a packet on the way in, and the real ports
// back on the way out.
#pragma once

#include <array>
#include <deque>
#include <functional>
#include <map>
#include <mutex>

#include <usrsctp.h>

#include "sockets.h"

namespace n1n2::net::detail {

/// Held for every call into usrsctp.
[[nodiscard]] std::unique_lock<std::mutex> lock_usrsctp();
/// Runs its timers. Any loop may, and each that has a tunnel does so every `usrsctp_tick`.
void advance_usrsctp();
inline constexpr Duration usrsctp_tick = fsm::milliseconds(10);

/// The address by which usrsctp knows a tunnel or a path.
sockaddr_conn inner_address(std::uint16_t number);

class Tunnel {
 public:
  /// The way to one peer.
  struct Path {
    Address remote;
    /// In the SCTP header.
    std::uint16_t remote_port = 0;
    std::uint16_t local_port = 0;
    std::uint16_t number = 0;
    const Tunnel* tunnel = nullptr;
    /// The peer's UDP port is closed (RFC 6951 §5.5).
    bool is_refused = false;
    /// Set once the path has an association. It only takes note.
    std::function<void()> on_packet{};
  };

  /// With `remote`, it hears that peer alone.
  static Result<std::shared_ptr<Tunnel>> open(Loop& loop, const Address& local,
                                              const Opt<Address>& remote = {});
  Tunnel(Loop& loop, Descriptor socket, std::uint16_t number);
  Tunnel(const Tunnel&) = delete;
  Tunnel& operator=(const Tunnel&) = delete;
  ~Tunnel();

  const Address& address() const { return address_; }
  std::uint16_t number() const { return number_; }

  /// Finds or adds it. Null if the numbers have run out.
  Path* path_to(const Address& remote, std::uint16_t remote_port, std::uint16_t local_port);
  void remove(const Path& path);
  /// Sends one of usrsctp's packets, whose ports and checksum it fills in.
  void send(const Path& path, MutableBytes packet) const;

  /// Follows each packet on a path that has no association.
  std::function<void(Path&)> on_stranger;

 private:
  using Key = std::array<std::uint8_t, 22>;

  static Key key_of(const Address& remote, std::uint16_t remote_port, std::uint16_t local_port);
  void receive();
  void take(const Address& from, MutableBytes packet);

  Descriptor socket_;
  Address address_;
  std::uint16_t number_;
  std::map<Key, Path> paths_;
  /// The latest that were added. Without an association, a path lasts only while it is here.
  std::deque<Key> newest_;
  Watch watch_;
};

}  // namespace n1n2::net::detail
