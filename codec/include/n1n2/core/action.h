// What a protocol's error rules tell the receiver of a message to do.
//
// Every protocol has `check`, which gives a `Verdict` with one of these. Its header says which.
//
//   if (verdict.action == pfcp::Action::discard) return log(verdict.reason);
#pragma once

#include <cstdint>

namespace n1n2::error_rules {

enum class Action : std::uint8_t {
  /// Handle the message. Its faulty optional IEs are absent, and unknown ones ignored.
  proceed,
  discard,
  /// Send a rejection, a status or the like in place of handling it.
  answer,
  /// Release the session or the bearer, and send the reply.
  release,
  /// Discard a faulty response, stop repeating its request, and fail that request's procedure.
  fail_request,
};

}  // namespace n1n2::error_rules
