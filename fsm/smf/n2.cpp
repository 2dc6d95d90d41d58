#include "n2.h"

#include <algorithm>
#include <cstdint>

#include <n1n2/ngap.h>

#include "eps.h"
#include "extension.h"

namespace n1n2::smf::detail {
namespace {

using Radio = ngap::CauseRadioNetwork;

ngap::UpTransportLayerInformation to_wire(const fsm::TunnelEndpoint& endpoint, Arena& arena) {
  return ngap::UpTransportLayerInformation::gtp_tunnel(arena.keep(ngap::GtpTunnel{
      .transport_layer_address = endpoint.address.to_bits(arena), .gtp_teid = endpoint.teid}));
}

ngap::UpTransportLayerInformation uplink_tunnel(const SessionStep& scope) {
  return to_wire(scope.access_leg().cn_tunnel, scope.step.arena);
}

const ngap::PduSessionAggregateMaximumBitRate& ambr_of(Arena& arena, const Qos& qos) {
  return arena.keep(ngap::PduSessionAggregateMaximumBitRate{
      .pdu_session_aggregate_maximum_bit_rate_dl = qos.session_ambr.downlink,
      .pdu_session_aggregate_maximum_bit_rate_ul = qos.session_ambr.uplink});
}

// Only an emergency session takes resources from others (TS 23.501 §5.16.4.6), unless the flow's
// bearer says so.
const ngap::QosFlowLevelQosParameters& parameters_of(const SessionStep& scope,
                                                     const QosFlow& flow) {
  using Capability = ngap::PreEmptionCapability;
  using Vulnerability = ngap::PreEmptionVulnerability;
  Arena& arena = scope.step.arena;
  const bool emergency = scope.network().emergency;
  const EpsBearer* bearer = bearer_of_flow(scope, flow.qfi);
  const bool preempts = emergency || (bearer != nullptr && bearer->may_preempt);
  const bool is_safe = emergency || (bearer != nullptr && !bearer->preemptable);
  ngap::QosFlowLevelQosParameters parameters = {
      .qos_characteristics = ngap::QosCharacteristics::non_dynamic_5qi(
          arena.keep(ngap::NonDynamic5qiDescriptor{.five_qi = flow.five_qi})),
      .allocation_and_retention_priority = {
          .priority_level_arp = flow.arp_priority_level,
          .pre_emption_capability = preempts ? Capability::may_trigger_pre_emption
                                             : Capability::shall_not_trigger_pre_emption,
          .pre_emption_vulnerability =
              is_safe ? Vulnerability::not_pre_emptable : Vulnerability::pre_emptable}};
  if (flow.gbr) {
    parameters.gbr_qos_information = arena.keep(
        ngap::GbrQosInformation{.maximum_flow_bit_rate_dl = flow.gbr->maximum.downlink,
                                .maximum_flow_bit_rate_ul = flow.gbr->maximum.uplink,
                                .guaranteed_flow_bit_rate_dl = flow.gbr->guaranteed.downlink,
                                .guaranteed_flow_bit_rate_ul = flow.gbr->guaranteed.uplink});
  }
  return arena.keep(parameters);
}

/// A setup or a modify item. The gNB needs the E-RAB ID for a handover between the systems.
template <class Item>
Item item_of(const SessionStep& scope, const QosFlow& flow) {
  Item item = {.qos_flow_identifier = flow.qfi,
               .qos_flow_level_qos_parameters = parameters_of(scope, flow)};
  if (const EpsBearer* bearer = bearer_of_flow(scope, flow.qfi)) item.e_rab_id = bearer->ebi;
  return item;
}

ngap::PduSessionType type_of(nas5gs::PduSessionType type) {
  switch (type) {
    case nas5gs::PduSessionType::ipv6: return ngap::PduSessionType::ipv6;
    case nas5gs::PduSessionType::ipv4v6: return ngap::PduSessionType::ipv4v6;
    case nas5gs::PduSessionType::ethernet: return ngap::PduSessionType::ethernet;
    case nas5gs::PduSessionType::unstructured: return ngap::PduSessionType::unstructured;
    default: return ngap::PduSessionType::ipv4;
  }
}

ngap::Cause cause_of(const Opt<ProblemCause>& problem) {
  if (problem == ProblemCause::insufficient_up_resources) {
    return ngap::Cause::misc(ngap::CauseMisc::not_enough_user_plane_processing_resources);
  }
  return ngap::Cause::radio_network(Radio::ho_failure_in_target_5gc_ngran_node_or_target_system);
}

template <class Item>
std::uint64_t flows_in(List<Item> items) {
  std::uint64_t flows = 0;
  for (const Item& item : items) {
    if (item.qos_flow_identifier <= max_qos_id) {
      flows |= bit(static_cast<std::uint8_t>(item.qos_flow_identifier));
    }
  }
  return flows;
}

Opt<fsm::TunnelEndpoint> endpoint_of(const ngap::UpTransportLayerInformation& information) {
  const ngap::GtpTunnel* tunnel = information.as_gtp_tunnel();
  if (tunnel == nullptr) return {};
  const Result<TransportAddress> address =
      TransportAddress::from_bits(tunnel->transport_layer_address);
  if (!address) return {};
  return fsm::TunnelEndpoint{.address = *address, .teid = tunnel->gtp_teid};
}

struct Reader {
  const SessionStep& scope;
  Bytes bytes;
  GnbReport report;

  /// Null if it is malformed.
  template <class Transfer>
  const Transfer* read() {
    const auto* transfer =
        scope.step.receive<Transfer>(scope.ue(), bytes).message.template as<Transfer>();
    report.malformed = transfer == nullptr;
    return transfer;
  }

  void note_tunnel(const ngap::UpTransportLayerInformation& tunnel, std::uint64_t admitted) {
    const auto flows = scope.core.pool.get(scope.session.qos.flows);
    if ((admitted & bit(flows.front().qfi)) == 0) return;
    report.tunnel = endpoint_of(tunnel);
    for (const QosFlow& flow : flows) report.lost_flows |= bit(flow.qfi) & ~admitted;
  }

  template <class Transfer>
  void read_failure() {
    const Transfer* failure = read<Transfer>();
    if (failure == nullptr) return;
    const ngap::Cause& cause = failure->cause;
    const auto says = [](const auto* given, auto value) {
      return given != nullptr && *given == value;
    };
    const auto is = [&](Radio value) { return says(cause.as_radio_network(), value); };
    report.lacks_resources =
        is(Radio::radio_resources_not_available) ||
        is(Radio::resources_not_available_for_the_slice) ||
        says(cause.as_transport(), ngap::CauseTransport::transport_resource_unavailable) ||
        says(cause.as_misc(), ngap::CauseMisc::not_enough_user_plane_processing_resources);
    report.handover_under_way = is(Radio::xn_handover_triggered) ||
                                is(Radio::ng_intra_system_handover_triggered) ||
                                is(Radio::ng_inter_system_handover_triggered);
  }
};

}  // namespace

// TS 38.413 §9.3.4.1.
Bytes encode_setup_request(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  const Qos qos = five_gs_qos(scope);
  ngap::PduSessionResourceSetupRequestTransfer transfer = {
      .pdu_session_aggregate_maximum_bit_rate = ambr_of(arena, qos),
      .ul_ngu_up_tnl_information = uplink_tunnel(scope),
      .pdu_session_type = type_of(scope.session.type)};
  for (const QosFlow& flow : qos.flows) {
    transfer.qos_flow_setup_request_list.append(
        arena, item_of<ngap::QosFlowSetupRequestItem>(scope, flow));
  }
  return scope.step.encode(scope.ue(), transfer);
}

// TS 38.413 §9.3.4.3.
Bytes encode_modify_request(const SessionStep& scope, const Qos& wanted, const QosParts& parts) {
  Arena& arena = scope.step.arena;
  List<ngap::QosFlowAddOrModifyRequestItem> given;
  List<ngap::QosFlowWithCauseItem> released;
  for (std::uint8_t qfi = 1; qfi <= max_qos_id; ++qfi) {
    if ((parts.flows & bit(qfi)) == 0) continue;
    if (const QosFlow* flow = find_flow(wanted.flows, qfi)) {
      given.append(arena, item_of<ngap::QosFlowAddOrModifyRequestItem>(scope, *flow));
    } else {
      released.append(arena, {.qos_flow_identifier = qfi,
                              .cause = ngap::Cause::nas(ngap::CauseNas::normal_release)});
    }
  }
  ngap::PduSessionResourceModifyRequestTransfer transfer;
  if (parts.session_ambr) transfer.pdu_session_aggregate_maximum_bit_rate = ambr_of(arena, wanted);
  if (!given.empty()) transfer.qos_flow_add_or_modify_request_list = given;
  if (!released.empty()) transfer.qos_flow_to_release_list = released;
  return scope.step.encode(scope.ue(), transfer);
}

// TS 38.413 §8.2.3.2: the downlink endpoint says which bearer's uplink moves.
Bytes encode_uplink_switch(const SessionStep& scope) {
  const ngap::UlNguUpTnlModifyItem pairs[] = {
      {.ul_ngu_up_tnl_information = uplink_tunnel(scope),
       .dl_ngu_up_tnl_information = to_wire(*scope.plane().an_tunnel, scope.step.arena)}};
  ngap::PduSessionResourceModifyRequestTransfer transfer;
  transfer.ul_ngu_up_tnl_modify_list = List<ngap::UlNguUpTnlModifyItem>(pairs);
  return scope.step.encode(scope.ue(), transfer);
}

// TS 38.413 §9.3.4.12.
Bytes encode_resource_release(const SessionStep& scope) {
  return scope.step.encode(scope.ue(),
                           ngap::PduSessionResourceReleaseCommandTransfer{
                               .cause = ngap::Cause::nas(ngap::CauseNas::normal_release)});
}

// TS 38.413 §9.3.4.10. We set up no tunnel for indirect forwarding, so without a direct path the
// source is given nowhere to forward to.
Bytes encode_handover_command(const SessionStep& scope, Bytes acknowledge, bool direct_forwarding) {
  Arena& arena = scope.step.arena;
  ngap::HandoverCommandTransfer command;
  const auto target = decode<ngap::HandoverRequestAcknowledgeTransfer>(acknowledge, arena);
  if (direct_forwarding && target) {
    List<ngap::QosFlowToBeForwardedItem> flows;
    for (const ngap::QosFlowItemWithDataForwarding& flow : target->qos_flow_setup_response_list) {
      if (flow.data_forwarding_accepted)
        flows.append(arena, {.qos_flow_identifier = flow.qos_flow_identifier});
    }
    command.dl_forwarding_up_tnl_information = target->dl_forwarding_up_tnl_information;
    if (!flows.empty()) command.qos_flow_to_be_forwarded_list = flows;
    command.data_forwarding_response_drb_list = target->data_forwarding_response_drb_list;
  }
  return scope.step.encode(scope.ue(), command);
}

Bytes encode_transfer(const SessionStep& scope, const Answer& answer) {
  if (!answer.transfer) return {};
  fsm::Step& step = scope.step;
  switch (*answer.transfer) {
    case N2SmInfoType::pdu_res_setup_req: return encode_setup_request(scope);
    case N2SmInfoType::path_switch_req_ack: {
      const ngap::UpTransportLayerInformation tunnel = uplink_tunnel(scope);
      return step.encode(scope.ue(), ngap::PathSwitchRequestAcknowledgeTransfer{
                                         .ul_ngu_up_tnl_information = tunnel});
    }
    case N2SmInfoType::path_switch_req_fail:
      return step.encode(scope.ue(), ngap::PathSwitchRequestUnsuccessfulTransfer{
                                         .cause = cause_of(answer.problem)});
    case N2SmInfoType::handover_cmd:
      return scope.five_gs().moving ? scope.bytes(scope.handover().command) : Bytes();
    case N2SmInfoType::handover_prep_fail:
      return step.encode(scope.ue(), ngap::HandoverPreparationUnsuccessfulTransfer{
                                         .cause = cause_of(answer.problem)});
    default: return {};
  }
}

bool is_from_gnb(N2SmInfoType type) {
  using enum N2SmInfoType;
  constexpr N2SmInfoType types[] = {pdu_res_setup_rsp, pdu_res_setup_fail, pdu_res_rel_rsp,
                                    pdu_res_mod_rsp,   pdu_res_mod_fail,   pdu_res_nty,
                                    pdu_res_nty_rel,   path_switch_req,    path_switch_setup_fail,
                                    handover_required, handover_req_ack,   handover_res_alloc_fail};
  return std::ranges::count(types, type) != 0;
}

// TS 38.413 §9.3.4. Of the other transfers, the type says all that we need.
GnbReport read_transfer(const SessionStep& scope, N2SmInfoType type, Bytes transfer) {
  using enum N2SmInfoType;
  Reader reader = {scope, transfer, {.type = type}};
  GnbReport& report = reader.report;
  if (type == pdu_res_setup_rsp) {
    if (const auto* setup = reader.read<ngap::PduSessionResourceSetupResponseTransfer>()) {
      const ngap::QosFlowPerTnlInformation& downlink = setup->dl_qos_flow_per_tnl_information;
      reader.note_tunnel(downlink.up_transport_layer_information,
                         flows_in(downlink.associated_qos_flow_list));
    }
  } else if (type == path_switch_req) {
    if (const auto* moved = reader.read<ngap::PathSwitchRequestTransfer>()) {
      reader.note_tunnel(moved->dl_ngu_up_tnl_information, flows_in(moved->qos_flow_accepted_list));
    }
  } else if (type == handover_req_ack) {
    if (const auto* target = reader.read<ngap::HandoverRequestAcknowledgeTransfer>()) {
      reader.note_tunnel(target->dl_ngu_up_tnl_information,
                         flows_in(target->qos_flow_setup_response_list));
    }
  } else if (type == handover_required) {
    const auto* source = reader.read<ngap::HandoverRequiredTransfer>();
    report.direct_forwarding = source != nullptr && source->direct_forwarding_path_availability;
  } else if (type == pdu_res_mod_rsp) {
    if (const auto* done = reader.read<ngap::PduSessionResourceModifyResponseTransfer>()) {
      if (done->dl_ngu_up_tnl_information)
        report.tunnel = endpoint_of(*done->dl_ngu_up_tnl_information);
      report.lost_flows = flows_in(done->qos_flow_failed_to_add_or_modify_list.value_or({}));
    }
  } else if (type == pdu_res_nty) {
    if (const auto* notice = reader.read<ngap::PduSessionResourceNotifyTransfer>()) {
      report.lost_flows = flows_in(notice->qos_flow_released_list.value_or({}));
      // What else it says, such as that a guarantee is not being met, is for the host to judge.
      bool is_taken = true;
      for (const auto& flow : notice->qos_flow_notify_list.value_or({})) {
        is_taken &= flow.qos_flow_identifier <= UINT8_MAX &&
                    ask_features(&Extension::on_qos_notice, scope,
                                 static_cast<std::uint8_t>(flow.qos_flow_identifier),
                                 flow.notification_cause == ngap::NotificationCause::fulfilled);
      }
      if (!is_taken) scope.step.unclaimed(scope.ue(), fsm::trigger(*notice), transfer);
    }
  } else if (type == pdu_res_setup_fail) {
    reader.read_failure<ngap::PduSessionResourceSetupUnsuccessfulTransfer>();
  } else if (type == pdu_res_mod_fail) {
    reader.read_failure<ngap::PduSessionResourceModifyUnsuccessfulTransfer>();
  }
  return report;
}

}  // namespace n1n2::smf::detail
