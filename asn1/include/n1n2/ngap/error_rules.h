// What a receiver must do about an NGAP message's findings (TS 38.413 clause 10), and whom any
// message is about. Results borrow from the findings and the arena.
//
//   const Judgement judgement = judge(*pdu, pdu.findings(), arena);
//   if (judgement.cause) send(ErrorIndication{.cause = judgement.cause,
//                                             .criticality_diagnostics = judgement.diagnostics});
//   if (judgement.proceed) handle(*pdu);
#pragma once

#include <n1n2/ngap/messages.h>

namespace n1n2::ngap {

struct Judgement {
  /// Whether the procedure goes on, with the IEs that were comprehended.
  bool proceed = true;
  /// If set, the peer is told: in the procedure's failure or response, or in an Error Indication.
  Opt<Cause> cause{};
  Opt<CriticalityDiagnostics> diagnostics{};
  /// The finding that stopped the procedure, or null.
  const Finding* finding = nullptr;
};

/// `message` may be a transfer. The findings are those of a decode with `allow_missing`. IEs in the
/// wrong order are let pass, since deployed stacks send them and their meaning is clear.
Judgement judge(AnyValue message, List<Finding> findings, Arena& arena);

/// The diagnostics as the procedure's own response or failure carries them: without naming the
/// procedure, which only an Error Indication does (§9.3.1.3).
Opt<CriticalityDiagnostics> diagnostics_for_answer(const Judgement& judgement, Arena& arena);

/// Whether bytes that cannot be decoded begin as an Error Indication, which must not be answered
/// with another (§10.5).
bool begins_as_error_indication(Bytes wire);

struct UeIds {
  Opt<AmfUeNgapId> amf{};
  Opt<RanUeNgapId> ran{};
};

/// The UE NGAP IDs that a message of any type has.
UeIds ue_ids_of(AnyValue message);

}  // namespace n1n2::ngap
