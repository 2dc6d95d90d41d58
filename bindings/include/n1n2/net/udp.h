// A UDP socket on a loop, for PFCP and GTPv2-C. It goes before its loop, and not in its callback.
//
//   auto n4 = Udp::open(loop, local, [&](const Address& from, ByteSpan bytes) { ... });
//   (*n4)->send(upf, bytes);
#pragma once

#include <functional>
#include <memory>

#include <n1n2/core/views.h>
#include <n1n2/net/address.h>
#include <n1n2/net/loop.h>

namespace n1n2::net {

class Udp {
 public:
  /// The bytes last for the call.
  using Receiver = std::function<void(const Address& from, ByteSpan bytes)>;

  /// Binds to `local` alone. Errors give the system's reason, without the address.
  static Result<std::unique_ptr<Udp>> open(Loop& loop, const Address& local, Receiver on_datagram);

  /// With the port that the system chose.
  const Address& address() const { return address_; }
  /// Never waits: a datagram that finds no room fails. Any thread.
  Status send(const Address& to, ByteSpan bytes) const;
  /// While it is paused, the system keeps what it has room for and drops the rest.
  void pause(bool paused) { watch_.want({.read = !paused}); }

 private:
  Udp(Loop& loop, Descriptor socket, Receiver on_datagram);
  void receive();

  Descriptor socket_;
  Address address_;
  Receiver on_datagram_;
  Watch watch_;
};

}  // namespace n1n2::net
