// The UPF reports buffered data, and the AMF is asked for the session's user plane.
#include "core.h"
#include "extension.h"
#include "n2.h"
#include "n4.h"

namespace n1n2::smf::detail {
namespace {

using State = NotificationState;
using enum NotificationState;

State notify(SessionStep& scope, const DownlinkDataWaiting& signal);
void notify_again(SessionStep& scope, const CallOverdue& signal);
State await_gnb(SessionStep& scope, const services::NoContent& reply);
State await_ue(SessionStep& scope, const services::AttemptingToReachUe& reply);
State follow(SessionStep& scope, const Updated& signal);
State give_up(SessionStep& scope, const CallFailed& signal);
State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& notice);
State stop_waiting(SessionStep& scope, const TimerExpired& signal);
State drop(SessionStep& scope, const DownlinkDataStranded& signal);
State on_dropped(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State abandon_upf(SessionStep& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<notify>({idle}, {notifying, idle}),
    fsm::row<notify_again>({notifying}),
    fsm::row<await_gnb>({notifying}, {setting_up}),
    fsm::row<await_ue>({notifying}, {paging}),
    fsm::row<follow>({notifying, paging, setting_up}, {idle, notifying, paging, setting_up}),
    fsm::row<give_up>({notifying}, {idle}),
    fsm::row<lose_ue>({notifying, paging, setting_up}, {idle}),
    fsm::row<stop_waiting>({paging, setting_up}, {idle}),
    fsm::row<drop>({idle}, {dropping}),
    fsm::row<on_dropped>({dropping}, {idle}),
    fsm::row<abandon_upf>({dropping}, {idle}),
};

// What was reported meanwhile shares the fate of the first packet.
State end(SessionStep& scope) {
  scope.session.call = {};
  scope.session.wait.stop();
  scope.plane().data_waiting = false;
  return idle;
}

// Step 3a. The session stays deactivated until the AMF says otherwise, as the UE may not answer.
State notify(SessionStep& scope, const DownlinkDataWaiting& /*signal*/) {
  end(scope);
  if (scope.five_gs().activation_barred) return idle;
  open_call(scope, scope.session.call);
  notify_again(scope, {});
  return notifying;
}

void notify_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  send_call(scope, scope.session.call, scope.five_gs().serving_amf,
            transfer_of(scope, {}, N2SmInfoType::pdu_res_setup_req, encode_setup_request(scope)));
}

State await_gnb(SessionStep& scope, const services::NoContent& /*reply*/) {
  scope.session.wait.start(scope.step.now, scope.core.config.activation_guard);
  return setting_up;
}

State await_ue(SessionStep& scope, const services::AttemptingToReachUe& /*reply*/) {
  scope.session.wait.start(scope.step.now, scope.core.config.paging_guard);
  return paging;
}

State follow(SessionStep& scope, const Updated& signal) {
  const State state = scope.session.notification;
  if (signal.kind != UpdateKind::none && signal.kind != UpdateKind::deactivate) return end(scope);
  // The AMF has given up the setup, and so would take no further step.
  if (signal.kind == UpdateKind::deactivate && state == setting_up) return end(scope);
  // Step 3a: the UE has turned up at an AMF that knows nothing of the data.
  return signal.amf_changed ? notify(scope, {}) : state;
}

State give_up(SessionStep& scope, const CallFailed& /*signal*/) { return end(scope); }

State lose_ue(SessionStep& scope, const services::N1N2TransferFailed& /*notice*/) {
  return end(scope);
}

State stop_waiting(SessionStep& scope, const TimerExpired& /*signal*/) { return end(scope); }

// Step 3c. Otherwise the UPF, which reports only the first packet, would stay silent for good.
State drop(SessionStep& scope, const DownlinkDataStranded& /*signal*/) {
  scope.plane().data_reported = false;
  scope.report(DownlinkDataDropped{});
  request_drop(scope);
  return dropping;
}

State on_dropped(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  return pfcp::is_acceptance(response.cause) ? idle : abandon_upf(scope, {});
}

State abandon_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  give_up_on_upf(scope);
  return idle;
}

}  // namespace

constexpr fsm::Procedure notification_procedure =
    fsm::procedure<State>("Downlink data notification", "TS 23.502 §4.2.3.3", rows);

// TS 29.244 §6.3.5.3.
void on_report(fsm::Step& step, Core& core, const fsm::detail::PfcpArrival& arrival,
               const pfcp::SessionReportRequest& request) {
  const fsm::LinkId link = arrival.link;
  const fsm::Party upf = {.link = link};
  UserPlane* plane = core.user_planes.find(request.seid);
  Leg* leg = leg_at(core, plane, link);
  if (leg == nullptr) {
    const bool is_taken = fsm::any_feature<Extension>(
        step, [&](Extension& feature) { return feature.on_own_report(step, arrival, request); });
    if (!is_taken) core.pfcp.refuse(step, arrival, pfcp::Cause::session_context_not_found);
    return;
  }
  // It has overtaken the Establishment Response. The UPF will repeat it.
  if (!leg->up_seid) return;
  if (!core.pfcp.admit(step, link, request.sequence_number, leg->last_answer)) return;

  const pfcp::SessionReportResponse response = {.seid = *leg->up_seid,
                                                .sequence_number = request.sequence_number,
                                                .cause = pfcp::Cause::request_accepted};
  core.pfcp.send_response(step, upf, response, leg->last_answer);
  if (request.report_type != pfcp::ReportType{.dldr = true}) {
    step.unclaimed(upf, arrival.message(), arrival.bytes);
  }
  // A report can overtake the response to the request that made the UPF buffer. Otherwise, one
  // that finds a tunnel is late, and its packets have been sent.
  if (!request.report_type.dldr || (plane->an_tunnel && !plane->requester)) return;
  plane->data_waiting = plane->data_reported = true;
  for (const SmContextRef session : core.pool.get(plane->sessions)) {
    step.raise(SessionTouched{.session = session});
  }
}

}  // namespace n1n2::smf::detail
