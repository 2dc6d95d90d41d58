// What the error rules of PFCP and GTPv2-C tell the receiver of a message to do.
//
//   if (verdict.action == tlv::Action::discard) return log(verdict.reason);
#pragma once

#include <cstdint>

namespace n1n2::tlv {

enum class Action : std::uint8_t {
  process,
  discard,
  /// Sends the rejection or the Version Not Supported that `answer` builds, and does no more.
  answer,
  /// Discards a faulty response, stops repeating its request, and fails that request's procedure.
  fail_request,
};

}  // namespace n1n2::tlv
