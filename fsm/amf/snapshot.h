// What restoring an AMF needs from its other files.
#pragma once

#include "node.h"

namespace n1n2::amf::detail {

/// What holds between the records whenever no step runs. The procedures rely on it unchecked.
Status check_consistency(const Node& amf);

/// In amf.cpp: all that follows from a LinkDown.
void end_link(fsm::Step& step, Node& amf, fsm::LinkId link);

}  // namespace n1n2::amf::detail
