// Follows NGAP and S1AP: links, connections and handovers.
#pragma once

#include "scene.h"

namespace n1n2::analysis::detail {

/// Takes the scene's message, whose NAS is still bytes. It may be one that did not decode.
void follow_radio(Scene& scene, const capture::Pdu& pdu, System system);

/// Has the connection's IDs lead to the UE in hand.
void index_connection(Scene& scene, const Connection& connection);

}  // namespace n1n2::analysis::detail
