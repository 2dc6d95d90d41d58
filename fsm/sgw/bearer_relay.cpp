// A P-GW's requests to create, update and delete bearers, on their way to the MME and back, and the
// MME's commands that ask for them. A connection has one of each at a time.
#include <algorithm>
#include <utility>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using State = RelayState;
using enum RelayState;
using fsm::detail::tunnel_of;

State create(ConnectionStep& scope, const gtpv2::CreateBearerRequest& request);
State on_created(ConnectionStep& scope, const gtpv2::CreateBearerResponse& response);
State update(ConnectionStep& scope, const gtpv2::UpdateBearerRequest& request);
State on_updated(ConnectionStep& scope, const gtpv2::UpdateBearerResponse& response);
State pass_deletion(ConnectionStep& scope, const gtpv2::DeleteBearerRequest& request);
State on_deleted(ConnectionStep& scope, const gtpv2::DeleteBearerResponse& response);
State fail_without_mme(ConnectionStep& scope, const GtpUnanswered& signal);

constexpr fsm::Row rows[] = {
    fsm::row<create>({idle}, {creating, idle}),
    fsm::row<on_created>({creating}, {idle}),
    fsm::row<update>({idle}, {updating, idle}),
    fsm::row<on_updated>({updating}, {idle}),
    fsm::row<pass_deletion>({idle, creating, updating, deleting},
                            {creating, updating, deleting, idle}),
    fsm::row<on_deleted>({deleting}, {idle}),
    fsm::row<fail_without_mme>({creating, updating, deleting}, {idle}),
};

constexpr CauseValue busy = CauseValue::temporarily_rejected_due_to_mobility;

/// A request that we have sent.
template <class Request>
Request read_own(const ConnectionStep& scope) {
  const auto pdu = gtpv2::decode(scope.arrival->request, scope.step.arena);
  const Request* request = pdu ? pdu->template as<Request>() : nullptr;
  return request != nullptr ? *request : Request{};
}

/// Rejects what a relay stands for. Without `request`, that is still open.
void fail(const ConnectionStep& scope, Opt<Relay>& open, CauseValue cause, Bytes request = {}) {
  if (!open) return;
  const Relay relay = *std::exchange(open, {});
  fsm::detail::GtpEndpoint& gtp = scope.core.gtp;
  if (request.empty())
    request = scope.step.arena.copy(gtp.request(relay.link, relay.sequence_number));
  gtp.cancel(relay.link, relay.sequence_number);
  const auto pdu = gtpv2::decode(request, scope.step.arena);
  if (!pdu || !relay.requester) return;
  gtp.refuse(scope.step, {.message = *pdu, .requester = relay.requester, .bytes = request}, cause,
             relay.requester_teid);
}

/// Rejects the P-GW's request, and with it the command that it answers.
State refuse(const ConnectionStep& scope, CauseValue cause) {
  const GtpArrival& arrival = *scope.arrival;
  scope.core.gtp.refuse(scope.step, arrival, cause, scope.connection.pgw_teid);
  if (arrival.owner) fail(scope, scope.connection.command, cause, arrival.request);
  return idle;
}

template <class Request>
void pass_on(ConnectionStep& scope, Request request) {
  Connection& connection = scope.connection;
  fsm::detail::GtpEndpoint& gtp = scope.core.gtp;
  const UeStep of_ue = scope.of_ue();
  request.piggybacking = false;
  request.teid = of_ue.ue.mme_teid;
  request.pgw_fq_csid.reset();
  const Relay command =
      scope.arrival->owner ? std::exchange(connection.command, {}).value_or({}) : Relay{};
  const bool is_triggered = command.requester && command.requester->link == of_ue.ue.mme;
  connection.bearer_request =
      Relay{.link = of_ue.ue.mme,
            .sequence_number =
                is_triggered ? gtp.respond_and_await(scope.step, *command.requester, connection.id,
                                                     request, connection.supi)
                             : gtp.send_request(scope.step, of_ue.mme(), connection.id, request),
            .requester = scope.arrival->requester,
            .requester_teid = connection.pgw_teid};
}

/// Passes the response to one of the connection's relays back.
template <class Response>
void answer(const ConnectionStep& scope, Opt<Relay>& open, Response response) {
  const Relay relay = std::exchange(open, {}).value_or({});
  if (!relay.requester) return;
  response.piggybacking = false;
  response.teid = relay.requester_teid;
  response.cause = from_beyond(response.cause);
  scope.core.gtp.respond(scope.step, *relay.requester, response, scope.connection.supi);
}

void remove_unnamed_bearers(const ConnectionStep& scope) {
  for (std::size_t i = scope.bearers().size(); i-- > 0;) {
    if (scope.bearers()[i].ebi == 0) remove_bearer(scope, scope.bearers()[i]);
  }
}

// TS 23.007 §25.2.2: signalling brings a UE that is kept back, as data does.
State refuse_for_kept(ConnectionStep& scope, const Bearer* bearer) {
  tell(scope.of_ue(), DataWaiting{bearer != nullptr ? *bearer : scope.bearers().front()});
  return refuse(scope, CauseValue::unable_to_page_ue);
}

State create(ConnectionStep& scope, const gtpv2::CreateBearerRequest& request) {
  if (request.linked_eps_bearer_id != scope.connection.linked_ebi)
    return refuse(scope, CauseValue::context_not_found);
  if (is_kept(scope.ue())) return refuse_for_kept(scope, nullptr);
  if (count_bearers(scope.core, scope.ue()) + request.bearer_contexts.size() > max_bearers)
    return refuse(scope, CauseValue::no_resources_available);
  if (!std::ranges::all_of(request.bearer_contexts,
                           [](const auto& each) { return each.s5_s8_u_pgw_f_teid.has_value(); })) {
    return refuse(scope, CauseValue::conditional_ie_missing);
  }
  gtpv2::CreateBearerRequest onward = request;
  for (gtpv2::CreateBearerContext& context : onward.bearer_contexts.edit(scope.step.arena)) {
    Bearer& bearer = add_bearer(scope, 0, context.bearer_qos);
    bearer.pgw = tunnel_of(*context.s5_s8_u_pgw_f_teid);
    context.s1_u_sgw_f_teid = scope.core.user_f_teid(InterfaceType::s1_u_sgw, bearer.s1_u_teid);
  }
  pass_on(scope, onward);
  return creating;
}

// TS 29.274 table 7.2.4-2: a bearer that had no EBI is known by its tunnel.
void note_created(ConnectionStep& scope, gtpv2::CreateBearerResult& result, bool is_accepted) {
  const std::uint32_t teid = result.s1_u_sgw_f_teid.value_or({}).teid;
  const Opt<gtpv2::FTeid> enb = std::exchange(result.s1_u_enodeb_f_teid, {});
  result.s1_u_sgw_f_teid.reset();
  const auto find = [&] { return std::ranges::find(scope.bearers(), teid, &Bearer::s1_u_teid); };
  if (find() == scope.bearers().end() || find()->ebi != 0) return;
  result.s5_s8_u_pgw_f_teid =
      gtpv2::f_teid(InterfaceType::s5_s8_pgw_gtpu, find()->pgw.address, find()->pgw.teid);
  if (!is_accepted || !gtpv2::is_acceptance(result.cause)) return;

  // A dedicated bearer with this EBI is one that the MME has lost.
  const Found old = find_bearer(scope.core, scope.ue(), result.eps_bearer_id);
  if (result.eps_bearer_id == 0 ||
      (old.bearer != nullptr && old.connection->linked_ebi == result.eps_bearer_id)) {
    result.cause = {CauseValue::invalid_reply_from_remote_peer};
    return;
  }
  if (old.bearer != nullptr) remove_bearer({scope.step, scope.core, *old.connection}, *old.bearer);
  Bearer& bearer = *find();
  bearer.ebi = result.eps_bearer_id;
  // A Release Access Bearers Request may have overtaken the response, whose tunnel is then gone.
  // So may a Modify Bearer Request, whose tunnel is the newer.
  if (std::exchange(bearer.early_ebi, 0) != bearer.ebi) bearer.enb.reset();
  if (enb && !bearer.enb && !scope.connection.bearer_request->access_released)
    bearer.enb = tunnel_of(*enb);
  result.s5_s8_u_sgw_f_teid =
      scope.core.user_f_teid(InterfaceType::s5_s8_sgw_gtpu, bearer.s5_u_teid);
  scope.step.emit(BearerChanged{.supi = scope.connection.supi, .ebi = bearer.ebi, .exists = true});
}

State on_created(ConnectionStep& scope, const gtpv2::CreateBearerResponse& response) {
  gtpv2::CreateBearerResponse onward = response;
  for (gtpv2::CreateBearerResult& result : onward.bearer_contexts.edit(scope.step.arena))
    note_created(scope, result, gtpv2::is_acceptance(response.cause));
  remove_unnamed_bearers(scope);
  onward.mme_fq_csid.reset();
  answer(scope, scope.connection.bearer_request, onward);
  return idle;
}

State update(ConnectionStep& scope, const gtpv2::UpdateBearerRequest& request) {
  const Bearer* first = nullptr;
  for (const gtpv2::UpdateBearerContext& context : request.bearer_contexts) {
    if (first == nullptr) first = find_bearer(scope, context.eps_bearer_id);
  }
  if (first == nullptr) return refuse(scope, CauseValue::context_not_found);
  if (is_kept(scope.ue())) return refuse_for_kept(scope, first);
  pass_on(scope, request);
  return updating;
}

State on_updated(ConnectionStep& scope, const gtpv2::UpdateBearerResponse& response) {
  for (const auto& asked : read_own<gtpv2::UpdateBearerRequest>(scope).bearer_contexts) {
    const auto* result = std::ranges::find(response.bearer_contexts, asked.eps_bearer_id,
                                           &gtpv2::UpdateBearerResult::eps_bearer_id);
    Bearer* bearer = find_bearer(scope, asked.eps_bearer_id);
    if (bearer == nullptr || result == response.bearer_contexts.end()) continue;
    if (asked.bearer_qos && gtpv2::is_acceptance(response.cause) &&
        gtpv2::is_acceptance(result->cause))
      set_qos(*bearer, *asked.bearer_qos);
    // TS 29.274 §14.3.1: the MME has lost this one.
    if (result->cause.value == CauseValue::context_not_found && bearer != scope.bearers().data())
      remove_bearer(scope, *bearer);
  }
  gtpv2::UpdateBearerResponse onward = response;
  onward.mme_fq_csid.reset();
  answer(scope, scope.connection.bearer_request, onward);
  return idle;
}

bool ends_connection(const ConnectionStep& scope, const gtpv2::DeleteBearerRequest& request) {
  const std::uint8_t linked_ebi = scope.connection.linked_ebi;
  return std::ranges::count(request.linked_eps_bearer_ids, linked_ebi) != 0 ||
         std::ranges::count(request.eps_bearer_ids, linked_ebi) != 0;
}

void carry_out(const ConnectionStep& scope, const gtpv2::DeleteBearerRequest& request) {
  if (ends_connection(scope, request)) {
    tell(scope, Dropped{.reason = DeletionReason::deleted_by_pgw});
    return;
  }
  for (const std::uint8_t ebi : request.eps_bearer_ids) {
    if (Bearer* bearer = find_bearer(scope, ebi)) remove_bearer(scope, *bearer);
  }
}

// TS 23.007 §25.2.2.
void delete_without_mme(const ConnectionStep& scope, const gtpv2::DeleteBearerRequest& request,
                        const fsm::detail::GtpRequester& requester) {
  constexpr gtpv2::Cause accepted = {CauseValue::request_accepted};
  gtpv2::DeleteBearerResponse response = {.teid = scope.connection.pgw_teid,
                                          .cause = accepted,
                                          .linked_eps_bearer_ids = request.linked_eps_bearer_ids};
  for (const std::uint8_t ebi :
       request.eps_bearer_ids.first(std::min(request.eps_bearer_ids.size(), max_bearers)))
    response.bearer_contexts.append(scope.step.arena, {.eps_bearer_id = ebi, .cause = accepted});
  scope.core.gtp.respond(scope.step, requester, response, scope.connection.supi);
  carry_out(scope, request);
}

// That of the whole connection ends the request before it. Any other is served when it comes again.
State pass_deletion(ConnectionStep& scope, const gtpv2::DeleteBearerRequest& request) {
  if (scope.connection.relay != idle && !ends_connection(scope, request)) {
    scope.core.gtp.forget(*scope.arrival->requester);
    return scope.connection.relay;
  }
  fail(scope, scope.connection.bearer_request,
       CauseValue::collision_with_network_initiated_request);
  remove_unnamed_bearers(scope);
  if (request.linked_eps_bearer_ids.empty() && request.eps_bearer_ids.empty())
    return refuse(scope, CauseValue::conditional_ie_missing);
  if (is_kept(scope.ue())) {
    if (scope.arrival->owner) scope.connection.command.reset();
    delete_without_mme(scope, request, *scope.arrival->requester);
    return idle;
  }
  pass_on(scope, request);
  return deleting;
}

// A handover may hold up the deletion of a dedicated bearer, which the P-GW then keeps too.
State on_deleted(ConnectionStep& scope, const gtpv2::DeleteBearerResponse& response) {
  gtpv2::DeleteBearerResponse onward = response;
  onward.mme_fq_csid.reset();
  answer(scope, scope.connection.bearer_request, onward);
  const auto request = read_own<gtpv2::DeleteBearerRequest>(scope);
  if (response.cause.value != busy || ends_connection(scope, request)) carry_out(scope, request);
  return idle;
}

State fail_without_mme(ConnectionStep& scope, const GtpUnanswered& /*signal*/) {
  fail(scope, scope.connection.bearer_request, CauseValue::remote_peer_not_responding,
       scope.arrival->request);
  remove_unnamed_bearers(scope);
  if (scope.connection.relay == deleting)
    carry_out(scope, read_own<gtpv2::DeleteBearerRequest>(scope));
  return idle;
}

template <class Command>
bool pass_command(const UeStep& scope, const Command& command, std::uint8_t ebi) {
  Core& core = scope.core;
  Connection* connection = find_bearer(core, scope.ue, ebi).connection;
  const bool is_known = connection != nullptr && is_established(*connection);
  if (!is_known || connection->command) {
    // It may have overtaken the Create Bearer Response that gives its bearer the EBI.
    const bool is_early =
        std::ranges::count(connections_of(core, scope.ue), creating, &Connection::relay) != 0;
    core.gtp.refuse(scope.step, *scope.arrival,
                    is_known || is_early ? busy : CauseValue::context_not_found, scope.ue.mme_teid);
    return true;
  }
  Command onward = command;
  onward.piggybacking = false;
  onward.teid = connection->pgw_teid;
  onward.sender_f_teid_for_control_plane =
      core.gtp.f_teid(InterfaceType::s5_s8_sgw_gtpc, connection->id);
  connection->command =
      Relay{.link = connection->pgw,
            .sequence_number = core.gtp.send_request(scope.step, {connection->pgw, scope.ue.supi},
                                                     connection->id, onward),
            .requester = scope.arrival->requester,
            .requester_teid = scope.ue.mme_teid};
  return true;
}

bool ends(const GtpArrival& arrival, const Opt<Relay>& relay) {
  return arrival.owner && relay && relay->link == arrival.link &&
         relay->sequence_number == arrival.sequence_number;
}

void end_command(const ConnectionStep& scope) {
  const AnyValue message = scope.arrival->message;
  Opt<Relay>& command = scope.connection.command;
  if (const auto* deletion = message.as<gtpv2::DeleteBearerFailureIndication>())
    return answer(scope, command, *deletion);
  if (const auto* modification = message.as<gtpv2::ModifyBearerFailureIndication>())
    return answer(scope, command, *modification);
  if (const auto* resource = message.as<gtpv2::BearerResourceFailureIndication>())
    return answer(scope, command, *resource);
  fail(scope, command, CauseValue::remote_peer_not_responding, scope.arrival->request);
}

}  // namespace

constexpr fsm::Procedure relay_procedure =
    fsm::procedure<State>("Bearer relay", "TS 29.274 §7.2.3, §7.2.9.2 and §7.2.15", rows);

bool on_command(const UeStep& scope) {
  const AnyValue message = scope.arrival->message;
  if (const auto* deletion = message.as<gtpv2::DeleteBearerCommand>()) {
    const auto& contexts = deletion->bearer_contexts;
    return pass_command(scope, *deletion,
                        contexts.empty() ? std::uint8_t{0} : contexts[0].eps_bearer_id);
  }
  if (const auto* modification = message.as<gtpv2::ModifyBearerCommand>())
    return pass_command(scope, *modification, modification->bearer_context.eps_bearer_id);
  const auto* resource = message.as<gtpv2::BearerResourceCommand>();
  return resource != nullptr && pass_command(scope, *resource, resource->linked_eps_bearer_id);
}

void on_bearer_request(ConnectionStep scope) {
  Connection& connection = scope.connection;
  if (!fsm::dispatch(relay_procedure, connection.relay, scope, scope.arrival->message))
    refuse(scope, busy);
}

void on_response(ConnectionStep scope) {
  Connection& connection = scope.connection;
  const GtpArrival& arrival = *scope.arrival;
  if (ends(arrival, connection.session_request)) {
    deliver(scope, arrival.message);
  } else if (ends(arrival, connection.bearer_request)) {
    fsm::dispatch(relay_procedure, connection.relay, scope, arrival.message);
  } else if (ends(arrival, connection.command)) {
    end_command(scope);
  }
}

void end_relay_without_mme(const ConnectionStep& scope) {
  Connection& connection = scope.connection;
  if (connection.relay != deleting) return abandon_relays(scope, CauseValue::context_not_found);
  fsm::detail::GtpEndpoint& gtp = scope.core.gtp;
  const Relay relay = *std::exchange(connection.bearer_request, {});
  const auto request = decode<gtpv2::DeleteBearerRequest>(
      scope.step.arena.copy(gtp.request(relay.link, relay.sequence_number)), scope.step.arena);
  gtp.cancel(relay.link, relay.sequence_number);
  connection.relay = idle;
  if (request && relay.requester) delete_without_mme(scope, *request, *relay.requester);
}

void abandon_relays(const ConnectionStep& scope, CauseValue cause) {
  fail(scope, scope.connection.bearer_request, cause);
  fail(scope, scope.connection.command, cause);
  remove_unnamed_bearers(scope);
  scope.connection.relay = idle;
}

}  // namespace n1n2::sgw::detail
