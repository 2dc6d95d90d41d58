// A PDN connection, from its creation to its deletion. The MME's requests go on to the P-GW with
// our tunnels in place of its own, and all else in them, such as the PCO, unread.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using State = ConnectionState;
using enum ConnectionState;

State create(ConnectionStep& scope, const gtpv2::CreateSessionRequest& request);
State on_created(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response);
State on_relocated(ConnectionStep& scope, const gtpv2::ModifyBearerResponse& response);
State fail_without_pgw(ConnectionStep& scope, const GtpUnanswered& signal);
State modify(ConnectionStep& scope, const gtpv2::ModifyBearerRequest& request);
State on_modified(ConnectionStep& scope, const gtpv2::ModifyBearerResponse& response);
State stay_without_pgw(ConnectionStep& scope, const GtpUnanswered& signal);
State pass_deletion(ConnectionStep& scope, const gtpv2::DeleteSessionRequest& request);
State on_deleted(ConnectionStep& scope, const gtpv2::DeleteSessionResponse& response);
State end_without_pgw(ConnectionStep& scope, const GtpUnanswered& signal);
State drop(ConnectionStep& scope, const Dropped& signal);
State delete_unwanted(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response);
State stop_asking(ConnectionStep& scope, const Superseded& signal);
State lose_pgw(ConnectionStep& scope, const PgwRestarted& signal);

constexpr fsm::Row rows[] = {
    fsm::row<create>({idle}, {creating, relocating, active}),
    fsm::row<on_created>({creating}, {active, idle}),
    fsm::row<on_relocated>({relocating}, {active, idle}),
    fsm::row<fail_without_pgw>({creating, relocating}, {idle}),
    fsm::row<modify>({active}, {modifying}),
    fsm::row<on_modified>({modifying}, {active}),
    fsm::row<stay_without_pgw>({modifying}, {active}),
    fsm::row<pass_deletion>({active, modifying}, {deleting}),
    fsm::row<on_deleted>({deleting}, {idle}),
    fsm::row<end_without_pgw>({deleting, abandoned}, {idle}),
    fsm::row<drop>({creating, relocating, active, modifying}, {abandoned, idle}),
    fsm::row<delete_unwanted>({abandoned}, {idle}),
    fsm::row<stop_asking>({abandoned}, {idle}),
    fsm::row<lose_pgw>({active, modifying}, {idle}),
};

constexpr gtpv2::Cause accepted = {CauseValue::request_accepted};

gtpv2::FTeid own_f_teid(const ConnectionStep& scope) {
  return scope.core.gtp.f_teid(InterfaceType::s5_s8_sgw_gtpc, scope.connection.id);
}

/// Sends the P-GW what the MME's request calls for.
template <class Request>
void pass_on(ConnectionStep& scope, const Ue& ue, Request request) {
  Connection& connection = scope.connection;
  request.piggybacking = false;
  request.teid = connection.pgw_teid;
  request.sender_f_teid_for_control_plane = own_f_teid(scope);
  connection.session_request = Relay{.link = connection.pgw,
                                     .sequence_number = scope.core.gtp.send_request(
                                         scope.step, scope.pgw(), connection.id, request),
                                     .requester = scope.arrival->requester,
                                     .requester_teid = ue.mme_teid};
}

/// Ends the MME's request. One that has restarted since is owed nothing.
template <class Response>
void answer(ConnectionStep& scope, Response response) {
  const Relay relay = *std::exchange(scope.connection.session_request, {});
  if (!relay.requester) return;
  response.piggybacking = false;
  response.teid = relay.requester_teid;
  scope.core.gtp.respond(scope.step, *relay.requester, response, scope.connection.supi);
}

/// Takes it from its UE, with its bearers.
void leave(ConnectionStep& scope) {
  Connection& connection = scope.connection;
  Ue& ue = scope.ue();
  abandon_relays(scope, CauseValue::context_not_found);
  while (!connection.bearers.empty()) remove_bearer(scope, scope.bearers().back());
  const std::span<const std::uint32_t> ids = scope.core.pool.get(ue.connections);
  scope.core.pool.erase(ue.connections, static_cast<std::size_t>(
                                            std::ranges::find(ids, connection.id) - ids.begin()));
  connection.ue = 0;
  connection.turn.stop();
  scope.step.raise(Touched{ue.id});
}

void end(ConnectionStep& scope, DeletionReason reason) {
  Connection& connection = scope.connection;
  if (connection.state == modifying) {
    scope.core.gtp.cancel(connection.pgw, connection.session_request->sequence_number);
    answer(scope, gtpv2::ModifyBearerResponse{.cause = {CauseValue::context_not_found}});
  }
  leave(scope);
  scope.step.emit(ConnectionDeleted{connection.supi, connection.linked_ebi, reason});
}

// The Sender F-TEID keeps the P-GW from deleting a connection that has moved to another S-GW
// (TS 29.274 §7.2.9.1). Nothing waits for the response.
void tell_pgw(ConnectionStep& scope) {
  const Connection& connection = scope.connection;
  scope.core.gtp.send_request(
      scope.step, scope.pgw(), connection.id,
      gtpv2::DeleteSessionRequest{.teid = connection.pgw_teid,
                                  .linked_eps_bearer_id = connection.linked_ebi,
                                  .sender_f_teid_for_control_plane = own_f_teid(scope)});
}

/// With our tunnels on S5, if the P-GW has yet to learn them.
List<gtpv2::BearerContextToBeModified> announced_bearers(const ConnectionStep& scope) {
  List<gtpv2::BearerContextToBeModified> contexts;
  if (!scope.connection.unannounced) return contexts;
  for (const Bearer& bearer : scope.bearers()) {
    contexts.append(scope.step.arena, {.eps_bearer_id = bearer.ebi,
                                       .s5_s8_u_sgw_f_teid = scope.core.user_f_teid(
                                           InterfaceType::s5_s8_sgw_gtpu, bearer.s5_u_teid)});
  }
  return contexts;
}

State accept(ConnectionStep& scope, gtpv2::CreateSessionResponse response) {
  const Core& core = scope.core;
  const Connection& connection = scope.connection;
  for (gtpv2::BearerContextCreated& context :
       response.bearer_contexts_created.edit(scope.step.arena)) {
    if (const Bearer* bearer = find_bearer(scope, context.eps_bearer_id))
      context.s1_u_sgw_f_teid = core.user_f_teid(InterfaceType::s1_u_sgw, bearer->s1_u_teid);
  }
  response.sender_f_teid_for_control_plane =
      core.gtp.f_teid(InterfaceType::s11_s4_sgw_gtpc, connection.ue);
  response.pgw_fq_csid.reset();
  response.pgw_ldn.reset();
  answer(scope, response);
  scope.step.emit(ConnectionCreated{connection.supi, connection.linked_ebi});
  return active;
}

State accept_relocation(ConnectionStep& scope) {
  gtpv2::CreateSessionResponse response = {.cause = accepted};
  for (const Bearer& bearer : scope.bearers()) {
    response.bearer_contexts_created.append(scope.step.arena,
                                            {.eps_bearer_id = bearer.ebi, .cause = accepted});
  }
  return accept(scope, response);
}

State refuse(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response) {
  answer(scope, response);
  leave(scope);
  return idle;
}

// With the Operation Indication the UE is here already. In a handover it is not, and the P-GW is
// told by the Modify Bearer Request that follows (TS 29.274 table 7.2.1-1).
State relocate(ConnectionStep& scope, const gtpv2::CreateSessionRequest& request) {
  if (request.indication_flags && request.indication_flags->oi) {
    pass_on(scope, scope.ue(),
            gtpv2::ModifyBearerRequest{.uli = request.uli,
                                       .serving_network = request.serving_network,
                                       .rat_type = request.rat_type,
                                       .bearer_contexts_to_be_modified = announced_bearers(scope)});
    return relocating;
  }
  scope.connection.session_request =
      Relay{.requester = scope.arrival->requester, .requester_teid = scope.ue().mme_teid};
  return accept_relocation(scope);
}

State create(ConnectionStep& scope, const gtpv2::CreateSessionRequest& request) {
  gtpv2::CreateSessionRequest onward = request;
  for (auto& context : onward.bearer_contexts_to_be_created.edit(scope.step.arena)) {
    Bearer& bearer = add_bearer(scope, context.eps_bearer_id, context.bearer_qos);
    if (context.s1_u_enodeb_f_teid)
      bearer.enb = fsm::detail::tunnel_of(*context.s1_u_enodeb_f_teid);
    if (context.s5_s8_u_pgw_f_teid)
      bearer.pgw = fsm::detail::tunnel_of(*context.s5_s8_u_pgw_f_teid);
    context.s1_u_enodeb_f_teid.reset();
    context.s5_s8_u_sgw_f_teid =
        scope.core.user_f_teid(InterfaceType::s5_s8_sgw_gtpu, bearer.s5_u_teid);
    if (bearer.ebi == scope.connection.linked_ebi) std::swap(bearer, scope.bearers().front());
  }
  if (scope.connection.unannounced) return relocate(scope, request);
  onward.pgw_s5_s8_f_teid_for_control_plane.reset();
  onward.mme_fq_csid.reset();
  onward.mme_s4_sgsn_ldn.reset();
  onward.uli_for_sgw.reset();
  pass_on(scope, scope.ue(), onward);
  return creating;
}

/// Keeps the bearers that the P-GW has accepted. False if the default one is not among them.
bool note_bearers(ConnectionStep& scope, List<gtpv2::BearerContextCreated> contexts) {
  for (std::size_t i = scope.bearers().size(); i-- > 0;) {
    Bearer& bearer = scope.bearers()[i];
    const auto* context =
        std::ranges::find(contexts, bearer.ebi, &gtpv2::BearerContextCreated::eps_bearer_id);
    if (context != contexts.end() && gtpv2::is_acceptance(context->cause) &&
        context->s5_s8_u_pgw_f_teid) {
      bearer.pgw = fsm::detail::tunnel_of(*context->s5_s8_u_pgw_f_teid);
      if (context->bearer_qos) set_qos(bearer, *context->bearer_qos);
    } else if (i == 0) {
      return false;
    } else {
      remove_bearer(scope, bearer);
    }
  }
  return true;
}

/// False unless the P-GW has made a connection, and has said by what TEID it goes.
bool note_pgw(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response) {
  const Opt<gtpv2::FTeid>& pgw = response.pgw_s5_s8_f_teid_for_control_plane
                                     ? response.pgw_s5_s8_f_teid_for_control_plane
                                     : response.sender_f_teid_for_control_plane;
  if (!gtpv2::is_acceptance(response.cause) || !pgw) return false;
  scope.connection.pgw_teid = pgw->teid;
  return true;
}

State on_created(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response) {
  gtpv2::CreateSessionResponse onward = response;
  onward.cause = from_beyond(response.cause);
  if (!gtpv2::is_acceptance(response.cause)) return refuse(scope, onward);
  if (note_pgw(scope, response)) {
    const Connection& connection = scope.connection;
    onward.pgw_s5_s8_f_teid_for_control_plane =
        scope.core.gtp.f_teid(InterfaceType::s5_s8_pgw_gtpc, connection.pgw, connection.pgw_teid);
    if (note_bearers(scope, response.bearer_contexts_created)) return accept(scope, onward);
    tell_pgw(scope);
  }
  return refuse(scope, {.cause = {CauseValue::invalid_reply_from_remote_peer}});
}

/// Forgets the bearers that the P-GW no longer has.
void note_announcement(ConnectionStep& scope, const gtpv2::ModifyBearerResponse& response) {
  scope.connection.unannounced = false;
  for (const gtpv2::BearerContextModified& context : response.bearer_contexts_modified) {
    Bearer* bearer = find_bearer(scope, context.eps_bearer_id);
    if (bearer != nullptr && bearer != scope.bearers().data() &&
        !gtpv2::is_acceptance(context.cause))
      remove_bearer(scope, *bearer);
  }
}

State on_relocated(ConnectionStep& scope, const gtpv2::ModifyBearerResponse& response) {
  if (!gtpv2::is_acceptance(response.cause))
    return refuse(scope, {.cause = from_beyond(response.cause)});
  note_announcement(scope, response);
  return accept_relocation(scope);
}

State fail_without_pgw(ConnectionStep& scope, const GtpUnanswered& /*signal*/) {
  return refuse(scope, {.cause = {CauseValue::remote_peer_not_responding}});
}

State modify(ConnectionStep& scope, const gtpv2::ModifyBearerRequest& request) {
  gtpv2::ModifyBearerRequest onward = request;
  onward.bearer_contexts_to_be_modified = announced_bearers(scope);
  onward.bearer_contexts_to_be_removed = {};
  onward.rat_type = request.rat_type.value_or(gtpv2::RatType{scope.connection.rat_type});
  onward.delay_downlink_packet_notification_request_50ms.reset();
  onward.mme_fq_csid.reset();
  onward.mme_s4_sgsn_ldn.reset();
  onward.uli_for_sgw.reset();
  pass_on(scope, scope.ue(), onward);
  scope.connection.session_request->rat_type = static_cast<std::uint8_t>(*onward.rat_type);
  return modifying;
}

State on_modified(ConnectionStep& scope, const gtpv2::ModifyBearerResponse& response) {
  if (!gtpv2::is_acceptance(response.cause)) {
    answer(scope, gtpv2::ModifyBearerResponse{.cause = from_beyond(response.cause)});
    return active;
  }
  note_announcement(scope, response);
  scope.connection.rat_type = scope.connection.session_request->rat_type;
  answer_modify_bearer(scope.of_ue(), *std::exchange(scope.connection.session_request, {}),
                       response);
  return active;
}

State stay_without_pgw(ConnectionStep& scope, const GtpUnanswered& /*signal*/) {
  answer(scope, gtpv2::ModifyBearerResponse{.cause = {CauseValue::remote_peer_not_responding}});
  return active;
}

State pass_deletion(ConnectionStep& scope, const gtpv2::DeleteSessionRequest& request) {
  const Ue& ue = scope.ue();
  gtpv2::DeleteSessionRequest onward = request;
  onward.indication_flags.reset();
  onward.originating_node.reset();
  end(scope, DeletionReason::requested);
  pass_on(scope, ue, onward);
  return deleting;
}

// Whatever the P-GW says, the connection is gone from here.
State on_deleted(ConnectionStep& scope, const gtpv2::DeleteSessionResponse& response) {
  gtpv2::DeleteSessionResponse onward = response;
  onward.cause = from_beyond(response.cause);
  answer(scope, onward);
  return idle;
}

State end_without_pgw(ConnectionStep& scope, const GtpUnanswered& /*signal*/) {
  answer(scope, gtpv2::DeleteSessionResponse{.cause = {CauseValue::remote_peer_not_responding}});
  return idle;
}

State drop(ConnectionStep& scope, const Dropped& signal) {
  Connection& connection = scope.connection;
  if (is_established(connection)) {
    end(scope, signal.reason);
    if (signal.tell_pgw) tell_pgw(scope);
    return idle;
  }
  const Relay open = {.link = connection.pgw,
                      .sequence_number = connection.session_request->sequence_number};
  refuse(scope, {.cause = {CauseValue::late_overlapping_request}});
  if (connection.state == creating && signal.tell_pgw) {
    connection.session_request = open;
    return abandoned;
  }
  // Sent again, it could replace the connection that has replaced this one.
  scope.core.gtp.cancel(open.link, open.sequence_number);
  if (signal.tell_pgw) tell_pgw(scope);
  return idle;
}

State delete_unwanted(ConnectionStep& scope, const gtpv2::CreateSessionResponse& response) {
  if (note_pgw(scope, response)) tell_pgw(scope);
  return idle;
}

// If the P-GW has made the connection, it replaces it by the new one.
State stop_asking(ConnectionStep& scope, const Superseded& /*signal*/) {
  scope.core.gtp.cancel(scope.connection.pgw, scope.connection.session_request->sequence_number);
  return idle;
}

// TS 23.007 §16.1A.2. Every MME understands this, with or without PGW Restart Notification.
State lose_pgw(ConnectionStep& scope, const PgwRestarted& /*signal*/) {
  const UeStep of_ue = scope.of_ue();
  const std::uint8_t linked[] = {scope.connection.linked_ebi};
  end(scope, DeletionReason::pgw_restarted);
  if (is_kept(of_ue.ue)) return idle;
  scope.core.gtp.send_request(
      scope.step, of_ue.mme(), scope.connection.id,
      gtpv2::DeleteBearerRequest{.teid = of_ue.ue.mme_teid,
                                 .linked_eps_bearer_ids = linked,
                                 .cause = gtpv2::Cause{CauseValue::reactivation_requested}});
  return idle;
}

}  // namespace

constexpr fsm::Procedure connection_procedure =
    fsm::procedure<State>("PDN connection", "TS 29.274 §7.2.1, §7.2.7 and §7.2.9.1", rows);

}  // namespace n1n2::sgw::detail
