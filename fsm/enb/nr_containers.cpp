// The transparent containers of a handover to 5GS. They have their target's protocol, NGAP.
#include <n1n2/interworking.h>
#include <n1n2/ngap.h>

#include "node.h"

namespace n1n2::enb::detail {

// The downlink that is on its way may follow the UE through the S-GW.
Bytes container_for_gnb(UeStep& scope, const Neighbour& gnb) {
  Arena& arena = scope.step.arena;
  const Bytes visit = scope.encode(s1ap::LastVisitedEutranCellInformation{
      .global_cell_id = scope.node.cell(), .cell_type = {s1ap::CellSize::medium}});
  const ngap::LastVisitedCellItem history[] = {
      {ngap::LastVisitedCellInformation::eutran_cell(visit)}};
  const ngap::NrCgi cell = {gnb.tai.plmn, cell_identity(gnb)};
  ngap::SourceNgranNodeToTargetNgranNodeTransparentContainer container = {
      .rrc_container = write_preparation(security::System::five_gs, handover_id(scope.ue), arena),
      .target_cell_id = ngap::NgranCgi::nr_cgi(cell),
      .ue_history_information = history};
  for (const std::uint8_t id : scope.node.tunnel_ids(scope.ue))
    append(container.e_rab_information_list, {id, ngap::DlForwarding::dl_forwarding_proposed},
           arena);
  return scope.encode(container);
}

Opt<PreparedCommand> command_from_gnb(UeStep& scope, const s1ap::HandoverCommand& command) {
  using Container = ngap::TargetNgranNodeToSourceNgranNodeTransparentContainer;
  const fsm::Received received = scope.step.receive<Container>(
      {.link = scope.ue.link}, command.target_to_source_transparent_container);
  if (!received) return {};
  return read_prepared(security::System::five_gs, received.message.as<Container>()->rrc_container,
                       scope.step.arena);
}

Bytes items_alongside(UeStep& scope, const s1ap::HandoverCommand& command) {
  return interworking::items_in_protocol_ie(command.extras, scope.node.config.carriers,
                                            scope.step.arena);
}

}  // namespace n1n2::enb::detail
