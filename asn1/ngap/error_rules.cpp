#include "../shared/error_rules.h"

#include <n1n2/ngap/error_rules.h>

#include "../shared/routing.h"

namespace n1n2::ngap {
namespace {

struct Types {
  using Pdu = ngap::Pdu;
  using MessageKind = ngap::MessageKind;
  using UnknownMessage = ngap::UnknownMessage;
  using ErrorIndication = ngap::ErrorIndication;
  using Cause = ngap::Cause;
  using CauseProtocol = ngap::CauseProtocol;
  using Diagnostics = CriticalityDiagnostics;
  using DiagnosedIe = CriticalityDiagnosticsIeItem;
  using TriggeringMessage = ngap::TriggeringMessage;
  using TypeOfError = ngap::TypeOfError;
  using Routing = ngap::Routing;

  static constexpr n1n2::detail::aper::UeIdIes ue_id_ies = {
      .core = 10, .ran = 85, .source_core = 100, .either = 114, .core_octets = 5, .ran_octets = 4};

  static ErrorIndication indication_about(AnyValue message) {
    const UeIds ids = ue_ids_of(message);
    return {.amf_ue_ngap_id = ids.amf, .ran_ue_ngap_id = ids.ran};
  }
};

using Rules = ran::detail::ErrorRules<Types>;

}  // namespace

Verdict check(AnyValue message, List<Finding> findings, Arena& arena) {
  return Rules::check(message, findings, arena);
}

Verdict check(Bytes wire, const Decoded<Pdu>& decoded, Arena& arena) {
  if (!decoded) return Rules::check_undecodable(wire, decoded.error(), arena);
  return Rules::check(*decoded, decoded.findings(), arena);
}

Pdu refuse(AnyValue message, const Cause& cause, Arena& arena) {
  return Rules::refuse(message, cause, arena);
}

Judgement judge(AnyValue message, List<Finding> findings, Arena& arena) {
  return Rules::judge(message, findings, arena);
}

Result<Header> read_header(ByteSpan wire) { return Rules::read_header(wire); }

Opt<CriticalityDiagnostics> request_in(Bytes wire, Arena& arena) {
  return Rules::request_in(wire, arena);
}

UeIds ue_ids_of(AnyValue message) {
  if (const auto* command = message.as<UeContextReleaseCommand>()) {
    if (const auto* pair = command->ue_ngap_ids.as_ue_ngap_id_pair())
      return {pair->amf_ue_ngap_id, pair->ran_ue_ngap_id};
    if (const auto* alone = command->ue_ngap_ids.as_amf_ue_ngap_id()) return {.amf = *alone};
  }
  return {ran::detail::number_in<AmfUeNgapId>(message, Types::ue_id_ies.core),
          ran::detail::number_in<RanUeNgapId>(message, Types::ue_id_ies.ran)};
}

Opt<Routing> routing_of(Bytes wire) { return ran::detail::RoutingReader<Types>::routing_of(wire); }

}  // namespace n1n2::ngap
