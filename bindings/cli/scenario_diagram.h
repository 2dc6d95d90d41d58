// A scenario's run as a diagram, with what a capture lacks: radio, service calls and timers.
#pragma once

#include <string>

#include <n1n2/analysis/diagram.h>

namespace n1n2::cli {

/// Throws Unusable if there is no such scenario, or it keeps no record.
analysis::Diagram scenario_diagram(const std::string& name, bool with_set_up);

}  // namespace n1n2::cli
