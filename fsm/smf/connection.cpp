// A PDN connection on S5: its creation, its move to another S-GW, and the S-GW's part in a release.
#include <algorithm>
#include <utility>

#include "eps.h"
#include "n1.h"

namespace n1n2::smf::detail {
namespace {

using State = ConnectionState;
using enum ConnectionState;
using fsm::detail::tunnel_of;
using nas5gs::PduSessionType;
using Request = gtpv2::CreateSessionRequest;

State create(SessionStep& scope, const Request& request);
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response);
State reject_without_upf(SessionStep& scope, const UpfSilent& signal);
State modify(SessionStep& scope, const gtpv2::ModifyBearerRequest& request);
State confirm(SessionStep& scope, const Installed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<create>({idle}, {creating_user_plane, idle}),
    fsm::row<accept>({creating_user_plane}, {active, idle}),
    fsm::row<reject_without_upf>({creating_user_plane}, {idle}),
    fsm::row<modify>({active, idle}, {switching, active, idle}),
    fsm::row<confirm>({switching}, {active}),
};

constexpr std::uint8_t prefix_bits = 64;
constexpr std::uint64_t bits_per_kilobit = 1000;

template <class Response>
void answer(const SessionStep& scope, Response response) {
  EpsPart& eps = scope.eps();
  response.teid = eps.sgw_teid;
  if (eps.requester)
    scope.core.gtp.respond(scope.step, *eps.requester, response, scope.session.supi);
  eps.requester.reset();
}

void send_rejection(const SessionStep& scope, CauseValue cause) {
  answer(scope, gtpv2::CreateSessionResponse{.cause = {cause}});
  scope.step.emit(ConnectionRejected{scope.session.supi, scope.eps().linked_ebi,
                                     static_cast<std::uint8_t>(cause)});
}

State reject(SessionStep& scope, CauseValue cause) {
  send_rejection(scope, cause);
  want_release(scope, ReleaseReason::rejected);
  return idle;
}

PduSessionType type_asked(const Request& request) {
  return static_cast<PduSessionType>(request.paa ? request.paa->pdn_type
                                                 : request.pdn_type.value_or(gtpv2::PdnType::ipv4));
}

/// True if the connection can move to 5GS.
bool read_options(const SessionStep& scope, const Request& request) {
  EpsPart& eps = scope.eps();
  UeWishes& wishes = scope.core.pool.make(eps.opening).wishes;
  wishes.type = type_asked(request);
  eps.extended_pco = request.epco.has_value();
  const auto& container = request.epco ? request.epco : request.pco;
  nas_common::UplinkPco options;
  if (container) {
    if (const auto decoded = decode(*container, scope.step.arena)) options = *decoded;
  }
  note_options(options, wishes);
  return note_wishes(scope, request, options);
}

/// The QoS that the MME has from the subscription, with the default bearer in it.
Verdict<Qos> add_default_bearer(const SessionStep& scope, const Request& request) {
  const gtpv2::BearerContextToBeCreated& context = request.bearer_contexts_to_be_created.front();
  const BearerQos qos = from_gtp(context.bearer_qos);
  const interworking::Bearer bearers[] = {{context.eps_bearer_id, true, qos.qci, {}, qos.arp}};
  const interworking::Rates ambr = interworking::representable(
      interworking::Rates{request.apn_ambr->uplink_kbps * bits_per_kilobit,
                          request.apn_ambr->downlink_kbps * bits_per_kilobit});
  const Result<Mapping> mapping = interworking::map_connection(
      {.session_ambr = ambr}, bearers, scope.core.config.interworking.qfi, scope.step.arena);
  if (!mapping) return {.cause = nas5gs::SmCause::insufficient_resources};
  add_bearer(scope, {.ebi = context.eps_bearer_id,
                     .qfi = mapping->flows.front().qfi,
                     .may_preempt = qos.arp.may_preempt,
                     .preemptable = qos.arp.preemptable,
                     .sgw = tunnel_of(*context.s5_s8_u_sgw_f_teid)});
  claim_ebi(scope, context.eps_bearer_id);
  return qos_of(scope, *mapping);
}

State create(SessionStep& scope, const Request& request) {
  Session& session = scope.session;
  const bool is_eligible = read_options(scope, request);
  const Verdict<PduSessionType> type = select_type(scope.network(), scope.opening().wishes.type);
  if (type.cause) return reject(scope, CauseValue::preferred_pdn_type_not_supported);
  // TS 29.274 table 7.2.1-1: both families only if the MME says that all its nodes take that.
  const bool is_dual = request.indication_flags && request.indication_flags->daf;
  session.type =
      type.value == PduSessionType::ipv4v6 && !is_dual ? PduSessionType::ipv4 : type.value;

  const Verdict<Qos> qos = add_default_bearer(scope, request);
  if (qos.cause) return reject(scope, CauseValue::mandatory_ie_incorrect);
  bearers_of(scope).front().mapped = is_eligible;
  store(scope.core.pool, session.qos, qos.value, scope.step.arena);
  const SessionDecision decision = propose_session(scope);
  if (decision.rejection) return reject(scope, CauseValue::no_resources_available);
  if (!adopt(scope, decision)) return reject(scope, CauseValue::all_dynamic_addresses_are_occupied);
  create_user_plane(scope, decision.upf);
  open_uplink(scope, bearers_of(scope).front());
  request_session(scope, rules_for(scope, scope.qos(), {}));
  return creating_user_plane;
}

gtpv2::Cause cause_of_acceptance(const SessionStep& scope) {
  if (scope.opening().wishes.type == scope.session.type) return accepted;
  return {allows(scope.network(), PduSessionType::ipv4v6)
              ? CauseValue::new_pdn_type_due_to_single_address_bearer_only
              : CauseValue::new_pdn_type_due_to_network_preference};
}

// TS 29.274 §7.2.2.
State accept(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  const Session& session = scope.session;
  EpsPart& eps = scope.eps();
  if (pfcp::is_acceptance(response.cause) && response.up_f_seid)
    scope.access_leg().up_seid = response.up_f_seid->seid;
  if (!scope.access_leg().up_seid || !note_tunnels(scope, response.created_pdr))
    return reject(scope, CauseValue::no_resources_available);

  const UeAddress address = addresses_of(scope.core.pool, session);
  gtpv2::Paa paa = {
      .pdn_type = to_pdn_type(session.type), .ipv6 = ipv6_address_of(scope), .ipv4 = address.ipv4};
  if (paa.ipv6) paa.ipv6_prefix_length = prefix_bits;
  const gtpv2::BearerContextCreated contexts[] = {
      {.eps_bearer_id = eps.linked_ebi,
       .cause = accepted,
       .s5_s8_u_pgw_f_teid = uplink_f_teid(bearers_of(scope).front()),
       .charging_id = bearers_of(scope).front().pgw->teid}};
  gtpv2::CreateSessionResponse created = {
      .cause = cause_of_acceptance(scope),
      .pgw_s5_s8_f_teid_for_control_plane =
          scope.core.gtp.f_teid(gtpv2::InterfaceType::s5_s8_pgw_gtpc, eps.teid),
      .paa = paa,
      .apn_restriction = gtpv2::ApnRestriction::none,
      .apn_ambr = to_gtp(session.qos.session_ambr),
      .bearer_contexts_created = contexts};
  Arena& arena = scope.step.arena;
  EpsBearer& bearer = bearers_of(scope).front();
  const Options options =
      options_with_mapping(scope, options_for(session.type, scope.opening(), arena), {},
                           mapping_of(scope, scope.qos()), bearer);
  options.put_in(created, arena);
  bearer.mapped &= options.is_whole;
  answer(scope, created);
  reflect::release(eps.opening, scope.core.pool);
  scope.step.emit(ConnectionEstablished{session.supi, eps.linked_ebi, address.ipv4,
                                        address.ipv6_prefix, bearer.mapped});
  return active;
}

State reject_without_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  return reject(scope, CauseValue::system_failure);
}

// TS 29.274 §7.2.7. A new S-GW lists all the bearers that the UE still has. For a session in 5GS,
// it says that the UE has arrived in EPS.
State modify(SessionStep& scope, const gtpv2::ModifyBearerRequest& request) {
  EpsPart& eps = scope.eps();
  const GtpArrival& arrival = *scope.arrival;
  const Opt<gtpv2::FTeid>& sender = request.sender_f_teid_for_control_plane;
  const bool moves =
      sender && (!eps.serving || arrival.link != eps.sgw || sender->teid != eps.sgw_teid);
  const auto tunnel_for = [&](std::uint8_t ebi) -> Opt<fsm::TunnelEndpoint> {
    for (const gtpv2::BearerContextToBeModified& context : request.bearer_contexts_to_be_modified) {
      if (context.eps_bearer_id == ebi && context.s5_s8_u_sgw_f_teid)
        return tunnel_of(*context.s5_s8_u_sgw_f_teid);
    }
    return {};
  };
  if (moves && !tunnel_for(eps.linked_ebi)) {
    scope.core.gtp.refuse(scope.step, arrival, CauseValue::conditional_ie_missing);
    return eps.connection;
  }
  note_installed(scope);
  if (moves) {
    if (!eps.serving) {
      commit_to_eps(scope);
      eps.takes_extended_pco |= request.indication_flags && request.indication_flags->epcosi;
    } else if (scope.session.five_gs) {
      remove_five_gs(scope);
    }
    abandon_bearer_change(scope);
    eps.sgw = arrival.link;
    eps.sgw_teid = sender->teid;
  }
  for (std::size_t i = eps.bearers.size; i-- > 0;) {
    EpsBearer& bearer = bearers_of(scope)[i];
    if (const Opt<fsm::TunnelEndpoint> tunnel = tunnel_for(bearer.ebi);
        tunnel && !bearer.pending && bearer.pgw) {
      bearer.sgw = tunnel;
    } else if (moves && i != 0) {
      remove_bearer(scope, bearer);
    }
  }
  eps.requester = arrival.requester;
  for (const gtpv2::BearerContextToBeModified& context : request.bearer_contexts_to_be_modified)
    eps.named_bearers |= ebi_bit(context.eps_bearer_id);
  return switching;
}

State confirm(SessionStep& scope, const Installed& /*signal*/) {
  const EbiSet named = std::exchange(scope.eps().named_bearers, 0);
  gtpv2::ModifyBearerResponse response = {.cause = accepted};
  for (std::uint8_t ebi = 0; ebi <= interworking::max_ebi; ++ebi) {
    if ((named & ebi_bit(ebi)) == 0) continue;
    const bool is_known = find_bearer(scope, ebi) != nullptr;
    if (!is_known) response.cause = {CauseValue::request_accepted_partially};
    response.bearer_contexts_modified.append(
        scope.step.arena,
        {.eps_bearer_id = ebi,
         .cause = is_known ? accepted : gtpv2::Cause{CauseValue::context_not_found}});
  }
  answer(scope, response);
  return active;
}

/// `replaces` says that a session is making way for this one.
Opt<CauseValue> objection_to(const Core& core, const Request& request, bool replaces) {
  const auto& contexts = request.bearer_contexts_to_be_created;
  if (!request.imsi || !request.apn_ambr || contexts.empty() || !contexts[0].s5_s8_u_sgw_f_teid)
    return CauseValue::conditional_ie_missing;
  if (!gtpv2::to_supi(*request.imsi) || contexts[0].eps_bearer_id == 0 ||
      !is_known(type_asked(request)))
    return CauseValue::mandatory_ie_incorrect;
  // Several come only with a handover from non-3GPP access.
  if (contexts.size() > 1) return CauseValue::service_not_supported;
  if (core.sessions.size() >= core.pfcp.owner_limit() ||
      (core.sessions.size() >= core.config.max_sessions && !replaces))
    return CauseValue::no_resources_available;
  return {};
}

/// Whether the S-GW is to be told of such a release. The MME clears it of a UE that has left EPS.
bool is_news(ReleaseReason reason) {
  return reason != ReleaseReason::requested && reason != ReleaseReason::replaced &&
         reason != ReleaseReason::sgw_restarted && reason != ReleaseReason::not_transferred;
}

}  // namespace

constexpr fsm::Procedure connection_procedure =
    fsm::procedure<State>("PDN connection", "TS 29.274 §7.2.1 and §7.2.7", rows);

void on_create_session(fsm::Step& step, Core& core, const GtpArrival& arrival,
                       const Request& request) {
  // TS 29.274 §7.2.1. The S-GW has given the old connection up, whatever becomes of the new one.
  bool replaces = false;
  if (const Result<Supi> named = gtpv2::to_supi(request.imsi.value_or({}))) {
    for (const gtpv2::BearerContextToBeCreated& context : request.bearer_contexts_to_be_created)
      replaces |= free_ebi(step, core, *named, context.eps_bearer_id);
  }
  if (const Opt<CauseValue> cause = objection_to(core, request, replaces))
    return core.gtp.refuse(step, arrival, *cause);
  const Supi supi = *gtpv2::to_supi(*request.imsi);
  const std::uint8_t linked_ebi = request.bearer_contexts_to_be_created.front().eps_bearer_id;
  const auto& networks = core.config.data_networks;
  const auto* network =
      std::ranges::find(networks, fsm::detail::network_identifier(request.apn), &DataNetwork::dnn);
  if (network == networks.end()) {
    constexpr CauseValue unknown = CauseValue::missing_or_unknown_apn;
    core.gtp.refuse(step, arrival, unknown);
    return step.emit(ConnectionRejected{supi, linked_ebi, static_cast<std::uint8_t>(unknown)});
  }
  Session& session = create_next(core.sessions, core.node.last_session, supi);
  session.supi = supi;
  session.data_network = static_cast<std::uint8_t>(network - networks.begin());
  core.pool.make(session.eps) = {.linked_ebi = linked_ebi,
                                 .serving = true,
                                 .sgw = arrival.link,
                                 .sgw_teid = request.sender_f_teid_for_control_plane.teid,
                                 .requester = arrival.requester};
  const SessionStep scope = {step, core, session, &arrival};
  assign_teid(scope);
  tell(scope, Part::connection, request);
}

void end_requests_of_sgw(const SessionStep& scope) {
  EpsPart& eps = scope.eps();
  answer(scope, gtpv2::ModifyBearerResponse{.cause = {CauseValue::context_not_found}});
  if (eps.deferred) scope.core.gtp.forget(*std::exchange(eps.deferred, {}));
  scope.core.pool.free(eps.deferred_request);
  eps.named_bearers = 0;
  eps.connection = idle;
}

// Nothing waits for the Delete Bearer Response, since the connection goes whatever it says.
ReleaseWanted release_bearers(const SessionStep& scope, ReleaseWanted wanted) {
  Core& core = scope.core;
  EpsPart& eps = scope.eps();
  abandon_bearer_change(scope);
  if (eps.connection == creating_user_plane) send_rejection(scope, CauseValue::system_failure);
  abandon_move(scope);
  if (eps.connection >= active && is_news(wanted.reason)) {
    const std::uint8_t linked[] = {eps.linked_ebi};
    gtpv2::DeleteBearerRequest request = {.teid = eps.sgw_teid, .linked_eps_bearer_ids = linked};
    if (wanted.reason == ReleaseReason::upf_restarted ||
        wanted.reason == ReleaseReason::association_released)
      request.cause = gtpv2::Cause{CauseValue::reactivation_requested};
    core.gtp.send_request(scope.step, {eps.sgw, scope.session.supi}, scope.session.id, request);
  }
  for (const EpsBearer& bearer : bearers_of(scope))
    core.by_ebi.erase(key_of(scope.session.supi, bearer.ebi));
  end_requests_of_sgw(scope);
  eps.installation = InstallationState::idle;
  reflect::release(eps.installed, core.pool);
  reflect::release(eps.before_request, core.pool);
  reflect::release(eps.opening, core.pool);
  if (!eps.serving) return wanted;
  return {.reason = wanted.reason, .notify_amf = wanted.notify_amf && scope.session.five_gs};
}

void end_connection(const SessionStep& scope) {
  answer(scope, gtpv2::DeleteSessionResponse{.cause = accepted});
  if (scope.is_in_eps())
    scope.step.emit(
        ConnectionReleased{scope.session.supi, scope.eps().linked_ebi, scope.release().reason});
}

}  // namespace n1n2::smf::detail
