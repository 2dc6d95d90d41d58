// The moments at which a feature takes part in the UE's procedures. One that derives from
// `Extension` as well as from `fsm::Feature` is asked, in the order in which they were added.
#pragma once

#include <n1n2/fsm/feature.h>
#include <n1n2/nas5gs.h>

namespace n1n2::ue::detail {

class Extension {
 public:
  virtual ~Extension() = default;

  /// What it adds to the request is never sent as cleartext (TS 24.501 §4.4.6).
  virtual void amend_registration(fsm::Step& /*step*/, nas5gs::RegistrationRequest& /*whole*/) {}
};

}  // namespace n1n2::ue::detail
