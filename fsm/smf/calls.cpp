// The calls that a session makes: their tokens, repeats and replies. A modification has a call of
// its own, and the other procedures take turns at the session's.
#include "core.h"

namespace n1n2::smf::detail {
namespace {

struct Callback {
  OpenCall* call{};
  Part part{};
};

/// The first of the session's calls that is open and passes the test.
template <class Test>
Callback find_call(const SessionStep& scope, Test test) {
  Session& session = scope.session;
  if (session.call.token != 0 && test(session.call)) {
    if (session.release != ReleaseState::idle) return {&session.call, Part::release};
    return {&session.call, session.notification != NotificationState::idle ? Part::notification
                                                                           : Part::establishment};
  }
  if (!session.five_gs || !scope.five_gs().modifying) return {};
  OpenCall& call = scope.modification().call;
  return call.token != 0 && test(call) ? Callback{&call, Part::modification} : Callback{};
}

bool is_temporary(const fsm::Response& response) {
  const auto* problem = response.as<services::Problem>();
  return problem != nullptr &&
         (problem->cause == ProblemCause::temporary_reject_registration_ongoing ||
          problem->cause == ProblemCause::temporary_reject_handover_ongoing);
}

}  // namespace

void open_call(const SessionStep& scope, OpenCall& call) {
  Session& session = scope.session;
  call = {.token = session.id << call_number_bits | ++session.calls_made};
  call.timer.start(scope.step.now, scope.core.config.calls.timeout);
}

void ask_policy(const SessionStep& scope, OpenCall& call, const fsm::Request& request) {
  const fsm::PolicyPeer& policy = scope.core.config.policy;
  open_call(scope, call);
  call.peer = policy.peer;
  call.once = true;
  call.timer.start(scope.step.now, policy.patience);
  scope.step.emit(fsm::SendCall{.peer = call.peer, .token = call.token, .request = request});
}

services::N1N2MessageTransfer transfer_of(const SessionStep& scope, Bytes n1_sm_message,
                                          Opt<N2SmInfoType> type, Bytes n2_sm_info) {
  services::N1N2MessageTransfer transfer = {.supi = scope.session.supi,
                                            .pdu_session_id = scope.five_gs().pdu_session_id,
                                            .sm_context_ref = scope.session.id};
  if (!n1_sm_message.empty()) transfer.n1_sm_message = n1_sm_message;
  if (type && !n2_sm_info.empty()) transfer.n2_sm_info = services::N2SmInfo{*type, n2_sm_info};
  if (type == N2SmInfoType::pdu_res_setup_req && transfer.n2_sm_info)
    transfer.s_nssai = scope.five_gs().s_nssai;
  return transfer;
}

// TS 23.502 §4.2.3.3 steps 3a and 3b.
void redirect_calls(const SessionStep& scope) {
  if (is_moving(scope.five_gs())) return;
  const auto is_astray = [&](const OpenCall& call) {
    return !call.once && (call.held || call.peer != scope.five_gs().serving_amf);
  };
  for (int calls = 0; calls < 2; ++calls) {
    const auto [call, part] = find_call(scope, is_astray);
    if (call == nullptr) return;
    call->timer.restart(scope.step.now, scope.core.config.calls.timeout);
    tell(scope, part, CallOverdue{});
  }
}

bool fire_call_timer(const SessionStep& scope) {
  const fsm::Time now = scope.step.now;
  const auto [call, part] =
      find_call(scope, [now](OpenCall& each) { return each.timer.fire(now); });
  if (call == nullptr) return false;
  if (!call->once && call->timer.expiries <= scope.core.config.calls.retries) {
    call->timer.restart(now, scope.core.config.calls.timeout);
    tell(scope, part, CallOverdue{});
  } else {
    *call = {};
    tell(scope, part, CallFailed{});
  }
  return true;
}

void on_reply(fsm::Step& step, Core& core, const fsm::ReplyReceived& reply) {
  Session* session = core.sessions.find(reply.token >> call_number_bits);
  if (session == nullptr) return;
  const SessionStep scope = {step, core, *session};
  const auto [call, part] = find_call(scope, [&](const OpenCall& each) {
    return each.token == reply.token && each.peer == reply.peer;
  });
  if (call == nullptr) return;
  if (!call->once && is_temporary(reply.response)) {
    if (!call->held) call->timer.restart(step.now, core.config.temporary_reject_guard);
    call->held = true;
    return schedule(core, *session);
  }
  // No later message would tell the UE or the AMF of a release, so its timer repeats the call.
  const auto* problem = reply.response.as<services::Problem>();
  if (part == Part::release && problem != nullptr && problem->status == 503 &&
      call->timer.expiries < core.config.calls.retries)
    return;
  *call = {};
  if (!reply.response || !deliver(scope, part, reply.response)) tell(scope, part, CallFailed{});
}

// TS 29.518 §5.2.2.3.2. It does not say which message has failed, but the UE would get none.
void on_transfer_failed(fsm::Step& step, Core& core, const Caller& caller,
                        const services::N1N2TransferFailed& notice) {
  Session* session = core.sessions.find(notice.sm_context_ref);
  if (session == nullptr || !session->five_gs) {
    return step.reply(caller.peer, caller.token,
                      services::Problem{.status = 404, .cause = ProblemCause::context_not_found});
  }
  step.reply(caller.peer, caller.token, services::NoContent{});
  const SessionStep scope = {step, core, *session};
  if (caller.peer != scope.five_gs().serving_amf) return;
  for (const Part part : {Part::release, Part::notification, Part::modification}) {
    tell(scope, part, notice);
  }
  tell(scope, Part::establishment, notice);
}

}  // namespace n1n2::smf::detail
