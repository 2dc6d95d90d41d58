// PFCP on UDP, between the SMF and the UPFs that the settings name.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include <n1n2/net/udp.h>

#include "station.h"

namespace n1n2::serve {

class N4 {
 public:
  using Receiver = std::function<void(const fsm::BytesReceived& received)>;

  N4(Commons& commons, Receiver receiver);

  Result<net::Address> open(net::Loop& loop);
  void send(const fsm::SendBytes& message);
  void pause(bool paused);

 private:
  void receive(const net::Address& from, ByteSpan bytes);

  Commons& commons_;
  Receiver receiver_;
  /// Where each UPF's last request came from, which need not be where it listens.
  std::vector<net::Address> askers_;
  std::unique_ptr<net::Udp> socket_;
};

}  // namespace n1n2::serve
