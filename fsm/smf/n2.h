// The NGAP transfers that the SMF reads and writes. Encoded ones are in the step's arena.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

Bytes encode_setup_request(const SessionStep& scope);

/// The gNB's end of the tunnel. None unless the transfer is valid and sets up the default flow.
Opt<fsm::TunnelEndpoint> read_setup_response(const SessionStep& scope, Bytes transfer);

/// Whether the gNB failed for want of resources.
bool setup_lacked_resources(const SessionStep& scope, Bytes transfer);

}  // namespace n1n2::smf::detail
