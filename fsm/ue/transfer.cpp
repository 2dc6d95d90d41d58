// Turns PDN connections into PDU sessions and back, once the network has said what moves. Whatever
// is left out ends locally (TS 24.501 §6.1.4.1).
#include <algorithm>
#include <array>

#include <n1n2/reflect/algorithms.h>

#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using interworking::QfiSet;

/// By a session's ID, the one that it gets.
using NewIds = std::array<std::uint8_t, max_session_id + 1>;

/// At once, since its ID may be given to another in the same step.
void remove_session(UeStep& scope, std::uint8_t id) {
  Pool& pool = scope.device.pool;
  drop_eps_bearers(scope, id);
  SessionContext* session = find_session(scope.device, id);
  reflect::release(*session, pool);
  pool.erase(scope.ue.sessions, session - pool.get(scope.ue.sessions).data());
  scope.step.emit(SessionEnded{id});
  Service& service = scope.ue.service;
  if (service.waiting.contains(id)) scope.step.emit(DataRefused{id});
  for (SessionSet* set : {&service.waiting, &service.continuous, &service.asked}) set->erase(id);
}

/// A request that the other system has not answered is made again here.
void restart_requests(UeStep& scope) {
  for (SessionContext& context : scope.device.pool.get(scope.ue.sessions)) {
    SessionStep session = {scope, context};
    const Opt<nas5gs::SmCause> cause = context.transaction.cause;
    const bool releasing = is_being_released(context);
    if (context.procedure != SessionProcedure::none && !releasing)
      scope.step.emit(ModificationFailed{.id = session.id()});
    context.procedure = end_transaction(session);
    if (releasing) context.procedure = want_release(session, cause.value_or({}));
    if (context.state != SessionState::active) context.state = SessionState::wanted;
    context.t3580.stop();
    context.pti = context.answered_pti = 0;
    context.answered_cause.reset();
  }
}

void report(UeStep& scope, std::uint8_t id, std::uint8_t former_id) {
  const Session session = describe(scope.device, *find_session(scope.device, id), scope.step.arena);
  scope.step.emit(SessionTransferred{session, former_id});
}

QfiSet listed_flows(const Survivors& survivors, std::uint8_t pdu_session_id) {
  if (!survivors.flows) return ~QfiSet{0};
  QfiSet qfis = 0;
  for (const interworking::SessionFlows& listed : *survivors.flows) {
    if (listed.pdu_session_id == pdu_session_id) qfis |= listed.qfis;
  }
  return qfis;
}

Mapping mapping_for(UeStep& scope, const SessionContext& session, std::uint8_t pdu_session_id,
                    const Survivors& survivors) {
  Arena& arena = scope.step.arena;
  for (const Bytes context : survivors.contexts) {
    const Result<Mapping> delivered =
        interworking::read_context(context, scope.config.interworking->carriers, arena);
    if (delivered && delivered->session->pdu_session_id == pdu_session_id) return *delivered;
  }
  return stored_mapping(scope.device.pool, session, arena);
}

/// Those of a connection without a mapping that a Modification Command is yet to map.
SessionSet bearers_awaiting_flows(const UeStep& scope, const SessionSet& bearers, QfiSet listed,
                                  const Survivors& survivors) {
  const Interworking& settings = *scope.config.interworking;
  SessionSet awaiting;
  if (settings.timing != interworking::Timing::late || !survivors.contexts.empty() || listed == 0)
    return awaiting;
  for (const std::uint8_t id : bearers) {
    const Result<std::uint8_t> qfi = interworking::derive_qfi(settings.qfi_policy, id);
    if (settings.qfi_policy.scheme == interworking::QfiScheme::allocated ||
        (qfi && (listed & interworking::qfi_bit(*qfi)) != 0)) {
      awaiting.insert(id);
    }
  }
  return awaiting;
}

/// Replaces a session's rules and flows. False if they are unusable.
bool install(SessionStep& scope, const Mapping& mapping) {
  const auto command = interworking::to_command(mapping, {}, scope.step.arena);
  if (!command) return false;
  Grant& grant = scope.context.grant;
  scope.device.pool.free(grant.rules);
  scope.device.pool.free(grant.flows);
  const QosVerdict verdict = take_qos(scope, command->authorized_qos_rules,
                                      command->authorized_qos_flow_descriptions, false);
  if (verdict.action >= QosVerdict::Action::reject) return false;
  scope.context.procedure = follow_verdict(scope, verdict);
  return true;
}

/// False if it cannot move.
bool convert(SessionStep& scope, std::uint8_t pdu_session_id, const Survivors& survivors) {
  Arena& arena = scope.step.arena;
  SessionContext& context = scope.context;
  const SessionSet bearers = scope.device.eps_bearers_of(scope.id());
  const QfiSet listed = listed_flows(survivors, pdu_session_id);
  Mapping mapping = mapping_for(scope, context, pdu_session_id, survivors);
  SessionSet kept = bearers & survivors.bearers.value_or(bearers);
  if (mapping.flows.empty()) {
    kept = bearers_awaiting_flows(scope, kept, listed, survivors);
  } else {
    if (survivors.flows && (listed & ~interworking::qfis_of(mapping)) != 0)
      scope.discard("the network names a QoS flow that the UE does not have");
    mapping = interworking::keep_bearers(mapping, to_ebis(kept), arena);
    mapping = interworking::keep_flows(mapping, listed, arena);
    kept &= SessionSet::from_bitmap(interworking::ebis_of(mapping));
  }
  const Opt<std::uint8_t> linked = scope.device.default_bearer_of(scope.id());
  if (!linked || !kept.contains(*linked) || (mapping.session && !install(scope, mapping)))
    return false;

  for (const std::uint8_t id : bearers - kept) erase_bearer(scope, id);
  scope.device.pool.free(context.mapping);
  context.access = Access::three_gpp;
  Grant& grant = context.grant;
  find_bearer(scope.device, *linked)->apn_ambr = grant.ambr;
  if (const Opt<interworking::SessionData>& data = mapping.session) {
    grant.ambr = {data->session_ambr.uplink, data->session_ambr.downlink};
    grant.slice = data->s_nssai;
    grant.ssc_mode = static_cast<nas5gs::SscMode>(data->ssc_mode & max_ssc_value);
  }
  return true;
}

void renumber(UeStep& scope, const NewIds& ids) {
  Pool& pool = scope.device.pool;
  for (SessionContext& session : pool.get(scope.ue.sessions))
    session.request.id = ids[session.request.id];
  std::ranges::sort(pool.get(scope.ue.sessions), {},
                    [](const SessionContext& held) { return held.request.id; });
  for (BearerContext& bearer : pool.get(scope.eps().bearers)) bearer.session = ids[bearer.session];
  Service& service = scope.ue.service;
  for (SessionSet* set : {&service.waiting, &service.continuous, &service.asked}) {
    SessionSet renumbered;
    for (const std::uint8_t id : *set) {
      if (id <= max_session_id && ids[id] != 0) renumbered.insert(ids[id]);
    }
    *set = renumbered;
  }
}

}  // namespace

// A session takes its PDU session ID as its own, and a mere wish that had that ID ends.
void transfer_to_5gs(UeStep& scope, const Survivors& survivors) {
  restart_requests(scope);
  NewIds ids{};
  SessionSet moved;
  SessionSet taken;
  for (const std::uint8_t id : scope.device.sessions_in({SessionState::active})) {
    SessionStep session = {scope, *find_session(scope.device, id)};
    const std::uint8_t pdu_session_id = pdu_session_id_of(scope, session.context);
    const bool is_free =
        pdu_session_id != 0 && pdu_session_id <= max_session_id && !taken.contains(pdu_session_id);
    if (!is_free || !convert(session, pdu_session_id, survivors)) {
      remove_session(scope, id);
      continue;
    }
    ids[id] = pdu_session_id;
    moved.insert(id);
    taken.insert(pdu_session_id);
  }
  for (const interworking::SessionFlows& listed : survivors.flows.value_or({})) {
    if (!taken.contains(listed.pdu_session_id))
      scope.discard("the network names a PDU session that the UE does not have");
  }
  for (const std::uint8_t id : scope.device.sessions_in({SessionState::wanted})) {
    if (taken.contains(id)) remove_session(scope, id);
    if (!taken.contains(id)) ids[id] = id;
  }
  renumber(scope, ids);
  for (const std::uint8_t id : moved) report(scope, ids[id], id);
}

void transfer_to_eps(UeStep& scope) {
  Pool& pool = scope.device.pool;
  Arena& arena = scope.step.arena;
  restart_requests(scope);
  for (const std::uint8_t id : scope.device.sessions_in({SessionState::active})) {
    SessionContext& session = *find_session(scope.device, id);
    const Opt<std::uint8_t> linked = scope.device.default_bearer_of(id);
    if (!linked) {
      remove_session(scope, id);
      continue;
    }
    const Mapping mapping =
        interworking::keep_bearers(present_mapping(scope.device, session, arena),
                                   to_ebis(scope.device.eps_bearers_of(id)), arena);
    // Without a mapping it still works in EPS.
    if (!session.grant.rules.empty()) (void)store_mapping(scope, session, mapping);
    pool.free(session.grant.rules);
    pool.free(session.grant.flows);
    session.grant.ambr = std::exchange(find_bearer(scope.device, *linked)->apn_ambr, {});
    session.access = Access::eps;
    report(scope, id, id);
  }
}

// TS 24.501 §5.5.1.3.4.
void keep_flows_of(UeStep& scope, const SessionSet& bearers) {
  Arena& arena = scope.step.arena;
  for (const std::uint8_t id : scope.device.sessions_in({SessionState::active})) {
    const SessionSet lost = scope.device.eps_bearers_of(id) - bearers;
    if (lost.empty()) continue;
    SessionStep session = {scope, *find_session(scope.device, id)};
    Mapping mapping = present_mapping(scope.device, session.context, arena);
    QfiSet qfis = 0;
    for (const interworking::Flow& flow : mapping.flows) {
      if (!lost.contains(flow.ebi)) qfis |= interworking::qfi_bit(flow.qfi);
    }
    if (lost.contains(*scope.device.default_bearer_of(id)) ||
        !install(session, interworking::keep_flows(mapping, qfis, arena))) {
      remove_session(scope, id);
      continue;
    }
    for (const std::uint8_t bearer : lost) erase_bearer(scope, bearer);
  }
}

}  // namespace n1n2::ue::detail
