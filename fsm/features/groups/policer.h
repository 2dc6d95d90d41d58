// The group AMBR, as the gNB and the UPF enforce it: a leaky bucket each way, on the host's time.
#pragma once

#include "common.h"

namespace n1n2::groups::detail {

/// Whether a packet keeps to the rate, and has been counted. If not, the host is told.
bool police(fsm::Step& step, const GroupId& group, SharedId shared_id, Meters& meters,
            const services::Ambr& rates, bool uplink, std::size_t octets);

}  // namespace n1n2::groups::detail
