// Bundles: the GTP-U messages that carry several packets, or a member's tag or location. The gNB
// and the UPF fill and read them alike.
#pragma once

#include <n1n2/fsm/contexts.h>
#include <n1n2/groups/gtpu.h>
#include <n1n2/packets.h>

#include "common.h"

namespace n1n2::groups::detail {

/// A packet on its way through a tunnel. It borrows the packet.
struct Carried {
  Bytes packet{};
  Opt<std::uint8_t> qfi{};
  Opt<std::uint16_t> member{};
  Opt<fsm::TunnelEndpoint> location{};
};

Status check(const Bundling& bundling);
Status check_bundles(const fsm::Contexts<OpenBundle>& open);

inline bool is_bundle(const packets::Gtpu& message, const Carriers& carriers) {
  return message.type == static_cast<packets::GtpuType>(carriers.gtpu_type);
}
/// Null if it is malformed, which the host is told. None of its packets then counts.
const group_gtpu::Bundle* read_bundle(fsm::Step& step, const packets::Gtpu& message);
Carried from_wire(const group_gtpu::Item& item);

/// A view of a node's open bundles, for one step. The packets of a tunnel keep their order.
struct Bundler {
  /// Unless `may_wait`, it goes at once, with those that wait for its tunnel.
  void send(const fsm::TunnelEndpoint& to, bool uplink, const Carried& item, bool may_wait) const;
  void send_due() const;

  fsm::Step& step;
  Pool& pool;
  fsm::Contexts<OpenBundle>& open;
  const Bundling& limits;
  const Carriers& carriers;
};

}  // namespace n1n2::groups::detail
