// Create Session and Delete Session on S11: what is refused at once, what a new connection
// replaces, and which connections a request is for.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using Request = gtpv2::CreateSessionRequest;

std::uint8_t linked_ebi_of(const Request& request) {
  return request.linked_eps_bearer_id.value_or(
      request.bearer_contexts_to_be_created.front().eps_bearer_id);
}

/// Whether the P-GW has the connection already.
bool is_relocation(const Request& request) {
  return request.pgw_s5_s8_f_teid_for_control_plane->teid != 0;
}

Opt<CauseValue> fault_in(const Core& core, const Request& request) {
  if (!request.imsi || !request.pgw_s5_s8_f_teid_for_control_plane)
    return CauseValue::conditional_ie_missing;
  std::uint16_t ebis = 0;
  for (const gtpv2::BearerContextToBeCreated& bearer : request.bearer_contexts_to_be_created) {
    if (bearer.eps_bearer_id == 0 || (ebis & bit(bearer.eps_bearer_id)) != 0)
      return CauseValue::mandatory_ie_incorrect;
    if (is_relocation(request) && !bearer.s5_s8_u_pgw_f_teid)
      return CauseValue::conditional_ie_missing;
    ebis |= bit(bearer.eps_bearer_id);
  }
  if (ebis == 0 || (ebis & bit(linked_ebi_of(request))) == 0 || !gtpv2::to_supi(*request.imsi))
    return CauseValue::mandatory_ie_incorrect;
  if (!core.gtp.link_to(*request.pgw_s5_s8_f_teid_for_control_plane))
    return CauseValue::remote_peer_not_responding;
  return {};
}

/// A P-GW that gets the new request finds the collision by itself.
void replace(fsm::Step& step, Core& core, Connection& old, const Request& request) {
  const bool collides = std::ranges::count(request.bearer_contexts_to_be_created, old.linked_ebi,
                                           &gtpv2::BearerContextToBeCreated::eps_bearer_id) != 0;
  const bool is_same_pgw = core.gtp.link_to(*request.pgw_s5_s8_f_teid_for_control_plane) == old.pgw;
  tell(ConnectionStep{step, core, old},
       Dropped{DeletionReason::replaced, /*tell_pgw=*/!(collides && is_same_pgw)});
}

// TS 29.274 §7.2.1.
void clear_collisions(fsm::Step& step, Core& core, Ue& ue, const Request& request) {
  for (const gtpv2::BearerContextToBeCreated& bearer : request.bearer_contexts_to_be_created) {
    const Found old = find_bearer(core, ue, bearer.eps_bearer_id);
    if (old.bearer == nullptr) continue;
    if (old.connection->linked_ebi == bearer.eps_bearer_id) {
      replace(step, core, *old.connection, request);
    } else {
      remove_bearer({step, core, *old.connection}, *old.bearer);
    }
  }
}

/// The context that the request adds to. Null if there is no room for one.
Ue* ue_for(fsm::Step& step, Core& core, fsm::LinkId mme, const Supi& supi, const Request& request) {
  const std::uint32_t mme_teid = request.sender_f_teid_for_control_plane.teid;
  Ue* known = core.find(supi);
  if (known != nullptr && !is_kept(*known) && known->mme == mme &&
      (request.teid != 0 || known->mme_teid == mme_teid)) {
    clear_collisions(step, core, *known, request);
    known->mme_teid = mme_teid;
    return known;
  }
  // The UE has attached anew, so all that it had goes (TS 23.007 §25.2.1).
  if (known != nullptr) {
    for (Connection* old : connections_of(core, *known)) replace(step, core, *old, request);
    run_signals(step, core);
  }
  if (core.ues.size() >= core.config.max_ues) return nullptr;
  Ue& ue = core.ues.create(next_teid(core));
  ue.supi = supi;
  ue.mme = mme;
  ue.mme_teid = mme_teid;
  core.by_supi.set(fsm::key_of(supi), ue.id);
  return &ue;
}

}  // namespace

void on_create_session(fsm::Step& step, Core& core, const GtpArrival& arrival,
                       const Request& request) {
  const auto refuse = [&](CauseValue cause) { core.gtp.refuse(step, arrival, cause); };
  if (const Opt<CauseValue> fault = fault_in(core, request)) return refuse(*fault);
  const Supi supi = *gtpv2::to_supi(*request.imsi);
  if (const Ue* named = core.ues.find(request.teid);
      request.teid != 0 &&
      (named == nullptr || is_kept(*named) || named->mme != arrival.link || named->supi != supi)) {
    return refuse(CauseValue::context_not_found);
  }
  Ue* ue = ue_for(step, core, arrival.link, supi, request);
  if (ue == nullptr ||
      count_bearers(core, *ue) + request.bearer_contexts_to_be_created.size() > max_bearers) {
    return refuse(CauseValue::no_resources_available);
  }

  const gtpv2::FTeid& pgw = *request.pgw_s5_s8_f_teid_for_control_plane;
  Connection& connection = core.connections.create(next_teid(core));
  connection = {.id = connection.id,
                .ue = ue->id,
                .supi = supi,
                .linked_ebi = linked_ebi_of(request),
                .apn = fsm::detail::network_identifier(request.apn),
                .rat_type = static_cast<std::uint8_t>(request.rat_type),
                .pgw = *core.gtp.link_to(pgw),
                .pgw_teid = pgw.teid,
                .unannounced = is_relocation(request)};
  core.pool.push_back(ue->connections, connection.id);
  // Sent again, its request would replace this connection at the P-GW.
  if (Connection* abandoned =
          core.connections.find(core.by_abandoned.get(key_at_pgw(core, connection))))
    tell(ConnectionStep{step, core, *abandoned}, Superseded{});
  deliver(ConnectionStep{step, core, connection, &arrival}, arrival.message);
}

// TS 29.274 §7.2.9.1. Without the Operation Indication the UE has gone elsewhere, and its
// connections live on at their P-GWs.
void on_delete_session(const UeStep& scope, const gtpv2::DeleteSessionRequest& request) {
  Core& core = scope.core;
  const GtpArrival& arrival = *scope.arrival;
  const auto refuse = [&](CauseValue cause) {
    core.gtp.refuse(scope.step, arrival, cause, scope.ue.mme_teid);
  };
  const bool reaches_pgw = request.indication_flags && request.indication_flags->oi;
  if (const Opt<gtpv2::FTeid>& sender = request.sender_f_teid_for_control_plane;
      sender && sender->teid != scope.ue.mme_teid) {
    return core.gtp.refuse(scope.step, arrival, CauseValue::invalid_peer);
  }
  auto connections = connections_of(core, scope.ue);
  if (const Opt<std::uint8_t>& ebi = request.linked_eps_bearer_id) {
    Connection* named = find_bearer(core, scope.ue, *ebi).connection;
    if (named == nullptr || named->linked_ebi != *ebi) return refuse(CauseValue::context_not_found);
    if (reaches_pgw && deliver(ConnectionStep{scope.step, core, *named, &arrival}, arrival.message))
      return;
    connections = {named};
  } else if (reaches_pgw) {
    return refuse(CauseValue::conditional_ie_missing);
  }
  for (Connection* connection : connections) {
    tell(ConnectionStep{scope.step, core, *connection},
         Dropped{DeletionReason::requested, reaches_pgw});
  }
  core.gtp.respond(scope.step, *arrival.requester,
                   gtpv2::DeleteSessionResponse{.teid = scope.ue.mme_teid,
                                                .cause = {CauseValue::request_accepted}},
                   scope.ue.supi);
}

}  // namespace n1n2::sgw::detail
