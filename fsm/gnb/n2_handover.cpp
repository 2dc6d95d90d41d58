// Handover over N2, as its source and as its target. The other end may be an eNB.
#include <n1n2/security/keys.h>

#include "admission.h"
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

using enum HandoverState;
using Outcome = HandoverOutcome;
using Steps = HandoverSteps<Node>;
using SourceContainer = ngap::SourceNgranNodeToTargetNgranNodeTransparentContainer;
using TargetContainer = ngap::TargetNgranNodeToSourceNgranNodeTransparentContainer;

HandoverState require(UeStep& scope, const HandOver& command);
HandoverState execute(UeStep& scope, const ngap::HandoverCommand& command);
HandoverState admit(UeStep& scope, const ngap::HandoverRequest& request);
HandoverState notify(UeStep& scope, const radio::HandoverComplete& complete);

constexpr RadioCause called_off = RadioCause::handover_cancelled;
constexpr RadioCause interrupted = RadioCause::interaction_with_other_procedure;

constexpr fsm::Row rows[] = {
    // At the source. A session's release cannot fail, so the handover yields to it (§8.4.1.2).
    fsm::row<require>({none}, {preparing}),
    fsm::row<execute>({preparing}, {executing, preparing, cancelling}),
    fsm::row<Steps::stay>({preparing}, {none}),
    fsm::row<Steps::finish>({executing, expecting}, {none}),
    fsm::row<Steps::cancel<CancelHandover, called_off>>({preparing}, {cancelling}),
    fsm::row<Steps::cancel<ngap::PduSessionResourceReleaseCommand, interrupted>>({preparing},
                                                                                 {cancelling}),
    fsm::row<Steps::cancel<HandoverExpiry, RadioCause::tngrelocprep_expiry>>({preparing},
                                                                             {cancelling}),
    fsm::row<Steps::cancel<RequestRelease, interrupted>>({preparing, executing}, {cancelling}),
    fsm::row<Steps::end_cancelling<ngap::HandoverCancelAcknowledge>>({cancelling}, {none}),
    fsm::row<Steps::end_cancelling<HandoverExpiry>>({cancelling}, {none}),
    fsm::row<Steps::give_up<ReleaseReason::tng_reloc_overall_expiry>>({executing}, {none}),
    // At the target.
    fsm::row<admit>({none}, {expecting, none}),
    fsm::row<notify>({expecting}, {none}),
    fsm::row<Steps::give_up<ReleaseReason::handover_failure>>({expecting}, {none}),
    fsm::row<Steps::abort<RequestRelease>>({expecting}, {none}),
    fsm::row<Steps::abort<ContextEnded>>({preparing, cancelling, executing, expecting}, {none}),
};

ngap::TargetId gnb_as_target(const Neighbour& gnb, Arena& arena) {
  return ngap::TargetId::target_ran_node_id(
      arena.keep(ngap::TargetRanNodeId{node_id_of(gnb, arena), ngap::to_wire(gnb.tai)}));
}

Bytes container_for_gnb(UeStep& scope, const Neighbour& target) {
  Arena& arena = scope.step.arena;
  const ngap::LastVisitedNgranCellInformation visit = visit_here(scope);
  const ngap::LastVisitedCellItem history[] = {
      {ngap::LastVisitedCellInformation::ngran_cell(visit)}};
  SourceContainer container = {
      .rrc_container = write_preparation(Ng::system, handover_id(scope.ue), arena),
      .target_cell_id = ngap::NgranCgi::nr_cgi(arena.keep(cell_of(target))),
      .ue_history_information = history};
  for (const Tunnel& tunnel : scope.node.pool.get(scope.ue.tunnels)) {
    append(container.pdu_session_resource_information_list,
           {tunnel.session, flow_list<ngap::QosFlowInformationItem>(tunnel, arena)}, arena);
  }
  return scope.encode(container);
}

HandoverState require(UeStep& scope, const HandOver& command) {
  UeContext& ue = scope.ue;
  Arena& arena = scope.step.arena;
  const Neighbour& target = *scope.node.neighbour(command.target);
  ue.partner = target.peer;
  ++ue.attempt;
  const bool to_eps = ue.crosses_systems;
  ngap::HandoverRequired required = {
      .handover_type = to_eps ? ngap::HandoverType::fivegs_to_eps : ngap::HandoverType::intra5gs,
      .cause =
          to_cause(command.for_voice ? RadioCause::ims_voice_eps_fallback_or_rat_fallback_triggered
                                     : RadioCause::handover_desirable_for_radio_reason),
      .target_id = to_eps ? enb_as_target(target, arena) : gnb_as_target(target, arena),
      .source_to_target_transparent_container =
          to_eps ? container_for_enb(scope, target) : container_for_gnb(scope, target)};
  for (const Tunnel& tunnel : scope.node.pool.get(ue.tunnels)) {
    required.pdu_session_resource_list_ho_rqd.append(
        arena, {tunnel.session, scope.encode(ngap::HandoverRequiredTransfer{})});
  }
  scope.send_with_ids(required);
  ue.handover_timer.start(scope.step.now, scope.node.config.tng_reloc_prep);
  return preparing;
}

Opt<PreparedCommand> command_from_gnb(UeStep& scope, const ngap::HandoverCommand& command) {
  const TargetContainer* container =
      open_transfer<TargetContainer>(scope.step, scope.node, scope.ue.link,
                                     command.target_to_source_transparent_container)
          .value;
  if (container == nullptr) return {};
  return read_prepared(Ng::system, container->rrc_container, scope.step.arena);
}

HandoverState execute(UeStep& scope, const ngap::HandoverCommand& command) {
  UeContext& ue = scope.ue;
  Arena& arena = scope.step.arena;
  const Opt<PreparedCommand> prepared =
      ue.crosses_systems ? command_from_enb(scope, command) : command_from_gnb(scope, command);
  if (!prepared || prepared->command.connection != ue.number) {
    scope.step.discard({.link = ue.link}, "the target's container has no command for the UE");
    return Steps::cancel<ngap::HandoverCommand, RadioCause::failure_in_radio_interface_procedure>(
        scope, command);
  }
  // A repeat of an earlier handover's command would send the UE to a target that has let go.
  if (prepared->attempt != ue.attempt) return preparing;
  // No PDCP state goes to another system.
  if (ue.crosses_systems)
    return send_away(scope, to_mobility_command(*prepared), scope.node.config.tng_reloc_overall);
  if (const auto status = bearer_status(prepared->command.bearers, arena); !status.empty()) {
    scope.send_with_ids(ngap::UplinkRanStatusTransfer{.ran_status_transfer_transparent_container =
                                                          to_wire(status, arena)});
  }
  return send_away(scope, prepared->command, scope.node.config.tng_reloc_overall);
}

/// Puts one session into the answer. The cause of its refusal, if it is refused.
/// What an S-GW forwards may come to the session's own tunnel.
Opt<ngap::Cause> answer_session(UeStep& scope, std::uint8_t id, const Admission& admission,
                                bool from_eps, ngap::HandoverRequestAcknowledge& answer) {
  Arena& arena = scope.step.arena;
  if (admission.refusal) {
    const ngap::HandoverResourceAllocationUnsuccessfulTransfer transfer = {*admission.refusal};
    append(answer.pdu_session_resource_failed_to_setup_list_ho_ack, {id, scope.encode(transfer)},
           arena);
  } else {
    ngap::HandoverRequestAcknowledgeTransfer transfer = {
        .dl_ngu_up_tnl_information = to_wire(admission.tunnel.downlink, arena),
        .security_result = admission.security,
        .qos_flow_setup_response_list =
            flow_list<ngap::QosFlowItemWithDataForwarding>(admission.tunnel, arena),
        .qos_flow_failed_to_setup_list = admission.failed_flows};
    if (from_eps) {
      transfer.dl_forwarding_up_tnl_information = transfer.dl_ngu_up_tnl_information;
      for (auto& flow : transfer.qos_flow_setup_response_list.edit(arena))
        flow.data_forwarding_accepted = ngap::DataForwardingAccepted::data_forwarding_accepted;
    }
    answer.pdu_session_resource_admitted_list.append(arena, {id, scope.encode(transfer)});
  }
  return admission.refusal;
}

// The key comes from the AMF's fresh NH (TS 33.501 §6.9.2.3.3).
HandoverState admit(UeStep& scope, const ngap::HandoverRequest& request) {
  UeContext& ue = scope.ue;
  const Config& config = scope.node.config;
  const bool from_eps = request.handover_type == ngap::HandoverType::eps_to_5gs;
  ue.status_due = !from_eps;
  scope.node.set_core_id(ue, request.amf_ue_ngap_id);
  ue.guami = ngap::from_wire(request.guami);
  ue.security = {
      .capabilities = from_wire(request.ue_security_capabilities),
      .kgnb = security::derive_target_kgnb(scope.step.crypto, request.security_context.next_hop_nh,
                                           config.pci, config.arfcn),
      .ncc = request.security_context.next_hop_chaining_count};
  ngap::HandoverRequestAcknowledge answer = {.criticality_diagnostics = scope.diagnostics};
  const SessionSet repeated = repeated_in(request.pdu_session_resource_setup_list_ho_req);
  ngap::Cause cause = to_cause(ngap::CauseProtocol::semantic_error);
  for (const auto& item : request.pdu_session_resource_setup_list_ho_req) {
    const std::uint8_t id = item.pdu_session_id;
    const Admission admission =
        repeated.contains(id)
            ? Admission{to_cause(RadioCause::multiple_pdu_session_id_instances)}
            : admit_session(scope, id, item.s_nssai, item.handover_request_transfer.bytes());
    cause = answer_session(scope, id, admission, from_eps, answer).value_or(cause);
  }
  if (ue.tunnels.empty()) {
    scope.send(ngap::HandoverFailure{request.amf_ue_ngap_id, cause, scope.diagnostics});
    scope.step.raise(ReleaseLocally{ReleaseOrigin::handover_failure});
    return end_handover(scope, Outcome::refused, name_of(cause));
  }
  PreparedCommand prepared = {ue.attempt, write_command(scope)};
  if (from_eps) {
    prepared.nas_container = request.nasc->bytes();
    prepared.items = items_for_ue(scope, request);
  }
  answer.target_to_source_transparent_container =
      scope.encode(TargetContainer{write_prepared(Ng::system, prepared, scope.step.arena)});
  scope.send_with_ids(answer);
  ue.handover_timer.start(scope.step.now, config.arrival_guard);
  return expecting;
}

HandoverState notify(UeStep& scope, const radio::HandoverComplete& /*complete*/) {
  scope.send_with_ids(ngap::HandoverNotify{.user_location_information = scope.location()});
  return end_handover(scope, Outcome::completed);
}

// §8.4.2.3, §8.4.2.4.
Opt<ngap::Cause> judge_request(const LinkStep& scope, const ngap::HandoverRequest& request,
                               const SourceContainer& container) {
  const Node& node = scope.node;
  if (!takes_connections(scope.link))
    return to_cause(ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  const ngap::NrCgi own = cell_of(self(node));
  const ngap::NrCgi* cell = container.target_cell_id.as_nr_cgi();
  if (cell == nullptr || cell->plmn_identity != own.plmn_identity ||
      cell->nr_cell_identity != own.nr_cell_identity) {
    return to_cause(RadioCause::cell_not_available);
  }
  // Only the command for a UE from EPS changes the key set, and it needs the NAS container for
  // that.
  const bool is_plain = request.handover_type == ngap::HandoverType::intra5gs &&
                        !request.new_security_context_ind && !request.nasc;
  const bool is_from_eps = request.handover_type == ngap::HandoverType::eps_to_5gs &&
                           request.nasc && !request.nasc->bytes().empty();
  if (!is_plain && !is_from_eps) {
    return to_cause(RadioCause::ho_failure_in_target_5gc_ngran_node_or_target_system);
  }
  if (request.mobility_restriction_list &&
      request.mobility_restriction_list->serving_plmn != own.plmn_identity) {
    return to_cause(RadioCause::ho_target_not_allowed);
  }
  if (node.is_full()) return to_cause(RadioCause::no_radio_resources_available_in_target_cell);
  return judge_algorithms(node.config, from_wire(request.ue_security_capabilities));
}

}  // namespace

constexpr fsm::Procedure n2_handover = fsm::procedure<HandoverState>(
    "N2 handover", "TS 38.413 §8.4.1 to §8.4.3, §8.4.5 to §8.4.7", rows);

bool Ng::opens_context(LinkStep& scope, AnyValue message) {
  const auto* request = message.as<ngap::HandoverRequest>();
  if (request != nullptr) receive_handover_request<SourceContainer>(scope, *request, judge_request);
  return request != nullptr;
}

UeContext& Ng::expect_through_core(Node& node, const xn::HandoverId& id, const LinkContext& link) {
  return expect_ue(node, id, HandoverRoute::n2, link);
}

}  // namespace n1n2::gnb::detail
