// The SDF and Ethernet filters of a PDR: reading them, and matching a packet against them.
#pragma once

#include <vector>

#include <n1n2/packets.h>

#include "core.h"

namespace n1n2::upf::detail {

/// What rules look at in a packet. An IP packet has a flow, and so may a frame.
struct Headers {
  Opt<packets::Flow> flow{};
  Opt<std::uint64_t> destination_mac{};
  Opt<std::uint64_t> source_mac{};
  Opt<std::uint16_t> ethertype{};
  std::uint32_t flow_label{};
};

Headers read_headers(Bytes packet, Payload payload);

/// Appends one for each of the PDI's. One that asks for what the model cannot see matches nothing.
void read_filters(std::uint16_t pdr, const pfcp::Pdi& pdi, std::vector<Filter>& filters);

bool matches(const Filter& filter, const Headers& headers, bool downlink);

}  // namespace n1n2::upf::detail
