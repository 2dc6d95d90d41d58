// What a receiver does with a PFCP datagram (TS 29.244 §7.6), and bundles of messages (§6.5).
//
// A Verdict borrows from the datagram and the arena. An answer borrows from the arena.
//
//   for (Bytes rest = datagram; !rest.empty();) {
//     const pfcp::Verdict verdict = pfcp::check(rest, arena);
//     if (verdict.action == pfcp::Action::proceed) handle(verdict.message);
//     if (verdict.action == pfcp::Action::answer) send(pfcp::answer(verdict, self, arena));
//     rest = verdict.rest;
//   }
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include <n1n2/core/action.h>
#include <n1n2/pfcp/header.h>
#include <n1n2/pfcp/messages.h>

namespace n1n2::pfcp {

using error_rules::Action;

struct Verdict {
  /// Any but `release`. For `answer`, the function of that name builds what to send.
  Action action{};
  /// For a log. Empty if the message is to be processed.
  std::string_view reason{};
  /// Zero if the datagram ends inside it.
  Header header{};
  /// Null if it was not decoded. Its mandatory IEs are there if it is to be processed, except in a
  /// Heartbeat Request, a rejection, or a grouped IE that is optional, rejects or `is_removed`.
  /// Ask `has` there.
  Pdu message{};
  List<Finding> findings{};
  /// What is wrong with the message, if a cause can say it.
  Opt<Cause> cause{};
  Opt<std::uint16_t> offending_ie{};
  /// The messages that are bundled after this one.
  Bytes rest{};
};

/// Decodes the first message of a datagram, and applies the rules that need no state. Whether the
/// message is expected (§7.6.5) and has the conditional IEs that it needs is the caller's to say.
Verdict check(Bytes wire, Arena& arena);

/// The same, after the caller has decoded `wire` with `allow_missing`. `message` is null if that
/// failed.
Verdict check(Bytes wire, AnyValue message, List<Finding> findings);

/// What a rejection says of its sender.
struct Responder {
  NodeId node_id{};
  TimeStamp recovery_time_stamp{};
  /// The peer's SEID for the session. Without it a rejection has that of the CP F-SEID in a Session
  /// Establishment Request, or else zero.
  Opt<std::uint64_t> peer_seid{};
};

/// The Version Not Supported Response, or the response that rejects the request with the verdict's
/// cause and offending IE. To refuse a sound request, set those two first.
Result<Pdu> answer(const Verdict& verdict, const Responder& responder, Arena& arena);

/// Writes session messages as one datagram, and sets `follow_on` in all but the last.
Result<Bytes> encode_bundle(std::span<const Pdu> messages, MutableBytes buffer,
                            const EncodeOptions& options = n1n2::detail::default_encode_options);

}  // namespace n1n2::pfcp
