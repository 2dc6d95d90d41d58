// Clause 7 of TS 24.301 and TS 24.501, over what each protocol says of its own messages.
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas_common/error_rules.h>

namespace n1n2::nas_common::detail {

/// What a reply repeats of a session management message.
struct SessionHeader {
  /// The PDU session or the EPS bearer.
  std::uint8_t id = 0;
  std::uint8_t pti = 0;
};

/// Empty if the arena is full.
using MakeReply = AnyValue (*)(SessionHeader header, std::uint8_t cause, Arena& arena);

/// A message whose invalid mandatory information is not answered by a status (§7.5.3).
struct Refusal {
  const reflect::Type* message;
  MakeReply make;
  Action action = Action::answer;
};

struct Rules {
  const reflect::Type* pdu;
  /// None unless it is a session management message that reaches its PTI.
  Opt<SessionHeader> (*session_header)(Bytes wire);
  /// Whether a conditional IE is missing, or is there when it must not be.
  bool (*breaks_a_condition)(AnyValue message);
  Refusal mobility_status;
  Refusal session_status;
  List<Refusal> refusals;
};

/// `message` is empty and `error` is set if the decode failed.
Result<Verdict<AnyValue>> apply(const Rules& rules, Bytes wire, AnyValue message,
                                const Error* error, List<Finding> findings, Receiver receiver,
                                Arena& arena);
Result<AnyValue> make_status(const Rules& rules, Bytes wire, std::uint8_t cause, Arena& arena);

template <class Message>
AnyValue keep_reply(const Message& message, Arena& arena) {
  auto* kept = arena.make<Message>();
  if (kept == nullptr) return {};
  *kept = message;
  return {reflect::type_of<Message>(), kept};
}

template <class Family>
Family as_member_of(AnyValue value) {
  Family member;
  static_cast<AnyValue&>(member) = value;
  return member;
}

template <class Pdu>
Result<Verdict<Pdu>> apply(const Rules& rules, Bytes wire, const Decoded<Pdu>& decoded,
                           Receiver receiver, Arena& arena) {
  const AnyValue message = decoded ? AnyValue(*decoded) : AnyValue();
  const auto verdict = apply(rules, wire, message, decoded ? nullptr : &decoded.error(),
                             decoded.findings(), receiver, arena);
  if (!verdict) return verdict.error();
  return Verdict<Pdu>{verdict->action, verdict->cause, as_member_of<Pdu>(verdict->reply)};
}

}  // namespace n1n2::nas_common::detail
