// The 5GSM messages that the SMF writes. Encoded ones are in the step's arena.
#pragma once

#include <cstdint>

#include "core.h"

namespace n1n2::smf::detail {

UeWishes wishes_in(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena);

Bytes encode_accept(const SessionStep& scope, std::uint8_t pti, const Opening& opening);
/// Any but the Accept.
Bytes encode_reply(fsm::Step& step, const Supi& supi, const Reply& reply);
/// Tells the UE these parts of `wanted`, whatever it has of those that are in doubt.
Bytes encode_modification_command(const SessionStep& scope, const Qos& wanted,
                                  const QosParts& parts);
Bytes encode_release_command(const SessionStep& scope, const ReleaseCommand& command);

}  // namespace n1n2::smf::detail
