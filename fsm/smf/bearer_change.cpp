// Dedicated bearers created, modified and deleted, one change of a connection at a time. The MME is
// asked first, and only then is the change the session's; but a new bearer needs its tunnel before.
#include <algorithm>
#include <utility>

#include "eps.h"

namespace n1n2::smf::detail {
namespace {

using State = BearerState;
using enum BearerState;
using interworking::Bearer;

State reserve(SessionStep& scope, const CreateBearer& command);
State request_creation(SessionStep& scope, const Installed& signal);
State fail_without_tunnel(SessionStep& scope, const TunnelRefused& signal);
State on_created(SessionStep& scope, const gtpv2::CreateBearerResponse& response);
State update(SessionStep& scope, const ModifyBearer& command);
State renumber(SessionStep& scope, const RenumberingDue& signal);
State on_updated(SessionStep& scope, const gtpv2::UpdateBearerResponse& response);
State request_deletion(SessionStep& scope, const DeletionDue& signal);
State on_deleted(SessionStep& scope, const gtpv2::DeleteBearerResponse& response);
State give_up(SessionStep& scope, const GtpUnanswered& signal);

constexpr fsm::Row rows[] = {
    fsm::row<reserve>({idle}, {reserving}),
    fsm::row<request_creation>({reserving}, {creating}),
    fsm::row<fail_without_tunnel>({reserving}, {idle}),
    fsm::row<on_created>({creating}, {idle}),
    fsm::row<update>({idle}, {updating}),
    fsm::row<renumber>({idle}, {updating, idle}),
    fsm::row<on_updated>({updating}, {idle}),
    fsm::row<request_deletion>({idle}, {deleting, idle}),
    fsm::row<on_deleted>({deleting}, {idle}),
    fsm::row<give_up>({reserving, creating, updating, deleting}, {idle}),
};

/// Those below are for UEs that have 15 bearers (TS 24.007 §11.2.3.1.5).
constexpr std::uint8_t first_usual_ebi = 5;
/// A TFT's length has one octet.
constexpr std::size_t max_tft_octets = 255;

BearerProcedure& change_of(const SessionStep& scope) {
  return *scope.core.pool.get(scope.eps().changing);
}

EpsBearer& pending_bearer(const SessionStep& scope) {
  return *std::ranges::find(bearers_of(scope), true, &EpsBearer::pending);
}

template <class Request>
void send(const SessionStep& scope, Request request) {
  EpsPart& eps = scope.eps();
  request.teid = eps.sgw_teid;
  change_of(scope).sequence_number = scope.core.gtp.send_request(
      scope.step, {eps.sgw, scope.session.supi}, scope.session.id, request);
}

State close(const SessionStep& scope) {
  const Opt<std::uint32_t>& open = change_of(scope).sequence_number;
  if (open) scope.core.gtp.cancel(scope.eps().sgw, *open);
  reflect::release(scope.eps().changing, scope.core.pool);
  return idle;
}

State fail(const SessionStep& scope, BearerChange change, CauseValue cause) {
  if (change == BearerChange::created) remove_bearer(scope, pending_bearer(scope));
  scope.step.emit(BearerChangeFailed{scope.session.supi, scope.eps().linked_ebi, change,
                                     static_cast<std::uint8_t>(cause)});
  return close(scope);
}

/// What the response says of its one bearer.
template <class Response>
CauseValue verdict_of(const Response& response) {
  if (!gtpv2::is_acceptance(response.cause)) return response.cause.value;
  return response.bearer_contexts.empty() ? CauseValue::invalid_reply_from_remote_peer
                                          : response.bearer_contexts[0].cause.value;
}

// What a command asks for

struct Plan {
  Qos qos{};
  EpsBearer bearer{};
  /// Why it cannot be done.
  const char* fault = nullptr;
};

Plan plan(const SessionStep& scope, Mapping mapping, const Bearer& wanted, EpsBearer bearer) {
  Arena& arena = scope.step.arena;
  const interworking::QfiPolicy& configured = scope.core.config.interworking.qfi;
  const bool is_derivable =
      static_cast<bool>(interworking::derive_qfi(configured, wanted.ebi, qfis_of(mapping)));
  const Result<Mapping> mapped = interworking::map_bearer(
      mapping, wanted,
      is_derivable ? configured : interworking::QfiPolicy{interworking::QfiScheme::allocated},
      arena);
  if (!mapped)
    return {.fault = "the filters are none or too many, or an ID or a precedence is there twice"};
  const Verdict<Qos> qos = qos_of(scope, *mapped);
  if (qos.cause)
    return {.fault = "the QoS or a filter does not suit the connection, or there are too many"};
  const auto has_uplink = [](const nas_common::TftPacketFilter& filter) {
    return filter.direction != nas_common::PacketFilterDirection::downlink;
  };
  Octets<max_tft_octets> room;
  // TS 24.301 §6.4.2.4 has the UE refuse the first.
  if (!wanted.is_default &&
      (std::ranges::none_of(wanted.filters, has_uplink) || !encode(tft_of(wanted, arena), room)))
    return {.fault = "the TFT has no filter for the uplink, or is longer than 255 octets"};
  bearer.qfi = find_by_ebi(*mapped, wanted.ebi)->qfi;
  bearer.may_preempt = wanted.arp->may_preempt;
  bearer.preemptable = wanted.arp->preemptable;
  return {qos.value, bearer};
}

void set_qos(Bearer& bearer, const BearerQos& qos) {
  bearer.qci = qos.qci;
  bearer.gbr = qos.gbr ? interworking::representable(*qos.gbr) : qos.gbr;
  bearer.arp = qos.arp;
}

Plan plan(const SessionStep& scope, const CreateBearer& command) {
  const auto is_free = [&](std::uint8_t ebi) {
    return ebi != 0 && ebi <= interworking::max_ebi &&
           !scope.core.by_ebi.contains(key_of(command.supi, ebi));
  };
  std::uint8_t ebi = command.expected_ebi.value_or(first_usual_ebi);
  for (int tries = 0; tries <= interworking::max_ebi && !is_free(ebi); ++tries)
    ebi = (ebi + 1) & interworking::max_ebi;
  if (!is_free(ebi)) return {.fault = "the UE has 15 bearers"};
  Bearer wanted = {.ebi = ebi, .filters = command.filters};
  set_qos(wanted, command.qos);
  return plan(scope, mapping_of(scope, scope.qos()), wanted,
              {.ebi = ebi, .pending = true, .mapped = may_map(scope, wanted)});
}

Plan plan(const SessionStep& scope, const ModifyBearer& command) {
  Mapping mapping = mapping_of(scope, scope.qos());
  Result<Bearer> wanted = interworking::to_bearer(mapping, command.ebi, scope.step.arena);
  if (!wanted || (wanted->is_default ? !command.filters.empty() : command.apn_ambr.has_value()))
    return {.fault = "only a dedicated bearer has filters, and only the default one the APN-AMBR"};
  if (command.qos && command.qos->gbr.has_value() != wanted->gbr.has_value())
    return {.fault = "a bearer cannot change between GBR and non-GBR"};
  if (command.qos) set_qos(*wanted, *command.qos);
  if (!command.filters.empty()) wanted->filters = command.filters;
  if (command.apn_ambr)
    mapping.session->session_ambr = interworking::representable(*command.apn_ambr);
  return plan(scope, mapping, *wanted, *find_bearer(scope, command.ebi));
}

template <class Command>
const char* begin(const SessionStep& scope, const Command& command) {
  const EpsPart& eps = scope.eps();
  if (eps.bearer != idle || eps.connection != ConnectionState::active || scope.session.five_gs)
    return "another change to the connection is under way";
  const char* fault = plan(scope, command).fault;
  if (fault == nullptr) tell(scope, Part::bearer, command);
  return fault;
}

// Creation

State reserve(SessionStep& scope, const CreateBearer& command) {
  const Plan wanted = plan(scope, command);
  note_installed(scope);
  scope.core.pool.make(scope.eps().changing);
  store(scope.core.pool, scope.session.qos, wanted.qos, scope.step.arena);
  open_uplink(scope, add_bearer(scope, wanted.bearer));
  return reserving;
}

// TS 29.274 §7.2.3.
State request_creation(SessionStep& scope, const Installed& /*signal*/) {
  Arena& arena = scope.step.arena;
  EpsBearer& pending = pending_bearer(scope);
  const Mapping mapping = mapping_of(scope, scope.qos());
  const Bearer bearer = interworking::to_bearer(mapping, pending.ebi, arena).value_or({});
  gtpv2::CreateBearerContext contexts[] = {{.tft = tft_of(bearer, arena),
                                            .s5_s8_u_pgw_f_teid = uplink_f_teid(pending),
                                            .bearer_qos = to_gtp(bearer),
                                            .charging_id = pending.pgw.value_or({}).teid}};
  const Mapping before = keep_flows(mapping, ~interworking::qfi_bit(pending.qfi), arena);
  const Options options = options_with_mapping(scope, {}, before, mapping, pending);
  options.put_in(contexts[0], arena);
  pending.mapped &= options.is_whole;
  send(scope, gtpv2::CreateBearerRequest{.linked_eps_bearer_id = scope.eps().linked_ebi,
                                         .bearer_contexts = contexts});
  return creating;
}

State fail_without_tunnel(SessionStep& scope, const TunnelRefused& /*signal*/) {
  return fail(scope, BearerChange::created, CauseValue::no_resources_available);
}

State on_created(SessionStep& scope, const gtpv2::CreateBearerResponse& response) {
  if (const CauseValue cause = verdict_of(response); !gtpv2::is_acceptance(cause))
    return fail(scope, BearerChange::created, cause);
  const gtpv2::CreateBearerResult& result = response.bearer_contexts[0];
  const std::uint8_t ebi = result.eps_bearer_id;
  if (ebi == 0 || ebi == scope.eps().linked_ebi || !result.s5_s8_u_sgw_f_teid)
    return fail(scope, BearerChange::created, CauseValue::invalid_reply_from_remote_peer);
  note_installed(scope);
  // One that has this EBI is one that the MME has lost.
  if (const EpsBearer* stale = find_bearer(scope, ebi)) remove_bearer(scope, *stale);
  claim_ebi(scope, ebi);
  EpsBearer& bearer = pending_bearer(scope);
  bearer.ebi = ebi;
  bearer.pending = false;
  bearer.sgw = fsm::detail::tunnel_of(*result.s5_s8_u_sgw_f_teid);
  if (has_refused_mapping(scope, result.pco, result.epco, ebi)) bearer.mapped = false;
  const Result<std::uint8_t> qfi =
      interworking::derive_qfi(scope.core.config.interworking.qfi, ebi);
  if (qfi && *qfi != bearer.qfi &&
      scope.core.config.interworking.qfi.scheme != interworking::QfiScheme::allocated)
    bearer.next_qfi = *qfi;
  scope.step.emit(BearerChanged{scope.session.supi, ebi, BearerChange::created});
  return close(scope);
}

// Modification

// TS 29.274 §7.2.15. It has only what differs.
State request_update(const SessionStep& scope, const Plan& wanted) {
  Arena& arena = scope.step.arena;
  const std::uint8_t ebi = wanted.bearer.ebi;
  BearerProcedure& change = scope.core.pool.make(scope.eps().changing);
  change.bearer = wanted.bearer;
  store(scope.core.pool, change.wanted, wanted.qos, arena);

  List<EpsBearer> bearers = arena.list(std::span<const EpsBearer>(bearers_of(scope)));
  std::ranges::replace(bearers.edit(arena), *find_bearer(scope, ebi), wanted.bearer);
  const Mapping before = mapping_of(scope, scope.qos());
  const Mapping after = mapping_of(scope, wanted.qos, bearers);
  const Bearer old = interworking::to_bearer(before, ebi, arena).value_or({});
  const Bearer bearer = interworking::to_bearer(after, ebi, arena).value_or({});
  gtpv2::UpdateBearerContext contexts[] = {{.eps_bearer_id = ebi}};
  if (to_gtp(bearer) != to_gtp(old)) contexts[0].bearer_qos = to_gtp(bearer);
  if (!equal(tft_of(bearer, arena), tft_of(old, arena))) contexts[0].tft = tft_of(bearer, arena);
  const Options options = options_with_mapping(scope, {}, before, after, wanted.bearer);
  options.put_in(contexts[0], arena);
  if (wanted.bearer.mapped) change.mapped_parts = difference(scope.qos(), wanted.qos);
  change.lacks_mapping = !options.is_whole;
  send(scope, gtpv2::UpdateBearerRequest{.bearer_contexts = contexts,
                                         .apn_ambr = to_gtp(wanted.qos.session_ambr)});
  return updating;
}

State update(SessionStep& scope, const ModifyBearer& command) {
  return request_update(scope, plan(scope, command));
}

// The mapping had to go out before the MME chose the EBI. A UE that has none is not told.
State renumber(SessionStep& scope, const RenumberingDue& /*signal*/) {
  Arena& arena = scope.step.arena;
  EpsBearer& bearer = *std::ranges::find_if(bearers_of(scope), &EpsBearer::next_qfi);
  const std::uint8_t qfi = std::exchange(bearer.next_qfi, 0);
  Qos qos = scope.qos();
  if (find_flow(qos.flows, qfi) != nullptr) return idle;
  for (QosFlow& flow : qos.flows.edit(arena)) {
    if (flow.qfi == bearer.qfi) flow.qfi = qfi;
  }
  for (QosRule& rule : qos.rules.edit(arena)) {
    if (rule.qfi == bearer.qfi) rule.qfi = qfi;
  }
  const Verdict<Qos> settled = settle(qos, scope.limits(), arena);
  if (settled.cause) return idle;
  Plan wanted = {settled.value, bearer};
  wanted.bearer.qfi = qfi;
  if (bearer.mapped && scope.core.config.interworking.timing == interworking::Timing::early)
    return request_update(scope, wanted);
  note_installed(scope);
  store(scope.core.pool, scope.session.qos, wanted.qos, arena);
  bearer.qfi = qfi;
  return idle;
}

/// The UE's mapping is put right once it is in 5GS.
void doubt_mapping(const SessionStep& scope) {
  scope.eps().doubt = both(scope.eps().doubt, change_of(scope).mapped_parts);
}

State on_updated(SessionStep& scope, const gtpv2::UpdateBearerResponse& response) {
  if (const CauseValue cause = verdict_of(response); !gtpv2::is_acceptance(cause)) {
    // TS 29.274 §14.3.1: the MME has lost this one.
    const EpsBearer* asked = find_bearer(scope, change_of(scope).bearer.ebi);
    if (!response.bearer_contexts.empty() &&
        response.bearer_contexts[0].cause.value == CauseValue::context_not_found &&
        asked != bearers_of(scope).data())
      remove_bearer(scope, *asked);
    return fail(scope, BearerChange::modified, cause);
  }
  Pool& pool = scope.core.pool;
  const BearerProcedure& change = change_of(scope);
  note_installed(scope);
  store(pool, scope.session.qos, load(pool, change.wanted, scope.step.arena), scope.step.arena);
  EpsBearer& bearer = *find_bearer(scope, change.bearer.ebi);
  bearer.qfi = change.bearer.qfi;
  bearer.may_preempt = change.bearer.may_preempt;
  bearer.preemptable = change.bearer.preemptable;
  const gtpv2::UpdateBearerResult& result = response.bearer_contexts[0];
  if (has_refused_mapping(scope, result.pco, result.epco, bearer.ebi) || change.lacks_mapping)
    doubt_mapping(scope);
  scope.step.emit(BearerChanged{scope.session.supi, bearer.ebi, BearerChange::modified});
  return close(scope);
}

// Deletion

void remove_bearers(const SessionStep& scope, EbiSet ebis) {
  for (std::size_t i = scope.eps().bearers.size; i-- > 1;) {
    const EpsBearer& bearer = bearers_of(scope)[i];
    if ((ebis & ebi_bit(bearer.ebi)) != 0) remove_bearer(scope, bearer);
  }
}

// TS 29.274 §7.2.9.2. A command is answered even if its bearers have gone meanwhile.
State request_deletion(SessionStep& scope, const DeletionDue& /*signal*/) {
  EpsPart& eps = scope.eps();
  const EbiSet doomed = std::exchange(eps.doomed, 0);
  const Opt<fsm::detail::GtpRequester> command = std::exchange(eps.command, {});
  gtpv2::DeleteBearerRequest request = {.teid = eps.sgw_teid};
  for (std::uint8_t ebi = 1; ebi <= interworking::max_ebi; ++ebi) {
    if ((doomed & ebi_bit(ebi)) != 0 && (command || find_bearer(scope, ebi) != nullptr))
      request.eps_bearer_ids.append(scope.step.arena, ebi);
  }
  if (request.eps_bearer_ids.empty()) return idle;
  BearerProcedure& change = scope.core.pool.make(eps.changing);
  change.deleted = doomed;
  if (command) {
    change.sequence_number = scope.core.gtp.respond_and_await(
        scope.step, *command, scope.session.id, request, scope.session.supi);
  } else {
    send(scope, request);
  }
  return deleting;
}

// An MME may put a deletion off, but cannot refuse it.
State on_deleted(SessionStep& scope, const gtpv2::DeleteBearerResponse& response) {
  if (response.cause.value == CauseValue::temporarily_rejected_due_to_mobility)
    return fail(scope, BearerChange::deleted, response.cause.value);
  remove_bearers(scope, change_of(scope).deleted);
  return close(scope);
}

State give_up(SessionStep& scope, const GtpUnanswered& /*signal*/) {
  const State state = scope.eps().bearer;
  if (state == deleting) return on_deleted(scope, {.cause = accepted});
  doubt_mapping(scope);
  return fail(scope, state == updating ? BearerChange::modified : BearerChange::created,
              CauseValue::remote_peer_not_responding);
}

}  // namespace

constexpr fsm::Procedure bearer_procedure =
    fsm::procedure<State>("Dedicated bearers", "TS 29.274 §7.2.3, §7.2.9.2 and §7.2.15", rows);

const char* obey(const SessionStep& scope, const CreateBearer& command) {
  return command.linked_ebi == scope.eps().linked_ebi ? begin(scope, command)
                                                      : "this is no default bearer";
}

const char* obey(const SessionStep& scope, const ModifyBearer& command) {
  return begin(scope, command);
}

const char* obey(const SessionStep& scope, const DeleteBearer& command) {
  if (command.ebi == scope.eps().linked_ebi) {
    want_release(scope, ReleaseReason::host_requested);
    return nullptr;
  }
  if (scope.session.five_gs) return "the connection is moving to 5GS";
  scope.eps().doomed |= ebi_bit(command.ebi);
  scope.step.raise(SessionTouched{.session = scope.session.id});
  return nullptr;
}

// TS 29.274 §7.2.17.1: it is for dedicated bearers only.
void on_delete_command(const SessionStep& scope, const gtpv2::DeleteBearerCommand& command) {
  EpsPart& eps = scope.eps();
  EbiSet ebis = 0;
  for (const gtpv2::DeleteBearerCommandContext& context : command.bearer_contexts) {
    if (context.eps_bearer_id != eps.linked_ebi &&
        find_bearer(scope, context.eps_bearer_id) != nullptr)
      ebis |= ebi_bit(context.eps_bearer_id);
  }
  if (ebis == 0 || eps.command || scope.session.five_gs) {
    // It may have overtaken the Create Bearer Response that gives its bearer the EBI.
    const bool is_unknown =
        ebis == 0 && std::ranges::none_of(bearers_of(scope), &EpsBearer::pending);
    return scope.core.gtp.refuse(scope.step, *scope.arrival,
                                 is_unknown ? CauseValue::context_not_found
                                            : CauseValue::temporarily_rejected_due_to_mobility,
                                 eps.sgw_teid);
  }
  eps.doomed |= ebis;
  eps.command = scope.arrival->requester;
  scope.step.raise(SessionTouched{.session = scope.session.id});
}

void abandon_bearer_change(const SessionStep& scope) {
  EpsPart& eps = scope.eps();
  tell(scope, Part::bearer, GtpUnanswered{});
  remove_bearers(scope, std::exchange(eps.doomed, 0));
  eps.command.reset();
}

}  // namespace n1n2::smf::detail
