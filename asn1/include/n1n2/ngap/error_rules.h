// What a receiver must do about an NGAP message's faults (TS 38.413 clause 10), and whom any
// message is about. Results borrow from the message, its findings and the arena.
//
//   const auto pdu = decode(wire, arena, {.allow_missing = true});
//   const Verdict verdict = check(wire, pdu, arena);
//   if (verdict.reply) send(verdict.reply);
//   if (verdict.action == Action::proceed) handle(*pdu, verdict.diagnostics);
#pragma once

#include <n1n2/ngap/messages.h>
#include <n1n2/ran_error_rules.h>

namespace n1n2::ngap {

using error_rules::Action;
using Header = ran::Header<MessageKind>;
using Judgement = ran::Judgement<Cause, CriticalityDiagnostics>;
using Verdict = ran::Verdict<Pdu, CriticalityDiagnostics>;

/// The findings are those of a decode with `allow_missing`. IEs in the wrong order are let pass,
/// since deployed stacks send them and their meaning is clear.
Verdict check(AnyValue message, List<Finding> findings, Arena& arena);
/// The same for whatever came of decoding `wire`, an error included (§10.2).
Verdict check(Bytes wire, const Decoded<Pdu>& decoded, Arena& arena);

/// The reply to a well-formed message that cannot be acted on (§10.4). None for a response or an
/// Error Indication.
Pdu refuse(AnyValue message, const Cause& cause, Arena& arena);

/// The decision behind `check`, for a caller that builds its own reply. It takes a transfer too.
Judgement judge(AnyValue message, List<Finding> findings, Arena& arena);

/// Reads no further, so the rest need not decode. Fails if no PDU begins like this.
Result<Header> read_header(ByteSpan wire);

/// The diagnostics by which an Error Indication names the request that `wire` begins as. None for
/// a response, and for what has no header.
Opt<CriticalityDiagnostics> request_in(Bytes wire, Arena& arena);

struct UeIds {
  Opt<AmfUeNgapId> amf{};
  Opt<RanUeNgapId> ran{};
};

/// The UE NGAP IDs that a message of any type has.
UeIds ue_ids_of(AnyValue message);

/// What it takes to choose a message's shard.
struct Routing {
  Header header{};
  UeIds ids{};
  /// The Source AMF UE NGAP ID of a Path Switch Request.
  Opt<AmfUeNgapId> source_amf{};
};

/// Reads only the header and the UE IDs. Wherever `decode` succeeds it has the same IDs, so this
/// gives none only for what does not decode. The rest is not checked, and may be cut off.
Opt<Routing> routing_of(Bytes wire);

}  // namespace n1n2::ngap
