#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

constexpr std::uint8_t max_drb_id = 32;
constexpr unsigned short_sn_bits = 12;
constexpr unsigned long_sn_bits = 18;

std::uint32_t count_of(const ngap::CountValueForPdcpSn12& count) {
  return std::uint32_t{count.hfn_pdcp_sn12} << short_sn_bits | count.pdcp_sn12;
}

std::uint32_t count_of(const ngap::CountValueForPdcpSn18& count) {
  return std::uint32_t{count.hfn_pdcp_sn18} << long_sn_bits | count.pdcp_sn18;
}

ngap::CountValueForPdcpSn18 to_count(std::uint32_t count) {
  return {count & ((1U << long_sn_bits) - 1), static_cast<std::uint16_t>(count >> long_sn_bits)};
}

}  // namespace

UeContext& expect_ue(Node& node, const xn::HandoverId& id, HandoverRoute route,
                     const LinkContext& link) {
  UeContext& ue = expect(node, id, link);
  if (route == HandoverRoute::xn) ue.connection = ConnectionState::unassociated;
  ue.route = route;
  ue.status_due = true;
  return ue;
}

radio::HandoverCommand write_command(const UeStep& scope) {
  return {.connection = scope.ue.number,
          .tai = scope.node.served.tai,
          .pci = scope.node.config.pci,
          .arfcn = scope.node.config.arfcn,
          .ncc = scope.ue.security.ncc,
          .bearers = scope.node.tunnel_ids(scope.ue)};
}

HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause) {
  UeContext& ue = scope.ue;
  ue.handover_timer.stop();
  scope.node.pool.free(ue.path_switch);
  scope.step.emit(HandoverEnded{.ue = ue.peer,
                                .route = ue.route,
                                .at_target = ue.radio == RadioState::expected ||
                                             ue.handover == HandoverState::expecting ||
                                             ue.handover == HandoverState::switching,
                                .outcome = outcome,
                                .cause = cause});
  return HandoverState::none;
}

List<BearerStatus> bearer_status(const SessionSet& bearers, Arena& arena) {
  List<BearerStatus> status;
  for (const std::uint8_t id : bearers) {
    if (id >= 1 && id <= max_drb_id) status.append(arena, {.bearer = id});
  }
  return status;
}

ngap::RanStatusTransferTransparentContainer to_wire(List<BearerStatus> bearers, Arena& arena) {
  const auto items = arena.make_list<ngap::DrbsSubjectToStatusTransferItem>(bearers.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    items[i] = {bearers[i].bearer,
                ngap::DrbStatusUl::drb_status_ul18(
                    arena.keep(ngap::DrbStatusUl18{to_count(bearers[i].uplink_count)})),
                ngap::DrbStatusDl::drb_status_dl18(
                    arena.keep(ngap::DrbStatusDl18{to_count(bearers[i].downlink_count)}))};
  }
  return {items};
}

List<BearerStatus> from_wire(const ngap::RanStatusTransferTransparentContainer& container,
                             Arena& arena) {
  List<BearerStatus> bearers;
  for (const auto& item : container.drbs_subject_to_status_transfer_list) {
    if (item.drb_id < 1 || item.drb_id > max_drb_id) continue;
    BearerStatus status = {.bearer = static_cast<std::uint8_t>(item.drb_id)};
    if (const auto* up = item.drb_status_ul.as_drb_status_ul12())
      status.uplink_count = count_of(up->ul_count_value);
    if (const auto* up = item.drb_status_ul.as_drb_status_ul18())
      status.uplink_count = count_of(up->ul_count_value);
    if (const auto* down = item.drb_status_dl.as_drb_status_dl12())
      status.downlink_count = count_of(down->dl_count_value);
    if (const auto* down = item.drb_status_dl.as_drb_status_dl18())
      status.downlink_count = count_of(down->dl_count_value);
    bearers.append(arena, status);
  }
  return bearers;
}

ngap::LastVisitedNgranCellInformation visit_here(const UeStep& scope) {
  return {
      .global_cell_id = ngap::NgranCgi::nr_cgi(scope.step.arena.keep(cell_of(self(scope.node)))),
      .cell_type = {ngap::CellSize::medium}};
}

}  // namespace n1n2::gnb::detail
