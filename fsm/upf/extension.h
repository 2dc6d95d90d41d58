// The moments at which a feature takes part in the UPF's work. One that derives from `Extension` as
// well as from `fsm::Feature` is asked, in the order in which they were added.
#pragma once

#include <n1n2/fsm/feature.h>
#include <n1n2/packets.h>

#include "core.h"

namespace n1n2::upf::detail {

class Extension {
 public:
  virtual ~Extension() = default;

  /// For the first F-TEID that an Establishment or a Modification Request has the UPF choose. 0
  /// for no wish.
  virtual std::uint32_t prefer_teid(fsm::Step& /*step*/, AnyValue /*request*/) { return 0; }
  /// The session's rules are now as such a request asks.
  virtual void on_rules(const SessionStep& /*scope*/, AnyValue /*request*/) {}
  /// The session with this SEID has no rules any more.
  virtual void on_ended(std::uint64_t /*seid*/) {}
  /// A GTP-U message that is no G-PDU. True if it has taken it.
  virtual bool on_tunnelled(fsm::Step& /*step*/, Core& /*core*/, const packets::Gtpu& /*message*/) {
    return false;
  }
  /// A packet is about to go into the tunnel `to`, or else to the data network. True if it has
  /// sent or dropped it.
  virtual bool on_departure(const SessionStep& /*scope*/, const Pdr& /*pdr*/,
                            const Arrival& /*arrival*/, const Opt<fsm::TunnelEndpoint>& /*to*/) {
    return false;
  }
};

}  // namespace n1n2::upf::detail
