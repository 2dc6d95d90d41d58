// The packet filters of NAS (TS 24.501 §9.11.4.13), as a UPF is to be told them.
#pragma once

#include <n1n2/nas5gs.h>
#include <n1n2/pfcp.h>

namespace n1n2::smf::detail {

/// Whether the filter makes sense in a session of this type, and PFCP can state all of it.
bool can_enforce(const nas5gs::PacketFilter& filter, nas5gs::PduSessionType type);

/// Adds such a filter to a PDI, in the arena.
void add_filter(pfcp::Pdi& pdi, const nas5gs::PacketFilter& filter, nas5gs::PduSessionType type,
                Arena& arena);

}  // namespace n1n2::smf::detail
