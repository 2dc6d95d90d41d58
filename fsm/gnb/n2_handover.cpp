// Handover over N2, as its source and as its target.
#include <utility>

#include <n1n2/security/keys.h>

#include "admission.h"
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

using enum HandoverState;
using Outcome = HandoverOutcome;
using SourceContainer = ngap::SourceNgranNodeToTargetNgranNodeTransparentContainer;
using TargetContainer = ngap::TargetNgranNodeToSourceNgranNodeTransparentContainer;

HandoverState require(UeStep& scope, const HandOver& command);
HandoverState execute(UeStep& scope, const ngap::HandoverCommand& command);
HandoverState stay(UeStep& scope, const ngap::HandoverPreparationFailure& failure);
HandoverState finish(UeStep& scope, const ngap::UeContextReleaseCommand& command);
template <class Trigger, RadioCause cause>
HandoverState cancel(UeStep& scope, const Trigger& trigger);
template <class Trigger>
HandoverState end_cancelling(UeStep& scope, const Trigger& trigger);
template <ReleaseReason reason>
HandoverState give_up(UeStep& scope, const HandoverExpiry& expiry);

HandoverState admit(UeStep& scope, const ngap::HandoverRequest& request);
HandoverState notify(UeStep& scope, const radio::HandoverComplete& complete);
template <class Trigger>
HandoverState abort(UeStep& scope, const Trigger& trigger);

constexpr RadioCause called_off = RadioCause::handover_cancelled;
constexpr RadioCause interrupted = RadioCause::interaction_with_other_procedure;

constexpr fsm::Row rows[] = {
    // At the source. A session's release cannot fail, so the handover yields to it (§8.4.1.2).
    fsm::row<require>({none}, {preparing}),
    fsm::row<execute>({preparing}, {executing, preparing, cancelling}),
    fsm::row<stay>({preparing}, {none}),
    fsm::row<finish>({executing, expecting}, {none}),
    fsm::row<cancel<CancelHandover, called_off>>({preparing}, {cancelling}),
    fsm::row<cancel<ngap::PduSessionResourceReleaseCommand, interrupted>>({preparing},
                                                                          {cancelling}),
    fsm::row<cancel<HandoverExpiry, RadioCause::tngrelocprep_expiry>>({preparing}, {cancelling}),
    fsm::row<cancel<RequestRelease, interrupted>>({preparing, executing}, {cancelling}),
    fsm::row<end_cancelling<ngap::HandoverCancelAcknowledge>>({cancelling}, {none}),
    fsm::row<end_cancelling<HandoverExpiry>>({cancelling}, {none}),
    fsm::row<give_up<ReleaseReason::tng_reloc_overall_expiry>>({executing}, {none}),
    // At the target.
    fsm::row<admit>({none}, {expecting, none}),
    fsm::row<notify>({expecting}, {none}),
    fsm::row<give_up<ReleaseReason::handover_failure>>({expecting}, {none}),
    fsm::row<abort<RequestRelease>>({expecting}, {none}),
    fsm::row<abort<ContextEnded>>({preparing, cancelling, executing, expecting}, {none}),
};

ngap::NgranCgi cgi_of(const Neighbour& gnb, Arena& arena) {
  return ngap::NgranCgi::nr_cgi(arena.keep(cell_of(gnb)));
}

Bytes source_container(UeStep& scope, const Neighbour& target) {
  Arena& arena = scope.step.arena;
  const ngap::LastVisitedNgranCellInformation visit = {
      .global_cell_id = cgi_of(self(scope.node), arena), .cell_type = {ngap::CellSize::medium}};
  const ngap::LastVisitedCellItem history[] = {
      {ngap::LastVisitedCellInformation::ngran_cell(visit)}};
  SourceContainer container = {.rrc_container = write_preparation(handover_id(scope.ue), arena),
                               .target_cell_id = cgi_of(target, arena),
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
  const ngap::TargetRanNodeId target_id = {node_id_of(target, arena), ngap::to_wire(target.tai)};
  ngap::HandoverRequired required = {
      .handover_type = ngap::HandoverType::intra5gs,
      .cause = to_cause(RadioCause::handover_desirable_for_radio_reason),
      .target_id = ngap::TargetId::target_ran_node_id(target_id),
      .source_to_target_transparent_container = source_container(scope, target)};
  for (const Tunnel& tunnel : scope.node.pool.get(ue.tunnels)) {
    required.pdu_session_resource_list_ho_rqd.append(
        arena, {tunnel.session, scope.encode(ngap::HandoverRequiredTransfer{})});
  }
  scope.send_with_ids(required);
  ue.handover_timer.start(scope.step.now, scope.node.config.tng_reloc_prep);
  return preparing;
}

HandoverState execute(UeStep& scope, const ngap::HandoverCommand& command) {
  UeContext& ue = scope.ue;
  Arena& arena = scope.step.arena;
  const TargetContainer* container =
      open_transfer<TargetContainer>(scope.step, scope.node, ue.link,
                                     command.target_to_source_transparent_container)
          .value;
  const Opt<PreparedCommand> prepared =
      container != nullptr ? read_prepared(container->rrc_container) : Opt<PreparedCommand>();
  if (!prepared || prepared->command.connection != ue.number) {
    scope.step.discard({.link = ue.link}, "the target's container has no command for the UE");
    return cancel<ngap::HandoverCommand, RadioCause::failure_in_radio_interface_procedure>(scope,
                                                                                           command);
  }
  // A repeat of an earlier handover's command would send the UE to a target that has let go.
  if (prepared->attempt != ue.attempt) return preparing;
  if (const auto status = bearer_status(prepared->command.bearers, arena); !status.empty()) {
    scope.send_with_ids(ngap::UplinkRanStatusTransfer{.ran_status_transfer_transparent_container =
                                                          to_wire(status, arena)});
  }
  return send_away(scope, prepared->command, scope.node.config.tng_reloc_overall);
}

HandoverState stay(UeStep& scope, const ngap::HandoverPreparationFailure& failure) {
  return end_handover(scope, Outcome::refused, name_of(failure.cause));
}

// The release is how the source hears of success, and the target of a cancellation.
HandoverState finish(UeStep& scope, const ngap::UeContextReleaseCommand& command) {
  if (scope.ue.handover == expecting) return end_handover(scope, Outcome::cancelled);
  const RadioCause* cause = command.cause.as_radio_network();
  const bool succeeded = cause != nullptr && *cause == RadioCause::successful_handover;
  return end_handover(scope, succeeded ? Outcome::completed : Outcome::aborted);
}

// Until the answer, a Handover Command or a Preparation Failure finds no row (§8.4.1.3).
template <class Trigger, RadioCause cause>
HandoverState cancel(UeStep& scope, const Trigger& /*trigger*/) {
  UeContext& ue = scope.ue;
  scope.send_with_ids(ngap::HandoverCancel{.cause = to_cause(cause)});
  ue.outcome = cause == RadioCause::tngrelocprep_expiry ? Outcome::timed_out : Outcome::cancelled;
  ue.handover_timer.start(scope.step.now, scope.node.config.tng_reloc_prep);
  return cancelling;
}

// A missing answer counts as given (§8.4.5.4).
template <class Trigger>
HandoverState end_cancelling(UeStep& scope, const Trigger& /*trigger*/) {
  return end_handover(scope, std::exchange(scope.ue.outcome, {}));
}

// §8.3.3.4.
template <ReleaseReason reason>
HandoverState give_up(UeStep& scope, const HandoverExpiry& /*expiry*/) {
  scope.step.raise(RequestRelease{.reason = reason});
  return end_handover(scope, Outcome::timed_out);
}

/// Puts one session into the answer. The cause of its refusal, if it is refused.
Opt<ngap::Cause> answer_session(UeStep& scope, std::uint8_t id, const Admission& admission,
                                ngap::HandoverRequestAcknowledge& answer) {
  Arena& arena = scope.step.arena;
  if (admission.refusal) {
    const ngap::HandoverResourceAllocationUnsuccessfulTransfer transfer = {*admission.refusal};
    append(answer.pdu_session_resource_failed_to_setup_list_ho_ack, {id, scope.encode(transfer)},
           arena);
  } else {
    const ngap::HandoverRequestAcknowledgeTransfer transfer = {
        .dl_ngu_up_tnl_information = to_wire(admission.tunnel.downlink, arena),
        .security_result = admission.security,
        .qos_flow_setup_response_list =
            flow_list<ngap::QosFlowItemWithDataForwarding>(admission.tunnel, arena),
        .qos_flow_failed_to_setup_list = admission.failed_flows};
    answer.pdu_session_resource_admitted_list.append(arena, {id, scope.encode(transfer)});
  }
  return admission.refusal;
}

// The key comes from the AMF's fresh NH (TS 33.501 §6.9.2.3.3).
HandoverState admit(UeStep& scope, const ngap::HandoverRequest& request) {
  UeContext& ue = scope.ue;
  const Config& config = scope.node.config;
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
    cause = answer_session(scope, id, admission, answer).value_or(cause);
  }
  if (ue.tunnels.empty()) {
    scope.send(ngap::HandoverFailure{request.amf_ue_ngap_id, cause, scope.diagnostics});
    scope.step.raise(ReleaseLocally{ReleaseOrigin::handover_failure});
    return end_handover(scope, Outcome::refused, name_of(cause));
  }
  answer.target_to_source_transparent_container = scope.encode(
      TargetContainer{write_prepared({ue.attempt, write_command(scope)}, scope.step.arena)});
  scope.send_with_ids(answer);
  ue.handover_timer.start(scope.step.now, config.arrival_guard);
  return expecting;
}

HandoverState notify(UeStep& scope, const radio::HandoverComplete& /*complete*/) {
  scope.send_with_ids(ngap::HandoverNotify{.user_location_information = scope.location()});
  return end_handover(scope, Outcome::completed);
}

template <class Trigger>
HandoverState abort(UeStep& scope, const Trigger& /*trigger*/) {
  return end_handover(scope, Outcome::aborted);
}

// §8.4.2.3, §8.4.2.4.
Opt<ngap::Cause> judge(const LinkStep& scope, const ngap::HandoverRequest& request,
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
  // The radio's command can neither change the key set nor carry a NAS container.
  if (request.handover_type != ngap::HandoverType::intra5gs || request.new_security_context_ind ||
      request.nasc) {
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

// An earlier handover of the UE keeps its context until the AMF releases it.
void receive_handover_request(LinkStep& scope, const ngap::HandoverRequest& request) {
  fsm::Step& step = scope.step;
  Node& node = scope.node;
  const fsm::LinkId link = scope.link.id;
  if (!node.ran_ids_of(link, request.amf_ue_ngap_id).empty())
    return step.discard({.link = link}, "the Handover Request has been answered already");
  const auto [container, fault] = open_transfer<SourceContainer>(
      step, node, link, request.source_to_target_transparent_container);
  Opt<xn::HandoverId> id;
  Opt<ngap::Cause> refusal = fault;
  if (container != nullptr) {
    id = read_preparation(container->rrc_container);
    refusal = id ? judge(scope, request, *container)
                 : Opt<ngap::Cause>(to_cause(ngap::CauseProtocol::semantic_error));
  }
  if (!refusal) {
    UeContext& ue = expect_ue(node, *id, HandoverRoute::n2, scope.link);
    run_procedures(UeStep{step, node, ue, scope.diagnostics}, fsm::trigger(request));
    return;
  }
  node.send(step, link, common_stream + 1,
            ngap::HandoverFailure{request.amf_ue_ngap_id, *refusal, scope.diagnostics});
  step.emit(
      HandoverEnded{id ? id->ue : 0, HandoverRoute::n2, true, Outcome::refused, name_of(*refusal)});
}

}  // namespace n1n2::gnb::detail
