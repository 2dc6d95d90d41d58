// Finds the session and the procedure for a 5GSM message, or answers as TS 24.501 clause 7 says.
#include <n1n2/nas5gs/error_rules.h>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using nas5gs::MmCause;
using nas5gs::SmCause;

/// The header is read from the bytes, since a message that cannot be decoded has an answer too.
enum class Type : std::uint8_t {  // §9.7
  establishment_request = 0xc1,
  establishment_accept = 0xc2,
  establishment_reject = 0xc3,
  modification_request = 0xc9,
  modification_reject = 0xca,
  modification_command = 0xcb,
  release_request = 0xd1,
  release_reject = 0xd2,
  release_command = 0xd3,
};

struct Header {
  std::uint8_t id;
  std::uint8_t pti;
  Type type;
};

constexpr std::uint8_t sm_discriminator = 0x2e;
constexpr std::size_t header_octets = 4;

void send_status(UeStep& scope, const Header& header, SmCause cause) {
  send_sm(scope, nas5gs::SmStatus{.pdu_session_id = header.id, .pti = header.pti, .cause = cause});
}

bool answers_establishment(Type type) {
  return type == Type::establishment_accept || type == Type::establishment_reject;
}

bool is_command(Type type) {
  return type == Type::modification_command || type == Type::release_command;
}

/// Whether it only ever answers a request of the UE's.
bool is_answer(Type type) {
  return answers_establishment(type) || type == Type::modification_reject ||
         type == Type::release_reject;
}

/// The 5GSM cause whose back-off timer a 5GMM cause stands for (§6.4.1.4.2, §6.4.1.4.3).
Opt<SmCause> equivalent_of(MmCause cause) {
  switch (cause) {
    case MmCause::congestion: return SmCause::insufficient_resources;
    case MmCause::insufficient_resources_for_specific_slice_and_dnn:
      return SmCause::insufficient_resources_for_specific_slice_and_dnn;
    case MmCause::insufficient_resources_for_specific_slice:
      return SmCause::insufficient_resources_for_specific_slice;
    case MmCause::dnn_not_supported_or_not_subscribed_in_the_slice:
      return SmCause::missing_or_unknown_dnn_in_a_slice;
    default: return {};
  }
}

// The AMF returns what it could not forward (§5.4.5.3.3).
void take_returned(UeStep& scope, const Header& header, const nas5gs::DlNasTransport& transport) {
  const SessionContext* session = find_session(scope.device, header.id);
  const bool establishment = header.type == Type::establishment_request;
  const bool transaction =
      header.type == Type::modification_request || header.type == Type::release_request;
  if (session == nullptr || header.pti == 0 || !(establishment || transaction) ||
      header.pti != (establishment ? session->pti : session->transaction.pti)) {
    return scope.discard("the AMF returns a 5GSM message on which nothing waits");
  }
  const Opt<SmCause> cause = equivalent_of(*transport.cause);
  if (cause && transport.back_off_timer_value) {
    start_back_off(
        scope, session->request,
        {.cause = *cause,
         .timer = transport.back_off_timer_value,
         .procedure = establishment ? BackOffTimer::establishment : BackOffTimer::modification});
  }
  if (transport.cause == MmCause::restricted_service_area) scope.step.raise(UpdateNeeded{});
  const EndSession end = {.id = header.id, .mm_cause = transport.cause};
  const AbortTransaction abort = {.id = header.id, .mm_cause = transport.cause};
  run_session(scope, header.id, establishment ? fsm::trigger(end) : fsm::trigger(abort));
}

// §6.5.2.
void take_status(UeStep& scope, const Header& header, SmCause cause) {
  scope.step.emit(StatusReceived{.id = header.id, .sm_cause = cause});
  const SessionContext* session = find_session(scope.device, header.id);
  const bool whole_session = cause == SmCause::message_type_non_existent_or_not_implemented;
  if (session == nullptr || session->state == SessionState::wanted ||
      !(whole_session || cause == SmCause::pti_mismatch || cause == SmCause::invalid_pti_value)) {
    return;
  }
  const bool establishing = session->state != SessionState::active;
  const std::uint8_t pti = establishing ? session->pti : session->transaction.pti;
  if (pti == 0 || !(whole_session || pti == header.pti)) return;
  const EndSession end = {.id = header.id, .sm_cause = cause};
  const AbortTransaction abort = {.id = header.id, .sm_cause = cause};
  run_session(scope, header.id, establishing ? fsm::trigger(end) : fsm::trigger(abort));
}

bool matches_pti(const SessionContext& session, const Header& header) {
  if (answers_establishment(header.type)) return header.pti == session.pti;
  // The first is a repeat, and the second answers a request that a release has replaced.
  if (header.type == Type::modification_command &&
      (header.pti == session.answered_pti || is_being_released(session))) {
    return true;
  }
  return header.pti == session.transaction.pti;
}

// §7.3.
Opt<SmCause> fault_in(UeStep& scope, const Header& header) {
  const SessionContext* session = find_session(scope.device, header.id);
  const bool exists = session != nullptr && session->state != SessionState::wanted;
  if (header.pti != 0 && (is_answer(header.type) || is_command(header.type)) &&
      !(exists && matches_pti(*session, header))) {
    return exists || !is_in_use(scope.device, header.pti) ? SmCause::pti_mismatch
                                                          : SmCause::invalid_pdu_session_identity;
  }
  if (!exists) return SmCause::invalid_pdu_session_identity;
  return {};
}

// §7.5.
void take_invalid(UeStep& scope, const Header& header, const nas5gs::Verdict& verdict) {
  if (verdict.action == nas5gs::Action::answer) {
    send_to_smf(scope, header.id, scope.step.encode(scope.party(), verdict.reply), {});
  } else if (header.type == Type::establishment_accept) {
    run_session(scope, header.id, fsm::trigger(InvalidAccept{}));
  } else {
    run_session(scope, header.id, fsm::trigger(InvalidReleaseCommand{header.pti}));
  }
}

void take(UeStep& scope, const Header& header, Bytes bytes, const fsm::Received& received) {
  const nas5gs::Verdict verdict = judge<nas5gs::Pdu>(scope, bytes, received);
  if (verdict.action == nas5gs::Action::discard) return scope.discard("the 5GSM message is faulty");
  if (const auto* status = received.message.as<nas5gs::SmStatus>())
    return take_status(scope, header, status->cause);
  if (header.type == Type::release_command &&
      is_completed_release(scope.device, header.id, header.pti)) {
    return send_sm(
        scope,  // §7.3.1 b
        nas5gs::PduSessionReleaseComplete{.pdu_session_id = header.id, .pti = header.pti});
  }
  if (const Opt<SmCause> fault = fault_in(scope, header)) {
    scope.discard("the 5GSM message fits no session or no request");
    return send_status(scope, header, *fault);
  }
  if (verdict.action != nas5gs::Action::proceed) return take_invalid(scope, header, verdict);
  if (run_session(scope, header.id, received.message)) return;
  // §7.4.
  if (!scope.step.unclaimed(scope.party(), received.message, received.bytes)) {
    send_status(scope, header,
                is_implemented(received.message)
                    ? SmCause::message_type_not_compatible_with_the_protocol_state
                    : SmCause::message_type_non_existent_or_not_implemented);
  }
}

}  // namespace

void receive_sm(UeStep& scope, const nas5gs::DlNasTransport& transport) {
  const Bytes bytes = transport.payload_container.bytes();
  if (bytes.size() < header_octets || bytes[0] != sm_discriminator)
    return scope.discard("the payload is not a 5GSM message");
  if (scope.device.move() == MoveState::leaving)
    return scope.discard("the UE's sessions are in EPS until it is registered");
  const Header header = {bytes[1], bytes[2], static_cast<Type>(bytes[3])};
  // §7.3.1 e, f, §7.3.2 a.
  if (header.id == 0 || header.id > max_session_id || header.pti > max_pti ||
      (header.pti == 0 && is_answer(header.type))) {
    return scope.discard("the 5GSM message's PTI or PDU session ID is unassigned or reserved");
  }
  const fsm::Received received = scope.step.receive<nas5gs::Pdu>(scope.party(), bytes);
  if (!received && !received.malformed) return;
  if (transport.cause) return take_returned(scope, header, transport);
  take(scope, header, bytes, received);
}

}  // namespace n1n2::ue::detail
