// PDU session establishment, and the UE's list of sessions.
#include <algorithm>

#include <n1n2/reflect/algorithms.h>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionState;
using nas5gs::PduSessionType;

SessionState request(SessionStep& scope, const SessionDue& due);
SessionState time_out(SessionStep& scope, const T3580Expiry& expiry);
SessionState accept(SessionStep& scope, const nas5gs::PduSessionEstablishmentAccept& accept);
SessionState refuse_accept(SessionStep& scope, const InvalidAccept& accept);
SessionState obey_reject(SessionStep& scope, const nas5gs::PduSessionEstablishmentReject& reject);
template <class Command>
void ignore(SessionStep& scope, const Command& command);
SessionState withdraw(SessionStep& scope, const ReleaseSession& command);
SessionState end(SessionStep& scope, const EndSession& end);

constexpr fsm::Row rows[] = {
    fsm::row<request>({wanted, overdue}, {requested}),
    fsm::row<time_out>({requested}, {overdue, released}),
    fsm::row<accept>({requested, overdue, active}, {active}),
    fsm::row<refuse_accept>({requested, overdue, active}, {active}),
    fsm::row<obey_reject>({requested, overdue, active}, {released}),
    fsm::row<ignore<nas5gs::PduSessionReleaseCommand>>({requested, overdue}),       // §6.4.1.6 c
    fsm::row<ignore<nas5gs::PduSessionModificationCommand>>({requested, overdue}),  // §6.4.1.6 i
    fsm::row<withdraw>({wanted}, {released}),
    fsm::row<end>({wanted, requested, overdue, active}, {wanted, released}),
};

SessionState request(SessionStep& scope, const SessionDue& /*due*/) {
  SessionContext& context = scope.context;
  const EstablishSession& wish = context.request;
  if (context.state == wanted) context.pti = allocate_pti(scope);
  nas5gs::PduSessionEstablishmentRequest message = {
      .pdu_session_id = wish.id,
      .pti = context.pti,
      .integrity_protection_maximum_data_rate = {nas5gs::IntegrityProtectionRate::full,
                                                 nas5gs::IntegrityProtectionRate::full},
      .pdu_session_type = wish.type,
      .ssc_mode = wish.ssc_mode};
  const nas5gs::UplinkPco options = {.items = dns_requests(wish.type, scope.step.arena)};
  if (scope.config.dns_requested && !options.items.empty())
    message.extended_protocol_configuration_options = options;
  nas5gs::UlNasTransport transport = {
      .request_type = wish.emergency ? nas5gs::RequestType::initial_emergency_request
                                     : nas5gs::RequestType::initial_request};
  if (wish.slice) transport.s_nssai = nas5gs::to_s_nssai(*wish.slice);
  if (!wish.dnn.empty()) transport.dnn = wish.dnn;
  send_sm(scope, message, transport);
  context.t3580.restart(scope.step.now, scope.config.t3580);
  return requested;
}

// An emergency request is not repeated: its caller must know at once (§6.4.1.6 a).
SessionState time_out(SessionStep& scope, const T3580Expiry& /*expiry*/) {
  const SessionContext& context = scope.context;
  return context.t3580.expiries < max_expiries && !context.request.emergency ? overdue
                                                                             : end(scope, {});
}

void take_grant(SessionStep& scope, const nas5gs::PduSessionEstablishmentAccept& accept) {
  const EstablishSession& wish = scope.context.request;
  Grant& grant = scope.context.grant;
  reflect::release(grant, scope.device.pool);
  grant = {.type = accept.selected_pdu_session_type,
           .ssc_mode = accept.selected_ssc_mode,
           .dnn = accept.dnn.value_or(wish.dnn),
           .slice = accept.s_nssai ? Opt<Snssai>(nas5gs::to_snssai(*accept.s_nssai)) : wish.slice};
  const nas5gs::PduAddress address = accept.pdu_address.value_or({});
  if (address.ipv4) (void)grant.addresses.push_back({.ipv4 = address.ipv4});
  if (address.ipv6_interface_id)
    (void)grant.addresses.push_back({.ipv6_interface_id = address.ipv6_interface_id});
  take_ambr(grant, accept.session_ambr);
  take_options(scope, accept.extended_protocol_configuration_options);
}

// The PTI is kept, since a repeated request may bring a second Accept that replaces the first
// (§6.4.1.3).
SessionState accept(SessionStep& scope, const nas5gs::PduSessionEstablishmentAccept& accept) {
  SessionContext& context = scope.context;
  const Session before = describe(scope.device, context, scope.step.arena);
  context.t3580.stop();
  context.state = active;
  take_grant(scope, accept);
  const QosVerdict verdict =
      take_qos(scope, accept.authorized_qos_rules, accept.authorized_qos_flow_descriptions, true);
  context.procedure = follow_verdict(scope, verdict);
  if (scope.config.interworking) {
    drop_eps_bearers(scope, scope.id());
    take_mapped_bearers(scope, accept.mapped_eps_bearer_contexts);
  }
  const Session session = describe(scope.device, context, scope.step.arena);
  if (session != before && verdict.action != QosVerdict::Action::release)
    scope.step.emit(SessionEstablished{session});
  return active;
}

// §7.5.3 a.
SessionState refuse_accept(SessionStep& scope, const InvalidAccept& /*accept*/) {
  scope.context.t3580.stop();
  scope.context.procedure = want_release(scope, nas5gs::SmCause::invalid_mandatory_information);
  return active;
}

// After an Accept, it answers a repeated request, for which the network gave up the session that it
// had accepted (§6.4.1.7).
SessionState obey_reject(SessionStep& scope, const nas5gs::PduSessionEstablishmentReject& reject) {
  start_back_off(scope, scope.context.request,
                 {reject.cause, reject.back_off_timer_value,
                  reject.sm_congestion_re_attempt_indicator, BackOffTimer::establishment});
  return end(scope, {.sm_cause = reject.cause});
}

template <class Command>
void ignore(SessionStep& scope, const Command& /*command*/) {
  scope.discard("the command is for a session that is still being established");
}

SessionState withdraw(SessionStep& scope, const ReleaseSession& /*command*/) {
  return end(scope, {});
}

SessionState end(SessionStep& scope, const EndSession& end) {
  SessionContext& context = scope.context;
  if (scope.ue.eps) drop_eps_bearers(scope, scope.id());
  scope.step.emit(SessionEnded{scope.id(), end.sm_cause, end.mm_cause});
  if (!end.renew || is_being_released(context)) return released;
  reflect::release(context, scope.device.pool);
  context = {.request = context.request, .state = context.state};
  return wanted;
}

const char* objection_to(UeStep& scope, const EstablishSession& command) {
  const UeContext& ue = scope.ue;
  if (command.id == 0 || command.id > max_session_id) return "a PDU session ID is 1 to 15";
  if (find_session(scope.device, command.id) != nullptr) return "the PDU session ID is in use";
  if (command.type < PduSessionType::ipv4 || command.type > PduSessionType::ethernet)
    return "there is no such PDU session type";
  if (command.eligibility_ssc_mode.value_or(1) - 1U >= 3) return "an SSC mode is 1 to 3";
  if (ue.deregistration.state != DeregistrationState::idle)
    return "the UE is deregistering, or is switched off";
  if (command.emergency && scope.in_eps()) return "the UE has no emergency service in EPS";
  if (command.emergency)
    return scope.device.emergency_sessions().empty() ? nullptr : "a UE has one emergency session";
  if (ue.registration.state == RegistrationState::deregistered)
    return "a session needs a registration: send Register first";
  return ue.registration.emergency ? "the UE is registered for emergency services alone" : nullptr;
}

void add_dns_server(SmallList<TransportAddress, 4>& servers, const TransportAddress& server) {
  if (std::ranges::count(servers, server) == 0) (void)servers.push_back(server);
}

}  // namespace

constexpr fsm::Procedure session_establishment =
    fsm::procedure<SessionState>("PDU session establishment", "TS 24.501 §6.4.1", rows);

SessionSet Device::sessions_in(fsm::States states) const {
  return sessions_where([&](const SessionContext& held) { return is_one_of(held.state, states); });
}

SessionSet Device::emergency_sessions() const {
  return sessions_where([](const SessionContext& held) { return held.request.emergency; });
}

SessionSet Device::unsent_sessions() const {
  return sessions_where([&](const SessionContext& held) {
    const bool waits = held.state == active
                           ? is_one_of(held.procedure, {SessionProcedure::modification_wanted,
                                                        SessionProcedure::release_wanted})
                           : held.state != requested;
    return waits && !is_held_back(*this, held);
  });
}

// The IE names each session on this access that is not inactive (§9.11.3.44).
SessionSet Device::pdu_session_status() const {
  return sessions_where([](const SessionContext& held) {
    return held.state != wanted && held.access == Access::three_gpp;
  });
}

SessionContext* find_session(Device& device, std::uint8_t id) {
  for (SessionContext& context : device.pool.get(device.context.sessions)) {
    if (context.request.id == id) return &context;
  }
  return nullptr;
}

Session describe(const Device& device, const SessionContext& context, Arena& arena) {
  const EstablishSession& wish = context.request;
  const Grant& grant = context.grant;
  const bool granted = context.state == active;
  Session session = {.id = wish.id,
                     .state = context.state,
                     .access = context.access,
                     .type = granted ? grant.type : wish.type,
                     .dnn = granted ? grant.dnn : wish.dnn,
                     .slice = granted ? grant.slice : wish.slice,
                     .addresses = grant.addresses,
                     .emergency = wish.emergency,
                     .ssc_mode = granted ? Opt<nas5gs::SscMode>(grant.ssc_mode) : wish.ssc_mode,
                     .procedure = context.procedure,
                     .held_back = is_held_back(device, context),
                     .dns_servers = grant.dns_servers,
                     .ambr = grant.ambr};
  describe_qos(device.pool, grant, session, arena);
  if (device.context.eps) {
    session.eps_bearers = device.eps_bearers_of(wish.id);
    session.default_eps_bearer = device.default_bearer_of(wish.id);
  }
  return session;
}

void add_session(UeStep& scope, const EstablishSession& command) {
  if (const char* objection = objection_to(scope, command)) return scope.refuse(command, objection);
  SessionContext context = {.request = command};
  // §6.4.1.2.
  if (command.emergency) {
    context.request = {.id = command.id,
                       .type = command.type,
                       .emergency = true,
                       .ssc_mode = nas5gs::SscMode::mode_1};
  }
  forget_completed_release(scope, command.id);
  Pool& pool = scope.device.pool;
  pool.push_back(scope.ue.sessions, context);
  std::ranges::sort(pool.get(scope.ue.sessions), {},
                    [](const SessionContext& held) { return held.request.id; });
  if (command.emergency) run_procedures(scope, fsm::trigger(EmergencyWanted{}));
}

void end_sessions(UeStep& scope, const SessionSet& ids, Opt<nas5gs::MmCause> cause) {
  for (const std::uint8_t id : ids) scope.step.raise(EndSession{.id = id, .mm_cause = cause});
}

// One that is still being established is left alone (§5.6.1.4.1).
void take_session_status(UeStep& scope, const Opt<SessionSet>& status) {
  if (!status) return;
  const Device& device = scope.device;
  end_sessions(scope, (device.pdu_session_status() & device.sessions_in({active})) - *status);
}

// TS 24.008 §10.5.6.3.
List<nas5gs::UplinkPcoItem> dns_requests(PduSessionType type, Arena& arena) {
  List<nas5gs::UplinkPcoItem> items;
  if (type == PduSessionType::ipv4 || type == PduSessionType::ipv4v6)
    items.append(arena, nas5gs::UplinkPcoItem::dns_server_ipv4_address_request());
  if (type == PduSessionType::ipv6 || type == PduSessionType::ipv4v6)
    items.append(arena, nas5gs::UplinkPcoItem::dns_server_ipv6_address_request());
  return items;
}

void take_ambr(Grant& grant, const nas5gs::SessionAmbr& ambr) {
  grant.ambr = {bits_per_second(ambr.uplink), bits_per_second(ambr.downlink)};
}

// New servers replace all the old ones. Options that cannot be read count as absent (§7.7.1).
void take_options(SessionStep& scope, const Opt<Encoded<nas5gs::DownlinkPco>>& options) {
  if (!options) return;
  const auto decoded = decode(*options, scope.step.arena);
  if (!decoded) return;
  SmallList<TransportAddress, 4> servers;
  for (const nas5gs::DownlinkPcoItem& item : decoded->items) {
    if (const auto* ipv4 = item.as_dns_server_ipv4_address())
      add_dns_server(servers, {.ipv4 = *ipv4});
    if (const auto* ipv6 = item.as_dns_server_ipv6_address())
      add_dns_server(servers, {.ipv6 = *ipv6});
  }
  if (!servers.empty()) scope.context.grant.dns_servers = servers;
}

bool is_in_use(const Device& device, std::uint8_t pti) {
  return std::ranges::any_of(
      device.pool.get(device.context.sessions), [&](const SessionContext& held) {
        return held.pti == pti || held.transaction.pti == pti || held.answered_pti == pti;
      });
}

std::uint8_t allocate_pti(UeStep& scope) {
  std::uint8_t& pti = scope.ue.last_pti;
  do {
    pti = static_cast<std::uint8_t>(pti % max_pti + 1);
  } while (is_in_use(scope.device, pti));
  return pti;
}

SessionProcedure end_transaction(SessionStep& scope) {
  reflect::release(scope.context.transaction, scope.device.pool);
  scope.context.transaction = {};
  return SessionProcedure::none;
}

}  // namespace n1n2::ue::detail
