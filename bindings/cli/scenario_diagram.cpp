#include "scenario_diagram.h"
namespace n1n2::cli {
analysis::Diagram scenario_diagram(const std::string&, bool) { return {}; }
}  // namespace n1n2::cli
