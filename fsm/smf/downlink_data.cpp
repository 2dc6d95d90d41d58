// The UPF reports buffered data, and the AMF is asked for the session's user plane.
#include "core.h"
#include "n2.h"

namespace n1n2::smf::detail {
namespace {

using State = NotificationState;
using enum NotificationState;

State notify(SessionStep& scope, const DownlinkDataWaiting& signal);
void notify_again(SessionStep& scope, const CallOverdue& signal);
State finish(SessionStep& scope, const services::NoContent& reply);
State finish_early(SessionStep& scope, const SetupUnderWay& signal);
State give_up(SessionStep& scope, const CallFailed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<notify>({idle}, {notifying, idle}), fsm::row<notify_again>({notifying}),
    fsm::row<finish>({notifying}, {idle}),       fsm::row<finish_early>({notifying}, {idle}),
    fsm::row<give_up>({notifying}, {idle}),
};

// Step 3a. The session stays deactivated until the AMF says otherwise, as the UE may not answer.
State notify(SessionStep& scope, const DownlinkDataWaiting& /*signal*/) {
  scope.plane().data_waiting = false;
  if (scope.five_gs().activation_barred) return idle;
  open_call(scope);
  notify_again(scope, {});
  return notifying;
}

void notify_again(SessionStep& scope, const CallOverdue& /*signal*/) {
  const FiveGsPart& five_gs = scope.five_gs();
  send_call(scope, five_gs.serving_amf,
            services::N1N2MessageTransfer{
                .supi = scope.session.supi,
                .pdu_session_id = five_gs.pdu_session_id,
                .sm_context_ref = scope.session.id,
                .n2_sm_info = services::N2SmInfo{.type = services::N2SmInfoType::pdu_res_setup_req,
                                                 .bytes = encode_setup_request(scope)}});
}

// What was reported meanwhile waits for the same user plane.
State finish(SessionStep& scope, const services::NoContent& /*reply*/) {
  scope.plane().data_waiting = false;
  return idle;
}

State finish_early(SessionStep& scope, const SetupUnderWay& /*signal*/) {
  scope.session.call = {};
  return finish(scope, {});
}

State give_up(SessionStep& /*scope*/, const CallFailed& /*signal*/) { return idle; }

}  // namespace

constexpr fsm::Procedure notification_procedure =
    fsm::procedure<State>("Downlink data notification", "TS 23.502 §4.2.3.3", rows);

// TS 29.244 §6.3.5.3.
void on_report(fsm::Step& step, Core& core, fsm::LinkId link, const fsm::Received& received,
               const pfcp::SessionReportRequest& request) {
  const fsm::Party upf = {.link = link};
  pfcp::SessionReportResponse response = {.sequence_number = request.sequence_number,
                                          .cause = pfcp::Cause::session_context_not_found};
  UserPlane* plane = core.user_planes.find(request.seid);
  Leg* leg = leg_at(core, plane, link);
  if (leg == nullptr) return step.send(upf, 0, response);
  // It has overtaken the Establishment Response. The UPF will repeat it.
  if (!leg->up_seid) return;
  if (!core.pfcp.admit(step, link, request.sequence_number, leg->last_answer)) return;

  const Opt<fsm::detail::PfcpFault> fault = fsm::detail::fault_in(received);
  response.seid = *leg->up_seid;
  response.cause = fault ? fault->cause : pfcp::Cause::request_accepted;
  if (fault) response.offending_ie = fault->offending_ie;
  core.pfcp.send_response(step, upf, response, leg->last_answer);
  if (fault) return;
  if (request.report_type != pfcp::ReportType{.dldr = true}) {
    step.unclaimed(upf, received.message, received.bytes);
  }
  // A report can overtake the response to the request that made the UPF buffer. Otherwise, one
  // that finds a tunnel is late, and its packets have been sent.
  if (!request.report_type.dldr || (plane->an_tunnel && !plane->requester)) return;
  plane->data_waiting = true;
  for (const SmContextRef session : core.pool.get(plane->sessions)) {
    step.raise(SessionTouched{.session = session});
  }
}

}  // namespace n1n2::smf::detail
