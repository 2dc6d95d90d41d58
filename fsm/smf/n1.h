// The 5GSM messages that the SMF reads and writes. Encoded ones are in the step's arena.
#pragma once

#include <n1n2/nas5gs.h>

#include "core.h"

namespace n1n2::smf::detail {

/// Why no session can be made for this request, whatever the network (TS 24.501 §6.4.1.4.1).
Opt<nas5gs::SmCause> objection_to(const nas5gs::PduSessionEstablishmentRequest& request,
                                  List<Finding> findings);
UeWishes wishes_in(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena);

/// The highest rate up to this one that NAS, NGAP and PFCP can all state exactly.
std::uint64_t expressible_rate(std::uint64_t bits_per_second);

Bytes encode_accept(const SessionStep& scope);
Bytes encode_reject(fsm::Step& step, const Supi& supi, std::uint8_t pdu_session_id,
                    std::uint8_t pti, nas5gs::SmCause cause);

/// Hands the host a message for which there is no procedure. Returns the answer for the UE, if any.
Bytes decline_message(const SessionStep& scope, Bytes message);

}  // namespace n1n2::smf::detail
