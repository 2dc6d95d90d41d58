#include "admission.h"

#include <algorithm>

#include <n1n2/fsm/key_check.h>
#include <n1n2/fsm/qos.h>

#include "extension.h"
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

constexpr std::uint64_t max_qfi = 63;

/// Protects the user plane as the SMF requires or prefers, where the UE's algorithms allow it
/// (TS 38.413 §8.2.1.2).
Admission protect(UeStep& scope, const Opt<ngap::SecurityIndication>& wanted) {
  using Integrity = ngap::IntegrityProtectionIndication;
  using Confidentiality = ngap::ConfidentialityProtectionIndication;
  if (!wanted) return {};
  const xn::SecurityCapabilities& capabilities = scope.ue.security.capabilities;
  const Integrity integrity = wanted->integrity_protection_indication;
  const Confidentiality confidentiality = wanted->confidentiality_protection_indication;
  const bool signs = !has_null_integrity(capabilities) && integrity != Integrity::not_needed;
  const bool ciphers = can_cipher(scope.node.config, capabilities.nr_ciphering) &&
                       confidentiality != Confidentiality::not_needed;
  if (!signs && integrity == Integrity::required)
    return {to_cause(RadioCause::up_integrity_protection_not_possible)};
  if (!ciphers && confidentiality == Confidentiality::required)
    return {to_cause(RadioCause::up_confidentiality_protection_not_possible)};
  return {.security = scope.step.arena.keep(ngap::SecurityResult{
              signs ? ngap::IntegrityProtectionResult::performed
                    : ngap::IntegrityProtectionResult::not_performed,
              ciphers ? ngap::ConfidentialityProtectionResult::performed
                      : ngap::ConfidentialityProtectionResult::not_performed})};
}

}  // namespace

xn::SecurityCapabilities from_wire(const ngap::UeSecurityCapabilities& capabilities) {
  return {bitmap_of(capabilities.nr_encryption_algorithms),
          bitmap_of(capabilities.nr_integrity_protection_algorithms),
          bitmap_of(capabilities.eutra_encryption_algorithms),
          bitmap_of(capabilities.eutra_integrity_protection_algorithms)};
}

ngap::UeSecurityCapabilities to_wire(const xn::SecurityCapabilities& capabilities) {
  return {Bits::of(capabilities.nr_ciphering, algorithm_bits),
          Bits::of(capabilities.nr_integrity, algorithm_bits),
          Bits::of(capabilities.eutra_ciphering, algorithm_bits),
          Bits::of(capabilities.eutra_integrity, algorithm_bits)};
}

bool has_key(security::Provider& crypto, const UeContext& ue, const Octets<4>& key_check) {
  return has_null_integrity(ue.security.capabilities) ||
         security::equal_in_constant_time(key_check, radio::key_check(crypto, ue.security.kgnb));
}

Opt<ngap::Cause> judge_algorithms(const Config& config,
                                  const xn::SecurityCapabilities& capabilities) {
  if (allows_algorithms(config, capabilities.nr_ciphering, capabilities.nr_integrity)) return {};
  return to_cause(RadioCause::encryption_and_or_integrity_protection_algorithms_not_supported);
}

// A handover goes on, and the other procedure fails (TS 38.413 §8.4.1.2).
Opt<ngap::Cause> obstacle(const UeContext& ue) {
  if (ue.radio == RadioState::gone) return to_cause(RadioCause::radio_connection_with_ue_lost);
  if (ue.connection == ConnectionState::releasing)
    return to_cause(RadioCause::interaction_with_other_procedure);
  if (ue.handover != HandoverState::none && ue.handover != HandoverState::cancelling)
    return to_cause(handover_triggered(ue));
  return {};
}

Opt<RadioCause> judge_flow(std::uint64_t qfi, std::size_t mentions,
                           const ngap::QosFlowLevelQosParameters* parameters) {
  if (qfi > max_qfi) return RadioCause::unkown_qos_flow_id;
  if (mentions > 1) return RadioCause::multiple_qos_flow_id_instances;
  if (parameters == nullptr) return {};
  const auto* standard = parameters->qos_characteristics.as_non_dynamic_5qi();
  const auto* dynamic = parameters->qos_characteristics.as_dynamic_5qi();
  // Only a GBR flow says whether it is delay critical (TS 38.413 §9.3.1.18).
  const bool guaranteed = standard != nullptr ? fsm::is_gbr(standard->five_qi)
                                              : dynamic != nullptr && dynamic->delay_critical;
  if (guaranteed && !parameters->gbr_qos_information) return RadioCause::invalid_qos_combination;
  if (dynamic != nullptr && dynamic->delay_critical == ngap::DelayCritical::delay_critical &&
      !dynamic->maximum_data_burst_volume) {
    return RadioCause::invalid_qos_combination;
  }
  return {};
}

Opt<RadioCause> judge_5qi(const Config& config, const ngap::QosFlowLevelQosParameters* parameters) {
  const auto* standard =
      parameters != nullptr ? parameters->qos_characteristics.as_non_dynamic_5qi() : nullptr;
  if (standard == nullptr || std::ranges::count(config.unsupported_5qis, standard->five_qi) == 0)
    return {};
  return RadioCause::not_supported_5qi_value;
}

void add_flow(Tunnel& tunnel, std::uint64_t qfi) {
  if (std::ranges::count(tunnel.qfis, qfi) != 0) return;
  [[maybe_unused]] const bool fits = tunnel.qfis.push_back(static_cast<std::uint8_t>(qfi));
  assert(fits);
  std::rotate(std::upper_bound(tunnel.qfis.begin(), tunnel.qfis.end() - 1, qfi),
              tunnel.qfis.end() - 1, tunnel.qfis.end());
}

Opt<fsm::TunnelEndpoint> from_wire(const ngap::UpTransportLayerInformation& information) {
  const ngap::GtpTunnel* tunnel = information.as_gtp_tunnel();
  if (tunnel == nullptr) return {};
  const Result<TransportAddress> address =
      TransportAddress::from_bits(tunnel->transport_layer_address);
  if (!address) return {};
  return fsm::TunnelEndpoint{*address, tunnel->gtp_teid};
}

ngap::UpTransportLayerInformation to_wire(const fsm::TunnelEndpoint& endpoint, Arena& arena) {
  return ngap::UpTransportLayerInformation::gtp_tunnel(arena.keep(ngap::GtpTunnel{
      .transport_layer_address = endpoint.address.to_bits(arena), .gtp_teid = endpoint.teid}));
}

Opt<RadioCause> judge_room(const UeStep& scope, const Snssai& slice) {
  if (std::ranges::count(scope.node.served.slices, slice) == 0)
    return RadioCause::slice_not_supported;
  if (scope.ue.tunnels.size >= scope.node.config.max_sessions_per_ue)
    return RadioCause::radio_resources_not_available;
  return {};
}

Admission admit_session(UeStep& scope, std::uint8_t id, const ngap::SNssai& slice, Bytes transfer) {
  using Flow = ngap::QosFlowSetupRequestItem;
  const auto [request, fault] = open_transfer<ngap::PduSessionResourceSetupRequestTransfer>(
      scope.step, scope.node, scope.ue.link, transfer);
  if (request == nullptr) return {fault};
  const Opt<fsm::TunnelEndpoint> uplink = from_wire(request->ul_ngu_up_tnl_information);
  if (!uplink) return {ngap::Cause::transport(ngap::CauseTransport::unspecified)};
  if (request->pdu_session_type > ngap::PduSessionType::unstructured)
    return {to_cause(ngap::CauseProtocol::semantic_error)};
  Tunnel wanted = {.session = id,
                   .uplink = *uplink,
                   .slice = ngap::from_wire(slice),
                   .type = static_cast<SessionType>(request->pdu_session_type)};
  if (const Opt<RadioCause> cause = judge_room(scope, wanted.slice)) return {to_cause(*cause)};
  Admission admission = protect(scope, request->security_indication);
  if (admission.refusal) return admission;

  const List<Flow> flows = request->qos_flow_setup_request_list;
  RadioCause last_cause = RadioCause::invalid_qos_combination;
  for (const Flow& flow : flows) {
    const ngap::QosFlowLevelQosParameters& parameters = flow.qos_flow_level_qos_parameters;
    // A flow without a guaranteed rate needs the session's AMBR (TS 38.413 §8.2.1.4).
    if (!parameters.gbr_qos_information && !request->pdu_session_aggregate_maximum_bit_rate)
      return {to_cause(RadioCause::invalid_qos_combination)};
    const auto qfi = flow.qos_flow_identifier;
    const auto mentions = std::ranges::count(flows, qfi, &Flow::qos_flow_identifier);
    Opt<RadioCause> cause = judge_flow(qfi, mentions, &parameters);
    if (!cause) cause = judge_5qi(scope.node.config, &parameters);
    if (cause) {
      last_cause = *cause;
      append(admission.failed_flows, {qfi, to_cause(*cause)}, scope.step.arena);
    } else {
      add_flow(wanted, qfi);
    }
  }
  if (wanted.qfis.empty()) return {to_cause(last_cause)};
  admission.tunnel = open_session(scope, wanted);
  return admission;
}

Tunnel open_session(UeStep& scope, const Tunnel& wanted) {
  Opt<std::uint32_t> shared;
  fsm::any_feature<Extension>(scope.step, [&](Extension& feature) {
    return (shared = feature.share_downlink(scope, wanted.session)).has_value();
  });
  const Tunnel tunnel = scope.node.open_tunnel(scope.ue, wanted, shared);
  scope.step.emit(TunnelOpened{.ue = scope.ue.peer, .tunnel = tunnel});
  return tunnel;
}

void close_session(UeStep& scope, std::uint8_t id) {
  if (const Opt<Tunnel> tunnel = scope.node.close_tunnel(scope.ue, id))
    scope.step.emit(TunnelClosed{.ue = scope.ue.peer, .tunnel = *tunnel});
}

Bytes setup_transfer(UeStep& scope, const Admission& admission) {
  if (admission.refusal)
    return scope.encode(ngap::PduSessionResourceSetupUnsuccessfulTransfer{*admission.refusal});
  Arena& arena = scope.step.arena;
  return scope.encode(ngap::PduSessionResourceSetupResponseTransfer{
      .dl_qos_flow_per_tnl_information = {.up_transport_layer_information =
                                              to_wire(admission.tunnel.downlink, arena),
                                          .associated_qos_flow_list =
                                              flow_list<ngap::AssociatedQosFlowItem>(
                                                  admission.tunnel, arena)},
      .security_result = admission.security,
      .qos_flow_failed_to_setup_list = admission.failed_flows});
}

}  // namespace n1n2::gnb::detail
