// The EPS bearers that a PDU session would have in EPS, as the UE keeps them in 5GS. A context that
// is faulty, or has no flow, is dropped without a word: its flow then stays behind in a move.
#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using nas5gs::MappedBearerOperation;

/// False if its TFT is faulty.
bool take_parameters(UeStep& scope, BearerContext& bearer,
                     const nas5gs::MappedEpsBearerContext& context) {
  Opt<naseps::EpsQos> qos;
  Opt<naseps::ExtendedEpsQos> extended_qos;
  Opt<naseps::ApnAmbr> ambr;
  Opt<naseps::ExtendedApnAmbr> extended_ambr;
  if (context.replaces_parameters) scope.device.pool.free(bearer.tft);
  for (const nas5gs::EpsParameter& parameter : context.parameters) {
    if (const auto* value = parameter.as_qos()) qos = *value;
    if (const auto* value = parameter.as_extended_qos()) extended_qos = *value;
    if (const auto* value = parameter.as_apn_ambr()) ambr = *value;
    if (const auto* value = parameter.as_extended_apn_ambr()) extended_ambr = *value;
    if (const auto* tft = parameter.as_tft()) {
      const TftVerdict verdict = apply_tft(scope, bearer, *tft, context.replaces_parameters);
      if (verdict.fault) return false;
      scope.device.pool.assign(bearer.tft, verdict.tft);
    }
  }
  if (qos) take_bearer_qos(bearer, *qos, extended_qos);
  take_apn_ambr(bearer.apn_ambr, ambr, extended_ambr);
  return bearer.is_default || !bearer.tft.empty();
}

// All that is replaced goes first, so that two bearers may swap precedences. An ID that another
// session had is now this one's.
void apply(SessionStep& scope, List<nas5gs::MappedEpsBearerContext> contexts,
           std::uint8_t default_id) {
  for (const nas5gs::MappedEpsBearerContext& context : contexts) {
    const BearerContext* old = find_bearer(scope.device, context.eps_bearer_id);
    if (old == nullptr) continue;
    if (old->session != scope.id() && context.operation == MappedBearerOperation::create) {
      old->is_default ? drop_eps_bearers(scope, old->session) : erase_bearer(scope, old->id);
    } else if (old->session == scope.id() && context.operation != MappedBearerOperation::modify) {
      erase_bearer(scope, old->id);
    }
  }
  for (const nas5gs::MappedEpsBearerContext& context : contexts) {
    const std::uint8_t id = context.eps_bearer_id;
    if (context.operation == MappedBearerOperation::create && id >= min_bearer_id &&
        find_bearer(scope.device, id) == nullptr) {
      add_bearer(scope, {.id = id, .session = scope.id(), .is_default = id == default_id});
    }
    BearerContext* bearer = find_bearer(scope.device, id);
    if (bearer != nullptr && bearer->session == scope.id() &&
        !take_parameters(scope, *bearer, context))
      erase_bearer(scope, id);
  }
}

}  // namespace

// TS 24.501 §6.3.2.3, §6.4.1.3.
void take_mapped_bearers(SessionStep& scope,
                         const Opt<Encoded<nas5gs::MappedEpsBearerContexts>>& contexts) {
  const Device& device = scope.device;
  if (scope.context.grant.rules.empty()) return;
  const Mapping mapping = present_mapping(device, scope.context, scope.step.arena);
  const interworking::Flow* first = interworking::default_flow(mapping);
  const std::uint8_t default_id = first != nullptr ? first->ebi : std::uint8_t{0};
  if (device.default_bearer_of(scope.id()) != default_id) drop_eps_bearers(scope, scope.id());
  if (contexts) {
    if (const auto decoded = decode(*contexts, scope.step.arena))
      apply(scope, decoded->contexts, default_id);
  }
  const SessionSet with_flows = device.default_bearer_of(scope.id())
                                    ? SessionSet::from_bitmap(interworking::ebis_of(mapping))
                                    : SessionSet();
  for (const std::uint8_t id : device.eps_bearers_of(scope.id()) - with_flows)
    erase_bearer(scope, id);
}

void take_late_mapping(SessionStep& scope, const nas5gs::PduSessionModificationCommand& command) {
  const Result<Mapping> mapping =
      interworking::from_command(command, scope.config.interworking->carriers, scope.step.arena);
  if (!mapping) return;
  Grant& grant = scope.context.grant;
  if (mapping->session->plmn.is_valid()) grant.slice = mapping->session->s_nssai;
  grant.ssc_mode = static_cast<nas5gs::SscMode>(mapping->session->ssc_mode & max_ssc_value);
}

}  // namespace n1n2::ue::detail
