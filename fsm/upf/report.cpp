// The Session Report that tells the SMF of buffered downlink data, one at a time.
#include "core.h"

namespace n1n2::upf::detail {
namespace {

using State = ReportState;
using enum ReportState;

State report(SessionStep& scope, const PacketBuffered& packet);
State finish(SessionStep& scope, const pfcp::SessionReportResponse& response);
State give_up(SessionStep& scope, const SmfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<report>({idle}, {reporting}),
    fsm::row<finish>({reporting}, {idle}),
    fsm::row<give_up>({reporting}, {idle}),
};

// TS 29.244 §5.2.3.1 and §7.5.8.2.
State report(SessionStep& scope, const PacketBuffered& packet) {
  const std::uint16_t pdrs[] = {packet.pdr};
  const pfcp::DownlinkDataServiceInformation services[] = {{.qfi = packet.qfi}};
  pfcp::DownlinkDataReport data = {.pdr_id = pdrs};
  if (packet.qfi) data.downlink_data_service_information = services;
  scope.core.pfcp.send_request(scope.step, scope.smf(), scope.session.id,
                               pfcp::SessionReportRequest{.seid = scope.session.cp_seid,
                                                          .report_type = {.dldr = true},
                                                          .downlink_data_report = data});
  scope.session.notified = true;
  return reporting;
}

State finish(SessionStep& /*scope*/, const pfcp::SessionReportResponse& /*response*/) {
  return idle;
}

State give_up(SessionStep& scope, const SmfSilent& /*signal*/) {
  scope.session.notified = false;
  return idle;
}

}  // namespace

constexpr fsm::Procedure report_procedure =
    fsm::procedure<State>("PFCP session report", "TS 29.244 §6.3.5", rows);

}  // namespace n1n2::upf::detail
