// Seeds from the simulator: what each machine is given in the library's scenarios.
#pragma once

#include <functional>
#include <vector>

#include <n1n2/roles.h>

#include "target.h"

namespace n1n2::fuzz {

/// Scripts that each start from a snapshot, and go on as the scenario did.
Seeds recorded_scripts(const catalog::Role& role, const Sources& sources);
std::vector<const fsm::Procedure*> procedures_of(const catalog::Role& role);
/// Of all six protocols.
std::vector<Sources::Captured> recorded_messages(bool few);
/// The records of each machine in the middle of a handover.
void each_recorded_context(const std::function<void(reflect::Ref)>& visit);

}  // namespace n1n2::fuzz
