// Handover to a gNB, and from one.
#include <n1n2/fsm/key_check.h>
#include <n1n2/security/keys.h>

#include "admission.h"

namespace n1n2::enb::detail {
namespace {

using enum HandoverState;
using Steps = HandoverSteps<Node>;
using SourceContainer = s1ap::SourceEnbToTargetEnbTransparentContainer;

HandoverState require(UeStep& scope, const HandOver& command);
HandoverState execute(UeStep& scope, const s1ap::HandoverCommand& command);
HandoverState admit(UeStep& scope, const s1ap::HandoverRequest& request);
HandoverState notify(UeStep& scope, const radio::HandoverComplete& complete);

constexpr RadioCause interrupted = RadioCause::interaction_with_other_procedure;

constexpr fsm::Row rows[] = {
    // At the source. An E-RAB's release cannot fail, so the handover yields to it.
    fsm::row<require>({none}, {preparing}),
    fsm::row<execute>({preparing}, {executing, preparing, cancelling}),
    fsm::row<Steps::stay>({preparing}, {none}),
    fsm::row<Steps::finish>({executing, expecting}, {none}),
    fsm::row<Steps::cancel<CancelHandover, RadioCause::handover_cancelled>>({preparing},
                                                                            {cancelling}),
    fsm::row<Steps::cancel<s1ap::ERabReleaseCommand, interrupted>>({preparing}, {cancelling}),
    fsm::row<Steps::cancel<HandoverExpiry, RadioCause::ts1_reloc_prep_expiry>>({preparing},
                                                                               {cancelling}),
    fsm::row<Steps::cancel<RequestRelease, interrupted>>({preparing, executing}, {cancelling}),
    fsm::row<Steps::end_cancelling<s1ap::HandoverCancelAcknowledge>>({cancelling}, {none}),
    fsm::row<Steps::end_cancelling<HandoverExpiry>>({cancelling}, {none}),
    fsm::row<Steps::give_up<ReleaseReason::tng_reloc_overall_expiry>>({executing}, {none}),
    // At the target.
    fsm::row<admit>({none}, {expecting, none}),
    fsm::row<notify>({expecting}, {none}),
    fsm::row<Steps::give_up<ReleaseReason::handover_failure>>({expecting}, {none}),
    fsm::row<Steps::abort<RequestRelease>>({expecting}, {none}),
    fsm::row<Steps::abort<ContextEnded>>({preparing, cancelling, executing, expecting}, {none}),
};

HandoverState require(UeStep& scope, const HandOver& command) {
  UeContext& ue = scope.ue;
  const Neighbour& target = *find_neighbour(scope.node.config, command.target);
  ue.partner = target.peer;
  ++ue.attempt;
  const s1ap::Gnb gnb = {
      {target.tai.plmn, s1ap::GnbIdentity::gnb_id(Bits::of(target.id, target.id_bits))}};
  const s1ap::TargetNgranNodeId target_id = {s1ap::GlobalRanNodeId::gnb(gnb),
                                             {target.tai.plmn, target.tai.tac}};
  scope.send_with_ids(s1ap::HandoverRequired{
      .handover_type = s1ap::HandoverType::eps_to_5gs,
      .cause = to_cause(RadioCause::handover_desirable_for_radio_reason),
      .target_id = s1ap::TargetId::targetg_ngran_node_id(target_id),
      .source_to_target_transparent_container = container_for_gnb(scope, target)});
  ue.handover_timer.start(scope.step.now, scope.node.config.ts1_reloc_prep);
  return preparing;
}

HandoverState execute(UeStep& scope, const s1ap::HandoverCommand& command) {
  const UeContext& ue = scope.ue;
  const Opt<PreparedCommand> prepared = command_from_gnb(scope, command);
  if (!prepared || prepared->command.connection != ue.number) {
    scope.step.discard({.link = ue.link}, "the target's container has no command for the UE");
    return Steps::cancel<s1ap::HandoverCommand, RadioCause::failure_in_radio_interface_procedure>(
        scope, command);
  }
  // A repeat of an earlier handover's command would send the UE to a target that has let go.
  if (prepared->attempt != ue.attempt) return preparing;
  radio::MobilityCommand order = to_mobility_command(*prepared);
  order.alongside = items_alongside(scope, command);
  return send_away(scope, order, scope.node.config.ts1_reloc_overall);
}

// The key comes from the MME's fresh NH (TS 33.401 §7.2.8.4.3).
HandoverState admit(UeStep& scope, const s1ap::HandoverRequest& request) {
  UeContext& ue = scope.ue;
  Arena& arena = scope.step.arena;
  const Config& config = scope.node.config;
  scope.node.set_core_id(ue, request.mme_ue_s1ap_id);
  const auto admitted =
      set_up_each<s1ap::ERabAdmittedItem>(scope, request.e_rab_to_be_setup_list_ho_req);
  if (const Opt<s1ap::Cause> cause = judge_context(scope, admitted.failed)) {
    scope.send(s1ap::HandoverFailure{request.mme_ue_s1ap_id, *cause, scope.diagnostics});
    scope.step.raise(ReleaseLocally{ReleaseOrigin::handover_failure});
    return end_handover(scope, HandoverOutcome::refused, name_of(*cause));
  }
  const s1ap::SecurityContext& hop = request.security_context;
  ue.security = from_wire(request.ue_security_capabilities);
  ue.security.kenb = security::derive_target_kenb(scope.step.crypto, hop.next_hop_parameter,
                                                  config.pci, config.earfcn);
  const radio::HandoverCommand command = {.connection = ue.number,
                                          .tai = config.tai,
                                          .pci = config.pci,
                                          .arfcn = config.earfcn,
                                          .ncc = hop.next_hop_chaining_count,
                                          .bearers = scope.node.tunnel_ids(ue)};
  s1ap::HandoverRequestAcknowledge answer = {
      .e_rab_admitted_list = admitted.done,
      .target_to_source_transparent_container =
          scope.encode(s1ap::TargetEnbToSourceEnbTransparentContainer{
              write_prepared(security::System::eps, {ue.attempt, command}, arena)}),
      .criticality_diagnostics = scope.diagnostics};
  for (const s1ap::ERabItem& item : admitted.failed.value_or({}))
    append(answer.e_rab_failed_to_setup_list_ho_req_ack, {item.e_rab_id, item.cause}, arena);
  scope.send_with_ids(answer);
  ue.handover_timer.start(scope.step.now, config.arrival_guard);
  return expecting;
}

HandoverState notify(UeStep& scope, const radio::HandoverComplete& /*complete*/) {
  scope.send_with_ids(
      s1ap::HandoverNotify{.eutran_cgi = scope.node.cell(), .tai = scope.node.tai()});
  return end_handover(scope, HandoverOutcome::completed);
}

Opt<s1ap::Cause> judge_request(const LinkStep& scope, const s1ap::HandoverRequest& request,
                               const SourceContainer& container) {
  const Node& node = scope.node;
  const s1ap::EutranCgi own = node.cell();
  const s1ap::EutranCgi& cell = container.target_cell_id;
  if (!takes_connections(scope.link))
    return to_cause(s1ap::CauseProtocol::message_not_compatible_with_receiver_state);
  if (cell.plmn_identity != own.plmn_identity || cell.cell_id != own.cell_id)
    return to_cause(RadioCause::cell_not_available);
  if (request.handover_type != s1ap::HandoverType::fivegs_to_eps)
    return to_cause(RadioCause::ho_failure_in_target_epc_enb_or_target_system);
  if (node.is_full()) return to_cause(RadioCause::no_radio_resources_available_in_target_cell);
  return judge_algorithms(node.config, from_wire(request.ue_security_capabilities));
}

}  // namespace

constexpr fsm::Procedure handover =
    fsm::procedure<HandoverState>("Handover to and from 5GS", "TS 36.413 §8.4", rows);

HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause) {
  UeContext& ue = scope.ue;
  ue.handover_timer.stop();
  const bool at_target = ue.radio == RadioState::expected || ue.handover == expecting;
  scope.step.emit(HandoverEnded{ue.peer, gnb::HandoverRoute::n2, at_target, outcome, cause});
  return none;
}

bool has_key(security::Provider& crypto, const UeContext& ue, const Octets<4>& key_check) {
  return ue.security.integrity == 0 ||
         security::equal_in_constant_time(key_check, radio::key_check(crypto, ue.security.kenb));
}

UeContext& S1::expect_through_core(Node& node, const xn::HandoverId& id, const LinkContext& link) {
  return expect(node, id, link);
}

bool S1::opens_context(LinkStep& scope, AnyValue message) {
  const auto* request = message.as<s1ap::HandoverRequest>();
  if (request != nullptr) receive_handover_request<SourceContainer>(scope, *request, judge_request);
  return request != nullptr;
}

}  // namespace n1n2::enb::detail
