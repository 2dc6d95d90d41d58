// What a receiver must do about an S1AP message's faults (TS 36.413 clause 10), and whom any
// message is about. Each call is as in <n1n2/ngap/error_rules.h>. Results borrow from the message,
// its findings and the arena.
//
//   const auto pdu = decode(wire, arena, {.allow_missing = true});
//   const Verdict verdict = check(wire, pdu, arena);
//   if (verdict.reply) send(verdict.reply);
//   if (verdict.action == Action::proceed) handle(*pdu, verdict.diagnostics);
#pragma once

#include <n1n2/ran_error_rules.h>
#include <n1n2/s1ap/messages.h>

namespace n1n2::s1ap {

using error_rules::Action;
using Header = ran::Header<MessageKind>;
using Judgement = ran::Judgement<Cause, CriticalityDiagnostics>;
using Verdict = ran::Verdict<Pdu, CriticalityDiagnostics>;

Verdict check(AnyValue message, List<Finding> findings, Arena& arena);
Verdict check(Bytes wire, const Decoded<Pdu>& decoded, Arena& arena);

Pdu refuse(AnyValue message, const Cause& cause, Arena& arena);

Judgement judge(AnyValue message, List<Finding> findings, Arena& arena);

Result<Header> read_header(ByteSpan wire);

Opt<CriticalityDiagnostics> request_in(Bytes wire, Arena& arena);

struct UeIds {
  Opt<MmeUeS1apId> mme{};
  Opt<EnbUeS1apId> enb{};
};

UeIds ue_ids_of(AnyValue message);

struct Routing {
  Header header{};
  UeIds ids{};
  /// The Source MME UE S1AP ID of a Path Switch Request.
  Opt<MmeUeS1apId> source_mme{};
};

Opt<Routing> routing_of(Bytes wire);

}  // namespace n1n2::s1ap
