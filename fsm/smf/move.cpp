// A session's move between EPS and 5GS over N26. It keeps its addresses, its UPF and its flows, and
// gains or loses its part for 5GS. In a handover it has that part while it is still in EPS.
#include <algorithm>
#include <utility>

#include <n1n2/interworking/items.h>

#include "eps.h"
#include "n2.h"

namespace n1n2::smf::detail {
namespace {

using State = MoveState;
using enum MoveState;
using interworking::QfiSet;

State enter(SessionStep& scope, const MoveWanted& wanted);
State answer_entered(SessionStep& scope, const Installed& signal);
State await_user_plane(SessionStep& scope, const ConnectionWanted& wanted);
State answer_retrieved(SessionStep& scope, const Installed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<enter>({idle}, {entering}),
    fsm::row<answer_entered>({entering}, {idle}),
    fsm::row<await_user_plane>({idle, leaving}, {leaving}),
    fsm::row<answer_retrieved>({leaving}, {leaving, idle}),
};

constexpr services::Problem not_found = {.status = 404, .cause = ProblemCause::context_not_found};

template <class Response>
void reply(fsm::Step& step, const Caller& caller, const Response& response) {
  step.reply(caller.peer, caller.token, response);
}

/// Deletes all other flows, with their bearers.
void keep_flows(const SessionStep& scope, QfiSet kept) {
  for (std::size_t i = scope.eps().bearers.size; i-- > 1;) {
    const EpsBearer& bearer = bearers_of(scope)[i];
    if ((kept & bit(bearer.qfi)) == 0) remove_bearer(scope, bearer);
  }
  store(scope.core.pool, scope.session.qos, only_flows(scope.qos(), kept, scope.step.arena),
        scope.step.arena);
}

// To 5GS

void add_five_gs(const SessionStep& scope, const Caller& caller) {
  Core& core = scope.core;
  Session& session = scope.session;
  const interworking::SessionData& data = scope.eps().session;
  // TS 24.501 §6.4.1.7: the UE no longer has another session with this ID.
  if (Session* stale = core.find(session.supi, data.pdu_session_id)) {
    tell({scope.step, core, *stale}, Part::release,
         ReleaseWanted{.reason = ReleaseReason::replaced, .notify_amf = true});
  }
  std::size_t filters = 1;
  for (const QosRule& rule : scope.qos().rules) filters += rule.packet_filters.size();
  core.pool.make(session.five_gs) = {
      .pdu_session_id = data.pdu_session_id,
      .s_nssai = data.s_nssai,
      .serving_amf = caller.peer,
      .origin = {.caller = caller},
      .past_accept = true,
      .max_packet_filters =
          std::max(default_max_packet_filters, static_cast<std::uint16_t>(filters))};
  core.by_pdu_session.set(key_of(session.supi, data.pdu_session_id), session.id);
  session.establishment = EstablishmentState::established;
  if (scope.network().n3_address)
    scope.access_leg().cn_tunnel = own_tunnel(scope, scope.plane().id / fsm::slot_count);
}

// TS 29.502 §5.2.2.2.2 and §5.2.2.2.3. From here on a handover is like one within 5GS.
State enter(SessionStep& scope, const MoveWanted& wanted) {
  EpsPart& eps = scope.eps();
  note_installed(scope);
  add_five_gs(scope, wanted.caller);
  eps.caller = wanted.caller;
  eps.moving_flows = wanted.flows;
  eps.delivers_context = wanted.delivers_context;
  if (!wanted.handover) {
    commit_to_five_gs(scope, 0);
    return entering;
  }
  scope.five_gs().handover = HandoverState::preparing;
  Handover& handover = scope.core.pool.make(scope.five_gs().moving);
  // The S-GW's forwarding tunnel leads to the gNB itself.
  handover = {.amf = wanted.caller.peer, .direct_forwarding = true};
  handover.guard.start(scope.step.now, scope.core.config.handover_guard);
  scope.report(HandoverChanged{.state = services::HoState::preparing});
  return entering;
}

bool is_late(const SessionStep& scope) {
  return scope.core.config.interworking.timing == interworking::Timing::late;
}

void send_created(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  const FiveGsPart& five_gs = scope.five_gs();
  const Mapping mapping = mapping_of(scope, five_gs_qos(scope));
  services::SmContextFromEpsCreated created = {.sm_context_ref = scope.session.id,
                                               .pdu_session_id = five_gs.pdu_session_id,
                                               .s_nssai = five_gs.s_nssai,
                                               .dnn = scope.network().dnn,
                                               .ebis = ebis_of(mapping),
                                               .qfis = qfis_of(mapping)};
  if (scope.is_in_eps())
    created.n2_sm_info =
        services::N2SmInfo{N2SmInfoType::pdu_res_setup_req, encode_setup_request(scope)};
  if (is_late(scope) && scope.eps().delivers_context) {
    if (const Result<Bytes> context =
            write_context(mapping, scope.core.config.interworking.carriers, arena))
      created.context = *context;
  }
  reply(scope.step, five_gs.origin.caller, created);
}

State answer_entered(SessionStep& scope, const Installed& /*signal*/) {
  send_created(scope);
  scope.eps().caller.reset();
  return idle;
}

/// What a call says of its connection.
struct Named {
  Session* session{};
  EbiSet ebis = UINT16_MAX;
};

/// None if the call is malformed.
Opt<Named> find_named(fsm::Step& step, const Core& core,
                      const services::CreateSmContextFromEps& call) {
  Named named = {.ebis = call.ebis.value_or(UINT16_MAX)};
  Opt<std::uint8_t> linked_ebi = call.linked_ebi;
  if (call.ue_eps_pdn_connection) {
    const auto connection = decode<gtpv2::RelocationPdnConnection>(
        *call.ue_eps_pdn_connection, step.arena, {.allow_missing = true});
    if (!connection) return {};
    linked_ebi = connection->linked_eps_bearer_id;
    EbiSet listed = 0;
    for (const gtpv2::RelocationBearerContext& bearer : connection->bearer_contexts)
      listed |= ebi_bit(bearer.eps_bearer_id);
    named.ebis &= listed;
  }
  if (!linked_ebi && !call.ebis) return {};
  for (std::uint8_t ebi = 1; ebi <= interworking::max_ebi && named.session == nullptr; ++ebi) {
    if (linked_ebi ? ebi != *linked_ebi : (named.ebis & ebi_bit(ebi)) == 0) continue;
    Session* session = core.sessions.find(core.by_ebi.get(key_of(call.supi, ebi)));
    if (session == nullptr) continue;
    const EpsPart& eps = *core.pool.get(session->eps);
    const bool is_known_to_mme =
        eps.teid != 0 && eps.connection != ConnectionState::creating_user_plane;
    if (is_known_to_mme && eps.linked_ebi == linked_ebi.value_or(eps.linked_ebi))
      named.session = session;
  }
  return named;
}

/// Those that we have mapped, and that both the MME and the UE still have.
QfiSet surviving_flows(const SessionStep& scope, const services::CreateSmContextFromEps& call,
                       EbiSet ebis) {
  QfiSet flows = 0;
  for (const EpsBearer& bearer : bearers_of(scope)) {
    if (bearer.mapped && !bearer.pending && (ebis & ebi_bit(bearer.ebi)) != 0)
      flows |= bit(bearer.qfi);
  }
  if (!call.flows) return flows;
  QfiSet listed = 0;
  for (const services::SessionFlows& session : *call.flows) {
    if (session.pdu_session_id == scope.eps().session.pdu_session_id) listed |= session.qfis;
  }
  return flows & listed;
}

/// Answers a call that has been here before.
bool answer_repeat(const SessionStep& scope, const Caller& caller) {
  const EpsPart& eps = scope.eps();
  if (scope.session.five_gs && scope.five_gs().origin.caller == caller) {
    if (eps.move != entering) send_created(scope);
    return true;
  }
  if (std::ranges::count(eps.earlier_callers, caller) == 0) return false;
  reply(scope.step, caller,
        services::Problem{.status = 403, .cause = ProblemCause::late_overlapping_request});
  return true;
}

// To EPS

// The flows may be changing, so nothing is done until the user plane is free.
State await_user_plane(SessionStep& scope, const ConnectionWanted& wanted) {
  scope.eps().caller = wanted.caller;
  return leaving;
}

/// False if each bearer has one. They last as long as their bearers.
bool open_tunnels(const SessionStep& scope) {
  const Qos qos = scope.qos();
  for (EpsBearer& bearer : bearers_of(scope)) {
    if (bearer.has_uplink || find_flow(qos.flows, bearer.qfi) == nullptr) continue;
    note_installed(scope);
    open_uplink(scope, bearer);
  }
  return bool{scope.eps().installed};
}

// TS 29.274 tables 7.3.1-2 and 7.3.1-3: whatever comes from 5GS supports the extended PCO, and the
// S-GW's F-TEID is a reserved one.
gtpv2::RelocationPdnConnection describe_connection(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  const EpsPart& eps = scope.eps();
  gtpv2::RelocationPdnConnection connection = {
      .apn = scope.network().dnn,
      .linked_eps_bearer_id = eps.linked_ebi,
      .pgw_s5_s8_f_teid_for_control_plane =
          scope.core.gtp.f_teid(gtpv2::InterfaceType::s5_s8_pgw_gtpc, eps.teid),
      .apn_ambr = to_gtp(scope.session.qos.session_ambr),
      .indication_flags = gtpv2::Indication{.epcosi = true}};
  if (const Opt<Ipv4Address> ipv4 = addresses_of(scope.core.pool, scope.session).ipv4)
    connection.ipv4_address = gtpv2::IpAddress{.ipv4 = ipv4};
  if (const Opt<Ipv6Address> ipv6 = ipv6_address_of(scope))
    connection.ipv6_address = gtpv2::IpAddress{.ipv6 = ipv6};
  if (!connection.ipv4_address && !connection.ipv6_address)
    connection.pdn_type = to_pdn_type(scope.session.type);
  const Mapping mapping = mapping_of(scope, scope.qos());
  for (const EpsBearer& each : bearers_of(scope)) {
    const Result<interworking::Bearer> bearer = to_bearer(mapping, each.ebi, arena);
    if (!each.pgw || !bearer || !to_mapped_context(mapping, each.ebi, arena)) continue;
    gtpv2::RelocationBearerContext context = {
        .eps_bearer_id = each.ebi,
        .sgw_f_teid_for_user_plane =
            gtpv2::f_teid(gtpv2::InterfaceType::s1_u_sgw, {.ipv4 = Ipv4Address()}, 0),
        .pgw_s5_s8_f_teid_for_user_plane = uplink_f_teid(each),
        .bearer_qos = to_gtp(*bearer)};
    if (!bearer->filters.empty()) context.tft = tft_of(*bearer, arena);
    connection.bearer_contexts.append(arena, context);
  }
  return connection;
}

// TS 23.502 §4.11.1.2.1 step 2.
State answer_retrieved(SessionStep& scope, const Installed& /*signal*/) {
  if (open_tunnels(scope)) return leaving;
  if (scope.eps().teid == 0) assign_teid(scope);
  const Bytes connection = scope.step.encode(scope.ue(), describe_connection(scope));
  reply(scope.step, *std::exchange(scope.eps().caller, {}),
        services::SmContextRetrieved{.ue_eps_pdn_connection = connection});
  return idle;
}

}  // namespace

constexpr fsm::Procedure move_procedure = fsm::procedure<State>(
    "Move between EPS and 5GS", "TS 29.502 §5.2.2.2.2, §5.2.2.2.3 and §5.2.2.6", rows);

void on_create_from_eps(fsm::Step& step, Core& core, const Caller& caller,
                        const services::CreateSmContextFromEps& call) {
  const Opt<Named> named = find_named(step, core, call);
  if (!named) return reply(step, caller, services::Problem{.status = 400});
  if (named->session == nullptr) return reply(step, caller, not_found);
  const SessionStep scope = {step, core, *named->session};
  const EpsPart& eps = scope.eps();
  if (answer_repeat(scope, caller)) return;
  if (call.handover && !eps.serving) return reply(step, caller, not_found);
  // The call will be repeated.
  if (awaits_upf_for_five_gs(scope)) return;

  const EpsBearer& first = bearers_of(scope).front();
  if ((surviving_flows(scope, call, named->ebis) & bit(first.qfi)) == 0) {
    reply(step, caller,
          services::Problem{.status = 403,
                            .cause = first.mapped ? ProblemCause::default_eps_bearer_inactive
                                                  : ProblemCause::no_eps_5gs_continuity});
    // A handover may yet fail. An idle UE has left EPS.
    if (!call.handover) want_release(scope, ReleaseReason::not_transferred);
    return;
  }
  if (scope.session.five_gs) remove_five_gs(scope);
  abandon_bearer_change(scope);
  tell(scope, Part::move,
       MoveWanted{caller, surviving_flows(scope, call, named->ebis), call.handover,
                  call.delivers_context});
}

void on_retrieve(fsm::Step& step, Core& core, const Caller& caller,
                 const services::RetrieveSmContext& call) {
  Session* session = core.sessions.find(call.sm_context_ref);
  if (session == nullptr || !session->five_gs || !is_live(*session))
    return reply(step, caller, not_found);
  const SessionStep scope = {step, core, *session};
  if (!session->eps || scope.eps().serving || scope.eps().bearers.empty() ||
      !tell(scope, Part::move, ConnectionWanted{caller})) {
    reply(step, caller,
          services::Problem{.status = 403, .cause = ProblemCause::no_eps_5gs_continuity});
  }
}

bool awaits_upf_for_five_gs(const SessionStep& scope) {
  return scope.session.five_gs && scope.plane().requester &&
         scope.eps().installation == InstallationState::idle;
}

Qos five_gs_qos(const SessionStep& scope) {
  return scope.is_in_eps() ? only_flows(scope.qos(), scope.eps().moving_flows, scope.step.arena)
                           : scope.qos();
}

// A UE that has no mapping, or may have an old one, is brought up to date by a modification.
void commit_to_five_gs(const SessionStep& scope, std::uint64_t refused_flows) {
  EpsPart& eps = scope.eps();
  note_installed(scope);
  end_requests_of_sgw(scope);
  keep_flows(scope, std::exchange(eps.moving_flows, 0));
  for (EpsBearer& bearer : bearers_of(scope)) bearer.sgw.reset();
  if (std::exchange(eps.serving, false)) scope.report(SessionMoved{.linked_ebi = eps.linked_ebi});

  QosParts doubt = std::exchange(eps.doubt, {});
  if (is_late(scope)) {
    doubt = {};
    if (!eps.delivers_context)
      doubt =
          both(difference({}, scope.qos()), {.rules = bit(default_rule_id), .session_ambr = true});
  }
  // These go at once, as they do at the UE. A standard one keeps them until it is told.
  const Qos offered = scope.qos();
  const Qos admitted = only_flows(offered, ~refused_flows, scope.step.arena);
  store(scope.core.pool, scope.session.qos, admitted, scope.step.arena);
  doubt = both(doubt, difference(offered, admitted));
  scope.five_gs().ue_doubt = {doubt, any(doubt)};
}

// A flow without a bearer stays behind (TS 23.502 §4.11.1.2.1 step 14a).
void commit_to_eps(const SessionStep& scope) {
  EpsPart& eps = scope.eps();
  note_installed(scope);
  scope.report(SessionMoved{.linked_ebi = eps.linked_ebi, .to_eps = true});
  remove_five_gs(scope);
  eps.serving = true;
  const Qos qos = scope.qos();
  QfiSet kept = 0;
  for (const EpsBearer& bearer : bearers_of(scope)) {
    if (find_flow(qos.flows, bearer.qfi) != nullptr) kept |= bit(bearer.qfi);
  }
  keep_flows(scope, kept);
}

void abandon_move(const SessionStep& scope) {
  EpsPart& eps = scope.eps();
  if (eps.caller) reply(scope.step, *std::exchange(eps.caller, {}), not_found);
  eps.move = idle;
}

void remove_five_gs(const SessionStep& scope) {
  Session& session = scope.session;
  EpsPart& eps = scope.eps();
  FiveGsPart& five_gs = scope.five_gs();
  note_installed(scope);
  abandon_move(scope);
  // The UE may have taken what it has been sent.
  if (five_gs.modifying && scope.modification().ue_touched) {
    const Qos wanted = load(scope.core.pool, scope.modification().wanted, scope.step.arena);
    eps.doubt = both(eps.doubt, difference(scope.qos(), wanted));
  }
  eps.doubt = both(eps.doubt, five_gs.ue_doubt.parts);
  abandon_modification(scope);
  while (!five_gs.updates.empty())
    answer_first_update(scope, {.problem = ProblemCause::context_not_found});

  if (eps.earlier_callers.size() == eps.earlier_callers.capacity()) eps.earlier_callers.erase(0);
  (void)eps.earlier_callers.push_back(five_gs.origin.caller);
  eps.moving_flows = 0;
  scope.core.by_pdu_session.erase(key_of(session.supi, five_gs.pdu_session_id));
  reflect::release(session.five_gs, scope.core.pool);
  session.establishment = EstablishmentState::idle;
  session.notification = NotificationState::idle;
  session.call = {};
  session.wait.stop();
  UserPlane& plane = scope.plane();
  plane = {
      .id = plane.id, .legs = plane.legs, .sessions = plane.sessions, .requester = plane.requester};
}

}  // namespace n1n2::smf::detail
