// The policy TLVs of docs/multihoming.md, and their carriers in a PCO and in a Router
// Advertisement.
//
// A Block holds everything by value. What is written is in the arena.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   const auto option = address_policy::to_option({.marker = true}, carriers, arena);
//   if (option) advertisement.other_options.append(arena, *option);
//   const Opt<Bytes> wire = address_policy::find_block(received, carriers);
//   if (wire) use(address_policy::read_block(*wire));
#pragma once

#include <string>
#include <string_view>

#include <n1n2/address_policy/records.h>
#include <n1n2/nas_common.h>
#include <n1n2/packets.h>

namespace n1n2::address_policy {

/// In the 200 response to a REGISTER, with a block in hex. Reading it is for the host's SIP stack.
inline constexpr std::string_view sip_header = "Address-Policy";

/// Skips unknown types, and stops at padding. One bad length or value fails the whole block, as
/// does a type other than a rule that comes twice.
Result<Block> read_block(ByteSpan wire);
/// In the order of the types. Fails for a value that `read_block` would refuse.
Result<Bytes> write_block(const Block& block, Arena& arena);

/// The keys are method, media, service, dst, proto, sport, dport, dir and use, which is mandatory.
Result<Rule> parse_rule(std::string_view text);
std::string to_string(const Rule& rule);
/// Whether its text would be read as the same rule.
bool is_valid(const Rule& rule);

/// Each fails if the carriers are not enabled, or if the block does not fit.
Result<packets::OtherOption> to_option(const Block& block, const Carriers& carriers, Arena& arena);
Result<nas_common::DownlinkPcoItem> to_container(const Block& block, const Carriers& carriers,
                                                 Arena& arena);

/// The bytes of the first block. None if there is none, or if the carriers are not enabled.
Opt<Bytes> find_block(const packets::Advertisement& advertisement, const Carriers& carriers);
Opt<Bytes> find_block(const nas_common::DownlinkPco& options, const Carriers& carriers);

/// Says what is wrong with the identifiers.
Status check(const Carriers& carriers);

}  // namespace n1n2::address_policy
