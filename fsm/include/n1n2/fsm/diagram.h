// State diagrams, drawn from the tables that a machine runs. Each function returns new text.
//
//   std::string page = fsm::to_markdown("The AMF", amf.procedures());
#pragma once

#include <span>
#include <string>
#include <string_view>

#include <n1n2/fsm/procedure.h>

namespace n1n2::fsm {

/// A Mermaid state diagram. The triggers between two states share one arrow, and those that may
/// leave a state as it is are listed inside it. A row for three or more states that are all, or all
/// but one or two, of the procedure's starts from one box that stands for them.
std::string to_mermaid(const Procedure& procedure);

/// A page with a section for each procedure.
std::string to_markdown(std::string_view title, std::span<const Procedure* const> procedures);

}  // namespace n1n2::fsm
