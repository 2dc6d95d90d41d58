// One IMS session's upkeep on a UE.
#pragma once

#include <vector>

#include <n1n2/fsm/procedure.h>
#include <n1n2/ue_ims/detail/contexts.h>

namespace n1n2::ue_ims::detail {

struct UpkeepStep {
  fsm::Step& step;
  Upkeep& session;
  /// For the UE, once the transition is over. They are in the step's arena.
  std::vector<fsm::Input>& commands;
};

extern const fsm::Procedure session_upkeep;

}  // namespace n1n2::ue_ims::detail
