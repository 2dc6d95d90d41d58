// The Session Report that tells the SMF of buffered downlink data, one at a time.
#include <utility>

#include "rules.h"

namespace n1n2::upf::detail {
namespace {

using State = ReportState;
using enum ReportState;

State report(SessionStep& scope, const PacketBuffered& packet);
State finish(SessionStep& scope, const pfcp::SessionReportResponse& response);
State give_up(SessionStep& scope, const SmfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<report>({idle}, {reporting}),
    fsm::row<finish>({reporting}, {idle, reporting}),
    fsm::row<give_up>({reporting}, {idle, reporting}),
};

/// Null if the PDR has gone, or has none.
Far* far_of(const SessionStep& scope, std::uint16_t id) {
  const Pdr* pdr = find(scope.core.pool.get(scope.session.pdrs), id);
  return pdr != nullptr && pdr->far ? find(scope.core.pool.get(scope.session.fars), *pdr->far)
                                    : nullptr;
}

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
  Far& far = *far_of(scope, packet.pdr);
  far.notified = far.reporting = true;
  return reporting;
}

/// Ends the open report, and makes the next that waits.
State go_on(SessionStep& scope, bool was_heard) {
  const std::span<Far> fars = scope.core.pool.get(scope.session.fars);
  for (Far& far : fars) {
    if (std::exchange(far.reporting, false) && !was_heard) far.notified = false;
  }
  for (Far& far : fars) {
    const Opt<std::uint16_t> pdr = std::exchange(far.unreported_pdr, {});
    const Opt<std::uint8_t> qfi = std::exchange(far.unreported_qfi, {});
    if (pdr && far_of(scope, *pdr) == &far) return report(scope, {.pdr = *pdr, .qfi = qfi});
  }
  return idle;
}

State finish(SessionStep& scope, const pfcp::SessionReportResponse& /*response*/) {
  return go_on(scope, true);
}

State give_up(SessionStep& scope, const SmfSilent& /*signal*/) { return go_on(scope, false); }

}  // namespace

constexpr fsm::Procedure report_procedure =
    fsm::procedure<State>("PFCP session report", "TS 29.244 §6.3.5", rows);

void note_buffered(SessionStep& scope, const PacketBuffered& packet) {
  Session& session = scope.session;
  Far& far = *far_of(scope, packet.pdr);
  if (session.buffered_packets < max_buffered_packets) {
    ++session.buffered_packets;
    ++far.buffered_packets;
  }
  if (!far.notify || far.notified || far.reporting || far.unreported_pdr) return;
  if (fsm::dispatch(report_procedure, session.report, scope, fsm::trigger(packet))) return;
  far.unreported_pdr = packet.pdr;
  far.unreported_qfi = packet.qfi;
}

}  // namespace n1n2::upf::detail
