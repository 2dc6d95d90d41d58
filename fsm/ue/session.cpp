// PDU session establishment, and the transport of 5GSM messages.
#include <algorithm>

#include <n1n2/nas5gs/error_rules.h>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionState;
using nas5gs::SmCause;

// TS 24.007 §11.2.3.1a, §11.2.3.1b.
constexpr std::uint8_t max_session_id = 15;
constexpr std::uint8_t max_pti = 254;
/// The request is sent again on four expiries of T3580, and given up on the fifth (§6.4.1.6).
constexpr std::uint8_t max_expiries = 5;

SessionState request(SessionStep& scope, const SessionDue& due);
SessionState time_out(SessionStep& scope, const T3580Expiry& expiry);
SessionState accept(SessionStep& scope, const nas5gs::PduSessionEstablishmentAccept& accept);
SessionState obey_reject(SessionStep& scope, const nas5gs::PduSessionEstablishmentReject& reject);
SessionState end(SessionStep& scope, const EndSession& end);

constexpr fsm::Row rows[] = {
    fsm::row<request>({wanted, overdue}, {requested}),
    fsm::row<time_out>({requested}, {overdue, released}),
    fsm::row<accept>({requested, overdue, active}, {active}),
    fsm::row<obey_reject>({requested, overdue, active}, {released}),
    fsm::row<end>({wanted, requested, overdue, active}, {released}),
};

template <Record Message>
nas5gs::UlNasTransport transport_of(UeStep& scope, const Message& message) {
  return {.payload_container_type = nas5gs::PayloadContainerType::n1_sm_information,
          .payload_container = scope.step.encode(scope.party(), message),
          .pdu_session_id = message.pdu_session_id};
}

void send(UeStep& scope, const nas5gs::UlNasTransport& transport) {
  if (!transport.payload_container.bytes().empty()) send_nas(scope, transport);
}

std::uint8_t allocate_pti(UeStep& scope) {
  const auto sessions = scope.device.pool.get(scope.ue.sessions);
  std::uint8_t& pti = scope.ue.last_pti;
  do {
    pti = static_cast<std::uint8_t>(pti % max_pti + 1);
  } while (std::ranges::count(sessions, pti, &SessionContext::pti) != 0);
  return pti;
}

SessionState request(SessionStep& scope, const SessionDue& /*due*/) {
  SessionContext& context = scope.context;
  const Session& session = context.session;
  if (session.state == wanted) context.pti = allocate_pti(scope);
  nas5gs::UlNasTransport transport = transport_of(
      scope, nas5gs::PduSessionEstablishmentRequest{
                 .pdu_session_id = session.id,
                 .pti = context.pti,
                 .integrity_protection_maximum_data_rate = {nas5gs::IntegrityProtectionRate::full,
                                                            nas5gs::IntegrityProtectionRate::full},
                 .pdu_session_type = session.type});
  transport.request_type = nas5gs::RequestType::initial_request;
  if (session.slice) transport.s_nssai = nas5gs::to_s_nssai(*session.slice);
  if (!session.dnn.empty()) transport.dnn = session.dnn;
  send(scope, transport);
  context.t3580.restart(scope.step.now, scope.config.t3580);
  return requested;
}

SessionState time_out(SessionStep& scope, const T3580Expiry& /*expiry*/) {
  return scope.context.t3580.expiries < max_expiries ? overdue : end(scope, {});
}

// The PTI is kept, since a repeated request may bring a second Accept that replaces the first
// (§6.4.1.3).
SessionState accept(SessionStep& scope, const nas5gs::PduSessionEstablishmentAccept& accept) {
  Session& session = scope.context.session;
  const Session before = session;
  scope.context.t3580.stop();
  session.state = active;
  session.type = accept.selected_pdu_session_type;
  if (accept.dnn) session.dnn = *accept.dnn;
  if (accept.s_nssai) session.slice = nas5gs::to_snssai(*accept.s_nssai);
  session.addresses = {};
  const nas5gs::PduAddress address = accept.pdu_address.value_or({});
  if (address.ipv4) (void)session.addresses.push_back({.ipv4 = address.ipv4});
  if (address.ipv6_interface_id)
    (void)session.addresses.push_back({.ipv6_interface_id = address.ipv6_interface_id});
  if (session != before) scope.step.emit(SessionEstablished{session});
  return active;
}

// After an Accept, it answers a repeated request, for which the network gave up the session that it
// had accepted (§6.4.1.7).
SessionState obey_reject(SessionStep& scope, const nas5gs::PduSessionEstablishmentReject& reject) {
  scope.step.emit(SessionEnded{.id = scope.context.session.id, .sm_cause = reject.cause});
  return released;
}

SessionState end(SessionStep& scope, const EndSession& end) {
  scope.step.emit(SessionEnded{.id = scope.context.session.id, .mm_cause = end.cause});
  return released;
}

/// Gives an Accept or a Reject to its session, or says why it fits none (§7.3, §7.5).
template <class Answer>
bool take_answer(UeStep& scope, const fsm::Received& received) {
  const Answer* answer = received.message.as<Answer>();
  if (answer == nullptr) return false;
  if (answer->pti == 0 || answer->pti > max_pti) {
    scope.step.discard(scope.party(), "the 5GSM message's PTI is unassigned or reserved");
    return true;
  }
  const SessionContext* context = find_session(scope.device, answer->pdu_session_id);
  const auto sessions = scope.device.pool.get(scope.ue.sessions);
  Opt<SmCause> fault;
  if (std::ranges::count(sessions, answer->pti, &SessionContext::pti) == 0) {
    fault = SmCause::pti_mismatch;
  } else if (context == nullptr || context->pti != answer->pti) {
    fault = SmCause::invalid_pdu_session_identity;
  } else if (nas5gs::has_invalid_mandatory_information(received.findings)) {
    fault = SmCause::invalid_mandatory_information;
  }
  if (!fault) return run_session(scope, answer->pdu_session_id, received.message);
  scope.step.discard(scope.party(), "the 5GSM message answers no request, or is not complete");
  send(scope, transport_of(scope, nas5gs::SmStatus{.pdu_session_id = answer->pdu_session_id,
                                                   .pti = answer->pti,
                                                   .cause = *fault}));
  return true;
}

}  // namespace

constexpr fsm::Procedure session_establishment =
    fsm::procedure<SessionState>("PDU session establishment", "TS 24.501 §6.4.1", rows);

SessionSet Device::sessions_in(fsm::States states) const {
  SessionSet ids;
  for (const SessionContext& held : pool.get(context.sessions)) {
    if ((states.mask() & fsm::States{held.session.state}.mask()) != 0) ids.insert(held.session.id);
  }
  return ids;
}

// The IE names each session on this access that is not inactive (§9.11.3.44).
SessionSet Device::pdu_session_status() const {
  SessionSet ids;
  for (const SessionContext& held : pool.get(context.sessions)) {
    if (held.session.state != wanted && held.session.access == Access::three_gpp)
      ids.insert(held.session.id);
  }
  return ids;
}

SessionContext* find_session(Device& device, std::uint8_t id) {
  for (SessionContext& context : device.pool.get(device.context.sessions)) {
    if (context.session.id == id) return &context;
  }
  return nullptr;
}

void add_session(UeStep& scope, const EstablishSession& command) {
  if (command.id == 0 || command.id > max_session_id)
    return scope.step.discard(scope.party(), "a PDU session ID is 1 to 15");
  if (find_session(scope.device, command.id) != nullptr)
    return scope.step.discard(scope.party(), "the PDU session ID is in use");
  if (scope.ue.registration.state == RegistrationState::deregistered)
    return scope.step.discard(scope.party(), "a session needs a registration: send Register first");
  Pool& pool = scope.device.pool;
  pool.push_back(
      scope.ue.sessions,
      {.session = {
           .id = command.id, .type = command.type, .dnn = command.dnn, .slice = command.slice}});
  std::ranges::sort(pool.get(scope.ue.sessions), {},
                    [](const SessionContext& context) { return context.session.id; });
}

void end_sessions(UeStep& scope, const SessionSet& ids, Opt<nas5gs::MmCause> cause) {
  for (const std::uint8_t id : ids) scope.step.raise(EndSession{id, cause});
}

// One that is still being established is left alone (§5.6.1.4.1).
void take_session_status(UeStep& scope, const Opt<SessionSet>& status) {
  if (!status) return;
  const Device& device = scope.device;
  end_sessions(scope, (device.pdu_session_status() & device.sessions_in({active})) - *status);
}

bool receive_transport(UeStep& scope, const nas5gs::DlNasTransport& transport) {
  if (transport.payload_container_type != nas5gs::PayloadContainerType::n1_sm_information)
    return false;
  const fsm::Received received =
      scope.step.receive<nas5gs::Pdu>(scope.party(), transport.payload_container.bytes());
  if (!received) return true;
  // The AMF returns a request that it could not forward (§5.4.5.3.3).
  if (const auto* returned = received.message.as<nas5gs::PduSessionEstablishmentRequest>()) {
    const SessionContext* context = find_session(scope.device, returned->pdu_session_id);
    if (!transport.cause || context == nullptr || context->pti != returned->pti) {
      return false;
    }
    const EndSession end = {returned->pdu_session_id, transport.cause};
    return run_session(scope, end.id, fsm::trigger(end));
  }
  // §7.4.
  const auto* unknown = received.message.as<nas5gs::UnknownSmMessage>();
  if (unknown != nullptr && unknown->pti <= max_pti &&
      find_session(scope.device, unknown->pdu_session_id) != nullptr) {
    const nas5gs::SmStatus status = {
        .pdu_session_id = unknown->pdu_session_id,
        .pti = unknown->pti,
        .cause = SmCause::message_type_non_existent_or_not_implemented};
    send(scope, transport_of(scope, status));
  }
  return take_answer<nas5gs::PduSessionEstablishmentAccept>(scope, received) ||
         take_answer<nas5gs::PduSessionEstablishmentReject>(scope, received);
}

}  // namespace n1n2::ue::detail
