// What the receiver of an irregular NAS message does, by clause 7 of TS 24.301 and of TS 24.501.
// Call `check` in <n1n2/nas5gs.h> or <n1n2/naseps.h>.
//
// The rules need no state. Whether an identity, a PTI or a message fits the receiver's state (§7.3
// and §7.4) is for its machine to say, which can then use `make_status`.
//
//   auto verdict = naseps::check(wire, pdu, Receiver::network, arena);
//   if (verdict && verdict->reply) send(verdict->reply);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/core/action.h>

namespace n1n2::nas_common {

enum class Receiver : std::uint8_t { ue, network };

using error_rules::Action;

/// The reply lives in the arena of the call.
template <class Pdu>
struct Verdict {
  /// Any but `fail_request`. The reply of `answer` is a status, or the procedure's own refusal.
  /// That of `release` may in 5GS be a new request, whose PTI the caller assigns.
  Action action = Action::proceed;
  /// The same number in EPS and 5GS, and for mobility and sessions. Zero if there is no reply.
  std::uint8_t cause = 0;
  Pdu reply{};
};

/// A mandatory IE is missing or invalid, or one that must be comprehended is unknown or out of
/// sequence (§7.5.1).
bool has_invalid_mandatory_information(List<Finding> findings);

}  // namespace n1n2::nas_common
