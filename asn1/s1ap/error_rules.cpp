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

Reaction react(AnyValue message, List<Finding> findings, Arena& arena) {
  return Rules::react(message, findings, arena);
}

Reaction react(const Decoded<Pdu>& pdu, Bytes wire, Arena& arena) {
  return pdu ? react(*pdu, pdu.findings(), arena) : Rules::react(pdu.error(), wire, arena);
}

Pdu refuse(AnyValue message, const Cause& cause, Arena& arena) {
  return Rules::refuse(message, cause, arena);
}

Judgement judge(AnyValue message, List<Finding> findings, Arena& arena) {
  return Rules::judge(message, findings, arena);
}

Opt<CriticalityDiagnostics> diagnostics_for_answer(const Judgement& judgement, Arena& arena) {
  return Rules::diagnostics_for_answer(judgement, arena);
}

Opt<Header> header_of(Bytes wire) { return Rules::header_of(wire); }

Opt<CriticalityDiagnostics> request_in(Bytes wire, Arena& arena) {
  return Rules::request_in(wire, arena);
}

bool begins_as_error_indication(Bytes wire) { return Rules::begins_as_error_indication(wire); }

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
