// UpdateSmContexts: shares a call's updates out to their sessions, and gathers the one answer.
#include "core.h"
#include "n1.h"
#include "n2.h"

namespace n1n2::smf::detail {
namespace {

using services::N2SmInfoType;

/// The number comes from the caller, so that it does not depend on the order of other calls.
UpdateCall& create_call(Core& core, const Caller& caller) {
  constexpr std::uint64_t spread = 0x9e3779b97f4a7c15;
  std::uint64_t id = caller.token * spread + caller.peer;
  while (core.update_calls.find(id) != nullptr) ++id;
  UpdateCall& call = core.update_calls.create(id);
  call.amf = caller.peer;
  call.token = caller.token;
  return call;
}

void reply_if_complete(fsm::Step& step, Core& core, const UpdateCall& call) {
  if (call.results_missing != 0) return;
  const std::span<const UpdateResult> stored = core.pool.get(call.results);
  const auto results = step.arena.make_list<services::SmContextUpdated>(stored.size());
  for (std::size_t i = 0; i < results.size(); ++i) {
    const UpdateResult& result = stored[i];
    results[i] = {.pdu_session_id = result.pdu_session_id,
                  .problem = result.problem,
                  .up_cnx_state = result.state};
    if (!result.n1_sm_message.empty())
      results[i].n1_sm_message = core.pool.get(result.n1_sm_message);
    if (!result.setup_request.empty()) {
      results[i].n2_sm_info = services::N2SmInfo{.type = N2SmInfoType::pdu_res_setup_req,
                                                 .bytes = core.pool.get(result.setup_request)};
    }
  }
  step.reply(call.amf, call.token, services::SmContextsUpdated{.results = results});
  core.update_calls.erase(call.id);
}

/// Says in `queued` what the update asks of the user plane. False if we have no procedure for it.
bool classify(const SessionStep& scope, const services::SmContextUpdate& update,
              QueuedUpdate& queued) {
  const Opt<services::N2SmInfo>& n2 = update.n2_sm_info;
  if (n2 && n2->type == N2SmInfoType::pdu_res_setup_rsp) {
    queued.an_tunnel = read_setup_response(scope, n2->bytes);
    queued.kind = queued.an_tunnel ? UpdateKind::setup_succeeded : UpdateKind::setup_failed;
    if (!queued.an_tunnel) queued.setup_problem = ProblemCause::unspecified;
  } else if (n2 && n2->type == N2SmInfoType::pdu_res_setup_fail) {
    queued.kind = UpdateKind::setup_failed;
    if (setup_lacked_resources(scope, n2->bytes)) {
      queued.setup_problem = ProblemCause::insufficient_up_resources;
    }
  } else if (update.up_cnx_state == UpCnxState::activating) {
    queued.kind = UpdateKind::activate;
  } else if (update.up_cnx_state == UpCnxState::deactivated) {
    queued.kind = UpdateKind::deactivate;
  } else if (n2 || update.up_cnx_state) {
    return false;
  }
  return true;
}

/// Queues an update at its session, or says in `result` why not.
bool enqueue(fsm::Step& step, Core& core, const Supi& supi, const services::SmContextUpdate& update,
             QueuedUpdate queued, UpdateResult& result) {
  Session* session = core.find(supi, update.pdu_session_id);
  if (session == nullptr || session->id != update.sm_context_ref || !is_live(*session)) {
    result.problem = ProblemCause::context_not_found;
    return false;
  }
  const SessionStep scope = {step, core, *session};
  if (scope.five_gs().updates.size >= max_queued_updates) {
    result.problem = ProblemCause::insufficient_resources;
    return false;
  }
  if (!classify(scope, update, queued)) {
    step.unclaimed(scope.ue(), fsm::trigger(update));
    result.problem = ProblemCause::unspecified;
    return false;
  }
  if (update.n1_sm_message) {
    core.pool.assign(result.n1_sm_message, decline_message(scope, *update.n1_sm_message));
  }
  core.pool.push_back(scope.five_gs().updates, queued);
  step.raise(SessionTouched{.session = session->id});
  return true;
}

}  // namespace

void on_update_call(fsm::Step& step, Core& core, const Caller& caller,
                    const services::UpdateSmContexts& request) {
  if (request.updates.size() > (core.config.standard_only ? 1 : max_updates_per_call)) {
    return step.reply(caller.peer, caller.token, services::Problem{.status = 400});
  }
  UpdateCall& call = create_call(core, caller);
  for (const services::SmContextUpdate& update : request.updates) {
    const QueuedUpdate queued = {
        .call = call.id,
        .place = static_cast<std::uint16_t>(call.results.size),
        .amf = caller.peer,
        .form = request.form,
        .delete_indicated = request.delete_an_tunnel.contains(update.pdu_session_id),
        .names_amf = update.guami.has_value(),
        .sequence = update.sequence};
    UpdateResult& result =
        core.pool.push_back(call.results, {.pdu_session_id = update.pdu_session_id});
    if (enqueue(step, core, request.supi, update, queued, result)) ++call.results_missing;
  }
  reply_if_complete(step, core, call);
}

void answer_first_update(SessionStep& scope, const Answer& answer) {
  Pool& pool = scope.core.pool;
  FiveGsPart& five_gs = scope.five_gs();
  const QueuedUpdate update = pool.get(five_gs.updates).front();
  pool.erase(five_gs.updates, 0);
  pool.free(five_gs.outcome);

  UpdateCall& call = *scope.core.update_calls.find(update.call);
  UpdateResult& result = pool.get(call.results)[update.place];
  result.problem = answer.problem;
  result.state = answer.state;
  if (answer.with_setup_request) pool.assign(result.setup_request, encode_setup_request(scope));
  --call.results_missing;
  reply_if_complete(scope.step, scope.core, call);
}

}  // namespace n1n2::smf::detail
