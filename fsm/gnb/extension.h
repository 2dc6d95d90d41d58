// The moments at which a feature takes part in the gNB's procedures. One that derives from
// `Extension` as well as from `fsm::Feature` is asked, in the order in which they were added.
//
// None of these may give a trigger to a procedure.
#pragma once

#include <n1n2/fsm/feature.h>

#include "node.h"

namespace n1n2::gnb::detail {

class Extension {
 public:
  virtual ~Extension() = default;

  /// The AMF for a UE that names none, unless that one is unavailable or bars the UE.
  virtual Opt<fsm::LinkId> prefer_link(fsm::PeerId /*ue*/) { return {}; }
  /// The downlink TEID of a tunnel that is about to open. Other tunnels may have it too, if it has
  /// the bit `shareable_teid`.
  virtual Opt<std::uint32_t> share_downlink(const UeStep& /*scope*/, std::uint8_t /*session*/) {
    return {};
  }
  /// The procedures are done with a context, which is freed next if it has been released.
  virtual void on_changed(const UeStep& /*scope*/) {}
};

}  // namespace n1n2::gnb::detail
