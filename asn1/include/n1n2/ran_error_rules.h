// The results of the error rules that NGAP and S1AP share (clause 10 of TS 38.413 and TS 36.413).
//
// Each protocol's header names them for its own types, and has the calls. They borrow from the
// message, its findings and the arena.
//
//   const ngap::Verdict verdict = ngap::check(wire, pdu, arena);
//   if (verdict.reply) send(verdict.reply);
//   if (verdict.action == ngap::Action::proceed) handle(*pdu, verdict.diagnostics);
#pragma once

#include <cstdint>

#include <n1n2/core/action.h>
#include <n1n2/core/findings.h>
#include <n1n2/core/opt.h>

namespace n1n2::ran {

/// What the first three octets of every PDU say.
template <class MessageKind>
struct Header {
  MessageKind kind{};
  std::uint8_t procedure_code = 0;
  /// As it was received.
  Criticality criticality{};
};

template <class Cause, class Diagnostics>
struct Judgement {
  /// Whether the procedure goes on, with the IEs that were comprehended.
  bool proceed = true;
  /// If set, the peer is told: in the procedure's failure or response, or in an Error Indication.
  Opt<Cause> cause{};
  Opt<Diagnostics> diagnostics{};
  /// The finding that stopped the procedure, or null.
  const Finding* finding = nullptr;
};

template <class Pdu, class Diagnostics>
struct Verdict {
  /// Any but `release`.
  error_rules::Action action = error_rules::Action::proceed;
  /// What to send now, if anything: the procedure's failure message, or an Error Indication. It
  /// always comes with `answer`, and may come with `proceed`.
  Pdu reply{};
  /// What the procedure's response, or its failure, must report when it is sent.
  Opt<Diagnostics> diagnostics{};
  /// The finding that stopped the procedure, or null.
  const Finding* finding = nullptr;
};

}  // namespace n1n2::ran
