// UpdateSmContexts: shares a call's updates out to their sessions, and gathers the one answer.
#include <span>

#include "core.h"
#include "n1.h"
#include "n2.h"

namespace n1n2::smf::detail {
namespace {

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
    const Answer& answer = result.answer;
    results[i] = {.pdu_session_id = result.pdu_session_id,
                  .problem = answer.problem,
                  .up_cnx_state = answer.state,
                  .ho_state = answer.ho_state};
    if (!result.n1_sm_message.empty())
      results[i].n1_sm_message = core.pool.get(result.n1_sm_message);
    if (!result.n2_sm_info.empty()) {
      results[i].n2_sm_info =
          services::N2SmInfo{.type = *answer.transfer, .bytes = core.pool.get(result.n2_sm_info)};
    }
  }
  step.reply(call.amf, call.token, services::SmContextsUpdated{.results = results});
  core.update_calls.erase(call.id);
}

bool has_procedure(const services::SmContextUpdate& update) {
  if (update.ho_state && *update.ho_state > services::HoState::cancelled) return false;
  if (update.n1_sm_message && update.n1_sm_message->size() > max_container_octets) return false;
  if (const Opt<services::N2SmInfo>& n2 = update.n2_sm_info) {
    return is_from_gnb(n2->type) && n2->bytes.size() <= max_container_octets;
  }
  return !update.up_cnx_state || update.ho_state || update.up_cnx_state == UpCnxState::activating ||
         update.up_cnx_state == UpCnxState::deactivated;
}

/// A standard AMF gives only the reference. A session that has given up its ID takes no updates.
Session* session_of(Core& core, const Supi& supi, const services::SmContextUpdate& update) {
  if (!supi.empty()) return core.find(supi, update.pdu_session_id);
  const Session* named = core.sessions.find(update.sm_context_ref);
  if (named == nullptr || !named->five_gs) return nullptr;
  return core.find(named->supi, core.pool.get(named->five_gs)->pdu_session_id);
}

/// Queues an update at its session, or says in `result` why not.
bool enqueue(fsm::Step& step, Core& core, const Supi& supi, const services::SmContextUpdate& update,
             QueuedUpdate queued, UpdateResult& result) {
  Session* session = session_of(core, supi, update);
  if (session == nullptr || session->id != update.sm_context_ref ||
      !(is_live(*session) || session->releasing)) {
    result.answer.problem = ProblemCause::context_not_found;
    if (!update.n1_sm_message) return false;
    if (const Opt<Reply> reply = refuse_uplink(read_uplink(step, supi, *update.n1_sm_message))) {
      core.pool.assign(result.n1_sm_message, encode_reply(step, supi, *reply));
    }
    return false;
  }
  const SessionStep scope = {step, core, *session};
  if (scope.five_gs().updates.size >= max_queued_updates) {
    result.answer.problem = ProblemCause::insufficient_resources;
    return false;
  }
  if (!has_procedure(update)) {
    step.unclaimed(scope.ue(), fsm::trigger(update));
    result.answer.problem = ProblemCause::unspecified;
    return false;
  }
  if (update.n1_sm_message) core.pool.assign(queued.n1_sm_message, *update.n1_sm_message);
  if (update.n2_sm_info) {
    queued.n2_type = update.n2_sm_info->type;
    core.pool.assign(queued.n2_sm_info, update.n2_sm_info->bytes);
  }
  core.pool.push_back(scope.five_gs().updates, queued);
  step.raise(SessionTouched{.session = session->id});
  return true;
}

Bytes encode_n1(const SessionStep& scope, const QueuedUpdate& update, const Answer& answer) {
  if (!answer.reply) return {};
  Reply reply = *answer.reply;
  if (reply.kind == ReplyKind::establishment_accept) {
    // TS 29.502 §5.2.2.3.5.2: the session is accepted anew, together with its user plane.
    const auto request = decode<nas5gs::PduSessionEstablishmentRequest>(
        scope.bytes(update.n1_sm_message), scope.step.arena);
    const DataNetwork& network = scope.network();
    if (request && !answer.problem) {
      return encode_accept(scope, reply.pti,
                           {.wishes = wishes_in(*request, scope.step.arena),
                            .dns_servers = network.dns_servers,
                            .ipv6_dns_servers = network.ipv6_dns_servers,
                            .mtu = network.mtu});
    }
    reply.kind = ReplyKind::establishment_reject;
  }
  return encode_reply(scope.step, scope.session.supi, reply);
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
        .sequence = update.sequence,
        .up_cnx_state = update.up_cnx_state,
        .ho_state = update.ho_state,
        .release = update.release};
    UpdateResult& result =
        core.pool.push_back(call.results, {.pdu_session_id = update.pdu_session_id});
    if (enqueue(step, core, request.supi, update, queued, result)) ++call.results_missing;
  }
  reply_if_complete(step, core, call);
}

void answer_first_update(const SessionStep& scope, const Answer& answer) {
  Pool& pool = scope.core.pool;
  FiveGsPart& five_gs = scope.five_gs();
  QueuedUpdate& update = pool.get(five_gs.updates).front();
  UpdateCall& call = *scope.core.update_calls.find(update.call);
  UpdateResult& result = pool.get(call.results)[update.place];
  result.answer = answer;
  pool.assign(result.n1_sm_message, encode_n1(scope, update, answer));
  pool.assign(result.n2_sm_info, encode_transfer(scope, answer));

  reflect::release(update, pool);
  pool.erase(five_gs.updates, 0);
  pool.free(five_gs.outcome);
  --call.results_missing;
  reply_if_complete(scope.step, scope.core, call);
}

}  // namespace n1n2::smf::detail
