// What a handover between the systems adds at a gNB. A transparent container has its target's
// protocol, so those of a handover to EPS are S1AP's (TS 38.413 §9.3.1.20, §9.3.1.21).
#include <n1n2/interworking.h>
#include <n1n2/s1ap.h>

#include "handover.h"

namespace n1n2::gnb::detail {

ngap::TargetId enb_as_target(const Neighbour& enb, Arena& arena) {
  return ngap::TargetId::target_enb_id(
      arena.keep(ngap::TargetEnbId{{enb.tai.plmn, ngap::NgEnbId::macro_ng_enb_id(enb.id)},
                                   {enb.tai.plmn, static_cast<std::uint16_t>(enb.tai.tac)}}));
}

Bytes container_for_enb(UeStep& scope, const Neighbour& enb) {
  Arena& arena = scope.step.arena;
  const s1ap::LastVisitedCellItem history[] = {
      s1ap::LastVisitedCellItem::ng_ran_cell(scope.encode(visit_here(scope)))};
  return scope.encode(s1ap::SourceEnbToTargetEnbTransparentContainer{
      .rrc_container = write_preparation(security::System::eps, handover_id(scope.ue), arena),
      .target_cell_id = {enb.tai.plmn, static_cast<std::uint32_t>(cell_identity(enb))},
      .ue_history_information = history});
}

Opt<PreparedCommand> command_from_enb(UeStep& scope, const ngap::HandoverCommand& command) {
  using Container = s1ap::TargetEnbToSourceEnbTransparentContainer;
  const fsm::Received received = scope.step.receive<Container>(
      {.link = scope.ue.link}, command.target_to_source_transparent_container);
  if (!received || !command.nas_security_parameters_from_ngran) return {};
  Opt<PreparedCommand> prepared = read_prepared(
      security::System::eps, received.message.as<Container>()->rrc_container, scope.step.arena);
  if (prepared) prepared->nas_container = *command.nas_security_parameters_from_ngran;
  return prepared;
}

Bytes items_for_ue(UeStep& scope, const ngap::HandoverRequest& request) {
  Arena& arena = scope.step.arena;
  const Bytes given =
      interworking::items_in_protocol_ie(request.extras, scope.node.config.carriers, arena);
  interworking::Items items = {.contexts =
                                   interworking::read_items(given, arena).value_or({}).contexts};
  for (const Tunnel& tunnel : scope.node.pool.get(scope.ue.tunnels)) {
    interworking::SessionFlows flows = {.pdu_session_id = tunnel.session};
    for (const std::uint8_t qfi : tunnel.qfis) flows.qfis |= interworking::qfi_bit(qfi);
    items.flows.append(arena, flows);
  }
  return interworking::write_items(items, arena).value_or({});
}

}  // namespace n1n2::gnb::detail
