// The 5GSM messages that the SMF writes. Encoded ones are in the step's arena.
#pragma once

#include <cstdint>

#include "core.h"

namespace n1n2::smf::detail {

/// For the UE's link-local address. The UPF's own is taken to end in 1.
inline constexpr Octets<8> interface_id = {0, 0, 0, 0, 0, 0, 0, 2};

void note_options(const nas5gs::UplinkPco& options, UeWishes& wishes);
/// The containers that answer those.
List<nas5gs::DownlinkPcoItem> options_for(nas5gs::PduSessionType type, const Opening& opening,
                                          Arena& arena);

UeWishes wishes_in(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena);

Bytes encode_accept(const SessionStep& scope, std::uint8_t pti, const Opening& opening);
/// Any but the Accept.
Bytes encode_reply(fsm::Step& step, const Supi& supi, const Reply& reply);
/// What features have for the UE in the modification that is under way.
List<nas5gs::DownlinkPcoItem> command_options(const SessionStep& scope);
/// Tells the UE these parts of `wanted`, whatever it has of those that are in doubt.
Bytes encode_modification_command(const SessionStep& scope, const Qos& wanted,
                                  const QosParts& parts, std::uint8_t pti);
Bytes encode_release_command(const SessionStep& scope, const ReleaseCommand& command);

}  // namespace n1n2::smf::detail
