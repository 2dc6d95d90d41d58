// What the receiver of an irregular message does (TS 24.501 clause 7). The rules are in
// <n1n2/nas_common/error_rules.h>. A reply lives in the arena, and borrows nothing else.
//
//   auto pdu = decode(wire, arena);
//   auto verdict = check(wire, pdu, Receiver::ue, arena);
//   if (verdict && verdict->action == Action::proceed) handle(*pdu);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas_common/error_rules.h>

namespace n1n2::nas5gs {

using error_rules::Action;
using nas_common::has_invalid_mandatory_information;
using nas_common::Receiver;
using Verdict = nas_common::Verdict<Pdu>;

/// `decoded` is what `decode` made of `wire`, with any options; it may be an error. A message in a
/// container, a protected one included, needs a call of its own. Fails if an arena was too small.
Result<Verdict> check(Bytes wire, const Decoded<Pdu>& decoded, Receiver receiver, Arena& arena);

/// The status message that answers `wire`, for mobility or for its session as the case may be.
Result<Pdu> make_status(Bytes wire, std::uint8_t cause, Arena& arena);

}  // namespace n1n2::nas5gs
