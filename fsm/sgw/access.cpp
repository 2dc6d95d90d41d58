// The S1-U side of a UE's bearers: its tunnels to an eNB, and what becomes of a downlink packet.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

constexpr std::uint8_t max_ebi = 15;

/// Whether the request has news for the P-GW (TS 29.274 §7.2.7).
bool concerns_pgw(const Connection& connection, const gtpv2::ModifyBearerRequest& request) {
  const gtpv2::RatType rat_type{connection.rat_type};
  return connection.unannounced || request.rat_type.value_or(rat_type) != rat_type || request.uli ||
         request.serving_network || request.ue_time_zone ||
         (request.indication_flags && request.indication_flags->hi);
}

/// Only of a connection that is established.
Found find_usable(const UeStep& scope, std::uint8_t ebi, bool may_name = false) {
  const Found found = find_bearer(scope.core, scope.ue, ebi);
  if (found.connection != nullptr) return is_established(*found.connection) ? found : Found{};
  // The request may have overtaken the response that gives a new bearer this EBI.
  Found unnamed;
  for (Connection* connection : connections_of(scope.core, scope.ue)) {
    for (Bearer& bearer : scope.core.pool.get(connection->bearers)) {
      if (bearer.ebi != 0 || ebi == 0) continue;
      if (bearer.early_ebi == ebi) return {connection, &bearer};
      if (bearer.early_ebi == 0 && may_name) unnamed = {connection, &bearer};
    }
  }
  return unnamed;
}

// TS 29.274 §7.2.7: an MME that takes the UE over names itself. True if it is another.
bool follow_mme(const UeStep& scope, const gtpv2::FTeid& sender) {
  Ue& ue = scope.ue;
  const bool moves = ue.mme != scope.arrival->link;
  if (moves) cancel_notification(scope);
  ue.mme = scope.arrival->link;
  ue.mme_teid = sender.teid;
  return moves;
}

}  // namespace

void on_modify_bearer(const UeStep& scope, const gtpv2::ModifyBearerRequest& request) {
  const Opt<gtpv2::FTeid>& sender = request.sender_f_teid_for_control_plane;
  const bool has_moved = sender && follow_mme(scope, *sender);
  Relay relay = {.requester = scope.arrival->requester, .requester_teid = scope.ue.mme_teid};
  Connection* connection = nullptr;
  for (const gtpv2::BearerContextToBeModified& context : request.bearer_contexts_to_be_modified) {
    relay.modified |= bit(context.eps_bearer_id);
    const Found found = find_usable(scope, context.eps_bearer_id, /*may_name=*/true);
    if (found.bearer == nullptr) continue;
    if (found.bearer->ebi == 0) found.bearer->early_ebi = context.eps_bearer_id;
    if (connection == nullptr) connection = found.connection;
    if (!context.s1_u_enodeb_f_teid) continue;
    found.bearer->enb = fsm::detail::tunnel_of(*context.s1_u_enodeb_f_teid);
    empty_buffer(scope.step, scope.ue.supi, *found.bearer);
    if (found.connection->bearer_request) found.connection->bearer_request->access_released = false;
  }
  // The MME deletes these by a command, and so the P-GW hears of it.
  for (const gtpv2::BearerContextToBeRemoved& context : request.bearer_contexts_to_be_removed) {
    relay.removed |= bit(context.eps_bearer_id);
    Bearer* bearer = find_usable(scope, context.eps_bearer_id).bearer;
    if (bearer == nullptr) continue;
    bearer->enb.reset();
    empty_buffer(scope.step, scope.ue.supi, *bearer);
  }
  tell(scope, BuffersChanged{});
  if (has_moved) tell(scope, MmeChanged{});

  if (connection == nullptr && relay.modified != 0) {
    scope.core.gtp.refuse(scope.step, *scope.arrival, CauseValue::context_not_found,
                          scope.ue.mme_teid);
  } else if (connection == nullptr || !concerns_pgw(*connection, request)) {
    answer_modify_bearer(scope, relay, {});
  } else if (tell(ConnectionStep{scope.step, scope.core, *connection, scope.arrival}, request)) {
    connection->session_request->modified = relay.modified;
    connection->session_request->removed = relay.removed;
  } else {
    scope.core.gtp.refuse(scope.step, *scope.arrival,
                          CauseValue::temporarily_rejected_due_to_mobility, scope.ue.mme_teid);
  }
}

void answer_modify_bearer(const UeStep& scope, const Relay& relay,
                          gtpv2::ModifyBearerResponse response) {
  if (!relay.requester) return;
  response.piggybacking = false;
  response.teid = relay.requester_teid;
  response.cause = {CauseValue::request_accepted};
  response.bearer_contexts_modified = {};
  response.bearer_contexts_marked_for_removal = {};
  for (std::uint8_t ebi = 0; ebi <= max_ebi; ++ebi) {
    if (((relay.modified | relay.removed) & bit(ebi)) == 0) continue;
    const Bearer* bearer = find_usable(scope, ebi).bearer;
    const gtpv2::Cause cause = {bearer != nullptr ? CauseValue::request_accepted
                                                  : CauseValue::context_not_found};
    if ((relay.removed & bit(ebi)) != 0) {
      response.bearer_contexts_marked_for_removal.append(scope.step.arena, {ebi, cause});
      continue;
    }
    gtpv2::BearerContextModified context = {.eps_bearer_id = ebi, .cause = cause};
    if (bearer != nullptr) {
      context.s1_u_sgw_f_teid = scope.core.user_f_teid(InterfaceType::s1_u_sgw, bearer->s1_u_teid);
    } else {
      response.cause = {CauseValue::request_accepted_partially};
    }
    response.bearer_contexts_modified.append(scope.step.arena, context);
  }
  scope.core.gtp.respond(scope.step, *relay.requester, response, scope.ue.supi);
}

// TS 29.274 §7.2.21.
void on_release_access_bearers(const UeStep& scope) {
  for (Connection* connection : connections_of(scope.core, scope.ue)) {
    for (Bearer& bearer : scope.core.pool.get(connection->bearers)) bearer.enb.reset();
    if (connection->relay == RelayState::creating)
      connection->bearer_request->access_released = true;
  }
  scope.core.gtp.respond(scope.step, *scope.arrival->requester,
                         gtpv2::ReleaseAccessBearersResponse{
                             .teid = scope.ue.mme_teid, .cause = {CauseValue::request_accepted}},
                         scope.ue.supi);
}

void on_downlink_data(fsm::Step& step, Core& core, const DownlinkData& data) {
  if (forward_packet(step, core, data)) return;
  const auto find = [&] { return core.connections.find(core.by_user_teid.get(data.teid)); };
  // The packet does not wait for the UE's turn, which may take its bearer away.
  if (const Connection* early = find()) {
    Ue& ue = *core.ues.find(early->ue);
    if (ue.restoration == RestorationState::awaiting_turn)
      tell(UeStep{step, core, ue}, TimerExpired{});
  }
  Connection* connection = find();
  if (connection == nullptr) return step.emit(DownlinkDataRouted{});
  const ConnectionStep scope = {step, core, *connection};
  const auto bearer = std::ranges::find(scope.bearers(), data.teid, &Bearer::s5_u_teid);
  if (bearer == scope.bearers().end() || bearer->ebi == 0 || !is_established(*connection))
    return step.emit(DownlinkDataRouted{});

  DownlinkDataRouted routed = {.supi = connection->supi, .ebi = bearer->ebi, .tunnel = bearer->enb};
  if (bearer->enb) {
    routed.treatment = Treatment::forwarded;
  } else if (!is_kept(scope.ue()) && bearer->buffered_packets < core.config.max_buffered_packets) {
    routed.treatment = Treatment::buffered;
    ++bearer->buffered_packets;
  }
  step.emit(routed);
  if (!bearer->enb) tell(scope.of_ue(), DataWaiting{*bearer});
}

}  // namespace n1n2::sgw::detail
