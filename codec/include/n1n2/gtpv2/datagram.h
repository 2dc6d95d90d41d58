// What a receiver does with a GTPv2-C datagram (TS 29.274 §7.7), and piggybacking (§5.5.1).
//
// A Verdict borrows from the datagram and the arena. An answer borrows from the arena.
//
//   const gtpv2::Verdict verdict = gtpv2::check(datagram, arena);
//   if (verdict.action == gtpv2::Action::proceed) handle(verdict.message);
//   if (verdict.action == gtpv2::Action::answer) send(gtpv2::answer(verdict, {}, arena));
//   if (verdict.header.piggybacking) take(gtpv2::check_piggybacked(verdict.rest, arena));
#pragma once

#include <cstdint>
#include <string_view>

#include <n1n2/core/action.h>
#include <n1n2/gtpv2/header.h>
#include <n1n2/gtpv2/messages.h>

namespace n1n2::gtpv2 {

using error_rules::Action;

struct Verdict {
  /// Any but `release`. For `answer`, the function of that name builds what to send.
  Action action{};
  /// For a log. Empty if the message is to be processed.
  std::string_view reason{};
  /// Zero if the datagram ends inside it.
  Header header{};
  /// Null if it was not decoded. Its mandatory IEs are there if it is to be processed, except in an
  /// Echo Request, a rejection, or a grouped IE that is optional or rejects. Ask `has` about those.
  Pdu message{};
  List<Finding> findings{};
  /// What is wrong with the message, with the offending IE, if a cause can say it.
  Opt<Cause> cause{};
  /// The piggybacked message.
  Bytes rest{};
};

/// Decodes the first message of a datagram, and applies the rules that need no state. Whether the
/// message is expected (§7.7.5) and has the conditional IEs that it needs is the caller's to say.
Verdict check(Bytes wire, Arena& arena);

/// The same, after the caller has decoded `wire` with `allow_missing`. `message` is null if that
/// failed.
Verdict check(Bytes wire, AnyValue message, List<Finding> findings);

/// The same two for the `rest` of a verdict, whose length has a cause of its own (§7.7.3).
Verdict check_piggybacked(Bytes rest, Arena& arena);
Verdict check_piggybacked(Bytes rest, AnyValue message, List<Finding> findings);

/// What a rejection says of its sender.
struct Responder {
  /// The restart counter, for a peer that has not been told it.
  Opt<std::uint8_t> recovery{};
  /// The peer's TEID for the tunnel. Without it a rejection has that of the request's Sender F-TEID
  /// for Control Plane, or else zero. It has zero too if it says that the request's TEID is
  /// unknown.
  Opt<std::uint32_t> peer_teid{};
};

/// The Version Not Supported Indication, or the response that rejects the request with the
/// verdict's cause. To refuse a sound request, set that first.
Result<Pdu> answer(const Verdict& verdict, const Responder& responder, Arena& arena);

/// Writes a response and the request that rides on it as one datagram, and sets their flags.
Result<Bytes> encode_piggybacked(
    Pdu response, Pdu request, MutableBytes buffer,
    const EncodeOptions& options = n1n2::detail::default_encode_options);

}  // namespace n1n2::gtpv2
