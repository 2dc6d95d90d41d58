#include "../shared/error_rules.h"

#include <n1n2/s1ap/error_rules.h>

#include "../shared/routing.h"

namespace n1n2::s1ap {
namespace {

struct Types {
  using Pdu = s1ap::Pdu;
  using MessageKind = s1ap::MessageKind;
  using UnknownMessage = s1ap::UnknownMessage;
  using ErrorIndication = s1ap::ErrorIndication;
  using Cause = s1ap::Cause;
  using CauseProtocol = s1ap::CauseProtocol;
  using Diagnostics = CriticalityDiagnostics;
  using DiagnosedIe = CriticalityDiagnosticsIeItem;
  using TriggeringMessage = s1ap::TriggeringMessage;
  using TypeOfError = s1ap::TypeOfError;
  using Routing = s1ap::Routing;

  static constexpr n1n2::detail::aper::UeIdIes ue_id_ies = {
      .core = 0, .ran = 8, .source_core = 88, .either = 99, .core_octets = 4, .ran_octets = 3};

  static ErrorIndication indication_about(AnyValue message) {
    const UeIds ids = ue_ids_of(message);
    return {.mme_ue_s1ap_id = ids.mme, .enb_ue_s1ap_id = ids.enb};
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
    if (const auto* pair = command->ue_s1ap_ids.as_ue_s1ap_id_pair())
      return {pair->mme_ue_s1ap_id, pair->enb_ue_s1ap_id};
    if (const auto* alone = command->ue_s1ap_ids.as_mme_ue_s1ap_id()) return {.mme = *alone};
  }
  return {ran::detail::number_in<MmeUeS1apId>(message, Types::ue_id_ies.core),
          ran::detail::number_in<EnbUeS1apId>(message, Types::ue_id_ies.ran)};
}

Opt<Routing> routing_of(Bytes wire) { return ran::detail::RoutingReader<Types>::routing_of(wire); }

}  // namespace n1n2::s1ap
