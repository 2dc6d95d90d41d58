// What the library's files share about packet filters and the order of a mapping.
#pragma once

#include <n1n2/interworking/mapping.h>

namespace n1n2::interworking::detail {

/// Fails for a component that only 5GS has.
Result<nas_common::TftPacketFilter> to_tft_filter(const nas_common::PacketFilter& filter,
                                                  Arena& arena);
bool matches_all(const Rule& rule);

/// Puts the flows and the rules in their order. Fails if the arena has been full.
Result<Mapping> in_order(Mapping mapping, Arena& arena);

}  // namespace n1n2::interworking::detail
