#include <algorithm>

#include <n1n2/detail/aper.h>
#include <n1n2/ngap/error_rules.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::ngap {
namespace {

using n1n2::detail::aper::message_kinds;

constexpr std::size_t max_reported_ies = 256;

/// §10.3.4.1.
Judgement judge_unknown(const UnknownMessage& message, const Finding* finding, Arena& arena) {
  if (message.criticality == Criticality::ignore) return {.proceed = false, .finding = finding};
  const bool rejects = message.criticality == Criticality::reject;
  return {
      .proceed = false,
      .cause = Cause::protocol(rejects ? CauseProtocol::abstract_syntax_error_reject
                                       : CauseProtocol::abstract_syntax_error_ignore_and_notify),
      .diagnostics = arena.keep(
          CriticalityDiagnostics{.procedure_code = message.procedure_code,
                                 .triggering_message = static_cast<TriggeringMessage>(message.kind),
                                 .procedure_criticality = message.criticality}),
      .finding = finding};
}

bool is_reportable(const Finding& finding) {
  return (finding.code == FindingCode::unknown_ie || finding.code == FindingCode::missing_ie) &&
         finding.criticality != Criticality::ignore;
}

const CriticalityDiagnostics& diagnose(const reflect::Type& type, List<Finding> findings,
                                       Arena& arena) {
  CriticalityDiagnostics diagnostics = {
      .procedure_code = static_cast<ProcedureCode>(type.id / message_kinds),
      .triggering_message = static_cast<TriggeringMessage>(type.id % message_kinds),
      .procedure_criticality =
          static_cast<const n1n2::detail::aper::Layout*>(type.wire)->criticality};
  const auto items =
      arena.make_list<CriticalityDiagnosticsIeItem>(std::min(findings.size(), max_reported_ies));
  std::size_t count = 0;
  for (const Finding& finding : findings) {
    if (!is_reportable(finding) || count == items.size()) continue;
    const bool missing = finding.code == FindingCode::missing_ie;
    items[count++] = {
        .ie_criticality = *finding.criticality,
        .ie_id = static_cast<ProtocolIeId>(finding.id),
        .type_of_error = missing ? TypeOfError::missing : TypeOfError::not_understood};
  }
  if (count != 0) diagnostics.ies_criticality_diagnostics = items.first(count);
  return arena.keep(diagnostics);
}

}  // namespace

Judgement judge(AnyValue message, List<Finding> findings, Arena& arena) {
  if (const auto* unknown = message.as<UnknownMessage>())
    return judge_unknown(*unknown, findings.data(), arena);
  Judgement judgement;
  Opt<CauseProtocol> cause;
  for (const Finding& finding : findings) {
    const bool repeated = finding.code == FindingCode::repeated_ie;
    if (repeated || (is_reportable(finding) && finding.criticality == Criticality::reject)) {
      cause = repeated ? CauseProtocol::abstract_syntax_error_falsely_constructed_message
                       : CauseProtocol::abstract_syntax_error_reject;
      judgement = {.proceed = false, .finding = &finding};
      break;
    }
    if (is_reportable(finding)) cause = CauseProtocol::abstract_syntax_error_ignore_and_notify;
  }
  // A response that fails, and any fault in an Error Indication, is handled locally (§10.3.4.2,
  // §10.3.6, §10.5).
  const bool is_transfer = message.type().id == reflect::Field::no_id;
  const bool is_response = !is_transfer && message.type().id % message_kinds != 0;
  if (!cause || (is_response && !judgement.proceed) || message.as<ErrorIndication>() != nullptr)
    return judgement;
  judgement.cause = Cause::protocol(*cause);
  if (!is_transfer) judgement.diagnostics = diagnose(message.type(), findings, arena);
  return judgement;
}

Opt<CriticalityDiagnostics> diagnostics_for_answer(const Judgement& judgement, Arena& arena) {
  if (!judgement.diagnostics || !judgement.diagnostics->ies_criticality_diagnostics) return {};
  return arena.keep(CriticalityDiagnostics{.ies_criticality_diagnostics =
                                               judgement.diagnostics->ies_criticality_diagnostics});
}

// The first three bits choose the kind of message, and the second octet is the procedure code.
bool begins_as_error_indication(Bytes wire) {
  constexpr unsigned padding_bits = 5;
  const std::uint32_t id = reflect::type_of<ErrorIndication>().id;
  return wire.size() >= 2 && std::uint32_t{wire[0]} >> padding_bits == id % message_kinds &&
         wire[1] == id / message_kinds;
}

UeIds ue_ids_of(AnyValue message) {
  if (const auto* command = message.as<UeContextReleaseCommand>()) {
    if (const auto* pair = command->ue_ngap_ids.as_ue_ngap_id_pair())
      return {pair->amf_ue_ngap_id, pair->ran_ue_ngap_id};
    if (const auto* alone = command->ue_ngap_ids.as_amf_ue_ngap_id()) return {.amf = *alone};
  }
  constexpr std::uint32_t amf_id_ie = 10;
  constexpr std::uint32_t ran_id_ie = 85;
  UeIds ids;
  for (const reflect::Field& field : message.type().fields) {
    if (field.id != amf_id_ie && field.id != ran_id_ie) continue;
    const reflect::Ref member = reflect::ref(message).member(field);
    if (member && field.id == amf_id_ie) ids.amf = member.number();
    if (member && field.id == ran_id_ie) ids.ran = static_cast<RanUeNgapId>(member.number());
  }
  return ids;
}

}  // namespace n1n2::ngap
