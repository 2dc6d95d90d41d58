#include "n2.h"

#include <algorithm>

#include <n1n2/ngap.h>

namespace n1n2::smf::detail {

// TS 38.413 §9.3.4.1.
Bytes encode_setup_request(const SessionStep& scope) {
  const Session& session = scope.session;
  const fsm::TunnelEndpoint& endpoint = scope.access_leg().cn_tunnel;
  const ngap::GtpTunnel tunnel = {
      .transport_layer_address = endpoint.address.to_bits(scope.step.arena),
      .gtp_teid = endpoint.teid};
  const ngap::PduSessionAggregateMaximumBitRate ambr = {
      .pdu_session_aggregate_maximum_bit_rate_dl = session.ambr.downlink,
      .pdu_session_aggregate_maximum_bit_rate_ul = session.ambr.uplink};
  const ngap::NonDynamic5qiDescriptor characteristics = {.five_qi = session.five_qi};
  const ngap::QosFlowSetupRequestItem flows[] = {
      {.qos_flow_identifier = default_qfi,
       .qos_flow_level_qos_parameters = {
           .qos_characteristics = ngap::QosCharacteristics::non_dynamic_5qi(characteristics),
           .allocation_and_retention_priority = {
               .priority_level_arp = session.arp_priority_level,
               .pre_emption_capability = ngap::PreEmptionCapability::shall_not_trigger_pre_emption,
               .pre_emption_vulnerability = ngap::PreEmptionVulnerability::pre_emptable}}}};
  return scope.step.encode(
      scope.ue(),
      ngap::PduSessionResourceSetupRequestTransfer{
          .pdu_session_aggregate_maximum_bit_rate = ambr,
          .ul_ngu_up_tnl_information = ngap::UpTransportLayerInformation::gtp_tunnel(tunnel),
          .pdu_session_type = ngap::PduSessionType::ipv4,
          .qos_flow_setup_request_list = flows});
}

// TS 38.413 §9.3.4.2.
Opt<fsm::TunnelEndpoint> read_setup_response(const SessionStep& scope, Bytes transfer) {
  using Transfer = ngap::PduSessionResourceSetupResponseTransfer;
  const auto* response = scope.step.receive<Transfer>(scope.ue(), transfer).message.as<Transfer>();
  if (response == nullptr) return {};
  const ngap::QosFlowPerTnlInformation& downlink = response->dl_qos_flow_per_tnl_information;
  const ngap::GtpTunnel* tunnel = downlink.up_transport_layer_information.as_gtp_tunnel();
  const auto is_default = [](const ngap::AssociatedQosFlowItem& flow) {
    return flow.qos_flow_identifier == default_qfi;
  };
  if (tunnel == nullptr || std::ranges::none_of(downlink.associated_qos_flow_list, is_default)) {
    return {};
  }
  const Result<TransportAddress> address =
      TransportAddress::from_bits(tunnel->transport_layer_address);
  if (!address) return {};
  return fsm::TunnelEndpoint{.address = *address, .teid = tunnel->gtp_teid};
}

// TS 38.413 §9.3.4.16.
bool setup_lacked_resources(const SessionStep& scope, Bytes transfer) {
  using Transfer = ngap::PduSessionResourceSetupUnsuccessfulTransfer;
  const auto* failure = scope.step.receive<Transfer>(scope.ue(), transfer).message.as<Transfer>();
  if (failure == nullptr) return false;
  if (const auto* cause = failure->cause.as_radio_network()) {
    return *cause == ngap::CauseRadioNetwork::radio_resources_not_available ||
           *cause == ngap::CauseRadioNetwork::resources_not_available_for_the_slice;
  }
  if (const auto* cause = failure->cause.as_transport()) {
    return *cause == ngap::CauseTransport::transport_resource_unavailable;
  }
  const auto* cause = failure->cause.as_misc();
  return cause != nullptr && *cause == ngap::CauseMisc::not_enough_user_plane_processing_resources;
}

}  // namespace n1n2::smf::detail
